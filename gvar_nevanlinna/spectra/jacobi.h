/* Jacobi's method, which for a few rows is quicker than a call of LAPACK. */
#include <math.h>
#include <stddef.h>

static inline void rotate(double *a, double *b, double c, double s)
{
    double first = c * *a + s * *b;
    *b = c * *b - s * *a;
    *a = first;
}

/* The diagonal of the symmetric `form` becomes its eigenvalues, and the rows of `axes` their
 * vectors. Angles below `least` are not turned. */
static inline void diagonalise(double *form, double *axes, ptrdiff_t n, int sweeps, double least)
{
    for (ptrdiff_t a = 0; a < n; a++)
        for (ptrdiff_t b = 0; b < n; b++)
            axes[a * n + b] = a == b;
    for (int turned = 1; turned && sweeps > 0; sweeps--) {
        turned = 0;
        for (ptrdiff_t a = 0; a < n; a++)
            for (ptrdiff_t b = a + 1; b < n; b++) {
                double off = form[a * n + b], half = (form[a * n + a] - form[b * n + b]) / 2;
                if (!(fabs(off) > least * fabs(half) + 1e-150))
                    continue;
                double t = off / (half + copysign(sqrt(half * half + off * off), half));
                double c = 1 / sqrt(1 + t * t), s = t * c;
                for (ptrdiff_t i = 0; i < n; i++) {
                    rotate(form + a * n + i, form + b * n + i, c, s);
                    rotate(axes + a * n + i, axes + b * n + i, c, s);
                }
                for (ptrdiff_t i = 0; i < n; i++)
                    rotate(form + i * n + a, form + i * n + b, c, s);
                form[a * n + b] = form[b * n + a] = 0;
                turned = n > 2;
            }
    }
}
