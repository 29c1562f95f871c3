/* The calls that FMI 2 and FMI 3 have in common. Each takes the name of the FMI function, for messages,
 * checks that it is legal now, logs any fault, and returns an FMI status. */
#ifndef MB_CALLS_H
#define MB_CALLS_H

#include "instance.h"

#if defined _WIN32 || defined __CYGWIN__
#define MB_EXPORT __declspec(dllexport)
#elif defined __GNUC__
#define MB_EXPORT __attribute__((visibility("default")))
#else
#define MB_EXPORT
#endif

enum { MB_SETTABLE = MB_INSTANTIATED | MB_INITIALIZING | MB_IN_EVENT | MB_CONTINUOUS_TIME | MB_STEPPING };

/* Whether the instance exists and is in one of the phases; if not, logs why. */
int mb_legal(mb_instance *m, const char *call, int phases);

/* Likewise, and that the pointers which the call needs are not NULL. */
int mb_legal_with(mb_instance *m, const char *call, int phases, int has_pointers);

/* Logs `fault` as the reason for refusing a call. The instance stays as it was. */
mb_status mb_refuse(mb_instance *m, const char *call);
mb_status mb_unsupported(mb_instance *m, const char *call, const char *what);

/* The status of a computation: if it failed, logs `fault`, and the instance is in error. */
mb_status mb_outcome(mb_instance *m, int ok);

mb_status mb_call_set_logging(mb_instance *m, const char *call, int on, size_t count, const char *const categories[]);
mb_status mb_call_set_up(mb_instance *m, const char *call, int has_tolerance, double tolerance, double start,
                         int has_stop, double stop);
mb_status mb_call_exit_initialization(mb_instance *m, const char *call);
mb_status mb_call_terminate(mb_instance *m, const char *call);
mb_status mb_call_reset(mb_instance *m, const char *call);
mb_status mb_call_enter_event_mode(mb_instance *m, const char *call, int phases);
mb_status mb_call_update(mb_instance *m, const char *call, int has_pointers);
mb_status mb_call_leave_event_mode(mb_instance *m, const char *call, int from, int to);
mb_status mb_call_step(mb_instance *m, const char *call, double t, double size, int stop_inside, int stop_at_end);

/* exchange.c */
mb_status mb_call_set_time(mb_instance *m, const char *call, double t);
mb_status mb_call_set_states(mb_instance *m, const char *call, const double *x, size_t count);
mb_status mb_call_get_states(mb_instance *m, const char *call, double *x, size_t count);
mb_status mb_call_get_nominals(mb_instance *m, const char *call, double *nominals, size_t count);
mb_status mb_call_get_derivatives(mb_instance *m, const char *call, double *dx, size_t count);
mb_status mb_call_get_indicators(mb_instance *m, const char *call, double *g, size_t count);
mb_status mb_call_completed_step(mb_instance *m, const char *call, int has_pointers);
mb_status mb_evaluation_outcome(mb_instance *m, int ok);

/* variables.c: a selection is the variables of one call, and the number of values that it carries. */
typedef struct {
    const unsigned *references;
    size_t count, value_count;
    int types;  /* a bit for each type that the call takes */
    int arrays; /* a reference stands for a whole array, as in FMI 3 */
} mb_selection;

/* After a get, m->values has the values. Before a set, mb_select makes room there for them. */
int mb_select(mb_instance *m, const char *call, int phases, const mb_selection *selection, const void *values);
mb_status mb_call_get(mb_instance *m, const char *call, int phases, const mb_selection *selection, const void *values);
mb_status mb_call_set_selected(mb_instance *m, const char *call);
mb_status mb_call_set_slopes(mb_instance *m, const char *call, const mb_selection *selection, const double *slopes);
mb_status mb_call_differentiate(mb_instance *m, const char *call, const mb_selection *unknowns,
                                const mb_selection *knowns, int adjoint, const double *seed, double *result);

/* Bodies of getters and setters, which differ only in the C type. */
#define MB_GET(m, phases, selection, type, values)                                  \
    mb_status status = mb_call_get(m, __func__, phases, selection, values);         \
    for (int k = 0; status == MB_OK && k < ((mb_instance *)m)->ports.count; k++)    \
        values[k] = (type)((mb_instance *)m)->values[k]

#define MB_SET(m, selection, values, value)                                         \
    int selected = mb_select(m, __func__, MB_SETTABLE, selection, values);          \
    for (int k = 0; selected && k < ((mb_instance *)m)->ports.count; k++)           \
        ((mb_instance *)m)->values[k] = (double)(value);                            \
    mb_status status = selected ? mb_call_set_selected(m, __func__) : MB_ERROR

mb_status mb_call_save(mb_instance *m, const char *call, void **state);
mb_status mb_call_restore(mb_instance *m, const char *call, const void *state);
mb_status mb_call_free_state(mb_instance *m, const char *call, void **state);
mb_status mb_call_state_size(mb_instance *m, const char *call, const void *state, size_t *size);
mb_status mb_call_serialise(mb_instance *m, const char *call, const void *state, void *bytes, size_t size);
mb_status mb_call_deserialise(mb_instance *m, const char *call, const void *bytes, size_t size, void **state);

/* Beyond the standards; docs/fmu.md describes them. */
MB_EXPORT void mobridge_stop_at_events(void *instance, int on);
MB_EXPORT int mobridge_pending_event(void *instance, double *time);
MB_EXPORT int mobridge_handle_event(void *instance);
MB_EXPORT int mobridge_set_input_slopes(void *instance, const unsigned vr[], size_t n, const double slopes[],
                                        size_t n_slopes);
MB_EXPORT void mobridge_statistics(void *instance, double counts[6]);

#endif
