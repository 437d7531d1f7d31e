/* The inner loops that read a table's columns where they lie, and standardise them. */
#ifndef SPARSEFIT_COLUMNS_H
#define SPARSEFIT_COLUMNS_H

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "vector.h"

/* Without a prefix, these are names of types on Windows. */
enum {
    KIND_FLOAT64, KIND_FLOAT32,
    KIND_INT8, KIND_INT16, KIND_INT32, KIND_INT64,
    KIND_UINT8, KIND_UINT16, KIND_UINT32, KIND_UINT64
};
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
        LOAD(KIND_FLOAT64, double)
        LOAD(KIND_FLOAT32, float)
        LOAD(KIND_INT8, int8_t)
        LOAD(KIND_INT16, int16_t)
        LOAD(KIND_INT32, int32_t)
        LOAD(KIND_INT64, int64_t)
        LOAD(KIND_UINT8, uint8_t)
        LOAD(KIND_UINT16, uint16_t)
        LOAD(KIND_UINT32, uint32_t)
        LOAD(KIND_UINT64, uint64_t)
    }
}

/* Load `width` columns of doubles that lie side by side in each row. Eight rows at a
   time fill a cache line of each column, while later rows are already on their way. */
static inline void transpose(const Column *column, ptrdiff_t width,
                             const ptrdiff_t *rows, ptrdiff_t n, double *out)
{
#define ROW(i) ((const double *)(column->data + (rows ? rows[i] : (i)) * column->stride))
    ptrdiff_t i = 0;
    for (; i + 8 <= n; i += 8) {
        const double *row[8], *later[8];
        for (int k = 0; k < 8; k++)
            row[k] = ROW(i + k), later[k] = ROW(i + 24 <= n ? i + 16 + k : i);
        for (ptrdiff_t j = 0; j < width; j++) {
            PREFETCH(later[j % 8] + j);
            PREFETCH(out + j * n + (i + 24 <= n ? i + 16 : i));
            for (int k = 0; k < 8; k++)
                out[j * n + i + k] = row[k][j];
        }
    }
    for (; i < n; i++)
        for (ptrdiff_t j = 0; j < width; j++)
            out[j * n + i] = ROW(i)[j];
#undef ROW
}

/* out = x - origin; out may be x. */
VECTORISED static void subtract(ptrdiff_t n, const double *x, double origin, double *out)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++)
        out[i] = x[i] - origin;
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

/* The weighted sums of d and of d squared, where d = x unit - shift. */
VECTORISED static void sum_about(ptrdiff_t n, const double *x, const double *root,
                                 double unit, double shift, double *sums)
{
    double first[LANES] = {0}, second[LANES] = {0};
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) {
#pragma omp simd
        for (int k = 0; k < LANES; k++) {
            const double value = root[i + k] * (x[i + k] * unit - shift);
            first[k] += root[i + k] * value;
            second[k] += value * value;
        }
    }
    double sum = 0, squares = 0;
    for (; i < n; i++) {
        const double value = root[i] * (x[i] * unit - shift);
        sum += root[i] * value;
        squares += value * value;
    }
    for (int k = 0; k < LANES; k++)
        sum += first[k], squares += second[k];
    sums[0] = sum, sums[1] = squares;
}

/* z = root (x - mean) / deviation, which has norm 1 because root has; z may be x. A
   column that varies by rounding only gets a deviation of zero, and no z.

   Sums about the first value are accurate unless that is an outlier or their size is
   extreme. Then a power of two brings the values near 1, and the sums are taken about
   the mean. Either way a large shift of the data costs no accuracy. */
VECTORISED static void standardise(ptrdiff_t n, const double *x, const double *root,
                                   const double *probe, int centre, double *z,
                                   Moments *out)
{
    double unit = 1, shift = centre ? x[0] : 0, sums[2];
    *out = (Moments){0, 0, 0, 0};
    sum_about(n, x, root, unit, shift, sums);
    double rest = centre ? sums[0] : 0, variance = sums[1] - rest * rest;
    if (!(16 * variance > sums[1] && variance > 1e-200 + 1e-28 * shift * shift &&
          variance < 1e200)) {
        double low = INFINITY, high = -INFINITY, gaps = 0;
        widen_along(n, x, &low, &high, &gaps);
        const double size = fmax(fabs(low), fabs(high));
        if (size < DBL_MIN || (centre && high - low <= 4 * DBL_EPSILON * size))
            return;
        unit = ldexp(1, -ilogb(size));
        sum_about(n, x, root, unit, shift * unit, sums);
        shift = centre ? shift * unit + sums[0] : 0;
        sum_about(n, x, root, unit, shift, sums);
        rest = centre ? sums[0] : 0, variance = sums[1] - rest * rest;
        if (!(variance > 0))
            return;
    }
    const double deviation = sqrt(variance), inverse = 1 / deviation;
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++)
        z[i] = root[i] * inverse * (x[i] * unit - shift - rest);
    *out = (Moments){(shift + rest) / unit, deviation / unit,
                     DBL_EPSILON * (1 + fabs(shift + rest) * inverse), dot(n, z, probe)};
}

/* Replace column `last` of a block by a combination of the columns up to it. */
VECTORISED static void combine(ptrdiff_t n, ptrdiff_t stride, int last,
                               const double *weights, double *block)
{
    double *out = block + last * stride, own = weights[last];
    int j = 0;
    do {  /* Up to four columns a pass; a missing one is the last again, times zero. */
        const double *x[4];
        double a[4];
        for (int k = 0; k < 4; k++) {
            x[k] = block + (j + k < last ? j + k : last) * stride;
            a[k] = j + k < last ? weights[j + k] : 0;
        }
        const double *x0 = x[0], *x1 = x[1], *x2 = x[2], *x3 = x[3];
        const double a0 = a[0], a1 = a[1], a2 = a[2], a3 = a[3];
#pragma omp simd
        for (ptrdiff_t i = 0; i < n; i++)
            out[i] = own * out[i] + a0 * x0[i] + a1 * x1[i] + a2 * x2[i] + a3 * x3[i];
        own = 1, j += 4;
    } while (j < last);
}

#endif
