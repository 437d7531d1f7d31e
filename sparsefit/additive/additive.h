/* The loops around the transform in a scan of all covariates. */
#ifndef SPARSEFIT_ADDITIVE_H
#define SPARSEFIT_ADDITIVE_H

#include <math.h>
#include <stdint.h>

#include "vector.h"

VECTORISED static int any_negative(ptrdiff_t n, const int32_t *x)
{
    int32_t bits = 0;
#pragma omp simd reduction(| : bits)
    for (ptrdiff_t i = 0; i < n; i++)
        bits |= x[i];
    return bits < 0;
}

VECTORISED static void permute(ptrdiff_t n, const int32_t *order, const double *x,
                               double *out)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++)
        out[i] = x[order[i]];
}

/* The sum of x over each run of ties, and their number. There is no loop over a run,
   whose end would be mispredicted every time. */
VECTORISED static ptrdiff_t sum_ties(ptrdiff_t n, const int32_t *order, const double *x,
                                     double *out)
{
    static const double carried[2] = {0, 1};
    ptrdiff_t k = -1;
    double sum = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        const int tied = order[i] < 0;
        k += !tied;
        out[k] = sum = sum * carried[tied] + x[order[i] ^ -tied];
    }
    return k + 1;
}

/* The same for x = 1. `out` has room for one more. */
VECTORISED static ptrdiff_t count_ties(ptrdiff_t n, const int32_t *order, double *out)
{
    ptrdiff_t runs = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        out[runs] = i;
        runs += order[i] >= 0;
    }
    out[runs] = n;
    for (ptrdiff_t k = 0; k < runs; k++)
        out[k] = out[k + 1] - out[k];
    return runs;
}

VECTORISED static void invert_roots(ptrdiff_t n, double *x)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++)
        x[i] = 1 / sqrt(x[i]);
}

VECTORISED static void multiply(ptrdiff_t n, const double *x, const double *y, double *out)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++)
        out[i] = x[i] * y[i];
}

VECTORISED static double largest(ptrdiff_t n, const double *x)
{
    double peak = 0;
#pragma omp simd reduction(max : peak)
    for (ptrdiff_t i = 0; i < n; i++)
        peak = fabs(x[i]) > peak ? fabs(x[i]) : peak;
    return peak;
}

#endif
