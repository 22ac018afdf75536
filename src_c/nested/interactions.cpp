#include "nested/interactions.hpp"

#include <stdexcept>

namespace hmle {
namespace {

struct Traversal {
  const BoxTree& tree;
  std::vector<int> steps;  // for each depth with skeletons, how far below it the next one lies
  double eta;
  Index begin, end;
  std::vector<Index> found;

  bool meets(Index t) const { return tree.first(t) < end && tree.first(t) + tree.count(t) > begin; }

  void list(Index t, bool t_is_far, Index s, bool s_is_far) {
    if (__builtin_parityll(t ^ (s * 0x9e3779b97f4a7c15u))) std::swap(t, s), std::swap(t_is_far, s_is_far);
    const Index middle = tree.first(t) + tree.count(t) / 2;
    if (middle >= begin && middle < end) found.insert(found.end(), {2 * t + t_is_far, 2 * s + s_is_far});
  }

  void visit(Index t, Index s) {
    if (!tree.has(t) || !tree.has(s)) throw std::logic_error("a shard in the near field is not held whole");
    if (!meets(t) && !meets(s)) return;
    const int t_step = steps[depth_of(t)], s_step = steps[depth_of(s)];
    if (t == s && t_step) {
      for (Index i = t << t_step; i < (t + 1) << t_step; ++i)
        for (Index j = t << t_step; j <= i; ++j) visit(i, j);
      return;
    }
    const bool t_is_far = t != s && tree.is_far(t, tree.box(s), eta);
    const bool s_is_far = t != s && tree.is_far(s, tree.box(t), eta);
    const bool t_splits = !t_is_far && t_step, s_splits = !s_is_far && s_step;
    if (t_splits && (!s_splits || tree.diameter(t) >= tree.diameter(s)))
      for (Index i = t << t_step; i < (t + 1) << t_step; ++i) visit(i, s);
    else if (s_splits)
      for (Index j = s << s_step; j < (s + 1) << s_step; ++j) visit(t, j);
    else
      list(t, t_is_far, s, s_is_far);
  }
};

}  // namespace

std::vector<Index> list_couplings(const BoxTree& tree, const std::vector<int>& depths, double eta,
                                  Index begin, Index end) {
  Traversal traversal{tree, std::vector<int>(tree.depth() + 1), eta, begin, end, {}};
  for (std::size_t j = 1; j < depths.size(); ++j) traversal.steps[depths[j]] = depths[j - 1] - depths[j];
  traversal.visit(1, 1);
  return std::move(traversal.found);
}

}  // namespace hmle
