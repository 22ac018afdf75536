#include "nested/skeletons.hpp"

#include <numeric>

#include "dense/dense.hpp"
#include "dense/factor.hpp"
#include "dense/guard.hpp"
#include "nested/interpolation.hpp"

namespace hmle {
namespace {

constexpr Index kTries = 6;  // points of a cell among which its sample is the nearest
// The samples suffice if the rank stays under this share of their number, less a few.
constexpr double kRankShare = 0.7;
constexpr Index kSpareSamples = 6;
constexpr Index kThinnedShare = 20;  // a thinned shard gives at most one in so many of the samples
constexpr double kNotablyLonger = 1.25;
// Shares of the samples' variance that are added to it, so that they can be whitened.
constexpr double kLeastJitter = 1e-13, kMostJitter = 1e-3;
constexpr double kNoiseShare = 0.5;  // of its cell's mean noise that a sample is given; less is safer
constexpr double kRoundings = 2;     // the error of a whitened entry, in roundings of the kernel

// SplitMix64's finaliser (Steele, Lea and Flood 2014).
std::uint64_t mixed(std::uint64_t x) {
  x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9u;
  x = (x ^ (x >> 27)) * 0x94d049bb133111ebu;
  return x ^ (x >> 31);
}

struct FarField {
  std::vector<Index> points, counts;  // a sample stands for `count` points
  bool is_whole = false;              // whether every far point is a sample
  Index fewest = PTRDIFF_MAX;         // the samples of any kind that has more far points
};

// The points of one kind, numbered in the tree's order. With one kind, that is all of them.
class Kind {
 public:
  Kind(const Kernel& kernel, const BoxTree& tree, int kind) : tree_(tree), is_all_(kernel.kinds() == 1) {
    for (Index i = 0; !is_all_ && i < tree.points().rows; ++i)
      if (kernel.kind(i) == kind) points_.push_back(i);
    if (kernel.structures[0].correlation->marks_are_lengths()) find_longest(kernel.structures[0].rows, tree);
  }
  // The node's point of the greatest length, if that is notably greater than the `sample`'s; or else -1.
  Index longer(Index node, Index sample) const {
    const Index point = lengths_ ? longest_[tree_.slot(node)] : -1;
    return point >= 0 && sample >= 0 && lengths_[point] > kNotablyLonger * lengths_[sample] ? point : -1;
  }
  Index before(Index point) const {
    return is_all_ ? point : std::lower_bound(points_.begin(), points_.end(), point) - points_.begin();
  }
  bool has(Index point) const { return before(point + 1) > before(point); }
  Index operator[](Index k) const { return is_all_ ? k : points_[k]; }

 private:
  void find_longest(ConstView rows, const BoxTree& tree) {
    lengths_ = rows.col(rows.cols - 1);
    longest_.assign(tree.slots(), -1);
    tree.upwards(tree.depth(), [&](Index t) {
      Index& own = longest_[tree.slot(t)];
      const auto consider = [&](Index i) {
        if (i >= 0 && (own < 0 || lengths_[i] > lengths_[own])) own = i;
      };
      if (tree.is_leaf(t))
        for (Index i = tree.begin(t); i < tree.end(t); ++i) consider(i);
      else
        consider(longest_[tree.slot(2 * t)]), consider(longest_[tree.slot(2 * t + 1)]);
    });
  }

  const BoxTree& tree_;
  const double* lengths_ = nullptr;
  std::vector<Index> longest_;
  bool is_all_;
  std::vector<Index> points_;
};

// Cuts the far field of node t into about `wanted` cells, the smallest at its inner edge, and samples each.
FarField sample_far_field(const BoxTree& tree, const Kind& kind, Index t, const Compression& compression,
                          Index wanted) {
  const Box box = tree.box(t);
  const double radius = tree.diameter(t) / 2, edge = compression.eta * tree.diameter(t);
  std::priority_queue<Ranked> cells;
  FarField far;
  const auto begin = [&](Index s) { return kind.before(tree.begin(s)); };
  const auto end = [&](Index s) { return kind.before(tree.end(s)); };
  const auto consider = [&](Index s) {
    if (begin(s) == end(s) || tree.squared_reach(s, box) < edge * edge) return;
    const double distance = radius + std::max(edge, std::sqrt(tree.squared_distance(s, box)));
    cells.push({distance > 0 ? tree.diameter(s) / (distance * distance) : INFINITY, s});
  };
  for (Index s = t; s > 1; s /= 2) consider(s ^ 1);
  const auto is_far = [&](Index i) { return tree.squared_point_distance(i, box) >= edge * edge; };
  const auto thinning = [&](Index s) { return double(tree.count(s)) / tree.size(s); };
  bool has_left_out = false;
  while (!cells.empty() && Index(cells.size() + far.points.size()) < wanted) {
    const Index s = cells.top().second;
    cells.pop();
    if (!tree.is_leaf(s)) {
      consider(2 * s), consider(2 * s + 1);
      continue;
    }
    const Index step = tree.is_whole(s) ? 1 : 1 + tree.size(s) * kThinnedShare / wanted;
    has_left_out |= step > 1;
    for (Index k = begin(s) + mixed(compression.seed + s + t) % step, last = end(s); k < last; k += step)
      if (is_far(kind[k])) far.points.push_back(kind[k]), far.counts.push_back(step * thinning(s));
  }
  far.is_whole = cells.empty() && !has_left_out;
  for (; !cells.empty(); cells.pop()) {
    const Index s = cells.top().second, first = begin(s), size = end(s) - first,
                tries = std::min(size, kTries);
    const Index offset = mixed(compression.seed + mixed(s) + t) % size;
    Ranked best{INFINITY, -1};
    for (Index k = 0; k < tries; ++k) {
      const Index i = kind[first + (offset + k * size / tries) % size];
      if (is_far(i)) best = std::min(best, Ranked{tree.squared_point_distance(i, box), i});
    }
    // A cell that lies mostly in the near field may hold the only far points of its side.
    for (Index k = first; best.second < 0 && k < first + size; ++k)
      if (is_far(kind[k])) best.second = kind[k];
    if (best.second >= 0) far.points.push_back(best.second), far.counts.push_back(size * thinning(s));
    const Index stray = tree.stray(s);
    if (stray >= 0 && stray != best.second && kind.has(stray) && is_far(stray))
      far.points.push_back(stray), far.counts.push_back(1);
    // A rare point of great length may be all that reaches the node from this cell.
    const Index longer = kind.longer(s, best.second);
    if (longer >= 0 && longer != stray && is_far(longer))
      far.points.push_back(longer), far.counts.push_back(1);
  }
  return far;
}

// Samples of one kind tell nothing of another, which may be rare. So each kind is sampled by itself.
FarField sample_each_kind(const BoxTree& tree, const std::vector<Kind>& kinds, Index t,
                          const Compression& compression, Index wanted) {
  FarField all;
  all.is_whole = true;
  for (const Kind& kind : kinds) {
    const FarField far = sample_far_field(tree, kind, t, compression, wanted);
    all.points.insert(all.points.end(), far.points.begin(), far.points.end());
    all.counts.insert(all.counts.end(), far.counts.begin(), far.counts.end());
    if (!far.is_whole) all.is_whole = false, all.fewest = std::min<Index>(all.fewest, far.points.size());
  }
  return all;
}

// The most points that any one kind has in the skeleton.
Index rank_of_a_kind(const Kernel& kernel, const std::vector<Index>& points, const Interpolation& found) {
  std::vector<Index> counts(kernel.kinds());
  for (Index k : found.skeleton) ++counts[kernel.kind(points[k])];
  return *std::max_element(counts.begin(), counts.end());
}

// `scales` holds the roots of the candidates' precisions.
Interpolation interpolate_far_field(const Kernel& kernel, const std::vector<const Kernel*>& served,
                                    const std::vector<Index>& candidates, const std::vector<double>& scales,
                                    const FarField& far, double squared_tolerance) {
  const Index samples = far.points.size(), count = candidates.size();
  Matrix among(samples, samples), across(count, samples), a(samples * served.size(), count);
  // Whitening magnifies the entries' rounding. It is held back so far that this stays within the tolerance.
  double rounding = 0;
  for (const Kernel* one : served) rounding += std::pow(kRoundings * one->round_off(), 2);
  rounding *= simd().squared_norm(scales.data(), count);
  const double jitter = samples * rounding / squared_tolerance;
  kernel.fill_among(far.points, among);
  for (Index j = 0; j < samples; ++j) {
    const double noise = kernel.noise ? kernel.noise[far.points[j]] : 0;
    among(j, j) += noise * (kNoiseShare / far.counts[j] - 1) +
                   std::clamp(jitter, kLeastJitter * among(j, j), kMostJitter * among(j, j));
  }
  DenseFactor factor(among);
  for (std::size_t k = 0; k < served.size(); ++k) {
    served[k]->fill_at(0, candidates, 0, far.points, across);
    factor.forward(across);
    transpose(across, a.row_range(k * samples, samples));
  }
  for (Index i = 0; i < count; ++i) simd().scale(scales[i], a.col(i), a.col(i), a.rows);

  double amplification = 0;
  for (Index j = 0; j < samples; ++j) amplification += factor.reciprocal(j) * factor.reciprocal(j);
  return interpolate(a, std::max(squared_tolerance, rounding * amplification), count);
}

}  // namespace

Skeletons choose_skeletons(const Kernel& kernel, const std::vector<const Kernel*>& served,
                           const BoxTree& tree, Index first, Sets candidates, const double* precisions,
                           Compression compression, BlockRows& transfer, int threads) {
  std::vector<Skeletons> parts(candidates.count);
  std::vector<Kind> kinds;
  for (int kind = 0; kind < kernel.kinds(); ++kind) kinds.emplace_back(kernel, tree, kind);
  const Index first_wanted =
      (compression.samples - kSpareSamples) / kernel.kinds() + kSpareSamples * kernel.kinds();
  parallel_for(candidates.count, threads, [&](Index b) {
    const std::vector<Index> points = candidates[b];
    const Index t = first + b, count = points.size();
    std::vector<double> scales(count);
    for (Index i = 0; i < count; ++i) scales[i] = std::sqrt(precisions[candidates.starts[b] + i]);
    Interpolation found;
    for (Index wanted = first_wanted; count; wanted += wanted / 2 + kSpareSamples) {
      const FarField far = sample_each_kind(tree, kinds, t, compression, wanted);
      const double squared_tolerance = compression.accuracy * compression.accuracy * tree.count(t);
      if (!far.points.empty())
        found = interpolate_far_field(kernel, served, points, scales, far, squared_tolerance);
      if (far.is_whole || Index(found.skeleton.size()) == count) break;
      if (rank_of_a_kind(kernel, points, found) + kSpareSamples <= kRankShare * far.fewest) break;
    }
    Matrix block(found.skeleton.size(), count);
    for (Index k = 0; k < block.rows; ++k) {
      const double own = scales[found.skeleton[k]];
      double* const weights = found.weights.col(k);
      parts[b].points.push_back(candidates.starts[b] + found.skeleton[k]);
      parts[b].precisions.push_back(own * own * simd().squared_norm(weights, count));
      simd().scale(own, weights, weights, count);
    }
    transpose(found.weights, block);
    for (Index i = 0; i < count; ++i) simd().scale(1 / scales[i], block.col(i), block.col(i), block.rows);
    transfer.set_interpolating(b, block, found.skeleton);
  });
  Skeletons all;
  for (const Skeletons& part : parts) {
    all.points.insert(all.points.end(), part.points.begin(), part.points.end());
    all.precisions.insert(all.precisions.end(), part.precisions.begin(), part.precisions.end());
    all.starts.push_back(all.points.size());
  }
  return all;
}

void typical_pivots(const Kernel& kernel, const BoxTree& tree, Index first, Index count, double* out,
                    int threads) {
  constexpr Index kRun = 64, kQuantile = 8;  // the typical pivot exceeds one in kQuantile
  parallel_runs(count, kRun, threads, [&](Index b) {
    const Index size = tree.size(first + b), begin = tree.begin(first + b);
    Matrix c(size, size);
    kernel.fill(begin, begin, c);
    const DenseFactor factor(c);
    std::vector<double> pivots(size);
    for (Index i = 0; i < size; ++i)
      pivots[i] = factor.reciprocal(i) ? std::pow(factor.reciprocal(i), -2) : 0;
    std::nth_element(pivots.begin(), pivots.begin() + size / kQuantile, pivots.end());
    out[b] = size ? pivots[size / kQuantile] : 0;
  });
}

}  // namespace hmle
