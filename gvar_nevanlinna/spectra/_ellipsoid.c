/* ellipsoid._iterate for few axes, where numpy's calls cost more than their arithmetic.
 * A test compares the two. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "jacobi.h"

#define MOST_AXES 16
/* A guard; about six reach the angle, which is rounding. */
#define MOST_SWEEPS 30
#define LEAST_ANGLE 1e-16

#define EACH(i, count) for (Py_ssize_t i = 0; i < (count); i++)

typedef double Matrix[MOST_AXES * MOST_AXES];

/* `form` becomes the matrix that has these eigenvalues and axes. */
static void compose(double *form, const double *values, const double *axes, int n)
{
    EACH(i, n * n) form[i] = 0;
    EACH(k, n) EACH(a, n) EACH(b, n)
        form[a * n + b] += values[k] * (axes[k * n + a] * axes[k * n + b]);
}

static void take_root(double *form, int n, double floor)
{
    Matrix axes;
    double values[MOST_AXES], largest = 0;
    diagonalise(form, axes, n, MOST_SWEEPS, LEAST_ANGLE);
    EACH(k, n) largest = fmax(largest, form[k * n + k]);
    EACH(k, n) values[k] = sqrt(fmax(form[k * n + k], 0) + floor * largest);
    compose(form, values, axes, n);
}

/* The centre solves (sum of weights + stiffness S) shift = weights . points. */
static void find_shift(double *shift, const double *points, const double *weights, Py_ssize_t count,
                       const double *diagonal, const double *axes, int n, double stiffness)
{
    double pull[MOST_AXES] = {0}, mass = 0;
    EACH(i, count) {
        mass += weights[i];
        EACH(a, n) pull[a] += weights[i] * points[i * n + a];
    }
    EACH(a, n) shift[a] = 0;
    EACH(k, n) {
        double along = 0;
        EACH(a, n) along += axes[k * n + a] * pull[a];
        EACH(a, n) shift[a] += axes[k * n + a] * along / (mass + stiffness * diagonal[k * n + k]);
    }
}

static void step(Py_ssize_t count, int n, const double *points, const double *fixed,
                 double stiffness, double floor, double seed, double *free, double *shift,
                 double *weights)
{
    Matrix inverse, axes, moments = {0}, half = {0};
    double values[MOST_AXES] = {0};
    EACH(i, n * n) inverse[i] = fixed[i] + free[i];
    diagonalise(inverse, axes, n, MOST_SWEEPS, LEAST_ANGLE);
    if (isfinite(stiffness))
        find_shift(shift, points, weights, count, inverse, axes, n, stiffness);
    EACH(k, n) values[k] = 1 / inverse[k * n + k];
    compose(inverse, values, axes, n);
    EACH(i, count) {
        double offset[MOST_AXES], pull[MOST_AXES], distance = 0;
        EACH(a, n) offset[a] = points[i * n + a] - shift[a], pull[a] = 0;
        EACH(b, n) EACH(a, n) pull[a] += offset[b] * inverse[b * n + a];
        EACH(a, n) distance += pull[a] * offset[a];
        weights[i] = weights[i] * distance + 1e-100;
        EACH(a, n) EACH(b, n) moments[a * n + b] += weights[i] * pull[a] * pull[b];
    }
    EACH(a, n) EACH(k, n) EACH(b, n) half[a * n + b] += free[a * n + k] * moments[k * n + b];
    EACH(a, n) EACH(b, a + 1) {
        double sum = 0;
        EACH(k, n) sum += half[a * n + k] * free[b * n + k];
        moments[a * n + b] = moments[b * n + a] = sum;
    }
    take_root(moments, n, floor);
    EACH(i, n * n) free[i] = moments[i] + seed * fixed[i];
}

static PyObject *iterate(PyObject *module, PyObject *arguments)
{
    Py_buffer v[5]; /* points, fixed; free, shift, weights */
    double stiffness, floor, seed;
    int iterations;
    if (!PyArg_ParseTuple(arguments, "y*y*diw*w*w*dd", v, v + 1, &stiffness, &iterations, v + 2,
                          v + 3, v + 4, &floor, &seed))
        return NULL;
    const Py_ssize_t n = v[3].len / sizeof(double), count = v[4].len / sizeof(double);
    int fits = n <= MOST_AXES && v[0].len == count * v[3].len && v[1].len == n * v[3].len &&
               v[2].len == v[1].len;
    for (int i = 0; fits && i < iterations; i++)
        step(count, n, v[0].buf, v[1].buf, stiffness, floor, seed, v[2].buf, v[3].buf, v[4].buf);
    EACH(i, 5) PyBuffer_Release(v + i);
    if (!fits)
        return PyErr_Format(PyExc_ValueError, "The arrays of an ellipsoid do not match.");
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {{"iterate", iterate, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_ellipsoid", NULL, 0, methods};

PyMODINIT_FUNC PyInit__ellipsoid(void)
{
    return PyModuleDef_Init(&definition);
}
