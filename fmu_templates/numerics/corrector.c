#include "corrector.h"

#include <float.h>
#include <math.h>

/* The iteration error that a step may keep, in tolerances. */
#define CORRECTOR_TOLERANCE 0.1
#define CORRECTOR_MAX_ITERATIONS 4
/* One iteration is enough when the remembered rate of convergence says so. That rate is distrusted
 * more with each step, and measured anew after this many. */
#define CORRECTOR_MAX_RATE_AGE 8
#define CORRECTOR_RATE_DRIFT 1.4
#define CORRECTOR_LEAST_RATE 0.002
/* The Jacobian is renewed with each factorisation, and these are the reasons for one. */
#define CORRECTOR_MAX_GAMMA_CHANGE 0.05
#define CORRECTOR_SLOW_RATE 0.05
#define CORRECTOR_MAX_JACOBIAN_AGE 50
/* Without factors only a problem that is not stiff can go on; this many divergences show that it is. */
#define CORRECTOR_MAX_UNFACTORED_FAILURES 30

/* For order k: the harmonic number H_k, and Shampine and Reichelt's kappa. */
static const double corrector_harmonic[MB_MAX_ORDER + 1] = {0, 1, 3.0 / 2, 11.0 / 6, 25.0 / 12, 137.0 / 60};
static const double corrector_kappa[MB_MAX_ORDER + 1] = {0, -0.1850, -1.0 / 9, -0.0823, -0.0415, 0};

static double corrector_leading(int order) { return (1 - corrector_kappa[order]) * corrector_harmonic[order]; }

double mb_corrector_gamma(const mb_integrator *s) { return s->h / corrector_leading(s->order); }

double mb_corrector_error_constant(int order) {
    return corrector_kappa[order] * corrector_harmonic[order] + 1.0 / (order + 1);
}

mb_step_status mb_corrector_evaluate(mb_integrator *s, const mb_ode *ode, double t) {
    int status = ode->rhs(ode->context, t, mb_history_vector(s, MB_ITERATE), mb_history_vector(s, MB_DELTA));
    s->statistics.rhs_calls++;
    return status < 0 ? MB_STEP_ABORTED : status ? MB_STEP_RHS_FAILED : MB_STEP_OK;
}

static int corrector_delta_is_finite(mb_integrator *s) {
    const double *delta = mb_history_vector(s, MB_DELTA);
    int finite = 1;
    for (int i = 0; i < s->n; i++) finite &= fabs(delta[i]) <= DBL_MAX;
    return finite;
}

static int corrector_factors_are_stale(const mb_integrator *s, double gamma) {
    return fabs(gamma - s->gamma) > CORRECTOR_MAX_GAMMA_CHANGE * gamma || s->jacobian_age >= CORRECTOR_MAX_JACOBIAN_AGE;
}

/* Renews J and the factors at the point just evaluated. If that fails, s->gamma is left at 0. */
static mb_step_status corrector_refresh(mb_integrator *s, const mb_ode *ode, double t, double gamma) {
    int status;
    if (!corrector_delta_is_finite(s)) return MB_STEP_RHS_FAILED;
    s->gamma = 0;
    s->jacobian_age = 0;
    s->statistics.jacobians++;
    status = ode->jacobian(ode->context, t, mb_history_vector(s, MB_ITERATE));
    if (!status) {
        s->statistics.factorisations++;
        status = ode->factor(ode->context, gamma);
    }
    if (status) return status < 0 ? MB_STEP_ABORTED : MB_STEP_OK;
    s->gamma = gamma;
    s->unfactored_failures = 0;
    return MB_STEP_OK;
}

/* Without factors this is plain fixed-point iteration, which passes points where J does not exist. */
static void corrector_apply_inverse(mb_integrator *s, const mb_ode *ode, mb_vector which) {
    if (s->gamma == 0) return;
    s->statistics.solves++;
    ode->solve(ode->context, mb_history_vector(s, which));
}

static int corrector_trusts_one_iteration(mb_integrator *s, double gamma, double norm) {
    double rate = s->rate + fabs(gamma - s->gamma) / gamma;
    if (norm == 0) return 1;
    if (s->rate_age >= CORRECTOR_MAX_RATE_AGE || !(rate * norm <= CORRECTOR_TOLERANCE * (1 - rate))) return 0;
    s->rate_age++;
    s->rate *= CORRECTOR_RATE_DRIFT;
    return 1;
}

/* Across an infinite slope, as of sqrt|x| at 0, the second update undoes the first. If the two are short,
 * the solution is near enough to the point between them. */
static int corrector_settles_between(mb_integrator *s, double norm, double *size) {
    double *delta = mb_history_vector(s, MB_DELTA);
    if (norm > 4 * CORRECTOR_TOLERANCE || mb_history_norm(s, MB_CORRECTION) > 0.5 * norm) return 0;
    for (int i = 0; i < s->n; i++) delta[i] *= -0.5;
    mb_history_correct(s);
    *size = mb_history_norm(s, MB_CORRECTION);
    return 1;
}

static mb_step_status corrector_iterate(mb_integrator *s, const mb_ode *ode, double t, int refresh, double *size) {
    const double gamma = mb_corrector_gamma(s);
    double previous = 0;
    for (int iteration = 0; iteration < CORRECTOR_MAX_ITERATIONS; iteration++) {
        mb_step_status status = mb_corrector_evaluate(s, ode, t);
        double norm, rate;
        if (!status && refresh && iteration == 0) status = corrector_refresh(s, ode, t, gamma);
        if (status) return status;
        mb_history_residual(s, gamma);
        corrector_apply_inverse(s, ode, MB_DELTA);
        *size = norm = mb_history_correct(s);
        if (!(norm <= DBL_MAX)) return corrector_delta_is_finite(s) ? MB_STEP_NO_CONVERGENCE : MB_STEP_RHS_FAILED;
        if (iteration == 0) {
            if (corrector_trusts_one_iteration(s, gamma, norm)) return MB_STEP_OK;
            previous = norm;
            continue;
        }
        rate = norm / previous;
        s->rate = rate > CORRECTOR_LEAST_RATE ? rate : CORRECTOR_LEAST_RATE;
        s->rate_age = 0;
        /* With a new J, a tiny update that does not shrink is rounding error; with an old one it may be a stall. */
        if ((rate < 0.9 && rate * norm <= CORRECTOR_TOLERANCE * (1 - rate)) ||
            (refresh && norm <= 1e-4 + 4 * DBL_EPSILON / s->rtol)) {
            if (rate > CORRECTOR_SLOW_RATE) s->jacobian_age = CORRECTOR_MAX_JACOBIAN_AGE;
            *size = mb_history_norm(s, MB_CORRECTION);
            return MB_STEP_OK;
        }
        if (refresh && iteration == 1 && corrector_settles_between(s, norm, size)) return MB_STEP_OK;
        if (rate >= 0.9 || (!refresh && rate > 0.3)) break;
        previous = norm;
    }
    return MB_STEP_NO_CONVERGENCE;
}

mb_step_status mb_corrector_solve(mb_integrator *s, const mb_ode *ode, double t, double *error) {
    double share[MB_MAX_ORDER + 1] = {0}, inverse_leading = 1 / corrector_leading(s->order), size = 0;
    int refresh = corrector_factors_are_stale(s, mb_corrector_gamma(s));
    mb_step_status status;
    for (int j = 1; j <= s->order; j++) share[j] = corrector_harmonic[j] * inverse_leading;
    for (;; refresh = 1) {
        mb_history_predict(s, share);
        status = corrector_iterate(s, ode, t, refresh, &size);
        if (status != MB_STEP_NO_CONVERGENCE || refresh) break;
    }
    s->jacobian_age++;
    *error = mb_corrector_error_constant(s->order) * size;
    if (status != MB_STEP_NO_CONVERGENCE || s->gamma != 0) return status;
    return ++s->unfactored_failures > CORRECTOR_MAX_UNFACTORED_FAILURES ? MB_STEP_SINGULAR : status;
}

/* A jump df adds h df u + h^2 J df u^2 / 2 + ... to the solution. In terms of v0 = M df and v1 = M v0 - v0,
 * with M = (I - gamma J)^-1, df is v0 - v1 and gamma J df is v1, both to second order in gamma J; and unlike
 * df these stay as small as the true response in stiff components. The error test sees what is left. */
mb_step_status mb_corrector_absorb_jump(mb_integrator *s, const mb_ode *ode) {
    static const double value[] = {1}, slope[] = {0, 1, 1.0 / 2, 1.0 / 3, 1.0 / 4, 1.0 / 5};
    double *jump = mb_history_vector(s, MB_DELTA), *v = mb_history_vector(s, MB_PAST);
    double gamma = mb_corrector_gamma(s), bend;
    int degree = s->order > 1 ? 2 : 1;
    mb_step_status status;
    mb_history_combine(s, 0, value, mb_history_vector(s, MB_ITERATE));
    status = mb_corrector_evaluate(s, ode, s->t);
    if (!status && corrector_factors_are_stale(s, gamma)) status = corrector_refresh(s, ode, s->t, gamma);
    if (status) return status;
    mb_history_combine(s, s->order, slope, v);
    for (int i = 0; i < s->n; i++) jump[i] = s->h * jump[i] - v[i];
    corrector_apply_inverse(s, ode, MB_DELTA);
    for (int i = 0; i < s->n; i++) v[i] = jump[i];
    corrector_apply_inverse(s, ode, MB_PAST);
    for (int i = 0; i < s->n; i++) v[i] -= jump[i];
    if (s->n < s->stride) v[s->n] = 0;
    bend = degree == 2 ? s->h / gamma / 2 : 0; /* u^2 = 2 B_2 - B_1 */
    mb_history_add(s, 1, (const double[]){0, 1}, jump);
    mb_history_add(s, degree, (const double[]){0, -1 - bend, 2 * bend}, v);
    s->rate_age = CORRECTOR_MAX_RATE_AGE;
    return MB_STEP_OK;
}
