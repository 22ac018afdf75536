// The bodies of the routines in simd.hpp, but for the products.
#pragma once

#include "simd/simd_correlations.hpp"
#include "simd/simd_products.hpp"
#include "simd/simd_strips.hpp"

namespace hmle {
namespace {

// The exponent and leading bits of the squared distance name its piece; the other bits are the
// polynomial's argument, in [-1/2, 1/2).
template <int Axes>
void matern_in(const double* table, double weight, ConstView x, ConstView y, bool add, View out) {
  constexpr int kRestBits = 52 - kTablePieceBits;
  constexpr std::int64_t kFirst = (std::int64_t(1023 + kTableLowOctave) << kTablePieceBits) - 1;
  constexpr std::int64_t kOne = std::int64_t(1023) << 52, kRest = (std::int64_t(1) << kRestBits) - 1;
  const Lanes low = Lanes(Bits{} + (kFirst << kRestBits));
  const Lanes high = Lanes(Bits{} + ((kFirst + kTablePieces - 1) << kRestBits));
  // Offsets go through memory a batch at a time: loading one is cheaper than extracting a lane.
  constexpr Index kBatch = 128;
  alignas(64) std::int64_t offsets[kBatch];
  alignas(64) double arguments[kBatch];
  for (Index j = 0; j < out.cols; ++j) {
    Lanes point[Axes];
    for (int d = 0; d < Axes; ++d) point[d] = splat(y.data[j + d * y.ld]);
    for (Index begin = 0; begin < out.rows; begin += kBatch) {
      const Index size = least(kBatch, out.rows - begin), whole = size / kLanes * kLanes;
      const double* const from = x.data + begin;
      double* const result = out.data + begin + j * out.ld;
      const auto locate = [&](Index i, Index count) __attribute__((always_inline)) {
        Lanes square{};
        for (int d = 0; d < Axes; ++d) {
          const Lanes gap = load(from + i + d * x.ld, count) - point[d];
          square += gap * gap;
        }
        const Bits bits = Bits(smaller(larger(square, low), high));
        const Bits offset = Bits((UnsignedBits(bits) >> kRestBits) - kFirst) * kTableTerms;
        __builtin_memcpy(offsets + i, &offset, sizeof offset);
        store(arguments + i, Lanes(((bits & kRest) << kTablePieceBits) | kOne) - 1.5);
      };
      const auto evaluate = [&](Index i, Index count) __attribute__((always_inline)) {
        Lanes terms[kTableTerms];
        look_up(table, offsets + i, terms);
        const Lanes value = polynomial(terms, load(arguments + i));
        store(result + i, (add ? load(result + i, count) : Lanes{}) + weight * value, count);
      };
      for (Index i = 0; i < whole; i += kLanes) locate(i, kLanes);
      if (whole < size) locate(whole, size - whole);
      for (Index i = 0; i < whole; i += kLanes) evaluate(i, kLanes);
      if (whole < size) evaluate(whole, size - whole);
    }
  }
}

void matern(const double* table, double weight, ConstView x, ConstView y, bool add, View out) {
  constexpr decltype(&matern) kByAxes[] = {matern_in<1>, matern_in<2>, matern_in<3>, matern_in<4>};
  kByAxes[x.cols - 1](table, weight, x, y, add, out);
}

void approach(ConstView x, Index point, const double* weights, double* nearest) {
  for (Index i = 0; i < x.rows; i += kLanes) {
    const Index count = least(kLanes, x.rows - i);
    Lanes square{};
    for (Index d = 0; d < x.cols; ++d) {
      const Lanes gap = load(x.data + i + d * x.ld, count) - x.data[point + d * x.ld];
      square += gap * gap;
    }
    store(nearest + i, smaller(load(nearest + i, count), square * load(weights + i, count)), count);
  }
}

// visit(j, the squared distances from y_j to up to kLanes of the x from row i on), for every j
template <class Visit>
HMLE_INLINE void for_each_square(ConstView x, Index i, ConstView y, Visit visit) {
  constexpr int kMostAxes = 4;
  Lanes own[kMostAxes] = {};
  for (Index d = 0; d < x.cols; ++d) own[d] = load(x.data + i + d * x.ld, least(kLanes, x.rows - i));
  for (Index j = 0; j < y.rows; ++j) {
    Lanes square{};
#pragma GCC unroll 4
    for (int d = 0; d < kMostAxes; ++d)
      if (d < x.cols) {
        const Lanes gap = own[d] - y.data[j + d * y.ld];
        square += gap * gap;
      }
    visit(j, square);
  }
}

void neighbour_squares(ConstView x, ConstView y, double* out) {
  for (Index i = 0; i < x.rows; i += kLanes) {
    Lanes nearest[kSpacingRank];
    for (Lanes& square : nearest) square = splat(__builtin_inf());
    for_each_square(x, i, y, [&](Index, Lanes square) __attribute__((always_inline)) {
#pragma GCC unroll 8
      for (Lanes& held : nearest) {
        const Lanes rest = larger(held, square);
        held = smaller(held, square), square = rest;
      }
    });
    store(out + i, nearest[kSpacingRank - 1], least(kLanes, x.rows - i));
  }
}

void least_weighted_squares(ConstView x, ConstView y, const double* weights, double* out) {
  for (Index i = 0; i < x.rows; i += kLanes) {
    Lanes best = splat(__builtin_inf());
    for_each_square(x, i, y, [&](Index j, Lanes square) __attribute__((always_inline)) {
      best = smaller(best, square * weights[j]);
    });
    store(out + i, best, least(kLanes, x.rows - i));
  }
}

template <int Axes>
void count_between_in(FloatView x, FloatView y, float* out) {
  constexpr float kTiny = 1e-30f;  // stands in for the squared radius of a ball between coinciding points
  for (Index i = 0; i < x.rows; i += kFloatLanes) {
    Floats own[Axes], centre[Axes], nearest = splat_float(__builtin_inff());
    for (int d = 0; d < Axes; ++d) centre[d] = own[d] = load_floats(x.data + i + d * x.ld);
    for (Index j = 0; j < y.rows; ++j) {
      Floats square{};
      for (int d = 0; d < Axes; ++d)
        square += (own[d] - y.data[j + d * y.ld]) * (own[d] - y.data[j + d * y.ld]);
      for (int d = 0; d < Axes; ++d)
        centre[d] = square < nearest ? splat_float(y.data[j + d * y.ld]) : centre[d];
      nearest = smaller(nearest, square);
    }
    for (int d = 0; d < Axes; ++d) centre[d] = (centre[d] + own[d]) / 2;
    const Floats squared_radius = nearest / 4;
    const auto depth = [&](Index j) __attribute__((always_inline)) {
      Floats rest = squared_radius;
      for (int d = 0; d < Axes; ++d)
        rest -= (centre[d] - x.data[j + d * x.ld]) * (centre[d] - x.data[j + d * x.ld]);
      return larger(rest, Floats{});
    };
    Floats sum = x.rows % 2 ? depth(x.rows - 1) : Floats{};
    for (Index j = 0; j + 1 < x.rows; j += 2) sum += depth(j) + depth(j + 1);
    // The mean weight in a disc is a half.
    store(out + i, 2 * sum / (squared_radius + kTiny));
  }
}

void count_between(FloatView x, FloatView y, float* out) {
  constexpr decltype(&count_between) kByAxes[] = {count_between_in<1>, count_between_in<2>,
                                                  count_between_in<3>, count_between_in<4>};
  kByAxes[x.cols - 1](x, y, out);
}

double squared_norm(const double* x, Index count) {
  Lanes even{}, odd{};
  Index i = 0;
  for (; i + 2 * kLanes <= count; i += 2 * kLanes) {
    even += load(x + i) * load(x + i);
    odd += load(x + i + kLanes) * load(x + i + kLanes);
  }
  for (; i < count; i += kLanes) {
    Lanes v = load(x + i, least(kLanes, count - i));
    even += v * v;
  }
  return total(even + odd);
}

// The first entry of largest magnitude.
Index largest(const double* x, Index count) {
  Lanes best{};
  Bits where{};
  for (Index i = 0; i < count; i += kLanes) {
    Lanes v = Lanes(Bits(load(x + i, least(kLanes, count - i))) & INT64_MAX);
    where = v > best ? Bits{} + i : where;
    best = larger(v, best);
  }
  int top = 0;
  for (int lane = 1; lane < kLanes; ++lane)
    if (best[lane] > best[top] || (best[lane] == best[top] && where[lane] < where[top])) top = lane;
  return where[top] + top;
}

void scale(double factor, const double* x, double* out, Index count) {
  for (Index i = 0; i < count; i += kLanes)
    store(out + i, factor * load(x + i, least(kLanes, count - i)), least(kLanes, count - i));
}

void widen(const float* x, double* out, Index count) {
  for (Index i = 0; i < count; i += kLanes)
    store(out + i, load(x + i, least(kLanes, count - i)), least(kLanes, count - i));
}

void narrow(const double* x, float* out, Index count) {
  for (Index i = 0; i < count; ++i) out[i] = float(x[i]);
}

// To look up a piece of a table for each lane is to transpose a tile.
void transposed_copy(ConstView from, View to) {
  const Index rows = from.rows / kTableTerms * kTableTerms, cols = from.cols / kLanes * kLanes;
  std::int64_t offsets[kLanes];
  for (int lane = 0; lane < kLanes; ++lane) offsets[lane] = lane * from.ld;
  for (Index i = 0; i < rows; i += kTableTerms)
    for (Index j = 0; j < cols; j += kLanes) {
      Lanes tile[kTableTerms];
      look_up(from.data + i + j * from.ld, offsets, tile);
      for (int c = 0; c < kTableTerms; ++c) store(to.data + j + (i + c) * to.ld, tile[c]);
    }
  for (Index j = 0; j < from.cols; ++j)
    for (Index i = j < cols ? rows : 0; i < from.rows; ++i)
      to.data[j + i * to.ld] = from.data[i + j * from.ld];
}

// A counter through MurmurHash3's finaliser, which vectorises.
void uniform(std::uint32_t seed, double* out, Index count) {
  constexpr double kScale = 1.7320508075688772 / 2147483648.0;
  for (Index i = 0; i < count; ++i) {
    std::uint32_t h = seed + std::uint32_t(i) * 0x9e3779b9u;
    h = (h ^ (h >> 16)) * 0x85ebca6bu;
    h = (h ^ (h >> 13)) * 0xc2b2ae35u;
    out[i] = kScale * std::int32_t(h ^ (h >> 16));
  }
}

constexpr Simd loops(const char* name) {
  return {name,
          multiply<double>,
          multiply<float>,
          inner<double>,
          inner<float>,
          substitute,
          deflate,
          matern,
          approach,
          squared_norm,
          largest,
          scale,
          widen,
          narrow,
          transposed_copy,
          uniform,
          factor_strips,
          forward_strips,
          backward_strips,
          neighbour_squares,
          least_weighted_squares,
          count_between,
          cross_matern,
          varying_matern,
          gneiting};
}

}  // namespace
}  // namespace hmle
