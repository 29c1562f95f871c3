/* The orders of rows and columns behind sparse.h. A comes in compressed columns without duplicates.
 * Both functions return 0, or 1 if memory runs out. */
#ifndef MB_ORDERING_H
#define MB_ORDERING_H

/* Pairs each column with a row in which it has an entry, as far as the pattern allows, starting from
 * the diagonal. row_of and column_of become inverse permutations. */
int mb_match(int n, const int *column_start, const int *rows, int *row_of, int *column_of);

/* Writes a fill-reducing order of the columns: that of B + B', where row i of A is row column_of[i] of B. */
int mb_order(int n, const int *column_start, const int *rows, const int *column_of, int *order);

#endif
