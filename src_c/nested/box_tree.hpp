// A k-d tree of bounding boxes, down to a few points a leaf. Nodes are numbered as in a heap: the root is 1,
// and node t has the children 2 t and 2 t + 1.
//
// It is one rank's locally essential tree (Warren and Salmon 1993). The nodes of one depth are the shards,
// and every rank knows the boxes of those and of all above them. A shard is either held whole, with its
// subtree, or thinned to a leaf with a few of its points. Points are numbered among those that the rank
// holds.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <queue>
#include <vector>

#include "geometry/cluster.hpp"
#include "nested/strays.hpp"

namespace hmle {

struct Box {
  std::array<double, kMaxDimension> low{}, high{};

  static Box around(ConstView points);
  double diameter() const;
};

inline int depth_of(Index node) { return 63 - __builtin_clzll(node); }
// Whether neither node holds the other.
inline bool are_disjoint(Index a, Index b) {
  const int shift = depth_of(a) - depth_of(b);
  return shift >= 0 ? a >> shift != b : b >> -shift != a;
}

struct Shards {
  int depth = 0;
  const Index* counts = nullptr;  // of each shard's points
  const Index* held = nullptr;    // how many of them this rank holds
  ConstView corners;              // a row for each shard: its low corner and its high one
};

class BoxTree {
 public:
  // `points` are in the tree's order, and outlive it. `leaf_sizes` lists the leaves of the whole shards.
  BoxTree(ConstView points, int depth, const Shards& shards, const Index* leaf_sizes);

  ConstView points() const { return points_; }
  int depth() const { return depth_; }
  int shard_depth() const { return shard_depth_; }
  bool has(Index t) const { return depth_of(t) <= shard_depth_ || whole_places_[shard_of(t)] >= 0; }
  bool is_leaf(Index t) const { return t >> depth_ || (t >> shard_depth_ == 1 && !is_whole(t)); }
  bool is_whole(Index t) const { return is_complete_ || size(t) == count(t); }

  // The node's points among those that are held.
  Index begin(Index t) const { return runs_[slot(t)].begin; }
  Index end(Index t) const { return runs_[slot(t)].end; }
  Index size(Index t) const { return end(t) - begin(t); }
  // The node's points among all.
  Index first(Index t) const;
  Index count(Index t) const;

  // The nodes that this rank has are numbered within each depth by their places, and in all by their slots.
  Index nodes_at(int depth) const { return first_slots_[depth + 1] - first_slots_[depth]; }
  Index node_at(int depth, Index place) const;
  Index place(Index t) const { return slot(t) - first_slots_[depth_of(t)]; }
  Index slots() const { return first_slots_.back(); }
  Index slot(Index t) const {
    if (is_complete_ || t >> shard_depth_ <= 1) return t;
    const int below = depth_of(t) - shard_depth_;
    return first_slots_[depth_of(t)] + (whole_places_[shard_of(t)] << below) + (t - (t >> below << below));
  }
  // Visits the nodes from those of one depth to the root.
  template <class Visit>
  void upwards(int from, Visit visit) const {
    for (int depth = from; depth >= 0; --depth)
      for (Index place = 0; place < nodes_at(depth); ++place) visit(node_at(depth, place));
  }

  Box box(Index t) const;
  double diameter(Index t) const { return corners(t)[2 * points_.cols]; }

  double squared_distance(Index t, const Box& box) const {
    const double *low = corners(t), *high = low + points_.cols;
    double square = 0;
    for (Index d = 0; d < points_.cols; ++d) {
      const double gap = std::max(0.0, std::max(low[d] - box.high[d], box.low[d] - high[d]));
      square += gap * gap;
    }
    return square;
  }
  double squared_point_distance(Index i, const Box& box) const {
    double square = 0;
    for (Index d = 0; d < points_.cols; ++d) {
      const double gap = std::max(0.0, std::max(points_(i, d) - box.high[d], box.low[d] - points_(i, d)));
      square += gap * gap;
    }
    return square;
  }
  // No point of the node is further from the box than the root of this.
  double squared_reach(Index t, const Box& box) const;
  // Whether the box lies in the far field of the node, for which its skeleton is made.
  bool is_far(Index t, const Box& box, double eta) const {
    return squared_distance(t, box) >= eta * eta * diameter(t) * diameter(t);
  }
  // The `count` nodes of one depth that are nearest to the box, and all that touch it, the nearest first.
  std::vector<Index> nearest_nodes(const Box& box, int depth, Index count, bool only_whole) const;
  // The node's point that strays most from its neighbours, or -1.
  Index stray(Index t) const;

 private:
  struct Run {
    Index begin, end;
  };
  void find_runs(const Shards& shards, const Index* leaf_sizes);
  void find_boxes(const Shards& shards);
  void find_strays();
  Index shard_of(Index t) const { return (t >> (depth_of(t) - shard_depth_)) - (Index(1) << shard_depth_); }
  const double* corners(Index t) const { return boxes_.data() + slot(t) * (2 * points_.cols + 1); }

  ConstView points_;
  int depth_, shard_depth_, stray_depth_;
  bool is_complete_;
  std::vector<Index> firsts_{0};       // of each shard, among all points
  std::vector<Index> wholes_;          // the shards that are held whole
  std::vector<Index> whole_places_;    // of each shard in that list, or -1
  std::vector<Index> first_slots_{1};  // of each depth
  std::vector<Run> runs_;
  std::vector<double> boxes_;  // for each node: its low corner, its high corner and its diameter
  std::vector<Stray> strays_;  // for each node down to those of a few dozen points
};

// Nodes with their squared distances, the nearest on top.
using Ranked = std::pair<double, Index>;
using NearestFirst = std::priority_queue<Ranked, std::vector<Ranked>, std::greater<Ranked>>;

}  // namespace hmle
