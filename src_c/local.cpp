#include "local.hpp"

#include <algorithm>
#include <vector>

#include "dense.hpp"
#include "guard.hpp"
#include "tune.hpp"

namespace hmle {

void leaf_pivots(const Kernel& kernel, const Tree& tree, Index first, View out, int threads) {
  parallel_for(out.rows, threads, [&](Index i) {
    const Cluster& leaf = tree.at(tree.depth(), first + i);
    Matrix c(leaf.size, leaf.size);
    kernel.fill(leaf.begin, leaf.begin, c);
    out(i, 0) = out(i, 1) = 0;
    if (!cholesky(c)) return;
    std::vector<double> pivots(leaf.size);
    double precision = 0;
    for (Index j = 0; j < leaf.size; ++j) precision += 1 / (pivots[j] = c(j, j) * c(j, j));
    const auto typical = pivots.begin() + leaf.size / 16;
    std::nth_element(pivots.begin(), typical, pivots.end());
    out(i, 0) = *typical;
    out(i, 1) = leaf.size / precision;
  });
}

void regress_on_neighbours(const Kernel& kernel, Window<const Index> sets, View out, int threads) {
  constexpr Index kRun = 64;
  parallel_for((sets.cols + kRun - 1) / kRun, threads, [&](Index run) {
    Matrix space(sets.rows, sets.rows);
    for (Index i = run * kRun; i < std::min(sets.cols, (run + 1) * kRun); ++i) {
      const Index size = std::find(sets.col(i), sets.col(i) + sets.rows, -1) - sets.col(i), given = size - 1;
      std::fill_n(out.col(i), out.rows, 0.0);
      const View all = space.row_range(0, size).col_range(0, size);
      kernel.fill_among(sets.col(i), all);
      const View factor = all.row_range(1, given).col_range(1, given);
      if (given && !cholesky(factor)) continue;
      // Plain loops, as one right-hand side cannot fill a vector across columns.
      double* w = out.col(i) + 1;
      std::copy_n(all.col(0) + 1, given, w);
      for (Index j = 0; j < given; ++j) {
        const double value = w[j] /= factor(j, j);
        for (Index k = j + 1; k < given; ++k) w[k] -= factor(k, j) * value;
      }
      out(0, i) = std::max(0.0, all(0, 0) - simd().squared_norm(w, given));
      for (Index j = given - 1; j >= 0; --j) {
        const double value = w[j] /= factor(j, j);
        for (Index k = 0; k < j; ++k) w[k] -= factor(j, k) * value;
      }
    }
  });
}

}  // namespace hmle
