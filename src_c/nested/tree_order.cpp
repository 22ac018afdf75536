#include "nested/tree_order.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <vector>

namespace hmle {
namespace {

constexpr Index kFewestForGap = 32;  // a smaller node is cut at its median
constexpr Index kTaskPoints = 8192;  // a smaller node is not worth a task of its own
constexpr Index kSmallestRun = 4;

// The coordinates travel with the index, so that no pass over a node misses the cache.
template <int Dimension>
struct Item {
  std::array<double, Dimension> x;
  Index id;
};

template <int Dimension>
auto along_longest_side(const Item<Dimension>* items, Index count) {
  std::array<double, Dimension> low, high;
  low.fill(INFINITY), high.fill(-INFINITY);
  for (Index i = 0; i < count; ++i)
    for (int d = 0; d < Dimension; ++d)
      low[d] = std::min(low[d], items[i].x[d]), high[d] = std::max(high[d], items[i].x[d]);
  const int axis = longest_axis(low.data(), high.data(), Dimension);
  return [axis](const Item<Dimension>& item) { return item.x[axis]; };
}

// Puts the item of rank `wanted` in its place, like std::nth_element. The partition has no branch on the
// keys, which a processor could not predict.
template <class Item, class Key>
void select(Item* items, Index count, Index wanted, Key key) {
  constexpr Index kSmall = 12, kSampled = 512, kSample = 63;
  while (count > kSmall) {
    double sample[kSample];
    const Index drawn = count > kSampled ? kSample : 3, rank = wanted * drawn / count;
    for (Index i = 0; i < drawn; ++i) sample[i] = key(items[(2 * i + 1) * count / (2 * drawn)]);
    std::nth_element(sample, sample + rank, sample + drawn);
    const double pivot = sample[rank];
    const auto partition = [&](auto is_low) {
      Index low = 0;
      for (Index i = 0; i < count; ++i) {
        const Item item = items[i];
        items[i] = items[low], items[low] = item;
        low += is_low(key(item));
      }
      return low;
    };
    Index low = partition([pivot](double x) { return x < pivot; });
    if (low == 0 && wanted < (low = partition([pivot](double x) { return x <= pivot; }))) return;
    if (wanted < low)
      count = low;
    else
      items += low, count -= low, wanted -= low;
  }
  std::sort(items, items + count, [&](const Item& a, const Item& b) { return key(a) < key(b); });
}

template <class KeyAt>
Index widest_gap(Index reach, KeyAt key) {
  Index cut = reach;
  for (Index i = 1; i <= 2 * reach; ++i)
    if (key(i) - key(i - 1) > 2 * (key(cut) - key(cut - 1))) cut = i;
  return cut;
}

constexpr auto kByRow = [](const auto& a, const auto& b) { return a.id < b.id; };

// Of the items whose key is that of the first after the `cut`, the earliest rows go before it.
template <class Item, class Key>
void break_ties(Item* items, Index count, Index cut, Key key) {
  const double tie = key(items[cut]);
  Item* first = std::partition(items, items + cut, [&](const Item& item) { return key(item) < tie; });
  Item* last = std::partition(items + cut, items + count, [&](const Item& item) { return key(item) == tie; });
  std::nth_element(first, items + cut, last, kByRow);
}

// Returns the size of the first half.
template <class Item>
Index halve(Item* items, Index count, bool is_stable) {
  if (count < 2) return count;
  const auto key = along_longest_side(items, count);
  const Index half = count / 2, reach = cut_reach(count);
  select(items, count, half - reach, key);
  if (reach == 0) return half;
  Item* window = items + half - reach;
  select(window, count - (half - reach), 2 * reach, key);
  std::sort(window, window + 2 * reach, [&](const Item& a, const Item& b) { return key(a) < key(b); });
  const Index cut = half - reach + widest_gap(reach, [&](Index i) { return key(window[i]); });
  if (is_stable && key(items[cut - 1]) == key(items[cut])) break_ties(items, count, cut, key);
  return cut;
}

// `bounds` points to the node's own first leaf, of which it has `leaves`.
template <class Item>
void split(Item* items, Index* bounds, Index leaves, int stable) {
  const Index count = bounds[leaves] - bounds[0];
  if (stable == 0) std::sort(items, items + count, kByRow);
  if (leaves == 1) return;
  const Index half = halve(items, count, stable > 0);
  bounds[leaves / 2] = bounds[0] + half;
#pragma omp task if (count > kTaskPoints)
  split(items, bounds, leaves / 2, stable - 1);
  split(items + half, bounds + leaves / 2, leaves / 2, stable - 1);
}

template <class Item>
void arrange(Item* items, Index count, Index begin, Index end, Index parts) {
  if (end - begin == 1) {
    const Index first = count * begin / parts, size = count * end / parts - first;
    if (size > kSmallestRun) arrange(items + first, size, 0, 2, 2);
    return;
  }
  const Index middle = (begin + end) / 2, first = count * begin / parts, size = count * end / parts - first;
  select(items + first, size, count * middle / parts - first, along_longest_side(items + first, size));
  arrange(items, count, begin, middle, parts);
  arrange(items, count, middle, end, parts);
}

template <int Dimension, class Work>
void with_items_of(ConstView points, Index* ids, Index count, Work work) {
  std::vector<Item<Dimension>> items(count);
  for (Index i = 0; i < count; ++i) {
    items[i].id = ids[i];
    for (int d = 0; d < Dimension; ++d) items[i].x[d] = d < points.cols ? points(ids[i], d) : 0;
  }
  work(items.data());
  for (Index i = 0; i < count; ++i) ids[i] = items[i].id;
}

// Lets `work` rearrange the listed points.
template <class Work>
void with_items(ConstView points, Index* ids, Index count, Work work) {
  if (points.cols <= 2)
    with_items_of<2>(points, ids, count, work);
  else
    with_items_of<kMaxDimension>(points, ids, count, work);
}

}  // namespace

int longest_axis(const double* low, const double* high, int dimension) {
  int axis = 0;
  // The margin keeps rounding from choosing between the equal sides of a grid.
  for (int d = 1; d < dimension; ++d)
    if (high[d] - low[d] > (high[axis] - low[axis]) * (1 + 1e-6)) axis = d;
  return axis;
}

Index cut_reach(Index count) { return count < kFewestForGap ? 0 : Index(std::sqrt(count) / 2) + 1; }

Index cut_among(const double* keys, Index reach) {
  return widest_gap(reach, [keys](Index i) { return keys[i]; });
}

void sort_into_tree(ConstView points, int depth, int stable, Index* order, Index* bounds, int threads) {
  const Index leaves = Index(1) << depth;
  std::iota(order, order + points.rows, 0);
  bounds[0] = 0, bounds[leaves] = points.rows;
  with_items(points, order, points.rows, [&](auto* items) {
#pragma omp parallel num_threads(threads)
#pragma omp single
    split(items, bounds, leaves, stable);
  });
}

void arrange_in_runs(ConstView points, Index* ids, Index count, Index parts) {
  if (count) with_items(points, ids, count, [&](auto* items) { arrange(items, count, 0, parts, parts); });
}

}  // namespace hmle
