/* The sparse Jacobian of some steps: d(targets)/d(seeds), bordered by the slots in between.
 *
 * A slot in between is eliminated by the chain rule where that adds few entries. The others, and the
 * unknowns of each Solve, stay unknowns of the linear system, so that a slot that reads many and that
 * many read costs one row and one column, and does not fill the matrix. */
#ifndef MB_JACOBIAN_H
#define MB_JACOBIAN_H

#include "program.h"
#include "sparse.h"

/* A list of ints that grows. After it could not, `failed` is set and the list is incomplete. */
typedef struct {
    int count, capacity, failed;
    int *at;
} mb_trail;

/* While a pattern is built: a slot's derivative, as `length` coefficients from `first` on.
 * A length of -1 says that the slot is the unknown number `first`. All zero at other times. */
typedef struct {
    int first, length, readers;
} mb_form;

typedef struct {
    int seeds, size, systems, shifted, factored;
    mb_trail steps;
    int partial_count, coefficient_count;
    double *partials, *previous, *coefficients, *padded;
    mb_trail terms;   /* triples: coefficients[a] += partials[b] * coefficients[c] */
    mb_trail sources; /* the coefficient of each entry: the border's rows, the targets' rows, the shift */
    mb_trail rows, columns; /* of each entry */
    int first_target_entry, first_shift_entry;
    int *positions;
    mb_lu *lu;
} mb_jacobian;

void mb_push(mb_trail *trail, int item);

static inline void mb_empty(mb_trail *trail) { trail->count = trail->failed = 0; }

static inline mb_list mb_listed(const mb_trail *trail) {
    mb_list list = {trail->count, trail->at};
    return list;
}

/* Some steps with one of `systems` equal shares of their rows, which is one system of a Solve. */
typedef struct {
    mb_list steps;
    int system, systems;
    mb_extent extent;
} mb_share;

/* The slot by which partial derivative number k of a row is taken. */
static inline int mb_operand(const mb_assign *a, mb_extent extent, int k, int row) {
    return a->table.at[(ptrdiff_t)a->partials[extent].columns.at[k] * a->rows + row];
}

/* Appends to `trail` the active Assign and Solve steps of a schedule that have a flag of `need`. */
void mb_collect(const mb_instance *m, const double *v, const mb_step *schedule, int need, mb_trail *trail);

/* The pattern is that of the first of `systems` equal shares of each step's rows.
 * A `shifted` matrix has the identity added to the targets' rows. Returns NULL if memory runs out. */
mb_jacobian *mb_jacobian_create(mb_instance *m, mb_list steps, int systems, mb_list seeds, mb_list targets,
                                int shifted);
void mb_jacobian_free(mb_jacobian *j);

/* Evaluates at `v`, on which the steps have run. Returns whether any partial derivative has changed. */
int mb_jacobian_evaluate(mb_jacobian *j, mb_instance *m, double *v, int system);

/* Factors with the targets' rows times `scale`. Returns 0 if the matrix is singular or not finite. */
int mb_jacobian_factor(mb_jacobian *j, double scale);

/* For a singular matrix: factors one that differs from it by a little noise. `sizes` are the seeds'
 * magnitudes; `reach` receives the largest term of each target's row, or 1 if all are 0. */
int mb_jacobian_factor_nudged(mb_jacobian *j, const double *sizes, double *reach);

/* Overwrites b[0..seeds) with the solution. */
void mb_jacobian_solve(mb_jacobian *j, double *b, int transposed);

/* Writes the partial derivatives of steps, in order, and returns their number. With `out` NULL it only counts. */
size_t mb_partials(mb_instance *m, double *v, mb_share share, double *out);

#endif
