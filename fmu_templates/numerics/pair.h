/* Arithmetic on two doubles at once. Compilers turn each function into single SSE2 or NEON
 * instructions at -O2, and no sum is reordered to get there. */
#ifndef MB_PAIR_H
#define MB_PAIR_H

typedef struct {
    double a, b;
} mb_pair;

static inline mb_pair pair_of(double value) { return (mb_pair){value, value}; }
static inline mb_pair pair_load(const double *p) { return (mb_pair){p[0], p[1]}; }
static inline void pair_store(double *p, mb_pair x) { p[0] = x.a, p[1] = x.b; }
static inline mb_pair pair_add(mb_pair x, mb_pair y) { return (mb_pair){x.a + y.a, x.b + y.b}; }
static inline mb_pair pair_subtract(mb_pair x, mb_pair y) { return (mb_pair){x.a - y.a, x.b - y.b}; }
static inline mb_pair pair_multiply(mb_pair x, mb_pair y) { return (mb_pair){x.a * y.a, x.b * y.b}; }
static inline mb_pair pair_add_scaled(mb_pair x, double c, mb_pair y) {
    return (mb_pair){x.a + c * y.a, x.b + c * y.b};
}

#endif
