// The coarse-to-fine order of the points, cut into block rows.
//
// Each level adds points that are no nearer than its spacing to any earlier point of their shard, and the
// spacing halves from level to level. That is a maximin order (Guinness 2018; Schäfer, Katzfuss and Owhadi
// 2021) to within a factor of two.
#pragma once

#include <cstdint>
#include <vector>

#include "nested/box_tree.hpp"

namespace hmle {

// Writes the level of each point of the whole shards from node `first` to node `last`. Level 0 has the
// given `spacing`.
void assign_levels(const BoxTree& tree, Index first, Index last, double spacing, std::uint8_t* levels,
                   int threads);

// Sorts `order`, which lists the points of one level in the tree's order, into compact blocks of at most
// `most` points. Each lies within one node of the given `depth`. Returns where each block ends.
std::vector<Index> cut_into_blocks(const BoxTree& tree, Index* order, Index count, Index most, int depth,
                                   int threads);

}  // namespace hmle
