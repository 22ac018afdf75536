// Weighted averages to condition on, where noise keeps single readings from screening one another.
//
// A cluster's raw variables are its readings or, higher up, its children's moments. It has kMoments moments:
// the combinations of its raw variables that carry the most signal for their noise. They take the place of
// as many raw variables and go up to the parent; the others are the cluster's details. This is a samplet
// transform (Harbrecht and Multerer 2022) in interpolative form, so its determinant is 1.
//
// The variables that a rank holds are numbered with the readings first, and then the moments, level by level
// from the bottom.
#pragma once

#include <vector>

#include "vecchia/conditioning.hpp"
#include "vecchia/halos.hpp"

namespace hmle {

constexpr Index kMoments = 16;

struct MomentWidth {
  Index whole = 0;    // how many near clusters give all their raw variables
  Index moments = 0;  // how many more give their moments
  int levels = 0;     // for targets: at how many levels clusters give their moments
};

class MomentBasis {
 public:
  struct Cluster {
    Matrix transform;  // the raw variables' weights, a column for each moment
    Matrix noise;      // the moments' covariance, as far as it is noise
    Matrix weights;    // the weights on the skeleton that stand for the moments in the far field
    std::vector<Index> skeleton, details;
  };

  // Clusters are the nodes at the `depths`, which fall from the bottom's to 0.
  MomentBasis(const BoxTree& tree, std::vector<int> depths, double eta);

  const BoxTree& tree() const { return tree_; }
  const Cluster& cluster(Index t) const { return clusters_[level(t)][tree_.place(t)]; }
  Cluster& cluster(Index t) { return clusters_[level(t)][tree_.place(t)]; }
  Index variables() const { return first_ids_[depths_.size() - 1]; }
  int level(Index t) const { return levels_[depth_of(t)]; }
  // The first child, and one past the last.
  std::pair<Index, Index> children(Index t) const;
  bool is_far(Index t, const Box& box) const { return tree_.is_far(t, box, eta_); }
  std::vector<Index> raw_variables(Index t) const;
  std::vector<Index> moments(Index t) const;
  // The cluster that a variable belongs to, and its first variable of that kind.
  std::pair<Index, Index> home(Index id) const;

  // For the clusters from `first` to `last`: the halo, the own moments, and then the details.
  Halos sets(Index first, Index last, MomentWidth width, int threads) const;
  // For blocks of targets, as `Neighbourhood::halos`.
  Halos target_halos(ConstView points, Window<const Index> bounds, MomentWidth width, int threads) const;
  // The transforms of some clusters, as block rows.
  void transforms(Index first, Index last, BlockRows& out) const;

  // Gives all clusters of one depth their skeletons, as rows of the kernel.
  void set_skeletons(int depth, Sets skeletons);
  // Some clusters without their skeletons, as flat numbers to be sent to other ranks.
  std::vector<double> pack(const std::vector<Index>& nodes) const;
  void unpack(const std::vector<Index>& nodes, const double* numbers);

 private:
  void add_target_block(ConstView block, const MomentWidth& width, Halos& out) const;

  const BoxTree& tree_;
  std::vector<int> depths_, levels_;
  std::vector<Index> first_ids_;  // of each level's moments
  double eta_;
  std::vector<std::vector<Cluster>> clusters_;  // of each level
};

}  // namespace hmle
