/* The implicit equation of one step of the integrator, and when to renew its Jacobian. */
#ifndef MB_CORRECTOR_H
#define MB_CORRECTOR_H

#include "history.h"

/* The factor of J in the iteration matrix, at the present step and order. */
double mb_corrector_gamma(const mb_integrator *s);

/* The local error of the formula of this order, over the norm of the next difference. */
double mb_corrector_error_constant(int order);

/* Evaluates f at (t, iterate) into delta. */
mb_step_status mb_corrector_evaluate(mb_integrator *s, const mb_ode *ode, double t);

/* Predicts and corrects the step that ends at t; on success *error is its local error, in tolerances. */
mb_step_status mb_corrector_solve(mb_integrator *s, const mb_ode *ode, double t, double *error);

/* Adds to the history the response to a jump in f at the last point. */
mb_step_status mb_corrector_absorb_jump(mb_integrator *s, const mb_ode *ode);

#endif
