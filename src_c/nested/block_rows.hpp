// A sparse matrix of dense block rows, each with its own list of columns.
//
// A block of vectors is a matrix with one column for each variable, so that a variable's entries are
// contiguous and cheap to gather.
#pragma once

#include <atomic>
#include <cstdint>
#include <vector>

#include "dense/matrix.hpp"
#include "simd/simd.hpp"

namespace hmle {

// Lists of variables, one after another. Set b has the members from starts[b] to starts[b + 1].
struct Sets {
  const Index *starts = nullptr, *members = nullptr;
  Index count = 0;

  std::vector<Index> operator[](Index b) const { return {members + starts[b], members + starts[b + 1]}; }
};

// A lock for a few instructions' worth of work.
class SpinLock {
 public:
  void lock();
  void unlock() { is_held_.store(false, std::memory_order_release); }

 private:
  std::atomic<bool> is_held_{false};
};

class BlockRows {
 public:
  explicit BlockRows(Index count) : blocks_(count), units_(count) {}

  // Threads may set different blocks at once.
  void set(Index b, ConstView entries, bool single);
  // The same for a block whose column units[k] is the k-th unit vector. Those columns are not stored.
  void set_interpolating(Index b, ConstView entries, const std::vector<Index>& units);
  Matrix block(Index b) const;
  // Gives each block its columns. The rows of the blocks follow one another.
  void place(Sets columns);
  Index rows() const { return first_rows_.back(); }
  Index columns() const { return width_; }
  std::size_t bytes() const;

  // y = A x
  void multiply(ConstView x, View y, int threads) const;
  // x += A' y
  void add_transposed(ConstView y, View x, int threads) const;

 private:
  Matrix contiguous(Index b, Strided& entries) const;

  std::vector<Index> stored_order(Index b) const;

  std::vector<MixedMatrix> blocks_;
  std::vector<std::vector<std::int32_t>> units_;
  std::vector<Index> first_rows_{0}, starts_;
  std::vector<std::int32_t> members_;
  Index width_ = 0;
};

// The listed columns of x.
template <class Id>
Matrix gathered(ConstView x, const Id* ids, Index count) {
  Matrix result(x.rows, count);
  for (Index j = 0; j < count; ++j) {
    const double* from = x.col(ids[j]);
    double* to = result.col(j);
    for (Index i = 0; i < x.rows; ++i) to[i] = from[i];
  }
  return result;
}

}  // namespace hmle
