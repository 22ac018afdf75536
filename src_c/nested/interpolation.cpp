#include "nested/interpolation.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "dense/dense.hpp"

namespace hmle {
namespace {

// A Gram matrix resolves squared norms down to this far under its trace, with three digits to spare.
constexpr double kGramRange = 1e12;

Matrix gram_matrix(ConstView a) {
  constexpr Index kPanel = 12;
  Matrix gram = Matrix::zeros(a.cols, a.cols);
  for (Index j = 0; j < a.cols; j += kPanel) {
    const Index width = std::min(kPanel, a.cols - j), below = a.cols - j - width;
    const View panel = gram.col_range(j, width);
    add_inner(1, a.col_range(j, a.cols - j), a.col_range(j, width), panel.row_range(j, a.cols - j));
    transpose(panel.row_range(j + width, below), gram.row_range(j, width).col_range(j + width, below));
  }
  return gram;
}

// QR with column pivoting, without Q. The chosen columns come first.
struct PivotedQR {
  std::vector<Index> ids;
  std::vector<double> squares;  // of what is left of each column
  Matrix r;                     // the transpose of the triangle
  Index rank = 0;

  PivotedQR(ConstView a, Index most) : ids(a.cols), squares(a.cols), r(Matrix::zeros(a.cols, most)) {
    std::iota(ids.begin(), ids.end(), 0);
    for (Index j = 0; j < a.cols; ++j) squares[j] = simd().squared_norm(a.col(j), a.rows);
  }

  bool goes_on(double squared_tolerance) const {
    return rank < r.cols && std::reduce(squares.begin() + rank, squares.end()) > squared_tolerance;
  }

  // Moves the largest column that is left to the front, and returns where it was.
  Index pivot() {
    const Index best = rank + simd().largest(squares.data() + rank, r.rows - rank);
    for (Index k = 0; k < rank; ++k) std::swap(r(best, k), r(rank, k));
    std::swap(ids[best], ids[rank]), std::swap(squares[best], squares[rank]);
    r(rank, rank) = std::sqrt(squares[rank]);
    return best;
  }

  // Modified Gram-Schmidt, which leaves the rest of each column in `a`.
  void by_deflation(View a, double squared_tolerance) {
    for (; goes_on(squared_tolerance); ++rank) {
      const Index best = pivot(), next = rank + 1;
      std::swap_ranges(a.col(best), a.col(best) + a.rows, a.col(rank));
      simd().scale(1 / r(rank, rank), a.col(rank), a.col(rank), a.rows);
      simd().deflate(a.col(rank), a.col_range(next, a.cols - next), r.col(rank) + next,
                     squares.data() + next);
    }
  }

  // The same steps as a pivoted Cholesky factorisation, which is several times as fast and has half the
  // digits.
  void by_gram_matrix(ConstView a, double squared_tolerance) {
    if (!goes_on(squared_tolerance)) return;
    const Index first = rank, count = a.cols;
    const Matrix gram = gram_matrix(a.col_range(first, count - first));
    std::vector<Index> places(count);  // in the Gram matrix
    std::iota(places.begin(), places.end(), -first);
    for (; goes_on(squared_tolerance); ++rank) {
      std::swap(places[pivot()], places[rank]);
      const Index next = rank + 1;
      const View rest = r.row_range(next, count - next);
      double* const column = r.col(rank);
      for (Index i = next; i < count; ++i) column[i] = gram(places[i], places[rank]);
      add_product(-1, rest.col_range(first, rank - first), {&r(rank, first), r.ld, 1},
                  rest.col_range(rank, 1));
      const double inverse = 1 / column[rank];
      for (Index i = next; i < count; ++i) {
        column[i] *= inverse;
        squares[i] = std::max(0.0, squares[i] - column[i] * column[i]);
      }
    }
  }
};

}  // namespace

Interpolation interpolate(View a, double squared_tolerance, Index most) {
  const Index count = a.cols;
  PivotedQR qr(a, std::min({most, count, a.rows}));
  qr.by_deflation(a, kGramRange * squared_tolerance);
  qr.by_gram_matrix(a, squared_tolerance);

  const Index rank = qr.rank;
  const View rest = qr.r.row_range(rank, count - rank).col_range(0, rank);
  if (rest.rows) simd().substitute(plain(qr.r), false, rest);
  Interpolation result{{qr.ids.begin(), qr.ids.begin() + rank}, Matrix::zeros(count, rank)};
  for (Index k = 0; k < rank; ++k) {
    result.weights(qr.ids[k], k) = 1;
    for (Index i = rank; i < count; ++i) result.weights(qr.ids[i], k) = qr.r(i, k);
  }
  return result;
}

}  // namespace hmle
