/* Loops through discrete and continuous unknowns: looks for discrete values that reproduce themselves. */
#include <stdlib.h>
#include <string.h>

#include "instance.h"

enum { MOST_COMBINATIONS = 4096, MOST_FLIPS = 12, PASSES_FOR_INTEGERS = 4 };

typedef struct {
    mb_instance *m;
    const mb_step *step;
    mb_list slots;
    int need;
    int evaluated; /* some trial got through all steps */
    double *first, *tried, *landmark;
} search;

typedef enum { FAILED, DIFFERS, CONSISTENT } outcome;

static int differs(const search *s, int k) { return s->m->v[s->slots.at[k]] != s->tried[k]; }

static outcome trial(search *s) {
    mb_scatter(s->m->v, s->slots, s->tried);
    if (!mb_run_inner(s->m, s->step, s->need, 0)) return FAILED;
    s->evaluated = 1;
    for (int k = 0; k < s->slots.count; k++)
        if (differs(s, k)) return DIFFERS;
    return CONSISTENT;
}

/* Takes over all proposed changes, or only the first: Murty's rule, which cannot cycle on a passive
 * network. Gives up when the values return to a landmark, which moves as in Brent's cycle detection. */
static int repeat(search *s, int one_at_a_time) {
    size_t bytes = (size_t)s->slots.count * sizeof(double);
    memcpy(s->tried, s->first, bytes);
    for (int round = 0; round < 50 + 10 * s->slots.count; round++) {
        if (!(round & (round - 1))) memcpy(s->landmark, s->tried, bytes);
        outcome result = trial(s);
        if (result != DIFFERS) return result == CONSISTENT;
        for (int k = 0; k < s->slots.count; k++) {
            if (!differs(s, k)) continue;
            s->tried[k] = s->m->v[s->slots.at[k]];
            if (one_at_a_time) break;
        }
        if (!memcmp(s->landmark, s->tried, bytes)) break;
    }
    return 0;
}

/* Holds the Booleans at `tried`, and lets the other slots follow. */
static int holds(search *s) {
    for (int pass = 0; pass < PASSES_FOR_INTEGERS; pass++) {
        outcome result = trial(s);
        if (result != DIFFERS) return result == CONSISTENT;
        int moved = 0;
        for (int k = 0; k < s->slots.count; k++)
            if (!s->step->as.iterate.boolean.at[k] && differs(s, k)) {
                s->tried[k] = s->m->v[s->slots.at[k]];
                moved = 1;
            }
        if (!moved) break;
    }
    return 0;
}

/* Tries each way to flip `flips` more Booleans among the slots from `from` on. */
static int combine(search *s, int from, int flips, int *budget) {
    if (!flips) return --*budget, holds(s);
    for (int k = from; k <= s->slots.count - flips && *budget > 0; k++) {
        if (!s->step->as.iterate.boolean.at[k]) continue;
        s->tried[k] = s->first[k] == 0;
        if (combine(s, k + 1, flips - 1, budget)) return 1;
        s->tried[k] = s->first[k];
    }
    return 0;
}

static int find(search *s) {
    int budget = MOST_COMBINATIONS;
    if (repeat(s, 0) || repeat(s, 1)) return 1;
    memcpy(s->tried, s->first, (size_t)s->slots.count * sizeof(double));
    for (int flips = 1; flips <= MOST_FLIPS; flips++)
        if (combine(s, 0, flips, &budget)) return 1;
    return 0;
}

int mb_run_iterate(mb_instance *m, const mb_step *step, int need) {
    search s = {0};
    s.m = m;
    s.step = step;
    s.slots = step->as.iterate.slots;
    s.need = need;
    s.first = calloc(3 * (size_t)s.slots.count + 1, sizeof(double));
    if (!s.first) return mb_out_of_memory(m);
    s.tried = s.first + s.slots.count;
    s.landmark = s.tried + s.slots.count;
    mb_gather(m->v, s.slots, s.first);
    int found = find(&s);
    if (!found) mb_scatter(m->v, s.slots, s.first);
    if (!found && s.evaluated) {
        mb_fail_at(m, -1, "no values of the discrete unknowns in an algebraic loop agree with its equations");
        mb_say_values(m, s.slots.at, s.slots.count, 1);
        for (int k = 0; k < s.slots.count && k < 3; k++) mb_say_writer(m, s.slots.at[k]);
    }
    free(s.first);
    return found;
}
