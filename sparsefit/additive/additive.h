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

/* Divide each x by the root of its count, ends[i + 1] - ends[i]. */
VECTORISED static void divide_by_roots(ptrdiff_t n, const ptrdiff_t *ends, double *x)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++)
        x[i] /= sqrt((int32_t)(ends[i + 1] - ends[i]));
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
