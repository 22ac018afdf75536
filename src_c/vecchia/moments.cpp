#include "vecchia/moments.hpp"

#include <numeric>

#include "dense/dense.hpp"
#include "dense/guard.hpp"

namespace hmle {
namespace {

constexpr Index kMostTouched = 4;  // bottom clusters that a block of targets may touch

std::vector<Index> counting(Index first, Index count) {
  std::vector<Index> ids(count);
  std::iota(ids.begin(), ids.end(), first);
  return ids;
}

void extend(std::vector<Index>& ids, const std::vector<Index>& more) {
  ids.insert(ids.end(), more.begin(), more.end());
}

// Nodes near a box, ranked by the gap to them and then by the distance of their middles.
std::vector<Index> neighbours(const BoxTree& tree, const Box& box, int depth, Index count, bool only_whole) {
  std::vector<Ranked> ranked;
  for (Index s : tree.nearest_nodes(box, depth, count + count / 2 + 4, only_whole)) {
    const Box other = tree.box(s);
    double square = 0;
    for (int d = 0; d < kMaxDimension; ++d)
      square += std::pow((other.low[d] + other.high[d] - box.low[d] - box.high[d]) / 2, 2);
    ranked.push_back({2 * std::sqrt(tree.squared_distance(s, box)) + std::sqrt(square), s});
  }
  std::sort(ranked.begin(), ranked.end());
  std::vector<Index> nodes;
  for (Index j = 0; j < std::min<Index>(count, ranked.size()); ++j) nodes.push_back(ranked[j].second);
  return nodes;
}

}  // namespace

MomentBasis::MomentBasis(const BoxTree& tree, std::vector<int> depths, double eta)
    : tree_(tree),
      depths_(std::move(depths)),
      levels_(depths_[0] + 1, -1),
      first_ids_{tree.points().rows},
      eta_(eta) {
  for (std::size_t j = 0; j < depths_.size(); ++j) {
    levels_[depths_[j]] = j;
    first_ids_.push_back(first_ids_.back() + kMoments * tree.nodes_at(depths_[j]));
    clusters_.emplace_back(tree.nodes_at(depths_[j]));
  }
}

std::pair<Index, Index> MomentBasis::children(Index t) const {
  const int step = depths_[level(t) - 1] - depth_of(t);
  return {t << step, (t + 1) << step};
}

std::vector<Index> MomentBasis::moments(Index t) const {
  return counting(first_ids_[level(t)] + kMoments * tree_.place(t), t == 1 ? 0 : kMoments);
}

std::vector<Index> MomentBasis::raw_variables(Index t) const {
  if (level(t) == 0) return counting(tree_.begin(t), tree_.size(t));
  const auto [first, last] = children(t);
  return counting(moments(first)[0], kMoments * (last - first));
}

std::pair<Index, Index> MomentBasis::home(Index id) const {
  if (id < first_ids_[0]) {
    Index t = 1;
    while (depth_of(t) < depths_[0]) t = 2 * t + (id >= tree_.end(2 * t));
    return {t, tree_.begin(t)};
  }
  const Index j = std::upper_bound(first_ids_.begin(), first_ids_.end(), id) - first_ids_.begin() - 1;
  const Index offset = id - first_ids_[j];
  return {tree_.node_at(depths_[j], offset / kMoments), id - offset % kMoments};
}

Halos MomentBasis::sets(Index first, Index last, MomentWidth width, int threads) const {
  constexpr Index kRun = 64;
  std::vector<Halos> parts(last - first);
  parallel_runs(last - first, kRun, threads, [&](Index b) {
    const Index t = first + b;
    std::vector<Index> ids;
    Index wholes = 0;
    // Every rank has the clusters down to the shards, but only whole shards have theirs below.
    const bool only_whole = depths_[std::max(0, level(t) - 1)] > tree_.shard_depth();
    for (Index s :
         neighbours(tree_, tree_.box(t), depth_of(t), 1 + width.whole + width.moments, only_whole)) {
      const bool is_whole = s < t && wholes < width.whole;
      wholes += is_whole;
      if (s != t) extend(ids, is_whole ? raw_variables(s) : moments(s));
    }
    extend(ids, moments(t));
    const std::vector<Index> raw = raw_variables(t);
    for (Index j : cluster(t).details) ids.push_back(raw[j]);
    parts[b].add(cluster(t).details.size(), ids);
  });
  return Halos::joined(parts);
}

void MomentBasis::add_target_block(ConstView block, const MomentWidth& width, Halos& out) const {
  const Box box = Box::around(block);
  const std::vector<Index> nearest = tree_.nearest_nodes(box, depths_[0], kMostTouched + 1, true);
  const Index touched = std::count_if(nearest.begin(), nearest.end(),
                                      [&](Index s) { return tree_.squared_distance(s, box) == 0; });
  const double room = 2 * tree_.diameter(nearest[0]) + std::sqrt(tree_.squared_distance(nearest[0], box));
  if (box.diameter() > 0 && (touched > kMostTouched || box.diameter() > room)) {
    add_target_block(block.row_range(0, block.rows / 2), width, out);
    add_target_block(block.row_range(block.rows / 2, block.rows - block.rows / 2), width, out);
    return;
  }
  // A cluster is left out if all of its children are in, since they determine its moments.
  std::vector<Index> ids, below;
  for (int j = 0; j < std::min<int>(width.levels, depths_.size()); ++j) {
    const Index wholes = j ? 0 : std::min(touched, kMostTouched) + width.whole;
    std::vector<Index> nodes = neighbours(tree_, box, depths_[j], wholes + width.moments, true);
    for (Index k = 0; k < Index(nodes.size()); ++k) {
      const auto [first, last] = j ? children(nodes[k]) : std::pair<Index, Index>{0, 1};
      const auto is_child = [first = first, last = last](Index s) { return s >= first && s < last; };
      if (std::count_if(below.begin(), below.end(), is_child) < last - first)
        extend(ids, k < wholes ? raw_variables(nodes[k]) : moments(nodes[k]));
    }
    below = std::move(nodes);
  }
  out.add(block.rows, ids);
}

Halos MomentBasis::target_halos(ConstView points, Window<const Index> bounds, MomentWidth width,
                                int threads) const {
  std::vector<Halos> parts(bounds.cols);
  parallel_for(bounds.cols, threads, [&](Index b) {
    add_target_block(points.row_range(bounds(0, b), bounds(1, b) - bounds(0, b)), width, parts[b]);
  });
  return Halos::joined(parts);
}

void MomentBasis::transforms(Index first, Index last, BlockRows& out) const {
  for (Index t = first; t < last; ++t) {
    Matrix rows(cluster(t).transform.cols, cluster(t).transform.rows);
    transpose(cluster(t).transform, rows);
    out.set(t - first, rows, false);
  }
}

void MomentBasis::set_skeletons(int depth, Sets skeletons) {
  for (Index place = 0; place < skeletons.count; ++place)
    clusters_[levels_[depth]][place].skeleton = skeletons[place];
}

std::vector<double> MomentBasis::pack(const std::vector<Index>& nodes) const {
  std::vector<double> numbers;
  for (Index t : nodes)
    for (const Matrix* a : {&cluster(t).transform, &cluster(t).noise, &cluster(t).weights}) {
      numbers.insert(numbers.end(), {double(a->rows), double(a->cols)});
      for (Index j = 0; j < a->cols; ++j) numbers.insert(numbers.end(), a->col(j), a->col(j) + a->rows);
    }
  return numbers;
}

void MomentBasis::unpack(const std::vector<Index>& nodes, const double* numbers) {
  for (Index t : nodes)
    for (Matrix* a : {&cluster(t).transform, &cluster(t).noise, &cluster(t).weights}) {
      *a = Matrix(Index(numbers[0]), Index(numbers[1]));
      copy({numbers + 2, a->rows, a->cols, a->rows}, *a);
      numbers += 2 + a->rows * a->cols;
    }
}

}  // namespace hmle
