/* A small Co-Simulation importer, for FMI=2 or FMI=3:
 *     importer LIBRARY TOKEN STOP CYCLES REFERENCE...
 * Each cycle loads the library, runs ten steps and unloads it. The last prints the bits of each Real. */
#include <locale.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#include <windows.h>
#define LOAD(path) ((void *)LoadLibraryA(path))
#define FIND(library, name) GetProcAddress((HMODULE)library, name)
#define UNLOAD(library) FreeLibrary((HMODULE)library)
#else
#include <dlfcn.h>
#define LOAD(path) dlopen(path, RTLD_NOW)
#define FIND(library, name) dlsym(library, name)
#define UNLOAD(library) dlclose(library)
#endif

#define CALL(name) ((name##TYPE *)FIND(library, #name))
#define MUST(call) if (call) exit(printf("failed: %s\n", #call) ? 1 : 2)

enum { STEPS = 10 };

#if FMI == 2
#include "fmi2FunctionTypes.h"

static void run(void *library, const char *token, double stop, unsigned *references, size_t count, double *values) {
    static const fmi2CallbackFunctions callbacks = {NULL, calloc, free, NULL, NULL};
    void *c = CALL(fmi2Instantiate)("run", fmi2CoSimulation, token, "", &callbacks, 0, 0);
    MUST(!c || CALL(fmi2SetupExperiment)(c, 1, 1e-9, 0, 1, stop));
    MUST(CALL(fmi2EnterInitializationMode)(c) || CALL(fmi2ExitInitializationMode)(c));
    for (int k = 0; k < STEPS; k++) MUST(CALL(fmi2DoStep)(c, k * stop / STEPS, stop / STEPS, 1));
    MUST(CALL(fmi2GetReal)(c, references, count, values) || CALL(fmi2Terminate)(c));
    CALL(fmi2FreeInstance)(c);
}
#else
#include "fmi3FunctionTypes.h"

static void run(void *library, const char *token, double stop, unsigned *references, size_t count, double *values) {
    bool event, end, early;
    double reached;
    void *c = CALL(fmi3InstantiateCoSimulation)("run", token, NULL, 0, 0, 0, 0, NULL, 0, NULL, NULL, NULL);
    MUST(!c || CALL(fmi3EnterInitializationMode)(c, 1, 1e-9, 0, 1, stop) || CALL(fmi3ExitInitializationMode)(c));
    for (int k = 0; k < STEPS; k++)
        MUST(CALL(fmi3DoStep)(c, k * stop / STEPS, stop / STEPS, 1, &event, &end, &early, &reached));
    MUST(CALL(fmi3GetFloat64)(c, references, count, values, count) || CALL(fmi3Terminate)(c));
    CALL(fmi3FreeInstance)(c);
}
#endif

int main(int argc, char **argv) {
    unsigned references[16];
    double values[16], stop = atof(argv[3]);
    size_t count = (size_t)argc - 5;
    for (size_t k = 0; k < count; k++) references[k] = (unsigned)atoi(argv[5 + k]);
    setlocale(LC_ALL, "");
    for (int cycle = atoi(argv[4]); cycle > 0; cycle--) {
        void *library = LOAD(argv[1]);
        MUST(!library);
        run(library, argv[2], stop, references, count, values);
        UNLOAD(library);
    }
    printf("%.1f", 0.5);
    for (size_t k = 0; k < count; k++) {
        uint32_t halves[2];
        memcpy(halves, values + k, sizeof halves);
        printf(" %08x%08x", (unsigned)halves[1], (unsigned)halves[0]);
    }
    return 0;
}
