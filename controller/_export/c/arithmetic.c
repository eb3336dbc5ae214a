/* Arithmetic: what the proof assumes of this build, and the few vector operations that everything else uses. */

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || defined(_M_FP_FAST)
#error "The proof needs IEEE 754 arithmetic: build this file without -ffast-math, -Ofast and their parts."
#endif
#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "The check must be able to reject NaN: build this file without -ffinite-math-only."
#endif

#if defined(FLT_EVAL_METHOD)
#define CTL_EVALUATION FLT_EVAL_METHOD
#elif defined(__FLT_EVAL_METHOD__)
#define CTL_EVALUATION __FLT_EVAL_METHOD__
#else
#define CTL_EVALUATION 0 /* C++98 does not say; the self-test finds out */
#endif
/* Methods 16 and 32 widen only types that are narrower than float, and method 1 widens only float. */
#if CTL_EVALUATION != 0 && CTL_EVALUATION != 16 && CTL_EVALUATION != 32 && (CTL_SINGLE || CTL_EVALUATION != 1)
#error "The proof needs each operation to round once, to its own type. On x86, build with -msse2 -mfpmath=sse."
#endif

#if CTL_SINGLE
#if FLT_RADIX != 2 || FLT_MANT_DIG != 24 || FLT_MAX_EXP != 128
#error "The proof needs float to be IEEE 754 binary32."
#endif
typedef uint32_t ctl_bits;
typedef int32_t ctl_whole;
#define CTL_SPACING FLT_EPSILON
#define CTL_SIZE(a) fabsf(a)
#else
#if FLT_RADIX != 2 || DBL_MANT_DIG != 53 || DBL_MAX_EXP != 1024
#error "The proof needs a 64-bit double. For this target, certify with precision = single."
#endif
typedef uint64_t ctl_bits;
typedef int64_t ctl_whole;
#define CTL_SPACING DBL_EPSILON
#define CTL_SIZE(a) fabs(a)
/* This fails to compile under -fsingle-precision-constant, which would change the tables. */
typedef char ctl_constants_must_be_doubles[sizeof(0.1) == sizeof(double) ? 1 : -1];
#endif

/* Loops over a few states are most of the work on a small plant, and their lengths are constants. */
#if defined(__GNUC__) && __GNUC__ >= 8 && defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__)
#define CTL_UNROLLED _Pragma("GCC unroll 6")
#define CTL_INLINE static inline __attribute__((always_inline))
#else
#define CTL_UNROLLED
#define CTL_INLINE static inline
#endif

/* a b + c, in one instruction where there is one. Every bound on rounding holds whether it is fused or not. */
#if defined(__GNUC__) && defined(__OPTIMIZE__) && CTL_SINGLE && defined(__FP_FAST_FMAF)
#define CTL_TIMES_PLUS(a, b, c) __builtin_fmaf(a, b, c)
#elif defined(__GNUC__) && defined(__OPTIMIZE__) && !CTL_SINGLE && defined(__FP_FAST_FMA)
#define CTL_TIMES_PLUS(a, b, c) __builtin_fma(a, b, c)
#else
#define CTL_TIMES_PLUS(a, b, c) ((a) * (b) + (c))
#endif

/* start + a . b, for a constant length. Its error bound holds for any order of the sum. */
CTL_INLINE ctl_real ctl_dot(ctl_real start, const ctl_real *a, const ctl_real *b, int length)
{
    CTL_UNROLLED for (int k = 0; k < length; k++) start = CTL_TIMES_PLUS(a[k], b[k], start);
    return start;
}

/* target += factor * source, for a constant length */
CTL_INLINE void ctl_add_multiple(ctl_real *target, ctl_real factor, const ctl_real *source, int length)
{
    CTL_UNROLLED for (int k = 0; k < length; k++) target[k] = CTL_TIMES_PLUS(factor, source[k], target[k]);
}

/* The same two for a length that varies with the horizon, where unrolling costs more than it saves. */
CTL_INLINE ctl_real ctl_long_dot(ctl_real start, const ctl_real *a, const ctl_real *b, int length)
{
    for (int k = 0; k < length; k++) start = CTL_TIMES_PLUS(a[k], b[k], start);
    return start;
}

CTL_INLINE void ctl_add_long_multiple(ctl_real *target, ctl_real factor, const ctl_real *source, int length)
{
    for (int k = 0; k < length; k++) target[k] = CTL_TIMES_PLUS(factor, source[k], target[k]);
}

CTL_INLINE void ctl_copy(ctl_real *target, const ctl_real *source, int length)
{
    for (int k = 0; k < length; k++) target[k] = source[k];
}

CTL_INLINE void ctl_clear(ctl_real *target, int length)
{
    for (int k = 0; k < length; k++) target[k] = 0;
}

/* NaN gives the lower end. So does a subnormal below 0 on a target that compares it as equal to 0. */
static inline ctl_real ctl_clip(ctl_real value, ctl_real lower, ctl_real upper)
{
    if (!(value > lower)) return lower;
    return value < upper ? value : upper;
}

/* Whether each entry is a number no larger than `most`. NaN is not. */
static inline int ctl_all_within(const ctl_real *values, ctl_real most, int length)
{
    for (int k = 0; k < length; k++)
        if (!(CTL_SIZE(values[k]) <= most)) return 0;
    return 1;
}
