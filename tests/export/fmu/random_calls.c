/* Seeded random FMI calls, legal and illegal, for FMI=2 or FMI=3:
 *     random_calls TOKEN REFERENCES STATES INDICATORS EPISODES
 * Each seed runs alone and then in a thread beside the others, and has to give the same results.
 * Prints how many calls succeeded and how many were refused. */
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "calls.h"

enum { THREADS = 3, CALLS = 150, ROOM = 64, MOST_BYTES = 1 << 16 };

static const char *token;
static int reference_count, state_count, indicator_count, episodes;

typedef struct {
    uint64_t seed, checksum;
    long succeeded, refused;
    void *c, *state;
    double time, values[ROOM], results[ROOM];
    unsigned references[ROOM];
    unsigned char bytes[MOST_BYTES];
    size_t byte_count;
} fuzzer;

static unsigned below(fuzzer *f, unsigned limit) {
    f->seed = f->seed * 6364136223846793005u + 1442695040888963407u;
    return (unsigned)(f->seed >> 33) % limit;
}

static double some_real(fuzzer *f) {
    static const double odd[] = {0, -1, 1e300, 1e-300, INFINITY, NAN};
    return below(f, 60) ? below(f, 1000) / 500.0 : odd[below(f, 6)];
}

static size_t mostly(fuzzer *f, int usual) { return below(f, 10) ? (size_t)usual : below(f, 5); }

#define OR_NULL(pointer) (below(f, 40) ? (pointer) : NULL)

#if FMI == 2
#include "fmi2Functions.h"
#define F(name) fmi2##name
#define STATE(before, after) fmi2##before##FMUstate##after
#define DESERIALISE fmi2DeSerializeFMUstate
typedef int boolean;

static void discard(void *environment, const char *name, fmi2Status status, const char *category, const char *text, ...) {
    ((fuzzer *)environment)->checksum += strlen(name) + status + strlen(category) + strlen(text);
}

static void *instantiate(fuzzer *f, int cosimulation) {
    fmi2CallbackFunctions callbacks = {discard, NULL, NULL, NULL, f};
    return fmi2Instantiate("x", cosimulation ? fmi2CoSimulation : fmi2ModelExchange, token, "", &callbacks, 0, 1);
}

static int begin(fuzzer *f) {
    fmi2SetupExperiment(f->c, 1, 1e-4, f->time = 0, 0, 0);
    return fmi2EnterInitializationMode(f->c);
}

static int update(fuzzer *f) {
    fmi2EventInfo info;
    return fmi2NewDiscreteStates(f->c, OR_NULL(&info));
}

static int step(fuzzer *f, double size) {
    int status = fmi2DoStep(f->c, f->time, size, 0);
    fmi2GetRealStatus(f->c, fmi2LastSuccessfulTime, &f->time);
    return status;
}

static int particular_call(fuzzer *f, size_t n) {
    int whole[ROOM] = {1, 1, 1, 1};
    const char *texts[ROOM] = {"logEvents", "", NULL};
    switch (below(f, 11)) {
    case 0: case 1: return fmi2GetReal(f->c, OR_NULL(f->references), n, OR_NULL(f->results));
    case 2: case 3: return fmi2SetReal(f->c, OR_NULL(f->references), n, OR_NULL(f->values));
    case 4: return (below(f, 2) ? fmi2GetInteger : fmi2GetBoolean)(f->c, f->references, n, OR_NULL(whole));
    case 5: return (below(f, 2) ? fmi2SetInteger : fmi2SetBoolean)(f->c, f->references, n, OR_NULL(whole));
    case 6: return below(f, 2) ? fmi2GetString(f->c, f->references, n, texts) : fmi2SetDebugLogging(f->c, 1, n, texts);
    case 7: return fmi2SetRealInputDerivatives(f->c, f->references, n, OR_NULL(whole), f->values);
    case 8: return fmi2GetDerivatives(f->c, OR_NULL(f->results), mostly(f, state_count));
    case 9: return below(f, 2) ? (int)fmi2CancelStep(f->c) : mobridge_handle_event(f->c);
    default: return fmi2GetDirectionalDerivative(f->c, f->references, n, OR_NULL(f->references + 4), 1, f->values, f->results);
    }
}
#else
#include "fmi3Functions.h"
#define F(name) fmi3##name
#define STATE(before, after) fmi3##before##FMUState##after
#define DESERIALISE fmi3DeserializeFMUState
typedef bool boolean;

static void discard(void *environment, fmi3Status status, const char *category, const char *text) {
    ((fuzzer *)environment)->checksum += status + strlen(category) + strlen(text);
}

static void *instantiate(fuzzer *f, int cosimulation) {
    bool events = below(f, 2), early = below(f, 2);
    if (!cosimulation) return fmi3InstantiateModelExchange("x", token, NULL, 0, 1, f, discard);
    return fmi3InstantiateCoSimulation("x", token, NULL, 0, 1, events, early, NULL, 0, f, discard, NULL);
}

static int begin(fuzzer *f) { return fmi3EnterInitializationMode(f->c, 1, 1e-4, f->time = 0, 0, 0); }

static int update(fuzzer *f) {
    bool flags[5];
    return fmi3UpdateDiscreteStates(f->c, flags, flags + 1, flags + 2, OR_NULL(flags + 3), flags + 4, f->results);
}

static int step(fuzzer *f, double size) {
    bool flags[3];
    return fmi3DoStep(f->c, f->time, size, 0, flags, OR_NULL(flags + 1), flags + 2, &f->time);
}

static int particular_call(fuzzer *f, size_t n) {
    int32_t whole[ROOM] = {1, 1, 1, 1};
    bool flags[ROOM] = {true};
    size_t count = below(f, 3) ? n : 3, other = below(f, 2) ? 1 : 3;
    const unsigned *knowns = OR_NULL(f->references + 4);
    switch (below(f, 13)) {
    case 0: case 1: return fmi3GetFloat64(f->c, OR_NULL(f->references), n, OR_NULL(f->results), count);
    case 2: case 3: return fmi3SetFloat64(f->c, OR_NULL(f->references), n, OR_NULL(f->values), count);
    case 4: return below(f, 2) ? fmi3GetInt32(f->c, f->references, n, whole, n) : fmi3SetInt32(f->c, f->references, n, whole, n);
    case 5: return below(f, 2) ? fmi3GetClock(f->c, f->references, n, flags) : fmi3SetBoolean(f->c, f->references, n, flags, n);
    case 6: return mobridge_set_input_slopes(f->c, f->references, n, OR_NULL(f->values), count);
    case 7: return fmi3GetContinuousStateDerivatives(f->c, OR_NULL(f->results), mostly(f, state_count));
    case 8: case 9: return fmi3EnterStepMode(f->c);
    case 10: return (below(f, 2) ? fmi3EvaluateDiscreteStates : fmi3EnterConfigurationMode)(f->c);
    case 11: return fmi3GetAdjointDerivative(f->c, f->references, n, knowns, 1, f->values, count, f->results, other);
    default: return fmi3GetDirectionalDerivative(f->c, f->references, n, knowns, 1, f->values, other, f->results, count);
    }
}
#endif

static int state_call(fuzzer *f) {
    void *copy = NULL;
    switch (below(f, 5)) {
    case 0: return STATE(Get, )(f->c, OR_NULL(&f->state));
    case 1: return STATE(Set, )(f->c, f->state);
    case 2: return STATE(Serialized, Size)(f->c, f->state, &f->byte_count);
    case 3: return STATE(Serialize, )(f->c, f->state, (void *)f->bytes, below(f, 5) ? MOST_BYTES : 9);
    }
    if (!below(f, 3)) f->bytes[below(f, 400)] ^= 4;
    int status = DESERIALISE(f->c, (void *)f->bytes, below(f, 5) ? f->byte_count : below(f, 300), &copy);
    if (!status) status = STATE(Set, )(f->c, copy);
    STATE(Free, )(f->c, &copy);
    return status;
}

static int random_call(fuzzer *f) {
    boolean flags[2];
    for (int k = 0; k < 8; k++) f->references[k] = below(f, 50) ? below(f, (unsigned)reference_count + 2) : ~0u;
    for (int k = 0; k < 16; k++) f->values[k] = some_real(f);
    switch (below(f, 24)) {
    case 0: return below(f, 8) ? (int)F(ExitInitializationMode)(f->c) : (int)F(Terminate)(f->c);
    case 1: return below(f, 4) ? begin(f) : (int)F(Reset)(f->c);
    case 2: return F(EnterEventMode)(f->c);
    case 3: return update(f);
    case 4: return F(EnterContinuousTimeMode)(f->c);
    case 5: return F(SetTime)(f->c, some_real(f));
    case 6: return F(SetContinuousStates)(f->c, OR_NULL(f->values), mostly(f, state_count));
    case 7: return F(GetEventIndicators)(f->c, OR_NULL(f->results), mostly(f, indicator_count));
    case 8: return (below(f, 2) ? F(GetContinuousStates) : F(GetNominalsOfContinuousStates))(f->c, f->results, mostly(f, state_count));
    case 9: return F(CompletedIntegratorStep)(OR_NULL(f->c), 0, flags, OR_NULL(flags + 1));
    case 10: case 11: case 12: return step(f, below(f, 20) ? below(f, 100) / 300.0 : -some_real(f));
    case 13: case 14: return state_call(f);
    case 15: return mobridge_stop_at_events(f->c, (int)below(f, 2)), 0;
    default: return particular_call(f, mostly(f, 1));
    }
}

static void *fuzz(void *context) {
    fuzzer *f = context;
    for (int episode = 0; episode < episodes; episode++) {
        f->c = instantiate(f, (int)below(f, 2));
        if (below(f, 5) && !begin(f) && below(f, 5)) F(ExitInitializationMode)(f->c);
        for (int k = 0; k < CALLS; k++) {
            uint64_t bits;
            int status = random_call(f);
            ++*(status ? &f->refused : &f->succeeded);
            memcpy(&bits, f->results, sizeof bits);
            f->checksum = f->checksum * 31 + bits + (unsigned)status;
        }
        if (below(f, 2) || episode + 1 == episodes) STATE(Free, )(f->c, &f->state);
        F(FreeInstance)(f->c);
    }
    return NULL;
}

int main(int argc, char **argv) {
    static fuzzer alone[THREADS], together[THREADS];
    pthread_t threads[THREADS];
    if (argc != 6) return 2;
    token = argv[1];
    reference_count = atoi(argv[2]), state_count = atoi(argv[3]), indicator_count = atoi(argv[4]), episodes = atoi(argv[5]);
    for (int k = 0; k < THREADS; k++) alone[k].seed = together[k].seed = (uint64_t)k + 1, fuzz(alone + k);
    for (int k = 0; k < THREADS; k++) pthread_create(threads + k, NULL, fuzz, together + k);
    for (int k = 0; k < THREADS; k++) pthread_join(threads[k], NULL);
    for (int k = 0; k < THREADS; k++)
        if (alone[k].checksum != together[k].checksum) return 1;
    printf("%ld %ld\n", alone[0].succeeded, alone[0].refused);
    return 0;
}
