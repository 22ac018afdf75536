#include "dense/dense.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>

namespace hmle {
namespace {

Strided below(Strided b, Index rows) { return {b.data + rows * b.row_step, b.row_step, b.col_step}; }

bool cholesky_unblocked(View a) {
  for (Index j = 0; j < a.cols; ++j) {
    if (!(a(j, j) > 0 && std::isfinite(a(j, j)))) return false;
    const double inverse = 1 / (a(j, j) = std::sqrt(a(j, j)));
    for (Index i = j + 1; i < a.rows; ++i) a(i, j) *= inverse;
    for (Index k = j + 1; k < a.cols; ++k)
      for (Index i = k; i < a.rows; ++i) a(i, k) -= a(i, j) * a(k, j);
  }
  return true;
}

}  // namespace

void copy(ConstView from, View to) {
  for (Index j = 0; j < from.cols; ++j) std::memcpy(to.col(j), from.col(j), sizeof(double) * from.rows);
}

void transpose(ConstView from, View to) { simd().transpose(from, to); }

Matrix picked(ConstView a, const std::vector<Index>& rows) {
  Matrix result(rows.size(), a.cols);
  for (Index j = 0; j < a.cols; ++j)
    for (Index i = 0; i < result.rows; ++i) result(i, j) = a(rows[i], j);
  return result;
}

void set_zero(View a) {
  for (Index j = 0; j < a.cols; ++j) std::fill_n(a.col(j), a.rows, 0.0);
}

double squared_norm(ConstView a) {
  double sum = 0;
  for (Index j = 0; j < a.cols; ++j) sum += simd().squared_norm(a.col(j), a.rows);
  return sum;
}

void set_product(const MixedMatrix& a, Strided b, View c) {
  const Index doubles = a.head().cols;
  if (doubles) set_product(a.head(), b, c);
  if (doubles == 0 || a.cols() > doubles)
    simd().multiply_float(1, a.tail(), below(b, doubles), doubles > 0, c);
}

void add_product(double alpha, const MixedMatrix& a, Strided b, View c) {
  const Index doubles = a.head().cols;
  if (doubles) add_product(alpha, a.head(), b, c);
  if (a.cols() > doubles) simd().multiply_float(alpha, a.tail(), below(b, doubles), true, c);
}

void add_inner(double alpha, const MixedMatrix& a, ConstView b, View c) {
  const Index doubles = a.head().cols;
  if (doubles) add_inner(alpha, a.head(), b, c);
  if (a.cols() > doubles) simd().inner_float(alpha, a.tail(), b, c.row_range(doubles, a.cols() - doubles));
}

bool cholesky(View a) {
  constexpr Index kWidth = 8;
  for (Index j = 0; j < a.cols; j += kWidth) {
    const Index width = std::min(kWidth, a.cols - j);
    const View rest = a.row_range(j, a.rows - j), panel = rest.col_range(j, width);
    if (j) add_product(-1, rest.col_range(0, j), transposed(rest), panel);
    if (!cholesky_unblocked(panel.row_range(0, width))) return false;
    if (panel.rows > width)
      solve_right(panel.row_range(0, width), panel.row_range(width, panel.rows - width));
  }
  for (Index j = 1; j < a.cols; ++j) std::fill_n(a.col(j), j, 0.0);
  return true;
}

void solve_left(ConstView l, bool transpose_l, View x) {
  Matrix rows(x.cols, x.rows);
  transpose(x, rows);
  simd().substitute(transpose_l ? plain(l) : transposed(l), !transpose_l, rows);
  transpose(rows, x);
}

}  // namespace hmle
