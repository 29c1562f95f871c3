/* What our own importer uses beyond the standards. */
#include "calls.h"

void mobridge_stop_at_events(void *instance, int on) {
    if (instance) ((mb_instance *)instance)->stop_at_events = on != 0;
}

int mobridge_pending_event(void *instance, double *time) {
    const mb_instance *m = instance;
    if (!m || !m->s.pending) return 0;
    if (time) *time = mb_time(m);
    return 1;
}

int mobridge_handle_event(void *instance) {
    mb_instance *m = instance;
    if (!mb_legal(m, __func__, MB_COSIMULATION_ONLY | MB_STEPPING)) return MB_ERROR;
    return (int)mb_outcome(m, mb_event(m));
}

int mobridge_set_input_slopes(void *instance, const unsigned vr[], size_t n, const double slopes[], size_t n_slopes) {
    const mb_instance *m = instance;
    mb_selection inputs = {vr, n, n_slopes, 1 << MB_REAL, m && m->p.array_ports.count};
    return (int)mb_call_set_slopes(instance, __func__, &inputs, slopes);
}

void mobridge_statistics(void *instance, double counts[6]) {
    const mb_instance *m = instance;
    if (!m || !counts) return;
    const mb_integrator_statistics *totals = &m->integrator->statistics;
    counts[0] = (double)totals->steps;
    counts[1] = (double)totals->rhs_calls;
    counts[2] = (double)totals->jacobians;
    counts[3] = (double)totals->factorisations;
    counts[4] = m->s.events;
    counts[5] = m->jacobian ? (double)mb_lu_factor_entries(m->jacobian->lu) : 0;
}
