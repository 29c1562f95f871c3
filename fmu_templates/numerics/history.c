/* Every loop works on pairs of states. The differences of a pair lie together, so a pass reads one stream. */
#include "history.h"

#include <math.h>
#include <string.h>

#include "pair.h"

/* No state's error may exceed its tolerance by more than this factor. */
#define HISTORY_PEAK 5.0
/* A solve spreads a local residual as a geometric tail, which would end in slow subnormal numbers.
 * A tiny bias keeps the tail above them; adding and subtracting a larger number removes it exactly. */
#define HISTORY_BIAS 1e-200
#define HISTORY_FLUSH 1e-100

typedef struct {
    mb_pair squares, eighth_powers;
} mb_norm_sums;

/* Where the differences of states i and i + 1 start, for even i; D[j] is 2 j further on. */
static inline size_t history_at(const mb_integrator *s, int i) {
    return MB_PLAIN_VECTORS * (size_t)s->stride + MB_DIFFERENCES * (size_t)i;
}

int mb_history_stride(int n) { return n + n % 2; }

void mb_history_reset(mb_integrator *s, const double *x) {
    memset(s->vectors + history_at(s, 0), 0, MB_DIFFERENCES * (size_t)s->stride * sizeof(double));
    for (int i = 0; i < s->n; i++) s->vectors[history_at(s, i - i % 2) + (size_t)(i % 2)] = x[i];
}

void mb_history_add(mb_integrator *s, int degree, const double *coefficient, const double *v) {
    double *d = s->vectors + history_at(s, 0);
    for (int i = 0; i < s->stride; i += 2, d += 2 * MB_DIFFERENCES)
        for (int j = 1; j <= degree; j++)
            pair_store(d + 2 * j, pair_add_scaled(pair_load(d + 2 * j), coefficient[j], pair_load(v + i)));
}

static inline mb_pair history_combination(const double *d, int degree, const double *coefficient) {
    mb_pair sum = pair_of(0);
    for (int j = degree; j >= 0; j--) sum = pair_add_scaled(sum, coefficient[j], pair_load(d + 2 * j));
    return sum;
}

void mb_history_combine(const mb_integrator *s, int degree, const double *coefficient, double *x) {
    const double *d = s->vectors + history_at(s, 0);
    int i = 0;
    for (; i + 1 < s->n; i += 2, d += 2 * MB_DIFFERENCES)
        pair_store(x + i, history_combination(d, degree, coefficient));
    if (i < s->n) x[i] = history_combination(d, degree, coefficient).a;
}

void mb_history_regrid(mb_integrator *s, int degree, double shift, double ratio) {
    /* B_j(shift + ratio u) = sum over i of m[i][j] B_i(u), by u B_i = (i + 1) B_(i+1) - i B_i. */
    double m[MB_MAX_ORDER + 1][MB_MAX_ORDER + 1] = {{1}}, *d = s->vectors + history_at(s, 0);
    for (int j = 1; j <= degree; j++)
        for (int i = 0; i <= j; i++)
            m[i][j] = ((shift + (j - 1) - ratio * i) * m[i][j - 1] + (i ? ratio * i * m[i - 1][j - 1] : 0)) / j;
    for (int i = 0; i < s->stride; i += 2, d += 2 * MB_DIFFERENCES)
        for (int j = shift == 0; j <= degree; j++)
            pair_store(d + 2 * j, history_combination(d + 2 * j, degree - j, &m[j][j]));
}

void mb_history_predict(mb_integrator *s, const double *share) {
    const double *d = s->vectors + history_at(s, 0), *atol = mb_history_vector(s, MB_ATOL), rtol = s->rtol;
    double *weight = mb_history_vector(s, MB_WEIGHT), *x = mb_history_vector(s, MB_ITERATE);
    double *past = mb_history_vector(s, MB_PAST), *correction = mb_history_vector(s, MB_CORRECTION);
    for (int i = 0, order = s->order, stride = s->stride; i < stride; i += 2, d += 2 * MB_DIFFERENCES) {
        mb_pair last = pair_load(d), change = pair_of(0), sum = pair_of(-HISTORY_BIAS);
        mb_pair tolerance = pair_add_scaled(pair_load(atol + i), rtol, (mb_pair){fabs(last.a), fabs(last.b)});
        for (int j = order; j >= 1; j--) {
            change = pair_add(change, pair_load(d + 2 * j));
            sum = pair_add_scaled(sum, share[j], pair_load(d + 2 * j));
        }
        pair_store(weight + i, (mb_pair){1 / tolerance.a, 1 / tolerance.b});
        pair_store(x + i, pair_add(last, change));
        pair_store(past + i, sum);
        pair_store(correction + i, pair_of(0));
    }
}

void mb_history_residual(mb_integrator *s, double gamma) {
    const double *past = mb_history_vector(s, MB_PAST), *correction = mb_history_vector(s, MB_CORRECTION);
    double *delta = mb_history_vector(s, MB_DELTA);
    for (int i = 0; i < s->stride; i += 2) {
        mb_pair slope = pair_multiply(pair_of(gamma), pair_load(delta + i));
        pair_store(delta + i, pair_subtract(slope, pair_add(pair_load(past + i), pair_load(correction + i))));
    }
    if (s->n < s->stride) delta[s->n] = 0;
}

static inline void history_accumulate(mb_norm_sums *sums, mb_pair v, mb_pair weight) {
    mb_pair scaled = pair_multiply(v, weight), square = pair_multiply(scaled, scaled);
    mb_pair raised = pair_add(square, pair_of(1e-70)), fourth = pair_multiply(raised, raised); /* no underflow */
    sums->squares = pair_add(sums->squares, square);
    sums->eighth_powers = pair_add(sums->eighth_powers, pair_multiply(fourth, fourth));
}

/* The root mean square, or more if a few states hold most of it. The 8-norm stands in for the maximum,
 * which does not vectorise under IEEE rules. */
static double history_finish_norm(const mb_integrator *s, const mb_norm_sums *sums) {
    double mean = s->n ? sqrt((sums->squares.a + sums->squares.b) / s->n) : 0, peak;
    if (s->n <= HISTORY_PEAK * HISTORY_PEAK || mean < 1e-30 || mean > 1e30) return mean;
    peak = sqrt(sqrt(sqrt(sums->eighth_powers.a + sums->eighth_powers.b))) / HISTORY_PEAK;
    return peak > mean ? peak : mean;
}

static double history_norm(mb_integrator *s, const double *v, int gap) {
    const double *weight = mb_history_vector(s, MB_WEIGHT);
    mb_norm_sums sums = {{0, 0}, {0, 0}};
    for (int i = 0; i < s->stride; i += 2, v += gap) history_accumulate(&sums, pair_load(v), pair_load(weight + i));
    return history_finish_norm(s, &sums);
}

double mb_history_norm(mb_integrator *s, mb_vector which) { return history_norm(s, mb_history_vector(s, which), 2); }

double mb_history_difference_norm(mb_integrator *s, int j) {
    return s->n ? history_norm(s, s->vectors + history_at(s, 0) + 2 * j, 2 * MB_DIFFERENCES) : 0;
}

double mb_history_correct(mb_integrator *s) {
    const double *delta = mb_history_vector(s, MB_DELTA), *weight = mb_history_vector(s, MB_WEIGHT);
    double *x = mb_history_vector(s, MB_ITERATE), *correction = mb_history_vector(s, MB_CORRECTION);
    mb_norm_sums sums = {{0, 0}, {0, 0}};
    for (int i = 0; i < s->stride; i += 2) {
        mb_pair update = pair_subtract(pair_add(pair_load(delta + i), pair_of(HISTORY_FLUSH)), pair_of(HISTORY_FLUSH));
        history_accumulate(&sums, update, pair_load(weight + i));
        pair_store(x + i, pair_add(pair_load(x + i), update));
        pair_store(correction + i, pair_add(pair_load(correction + i), update));
    }
    return history_finish_norm(s, &sums);
}

void mb_history_advance(mb_integrator *s) {
    const double *correction = mb_history_vector(s, MB_CORRECTION);
    double *d = s->vectors + history_at(s, 0);
    for (int i = 0, order = s->order, stride = s->stride; i < stride; i += 2, d += 2 * MB_DIFFERENCES) {
        mb_pair sum = pair_load(correction + i);
        if (order < MB_MAX_ORDER) pair_store(d + 2 * (order + 2), pair_subtract(sum, pair_load(d + 2 * (order + 1))));
        pair_store(d + 2 * (order + 1), sum);
        for (int j = order; j >= 0; j--) {
            sum = pair_add(sum, pair_load(d + 2 * j));
            pair_store(d + 2 * j, sum);
        }
    }
}
