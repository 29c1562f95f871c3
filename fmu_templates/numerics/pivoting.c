/* Left-looking elimination with partial pivoting (Gilbert and Peierls, 1988), whose searches are
 * shortened by symmetric pruning (Eisenstat and Liu, 1992). */
#include "pivoting.h"

#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    int column;          /* the column whose pivot this row is, or -1 */
    int diagonal_of;     /* until then, the column that prefers it */
    int visited;         /* the last column that reached it, plus 1 */
    int search_end;      /* a search need not read its column of L beyond this */
    int cursor, parent;  /* the depth-first search's stack */
    double value, terms; /* its entry in the present column, and the size of what was summed there */
} mb_pivot_row;

typedef struct {
    mb_lu *lu;
    mb_pivot_row *row;
    int *diagonal; /* the row that each column prefers */
    int *reached;  /* reached[first..n): the present column's rows, each before those that it updates */
    int first;
} mb_pivot_search;

static int pivoting_reserve(mb_triangle *t, int more) {
    size_t capacity = (size_t)t->count + (size_t)more + (size_t)t->capacity / 2;
    void *grown;
    if (more <= t->capacity - t->count) return 0;
    if (capacity > INT_MAX || capacity > (size_t)-1 / sizeof(double)) return 1;
    if (!(grown = realloc(t->target, capacity * sizeof(int)))) return 1;
    t->target = grown;
    if (!(grown = realloc(t->source, capacity * sizeof(int)))) return 1;
    t->source = grown;
    if (!(grown = realloc(t->value, capacity * sizeof(double)))) return 1;
    t->value = grown;
    t->capacity = (int)capacity;
    return 0;
}

static void pivoting_append(mb_triangle *t, int target, int source, double value) {
    t->target[t->count] = target;
    t->source[t->count] = source;
    t->value[t->count++] = value;
}

static void pivoting_visit(mb_pivot_search *s, int column, int i, int parent) {
    mb_pivot_row *row = &s->row[i];
    row->visited = column + 1;
    row->parent = parent;
    row->cursor = row->column < 0 ? 0 : s->lu->column[row->column].lower_start;
    row->value = row->terms = 0;
}

static void pivoting_reach(mb_pivot_search *s, int column, int i) {
    const int *below = s->lu->lower.target;
    pivoting_visit(s, column, i, -1);
    while (i >= 0) {
        mb_pivot_row *row = &s->row[i];
        while (row->cursor < row->search_end && s->row[below[row->cursor]].visited == column + 1) row->cursor++;
        if (row->cursor < row->search_end) {
            pivoting_visit(s, column, below[row->cursor], i);
            i = below[row->cursor];
        } else {
            s->reached[--s->first] = i;
            i = row->parent;
        }
    }
}

static void pivoting_eliminate(mb_pivot_search *s, int column) {
    const mb_lu *lu = s->lu;
    for (int k = lu->column_start[column]; k < lu->column_start[column + 1]; k++)
        s->row[lu->rows[k]].value = lu->values[k];
    for (int r = s->first; r < lu->n; r++) {
        int earlier = s->row[s->reached[r]].column;
        double u = s->row[s->reached[r]].value;
        if (earlier < 0 || u == 0) continue;
        for (int k = lu->column[earlier].lower_start; k < lu->column[earlier].lower_end; k++) {
            mb_pivot_row *row = &s->row[lu->lower.target[k]];
            double term = lu->lower.value[k] * u;
            row->value -= term;
            row->terms += fabs(term);
        }
    }
}

static mb_lu_status pivoting_choose(mb_pivot_search *s, int column, double threshold, int *pivot) {
    double best = 0, diagonal = 0;
    for (int r = s->first; r < s->lu->n; r++) {
        int i = s->reached[r];
        double size = fabs(s->row[i].value);
        if (!(size <= DBL_MAX)) return MB_LU_NOT_FINITE;
        if (s->row[i].column >= 0 || size <= MB_LU_NOISE * s->row[i].terms || size < DBL_MIN) continue;
        size /= s->lu->row_size[i];
        if (size > best) best = size, *pivot = i;
        if (i == s->diagonal[column]) diagonal = size;
    }
    if (best == 0) return MB_LU_SINGULAR;
    if (diagonal > 0 && diagonal >= threshold * best) *pivot = s->diagonal[column];
    /* The column that loses its diagonal gets the one left over, which keeps the order's promise. */
    s->diagonal[s->row[*pivot].diagonal_of] = s->diagonal[column];
    s->row[s->diagonal[column]].diagonal_of = s->row[*pivot].diagonal_of;
    return MB_LU_OK;
}

/* If the column of L under `row` holds the new pivot, its open rows are reached through that pivot. */
static void pivoting_prune(mb_pivot_search *s, mb_pivot_row *row, int pivot) {
    const mb_lu_column *column = &s->lu->column[row->column];
    mb_triangle *lower = &s->lu->lower;
    int k = column->lower_start;
    if (row->search_end < column->lower_end) return;
    while (k < column->lower_end && lower->target[k] != pivot) k++;
    if (k == column->lower_end) return;
    row->search_end = column->lower_start;
    for (k = column->lower_start; k < column->lower_end; k++) {
        int i = lower->target[k];
        double value = lower->value[k];
        if (s->row[i].column < 0) continue;
        lower->target[k] = lower->target[row->search_end];
        lower->value[k] = lower->value[row->search_end];
        lower->target[row->search_end] = i;
        lower->value[row->search_end++] = value;
    }
}

static mb_lu_status pivoting_store(mb_pivot_search *s, int column, int pivot) {
    mb_lu *lu = s->lu;
    mb_lu_column *stored = &lu->column[column];
    double inverse = s->row[pivot].value != 0 ? 1 / s->row[pivot].value : 0;
    if (pivoting_reserve(&lu->lower, lu->n - s->first) || pivoting_reserve(&lu->upper, lu->n - s->first))
        return MB_LU_NO_MEMORY;
    stored->pivot_row = pivot;
    stored->run = 0;
    stored->lower_start = lu->lower.count;
    s->row[pivot].column = column;
    for (int r = s->first; r < lu->n; r++) {
        mb_pivot_row *row = &s->row[s->reached[r]];
        if (row->column < 0) {
            pivoting_append(&lu->lower, s->reached[r], pivot, row->value * inverse);
        } else if (row->column != column) {
            pivoting_append(&lu->upper, row->column, column, 0);
            pivoting_prune(s, row, pivot);
        }
    }
    stored->lower_end = s->row[pivot].search_end = lu->lower.count;
    stored->upper_end = lu->upper.count;
    if (pivot != column) lu->pivots_on_diagonal = 0;
    return MB_LU_OK;
}

static mb_lu_status pivoting_column(mb_pivot_search *s, int column, double threshold) {
    const mb_lu *lu = s->lu;
    int pivot = lu->column[column].pivot_row;
    mb_lu_status status;
    s->first = lu->n;
    for (int k = lu->column_start[column]; k < lu->column_start[column + 1]; k++)
        if (s->row[lu->rows[k]].visited != column + 1) pivoting_reach(s, column, lu->rows[k]);
    if (threshold > 0) {
        pivoting_eliminate(s, column);
        status = pivoting_choose(s, column, threshold, &pivot);
    } else {
        status = s->row[pivot].visited == column + 1 ? MB_LU_OK : MB_LU_SINGULAR;
    }
    return status ? status : pivoting_store(s, column, pivot);
}

/* Sorts the targets within each column by their rank: a counting sort, dealt back to the columns. */
static int pivoting_sort(mb_triangle *t, int n, const int *rank) {
    int *start = calloc((size_t)n + 1, sizeof(int)), *cursor = calloc((size_t)n, sizeof(int));
    int *sources = calloc((size_t)t->count + 1, sizeof(int)), *ranked = calloc((size_t)n, sizeof(int));
    int failed = !start || !cursor || !sources || !ranked;
    if (!failed) {
        for (int i = 0; i < n; i++) ranked[rank[i]] = i;
        for (int k = t->count - 1; k >= 0; k--) start[rank[t->target[k]] + 1]++, cursor[t->source[k]] = k;
        for (int r = 0; r < n; r++) start[r + 1] += start[r];
        for (int k = 0; k < t->count; k++) sources[start[rank[t->target[k]]]++] = t->source[k];
        for (int r = 0, k = 0; r < n; r++)
            for (; k < start[r]; k++) t->target[cursor[sources[k]]++] = ranked[r];
    }
    free(start);
    free(cursor);
    free(sources);
    free(ranked);
    return failed;
}

/* Cuts each column of U, which is sorted, into stretches of consecutive ranks. Returns 1 if memory runs out. */
static int pivoting_find_spans(mb_lu *lu, const int *rank) {
    const mb_triangle *t = &lu->upper;
    mb_lu_span *spans = lu->spans = calloc((size_t)t->count + 1, sizeof *spans);
    int count = 0;
    if (!spans) return 1;
    for (int k = 0; k < t->count; k++) {
        int first = rank[t->target[k]], column = rank[t->source[k]];
        mb_lu_span *last = spans + (count ? count - 1 : 0);
        if (count && last->column == column && last->first + last->length == first) last->length++;
        else spans[count++] = (mb_lu_span){column, first, 1};
    }
    lu->span_count = count;
    return 0;
}

/* Finds the supernodes, whose columns the factorisation applies several at a time. */
static mb_lu_status pivoting_find_runs(mb_lu *lu, int *rank) {
    const int *rows = lu->lower.target;
    for (int step = 0; step < lu->n; step++) rank[lu->order[step]] = step;
    if (pivoting_sort(&lu->upper, lu->n, rank) || pivoting_find_spans(lu, rank)) return MB_LU_NO_MEMORY;
    for (int step = 0; step < lu->n; step++) rank[lu->column[lu->order[step]].pivot_row] = step;
    if (pivoting_sort(&lu->lower, lu->n, rank)) return MB_LU_NO_MEMORY;
    for (int step = lu->n - 2; step >= 0; step--) {
        mb_lu_column *column = &lu->column[lu->order[step]], *next = &lu->column[lu->order[step + 1]];
        int shared = next->lower_end - next->lower_start;
        if (column->lower_end - column->lower_start == shared + 1 && rows[column->lower_start] == next->pivot_row &&
            !memcmp(rows + column->lower_start + 1, rows + next->lower_start, (size_t)shared * sizeof(int)))
            column->run = next->run + 1;
    }
    return MB_LU_OK;
}

mb_lu_status mb_lu_find_pattern(mb_lu *lu, double threshold) {
    size_t n = (size_t)lu->n + 1;
    mb_pivot_search s = {lu, calloc(n, sizeof(mb_pivot_row)), calloc(n, sizeof(int)), calloc(n, sizeof(int)), 0};
    mb_lu_status status = s.row && s.diagonal && s.reached ? MB_LU_OK : MB_LU_NO_MEMORY;
    int least = lu->column_start[lu->n] / 2;
    lu->lower.count = lu->upper.count = 0;
    free(lu->spans);
    lu->spans = NULL;
    lu->pivots_on_diagonal = 1;
    if (pivoting_reserve(&lu->lower, least) || pivoting_reserve(&lu->upper, least)) status = MB_LU_NO_MEMORY;
    for (int i = 0; i < lu->n && !status; i++) {
        s.row[i].column = -1;
        s.diagonal[i] = lu->diagonal[i];
        s.row[s.diagonal[i]].diagonal_of = i;
    }
    for (int k = 0; k < lu->n && !status; k++) {
        status = pivoting_column(&s, lu->order[k], threshold);
        if (status == MB_LU_SINGULAR) lu->singular_column = lu->order[k];
    }
    if (!status && lu->lower.count / MB_LU_LONG_COLUMN > lu->n) status = pivoting_find_runs(lu, s.reached);
    free(s.row);
    free(s.diagonal);
    free(s.reached);
    lu->stage = status ? MB_LU_HAS_NOTHING : MB_LU_HAS_PATTERN;
    return status;
}
