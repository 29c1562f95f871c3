/* The model as the integrator sees it. */
#include <string.h>

#include "instance.h"

enum { CRAWLING_STEPS = 100000 };

/* So many steps within this share of the run would need 1e9 of them to finish it. */
static const double CRAWLING_SHARE = 1e-4;

/* Besides its solves a step costs about this much, in the multiplications of a factorisation. */
static const double STEP_WORK_OF_A_STATE = 40;

static int gather_finite(const double *v, mb_list slots, double *values) {
    for (int k = 0; k < slots.count; k++)
        if (!isfinite(values[k] = v[slots.at[k]])) return 0;
    return 1;
}

/* A loop may jump to another solution within a step of this share of the tolerance, times the run's length. */
static const double JUMP_SHARE = 1e-2;

static int evaluate_derivatives(mb_instance *m, double *dx) {
    /* As mb_refresh, but in one pass over the derivatives. */
    if (mb_run_inner(m, m->p.equations, MB_DERIVATIVES, 0) && gather_finite(m->v, m->p.derivatives, dx)) return 0;
    if (!mb_refresh(m, MB_DERIVATIVES)) return 1;
    mb_gather(m->v, m->p.derivatives, dx);
    return 0;
}

static int rhs(void *context, double t, const double *x, double *dx) {
    mb_instance *m = context;
    /* A rejected step may have left a loop on another of its solutions. */
    if (t < m->trial_time) mb_copy_guesses(m, m->v, m->backup);
    m->trial_time = t;
    mb_move_to(m, t, x);
    m->stay_near = t - m->integrator->t > JUMP_SHARE * m->s.tolerance * mb_max(t - m->s.start_time, m->p.duration);
    int status = evaluate_derivatives(m, dx);
    m->stay_near = 0;
    return status;
}

/* Makes sure that the Jacobian has the pattern of the cases that are active at `jacobian_point`. */
int mb_prepare_jacobian(mb_instance *m) {
    mb_empty(&m->trail);
    mb_collect(m, m->jacobian_point, m->p.equations, MB_DERIVATIVES, &m->trail);
    if (m->trail.failed) return mb_out_of_memory(m);
    mb_jacobian *j = m->jacobian;
    size_t bytes = (size_t)m->trail.count * sizeof(int);
    if (j && j->steps.count == m->trail.count && (!bytes || !memcmp(j->steps.at, m->trail.at, bytes))) return 1;
    mb_jacobian_free(j);
    m->jacobian = mb_jacobian_create(m, mb_listed(&m->trail), 1, m->p.states, m->p.derivatives, 1);
    return m->jacobian || mb_out_of_memory(m);
}

/* The point is kept because a saved state brings the Jacobian back by evaluating it there again. */
static int jacobian(void *context, double t, const double *x) {
    mb_instance *m = context;
    (void)t, (void)x;
    memcpy(m->jacobian_point, m->v, (size_t)m->p.slot_count * sizeof(double));
    m->s.has_jacobian = mb_prepare_jacobian(m);
    if (!m->s.has_jacobian) return -1;
    mb_jacobian_evaluate(m->jacobian, m, m->jacobian_point, 0);
    return 0;
}

static int factor(void *context, double gamma) {
    mb_instance *m = context;
    if (!mb_jacobian_factor(m->jacobian, -gamma)) return 1;
    double step_work = 2.0 * (double)mb_lu_factor_entries(m->jacobian->lu) + STEP_WORK_OF_A_STATE * m->p.states.count;
    m->integrator->factor_cost = mb_lu_factor_work(m->jacobian->lu) / step_work;
    return 0;
}

static void solve(void *context, double *b) { mb_jacobian_solve(((mb_instance *)context)->jacobian, b, 0); }

void mb_set_up_integrator(mb_instance *m) {
    for (int k = 0; k < m->p.states.count; k++) m->x[k] = m->s.tolerance * m->p.nominals[m->p.states.at[k]];
    mb_integrator_init(m->integrator, m->p.states.count, m->s.tolerance, m->x);
}

/* The state that moves fastest for its size is the likely cause of short steps. */
static void say_fastest_state(mb_instance *m) {
    const mb_program *p = &m->p;
    int fastest = 0;
    double highest = -1;
    for (int k = 0; k < p->states.count; k++) {
        double rate = fabs(m->v[p->derivatives.at[k]]) / (fabs(m->v[p->states.at[k]]) + p->nominals[p->states.at[k]]);
        if (rate > highest) highest = rate, fastest = k;
    }
    mb_say(m, "\n  The fastest state is ");
    mb_say_name(m, p->states.at[fastest]);
    mb_say(m, " = %.9g, with the derivative %.9g", m->v[p->states.at[fastest]], m->v[p->derivatives.at[fastest]]);
    mb_say_writer(m, p->derivatives.at[fastest]);
}

static int fail_to_integrate(mb_instance *m, const char *reason) {
    mb_integrator_interpolate(m->integrator, m->integrator->t, m->x);
    mb_move_to(m, m->integrator->t, m->x);
    if (!mb_refresh(m, MB_DERIVATIVES)) return 0;
    mb_fail_at(m, -1, "the integrator cannot go on: %s", reason);
    if (m->p.states.count) say_fastest_state(m);
    return 0;
}

/* Takes one step. The slots are then at some point near its end. */
int mb_integrate(mb_instance *m, double t_stop) {
    const mb_ode ode = {m, rhs, jacobian, factor, solve};
    if (m->factors_lost) {
        mb_jacobian_evaluate(m->jacobian, m, m->jacobian_point, 0);
        if (m->integrator->gamma != 0) factor(m, m->integrator->gamma);
        m->factors_lost = 0;
    }
    m->fault[0] = 0;
    m->trial_time = m->integrator->t;
    mb_copy_guesses(m, m->backup, m->v);
    mb_step_status status = mb_integrator_step(m->integrator, &ode, t_stop);
    if (status == MB_STEP_OK) {
        if (m->integrator->t == t_stop || !mb_crowded(m, &m->s.step_window, CRAWLING_STEPS, CRAWLING_SHARE)) return 1;
        return fail_to_integrate(m, "its steps stay too short to reach the end, as where noEvent hides chattering");
    }
    if (m->fault[0]) return 0;
    if (status == MB_STEP_SINGULAR) return fail_to_integrate(m, "the Jacobian is singular");
    if (status == MB_STEP_NO_CONVERGENCE) return fail_to_integrate(m, "its corrector diverges at any step size");
    return fail_to_integrate(m, "no step is short enough for the tolerance, as where a solution goes to infinity");
}
