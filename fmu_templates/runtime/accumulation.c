/* Jumps that accumulate, as those of a bouncing ball do. Once they are smaller than rounding, the condition
 * never becomes false again, and the ball falls through the floor. That deserves a warning. */
#include "instance.h"

/* For each indicator, of the events at which it flipped and states jumped. */
enum { LAST_TIME, LAST_GAP, SHRINKING_GAPS, SIZE, VERDICT_TIME };

enum { FEWEST_SHRINKING_GAPS = 3, GAPS_TO_WAIT = 100, GROWTH = 100 };

static double *jumps_of(const mb_instance *m, int indicator) { return m->jumps + MB_JUMP_FIELDS * indicator; }

static int is_suspect(const double *jumps) { return jumps[SIZE] > 0; }

void mb_note_flip(mb_instance *m, int indicator) {
    double *jumps = jumps_of(m, indicator), t = mb_time(m), gap = t - jumps[LAST_TIME];
    jumps[SIZE] = 0;
    if (!m->s.states_changed) return;
    jumps[SHRINKING_GAPS] = gap < jumps[LAST_GAP] ? jumps[SHRINKING_GAPS] + 1 : 0;
    jumps[LAST_TIME] = t;
    jumps[LAST_GAP] = gap;
    if (jumps[SHRINKING_GAPS] < FEWEST_SHRINKING_GAPS) return;
    jumps[SIZE] = fabs(m->v[m->p.indicators.at[indicator]]);
    jumps[VERDICT_TIME] = t + GAPS_TO_WAIT * gap;
    /* So that gaps which shrink only by chance, or slowly, raise no suspicion. */
    if (gap * GAPS_TO_WAIT > t - m->s.start_time) jumps[SIZE] = 0;
    m->s.suspects |= is_suspect(jumps);
}

/* A model that has come to rest keeps its indicator where it was. */
int mb_watch_accumulation(mb_instance *m) {
    if (!mb_refresh(m, MB_INDICATORS)) return 0;
    m->s.suspects = 0;
    for (int k = 0; k < m->p.indicators.count; k++) {
        double *jumps = jumps_of(m, k), value = m->v[m->p.indicators.at[k]];
        if (!is_suspect(jumps)) continue;
        if (mb_time(m) < jumps[VERDICT_TIME]) {
            m->s.suspects = 1;
            continue;
        }
        if (fabs(value) > GROWTH * jumps[SIZE] && (value > 0) == (m->sides[k] > 0)) {
            mb_fail(m, "at time %.12g: events accumulate, and then stop while their condition stays true",
                    jumps[LAST_TIME]);
            mb_say_writer(m, m->p.indicators.at[k]);
            mb_say(m, "\n  The results after that time are probably wrong. Add a mode for the state of rest.");
            mb_log(m, MB_WARNING);
        }
        jumps[SIZE] = 0;
    }
    return 1;
}
