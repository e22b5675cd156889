/* The iteration of gauss_newton.py, one chain at a time. Slopes have single precision. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <string.h>

#include "../../problem/rows.h"

typedef float Eight __attribute__((vector_size(32), aligned(4), may_alias));
typedef int32_t Bits __attribute__((vector_size(32), aligned(4), may_alias));
#define EIGHT(address) (*(Eight *)(address))
#define EACH(i, count) for (Index i = 0; i < (count); i++)
#define CHOSEN(mask, a, b) ((Eight)(((mask) & (Bits)(a)) | (~(mask) & (Bits)(b))))

/* Nodes and modes are padded to multiples of 16, and directions to one of 4; in single precision of 8. */
typedef struct {
    Index given, nodes, modes, rows, wide, directions, states, entries, stride, steps, limited;
    double noise, longest, longest_shift, settled, margin, ridge;
    const float *columns, *by_node, *by_mode; /* [node, row], [node, mode], [mode, node] */
    const double *seen, *limits, *table, *spreads;
    float *shape, *field, *start, *density, *gathered; /* the last is [knot, row] */
    double *factor, *matrix, *dual, *change;         /* the factor is [mode or state's term, row] */
    Index *with_limits;
} Work;

static inline double clipped(double x, double low, double high)
{
    return x < low ? low : x > high ? high : x;
}

static inline void synthesise(const Work *w, const double *amplitudes, float *field)
{
    float x[w->modes];
    EACH(m, w->modes) x[m] = amplitudes[m];
    for (Index n = 0; n < w->nodes; n += 16) {
        Eight a = {0}, b = {0}, c = {0}, d = {0};
        for (Index m = 0; m < w->modes; m += 2) {
            const float *from = w->by_mode + m * w->nodes + n;
            a += x[m] * EIGHT(from), b += x[m] * EIGHT(from + 8);
            c += x[m + 1] * EIGHT(from + w->nodes), d += x[m + 1] * EIGHT(from + w->nodes + 8);
        }
        EIGHT(field + n) = a + c, EIGHT(field + n + 8) = b + d;
    }
}

/* The shape times exp(field). The library's expf takes one number at a time. */
static inline void exponentiate(const Work *w)
{
    const Eight zero = {0};
    for (Index n = 0; n < w->nodes; n += 8) {
        Eight x = EIGHT(w->start + n);
        x = CHOSEN(x > 30, zero + 30, x), x = CHOSEN(x < -40, zero - 40, x);
        const Bits power = __builtin_convertvector(x * 1.44269504f + 127.5f, Bits);
        const Eight whole = __builtin_convertvector(power - 127, Eight);
        const Eight r = x - whole * 0.693359375f + whole * 2.12194440e-4f;
        Eight series = zero + 1.0f / 5040;
        series = series * r + 1.0f / 720, series = series * r + 1.0f / 120;
        series = series * r + 1.0f / 24, series = series * r + 1.0f / 6;
        series = ((series * r + 0.5f) * r + 1) * r + 1;
        const Eight factor = series * (Eight)(power << 23), shape = EIGHT(w->shape + n);
        EIGHT(w->density + n) = CHOSEN(shape * 1e20f * factor > 1e-2f, shape, zero) * factor;
    }
}

/* Puts its derivative in place of the density, and takes what that leaves out off the residual. */
static inline void apply_limits(const Work *w)
{
    EACH(i, w->limited) {
        const Index at = w->with_limits[i];
        const double free = w->density[at], lower = w->limits[at], inverse = 1 / w->limits[w->given + at];
        const double above = lower * lower + free * free, beyond = 1 + free * inverse * free * inverse;
        const double density = sqrt(above / beyond), room = 1 - lower * inverse * lower * inverse;
        const double rate = density * room * free * free / (above * beyond + 1e-300);
        w->density[at] = rate > 1e-22 ? rate : 0;
        EACH(a, w->directions) w->dual[a] -= (density - w->density[at]) * w->columns[at * w->wide + a];
    }
}

/* The modes are linear between knots, so the columns are first gathered at those. */
static inline void find_slopes(const Work *w)
{
    const Index rows = w->rows, modes = w->modes, stride = w->stride, wide = w->wide;
    const float inverse = 1.0f / stride;
    Index first = 0, knots = (w->given + stride - 1) / stride + 1;
    while (first < w->given && !w->density[first])
        first++;
    first /= stride;
    for (Index r = 0; r < w->directions; r += 8) {
        Eight before = {0};
        for (Index k = first; k < knots; k++) {
            Eight whole = {0}, upper = {0};
            float share = 0;
            for (Index i = k * stride; i < (k + 1) * stride && i < w->given; i++, share += inverse) {
                const Eight x = w->density[i] * EIGHT(w->columns + i * wide + r);
                whole += x, upper += share * x;
            }
            EIGHT(w->gathered + k * wide + r) = before + (whole - upper), before = upper;
        }
    }
    for (Index r = 0; r < w->directions; r += 4)
        for (Index m = 0; m < modes; m += 16) {
            Eight s0 = {0}, s1 = {0}, s2 = {0}, s3 = {0}, t0 = {0}, t1 = {0}, t2 = {0}, t3 = {0};
            for (Index k = first; k < knots; k++) {
                const float *mode = w->by_node + k * stride * modes + m, *x = w->gathered + k * wide + r;
                const Eight a = EIGHT(mode), b = EIGHT(mode + 8);
                s0 += x[0] * a, s1 += x[1] * a, s2 += x[2] * a, s3 += x[3] * a;
                t0 += x[0] * b, t1 += x[1] * b, t2 += x[2] * b, t3 += x[3] * b;
            }
            double *to = w->factor + m * rows + r;
            EACH(j, 8) {
                QUAD(to + j * rows) = (Quad){s0[j], s1[j], s2[j], s3[j]};
                QUAD(to + (j + 8) * rows) = (Quad){t0[j], t1[j], t2[j], t3[j]};
            }
        }
}

/* Adds to two rows: the slopes by a state's log weight and by its place. */
static inline void add_state_slopes(const Work *w, double weight, double place, double *to)
{
    place = clipped(place, 0, w->entries - 1);
    const Index entry = clipped(place, 0, w->entries - 2), rows = w->rows;
    const double t = place - entry, *from = w->table + 2 * entry * rows;
    for (Index a = 0; a < rows; a += 4) {
        const Quad value = QUAD(from + a), slope = QUAD(from + rows + a), rise = QUAD(from + 2 * rows + a) - value;
        const Quad square = 3 * rise - 2 * slope - QUAD(from + 3 * rows + a), cube = rise - slope - square;
        QUAD(to + a) += weight * (value + t * (slope + t * (square + t * cube)));
        QUAD(to + rows + a) += weight * (slope + t * (2 * square + 3 * t * cube));
    }
}

/* The lower triangle of the sum of each row of the factor times itself and its variance. */
static inline void find_covariance(const Work *w, const double *variances, Index count)
{
    const Index rows = w->rows;
    for (Index a = 0; a < w->directions; a += 4)
        for (Index b = 0; b <= a; b += 4) {
            Quad s0 = {0}, s1 = {0}, s2 = {0}, s3 = {0};
            EACH(k, count) {
                const double *row = w->factor + k * rows;
                const Quad x = variances[k] * QUAD(row + b);
                s0 += row[a] * x, s1 += row[a + 1] * x, s2 += row[a + 2] * x, s3 += row[a + 3] * x;
            }
            double *to = w->matrix + a * rows + b;
            QUAD(to) = s0, QUAD(to + rows) = s1, QUAD(to + 2 * rows) = s2, QUAD(to + 3 * rows) = s3;
        }
    EACH(a, w->directions) w->matrix[a * rows + a] += w->ridge * w->matrix[a * rows + a] + w->noise * w->noise;
}

/* Turns the residual in `dual` into matrix^-1 residual, and gives the log of its Gaussian. */
static inline double gaussian(const Work *w)
{
    const Index n = w->directions, rows = w->rows;
    double *l = w->matrix, *x = w->dual, chi2 = 0, determinant = 1, logarithm = 0, column[rows];
    EACH(a, n) {
        const double pivot = l[a * rows + a], inverse = 1 / pivot, solved = x[a] * inverse;
        if ((determinant *= pivot) > 1e200 || !(pivot > 0))
            logarithm += log(pivot > 0 ? determinant : -1), determinant = 1;
        chi2 += x[a] * solved, x[a] = solved;
        EACH(b, rows) column[b] = b > a && b < n ? l[b * rows + a] : 0;
        for (Index b = a + 1; b < n; b++) {
            const double factor = column[b] * inverse;
            for (Index c = (a + 1) / 4 * 4; c <= b; c += 4)
                QUAD(l + b * rows + c) -= factor * QUAD(column + c);
            l[b * rows + a] = factor, x[b] -= column[b] * solved;
        }
    }
    for (Index a = n - 1; a > 0; a--)
        EACH(b, a) x[b] -= x[a] * l[a * rows + b];
    return -(chi2 + logarithm + log(determinant)) / 2;
}

/* The last four are changed. `found` is the log evidence, its last change, and the total. */
WIDE static void iterate(const Work *w, const float *shape, const double *of_modes, const double *centres,
                         const double *target, double needed, double *amplitudes, double *log_weights,
                         double *places, double *found)
{
    const Index n = w->directions, modes = w->modes, rows = w->rows, padded = (n + 3) / 4 * 4;
    double variances[modes + 2 * w->states];
    Index present[w->states + 1], count = 0;
    if (needed == INFINITY)
        return;
    EACH(m, modes) variances[m] = of_modes[m];
    EACH(s, w->states) if (centres[4 * s] >= 0) {
        EACH(k, 2) variances[modes + 2 * count + k] = w->spreads[k] * w->spreads[k];
        present[count++] = s;
    }
    EACH(i, w->given) w->shape[i] = shape[i] > 1e-30f ? shape[i] : 0;
    synthesise(w, amplitudes, w->start);
    EACH(step, w->steps) {
        exponentiate(w);
        Quad sums = {0};
        for (Index i = 0; i < w->nodes; i += 4)
            sums += QUAD(w->seen + i) * (Quad){w->density[i], w->density[i + 1], w->density[i + 2], w->density[i + 3]};
        double total = sums[0] + sums[1] + sums[2] + sums[3];
        if (!step && found[2] > 0 && total > 0) {
            const float factor = found[2] / total, shift = log(found[2] / total);
            amplitudes[0] += shift, total = found[2];
            EACH(i, w->nodes) w->density[i] *= factor, w->start[i] += shift;
        }
        EACH(a, rows) w->dual[a] = a < n ? target[a] : 0;
        apply_limits(w);
        find_slopes(w);
        EACH(m, modes) w->change[m] = amplitudes[m];
        EACH(i, count) {
            const Index s = present[i], k = modes + 2 * i, node = centres[4 * s + 2];
            const double half = exp(log_weights[s]) / 2, split = centres[4 * s + 3];
            memset(w->factor + k * rows, 0, 2 * rows * sizeof(double));
            add_state_slopes(w, half, places[s] - split, w->factor + k * rows);
            add_state_slopes(w, half, places[s] + split, w->factor + k * rows);
            EACH(m, modes) add_scaled(w->factor + m * rows, w->by_node[node * modes + m], w->factor + k * rows, padded);
            w->change[k] = log_weights[s] - centres[4 * s + 1] - w->start[node];
            w->change[k + 1] = places[s] - centres[4 * s];
        }
        const Index terms = modes + 2 * count;
        for (Index a = 0; a < n; a += 4) {
            Quad sum = -QUAD(w->factor + a);
            EACH(k, terms) sum += w->change[k] * QUAD(w->factor + k * rows + a);
            QUAD(w->dual + a) += sum;
        }
        find_covariance(w, variances, terms);
        const double evidence = gaussian(w);
        for (Index a = n; a < padded; a++)
            w->dual[a] = 0;
        EACH(k, terms) w->change[k] = variances[k] * dot(w->factor + k * rows, w->dual, padded) - w->change[k];
        synthesise(w, w->change, w->field);
        Eight most = {0};
        for (Index i = 0; i < w->nodes; i += 8) {
            const Eight size = (Eight)((Bits)EIGHT(w->field + i) & 0x7fffffff);
            most = CHOSEN(size > most, size, most);
        }
        double length = 0;
        EACH(i, 8) length = most[i] > length ? most[i] : length;
        const double share = length > w->longest ? w->longest / length : 1;
        add_scaled(amplitudes, share, w->change, modes);
        EACH(i, w->nodes) w->start[i] += (float)share * w->field[i];
        EACH(i, count) {
            const double *change = w->change + modes + 2 * i, before = places[present[i]];
            const double tied = w->field[(Index)centres[4 * present[i] + 2]];
            const double growth = clipped(1 + change[0] + tied, exp(-w->longest), INFINITY), gain = log(growth);
            const double shift = clipped(change[1] / (growth > 1 ? growth : 1), -w->longest_shift, w->longest_shift);
            const double place = clipped(before + shift, 0, w->entries - 1);
            log_weights[present[i]] += gain, places[present[i]] = place == place ? place : before;
            length = clipped(fabs(gain), length, INFINITY);
            length = clipped(fabs(place - before) / w->longest_shift, length, INFINITY);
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
    Py_buffer v[16];
    Index chains;
    if (!PyArg_ParseTuple(arguments, "(nnnnnnnnnn)(dddddd)(y*y*y*y*y*y*y*)(y*y*y*y*y*)(w*w*w*w*)", &chains,
                          &w.given, &w.nodes, &w.modes, &w.rows, &w.directions, &w.states, &w.entries,
                          &w.stride, &w.steps, &w.noise, &w.longest, &w.longest_shift, &w.settled, &w.margin, &w.ridge,
                          v, v + 1, v + 2, v + 3, v + 4, v + 5, v + 6, v + 7, v + 8, v + 9, v + 10, v + 11,
                          v + 12, v + 13, v + 14, v + 15))
        return NULL;
    const Index given = w.given, nodes = w.nodes, modes = w.modes, rows = w.rows, states = w.states;
    w.wide = (rows + 7) / 8 * 8;
    const Index bytes[] = {4 * nodes * w.wide, 4 * nodes * modes, 4 * nodes * modes, 8 * nodes, 16 * given,
                           16 * w.entries * rows, 16, 4 * chains * given, 8 * chains * modes,
                           32 * chains * states, 8 * chains * w.directions, 8 * chains, 8 * chains * modes,
                           8 * chains * states, 8 * chains * states, 24 * chains};
    int fits = !(nodes % 16 || modes % 16 || rows % 4) && w.directions <= rows && w.entries > 1;
    fits &= w.stride > 0 && (given + w.stride - 1) / w.stride * w.stride < nodes;
    EACH(i, 16) fits &= v[i].len == bytes[i];
    double *const places = v[14].buf;
    const double *centres = v[9].buf;
    EACH(i, fits ? chains * states : 0)
        fits &= places[i] == places[i] && centres[4 * i + 2] >= 0 && centres[4 * i + 2] < given && centres[4 * i + 3] >= 0;
    const Index terms = modes + 2 * states, size = (5 + w.wide) * nodes + rows * (terms + rows + 1) + terms + 88;
    double *memory = fits ? calloc(size, 8) : NULL;
    if (memory) {
        double *next = memory;
        w.columns = v[0].buf, w.by_node = v[1].buf, w.by_mode = v[2].buf, w.seen = v[3].buf;
        w.limits = v[4].buf, w.table = v[5].buf, w.spreads = v[6].buf;
        w.shape = (float *)take(&next, nodes), w.field = (float *)take(&next, nodes);
        w.start = (float *)take(&next, nodes), w.density = (float *)take(&next, nodes);
        w.gathered = (float *)take(&next, nodes * w.wide), w.factor = take(&next, rows * terms);
        w.matrix = take(&next, rows * rows), w.dual = take(&next, rows), w.change = take(&next, terms);
        w.with_limits = (Index *)take(&next, nodes), w.limited = 0;
        EACH(i, given) if (w.limits[i] > 0 || w.limits[given + i] < INFINITY) w.with_limits[w.limited++] = i;
        Py_BEGIN_ALLOW_THREADS
        EACH(c, chains)
            iterate(&w, (float *)v[7].buf + c * given, (double *)v[8].buf + c * modes,
                    (double *)v[9].buf + 4 * c * states, (double *)v[10].buf + c * w.directions,
                    ((double *)v[11].buf)[c], (double *)v[12].buf + c * modes,
                    (double *)v[13].buf + c * states, places + c * states, (double *)v[15].buf + 3 * c);
        Py_END_ALLOW_THREADS
        free(memory);
    }
    EACH(i, 16) PyBuffer_Release(v + i);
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
