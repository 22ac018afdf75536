#include "kernel.hpp"

#include <cmath>
#include <limits>

#include "matrix.hpp"
#include "simd.hpp"

namespace hmle {

void Kernel::fill(Index row, Index col, View out) const {
  for (const Structure& s : structures)
    simd().matern(s.table, s.weight, s.rows.row_range(row, out.rows), s.cols.row_range(col, out.cols),
                  &s != structures.data(), out);
  if (noise && row == col)
    for (Index i = 0; i < out.cols; ++i) out(i, i) += noise[row + i];
}

void Kernel::fill_transposed(Index row, Index col, View out) const {
  for (const Structure& s : structures)
    simd().matern(s.table, s.weight, s.cols.row_range(col, out.rows), s.rows.row_range(row, out.cols),
                  &s != structures.data(), out);
}

void Kernel::fill_among(const Index* points, View out) const {
  for (const Structure& s : structures) {
    Matrix picked(out.rows, s.rows.cols);
    for (Index d = 0; d < picked.cols; ++d)
      for (Index i = 0; i < picked.rows; ++i) picked(i, d) = s.rows(points[i], d);
    simd().matern(s.table, s.weight, picked, picked, &s != structures.data(), out);
  }
  if (noise)
    for (Index i = 0; i < out.rows; ++i) out(i, i) += noise[points[i]];
}

double Kernel::variance() const {
  double size = 0;
  for (const Structure& s : structures) size += std::abs(s.weight);
  return size;
}

double Kernel::round_off() const { return std::numeric_limits<double>::epsilon() * variance(); }

}  // namespace hmle
