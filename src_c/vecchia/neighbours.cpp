#include "vecchia/neighbours.hpp"

#include <limits>

namespace hmle {
namespace {

constexpr Index kNever = std::numeric_limits<Index>::max();
constexpr Index kScanned = 32;  // points of a node that are quicker to scan than to search

}  // namespace

OrderedTree::OrderedTree(const BoxTree& tree, const Index* positions)
    : tree_(tree), positions_(positions), earliest_(tree.slots(), {kNever, kNever, -1}) {
  tree.upwards(tree.depth(), [&](Index t) {
    Earliest& own = earliest_[tree.slot(t)];
    const auto merge = [&own](const Earliest& other) {
      own.second = std::min({own.second, other.second, std::max(own.first, other.first)});
      if (other.first < own.first) own.first = other.first, own.point = other.point;
    };
    if (tree.is_leaf(t))
      for (Index i = tree.begin(t); i < tree.end(t); ++i) merge({positions[i], kNever, i});
    else
      merge(earliest(2 * t)), merge(earliest(2 * t + 1));
  });
}

OutwardSearch::OutwardSearch(const OrderedTree& ordered, const Box& box) : ordered_(ordered), box_(box) {
  nodes_.push({0, 1});
}

void OutwardSearch::open(Index t, Index limit) {
  const BoxTree& tree = ordered_.tree();
  const auto meet = [&](Index i) { waiting_.push_back({tree.squared_point_distance(i, box_), i}); };
  if (ordered_.earliest(t).first >= limit) return;
  if (tree.is_leaf(t) || tree.size(t) <= kScanned) {
    for (Index i = tree.begin(t), end = tree.end(t); i < end; ++i)
      if (ordered_.position(i) < limit) meet(i);
    return;
  }
  for (Index child : {2 * t, 2 * t + 1}) {
    const OrderedTree::Earliest& own = ordered_.earliest(child);
    if (own.second < limit)
      nodes_.push({tree.squared_distance(child, box_), child});
    else if (own.first < limit)
      meet(own.point);
  }
}

void OutwardSearch::next(Index limit, Index count, std::vector<Index>& out) {
  const auto is_late = [&](const Ranked& point) { return ordered_.position(point.second) >= limit; };
  waiting_.erase(std::remove_if(waiting_.begin(), waiting_.end(), is_late), waiting_.end());
  // The first `sure` of the waiting points are no further than any node that is left.
  Index sure = 0;
  const auto move_forward = [&](double square) {
    for (std::size_t j = sure; j < waiting_.size(); ++j) {
      const Ranked point = waiting_[j];
      waiting_[j] = waiting_[sure], waiting_[sure] = point;
      sure += point.first <= square;
    }
  };
  for (std::size_t seen = 0; !nodes_.empty();) {
    const auto [square, t] = nodes_.top();
    if (Index(waiting_.size()) >= count && waiting_.size() > seen) {
      move_forward(square);
      if (sure >= count) break;
      seen = waiting_.size() + (count - sure) / 2;
    }
    nodes_.pop();
    open(t, limit);
  }
  if (nodes_.empty()) sure = waiting_.size();
  if (sure > count) std::nth_element(waiting_.begin(), waiting_.begin() + count, waiting_.begin() + sure);
  const auto end = waiting_.begin() + std::min(sure, count);
  for (auto point = waiting_.begin(); point != end; ++point)
    out.push_back(point->second), covered_ = std::max(covered_, point->first);
  waiting_.erase(waiting_.begin(), end);
}

}  // namespace hmle
