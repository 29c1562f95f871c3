/* Directional and adjoint derivatives: the partial derivatives of the steps, swept forwards or backwards.
 * A term whose rate is zero is left out, so an infinite slope spoils only what depends on it. */
#include <stdlib.h>
#include <string.h>

#include "instance.h"

/* One system of a Solve, or else all rows of an Assign as the first of one. */
typedef struct {
    mb_list steps;
    int system, systems;
} share;

static size_t partial_count(mb_instance *m, mb_list steps) { return mb_partials(m, NULL, steps, 0, 1, NULL); }

static double *operand_rate(const mb_instance *m, const mb_assign *a, int varied, int row) {
    return m->sensitivity.rates + a->table.at[(ptrdiff_t)a->varied.at[varied] * a->rows + row];
}

/* Returns the end of the partial derivatives that it used. */
static const double *forward_rows(const mb_instance *m, share s, const double *partial) {
    for (int k = 0; k < s.steps.count; k++) {
        const mb_assign *a = &m->p.steps[s.steps.at[k]].as.assign;
        for (int rows = a->rows / s.systems, row = s.system * rows; row < (s.system + 1) * rows; row++) {
            double sum = 0;
            for (int i = 0; i < a->varied.count; i++, partial++) {
                double rate = *operand_rate(m, a, i, row);
                if (rate != 0 && *partial != 0) sum += *partial * rate;
            }
            m->sensitivity.rates[a->writes[row]] = sum;
        }
    }
    return partial;
}

/* Takes the end of the partial derivatives, and returns their start. */
static const double *backward_rows(const mb_instance *m, share s, const double *partial) {
    for (int k = s.steps.count - 1; k >= 0; k--) {
        const mb_assign *a = &m->p.steps[s.steps.at[k]].as.assign;
        for (int rows = a->rows / s.systems, row = (s.system + 1) * rows - 1; row >= s.system * rows; row--) {
            double weight = m->sensitivity.rates[a->writes[row]];
            m->sensitivity.rates[a->writes[row]] = 0;
            partial -= a->varied.count;
            for (int i = 0; weight != 0 && i < a->varied.count; i++)
                if (partial[i] != 0) *operand_rate(m, a, i, row) += partial[i] * weight;
        }
    }
    return partial;
}

/* Sets the rates of the unknowns to those that cancel the residuals' rates; transposed, the other way. */
static int cancel(mb_instance *m, const mb_step *step, int system, int transposed) {
    const mb_solve *s = &step->as.solve;
    const int *unknowns = s->unknowns.at + system * s->size, *residuals = s->residuals.at + system * s->size;
    double *rates = m->sensitivity.rates, *b = m->newton_work;
    int moves = 0;
    for (int k = 0; k < s->size; k++) moves |= (b[k] = -rates[(transposed ? unknowns : residuals)[k]]) != 0;
    if (!moves) return 1;
    if (!mb_factor_block(m, step, system)) {
        mb_fail_at(m, -1, "there is no derivative, because an algebraic loop is singular");
        mb_say_values(m, unknowns, s->size, 1);
        return 0;
    }
    mb_jacobian_solve(mb_block(m, step), b, transposed);
    for (int k = 0; k < s->size; k++) rates[(transposed ? residuals : unknowns)[k]] = b[k];
    return 1;
}

static void clear_unknowns(const mb_instance *m, const mb_solve *s, int system) {
    for (int k = 0; k < s->size; k++) m->sensitivity.rates[s->unknowns.at[system * s->size + k]] = 0;
}

/* Backwards, `partial` is the end of the partial derivatives. A system is swept before and after `cancel`. */
static int sweep(mb_instance *m, mb_list steps, const double *partial, int backwards) {
    const double *(*rows)(const mb_instance *, share, const double *) = backwards ? backward_rows : forward_rows;
    for (int k = 0; k < steps.count; k++) {
        const int *place = steps.at + (backwards ? steps.count - 1 - k : k);
        const mb_step *step = m->p.steps + *place;
        share s = {{1, place}, 0, 1};
        if (step->kind == MB_ASSIGN) {
            partial = rows(m, s, partial);
            continue;
        }
        s.steps = step->steps;
        s.systems = step->as.solve.systems;
        for (int each = 0; each < s.systems; each++) {
            s.system = backwards ? s.systems - 1 - each : each;
            if (!backwards) clear_unknowns(m, &step->as.solve, s.system);
            rows(m, s, partial);
            if (!cancel(m, step, s.system, backwards)) return 0;
            partial = rows(m, s, partial);
            if (backwards) clear_unknowns(m, &step->as.solve, s.system);
        }
    }
    return 1;
}

static int linearise(mb_instance *m) {
    int initial = m->s.phase == MB_INITIALIZING;
    if (!(initial ? mb_initialise(m) : mb_refresh(m, MB_CONTINUOUS))) return 0;
    if (m->s.fresh & MB_LINEARISED) return 1;
    mb_trail *trail = &m->sensitivity.trail;
    if (!mb_collect(m, m->v, initial ? m->p.initial : m->p.equations, MB_CONTINUOUS, trail)) return mb_out_of_memory(m);
    free(m->sensitivity.partials);
    m->sensitivity.partials = malloc((partial_count(m, mb_listed(trail)) + 1) * sizeof(double));
    if (!m->sensitivity.rates) m->sensitivity.rates = malloc((size_t)m->p.slot_count * sizeof(double));
    if (!m->sensitivity.partials || !m->sensitivity.rates) return mb_out_of_memory(m);
    mb_partials(m, m->v, mb_listed(trail), 0, 1, m->sensitivity.partials);
    /* After a fallback past a guard nothing is fresh, and nothing may be kept. */
    if (initial || m->s.fresh) m->s.fresh |= MB_LINEARISED;
    return 1;
}

static int is_known(const mb_instance *m, int port) {
    int traits = m->p.port_traits.at[port], access = traits & MB_ACCESS_MASK;
    if (access == MB_INPUT) return 1;
    if (m->s.phase == MB_INITIALIZING) return access == MB_START && traits & MB_IS_VARYING;
    return traits & MB_IS_STATE;
}

int mb_differentiable(mb_instance *m, mb_list knowns) {
    for (int k = 0; k < knowns.count; k++) {
        if (is_known(m, knowns.at[k])) continue;
        mb_fail(m, "cannot differentiate by ");
        mb_say_name(m, m->p.port_slots.at[knowns.at[k]]);
        return mb_say(m, m->s.phase == MB_INITIALIZING
                             ? ": in Initialization Mode that needs a continuous input or a start value"
                             : ": that needs a continuous input or a state");
    }
    return 1;
}

int mb_differentiate(mb_instance *m, mb_list unknowns, mb_list knowns, int adjoint, const double *seed,
                     double *result) {
    if (!linearise(m)) return 0;
    mb_list seeded = adjoint ? unknowns : knowns, wanted = adjoint ? knowns : unknowns;
    mb_list steps = mb_listed(&m->sensitivity.trail);
    double *rates = m->sensitivity.rates, *partials = m->sensitivity.partials;
    const int *slots = m->p.port_slots.at;
    memset(rates, 0, (size_t)m->p.slot_count * sizeof(double));
    for (int k = 0; k < seeded.count; k++) rates[slots[seeded.at[k]]] += seed[k];
    if (!sweep(m, steps, partials + (adjoint ? partial_count(m, steps) : 0), adjoint)) return 0;
    for (int k = 0; k < wanted.count; k++) result[k] = rates[slots[wanted.at[k]]];
    return 1;
}
