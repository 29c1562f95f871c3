/* A communication step. The integrator may run past its end, and so keeps its step size and order;
 * indicators, checks and results are only ever taken up to the end. */
#include <string.h>

#include "instance.h"
#include "roots.h"

/* How far an indicator may stray from its chord, relative to its size, in one stretch of the search. */
static const double STRAIGHT = 0.01, BENT = 0.1;

/* Shares of the communication step: the first stretch after an event, and the shortest. */
static const double FIRST_REACH = 1e-3, LEAST_REACH = 1e-5;

enum { BISECTIONS = 40, MOST_IDLE_CROSSINGS = 1000 };

typedef struct {
    mb_instance *m;
    double from, to, inner; /* `inner` is the first time sampled between the two, or `from` */
} stretch;

void mb_follow(mb_instance *m, double t) {
    if (m->p.states.count) mb_integrator_interpolate(m->integrator, t, m->x);
    mb_move_to(m, t, m->x);
}

static int indicators_at(void *context, double t, double *g) {
    stretch *s = context;
    mb_instance *m = s->m;
    mb_follow(m, t);
    if (!mb_indicator_values(m, g)) return 1;
    if (s->inner == s->from && t < s->to) {
        s->inner = t;
        memcpy(m->g + m->p.indicators.count, g, (size_t)m->p.indicators.count * sizeof(double));
    }
    return 0;
}

/* The integrator's error control does not see an indicator such as sin(100*time), so the search has its own. */
static void adapt_reach(const stretch *s, double least) {
    mb_instance *m = s->m;
    const double *start = m->sides, *end = m->g, *inner = m->g + m->p.indicators.count;
    double length = s->to - s->from, share = (s->inner - s->from) / length, bend = 0;
    for (int k = 0; s->inner > s->from && k < m->p.indicators.count; k++) {
        double off = fabs(inner[k] - start[k] - share * (end[k] - start[k]));
        double size = mb_max(fabs(inner[k]), mb_max(fabs(start[k]), fabs(end[k])));
        if (off > bend * size) bend = off / size;
    }
    if (bend > 2 * BENT) m->s.reach = mb_max(least, length / 2);
    else if (bend < BENT) m->s.reach = mb_max(m->s.reach, (bend < STRAIGHT ? 3 : 1.3) * length);
}

/* Moves from the present time to `to`, or to the first crossing before it. */
static int search(mb_instance *m, double from, double to, double least, int *crossed) {
    size_t bytes = (size_t)m->p.indicators.count * sizeof(double);
    stretch s = {m, from, to, from};
    mb_indicators indicators = {m->p.indicators.count, &s, indicators_at, 1};
    double root;
    memcpy(m->g, m->sides, bytes);
    mb_root_status status = mb_find_root(&indicators, from, to, m->g, m->root_work, &root);
    *crossed = status == MB_ROOT_FOUND;
    if (status == MB_ROOT_NONE) {
        adapt_reach(&s, least);
        memcpy(m->sides, m->g, bytes);
    }
    return status != MB_ROOT_FAILED;
}

static void restart(mb_instance *m, double span) {
    mb_gather(m->v, m->p.states, m->x);
    mb_integrator_start(m->integrator, mb_time(m), m->x);
    m->s.integrating = 1;
    m->s.reach = FIRST_REACH * span;
}

/* Acts on what the importer has set since the last step. */
static int take_inputs(mb_instance *m) {
    mb_state *s = &m->s;
    if ((mb_event_is_due(m) || s->pending) && !mb_event(m)) return 0;
    if (s->inputs_set) {
        mb_gather(m->v, m->p.inputs, m->held);
        s->input_time = mb_time(m);
        s->sloped = 0;
        for (int k = 0; k < m->p.inputs.count; k++) s->sloped |= m->slopes[k] != 0;
    }
    if (s->disturbed && m->p.delay_sources.count) {
        if (!mb_record_break(m, 0)) return 0;
        mb_plan_next_event(m);
    }
    if (s->disturbed && s->integrating && m->p.states.count) {
        if (mb_time(m) <= m->integrator->t) mb_integrator_resume(m->integrator, mb_time(m));
        else s->integrating = 0;
    }
    s->inputs_set = s->disturbed = s->pre_taken = 0;
    return 1;
}

/* Handles the event at the present time, or leaves it pending if the step is to stop there. */
static int meet_event(mb_instance *m, int stop) {
    if (stop) {
        mb_state before;
        /* If the event fails, the importer gets the values before it, and then the error. */
        int matters = !mb_try_event(m, &before) || m->s.anything_changed;
        mb_undo_event(m, &before);
        m->s.pending = matters;
    }
    return m->s.pending || mb_event(m);
}

/* A model at rest allows any step, which could pass over a pulse in time. */
static double longest_step(const mb_instance *m, double span) {
    double so_far = mb_time(m) + span - m->s.start_time;
    double length = mb_min(m->s.stop_time - m->s.start_time, mb_max(m->p.duration, so_far));
    return mb_min(mb_max(span, length / 500), length / 50);
}

/* Goes on by one stretch of one integrator step. */
static int proceed(mb_instance *m, double goal, double t_stop, double span, int *crossed) {
    double from = mb_time(m), least = mb_max(LEAST_REACH * span, 16 * mb_instant(m, from));
    if (!m->s.integrating) restart(m, span);
    if (m->p.delay_sources.count) {
        /* No step may need what is not recorded yet. */
        m->integrator->max_step = mb_min(longest_step(m, span), mb_shortest_delay(m));
        goal = goal - from > mb_shortest_delay(m) + least ? from + mb_shortest_delay(m) : goal;
    }
    if (m->p.states.count && m->integrator->t <= from && !mb_integrate(m, t_stop)) return 0;
    double to = m->p.states.count ? mb_min(goal, m->integrator->t) : goal;
    if (m->p.indicators.count) {
        double reach = mb_max(m->s.reach, least);
        return search(m, from, from + 1.1 * reach < to ? from + reach : to, least, crossed);
    }
    if (goal - to <= 2 * mb_instant(m, goal) || m->p.checks->steps.count) mb_follow(m, to);
    else m->v[m->p.time] = to;
    return 1;
}

/* Checks raise no events. When one fails, bisect for the time at which it began to, and report that. */
static int check_since(mb_instance *m, double passed) {
    double failed = mb_time(m);
    if (mb_check(m)) return 1;
    m->muted = 1;
    for (int k = 0; k < BISECTIONS; k++) {
        mb_follow(m, (passed + failed) / 2);
        *(mb_check(m) ? &passed : &failed) = mb_time(m);
    }
    mb_follow(m, failed);
    mb_check(m);
    return m->muted = 0;
}

int mb_advance(mb_instance *m, double t_end, int stop_inside, int stop_at_end) {
    mb_state *s = &m->s;
    double span = t_end - mb_time(m), instant = mb_instant(m, t_end);
    /* Inputs that have just changed are likely to change again, which would waste a longer step. */
    double horizon = s->disturbed ? t_end : mb_max(t_end, s->stop_time);
    int idle = 0;
    if (!take_inputs(m)) return 0;
    if (m->p.driven_by_time && span > 0) m->integrator->max_step = longest_step(m, span);
    while (!s->finished && !s->pending && t_end - mb_time(m) > instant) {
        int crossed = 0, timed = s->next_event <= t_end + instant;
        double from = mb_time(m), goal = timed ? s->next_event : t_end;
        if (!proceed(m, goal, timed ? goal : mb_min(horizon, s->next_event), span, &crossed)) return 0;
        if (!mb_record_since(m, from)) return 0;
        if (crossed || mb_time(m) >= s->next_event) {
            if (!meet_event(m, t_end - mb_time(m) > instant ? stop_inside : stop_at_end)) return 0;
            if (crossed && !s->pending && !s->anything_changed && ++idle > MOST_IDLE_CROSSINGS)
                return mb_fail_at(m, -1, "a condition keeps crossing its limit without changing, as where the "
                                         "equations leave its value open (two friction elements stuck together)");
        } else if (!check_since(m, from)) return 0;
    }
    return 1;
}
