/* Step and order control. The last point of the history is at the time s->t + s->lag: carrying the
 * rounding of t along keeps a start at a large time as accurate as one at 0, and allows steps below it. */
#include "integrator.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "corrector.h"

/* Steps are sized for this error, in tolerances, and shortened early once it passes the second figure. */
#define STEP_TARGET_ERROR 0.15
#define STEP_WARNING_ERROR 0.6
/* A change of step costs a factorisation, so it must gain this much. */
#define STEP_LEAST_GROWTH 1.2
#define STEP_MAX_GROWTH 10.0
#define STEP_ORDER_BIAS 1.5
/* Lengths that differ by this share of a step count as equal. */
#define STEP_SLIVER 1e-6
/* Steps of ringing before it is damped, and the most steps that damping may take. */
#define STEP_PATIENCE 40
#define STEP_DAMPING_STEPS 600
#define STEP_MAX_FAILURES 60
#define STEP_MAX_ATTEMPTS 2000

enum { STEP_IDLE, STEP_STARTING, STEP_RESUMING, STEP_RUNNING };

size_t mb_integrator_bytes(int n) {
    return sizeof(mb_integrator) + (MB_PLAIN_VECTORS + MB_DIFFERENCES) * (size_t)mb_history_stride(n) * sizeof(double);
}

void mb_integrator_init(mb_integrator *s, int n, double rtol, const double *atol) {
    memset(s, 0, mb_integrator_bytes(n));
    s->n = n;
    s->stride = mb_history_stride(n);
    s->max_step = INFINITY;
    mb_integrator_set_tolerances(s, rtol, atol);
}

void mb_integrator_set_tolerances(mb_integrator *s, double rtol, const double *atol) {
    double *stored = mb_history_vector(s, MB_ATOL);
    s->rtol = fmax(rtol, 1e-14);
    for (int i = 0; i < s->stride; i++) stored[i] = i < s->n ? fmax(atol[i], 1e-100) : 1;
}

void mb_integrator_start(mb_integrator *s, double t, const double *x) {
    s->phase = isfinite(t) ? STEP_STARTING : STEP_IDLE;
    for (int i = 0; i < s->n; i++)
        if (!isfinite(x[i])) s->phase = STEP_IDLE;
    s->t_previous = s->t = t;
    s->lag = s->gamma = 0;
    s->order = s->next_order = 1;
    s->unfactored_failures = s->cut_short = s->ringing_steps = s->damping_steps = 0;
    s->patience = STEP_PATIENCE;
    mb_history_reset(s, x);
}

/* The time t in steps since the history's last point. */
static double step_position(const mb_integrator *s, double t) {
    return s->phase < STEP_RESUMING ? 0 : fmax((t - s->t - s->lag) / s->h, -2);
}

void mb_integrator_interpolate(const mb_integrator *s, double t, double *x) {
    double u = step_position(s, t), basis[MB_MAX_ORDER + 1] = {1};
    int degree = u == 0 ? 0 : s->order;
    for (int j = 1; j <= degree; j++) basis[j] = basis[j - 1] * ((u + (j - 1)) / j);
    mb_history_combine(s, degree, basis, x);
}

void mb_integrator_resume(mb_integrator *s, double t) {
    double shift = step_position(s, t);
    if (s->phase < STEP_RESUMING) return;
    if (shift != 0) mb_history_regrid(s, s->next_order > s->order ? s->next_order : s->order, shift, 1);
    if (fabs(shift) > STEP_SLIVER) s->equal_steps = 0;
    s->t_previous = s->t = t;
    s->lag = 0;
    s->phase = STEP_RESUMING;
}

/* Chooses the first step from the second derivative, which a short Euler step shows, and sets D[1]. */
static mb_step_status step_begin(mb_integrator *s, const mb_ode *ode, double t_stop) {
    double *x = mb_history_vector(s, MB_ITERATE), *f = mb_history_vector(s, MB_DELTA);
    double *slope = mb_history_vector(s, MB_PAST), speed, probe, h;
    mb_step_status status;
    mb_history_predict(s, (const double[]){0, 0});
    if ((status = mb_corrector_evaluate(s, ode, s->t))) return status;
    for (int i = 0; i < s->n; i++)
        if (!isfinite(f[i])) return MB_STEP_RHS_FAILED;
    speed = fmin(mb_history_norm(s, MB_DELTA), 1e200);
    probe = fmin(fmin(fmax(1e-5, 0.01 * s->h), t_stop - s->t), s->max_step);
    if (speed > 0) probe = fmin(probe, fmax(0.01 * mb_history_norm(s, MB_ITERATE), 1) / speed);
    for (int i = 0; i < s->stride; i++) {
        slope[i] = i < s->n ? f[i] : 0;
        x[i] += probe * slope[i];
    }
    status = mb_corrector_evaluate(s, ode, fmin(s->t + probe, t_stop));
    if (status == MB_STEP_ABORTED) return status;
    for (int i = 0; i < s->n; i++) f[i] -= slope[i];
    h = sqrt(2 * STEP_TARGET_ERROR / (mb_history_norm(s, MB_DELTA) / probe + DBL_MIN));
    s->h = s->next_h = !status && h > 0 ? fmin(h, 1000 * probe) : probe / 4;
    mb_history_add(s, 1, (const double[]){0, s->h}, slope);
    s->equal_steps = 0;
    s->rate = 1;
    s->phase = STEP_RUNNING;
    return MB_STEP_OK;
}

/* Adopts the planned order and step, shortened to reach t_stop in equal steps. Returns whether this one does. */
static int step_adopt_plan(mb_integrator *s, double t_stop) {
    double remaining = t_stop - s->t - s->lag, h = s->next_h < s->max_step ? s->next_h : s->max_step;
    int arrives = 0;
    if (remaining < 16 * h) {
        double steps = ceil(remaining / h * (1 - STEP_SLIVER)), kept = ceil(remaining / s->h * (1 - STEP_SLIVER));
        /* A step that already fits stays, unless the plan saves enough steps to pay for the change. */
        if (kept > steps && kept < STEP_LEAST_GROWTH * steps) steps = kept;
        h = remaining / steps;
        arrives = steps == 1;
        if (fabs(h - s->h) <= fmin(2 * DBL_EPSILON * fabs(t_stop), STEP_SLIVER * h)) h = s->h;
    }
    if (s->next_order != s->order || fabs(h - s->h) > STEP_SLIVER * h) s->equal_steps = 0;
    if (h != s->h) mb_history_regrid(s, s->next_order > s->order ? s->next_order : s->order, 0, h / s->h);
    s->h = h;
    s->order = s->next_order;
    return arrives;
}

/* The factor on h that brings this error of this order to the target. */
static double step_factor(double error, int order) {
    return error > 1e-12 ? pow(STEP_TARGET_ERROR / error, 1.0 / (order + 1)) : STEP_MAX_GROWTH;
}

/* Switches to `order` if its error allows a step of more than *factor times the present one. */
static void step_consider(mb_integrator *s, int order, double error, double *factor) {
    double error_at_factor = error;
    for (int j = 0; j <= order; j++) error_at_factor *= *factor;
    if (!(error_at_factor < STEP_TARGET_ERROR)) return;
    *factor = fmin(step_factor(error, order), STEP_MAX_GROWTH);
    s->next_order = order;
}

static double step_error_of_order(mb_integrator *s, int order) {
    return mb_corrector_error_constant(order) * mb_history_difference_norm(s, order + 1);
}

/* Orders above 2 are unstable for a lightly damped mode at some step sizes. The mode then rings at the
 * level of the tolerance and pins the step, which shows as differences that hardly fall with their order.
 * Returns whether to go down to order 2 until the step has outgrown those sizes. */
static int step_detects_ringing(mb_integrator *s, double error, double lower) {
    static const double least_ratio[MB_MAX_ORDER + 1] = {0, 0, 0, 0.25, 0.4, 0.5};
    double ratio = error / mb_corrector_error_constant(s->order) * mb_corrector_error_constant(s->order - 1);
    if (s->order <= 2 || error < 0.1 * STEP_TARGET_ERROR || ratio < least_ratio[s->order] * lower) {
        s->ringing_steps -= s->ringing_steps > 0;
        return 0;
    }
    if ((s->ringing_steps += 2) < 2 * s->patience) return 0;
    s->ringing_steps = 0;
    if (step_error_of_order(s, 2) > 3) return 0; /* the smooth part would hold order 2 to still shorter steps */
    s->ringing_h = s->h;
    s->damping_steps = STEP_DAMPING_STEPS;
    return 1;
}

/* Ends the damping when the step has grown. If it ends for another reason, waits longer before the next. */
static void step_review_damping(mb_integrator *s) {
    int smooth = s->equal_steps > 2 && mb_history_difference_norm(s, 4) < 0.05 * mb_history_difference_norm(s, 3);
    if (s->h > 16 * s->ringing_h) {
        s->damping_steps = 0;
    } else if (--s->damping_steps == 0 || s->h < s->ringing_h / 8 || smooth) {
        s->damping_steps = 0;
        if (s->patience < 1000000) s->patience *= 8;
    }
}

static void step_consider_other_orders(mb_integrator *s, double error, double *factor) {
    int may_rise = s->order < (s->damping_steps ? 2 : MB_MAX_ORDER);
    double higher = may_rise ? step_error_of_order(s, s->order + 1) : INFINITY, lower;
    if (*factor >= STEP_MAX_GROWTH) {
        /* Accuracy does not limit the step, so a change must earn its factorisation by a smaller error. */
        if (higher < 0.1 * error) s->next_order = s->order + 1;
        return;
    }
    lower = s->order > 1 ? step_error_of_order(s, s->order - 1) : INFINITY;
    if (step_detects_ringing(s, error, lower)) {
        s->next_order = 2;
        *factor = fmin(step_factor(step_error_of_order(s, 2), 2), 1);
        return;
    }
    step_consider(s, s->order - 1, STEP_ORDER_BIAS * lower, factor);
    step_consider(s, s->order + 1, STEP_ORDER_BIAS * higher, factor);
}

/* A dear factorisation must gain more, until the steps that it could have saved would have paid for it. */
static double step_least_growth(const mb_integrator *s) {
    double growth = 1 + s->factor_cost / (s->jacobian_age + 1);
    return growth < STEP_LEAST_GROWTH ? STEP_LEAST_GROWTH : fmin(growth, STEP_MAX_GROWTH / 2);
}

/* The formulas assume equal steps, so the step grows only after order + 1 of them. */
static void step_plan_after_success(mb_integrator *s, double error) {
    int shrink = error > STEP_WARNING_ERROR, settled = ++s->equal_steps > s->order;
    double least = shrink ? step_factor(error, s->order) : step_least_growth(s), factor = least;
    if (s->damping_steps) step_review_damping(s);
    if (settled) {
        s->equal_steps = s->order + 1;
        if (!shrink) step_consider(s, s->order, error, &factor);
        step_consider_other_orders(s, error, &factor);
    }
    if (shrink || factor != least) s->next_h = fmin(s->h * factor, 1e300);
    else s->next_h = settled ? s->h : fmin(s->next_h, 2 * s->h); /* a step cut short by t_stop recovers gradually */
}

static void step_plan_after_failure(mb_integrator *s, mb_step_status cause, double error, int failures) {
    double factor = 0.25;
    if (cause == MB_STEP_TOO_SMALL) {
        s->statistics.error_failures++;
        s->ringing_steps /= 2; /* kinks in f flatten the differences too, but they also fail steps */
        factor = fmax(fmin(step_factor(error, s->order), failures > 1 ? 0.5 : 0.9), 0.1);
    } else if (cause == MB_STEP_NO_CONVERGENCE) {
        s->statistics.convergence_failures++;
    } else {
        s->statistics.evaluation_failures++;
    }
    /* Repeated failures mean that f is not smooth here, and the history misleads. */
    if (failures > 1 && s->order > 1) s->next_order = failures > 2 ? 1 : s->order - 1;
    s->next_h = s->h * factor;
}

/* The end of the coming step, rounded down so that the step's polynomial covers it. */
static double step_end(const mb_integrator *s) {
    double length = s->lag + s->h, t = s->t + length;
    return t - s->t > length ? fmax(nextafter(t, -INFINITY), s->t) : t;
}

/* Tries the planned step. MB_STEP_TOO_SMALL stands for a failed error test. */
static mb_step_status step_attempt(mb_integrator *s, const mb_ode *ode, double t_stop, double *error) {
    double t = step_adopt_plan(s, t_stop) ? t_stop : fmin(step_end(s), t_stop);
    mb_step_status status = s->phase == STEP_RESUMING ? mb_corrector_absorb_jump(s, ode) : MB_STEP_OK;
    if (!(s->h >= DBL_MIN && t <= DBL_MAX)) return MB_STEP_TOO_SMALL;
    if (!status) status = mb_corrector_solve(s, ode, t, error);
    if (status || *error > 1) return status ? status : MB_STEP_TOO_SMALL;
    mb_history_advance(s);
    s->statistics.steps++;
    s->phase = STEP_RUNNING;
    s->lag = s->lag + s->h - (t - s->t);
    s->t = t;
    s->cut_short = t == t_stop && *error < STEP_SLIVER;
    step_plan_after_success(s, *error);
    return MB_STEP_OK;
}

static mb_step_status step_start_afresh(mb_integrator *s, const mb_ode *ode, double t_stop) {
    double *x = mb_history_vector(s, MB_ITERATE), t_previous = s->t_previous;
    mb_integrator_interpolate(s, s->t, x);
    mb_integrator_start(s, s->t, x);
    s->t_previous = t_previous;
    return step_begin(s, ode, t_stop);
}

/* Steps until s->t moves, which takes more than one step only below the rounding of t. */
static mb_step_status step_advance(mb_integrator *s, const mb_ode *ode, double t_stop) {
    mb_step_status cause = MB_STEP_TOO_SMALL;
    for (int attempt = 0, failures = 0; attempt < STEP_MAX_ATTEMPTS && failures < STEP_MAX_FAILURES; attempt++) {
        double error = 0;
        mb_step_status status = step_attempt(s, ode, t_stop, &error);
        if (status == MB_STEP_ABORTED || status == MB_STEP_SINGULAR) return status;
        if (status == MB_STEP_OK) {
            if (s->t > s->t_previous) return MB_STEP_OK;
            failures = 0;
            continue;
        }
        step_plan_after_failure(s, cause = status, error, ++failures);
        if (s->phase == STEP_RESUMING && (status = step_start_afresh(s, ode, t_stop))) return status;
    }
    return cause;
}

/* Whether t_stop is so near that the last polynomial serves, and a step would only spoil the history.
 * After a jump in f that polynomial is out of date, and serves for rounding alone. */
static int step_is_sliver(const mb_integrator *s, double t_stop) {
    double remaining = t_stop - s->t - s->lag;
    return remaining <= STEP_SLIVER * s->h && (s->phase == STEP_RUNNING || remaining <= 4 * DBL_EPSILON * fabs(s->t));
}

/* Whether the last stop time left so short a step that starting is quicker than growing it. */
static int step_is_stunted(const mb_integrator *s, double t_stop) {
    return s->cut_short && s->h < STEP_SLIVER * fmin(fmin(t_stop - s->t, s->max_step), 1);
}

mb_step_status mb_integrator_step(mb_integrator *s, const mb_ode *ode, double t_stop) {
    mb_step_status status = MB_STEP_OK;
    if (s->phase == STEP_IDLE || !(t_stop > s->t) || !(s->max_step > 0)) return MB_STEP_BAD_INPUT;
    s->t_previous = s->t;
    if (s->phase != STEP_STARTING && step_is_sliver(s, t_stop)) {
        s->lag -= t_stop - s->t;
        s->t = t_stop;
        return MB_STEP_OK;
    }
    if (s->phase == STEP_STARTING) status = step_begin(s, ode, t_stop);
    else if (step_is_stunted(s, t_stop)) status = step_start_afresh(s, ode, t_stop);
    if (!status) status = step_advance(s, ode, t_stop);
    if (status) s->phase = STEP_IDLE;
    return status;
}
