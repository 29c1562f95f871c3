#include "sparse.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "ordering.h"
#include "pair.h"
#include "pivoting.h"

/* A pivot is chosen at a stricter threshold than it is kept at, so that drift rarely costs a search. */
#define LU_CHOOSE_THRESHOLD 0.02
#define LU_MAX_MULTIPLIER 1e3
/* Modest multipliers can still compound along a chain, so entries of U are held to their row's size. */
#define LU_MAX_GROWTH 1e4
/* Only a pivot this small in its row can be all rounding error. */
#define LU_SUSPECT_PIVOT 1e-10
/* Columns of a supernode that are applied in one pass. */
#define LU_PANEL 4

static void *lu_array(int count, size_t size) { return calloc((size_t)count + 1, size); }

/* Sorts the triplets into columns. Until their column is done, they are chained through `position`. */
static int lu_compress(mb_lu *lu, int count, const int *rows, const int *columns, int *position) {
    int *first = lu->order, *place = lu_array(lu->n, sizeof(int)), stored = 0;
    if (!place) return 1;
    for (int j = 0; j < lu->n; j++) first[j] = place[j] = -1;
    for (int k = count - 1; k >= 0; k--) {
        position[k] = first[columns[k]];
        first[columns[k]] = k;
    }
    for (int j = 0; j < lu->n; j++) {
        for (int k = first[j], next; k >= 0; k = next) {
            if (place[rows[k]] < lu->column_start[j]) {
                place[rows[k]] = stored;
                lu->rows[stored++] = rows[k];
            }
            next = position[k];
            position[k] = place[rows[k]];
        }
        lu->column_start[j + 1] = stored;
    }
    free(place);
    lu->values = lu_array(stored, sizeof(double));
    return !lu->values;
}

static int lu_choose_order(mb_lu *lu) {
    int *column_of = lu_array(lu->n, sizeof(int));
    int failed = !column_of || mb_match(lu->n, lu->column_start, lu->rows, lu->diagonal, column_of) ||
                 mb_order(lu->n, lu->column_start, lu->rows, column_of, lu->order);
    free(column_of);
    return failed;
}

mb_lu *mb_lu_create(int n, int count, const int *rows, const int *columns, int *position) {
    mb_lu *lu;
    if (n < 0 || count < 0) return NULL;
    for (int k = 0; k < count; k++)
        if (rows[k] < 0 || rows[k] >= n || columns[k] < 0 || columns[k] >= n) return NULL;
    if (!(lu = calloc(1, sizeof *lu))) return NULL;
    lu->n = n;
    lu->column_start = lu_array(n, sizeof(int));
    lu->rows = lu_array(count, sizeof(int));
    lu->diagonal = lu_array(n, sizeof(int));
    lu->order = lu_array(n, sizeof(int));
    lu->row_size = lu_array(n, sizeof(double));
    lu->work = lu_array(n, 2 * sizeof(double));
    lu->column = lu_array(n, sizeof(mb_lu_column));
    lu->inverse_pivot = lu_array(n, sizeof(double));
    if (lu->column_start && lu->rows && lu->diagonal && lu->order && lu->row_size && lu->work && lu->column &&
        lu->inverse_pivot && !lu_compress(lu, count, rows, columns, position) && !lu_choose_order(lu))
        return lu;
    mb_lu_free(lu);
    return NULL;
}

static void lu_free_triangle(mb_triangle *t) {
    free(t->target);
    free(t->source);
    free(t->value);
}

void mb_lu_free(mb_lu *lu) {
    if (!lu) return;
    free(lu->column_start);
    free(lu->rows);
    free(lu->values);
    free(lu->diagonal);
    free(lu->order);
    free(lu->row_size);
    free(lu->work);
    free(lu->column);
    free(lu->inverse_pivot);
    free(lu->spans);
    lu_free_triangle(&lu->lower);
    lu_free_triangle(&lu->upper);
    free(lu);
}

double *mb_lu_values(mb_lu *lu) { return lu->values; }

int mb_lu_value_count(const mb_lu *lu) { return lu->column_start[lu->n]; }

double *mb_lu_clear(mb_lu *lu) { return memset(lu->values, 0, (size_t)mb_lu_value_count(lu) * sizeof(double)); }

/* Returns whether every row's size is finite. */
static int lu_measure_rows(mb_lu *lu) {
    int count = mb_lu_value_count(lu), finite = 1;
    double *size = memset(lu->row_size, 0, (size_t)lu->n * sizeof(double));
    for (int k = 0; k < count; k++) size[lu->rows[k]] += fabs(lu->values[k]);
    for (int i = 0; i < lu->n; i++) finite &= size[i] <= DBL_MAX;
    return finite;
}

/* Whether the pivot of a column, whose part of U starts at upper_start, was left by cancellation alone. */
static int lu_pivot_is_noise(const mb_lu *lu, const mb_lu_column *column, int upper_start, double pivot) {
    double terms = 0;
    for (int k = upper_start; k < column->upper_end; k++) {
        int j = lu->upper.target[k];
        for (int m = lu->column[j].lower_start; m < lu->column[j].lower_end; m++)
            if (lu->lower.target[m] == column->pivot_row)
                terms += fabs(lu->lower.value[m] * (lu->upper.value[k] / lu->inverse_pivot[j]));
    }
    return !(fabs(pivot) > 0.5 * MB_LU_NOISE * terms && fabs(pivot) >= DBL_MIN);
}

/* x -= factor * (entries [k, end) of a triangle), which lie in one column and so have distinct targets. */
static inline void lu_subtract(double *x, const int *target, const double *value, int k, int end, double factor) {
    for (; k + 1 < end; k += 2) {
        double first = x[target[k]] - value[k] * factor, second = x[target[k + 1]] - value[k + 1] * factor;
        x[target[k]] = first;
        x[target[k + 1]] = second;
    }
    if (k < end) x[target[k]] -= value[k] * factor;
}

static inline void lu_subtract_dense(double *x, const double *value, int count, double factor) {
    int i = 0;
    for (; i + 1 < count; i += 2) pair_store(x + i, pair_add_scaled(pair_load(x + i), -factor, pair_load(value + i)));
    if (i < count) x[i] -= factor * value[i];
}

/* Finishes entry k of U from x. Returns it before scaling, and clears *stable if it has grown too much. */
static inline double lu_take_upper(const mb_lu *lu, double *x, int k, double max_growth, int *stable) {
    int j = lu->upper.target[k], row = lu->column[j].pivot_row;
    double u = x[row];
    x[row] = 0;
    *stable &= fabs(u) <= max_growth * lu->row_size[row];
    lu->upper.value[k] = u * lu->inverse_pivot[j];
    return u;
}

/* Forward substitution in d[0..count] with LU_PANEL dense columns, of which the first has `count` entries.
 * It rounds as one column after the other would. */
static inline void lu_apply_panel(double *d, const double *l0, int count) {
    const double *l1 = l0 + count, *l2 = l1 + count - 1, *l3 = l2 + count - 2;
    const double u0 = d[0], u1 = d[1] - l0[0] * u0, u2 = d[2] - l0[1] * u0 - l1[0] * u1;
    const double u3 = d[3] - l0[2] * u0 - l1[1] * u1 - l2[0] * u2;
    int i = 0;
    d[1] = u1, d[2] = u2, d[3] = u3;
    l0 += 3, l1 += 2, l2 += 1, d += LU_PANEL, count -= LU_PANEL - 1;
    for (; i + 1 < count; i += 2) {
        mb_pair half = pair_add_scaled(pair_load(d + i), -u0, pair_load(l0 + i));
        half = pair_add_scaled(half, -u1, pair_load(l1 + i));
        pair_store(d + i, pair_add_scaled(pair_add_scaled(half, -u2, pair_load(l2 + i)), -u3, pair_load(l3 + i)));
    }
    if (i < count) d[i] = d[i] - u0 * l0[i] - u1 * l1[i] - u2 * l2[i] - u3 * l3[i];
}

/* Applies `width` columns of L that share their rows, which are gathered and scattered only once. */
static void lu_apply_run(const mb_lu *lu, double *x, const mb_lu_column *first, int width) {
    const int *rows = lu->lower.target + first->lower_start, count = first->lower_end - first->lower_start;
    const double *l = lu->lower.value + first->lower_start;
    double *d = lu->work + lu->n;
    int m = 0;
    d[0] = x[first->pivot_row];
    for (int i = 0; i < count; i++) d[i + 1] = x[rows[i]];
    for (; m + LU_PANEL <= width; m += LU_PANEL) {
        lu_apply_panel(d + m, l, count - m);
        l += LU_PANEL * (count - m) - LU_PANEL * (LU_PANEL - 1) / 2;
    }
    for (; m < width; l += count - m, m++) lu_subtract_dense(d + m + 1, l, count - m, d[m]);
    for (int i = 0; i < count; i++) x[rows[i]] = d[i + 1];
}

/* Computes the factors in the present pattern. Returns MB_LU_OK only if the pivots proved stable. */
static mb_lu_status lu_refactor(mb_lu *lu, double max_multiplier, double max_growth) {
    const mb_triangle lower = lu->lower, upper = lu->upper;
    const double *size = lu->row_size;
    double *x = memset(lu->work, 0, (size_t)lu->n * sizeof(double));
    for (int step = 0, upper_start = 0; step < lu->n; step++) {
        const int j = lu->order[step];
        const mb_lu_column column = lu->column[j];
        double pivot, inverse, pivot_row_size = size[column.pivot_row];
        int stable = 1;
        for (int k = lu->column_start[j]; k < lu->column_start[j + 1]; k++) x[lu->rows[k]] = lu->values[k];
        for (int k = upper_start; k < column.upper_end; k++) {
            const mb_lu_column *earlier = &lu->column[upper.target[k]];
            if (earlier->run >= LU_PANEL - 1 && k + LU_PANEL <= column.upper_end) {
                int last = k + earlier->run < column.upper_end ? k + earlier->run : column.upper_end - 1;
                lu_apply_run(lu, x, earlier, last - k + 1);
                for (; k < last; k++) lu_take_upper(lu, x, k, max_growth, &stable);
                lu_take_upper(lu, x, last, max_growth, &stable);
            } else {
                double u = lu_take_upper(lu, x, k, max_growth, &stable);
                lu_subtract(x, lower.target, lower.value, earlier->lower_start, earlier->lower_end, u);
            }
        }
        pivot = x[column.pivot_row];
        x[column.pivot_row] = 0;
        if (!(fabs(pivot) > LU_SUSPECT_PIVOT * pivot_row_size + DBL_MIN) &&
            lu_pivot_is_noise(lu, &column, upper_start, pivot)) {
            lu->singular_column = j;
            return MB_LU_SINGULAR;
        }
        lu->inverse_pivot[j] = inverse = 1 / pivot;
        for (int k = column.lower_start; k < column.lower_end; k++) {
            int i = lower.target[k];
            lower.value[k] = x[i] * inverse;
            x[i] = 0;
            stable &= fabs(lower.value[k]) * pivot_row_size <= max_multiplier * size[i];
        }
        if (!stable || inverse == 0) return MB_LU_NOT_FINITE;
        upper_start = column.upper_end;
    }
    lu->stage = MB_LU_HAS_FACTORS;
    return MB_LU_OK;
}

mb_lu_status mb_lu_factor(mb_lu *lu) {
    mb_lu_status status;
    if (lu->stage == MB_LU_HAS_FACTORS) lu->stage = MB_LU_HAS_PATTERN;
    if (!lu_measure_rows(lu)) return MB_LU_NOT_FINITE;
    if (lu->stage == MB_LU_HAS_NOTHING) /* the diagonal usually does, and needs no search */
        for (int j = 0; j < lu->n; j++) lu->column[j].pivot_row = lu->diagonal[j];
    if (lu->stage < MB_LU_HAS_PATTERN && mb_lu_find_pattern(lu, 0) == MB_LU_NO_MEMORY) return MB_LU_NO_MEMORY;
    if (lu->stage == MB_LU_HAS_PATTERN && !lu_refactor(lu, LU_MAX_MULTIPLIER, LU_MAX_GROWTH)) return MB_LU_OK;
    status = mb_lu_find_pattern(lu, LU_CHOOSE_THRESHOLD);
    if (!status) status = lu_refactor(lu, LU_MAX_MULTIPLIER, LU_MAX_GROWTH);
    if (status == MB_LU_OK || status == MB_LU_NO_MEMORY) return status;
    /* The last word, on singularity too, goes to strict partial pivoting. */
    status = mb_lu_find_pattern(lu, 1);
    return status ? status : lu_refactor(lu, DBL_MAX, DBL_MAX);
}

static void lu_sweep_forward(double *x, const int *target, const int *source, const double *value, int count) {
    for (int k = 0; k < count; k++) x[target[k]] -= value[k] * x[source[k]];
}

static void lu_sweep_backward(double *x, const int *target, const int *source, const double *value, int count) {
    for (int k = count - 1; k >= 0; k--) x[target[k]] -= value[k] * x[source[k]];
}

static void lu_solve_lower(const mb_lu *lu, double *x) {
    const mb_triangle *t = &lu->lower;
    if (t->count / MB_LU_LONG_COLUMN <= lu->n) {
        lu_sweep_forward(x, t->target, t->source, t->value, t->count);
        return;
    }
    for (int step = 0; step < lu->n; step++) {
        const mb_lu_column *column = &lu->column[lu->order[step]];
        if (column->run >= LU_PANEL - 1) {
            lu_apply_run(lu, x, column, column->run + 1);
            step += column->run;
        } else {
            lu_subtract(x, t->target, t->value, column->lower_start, column->lower_end, x[column->pivot_row]);
        }
    }
}

static void lu_solve_upper(const mb_lu *lu, double *x) {
    const mb_triangle *t = &lu->upper;
    const double *value = t->value + t->count;
    double *ranked = lu->work;
    if (!lu->spans) {
        lu_sweep_backward(x, t->target, t->source, t->value, t->count);
        return;
    }
    for (int step = 0; step < lu->n; step++) ranked[step] = x[lu->order[step]];
    for (int k = lu->span_count - 1; k >= 0; k--) {
        const mb_lu_span span = lu->spans[k];
        value -= span.length;
        lu_subtract_dense(ranked + span.first, value, span.length, ranked[span.column]);
    }
    for (int step = 0; step < lu->n; step++) x[lu->order[step]] = ranked[step];
}

void mb_lu_solve(mb_lu *lu, double *b) {
    if (lu->stage != MB_LU_HAS_FACTORS) return;
    lu_solve_lower(lu, b);
    if (lu->pivots_on_diagonal) {
        for (int j = 0; j < lu->n; j++) b[j] *= lu->inverse_pivot[j];
    } else {
        memcpy(lu->work, b, (size_t)lu->n * sizeof(double));
        for (int j = 0; j < lu->n; j++) b[j] = lu->work[lu->column[j].pivot_row] * lu->inverse_pivot[j];
    }
    lu_solve_upper(lu, b);
}

void mb_lu_solve_transposed(mb_lu *lu, double *b) {
    if (lu->stage != MB_LU_HAS_FACTORS) return;
    lu_sweep_forward(b, lu->upper.source, lu->upper.target, lu->upper.value, lu->upper.count);
    for (int j = 0; j < lu->n; j++) lu->work[j] = b[j] * lu->inverse_pivot[j];
    for (int j = 0; j < lu->n; j++) b[lu->column[j].pivot_row] = lu->work[j];
    lu_sweep_backward(b, lu->lower.source, lu->lower.target, lu->lower.value, lu->lower.count);
}

int mb_lu_singular_column(const mb_lu *lu) { return lu->singular_column; }

size_t mb_lu_factor_entries(const mb_lu *lu) {
    return lu->stage < MB_LU_HAS_PATTERN ? 0 : (size_t)lu->n + (size_t)lu->lower.count + (size_t)lu->upper.count;
}

double mb_lu_factor_work(const mb_lu *lu) {
    double work = 0;
    if (lu->stage < MB_LU_HAS_PATTERN || lu->lower.count / MB_LU_LONG_COLUMN <= lu->n) return 0;
    for (int j = 0; j < lu->n; j++) {
        double length = lu->column[j].lower_end - lu->column[j].lower_start;
        work += length * length;
    }
    return work;
}

void mb_lu_export_pivots(const mb_lu *lu, int *pivots) {
    for (int j = 0; j < lu->n; j++) pivots[j] = lu->stage == MB_LU_HAS_NOTHING ? -1 : lu->column[j].pivot_row;
}

mb_lu_status mb_lu_import_pivots(mb_lu *lu, const int *pivots) {
    int unchanged = lu->stage >= MB_LU_HAS_PATTERN, absent = 0;
    double *taken = memset(lu->work, 0, (size_t)lu->n * sizeof(double));
    lu->stage = MB_LU_HAS_NOTHING;
    while (pivots && absent < lu->n && pivots[absent] == -1) absent++;
    if (!pivots || absent == lu->n) return MB_LU_OK;
    for (int j = 0; j < lu->n; j++) {
        if (pivots[j] < 0 || pivots[j] >= lu->n || taken[pivots[j]] != 0) return MB_LU_BAD_PIVOTS;
        taken[pivots[j]] = 1;
        unchanged &= lu->column[j].pivot_row == pivots[j];
        lu->column[j].pivot_row = pivots[j];
    }
    lu->stage = unchanged ? MB_LU_HAS_PATTERN : MB_LU_HAS_PIVOTS;
    return MB_LU_OK;
}
