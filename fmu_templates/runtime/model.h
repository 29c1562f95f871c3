/* What the generated file gives to the runtime: kernels, and packed tables that say how to call them. */
#ifndef MB_MODEL_H
#define MB_MODEL_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>

typedef struct mb_instance mb_instance;

/* Evaluates one shape for the rows first..end-1 of a table. Column k of the table starts at t[k * rows],
 * and the last column has the slots to write. A kernel of partial derivatives writes to `out` instead,
 * row after row. */
#define MB_KERNEL(name) \
    void name(mb_instance *context, double *v, const int *t, ptrdiff_t rows, int first, int end, double *out)

/* Evaluates one conditional of a kernel that has too many to nest them, for row r, into `a`. */
#define MB_CHOICE(name) \
    void name(mb_instance *context, double *v, const int *t, ptrdiff_t rows, int r, double *a, char *done)

typedef MB_KERNEL(mb_kernel);

/* Bytes, eight to a word, lowest first. */
typedef struct {
    size_t count; /* of the items that they unpack to */
    const uint64_t *words;
} mb_packed;

typedef struct {
    const char *token;
    mb_kernel *const *kernels;
    mb_packed integers, reals, text;
} mb_model;

extern const mb_model mb_the_model;

/* MB_UNOPTIMISED marks a kernel that is not worth the compiler's time: seldom called, or very long. */
#if defined(__clang__)
#define MB_INDEPENDENT_ROWS
#define MB_UNOPTIMISED __attribute__((optnone, noinline))
#elif defined(__GNUC__)
#define MB_INDEPENDENT_ROWS _Pragma("GCC ivdep")
#define MB_UNOPTIMISED __attribute__((optimize("O0")))
#else
#define MB_INDEPENDENT_ROWS
#define MB_UNOPTIMISED
#endif

/* Unlike fmax and fmin, these let no NaN go unnoticed. */
static inline double mb_max(double a, double b) { return a >= b || a != a ? a : b; }
static inline double mb_min(double a, double b) { return a <= b || a != a ? a : b; }
static inline double mb_sign(double a) { return a > 0 ? 1.0 : a < 0 ? -1.0 : a; }

static inline double mb_element(const double *data, int count, double place) {
    return place != place ? place : data[place <= 0 ? 0 : place >= count - 1 ? count - 1 : (int)place];
}

/* How many of the ascending data are at most x. */
static inline double mb_search(const double *data, int count, double x) {
    int low = 0;
    while (low < count) {
        int middle = low + (count - low) / 2;
        if (data[middle] <= x) low = middle + 1;
        else count = middle;
    }
    return x != x ? x : low;
}

/* What one call of a compiled loop or recursion has used, with all that it calls. */
typedef struct {
    mb_instance *context;
    long passes, stack; /* the stack in doubles */
} mb_work;

enum { MB_MOST_PASSES = 10000000, MB_MOST_STACK = 24000 };

/* Counts a pass. Past a limit it notes `title` for the message, and all that is under way gives NaN. */
static inline int mb_spent(mb_work *work, const char *title) {
    void mb_give_up(mb_instance *m, const char *title, int too_deep);
    if (work->passes > MB_MOST_PASSES) return 1;
    if (++work->passes <= MB_MOST_PASSES && work->stack <= MB_MOST_STACK) return 0;
    mb_give_up(work->context, title, work->stack > MB_MOST_STACK);
    work->passes = MB_MOST_PASSES + 1;
    return 1;
}

static inline double mb_abandon(double *out, int count) {
    while (count--) out[count] = NAN;
    return 0;
}

/* The derivative of this order of a delayed signal at an earlier time. */
double mb_past(mb_instance *m, double line, double t, double order);

#endif
