#include <stdlib.h>
#include <string.h>

#include "instance.h"

enum { ONE, MINUS_ONE, CONSTANT_COEFFICIENTS };
enum { LONGEST_FORM = 32, ACCEPTED_FILL = 8 };

static const double NUDGE = 1e-8;

void mb_push(mb_trail *trail, int item) {
    if (trail->count == trail->capacity) {
        int capacity = trail->capacity < 1000000000 ? 2 * trail->capacity + 16 : 0;
        int *grown = capacity && !trail->failed ? realloc(trail->at, (size_t)capacity * sizeof(int)) : NULL;
        if (!grown) {
            trail->failed = 1;
            return;
        }
        trail->at = grown;
        trail->capacity = capacity;
    }
    trail->at[trail->count++] = item;
}

void mb_collect(const mb_instance *m, const double *v, const mb_step *step, int need, mb_trail *trail) {
    if (!step || !(step->need & need)) return;
    if (step->kind == MB_ASSIGN || step->kind == MB_SOLVE) mb_push(trail, (int)(step - m->p.steps));
    else if (step->kind == MB_SWITCH) mb_collect(m, v, mb_active_case(m, v, step), need, trail);
    else
        for (int k = 0; k < step->steps.count; k++) mb_collect(m, v, m->p.steps + step->steps.at[k], need, trail);
}

size_t mb_partials(mb_instance *m, double *v, mb_share share, double *out) {
    size_t count = 0;
    for (int k = 0; k < share.steps.count; k++) {
        const mb_step *step = m->p.steps + share.steps.at[k];
        if (step->kind == MB_SOLVE) {
            mb_share inner = {step->steps, 0, step->as.solve.systems, share.extent};
            for (; inner.system < inner.systems; inner.system++)
                count += mb_partials(m, v, inner, out ? out + count : NULL);
            continue;
        }
        const mb_assign *a = &step->as.assign;
        const mb_partials_of *of = a->partials + share.extent;
        int rows = a->rows / share.systems, first = share.system * rows;
        if (out && of->kernel) of->kernel(m, v, a->table.at, a->rows, first, first + rows, out + count);
        count += (size_t)rows * (size_t)of->columns.count;
    }
    return count;
}

typedef struct {
    mb_jacobian *j;
    const mb_step *steps;
    mb_form *forms;
    int partial;             /* the next one */
    mb_trail column_of;      /* for each coefficient */
    mb_trail coefficient_of; /* for each column: its latest coefficient */
} builder;

/* Counts the readers of each slot; or, to clean up, clears every form that the steps touch. */
static void visit_slots(builder *b, mb_list steps, int clear) {
    static const mb_form none = {0, 0, 0};
    for (int k = 0; k < steps.count; k++) {
        const mb_step *step = b->steps + steps.at[k];
        const mb_assign *a = &step->as.assign;
        if (step->kind == MB_SOLVE) {
            mb_list unknowns = step->as.solve.unknowns;
            for (int i = 0; clear && i < unknowns.count; i++) b->forms[unknowns.at[i]] = none;
            visit_slots(b, step->steps, clear);
            continue;
        }
        for (int row = 0; row < a->rows / b->j->systems; row++) {
            if (clear) b->forms[a->writes[row]] = none;
            for (int i = 0; i < a->partials[MB_BY_VARYING].columns.count; i++) {
                mb_form *form = b->forms + mb_operand(a, MB_BY_VARYING, i, row);
                form->readers = clear ? 0 : form->readers + 1;
            }
        }
    }
}

static void make_unknown(builder *b, int slot) {
    b->forms[slot].first = b->j->size++;
    b->forms[slot].length = -1;
    mb_push(&b->coefficient_of, 0);
}

static void add_entry(builder *b, int row, int column, int coefficient) {
    mb_push(&b->j->rows, row);
    mb_push(&b->j->columns, column);
    mb_push(&b->j->sources, coefficient);
}

static void add_row(builder *b, int row, int slot) {
    mb_form form = b->forms[slot];
    if (form.length < 0) add_entry(b, row, form.first, ONE);
    for (int k = form.first; k < form.first + form.length; k++) add_entry(b, row, b->column_of.at[k], k);
}

/* Adds the next partial times a coefficient to the form that starts at `first`. */
static void add_term(builder *b, int first, int column, int coefficient) {
    if (b->coefficient_of.failed || b->column_of.failed) return;
    if (b->coefficient_of.at[column] < first) {
        b->coefficient_of.at[column] = b->column_of.count;
        mb_push(&b->column_of, column);
    }
    mb_push(&b->j->terms, b->coefficient_of.at[column]);
    mb_push(&b->j->terms, b->partial);
    mb_push(&b->j->terms, coefficient);
}

static int stays_unknown(mb_form form) {
    double length = form.length, readers = form.readers;
    return readers > 0 && (length > LONGEST_FORM || length * readers > length + readers + ACCEPTED_FILL);
}

static void chain_row(builder *b, const mb_assign *a, int row) {
    int first = b->column_of.count, slot = a->writes[row];
    for (int i = 0; i < a->partials[MB_BY_VARYING].columns.count; i++, b->partial++) {
        mb_form form = b->forms[mb_operand(a, MB_BY_VARYING, i, row)];
        if (form.length < 0) add_term(b, first, form.first, ONE);
        for (int k = form.first; k < form.first + form.length; k++) add_term(b, first, b->column_of.at[k], k);
    }
    b->forms[slot].first = first;
    b->forms[slot].length = b->column_of.count - first;
    if (stays_unknown(b->forms[slot])) {
        add_row(b, b->j->size, slot);
        add_entry(b, b->j->size, b->j->size, MINUS_ONE);
        make_unknown(b, slot);
    }
}

static void chain(builder *b, mb_list steps, int system, int systems);

static void chain_system(builder *b, const mb_step *step, int system) {
    const mb_solve *s = &step->as.solve;
    int first = b->j->size;
    for (int i = 0; i < s->size; i++) make_unknown(b, s->unknowns.at[system * s->size + i]);
    chain(b, step->steps, system, s->systems);
    for (int i = 0; i < s->size; i++) add_row(b, first + i, s->residuals.at[system * s->size + i]);
}

static void chain(builder *b, mb_list steps, int system, int systems) {
    for (int k = 0; k < steps.count; k++) {
        const mb_step *step = b->steps + steps.at[k];
        if (step->kind == MB_SOLVE) {
            for (int each = 0; each < step->as.solve.systems; each++) chain_system(b, step, each);
            continue;
        }
        int rows = step->as.assign.rows / systems;
        for (int row = system * rows; row < (system + 1) * rows; row++) chain_row(b, &step->as.assign, row);
    }
}

static void find_pattern(builder *b, mb_list steps, mb_list seeds, mb_list targets) {
    mb_jacobian *j = b->j;
    for (int k = 0; k < CONSTANT_COEFFICIENTS; k++) mb_push(&b->column_of, -1);
    visit_slots(b, steps, 0);
    for (int k = 0; k < seeds.count; k++) make_unknown(b, seeds.at[k]);
    chain(b, steps, 0, j->systems);
    j->first_target_entry = j->rows.count;
    for (int k = 0; k < targets.count; k++) add_row(b, k, targets.at[k]);
    j->first_shift_entry = j->rows.count;
    for (int k = 0; j->shifted && k < seeds.count; k++) add_entry(b, k, k, ONE);
    visit_slots(b, steps, 1);
    for (int k = 0; k < seeds.count; k++) b->forms[seeds.at[k]].length = 0;
    j->partial_count = b->partial;
    j->coefficient_count = b->column_of.count;
}

static int allocate(const builder *b) {
    mb_jacobian *j = b->j;
    if (b->column_of.failed || b->coefficient_of.failed || j->rows.failed || j->columns.failed ||
        j->terms.failed || j->sources.failed || j->steps.failed)
        return 0;
    j->partials = calloc((size_t)j->partial_count + 1, sizeof(double));
    j->previous = calloc(j->shifted ? 1 : (size_t)j->partial_count + 1, sizeof(double));
    j->coefficients = calloc((size_t)j->coefficient_count, sizeof(double));
    j->padded = calloc((size_t)j->size + 1, sizeof(double));
    j->positions = calloc((size_t)j->rows.count + 1, sizeof(int));
    if (!j->partials || !j->previous || !j->coefficients || !j->padded || !j->positions) return 0;
    j->lu = mb_lu_create(j->size, j->rows.count, j->rows.at, j->columns.at, j->positions);
    return j->lu != NULL;
}

mb_jacobian *mb_jacobian_create(mb_instance *m, mb_list steps, int systems, mb_list seeds, mb_list targets,
                                int shifted) {
    builder b = {0};
    mb_jacobian *j = b.j = calloc(1, sizeof *j);
    if (!j) return NULL;
    j->seeds = seeds.count;
    j->systems = systems;
    j->shifted = shifted;
    for (int k = 0; k < steps.count; k++) mb_push(&j->steps, steps.at[k]);
    b.steps = m->p.steps;
    b.forms = m->forms;
    find_pattern(&b, steps, seeds, targets);
    if (!allocate(&b)) {
        mb_jacobian_free(j);
        j = NULL;
    }
    free(b.column_of.at);
    free(b.coefficient_of.at);
    return j;
}

void mb_jacobian_free(mb_jacobian *j) {
    if (!j) return;
    mb_lu_free(j->lu);
    free(j->steps.at);
    free(j->rows.at);
    free(j->columns.at);
    free(j->terms.at);
    free(j->sources.at);
    free(j->partials);
    free(j->previous);
    free(j->coefficients);
    free(j->padded);
    free(j->positions);
    free(j);
}

int mb_jacobian_evaluate(mb_jacobian *j, mb_instance *m, double *v, int system) {
    size_t bytes = (size_t)j->partial_count * sizeof(double);
    double *c = j->coefficients, *partials = j->partials;
    mb_share share = {mb_listed(&j->steps), system, j->systems, MB_BY_VARYING};
    mb_partials(m, v, share, partials);
    if (j->shifted) {
        /* The integrator can do with a rough Jacobian, and has to get away from the root of sqrt(x). */
        for (int k = 0; k < j->partial_count; k++)
            if (!isfinite(partials[k])) partials[k] = 0;
    } else {
        if (j->factored && !memcmp(partials, j->previous, bytes)) return 0;
        memcpy(j->previous, partials, bytes);
    }
    memset(c, 0, (size_t)j->coefficient_count * sizeof(double));
    c[ONE] = 1;
    c[MINUS_ONE] = -1;
    const int *terms = j->terms.at;
    for (int k = 0; k < j->terms.count; k += 3) c[terms[k]] += partials[terms[k + 1]] * c[terms[k + 2]];
    return 1;
}

int mb_jacobian_factor(mb_jacobian *j, double scale) {
    double *a = mb_lu_clear(j->lu);
    const double *c = j->coefficients;
    const int *source = j->sources.at, *position = j->positions;
    int k = 0;
    for (; k < j->first_target_entry; k++) a[position[k]] += c[source[k]];
    for (; k < j->first_shift_entry; k++) a[position[k]] += scale * c[source[k]];
    for (; k < j->sources.count; k++) a[position[k]] += 1;
    return j->factored = mb_lu_factor(j->lu) == MB_LU_OK;
}

static double column_size(const mb_jacobian *j, const double *sizes, int entry) {
    return j->columns.at[entry] < j->seeds ? sizes[j->columns.at[entry]] : 1;
}

int mb_jacobian_factor_nudged(mb_jacobian *j, const double *sizes, double *reach) {
    double *a = mb_lu_values(j->lu);
    memset(reach, 0, (size_t)j->seeds * sizeof(double));
    for (int k = j->first_target_entry; k < j->first_shift_entry; k++)
        reach[j->rows.at[k]] = mb_max(reach[j->rows.at[k]], fabs(a[j->positions[k]]) * column_size(j, sizes, k));
    for (int k = 0; k < j->seeds; k++) reach[k] += reach[k] == 0;
    for (int k = j->first_target_entry; k < j->first_shift_entry; k++) {
        double noise = 0.5 + fmod(0.6180339887498949 * k * k, 1);
        a[j->positions[k]] += NUDGE * noise * reach[j->rows.at[k]] / column_size(j, sizes, k);
    }
    return mb_lu_factor(j->lu) == MB_LU_OK;
}

void mb_jacobian_solve(mb_jacobian *j, double *b, int transposed) {
    double *x = j->size == j->seeds ? b : j->padded;
    size_t bytes = (size_t)j->seeds * sizeof(double);
    if (x != b) {
        memcpy(x, b, bytes);
        memset(x + j->seeds, 0, (size_t)(j->size - j->seeds) * sizeof(double));
    }
    (transposed ? mb_lu_solve_transposed : mb_lu_solve)(j->lu, x);
    if (x != b) memcpy(b, x, bytes);
}
