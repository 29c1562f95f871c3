/* Saved states. One is a single block without pointers, so serialising it only adds a checksum.
 * It holds the pivot orders too: the last bits of every solution depend on them. */
#include <stdlib.h>
#include <string.h>

#include "instance.h"

enum { FORMAT_VERSION = 1 };

struct mb_snapshot {
    uint64_t checksum; /* of all that follows; set only in serialised bytes */
    uint64_t size, version, cosimulation;
    char token[48];
    mb_state state;
    /* Then the instance's doubles, the integrator, and for each matrix its order and its pivots.
     * The record of delayed signals comes last. */
};

static size_t fixed_size(const mb_instance *m) {
    return sizeof(mb_snapshot) + m->memory_size * sizeof(double) + mb_integrator_bytes(m->p.states.count);
}

/* The blocks' matrices, and then the integrator's. */
static mb_jacobian *matrix(const mb_instance *m, int k) {
    return k < m->p.block_count ? m->blocks[k] : m->s.has_jacobian ? m->jacobian : NULL;
}

int mb_save(mb_instance *m, mb_snapshot **snapshot) {
    size_t size = fixed_size(m), doubles = m->memory_size * sizeof(double);
    for (int k = 0; k <= m->p.block_count; k++)
        size += sizeof(int) * (size_t)(1 + (matrix(m, k) ? matrix(m, k)->size : 0));
    size_t past = mb_past_size(m, m->s.past.rows) * sizeof(double);
    size += past;
    mb_snapshot *saved = realloc(*snapshot, size);
    if (!saved) return mb_out_of_memory(m);
    *snapshot = memset(saved, 0, sizeof *saved);
    saved->size = size;
    saved->version = FORMAT_VERSION;
    saved->cosimulation = (uint64_t)m->cosimulation;
    strncpy(saved->token, mb_the_model.token, sizeof saved->token - 1);
    memcpy(&saved->state, &m->s, sizeof m->s);
    saved->state.fresh &= ~MB_LINEARISED;
    memcpy(saved + 1, m->v, doubles);
    memcpy((char *)(saved + 1) + doubles, m->integrator, mb_integrator_bytes(m->p.states.count));
    if (past) memcpy((char *)saved + size - past, m->past, past);
    int *pivots = (int *)((char *)saved + fixed_size(m));
    for (int k = 0; k <= m->p.block_count; k++, pivots += 1 + *pivots) {
        *pivots = matrix(m, k) ? matrix(m, k)->size : 0;
        if (*pivots) mb_lu_export_pivots(matrix(m, k)->lu, pivots + 1);
    }
    return 1;
}

/* `pivots` is an order and that many pivots; an order of 0 stands for a matrix that was not made yet. */
static int restore_pivots(mb_instance *m, mb_jacobian *j, const int *pivots) {
    if (!j) return !*pivots || mb_out_of_memory(m);
    j->factored = 0;
    if ((*pivots && *pivots != j->size) || mb_lu_import_pivots(j->lu, *pivots ? pivots + 1 : NULL) != MB_LU_OK)
        return mb_fail(m, "the saved state is damaged");
    return 1;
}

static int is_ours(mb_instance *m, const mb_snapshot *saved) {
    if (saved->version != FORMAT_VERSION || strncmp(saved->token, mb_the_model.token, sizeof saved->token))
        return mb_fail(m, "the saved state is of another model, or of another build of it");
    if (saved->cosimulation != (uint64_t)m->cosimulation)
        return mb_fail(m, "a saved state cannot pass between Model Exchange and Co-Simulation");
    return 1;
}

int mb_restore(mb_instance *m, const mb_snapshot *saved) {
    if (!is_ours(m, saved)) return 0;
    size_t doubles = m->memory_size * sizeof(double);
    const int *pivots = (const int *)((const char *)saved + fixed_size(m));
    size_t past = mb_past_size(m, saved->state.past.rows) * sizeof(double);
    if (!mb_reserve_past(m, saved->state.past.rows)) return 0;
    if (past) memcpy(m->past, (const char *)saved + saved->size - past, past);
    memcpy(&m->s, &saved->state, sizeof m->s);
    memcpy(m->v, saved + 1, doubles);
    memcpy(m->integrator, (const char *)(saved + 1) + doubles, mb_integrator_bytes(m->p.states.count));
    for (const mb_step *step = m->p.steps; step < m->p.steps + m->p.step_count; step++) {
        if (step->kind != MB_SOLVE) continue;
        if (!restore_pivots(m, *pivots ? mb_block(m, step) : m->blocks[step->as.solve.block], pivots)) return 0;
        pivots += 1 + *pivots;
    }
    m->factors_lost = m->s.has_jacobian;
    return (!m->s.has_jacobian || mb_prepare_jacobian(m)) && restore_pivots(m, m->jacobian, pivots);
}

size_t mb_snapshot_size(const mb_snapshot *snapshot) { return (size_t)snapshot->size; }

/* FNV-1a */
static uint64_t checksum(const unsigned char *bytes, size_t size) {
    uint64_t hash = 0xcbf29ce484222325u;
    for (size_t k = sizeof hash; k < size; k++) hash = (hash ^ bytes[k]) * 0x100000001b3u;
    return hash;
}

void mb_serialise(const mb_snapshot *snapshot, void *bytes) {
    uint64_t sum = checksum((const unsigned char *)snapshot, mb_snapshot_size(snapshot));
    memcpy(bytes, snapshot, mb_snapshot_size(snapshot));
    memcpy(bytes, &sum, sizeof sum);
}

int mb_deserialise(mb_instance *m, const void *bytes, size_t size, mb_snapshot **snapshot) {
    mb_snapshot head = {0};
    if (size >= sizeof head) memcpy(&head, bytes, sizeof head);
    if (size < sizeof head || head.size > size || head.checksum != checksum(bytes, (size_t)head.size))
        return mb_fail(m, "the saved state is cut short or damaged");
    if (!is_ours(m, &head)) return 0;
    if (head.size <= fixed_size(m)) return mb_fail(m, "the saved state is of another kind of machine");
    mb_snapshot *copy = malloc((size_t)head.size);
    if (!copy) return mb_out_of_memory(m);
    *snapshot = memcpy(copy, bytes, (size_t)head.size);
    return 1;
}
