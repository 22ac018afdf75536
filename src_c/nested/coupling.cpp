#include "nested/coupling.hpp"

#include <mutex>
#include <numeric>

#include "dense/dense.hpp"
#include "dense/guard.hpp"
#include "nested/block_rows.hpp"

namespace hmle {
namespace {

// A tile of the kernel stays in the first-level cache for both of its products.
constexpr Index kTileRows = 72, kTileCols = 24;
constexpr Index kLocks = 4093;  // a prime, so that segments spread evenly over them
constexpr Index kRun = 8;
// Under this share of a block's entries, it pays to compute only those that meet a source.
constexpr double kSparseShare = 0.7;

// An even cut of `size` into pieces of at most `most`, in whole vectors.
Index piece(Index size, Index most) {
  const Index pieces = std::max<Index>(1, (size + most - 1) / most);
  return std::max<Index>(8, ((size + pieces - 1) / pieces + 7) / 8 * 8);
}

// A source is a variable at which x is not zero. Targets are none, and a map has many of them to a reading.
class Sources {
 public:
  explicit Sources(ConstView x) : before_(x.cols + 1) {
    for (Index j = 0; j < x.cols; ++j)
      before_[j + 1] = before_[j] + std::any_of(x.col(j), x.col(j) + x.rows, [](double a) { return a != 0; });
  }
  Index among(Index first, Index count) const { return before_[first + count] - before_[first]; }
  void list(Index first, Index count, std::vector<Index>& out) const {
    for (Index j = first; j < first + count; ++j)
      if (among(j, 1)) out.push_back(j);
  }

 private:
  std::vector<Index> before_;
};

class Product {
 public:
  Product(const Kernel& kernel, ConstView x, View y) : kernel_(kernel), x_(x), y_(y), sources_(x) {}

  // The `blocks` share their first segment.
  void add_block_row(Window<const Index> blocks) {
    const Index row = blocks(0, 0), rows = blocks(1, 0);
    Matrix own = Matrix::zeros(x_.rows, rows), space(kTileRows, kTileCols);
    std::vector<Index> own_sources, other_sources;
    sources_.list(row, rows, own_sources);
    for (Index b = 0; b < blocks.cols; ++b) {
      const Index col = blocks(2, b), cols = blocks(3, b);
      const Index needed = rows * sources_.among(col, cols) + cols * own_sources.size();
      // A diagonal block has the noise.
      if (row == col || needed >= kSparseShare * rows * cols) {
        add_whole_block(row, col, cols, space, own);
        continue;
      }
      sources_.list(col, cols, other_sources);
      if (own_sources.empty()) continue;
      std::lock_guard<SpinLock> lock(locks_[col % kLocks]);
      add_sources(own_sources, col, y_.col_range(col, cols));
    }
    add_sources(other_sources, row, own);
    std::lock_guard<SpinLock> lock(locks_[row % kLocks]);
    for (Index j = 0; j < rows; ++j)
      for (Index i = 0; i < x_.rows; ++i) y_(i, row + j) += own(i, j);
  }

 private:
  // Adds the block's product to `own`, and its mirror image's to y.
  void add_whole_block(Index row, Index col, Index cols, View space, View own) {
    const Index rows = own.cols, height = piece(rows, kTileRows), width = piece(cols, kTileCols);
    for (Index j = 0; j < cols; j += width)
      for (Index i = 0; i < rows; i += height) {
        const View tile =
            space.row_range(0, std::min(height, rows - i)).col_range(0, std::min(width, cols - j));
        kernel_.fill(row + i, col + j, tile);
        add_product(1, x_.col_range(col + j, tile.cols), transposed(tile), own.col_range(i, tile.rows));
        if (row == col) continue;
        std::lock_guard<SpinLock> lock(locks_[col % kLocks]);
        add_product(1, x_.col_range(row + i, tile.rows), plain(tile), y_.col_range(col + j, tile.cols));
      }
  }

  // Adds to `out` what the `sources` give at the segment that begins at `first`.
  void add_sources(const std::vector<Index>& sources, Index first, View out) const {
    std::vector<Index> segment(out.cols);
    std::iota(segment.begin(), segment.end(), 0);
    for (Index j = 0, count = sources.size(); j < count; j += 2 * kTileCols) {
      const std::vector<Index> part(sources.begin() + j,
                                    sources.begin() + std::min(count, j + 2 * kTileCols));
      Matrix tile(out.cols, part.size());
      kernel_.fill_at(first, segment, 0, part, tile);
      add_product(1, gathered(x_, part.data(), tile.cols), transposed(tile), out);
    }
  }

  const Kernel& kernel_;
  ConstView x_;
  View y_;
  Sources sources_;
  std::vector<SpinLock> locks_ = std::vector<SpinLock>(kLocks);  // one for each segment of y
};

}  // namespace

void add_couplings(const Kernel& kernel, Window<const Index> blocks, ConstView x, View y, int threads) {
  std::vector<Index> starts;
  for (Index b = 0; b < blocks.cols; ++b)
    if (b == 0 || blocks(0, b) != blocks(0, b - 1)) starts.push_back(b);
  starts.push_back(blocks.cols);
  Product product(kernel, x, y);
  parallel_runs(Index(starts.size()) - 1, kRun, threads, [&](Index group) {
    product.add_block_row(blocks.col_range(starts[group], starts[group + 1] - starts[group]));
  });
}

}  // namespace hmle
