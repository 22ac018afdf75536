#include "vecchia/halos.hpp"

#include <limits>

#include "dense/dense.hpp"
#include "dense/guard.hpp"

namespace hmle {
namespace {

constexpr Index kNever = std::numeric_limits<Index>::max();
constexpr double kCandidates =
    1.5;                            // points near the block's box that are ranked, for each that may be taken
constexpr Index kScanned = 24;      // points of a node that are quicker to scan than to search
constexpr Index kOutlierShare = 8;  // an outlier's own neighbours are one in so many of the near halo
constexpr double kSharedSearch = 0.4;  // outliers within this share of their spacing share their neighbours

}  // namespace

void Halos::add(Index size, const std::vector<Index>& halo) {
  sizes.push_back(size);
  members.insert(members.end(), halo.begin(), halo.end());
  starts.push_back(members.size());
}

Halos Halos::joined(const std::vector<Halos>& parts) {
  Halos all;
  for (const Halos& part : parts)
    for (std::size_t b = 0; b < part.sizes.size(); ++b)
      all.add(part.sizes[b],
              {part.members.begin() + part.starts[b], part.members.begin() + part.starts[b + 1]});
  return all;
}

Neighbourhood::Neighbourhood(const BoxTree& tree, const Index* positions, std::vector<Index> level_ends)
    : tree_(tree),
      positions_(positions),
      level_ends_(std::move(level_ends)),
      earliest_(tree.slots(), {kNever, kNever, -1}) {
  tree.upwards(tree.depth(), [&](Index t) {
    Earliest& own = earliest_[tree.slot(t)];
    const auto merge = [&own](const Earliest& other) {
      own.second = std::min({own.second, other.second, std::max(own.first, other.first)});
      if (other.first < own.first) own.first = other.first, own.point = other.point;
    };
    if (tree.is_leaf(t))
      for (Index i = tree.begin(t); i < tree.end(t); ++i) merge({positions[i], kNever, i});
    else
      merge(earliest_[tree.slot(2 * t)]), merge(earliest_[tree.slot(2 * t + 1)]);
  });
}

// The `count` points before position `limit` that are nearest to the box, with their squared distances.
std::vector<Ranked> Neighbourhood::nearest(const Box& box, Index limit, Index count) const {
  std::vector<Ranked> found;
  NearestFirst open;
  double enough = INFINITY;  // at least `count` points that were found lie this near
  const auto consider = [&](Index t) {
    const Earliest& own = earliest_[tree_.slot(t)];
    if (own.second < limit)
      open.push({tree_.squared_distance(t, box), t});
    else if (own.first < limit)
      found.push_back({tree_.squared_point_distance(own.point, box), own.point});
  };
  const auto trim = [&] {
    std::nth_element(found.begin(), found.begin() + count - 1, found.end());
    found.resize(count);
    enough = found.back().first;
  };
  consider(1);
  while (!open.empty() && open.top().first < enough) {
    const Index t = open.top().second;
    open.pop();
    if (tree_.is_leaf(t) || tree_.size(t) <= kScanned) {
      for (Index i = tree_.begin(t), end = tree_.end(t); i < end; ++i)
        if (positions_[i] < limit) found.push_back({tree_.squared_point_distance(i, box), i});
    } else {
      consider(2 * t), consider(2 * t + 1);
    }
    if (Index(found.size()) > count + count / 4) trim();
  }
  if (Index(found.size()) > count) trim();
  return found;
}

// The candidates all lie within the root of `covered` of the box. A point in a sparse part, such as an island
// off a surveyed coast, has its neighbours beyond that, and so gets a search of its own.
void Neighbourhood::add_outliers(ConstView block, const Box& box, const std::vector<double>& densities,
                                 double covered, Index limit, Index count, std::vector<Index>& halo) const {
  std::vector<Box> searched;
  for (Index i = 0; i < block.rows; ++i) {
    const double spacing = 1 / std::sqrt(densities[i]);
    double inset = INFINITY;
    for (Index d = 0; d < block.cols; ++d)
      inset = std::min({inset, block(i, d) - box.low[d], box.high[d] - block(i, d)});
    if (spacing <= std::sqrt(covered) + inset) continue;
    const auto is_beside = [&](const Box& other) {
      double square = 0;
      for (Index d = 0; d < block.cols; ++d) square += std::pow(block(i, d) - other.low[d], 2);
      return square < std::pow(kSharedSearch * spacing, 2);
    };
    if (std::any_of(searched.begin(), searched.end(), is_beside)) continue;
    searched.push_back(Box::around(block.row_range(i, 1)));
    for (const Ranked& point : nearest(searched.back(), limit, count)) halo.push_back(point.second);
  }
}

// Adds the `count` nearest points before position `limit` that the sorted `halo` lacks. Each coarser level
// so gives a wider and sparser ring, which also reaches across the gaps between tracks.
void Neighbourhood::add_ring(const Box& box, Index limit, Index count, std::vector<Index>& halo) const {
  const Index known = std::count_if(halo.begin(), halo.end(), [&](Index i) { return positions_[i] < limit; });
  std::vector<Ranked> found = nearest(box, limit, known + count);
  const auto is_known = [&](const Ranked& point) {
    return std::binary_search(halo.begin(), halo.end(), point.second);
  };
  found.erase(std::remove_if(found.begin(), found.end(), is_known), found.end());
  std::sort(found.begin(), found.end());
  const std::size_t before = halo.size();
  for (Index j = 0; j < std::min<Index>(count, found.size()); ++j) halo.push_back(found[j].second);
  std::sort(halo.begin() + before, halo.end());
  std::inplace_merge(halo.begin(), halo.begin() + before, halo.end());
}

void Neighbourhood::add_block(ConstView block, Index limit, bool are_own, const HaloWidth& width,
                              Halos& out) const {
  const Box box = Box::around(block);
  std::vector<Ranked> ranked = nearest(box, limit, Index(kCandidates * width.near));
  std::vector<Index> halo;
  for (const Ranked& candidate : ranked) halo.push_back(candidate.second);

  if (Index(ranked.size()) > width.near) {
    const double covered = std::max_element(ranked.begin(), ranked.end())->first;
    const Matrix candidates = picked(tree_.points(), halo);
    std::vector<double> spacings(block.rows), scores(ranked.size());
    simd().neighbour_squares(block, candidates, spacings.data());
    for (double& spacing : spacings) spacing = 1 / std::max(spacing, std::numeric_limits<double>::min());
    simd().least_weighted_squares(candidates, block, spacings.data(), scores.data());
    const auto within = [&](double most) -> Index {
      return std::count_if(scores.begin(), scores.end(), [most](double score) { return score <= most; });
    };
    const bool is_crowded = within(width.core) > width.near || covered == 0;
    // Splitting cannot help a block that is small beside the distance to its neighbours.
    const double finest = 1 / *std::max_element(spacings.begin(), spacings.end());
    if (is_crowded && block.rows > 1 && std::pow(box.diameter(), 2) > finest) {
      const Index half = block.rows / 2;
      add_block(block.row_range(0, half), limit, are_own, width, out);
      add_block(block.row_range(half, block.rows - half), limit + are_own * half, are_own, width, out);
      return;
    }
    for (std::size_t j = 0; j < ranked.size(); ++j) ranked[j].first = scores[j];
    halo.resize(std::min(width.near, within(width.reach)));
    std::nth_element(ranked.begin(), ranked.begin() + halo.size(), ranked.end());
    for (std::size_t j = 0; j < halo.size(); ++j) halo[j] = ranked[j].second;
    add_outliers(block, box, spacings, covered, limit, width.near / kOutlierShare, halo);
  }
  std::sort(halo.begin(), halo.end());
  halo.erase(std::unique(halo.begin(), halo.end()), halo.end());
  for (auto end = level_ends_.rbegin(); end != level_ends_.rend(); ++end)
    if (*end <= limit && width.far) add_ring(box, *end, width.far, halo);
  out.add(block.rows, halo);
}

Halos Neighbourhood::halos(ConstView points, Window<const Index> bounds, bool are_own, HaloWidth width,
                           int threads) const {
  constexpr Index kRun = 8;
  std::vector<Halos> parts(bounds.cols);
  parallel_runs(bounds.cols, kRun, threads, [&](Index b) {
    const Index begin = bounds(0, b);
    add_block(points.row_range(begin, bounds(1, b) - begin), are_own ? begin : kNever - 1, are_own, width,
              parts[b]);
  });
  return Halos::joined(parts);
}

}  // namespace hmle
