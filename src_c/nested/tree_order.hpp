// The order of points in a k-d tree.
#pragma once

#include "geometry/cluster.hpp"

namespace hmle {

// The axis along which a node with these corners is cut.
int longest_axis(const double* low, const double* high, int dimension);
// How many places a cut may lie from the median of `count` points.
Index cut_reach(Index count);
// Of the 2 reach + 1 sorted `keys` around the median, the first after the cut. A cut goes through the widest
// gap, so that close pairs and a grid's rows stay whole.
Index cut_among(const double* keys, Index reach);

// Halves the points `depth` times. It writes their `order`, and the `bounds` where each leaf begins. The
// first `stable` rounds give tied points to the first half in the order of their rows, and leave each part in
// that order. So it makes no difference if some of those rounds have been done beforehand, by other means.
void sort_into_tree(ConstView points, int depth, int stable, Index* order, Index* bounds, int threads);

// Rearranges `ids`, which lists rows of `points`, into `parts` compact runs of equal length. Each run is
// itself in the order of a k-d tree, so that its halves are compact too.
void arrange_in_runs(ConstView points, Index* ids, Index count, Index parts);

}  // namespace hmle
