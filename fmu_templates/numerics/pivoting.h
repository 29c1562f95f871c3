/* The inside of an mb_lu, and the search for its pivots and for the pattern of its factors.
 *
 * A = L D U with unit triangles, up to the orders of rows and columns. Nothing stored is permuted:
 * L is in A's row numbers and U in A's column numbers, so a solve with short columns works in place. */
#ifndef MB_PIVOTING_H
#define MB_PIVOTING_H

#include <float.h>

#include "sparse.h"

/* A sum below this share of the size of its terms is only rounding error. */
#define MB_LU_NOISE (8 * DBL_EPSILON)

/* From this mean length of its columns, a triangle is worth more than one flat loop. */
#define MB_LU_LONG_COLUMN 8

/* A triangle as a list of operations x[target] -= value * x[source], column by column as eliminated. */
typedef struct {
    int *target, *source;
    double *value;
    int count, capacity;
} mb_triangle;

typedef struct {
    int pivot_row;
    int lower_start, lower_end, upper_end;
    int run; /* how many of the next columns share its rows of L, each without its own pivot row */
} mb_lu_column;

typedef enum { MB_LU_HAS_NOTHING, MB_LU_HAS_PIVOTS, MB_LU_HAS_PATTERN, MB_LU_HAS_FACTORS } mb_lu_stage;

/* Entries of U that lie one below the other. Its column and its first row are steps of the elimination. */
typedef struct {
    int column, first, length;
} mb_lu_span;

struct mb_lu {
    int n;
    int *column_start, *rows; /* A in compressed columns */
    double *values;
    int *diagonal;    /* the row that each column prefers as its pivot */
    int *order;       /* the columns, as they are eliminated */
    double *row_size; /* the sum of magnitudes in each row: pivots are compared in these units */
    double *work;     /* 2 n */
    mb_lu_stage stage;
    mb_lu_column *column;
    mb_triangle lower, upper;
    mb_lu_span *spans; /* of all U, in its order; NULL where the columns are short */
    int span_count;
    double *inverse_pivot; /* by column */
    int pivots_on_diagonal, singular_column;
};

/* Chooses pivots, preferring the diagonal while it is at least `threshold` times the best candidate,
 * and lays out the triangles. With a threshold of 0 it keeps the pivots in lu->column and reads no
 * values. The layout depends on the pivots alone; its values are left for the caller to compute. */
mb_lu_status mb_lu_find_pattern(mb_lu *lu, double threshold);

#endif
