#include "instance.h"

#include <stdlib.h>
#include <string.h>

#include "newton.h"
#include "roots.h"
#include "tabulate.h"

typedef struct {
    double **array;
    size_t size;
} part;

/* Gives the parts one block of memory, which starts at the first. Returns its size, or 0. */
static size_t allocate_parts(const part *parts, size_t count) {
    size_t total = 0;
    for (size_t k = 0; k < count; k++) total += parts[k].size;
    double *next = calloc(total, sizeof(double));
    if (!next) return 0;
    for (size_t k = 0; k < count; next += parts[k++].size) *parts[k].array = next;
    return total;
}

static size_t largest_solve(const mb_program *p) {
    int largest = 0;
    for (const mb_step *step = p->steps; step < p->steps + p->step_count; step++)
        if (step->kind == MB_SOLVE && step->as.solve.size > largest) largest = step->as.solve.size;
    return (size_t)largest;
}

/* Gives each tabulated Solve its place, and returns the size of all tables. */
static size_t place_tables(mb_program *p) {
    size_t size = 0;
    for (mb_step *step = p->steps; step < p->steps + p->step_count; step++) {
        if (step->kind != MB_SOLVE) continue;
        step->as.solve.first_table = size;
        size += (size_t)step->as.solve.systems * mb_table_size(&step->as.solve);
    }
    return size;
}

static int allocate(mb_instance *m) {
    const mb_program *p = &m->p;
    size_t slots = (size_t)p->slot_count, inputs = (size_t)p->inputs.count;
    size_t indicators = (size_t)p->indicators.count, discrete = (size_t)p->discrete.count;
    const part saved[] = {{&m->v, slots},
                          {&m->sides, indicators},
                          {&m->jumps, MB_JUMP_FIELDS * indicators},
                          {&m->ticks, (size_t)p->sample_values.count},
                          {&m->warned, (size_t)p->warning_count},
                          {&m->held, inputs},
                          {&m->slopes, inputs},
                          {&m->jacobian_point, slots},
                          {&m->overridden, (size_t)p->started_inputs.count},
                          {&m->given, slots},
                          {&m->tables, place_tables(&m->p)}};
    m->memory_size = allocate_parts(saved, sizeof saved / sizeof *saved);
    if (!m->memory_size) return 0;
    m->event_size = (size_t)(m->held - m->v);
    const part scratch[] = {{&m->backup, m->event_size},
                            {&m->x, (size_t)p->states.count},
                            {&m->g, 2 * indicators},
                            {&m->root_work, MB_ROOT_WORK(indicators)},
                            {&m->discrete_before, discrete},
                            {&m->discrete_round, (size_t)p->discrete_now.count},
                            {&m->discrete_kept, discrete},
                            {&m->newton_work, MB_NEWTON_WORK(largest_solve(p)) + 3 * largest_solve(p)}};
    m->integrator = calloc(1, mb_integrator_bytes(p->states.count));
    m->blocks = calloc((size_t)p->block_count + 1, sizeof *m->blocks);
    m->forms = calloc(slots, sizeof *m->forms);
    return allocate_parts(scratch, sizeof scratch / sizeof *scratch) && m->integrator && m->blocks && m->forms;
}

static int set_up(mb_instance *m, const char *token) {
    if (!m->name || !m->name[strspn(m->name, " \t\r\n")]) return mb_fail(m, "the instance has no name");
    if (!token || strcmp(token, mb_the_model.token))
        return mb_fail(m, "modelDescription.xml is of another build than this binary, whose token is %s",
                       mb_the_model.token);
    return (mb_program_load(&m->p) && allocate(m)) || mb_out_of_memory(m);
}

mb_instance *mb_instantiate(const char *name, const char *token, int cosimulation, int log_events, mb_logger *logger,
                            void (*callback)(void), void *environment) {
    mb_instance *m = calloc(1, sizeof *m);
    if (!m) return NULL;
    m->cosimulation = cosimulation;
    /* Until the importer turns them off by name: a run must not fail, or mislead, in silence. */
    m->logged = (log_events != 0) << MB_OK | 1 << MB_WARNING | 1 << MB_DISCARD | 1 << MB_ERROR;
    m->logger = logger;
    m->callback = callback;
    m->environment = environment;
    m->name = name ? malloc(strlen(name) + 1) : NULL;
    if (m->name) strcpy(m->name, name);
    if (!set_up(m, token)) {
        mb_log(m, MB_ERROR);
        mb_free(m);
        return NULL;
    }
    mb_reset(m);
    return m;
}

/* A pattern and its ordering depend on no value, and serve the next run. The pivots do, and must go. */
static void forget_factors(mb_jacobian *j) {
    if (!j) return;
    j->factored = 0;
    mb_lu_import_pivots(j->lu, NULL);
}

void mb_reset(mb_instance *m) {
    forget_factors(m->jacobian);
    for (int k = 0; k < m->p.block_count; k++) forget_factors(m->blocks[k]);
    m->factors_lost = 0;
    m->endless = NULL;
    memset(&m->s, 0, sizeof m->s);
    memset(m->v, 0, m->memory_size * sizeof(double));
    memset(m->integrator, 0, mb_integrator_bytes(m->p.states.count));
    mb_program_defaults(&m->p, m->given);
    memcpy(m->v, m->given, (size_t)m->p.slot_count * sizeof(double));
    m->s.phase = MB_INSTANTIATED;
    m->s.stop_time = m->s.next_event = INFINITY;
    m->s.tolerance = m->p.tolerance;
}

void mb_free(mb_instance *m) {
    if (!m) return;
    mb_jacobian_free(m->jacobian);
    for (int k = 0; m->blocks && k < m->p.block_count; k++) mb_jacobian_free(m->blocks[k]);
    mb_program_free(&m->p);
    free(m->v);
    free(m->backup);
    free(m->past);
    free(m->integrator);
    free(m->blocks);
    free(m->forms);
    free(m->trail.at);
    free(m->ports.at);
    free(m->values);
    free(m->sensitivity.trail.at);
    free(m->sensitivity.partials);
    free(m->sensitivity.rates);
    free(m->name);
    free(m);
}
