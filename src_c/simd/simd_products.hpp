// Products of the small and thin matrices that H-arithmetic is made of. Unlike a BLAS they pack
// nothing, take no lock, and read single-precision storage directly.
#pragma once

#include "simd/simd_lanes.hpp"

namespace hmle {
namespace {

// One register tile of c = (add ? c : 0) + alpha a b. A `Ragged` tile has `count` rows.
template <int Vectors, int Cols, bool Ragged, class T>
void multiply_tile(double alpha, const T* a, Index lda, Index depth, const Strided& strided, bool add,
                   double* c, Index ldc, Index count) {
  Lanes sum[Cols][Vectors] = {};
  const double* b = strided.data;
  const Index row_step = strided.row_step, col_step = strided.col_step;
  for (Index k = 0; k < depth; ++k, a += lda, b += row_step) {
    Lanes column[Vectors];
    for (int v = 0; v < Vectors; ++v) column[v] = Ragged ? load(a, count) : load(a + v * kLanes);
    for (int j = 0; j < Cols; ++j) {
      Lanes entry = splat(b[j * col_step]);
      for (int v = 0; v < Vectors; ++v) sum[j][v] += column[v] * entry;
    }
  }
#pragma GCC unroll 8
  for (int j = 0; j < Cols; ++j)
#pragma GCC unroll 8
    for (int v = 0; v < Vectors; ++v) {
      double* out = c + j * ldc + v * kLanes;
      Lanes old = !add ? Lanes{} : Ragged ? load(out, count) : load(out);
      if (Ragged)
        store(out, old + alpha * sum[j][v], count);
      else
        store(out, old + alpha * sum[j][v]);
    }
}

// Panels of `Cols` columns, then the narrower rest.
template <int Vectors, int Cols, bool Ragged, class T>
HMLE_INLINE void multiply_strip(double alpha, const T* a, Index lda, Index depth, Strided b, bool add,
                                double* c, Index ldc, Index cols, Index count) {
  for (; cols >= Cols; cols -= Cols, b.data += Cols * b.col_step, c += Cols * ldc)
    multiply_tile<Vectors, Cols, Ragged>(alpha, a, lda, depth, b, add, c, ldc, count);
  if constexpr (Cols > 1)
    if (cols) multiply_strip<Vectors, Cols - 1, Ragged>(alpha, a, lda, depth, b, add, c, ldc, cols, count);
}

// Strips of `Vectors` vectors, then the shorter rest.
template <int Vectors, class T>
HMLE_INLINE void multiply_rows(double alpha, const T* a, Index lda, Index depth, Strided b, bool add,
                               double* c, Index ldc, Index rows, Index cols) {
  constexpr Index height = Vectors * kLanes;
  for (; rows >= height; rows -= height, a += height, c += height)
    multiply_strip<Vectors, kPanel, false>(alpha, a, lda, depth, b, add, c, ldc, cols, 0);
  if (rows == 0) return;
  if constexpr (Vectors > 1)
    multiply_rows<Vectors - 1>(alpha, a, lda, depth, b, add, c, ldc, rows, cols);
  else
    multiply_strip<1, kPanel, true>(alpha, a, lda, depth, b, add, c, ldc, cols, rows);
}

template <class T>
void multiply(double alpha, Window<const T> a, Strided b, bool add, View c) {
  // A tall `a` is read a few columns at a time, as the prefetcher follows only so many.
  constexpr Index kRows = 1024;
  const Index most = a.rows > 256 ? 24 : 80;
  const Index slices = a.cols > most ? (a.cols + most - 1) / most : 1, step = (a.cols + slices - 1) / slices;
  for (Index i = 0; i < a.rows; i += kRows)
    for (Index k = 0; k == 0 || k < a.cols; k += step ? step : 1)
      multiply_rows<kStrip>(alpha, a.data + i + k * a.ld, a.ld, least(step, a.cols - k),
                            {b.data + k * b.row_step, b.row_step, b.col_step}, add || k > 0, c.data + i, c.ld,
                            least(kRows, a.rows - i), c.cols);
}

// One register tile of c += alpha a' b.
template <int Rows, int Cols, class T>
void inner_tile(double alpha, const T* a, Index lda, const double* b, Index ldb, Index depth, double* c,
                Index ldc) {
  // Unless these loops are unrolled early, GCC keeps the sums in memory and clears them with a slow string
  // move.
  Lanes sum[Cols][4];
#pragma GCC unroll 32
  for (int k = 0; k < 4 * Cols; ++k) sum[k / 4][k % 4] = Lanes{};
  auto step = [&](auto read) __attribute__((always_inline)) {
    Lanes left[Rows];
#pragma GCC unroll 4
    for (int i = 0; i < Rows; ++i) left[i] = read(a + i * lda);
#pragma GCC unroll 8
    for (int j = 0; j < Cols; ++j) {
      Lanes right = read(b + j * ldb);
#pragma GCC unroll 4
      for (int i = 0; i < Rows; ++i) sum[j][i] += left[i] * right;
    }
  };
  for (; depth >= kLanes; depth -= kLanes, a += kLanes, b += kLanes) step([](auto* p) { return load(p); });
  if (depth) step([depth](auto* p) { return load(p, depth); });
#pragma GCC unroll 8
  for (int j = 0; j < Cols; ++j) add_totals(alpha, sum[j], c + j * ldc, Rows);
}

template <int Rows, int Cols, class T>
HMLE_INLINE void inner_strip(double alpha, const T* a, Index lda, const double* b, Index ldb, Index depth,
                             double* c, Index ldc, Index cols) {
  for (; cols >= Cols; cols -= Cols, b += Cols * ldb, c += Cols * ldc)
    inner_tile<Rows, Cols>(alpha, a, lda, b, ldb, depth, c, ldc);
  if constexpr (Cols > 1)
    if (cols) inner_strip<Rows, Cols - 1>(alpha, a, lda, b, ldb, depth, c, ldc, cols);
}

template <int Rows, class T>
HMLE_INLINE void inner_rows(double alpha, const T* a, Index lda, const double* b, Index ldb, Index depth,
                            double* c, Index ldc, Index rows, Index cols) {
  for (; rows >= Rows; rows -= Rows, a += Rows * lda, c += Rows)
    inner_strip<Rows, kDots>(alpha, a, lda, b, ldb, depth, c, ldc, cols);
  if constexpr (Rows > 1)
    if (rows) inner_rows<Rows - 1>(alpha, a, lda, b, ldb, depth, c, ldc, rows, cols);
}

template <class T>
void inner(double alpha, Window<const T> a, ConstView b, View c) {
  constexpr Index kDepth = 512;
  for (Index k = 0; k < a.rows; k += kDepth)
    inner_rows<4>(alpha, a.data + k, a.ld, b.data + k, b.ld, least(kDepth, a.rows - k), c.data, c.ld, a.cols,
                  b.cols);
}

// Substitution in groups of kPanel columns: a product takes in the finished columns, and the small
// triangle that is left is solved directly.
void substitute(Strided t, bool forward, View x) {
  for (Index done = 0; done < x.cols; done += kPanel) {
    const Index width = least(kPanel, x.cols - done);
    const Index begin = forward ? done : x.cols - done - width, finished = forward ? 0 : begin + width;
    if (done)
      multiply<double>(-1, {x.data + finished * x.ld, x.rows, done, x.ld},
                       {t.data + finished * t.row_step + begin * t.col_step, t.row_step, t.col_step}, true,
                       {x.data + begin * x.ld, x.rows, width, x.ld});
    const Index start = forward ? begin : begin + width - 1, direction = forward ? 1 : -1;
    for (Index s = 0, j = start; s < width; ++s, j += direction) {
      const double inverse = 1 / t.data[j * (t.row_step + t.col_step)];
      for (Index i = 0; i < x.rows; i += kLanes) {
        const Index count = least(kLanes, x.rows - i);
        Lanes value = load(x.data + i + j * x.ld, count);
        for (Index k = start; k != j; k += direction)
          value -= load(x.data + i + k * x.ld, count) * t.data[k * t.row_step + j * t.col_step];
        store(x.data + i + j * x.ld, value * inverse, count);
      }
    }
  }
}

template <int Cols>
HMLE_INLINE void deflate_columns(const double* q, double* a, Index rows, Index ld, const double* weights,
                                 double* squares) {
  Lanes sum[4] = {}, weight[Cols];
  for (int j = 0; j < Cols; ++j) weight[j] = splat(weights[j]);
  for (Index i = 0; i < rows; i += kLanes) {
    const Index count = least(kLanes, rows - i);
    const Lanes direction = load(q + i, count);
    for (int j = 0; j < Cols; ++j) {
      Lanes rest = load(a + i + j * ld, count) - direction * weight[j];
      store(a + i + j * ld, rest, count);
      sum[j] += rest * rest;
    }
  }
  add_totals(1, sum, squares, Cols);
}

void deflate(const double* q, View a, double* weights, double* squares) {
  for (Index j = 0; j < a.cols; ++j) weights[j] = squares[j] = 0;
  Index j = 0;
  for (; j + 4 <= a.cols; j += 4) {
    inner_tile<4, 1>(1, a.data + j * a.ld, a.ld, q, 0, a.rows, weights + j, 0);
    deflate_columns<4>(q, a.data + j * a.ld, a.rows, a.ld, weights + j, squares + j);
  }
  for (; j < a.cols; ++j) {
    inner_tile<1, 1>(1, a.data + j * a.ld, a.ld, q, 0, a.rows, weights + j, 0);
    deflate_columns<1>(q, a.data + j * a.ld, a.rows, a.ld, weights + j, squares + j);
  }
}

}  // namespace
}  // namespace hmle
