/* Algebraic loops. The systems of one Solve are solved one after another, on one matrix pattern. */
#include "instance.h"
#include "newton.h"
#include "tabulate.h"

enum { MOST_REFINEMENTS = 3 };

/* Refinement leaves a singular system with corrections near 1. In a regular one they are the residual's rounding,
 * which picofarads magnify a trillion times. */
static const double MOST_NOISE = 1e-2;

typedef struct {
    mb_instance *m;
    const mb_step *step;
    int system;
    mb_list unknowns, residuals;
} loop;

static loop loop_of(mb_instance *m, const mb_step *step, int system) {
    const mb_solve *s = &step->as.solve;
    loop l = {m, step, system, {s->size, s->unknowns.at + system * s->size},
              {s->size, s->residuals.at + system * s->size}};
    return l;
}

mb_jacobian *mb_block(mb_instance *m, const mb_step *step) {
    mb_jacobian **block = m->blocks + step->as.solve.block;
    if (!*block) {
        loop l = loop_of(m, step, 0);
        *block = mb_jacobian_create(m, step->steps, step->as.solve.systems, l.unknowns, l.residuals, 0);
    }
    return *block;
}

int mb_factor_block(mb_instance *m, const mb_step *step, int system) {
    mb_jacobian *block = mb_block(m, step);
    if (!block) return 0;
    int changed = mb_jacobian_evaluate(block, m, m->v, system);
    return (block->factored && !changed) || mb_jacobian_factor(block, 1);
}

static int residual(void *context, const double *x, double *r) {
    const loop *l = context;
    mb_instance *m = l->m;
    mb_scatter(m->v, l->unknowns, x);
    for (int k = 0; k < l->step->steps.count; k++) {
        const mb_assign *a = &m->p.steps[l->step->steps.at[k]].as.assign;
        int rows = a->rows / l->step->as.solve.systems;
        a->values(m, m->v, a->table.at, a->rows, l->system * rows, (l->system + 1) * rows, NULL);
    }
    mb_gather(m->v, l->residuals, r);
    return 0;
}

static int factor(void *context, const double *x) {
    const loop *l = context;
    (void)x;
    return !mb_factor_block(l->m, l->step, l->system);
}

static void solve(void *context, double *b) {
    const loop *l = context;
    mb_jacobian_solve(l->m->blocks[l->step->as.solve.block], b, 0);
}

/* Starts from zero, so that the same system always gives the same bits: an event iteration relies on it. */
static int solve_linear(loop *l, const double *nominal, double *x, double *r) {
    int n = l->unknowns.count;
    for (int k = 0; k < n; k++) x[k] = 0;
    residual(l, x, r);
    if (factor(l, x)) return 0;
    for (int pass = 0;; pass++) {
        double correction = 0;
        solve(l, r);
        for (int k = 0; k < n; k++) correction = mb_max(correction, fabs(r[k]) / (fabs(x[k]) + nominal[k]));
        if (pass && correction <= 1e-13) return 1;
        if (pass > MOST_REFINEMENTS || !isfinite(correction)) return correction <= MOST_NOISE;
        for (int k = 0; k < n; k++) x[k] -= r[k];
        residual(l, x, r);
    }
}

/* The origin of the row that writes a residual. */
static int origin_of(const loop *l, int slot) {
    for (int k = 0; k < l->step->steps.count; k++) {
        const mb_assign *a = &l->m->p.steps[l->step->steps.at[k]].as.assign;
        for (int row = 0; row < a->rows; row++)
            if (a->writes[row] == slot) return a->origins.at[row];
    }
    return -1;
}

static int explain(loop *l, mb_newton_status status, const double *x, double *r) {
    mb_instance *m = l->m;
    int worst = 0;
    residual(l, x, r);
    int spoilt = mb_first_not_finite(m->v, l->residuals);
    if (spoilt >= 0) {
        mb_fail_not_finite(m, m->s.initialised ? m->p.equations : m->p.initial, spoilt);
        mb_say(m, "\n  This is in an algebraic loop, whose unknowns started from:");
    } else {
        for (int k = 0; k < l->residuals.count; k++)
            if (fabs(r[k]) > fabs(r[worst])) worst = k;
        int origin = origin_of(l, l->residuals.at[worst]);
        int singular = status == MB_NEWTON_SINGULAR || l->step->as.solve.linear;
        mb_fail_at(m, origin, singular ? "an algebraic loop is singular"
                                       : "Newton's method found no solution of an algebraic loop");
        mb_say_origin(m, origin);
        mb_say(m, "\n  This equation is off by %.3g. The unknowns started from:", fabs(r[worst]));
    }
    mb_say_values(m, l->unknowns.at, l->unknowns.count, 1);
    return 0;
}

static void warn_once(const loop *l, const char *message) {
    mb_instance *m = l->m;
    double *warned = m->warned + l->step->as.solve.warning;
    if (*warned) return;
    *warned = 1;
    int origin = origin_of(l, l->residuals.at[0]);
    mb_fail_at(m, origin, "%s", message);
    mb_say_origin(m, origin);
    mb_say_values(m, l->unknowns.at, l->unknowns.count, 1);
    mb_log(m, MB_WARNING);
}

/* A singular system that is consistent, as the mixing of flows is where all have stopped. */
static int solve_singular(loop *l, const double *guess, const double *nominal, double *work) {
    int n = l->unknowns.count;
    double *x = work, *r = x + n, *sizes = r + n, *reach = sizes + n;
    mb_jacobian *block = mb_block(l->m, l->step);
    for (int k = 0; k < n; k++) sizes[k] = fabs(x[k] = guess[k]) + nominal[k];
    if (block->factored || !mb_jacobian_factor_nudged(block, sizes, reach)) return 0;
    for (int pass = 0; pass <= MOST_REFINEMENTS; pass++) {
        int open = 0;
        residual(l, x, r);
        for (int k = 0; k < n; k++) {
            if (fabs(r[k]) <= 1e-11 * reach[k]) r[k] = 0;
            open |= r[k] != 0;
        }
        if (!open) return warn_once(l, "an algebraic loop has many solutions; one near the last values is taken"), 1;
        solve(l, r);
        for (int k = 0; k < n; k++) x[k] -= r[k];
    }
    return 0;
}

/* A solution can cease to exist, as when a comparator with positive feedback flips. Another may lie far off. */
static int solve_afar(const loop *l, const mb_equations *equations, const double *guess, double *work) {
    static const double FACTORS[] = {-1, 10, -10, 1e3, -1e3};
    mb_instance *m = l->m;
    int n = equations->n;
    double *x = work + MB_NEWTON_WORK(n);
    if (m->stay_near || m->scopes || m->s.phase == MB_CONTINUOUS_TIME || l->step->as.solve.linear) return 0;
    for (size_t trial = 0; trial < sizeof FACTORS / sizeof *FACTORS; trial++) {
        for (int k = 0; k < n; k++) x[k] = FACTORS[trial] * (guess[k] != 0 ? guess[k] : equations->nominal[k]);
        if (mb_newton_solve(equations, x, work) != MB_NEWTON_OK) continue;
        warn_once(l, "an algebraic loop has no solution near its last values; it jumps to one far from them");
        return 1;
    }
    return 0;
}

void mb_copy_guesses(const mb_instance *m, double *to, const double *from) {
    for (const mb_step *step = m->p.steps; m->p.block_count && step < m->p.steps + m->p.step_count; step++) {
        if (step->kind != MB_SOLVE || step->as.solve.linear || !(step->need & MB_DERIVATIVES)) continue;
        mb_list slots = step->as.solve.unknowns;
        for (int k = 0; k < slots.count; k++) to[slots.at[k]] = from[slots.at[k]];
    }
}

static int solve_system(loop *l) {
    mb_instance *m = l->m;
    int n = l->unknowns.count;
    double *x = m->newton_work, *nominal = x + n, *work = nominal + n;
    mb_gather(m->v, l->unknowns, x);
    mb_gather(m->p.nominals, l->unknowns, nominal);
    if (l->step->as.solve.linear && solve_linear(l, nominal, work, work + n)) return 1;
    /* A guess may have been computed in another mode, or past a guard. */
    for (int k = 0; k < n; k++)
        if (!isfinite(x[k])) x[k] = m->given[l->unknowns.at[k]];
    /* What a Scope holds, such as a transition, has to be unique. */
    if (l->step->as.solve.linear && !m->scopes && solve_singular(l, x, nominal, work)) return 1;
    mb_equations equations = {n, l, nominal, residual, factor, solve};
    const mb_solve *s = &l->step->as.solve;
    if (s->records && mb_retrieve(m, s, l->system, &equations, work)) return 1;
    mb_newton_status status = mb_newton_solve(&equations, x, work);
    if (s->records && status == MB_NEWTON_OK) mb_record(m, s, l->system, &equations, x, work);
    return status == MB_NEWTON_OK || solve_afar(l, &equations, x, work) || explain(l, status, x, work);
}

int mb_run_solve(mb_instance *m, const mb_step *step) {
    if (!mb_block(m, step)) return mb_out_of_memory(m);
    for (int system = 0; system < step->as.solve.systems; system++) {
        loop l = loop_of(m, step, system);
        if (!solve_system(&l)) return 0;
    }
    return 1;
}
