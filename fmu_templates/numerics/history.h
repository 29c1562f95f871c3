/* The vector work of the integrator: its history of backward differences, and the norms.
 *
 * With s->h the step and u the time since the last point in steps, the solution is the polynomial
 *     sum over j <= order of D[j] B_j(u),    B_j(u) = u (u + 1) ... (u + j - 1) / j!. */
#ifndef MB_HISTORY_H
#define MB_HISTORY_H

#include "integrator.h"

#define MB_MAX_ORDER 5
/* D[0..order], and two more for the error estimates of orders below the highest. */
#define MB_DIFFERENCES (MB_MAX_ORDER + 2)

/* The plain vectors in s->vectors; the differences follow them. */
typedef enum {
    MB_ATOL,
    MB_WEIGHT,     /* 1 / tolerance, at the last point */
    MB_ITERATE,    /* x at the new point */
    MB_PAST,       /* the history's part of the corrector: gamma f(x) = past + correction */
    MB_CORRECTION, /* the iterate minus the prediction */
    MB_DELTA,      /* f, then the corrector's residual, then Newton's update */
    MB_PLAIN_VECTORS
} mb_vector;

static inline double *mb_history_vector(mb_integrator *s, mb_vector which) {
    return s->vectors + (size_t)which * (size_t)s->stride;
}

/* The length of a vector for n states: padded with zeros to whole SIMD registers. */
int mb_history_stride(int n);

/* Makes the history the constant x. */
void mb_history_reset(mb_integrator *s, const double *x);

/* D[j] += coefficient[j] v, for 1 <= j <= degree. */
void mb_history_add(mb_integrator *s, int degree, const double *coefficient, const double *v);

/* x = the sum of coefficient[j] D[j], for j <= degree. Writes n values only. */
void mb_history_combine(const mb_integrator *s, int degree, const double *coefficient, double *x);

/* Restates the polynomial of this degree on the grid that ends at u = shift, with steps `ratio` times as long. */
void mb_history_regrid(mb_integrator *s, int degree, double shift, double ratio);

/* Sets the weights, the iterate to the prediction, the correction to 0, and past = sum of share[j] D[j]. */
void mb_history_predict(mb_integrator *s, const double *share);

/* Turns f, in delta, into the corrector's residual. */
void mb_history_residual(mb_integrator *s, double gamma);

/* Adds delta to the iterate and the correction. Returns the norm of delta. */
double mb_history_correct(mb_integrator *s);

/* Takes the iterate into the history. */
void mb_history_advance(mb_integrator *s);

/* Weighted norms of a plain vector, and of D[j]. */
double mb_history_norm(mb_integrator *s, mb_vector which);
double mb_history_difference_norm(mb_integrator *s, int j);

#endif
