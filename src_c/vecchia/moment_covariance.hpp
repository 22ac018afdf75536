// The covariances of moments. Between clusters that lie apart they come from the skeletons, and otherwise
// they are put together from the children's.
#pragma once

#include <mutex>
#include <unordered_map>

#include "vecchia/moments.hpp"

namespace hmle {

class MomentCovariance : public Variables {
 public:
  MomentCovariance(const Kernel& kernel, const MomentBasis& basis);

  void fill(const std::vector<Index>& ids, View out) const override;
  void fill_redundant(const std::vector<Index>& ids, View out) const override;
  void fill_targets(const std::vector<Index>& targets, const std::vector<Index>& ids,
                    View out) const override;

  // The blocks between each cluster from `first` to `last` and the near ones of its level that are no
  // smaller, as flat numbers. Ranks share those of the tree's top, so that none has to go down into a thinned
  // shard.
  std::vector<double> near_blocks(Index first, Index last, int threads) const;
  void learn(const double* numbers, Index count);

 private:
  // A group is 2 t + 1 for the moments of cluster t, or 2 t for its readings.
  struct Run {
    Index group, first, begin, count;  // its first variable, and where its members stand in a list
  };
  using Key = std::uint64_t;

  std::vector<Run> runs_of(const std::vector<Index>& ids) const;
  Index size_of(Index group) const;
  void between(Index a, Index b, View out) const;
  void compute(Index a, Index b, View out) const;
  void with_targets(const std::vector<Index>& targets, Index group, View out) const;

  const MomentBasis& basis_;
  std::uint64_t identity_;  // tells a thread that its recent blocks are of another matrix
  mutable std::mutex mutex_;
  mutable std::unordered_map<Key, std::array<double, kMoments * kMoments>> near_;
};

// Chooses the moments of the clusters from `first` to `last`, whose children have theirs. The `transfer` to
// their skeletons is that of the H² matrix.
void choose_moments(MomentBasis& basis, const MomentCovariance& covariance, Index first, Index last,
                    const BlockRows& transfer, int threads);

// Gives those clusters the moments of an `other` basis, which may have other skeletons.
void adopt_moments(MomentBasis& basis, const MomentBasis& other, Index first, Index last,
                   const BlockRows& transfer, int threads);

}  // namespace hmle
