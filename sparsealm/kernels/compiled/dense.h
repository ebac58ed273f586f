/* The loops of dense_loops.h, compiled for each width of vector that the processor may have.

   Most panels have a few columns and some dozens of rows. There a call of BLAS costs more than its
   arithmetic, and it cannot fuse the steps of an elimination. */

#include <math.h>
#include <stddef.h>

/* No vector has more lanes and no strip more columns. Arrays need this much room after their end. */
#define SLACK 8

typedef struct {
    int strip; /* Columns of one product. */
    void (*multiply)(double *, ptrdiff_t, const double *, ptrdiff_t, const double *, ptrdiff_t, int, int);
    int (*eliminate)(double *, ptrdiff_t, int, double *, ptrdiff_t);
    void (*subtract)(double *, double, const double *, int);
    void (*scatter)(double *, const int *, const double *, int);
    void (*forward)(const double *, ptrdiff_t, int, double *);
    void (*backward)(const double *, ptrdiff_t, int, double *);
} Loops;

#ifdef _MSC_VER
#define UNROLLED static __forceinline
#define FOR_PROCESSOR(features)
#else
#define UNROLLED static inline __attribute__((always_inline))
#define FOR_PROCESSOR(features) __attribute__((target(features)))
#endif

/* Any processor. LOAD_FIRST and STORE_FIRST touch only the first n lanes, where 0 < n <= LANES. */
#define NAMED(name) name##_portable
#define TARGET
#define STRIP 4
#define ADD_PRODUCT(sum, a, b) ((sum) + (a) * (b))
#define TIMES(a, b) ((a) * (b))
#define MINUS(a, b) ((a) - (b))
#define LOAD(p) (*(const VECTOR *)(p))
#define STORE(p, v) (*(VECTOR *)(p) = (v))
#ifdef __GNUC__
typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
#define LANES 2
#define VECTOR Pair
#define ALL(x) ((Pair){x, x})
#define SUM(v) ((v)[0] + (v)[1])
#define LOAD_FIRST(p, n) ((Pair){(p)[0], (n) > 1 ? (p)[1] : 0})
#define STORE_FIRST(p, v, n) ((n) > 1 ? (void)STORE(p, v) : (void)((p)[0] = (v)[0]))
#else
#define LANES 1
#define VECTOR double
#define ALL(x) (x)
#define SUM(v) (v)
#define LOAD_FIRST(p, n) LOAD(p)
#define STORE_FIRST(p, v, n) STORE(p, v)
#endif
#include "dense_loops.h"

#if defined(__x86_64__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#include <immintrin.h>

static const long long FIRST_LANES[] = {-1, -1, -1, -1, 0, 0, 0, 0};

#define NAMED(name) name##_avx2
#define TARGET FOR_PROCESSOR("avx2,fma")
#define STRIP 4
#define LANES 4
#define VECTOR __m256d
#define ADD_PRODUCT(sum, a, b) _mm256_fmadd_pd(a, b, sum)
#define TIMES _mm256_mul_pd
#define MINUS _mm256_sub_pd
#define LOAD _mm256_loadu_pd
#define STORE _mm256_storeu_pd
#define ALL _mm256_set1_pd
#define SUM sum_of_four
#define FIRST(n) _mm256_loadu_si256((const __m256i *)(FIRST_LANES + 4 - (n)))
#define LOAD_FIRST(p, n) _mm256_maskload_pd(p, FIRST(n))
#define STORE_FIRST(p, v, n) _mm256_maskstore_pd(p, FIRST(n), v)
TARGET UNROLLED double sum_of_four(__m256d v) {
    __m128d pair = _mm_add_pd(_mm256_castpd256_pd128(v), _mm256_extractf128_pd(v, 1));
    return _mm_cvtsd_f64(_mm_add_sd(pair, _mm_unpackhi_pd(pair, pair)));
}
#include "dense_loops.h"

#define NAMED(name) name##_avx512
#define TARGET FOR_PROCESSOR("avx512f,fma")
#define STRIP 8
#define LANES 8
#define VECTOR __m512d
#define ADD_PRODUCT(sum, a, b) _mm512_fmadd_pd(a, b, sum)
#define TIMES _mm512_mul_pd
#define MINUS _mm512_sub_pd
#define LOAD _mm512_loadu_pd
#define STORE _mm512_storeu_pd
#define ALL _mm512_set1_pd
#define SUM _mm512_reduce_add_pd
#define LOAD_FIRST(p, n) _mm512_maskz_loadu_pd((__mmask8)((1 << (n)) - 1), p)
#define STORE_FIRST(p, v, n) _mm512_mask_storeu_pd(p, (__mmask8)((1 << (n)) - 1), v)
#include "dense_loops.h"

#ifdef _WIN32
__declspec(dllimport) int __stdcall IsProcessorFeaturePresent(unsigned long);
#define HAS_AVX2 IsProcessorFeaturePresent(40)
#define HAS_AVX512 IsProcessorFeaturePresent(41)
#else
#define HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#define HAS_AVX512 __builtin_cpu_supports("avx512f")
#endif
#endif

/* The loops with the widest vectors that this processor has, of at most so many lanes. */
static inline const Loops *loops_up_to(int lanes) {
#ifdef HAS_AVX2
    if (lanes >= 8 && HAS_AVX512) return &loops_avx512;
    if (lanes >= 4 && HAS_AVX2) return &loops_avx2;
#endif
    return &loops_portable;
}
