/* The vector type of the kernels, and the few operations on it that Cython cannot spell.
 *
 * The same Cython loops are compiled in two layouts:
 *
 *   rows in lanes        double precision; a vector holds consecutive rows of one fit.
 *   candidates in lanes  single precision; a vector holds one row of several candidate fits.
 *
 * A `cell` is one vector's worth of a column. `each` is one number for each fit in progress.
 */
#ifndef ROBSTAT_VECTOR_H
#define ROBSTAT_VECTOR_H

#include <float.h>
#include <math.h>
#include <stdint.h>

/* Tiles stay in registers only if their constant sizes reach the innermost loops.
 * This also forces Cython's own helpers inline, which fails before 3.3, where some recurse. */
#undef CYTHON_INLINE
#define CYTHON_INLINE inline __attribute__((always_inline, unused))
#define HELPER static CYTHON_INLINE

#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#define TILE 4
#define X86(name) _mm512_##name
#elif defined(__AVX2__)
#define VECTOR_BYTES 32
#define TILE 3
#define X86(name) _mm256_##name
#else
#define VECTOR_BYTES 16
#define TILE 3
#if defined(__SSE2__) && !defined(GENERIC_VECTORS)
#define X86(name) _mm_##name
#endif
#endif

#ifdef X86
#include <immintrin.h>
#endif

#ifdef CANDIDATES_IN_LANES
typedef float real;
typedef int32_t real_bits;
#define EPSILON FLT_EPSILON
#define LARGEST 1e18f /* Its square is still finite. */
#define PACKED(name) X86(name##_ps)
#define COMPARE _mm512_cmp_ps_mask
#define SCALAR(name) name##f
#else
typedef double real;
typedef int64_t real_bits;
#define EPSILON DBL_EPSILON
#define LARGEST 1e150
#define PACKED(name) X86(name##_pd)
#define COMPARE _mm512_cmp_pd_mask
#define SCALAR(name) name
#endif

#define LANES ((int)(VECTOR_BYTES / sizeof(real)))
#define EVERY_LANE for (int lane = 0; lane < LANES; lane++)

/* Alignment makes a buffer faster, but is never required of it. */
typedef real vec __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(real)), may_alias));
typedef real_bits mask __attribute__((vector_size(VECTOR_BYTES)));

HELPER vec splat(real x) { return x - (vec){0}; }
HELPER vec magnitude(vec a) { return (vec)((mask)a & ~(mask)splat(-0.0)); }
HELPER vec vexp(vec a) { EVERY_LANE a[lane] = SCALAR(exp)(a[lane]); return a; }
HELPER vec vlog(vec a) { EVERY_LANE a[lane] = SCALAR(log)(a[lane]); return a; }
HELPER vec vexpm1(vec a) { EVERY_LANE a[lane] = SCALAR(expm1)(a[lane]); return a; }

/* a < b ? yes : no, in each lane. */
HELPER vec if_less(vec a, vec b, vec yes, vec no) {
#if VECTOR_BYTES == 64
    return PACKED(mask_blend)(COMPARE(a, b, _CMP_LT_OQ), no, yes);
#elif VECTOR_BYTES == 32
    return PACKED(blendv)(no, yes, PACKED(cmp)(a, b, _CMP_LT_OQ));
#elif defined(X86) /* GCC 12 crashes on the portable form when it has only SSE2. */
    vec less = PACKED(cmplt)(a, b);
    return PACKED(or)(PACKED(and)(less, yes), PACKED(andnot)(less, no));
#else
    mask less = (mask)(a < b);
    return (vec)((less & (mask)yes) | (~less & (mask)no));
#endif
}

HELPER int any_less(vec a, vec b) {
    mask less = (mask)if_less(a, b, splat(1), splat(0));
    real_bits found = 0;
    EVERY_LANE found |= less[lane];
    return found != 0;
}

/* vmin and vmax give their second argument where the first is NaN. */
#ifdef X86
HELPER vec vmin(vec a, vec b) { return PACKED(min)(a, b); }
HELPER vec vmax(vec a, vec b) { return PACKED(max)(a, b); }
HELPER vec vsqrt(vec a) { return PACKED(sqrt)(a); }
#else
HELPER vec vmin(vec a, vec b) { return if_less(a, b, a, b); }
HELPER vec vmax(vec a, vec b) { return if_less(b, a, a, b); }
HELPER vec vsqrt(vec a) { EVERY_LANE a[lane] = SCALAR(sqrt)(a[lane]); return a; }
#endif

HELPER vec inverse_sqrt(vec a) {
#if VECTOR_BYTES == 64 /* Two Newton steps take 14 bits to full precision, in a third of the time. */
    vec root = PACKED(rsqrt14)(a);
    for (int step = 0; step < 2; step++) root += root * splat(0.5) * (1 - a * root * root);
    return root;
#else
    return 1 / vsqrt(a);
#endif
}

#ifdef CANDIDATES_IN_LANES

typedef vec each;
#define ROWS_PER_CELL 1
HELPER vec cell(const real *column, Py_ssize_t i) { return splat(column[i]); }
HELPER vec spread(each a) { return a; }
HELPER each of_each_fit(vec a) { return a; }
HELPER each total(vec a) { return a; }
HELPER vec least(vec a) { return a; }
HELPER vec greatest(vec a) { return a; }
HELPER void fetch(const real *column, Py_ssize_t i) {} /* A sample fits in the cache. */
HELPER each inverse_above(each a, each bound) { return if_less(bound, a, 1 / a, splat(0)); }

/* Good to 0.03, for a > 0. Read as an integer, a float is its exponent followed by a fraction. */
HELPER vec rough_log(vec a) {
    return __builtin_convertvector((mask)a, vec) * splat(0.693147 / (1 << 23)) - splat(88);
}

#else

typedef double each;
#define ROWS_PER_CELL LANES
HELPER vec cell(const real *column, Py_ssize_t i) { return ((const vec *)column)[i]; }
HELPER vec spread(each a) { return splat(a); }
HELPER each of_each_fit(vec a) { return a[0]; }
HELPER void fetch(const real *column, Py_ssize_t i) { __builtin_prefetch(column + i * LANES, 0, 2); }
HELPER each inverse_above(each a, each bound) { return bound < a ? 1 / a : 0; }

HELPER each total(vec a) {
#if VECTOR_BYTES == 64
    return _mm512_reduce_add_pd(a);
#elif VECTOR_BYTES == 32
    return (a[0] + a[2]) + (a[1] + a[3]);
#else
    return a[0] + a[1];
#endif
}

HELPER vec least(vec a) {
    real low = a[0];
    EVERY_LANE low = a[lane] < low ? a[lane] : low;
    return splat(low);
}

HELPER vec greatest(vec a) { return -least(-a); }

#endif
#endif
