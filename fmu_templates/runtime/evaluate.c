/* Evaluation between events: setters mark the values stale, and only what is asked for is computed. */
#include <string.h>

#include "instance.h"

void mb_move_to(mb_instance *m, double t, const double *x) {
    m->v[m->p.time] = t;
    mb_scatter(m->v, m->p.states, x);
    for (int k = 0; m->s.sloped && k < m->p.inputs.count; k++)
        m->v[m->p.inputs.at[k]] = m->held[k] + m->slopes[k] * (t - m->s.input_time);
    m->s.fresh = 0;
}

static int results_are_finite(mb_instance *m, int need) {
    int slot = -1;
    if (need & MB_CONTINUOUS) slot = mb_first_not_finite(m->v, m->p.watched);
    else if (need & MB_OUTPUTS) slot = mb_first_not_finite(m->v, m->p.watched_for_outputs);
    if (need & (MB_CONTINUOUS | MB_DERIVATIVES) && slot < 0) slot = mb_first_not_finite(m->v, m->p.derivatives);
    return slot < 0 || mb_fail_not_finite(m, m->p.equations, slot);
}

/* A branch was evaluated just past its guard, so let the guards follow for this one evaluation. */
static int refresh_past_guards(mb_instance *m, int need) {
    mb_gather(m->v, m->p.discrete, m->discrete_kept);
    int ok = mb_run(m, m->p.equations, MB_CONTINUOUS | MB_DISCRETE, 0) && results_are_finite(m, need);
    mb_scatter(m->v, m->p.discrete, m->discrete_kept);
    return ok;
}

int mb_refresh(mb_instance *m, int need) {
    if ((m->s.fresh & need) == need) return 1;
    if (mb_run(m, m->p.equations, need, m->s.fresh & MB_EVERYTHING) && results_are_finite(m, need)) {
        m->s.fresh |= need & MB_CONTINUOUS ? MB_ALL_CONTINUOUS : need;
        return 1;
    }
    m->s.fresh = 0;
    return m->p.discrete.count && refresh_past_guards(m, need);
}

/* An indicator that cannot be evaluated lies behind a guard whose own indicator has crossed. */
int mb_indicator_values(mb_instance *m, double *g) {
    if (!m->p.indicators.count) return 1;
    if (!mb_refresh(m, MB_INDICATORS)) return 0;
    for (int k = 0; k < m->p.indicators.count; k++) {
        double value = m->v[m->p.indicators.at[k]];
        g[k] = isnan(value) ? m->sides[k] : value;
    }
    return 1;
}

int mb_check(mb_instance *m) {
    if (m->s.suspects && !mb_watch_accumulation(m)) return 0;
    if (!m->p.checks->steps.count) return 1;
    return mb_refresh(m, MB_CHECKS) && mb_run(m, m->p.checks, MB_EVERYTHING, 0);
}
