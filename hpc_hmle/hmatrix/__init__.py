"""The covariance and its Cholesky factor as hierarchical matrices, spread by block rows."""
