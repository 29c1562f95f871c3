/* FMI 3.0, Model Exchange and Co-Simulation. */
#include "calls.h"
#include "fmi3Functions.h"

#define STATUS(status) ((fmi3Status)(status))

enum { REALS = 1 << MB_REAL };

#define ARRAYS(vr, count, value_count, types) (&(const mb_selection){vr, count, value_count, types, 1})

/* In a message, # starts a value reference. */
static void log_message(const mb_instance *m, mb_status status, const char *category, const char *message) {
    char escaped[2 * MB_FAULT_SIZE];
    mb_double_characters(escaped, message, "#");
    ((fmi3LogMessageCallback)m->callback)(m->environment, STATUS(status), category, escaped);
}

const char *fmi3GetVersion(void) { return fmi3Version; }

fmi3Status fmi3SetDebugLogging(fmi3Instance c, fmi3Boolean on, size_t count, const fmi3String categories[]) {
    return STATUS(mb_call_set_logging(c, __func__, on, count, categories));
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources,
                                          fmi3Boolean visible, fmi3Boolean logging,
                                          fmi3InstanceEnvironment environment, fmi3LogMessageCallback log) {
    (void)resources, (void)visible;
    return mb_instantiate(name, token, 0, logging, log_message, (void (*)(void))log, environment);
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources,
                                         fmi3Boolean visible, fmi3Boolean logging, fmi3Boolean event_mode_used,
                                         fmi3Boolean early_return_allowed, const fmi3ValueReference required[],
                                         size_t required_count, fmi3InstanceEnvironment environment,
                                         fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback update) {
    (void)resources, (void)visible, (void)required, (void)required_count, (void)update;
    mb_instance *m = mb_instantiate(name, token, 1, logging, log_message, (void (*)(void))log, environment);
    if (!m) return NULL;
    m->event_mode_used = event_mode_used;
    m->early_return_allowed = early_return_allowed;
    return m;
}

fmi3Instance fmi3InstantiateScheduledExecution(fmi3String name, fmi3String token, fmi3String resources,
                                               fmi3Boolean visible, fmi3Boolean logging,
                                               fmi3InstanceEnvironment environment, fmi3LogMessageCallback log,
                                               fmi3ClockUpdateCallback update, fmi3LockPreemptionCallback lock,
                                               fmi3UnlockPreemptionCallback unlock) {
    (void)name, (void)token, (void)resources, (void)visible, (void)logging, (void)update, (void)lock, (void)unlock;
    if (log) log(environment, fmi3Error, "logStatusError", "this FMU has no Scheduled Execution");
    return NULL;
}

void fmi3FreeInstance(fmi3Instance c) { mb_free(c); }

fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance, fmi3Float64 tolerance,
                                       fmi3Float64 start, fmi3Boolean has_stop, fmi3Float64 stop) {
    if (mb_call_set_up(c, __func__, has_tolerance, tolerance, start, has_stop, stop) != MB_OK) return fmi3Error;
    ((mb_instance *)c)->s.phase = MB_INITIALIZING;
    return fmi3OK;
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance c) { return STATUS(mb_call_exit_initialization(c, __func__)); }

fmi3Status fmi3EnterEventMode(fmi3Instance c) {
    const mb_instance *m = c;
    if (m && m->cosimulation && !m->event_mode_used)
        return STATUS(mb_unsupported(c, __func__, "Event Mode, since eventModeUsed was false"));
    return STATUS(mb_call_enter_event_mode(c, __func__, MB_CONTINUOUS_TIME | MB_STEPPING));
}

fmi3Status fmi3Terminate(fmi3Instance c) { return STATUS(mb_call_terminate(c, __func__)); }

fmi3Status fmi3Reset(fmi3Instance c) { return STATUS(mb_call_reset(c, __func__)); }

/* `types` is 0 for a type of which no variable is. */
#define ACCESSORS(name, types)                                                                              \
    fmi3Status fmi3Get##name(fmi3Instance c, const fmi3ValueReference vr[], size_t n, fmi3##name values[],  \
                             size_t count) {                                                                \
        MB_GET(c, MB_ANY_PHASE, ARRAYS(vr, n, count, types), fmi3##name, values);                           \
        return STATUS(status);                                                                              \
    }                                                                                                       \
    fmi3Status fmi3Set##name(fmi3Instance c, const fmi3ValueReference vr[], size_t n,                       \
                             const fmi3##name values[], size_t count) {                                     \
        MB_SET(c, ARRAYS(vr, n, count, types), values, values[k]);                                          \
        return STATUS(status);                                                                              \
    }

ACCESSORS(Float64, REALS)
ACCESSORS(Int32, 1 << MB_INTEGER)
ACCESSORS(Int64, 1 << MB_ENUMERATION)
ACCESSORS(Boolean, 1 << MB_BOOLEAN)
ACCESSORS(Float32, 0)
ACCESSORS(Int8, 0)
ACCESSORS(UInt8, 0)
ACCESSORS(Int16, 0)
ACCESSORS(UInt16, 0)
ACCESSORS(UInt32, 0)
ACCESSORS(UInt64, 0)

/* Succeeds only if the call names no variable. */
static fmi3Status of_no_variable(fmi3Instance c, const char *call, const fmi3ValueReference vr[], size_t n,
                                 const void *values, size_t count) {
    return mb_select(c, call, MB_ANY_PHASE, ARRAYS(vr, n, count, 0), values) ? fmi3OK : fmi3Error;
}

fmi3Status fmi3GetString(fmi3Instance c, const fmi3ValueReference vr[], size_t n, fmi3String values[], size_t count) {
    return of_no_variable(c, __func__, vr, n, values, count);
}

fmi3Status fmi3SetString(fmi3Instance c, const fmi3ValueReference vr[], size_t n, const fmi3String values[],
                         size_t count) {
    return of_no_variable(c, __func__, vr, n, values, count);
}

fmi3Status fmi3GetBinary(fmi3Instance c, const fmi3ValueReference vr[], size_t n, size_t sizes[],
                         fmi3Binary values[], size_t count) {
    (void)sizes;
    return of_no_variable(c, __func__, vr, n, values, count);
}

fmi3Status fmi3SetBinary(fmi3Instance c, const fmi3ValueReference vr[], size_t n, const size_t sizes[],
                         const fmi3Binary values[], size_t count) {
    (void)sizes;
    return of_no_variable(c, __func__, vr, n, values, count);
}

fmi3Status fmi3GetClock(fmi3Instance c, const fmi3ValueReference vr[], size_t n, fmi3Clock values[]) {
    return of_no_variable(c, __func__, vr, n, values, n);
}

fmi3Status fmi3SetClock(fmi3Instance c, const fmi3ValueReference vr[], size_t n, const fmi3Clock values[]) {
    return of_no_variable(c, __func__, vr, n, values, n);
}

fmi3Status fmi3GetIntervalDecimal(fmi3Instance c, const fmi3ValueReference vr[], size_t n, fmi3Float64 intervals[],
                                  fmi3IntervalQualifier qualifiers[]) {
    (void)qualifiers;
    return of_no_variable(c, __func__, vr, n, intervals, n);
}

fmi3Status fmi3GetIntervalFraction(fmi3Instance c, const fmi3ValueReference vr[], size_t n, fmi3UInt64 counters[],
                                   fmi3UInt64 resolutions[], fmi3IntervalQualifier qualifiers[]) {
    (void)resolutions, (void)qualifiers;
    return of_no_variable(c, __func__, vr, n, counters, n);
}

#define DECIMAL_CLOCK_CALL(name, qualifier)                                                                     \
    fmi3Status name(fmi3Instance c, const fmi3ValueReference vr[], size_t n, qualifier fmi3Float64 values[]) {  \
        return of_no_variable(c, __func__, vr, n, values, n);                                                   \
    }

#define FRACTION_CLOCK_CALL(name, qualifier)                                                                    \
    fmi3Status name(fmi3Instance c, const fmi3ValueReference vr[], size_t n, qualifier fmi3UInt64 counters[],   \
                    qualifier fmi3UInt64 resolutions[]) {                                                       \
        (void)resolutions;                                                                                      \
        return of_no_variable(c, __func__, vr, n, counters, n);                                                 \
    }

DECIMAL_CLOCK_CALL(fmi3GetShiftDecimal, )
DECIMAL_CLOCK_CALL(fmi3SetShiftDecimal, const)
DECIMAL_CLOCK_CALL(fmi3SetIntervalDecimal, const)
FRACTION_CLOCK_CALL(fmi3GetShiftFraction, )
FRACTION_CLOCK_CALL(fmi3SetShiftFraction, const)
FRACTION_CLOCK_CALL(fmi3SetIntervalFraction, const)

fmi3Status fmi3GetNumberOfVariableDependencies(fmi3Instance c, fmi3ValueReference vr, size_t *count) {
    (void)vr, (void)count;
    return STATUS(mb_unsupported(c, __func__, "dependencies of single elements"));
}

fmi3Status fmi3GetVariableDependencies(fmi3Instance c, fmi3ValueReference vr, size_t elements[],
                                       fmi3ValueReference independents[], size_t independent_elements[],
                                       fmi3DependencyKind kinds[], size_t count) {
    (void)vr, (void)elements, (void)independents, (void)independent_elements, (void)kinds, (void)count;
    return STATUS(mb_unsupported(c, __func__, "dependencies of single elements"));
}

fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *state) { return STATUS(mb_call_save(c, __func__, state)); }

fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState state) { return STATUS(mb_call_restore(c, __func__, state)); }

fmi3Status fmi3FreeFMUState(fmi3Instance c, fmi3FMUState *state) {
    return STATUS(mb_call_free_state(c, __func__, state));
}

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance c, fmi3FMUState state, size_t *size) {
    return STATUS(mb_call_state_size(c, __func__, state, size));
}

fmi3Status fmi3SerializeFMUState(fmi3Instance c, fmi3FMUState state, fmi3Byte bytes[], size_t size) {
    return STATUS(mb_call_serialise(c, __func__, state, bytes, size));
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance c, const fmi3Byte bytes[], size_t size, fmi3FMUState *state) {
    return STATUS(mb_call_deserialise(c, __func__, bytes, size, state));
}

fmi3Status fmi3GetDirectionalDerivative(fmi3Instance c, const fmi3ValueReference unknowns[], size_t unknown_count,
                                        const fmi3ValueReference knowns[], size_t known_count,
                                        const fmi3Float64 seed[], size_t seed_count, fmi3Float64 result[],
                                        size_t result_count) {
    return STATUS(mb_call_differentiate(c, __func__, ARRAYS(unknowns, unknown_count, result_count, REALS),
                                        ARRAYS(knowns, known_count, seed_count, REALS), 0, seed, result));
}

fmi3Status fmi3GetAdjointDerivative(fmi3Instance c, const fmi3ValueReference unknowns[], size_t unknown_count,
                                    const fmi3ValueReference knowns[], size_t known_count, const fmi3Float64 seed[],
                                    size_t seed_count, fmi3Float64 result[], size_t result_count) {
    return STATUS(mb_call_differentiate(c, __func__, ARRAYS(unknowns, unknown_count, seed_count, REALS),
                                        ARRAYS(knowns, known_count, result_count, REALS), 1, seed, result));
}

fmi3Status fmi3EnterConfigurationMode(fmi3Instance c) {
    return STATUS(mb_unsupported(c, __func__, "structural parameters"));
}

fmi3Status fmi3ExitConfigurationMode(fmi3Instance c) {
    return STATUS(mb_unsupported(c, __func__, "structural parameters"));
}

fmi3Status fmi3ActivateModelPartition(fmi3Instance c, fmi3ValueReference clock, fmi3Float64 time) {
    (void)clock, (void)time;
    return STATUS(mb_unsupported(c, __func__, "Scheduled Execution"));
}

/* Without the capability flag, the standard says to ignore this call. */
fmi3Status fmi3EvaluateDiscreteStates(fmi3Instance c) {
    return mb_legal(c, __func__, MB_IN_EVENT) ? fmi3OK : fmi3Error;
}

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, fmi3Boolean *again, fmi3Boolean *terminate,
                                    fmi3Boolean *nominals_changed, fmi3Boolean *states_changed,
                                    fmi3Boolean *has_next_event, fmi3Float64 *next_event) {
    const mb_instance *m = c;
    int complete = again && terminate && nominals_changed && states_changed && has_next_event && next_event;
    if (mb_call_update(c, __func__, complete) != MB_OK) return fmi3Error;
    *again = *nominals_changed = fmi3False;
    *terminate = m->s.finished;
    *states_changed = m->s.states_changed;
    *has_next_event = m->s.next_event < INFINITY;
    *next_event = *has_next_event ? m->s.next_event : 0;
    return fmi3OK;
}

/* Model Exchange */

fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) {
    return STATUS(mb_call_leave_event_mode(c, __func__, MB_EXCHANGE_ONLY | MB_EXCHANGE_EVENT, MB_CONTINUOUS_TIME));
}

fmi3Status fmi3CompletedIntegratorStep(fmi3Instance c, fmi3Boolean no_rollback, fmi3Boolean *enter_event_mode,
                                       fmi3Boolean *terminate) {
    (void)no_rollback;
    if (mb_call_completed_step(c, __func__, enter_event_mode && terminate) != MB_OK) return fmi3Error;
    *enter_event_mode = fmi3False;
    *terminate = ((mb_instance *)c)->s.finished;
    return fmi3OK;
}

fmi3Status fmi3SetTime(fmi3Instance c, fmi3Float64 time) { return STATUS(mb_call_set_time(c, __func__, time)); }

fmi3Status fmi3SetContinuousStates(fmi3Instance c, const fmi3Float64 x[], size_t n) {
    return STATUS(mb_call_set_states(c, __func__, x, n));
}

fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, fmi3Float64 dx[], size_t n) {
    return STATUS(mb_call_get_derivatives(c, __func__, dx, n));
}

fmi3Status fmi3GetEventIndicators(fmi3Instance c, fmi3Float64 g[], size_t n) {
    return STATUS(mb_call_get_indicators(c, __func__, g, n));
}

fmi3Status fmi3GetContinuousStates(fmi3Instance c, fmi3Float64 x[], size_t n) {
    return STATUS(mb_call_get_states(c, __func__, x, n));
}

fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, fmi3Float64 nominals[], size_t n) {
    return STATUS(mb_call_get_nominals(c, __func__, nominals, n));
}

fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance c, size_t *count) {
    if (!mb_legal_with(c, __func__, MB_EXCHANGE_ONLY | MB_ANY_PHASE, count != NULL)) return fmi3Error;
    *count = (size_t)((mb_instance *)c)->p.indicators.count;
    return fmi3OK;
}

fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance c, size_t *count) {
    if (!mb_legal_with(c, __func__, MB_EXCHANGE_ONLY | MB_ANY_PHASE, count != NULL)) return fmi3Error;
    *count = (size_t)((mb_instance *)c)->p.states.count;
    return fmi3OK;
}

/* Co-Simulation */

fmi3Status fmi3EnterStepMode(fmi3Instance c) {
    return STATUS(mb_call_leave_event_mode(c, __func__, MB_COSIMULATION_ONLY | MB_STEP_EVENT, MB_STEPPING));
}

fmi3Status fmi3GetOutputDerivatives(fmi3Instance c, const fmi3ValueReference vr[], size_t n, const fmi3Int32 orders[],
                                    fmi3Float64 values[], size_t count) {
    (void)vr, (void)n, (void)orders, (void)values, (void)count;
    return STATUS(mb_unsupported(c, __func__, "output derivatives"));
}

/* Where it may not return early, it handles the events inside the step itself. */
fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 t, fmi3Float64 size, fmi3Boolean no_rollback,
                      fmi3Boolean *event_needed, fmi3Boolean *terminate, fmi3Boolean *early_return,
                      fmi3Float64 *reached) {
    mb_instance *m = c;
    (void)no_rollback;
    if (!mb_legal_with(m, __func__, MB_ANY_PHASE, event_needed && terminate && early_return && reached) ||
        mb_call_step(m, __func__, t, size, m->event_mode_used && m->early_return_allowed, m->event_mode_used) != MB_OK)
        return fmi3Error;
    int short_of_end = t + size - mb_time(m) > mb_instant(m, t + size);
    *event_needed = m->s.pending;
    *terminate = m->s.finished;
    *early_return = short_of_end && m->early_return_allowed;
    *reached = short_of_end ? mb_time(m) : t + size;
    return fmi3OK;
}
