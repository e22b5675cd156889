/* Arithmetic on short rows of doubles, for which a call of BLAS would cost more than the work. */
#include <stdint.h>

/* The vector types below are extensions of gcc and clang. Without them pip builds no loop that uses
 * this file, and its twin in Python takes over. */
#if !defined(__GNUC__) && !defined(__clang__)
#error "The C loops of gvar-nevanlinna need gcc or clang."
#endif

#ifndef __has_attribute
#define __has_attribute(name) 0
#endif

/* Where the loader can choose, there is a second copy with wider registers. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __has_attribute(target_clones)
#define WIDE __attribute__((flatten, target_clones("fma", "default")))
#else
#define WIDE
#endif

typedef Py_ssize_t Index;

/* Compilers vectorise loops this short poorly by themselves. A Quad may lie at any address. */
typedef double Quad __attribute__((vector_size(32), aligned(8), may_alias));
#define QUAD(address) (*(Quad *)(address))

static inline double dot(const double *a, const double *b, Index n)
{
    Quad sums = {0};
    double rest = 0;
    Index i = 0;
    for (; i + 4 <= n; i += 4)
        sums += QUAD(a + i) * QUAD(b + i);
    for (; i < n; i++)
        rest += a[i] * b[i];
    return (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest;
}

static inline void add_scaled(double *to, double factor, const double *from, Index n)
{
    Index i = 0;
    for (; i + 4 <= n; i += 4)
        QUAD(to + i) += factor * QUAD(from + i);
    for (; i < n; i++)
        to[i] += factor * from[i];
}

/* The sum of rows with these factors. Their length is a multiple of 4. */
static inline void mix(double *to, const double *factors, const double *from, Index rows, Index n)
{
    Index j = 0;
    for (; j + 16 <= n; j += 16) {
        Quad a = {0}, b = {0}, c = {0}, d = {0};
        const double *row = from + j;
        for (Index i = 0; i < rows; i++, row += n) {
            a += factors[i] * QUAD(row), b += factors[i] * QUAD(row + 4);
            c += factors[i] * QUAD(row + 8), d += factors[i] * QUAD(row + 12);
        }
        QUAD(to + j) = a, QUAD(to + j + 4) = b, QUAD(to + j + 8) = c, QUAD(to + j + 12) = d;
    }
    for (; j < n; j += 4) {
        Quad a = {0}, b = {0};
        Index i = 0;
        for (; i + 2 <= rows; i += 2) {
            a += factors[i] * QUAD(from + i * n + j);
            b += factors[i + 1] * QUAD(from + (i + 1) * n + j);
        }
        if (i < rows)
            a += factors[i] * QUAD(from + i * n + j);
        QUAD(to + j) = a + b;
    }
}

/* Of a row and the next. Their length is a multiple of 4. */
static inline void rotate_rows(double *row, double c, double s, Index n)
{
    for (double *at = row; at < row + n; at += 4) {
        Quad upper = QUAD(at), lower = QUAD(at + n);
        QUAD(at) = c * upper + s * lower, QUAD(at + n) = c * lower - s * upper;
    }
}

/* Each array starts on a line of the cache, which wastes up to 8 entries. */
static inline double *take(double **memory, Index count)
{
    double *start = (double *)(((uintptr_t)*memory + 63) / 64 * 64);
    *memory = start + count;
    return start;
}
