/* The passes over the rows that every step of a likelihood takes. */
#ifndef SPARSEFIT_EXPANSION_H
#define SPARSEFIT_EXPANSION_H

#include "vector.h"

INLINE double larger(double a, double b) { return b > a ? b : a; }

/* out = eta + step scale change. Returns the largest move. */
VECTORISED static double shift(ptrdiff_t n, const double *eta, double step,
                               const double *scale, const double *change, double *out)
{
    double top = 0;
#pragma omp simd reduction(max : top)
    for (ptrdiff_t i = 0; i < n; i++) {
        const double move = step * scale[i] * change[i];
        out[i] = eta[i] + move;
        top = larger(top, fabs(move));
    }
    return top;
}

/* x *= scale */
VECTORISED static void rescale(ptrdiff_t n, const double *scale, double *x)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++)
        x[i] *= scale[i];
}

/* x *= scale^2. Returns the largest. */
VECTORISED static double rescale_twice(ptrdiff_t n, const double *scale, double *x)
{
    double top = 0;
#pragma omp simd reduction(max : top)
    for (ptrdiff_t i = 0; i < n; i++)
        top = larger(top, x[i] *= scale[i] * scale[i]);
    return top;
}

/* x += amount */
VECTORISED static void raise_by(ptrdiff_t n, double amount, double *x)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++)
        x[i] += amount;
}

#endif
