/* One instance of the model, and the core that both FMI adapters call.
 * A function that returns int gives 1 on success; on failure it gives 0 and leaves the reason in `fault`. */
#ifndef MB_INSTANCE_H
#define MB_INSTANCE_H

#include "integrator.h"
#include "jacobian.h"
#include "program.h"

/* The same numbers as in both standards. */
typedef enum { MB_OK, MB_WARNING, MB_DISCARD, MB_ERROR } mb_status;

/* The states of the standards' state machines, as bits, so that a call's legal states are a mask. */
enum {
    MB_INSTANTIATED = 1,
    MB_INITIALIZING = 2,
    MB_EXCHANGE_EVENT = 4, /* Event Mode of Model Exchange */
    MB_CONTINUOUS_TIME = 8,
    MB_STEP_EVENT = 16, /* Event Mode of Co-Simulation */
    MB_STEPPING = 32,
    MB_STEP_DISCARDED = 64,
    MB_TERMINATED = 128,
    MB_FAILED = 256,
    MB_IN_EVENT = MB_EXCHANGE_EVENT | MB_STEP_EVENT,
    MB_RUNNING = MB_IN_EVENT | MB_CONTINUOUS_TIME | MB_STEPPING | MB_STEP_DISCARDED,
    MB_ANY_PHASE = 511,
    MB_HAS_VALUES = MB_ANY_PHASE & ~MB_INSTANTIATED,
    /* Added to a mask, these name the one interface that has the call. */
    MB_EXCHANGE_ONLY = 512,
    MB_COSIMULATION_ONLY = 1024
};

/* Beside the needs in `fresh`: the partial derivatives in `sensitivity` belong to the present values. */
enum { MB_LINEARISED = 128 };

/* Counts things that should not come thick and fast, and remembers when the count began. */
typedef struct {
    double since, count;
} mb_window;

/* Of the record that delay() reads. */
typedef struct {
    double spacing;    /* the distance that the next row is tried at */
    double last_event; /* the time of the last event */
    double next_break; /* when a recorded event comes back next */
    int rows, warned;
    int provisional; /* the next row replaces the last */
} mb_past_state;

/* The scalars of a saved state. */
typedef struct {
    double start_time, stop_time, tolerance;
    double next_event;  /* the next time event, or infinity */
    double input_time;  /* when the inputs had their `held` values */
    double reach;       /* how far the indicators can be trusted to be smooth */
    double events;
    mb_window event_window, step_window;
    mb_past_state past;
    int phase;
    int fresh;          /* the needs whose steps have run on the present values */
    int initialised;    /* the initial system has been solved for what the importer has set */
    int event_needed;   /* a discrete input or a parameter was set, or the start event is still to come */
    int unsettled;      /* a relation may have changed: Event Mode began, or an input jumped or bent */
    int tuned;          /* the bindings have to run */
    int inputs_set;     /* a continuous input or a slope was set since the last step */
    int disturbed;      /* ... to something else than the integrator assumed */
    int pre_taken;      /* the continuous `pre` slots have the values from before that */
    int sloped;         /* some input has a slope */
    int integrating;    /* the integrator's history leads to the present states */
    int has_jacobian;   /* `jacobian_point` has been written */
    int pending;        /* the last step stopped at an event that is not handled yet */
    int suspects;       /* the jumps of some indicator may have accumulated */
    int finished;       /* the model called terminate() */
    int states_changed; /* by the last event; likewise `anything_changed` */
    int anything_changed;
} mb_state;

typedef void mb_logger(const mb_instance *m, mb_status status, const char *category, const char *message);

enum { MB_FAULT_SIZE = 2048, MB_JUMP_FIELDS = 5 };

struct mb_instance {
    mb_program p;
    mb_state s;

    /* One block, which a saved state holds whole. Its first `event_size` doubles are all that an event changes. */
    double *v;
    double *sides;  /* the indicators when they were last looked at */
    double *jumps;  /* MB_JUMP_FIELDS for each indicator; see accumulation.c */
    double *ticks;  /* the next time of each sample */
    double *warned; /* for each warning: it has been given, and still applies */
    double *held, *slopes, *jacobian_point;
    double *overridden; /* for each of the started inputs: the importer has set it */
    double *given; /* the defaults, with what the importer has set before initialisation ended */
    double *tables; /* of the tabulated blocks */
    size_t event_size, memory_size;

    double *past; /* the record of delayed signals; a saved state holds its rows */
    int past_capacity;

    mb_integrator *integrator;
    mb_jacobian *jacobian; /* the integrator's */
    int factors_lost;      /* a state was restored, and the factors do not show it yet */
    mb_jacobian **blocks;  /* of each Solve, made when it first runs */

    /* Scratch space. */
    double *backup, *x, *g, *root_work, *discrete_before, *discrete_round, *discrete_kept, *newton_work;
    mb_form *forms;
    mb_trail trail;
    mb_trail ports;  /* of the present call */
    double *values; /* likewise */
    size_t value_capacity;
    struct {
        mb_trail trail;
        mb_share share;
        size_t count;
        double *partials, *rates;
    } sensitivity;

    int cosimulation, stop_at_events, event_mode_used, early_return_allowed;
    int logged; /* a bit for each status whose category is on; that of MB_OK is logEvents */
    int muted;
    int stay_near;     /* the caller can try a shorter step, so a loop must not look for far-off solutions */
    double trial_time; /* of the integrator's last evaluation */
    const char *endless; /* the compiled loop or recursion that was last stopped */
    int too_deep;
    int scopes; /* how many are being run */
    char *name;
    mb_logger *logger;
    void (*callback)(void);
    void *environment;
    char fault[MB_FAULT_SIZE];
};

static inline double mb_time(const mb_instance *m) { return m->v[m->p.time]; }

/* Times that differ by less than this are one instant. */
static inline double mb_instant(const mb_instance *m, double t) {
    return 4e-15 * fabs(t) + 1e-13 * fabs(t - m->s.start_time);
}

/* Whether what the importer has set calls for an event. Before a pending one it may still correct inputs. */
static inline int mb_event_is_due(const mb_instance *m) {
    if (m->s.pending && m->s.phase == MB_STEPPING) return 0;
    return m->s.phase & MB_RUNNING & ~MB_CONTINUOUS_TIME && (m->s.event_needed || m->s.unsettled);
}

static inline void mb_gather(const double *v, mb_list slots, double *values) {
    for (int k = 0; k < slots.count; k++) values[k] = v[slots.at[k]];
}

static inline void mb_scatter(double *v, mb_list slots, const double *values) {
    for (int k = 0; k < slots.count; k++) v[slots.at[k]] = values[k];
}

/* instance.c */
mb_instance *mb_instantiate(const char *name, const char *token, int cosimulation, int log_events, mb_logger *logger,
                            void (*callback)(void), void *environment);
void mb_free(mb_instance *m);
void mb_reset(mb_instance *m);

/* report.c: `fault` is built in pieces, and logged only if nothing recovers from it. */
int mb_fail(mb_instance *m, const char *format, ...);
int mb_fail_at(mb_instance *m, int origin, const char *format, ...);
int mb_say(mb_instance *m, const char *format, ...);
void mb_say_name(mb_instance *m, int slot);
void mb_say_values(mb_instance *m, const int *slots, int count, ptrdiff_t stride);
void mb_say_shown(mb_instance *m, mb_list shown);
void mb_say_origin(mb_instance *m, int origin);
void mb_say_writer(mb_instance *m, int slot);
void mb_say_operands(mb_instance *m, int slot);
int mb_fail_not_finite(mb_instance *m, const mb_step *schedule, int slot);
int mb_out_of_memory(mb_instance *m);
void mb_double_characters(char *to, const char *from, const char *characters);
extern const char *const mb_log_categories[MB_ERROR + 1];
void mb_log(const mb_instance *m, mb_status status);

/* schedule.c: runs the steps that have a flag of `need` and none of `done`. */
int mb_run(mb_instance *m, const mb_step *step, int need, int done);
int mb_run_inner(mb_instance *m, const mb_step *step, int need, int done);
const mb_step *mb_active_case(const mb_instance *m, const double *v, const mb_step *choice);
int mb_first_not_finite(const double *v, mb_list slots);

/* iterate.c, solve.c */
int mb_run_iterate(mb_instance *m, const mb_step *step, int need);
int mb_run_solve(mb_instance *m, const mb_step *step);
void mb_copy_guesses(const mb_instance *m, double *to, const double *from);
mb_jacobian *mb_block(mb_instance *m, const mb_step *solve);
int mb_factor_block(mb_instance *m, const mb_step *solve, int system);

/* evaluate.c: between events. */
int mb_refresh(mb_instance *m, int need);
int mb_indicator_values(mb_instance *m, double *g);
int mb_check(mb_instance *m);
void mb_move_to(mb_instance *m, double t, const double *x);

/* initialise.c, events.c */
int mb_guess(mb_instance *m); /* only the parameters and the start values */
int mb_initialise(mb_instance *m);
int mb_take_pre(mb_instance *m);
int mb_event(mb_instance *m);
int mb_try_event(mb_instance *m, mb_state *before);
void mb_undo_event(mb_instance *m, const mb_state *before);
int mb_crowded(const mb_instance *m, mb_window *window, double most, double share);

/* accumulation.c */
void mb_note_flip(mb_instance *m, int indicator);
int mb_watch_accumulation(mb_instance *m);

/* samples.c */
int mb_plan_samples(mb_instance *m, int including_now);
void mb_raise_samples(mb_instance *m);
void mb_plan_next_event(mb_instance *m);

/* delays.c */
int mb_begin_past(mb_instance *m);
int mb_record_since(mb_instance *m, double from);
int mb_record_step(mb_instance *m);
int mb_record_break(mb_instance *m, int is_new);
void mb_plan_past(mb_instance *m);
double mb_shortest_delay(const mb_instance *m);
size_t mb_past_size(const mb_instance *m, int rows);
int mb_reserve_past(mb_instance *m, int rows);

/* ode.c, stepping.c */
void mb_follow(mb_instance *m, double t);
void mb_set_up_integrator(mb_instance *m);
int mb_prepare_jacobian(mb_instance *m);
int mb_integrate(mb_instance *m, double t_stop);
int mb_advance(mb_instance *m, double t_end, int stop_inside, int stop_at_end);

/* access.c: `values` has one item for each port. */
int mb_readable(mb_instance *m, unsigned port, int types);
int mb_get(mb_instance *m, const int *ports, size_t count, double *values);
int mb_set(mb_instance *m, const int *ports, size_t count, const double *values);
int mb_set_slopes(mb_instance *m, const int *ports, size_t count, const double *slopes);

/* sensitivity.c: forward, `seed` goes with the knowns and `result` with the unknowns; adjoint, the other way. */
int mb_differentiable(mb_instance *m, mb_list knowns);
int mb_differentiate(mb_instance *m, mb_list unknowns, mb_list knowns, int adjoint, const double *seed,
                     double *result);

/* snapshot.c */
typedef struct mb_snapshot mb_snapshot;
int mb_save(mb_instance *m, mb_snapshot **snapshot);
int mb_restore(mb_instance *m, const mb_snapshot *snapshot);
size_t mb_snapshot_size(const mb_snapshot *snapshot);
void mb_serialise(const mb_snapshot *snapshot, void *bytes);
int mb_deserialise(mb_instance *m, const void *bytes, size_t size, mb_snapshot **snapshot);

#endif
