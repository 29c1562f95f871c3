/* A stiff integrator for x' = f(t, x), forward in time: the numerical differentiation formulas of
 * orders 1 to 5 (Shampine and Reichelt, 1997), with variable step and modified Newton iteration.
 *
 *     s = malloc(mb_integrator_bytes(n));
 *     mb_integrator_init(s, n, rtol, atol);
 *     mb_integrator_start(s, t0, x0);
 *     while (s->t < t_out && mb_integrator_step(s, &ode, t_stop) == MB_STEP_OK) { look for roots }
 *     mb_integrator_interpolate(s, t_out, x);
 *
 * Saving: those mb_integrator_bytes(n) bytes hold no pointer and are the whole state; memcpy them.
 * The Jacobian and its factors are the caller's, and outlive a step. To replay bit for bit, also
 * save the values that `jacobian` last computed and the LU's pivot order; after restoring both,
 * call factor(s->gamma) if s->gamma is not 0.
 */
#ifndef MB_INTEGRATOR_H
#define MB_INTEGRATOR_H

#include <stddef.h>
#include <stdint.h>

/* A callback returns 0 on success, a positive number if a shorter step may help, and a negative
 * number to give up at once. NaN or infinity in a result counts as a positive return. */
typedef struct {
    void *context;
    int (*rhs)(void *context, double t, const double *x, double *dx);
    /* Evaluates and keeps J = df/dx. Always follows a successful `rhs` at the same t and x. */
    int (*jacobian)(void *context, double t, const double *x);
    /* Factors I - gamma J with the kept J. Return a positive number if it is singular or not finite.
     * While this or `jacobian` fails, the corrector does without them, as far as stiffness allows. */
    int (*factor)(void *context, double gamma);
    /* Overwrites b[0..n) with the solution of (I - gamma J) y = b. */
    void (*solve)(void *context, double *b);
} mb_ode;

typedef enum {
    MB_STEP_OK = 0,
    MB_STEP_ABORTED,        /* a callback returned a negative number */
    MB_STEP_RHS_FAILED,     /* f cannot be evaluated here, or however short the step */
    MB_STEP_SINGULAR,       /* `jacobian` or `factor` keeps failing, and the problem is too stiff to do without */
    MB_STEP_NO_CONVERGENCE, /* the corrector diverges however short the step */
    MB_STEP_TOO_SMALL,      /* the error test allows no step that advances t, as at a pole */
    MB_STEP_BAD_INPUT       /* not started, a start that is not finite, or t_stop not after t */
} mb_step_status;

/* Totals since mb_integrator_init. */
typedef struct {
    int64_t steps, rhs_calls, jacobians, factorisations, solves;
    int64_t error_failures, convergence_failures, evaluation_failures;
} mb_integrator_statistics;

typedef struct {
    /* The caller may set this between steps. INFINITY after mb_integrator_init. */
    double max_step;
    /* And this at any time: how many steps a factorisation costs. The step then grows in fewer changes. */
    double factor_cost;

    /* The caller may read these. */
    double t_previous, t; /* the last step; both are the start time before the first */
    double gamma;         /* argument of the last `factor`, or 0 if no factors are in use */
    mb_integrator_statistics statistics;
    int32_t n, order;

    /* Private. */
    int32_t phase, next_order, equal_steps, jacobian_age, rate_age, unfactored_failures, cut_short, stride;
    int32_t ringing_steps, patience, damping_steps;
    double rtol, h, next_h, lag, rate, ringing_h;
    double vectors[];
} mb_integrator;

size_t mb_integrator_bytes(int n);

/* Prepares mb_integrator_bytes(n) bytes, aligned as malloc aligns; n may be 0. */
void mb_integrator_init(mb_integrator *s, int n, double rtol, const double *atol);

/* State i has the tolerance atol[i] + rtol |x[i]|, with atol[i] > 0. In these units a step's error
 * is at most 1 in the root mean square, and at most 5 in any one state however many are at rest.
 * An rtol below 1e-14 counts as 1e-14. */
void mb_integrator_set_tolerances(mb_integrator *s, double rtol, const double *atol);

/* Starts at order 1 from (t, x): at the beginning, and after an event. Calls nothing. */
void mb_integrator_start(mb_integrator *s, double t, const double *x);

/* Goes on from a time t in [s->t_previous, s->t] at which f changes while x does not, as when a
 * master sets an input. Keeps the order and step size: the next step corrects the history for the
 * jump in f, and starts afresh by itself if the error test then fails. Calls nothing. */
void mb_integrator_resume(mb_integrator *s, double t);

/* Takes one step, in a bounded number of attempts. f is never evaluated beyond t_stop, and the step
 * that gets there sets s->t to exactly t_stop. Pass INFINITY for none; it may differ between calls.
 * After a failure s->t is unchanged, and only mb_integrator_start lets the integration go on.
 * The last `rhs` call of a step is near, not at, the accepted point. An f that switches back and forth
 * can make every step tiny, so the caller should bound the number of steps. */
mb_step_status mb_integrator_step(mb_integrator *s, const mb_ode *ode, double t_stop);

/* Writes the solution at a time t in [s->t_previous, s->t] to x[0..n). */
void mb_integrator_interpolate(const mb_integrator *s, double t, double *x);

#endif
