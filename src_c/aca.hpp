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

// A block's rows or columns: a cluster, and the points of its whole tree.
struct Side {
  const Cluster& cluster;
  ConstView points;
};

// Another `seed` gives other crosses.
LowRank cross_approximation(const Kernel& kernel, Side rows, Side cols, Tolerance tolerance, unsigned seed);

}  // namespace hmle
