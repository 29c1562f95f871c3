#include "program.h"

#include <stdlib.h>
#include <string.h>

/* A packed sequence is runs of equal differences: a zigzag varint and a varint count for each. */
typedef struct {
    const uint64_t *words;
    size_t byte;
    uint64_t value, difference, left;
} unpacker;

static unsigned byte_at(const uint64_t *words, size_t place) {
    return (unsigned)(words[place / 8] >> (place % 8 * 8)) & 255u;
}

static uint64_t varint(unpacker *u) {
    uint64_t value = 0;
    for (int shift = 0;; shift += 7) {
        unsigned byte = byte_at(u->words, u->byte++);
        value |= (uint64_t)(byte & 127u) << shift;
        if (byte < 128u) return value;
    }
}

static uint64_t unpack(unpacker *u) {
    if (!u->left) {
        uint64_t zigzag = varint(u);
        u->difference = (zigzag >> 1) ^ (0 - (zigzag & 1));
        u->left = varint(u);
    }
    u->left--;
    return u->value += u->difference;
}

static void unpack_reals(unpacker *u, double *reals, int count) {
    for (int k = 0; k < count; k++) {
        uint64_t bits = unpack(u);
        memcpy(reals + k, &bits, sizeof bits);
    }
}

static int number(const int **cursor) { return *(*cursor)++; }

static mb_list list(const int **cursor) {
    mb_list result;
    result.count = number(cursor);
    result.at = *cursor;
    *cursor += result.count;
    return result;
}

static void read_assign(const int **cursor, mb_assign *a) {
    a->values = mb_the_model.kernels[number(cursor)];
    a->table = list(cursor);
    a->origins = list(cursor);
    for (int extent = MB_BY_VARYING; extent <= MB_BY_ALL; extent++) {
        a->partials[extent].kernel = mb_the_model.kernels[number(cursor)];
        a->partials[extent].columns = list(cursor);
    }
    a->rows = a->origins.count;
    a->columns = a->table.count / a->rows - 1;
    a->writes = a->table.at + a->table.count - a->rows;
}

static void read_solve(const int **cursor, mb_program *p, mb_solve *s) {
    s->systems = number(cursor);
    s->linear = number(cursor);
    s->records = number(cursor);
    s->unknowns = list(cursor);
    s->residuals = list(cursor);
    s->inputs = list(cursor);
    s->size = s->unknowns.count / s->systems;
    s->block = p->block_count++;
    s->warning = p->warning_count++;
}

static void read_notice(const int **cursor, mb_program *p, mb_notice *n) {
    n->message = number(cursor);
    n->level = number(cursor);
    n->slots = list(cursor);
    n->origins = list(cursor);
    n->shown = list(cursor);
    n->first_warning = p->warning_count;
    if (n->level == MB_LEVEL_WARNING) p->warning_count += n->slots.count;
}

static void read_step(const int **cursor, mb_program *p, mb_step *step) {
    step->kind = (mb_step_kind)number(cursor);
    step->need = number(cursor);
    step->steps = list(cursor);
    switch (step->kind) {
    case MB_ASSIGN: read_assign(cursor, &step->as.assign); break;
    case MB_SOLVE: read_solve(cursor, p, &step->as.solve); break;
    case MB_ITERATE:
        step->as.iterate.slots = list(cursor);
        step->as.iterate.boolean = list(cursor);
        break;
    case MB_SWITCH:
        step->as.choice.slot = number(cursor);
        step->as.choice.keys = list(cursor);
        break;
    case MB_REQUIRE:
    case MB_SCOPE: read_notice(cursor, p, &step->as.notice); break;
    }
}

static void read_tables(const int **cursor, mb_program *p) {
    const mb_step **schedules[] = {&p->bindings, &p->starts,  &p->initial,    &p->equations,
                                   &p->checks,   &p->reinits, &p->transitions};
    mb_list *lists[] = {
        &p->states, &p->derivatives, &p->state_owners, &p->inputs, &p->discrete, &p->watched,
        &p->indicators, &p->watched_for_outputs, &p->timers, &p->sample_values, &p->sample_starts, &p->sample_intervals,
        &p->continuous_now, &p->continuous_pre, &p->discrete_now, &p->discrete_pre,
        &p->reinit_flags, &p->delay_sources, &p->delay_times, &p->delay_limits, &p->delay_fixed,
        &p->firings, &p->first_firing_names, &p->firing_names,
        &p->origin_places, &p->origin_lines, &p->origin_instances,
        &p->variable_slots, &p->variable_names, &p->variable_literals, &p->first_dimensions, &p->dimensions,
        &p->port_slots, &p->port_traits, &p->array_ports, &p->array_sizes, &p->started_inputs};
    for (size_t k = 0; k < sizeof schedules / sizeof *schedules; k++) *schedules[k] = p->steps + number(cursor);
    for (size_t k = 0; k < sizeof lists / sizeof *lists; k++) *lists[k] = list(cursor);
}

int mb_program_load(mb_program *p) {
    const mb_model *model = &mb_the_model;
    unpacker integers = {0}, reals = {0};
    integers.words = model->integers.words;
    reals.words = model->reals.words;
    p->integers = calloc(model->integers.count, sizeof(int));
    p->text = malloc(model->text.count);
    if (!p->integers || !p->text) return 0;
    for (size_t k = 0; k < model->integers.count; k++) p->integers[k] = (int)(int64_t)unpack(&integers);
    for (size_t k = 0; k < model->text.count; k++) p->text[k] = (char)byte_at(model->text.words, k);

    const int *cursor = p->integers;
    p->slot_count = number(&cursor);
    p->model_slot_count = number(&cursor);
    p->time = number(&cursor);
    p->terminal = number(&cursor);
    p->homotopy = number(&cursor);
    p->step_count = number(&cursor);
    p->steps = calloc((size_t)p->step_count, sizeof(mb_step));
    p->nominals = calloc((size_t)p->slot_count, sizeof(double));
    if (!p->steps || !p->nominals) return 0;
    for (int k = 0; k < p->step_count; k++) read_step(&cursor, p, p->steps + k);
    p->driven_by_time = number(&cursor);
    read_tables(&cursor, p);

    unpack_reals(&reals, p->nominals, p->slot_count); /* passes over the defaults */
    unpack_reals(&reals, p->nominals, p->slot_count);
    unpack_reals(&reals, &p->tolerance, 1);
    unpack_reals(&reals, &p->duration, 1);
    unpack_reals(&reals, &p->table_tolerance, 1);
    return 1;
}

void mb_program_defaults(const mb_program *p, double *v) {
    unpacker reals = {0};
    reals.words = mb_the_model.reals.words;
    unpack_reals(&reals, v, p->slot_count);
}

void mb_program_free(mb_program *p) {
    free(p->integers);
    free(p->text);
    free(p->steps);
    free(p->nominals);
}

int mb_floor_place(mb_list sorted, int value) {
    int low = 0, high = sorted.count;
    while (low < high) {
        int middle = low + (high - low) / 2;
        if (sorted.at[middle] <= value) low = middle + 1;
        else high = middle;
    }
    return low - 1;
}

int mb_place(mb_list sorted, int value) {
    int place = mb_floor_place(sorted, value);
    return place >= 0 && sorted.at[place] == value ? place : -1;
}
