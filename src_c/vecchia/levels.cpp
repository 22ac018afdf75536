#include "vecchia/levels.hpp"

#include "dense/guard.hpp"
#include "nested/tree_order.hpp"

namespace hmle {
namespace {

constexpr std::uint8_t kUnset = 255, kLastLevel = 120;
// Once a patch has given this share of its points, the rest join that level. They lie scattered, and would
// need a halo each if they waited for finer levels.
constexpr Index kPatchPoints = 256;
constexpr double kFinishedShare = 0.7;
constexpr Index kScanned = 32;  // points of a node that are quicker to scan than to search
constexpr Index kBlocksAtOnce =
    16;  // the tree cuts a level down to this many blocks, which are then made equal

class Sieve {
 public:
  // `levels` are those of the shard's points.
  Sieve(const BoxTree& tree, Index shard, std::uint8_t* levels)
      : tree_(tree),
        shard_(shard),
        first_(tree.begin(shard)),
        levels_(levels),
        squares_(tree.size(shard), INFINITY) {}

  void run(double spacing) {
    const Index size = squares_.size();
    std::fill_n(levels_, size, kUnset);
    std::uint8_t level = 0, last = 0;
    for (double largest = INFINITY; largest > 0 && level < kLastLevel; ++level, spacing /= 2) {
      if (largest <= spacing * spacing) continue;
      for (Index i = 0; i < size; ++i) {
        if (levels_[i] != kUnset || squares_[i] <= spacing * spacing) continue;
        levels_[i] = level;
        cover(shard_, Box::around(tree_.points().row_range(first_ + i, 1)), spacing * spacing);
      }
      largest = finish_patches(shard_, level), last = level;
    }
    std::replace(levels_, levels_ + size, kUnset, std::uint8_t(last + 1));
  }

 private:
  // Lowers the distances of the node's points that lie within the root of `square` of `point`.
  void cover(Index t, const Box& point, double square) {
    if (tree_.squared_distance(t, point) > square) return;
    const Index begin = tree_.begin(t), end = tree_.end(t);
    if (!tree_.is_leaf(t) && end - begin > kScanned)
      return cover(2 * t, point, square), cover(2 * t + 1, point, square);
    const ConstView x = tree_.points();
    for (Index i = begin; i < end; ++i) {
      double own = 0;
      for (Index d = 0; d < x.cols; ++d) own += (x(i, d) - point.low[d]) * (x(i, d) - point.low[d]);
      squares_[i - first_] = std::min(squares_[i - first_], own);
    }
  }

  // Ends the patches that are nearly done. Returns the largest squared distance among the points left.
  double finish_patches(Index t, std::uint8_t level) {
    const Index begin = tree_.begin(t) - first_, end = tree_.end(t) - first_;
    if (!tree_.is_leaf(t) && end - begin > kPatchPoints)
      return std::max(finish_patches(2 * t, level), finish_patches(2 * t + 1, level));
    const Index left = std::count(levels_ + begin, levels_ + end, kUnset);
    if (left <= (1 - kFinishedShare) * (end - begin))
      std::replace(levels_ + begin, levels_ + end, kUnset, level);
    double largest = 0;
    for (Index i = begin; i < end; ++i) largest = std::max(largest, levels_[i] == kUnset ? squares_[i] : 0);
    return largest;
  }

  const BoxTree& tree_;
  Index shard_, first_;
  std::uint8_t* levels_;
  std::vector<double> squares_;  // the distance to the nearest chosen point, exact where under the spacing
};

void list_groups(const BoxTree& tree, Index t, const Index* order, Index begin, Index end, Index most,
                 int depth, std::vector<Index>& ends) {
  if (begin == end) return;
  if ((end - begin <= most && depth_of(t) >= depth) || tree.is_leaf(t)) return ends.push_back(end);
  const Index middle = std::lower_bound(order + begin, order + end, tree.end(2 * t)) - order;
  list_groups(tree, 2 * t, order, begin, middle, most, depth, ends);
  list_groups(tree, 2 * t + 1, order, middle, end, most, depth, ends);
}

}  // namespace

void assign_levels(const BoxTree& tree, Index first, Index last, double spacing, std::uint8_t* levels,
                   int threads) {
  parallel_for(last - first, threads, [&](Index s) {
    Sieve(tree, first + s, levels + tree.begin(first + s) - tree.begin(first)).run(spacing);
  });
}

std::vector<Index> cut_into_blocks(const BoxTree& tree, Index* order, Index count, Index most, int depth,
                                   int threads) {
  std::vector<Index> groups{0}, ends;
  list_groups(tree, 1, order, 0, count, kBlocksAtOnce * most, depth, groups);
  const auto parts = [&](Index g) { return (groups[g + 1] - groups[g] + most - 1) / most; };
  parallel_for(Index(groups.size()) - 1, threads, [&](Index g) {
    arrange_in_runs(tree.points(), order + groups[g], groups[g + 1] - groups[g], parts(g));
  });
  for (std::size_t g = 0; g + 1 < groups.size(); ++g)
    for (Index k = 1; k <= parts(g); ++k)
      ends.push_back(groups[g] + (groups[g + 1] - groups[g]) * k / parts(g));
  return ends;
}

}  // namespace hmle
