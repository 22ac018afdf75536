#include "vecchia/halos.hpp"

#include <limits>

#include "dense/dense.hpp"
#include "dense/guard.hpp"

namespace hmle {
namespace {

constexpr Index kNever = std::numeric_limits<Index>::max();
// Points that are ranked for each that may be taken: near the block's box, and in a ring.
constexpr double kCandidates = 1.2, kRingCandidates = 2.5;
constexpr Index kFew = 16;             // are quicker to choose with a heap than by partitioning
constexpr Index kOutlierShare = 8;     // an outlier's own neighbours are one in so many of the near halo
constexpr double kSharedSearch = 0.4;  // outliers within this share of their spacing share their neighbours
constexpr double kLeastScreen = 0.5;   // is added to the points that screen, so that distance always counts
constexpr double kScreenPerSquare = kSpacingRank / 4.0;  // among even points in a plane

// For each candidate, about how many of the others lie between it and the block.
std::vector<float> screening(ConstView block, ConstView candidates) {
  // Single precision suffices for coordinates that are taken from the block, in units of the largest.
  const Index stride = (candidates.rows + kWidestFloats - 1) / kWidestFloats * kWidestFloats;
  double largest = std::numeric_limits<double>::min();
  for (ConstView x : {block, candidates})
    for (Index d = 0; d < x.cols; ++d)
      for (Index i = 0; i < x.rows; ++i) largest = std::max(largest, std::abs(x(i, d) - block(0, d)));
  const auto narrowed = [&](ConstView x, Index ld) {
    std::vector<float> result(ld * x.cols);
    for (Index d = 0; d < x.cols; ++d)
      for (Index i = 0; i < x.rows; ++i) result[i + d * ld] = float((x(i, d) - block(0, d)) * (1 / largest));
    return result;
  };
  std::vector<float> counts(stride);
  simd().count_between({narrowed(candidates, stride).data(), candidates.rows, block.cols, stride},
                       {narrowed(block, block.rows).data(), block.rows, block.cols, block.rows},
                       counts.data());
  return counts;
}

// See `HaloWidth`. `densities` holds the reciprocals of the squared spacings of the block's points.
std::vector<Ranked> scored(ConstView block, const std::vector<double>& densities, ConstView points,
                           const std::vector<Index>& ids) {
  const Matrix candidates = picked(points, ids);
  std::vector<double> squares(ids.size());
  simd().least_weighted_squares(candidates, block, densities.data(), squares.data());
  const std::vector<float> screens = screening(block, candidates);
  std::vector<Ranked> ranked(ids.size());
  for (std::size_t j = 0; j < ids.size(); ++j)
    ranked[j] = {std::sqrt(squares[j] * (screens[j] + kLeastScreen) / kScreenPerSquare), ids[j]};
  return ranked;
}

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
    : ordered_(tree, positions), level_ends_(std::move(level_ends)) {}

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
    OutwardSearch(ordered_, searched.back()).next(limit, count, halo);
  }
}

// The candidates of the best scores, and then the best of the others from each coarser level. Each level so
// gives a wider and sparser ring.
std::vector<Index> Neighbourhood::chosen(std::vector<Ranked> candidates, Index limit,
                                         const HaloWidth& width) const {
  std::vector<Index> halo;
  auto rest = candidates.begin(), end = candidates.end();
  const auto take = [&](Index count, std::vector<Ranked>::iterator among) {
    const auto last = rest + std::min<Index>(count, among - rest);
    if (count < kFew)
      std::partial_sort(rest, last, among);
    else
      std::nth_element(rest, last, among);
    for (; rest != last; ++rest) halo.push_back(rest->second);
  };
  take(width.near,
       std::partition(rest, end, [&](const Ranked& point) { return point.first <= width.reach; }));
  for (auto level_end = level_ends_.rbegin(); level_end != level_ends_.rend(); ++level_end) {
    if (*level_end > limit) continue;
    end = std::remove_if(rest, end,
                         [&](const Ranked& point) { return ordered_.position(point.second) >= *level_end; });
    take(width.far, end);
  }
  return halo;
}

void Neighbourhood::add_block(ConstView block, Index limit, bool are_own, const HaloWidth& width,
                              Halos& out) const {
  const Box box = Box::around(block);
  const ConstView points = ordered_.tree().points();
  const Index nearest = Index(kCandidates * width.near);
  OutwardSearch search(ordered_, box);
  std::vector<Index> halo;
  search.next(limit, nearest, halo);

  if (Index(halo.size()) > width.near) {
    const Matrix candidates = picked(points, halo);
    std::vector<double> densities(block.rows), squares(halo.size());
    simd().neighbour_squares(block, candidates, densities.data());
    for (double& density : densities) density = 1 / std::max(density, std::numeric_limits<double>::min());
    simd().least_weighted_squares(candidates, block, densities.data(), squares.data());
    const auto is_in_core = [&](double square) { return square <= width.core; };
    const bool is_crowded =
        std::count_if(squares.begin(), squares.end(), is_in_core) > width.near || search.covered() == 0;
    // Splitting cannot help a block that is small beside the distance to its neighbours.
    const double finest = 1 / *std::max_element(densities.begin(), densities.end());
    if (is_crowded && block.rows > 1 && std::pow(box.diameter(), 2) > finest) {
      const Index half = block.rows / 2;
      add_block(block.row_range(0, half), limit, are_own, width, out);
      add_block(block.row_range(half, block.rows - half), limit + are_own * half, are_own, width, out);
      return;
    }
    // The box of a scattered block holds most of the candidates, and leaves too few for its margin.
    if (search.covered() < width.core * finest) search.next(limit, nearest, halo);
    const double covered = search.covered();
    for (auto end = level_ends_.rbegin(); end != level_ends_.rend(); ++end)
      if (*end <= limit) search.next(*end, Index(kRingCandidates * width.far), halo);
    halo = chosen(scored(block, densities, points, halo), limit, width);
    add_outliers(block, box, densities, covered, limit, width.near / kOutlierShare, halo);
  }
  std::sort(halo.begin(), halo.end());
  halo.erase(std::unique(halo.begin(), halo.end()), halo.end());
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
