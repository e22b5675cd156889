/* An active-set method for two problems over amounts x >= 0, on a matrix A of unit columns:
 *
 *     least |A x - y|^2,     and     greatest gain . x with |A x - y|^2 <= limit.
 *
 * On the columns in use both have a closed form, from a QR factorisation that is updated as columns
 * come and go. Every step keeps x feasible and improves it. solver.py is the only caller, and
 * portable.py does the same job where this file could not be compiled.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <string.h>

/* A column this close to the span of those in use would fill R with rounding. */
#define DEPENDENT 1e-13
/* A slope below this fraction of its terms is rounding. */
#define FLAT 2e-15
/* A guard against cycling, far above what fits need. */
#define MOST_ROUNDS 1000

typedef Py_ssize_t Index;

typedef struct {
    Index column;
    double slope;
} Candidate;

typedef struct {
    Index rows, columns, used;
    const double *matrix; /* [row, column] */
    const double *gain;   /* NULL for least squares */
    double limit;
    double *q;            /* Q^T, [row, row] */
    double *r;            /* R^T, [column in use, row] */
    double *y;            /* Q^T y */
    Index *state;
    double *x;
    double *h;            /* the unit vector along R^-T gain */
    double pull, slack;   /* |R^-T gain|, and the root of the chi^2 that is left to spend */
    double *column, *turned, *goal, *dual, *slopes;
    Candidate *candidates;
} Fit;

static inline double dot(const double *a, const double *b, Index n)
{
    double s0 = 0, s1 = 0, s2 = 0, s3 = 0;
    Index i = 0;
    for (; i + 4 <= n; i += 4) {
        s0 += a[i] * b[i];
        s1 += a[i + 1] * b[i + 1];
        s2 += a[i + 2] * b[i + 2];
        s3 += a[i + 3] * b[i + 3];
    }
    for (; i < n; i++)
        s0 += a[i] * b[i];
    return (s0 + s1) + (s2 + s3);
}

static inline void add_scaled(double *to, double factor, const double *from, Index n)
{
    for (Index i = 0; i < n; i++)
        to[i] += factor * from[i];
}

static inline void rotate(double *a, double *b, double c, double s)
{
    double first = c * *a + s * *b;
    *b = c * *b - s * *a;
    *a = first;
}

static void gather(Fit *f, Index j)
{
    for (Index i = 0; i < f->rows; i++)
        f->column[i] = f->matrix[i * f->columns + j];
}

/* Q^T times the gathered column. Returns its distance from the span of those in use. */
static double turn(Fit *f)
{
    Index m = f->rows, k = f->used;
    for (Index i = 0; i < m; i++)
        f->turned[i] = dot(f->q + i * m, f->column, m);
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
    memset(sum, 0, m * sizeof(double));
    for (Index i = k; i < m; i++)
        add_scaled(sum, v[i], f->q + i * m, m);
    for (Index i = k; i < m; i++)
        add_scaled(f->q + i * m, factor * v[i], sum, m);
    add_scaled(f->y + k, factor * dot(v + k, f->y + k, m - k), v + k, m - k);
    f->state[k] = j;
    f->x[k] = amount;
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
    }
    for (Index i = place; i < k; i++) {
        double a = f->r[i * m + i], b = f->r[i * m + i + 1];
        double inverse = 1 / sqrt(a * a + b * b), c = a * inverse, s = b * inverse;
        for (Index j = i; j < k; j++)
            rotate(f->r + j * m + i, f->r + j * m + i + 1, c, s);
        for (Index j = 0; j < m; j++)
            rotate(f->q + i * m + j, f->q + (i + 1) * m + j, c, s);
        rotate(f->y + i, f->y + i + 1, c, s);
    }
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
            f->h[i] = (f->gain[f->state[i]] - dot(f->r + i * m, f->h, i)) / f->r[i * m + i];
        f->pull = sqrt(dot(f->h, f->h, k));
        f->slack = sqrt(fmax(f->limit - unexplained(f), 0));
        for (Index i = 0; i < k; i++)
            f->h[i] = f->pull > 0 ? f->h[i] / f->pull : 0;
        add_scaled(f->goal, f->slack, f->h, k);
    }
    back_substitute(f, f->goal);
}

/* Walk towards the goal, and drop each column whose amount reaches zero on the way. */
static void settle(Fit *f)
{
    for (;;) {
        aim(f);
        Index blocking = -1;
        double step = 2;
        for (Index i = 0; i < f->used; i++) {
            if (f->goal[i] > 0)
                continue;
            double reach = f->x[i] > 0 ? f->x[i] / (f->x[i] - f->goal[i]) : 0;
            if (reach < step)
                step = reach, blocking = i;
        }
        if (blocking < 0)
            break;
        for (Index i = 0; i < f->used; i++)
            f->x[i] += step * (f->goal[i] - f->x[i]);
        drop(f, blocking);
    }
    memcpy(f->x, f->goal, f->used * sizeof(double));

    /* The slope of a column is dual . column + slack gain, up to a positive factor. */
    memset(f->dual, 0, f->rows * sizeof(double));
    for (Index i = f->gain ? 0 : f->used; i < f->rows; i++) {
        double part = i < f->used ? -f->slack * f->h[i] : f->y[i];
        add_scaled(f->dual, f->pull * part, f->q + i * f->rows, f->rows);
    }
}

/* The gathered column is a sum of those in use: trade them for it until one runs out. */
static void exchange(Fit *f, Index j)
{
    Index blocking = -1;
    double amount = INFINITY;
    back_substitute(f, f->turned);
    for (Index i = 0; i < f->used; i++)
        if (f->turned[i] > 0 && f->x[i] < amount * f->turned[i])
            amount = f->x[i] / f->turned[i], blocking = i;
    if (blocking < 0)
        return;
    add_scaled(f->x, -amount, f->turned, f->used);
    drop(f, blocking);
    double distance = turn(f);
    if (distance > 0)
        append(f, j, amount, distance);
}

static void offer(Fit *f, Index j)
{
    for (Index i = 0; i < f->used; i++)
        if (f->state[i] == j)
            return;
    gather(f, j);
    double own = f->gain ? f->slack * f->gain[j] : 0;
    double size = sqrt(dot(f->dual, f->dual, f->rows)) + fabs(own);
    if (!(dot(f->dual, f->column, f->rows) + own > FLAT * size))
        return;
    double distance = turn(f);
    if (distance > DEPENDENT)
        append(f, j, 0, distance);
    else if (f->gain)
        exchange(f, j);
    settle(f);
}

static int steeper_first(const void *a, const void *b)
{
    double first = ((const Candidate *)a)->slope, second = ((const Candidate *)b)->slope;
    return (first < second) - (first > second);
}

/* Offer each column that is steeper than its neighbours. */
static void sweep(Fit *f)
{
    Index n = f->columns, count = 0;
    double *slopes = f->slopes;
    memset(slopes, 0, n * sizeof(double));
    if (f->gain)
        add_scaled(slopes, f->slack, f->gain, n);
    for (Index i = 0; i < f->rows; i++)
        add_scaled(slopes, f->dual[i], f->matrix + i * n, n);
    for (Index i = 0; i < f->used; i++)
        slopes[f->state[i]] = 0;
    for (Index j = 0; j < n; j++)
        if (slopes[j] > 0 && (j == 0 || slopes[j] > slopes[j - 1]) &&
            (j == n - 1 || slopes[j] >= slopes[j + 1]))
            f->candidates[count++] = (Candidate){j, slopes[j]};
    qsort(f->candidates, count, sizeof(Candidate), steeper_first);
    for (Index i = 0; i < count; i++)
        offer(f, f->candidates[i].column);
}

static double merit(const Fit *f)
{
    if (!f->gain)
        return -unexplained(f);
    return f->pull * (dot(f->h, f->y, f->used) + f->slack);
}

/* `states` and `amounts` hold a feasible start, and then the solution; zero amounts are padding. */
static void solve_one(Fit *f, const double *target, Index *states, double *amounts, double tolerance)
{
    Index m = f->rows;
    memset(f->q, 0, m * m * sizeof(double));
    for (Index i = 0; i < m; i++)
        f->q[i * m + i] = 1;
    memcpy(f->y, target, m * sizeof(double));
    f->used = 0, f->pull = 1, f->slack = 0;
    for (Index i = 0; i < m; i++) {
        if (!(amounts[i] > 0))
            continue;
        gather(f, states[i]);
        double distance = turn(f);
        if (distance > 0)
            append(f, states[i], amounts[i], distance);
    }
    settle(f);
    for (int round = 0; round < MOST_ROUNDS; round++) {
        double before = merit(f);
        sweep(f);
        /* A rise of the quantity is worth twice the tilt, slack / pull, in chi^2. */
        if (!((merit(f) - before) * (f->gain ? 2 * f->slack : 1) > tolerance * f->pull))
            break;
    }
    for (Index i = 0; i < m; i++) {
        states[i] = i < f->used ? f->state[i] : 0;
        amounts[i] = i < f->used ? f->x[i] : 0;
    }
}

static PyObject *solve(PyObject *module, PyObject *arguments)
{
    Py_buffer matrix, targets, gains, states, amounts, outcomes;
    Index m, n, count;
    double limit, tolerance;
    if (!PyArg_ParseTuple(arguments, "nnny*y*y*ddw*w*w*", &m, &n, &count, &matrix, &targets, &gains,
                          &limit, &tolerance, &states, &amounts, &outcomes))
        return NULL;
    const Index size = sizeof(double);
    int fits = m > 0 && matrix.len == m * n * size && targets.len == count * m * size &&
               (gains.len == 0 || gains.len == count * n * size) && amounts.len == targets.len &&
               states.len == count * m * (Index)sizeof(Index) && outcomes.len == 2 * count * size;
    for (Index i = 0; fits && i < count * m; i++)
        fits = (size_t)((Index *)states.buf)[i] < (size_t)n;
    double *memory = fits ? PyMem_Malloc((2 * m * m + 7 * m + n) * size) : NULL;
    Index *state = PyMem_New(Index, m);
    Candidate *candidates = PyMem_New(Candidate, n);
    if (!fits)
        PyErr_SetString(PyExc_ValueError, "The arrays of a fit do not match.");
    else if (!memory || !state || !candidates)
        PyErr_NoMemory();
    else {
        double *vectors = memory + 2 * m * m;
        Fit f = {.rows = m, .columns = n, .matrix = matrix.buf, .limit = limit, .state = state,
                 .q = memory, .r = memory + m * m, .y = vectors, .x = vectors + m,
                 .h = vectors + 2 * m, .column = vectors + 3 * m, .turned = vectors + 4 * m,
                 .goal = vectors + 5 * m, .dual = vectors + 6 * m, .slopes = vectors + 7 * m,
                 .candidates = candidates};
        Py_BEGIN_ALLOW_THREADS
        for (Index i = 0; i < count; i++) {
            f.gain = gains.len ? (double *)gains.buf + i * n : NULL;
            solve_one(&f, (double *)targets.buf + i * m, (Index *)states.buf + i * m,
                      (double *)amounts.buf + i * m, tolerance);
            int is_pulled = f.gain && f.pull > 0;
            double *outcome = (double *)outcomes.buf + 2 * i;
            outcome[0] = unexplained(&f) + (is_pulled ? f.slack * f.slack : 0);
            outcome[1] = is_pulled ? f.slack / f.pull : 0;
        }
        Py_END_ALLOW_THREADS
    }
    PyMem_Free(memory);
    PyMem_Free(state);
    PyMem_Free(candidates);
    Py_buffer *views[] = {&matrix, &targets, &gains, &states, &amounts, &outcomes};
    for (int i = 0; i < 6; i++)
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
