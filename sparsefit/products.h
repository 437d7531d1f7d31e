/* Products of vectors of doubles with columns of the type REAL, in which they are summed.
   This is included once for each type, with REAL and NAMED defined. */

/* Sums of floats are passed on after this many rows, which bounds their error. */
#define STRETCH (sizeof(REAL) < sizeof(double) ? 1024 : n)

VECTORISED static double NAMED(dot)(ptrdiff_t n, const void *column, const double *y)
{
    const REAL *x = column;
    double total = 0;
    for (ptrdiff_t left = n, rows; left; left -= rows, x += rows, y += rows) {
        rows = left < STRETCH ? left : STRETCH;
        /* Two halves, so that neither sum waits for its own last addition. */
        const ptrdiff_t half = rows / 16 * 8;
        REAL first = 0, second = 0;
#pragma omp simd reduction(+ : first, second)
        for (ptrdiff_t i = 0; i < half; i++) {
            first += x[i] * (REAL)y[i];
            second += x[half + i] * (REAL)y[half + i];
        }
        for (ptrdiff_t i = 2 * half; i < rows; i++)
            first += x[i] * (REAL)y[i];
        total += first + second;
    }
    return total;
}

/* out[k] = matrix[:, columns[k]] . y, five at a time, so that their loads overlap. */
VECTORISED static void NAMED(dot_columns)(ptrdiff_t n, const void *matrix, ptrdiff_t count,
                                          const ptrdiff_t *columns, const double *y,
                                          double *out)
{
    const REAL *x = matrix;
    for (; count >= 5; count -= 5, columns += 5, out += 5) {
        const REAL *x0 = x + n * columns[0], *x1 = x + n * columns[1];
        const REAL *x2 = x + n * columns[2], *x3 = x + n * columns[3];
        const REAL *x4 = x + n * columns[4];
        memset(out, 0, 5 * sizeof(double));
        for (ptrdiff_t first = 0; first < n; first += STRETCH) {
            const ptrdiff_t stop = n - first < STRETCH ? n : first + STRETCH;
            REAL s0 = 0, s1 = 0, s2 = 0, s3 = 0, s4 = 0;
#pragma omp simd reduction(+ : s0, s1, s2, s3, s4)
            for (ptrdiff_t i = first; i < stop; i++) {
                const REAL value = (REAL)y[i];
                s0 += x0[i] * value;
                s1 += x1[i] * value;
                s2 += x2[i] * value;
                s3 += x3[i] * value;
                s4 += x4[i] * value;
            }
            out[0] += s0, out[1] += s1, out[2] += s2, out[3] += s3, out[4] += s4;
        }
    }
    for (ptrdiff_t k = 0; k < count; k++)
        out[k] = NAMED(dot)(n, x + n * columns[k], y);
}

/* y += a[0] x[0] + a[1] x[1] + ..., in one pass if the count is a constant. */
INLINE void NAMED(add_few)(ptrdiff_t n, const int count, const REAL *a, const REAL **x,
                           double *y)
{
    const REAL *own[5];
    REAL factors[5];
    for (int k = 0; k < count; k++)
        own[k] = x[k], factors[k] = a[k];
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++) {
        REAL sum = factors[0] * own[0][i];
#pragma GCC unroll 4
        for (int k = 1; k < count; k++)
            sum += factors[k] * own[k][i];
        y[i] += sum;
    }
}

/* y += a x */
VECTORISED static void NAMED(axpy)(ptrdiff_t n, double a, const void *column, double *y)
{
    const REAL *x = column;
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++)
        y[i] += a * x[i];
}

/* y += a w x, entry by entry. */
VECTORISED static void NAMED(waxpy)(ptrdiff_t n, double a, const double *w,
                                    const void *column, double *y)
{
    const REAL *x = column;
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++)
        y[i] += a * w[i] * x[i];
}

/* y += steps[c] times the matrix's column c, or places[c], for each listed c. */
VECTORISED static void NAMED(add_columns)(ptrdiff_t n, const void *matrix,
                                          const ptrdiff_t *places, ptrdiff_t count,
                                          const ptrdiff_t *columns, const double *steps,
                                          double *y)
{
    const REAL *x[5];
    REAL a[5];
    int held = 0;
    for (ptrdiff_t k = 0; k < count; k++) {
        const ptrdiff_t c = columns[k];
        if (steps[c] == 0)
            continue;
        x[held] = (const REAL *)matrix + n * (places ? places[c] : c);
        a[held] = (REAL)steps[c];
        if (++held == 5)
            NAMED(add_few)(n, 5, a, x, y), held = 0;
    }
    for (; held >= 2; held -= 2)
        NAMED(add_few)(n, 2, a + held - 2, x + held - 2, y);
    if (held)
        NAMED(add_few)(n, 1, a, x, y);
}

#undef STRETCH
#undef REAL
#undef NAMED
