/* Error-oriented Newton iteration (Deuflhard, "Newton Methods for Nonlinear Problems"): a trial point
 * is judged by the correction that the old factors give there, so the scaling of r never matters.
 * All norms are maximum norms, relative to the larger of |x| and the nominal. */
#include "newton.h"

#include <float.h>
#include <math.h>

#define NEWTON_TOLERANCE 1e-14
/* Corrections below this that stop shrinking are the rounding error of an ill-conditioned block. */
#define NEWTON_NOISE 1e-9
#define NEWTON_MAX_ITERATIONS 150
#define NEWTON_MAX_IDLE_STEPS 30
#define NEWTON_MAX_TRIALS 60

typedef struct {
    const mb_equations *equations;
    int n;
    double *x;      /* the last point evaluated */
    double *base;   /* the point that the step starts from */
    double *r;      /* the residual at x */
    double *step;   /* the correction at base; it is subtracted */
    double *next;   /* the correction at x, by the same factors */
    double *weight; /* of the norm, fixed during a line search */
    double step_norm, next_norm, damping;
} mb_newton;

static void newton_copy(const mb_newton *s, double *to, const double *from) {
    for (int i = 0; i < s->n; i++) to[i] = from[i];
}

static double newton_scale(const mb_newton *s, const double *x, int i) {
    double nominal = s->equations->nominal ? s->equations->nominal[i] : 1;
    return fabs(x[i]) > nominal ? fabs(x[i]) : nominal;
}

/* The norm of a - factor * b; infinite if that is not finite. */
static double newton_distance(const mb_newton *s, const double *a, double factor, const double *b) {
    double norm = 0;
    for (int i = 0; i < s->n; i++) {
        double size = fabs(a[i] - factor * b[i]) * s->weight[i];
        if (!(size <= DBL_MAX)) return INFINITY;
        if (size > norm) norm = size;
    }
    return norm;
}

static int newton_evaluate(mb_newton *s) {
    int status = s->equations->residual(s->equations->context, s->x, s->r);
    for (int i = 0; i < s->n && !status; i++) status = !isfinite(s->r[i]);
    return status;
}

static double newton_correction(mb_newton *s, double *correction) {
    newton_copy(s, correction, s->r);
    s->equations->solve(s->equations->context, correction);
    return newton_distance(s, correction, 0, correction);
}

/* Evaluates base - damping * step. Where that fails, next_norm is infinite. Returns whether to abort. */
static int newton_try(mb_newton *s, double damping) {
    int status;
    s->damping = damping;
    for (int i = 0; i < s->n; i++) s->x[i] = s->base[i] - damping * s->step[i];
    status = newton_evaluate(s);
    s->next_norm = status ? INFINITY : newton_correction(s, s->next);
    return status < 0;
}

/* The damping that is best if r is quadratic along the step, from how far the last trial was from linear. */
static double newton_best_damping(const mb_newton *s) {
    double bend;
    if (s->next_norm > DBL_MAX) return 0;
    bend = newton_distance(s, s->next, 1 - s->damping, s->step) / s->step_norm;
    return bend < 1e-13 ? 1 : fmin(1, s->damping * s->damping / (2 * bend));
}

static int newton_descends(const mb_newton *s) {
    return s->next_norm <= (1 - fmin(s->damping, 1) / 4) * s->step_norm;
}

static int newton_same_direction(const mb_newton *s) {
    double product = 0;
    for (int i = 0; i < s->n; i++) product += s->step[i] * s->weight[i] * s->next[i] * s->weight[i];
    return product > 0;
}

/* Moves x along the step. A `stretch` above 1 first tries that multiple of it. */
static mb_newton_status newton_line_search(mb_newton *s, double stretch) {
    double damping = 1;
    if (stretch > 1) {
        if (newton_try(s, stretch)) return MB_NEWTON_ABORTED;
        if (newton_descends(s) && newton_same_direction(s)) return MB_NEWTON_OK;
    }
    if (s->step_norm > 1) {
        /* A long step might land on a distant root by chance, so first see how straight the way is. */
        if (newton_try(s, 1 / s->step_norm)) return MB_NEWTON_ABORTED;
        damping = fmax(newton_best_damping(s), s->damping / 10);
        if (newton_descends(s) && damping < 1 && damping < 2 * s->damping) return MB_NEWTON_OK;
    }
    for (int trial = 0; trial < NEWTON_MAX_TRIALS; trial++) {
        if (newton_try(s, damping)) return MB_NEWTON_ABORTED;
        if (newton_descends(s) || (s->step_norm <= NEWTON_NOISE && s->next_norm <= NEWTON_NOISE)) return MB_NEWTON_OK;
        if (s->next_norm > DBL_MAX) damping = damping * s->step_norm > 1e3 ? sqrt(damping / s->step_norm) : damping / 4;
        else damping = fmin(fmax(newton_best_damping(s), damping / 10), damping / 2);
        if (damping * s->step_norm < DBL_EPSILON * fmin(s->step_norm, 1)) break;
    }
    return MB_NEWTON_NO_CONVERGENCE;
}

/* Factors at x and makes it the base of a new step. Returns as a callback does. */
static int newton_linearise(mb_newton *s) {
    int status = s->equations->factor(s->equations->context, s->x);
    double norm;
    if (status) return status;
    for (int i = 0; i < s->n; i++) s->weight[i] = 1 / newton_scale(s, s->x, i);
    norm = newton_correction(s, s->next);
    if (norm > DBL_MAX) return 1;
    s->step_norm = norm;
    newton_copy(s, s->step, s->next);
    newton_copy(s, s->base, s->x);
    return 0;
}

/* Whether each |v[i]| is at most `share` of |x[i]|. */
static int newton_negligible(const mb_newton *s, const double *v, double share) {
    for (int i = 0; i < s->n; i++)
        if (fabs(v[i]) > share * fabs(s->x[i])) return 0;
    return 1;
}

/* Whether the step just taken reached the root; takes one more with the same factors if that will do.
 * Returns 1 if so, 0 if not, and -1 to abort. */
static int newton_finish(mb_newton *s) {
    double rate = s->next_norm / s->step_norm;
    if (s->step_norm <= NEWTON_TOLERANCE && rate <= 0.75) return 1; /* also at the edge of r's domain */
    if (s->damping != 1 || rate > 0.5) return 0;
    if (s->next_norm <= NEWTON_TOLERANCE) return 1;
    if (2 * rate * s->next_norm > NEWTON_TOLERANCE) return 0;
    newton_copy(s, s->base, s->x);
    newton_copy(s, s->step, s->next);
    s->step_norm = s->next_norm;
    if (newton_try(s, 1)) return -1;
    if (s->next_norm <= DBL_MAX) return s->next_norm <= NEWTON_TOLERANCE;
    return newton_try(s, 0) ? -1 : 0;
}

/* Iterates from x, whose residual is in r. MB_NEWTON_SINGULAR means that no step could be taken. */
static mb_newton_status newton_iterate(mb_newton *s) {
    double stalled_at = 0;
    int slow_steps = 0, idle_steps = 0;
    for (int iteration = 0; iteration < NEWTON_MAX_ITERATIONS; iteration++) {
        mb_newton_status searched;
        int status;
        if (newton_negligible(s, s->r, 0)) return MB_NEWTON_OK;
        status = newton_linearise(s);
        if (status < 0) return MB_NEWTON_ABORTED;
        if (status && iteration == 0) return MB_NEWTON_SINGULAR;
        if (status) {
            /* The step ended on a flat, such as a saturation: go half as far. */
            if (newton_try(s, s->damping / 2)) return MB_NEWTON_ABORTED;
            if (s->next_norm > DBL_MAX) break;
            continue;
        }
        if (newton_negligible(s, s->step, 4 * DBL_EPSILON)) return MB_NEWTON_OK;
        /* Down an exponential each full step gains only a factor e, so stretch the steps. */
        if ((searched = newton_line_search(s, slow_steps >= 3 ? 2 * s->damping : 1))) return searched;
        slow_steps = s->damping > 1 || (s->damping == 1 && s->next_norm > 0.3 * s->step_norm) ? slow_steps + 1 : 0;
        if ((status = newton_finish(s))) return status < 0 ? MB_NEWTON_ABORTED : MB_NEWTON_OK;
        if (s->step_norm > NEWTON_NOISE || s->damping < 1) {
            stalled_at = 0;
            if (s->next_norm > 0.999 * s->step_norm && ++idle_steps > NEWTON_MAX_IDLE_STEPS) break;
        } else if (s->next_norm > 0.5 * s->step_norm) {
            /* Beside an infinite slope corrections are tiny too, but there they grow. */
            if (s->step_norm <= 2 * stalled_at) return MB_NEWTON_OK;
            stalled_at = s->step_norm;
            slow_steps = 0;
        }
    }
    return MB_NEWTON_NO_CONVERGENCE;
}

static mb_newton_status newton_run(mb_newton *s) {
    int status = newton_evaluate(s);
    return status < 0 ? MB_NEWTON_ABORTED : status ? MB_NEWTON_UNDEFINED : newton_iterate(s);
}

/* Tries points around a guess at which no step could be taken, nearest first. Each unknown moves by a
 * different amount, since a difference of two is often what vanishes; in half the attempts signs differ too. */
static mb_newton_status newton_run_nearby(mb_newton *s, const double *guess, mb_newton_status worst) {
    static const double distances[] = {1e-4, 1e-2, 1, 30};
    for (int attempt = 0; attempt < 16; attempt++) {
        mb_newton_status status;
        for (int i = 0; i < s->n; i++) {
            double spread = fmod(0.6180339887498949 * (i + 1) * (attempt / 2 + 1), 1);
            int negative = attempt % 2 != (attempt % 4 >= 2 && i % 2);
            double move = distances[attempt / 4] * (0.5 + spread) * newton_scale(s, guess, i);
            s->x[i] = guess[i] + (negative ? -move : move);
        }
        status = newton_run(s);
        if (status == MB_NEWTON_OK || status == MB_NEWTON_ABORTED) return status;
        if (status > worst) worst = status;
    }
    return worst;
}

mb_newton_status mb_newton_solve(const mb_equations *equations, double *x, double *work) {
    size_t n = (size_t)equations->n;
    mb_newton s = {equations, equations->n, x, work, work + n, work + 2 * n, work + 3 * n, work + 4 * n, 0, 0, 1};
    double *guess = work + 5 * n;
    mb_newton_status status;
    newton_copy(&s, guess, x);
    status = newton_run(&s);
    if (status == MB_NEWTON_UNDEFINED || status == MB_NEWTON_SINGULAR) status = newton_run_nearby(&s, guess, status);
    if (status) newton_copy(&s, x, guess);
    return status;
}
