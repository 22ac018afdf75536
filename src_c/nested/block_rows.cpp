#include "nested/block_rows.hpp"

#include <algorithm>
#include <limits>
#include <mutex>
#include <numeric>
#include <stdexcept>
#include <thread>

#include "dense/dense.hpp"
#include "dense/guard.hpp"

namespace hmle {
namespace {

constexpr int kStripeBits = 10;  // each lock guards 2 to the power of this many variables
constexpr Index kRun = 16;       // blocks that a thread takes at once, so that threads work far apart

}  // namespace

void SpinLock::lock() {
  while (is_held_.exchange(true, std::memory_order_acquire)) std::this_thread::yield();
}

void BlockRows::set(Index b, ConstView entries, bool single) {
  blocks_[b] = MixedMatrix(entries, single ? 0 : entries.cols);
}

void BlockRows::set_interpolating(Index b, ConstView entries, const std::vector<Index>& units) {
  std::vector<bool> is_unit(entries.cols);
  for (Index j : units) is_unit[j] = true;
  std::vector<Index> others;
  for (Index j = 0; j < entries.cols; ++j)
    if (!is_unit[j]) others.push_back(j);
  set(b, gathered(entries, others.data(), others.size()), false);
  units_[b].assign(units.begin(), units.end());
}

// The block's columns: first the stored ones, and then the unit vectors.
std::vector<Index> BlockRows::stored_order(Index b) const {
  std::vector<Index> order(blocks_[b].cols() + units_[b].size());
  std::iota(order.begin(), order.end(), 0);
  for (Index j : units_[b]) order[j] = -1;
  std::copy(units_[b].begin(), units_[b].end(), std::remove(order.begin(), order.end(), -1));
  return order;
}

Matrix BlockRows::block(Index b) const {
  Matrix stored = blocks_[b].widened();
  if (units_[b].empty()) return stored;
  const std::vector<Index> order = stored_order(b);
  Matrix whole = Matrix::zeros(stored.rows, order.size());
  for (Index j = 0; j < stored.cols; ++j) copy(stored.col_range(j, 1), whole.col_range(order[j], 1));
  for (Index k = 0; k < stored.rows; ++k) whole(k, units_[b][k]) = 1;
  return whole;
}

void BlockRows::place(Sets columns) {
  if (columns.count != Index(blocks_.size())) throw std::invalid_argument("each block needs its columns");
  starts_.assign(columns.starts, columns.starts + columns.count + 1);
  first_rows_.assign(1, 0);
  members_.clear(), members_.reserve(starts_.back());
  for (Index b = 0; b < columns.count; ++b) {
    const std::vector<Index> order = stored_order(b);
    if (starts_[b + 1] - starts_[b] != Index(order.size()))
      throw std::invalid_argument("a block does not fit");
    for (Index j : order) members_.push_back(columns.members[starts_[b] + j]);
    first_rows_.push_back(first_rows_.back() + blocks_[b].rows());
  }
  width_ = 0;
  for (Index i = 0; i < starts_.back(); ++i) {
    if (columns.members[i] < 0 || columns.members[i] > std::numeric_limits<std::int32_t>::max())
      throw std::invalid_argument("a column is out of range");
    width_ = std::max(width_, columns.members[i] + 1);
  }
}

std::size_t BlockRows::bytes() const {
  std::size_t total = sizeof(std::int32_t) * members_.size();
  for (const MixedMatrix& block : blocks_) total += block.bytes();
  return total;
}

// Points `entries` to the block in double precision. The result holds them if they had to be widened.
Matrix BlockRows::contiguous(Index b, Strided& entries) const {
  const MixedMatrix& block = blocks_[b];
  entries = plain(block.head());
  if (block.head().cols) return {};
  Matrix wide(block.rows() * block.cols(), 1);
  simd().widen(block.tail().data, wide.data, wide.rows);
  entries.data = wide.data;
  return wide;
}

void BlockRows::multiply(ConstView x, View y, int threads) const {
  parallel_runs(Index(blocks_.size()), kRun, threads, [&](Index b) {
    if (blocks_[b].rows() == 0) return;
    Strided entries;
    const Matrix held = contiguous(b, entries);
    const std::int32_t* ids = members_.data() + starts_[b];
    const Index stored = blocks_[b].cols(), units = units_[b].size();
    const View out = y.col_range(first_rows_[b], blocks_[b].rows());
    for (Index k = 0; k < units; ++k) std::copy_n(x.col(ids[stored + k]), x.rows, out.col(k));
    simd().multiply(1, gathered(x, ids, stored), {entries.data, entries.col_step, 1}, units > 0, out);
  });
}

void BlockRows::add_transposed(ConstView y, View x, int threads) const {
  std::vector<SpinLock> locks((width_ >> kStripeBits) + 1);
  parallel_runs(Index(blocks_.size()), kRun, threads, [&](Index b) {
    if (blocks_[b].rows() == 0) return;
    Strided entries;
    const Matrix held = contiguous(b, entries);
    const Index stored = blocks_[b].cols(), units = units_[b].size();
    Matrix part(x.rows, stored + units);
    set_product(y.col_range(first_rows_[b], blocks_[b].rows()), entries, part.col_range(0, stored));
    copy(y.col_range(first_rows_[b], units), part.col_range(stored, units));
    const std::int32_t* ids = members_.data() + starts_[b];
    for (Index j = 0; j < part.cols;) {
      const Index stripe = ids[j] >> kStripeBits;
      std::lock_guard<SpinLock> lock(locks[stripe]);
      for (; j < part.cols && ids[j] >> kStripeBits == stripe; ++j) {
        double* __restrict to = x.col(ids[j]);
        const double* __restrict from = part.col(j);
        for (Index i = 0; i < x.rows; ++i) to[i] += from[i];
      }
    }
  });
}

}  // namespace hmle
