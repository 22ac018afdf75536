#include "aca.hpp"

#include <algorithm>
#include <cmath>
#include <random>
#include <utility>
#include <vector>

#include "dense.hpp"

namespace hmle {
namespace {

// Partial pivoting can stop without having seen a part of the block. But a row changes little while
// its point moves less than its distance from the columns, so the block is confirmed once every
// point is that near to one whose row has been looked at.
class Coverage {
 public:
  Coverage(ConstView points, const Cluster& cols) : points_(points), reach_(points.rows, 1) {
    double* gap = reach_.data;
    std::fill_n(gap, points.rows, 0.0);
    for (Index d = 0; d < points.cols; ++d) {
      const double *x = points.col(d), low = cols.low[d], high = cols.high[d];
      for (Index i = 0; i < points.rows; ++i) {
        double outside = x[i] - std::min(std::max(x[i], low), high);
        gap[i] += outside * outside;
      }
    }
    open_.resize(points.rows);
    for (Index i = 0; i < points.rows; ++i) {
      open_[i] = int(i);
      // Several lengths away, and until it has died out, the kernel varies over sqrt(distance).
      if (gap[i] > 36 && gap[i] < 3600) gap[i] = 6 * std::sqrt(gap[i]);
    }
  }

  void look_at(Index row) {
    Index kept = 0;
    for (int i : open_) {
      double square = 0;
      for (Index d = 0; d < points_.cols; ++d)
        square += (points_(i, d) - points_(row, d)) * (points_(i, d) - points_(row, d));
      open_[kept] = i;
      kept += square > reach_.data[i];
    }
    open_.resize(kept);
  }

  // The uncovered row nearest to the columns, or -1.
  Index next() const {
    auto nearer = [&](int a, int b) { return reach_.data[a] < reach_.data[b]; };
    return open_.empty() ? -1 : *std::min_element(open_.begin(), open_.end(), nearer);
  }

 private:
  ConstView points_;
  Matrix reach_;  // squared
  std::vector<int> open_;
};

class Crosses {
 public:
  Crosses(const Kernel& kernel, const Cluster& rows, const Cluster& cols, Tolerance tolerance)
      : kernel_(kernel), rows_(rows), cols_(cols), tolerance_(tolerance) {
    result = {Matrix(rows.size, 0, 40), Matrix(cols.size, 0, 40)};
  }

  // Adds crosses, each at the largest entry of the last one, from `row` on until one is negligible.
  void follow(Index row) {
    while (result.u.cols < std::min(rows_.size, cols_.size) && add(row)) {
      double* u = result.u.col(result.u.cols - 1);
      const double pivot = std::exchange(u[row], 0.0);
      const Index next = simd().largest(u, rows_.size);
      u[row] = pivot;
      if (next == row) return;
      row = next;
    }
  }

  LowRank result;
  std::vector<Index> seen;  // rows whose residual has been computed

 private:
  // False if the cross through `row` is negligible. `row` may move to a better pivot.
  bool add(Index& row) {
    const Index rank = result.u.cols;
    View u = result.u.append(1), v = result.v.append(1);
    result.u.cols = result.v.cols = rank;
    const double allowed = tolerance_.squared(largest_cross_), noise = 4 * kernel_.round_off();

    residual_row(row, v);
    const Index col = simd().largest(v.data, v.rows);
    if (std::abs(v.data[col]) <= noise || squared_norm(v) * rows_.size <= allowed) return false;
    kernel_.fill(rows_.begin, cols_.begin + col, u);
    if (rank) add_product(-1, result.u, transposed(result.v.row_range(col, 1)), u);
    // A pivot far smaller than the rest of its column would magnify the row's rounding errors.
    const Index top = simd().largest(u.data, u.rows);
    if (std::abs(u.data[top]) > 8 * std::abs(v.data[col])) residual_row(row = top, v);
    if (std::abs(v.data[col]) <= noise) return false;
    simd().scale(1 / v.data[col], v.data, v.data, v.rows);

    const double cross = squared_norm(u) * squared_norm(v);
    largest_cross_ = std::max(largest_cross_, cross);
    result.u.cols = result.v.cols = rank + 1;
    return cross > allowed;
  }

  void residual_row(Index row, View v) {
    kernel_.fill_transposed(rows_.begin + row, cols_.begin, v);
    if (result.v.cols) add_product(-1, result.v, transposed(result.u.row_range(row, 1)), v);
    seen.push_back(row);
  }

  const Kernel& kernel_;
  const Cluster &rows_, &cols_;
  Tolerance tolerance_;
  double largest_cross_ = 0;
};

}  // namespace

LowRank cross_approximation(const Kernel& kernel, ConstView row_points, const Cluster& rows,
                            const Cluster& cols, Tolerance tolerance, unsigned seed) {
  Crosses crosses(kernel, rows, cols, tolerance);
  Coverage coverage(row_points.row_range(rows.begin, rows.size), cols);
  std::minstd_rand random(unsigned(rows.begin * 7919 + cols.begin * 31 + 1) + seed * 2654435761u);
  random.discard(2);

  crosses.follow(random() % rows.size);
  std::size_t covered = 0;
  for (Index row = 0; row >= 0;) {
    for (; covered < crosses.seen.size(); ++covered) coverage.look_at(crosses.seen[covered]);
    if ((row = coverage.next()) >= 0) {
      coverage.look_at(row);
      crosses.follow(row);
    }
  }
  // Then until a random row adds nothing of note.
  for (Index rank = -2; crosses.result.u.cols > rank + 1;) {
    rank = crosses.result.u.cols;
    crosses.follow(random() % rows.size);
  }
  return std::move(crosses.result);
}

}  // namespace hmle
