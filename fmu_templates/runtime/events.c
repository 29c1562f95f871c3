/* The event iteration, and the guards against one that never ends. */
#include <string.h>

#include "instance.h"

enum { ROUNDS = 200, ROUNDS_TO_NAME = 20, MOST_NAMES = 12, CHATTERING_EVENTS = 1000 };

/* So many events within this share of the run would need 1e8 of them to finish it. */
static const double CHATTERING_SHARE = 1e-5;

/* What the last rounds of an endless event did: the transitions that fired, and a slot that changed. */
typedef struct {
    int names[MOST_NAMES], count, slot;
} history;

static int same(double a, double b) { return a == b || (a != a && b != b); }

static int any_set(const double *v, mb_list slots) {
    for (int k = 0; k < slots.count; k++)
        if (v[slots.at[k]] != 0) return 1;
    return 0;
}

static int any_differs(const double *v, mb_list slots, const double *values) {
    for (int k = 0; k < slots.count; k++)
        if (!same(v[slots.at[k]], values[k])) return 1;
    return 0;
}

static void copy_continuous_pre(mb_instance *m) {
    for (int k = 0; k < m->p.continuous_now.count; k++)
        m->v[m->p.continuous_pre.at[k]] = m->v[m->p.continuous_now.at[k]];
}

int mb_take_pre(mb_instance *m) {
    if (m->s.pre_taken || !m->p.continuous_now.count) return 1;
    if (!mb_refresh(m, MB_CONTINUOUS)) return 0;
    copy_continuous_pre(m);
    return m->s.pre_taken = 1;
}

static void note_firings(mb_instance *m, history *h) {
    const mb_program *p = &m->p;
    for (int k = 0; k < p->firings.count; k++) {
        double number = m->v[p->firings.at[k]];
        if (!(number >= 1 && number <= p->first_firing_names.at[k + 1] - p->first_firing_names.at[k])) continue;
        int name = p->firing_names.at[p->first_firing_names.at[k] + (int)number - 1], known = 0;
        for (int j = 0; j < h->count; j++) known |= h->names[j] == name;
        if (!known && h->count < MOST_NAMES) h->names[h->count++] = name;
    }
}

static void say_firings(mb_instance *m, const history *h) {
    for (int k = 0; k < h->count; k++) mb_say(m, "%s%s", k ? ", " : ": ", m->p.text + h->names[k]);
}

static int run(mb_instance *m, const mb_step *schedule) { return mb_run(m, schedule, MB_EVERYTHING, 0); }

/* Sets *again if another round is needed. */
static int round_of_event(mb_instance *m, history *h, int *again) {
    const mb_program *p = &m->p;
    if (!run(m, p->equations) || !run(m, p->checks)) return 0;
    mb_gather(m->v, p->discrete_now, m->discrete_round);
    int reinit = any_set(m->v, p->reinit_flags), fires = any_set(m->v, p->firings);
    note_firings(m, h);
    if ((reinit && !run(m, p->reinits)) || (fires && !run(m, p->transitions))) return 0;
    if ((reinit || fires) && !mb_run(m, p->equations, MB_CONTINUOUS, 0)) return 0;
    *again = reinit || fires || any_set(m->v, p->sample_values);
    copy_continuous_pre(m);
    for (int k = p->discrete_now.count - 1; k >= 0; k--) {
        if (same(m->v[p->discrete_pre.at[k]], m->discrete_round[k])) continue;
        m->v[p->discrete_pre.at[k]] = m->discrete_round[k];
        if (h->slot < 0 || p->discrete_now.at[k] < h->slot) h->slot = p->discrete_now.at[k];
        *again = 1;
    }
    for (int k = 0; k < p->sample_values.count; k++) m->v[p->sample_values.at[k]] = 0;
    return 1;
}

static int fail_endless(mb_instance *m, const history *h) {
    if (h->count) {
        mb_fail_at(m, -1, "transitions fire in an endless cycle");
        say_firings(m, h);
        return mb_say(m, "\n  Make the condition of one of them false right after the one before it.");
    }
    mb_fail_at(m, -1, "the event iteration does not end");
    if (h->slot < 0) return 0;
    mb_say(m, ": ");
    mb_say_name(m, h->slot);
    mb_say(m, " keeps changing");
    mb_say_writer(m, h->slot);
    return 0;
}

static int iterate_event(mb_instance *m, history *h) {
    int most = ROUNDS + 2 * m->p.discrete_now.count, again = 1;
    for (int round = 0; again; round++) {
        if (round == most) return fail_endless(m, h);
        if (round == 0 || round == most - ROUNDS_TO_NAME) h->count = 0, h->slot = -1;
        if (!round_of_event(m, h, &again)) return 0;
    }
    return 1;
}

/* Counts one more, and says whether the last `most` came within `share` of the run's length. */
int mb_crowded(const mb_instance *m, mb_window *window, double most, double share) {
    double t = mb_time(m), expected = m->p.duration > 0 ? m->p.duration : mb_max(1, t - m->s.start_time);
    if (window->count++ == 0) window->since = t;
    if (window->count < most) return 0;
    window->count = 0;
    return t - window->since < share * mb_min(expected, m->s.stop_time - m->s.start_time);
}

/* Takes the new sides of the indicators, and fails if they flip without end. */
static int watch_chattering(mb_instance *m, const history *h) {
    int flipped = -1, count = m->p.indicators.count;
    for (int k = count - 1; k >= 0; k--) {
        if ((m->v[m->p.indicators.at[k]] > 0) == (m->sides[k] > 0)) continue;
        flipped = m->p.indicators.at[k];
        mb_note_flip(m, k);
    }
    mb_gather(m->v, m->p.indicators, m->sides);
    if (!count || mb_time(m) >= m->s.next_event || (flipped < 0 && !m->s.anything_changed)) return 1;
    double most = CHATTERING_EVENTS + 4.0 * count;
    if (!mb_crowded(m, &m->s.event_window, most, CHATTERING_SHARE)) return 1;
    mb_fail_at(m, -1, "the model chatters, with %.0f events since time %.12g", most, m->s.event_window.since);
    say_firings(m, h);
    if (flipped >= 0 || h->slot >= 0) mb_say_writer(m, flipped >= 0 ? flipped : h->slot);
    return mb_say(m, "\n  Give the condition a hysteresis, or add a mode for the sliding or resting motion.");
}

static void log_event(mb_instance *m, const history *h) {
    mb_fail_at(m, -1, "an event");
    say_firings(m, h);
    mb_log(m, MB_OK);
}

int mb_event(mb_instance *m) {
    const mb_program *p = &m->p;
    mb_state *s = &m->s;
    history h;
    int finished = s->finished, tuned = s->tuned;
    if (!mb_take_pre(m)) return 0;
    if (s->next_event > mb_time(m) && s->next_event <= mb_time(m) + mb_instant(m, mb_time(m)))
        m->v[p->time] = s->next_event;
    mb_gather(m->v, p->states, m->x);
    mb_gather(m->v, p->discrete, m->discrete_before);
    s->fresh = 0;
    s->past.last_event = mb_time(m);
    if (tuned && !run(m, p->bindings)) return 0;
    mb_raise_samples(m);
    if (!iterate_event(m, &h)) return 0;
    int slot = mb_first_not_finite(m->v, p->watched);
    if (slot < 0) slot = mb_first_not_finite(m->v, p->derivatives);
    if (slot >= 0) return mb_fail_not_finite(m, p->equations, slot);

    s->fresh = MB_ALL_CONTINUOUS;
    s->states_changed = any_differs(m->v, p->states, m->x);
    s->anything_changed = s->states_changed || s->event_needed || s->finished != finished ||
                          any_differs(m->v, p->discrete, m->discrete_before);
    if (!mb_record_break(m, s->anything_changed)) return 0;
    s->anything_changed |= p->delay_sources.count && mb_time(m) + mb_instant(m, mb_time(m)) >= s->past.next_break;
    if (s->anything_changed) s->integrating = 0;
    s->event_needed = s->unsettled = s->tuned = s->pre_taken = s->pending = 0;
    s->events += s->anything_changed && mb_time(m) > s->start_time;
    if (!watch_chattering(m, &h) || !mb_plan_samples(m, 0)) return 0;
    mb_plan_next_event(m);
    if (m->logged & 1 << MB_OK && s->anything_changed) log_event(m, &h);
    return 1;
}

/* Handles an event in silence, to see what it would do. mb_undo_event must follow. */
int mb_try_event(mb_instance *m, mb_state *before) {
    *before = m->s;
    memcpy(m->backup, m->v, m->event_size * sizeof(double));
    m->muted = 1;
    int ok = mb_event(m);
    m->muted = 0;
    return ok;
}

void mb_undo_event(mb_instance *m, const mb_state *before) {
    m->s = *before;
    memcpy(m->v, m->backup, m->event_size * sizeof(double));
}
