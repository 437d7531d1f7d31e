/* Substitution in a lower triangle of n columns, which lie `stride` apart. Taking four
   columns at a time spares most of the loads and stores of the right side. */
#ifndef SPARSEFIT_TRIANGLE_H
#define SPARSEFIT_TRIANGLE_H

#include "vector.h"

/* x = L^-1 x, in a triangle of at most four columns. */
INLINE void solve_corner(ptrdiff_t n, const double *L, ptrdiff_t stride, double *x)
{
    for (ptrdiff_t k = 0; k < n; k++) {
        const double value = x[k] *= 1 / L[k * (stride + 1)];
        for (ptrdiff_t i = k + 1; i < n; i++)
            x[i] -= value * L[k * stride + i];
    }
}

/* Take the first four entries of one or two vectors out of the rest. */
INLINE void eliminate(ptrdiff_t n, const double *L, ptrdiff_t stride, const int few,
                      double *x, ptrdiff_t gap)
{
    double known[2][4];
    for (int k = 0; k < few; k++)
        memcpy(known[k], x + k * gap, sizeof known[k]);
#pragma omp simd
    for (ptrdiff_t i = 4; i < n; i++) {
        const double a = L[i], b = L[stride + i];
        const double c = L[2 * stride + i], d = L[3 * stride + i];
#pragma GCC unroll 2
        for (int k = 0; k < few; k++)
            x[k * gap + i] = x[k * gap + i] - known[k][0] * a - known[k][1] * b -
                             known[k][2] * c - known[k][3] * d;
    }
}

/* x = L^-1 x for a `few` vectors x, which lie `gap` apart. */
VECTORISED static void solve_forward(ptrdiff_t n, const double *L, ptrdiff_t stride,
                                     ptrdiff_t few, double *x, ptrdiff_t gap)
{
    ptrdiff_t j = 0, k;
    for (; j + 4 <= n; j += 4) {
        const double *corner = L + j * (stride + 1);
        for (k = 0; k < few; k++)
            solve_corner(4, corner, stride, x + k * gap + j);
        for (k = 0; k + 2 <= few; k += 2)
            eliminate(n - j, corner, stride, 2, x + k * gap + j, gap);
        if (k < few)
            eliminate(n - j, corner, stride, 1, x + k * gap + j, gap);
    }
    for (k = 0; k < few && j < n; k++)
        solve_corner(n - j, L + j * (stride + 1), stride, x + k * gap + j);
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
