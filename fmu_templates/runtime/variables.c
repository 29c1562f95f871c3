/* The calls that name variables by their value references. */
#include <stdlib.h>

#include "calls.h"

/* The usual call in one tight loop. Returns how many scalars it took: it stops where room or a message is needed. */
static size_t add_plain_ports(mb_instance *m, const mb_selection *selection) {
    const mb_list traits = m->p.port_traits;
    size_t k = 0, room = (size_t)(m->ports.capacity - m->ports.count);
    for (; k < selection->count && k < room; k++) {
        unsigned port = selection->references[k];
        if (port >= (unsigned)traits.count || (traits.at[port] & MB_ACCESS_MASK) == MB_HIDDEN) break;
        if (!(selection->types & 1 << (traits.at[port] & MB_TYPE_MASK))) break;
        m->ports.at[(size_t)m->ports.count + k] = (int)port;
    }
    m->ports.count += (int)k;
    return k;
}

/* Appends the ports of a selection to m->ports. */
static int add_ports(mb_instance *m, const mb_selection *selection) {
    int before = m->ports.count;
    for (size_t k = selection->arrays ? 0 : add_plain_ports(m, selection); k < selection->count; k++) {
        unsigned reference = selection->references[k];
        if (!mb_readable(m, reference, selection->types)) return 0;
        int array = selection->arrays ? mb_place(m->p.array_ports, (int)reference) : 0;
        if (array < 0) return mb_fail(m, "no variable has the value reference %u", reference);
        int size = selection->arrays ? m->p.array_sizes.at[array] : 1;
        for (int element = 0; element < size; element++) mb_push(&m->ports, (int)reference + element);
    }
    if (m->ports.failed) return mb_out_of_memory(m);
    int added = m->ports.count - before;
    if ((size_t)added == selection->value_count) return 1;
    return mb_fail(m, "the variables have %d values, not %.0f", added, (double)selection->value_count);
}

static int reserve_values(mb_instance *m, size_t count) {
    if (count <= m->value_capacity) return 1;
    free(m->values);
    m->values = malloc(count * sizeof(double));
    m->value_capacity = m->values ? count : 0;
    return m->values || mb_out_of_memory(m);
}

int mb_select(mb_instance *m, const char *call, int phases, const mb_selection *selection, const void *values) {
    if (!mb_legal_with(m, call, phases, !selection->count || (selection->references && values))) return 0;
    mb_empty(&m->ports);
    if (add_ports(m, selection) && reserve_values(m, selection->value_count)) return 1;
    mb_refuse(m, call);
    return 0;
}

mb_status mb_call_get(mb_instance *m, const char *call, int phases, const mb_selection *selection, const void *values) {
    if (!mb_select(m, call, phases, selection, values)) return MB_ERROR;
    if (!mb_get(m, m->ports.at, selection->value_count, m->values)) return mb_evaluation_outcome(m, 0);
    /* An Integer is held in a double, and may have left the range of its C type. */
    for (int k = 0; selection->types != 1 << MB_REAL && k < m->ports.count; k++) {
        if (m->values[k] >= INT32_MIN && m->values[k] <= INT32_MAX) continue;
        mb_fail_at(m, -1, "");
        mb_say_name(m, m->p.port_slots.at[m->ports.at[k]]);
        mb_say(m, " = %.17g does not fit in 32 bits", m->values[k]);
        return mb_refuse(m, call);
    }
    return MB_OK;
}

mb_status mb_call_set_selected(mb_instance *m, const char *call) {
    return mb_set(m, m->ports.at, (size_t)m->ports.count, m->values) ? MB_OK : mb_refuse(m, call);
}

mb_status mb_call_set_slopes(mb_instance *m, const char *call, const mb_selection *selection, const double *slopes) {
    if (!mb_select(m, call, MB_COSIMULATION_ONLY | MB_SETTABLE, selection, slopes)) return MB_ERROR;
    return mb_set_slopes(m, m->ports.at, selection->value_count, slopes) ? MB_OK : mb_refuse(m, call);
}

mb_status mb_call_differentiate(mb_instance *m, const char *call, const mb_selection *unknowns,
                                const mb_selection *knowns, int adjoint, const double *seed, double *result) {
    const double *of_knowns = adjoint ? result : seed, *of_unknowns = adjoint ? seed : result;
    if (!mb_legal_with(m, call, MB_HAS_VALUES & ~MB_FAILED, !knowns->count || (knowns->references && of_knowns)) ||
        !mb_select(m, call, MB_ANY_PHASE, unknowns, of_unknowns))
        return MB_ERROR;
    if (!add_ports(m, knowns)) return mb_refuse(m, call);
    if (!m->ports.count) return MB_OK;
    mb_list unknown_ports = {(int)unknowns->value_count, m->ports.at};
    mb_list known_ports = {(int)knowns->value_count, m->ports.at + unknown_ports.count};
    if (!mb_differentiable(m, known_ports)) return mb_refuse(m, call);
    int due = mb_event_is_due(m);
    mb_state before;
    int ok = (!due || mb_try_event(m, &before)) &&
             mb_differentiate(m, unknown_ports, known_ports, adjoint, seed, result);
    if (due) {
        mb_undo_event(m, &before);
        m->s.fresh &= ~MB_LINEARISED;
    }
    return mb_evaluation_outcome(m, ok);
}
