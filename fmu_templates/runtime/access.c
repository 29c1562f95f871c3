/* Getting and setting variables. A call that is refused changes nothing. */
#include "instance.h"

static int traits(const mb_instance *m, int port) { return m->p.port_traits.at[port]; }

/* `types` has a bit for each type that the call can carry. */
int mb_readable(mb_instance *m, unsigned port, int types) {
    static const char *const names[] = {"a Real", "an Integer", "a Boolean", "an enumeration"};
    if (port >= (unsigned)m->p.port_traits.count || (traits(m, (int)port) & MB_ACCESS_MASK) == MB_HIDDEN)
        return mb_fail(m, "no variable has the value reference %u", port);
    int type = traits(m, (int)port) & MB_TYPE_MASK;
    if (types & (1 << type)) return 1;
    mb_fail(m, "this call has the wrong type for ");
    mb_say_name(m, m->p.port_slots.at[port]);
    return mb_say(m, ", which is %s", names[type]);
}

/* What has to run before a port can be read. */
static int need_of(const mb_instance *m, int port) {
    int access = traits(m, port) & MB_ACCESS_MASK;
    if ((access != MB_RESULT && access != MB_START) || traits(m, port) & MB_IS_STATE) return 0;
    return traits(m, port) & MB_IS_OUTPUT ? MB_OUTPUTS : MB_CONTINUOUS;
}

static void read_ports(const mb_instance *m, const int *ports, size_t count, double *values) {
    for (size_t k = 0; k < count; k++) values[k] = m->v[m->p.port_slots.at[ports[k]]];
}

/* The values show the event that new inputs call for, but the event is not kept: a master that iterates
 * may set other inputs yet. */
static int get_running(mb_instance *m, const int *ports, size_t count, double *values) {
    int need = 0;
    if (mb_event_is_due(m)) {
        mb_state before;
        int ok = mb_try_event(m, &before);
        read_ports(m, ports, count, values);
        mb_undo_event(m, &before);
        return ok;
    }
    for (size_t k = 0; k < count && !(need & MB_CONTINUOUS); k++) need |= need_of(m, ports[k]);
    if (need && !mb_refresh(m, need)) return 0;
    read_ports(m, ports, count, values);
    return 1;
}

static int has_started_input(const mb_instance *m, const int *ports, size_t count) {
    for (size_t k = 0; k < count; k++)
        if (mb_place(m->p.started_inputs, m->p.port_slots.at[ports[k]]) >= 0) return 1;
    return 0;
}

int mb_get(mb_instance *m, const int *ports, size_t count, double *values) {
    if (m->s.phase & (MB_RUNNING | MB_TERMINATED)) return get_running(m, ports, count, values);
    if (m->s.phase == MB_INITIALIZING) {
        int given = 1;
        for (size_t k = 0; k < count; k++) {
            int access = traits(m, ports[k]) & MB_ACCESS_MASK;
            given &= access == MB_CONSTANT || access == MB_FIXED || access == MB_TUNABLE || access >= MB_INPUT;
        }
        if (!given && !mb_initialise(m)) return 0;
    }
    /* FMI 3 sets one element of an array by getting all and setting them again. */
    int is_early = m->s.phase & (MB_INSTANTIATED | MB_INITIALIZING) && !m->s.initialised;
    if (is_early && has_started_input(m, ports, count) && !mb_guess(m)) return 0;
    read_ports(m, ports, count, values);
    return 1;
}

/* Why a port cannot be set now, or NULL. */
static const char *obstacle(const mb_instance *m, int port) {
    int phase = m->s.phase, early = phase & (MB_INSTANTIATED | MB_INITIALIZING);
    if (traits(m, port) & MB_IS_STATE && phase & (MB_CONTINUOUS_TIME | MB_EXCHANGE_EVENT)) return NULL;
    switch (traits(m, port) & MB_ACCESS_MASK) {
    case MB_CONSTANT: return "it is constant, final or structural; change it in the source and export again";
    case MB_DEPENDENT: return "it is computed from other parameters";
    case MB_RESULT: return "the model computes it";
    case MB_FIXED: return early ? NULL : "it is a fixed parameter, and initialisation is over";
    case MB_START: return early ? NULL : "only its start value can be set, and initialisation is over";
    case MB_INPUT: return NULL;
    default: return phase == MB_CONTINUOUS_TIME ? "it can change only in Event Mode" : NULL;
    }
}

static int settable(mb_instance *m, int port, double value) {
    const mb_program *p = &m->p;
    const char *reason = obstacle(m, port);
    int slot = p->port_slots.at[port], access = traits(m, port) & MB_ACCESS_MASK;
    if (!reason && (isnan(value) || (isinf(value) && access != MB_FIXED && access != MB_TUNABLE)))
        reason = "the value is not finite";
    if (!reason && (traits(m, port) & MB_TYPE_MASK) == MB_ENUMERATION &&
        (value < 1 || value > p->variable_literals.at[mb_floor_place(p->variable_slots, slot)]))
        reason = "its enumeration has no such literal";
    if (!reason) return 1;
    mb_fail(m, "cannot set ");
    mb_say_name(m, slot);
    return mb_say(m, " to %.9g: %s", value, reason);
}

/* A master that follows a ramp gives again, up to rounding, what the FMU has extrapolated. */
static int nearly(double a, double b, double share) { return fabs(a - b) <= share * fabs(b); }

/* The indicators cannot tell whether a relation has changed: an input often lands exactly on its limit. */
static void note_input(mb_instance *m, int disturbs) {
    m->s.inputs_set = 1;
    m->s.disturbed |= disturbs;
    m->s.unsettled |= disturbs && m->p.indicators.count;
}

static void set_running(mb_instance *m, int port, double value) {
    double *slot = m->v + m->p.port_slots.at[port];
    int access = traits(m, port) & MB_ACCESS_MASK;
    if (*slot == value) return;
    if (m->s.phase != MB_CONTINUOUS_TIME) {
        /* If the old inputs cannot be evaluated, neither can the event; it will say so. */
        (void)mb_take_pre(m);
        note_input(m, !(m->s.sloped && nearly(value, *slot, 1e-13)));
        m->s.event_needed |= access == MB_TUNABLE || access == MB_DISCRETE_INPUT;
        m->s.tuned |= access == MB_TUNABLE;
    }
    *slot = value;
    m->s.fresh = 0;
}

int mb_set(mb_instance *m, const int *ports, size_t count, const double *values) {
    for (size_t k = 0; k < count; k++)
        if (!settable(m, ports[k], values[k])) return 0;
    for (size_t k = 0; k < count; k++) {
        int slot = m->p.port_slots.at[ports[k]];
        if (m->s.phase & MB_RUNNING) set_running(m, ports[k], values[k]);
        else {
            m->v[slot] = m->given[slot] = values[k];
            int started = mb_place(m->p.started_inputs, slot);
            if (started >= 0) m->overridden[started] = 1;
            m->s.initialised = 0;
        }
    }
    return 1;
}

int mb_set_slopes(mb_instance *m, const int *ports, size_t count, const double *slopes) {
    for (size_t k = 0; k < count; k++) {
        if ((traits(m, ports[k]) & MB_ACCESS_MASK) == MB_INPUT && isfinite(slopes[k])) continue;
        mb_fail(m, "cannot give ");
        mb_say_name(m, m->p.port_slots.at[ports[k]]);
        return mb_say(m, " the slope %.9g: that needs a continuous input and a finite slope", slopes[k]);
    }
    for (size_t k = 0; k < count; k++) {
        double *slope = m->slopes + mb_place(m->p.inputs, m->p.port_slots.at[ports[k]]);
        if (*slope != slopes[k]) note_input(m, !nearly(slopes[k], *slope, 1e-11));
        *slope = slopes[k];
    }
    return 1;
}
