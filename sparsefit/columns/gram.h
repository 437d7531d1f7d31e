/* The Gram matrix of a few hundred columns. BLAS first copies them twice, which on so
   few takes a third of its time. */
#ifndef SPARSEFIT_GRAM_H
#define SPARSEFIT_GRAM_H

#include "vector.h"

/* The sums of SIDE by SIDE columns need AVX-512's 32 registers of LANES doubles. */
enum { SIDE = 5, LANES = 8 };

INLINE int has_room_for_squares(void)
{
#ifdef CLONED
    return __builtin_cpu_supports("x86-64-v4");
#else
    return 0;
#endif
}

/* out[a SIDE + b] = x[a] . y[b] */
VECTORISED static void multiply_square(ptrdiff_t n, const double **x, const double **y,
                                       double *out)
{
    const ptrdiff_t whole = n / LANES * LANES;
    double sums[SIDE][SIDE][LANES] = {{{0}}};
    for (ptrdiff_t i = 0; i < whole; i += LANES)
#pragma GCC unroll 5
        for (int a = 0; a < SIDE; a++)
#pragma GCC unroll 5
            for (int b = 0; b < SIDE; b++)
#pragma omp simd
                for (int k = 0; k < LANES; k++)
                    sums[a][b][k] += x[a][i + k] * y[b][i + k];
    for (int a = 0; a < SIDE; a++)
        for (int b = 0; b < SIDE; b++) {
            const double *s = sums[a][b];
            out[a * SIDE + b] = ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]));
        }
    for (ptrdiff_t i = whole; i < n; i++)
        for (int a = 0; a < SIDE; a++)
            for (int b = 0; b < SIDE; b++)
                out[a * SIDE + b] += x[a][i] * y[b][i];
}

#endif
