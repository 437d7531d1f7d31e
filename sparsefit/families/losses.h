/* The commonest losses, written without branches so that they are vectorised. */
#ifndef SPARSEFIT_LOSSES_H
#define SPARSEFIT_LOSSES_H

#include "vector.h"

/* exp() of more than this would overflow once it is squared or summed. */
#define MOST 300.0

INLINE double capped(double eta) { return eta < MOST ? eta : MOST; }
INLINE double floored(double eta) { return eta > -2 * MOST ? eta : -2 * MOST; }

/* log(1 + x) for x from 0 to 1, by the series of 2 atanh about 1 or about 2. */
INLINE double log_one_plus(double x)
{
    const double twice = x > 0.4142 ? 1 : 0;
    const double r = (x - twice) / (2 + x + twice), s = r * r, q = s * s;
    const double even = 1. / 3 + q * (1. / 7 + q * (1. / 11 + q * (1. / 15 + q * (1. / 19))));
    const double odd = 1. / 5 + q * (1. / 9 + q * (1. / 13 + q * (1. / 17 + q * (1. / 21))));
    return twice * 0x1.62e42fefa39efp-1 + 2 * (r + r * s * (even + s * odd));
}

VECTORISED static void poisson_derive(ptrdiff_t n, const double *y, const double *w,
                                      const double *eta, double *score, double *bends,
                                      double *mean)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++)
        mean[i] = floored(capped(eta[i]));
    exponentiate(n, mean);
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++) {
        score[i] = w[i] * (y[i] - mean[i]);
        bends[i] = w[i] * mean[i];
    }
}

/* In terms of log(mean / y), so that huge counts lose no digits. */
VECTORISED static double poisson_deviance(ptrdiff_t n, const double *y, const double *w,
                                          const double *logs, const double *eta,
                                          const double *mean)
{
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (ptrdiff_t i = 0; i < n; i++) {
        const double gap = capped(eta[i]) - logs[i];
        const double near = y[i] * gap * gap * exp_tail(gap);
        const double far = mean[i] - y[i] - y[i] * gap;
        total += w[i] * ((y[i] > 0) & (fabs(gap) < 0.3) ? near : far);
    }
    return 2 * total;
}

/* From the side of the rarer class, whose chance and `odds` have all their digits. */
VECTORISED static void binomial_derive(ptrdiff_t n, const double *y, const double *w,
                                       const double *eta, double *score, double *bends,
                                       double *odds)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++)
        odds[i] = floored(-fabs(eta[i]));
    exponentiate(n, odds);
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++) {
        const double rare = odds[i] / (1 + odds[i]), likelier = eta[i] > 0 ? 1 : 0;
        score[i] = w[i] * (y[i] - likelier + (2 * likelier - 1) * rare);
        bends[i] = w[i] * rare * (1 - rare);
    }
}

/* Minus the log likelihood. */
VECTORISED static double binomial_surprise(ptrdiff_t n, const double *y, const double *w,
                                           const double *eta, const double *odds)
{
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (ptrdiff_t i = 0; i < n; i++) {
        const double likelier = eta[i] > 0 ? 1 : 0;
        total += w[i] * (log_one_plus(odds[i]) + (likelier - y[i]) * eta[i]);
    }
    return total;
}

#endif
