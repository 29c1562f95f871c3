/* Runs the steps of a schedule. */
#include <string.h>

#include "instance.h"

int mb_first_not_finite(const double *v, mb_list slots) {
    for (int k = 0; k < slots.count; k++)
        if (!isfinite(v[slots.at[k]])) return slots.at[k];
    return -1;
}

const mb_step *mb_active_case(const mb_instance *m, const double *v, const mb_step *step) {
    double key = v[step->as.choice.slot];
    int place = fabs(key) < 2e9 ? mb_place(step->as.choice.keys, (int)key) : -1;
    return place < 0 ? NULL : m->p.steps + step->steps.at[place];
}

static void describe(mb_instance *m, const mb_notice *n, int row) {
    static const char *const openings[] = {"", "", "the model ends the run: "};
    mb_fail_at(m, n->origins.at[row], "%s%s", openings[n->level], m->p.text + n->message);
    mb_say_origin(m, n->origins.at[row]);
    mb_say_shown(m, n->shown);
}

static int require(mb_instance *m, const mb_notice *n) {
    for (int row = 0; row < n->slots.count; row++) {
        int violated = m->v[n->slots.at[row]] == 0, known = n->level == MB_LEVEL_TERMINATE && m->s.finished;
        if (n->level == MB_LEVEL_WARNING) {
            known = m->warned[n->first_warning + row] != 0;
            m->warned[n->first_warning + row] = violated;
        }
        if (!violated || known) continue;
        describe(m, n, row);
        if (n->level == MB_LEVEL_ERROR) {
            if (!n->shown.count) mb_say_operands(m, n->slots.at[row]);
            return 0;
        }
        m->s.finished |= n->level == MB_LEVEL_TERMINATE;
        mb_log(m, MB_WARNING);
    }
    return 1;
}

/* A slot that the active steps have written and that is not finite, or -1. */
static int spoilt_slot(const mb_instance *m, const mb_step *step, int need) {
    if (!step || !(step->need & need)) return -1;
    if (step->kind == MB_SWITCH) return spoilt_slot(m, mb_active_case(m, m->v, step), need);
    if (step->kind == MB_ASSIGN) {
        mb_list writes = {step->as.assign.rows, step->as.assign.writes};
        return mb_first_not_finite(m->v, writes);
    }
    int slot = -1;
    for (int k = 0; k < step->steps.count && slot < 0; k++)
        slot = spoilt_slot(m, m->p.steps + step->steps.at[k], need);
    return slot;
}

static int scope(mb_instance *m, const mb_step *step, int need, int done) {
    const mb_notice *n = &step->as.notice;
    char cause[MB_FAULT_SIZE];
    m->scopes++;
    int ok = mb_run_inner(m, step, need, done);
    m->scopes--;
    if (ok) {
        int slot = spoilt_slot(m, step, need);
        if (slot < 0) return 1;
        mb_fail_not_finite(m, step, slot);
    }
    strcpy(cause, m->fault);
    mb_fail_at(m, -1, "%s", m->p.text + n->message);
    mb_say_shown(m, n->shown);
    return mb_say(m, "\n%s", cause);
}

int mb_run_inner(mb_instance *m, const mb_step *step, int need, int done) {
    for (int k = 0; k < step->steps.count; k++) {
        const mb_step *inner = m->p.steps + step->steps.at[k];
        if (!(inner->need & need)) continue;
        if (inner->kind == MB_ASSIGN) {
            const mb_assign *a = &inner->as.assign;
            if (!(inner->need & done)) a->values(m, m->v, a->table.at, a->rows, 0, a->rows, NULL);
        } else if (!mb_run(m, inner, need, done)) return 0;
    }
    return 1;
}

int mb_run(mb_instance *m, const mb_step *step, int need, int done) {
    if (!step) return 1;
    switch (step->kind) {
    case MB_SOLVE: return (step->need & done) || mb_run_solve(m, step);
    case MB_ITERATE: return need & MB_DISCRETE ? mb_run_iterate(m, step, need) : mb_run_inner(m, step, need, done);
    case MB_SWITCH: return mb_run(m, mb_active_case(m, m->v, step), need, done);
    case MB_REQUIRE: return require(m, &step->as.notice);
    default: return step->as.notice.message < 0 ? mb_run_inner(m, step, need, done) : scope(m, step, need, done);
    }
}
