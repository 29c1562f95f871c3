/* In situ adaptive tabulation of the systems of a Solve. bridge/export/fmu/tabulation.py sizes the tables. */
#ifndef MB_TABULATE_H
#define MB_TABULATE_H

#include "instance.h"
#include "newton.h"

/* The doubles of one system's table. */
size_t mb_table_size(const mb_solve *s);

/* Returns 1 if the table gives a solution that passes the check; the last residual call was at it then.
 * `work` has 3n doubles. */
int mb_retrieve(mb_instance *m, const mb_solve *s, int system, const mb_equations *e, double *work);

/* `x` is the root that Newton's method has just found. It becomes a record, if there is room. */
void mb_record(mb_instance *m, const mb_solve *s, int system, const mb_equations *e, const double *x, double *work);

#endif
