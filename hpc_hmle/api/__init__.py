"""The public functions, on NumPy arrays. The commands call these."""
