/* The loops of ellipsoid.py for up to some dozens of axes, where calls take most of LAPACK's time.
 * A test compares the two. Matrices are padded with zeros to a multiple of 8 each way. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <string.h>

#include "rows.h"

/* Points at a time, so that their pulls stay in the cache. */
#define BLOCK 32
/* A guard against NaN; two steps an eigenvalue are usual. */
#define MOST_STEPS 60
/* An entry beside the diagonal that is this small, relative to the largest entry, is rounding. */
#define NEGLIGIBLE 1e-18

#define EACH(i, count) for (Index i = 0; i < (count); i++)

typedef struct {
    Index n, width, count;
    const double *points, *fixed; /* these five are the caller's, and not padded */
    double *free, *shift, *weights;
    double *form, *axes, *moments, *offsets, *pulls;
    double *u, *v, *diagonal, *beside;
} Work;

static void clear(const Work *w, double *matrix)
{
    memset(matrix, 0, w->width * w->width * sizeof(double));
}

/* Adds the product of a [row, inner] and b [inner, width]; `a` may be read transposed. */
static void multiply(const Work *w, double *to, const double *a, int is_transposed,
                     const double *b, Index rows, Index inner)
{
    const Index width = w->width;
    const Index down = is_transposed ? 1 : width, across = is_transposed ? width : 1;
    for (Index i = 0; i < rows; i += 4)
        for (Index j = 0; j < width; j += 8) {
            Quad sums[4][2] = {{{0}}};
            EACH(k, inner) _Pragma("GCC unroll 4") EACH(r, 4) {
                double factor = a[(i + r) * down + k * across];
                sums[r][0] += factor * QUAD(b + k * width + j);
                sums[r][1] += factor * QUAD(b + k * width + j + 4);
            }
            _Pragma("GCC unroll 4") EACH(r, 4) {
                QUAD(to + (i + r) * width + j) += sums[r][0];
                QUAD(to + (i + r) * width + j + 4) += sums[r][1];
            }
        }
}

static void product(const Work *w, double *to, const double *a, int is_transposed, const double *b)
{
    clear(w, to);
    multiply(w, to, a, is_transposed, b, w->n, w->n);
}

/* `form` becomes the inverse of offset + factor S, by Gauss and Jordan. S needs no pivoting. */
static void invert(const Work *w, double offset, double factor)
{
    const Index n = w->n, width = w->width;
    EACH(a, n) EACH(b, n)
        w->form[a * width + b] = factor * (w->fixed[a * n + b] + w->free[a * n + b]);
    EACH(a, n) w->form[a * width + a] += offset;
    EACH(k, n) {
        double *pivot = w->form + k * width, inverse = 1 / pivot[k];
        pivot[k] = 1;
        EACH(b, n) pivot[b] *= inverse;
        EACH(a, n) if (a != k) {
            double *row = w->form + a * width, share = row[k];
            add_scaled(row, -share, pivot, width);
            row[k] = -share * inverse;
        }
    }
}

/* Householder's reflections take `form` to `diagonal` and `beside`, along the rows of `axes`. */
static void tridiagonalise(const Work *w)
{
    const Index n = w->n, width = w->width;
    double *form = w->form, *u = w->u, *v = w->v;
    clear(w, w->axes);
    EACH(a, n) w->axes[a * width + a] = 1;
    EACH(k, n) {
        const Index next = k + 1, rest = n - next, skipped = next / 4 * 4;
        EACH(b, width) u[b] = b > k ? form[k * width + b] : 0;
        double length = sqrt(dot(u, u, width));
        w->diagonal[k] = form[k * width + k], w->beside[k] = rest ? u[next] : 0;
        if (rest < 2 || !(length > NEGLIGIBLE))
            continue;
        w->beside[k] = u[next] > 0 ? -length : length;
        u[next] -= w->beside[k];
        double factor = 1 / (w->beside[k] * u[next]);
        mix(v, u + next, w->axes + next * width, rest, width);
        for (Index a = next; a < n; a++)
            add_scaled(w->axes + a * width, factor * u[a], v, width);
        mix(v, u + next, form + next * width, rest, width);
        add_scaled(v, factor * dot(u, v, width) / 2, u, width);
        for (Index a = next; a < n; a++) {
            add_scaled(form + a * width + skipped, factor * u[a], v + skipped, width - skipped);
            add_scaled(form + a * width + skipped, factor * v[a], u + skipped, width - skipped);
        }
    }
}

/* Implicit QR steps with Wilkinson's shift leave the eigenvalues in `diagonal`. */
static void diagonalise(const Work *w)
{
    double *d = w->diagonal, *e = w->beside;
    for (Index last = w->n - 1; last > 0; last--)
        for (int step = 0; step < MOST_STEPS && fabs(e[last - 1]) > NEGLIGIBLE; step++) {
            Index first = last - 1;
            while (first && fabs(e[first - 1]) > NEGLIGIBLE)
                first--;
            double half = (d[last - 1] - d[last]) / 2, square = e[last - 1] * e[last - 1];
            double x = d[first] - d[last], y = e[first];
            x += square / (half + copysign(sqrt(half * half + square), half));
            for (Index k = first; k < last; k++) {
                double length = sqrt(x * x + y * y);
                double c = length > 0 ? x / length : 1, s = length > 0 ? y / length : 0;
                if (k > first)
                    e[k - 1] = length;
                double change = s * (d[k + 1] - d[k]) + 2 * c * e[k];
                d[k] += s * change, d[k + 1] -= s * change;
                x = e[k] = c * change - e[k];
                y = s * e[k + 1], e[k + 1] *= c;
                rotate_rows(w->axes + k * w->width, c, s, w->width);
            }
        }
}

/* `free` becomes the root of the lower half of `moments`, with a floor on its eigenvalues. */
static void take_root(const Work *w, double floor)
{
    const Index n = w->n, width = w->width;
    double scale = 1e-300, largest = 0;
    EACH(a, n) scale = fmax(scale, w->moments[a * width + a]);
    EACH(a, n) EACH(b, a + 1)
        w->form[b * width + a] = w->form[a * width + b] = w->moments[a * width + b] / scale;
    tridiagonalise(w);
    diagonalise(w);
    EACH(k, n) largest = fmax(largest, w->diagonal[k]);
    clear(w, w->moments);
    EACH(k, n) {
        double root = sqrt(scale * (fmax(w->diagonal[k], 0) + floor * largest));
        add_scaled(w->moments + k * width, root, w->axes + k * width, width);
    }
    product(w, w->form, w->moments, 1, w->axes);
    EACH(a, n) memcpy(w->free + a * n, w->form + a * width, n * sizeof(double));
}

/* The centre solves (sum of weights + stiffness S) shift = weights . points. */
static void find_shift(const Work *w, double stiffness)
{
    double mass = 0;
    EACH(a, w->n) w->u[a] = 0;
    EACH(i, w->count) {
        mass += w->weights[i];
        add_scaled(w->u, w->weights[i], w->points + i * w->n, w->n);
    }
    invert(w, mass, stiffness);
    EACH(a, w->n) w->shift[a] = dot(w->form + a * w->width, w->u, w->n);
}

/* Each weight grows with its point's distance, and `moments` sums the weighted pulls. */
static void reweigh(const Work *w)
{
    const Index n = w->n, width = w->width;
    invert(w, 0, 1);
    clear(w, w->moments);
    for (Index first = 0; first < w->count; first += BLOCK) {
        const Index size = w->count - first < BLOCK ? w->count - first : BLOCK;
        EACH(i, size) EACH(a, n)
            w->offsets[i * width + a] = w->points[(first + i) * n + a] - w->shift[a];
        memset(w->pulls, 0, BLOCK * width * sizeof(double));
        multiply(w, w->pulls, w->offsets, 0, w->form, size, n);
        EACH(i, size) {
            double *weight = w->weights + first + i, *pull = w->pulls + i * width;
            *weight = *weight * dot(pull, w->offsets + i * width, width) + 1e-100;
            for (Index a = 0; a < width; a += 4)
                QUAD(w->offsets + i * width + a) = *weight * QUAD(pull + a);
        }
        multiply(w, w->moments, w->offsets, 1, w->pulls, n, size);
    }
}

/* From the root of the points' own moments. */
WIDE static void start(const Work *w, double stiffness, double floor, double least)
{
    const Index n = w->n, width = w->width;
    double mass = 0, trace = 0;
    EACH(i, w->count) mass += w->weights[i];
    EACH(i, w->count) w->weights[i] /= mass;
    EACH(a, n) w->shift[a] = 0;
    EACH(i, isfinite(stiffness) ? w->count : 0)
        add_scaled(w->shift, w->weights[i], w->points + i * n, n);
    EACH(i, w->count) {
        EACH(a, n) w->u[a] = w->points[i * n + a] - w->shift[a];
        EACH(a, n) add_scaled(w->moments + a * width, w->weights[i] * w->u[a], w->u, a + 1);
    }
    take_root(w, floor);
    EACH(a, n) trace += w->free[a * n + a] += least;
    EACH(i, n * n) w->free[i] *= trace;
    EACH(i, w->count) w->weights[i] *= trace * trace;
}

WIDE static void step(const Work *w, double stiffness, double floor, double seed)
{
    const Index n = w->n, width = w->width;
    if (isfinite(stiffness))
        find_shift(w, stiffness);
    reweigh(w);
    EACH(a, n) memcpy(w->axes + a * width, w->free + a * n, n * sizeof(double));
    product(w, w->form, w->axes, 0, w->moments);
    product(w, w->moments, w->form, 0, w->axes);
    take_root(w, floor);
    add_scaled(w->free, seed, w->fixed, n * n);
}

static PyObject *iterate(PyObject *module, PyObject *arguments)
{
    Py_buffer v[5]; /* points, fixed; free, shift, weights */
    double stiffness, floor, seed, least;
    int iterations;
    if (!PyArg_ParseTuple(arguments, "y*y*diw*w*w*ddd", v, v + 1, &stiffness, &iterations, v + 2,
                          v + 3, v + 4, &floor, &seed, &least))
        return NULL;
    const Index n = v[3].len / sizeof(double), count = v[4].len / sizeof(double);
    const Index width = (n + 7) / 8 * 8;
    double *memory = PyMem_Calloc((3 * width + 2 * BLOCK + 4) * width + 8, sizeof(double));
    if (v[0].len != count * v[3].len || v[1].len != n * v[3].len || v[2].len != v[1].len)
        PyErr_SetString(PyExc_ValueError, "The arrays of an ellipsoid do not match.");
    else if (!memory)
        PyErr_NoMemory();
    else {
        Work w = {n, width, count, v[0].buf, v[1].buf, v[2].buf, v[3].buf, v[4].buf};
        double *rest = memory;
        w.form = take(&rest, width * width), w.axes = take(&rest, width * width);
        w.moments = take(&rest, width * width);
        w.offsets = take(&rest, BLOCK * width), w.pulls = take(&rest, BLOCK * width);
        w.u = take(&rest, width), w.v = take(&rest, width);
        w.diagonal = take(&rest, width), w.beside = take(&rest, width);
        Py_BEGIN_ALLOW_THREADS
        start(&w, stiffness, floor, least);
        EACH(i, iterations) step(&w, stiffness, floor, seed);
        Py_END_ALLOW_THREADS
    }
    PyMem_Free(memory);
    EACH(i, 5) PyBuffer_Release(v + i);
    if (PyErr_Occurred())
        return NULL;
    Py_RETURN_NONE;
}

/* ellipsoid._newton_step. */
static PyObject *newton_step(PyObject *module, PyObject *arguments)
{
    Py_buffer v[3]; /* squares, sizes, room */
    double factor, longest = -INFINITY;
    if (!PyArg_ParseTuple(arguments, "y*y*y*d", v, v + 1, v + 2, &factor))
        return NULL;
    const Index n = v[1].len / sizeof(double), count = v[2].len / sizeof(double);
    const double *squares = v[0].buf, *sizes = v[1].buf, *room = v[2].buf;
    const int fits = v[0].len == count * v[1].len;
    EACH(i, fits ? count : 0) {
        double distance = 1e-100, slope = 1e-200;
        EACH(a, n) {
            double share = 1 / (1 + factor * sizes[a]), part = share * squares[i * n + a];
            distance += part, slope += part * share * sizes[a];
        }
        longest = fmax(longest, (distance / room[i] - 1) * distance / slope);
    }
    EACH(i, 3) PyBuffer_Release(v + i);
    if (!fits)
        return PyErr_Format(PyExc_ValueError, "The arrays of an ellipsoid do not match.");
    return PyFloat_FromDouble(longest);
}

static PyMethodDef methods[] = {{"iterate", iterate, METH_VARARGS, NULL},
                                {"newton_step", newton_step, METH_VARARGS, NULL},
                                {NULL, NULL, 0, NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_ellipsoid", NULL, 0, methods};

PyMODINIT_FUNC PyInit__ellipsoid(void)
{
    return PyModuleDef_Init(&definition);
}
