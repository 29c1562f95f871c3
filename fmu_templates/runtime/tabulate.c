/* A record holds a solution x at the inputs p, its slopes dx/dp, and the inverse of the Jacobian.
 * The inverse turns a residual into an error, so each answer is checked, and no ellipsoid has to guess where
 * a record holds. A table is doubles only, within the block that a saved state holds. */
#include "tabulate.h"

#include <string.h>

static const double DIFFERENCE_STEP = 1e-7, ROUNDING = 1e-14;

/* A table starts with its count, the record used last, and the latest p and x. */
enum { COUNT, LAST, HEADER };

typedef struct {
    int n, m;
    const int *inputs;
    double *head, *latest_p, *latest_x;
} isat_table;

typedef struct {
    double *p, *x, *slopes, *inverse; /* the matrices by columns */
} isat_record;

static size_t record_size(size_t n, size_t m) { return (n + 1) * (m + n); }

size_t mb_table_size(const mb_solve *s) {
    size_t n = (size_t)s->size, m = (size_t)(s->inputs.count / s->systems);
    return s->records ? HEADER + m + n + (size_t)s->records * record_size(n, m) : 0;
}

static isat_table table_of(const mb_instance *m, const mb_solve *s, int system) {
    isat_table t;
    t.n = s->size;
    t.m = s->inputs.count / s->systems;
    t.inputs = s->inputs.at + system * t.m;
    t.head = m->tables + s->first_table + (size_t)system * mb_table_size(s);
    t.latest_p = t.head + HEADER;
    t.latest_x = t.latest_p + t.m;
    return t;
}

static isat_record record_of(const isat_table *t, int number) {
    isat_record r;
    r.p = t->latest_x + t->n + (size_t)number * record_size((size_t)t->n, (size_t)t->m);
    r.x = r.p + t->m;
    r.slopes = r.x + t->n;
    r.inverse = r.slopes + (size_t)t->n * (size_t)t->m;
    return r;
}

static void add_multiple(double *y, double factor, const double *x, int n) {
    for (int i = 0; i < n; i++) y[i] += factor * x[i];
}

/* Adds to x what the record makes of the way from the inputs `from` to the present ones. */
static void extrapolate(const mb_instance *m, const isat_table *t, isat_record r, const double *from, double *x) {
    for (int k = 0; k < t->m; k++) add_multiple(x, m->v[t->inputs[k]] - from[k], r.slopes + (size_t)k * t->n, t->n);
}

static double relative_gap(const mb_equations *e, const double *x, const double *other) {
    double gap = 0;
    for (int i = 0; i < e->n; i++) gap = mb_max(gap, fabs(x[i] - other[i]) / (fabs(x[i]) + e->nominal[i]));
    return gap;
}

/* One step of the chord method from x to `next`. Returns its relative size. */
static double chord_step(const mb_equations *e, isat_record r, const double *x, double *next, double *residual) {
    e->residual(e->context, x, residual);
    memcpy(next, x, (size_t)e->n * sizeof(double));
    for (int k = 0; k < e->n; k++) add_multiple(next, -residual[k], r.inverse + (size_t)k * e->n, e->n);
    return relative_gap(e, x, next);
}

static void remember(const mb_instance *m, const isat_table *t, const double *x) {
    mb_list inputs = {t->m, t->inputs};
    mb_gather(m->v, inputs, t->latest_p);
    memcpy(t->latest_x, x, (size_t)t->n * sizeof(double));
}

static int answers(const mb_instance *m, const isat_table *t, int number, const mb_equations *e, double *work) {
    isat_record r = record_of(t, number);
    double *x = work, *other = x + t->n, *residual = other + t->n, tolerance = m->p.table_tolerance;
    memcpy(other, r.x, (size_t)t->n * sizeof(double));
    extrapolate(m, t, r, r.p, other);
    double first = chord_step(e, r, other, x, residual);
    if (!isfinite(first)) return 0;
    /* While the steps at least halve, the error is at most twice the next one. */
    double second = chord_step(e, r, x, other, residual);
    if (!(second <= tolerance / 4 && second <= first / 2 + ROUNDING)) return 0;
    /* A record of another root has a small residual too, but does not explain the way from the latest solution. */
    memcpy(other, t->latest_x, (size_t)t->n * sizeof(double));
    extrapolate(m, t, r, t->latest_p, other);
    if (!(relative_gap(e, x, other) <= relative_gap(e, x, t->latest_x) / 2 + 2 * tolerance)) return 0;
    t->head[LAST] = number;
    remember(m, t, x);
    return 1;
}

static int nearest_record(const mb_instance *m, const isat_table *t) {
    int nearest = 0;
    double least = INFINITY;
    for (int number = (int)t->head[COUNT] - 1; number >= 0; number--) {
        const double *p = record_of(t, number).p;
        double sum = 0;
        for (int k = 0; k < t->m && sum < least; k++) {
            double now = m->v[t->inputs[k]], gap = (now - p[k]) / (fabs(now) + m->p.nominals[t->inputs[k]]);
            sum += gap * gap;
        }
        if (sum < least) least = sum, nearest = number;
    }
    return nearest;
}

int mb_retrieve(mb_instance *m, const mb_solve *s, int system, const mb_equations *e, double *work) {
    isat_table t = table_of(m, s, system);
    if (t.head[COUNT] == 0) return 0;
    int last = (int)t.head[LAST];
    if (answers(m, &t, last, e, work)) return 1;
    int nearest = nearest_record(m, &t);
    return nearest != last && answers(m, &t, nearest, e, work);
}

static void fill_record(mb_instance *m, const isat_table *t, isat_record r, const mb_equations *e, double *at_root) {
    for (int k = 0; k < t->n; k++) {
        double *column = memset(r.inverse + (size_t)k * t->n, 0, (size_t)t->n * sizeof(double));
        column[k] = 1;
        e->solve(e->context, column);
    }
    e->residual(e->context, r.x, at_root);
    for (int k = 0; k < t->m; k++) {
        double *input = m->v + t->inputs[k], *column = r.slopes + (size_t)k * t->n;
        double step = DIFFERENCE_STEP * (fabs(r.p[k]) + m->p.nominals[t->inputs[k]]);
        *input += step;
        e->residual(e->context, r.x, column);
        *input = r.p[k];
        for (int i = 0; i < t->n; i++) column[i] = isfinite(column[i]) ? (at_root[i] - column[i]) / step : 0;
        e->solve(e->context, column);
    }
    e->residual(e->context, r.x, at_root);
}

void mb_record(mb_instance *m, const mb_solve *s, int system, const mb_equations *e, const double *x, double *work) {
    isat_table t = table_of(m, s, system);
    remember(m, &t, x);
    if (t.head[COUNT] >= s->records || e->factor(e->context, x)) return;
    isat_record r = record_of(&t, (int)t.head[COUNT]);
    memcpy(r.p, t.latest_p, (size_t)(t.m + t.n) * sizeof(double));
    fill_record(m, &t, r, e, work);
    t.head[LAST] = t.head[COUNT]++;
}
