/* FMI 2.0, Model Exchange and Co-Simulation. */
#include "calls.h"
#include "fmi2Functions.h"

#define STATUS(status) ((fmi2Status)(status))

enum { REALS = 1 << MB_REAL, INTEGERS = 1 << MB_INTEGER | 1 << MB_ENUMERATION, BOOLEANS = 1 << MB_BOOLEAN };
enum { AFTER_A_STEP = MB_COSIMULATION_ONLY | MB_STEPPING | MB_STEP_DISCARDED | MB_TERMINATED };

#define SCALARS(vr, count, types) (&(const mb_selection){vr, count, count, types, 0})

/* The importer reads the message as a printf format, in which # starts a value reference. */
static void log_message(const mb_instance *m, mb_status status, const char *category, const char *message) {
    char escaped[2 * MB_FAULT_SIZE];
    mb_double_characters(escaped, message, "%#");
    ((fmi2CallbackLogger)m->callback)(m->environment, m->name ? m->name : "", STATUS(status), category, escaped);
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count, const fmi2String categories[]) {
    return STATUS(mb_call_set_logging(c, __func__, on, count, categories));
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible, fmi2Boolean logging) {
    (void)resources, (void)visible;
    if (!functions || (type != fmi2ModelExchange && type != fmi2CoSimulation)) return NULL;
    return mb_instantiate(name, guid, type == fmi2CoSimulation, logging, log_message,
                          (void (*)(void))functions->logger, functions->componentEnvironment);
}

void fmi2FreeInstance(fmi2Component c) { mb_free(c); }

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop) {
    return STATUS(mb_call_set_up(c, __func__, has_tolerance, tolerance, start, has_stop, stop));
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
    if (!mb_legal(c, __func__, MB_INSTANTIATED)) return fmi2Error;
    ((mb_instance *)c)->s.phase = MB_INITIALIZING;
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) { return STATUS(mb_call_exit_initialization(c, __func__)); }

fmi2Status fmi2Terminate(fmi2Component c) { return STATUS(mb_call_terminate(c, __func__)); }

fmi2Status fmi2Reset(fmi2Component c) { return STATUS(mb_call_reset(c, __func__)); }

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2Real values[]) {
    MB_GET(c, MB_HAS_VALUES, SCALARS(vr, n, REALS), fmi2Real, values);
    return STATUS(status);
}

fmi2Status fmi2GetInteger(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2Integer values[]) {
    MB_GET(c, MB_HAS_VALUES, SCALARS(vr, n, INTEGERS), fmi2Integer, values);
    return STATUS(status);
}

fmi2Status fmi2GetBoolean(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2Boolean values[]) {
    MB_GET(c, MB_HAS_VALUES, SCALARS(vr, n, BOOLEANS), fmi2Boolean, values);
    return STATUS(status);
}

fmi2Status fmi2GetString(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2String values[]) {
    return mb_select(c, __func__, MB_HAS_VALUES, SCALARS(vr, n, 0), values) ? fmi2OK : fmi2Error;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, const fmi2Real values[]) {
    MB_SET(c, SCALARS(vr, n, REALS), values, values[k]);
    return STATUS(status);
}

fmi2Status fmi2SetInteger(fmi2Component c, const fmi2ValueReference vr[], size_t n, const fmi2Integer values[]) {
    MB_SET(c, SCALARS(vr, n, INTEGERS), values, values[k]);
    return STATUS(status);
}

fmi2Status fmi2SetBoolean(fmi2Component c, const fmi2ValueReference vr[], size_t n, const fmi2Boolean values[]) {
    MB_SET(c, SCALARS(vr, n, BOOLEANS), values, values[k] != fmi2False);
    return STATUS(status);
}

fmi2Status fmi2SetString(fmi2Component c, const fmi2ValueReference vr[], size_t n, const fmi2String values[]) {
    return mb_select(c, __func__, MB_SETTABLE, SCALARS(vr, n, 0), values) ? fmi2OK : fmi2Error;
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) { return STATUS(mb_call_save(c, __func__, state)); }

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) { return STATUS(mb_call_restore(c, __func__, state)); }

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) {
    return STATUS(mb_call_free_state(c, __func__, state));
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) {
    return STATUS(mb_call_state_size(c, __func__, state, size));
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size) {
    return STATUS(mb_call_serialise(c, __func__, state, bytes, size));
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state) {
    return STATUS(mb_call_deserialise(c, __func__, bytes, size, state));
}

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[], size_t unknown_count,
                                        const fmi2ValueReference knowns[], size_t known_count,
                                        const fmi2Real seed[], fmi2Real result[]) {
    return STATUS(mb_call_differentiate(c, __func__, SCALARS(unknowns, unknown_count, REALS),
                                        SCALARS(knowns, known_count, REALS), 0, seed, result));
}

/* Model Exchange */

fmi2Status fmi2EnterEventMode(fmi2Component c) {
    return STATUS(mb_call_enter_event_mode(c, __func__, MB_EXCHANGE_EVENT | MB_CONTINUOUS_TIME));
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    const mb_instance *m = c;
    if (mb_call_update(c, __func__, info != NULL) != MB_OK) return fmi2Error;
    info->newDiscreteStatesNeeded = info->nominalsOfContinuousStatesChanged = fmi2False;
    info->terminateSimulation = m->s.finished;
    info->valuesOfContinuousStatesChanged = m->s.states_changed;
    info->nextEventTimeDefined = m->s.next_event < INFINITY;
    info->nextEventTime = info->nextEventTimeDefined ? m->s.next_event : 0;
    return fmi2OK;
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) {
    return STATUS(mb_call_leave_event_mode(c, __func__, MB_EXCHANGE_EVENT, MB_CONTINUOUS_TIME));
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_rollback, fmi2Boolean *enter_event_mode,
                                       fmi2Boolean *terminate) {
    (void)no_rollback;
    if (mb_call_completed_step(c, __func__, enter_event_mode && terminate) != MB_OK) return fmi2Error;
    *enter_event_mode = fmi2False;
    *terminate = ((mb_instance *)c)->s.finished;
    return fmi2OK;
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) { return STATUS(mb_call_set_time(c, __func__, time)); }

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) {
    return STATUS(mb_call_set_states(c, __func__, x, n));
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real dx[], size_t n) {
    return STATUS(mb_call_get_derivatives(c, __func__, dx, n));
}

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real g[], size_t n) {
    return STATUS(mb_call_get_indicators(c, __func__, g, n));
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) {
    return STATUS(mb_call_get_states(c, __func__, x, n));
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real nominals[], size_t n) {
    return STATUS(mb_call_get_nominals(c, __func__, nominals, n));
}

/* Co-Simulation */

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                       const fmi2Integer order[], const fmi2Real values[]) {
    if (!mb_legal_with(c, __func__, MB_ANY_PHASE, order || !n)) return fmi2Error;
    for (size_t k = 0; k < n; k++)
        if (order[k] != 1) return STATUS(mb_unsupported(c, __func__, "input derivatives but the first"));
    return STATUS(mb_call_set_slopes(c, __func__, SCALARS(vr, n, REALS), values));
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference vr[], size_t n,
                                        const fmi2Integer order[], fmi2Real values[]) {
    (void)vr, (void)n, (void)order, (void)values;
    return STATUS(mb_unsupported(c, __func__, "output derivatives"));
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real t, fmi2Real size, fmi2Boolean no_rollback) {
    mb_instance *m = c;
    int stop = m && m->stop_at_events;
    (void)no_rollback;
    if (mb_call_step(m, __func__, t, size, stop, stop) != MB_OK) return fmi2Error;
    if (!m->s.finished) return fmi2OK;
    m->s.phase = MB_STEP_DISCARDED;
    return fmi2Discard;
}

fmi2Status fmi2CancelStep(fmi2Component c) { return STATUS(mb_unsupported(c, __func__, "asynchronous steps")); }

/* Discard says that the status is not available. */
static fmi2Status status_query(fmi2Component c, const char *call, const void *value, int available) {
    return !mb_legal_with(c, call, AFTER_A_STEP, value != NULL) ? fmi2Error : available ? fmi2OK : fmi2Discard;
}

fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *value) {
    (void)kind;
    return status_query(c, __func__, value, 0);
}

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
    fmi2Status status = status_query(c, __func__, value, kind == fmi2LastSuccessfulTime);
    if (status == fmi2OK) *value = mb_time(c);
    return status;
}

fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *value) {
    (void)kind;
    return status_query(c, __func__, value, 0);
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
    fmi2Status status = status_query(c, __func__, value, kind == fmi2Terminated);
    if (status == fmi2OK) *value = ((mb_instance *)c)->s.finished;
    return status;
}

fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *value) {
    (void)kind;
    return status_query(c, __func__, value, 0);
}
