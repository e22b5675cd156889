/* The iteration of gauss_newton.py, one chain at a time. Slopes have single precision. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <string.h>

#include "../../problem/rows.h"

typedef float Eight __attribute__((vector_size(32), aligned(4), may_alias));
#define EIGHT(address) (*(Eight *)(address))
#define EACH(i, count) for (Index i = 0; i < (count); i++)

/* Nodes and modes are padded to multiples of 16, and directions to a multiple of 4. */
typedef struct {
    Index nodes, modes, rows, directions, states, steps;
    double noise, state_variance, longest, settled, margin, ridge;
    const float *columns, *by_node, *by_mode; /* [node, row], [node, mode], [mode, node] */
    const double *seen, *state_columns, *state_covariances;
    float *field, *density, *scaled, *slopes;
    double *wide, *weighted, *matrix, *dual, *change;
    Index *used;
} Work;

static inline void synthesise(const Work *w, const double *amplitudes)
{
    for (Index n = 0; n < w->nodes; n += 16) {
        Eight a = {0}, b = {0}, c = {0}, d = {0};
        for (Index m = 0; m < w->modes; m += 2) {
            const float *from = w->by_mode + m * w->nodes + n, x = amplitudes[m], y = amplitudes[m + 1];
            a += x * EIGHT(from), b += x * EIGHT(from + 8);
            c += y * EIGHT(from + w->nodes), d += y * EIGHT(from + w->nodes + 8);
        }
        EIGHT(w->field + n) = a + c, EIGHT(w->field + n + 8) = b + d;
    }
}

static inline void find_slopes(const Work *w, Index count)
{
    const Index rows = w->rows, modes = w->modes;
    EACH(i, count) EACH(r, rows)
        w->scaled[i * rows + r] = w->density[i] * w->columns[w->used[i] * rows + r];
    for (Index r = 0; r < w->directions; r += 4)
        for (Index m = 0; m < modes; m += 16) {
            Eight s0 = {0}, s1 = {0}, s2 = {0}, s3 = {0}, t0 = {0}, t1 = {0}, t2 = {0}, t3 = {0};
            EACH(i, count) {
                const float *mode = w->by_node + w->used[i] * modes + m, *x = w->scaled + i * rows + r;
                const Eight a = EIGHT(mode), b = EIGHT(mode + 8);
                s0 += x[0] * a, s1 += x[1] * a, s2 += x[2] * a, s3 += x[3] * a;
                t0 += x[0] * b, t1 += x[1] * b, t2 += x[2] * b, t3 += x[3] * b;
            }
            float *to = w->slopes + r * modes + m;
            EIGHT(to) = s0, EIGHT(to + modes) = s1, EIGHT(to + 2 * modes) = s2;
            EIGHT(to + 3 * modes) = s3, EIGHT(to + 8) = t0, EIGHT(to + modes + 8) = t1;
            EIGHT(to + 2 * modes + 8) = t2, EIGHT(to + 3 * modes + 8) = t3;
        }
}

/* Turns the residual in `dual` into matrix^-1 residual, and gives the log of its Gaussian. */
static inline double gaussian(const Work *w)
{
    const Index n = w->directions;
    double *l = w->matrix, *x = w->dual, chi2 = 0, determinant = 1;
    int exponents = 0, exponent;
    EACH(a, n) {
        double *row = l + a * n;
        EACH(b, a) row[b] = (row[b] - dot(row, l + b * n, b)) * l[b * n + b];
        const double pivot = row[a] - dot(row, row, a);
        row[a] = 1 / sqrt(pivot);
        determinant = frexp(determinant * pivot, &exponent), exponents += exponent;
        x[a] = (x[a] - dot(row, x, a)) * row[a];
        chi2 += x[a] * x[a];
    }
    for (Index a = n - 1; a >= 0; a--) {
        x[a] *= l[a * n + a];
        add_scaled(x, -x[a], l + a * n, a);
    }
    return -(chi2 + log(determinant) + exponents * log(2.0)) / 2;
}

/* The last three are changed. `found` is the log evidence, its last change, and the total. */
WIDE static void iterate(const Work *w, Index given, const double *shape, const double *variances,
                         const int64_t *places, const double *target, double needed,
                         double *amplitudes, double *log_weights, double *found)
{
    const Index n = w->directions, modes = w->modes, rows = w->rows;
    Index count = 0;
    EACH(i, given) if (shape[i] > 1e-30) w->used[count++] = i;
    synthesise(w, amplitudes);
    float start[w->nodes];
    memcpy(start, w->field, sizeof start);
    EACH(step, w->steps) {
        double total = 1e-200;
        EACH(i, count) {
            const Index at = w->used[i];
            w->density[i] = (float)shape[at] * expf(start[at] < 30 ? start[at] : 30);
            total += w->density[i] * w->seen[at];
        }
        if (!step && found[2] > 0 && count) {
            const double factor = found[2] / total, shift = log(factor);
            amplitudes[0] += shift, total = found[2];
            EACH(i, count) w->density[i] *= factor, start[w->used[i]] += shift;
        }
        find_slopes(w, count);
        EACH(a, n) {
            double *wide = w->wide + a * modes, *weighted = w->weighted + a * modes;
            EACH(m, modes) wide[m] = w->slopes[a * modes + m], weighted[m] = wide[m] * variances[m];
            w->dual[a] = target[a] - wide[0] + dot(wide, amplitudes, modes);
            EACH(b, a + 1) w->matrix[a * n + b] = dot(weighted, w->wide + b * modes, modes);
            w->matrix[a * n + a] += w->ridge * w->matrix[a * n + a] + w->noise * w->noise;
        }
        EACH(s, w->states) if (places[s]) {
            const double weight = exp(log_weights[s]);
            add_scaled(w->dual, (log_weights[s] - 1) * weight, w->state_columns + places[s] * rows, n);
            EACH(a, n) add_scaled(w->matrix + a * n, weight * weight,
                                  w->state_covariances + (places[s] * rows + a) * rows, a + 1);
        }
        const double evidence = gaussian(w);
        EACH(m, modes) w->change[m] = -amplitudes[m];
        EACH(a, n) add_scaled(w->change, w->dual[a], w->weighted + a * modes, modes);
        synthesise(w, w->change);
        float longest = 0;
        EACH(i, given) longest = fabsf(w->field[i]) > longest ? fabsf(w->field[i]) : longest;
        const double share = longest > w->longest ? w->longest / longest : 1;
        add_scaled(amplitudes, share, w->change, modes);
        EACH(i, given) start[i] += (float)share * w->field[i];
        double length = longest;
        EACH(s, w->states) if (places[s]) {
            const double pull = exp(log_weights[s]) * dot(w->state_columns + places[s] * rows, w->dual, n);
            const double change = log(fmax(1 + w->state_variance * pull - log_weights[s], exp(-w->longest)));
            log_weights[s] += change, length = fmax(length, fabs(change));
        }
        const double change = step ? fabs(evidence - found[0]) : length;
        found[0] = evidence, found[1] = change, found[2] = total;
        const double hope = step && change < w->margin ? change : w->margin;
        if (!(change > w->settled && evidence + hope > needed))
            break;
    }
}

static PyObject *solve(PyObject *module, PyObject *arguments)
{
    Work w;
    Py_buffer v[14];
    Index chains, given;
    if (!PyArg_ParseTuple(arguments, "(nnnnnnnn)(dddddd)(y*y*y*y*y*y*)(y*y*y*y*y*)(w*w*w*)", &chains,
                          &given, &w.nodes, &w.modes, &w.rows, &w.directions, &w.states, &w.steps,
                          &w.noise, &w.state_variance, &w.longest, &w.settled, &w.margin, &w.ridge, v,
                          v + 1, v + 2, v + 3, v + 4, v + 5, v + 6, v + 7, v + 8, v + 9, v + 10, v + 11,
                          v + 12, v + 13))
        return NULL;
    const Index nodes = w.nodes, modes = w.modes, rows = w.rows;
    const Index bytes[] = {4 * nodes * rows, 4 * nodes * modes, 4 * nodes * modes, 8 * given,
                           8 * (given + 1) * rows, 8 * (given + 1) * rows * rows, 8 * chains * given,
                           8 * chains * modes, 8 * chains * w.states, 8 * chains * w.directions,
                           8 * chains, 8 * chains * modes, 8 * chains * w.states, 24 * chains};
    int fits = !(nodes % 16 || modes % 16 || rows % 4) && given <= nodes && w.directions <= rows;
    EACH(i, 14) fits &= v[i].len == bytes[i];
    const int64_t *places = v[8].buf;
    EACH(i, fits ? chains * w.states : 0) fits &= places[i] >= 0 && places[i] <= given;
    double *memory = fits ? malloc(8 * ((3 + rows) * nodes + (3 * rows + 1) * modes + rows * (rows + 1) + 88)) : NULL;
    if (memory) {
        double *next = memory;
        w.columns = v[0].buf, w.by_node = v[1].buf, w.by_mode = v[2].buf, w.seen = v[3].buf;
        w.state_columns = v[4].buf, w.state_covariances = v[5].buf;
        w.field = (float *)take(&next, nodes), w.density = (float *)take(&next, nodes);
        w.scaled = (float *)take(&next, nodes * rows), w.slopes = (float *)take(&next, rows * modes);
        w.wide = take(&next, rows * modes), w.weighted = take(&next, rows * modes);
        w.matrix = take(&next, rows * rows), w.dual = take(&next, rows);
        w.change = take(&next, modes), w.used = (Index *)take(&next, nodes);
        Py_BEGIN_ALLOW_THREADS
        EACH(c, chains)
            iterate(&w, given, (double *)v[6].buf + c * given, (double *)v[7].buf + c * modes,
                    places + c * w.states, (double *)v[9].buf + c * w.directions,
                    ((double *)v[10].buf)[c], (double *)v[11].buf + c * modes,
                    (double *)v[12].buf + c * w.states, (double *)v[13].buf + 3 * c);
        Py_END_ALLOW_THREADS
        free(memory);
    }
    EACH(i, 14) PyBuffer_Release(v + i);
    if (!fits)
        return PyErr_Format(PyExc_ValueError, "The arrays of the chains do not match.");
    return memory ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyMethodDef methods[] = {{"solve", solve, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_gauss_newton", NULL, 0, methods};

PyMODINIT_FUNC PyInit__gauss_newton(void)
{
    return PyModuleDef_Init(&definition);
}
