/* Steps an FMI 2 instance from C, as CasADi steps its integrator, so that no Python is timed on either side. */
#include <stddef.h>

typedef int do_step_type(void *instance, double time, double step, int no_going_back);
typedef int get_real_type(void *instance, const unsigned *references, size_t count, double *values);

int drive(void *instance, do_step_type *do_step, get_real_type *get_real, const double *times, size_t points,
          const unsigned *references, size_t count, double *rows) {
    for (size_t k = 0; k < points; k++) {
        double from = k ? times[k - 1] : 0;
        int status = do_step(instance, from, times[k] - from, 1);
        if (status || (status = get_real(instance, references, count, rows + k * count))) return status;
    }
    return 0;
}
