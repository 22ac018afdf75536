#include "nested/coupling.hpp"

#include <mutex>

#include "dense/dense.hpp"
#include "dense/guard.hpp"
#include "nested/block_rows.hpp"

namespace hmle {
namespace {

// A tile of the kernel stays in the first-level cache for both of its products.
constexpr Index kTileRows = 72, kTileCols = 24;
constexpr Index kLocks = 4093;  // a prime, so that segments spread evenly over them
constexpr Index kRun = 8;

// An even cut of `size` into pieces of at most `most`, in whole vectors.
Index piece(Index size, Index most) {
  const Index pieces = std::max<Index>(1, (size + most - 1) / most);
  return std::max<Index>(8, ((size + pieces - 1) / pieces + 7) / 8 * 8);
}

}  // namespace

void add_couplings(const Kernel& kernel, Window<const Index> blocks, ConstView x, View y, int threads) {
  std::vector<Index> starts;
  for (Index b = 0; b < blocks.cols; ++b)
    if (b == 0 || blocks(0, b) != blocks(0, b - 1)) starts.push_back(b);
  starts.push_back(blocks.cols);
  std::vector<SpinLock> locks(kLocks);

  parallel_runs(Index(starts.size()) - 1, kRun, threads, [&](Index group) {
    const Index row = blocks(0, starts[group]), rows = blocks(1, starts[group]),
                height = piece(rows, kTileRows);
    Matrix own = Matrix::zeros(x.rows, rows), space(kTileRows, kTileCols);
    for (Index b = starts[group]; b < starts[group + 1]; ++b) {
      const Index col = blocks(2, b), cols = blocks(3, b), width = piece(cols, kTileCols);
      for (Index j = 0; j < cols; j += width)
        for (Index i = 0; i < rows; i += height) {
          const View tile =
              space.row_range(0, std::min(height, rows - i)).col_range(0, std::min(width, cols - j));
          kernel.fill(row + i, col + j, tile);
          add_product(1, x.col_range(col + j, tile.cols), transposed(tile), own.col_range(i, tile.rows));
          if (row == col) continue;
          std::lock_guard<SpinLock> lock(locks[col % kLocks]);
          add_product(1, x.col_range(row + i, tile.rows), plain(tile), y.col_range(col + j, tile.cols));
        }
    }
    std::lock_guard<SpinLock> lock(locks[row % kLocks]);
    for (Index j = 0; j < rows; ++j)
      for (Index i = 0; i < x.rows; ++i) y(i, row + j) += own(i, j);
  });
}

}  // namespace hmle
