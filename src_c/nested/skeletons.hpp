// The nested bases of an H² matrix (Hackbusch and Börm 2002), as skeletons: a few of a node's points that
// stand for all of them in its far field. A parent's skeleton is chosen among its children's.
//
// The far field is sampled from the data's own points, so any geometry and any kernel will do. The samples
// are whitened by their covariance, and each candidate is weighted by its precision. So what is cut away is
// small in the norm in which a likelihood feels it.
#pragma once

#include <cstdint>
#include <vector>

#include "kernel/kernel.hpp"
#include "nested/block_rows.hpp"
#include "nested/box_tree.hpp"

namespace hmle {

struct Compression {
  double accuracy = 0;  // the root mean square of a point's whitened error
  double eta = 1;       // the far field begins this many diameters from a node
  Index samples = 0;    // to try first; more are taken where the rank comes near their number
  std::uint64_t seed = 0;
};

struct Skeletons {
  std::vector<Index> starts{0}, points;  // the places of the chosen among all candidates
  std::vector<double> precisions;        // of each skeleton point, for all that it stands for
};

// Compresses the nodes from `first` on, whose `candidates` have the given `precisions`. Block b of `transfer`
// takes weights on the candidates of node first + b to weights on its skeleton. The skeletons stand for the
// far fields of the `served` kernels, and `kernel` is the covariance that whitens those.
Skeletons choose_skeletons(const Kernel& kernel, const std::vector<const Kernel*>& served,
                           const BoxTree& tree, Index first, Sets candidates, const double* precisions,
                           Compression compression, BlockRows& transfer, int threads);

// For each of `count` nodes from `first` on, a small but common conditional variance of its points given the
// node's other points. It is 0 where their covariance is singular.
void typical_pivots(const Kernel& kernel, const BoxTree& tree, Index first, Index count, double* out,
                    int threads);

}  // namespace hmle
