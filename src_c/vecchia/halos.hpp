// The halo of a block of points: the earlier points that it is conditioned on.
#pragma once

#include <cstdint>
#include <vector>

#include "vecchia/neighbours.hpp"

namespace hmle {

// Blocks that follow one another, each with its halo.
struct Halos {
  std::vector<Index> sizes, starts{0}, members;

  void add(Index size, const std::vector<Index>& halo);
  static Halos joined(const std::vector<Halos>& parts);
};

struct HaloWidth {
  // A candidate matters if it is near, or if few points screen it from the block, as across a gap or along a
  // coast. Its square is its least squared distance to a point of the block, in units of that point's
  // spacing. Its screen is the number of candidates in the ball between it and the block's nearest point, as
  // in the Gabriel graph. Its score is the geometric mean of the two, scaled to agree among even points.
  //
  // The halo takes those with a score within `reach`, but at most `near`. A block is split if more than
  // that have a square within `core`.
  Index near = 0;
  double reach = 1, core = 1;
  Index far = 0;  // how many more are taken from each coarser level, which carry the long range
};

class Neighbourhood {
 public:
  // Point i is number positions[i] in the coarse-to-fine order, whose levels end at `level_ends`.
  Neighbourhood(const BoxTree& tree, const Index* positions, std::vector<Index> level_ends);

  // Block b has the rows of `points` from bounds(0, b) to bounds(1, b). They are the tree's own points in
  // their order if `are_own`, and otherwise targets, which come after all of them.
  Halos halos(ConstView points, Window<const Index> bounds, bool are_own, HaloWidth width, int threads) const;

 private:
  void add_outliers(ConstView block, const Box& box, const std::vector<double>& densities, double covered,
                    Index limit, Index count, std::vector<Index>& halo) const;
  std::vector<Index> chosen(std::vector<Ranked> candidates, Index limit, const HaloWidth& width) const;
  void add_block(ConstView block, Index limit, bool are_own, const HaloWidth& width, Halos& out) const;

  OrderedTree ordered_;
  std::vector<Index> level_ends_;
};

}  // namespace hmle
