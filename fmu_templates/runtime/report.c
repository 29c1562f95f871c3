/* Messages in the user's names, with the file and line of the equation at fault. */
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "instance.h"

enum { MOST_VALUES_SHOWN = 12 };

/* A message that is too long must not end in half a UTF-8 character. */
static void drop_last_character(char *text) {
    size_t end = strlen(text);
    while (end && (text[end - 1] & 0xC0) == 0x80) end--;
    text[end ? end - 1 : 0] = 0;
}

static void append(mb_instance *m, const char *format, va_list arguments) {
    size_t used = strlen(m->fault), room = sizeof m->fault - used;
    if (room > 8 && (size_t)vsnprintf(m->fault + used, room, format, arguments) >= room)
        drop_last_character(m->fault);
}

#define APPEND_ARGUMENTS(m, format)    \
    do {                               \
        va_list arguments;             \
        va_start(arguments, format);   \
        append(m, format, arguments);  \
        va_end(arguments);             \
    } while (0)

int mb_say(mb_instance *m, const char *format, ...) {
    APPEND_ARGUMENTS(m, format);
    return 0;
}

int mb_fail(mb_instance *m, const char *format, ...) {
    m->fault[0] = 0;
    APPEND_ARGUMENTS(m, format);
    return 0;
}

/* Starts a message with the place of an origin, unless that is -1, and the time. */
int mb_fail_at(mb_instance *m, int origin, const char *format, ...) {
    const char *place = origin < 0 ? "" : m->p.text + m->p.origin_places.at[origin];
    mb_fail(m, "%s%sat time %.12g: ", place, *place ? ": " : "", mb_time(m));
    APPEND_ARGUMENTS(m, format);
    return 0;
}

int mb_out_of_memory(mb_instance *m) { return mb_fail(m, "there is not enough memory"); }

const char *const mb_log_categories[] = {"logEvents", "logStatusWarning", "logStatusDiscard", "logStatusError"};

void mb_log(const mb_instance *m, mb_status status) {
    if (m->callback && !m->muted && m->logged & 1 << status) m->logger(m, status, mb_log_categories[status], m->fault);
}

void mb_double_characters(char *to, const char *from, const char *characters) {
    for (; *from; *to++ = *from++)
        if (strchr(characters, *from)) *to++ = *from;
    *to = 0;
}

static void say_element(mb_instance *m, int slot) {
    const mb_program *p = &m->p;
    int variable = mb_floor_place(p->variable_slots, slot), place = slot - p->variable_slots.at[variable];
    int first = p->first_dimensions.at[variable], end = p->first_dimensions.at[variable + 1], stride = 1;
    mb_say(m, "%s", p->text + p->variable_names.at[variable]);
    for (int k = first; k < end; k++) stride *= p->dimensions.at[k];
    for (int k = first; k < end; k++) {
        stride /= p->dimensions.at[k];
        mb_say(m, "%c%d%s", k == first ? '[' : ',', place / stride + 1, k + 1 == end ? "]" : "");
        place %= stride;
    }
}

/* The model's slot that `slot` stands for, or -1; *function is what to write around its name. */
static int named_slot(const mb_program *p, int slot, const char **function) {
    const struct {
        const char *function;
        mb_list slots, owners;
    } kinds[] = {{"", p->states, p->state_owners},
                 {"der", p->derivatives, p->state_owners},
                 {"pre", p->continuous_pre, p->continuous_now},
                 {"pre", p->discrete_pre, p->discrete_now}};
    *function = "";
    if (slot < p->model_slot_count) return slot;
    for (size_t kind = 0; kind < sizeof kinds / sizeof *kinds; kind++)
        for (int k = 0; k < kinds[kind].slots.count; k++)
            if (kinds[kind].slots.at[k] == slot && kinds[kind].owners.at[k] < p->model_slot_count) {
                *function = kinds[kind].function;
                return kinds[kind].owners.at[k];
            }
    return -1;
}

void mb_say_name(mb_instance *m, int slot) {
    const char *function;
    int named = named_slot(&m->p, slot, &function);
    if (named < 0) {
        mb_say(m, slot == m->p.time ? "time" : "an intermediate value");
        return;
    }
    if (*function) mb_say(m, "%s(", function);
    say_element(m, named);
    if (*function) mb_say(m, ")");
}

/* A line with those of the slots that have names. */
void mb_say_values(mb_instance *m, const int *slots, int count, ptrdiff_t stride) {
    int shown[MOST_VALUES_SHOWN], shown_count = 0;
    for (int k = 0; k < count && k < 10 * MOST_VALUES_SHOWN; k++) {
        const char *function;
        int slot = slots[k * stride], repeated = 0;
        for (int j = 0; j < shown_count; j++) repeated |= shown[j] == slot;
        if (repeated || named_slot(&m->p, slot, &function) < 0) continue;
        if (shown_count == MOST_VALUES_SHOWN) {
            mb_say(m, ", ...");
            return;
        }
        mb_say(m, shown_count ? ", " : "\n  ");
        mb_say_name(m, shown[shown_count++] = slot);
        mb_say(m, " = %.9g", m->v[slot]);
    }
}

void mb_say_shown(mb_instance *m, mb_list shown) {
    for (int k = 0; k < shown.count; k += 2)
        mb_say(m, "%s%s = %.9g", k ? ", " : "\n  ", m->p.text + shown.at[k], m->v[shown.at[k + 1]]);
}

/* The component and the source line, where they are known. */
void mb_say_origin(mb_instance *m, int origin) {
    if (origin < 0) return;
    const char *instance = m->p.text + m->p.origin_instances.at[origin];
    const char *line = m->p.text + m->p.origin_lines.at[origin];
    if (*instance) mb_say(m, " (in %s)", instance);
    if (*line) mb_say(m, "\n%s", line);
}

typedef struct {
    int slot;
    int follow; /* go on to an operand that is not finite */
    const mb_assign *assign;
    int row;
} blame;

static void blame_rows(const mb_instance *m, const mb_assign *a, blame *b) {
    for (int row = a->rows - 1; row >= 0 && b->slot >= 0; row--) {
        if (a->writes[row] != b->slot) continue;
        b->assign = a;
        b->row = row;
        b->slot = -1;
        for (int k = 0; k < a->columns && b->follow; k++) {
            int operand = a->table.at[(ptrdiff_t)k * a->rows + row];
            if (!isfinite(m->v[operand])) b->slot = operand;
        }
    }
}

/* Walks the active steps backwards to the row that wrote a slot. */
static void find_blame(const mb_instance *m, const mb_step *step, blame *b) {
    if (!step) return;
    if (step->kind == MB_ASSIGN) blame_rows(m, &step->as.assign, b);
    else if (step->kind == MB_SWITCH) find_blame(m, mb_active_case(m, m->v, step), b);
    else
        for (int k = step->steps.count - 1; k >= 0 && b->slot >= 0; k--)
            find_blame(m, m->p.steps + step->steps.at[k], b);
}

static void say_row(mb_instance *m, const blame *b) {
    mb_say_origin(m, b->assign->origins.at[b->row]);
    mb_say_values(m, b->assign->table.at + b->row, b->assign->columns, b->assign->rows);
}

/* A line with the place of the equation that computes a slot, and that equation's values. */
void mb_say_writer(mb_instance *m, int slot) {
    blame b = {0};
    b.slot = slot;
    find_blame(m, m->p.equations, &b);
    if (!b.assign) return;
    int origin = b.assign->origins.at[b.row];
    if (origin >= 0) mb_say(m, "\n%s", m->p.text + m->p.origin_places.at[origin]);
    say_row(m, &b);
}

/* A line with the values that a condition is made of. */
void mb_say_operands(mb_instance *m, int slot) {
    blame b = {0};
    b.slot = slot;
    find_blame(m, m->p.checks, &b);
    find_blame(m, m->p.equations, &b);
    if (b.assign) mb_say_values(m, b.assign->table.at + b.row, b.assign->columns, b.assign->rows);
}

int mb_fail_not_finite(mb_instance *m, const mb_step *schedule, int slot) {
    blame b = {0};
    b.slot = slot;
    b.follow = 1;
    find_blame(m, schedule, &b);
    if (b.slot >= 0) find_blame(m, m->p.bindings, &b);
    const char *function;
    int first = b.assign ? b.assign->writes[b.row] : slot;
    if (named_slot(&m->p, first, &function) < 0) first = slot;
    mb_fail_at(m, b.assign ? b.assign->origins.at[b.row] : -1, "");
    mb_say_name(m, first);
    mb_say(m, isnan(m->v[first]) ? " is not a number (NaN)" : " is infinite");
    if (b.assign) say_row(m, &b);
    if (m->endless && m->too_deep) mb_say(m, "\n  %s was stopped: it calls itself too deeply.", m->endless);
    else if (m->endless) mb_say(m, "\n  %s was stopped after %d passes.", m->endless, MB_MOST_PASSES);
    return 0;
}

void mb_give_up(mb_instance *m, const char *title, int too_deep) {
    m->endless = title;
    m->too_deep = too_deep;
}
