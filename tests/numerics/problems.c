/* Stiff test problems, integrated as an FMU does it: with the sparse LU on a bordered matrix. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "integrator.h"
#include "sparse.h"

typedef struct problem problem;

/* Writes f if dx is given; otherwise lists the Jacobian through `entry`. */
typedef void model(problem *p, const double *x, double *dx);

struct problem {
    model *equations;
    int n, border, count, *rows, *columns, *position;
    double input, *partials, *padded;
    mb_lu *lu;
    mb_ode ode;
};

static void entry(problem *p, int row, int column, double value) {
    p->rows[p->count] = row;
    p->columns[p->count] = column;
    p->partials[p->count++] = value;
}

static void robertson(problem *p, const double *x, double *dx) {
    if (dx) {
        dx[0] = -0.04 * x[0] + 1e4 * x[1] * x[2];
        dx[2] = 3e7 * x[1] * x[1];
        dx[1] = -dx[0] - dx[2];
        return;
    }
    entry(p, 0, 0, -0.04), entry(p, 0, 1, 1e4 * x[2]), entry(p, 0, 2, 1e4 * x[1]);
    entry(p, 1, 0, 0.04), entry(p, 1, 1, -1e4 * x[2] - 6e7 * x[1]), entry(p, 1, 2, -1e4 * x[1]);
    entry(p, 2, 1, 6e7 * x[1]);
}

static void van_der_pol(problem *p, const double *x, double *dx) {
    if (dx) {
        dx[0] = x[1];
        dx[1] = 1000 * (1 - x[0] * x[0]) * x[1] - x[0];
        return;
    }
    entry(p, 0, 1, 1), entry(p, 1, 0, -2000 * x[0] * x[1] - 1), entry(p, 1, 1, 1000 * (1 - x[0] * x[0]));
}

static void hires(problem *p, const double *x, double *dx) {
    static const struct { int row, column; double rate; } linear[] = {
        {0, 0, -1.71}, {0, 1, 0.43}, {0, 2, 8.32}, {1, 0, 1.71}, {1, 1, -8.75}, {2, 2, -10.03}, {2, 3, 0.43},
        {2, 4, 0.035}, {3, 1, 8.32}, {3, 2, 1.71}, {3, 3, -1.12}, {4, 4, -1.745}, {4, 5, 0.43}, {4, 6, 0.43},
        {5, 3, 0.69}, {5, 4, 1.71}, {5, 5, -0.43}, {5, 6, 0.69}, {6, 6, -1.81}, {7, 6, 1.81}};
    if (dx) memset(dx, 0, 8 * sizeof *dx), dx[0] = 0.0007;
    for (int k = 0; k < 20; k++) {
        if (dx) dx[linear[k].row] += linear[k].rate * x[linear[k].column];
        else entry(p, linear[k].row, linear[k].column, linear[k].rate);
    }
    for (int i = 5; i < 8; i++) {
        double rate = i == 6 ? 280 : -280;
        if (dx) dx[i] += rate * x[5] * x[7];
        else entry(p, i, 5, rate * x[7]), entry(p, i, 7, rate * x[5]);
    }
}

/* examples/slab.mox; the input is Tleft. */
static void slab(problem *p, const double *x, double *dx) {
    int n = p->n;
    double a = 237 / (2700 * 900.0) * (n + 1) * (n + 1);
    if (dx) {
        dx[0] = a * (p->input - 2 * x[0] + x[1]);
        for (int i = 1; i < n - 1; i++) dx[i] = a * (x[i - 1] - 2 * x[i] + x[i + 1]);
        dx[n - 1] = a * (x[n - 2] - 2 * x[n - 1] + 25);
        return;
    }
    for (int i = 0; i < n; i++) {
        entry(p, i, i, -2 * a);
        if (i) entry(p, i, i - 1, a), entry(p, i - 1, i, a);
    }
}

/* examples/fixed_bed.mox; the states are c, T and e2, and the border is Twall. */
static void fixed_bed(problem *p, const double *x, double *dx) {
    int cells = p->n / 2, hottest = 0, e2 = p->n - 1, wall = p->n;
    const double *c = x, *T = x + cells, flow = 0.1 * cells;
    double Twall;
    for (int i = 1; i < cells; i++)
        if (T[i] > T[hottest]) hottest = i;
    Twall = 0.5 * (442 - T[hottest] + x[e2] / 20) + 420;
    for (int i = 0, t = cells; i < cells; i++, t++) {
        double k = 0.4 * exp(-6000 * (1 / T[i] - 1 / 442.0)), r = k * c[i], r_T;
        if (dx) {
            dx[i] = -flow * (c[i] - (i ? c[i - 1] : 1)) - r;
            dx[t] = 0.1 * (-flow * (T[i] - (i ? T[i - 1] : 420)) + 150 * r - 1.2 * (T[i] - Twall));
            continue;
        }
        r_T = r * 6000 / (T[i] * T[i]);
        entry(p, i, i, -flow - k), entry(p, i, t, -r_T);
        entry(p, t, i, 15 * k), entry(p, t, t, -0.1 * flow + 15 * r_T - 0.12), entry(p, t, wall, 0.12);
        if (i) entry(p, i, i - 1, flow), entry(p, t, t - 1, 0.1 * flow);
        entry(p, e2, t, -(i == hottest)), entry(p, wall, t, -0.5 * (i == hottest));
    }
    if (dx) dx[e2] = 442 - T[hottest];
    else entry(p, wall, e2, 0.025);
}

/* examples/column.mox; the input is the reflux ratio. */
static void column(problem *p, const double *x, double *dx) {
    double L = 0.2 * p->input, V = L + 0.2, inflow = 0;
    for (int i = 0; i < 31; i++) {
        double down = i < 16 ? L : L + 0.4, wet = 1 / (1 + 0.6 * x[i + 1]);
        double here = i ? 4 : 2, below = i < 30 ? 4 : 1, flow = down * x[i] - V * 1.6 * x[i + 1] * wet;
        if (dx) {
            dx[i] = here * (inflow - flow + (i == 16 ? 0.2 : i ? 0 : -0.2 * x[0]));
            inflow = flow;
            continue;
        }
        entry(p, i, i, -here * down), entry(p, i, i + 1, here * V * 1.6 * wet * wet);
        entry(p, i + 1, i, below * down), entry(p, i + 1, i + 1, -below * V * 1.6 * wet * wet);
    }
    if (dx) dx[31] = inflow - 0.2 * x[31];
    else entry(p, 0, 0, -0.4), entry(p, 31, 31, -0.2);
}

static int problem_rhs(void *context, double t, const double *x, double *dx) {
    problem *p = context;
    (void)t;
    p->equations(p, x, dx);
    return 0;
}

static int problem_jacobian(void *context, double t, const double *x) {
    problem *p = context;
    (void)t;
    p->count = 0;
    p->equations(p, x, NULL);
    return 0;
}

int problem_factor(void *context, double gamma) {
    problem *p = context;
    double *a = mb_lu_clear(p->lu);
    for (int k = 0; k < p->count; k++) a[p->position[k]] -= (p->rows[k] < p->n ? gamma : 1) * p->partials[k];
    for (int i = 0; i < p->n + p->border; i++) a[p->position[p->count + i]] += 1;
    return mb_lu_factor(p->lu);
}

static void problem_solve(void *context, double *b) {
    problem *p = context;
    if (!p->border) {
        mb_lu_solve(p->lu, b);
        return;
    }
    memcpy(p->padded, b, p->n * sizeof *b);
    p->padded[p->n] = 0;
    mb_lu_solve(p->lu, p->padded);
    memcpy(b, p->padded, p->n * sizeof *b);
}

problem *problem_create(int which, int n, const double *x, double input) {
    static model *const models[] = {robertson, van_der_pol, hires, slab, fixed_bed, column};
    problem *p = calloc(1, sizeof *p);
    size_t room = 8 * (size_t)n + 8;
    int count;
    *p = (problem){models[which], n, models[which] == fixed_bed, 0, calloc(room, sizeof(int)),
                   calloc(room, sizeof(int)), calloc(room, sizeof(int)), input, calloc(room, sizeof(double)),
                   calloc(n + 1, sizeof(double)), NULL,
                   {p, problem_rhs, problem_jacobian, problem_factor, problem_solve}};
    problem_jacobian(p, 0, x);
    count = p->count;
    for (int i = 0; i < n + p->border; i++) entry(p, i, i, 0);
    p->lu = mb_lu_create(n + p->border, p->count, p->rows, p->columns, p->position);
    p->count = count;
    return p;
}

void problem_free(problem *p) {
    mb_lu_free(p->lu);
    free(p->rows), free(p->columns), free(p->position), free(p->partials), free(p->padded), free(p);
}

const mb_ode *problem_ode(const problem *p) { return &p->ode; }
mb_lu *problem_lu(const problem *p) { return p->lu; }
void problem_set_input(problem *p, double input) { p->input = input; }

/* Does for `to` what restoring a saved state must do, beside copying the integrator's bytes. */
void problem_restore(problem *to, const problem *from, double gamma) {
    int *pivots = calloc(to->n + 1, sizeof(int));
    mb_lu_export_pivots(from->lu, pivots);
    mb_lu_import_pivots(to->lu, pivots);
    free(pivots);
    memcpy(to->partials, from->partials, from->count * sizeof(double));
    if (gamma != 0) problem_factor(to, gamma);
}

/* Writes one row of x for each output time. */
int integrate(mb_integrator *s, const mb_ode *ode, int count, const double *times, double t_stop, double *x) {
    for (int k = 0; k < count; k++) {
        while (s->t < times[k]) {
            mb_step_status status = mb_integrator_step(s, ode, t_stop);
            if (status) return status;
        }
        mb_integrator_interpolate(s, times[k], x + (size_t)k * s->n);
    }
    return MB_STEP_OK;
}
