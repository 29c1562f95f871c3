/* The life of an instance: its phases, events, steps and saved states. */
#include "calls.h"

#include <stdlib.h>
#include <string.h>

static const char *phase_name(int phase) {
    switch (phase) {
    case MB_INSTANTIATED: return "before Initialization Mode";
    case MB_INITIALIZING: return "in Initialization Mode";
    case MB_CONTINUOUS_TIME: return "in Continuous-Time Mode";
    case MB_STEPPING: return "between communication steps";
    case MB_STEP_DISCARDED: return "after the model has ended the run";
    case MB_TERMINATED: return "after termination";
    case MB_FAILED: return "after an error; reset the instance, or restore a saved state";
    default: return "in Event Mode";
    }
}

mb_status mb_refuse(mb_instance *m, const char *call) {
    char reason[MB_FAULT_SIZE];
    strcpy(reason, m->fault);
    mb_fail(m, "%s: %s", call, reason);
    mb_log(m, MB_ERROR);
    return MB_ERROR;
}

mb_status mb_unsupported(mb_instance *m, const char *call, const char *what) {
    if (!m) return MB_ERROR;
    mb_fail(m, "this FMU has no %s", what);
    return mb_refuse(m, call);
}

int mb_legal_with(mb_instance *m, const char *call, int phases, int has_pointers) {
    if (!m) return 0;
    if (phases & (m->cosimulation ? MB_EXCHANGE_ONLY : MB_COSIMULATION_ONLY))
        mb_fail(m, "not allowed in %s", m->cosimulation ? "Co-Simulation" : "Model Exchange");
    else if (!(phases & m->s.phase)) mb_fail(m, "not allowed %s", phase_name(m->s.phase));
    else if (!has_pointers) mb_fail(m, "an argument is NULL");
    else return 1;
    mb_refuse(m, call);
    return 0;
}

int mb_legal(mb_instance *m, const char *call, int phases) { return mb_legal_with(m, call, phases, 1); }

mb_status mb_outcome(mb_instance *m, int ok) {
    if (ok) return MB_OK;
    m->s.phase = MB_FAILED;
    mb_log(m, MB_ERROR);
    return MB_ERROR;
}

mb_status mb_call_set_logging(mb_instance *m, const char *call, int on, size_t count, const char *const categories[]) {
    if (!mb_legal_with(m, call, MB_ANY_PHASE, !count || categories)) return MB_ERROR;
    int chosen = count ? 0 : ~0;
    for (size_t k = 0; k < count; k++) {
        const char *name = categories[k] ? categories[k] : "";
        int status = MB_ERROR;
        while (status >= 0 && strcmp(name, mb_log_categories[status])) status--;
        if (status < 0) {
            mb_fail(m, "there is no log category \"%s\"", name);
            return mb_refuse(m, call);
        }
        chosen |= 1 << status;
    }
    m->logged = on ? m->logged | chosen : m->logged & ~chosen;
    return MB_OK;
}

mb_status mb_call_set_up(mb_instance *m, const char *call, int has_tolerance, double tolerance, double start,
                         int has_stop, double stop) {
    if (!mb_legal(m, call, MB_INSTANTIATED)) return MB_ERROR;
    if (!isfinite(start) || (has_stop && !(stop >= start))) {
        mb_fail(m, "a run cannot go from time %.12g to %.12g", start, has_stop ? stop : INFINITY);
        return mb_refuse(m, call);
    }
    /* Some importers say 0 for no tolerance. */
    if (has_tolerance && !(tolerance >= 0 && tolerance < 1)) {
        mb_fail(m, "the tolerance %.9g is not between 0 and 1", tolerance);
        return mb_refuse(m, call);
    }
    m->s.tolerance = has_tolerance && tolerance > 0 ? tolerance : m->p.tolerance;
    m->s.start_time = m->v[m->p.time] = start;
    m->s.stop_time = has_stop ? stop : INFINITY;
    return MB_OK;
}

mb_status mb_call_exit_initialization(mb_instance *m, const char *call) {
    if (!mb_legal(m, call, MB_INITIALIZING)) return MB_ERROR;
    if (!mb_initialise(m)) return mb_outcome(m, 0);
    m->s.fresh = 0;
    m->s.phase = !m->cosimulation ? MB_EXCHANGE_EVENT : m->event_mode_used ? MB_STEP_EVENT : MB_STEPPING;
    if (m->cosimulation) mb_set_up_integrator(m);
    return mb_outcome(m, m->s.phase != MB_STEPPING || mb_event(m));
}

mb_status mb_call_terminate(mb_instance *m, const char *call) {
    if (!mb_legal(m, call, MB_RUNNING)) return MB_ERROR;
    m->s.phase = MB_TERMINATED;
    if (m->p.terminal < 0) return MB_OK;
    if (!mb_take_pre(m)) return mb_outcome(m, 0);
    m->v[m->p.terminal] = 1;
    return mb_outcome(m, mb_event(m));
}

mb_status mb_call_reset(mb_instance *m, const char *call) {
    if (!mb_legal(m, call, MB_ANY_PHASE)) return MB_ERROR;
    mb_reset(m);
    return MB_OK;
}

mb_status mb_call_enter_event_mode(mb_instance *m, const char *call, int phases) {
    if (!mb_legal(m, call, phases)) return MB_ERROR;
    m->s.phase = m->cosimulation ? MB_STEP_EVENT : MB_EXCHANGE_EVENT;
    m->s.unsettled = 1;
    return mb_outcome(m, mb_take_pre(m));
}

/* One call does the whole event iteration. */
mb_status mb_call_update(mb_instance *m, const char *call, int has_pointers) {
    if (!mb_legal_with(m, call, MB_IN_EVENT, has_pointers)) return MB_ERROR;
    return mb_outcome(m, mb_event(m));
}

/* An importer that skipped the update still gets the event that is due. */
mb_status mb_call_leave_event_mode(mb_instance *m, const char *call, int from, int to) {
    if (!mb_legal(m, call, from)) return MB_ERROR;
    if ((mb_event_is_due(m) || m->s.pending) && !mb_event(m)) return mb_outcome(m, 0);
    m->s.phase = to;
    m->s.pre_taken = 0;
    return MB_OK;
}

mb_status mb_call_step(mb_instance *m, const char *call, double t, double size, int stop_inside, int stop_at_end) {
    if (!mb_legal(m, call, MB_COSIMULATION_ONLY | MB_STEPPING)) return MB_ERROR;
    /* A master may keep its time in single precision, or in whole nanoseconds. */
    double now = mb_time(m), slack = 1e-3 * size + mb_min(0.4 * size, 1e-7 * fabs(now) + 1e-9) + 2 * mb_instant(m, now);
    if (!(size >= 0 && isfinite(size))) mb_fail(m, "a step cannot have the size %.9g", size);
    else if (!(fabs(t - now) <= slack)) mb_fail(m, "the step starts at time %.15g, but the FMU is at %.15g", t, now);
    else if (t + size > m->s.stop_time + slack)
        mb_fail(m, "the step ends at time %.15g, after the stop time %.15g", t + size, m->s.stop_time);
    else return mb_outcome(m, mb_advance(m, t + size, stop_inside, stop_at_end));
    return mb_refuse(m, call);
}

mb_status mb_call_save(mb_instance *m, const char *call, void **state) {
    if (!mb_legal_with(m, call, MB_ANY_PHASE, state != NULL)) return MB_ERROR;
    mb_snapshot *snapshot = *state;
    if (!mb_save(m, &snapshot)) return mb_refuse(m, call);
    *state = snapshot;
    return MB_OK;
}

mb_status mb_call_restore(mb_instance *m, const char *call, const void *state) {
    if (!mb_legal_with(m, call, MB_ANY_PHASE, state != NULL)) return MB_ERROR;
    return mb_outcome(m, mb_restore(m, state));
}

mb_status mb_call_free_state(mb_instance *m, const char *call, void **state) {
    if (!mb_legal(m, call, MB_ANY_PHASE)) return MB_ERROR;
    if (state) {
        free(*state);
        *state = NULL;
    }
    return MB_OK;
}

mb_status mb_call_state_size(mb_instance *m, const char *call, const void *state, size_t *size) {
    if (!mb_legal_with(m, call, MB_ANY_PHASE, state && size)) return MB_ERROR;
    *size = mb_snapshot_size(state);
    return MB_OK;
}

mb_status mb_call_serialise(mb_instance *m, const char *call, const void *state, void *bytes, size_t size) {
    if (!mb_legal_with(m, call, MB_ANY_PHASE, state && bytes)) return MB_ERROR;
    if (size < mb_snapshot_size(state)) {
        mb_fail(m, "the state needs %.0f bytes, not %.0f", (double)mb_snapshot_size(state), (double)size);
        return mb_refuse(m, call);
    }
    mb_serialise(state, bytes);
    return MB_OK;
}

mb_status mb_call_deserialise(mb_instance *m, const char *call, const void *bytes, size_t size, void **state) {
    mb_snapshot *snapshot;
    if (!mb_legal_with(m, call, MB_ANY_PHASE, bytes && state)) return MB_ERROR;
    if (!mb_deserialise(m, bytes, size, &snapshot)) return mb_refuse(m, call);
    *state = snapshot;
    return MB_OK;
}
