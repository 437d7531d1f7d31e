/* The passes over a whole band of the undecimated transform. */
#ifndef SPARSEFIT_DILATED_H
#define SPARSEFIT_DILATED_H

#include "vector.h"

/* BLOCK outputs stay in the first-level cache, and RUN energies are tested at once. A tile
   has ROWS rows of one step each. */
enum { BLOCK = 1024, RUN = 32, ROWS = 4, WIDTH = 512 };

/* Rows of sums, each `gap` after the last. */
typedef struct {
    double *sums;
    ptrdiff_t gap;
} Sums;

/* Set n outputs to the weighted sources from `first` on, plus any sums `before`. With a
   constant count the taps stay in registers. */
INLINE void weigh_few(ptrdiff_t first, ptrdiff_t n, const int count, const double *taps,
                      const double **sources, const double *before, double *out)
{
    const double *x[8];
    double a[8];
    for (int k = 0; k < count; k++)
        x[k] = sources[k] + first, a[k] = taps[k];
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++) {
        double sum = before ? before[i] : 0;
#pragma GCC unroll 8
        for (int k = 0; k < count; k++)
            sum += a[k] * x[k][i];
        out[i] = sum;
    }
}

/* The same with eight taps `step` apart, for n columns of some `tiles`. Their rows are a step
   apart too, so they take a third of the loads, and no column reads another's inputs. */
INLINE void weigh_tiles(ptrdiff_t tiles, ptrdiff_t n, const double *taps, const double *x,
                        ptrdiff_t step, const int add, Sums before, Sums out)
{
    double a[8];
    for (int k = 0; k < 8; k++)
        a[k] = taps[k];
    for (ptrdiff_t first = 0; first < tiles * ROWS * step; first += ROWS * step)
#pragma omp simd
        for (ptrdiff_t i = first; i < first + n; i++) {
            const double *in = before.sums + i;
            double s0 = add ? in[0] : 0, s1 = add ? in[before.gap] : 0;
            double s2 = add ? in[2 * before.gap] : 0, s3 = add ? in[3 * before.gap] : 0;
#pragma GCC unroll 8
            for (int k = 0; k < 8; k++) {
                s0 += a[k] * x[i + k * step], s1 += a[k] * x[i + (k + 1) * step];
                s2 += a[k] * x[i + (k + 2) * step], s3 += a[k] * x[i + (k + 3) * step];
            }
            out.sums[i] = s0, out.sums[i + out.gap] = s1;
            out.sums[i + 2 * out.gap] = s2, out.sums[i + 3 * out.gap] = s3;
        }
}

/* Weigh up to a block of the n outputs from `first` on, and count them. Only the last taps
   write to the output, which the others may still read, and their sums go to `partial`. */
INLINE ptrdiff_t weigh_block(ptrdiff_t first, ptrdiff_t n, int count, const double *taps,
                             const double **x, double *out, int add, double *partial)
{
    const double *before = add ? out + first : NULL;
    n = n < BLOCK ? n : BLOCK;
    for (int k = 0, few; k < count; k += few, before = partial) {
        few = count - k >= 8 ? 8 : count - k >= 2 ? 2 : 1;
        double *to = k + few < count ? partial : out + first;
        if (few == 8 && before)
            weigh_few(first, n, 8, taps + k, x + k, before, to);
        else if (few == 8)
            weigh_few(first, n, 8, taps + k, x + k, NULL, to);
        else if (few == 2)
            weigh_few(first, n, 2, taps + k, x + k, before, to);
        else
            weigh_few(first, n, 1, taps + k, x + k, before, to);
    }
    return n;
}

/* The same in whole tiles, for sources `step` apart. `narrow` tiles, which need a constant
   step, are taken a block at a time, and a wide one WIDTH columns at a time. */
INLINE ptrdiff_t weigh_tiled(ptrdiff_t n, int count, const double *taps, const double *x,
                             ptrdiff_t step, const int narrow, double *out, int add,
                             double *partial)
{
    const ptrdiff_t tiles = narrow ? (n < BLOCK ? n : BLOCK) / (ROWS * step) : 1;
    /* Rows a power of two apart would compete for one set of the cache. */
    const Sums spare = {partial, narrow ? step : WIDTH + 8};
    for (ptrdiff_t j = 0; j < step; j += WIDTH) {
        const ptrdiff_t width = step - j < WIDTH ? step - j : WIDTH;
        const Sums last = {out + j, step};
        for (int k = 0; k < count; k += 8) {
            const Sums before = k ? spare : last, to = k + 8 < count ? spare : last;
            if (add || k)
                weigh_tiles(tiles, width, taps + k, x + j + k * step, step, 1, before, to);
            else
                weigh_tiles(tiles, width, taps + k, x + j + k * step, step, 0, before, to);
        }
    }
    return tiles * ROWS * step;
}

/* Set out to, or `add` to it, the sum of taps[k] x[k]. If the sources are evenly spaced
   upwards, `step` says how far, and `out` may be the first of them; else it is 0. */
VECTORISED static void weigh_taps(ptrdiff_t n, int count, const double *taps,
                                  const double **x, ptrdiff_t step, double *out, int add)
{
    double space[ROWS * (WIDTH + 8) + 8], *partial = space + -(uintptr_t)space / 8 % 8;
    const int tiled = count % 8 == 0 && step && (step == 4 || step == 8 || step % 16 == 0);
    for (ptrdiff_t i = 0; i < n;) {
        /* Long blocks start where a cache line of the first source does. */
        const ptrdiff_t odd = n - i > BLOCK / 4 ? -(uintptr_t)(x[0] + i) / 8 % 8 : 0;
#define TILED(step, narrow) \
    weigh_tiled(n - i, count, taps, x[0] + i, step, narrow, out + i, add, partial)
        if (odd || !tiled || n - i < ROWS * step)
            i += weigh_block(i, odd ? odd : n - i, count, taps, x, out, add, partial);
        else
            i += step == 4    ? TILED(4, 1)
                 : step == 8  ? TILED(8, 1)
                 : step == 16 ? TILED(16, 1)
                              : TILED(step, 0);
#undef TILED
    }
}

/* How many of x, or with `square` of their squares, exceed `floor`. */
VECTORISED static ptrdiff_t count_above(ptrdiff_t n, const double *x, int square,
                                        double floor)
{
    ptrdiff_t count = 0;
#pragma omp simd reduction(+ : count)
    for (ptrdiff_t i = 0; i < n; i++)
        count += (square ? x[i] * x[i] : x[i]) > floor;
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

/* James-Stein shrinkage of x, whose blocks have these sums of squares. */
INLINE void scale_down(ptrdiff_t n, const double *x, const double *squares, double cutoff,
                       double *out)
{
#pragma omp simd
    for (ptrdiff_t j = 0; j < n; j++) {
        const double shrunk = (1 - cutoff / squares[j]) * x[j];
        out[j] = squares[j] > cutoff ? shrunk : 0;
    }
}

/* Move to the front those of `count` runs in which a square exceeds `floor`, with their
   `starts`, and count them. With `shrink`, the floor is also James-Stein's cutoff. */
VECTORISED static ptrdiff_t keep_runs(ptrdiff_t count, double *values, ptrdiff_t *starts,
                                      double floor, int shrink)
{
    ptrdiff_t kept = 0;
    for (ptrdiff_t r = 0; r < count; r++) {
        double squares[RUN], *run = values + r * RUN, *out = values + kept * RUN;
        if (!has_above(RUN, RUN, 1, run, floor, squares))
            continue;
        if (shrink)
            scale_down(RUN, run, squares, floor, out);
        else if (kept < r)
            memcpy(out, run, sizeof squares);
        starts[kept++] = starts[r];
    }
    return kept;
}

VECTORISED static void mark_nonzero(ptrdiff_t n, const double *x, unsigned char *marks)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++)
        marks[i] = x[i] != 0;
}

/* The sum of cutoff / x, over the x that exceed it; or likewise of their squares. */
VECTORISED static double sum_ratios(ptrdiff_t n, const double *x, int square,
                                    double cutoff)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (ptrdiff_t i = 0; i < n; i++) {
        const double energy = square ? x[i] * x[i] : x[i];
        sum += energy > cutoff ? cutoff / energy : 0;
    }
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
            scale_down(n, values + first, energies, cutoff, out + first);
    }
}

#endif
