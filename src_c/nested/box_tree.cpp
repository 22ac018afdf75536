#include "nested/box_tree.hpp"

namespace hmle {
namespace {

constexpr int kStraysAboveLeaves = 2;  // a leaf has too few points to tell a stray among them

}  // namespace

Box Box::around(ConstView points) {
  Box box;
  for (Index d = 0; d < points.cols; ++d) {
    box.low[d] = INFINITY, box.high[d] = -INFINITY;
    for (Index i = 0; i < points.rows; ++i)
      box.low[d] = std::min(box.low[d], points(i, d)), box.high[d] = std::max(box.high[d], points(i, d));
  }
  return box;
}

double Box::diameter() const {
  double square = 0;
  for (int d = 0; d < kMaxDimension; ++d) square += std::pow(std::max(0.0, high[d] - low[d]), 2);
  return std::sqrt(square);
}

BoxTree::BoxTree(ConstView points, int depth, const Shards& shards, const Index* leaf_sizes)
    : points_(points),
      depth_(depth),
      shard_depth_(shards.depth),
      stray_depth_(std::max(shards.depth, depth - kStraysAboveLeaves)) {
  for (Index s = 0; s < Index(1) << shard_depth_; ++s) {
    firsts_.push_back(firsts_.back() + shards.counts[s]);
    whole_places_.push_back(shards.held[s] == shards.counts[s] ? Index(wholes_.size()) : -1);
    if (whole_places_.back() >= 0) wholes_.push_back(s);
  }
  is_complete_ = wholes_.size() == whole_places_.size();
  for (int d = 0; d <= depth; ++d)
    first_slots_.push_back(first_slots_.back() +
                           (d <= shard_depth_ ? Index(1) << d : Index(wholes_.size()) << (d - shard_depth_)));
  find_runs(shards, leaf_sizes);
  find_boxes(shards);
  find_strays();
}

void BoxTree::find_runs(const Shards& shards, const Index* leaf_sizes) {
  runs_.resize(slots());
  const int below = depth_ - shard_depth_;
  for (Index s = 0, begin = 0; s < Index(1) << shard_depth_; begin += shards.held[s++]) {
    const Index t = (Index(1) << shard_depth_) + s;
    runs_[t] = {begin, begin + shards.held[s]};
    for (Index leaf = t << below, next = begin; whole_places_[s] >= 0 && leaf < (t + 1) << below; ++leaf)
      runs_[slot(leaf)] = {next, next + *leaf_sizes}, next += *leaf_sizes++;
  }
  upwards(depth_ - 1, [&](Index t) {
    if (depth_of(t) != shard_depth_) runs_[slot(t)] = {begin(2 * t), end(2 * t + 1)};
  });
}

void BoxTree::find_boxes(const Shards& shards) {
  const Index dimension = points_.cols;
  boxes_.resize(slots() * (2 * dimension + 1));
  upwards(depth_, [&](Index t) {
    const bool is_thinned = is_leaf(t) && !is_whole(t);
    Box whole = is_leaf(t) ? Box::around(points_.row_range(begin(t), size(t))) : box(2 * t);
    double* own = boxes_.data() + slot(t) * (2 * dimension + 1);
    for (Index d = 0; d < dimension; ++d) {
      if (is_thinned) {
        whole.low[d] = shards.corners(shard_of(t), d);
        whole.high[d] = shards.corners(shard_of(t), dimension + d);
      } else if (!is_leaf(t)) {
        whole.low[d] = std::min(whole.low[d], corners(2 * t + 1)[d]);
        whole.high[d] = std::max(whole.high[d], corners(2 * t + 1)[dimension + d]);
      }
      own[d] = whole.low[d], own[dimension + d] = whole.high[d];
    }
    own[2 * dimension] = whole.diameter();
  });
}

void BoxTree::find_strays() {
  strays_.resize(first_slots_[stray_depth_ + 1]);
  upwards(stray_depth_, [&](Index t) {
    Stray& own = strays_[slot(t)];
    if (depth_of(t) == stray_depth_ || is_leaf(t)) {
      own = find_stray(points_.row_range(begin(t), size(t)));
      if (own.point >= 0) own.point += begin(t);
    } else {
      const Stray &left = strays_[slot(2 * t)], &right = strays_[slot(2 * t + 1)];
      own = right.leverage > left.leverage ? right : left;
    }
  });
}

Index BoxTree::first(Index t) const {
  const int above = shard_depth_ - depth_of(t);
  if (above >= 0) return firsts_[shard_of(t << above)];
  return firsts_[shard_of(t)] + begin(t) - begin(t >> -above);
}

Index BoxTree::count(Index t) const {
  const int above = shard_depth_ - depth_of(t);
  return above >= 0 ? firsts_[shard_of(t << above) + (Index(1) << above)] - first(t) : size(t);
}

Index BoxTree::node_at(int depth, Index place) const {
  const int below = depth - shard_depth_;
  if (below <= 0) return (Index(1) << depth) + place;
  return (Index(1) << depth) + (wholes_[place >> below] << below) + (place - (place >> below << below));
}

Index BoxTree::stray(Index t) const {
  const Index point = strays_[slot(t >> std::max(0, depth_of(t) - stray_depth_))].point;
  return point >= begin(t) && point < end(t) ? point : -1;
}

Box BoxTree::box(Index t) const {
  Box result;
  const double* own = corners(t);
  for (Index d = 0; d < points_.cols; ++d) result.low[d] = own[d], result.high[d] = own[points_.cols + d];
  return result;
}

double BoxTree::squared_reach(Index t, const Box& box) const {
  const double *low = corners(t), *high = low + points_.cols;
  double square = 0;
  for (Index d = 0; d < points_.cols; ++d)
    square += std::pow(std::max({0.0, high[d] - box.high[d], box.low[d] - low[d]}), 2);
  return square;
}

std::vector<Index> BoxTree::nearest_nodes(const Box& box, int depth, Index count, bool only_whole) const {
  // Where many points coincide, any number of nodes may touch the box.
  const Index most = 2 * count + 8;
  std::vector<Index> found;
  NearestFirst open;
  open.push({0, 1});
  while (!open.empty() && Index(found.size()) < (open.top().first > 0 ? count : most)) {
    const Index t = open.top().second;
    open.pop();
    if (depth_of(t) == depth) {
      if (!only_whole || is_whole(t)) found.push_back(t);
    } else if (!is_leaf(t)) {
      for (Index child : {2 * t, 2 * t + 1}) open.push({squared_distance(child, box), child});
    }
  }
  return found;
}

}  // namespace hmle
