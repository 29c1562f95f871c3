/* Finds the earliest sign change among many event indicators within one step. */
#ifndef MB_ROOTS_H
#define MB_ROOTS_H

#include <stddef.h>

typedef struct {
    int count;
    void *context;
    /* Writes all indicators at time t, usually from the dense output. Returns 0 on success.
     * Only the side counts: g > 0, or not (so zero and NaN are on the negative side). Jumps are allowed. */
    int (*evaluate)(void *context, double t, double *g);
    /* If not 0, also samples the middle of the step, and any dip that the three samples suggest.
     * This finds an indicator that crosses and returns within the step, for one more evaluation. */
    int look_inside;
} mb_indicators;

typedef enum { MB_ROOT_NONE = 0, MB_ROOT_FOUND, MB_ROOT_FAILED } mb_root_status;

/* Doubles of scratch space; nothing is kept in it between calls. */
#define MB_ROOT_WORK(count) (3 * (size_t)(count))

/* Searches (t_start, t_end]. On entry g holds the indicators at t_start.
 *   MB_ROOT_NONE    *t_root is t_end.
 *   MB_ROOT_FOUND   *t_root is past the first crossing by a few roundings of t at most: there, at
 *                   least one indicator has changed side.
 *   MB_ROOT_FAILED  `evaluate` failed at *t_root; g is unspecified.
 * Unless it failed, g holds the indicators at *t_root, and the last `evaluate` was at *t_root.
 * Takes about 8 evaluations for a smooth crossing, and never more than 200. */
mb_root_status mb_find_root(const mb_indicators *indicators, double t_start, double t_end, double *g,
                            double *work, double *t_root);

#endif
