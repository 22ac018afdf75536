// Adaptive cross approximation: a low-rank form of a kernel block from a few of its rows and columns.
#pragma once

#include "cluster.hpp"
#include "kernel.hpp"
#include "matrix.hpp"
#include "rule.hpp"

namespace hmle {

// The matrix u v'.
struct LowRank {
  Matrix u, v;
};

// `row_points` is the row tree's geometry. Another `seed` gives other crosses.
LowRank cross_approximation(const Kernel& kernel, ConstView row_points, const Cluster& rows,
                            const Cluster& cols, Tolerance tolerance, unsigned seed);

}  // namespace hmle
