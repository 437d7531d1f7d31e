/* Alpert's tree a level at a time, so that its square roots are taken in vectors.
   Arrays are heaps: the n nodes of a level are n to 2n - 1, and k merges 2k and 2k + 1. */
#ifndef SPARSEFIT_TIED_H
#define SPARSEFIT_TIED_H

#include <math.h>

#include "vector.h"

typedef struct {
    double *cosine, *sine;
} Turns;

/* Store the rotation that takes the roots of (a, b) to (norm, 0), and return a + b. */
static inline double plan_turn(Turns turns, ptrdiff_t k, double a, double b)
{
    const double empty = a + b == 0, inverse = 1 / (a + b + empty);
    turns.cosine[k] = sqrt((a + empty) * inverse);
    turns.sine[k] = sqrt(b * inverse);
    return a + b;
}

/* Gather the children's constants, which leaves the step between them. `spread` is the
   square of the line's part in it: the children's mid-ranks are mass / 2 apart. */
VECTORISED static void plan_steps(ptrdiff_t n, double *mass, double *spread, Turns steps)
{
#pragma omp simd
    for (ptrdiff_t k = n; k < 2 * n; k++) {
        const double left = mass[2 * k], right = mass[2 * k + 1];
        mass[k] = plan_turn(steps, k, left, right);
        spread[k] = left * right * (left + right) / 4;
    }
}

/* Gather the children's lines, and then that with the step. */
VECTORISED static void plan_lines(ptrdiff_t n, double *spread, Turns within, Turns across)
{
#pragma omp simd
    for (ptrdiff_t k = n; k < 2 * n; k++) {
        const double both = plan_turn(within, k, spread[2 * k + 1], spread[2 * k]);
        spread[k] = plan_turn(across, k, spread[k], both);
    }
}

VECTORISED static void merge_steps(ptrdiff_t n, Turns steps, double *level, double *detail)
{
#pragma omp simd
    for (ptrdiff_t k = n; k < 2 * n; k++) {
        const double c = steps.cosine[k], s = steps.sine[k];
        const double left = level[2 * k], right = level[2 * k + 1];
        level[k] = c * left + s * right;
        detail[k] = c * right - s * left;
    }
}

VECTORISED static void split_steps(ptrdiff_t n, Turns steps, double *level,
                                   const double *detail)
{
#pragma omp simd
    for (ptrdiff_t k = n; k < 2 * n; k++) {
        const double c = steps.cosine[k], s = steps.sine[k];
        const double mean = level[k], step = detail[k];
        level[2 * k] = c * mean - s * step;
        level[2 * k + 1] = s * mean + c * step;
    }
}

/* A node's step and its children's lines become its line and two wavelets. */
VECTORISED static void merge_lines(ptrdiff_t n, Turns within, Turns across, double *detail)
{
#pragma omp simd
    for (ptrdiff_t k = n; k < 2 * n; k++) {
        const double c = within.cosine[k], s = within.sine[k];
        const double left = detail[2 * k], right = detail[2 * k + 1];
        const double both = c * right + s * left, step = detail[k];
        detail[k] = across.cosine[k] * step + across.sine[k] * both;
        detail[2 * k] = c * left - s * right;
        detail[2 * k + 1] = across.cosine[k] * both - across.sine[k] * step;
    }
}

VECTORISED static void split_lines(ptrdiff_t n, Turns within, Turns across, double *detail)
{
#pragma omp simd
    for (ptrdiff_t k = n; k < 2 * n; k++) {
        const double c = across.cosine[k], s = across.sine[k];
        const double line = detail[k], first = detail[2 * k], second = detail[2 * k + 1];
        const double both = s * line + c * second;
        detail[k] = c * line - s * second;
        detail[2 * k] = within.sine[k] * both + within.cosine[k] * first;
        detail[2 * k + 1] = within.cosine[k] * both - within.sine[k] * first;
    }
}

#endif
