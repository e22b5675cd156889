/* An active-set method for two problems over amounts x >= 0, on a matrix A of unit columns:
 *
 *     least |A x - y|^2,     and     greatest gain . x with |A x - y|^2 <= limit.
 *
 * On the columns in use both have a closed form, from a QR factorisation that is updated as columns
 * come and go. Every step keeps x feasible and improves it. solver.py is the only caller, and
 * portable.py does the same job where this file could not be compiled.
 *
 * An amount may have a cap. A column at its cap is full: it is not in use, and is taken off y.
 *
 * With several operators, a column is an energy and a unit vector v: the sum over pairs a <= b of
 * v_a v_b times that pair's column of A. The steepest v at each energy is a leading eigenvector.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <string.h>
#include <time.h>

#include "rows.h"

/* A column this close to the span of those in use would fill R with rounding. */
#define DEPENDENT 1e-13
/* A slope below this fraction of its terms is rounding. */
#define FLAT 2e-15
/* A guard against cycling, far above what fits need. */
#define MOST_ROUNDS 5000
/* Of Jacobi's method. A rough eigenvector only costs a further round. */
#define MOST_SWEEPS 8

/* That take() hands out in one call. */
#define MOST_ARRAYS 20
/* Columns that are stored together, so that a sweep reads the matrix in order. */
#define PANEL 16

typedef struct {
    Index column;
    double slope;
} Candidate;

typedef struct {
    Index rows, columns, operators, pairs, used, slots;
    Index width;          /* of the rows of Q^T, which are padded with zeros to a multiple of 4 */
    double *matrix;       /* [panel, row, place in it], where pairs x energies make the panels */
    const double *gain;   /* NULL for least squares */
    double limit;
    const double *caps;   /* of each column; NULL if none has one */
    char *is_full;
    double held;          /* the gain of the full columns */
    double *q;            /* Q^T, [row, row] */
    double *r;            /* R^T, [column in use, row] */
    double *y;            /* Q^T y */
    Index *state;
    double *x, *vectors, *gains; /* of the columns in use */
    const double *vector;        /* of the gathered column */
    double own_gain, length;
    double *products, *form, *axes, *leading, *steepest;
    double *h;            /* the unit vector along R^-T gain */
    double pull, slack;   /* |R^-T gain|, and the root of the chi^2 that is left to spend */
    double *column, *turned, *goal, *dual, *slopes;
    Candidate *candidates;
    PyThreadState *thread; /* saved while other threads run */
    time_t heard;          /* when signals were last looked for */
    int is_interrupted;
} Fit;

static inline void rotate(double *a, double *b, double c, double s)
{
    double first = c * *a + s * *b;
    *b = c * *b - s * *a;
    *a = first;
}

static inline double *entry(const Fit *f, Index row, size_t column)
{
    return f->matrix + (column / PANEL * f->rows + row) * PANEL + column % PANEL;
}

static void gather(Fit *f, Index j, const double *vector)
{
    Index n = f->columns, p = 0;
    for (Index a = 0; a < f->operators; a++)
        for (Index b = a; b < f->operators; b++)
            f->products[p++] = vector[a] * vector[b];
    memset(f->column, 0, f->rows * sizeof(double));
    f->vector = vector, f->own_gain = 0;
    for (p = 0; p < f->pairs; p++) {
        const double *first = entry(f, 0, p * n + j);
        for (Index i = 0; i < f->rows; i++)
            f->column[i] += f->products[p] * first[i * PANEL];
        f->own_gain += f->gain ? f->products[p] * f->gain[p * n + j] : 0;
    }
    f->length = sqrt(dot(f->column, f->column, f->rows));
}

/* Q^T times the gathered column. Returns its distance from the span of those in use. */
static double turn(Fit *f)
{
    Index m = f->rows, k = f->used;
    for (Index i = 0; i < m; i++)
        f->turned[i] = dot(f->q + i * f->width, f->column, f->width);
    return sqrt(dot(f->turned + k, f->turned + k, m - k));
}

/* Take the turned column into use, with one Householder reflection. */
static void append(Fit *f, Index j, double amount, double distance)
{
    Index m = f->rows, k = f->used;
    double *v = f->turned, *sum = f->goal;
    double diagonal = v[k] > 0 ? -distance : distance;
    memcpy(f->r + k * m, v, k * sizeof(double));
    f->r[k * m + k] = diagonal;
    v[k] -= diagonal;
    double factor = 1 / (diagonal * v[k]);
    mix(sum, v + k, f->q + k * f->width, m - k, f->width);
    for (Index i = k; i < m; i++)
        add_scaled(f->q + i * f->width, factor * v[i], sum, f->width);
    add_scaled(f->y + k, factor * dot(v + k, f->y + k, m - k), v + k, m - k);
    f->state[k] = j;
    f->x[k] = amount;
    f->gains[k] = f->own_gain;
    memcpy(f->vectors + k * f->operators, f->vector, f->operators * sizeof(double));
    f->used++;
}

/* Take a column out of use, with Givens rotations. */
static void drop(Fit *f, Index place)
{
    Index m = f->rows, k = --f->used;
    for (Index i = place; i < k; i++) {
        memcpy(f->r + i * m, f->r + (i + 1) * m, (i + 2) * sizeof(double));
        f->state[i] = f->state[i + 1];
        f->x[i] = f->x[i + 1];
        f->gains[i] = f->gains[i + 1];
        for (Index a = i * f->operators; a < (i + 1) * f->operators; a++)
            f->vectors[a] = f->vectors[a + f->operators];
    }
    for (Index i = place; i < k; i++) {
        double a = f->r[i * m + i], b = f->r[i * m + i + 1];
        double inverse = 1 / sqrt(a * a + b * b), c = a * inverse, s = b * inverse;
        for (Index j = i; j < k; j++)
            rotate(f->r + j * m + i, f->r + j * m + i + 1, c, s);
        rotate_rows(f->q + i * f->width, c, s, f->width);
        rotate(f->y + i, f->y + i + 1, c, s);
    }
}

static inline double cap_of(const Fit *f, Index j)
{
    return f->caps ? f->caps[j] : INFINITY;
}

/* Fill the turned column, or empty it. */
static void flip(Fit *f, Index j)
{
    double change = f->is_full[j] ? -f->caps[j] : f->caps[j];
    add_scaled(f->y, -change, f->turned, f->rows);
    f->held += change * f->own_gain;
    f->is_full[j] = !f->is_full[j];
}

/* Take a column out of use, at zero or at its cap. */
static void retire(Fit *f, Index place, int is_at_cap)
{
    if (is_at_cap) {
        Index j = f->state[place];
        add_scaled(f->y, -f->caps[j], f->r + place * f->rows, place + 1);
        f->held += f->caps[j] * f->gains[place];
        f->is_full[j] = 1;
    }
    drop(f, place);
}

/* Take the turned column into use, so far from the end at which it stood. */
static void enter(Fit *f, Index j, double amount, double distance)
{
    if (f->is_full[j]) {
        flip(f, j);
        amount = f->caps[j] - amount;
    }
    append(f, j, amount, distance);
}

/* v becomes R^-1 v. */
static void back_substitute(const Fit *f, double *v)
{
    for (Index i = f->used - 1; i >= 0; i--) {
        v[i] /= f->r[i * f->rows + i];
        add_scaled(v, -v[i], f->r + i * f->rows, i);
    }
}

static double unexplained(const Fit *f)
{
    return dot(f->y + f->used, f->y + f->used, f->rows - f->used);
}

/* The best amounts of the columns in use, whatever their signs, into `goal`. */
static void aim(Fit *f)
{
    Index m = f->rows, k = f->used;
    memcpy(f->goal, f->y, k * sizeof(double));
    if (f->gain) {
        for (Index i = 0; i < k; i++)
            f->h[i] = (f->gains[i] - dot(f->r + i * m, f->h, i)) / f->r[i * m + i];
        f->pull = sqrt(dot(f->h, f->h, k));
        f->slack = sqrt(fmax(f->limit - unexplained(f), 0));
        for (Index i = 0; i < k; i++)
            f->h[i] = f->pull > 0 ? f->h[i] / f->pull : 0;
        add_scaled(f->goal, f->slack, f->h, k);
    }
    back_substitute(f, f->goal);
}

/* Walk towards the goal, and drop each column whose amount reaches zero or its cap. */
static void settle(Fit *f)
{
    for (;;) {
        aim(f);
        Index blocking = -1;
        double step = 2;
        for (Index i = 0; i < f->used; i++) {
            double cap = cap_of(f, f->state[i]);
            if (f->goal[i] > 0 && !(f->goal[i] > cap))
                continue;
            double room = f->goal[i] > 0 ? cap - f->x[i] : f->x[i];
            double reach = room > 0 ? room / fabs(f->x[i] - f->goal[i]) : 0;
            if (reach < step)
                step = reach, blocking = i;
        }
        if (blocking < 0)
            break;
        for (Index i = 0; i < f->used; i++)
            f->x[i] += step * (f->goal[i] - f->x[i]);
        retire(f, blocking, f->goal[blocking] > 0);
    }
    memcpy(f->x, f->goal, f->used * sizeof(double));

    /* The slope of a column is dual . column + slack gain, up to a positive factor. */
    Index first = f->gain ? 0 : f->used;
    for (Index i = first; i < f->rows; i++)
        f->goal[i] = f->pull * (i < f->used ? -f->slack * f->h[i] : f->y[i]);
    mix(f->dual, f->goal + first, f->q + first * f->width, f->rows - first, f->width);
}

/* The gathered column is a sum of those in use: trade them for it until one runs out. */
static void exchange(Fit *f, Index j)
{
    Index blocking = -1;
    double amount = cap_of(f, j), sign = f->is_full[j] ? -1 : 1;
    back_substitute(f, f->turned);
    for (Index i = 0; i < f->used; i++) {
        double rate = sign * f->turned[i];
        double room = rate > 0 ? f->x[i] : cap_of(f, f->state[i]) - f->x[i];
        if (room < amount * fabs(rate))
            amount = room / fabs(rate), blocking = i;
    }
    if (amount == INFINITY)
        return;
    add_scaled(f->x, -sign * amount, f->turned, f->used);
    if (blocking >= 0)
        retire(f, blocking, sign * f->turned[blocking] < 0);
    double distance = turn(f);
    if (blocking < 0)
        flip(f, j);
    else if (distance > 0)
        enter(f, j, amount, distance);
}

static void offer(Fit *f, Index j)
{
    gather(f, j, f->leading + j * f->operators);
    double own = f->slack * f->own_gain;
    double size = sqrt(dot(f->dual, f->dual, f->rows)) * f->length + fabs(own);
    double slope = dot(f->dual, f->column, f->rows) + own;
    if (!((f->is_full[j] ? -slope : slope) > FLAT * size))
        return;
    double distance = turn(f);
    if (distance > DEPENDENT * f->length)
        enter(f, j, 0, distance);
    else if (f->gain)
        exchange(f, j);
    settle(f);
}

/* Whether no vector has a positive slope. Elimination shows it, and spoils the form. */
static int is_negative(double *form, Index n)
{
    for (Index a = 0; a < n; a++) {
        if (!(form[a * n + a] < 0))
            return 0;
        for (Index b = a + 1; b < n; b++) {
            double factor = form[a * n + b] / form[a * n + a];
            for (Index i = b; i < n; i++)
                form[b * n + i] -= factor * form[a * n + i];
        }
    }
    return 1;
}

/* The diagonal of the symmetric `form` becomes its eigenvalues, and the rows of `axes` their
 * vectors. */
static void diagonalise(double *form, double *axes, Index n)
{
    for (Index a = 0; a < n; a++)
        for (Index b = 0; b < n; b++)
            axes[a * n + b] = a == b;
    for (int pass = 0, turned = 1; turned && pass < MOST_SWEEPS; pass++) {
        turned = 0;
        for (Index a = 0; a < n; a++)
            for (Index b = a + 1; b < n; b++) {
                double off = form[a * n + b], half = (form[a * n + a] - form[b * n + b]) / 2;
                if (!(fabs(off) > 1e-9 * fabs(half)))
                    continue;
                double t = off / (half + copysign(sqrt(half * half + off * off), half));
                double c = 1 / sqrt(1 + t * t), s = t * c;
                for (Index i = 0; i < n; i++) {
                    rotate(form + a * n + i, form + b * n + i, c, s);
                    rotate(axes + a * n + i, axes + b * n + i, c, s);
                }
                for (Index i = 0; i < n; i++)
                    rotate(form + i * n + a, form + i * n + b, c, s);
                turned = n > 2;
            }
    }
}

/* The greatest slope at one energy, or 0, by Jacobi's method; its vector goes into `leading`. */
static double steepest_vector(Fit *f, Index j)
{
    Index n = f->operators, p = 0, top = 0;
    double *form = f->form, *axes = f->axes;
    for (Index a = 0; a < n; a++)
        for (Index b = a; b < n; b++) {
            form[a * n + b] = form[b * n + a] = f->slopes[p++ * f->columns + j] / (a == b ? 1 : 2);
            axes[a * n + b] = form[a * n + b];
        }
    if (is_negative(axes, n))
        return 0;
    diagonalise(form, axes, n);
    for (Index a = 1; a < n; a++)
        if (form[a * n + a] > form[top * n + top])
            top = a;
    memcpy(f->leading + j * n, axes + top * n, n * sizeof(double));
    return form[top * n + top];
}

static inline int is_peak(const Fit *f, const double *slopes, Index j)
{
    return (j == 0 || slopes[j] > slopes[j - 1] || cap_of(f, j - 1) < INFINITY) &&
           (j == f->columns - 1 || slopes[j] >= slopes[j + 1] || cap_of(f, j + 1) < INFINITY);
}

/* Offer each column that is steeper than its neighbours or has a cap, the steepest first. */
static void sweep(Fit *f)
{
    Index n = f->columns, all = n * f->pairs, count = 0;
    double *slopes = f->slopes;
    for (Index j = 0; j < all; j += PANEL)
        mix(slopes + j, f->dual, entry(f, 0, j), f->rows, PANEL);
    if (f->gain)
        add_scaled(slopes, f->slack, f->gain, all);
    if (f->operators > 1) {
        slopes = f->steepest;
        for (Index j = 0; j < n; j++)
            slopes[j] = steepest_vector(f, j);
    } else
        for (Index i = 0; i < f->used; i++)
            slopes[f->state[i]] = 0;
    for (Index j = 0; f->caps && j < n; j++)
        slopes[j] *= f->is_full[j] ? -1 : f->caps[j] > 0;
    for (Index j = 0; j < n; j++)
        if (slopes[j] > 0 && (cap_of(f, j) < INFINITY || is_peak(f, slopes, j))) {
            Index place = count++;
            for (; place && f->candidates[place - 1].slope < slopes[j]; place--)
                f->candidates[place] = f->candidates[place - 1];
            f->candidates[place] = (Candidate){j, slopes[j]};
        }
    for (Index i = 0; i < count; i++)
        offer(f, f->candidates[i].column);
}

static double merit(const Fit *f)
{
    if (!f->gain)
        return -unexplained(f);
    return f->pull * (dot(f->h, f->y, f->used) + f->slack) + f->held;
}

/* Asked before each sweep, and answered by Python twice a second at most: it takes the lock. */
static int is_interrupted(Fit *f)
{
    struct timespec now;
    timespec_get(&now, TIME_UTC);
    time_t halves = 2 * now.tv_sec + now.tv_nsec / 500000000;
    if (halves != f->heard && !f->is_interrupted) {
        PyEval_RestoreThread(f->thread);
        f->is_interrupted = PyErr_CheckSignals() < 0;
        f->heard = halves, f->thread = PyEval_SaveThread();
    }
    return f->is_interrupted;
}

/* The last three hold a feasible start, and then the solution; zero amounts are padding. */
WIDE static void solve_one(Fit *f, const double *target, double tolerance, Index *states,
                      double *amounts, double *vectors)
{
    Index m = f->rows;
    memset(f->q, 0, m * f->width * sizeof(double));
    for (Index i = 0; i < m; i++)
        f->q[i * f->width + i] = 1;
    memcpy(f->y, target, m * sizeof(double));
    memset(f->is_full, 0, f->columns);
    f->used = 0, f->pull = 1, f->slack = 0, f->held = 0;
    for (Index i = 0; i < f->slots; i++) {
        if (!(amounts[i] > 0))
            continue;
        gather(f, states[i], vectors + i * f->operators);
        double distance = turn(f);
        if (amounts[i] >= cap_of(f, states[i]))
            flip(f, states[i]);
        else if (distance > 0)
            append(f, states[i], amounts[i], distance);
    }
    settle(f);
    for (int round = 0; round < MOST_ROUNDS && !is_interrupted(f); round++) {
        double before = merit(f);
        sweep(f);
        /* A rise of the quantity is worth twice the multiplier, slack / pull, in chi^2. */
        if (!((merit(f) - before) * (f->gain ? 2 * f->slack : 1) > tolerance * f->pull))
            break;
    }
    for (Index i = 0; i < f->slots; i++) {
        states[i] = i < f->used ? f->state[i] : 0;
        amounts[i] = i < f->used ? f->x[i] : 0;
    }
    for (Index j = 0, i = f->used; f->caps && j < f->columns && i < f->slots; j++)
        if (f->is_full[j])
            states[i] = j, amounts[i++] = f->caps[j];
    memcpy(vectors, f->vectors, f->used * f->operators * sizeof(double));
}

static PyObject *solve(PyObject *module, PyObject *arguments)
{
    Py_buffer matrix, targets, gains, caps, states, amounts, vectors, outcomes;
    Index m, n, o, count, slots;
    double limit, tolerance;
    if (!PyArg_ParseTuple(arguments, "nnnnny*y*y*y*ddw*w*w*w*", &m, &n, &o, &count, &slots, &matrix,
                          &targets, &gains, &caps, &limit, &tolerance, &states, &amounts, &vectors,
                          &outcomes))
        return NULL;
    const Index size = sizeof(double), pairs = o * (o + 1) / 2, all = n * pairs;
    int fits = m > 0 && o > 0 && matrix.len == m * all * size && targets.len == count * m * size &&
               (gains.len == 0 || gains.len == count * all * size) && slots >= m &&
               (caps.len == 0 || (o == 1 && caps.len == n * size)) &&
               amounts.len == count * slots * size && vectors.len == o * amounts.len &&
               states.len == count * slots * (Index)sizeof(Index) && outcomes.len == 2 * count * size;
    for (Index i = 0; fits && i < count * slots; i++)
        fits = (size_t)((Index *)states.buf)[i] < (size_t)n;
    const Index width = (m + 3) / 4 * 4, padded = (all + PANEL - 1) / PANEL * PANEL;
    double *memory = PyMem_Calloc((2 * m + 8 + o) * width + (m + 1) * padded + (o + 1) * n + pairs +
                                      2 * o * o + 8 * MOST_ARRAYS, size);
    Index *state = PyMem_New(Index, m);
    Candidate *candidates = PyMem_New(Candidate, n);
    char *is_full = PyMem_New(char, n);
    if (!fits)
        PyErr_SetString(PyExc_ValueError, "The arrays of a fit do not match.");
    else if (!memory || !state || !candidates || !is_full)
        PyErr_NoMemory();
    else {
        Fit f = {.rows = m, .columns = n, .operators = o, .pairs = pairs, .width = width,
                 .limit = limit, .state = state, .candidates = candidates, .slots = slots,
                 .caps = caps.len ? caps.buf : NULL, .is_full = is_full};
        double *rest = memory;
        double **by_row[] = {&f.y, &f.x, &f.gains, &f.h, &f.column, &f.turned, &f.goal, &f.dual};
        for (int i = 0; i < 8; i++)
            *by_row[i] = take(&rest, width);
        f.q = take(&rest, m * width), f.r = take(&rest, m * m), f.vectors = take(&rest, m * o);
        f.slopes = take(&rest, padded), f.steepest = take(&rest, n), f.leading = take(&rest, n * o);
        f.products = take(&rest, pairs), f.form = take(&rest, o * o), f.axes = take(&rest, o * o);
        f.matrix = take(&rest, m * padded);
        for (Index i = 0; i < m; i++)
            for (Index j = 0; j < all; j++)
                *entry(&f, i, j) = ((double *)matrix.buf)[i * all + j];
        for (Index j = 0; j < n * o; j++)
            f.leading[j] = 1;
        f.thread = PyEval_SaveThread();
        for (Index i = 0; i < count && !f.is_interrupted; i++) {
            f.gain = gains.len ? (double *)gains.buf + i * all : NULL;
            solve_one(&f, (double *)targets.buf + i * m, tolerance, (Index *)states.buf + i * slots,
                      (double *)amounts.buf + i * slots, (double *)vectors.buf + i * slots * o);
            int is_pulled = f.gain && f.pull > 0;
            double *outcome = (double *)outcomes.buf + 2 * i;
            outcome[0] = unexplained(&f) + (is_pulled ? f.slack * f.slack : 0);
            outcome[1] = is_pulled ? f.slack / f.pull : 0;
        }
        PyEval_RestoreThread(f.thread);
    }
    PyMem_Free(memory);
    PyMem_Free(state);
    PyMem_Free(candidates);
    PyMem_Free(is_full);
    Py_buffer *views[] = {&matrix, &targets, &gains, &caps, &states, &amounts, &vectors, &outcomes};
    for (int i = 0; i < 8; i++)
        PyBuffer_Release(views[i]);
    if (PyErr_Occurred())
        return NULL;
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {{"solve", solve, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_active_set", NULL, 0, methods};

PyMODINIT_FUNC PyInit__active_set(void)
{
    return PyModuleDef_Init(&definition);
}
