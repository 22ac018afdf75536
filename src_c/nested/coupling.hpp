// The coupling blocks of an H² matrix. Each is the kernel between two segments, and a segment is a node's
// skeleton or a bottom node's own points. No block is stored.
#pragma once

#include "kernel/kernel.hpp"

namespace hmle {

// y += K x over the blocks and their mirror images. A column of `blocks` gives the first row and the size of
// each of two segments. Blocks that share their first segment should follow one another.
void add_couplings(const Kernel& kernel, Window<const Index> blocks, ConstView x, View y, int threads);

}  // namespace hmle
