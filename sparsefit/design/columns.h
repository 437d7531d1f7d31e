/* The inner loops that read a table's columns where they lie, and standardise them. */
#ifndef SPARSEFIT_COLUMNS_H
#define SPARSEFIT_COLUMNS_H

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "vector.h"

enum { FLOAT64, FLOAT32, INT8, INT16, INT32, INT64, UINT8, UINT16, UINT32, UINT64 };
enum { LANES = 16 };

/* One row of a layout array. The stride is in bytes. */
typedef struct {
    const char *data;
    ptrdiff_t stride, kind;
} Column;

#define LOAD(kind, type)                                                      \
    case kind:                                                                \
        if (rows)                                                             \
            for (ptrdiff_t i = 0; i < n; i++)                                 \
                out[i] = *(const type *)(data + rows[first + i] * stride);    \
        else if (stride == sizeof(type))                                      \
            for (ptrdiff_t i = 0; i < n; i++)                                 \
                out[i] = ((const type *)data)[first + i];                     \
        else                                                                  \
            for (ptrdiff_t i = 0; i < n; i++)                                 \
                out[i] = *(const type *)(data + (first + i) * stride);        \
        break;

/* out = column[rows[first : first + n]], where no rows means all of them. */
VECTORISED static void load(const Column *column, const ptrdiff_t *rows,
                            ptrdiff_t first, ptrdiff_t n, double *out)
{
    const char *data = column->data;
    const ptrdiff_t stride = column->stride;
    switch (column->kind) {
        LOAD(FLOAT64, double)
        LOAD(FLOAT32, float)
        LOAD(INT8, int8_t)
        LOAD(INT16, int16_t)
        LOAD(INT32, int32_t)
        LOAD(INT64, int64_t)
        LOAD(UINT8, uint8_t)
        LOAD(UINT16, uint16_t)
        LOAD(UINT32, uint32_t)
        LOAD(UINT64, uint64_t)
    }
}

/* Let one row widen the ranges of n columns. NaN is counted and otherwise ignored. */
VECTORISED static void widen_across(ptrdiff_t n, const double *x, double *low,
                                    double *high, double *gaps)
{
#pragma omp simd
    for (ptrdiff_t j = 0; j < n; j++) {
        const double value = x[j], least = low[j], most = high[j];
        low[j] = value < least ? value : least;
        high[j] = value > most ? value : most;
        gaps[j] += value != value ? 1.0 : 0.0;
    }
}

/* Let n values widen the range of one column. Compilers do not vectorise a minimum
   that may meet NaN, so the lanes are spelled out. */
VECTORISED static void widen_along(ptrdiff_t n, const double *x, double *low,
                                   double *high, double *gaps)
{
    double least[LANES], most[LANES], count[LANES];
    for (int k = 0; k < LANES; k++)
        least[k] = *low, most[k] = *high, count[k] = 0;
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) {
#pragma omp simd
        for (int k = 0; k < LANES; k++) {
            const double value = x[i + k];
            least[k] = value < least[k] ? value : least[k];
            most[k] = value > most[k] ? value : most[k];
            count[k] += value != value ? 1.0 : 0.0;
        }
    }
    double bottom = *low, top = *high, total = 0;
    for (; i < n; i++) {
        bottom = x[i] < bottom ? x[i] : bottom;
        top = x[i] > top ? x[i] : top;
        total += x[i] != x[i];
    }
    for (int k = 0; k < LANES; k++) {
        bottom = least[k] < bottom ? least[k] : bottom;
        top = most[k] > top ? most[k] : top;
        total += count[k];
    }
    *low = bottom, *high = top, *gaps += total;
}

/* What standardising found: the weighted mean and standard deviation, the rounding
   error of the data relative to that deviation, and the product with the probe. */
typedef struct {
    double mean, deviation, noise, hash;
} Moments;

/* Replace x by root (x - mean) / deviation, which has norm 1 because root has. A column
   that varies by rounding only is left with a deviation of zero.

   The mean is corrected in a second pass, so that a large shift costs no accuracy, and
   a power of two brings the values near 1, so that no square overflows. */
VECTORISED static void standardise(ptrdiff_t n, double *x, const double *root,
                                   const double *probe, int centre, Moments *out)
{
    double low = INFINITY, high = -INFINITY, gaps = 0;
    widen_along(n, x, &low, &high, &gaps);
    const double size = fmax(fabs(low), fabs(high));
    *out = (Moments){0, 0, 0, 0};
    if (size < DBL_MIN || (centre && high - low <= 4 * DBL_EPSILON * size))
        return;
    const double unit = ldexp(1, -ilogb(size));

    double mean = 0, rest = 0, squares = 0, hash = 0;
    if (centre) {
#pragma omp simd reduction(+ : mean) simdlen(LANES)
        for (ptrdiff_t i = 0; i < n; i++)
            mean += root[i] * root[i] * (x[i] * unit);
    }
#pragma omp simd reduction(+ : rest, squares) simdlen(LANES)
    for (ptrdiff_t i = 0; i < n; i++) {
        const double value = root[i] * (x[i] * unit - mean);
        rest += root[i] * value;
        squares += value * value;
    }
    rest = centre ? rest : 0;
    if (!(squares > rest * rest))
        return;
    const double deviation = sqrt(squares - rest * rest), inverse = 1 / deviation;
#pragma omp simd reduction(+ : hash) simdlen(LANES)
    for (ptrdiff_t i = 0; i < n; i++) {
        x[i] = root[i] * inverse * (x[i] * unit - mean - rest);
        hash += x[i] * probe[i];
    }
    *out = (Moments){(mean + rest) / unit, deviation / unit,
                     DBL_EPSILON * (1 + fabs(mean) * inverse), hash};
}

/* Replace column `last` of a block by a combination of the columns up to it. */
VECTORISED static void combine(ptrdiff_t n, ptrdiff_t stride, int last,
                               const double *weights, double *block)
{
    double *out = block + last * stride;
    const double own = weights[last];
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++)
        out[i] *= own;
    for (int j = 0; j < last; j++) {
        const double weight = weights[j], *x = block + j * stride;
#pragma omp simd
        for (ptrdiff_t i = 0; i < n; i++)
            out[i] += weight * x[i];
    }
}

#endif
