/* regions.lens_range, compiled. Its docstring has the geometry, and a test compares the two. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <string.h>

#if defined(__GNUC__) || defined(__clang__)
#define ALWAYS_INLINE inline __attribute__((always_inline))
#else
#define ALWAYS_INLINE inline
#endif
#ifdef _MSC_VER
#define restrict __restrict
#endif

typedef struct {
    double re, im;
} Complex;

static inline Complex times(Complex a, Complex b)
{
    return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/* hypot is slow, and needed only where the square leaves the range of a double. */
static inline double length_of(Complex a, int is_careful, long long *trouble)
{
    if (is_careful)
        return hypot(a.re, a.im);
    double square = a.re * a.re + a.im * a.im;
    double faint = square > 1e-280 ? 0.0 : 1.0, outside = square < 1e280 ? faint : 1.0;
    long long bits; /* compilers vectorise an OR of bits, and no sum of doubles */
    memcpy(&bits, &outside, sizeof bits);
    *trouble |= bits;
    return sqrt(square);
}

/* The farther of `corner` and the extreme of a side's circle, if that falls on the side. */
static inline double reach(double corner, double length, double across, double cosine,
                           double cosecant)
{
    double arc = cosine * length < across ? (length - across * cosine) * cosecant : 0;
    return arc > corner ? arc : corner;
}

/* One problem at all points. Returns whether a square left the range. */
static ALWAYS_INLINE int
row(Py_ssize_t points, const Complex *a, const Complex *c, const Complex *d,
    const Complex *determinant, const Complex *opening, const Complex *direction,
    double *restrict lower, double *restrict upper, int is_careful)
{
    long long trouble = 0;
    for (Py_ssize_t i = 0; i < points; i++) {
        double over_c = 1 / length_of(c[i], is_careful, &trouble);
        double over_d = 1 / length_of(d[i], is_careful, &trouble);
        Complex unit_c = {c[i].re * over_c, c[i].im * over_c};
        Complex back_d = {d[i].re * over_d, -d[i].im * over_d};
        Complex along = times(direction[i], (Complex){unit_c.re * over_c, -unit_c.im * over_c});
        Complex chord = times(times(determinant[i], along), back_d);
        chord.re *= -0.5 * over_d, chord.im *= -0.5 * over_d;
        double middle = times(a[i], along).re + chord.re;
        double length = length_of(chord, is_careful, &trouble), up = fabs(chord.re), down = up;
        Complex ratio = times(unit_c, back_d);
        for (int side = 1; side >= -1; side -= 2) {
            Complex turn = times(ratio, (Complex){opening[i].re, side * opening[i].im});
            double cosecant = (turn.re < 1 - 1e-15 ? 1.0 : 0.0) / (fabs(turn.im) + 1e-100);
            up = reach(up, length, side * chord.im, turn.re, cosecant);
            down = reach(down, length, -side * chord.im, turn.re, cosecant);
        }
        lower[i] = middle - down, upper[i] = middle + up;
    }
    return trouble != 0;
}

static PyObject *lens_range(PyObject *module, PyObject *arguments)
{
    Py_buffer v[8]; /* a, c, d, determinant; opening, direction; lower, upper */
    if (!PyArg_ParseTuple(arguments, "y*y*y*y*y*y*w*w*", v, v + 1, v + 2, v + 3, v + 4, v + 5,
                          v + 6, v + 7))
        return NULL;
    const Py_ssize_t all = v[0].len / sizeof(Complex), points = v[4].len / sizeof(Complex);
    int fits = points > 0 && all % points == 0 && v[1].len == v[0].len && v[2].len == v[0].len &&
               v[3].len == v[0].len && v[5].len == v[4].len && 2 * v[6].len == v[0].len &&
               v[7].len == v[6].len;
    const Complex *a = v[0].buf, *c = v[1].buf, *d = v[2].buf, *determinant = v[3].buf;
    const Complex *opening = v[4].buf, *direction = v[5].buf;
    double *lower = v[6].buf, *upper = v[7].buf;
    for (Py_ssize_t i = 0; fits && i < all; i += points)
        if (row(points, a + i, c + i, d + i, determinant + i, opening, direction, lower + i,
                upper + i, 0))
            row(points, a + i, c + i, d + i, determinant + i, opening, direction, lower + i,
                upper + i, 1);
    for (int i = 0; i < 8; i++)
        PyBuffer_Release(v + i);
    if (!fits)
        return PyErr_Format(PyExc_ValueError, "The arrays of a lens do not match.");
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {{"lens_range", lens_range, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_lens", NULL, 0, methods};

PyMODINIT_FUNC PyInit__lens(void)
{
    return PyModuleDef_Init(&definition);
}
