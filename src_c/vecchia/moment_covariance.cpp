#include "vecchia/moment_covariance.hpp"

#include <numeric>

#include "dense/dense.hpp"
#include "dense/factor.hpp"
#include "dense/guard.hpp"
#include "nested/interpolation.hpp"

namespace hmle {
namespace {

// Each thread keeps this many recent blocks, which the sets of neighbouring clusters share.
constexpr std::uint64_t kRecentBits = 12;
// Noise and signal are raised by these shares of a variable's variance, so that neither is singular.
constexpr double kLeastNoise = 1e-10, kLeastSignal = 1e-13;
constexpr Index kRun = 16;  // clusters that a thread takes at a time

struct Recent {
  std::uint64_t identity = 0, key = 0;
  std::array<double, kMoments * kMoments> entries;
};

View square(std::array<double, kMoments * kMoments>& entries) {
  return {entries.data(), kMoments, kMoments, kMoments};
}

// Points that stand for a group, and the group's weights on them unless it is those points themselves.
struct Proxy {
  std::vector<Index> points;
  const Matrix* weights = nullptr;
};

Proxy proxy_of(const MomentBasis& basis, Index group, bool is_far) {
  const MomentBasis::Cluster& cluster = basis.cluster(group / 2);
  if (group % 2 && is_far) return {cluster.skeleton, &cluster.weights};
  return {basis.raw_variables(group / 2), group % 2 ? &cluster.transform : nullptr};
}

// out = left' a right, where a missing matrix is the identity.
void project(const Matrix* left, ConstView a, const Matrix* right, View out) {
  if (!left) return right ? set_product(a, plain(*right), out) : copy(a, out);
  Matrix half(a.rows, right ? right->cols : 0);
  if (right) set_product(a, plain(*right), half);
  set_zero(out);
  add_inner(1, *left, right ? ConstView(half) : a, out);
}

// The dominant range of a positive definite matrix, by a pivoted Cholesky and one step of subspace iteration.
// Its columns are returned as rows.
Matrix dominant_range(ConstView a) {
  Matrix l = Matrix::zeros(a.rows, kMoments), iterated(a.rows, kMoments), rows(kMoments, a.rows);
  std::vector<double> left(a.rows);
  for (Index i = 0; i < a.rows; ++i) left[i] = a(i, i);
  for (Index k = 0; k < kMoments; ++k) {
    const Index pivot = std::max_element(left.begin(), left.end()) - left.begin();
    const View column = l.col_range(k, 1);
    copy(a.col_range(pivot, 1), column);
    add_product(-1, l.col_range(0, k), {&l(pivot, 0), l.ld, 0}, column);
    simd().scale(1 / std::sqrt(std::max(left[pivot], kLeastSignal * a(pivot, pivot))), l.col(k), l.col(k),
                 a.rows);
    for (Index i = 0; i < a.rows; ++i) left[i] -= l(i, k) * l(i, k);
    left[pivot] = -INFINITY;
  }
  // Without orthonormal columns, the product would drown the weak directions in the strong ones.
  std::vector<double> weights(kMoments), squares(kMoments);
  for (Index k = 0; k < kMoments; ++k) {
    simd().scale(1 / std::sqrt(simd().squared_norm(l.col(k), a.rows)), l.col(k), l.col(k), a.rows);
    simd().deflate(l.col(k), l.col_range(k + 1, kMoments - k - 1), weights.data(), squares.data());
  }
  set_product(a, plain(l), iterated);
  for (Index k = 0; k < kMoments; ++k) {
    double* column = iterated.col(k);
    simd().scale(1 / std::sqrt(simd().squared_norm(column, a.rows)), column, column, a.rows);
    simd().deflate(column, iterated.col_range(k + 1, kMoments - k - 1), weights.data(), squares.data());
  }
  transpose(iterated, rows);
  return rows;
}

Matrix raw_noise(const MomentBasis& basis, const Kernel& kernel, Index t, Index size) {
  Matrix noise = Matrix::zeros(size, size);
  if (basis.level(t) == 0) {
    for (Index i = 0; i < size && kernel.noise; ++i) noise(i, i) = kernel.noise[basis.tree().begin(t) + i];
    return noise;
  }
  for (Index i = 0, child = basis.children(t).first; i < size; i += kMoments, ++child)
    copy(basis.cluster(child).noise, noise.row_range(i, kMoments).col_range(i, kMoments));
  return noise;
}

// The leading solutions of signal w = lambda noise w, in interpolative form.
Interpolation strongest_combinations(ConstView covariance, ConstView noise) {
  const Index size = noise.rows;
  Matrix raised(size, size), signal(size, size), whitened(size, size);
  for (Index j = 0; j < size; ++j) {
    for (Index i = j; i < size; ++i)
      raised(i, j) = raised(j, i) = noise(i, j), signal(i, j) = signal(j, i) = covariance(i, j) - noise(i, j);
    raised(j, j) += kLeastNoise * covariance(j, j);
    signal(j, j) += size * kLeastSignal * covariance(j, j);
  }
  DenseFactor factor(raised);
  factor.forward(signal);
  transpose(signal, whitened);
  factor.forward(whitened);
  Matrix combinations = dominant_range(whitened);
  factor.backward(combinations);
  return interpolate(combinations, 0, kMoments);
}

// Block b of the `transfer` is that of cluster t, whose children have their weights.
void weigh_on_skeleton(MomentBasis& basis, Index t, const BlockRows& transfer, Index b) {
  MomentBasis::Cluster& cluster = basis.cluster(t);
  const Index size = cluster.transform.rows;
  cluster.weights = Matrix::zeros(cluster.skeleton.size(), kMoments);
  if (cluster.skeleton.empty()) return;
  const Matrix to_skeleton = transfer.block(b);
  if (basis.level(t) == 0) return set_product(to_skeleton, plain(cluster.transform), cluster.weights);
  for (Index i = 0, candidate = 0, child = basis.children(t).first; i < size; i += kMoments, ++child) {
    const Matrix& below = basis.cluster(child).weights;
    Matrix part(below.rows, kMoments);
    set_product(below, plain(cluster.transform.row_range(i, kMoments)), part);
    add_product(1, to_skeleton.col_range(candidate, part.rows), plain(part), cluster.weights);
    candidate += part.rows;
  }
}

}  // namespace

MomentCovariance::MomentCovariance(const Kernel& kernel, const MomentBasis& basis)
    : Variables(kernel), basis_(basis) {
  static std::atomic<std::uint64_t> made{0};
  identity_ = ++made;
}

Index MomentCovariance::size_of(Index group) const {
  return group % 2 ? kMoments : basis_.tree().size(group / 2);
}

std::vector<MomentCovariance::Run> MomentCovariance::runs_of(const std::vector<Index>& ids) const {
  std::vector<Run> runs;
  for (Index j = 0; j < Index(ids.size()); ++j) {
    if (runs.empty() || ids[j] < runs.back().first ||
        ids[j] >= runs.back().first + size_of(runs.back().group)) {
      const auto [t, first] = basis_.home(ids[j]);
      runs.push_back({2 * t + (ids[j] >= basis_.tree().points().rows), first, j, 0});
    }
    ++runs.back().count;
  }
  return runs;
}

void MomentCovariance::compute(Index a, Index b, View out) const {
  const BoxTree& tree = basis_.tree();
  const Index t = a / 2, s = b / 2;
  const bool t_is_far = are_disjoint(t, s) && basis_.is_far(t, tree.box(s));
  const bool s_is_far = are_disjoint(t, s) && basis_.is_far(s, tree.box(t));
  const bool t_splits = !t_is_far && basis_.level(t), s_splits = !s_is_far && basis_.level(s);
  if (t_splits || s_splits) {
    // The larger level splits first, so that every path down leads through the blocks that are kept.
    const int finer = depth_of(t) - depth_of(s);
    const bool splits[2] = {finer ? finer < 0 : t_splits, finer ? finer > 0 : s_splits};
    const auto parts = [&](Index group, bool is_split) {
      std::vector<Index> groups;
      const auto [first, last] = is_split ? basis_.children(group / 2) : std::pair<Index, Index>{0, 0};
      for (Index child = first; child < last; ++child) groups.push_back(2 * child + 1);
      return is_split ? groups : std::vector<Index>{group};
    };
    const std::vector<Index> rows = parts(a, splits[0]), cols = parts(b, splits[1]);
    const Index height = size_of(rows[0]), width = size_of(cols[0]);
    Matrix raw(height * rows.size(), width * cols.size());
    for (std::size_t j = 0; j < cols.size(); ++j)
      for (std::size_t i = 0; i < rows.size(); ++i)
        between(rows[i], cols[j], raw.row_range(i * height, height).col_range(j * width, width));
    return project(splits[0] ? &basis_.cluster(t).transform : nullptr, raw,
                   splits[1] ? &basis_.cluster(s).transform : nullptr, out);
  }
  const Proxy rows = proxy_of(basis_, a, t_is_far), cols = proxy_of(basis_, b, s_is_far);
  Matrix raw(rows.points.size(), cols.points.size());
  if (raw.rows == 0 || raw.cols == 0) return set_zero(out);
  if (t == s)
    kernel().fill(tree.begin(t), tree.begin(t), raw);
  else
    kernel().fill_at(0, rows.points, 0, cols.points, raw);
  project(rows.weights, raw, cols.weights, out);
}

void MomentCovariance::between(Index a, Index b, View out) const {
  if (a % 2 == 0 || b % 2 == 0) return compute(a, b, out);
  thread_local std::vector<Recent> recents(1 << kRecentBits);
  const Index high = std::max(a, b), low = std::min(a, b);
  const Key key = Key(high) << 32 | Key(low);
  Recent& recent = recents[key * 0x9e3779b97f4a7c15u >> (64 - kRecentBits)];
  if (recent.identity != identity_ || recent.key != key) {
    Recent found{identity_, key, {}};
    const BoxTree& tree = basis_.tree();
    const bool is_kept = basis_.level(high / 2) > 0 && depth_of(high) == depth_of(low) &&
                         (high == low || !basis_.is_far(high / 2, tree.box(low / 2)) ||
                          !basis_.is_far(low / 2, tree.box(high / 2)));
    bool is_known = false;
    if (is_kept) {
      std::lock_guard<std::mutex> lock(mutex_);
      const auto known = near_.find(key);
      if ((is_known = known != near_.end())) found.entries = known->second;
    }
    if (!is_known) compute(high, low, square(found.entries));
    if (is_kept && !is_known) {
      std::lock_guard<std::mutex> lock(mutex_);
      near_.emplace(key, found.entries);
    }
    recent = found;
  }
  if (a == high)
    copy(square(recent.entries), out);
  else
    transpose(square(recent.entries), out);
}

void MomentCovariance::fill(const std::vector<Index>& ids, View out) const {
  const std::vector<Run> runs = runs_of(ids);
  for (std::size_t q = 0; q < runs.size(); ++q)
    for (std::size_t p = q; p < runs.size(); ++p) {
      const Run &rows = runs[p], &cols = runs[q];
      const View part = out.row_range(rows.begin, rows.count).col_range(cols.begin, cols.count);
      if (rows.count == size_of(rows.group) && cols.count == size_of(cols.group)) {
        between(rows.group, cols.group, part);
        continue;
      }
      Matrix whole(size_of(rows.group), size_of(cols.group));
      between(rows.group, cols.group, whole);
      for (Index j = 0; j < cols.count; ++j)
        for (Index i = 0; i < rows.count; ++i)
          part(i, j) = whole(ids[rows.begin + i] - rows.first, ids[cols.begin + j] - cols.first);
    }
}

// A cluster's moments may all but follow from those of some of its children. What is left of them would be
// the skeletons' error alone, so their noise is raised a little. That raises a variance by at most the same
// share.
void MomentCovariance::fill_redundant(const std::vector<Index>& ids, View out) const {
  constexpr double kRaised = 2e-3;
  fill(ids, out);
  for (const Run& run : runs_of(ids))
    for (Index i = run.begin; basis_.level(run.group / 2) && i < run.begin + run.count; ++i)
      out(i, i) += kRaised * basis_.cluster(run.group / 2).noise(ids[i] - run.first, ids[i] - run.first);
}

// Skeletons stand for a cluster only towards the readings. A target may lie elsewhere, as between tracks.
void MomentCovariance::with_targets(const std::vector<Index>& targets, Index group, View out) const {
  const Index t = group / 2;
  if (basis_.level(t)) {
    const auto [first, last] = basis_.children(t);
    Matrix raw(out.rows, kMoments * (last - first));
    for (Index child = first; child < last; ++child)
      with_targets(targets, 2 * child + 1, raw.col_range(kMoments * (child - first), kMoments));
    return project(nullptr, raw, &basis_.cluster(t).transform, out);
  }
  const Proxy proxy = proxy_of(basis_, group, false);
  Matrix raw(out.rows, proxy.points.size());
  kernel().fill_at(0, targets, 0, proxy.points, raw);
  project(nullptr, raw, proxy.weights, out);
}

void MomentCovariance::fill_targets(const std::vector<Index>& targets, const std::vector<Index>& ids,
                                    View out) const {
  for (const Run& run : runs_of(ids)) with_targets(targets, run.group, out.col_range(run.begin, run.count));
}

std::vector<double> MomentCovariance::near_blocks(Index first, Index last, int threads) const {
  const BoxTree& tree = basis_.tree();
  std::vector<std::pair<Index, Index>> pairs;
  for (Index t = first; t < last; ++t)
    for (std::vector<Index> open{1}; !open.empty();) {
      const Index s = open.back();
      open.pop_back();
      if (are_disjoint(t, s) && basis_.is_far(s, tree.box(t))) continue;
      if (depth_of(s) < depth_of(t))
        open.insert(open.end(), {2 * s, 2 * s + 1});
      else if (Ranked{tree.diameter(s), s} >= Ranked{tree.diameter(t), t})
        pairs.emplace_back(2 * std::max(t, s) + 1, 2 * std::min(t, s) + 1);
    }
  constexpr Index kRecord = 2 + kMoments * kMoments;
  std::vector<double> numbers(pairs.size() * kRecord);
  parallel_for(Index(pairs.size()), threads, [&](Index p) {
    double* record = numbers.data() + p * kRecord;
    record[0] = pairs[p].first, record[1] = pairs[p].second;
    between(pairs[p].first, pairs[p].second, {record + 2, kMoments, kMoments, kMoments});
  });
  return numbers;
}

void MomentCovariance::learn(const double* numbers, Index count) {
  for (const double* end = numbers + count; numbers < end; numbers += 2 + kMoments * kMoments)
    std::copy_n(numbers + 2, kMoments * kMoments, near_[Key(numbers[0]) << 32 | Key(numbers[1])].begin());
}

void choose_moments(MomentBasis& basis, const MomentCovariance& covariance, Index first, Index last,
                    const BlockRows& transfer, int threads) {
  parallel_runs(last - first, kRun, threads, [&](Index b) {
    const Index t = first + b;
    const std::vector<Index> raw = basis.raw_variables(t);
    const Index size = raw.size();
    MomentBasis::Cluster& cluster = basis.cluster(t);
    cluster.details.resize(size);
    std::iota(cluster.details.begin(), cluster.details.end(), 0);
    if (t == 1) return;

    Matrix c(size, size);
    covariance.fill(raw, c);
    const Matrix noise = raw_noise(basis, covariance.kernel(), t, size);
    Interpolation found = strongest_combinations(c, noise);
    if (Index(found.skeleton.size()) < kMoments) {
      // Only numbers that are not finite lead here. Any choice is a valid change of variables.
      found = {{cluster.details.begin(), cluster.details.begin() + kMoments}, Matrix::zeros(size, kMoments)};
      for (Index k = 0; k < kMoments; ++k) found.weights(k, k) = 1;
    }
    for (Index j : found.skeleton)
      cluster.details.erase(std::find(cluster.details.begin(), cluster.details.end(), j));
    cluster.transform = std::move(found.weights);
    cluster.noise = Matrix(kMoments, kMoments);
    project(&cluster.transform, noise, &cluster.transform, cluster.noise);
    weigh_on_skeleton(basis, t, transfer, b);
  });
}

void adopt_moments(MomentBasis& basis, const MomentBasis& other, Index first, Index last,
                   const BlockRows& transfer, int threads) {
  parallel_runs(last - first, kRun, threads, [&](Index b) {
    const Index t = first + b;
    if (t == 1) return;
    const Matrix& transform = other.cluster(t).transform;
    basis.cluster(t).transform = Matrix(transform.rows, transform.cols);
    copy(transform, basis.cluster(t).transform);
    weigh_on_skeleton(basis, t, transfer, b);
  });
}

}  // namespace hmle
