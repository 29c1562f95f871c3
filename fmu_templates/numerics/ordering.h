/* The fill-reducing order behind sparse.h. */
#ifndef MB_ORDERING_H
#define MB_ORDERING_H

/* Writes to order[0..n) an elimination order for the pattern of A + A', given A in compressed
 * columns without duplicates. Returns 0, or 1 if memory runs out. */
int mb_order(int n, const int *column_start, const int *rows, int *order);

#endif
