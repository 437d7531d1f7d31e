/* Products of columns of the type REAL with a few vectors. BLAS would first copy the
   columns, which for so thin a product takes as long as the arithmetic. This is included
   once for each type, with REAL and NAMED defined. */

/* Rows are taken a word of eight bytes at a time, so both types fill the registers. */
#define PACK ((int)(8 / sizeof(REAL)))

INLINE void NAMED(weave_some)(ptrdiff_t n, const void **x, const int stored,
                              const double *weights, REAL *restrict woven)
{
    const void *own[WOVEN];
    memcpy(own, x, sizeof own);
#define ENTRY(k, i) \
    (weights ? (REAL)weights[i] : 1) * \
        (stored ? ((const REAL *)own[k])[i] : (REAL)((const double *)own[k])[i])
    ptrdiff_t i = 0;
    for (; i + PACK <= n; i += PACK)
        for (int k = 0; k < WOVEN; k++)
            for (int h = 0; h < PACK; h++)
                woven[WOVEN * i + PACK * k + h] = ENTRY(k, i + h);
    for (int k = 0; k < WOVEN && i < n; k++)
        woven[WOVEN * i + k] = ENTRY(k, i);
#undef ENTRY
}

/* Interleave WOVEN vectors of doubles, or `stored` columns times any weights. */
VECTORISED static void NAMED(weave)(ptrdiff_t n, const void **x, int stored,
                                    const double *weights, void *woven)
{
    if (stored && weights)
        NAMED(weave_some)(n, x, 1, weights, woven);
    else if (stored)
        NAMED(weave_some)(n, x, 1, NULL, woven);
    else
        NAMED(weave_some)(n, x, 0, NULL, woven);
}

/* out[j WOVEN + k] = x[j] . vector k, while the columns `next` are fetched. */
VECTORISED static void NAMED(multiply_tile)(ptrdiff_t n, const void **x, const void **next,
                                            const void *vectors, double *out)
{
    const REAL *woven = vectors;
    REAL sums[TILE][WOVEN * PACK] = {{0}};
    for (ptrdiff_t word = 0; word < n / PACK; word++) {
        PREFETCH((const REAL *)next[word % 8] + PACK * word);
#pragma GCC unroll 6
        for (int j = 0; j < TILE; j++) {
            union {
                double words[WOVEN];
                REAL entries[WOVEN * PACK];
            } spread;
            double value;
            memcpy(&value, (const REAL *)x[j] + PACK * word, 8);
#pragma omp simd
            for (int k = 0; k < WOVEN; k++)
                spread.words[k] = value;
#pragma omp simd
            for (int k = 0; k < WOVEN * PACK; k++)
                sums[j][k] += spread.entries[k] * woven[WOVEN * PACK * word + k];
        }
    }
    for (int j = 0; j < TILE; j++)
        for (int k = 0; k < WOVEN; k++)
            out[j * WOVEN + k] = sums[j][PACK * k] + (PACK > 1 ? sums[j][PACK * k + PACK - 1] : 0);
    for (int j = 0; j < TILE && n % PACK; j++)
        for (int k = 0; k < WOVEN; k++)
            out[j * WOVEN + k] += ((const REAL *)x[j])[n - 1] * woven[WOVEN * (n - 1) + k];
}

static const Loops NAMED(loops) = {
    sizeof(REAL), NAMED(dot_columns), NAMED(axpy),  NAMED(waxpy),
    NAMED(add_columns), NAMED(weave), NAMED(multiply_tile),
};

#undef PACK
#undef REAL
#undef NAMED
