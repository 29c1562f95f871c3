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

/* MB_SELDOM marks a kernel that most runs never call, and that is not worth the compiler's time. */
#if defined(__clang__)
#define MB_INDEPENDENT_ROWS
#define MB_SELDOM __attribute__((optnone, noinline))
#elif defined(__GNUC__)
#define MB_INDEPENDENT_ROWS _Pragma("GCC ivdep")
#define MB_SELDOM __attribute__((optimize("O0")))
#else
#define MB_INDEPENDENT_ROWS
#define MB_SELDOM
#endif

/* Unlike fmax and fmin, these let no NaN go unnoticed. */
static inline double mb_max(double a, double b) { return a >= b || a != a ? a : b; }
static inline double mb_min(double a, double b) { return a <= b || a != a ? a : b; }
static inline double mb_sign(double a) { return a > 0 ? 1.0 : a < 0 ? -1.0 : a; }

#endif
