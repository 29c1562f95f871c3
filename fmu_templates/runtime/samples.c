/* Time events. A tick is start + k * interval, never a running sum, so that it does not drift. */
#include "instance.h"

int mb_plan_samples(mb_instance *m, int including_now) {
    double t = mb_time(m), instant = mb_instant(m, t), after = including_now ? t - instant : t + instant;
    for (int k = 0; k < m->p.sample_values.count; k++) {
        double start = m->v[m->p.sample_starts.at[k]], interval = m->v[m->p.sample_intervals.at[k]];
        if (!(interval > 4 * instant) || !isfinite(start))
            return mb_fail_at(m, -1, "sample(%.9g, %.9g) needs a positive interval that time can resolve",
                              start, interval);
        double count = mb_max(0, floor((after - start) / interval));
        m->ticks[k] = count ? start + count * interval : start;
        for (int more = 1; more < 4 && (including_now ? m->ticks[k] < after : m->ticks[k] <= after); more++)
            m->ticks[k] = start + (count + more) * interval;
    }
    return 1;
}

/* Sets the slots of the samples that are due. */
void mb_raise_samples(mb_instance *m) {
    double t = mb_time(m);
    for (int k = 0; k < m->p.sample_values.count; k++)
        m->v[m->p.sample_values.at[k]] = m->ticks[k] <= t + mb_instant(m, t);
}

static double planned_time(const mb_instance *m, int k) {
    return k < m->p.timers.count ? m->v[m->p.timers.at[k]] : m->ticks[k - m->p.timers.count];
}

/* Times that differ by rounding make one event, at the last of them, when all are due. */
void mb_plan_next_event(mb_instance *m) {
    int count = m->p.timers.count + m->p.sample_values.count;
    double next = INFINITY;
    for (int k = 0; k < count; k++)
        if (planned_time(m, k) > mb_time(m) && planned_time(m, k) < next) next = planned_time(m, k);
    double limit = next + mb_instant(m, next);
    for (int k = 0; k < count; k++)
        if (planned_time(m, k) > next && planned_time(m, k) <= limit) next = planned_time(m, k);
    m->s.next_event = next;
    mb_plan_past(m);
}
