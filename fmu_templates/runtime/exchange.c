/* The calls of Model Exchange, where the importer integrates. */
#include "calls.h"

static int legal_vector(mb_instance *m, const char *call, int phases, const void *vector, size_t count, int of_states) {
    if (!mb_legal_with(m, call, MB_EXCHANGE_ONLY | phases, vector || !count)) return 0;
    int expected = of_states ? m->p.states.count : m->p.indicators.count;
    if (count == (size_t)expected) return 1;
    mb_fail(m, "the vector has %.0f elements, and needs %d", (double)count, expected);
    mb_refuse(m, call);
    return 0;
}

/* Between events the point may be only a trial of the importer's solver, which can try a shorter step. */
mb_status mb_evaluation_outcome(mb_instance *m, int ok) {
    if (ok || m->s.phase != MB_CONTINUOUS_TIME) return mb_outcome(m, ok);
    mb_log(m, MB_DISCARD);
    return MB_DISCARD;
}

mb_status mb_call_set_time(mb_instance *m, const char *call, double t) {
    if (!mb_legal(m, call, MB_EXCHANGE_EVENT | MB_CONTINUOUS_TIME)) return MB_ERROR;
    if (!isfinite(t)) {
        mb_fail(m, "the time is not finite");
        return mb_refuse(m, call);
    }
    if (t != mb_time(m)) m->s.fresh = 0;
    m->v[m->p.time] = t;
    return MB_OK;
}

mb_status mb_call_set_states(mb_instance *m, const char *call, const double *x, size_t count) {
    if (!legal_vector(m, call, MB_CONTINUOUS_TIME | MB_EXCHANGE_EVENT, x, count, 1)) return MB_ERROR;
    mb_move_to(m, mb_time(m), x);
    return MB_OK;
}

/* Gets the ports from `first` on. */
static mb_status get_ports(mb_instance *m, int first, double *values, size_t count) {
    mb_empty(&m->ports);
    for (size_t k = 0; k < count; k++) mb_push(&m->ports, first + (int)k);
    return mb_evaluation_outcome(m, m->ports.failed ? mb_out_of_memory(m) : mb_get(m, m->ports.at, count, values));
}

mb_status mb_call_get_states(mb_instance *m, const char *call, double *x, size_t count) {
    if (!legal_vector(m, call, MB_HAS_VALUES, x, count, 1)) return MB_ERROR;
    if (m->s.phase != MB_CONTINUOUS_TIME) return get_ports(m, m->p.model_slot_count, x, count);
    mb_gather(m->v, m->p.states, x);
    return MB_OK;
}

mb_status mb_call_get_nominals(mb_instance *m, const char *call, double *nominals, size_t count) {
    if (!legal_vector(m, call, MB_ANY_PHASE, nominals, count, 1)) return MB_ERROR;
    mb_gather(m->p.nominals, m->p.states, nominals);
    return MB_OK;
}

mb_status mb_call_get_derivatives(mb_instance *m, const char *call, double *dx, size_t count) {
    if (!legal_vector(m, call, MB_HAS_VALUES, dx, count, 1)) return MB_ERROR;
    if (m->s.phase != MB_CONTINUOUS_TIME) return get_ports(m, m->p.model_slot_count + (int)count, dx, count);
    int ok = mb_refresh(m, MB_DERIVATIVES);
    mb_gather(m->v, m->p.derivatives, dx);
    return mb_evaluation_outcome(m, ok);
}

mb_status mb_call_get_indicators(mb_instance *m, const char *call, double *g, size_t count) {
    if (!legal_vector(m, call, MB_HAS_VALUES, g, count, 0)) return MB_ERROR;
    if (m->s.phase != MB_CONTINUOUS_TIME) return get_ports(m, m->p.port_slots.count - (int)count, g, count);
    return mb_evaluation_outcome(m, mb_indicator_values(m, g));
}

mb_status mb_call_completed_step(mb_instance *m, const char *call, int has_pointers) {
    if (!mb_legal_with(m, call, MB_CONTINUOUS_TIME, has_pointers)) return MB_ERROR;
    int slot = mb_first_not_finite(m->v, m->p.states);
    return mb_outcome(m, slot >= 0 ? mb_fail_not_finite(m, m->p.equations, slot)
                                   : mb_record_step(m) && mb_check(m));
}
