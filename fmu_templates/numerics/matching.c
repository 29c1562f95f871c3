/* Completes the diagonal by augmenting paths, with a look ahead for a free row (Duff, 1981). */
#include <stdlib.h>

#include "ordering.h"

typedef struct {
    int ahead, cursor; /* its next entry to try as a free row, and to search through */
    int parent;        /* the column that wants its row */
    int visited;       /* the last search that reached it */
} mb_match_column;

typedef struct {
    const int *start, *rows;
    int *row_of, *column_of;
    mb_match_column *column;
    int search;
} mb_matching;

static int matching_free_row(mb_matching *m, int j) {
    for (int *k = &m->column[j].ahead; *k < m->start[j + 1]; ++*k)
        if (m->column_of[m->rows[*k]] < 0) return m->rows[*k];
    return -1;
}

static void matching_enter(mb_matching *m, int j, int parent) {
    m->column[j].visited = m->search;
    m->column[j].parent = parent;
    m->column[j].cursor = m->start[j];
}

/* Gives column j the row, and hands each row so released up the path. */
static void matching_augment(mb_matching *m, int j, int row) {
    for (; j >= 0; j = m->column[j].parent) {
        int released = m->row_of[j];
        m->row_of[j] = row;
        m->column_of[row] = j;
        row = released;
    }
    m->search++; /* after a failed search the marks stay: those columns lead nowhere */
}

static void matching_search(mb_matching *m, int j) {
    matching_enter(m, j, -1);
    while (j >= 0) {
        int row = matching_free_row(m, j), *k = &m->column[j].cursor;
        if (row >= 0) {
            matching_augment(m, j, row);
            return;
        }
        while (*k < m->start[j + 1] && m->column[m->column_of[m->rows[*k]]].visited == m->search) ++*k;
        if (*k < m->start[j + 1]) {
            matching_enter(m, m->column_of[m->rows[*k]], j);
            j = m->column_of[m->rows[*k]];
        } else {
            j = m->column[j].parent;
        }
    }
}

int mb_match(int n, const int *column_start, const int *rows, int *row_of, int *column_of) {
    mb_matching m = {column_start, rows, row_of, column_of, NULL, 1};
    int matched = 0;
    for (int j = 0; j < n; j++) {
        row_of[j] = column_of[j] = -1;
        for (int k = column_start[j]; k < column_start[j + 1]; k++)
            if (rows[k] == j) row_of[j] = column_of[j] = j, matched++;
    }
    if (matched == n) return 0;
    if (!(m.column = calloc((size_t)n, sizeof(mb_match_column)))) return 1;
    for (int j = 0; j < n; j++) m.column[j].ahead = column_start[j];
    for (int j = 0; j < n; j++)
        if (row_of[j] < 0) matching_search(&m, j);
    free(m.column);
    for (int j = 0, i = 0; j < n; j++) {
        if (row_of[j] >= 0) continue;
        while (column_of[i] >= 0) i++;
        row_of[j] = i;
        column_of[i] = j;
    }
    return 0;
}
