/* The inner loops, compiled once per instruction set where the toolchain can choose
   between them at load time. They are too short for a BLAS call to pay. */
#ifndef SPARSEFIT_VECTOR_H
#define SPARSEFIT_VECTOR_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define CLONED
#define VECTORISED \
    __attribute__((unused, target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define VECTORISED
#endif

#ifdef __GNUC__
#define PREFETCH(address) __builtin_prefetch(address)
#define INLINE __attribute__((always_inline)) static inline
#else
#define PREFETCH(address)
#define INLINE static inline
#endif

#define REAL double
#define NAMED(name) name
#include "products.h"

/* The sum of w x y. */
VECTORISED static double wdot(
    ptrdiff_t n, const double *w, const double *x, const double *y)
{
    const ptrdiff_t half = n / 16 * 8;
    double first = 0, second = 0;
#pragma omp simd reduction(+ : first, second)
    for (ptrdiff_t i = 0; i < half; i++) {
        first += w[i] * x[i] * y[i];
        second += w[half + i] * x[half + i] * y[half + i];
    }
    for (ptrdiff_t i = 2 * half; i < n; i++)
        first += w[i] * x[i] * y[i];
    return first + second;
}

/* (exp(r) - 1 - r) / r^2 for r within 0.35 of zero, from its even and odd terms. */
INLINE double exp_tail(double r)
{
    const double s = r * r;
    const double even = 1. / 2 + s * (1. / 24 + s * (1. / 720 + s * (1. / 40320 +
                        s * (1. / 3628800 + s * (1. / 479001600)))));
    const double odd = 1. / 6 + s * (1. / 120 + s * (1. / 5040 + s * (1. / 362880 +
                       s * (1. / 39916800 + s * (1. / 6227020800)))));
    return even + r * odd;
}

/* exp(x), for x within 700 of zero. The C library's would not be vectorised. */
INLINE double exponential(double x)
{
    const double shift = 0x1.8p52; /* adding it rounds to a whole number */
    double power = x * 0x1.71547652b82fep0 + shift;
    const double k = power - shift; /* x = k log 2 + r */
    const double r = x - k * 0x1.62e42feep-1 - k * 0x1.a39ef35793c76p-33;
    uint64_t bits;
    memcpy(&bits, &power, 8);
    bits = (bits + 1023) << 52;
    memcpy(&power, &bits, 8);
    return (1 + (r + r * r * exp_tail(r))) * power;
}

VECTORISED static void exponentiate(ptrdiff_t n, double *x)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++)
        x[i] = exponential(x[i]);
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
