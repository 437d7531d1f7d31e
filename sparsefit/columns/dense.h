/* The loops over a dense store, for entries in double precision and in single. */
#ifndef SPARSEFIT_DENSE_H
#define SPARSEFIT_DENSE_H

#include "vector.h"

/* The sums of a tile of TILE columns by WOVEN vectors fill the registers. */
enum { TILE = 6, WOVEN = 8 };

typedef struct {
    ptrdiff_t size; /* of an entry, in bytes */
    void (*dot_columns)(ptrdiff_t, const void *, ptrdiff_t, const ptrdiff_t *,
                        const double *, double *);
    void (*axpy)(ptrdiff_t, double, const void *, double *);
    void (*waxpy)(ptrdiff_t, double, const double *, const void *, double *);
    void (*add_columns)(ptrdiff_t, const void *, const ptrdiff_t *, ptrdiff_t,
                        const ptrdiff_t *, const double *, double *);
    void (*weave)(ptrdiff_t, const void **, int, const double *, void *);
    void (*multiply_tile)(ptrdiff_t, const void **, const void **, const void *, double *);
} Loops;

#define REAL double
#define NAMED(name) name
#include "panel.h"

#define REAL float
#define NAMED(name) single_##name
#include "products.h"
#define REAL float
#define NAMED(name) single_##name
#include "panel.h"

/* Round doubles to floats, which then fill the first half of their memory. */
VECTORISED static void narrow(ptrdiff_t n, void *entries)
{
    float run[256];
    for (ptrdiff_t first = 0; first < n; first += 256) {
        const ptrdiff_t count = n - first < 256 ? n - first : 256;
        for (ptrdiff_t i = 0; i < count; i++)
            run[i] = (float)((const double *)entries)[first + i];
        memcpy((float *)entries + first, run, count * sizeof(float));
    }
}

#endif
