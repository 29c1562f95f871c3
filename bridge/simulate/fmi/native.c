/* Co-Simulation steps, as a list of operations that native.py writes; and whole runs, for script.py.
 * The arithmetic on links repeats that of the master (member.py, bus.py and trends.py) exactly, so that
 * the results are identical. */
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif

enum { READ, WRITE, CONVERT, RAMP, HOLD, STEP };
enum { FLOAT64, INT32, INT64, BOOLEAN };
enum { WARNING = 1, IRREGULAR = -1 };

typedef void (*any_function)(void);
typedef int (*access_2)(void *, const unsigned *, size_t, void *);
typedef int (*access_3)(void *, const unsigned *, size_t, void *, size_t);
typedef int (*derivatives_2)(void *, const unsigned *, size_t, const int *, void *);
typedef int (*step_2)(void *, double, double, int);
typedef int (*step_3)(void *, double, double, bool, bool *, bool *, bool *, double *);
typedef int (*pending_event)(void *, double *);

typedef struct {
    intptr_t code, version, type;
    any_function function, pending;
    void *instance;
    const unsigned *references;
    size_t reference_count;
    void *buffer;
    size_t buffer_size;
    const int *orders;
    intptr_t count;
    const intptr_t *places; /* in `buffer` */
    const intptr_t *index;  /* in `array`, which is the result's row if it is null */
    double *array;
    const double *weights;
} operation;

typedef struct {
    const operation *operations;
    intptr_t step_operations, all_operations; /* those after the step's own fill a row */
    intptr_t links, width;
    double *values, *raw, *factors, *offsets, *trends, *latest, *last_step;
    double *before, *ahead, *planned, *slopes;
    intptr_t failed_operation, failed_status;
} program;

static int call(const operation *o) {
    if (o->orders)
        return ((derivatives_2)o->function)(o->instance, o->references, o->reference_count, o->orders, o->buffer);
    if (o->version == 2) return ((access_2)o->function)(o->instance, o->references, o->reference_count, o->buffer);
    return ((access_3)o->function)(o->instance, o->references, o->reference_count, o->buffer, o->buffer_size);
}

static double element(const operation *o, intptr_t place) {
    switch (o->type) {
    case FLOAT64: return ((const double *)o->buffer)[place];
    case INT32: return ((const int32_t *)o->buffer)[place];
    case INT64: return (double)((const int64_t *)o->buffer)[place];
    default: return ((const bool *)o->buffer)[place];
    }
}

/* The flags of FMI 3 go to `buffer`, and the time reached to `array`. */
static int step(const operation *o, double from, double size) {
    bool *flags = o->buffer, stopped;
    int status;
    if (o->version == 2) {
        status = ((step_2)o->function)(o->instance, from, size, 0);
        stopped = status <= WARNING && o->pending && ((pending_event)o->pending)(o->instance, o->array);
    } else {
        status = ((step_3)o->function)(o->instance, from, size, false, flags, flags + 1, flags + 2, o->array);
        stopped = flags[0] || flags[1] || flags[2];
    }
    return status <= WARNING && stopped ? IRREGULAR : status;
}

static int perform(const program *p, const operation *o, double from, double size, double *row) {
    int status = 0;
    if (o->code == STEP) return step(o, from, size);
    if (o->code == READ) status = call(o);
    for (intptr_t i = 0; i < o->count; i++) {
        intptr_t k = o->index[i];
        switch (o->code) {
        case READ: (o->array ? o->array : row)[k] = element(o, o->places[i]); break;
        case WRITE: ((double *)o->buffer)[o->places[i]] = o->array[k]; break;
        case CONVERT:
            o->array[k] = p->raw[k] * p->factors[k] + p->offsets[k];
            if (!isfinite(o->array[k])) return IRREGULAR;
            break;
        case RAMP: p->slopes[k] = o->weights[i] ? (p->ahead[k] - p->before[k]) / size : p->trends[k]; break;
        default: p->planned[k] = p->before[k] + o->weights[i] * (p->ahead[k] - p->before[k]);
        }
    }
    return o->code == WRITE ? call(o) : status;
}

static double smaller(double a, double b) { return a < b ? a : b; }
static double larger(double a, double b) { return a > b ? a : b; }

static void update_trends(const program *p, double size) {
    for (intptr_t k = 0; k < p->links; k++) {
        double slope = (p->values[k] - p->before[k]) / size, earlier = *p->last_step ? p->latest[k] : slope;
        p->trends[k] = larger(smaller(slope, earlier), smaller(larger(slope, earlier), 0));
        p->latest[k] = slope;
    }
    *p->last_step = size;
}

static bool perform_all(program *p, intptr_t first, intptr_t end, double from, double size, double *row) {
    for (intptr_t i = first; i < end; i++) {
        int status = perform(p, p->operations + i, from, size, row);
        if (status && status != WARNING) {
            p->failed_operation = i;
            p->failed_status = status;
            return false;
        }
    }
    return true;
}

/* Steps from times[0] through times[count], and fills the next row after each step that is `due`.
 * Returns how many steps were done before one that needs more than this loop can do. */
EXPORT intptr_t run_steps(program *p, const double *times, const bool *due, intptr_t count, double *row) {
    size_t bytes = (size_t)p->links * sizeof(double);
    for (intptr_t n = 0; n < count; n++) {
        double from = times[n], size = times[n + 1] - from;
        memcpy(p->before, p->values, bytes);
        memcpy(p->ahead, p->values, bytes);
        if (!perform_all(p, 0, p->step_operations, from, size, row)) return n;
        update_trends(p, size);
        if (!due[n]) continue;
        if (!perform_all(p, p->step_operations, p->all_operations, from, size, row)) return n;
        row[0] = times[n + 1];
        row += p->width;
    }
    return count;
}

/* A call that script.py has noted. Every 64-bit ABI lets a function be given more words than it takes. */
typedef intptr_t word;
typedef int (*of_words)(word, word, word, word, word, word, word);
typedef int (*of_a_step)(word, double, double, word, word, word, word, word);
typedef int (*of_an_experiment)(word, word, double, double, word, double);

typedef struct {
    any_function function;
    intptr_t signature, status;
    intptr_t answer, answer_size; /* the part of the memory that must come out as expected */
    intptr_t buffer, stride;      /* this word moves on by so much with each run */
    word words[7];
    double reals[3];
} noted_call;

static int repeat_call(const noted_call *c, intptr_t run) {
    const double *r = c->reals;
    word w[7];
    for (int k = 0; k < 7; k++) w[k] = c->words[k] + (k == c->buffer ? run * c->stride : 0);
    if (c->signature == 0) return ((of_words)c->function)(w[0], w[1], w[2], w[3], w[4], w[5], w[6]);
    if (c->signature == 1) return ((of_a_step)c->function)(w[0], r[0], r[1], w[1], w[2], w[3], w[4], w[5]);
    return ((of_an_experiment)c->function)(w[0], w[1], r[0], r[1], w[2], r[2]);
}

/* `messages` counts what the instance logs. */
EXPORT void repeat_calls(const noted_call *calls, intptr_t count, char *memory, const char *expected,
                         const volatile int *messages, intptr_t runs, bool *has_held) {
    for (intptr_t run = 0; run < runs; run++) {
        int logged = *messages;
        bool holds = true;
        for (const noted_call *c = calls; holds && c < calls + count; c++) {
            size_t size = (size_t)c->answer_size;
            holds = repeat_call(c, run) == c->status &&
                    !(size && memcmp(memory + c->answer, expected + c->answer, size));
            if (!holds) memcpy(memory + c->answer, expected + c->answer, size);
        }
        has_held[run] = holds && *messages == logged;
    }
}
