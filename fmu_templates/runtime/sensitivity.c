/* Directional and adjoint derivatives: the partial derivatives of the steps, swept forwards or backwards.
 * A term whose rate is zero is left out, so an infinite slope spoils only what depends on it. */
#include <stdlib.h>
#include <string.h>

#include "instance.h"

/* Returns the end of the partial derivatives that it used. */
static const double *forward_rows(const mb_instance *m, mb_share s, const double *partial) {
    for (int k = 0; k < s.steps.count; k++) {
        const mb_assign *a = &m->p.steps[s.steps.at[k]].as.assign;
        for (int rows = a->rows / s.systems, row = s.system * rows; row < (s.system + 1) * rows; row++) {
            double sum = 0;
            for (int i = 0; i < a->partials[s.extent].columns.count; i++, partial++) {
                double rate = m->sensitivity.rates[mb_operand(a, s.extent, i, row)];
                if (rate != 0 && *partial != 0) sum += *partial * rate;
            }
            m->sensitivity.rates[a->writes[row]] = sum;
        }
    }
    return partial;
}

/* Takes the end of the partial derivatives, and returns their start. */
static const double *backward_rows(const mb_instance *m, mb_share s, const double *partial) {
    for (int k = s.steps.count - 1; k >= 0; k--) {
        const mb_assign *a = &m->p.steps[s.steps.at[k]].as.assign;
        for (int rows = a->rows / s.systems, row = (s.system + 1) * rows - 1; row >= s.system * rows; row--) {
            double weight = m->sensitivity.rates[a->writes[row]];
            m->sensitivity.rates[a->writes[row]] = 0;
            partial -= a->partials[s.extent].columns.count;
            for (int i = 0; weight != 0 && i < a->partials[s.extent].columns.count; i++)
                if (partial[i] != 0) m->sensitivity.rates[mb_operand(a, s.extent, i, row)] += partial[i] * weight;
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
static int sweep(mb_instance *m, mb_share all, const double *partial, int backwards) {
    mb_list steps = all.steps;
    const double *(*rows)(const mb_instance *, mb_share, const double *) = backwards ? backward_rows : forward_rows;
    for (int k = 0; k < steps.count; k++) {
        const int *place = steps.at + (backwards ? steps.count - 1 - k : k);
        const mb_step *step = m->p.steps + *place;
        mb_share s = {{1, place}, 0, 1, all.extent};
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

static int linearise(mb_instance *m, mb_extent extent) {
    const mb_program *p = &m->p;
    mb_trail *trail = &m->sensitivity.trail;
    int initial = m->s.phase == MB_INITIALIZING, need = MB_CONTINUOUS | (extent == MB_BY_ALL ? MB_DISCRETE : 0);
    if (!(initial ? mb_initialise(m) : mb_refresh(m, MB_CONTINUOUS))) return 0;
    if (m->s.fresh & MB_LINEARISED && m->sensitivity.share.extent >= extent) return 1;
    m->s.fresh &= ~MB_LINEARISED;
    mb_empty(trail);
    if (extent == MB_BY_ALL) mb_collect(m, m->v, p->bindings, need, trail);
    if (initial) mb_collect(m, m->v, p->starts, need, trail);
    mb_collect(m, m->v, initial ? p->initial : p->equations, need, trail);
    mb_share share = {mb_listed(trail), 0, 1, extent};
    m->sensitivity.share = share;
    m->sensitivity.count = mb_partials(m, NULL, share, NULL);
    free(m->sensitivity.partials);
    m->sensitivity.partials = malloc((m->sensitivity.count + 1) * sizeof(double));
    if (!m->sensitivity.rates) m->sensitivity.rates = malloc((size_t)p->slot_count * sizeof(double));
    if (trail->failed || !m->sensitivity.partials || !m->sensitivity.rates) return mb_out_of_memory(m);
    mb_partials(m, m->v, share, m->sensitivity.partials);
    /* After a fallback past a guard nothing is fresh, and nothing may be kept. */
    if (initial || m->s.fresh) m->s.fresh |= MB_LINEARISED;
    return 1;
}

static int is_known(const mb_instance *m, int port) {
    int traits = m->p.port_traits.at[port], access = traits & MB_ACCESS_MASK;
    if (port == m->p.model_slot_count + 2 * m->p.states.count) return 1; /* time */
    if (access == MB_START || access == MB_RESULT)
        return m->s.phase == MB_INITIALIZING ? access == MB_START : traits & MB_IS_STATE;
    return access != MB_DEPENDENT && access != MB_CONSTANT;
}

int mb_differentiable(mb_instance *m, mb_list knowns) {
    for (int k = 0; k < knowns.count; k++) {
        if (is_known(m, knowns.at[k])) continue;
        mb_fail(m, "cannot differentiate by ");
        mb_say_name(m, m->p.port_slots.at[knowns.at[k]]);
        return mb_say(m, ": it is not time, an input, a parameter that can be set, or %s",
                      m->s.phase == MB_INITIALIZING ? "a start value" : "a state");
    }
    return 1;
}

static mb_extent extent_for(const mb_instance *m, mb_list knowns) {
    for (int k = 0; k < knowns.count; k++) {
        int traits = m->p.port_traits.at[knowns.at[k]];
        if (!(traits & MB_IS_STATE) && (traits & MB_ACCESS_MASK) != MB_INPUT) return MB_BY_ALL;
    }
    return m->s.phase == MB_INITIALIZING ? MB_BY_ALL : MB_BY_VARYING;
}

int mb_differentiate(mb_instance *m, mb_list unknowns, mb_list knowns, int adjoint, const double *seed,
                     double *result) {
    if (!linearise(m, extent_for(m, knowns))) return 0;
    mb_list seeded = adjoint ? unknowns : knowns, wanted = adjoint ? knowns : unknowns;
    double *rates = m->sensitivity.rates, *partials = m->sensitivity.partials;
    const int *slots = m->p.port_slots.at;
    memset(rates, 0, (size_t)m->p.slot_count * sizeof(double));
    for (int k = 0; k < seeded.count; k++) rates[slots[seeded.at[k]]] += seed[k];
    if (!sweep(m, m->sensitivity.share, partials + (adjoint ? m->sensitivity.count : 0), adjoint)) return 0;
    for (int k = 0; k < wanted.count; k++) result[k] = rates[slots[wanted.at[k]]];
    return 1;
}
