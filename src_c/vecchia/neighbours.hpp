// The nearest points to a box, among those that come early enough in the coarse-to-fine order.
#pragma once

#include <vector>

#include "nested/box_tree.hpp"

namespace hmle {

// A tree whose nodes know their earliest points, so that a search passes over those that come too late.
class OrderedTree {
 public:
  struct Earliest {
    Index first, second, point;  // the two lowest positions in a node, and the point that has the lowest
  };

  // Point i is number positions[i] in the order. The tree and the positions outlive this.
  OrderedTree(const BoxTree& tree, const Index* positions);

  const BoxTree& tree() const { return tree_; }
  Index position(Index i) const { return positions_[i]; }
  const Earliest& earliest(Index t) const { return earliest_[tree_.slot(t)]; }

 private:
  const BoxTree& tree_;
  const Index* positions_;
  std::vector<Earliest> earliest_;
};

// One best-first traversal, which gives ring after ring of points around a box.
class OutwardSearch {
 public:
  OutwardSearch(const OrderedTree& ordered, const Box& box);

  // Appends to `out` the `count` nearest points before position `limit` that it has not given yet, or as many
  // as there are. A limit may not exceed an earlier one.
  void next(Index limit, Index count, std::vector<Index>& out);
  // The squared distance of the furthest point so far.
  double covered() const { return covered_; }

 private:
  void open(Index t, Index limit);

  const OrderedTree& ordered_;
  Box box_;
  NearestFirst nodes_;
  std::vector<Ranked> waiting_;  // points that were met and not given
  double covered_ = 0;
};

}  // namespace hmle
