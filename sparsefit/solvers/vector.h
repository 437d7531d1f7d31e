/* The inner loops, compiled once per instruction set where the toolchain can choose
   between them at load time. They are too short for a BLAS call to pay. */
#ifndef SPARSEFIT_VECTOR_H
#define SPARSEFIT_VECTOR_H

#include <stddef.h>
#include <stdlib.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define VECTORISED \
    __attribute__((unused, target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define VECTORISED
#endif

VECTORISED static double dot(ptrdiff_t n, const double *x, const double *y)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (ptrdiff_t i = 0; i < n; i++)
        sum += x[i] * y[i];
    return sum;
}

/* y += a x */
VECTORISED static void axpy(ptrdiff_t n, double a, const double *x, double *y)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++)
        y[i] += a * x[i];
}

/* y += a[0] x[0] + ... + a[3] x[3], in one pass over y. */
VECTORISED static void axpy4(ptrdiff_t n, const double *a, const double **x, double *y)
{
    const double a0 = a[0], a1 = a[1], a2 = a[2], a3 = a[3];
    const double *x0 = x[0], *x1 = x[1], *x2 = x[2], *x3 = x[3];
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++)
        y[i] += a0 * x0[i] + a1 * x1[i] + a2 * x2[i] + a3 * x3[i];
}

/* (x, y) = (c x + s y, c y - s x) */
VECTORISED static void rotate(ptrdiff_t n, double c, double s, double *x, double *y)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++) {
        const double first = x[i], second = y[i];
        x[i] = c * first + s * second;
        y[i] = c * second - s * first;
    }
}

#endif
