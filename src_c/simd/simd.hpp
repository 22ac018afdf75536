// The innermost loops, compiled once for each instruction set and picked at run time.
#pragma once

#include <cstdint>

#include "dense/view.hpp"

namespace hmle {

// The Matérn table: one polynomial for each piece of an octave of the squared distance, between a
// first piece for distance zero and a last for distances beyond the table.
constexpr int kTableLowOctave = -128, kTableHighOctave = 21, kTablePieceBits = 5, kTableTerms = 8;
constexpr Index kTablePieces = (Index(kTableHighOctave - kTableLowOctave) << kTablePieceBits) + 2;

// Entry (i, j) is at data[i * row_step + j * col_step], so a transpose costs nothing.
struct Strided {
  const double* data;
  Index row_step, col_step;
};

// Every instruction set's strips (see simd_strips.hpp) have a number of rows that divides this.
constexpr Index kWidestStrip = 24;
// Every instruction set's vector of floats has a number of lanes that divides this.
constexpr Index kWidestFloats = 16;
// A point's spacing is the distance to its nearest neighbour of this rank.
constexpr int kSpacingRank = 6;

struct Simd {
  const char* name;
  // c = (add ? c : 0) + alpha a b
  void (*multiply)(double alpha, ConstView a, Strided b, bool add, View c);
  void (*multiply_float)(double alpha, FloatView a, Strided b, bool add, View c);
  // c += alpha a' b
  void (*inner)(double alpha, ConstView a, ConstView b, View c);
  void (*inner_float)(double alpha, FloatView a, ConstView b, View c);
  // x = x inv(t), for t upper triangular if `forward` and lower if not
  void (*substitute)(Strided t, bool forward, View x);
  // weights = a' q; a -= q weights'; squares = the squared norms of a's columns
  void (*deflate)(const double* q, View a, double* weights, double* squares);
  // out(i, j) = (add ? out(i, j) : 0) + weight table(|x_i - y_j|^2), for points in rows
  void (*matern)(const double* table, double weight, ConstView x, ConstView y, bool add, View out);
  // least[i] = min(least[i], weights[i] |x_i - x_point|^2)
  void (*approach)(ConstView x, Index point, const double* weights, double* least);
  double (*squared_norm)(const double* x, Index count);
  Index (*largest)(const double* x, Index count);
  void (*scale)(double factor, const double* x, double* out, Index count);
  void (*widen)(const float* x, double* out, Index count);
  void (*narrow)(const double* x, float* out, Index count);
  void (*transpose)(ConstView from, View to);
  // Independent uniform numbers of mean 0 and variance 1.
  void (*random)(std::uint32_t seed, double* out, Index count);
  // The Cholesky factor L of a, in strips. A pivot under `least_share` of its entry gets the reciprocal 0.
  void (*factor_strips)(ConstView a, double least_share, double* l, double* reciprocals);
  // x = x inv(L)', with room for one strip to work in
  void (*forward_strips)(const double* l, View x, double* strip);
  // x = x inv(L). If x `is_lower`, its last x.rows columns are a lower triangle.
  void (*backward_strips)(const double* l, View x, bool is_lower, double* strip);
  // out[i] = the squared distance from x_i to its kSpacingRank-th nearest among the y_j
  void (*neighbour_squares)(ConstView x, ConstView y, double* out);
  // out[i] = the least of weights[j] |x_i - y_j|^2
  void (*least_weighted_squares)(ConstView x, ConstView y, const double* weights, double* out);
  // out[i] = the number of the x in the ball that has x_i and the nearest y_j as its poles, with weights that
  // fall to 0 at its surface. The columns of x, and out, are padded to a multiple of kWidestFloats.
  void (*count_between)(FloatView x, FloatView y, float* out);
  // As `matern`, for the correlations whose points have marks; see kernel/correlation.hpp.
  using Entries = void (*)(const double* tables, double weight, ConstView x, ConstView y, bool add, View out);
  Entries cross_matern, varying_matern, gneiting;
};

const Simd& simd();
// Switches to the named set, if this processor has it. Not while kernels run.
bool select_simd(const char* name);

}  // namespace hmle
