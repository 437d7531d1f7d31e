/* One level of a wavelet transform, on the even and the odd samples apart, so that
   every loop reads consecutive memory. */
#ifndef SPARSEFIT_POLYPHASE_H
#define SPARSEFIT_POLYPHASE_H

#include "vector.h"

/* With m the 2 x 2 matrix at matrices + 4 k,
   (out0[i], out1[i]) = sum over k < taps of m (in0[i + k], in1[i + k]). */
static inline void filter_taps(ptrdiff_t n, const int taps, const double *matrices,
                               const double *in0, const double *in1,
                               double *out0, double *out1, const int accumulate)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++) {
        double first = accumulate ? out0[i] : 0, second = accumulate ? out1[i] : 0;
#pragma GCC unroll 4
        for (int k = 0; k < taps; k++) {
            const double *m = matrices + 4 * k;
            first = first + m[0] * in0[i + k] + m[1] * in1[i + k];
            second = second + m[2] * in0[i + k] + m[3] * in1[i + k];
        }
        out0[i] = first;
        out1[i] = second;
    }
}

/* The same for any number of taps, in runs whose length the compiler knows. */
#if defined(__GNUC__)
__attribute__((flatten))
#endif
VECTORISED static void filter_pair(ptrdiff_t n, ptrdiff_t taps,
                                   const double *__restrict matrices,
                                   const double *in0, const double *in1,
                                   double *__restrict out0, double *__restrict out1)
{
    ptrdiff_t k = taps >= 4 ? 4 : 1;
    if (k == 4)
        filter_taps(n, 4, matrices, in0, in1, out0, out1, 0);
    else
        filter_taps(n, 1, matrices, in0, in1, out0, out1, 0);
    for (; k + 4 <= taps; k += 4)
        filter_taps(n, 4, matrices + 4 * k, in0 + k, in1 + k, out0, out1, 1);
    for (; k < taps; k++)
        filter_taps(n, 1, matrices + 4 * k, in0 + k, in1 + k, out0, out1, 1);
}

VECTORISED static void split_pairs(ptrdiff_t n, const double *x, double *even, double *odd)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++) {
        even[i] = x[2 * i];
        odd[i] = x[2 * i + 1];
    }
}

VECTORISED static void join_pairs(ptrdiff_t n, const double *even, const double *odd, double *x)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++) {
        x[2 * i] = even[i];
        x[2 * i + 1] = odd[i];
    }
}

VECTORISED static double total(ptrdiff_t n, const double *x)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (ptrdiff_t i = 0; i < n; i++)
        sum += x[i];
    return sum;
}

#endif
