/* Substitution in a lower triangle of n columns, which lie `stride` apart. Taking four
   columns at a time spares most of the loads and stores of the right side. */
#ifndef SPARSEFIT_TRIANGLE_H
#define SPARSEFIT_TRIANGLE_H

#include "vector.h"

/* x = L^-1 x for a `few` vectors x, which lie `gap` apart. */
VECTORISED static void solve_forward(ptrdiff_t n, const double *L, ptrdiff_t stride,
                                     ptrdiff_t few, double *vectors, ptrdiff_t gap)
{
    for (ptrdiff_t j = 0; j < n; j += 4) {
        const ptrdiff_t stop = j + 4 < n ? j + 4 : n;
        for (double *x = vectors; x < vectors + few * gap; x += gap) {
            for (ptrdiff_t k = j; k < stop; k++) {
                const double value = x[k] *= 1 / L[k * (stride + 1)];
                for (ptrdiff_t i = k + 1; i < stop; i++)
                    x[i] -= value * L[k * stride + i];
            }
            if (stop == n)
                continue;
            const double *a = L + j * stride, *b = a + stride, *c = b + stride;
            const double *d = c + stride;
            const double xa = x[j], xb = x[j + 1], xc = x[j + 2], xd = x[j + 3];
#pragma omp simd
            for (ptrdiff_t i = stop; i < n; i++)
                x[i] = x[i] - xa * a[i] - xb * b[i] - xc * c[i] - xd * d[i];
        }
    }
}

/* x = L'^-1 x */
VECTORISED static void solve_backward(ptrdiff_t n, const double *L, ptrdiff_t stride,
                                      double *x)
{
    for (ptrdiff_t stop = n; stop > 0; stop -= 4) {
        /* The first block may be short, and then repeats its last column. */
        const ptrdiff_t j = stop > 4 ? stop - 4 : 0, last = stop - 1;
        const double *a = L + j * stride, *d = L + last * stride;
        const double *b = j + 1 < last ? a + stride : d;
        const double *c = j + 2 < last ? b + stride : d;
        double sa = 0, sb = 0, sc = 0, sd = 0;
#pragma omp simd reduction(+ : sa, sb, sc, sd)
        for (ptrdiff_t i = stop; i < n; i++)
            sa += a[i] * x[i], sb += b[i] * x[i], sc += c[i] * x[i], sd += d[i] * x[i];
        const double sums[4] = {sa, sb, sc, sd};
        for (ptrdiff_t k = last; k >= j; k--) {
            double rest = x[k] - sums[k - j];
            for (ptrdiff_t i = last; i > k; i--)
                rest -= L[k * stride + i] * x[i];
            x[k] = rest * (1 / L[k * (stride + 1)]);
        }
    }
}

#endif
