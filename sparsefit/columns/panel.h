/* Products of columns with a few vectors. BLAS would first copy the columns, which for
   so thin a product takes as long as the arithmetic. */
#ifndef SPARSEFIT_PANEL_H
#define SPARSEFIT_PANEL_H

#include "vector.h"

/* The sums of a tile of TILE columns by WOVEN vectors fill the registers. */
enum { TILE = 6, WOVEN = 8 };

/* Interleave WOVEN vectors, each times the weights if there are any. */
VECTORISED static void weave(ptrdiff_t n, const double **x, const double *weights,
                             double *restrict woven)
{
    const double *x0 = x[0], *x1 = x[1], *x2 = x[2], *x3 = x[3];
    const double *x4 = x[4], *x5 = x[5], *x6 = x[6], *x7 = x[7];
    for (ptrdiff_t i = 0; i < n; i++) {
        const double w = weights ? weights[i] : 1;
        double *row = woven + WOVEN * i;
        row[0] = w * x0[i], row[1] = w * x1[i], row[2] = w * x2[i], row[3] = w * x3[i];
        row[4] = w * x4[i], row[5] = w * x5[i], row[6] = w * x6[i], row[7] = w * x7[i];
    }
}

/* out[j WOVEN + k] = x[j] . vector k, while the columns `next` are fetched. */
VECTORISED static void multiply_tile(ptrdiff_t n, const double **x, const double **next,
                                     const double *woven, double *out)
{
    double sums[TILE][WOVEN] = {{0}};
    for (ptrdiff_t i = 0; i < n; i++) {
        PREFETCH(next[i % 8] + i);
#pragma GCC unroll 6
        for (int j = 0; j < TILE; j++) {
            const double value = x[j][i];
#pragma omp simd
            for (int k = 0; k < WOVEN; k++)
                sums[j][k] += value * woven[WOVEN * i + k];
        }
    }
    memcpy(out, sums, sizeof sums);
}

#endif
