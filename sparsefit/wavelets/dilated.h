/* The passes over a whole band of the undecimated transform. */
#ifndef SPARSEFIT_DILATED_H
#define SPARSEFIT_DILATED_H

#include "vector.h"

/* BLOCK outputs stay in the first-level cache, and RUN energies are tested at once. */
enum { BLOCK = 1024, RUN = 32 };

/* With a constant count the taps stay in registers. */
INLINE void weigh_few(ptrdiff_t first, ptrdiff_t stop, const int count,
                      const double *taps, const double **sources, double *out, int add)
{
    const double *x[8];
    double a[8];
    for (int k = 0; k < count; k++)
        x[k] = sources[k], a[k] = taps[k];
#pragma omp simd
    for (ptrdiff_t i = first; i < stop; i++) {
        double sum = add ? out[i] : 0;
#pragma GCC unroll 8
        for (int k = 0; k < count; k++)
            sum += a[k] * x[k][i];
        out[i] = sum;
    }
}

/* Set out to, or `add` to it, the sum of taps[k] x[k]. */
VECTORISED static void weigh_taps(ptrdiff_t n, int count, const double *taps,
                                  const double **x, double *out, int add)
{
    for (ptrdiff_t i = 0, stop; i < n; i = stop) {
        /* Blocks end where a cache line of the first source does. */
        stop = i + BLOCK - (uintptr_t)(x[0] + i) / 8 % 8;
        stop = stop < n ? stop : n;
        int k = 0;
        for (; k + 8 <= count; k += 8)
            weigh_few(i, stop, 8, taps + k, x + k, out, add || k);
        for (; k + 2 <= count; k += 2)
            weigh_few(i, stop, 2, taps + k, x + k, out, add || k);
        if (k < count)
            weigh_few(i, stop, 1, taps + k, x + k, out, add || k);
    }
}

VECTORISED static ptrdiff_t count_above(ptrdiff_t n, const double *x, double floor)
{
    ptrdiff_t count = 0;
#pragma omp simd reduction(+ : count)
    for (ptrdiff_t i = 0; i < n; i++)
        count += x[i] > floor;
    return count;
}

/* The sums of squares of the first n columns of a `width` by `size` array. */
INLINE void sum_squares(ptrdiff_t n, ptrdiff_t size, ptrdiff_t width,
                        const double *values, double *squares)
{
#pragma omp simd
    for (ptrdiff_t j = 0; j < n; j++)
        squares[j] = values[j] * values[j];
    for (const double *row = values + size; row < values + width * size; row += size)
#pragma omp simd
        for (ptrdiff_t j = 0; j < n; j++)
            squares[j] += row[j] * row[j];
}

/* Whether one of those sums exceeds `floor`. */
INLINE int has_above(ptrdiff_t n, ptrdiff_t size, ptrdiff_t width, const double *values,
                     double floor, double *squares)
{
    int64_t above = 0;
    sum_squares(n, size, width, values, squares);
#pragma omp simd reduction(| : above)
    for (ptrdiff_t j = 0; j < n; j++)
        above |= squares[j] > floor;
    return above != 0;
}

/* List the sums of squares of such an array's runs of columns in which one exceeds
   `floor`, and count them. The runs' `starts` may be NULL. */
VECTORISED static ptrdiff_t list_above(ptrdiff_t size, ptrdiff_t width,
                                       const double *values, double floor,
                                       double *energies, ptrdiff_t *starts)
{
    ptrdiff_t count = 0;
    for (ptrdiff_t i = 0; i < size; i += RUN) {
        const ptrdiff_t n = size - i < RUN ? size - i : RUN;
        /* A constant count unrolls the loops. */
        const int above =
            n == RUN ? has_above(RUN, size, width, values + i, floor, energies + count)
                     : has_above(n, size, width, values + i, floor, energies + count);
        if (above && starts)
            *starts++ = i;
        count += above ? n : 0;
    }
    return count;
}

/* The sum of cutoff / x, over the x that exceed it. */
VECTORISED static double sum_ratios(ptrdiff_t n, const double *x, double cutoff)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (ptrdiff_t i = 0; i < n; i++)
        sum += x[i] > cutoff ? cutoff / x[i] : 0;
    return sum;
}

/* Shrink each column of such an array into `out`, which may be the same. */
VECTORISED static void james_stein(ptrdiff_t size, ptrdiff_t width, const double *values,
                                   double cutoff, double *out)
{
    for (ptrdiff_t i = 0; i < size; i += BLOCK) {
        const ptrdiff_t n = size - i < BLOCK ? size - i : BLOCK;
        double energies[BLOCK];
        sum_squares(n, size, width, values + i, energies);
        for (ptrdiff_t first = i; first < width * size; first += size)
#pragma omp simd
            for (ptrdiff_t j = 0; j < n; j++) {
                const double shrunk = (1 - cutoff / energies[j]) * values[first + j];
                out[first + j] = energies[j] > cutoff ? shrunk : 0;
            }
    }
}

#endif
