// One vector of doubles, at the width that this file is being compiled for.
//
// Everything here and in simd_loops.hpp has internal linkage and uses no inline library function:
// the linker could otherwise keep an AVX-512 copy of it for the whole program.
#pragma once

#include "simd/simd.hpp"

#if defined(__AVX2__)
// GCC 12 warns of the deliberately undefined vectors inside its own intrinsics.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#if !defined(__clang__)
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop
#endif

#define HMLE_INLINE inline __attribute__((always_inline))

namespace hmle {
namespace {

// The register tiles: kStrip vectors by kPanel columns for a b, and 4 by kDots sums for a' b.
#if defined(__AVX512F__)
constexpr int kLanes = 8, kStrip = 4, kPanel = 6, kDots = 5;
#elif defined(__AVX2__)
constexpr int kLanes = 4, kStrip = 2, kPanel = 6, kDots = 3;
#else
constexpr int kLanes = 2, kStrip = 2, kPanel = 4, kDots = 2;
#endif

typedef double Lanes __attribute__((vector_size(8 * kLanes)));
typedef std::int64_t Bits __attribute__((vector_size(8 * kLanes)));
typedef std::uint64_t UnsignedBits __attribute__((vector_size(8 * kLanes)));  // AVX2 has no signed shift
constexpr int kFloatLanes = 2 * kLanes;
typedef float Floats __attribute__((vector_size(8 * kLanes)));
typedef double Four __attribute__((vector_size(32)));

HMLE_INLINE Index least(Index a, Index b) { return a < b ? a : b; }
HMLE_INLINE Lanes splat(double x) { return x - Lanes{}; }
#if defined(__AVX2__) && !defined(__AVX512F__)
// GCC makes a comparison and a blend of the plain form when one side is a constant.
HMLE_INLINE Lanes larger(Lanes a, Lanes b) { return _mm256_max_pd(a, b); }
HMLE_INLINE Lanes smaller(Lanes a, Lanes b) { return _mm256_min_pd(a, b); }
HMLE_INLINE Floats larger(Floats a, Floats b) { return _mm256_max_ps(a, b); }
HMLE_INLINE Floats smaller(Floats a, Floats b) { return _mm256_min_ps(a, b); }
#else
HMLE_INLINE Lanes larger(Lanes a, Lanes b) { return a > b ? a : b; }
HMLE_INLINE Lanes smaller(Lanes a, Lanes b) { return a < b ? a : b; }
HMLE_INLINE Floats larger(Floats a, Floats b) { return a > b ? a : b; }
HMLE_INLINE Floats smaller(Floats a, Floats b) { return a < b ? a : b; }
#endif

HMLE_INLINE Lanes load(const double* p) {
  Lanes v;
  __builtin_memcpy(&v, p, sizeof v);
  return v;
}
HMLE_INLINE void store(double* p, Lanes v) { __builtin_memcpy(p, &v, sizeof v); }

HMLE_INLINE Floats splat_float(float x) { return x - Floats{}; }
HMLE_INLINE Floats load_floats(const float* p) {
  Floats v;
  __builtin_memcpy(&v, p, sizeof v);
  return v;
}
HMLE_INLINE void store(float* p, Floats v) { __builtin_memcpy(p, &v, sizeof v); }

// With a `count`, loads and stores touch the first `count` lanes only; the others load as zero.
#if defined(__AVX512F__)
HMLE_INLINE __mmask8 first(Index count) { return __mmask8((1u << count) - 1); }
HMLE_INLINE Lanes load(const float* p) { return _mm512_cvtps_pd(_mm256_loadu_ps(p)); }
HMLE_INLINE Lanes load(const double* p, Index count) { return _mm512_maskz_loadu_pd(first(count), p); }
HMLE_INLINE Lanes load(const float* p, Index count) {
  return _mm512_cvtps_pd(_mm256_maskz_loadu_ps(first(count), p));
}
HMLE_INLINE void store(double* p, Lanes v, Index count) { _mm512_mask_storeu_pd(p, first(count), v); }
HMLE_INLINE double total(Lanes v) { return _mm512_reduce_add_pd(v); }
#else
#if defined(__AVX2__)
HMLE_INLINE Lanes load(const float* p) { return _mm256_cvtps_pd(_mm_loadu_ps(p)); }
HMLE_INLINE double total(Lanes v) { return (v[0] + v[2]) + (v[1] + v[3]); }
#else
HMLE_INLINE Lanes load(const float* p) { return Lanes{p[0], p[1]}; }
HMLE_INLINE double total(Lanes v) { return v[0] + v[1]; }
#endif
template <class T>
HMLE_INLINE Lanes load(const T* p, Index count) {
  if (count == kLanes) return load(p);
  Lanes v{};
  for (int lane = 0; lane < kLanes - 1; ++lane)
    if (lane < count) v[lane] = p[lane];
  return v;
}
HMLE_INLINE void store(double* p, Lanes v, Index count) {
  if (count == kLanes) return store(p, v);
  for (int lane = 0; lane < kLanes - 1; ++lane)
    if (lane < count) p[lane] = v[lane];
}
#endif

// out[i] += alpha total(v[i]), for i < count <= 4
HMLE_INLINE void add_totals(double alpha, const Lanes (&v)[4], double* out, int count) {
#if defined(__AVX512F__)
  Lanes ab = _mm512_unpacklo_pd(v[0], v[1]) + _mm512_unpackhi_pd(v[0], v[1]);
  Lanes cd = _mm512_unpacklo_pd(v[2], v[3]) + _mm512_unpackhi_pd(v[2], v[3]);
  Lanes both = _mm512_permutex2var_pd(ab, _mm512_setr_epi64(0, 1, 8, 9, 4, 5, 12, 13), cd) +
               _mm512_permutex2var_pd(ab, _mm512_setr_epi64(2, 3, 10, 11, 6, 7, 14, 15), cd);
  Four sums = _mm512_castpd512_pd256(both) + _mm512_extractf64x4_pd(both, 1);
  _mm256_mask_storeu_pd(out, first(count), _mm256_maskz_loadu_pd(first(count), out) + alpha * sums);
#elif defined(__AVX2__)
  Lanes ab = _mm256_hadd_pd(v[0], v[1]), cd = _mm256_hadd_pd(v[2], v[3]);
  Lanes sums = _mm256_permute2f128_pd(ab, cd, 0x20) + _mm256_permute2f128_pd(ab, cd, 0x31);
  store(out, load(out, count) + alpha * sums, count);
#else
  for (int i = 0; i < count; ++i) out[i] += alpha * total(v[i]);
#endif
}

// By Estrin's scheme, whose chain of dependent operations is half as long as Horner's. The constant term
// comes last, so that it is rounded only once.
HMLE_INLINE Lanes polynomial(const Lanes (&c)[kTableTerms], Lanes t) {
  static_assert(kTableTerms == 8);
  const Lanes square = t * t;
  const Lanes low = (c[1] + t * c[2]) + square * (c[3] + t * c[4]), high = (c[5] + t * c[6]) + square * c[7];
  return c[0] + t * (low + (square * square) * high);
}

// terms[c][lane] = table[offsets[lane] + c]. Loads and shuffles beat the gather instructions.
HMLE_INLINE void look_up(const double* table, const std::int64_t* offsets, Lanes (&terms)[kTableTerms]) {
#if defined(__AVX512F__)
  for (int half = 0; half < kTableTerms; half += 4) {
    Lanes r[4];
    for (int i = 0; i < 4; ++i) {
      int lane = (i & 1) + 4 * (i >> 1);
      r[i] = _mm512_insertf64x4(_mm512_castpd256_pd512(_mm256_loadu_pd(table + offsets[lane] + half)),
                                _mm256_loadu_pd(table + offsets[lane + 2] + half), 1);
    }
    Lanes even = _mm512_unpacklo_pd(r[0], r[1]), odd = _mm512_unpackhi_pd(r[0], r[1]);
    Lanes even_high = _mm512_unpacklo_pd(r[2], r[3]), odd_high = _mm512_unpackhi_pd(r[2], r[3]);
    terms[half] = _mm512_shuffle_f64x2(even, even_high, 0x88);
    terms[half + 1] = _mm512_shuffle_f64x2(odd, odd_high, 0x88);
    terms[half + 2] = _mm512_shuffle_f64x2(even, even_high, 0xdd);
    terms[half + 3] = _mm512_shuffle_f64x2(odd, odd_high, 0xdd);
  }
#elif defined(__AVX2__)
  // This is _mm256_loadu2_m128d, which GCC lacks before version 10.
  const auto load_halves = [](const double* low, const double* high) {
    return _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(low)), _mm_loadu_pd(high), 1);
  };
  for (int c = 0; c < kTableTerms; c += 2) {
    Lanes even = load_halves(table + offsets[0] + c, table + offsets[2] + c);
    Lanes odd = load_halves(table + offsets[1] + c, table + offsets[3] + c);
    terms[c] = _mm256_unpacklo_pd(even, odd);
    terms[c + 1] = _mm256_unpackhi_pd(even, odd);
  }
#else
  for (int c = 0; c < kTableTerms; ++c) terms[c] = Lanes{table[offsets[0] + c], table[offsets[1] + c]};
#endif
}

}  // namespace
}  // namespace hmle
