/* The initial system. It starts from `given` each time, so the importer may set and get in any order. */
#include <string.h>

#include "instance.h"

enum { MOST_HOMOTOPY_STEPS = 500 };

static int run(mb_instance *m, const mb_step *schedule) { return mb_run(m, schedule, MB_EVERYTHING, 0); }

int mb_guess(mb_instance *m) {
    memcpy(m->v, m->given, (size_t)m->p.slot_count * sizeof(double));
    m->v[m->p.time] = m->s.start_time;
    if (!run(m, m->p.bindings) || !run(m, m->p.starts)) return 0;
    for (int k = 0; k < m->p.started_inputs.count; k++)
        if (m->overridden[k]) m->v[m->p.started_inputs.at[k]] = m->given[m->p.started_inputs.at[k]];
    return 1;
}

static int solve_at(mb_instance *m, double lambda) {
    m->v[m->p.homotopy] = lambda;
    return run(m, m->p.initial);
}

static int follow_homotopy(mb_instance *m) {
    size_t bytes = (size_t)m->p.slot_count * sizeof(double);
    double lambda = 0, stride = 0.1;
    if (!mb_guess(m) || !solve_at(m, 0)) return mb_say(m, "\n  This is at the start of the homotopy.");
    for (int step = 0; step < MOST_HOMOTOPY_STEPS && stride > 1e-9; step++) {
        double next = mb_min(1, lambda + stride);
        memcpy(m->backup, m->v, bytes);
        if (solve_at(m, next)) {
            if ((lambda = next) == 1) return 1;
            stride = mb_min(0.1, 2 * stride);
        } else {
            memcpy(m->v, m->backup, bytes);
            stride /= 4;
        }
    }
    return mb_say(m, "\n  The homotopy got as far as %.6g.", lambda);
}

/* The homotopy comes first, since a model may use it to choose among several solutions. */
static int solve(mb_instance *m) {
    char fault[MB_FAULT_SIZE];
    if (m->p.homotopy < 0) return mb_guess(m) && run(m, m->p.initial);
    m->stay_near = 1;
    int followed = follow_homotopy(m);
    m->stay_near = 0;
    if (followed) return 1;
    strcpy(fault, m->fault);
    if (mb_guess(m) && run(m, m->p.initial)) return 1;
    strcpy(m->fault, fault);
    return 0;
}

static void copy(double *v, mb_list from, mb_list to) {
    for (int k = 0; k < from.count; k++) v[to.at[k]] = v[from.at[k]];
}

int mb_initialise(mb_instance *m) {
    const mb_program *p = &m->p;
    if (m->s.initialised) return 1;
    m->s.fresh = 0;
    m->s.past.rows = 0;
    if (!solve(m)) return 0;
    int slot = mb_first_not_finite(m->v, p->watched);
    if (slot < 0) slot = mb_first_not_finite(m->v, p->states);
    if (slot >= 0) return mb_fail_not_finite(m, p->initial, slot);
    copy(m->v, p->continuous_now, p->continuous_pre);
    copy(m->v, p->discrete_now, p->discrete_pre);
    m->s.pre_taken = m->s.event_needed = 1;
    return m->s.initialised = mb_plan_samples(m, 1) && mb_begin_past(m);
}
