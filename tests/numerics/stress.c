/* Drives the core under the sanitizers. It includes the core, as "core.c", so that allocations can be made to fail. */
#include <assert.h>
#include <math.h>
#include <stdlib.h>

static long allocations_left = -1;
static void *scarce_calloc(size_t count, size_t size) { return allocations_left-- ? calloc(count, size) : NULL; }
static void *scarce_realloc(void *old, size_t size) { return allocations_left-- ? realloc(old, size) : NULL; }
#define calloc scarce_calloc
#define realloc scarce_realloc
#include "core.c"
#undef calloc
#undef realloc
#include "problems.c"

enum { MAX_N = 150, MAX_COUNT = 12 * MAX_N };

static int below(int limit) {
    static unsigned long long seed = 1;
    seed = seed * 6364136223846793005ULL + 1442695040888963407ULL;
    return (int)((seed >> 33) % (unsigned)limit);
}

/* Factors and solves a random matrix, perhaps with a dense border, gaps in the diagonal and zeros. */
static void solve_random(int n, int count) {
    int rows[MAX_COUNT], columns[MAX_COUNT], position[MAX_COUNT], pivots[MAX_N], diagonal = below(4), border = below(2);
    double values[MAX_COUNT], x[MAX_N], residual[MAX_N];
    mb_lu *lu;
    for (int k = 0; k < count; k++) {
        rows[k] = diagonal && k < n ? k : border && k % 3 == 0 ? 0 : below(n);
        columns[k] = diagonal && k < n ? k : border && k % 3 == 1 ? 0 : below(n);
    }
    lu = mb_lu_create(n, count, rows, columns, position);
    for (int round = 0; lu && round < 3; round++) {
        double *a = mb_lu_clear(lu), largest = 1;
        mb_lu_status status;
        for (int k = 0; k < count; k++) a[position[k]] += values[k] = (below(41) - 20) / 7.0;
        for (int i = 0; i < n; i++) residual[i] = x[i] = below(3);
        status = mb_lu_factor(lu);
        mb_lu_solve(lu, x);
        for (int i = 0; i < n; i++) largest = fmax(largest, fabs(x[i]));
        for (int k = 0; k < count; k++) residual[rows[k]] -= values[k] * x[columns[k]];
        for (int i = 0; i < n; i++) assert(status || fabs(residual[i]) < 1e-8 * largest);
        mb_lu_solve_transposed(lu, x);
        for (int i = 0, shift = below(3); i < n; i++) pivots[i] = (i + shift) % n;
        if (below(2)) assert(!mb_lu_import_pivots(lu, pivots));
    }
    mb_lu_free(lu);
}

static int above_thirty(void *context, double t, double *g) {
    double x[5];
    mb_integrator_interpolate(context, t, x);
    for (int i = 0; i < 2; i++) g[i] = x[3 + i] - 30;
    return 0;
}

static void heat_a_slab(void) {
    double x[5] = {25, 25, 25, 25, 25}, atol[5] = {1e-6, 1e-6, 1e-6, 1e-6, 1e-6}, g[2], work[MB_ROOT_WORK(2)], t;
    problem *p = problem_create(3, 5, x, 100);
    mb_integrator *s = malloc(mb_integrator_bytes(5));
    mb_indicators indicators = {2, s, above_thirty, 1};
    int crossings = 0;
    mb_integrator_init(s, 5, 1e-6, atol);
    mb_integrator_start(s, 0, x);
    above_thirty(s, 0, g);
    while (s->t < 6000) {
        assert(!mb_integrator_step(s, &p->ode, s->t + 1 + below(300)));
        crossings += mb_find_root(&indicators, s->t_previous, s->t, g, work, &t) == MB_ROOT_FOUND;
        p->input += below(2) * 1e-3;
        mb_integrator_resume(s, t);
    }
    assert(crossings == 2);
    free(s);
    problem_free(p);
}

static int square(void *slope, const double *x, double *r) { return *(double *)slope = 2 * *x, *r = *x * *x - 4, 0; }
static int is_flat(void *slope, const double *x) { return (void)x, *(double *)slope == 0; }
static void divide(void *slope, double *b) { *b /= *(double *)slope; }

int main(void) {
    double slope, x = 0, work[MB_NEWTON_WORK(1)];
    mb_equations equations = {1, &slope, NULL, square, is_flat, divide};
    int outside = 1, position;
    assert(!mb_newton_solve(&equations, &x, work) && fabs(x - 2) < 1e-13);
    assert(!mb_lu_create(1, 1, &outside, &outside, &position));
    heat_a_slab();
    for (int round = 0; round < 600; round++) {
        int n = below(round % 10 ? 25 : MAX_N);
        solve_random(n, below(12 * n + 1));
    }
    for (long failing = 0; failing < 120; failing++) {
        allocations_left = failing;
        solve_random(60, 600);
    }
    return 0;
}
