// Which pairs of nodes have a coupling block in an H² matrix.
#pragma once

#include <vector>

#include "nested/box_tree.hpp"

namespace hmle {

// The blocks of the lower triangle, two entries for each: 2 t + 1 names the skeleton of node t, and 2 t its
// points. Nodes have skeletons at the `depths`, which fall from the bottom's to 0. A block is listed for the
// range of all points from `begin` to `end` that holds the middle of one of its nodes, chosen evenly.
std::vector<Index> list_couplings(const BoxTree& tree, const std::vector<int>& depths, double eta,
                                  Index begin, Index end);

}  // namespace hmle
