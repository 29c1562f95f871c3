/* Damped Newton iteration for an algebraic block r(x) = 0. It keeps nothing between calls. */
#ifndef MB_NEWTON_H
#define MB_NEWTON_H

#include <stddef.h>

/* A callback returns 0 on success, a positive number if another x may help, and a negative number
 * to give up at once. NaN or infinity in a result counts as a positive return. */
typedef struct {
    int n;
    void *context;
    const double *nominal; /* n positive magnitudes of x, or NULL for ones; r needs no scaling */
    int (*residual)(void *context, const double *x, double *r);
    /* Evaluates and factors dr/dx; positive if it is singular or not finite.
     * Always follows a successful `residual` at the same x. */
    int (*factor)(void *context, const double *x);
    /* Overwrites b[0..n) with the solution of (dr/dx) y = b. */
    void (*solve)(void *context, double *b);
} mb_equations;

typedef enum {
    MB_NEWTON_OK = 0,
    MB_NEWTON_ABORTED,        /* a callback returned a negative number */
    MB_NEWTON_UNDEFINED,      /* r cannot be evaluated at the guess, nor at any point tried around it */
    MB_NEWTON_SINGULAR,       /* dr/dx is singular at the guess and at every point tried around it */
    MB_NEWTON_NO_CONVERGENCE  /* the iteration ran, and found no root */
} mb_newton_status;

/* Doubles of scratch space. */
#define MB_NEWTON_WORK(n) (6 * (size_t)(n))

/* x holds the guess. On success it holds the root, to near rounding, and the last `residual` call was
 * at exactly that x, so whatever the callback computes on the way is up to date. The last factors are
 * from an earlier iterate, or absent if the guess was exact. On failure x is the guess again. */
mb_newton_status mb_newton_solve(const mb_equations *equations, double *x, double *work);

#endif
