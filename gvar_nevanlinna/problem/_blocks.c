/* Arithmetic on one small symmetric matrix for each energy, four energies at a time.
 * Arrays are [a, b, energy]. blocks.py is the only caller, and has each function in numpy too. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "rows.h"

#define EACH(i, count) for (Index i = 0; i < (count); i++)
#define FOURS(e) for (Index e = 0; e < n; e += 4)
#define AT(array, a, b) QUAD(array + ((a) * o + (b)) * n + e)
/* Of a step that is tried again. Nearer 1 finds longer steps, in more tries. */
#define SHORTER 0.95
/* A step this short is none. */
#define SHORTEST 1e-12

/* By Gauss and Jordan. A positive matrix needs no pivoting. */
WIDE static void invert(Index o, Index n, const double *s, double *out)
{
    FOURS(e) {
        Quad m[o][o];
        EACH(a, o) EACH(b, o) m[a][b] = AT(s, a, b);
        EACH(k, o) {
            Quad inverse = 1 / m[k][k];
            m[k][k] = (Quad){1, 1, 1, 1};
            EACH(b, o) m[k][b] *= inverse;
            EACH(a, o) if (a != k) {
                Quad share = m[a][k];
                m[a][k] = (Quad){0};
                EACH(b, o) m[a][b] -= share * m[k][b];
            }
        }
        EACH(a, o) EACH(b, o) AT(out, a, b) = m[a][b];
    }
}

WIDE static void multiply(Index o, Index n, const double *x, const double *y, const double *z,
                          double *out)
{
    FOURS(e) {
        Quad left[o][o], middle[o][o], right[o][o], both[o][o];
        EACH(a, o) EACH(b, o) {
            left[a][b] = AT(x, a, b), middle[a][b] = AT(y, a, b), right[a][b] = AT(z, a, b);
        }
        EACH(a, o) EACH(b, o) {
            Quad sum = {0};
            EACH(k, o) sum += left[a][k] * middle[b][k];
            both[a][b] = sum;
        }
        EACH(a, o) EACH(b, a + 1) {
            Quad sum = {0};
            EACH(k, o) sum += both[a][k] * right[b][k] + both[b][k] * right[a][k];
            AT(out, a, b) = AT(out, b, a) = sum / 2;
        }
    }
}

WIDE static void pair_up(Index o, Index n, const double *x, const double *z, double *out)
{
    EACH(a, o) for (Index b = a; b < o; b++)
        for (Index c = a; c < o; c++)
            for (Index d = c == a ? b : c; d < o; d++, out += n)
                FOURS(e) QUAD(out + e) = (AT(x, a, c) * AT(z, b, d) + AT(x, a, d) * AT(z, b, c) +
                                          AT(x, b, c) * AT(z, a, d) + AT(x, b, d) * AT(z, a, c)) / 4;
}

WIDE static double shorten(Index o, Index n, const double *x, const double *change, double step)
{
    FOURS(e) for (int is_positive = 0; !is_positive && step > SHORTEST;) {
        Quad m[o][o];
        EACH(a, o) EACH(b, a + 1) m[a][b] = AT(x, a, b) + step * AT(change, a, b);
        is_positive = 1;
        EACH(k, o) {
            EACH(lane, 4) is_positive &= m[k][k][lane] > 0;
            Quad inverse = 1 / m[k][k];
            for (Index a = k + 1; a < o; a++)
                for (Index b = k + 1; b <= a; b++)
                    m[a][b] -= m[a][k] * inverse * m[b][k];
        }
        if (!is_positive)
            step *= SHORTER;
    }
    return step;
}

/* The name's first letter, the number of operators, a step, and the arrays; the result is last. */
static PyObject *apply(PyObject *module, PyObject *arguments)
{
    Py_buffer v[4];
    Index o;
    int name;
    double step;
    if (!PyArg_ParseTuple(arguments, "Cndy*y*y*w*", &name, &o, &step, v, v + 1, v + 2, v + 3))
        return NULL;
    const Index n = o > 0 ? v[0].len / (o * o * sizeof(double)) : 0, pairs = o * (o + 1) / 2;
    const Index rows = name == 'k' ? pairs * (pairs + 1) / 2 : o * o;
    const int fits = n > 0 && n % 4 == 0 && v[1].len == v[0].len && v[2].len == v[0].len &&
                     v[3].len == rows * n * (Index)sizeof(double);
    if (fits && name == 'i')
        invert(o, n, v[0].buf, v[3].buf);
    else if (fits && name == 'p')
        multiply(o, n, v[0].buf, v[1].buf, v[2].buf, v[3].buf);
    else if (fits && name == 'k')
        pair_up(o, n, v[0].buf, v[1].buf, v[3].buf);
    else if (fits)
        step = shorten(o, n, v[0].buf, v[1].buf, step);
    EACH(i, 4) PyBuffer_Release(v + i);
    if (!fits)
        return PyErr_Format(PyExc_ValueError, "The arrays of blocks do not match.");
    return PyFloat_FromDouble(step);
}

static PyMethodDef methods[] = {{"apply", apply, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_blocks", NULL, 0, methods};

PyMODINIT_FUNC PyInit__blocks(void)
{
    return PyModuleDef_Init(&definition);
}
