/* Sparse LU for a square matrix whose pattern is fixed and whose values change.
 *
 *     lu = mb_lu_create(n, count, rows, columns, position);
 *     a = mb_lu_clear(lu);
 *     for (k = 0; k < count; k++) a[position[k]] += value[k];
 *     if (mb_lu_factor(lu) == MB_LU_OK) mb_lu_solve(lu, b);
 *
 * The factors depend only on the pattern, the values and the pivot order. To replay bit for bit,
 * save the pivot order; to restore, import it, fill in the same values and factor.
 */
#ifndef MB_SPARSE_H
#define MB_SPARSE_H

#include <stddef.h>

typedef struct mb_lu mb_lu;

typedef enum {
    MB_LU_OK = 0,
    MB_LU_SINGULAR,   /* a column has no pivot above its own rounding error */
    MB_LU_NOT_FINITE, /* an entry is NaN or infinite, or the elimination overflowed */
    MB_LU_NO_MEMORY,
    MB_LU_BAD_PIVOTS /* mb_lu_import_pivots was not given a permutation */
} mb_lu_status;

/* Takes the pattern of an n x n matrix (n >= 0) as `count` zero-based triplets, and orders it.
 * position[k] receives the place of triplet k among the values; duplicates share a place.
 * The diagonal may have gaps: rows are then matched to columns, without regard to values.
 * Returns NULL if memory runs out or an index is out of range. Keeps none of the arrays. */
mb_lu *mb_lu_create(int n, int count, const int *rows, const int *columns, int *position);

/* Accepts NULL. */
void mb_lu_free(mb_lu *lu);

/* The matrix's values: mb_lu_value_count of them, at a fixed address. Factoring leaves them alone. */
double *mb_lu_values(mb_lu *lu);
int mb_lu_value_count(const mb_lu *lu);

/* Sets every value to zero and returns mb_lu_values. */
double *mb_lu_clear(mb_lu *lu);

/* Factors the present values. Keeps the last pivot order while it is stable, and then allocates
 * nothing; otherwise pivots anew. After a failure, solves do nothing until a factorisation succeeds. */
mb_lu_status mb_lu_factor(mb_lu *lu);

/* Overwrite b[0..n) with the solution of A x = b, or of A' x = b. */
void mb_lu_solve(mb_lu *lu, double *b);
void mb_lu_solve_transposed(mb_lu *lu, double *b);

/* After MB_LU_SINGULAR: the column (the unknown) for which no pivot was left. */
int mb_lu_singular_column(const mb_lu *lu);

/* Entries of L and U together, the diagonal counted once; 0 before the first factorisation. */
size_t mb_lu_factor_entries(const mb_lu *lu);

/* About how many multiplications a factorisation takes; 0 if the factors are so thin that it hardly counts. */
double mb_lu_factor_work(const mb_lu *lu);

/* The pivot order as n ints, all -1 if there is none yet. Importing discards the factors;
 * importing NULL also forgets the order, which leaves `lu` as it was when created. */
void mb_lu_export_pivots(const mb_lu *lu, int *pivots);
mb_lu_status mb_lu_import_pivots(mb_lu *lu, const int *pivots);

#endif
