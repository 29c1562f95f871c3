#include "roots.h"

#include <float.h>
#include <math.h>
#include <string.h>

/* After this many interpolations every other trial bisects, which bounds the count for any indicator. */
#define ROOT_FREE_TRIALS 12
#define ROOT_MAX_DIPS 4

typedef struct {
    double t, *g;
} mb_sample;

typedef struct {
    const mb_indicators *indicators;
    mb_sample left, right; /* nothing has changed side at `left`; something has at `right` */
    mb_sample spare;       /* the end that was replaced last; t is NaN if there is none */
    double t_evaluated;
} mb_bracket;

static int root_evaluate(mb_bracket *b, mb_sample *sample, double t) {
    b->t_evaluated = sample->t = t;
    return b->indicators->evaluate(b->indicators->context, t, sample->g);
}

static int root_crossed(const mb_bracket *b, const mb_sample *sample) {
    for (int i = 0; i < b->indicators->count; i++)
        if ((b->left.g[i] > 0) != (sample->g[i] > 0)) return 1;
    return 0;
}

static void root_swap(mb_sample *a, mb_sample *b) {
    mb_sample kept = *a;
    *a = *b;
    *b = kept;
}

/* Where, as a share of the bracket, indicator i crosses: by inverse quadratic interpolation, or the secant. */
static double root_share(const mb_bracket *b, int i) {
    double left = b->left.g[i], right = b->right.g[i], secant = left / (left - right);
    if (!isnan(b->spare.t)) {
        double third = b->spare.g[i], at = (b->spare.t - b->left.t) / (b->right.t - b->left.t);
        double share = secant * third / (third - right) + at * left / (left - third) * right / (right - third);
        return share >= 0 && share <= 1 ? share : 0.5;
    }
    return secant >= 0 && secant <= 1 ? secant : 0.5;
}

static double root_earliest_share(const mb_bracket *b) {
    double earliest = 1;
    for (int i = 0; i < b->indicators->count; i++)
        if ((b->left.g[i] > 0) != (b->right.g[i] > 0)) earliest = fmin(earliest, root_share(b, i));
    return earliest;
}

static int root_narrow(mb_bracket *b) {
    const double finest = fmax(0.25 * DBL_EPSILON * (b->right.t - b->left.t), DBL_MIN);
    double margin = 0;
    b->spare.t = NAN;
    for (int trial = 0;; trial++) {
        double width = b->right.t - b->left.t, t;
        double rounding = fmax(DBL_EPSILON * fmax(fabs(b->left.t), fabs(b->right.t)), finest);
        if (!(width > 2 * rounding)) return 0;
        t = b->left.t + width * (trial >= ROOT_FREE_TRIALS && trial % 2 ? 0.5 : root_earliest_share(b));
        /* Staying clear of the ends closes the bracket; the margin widens across a plateau of zeros. */
        margin = fmin(fmax(margin, rounding), width / 2);
        if (t < b->left.t + margin || t > b->right.t - margin) {
            t = fmin(fmax(t, b->left.t + margin), b->right.t - margin);
            margin *= 4;
        }
        if (root_evaluate(b, &b->spare, t)) return 1;
        root_swap(&b->spare, root_crossed(b, &b->spare) ? &b->right : &b->left);
    }
}

/* The first share of the step beyond `after` at which a parabola through an indicator's three samples
 * turns, having come at least twice as close to zero as they do; 1 if there is none. */
static double root_next_dip(const mb_bracket *b, const mb_sample *middle, double after) {
    double earliest = 1;
    for (int i = 0; i < b->indicators->count; i++) {
        double side = b->left.g[i] > 0 ? 1 : -1;
        double start = side * b->left.g[i], half = side * middle->g[i], end = side * b->right.g[i];
        double curvature = 2 * (start - 2 * half + end), slope = end - start - curvature, turn;
        if (!(slope < 0 && -slope < 2 * curvature)) continue;
        turn = -slope / (2 * curvature);
        if (turn > after && turn < earliest && start + slope * turn / 2 < 0.5 * fmin(start, fmin(half, end)))
            earliest = turn;
    }
    return earliest;
}

/* Moves the right end to the earliest probe inside the step at which something has crossed. */
static int root_probe_inside(mb_bracket *b, mb_sample *middle) {
    int crossed_by_middle = root_crossed(b, middle);
    double share = 0;
    for (int dip = 0; dip < ROOT_MAX_DIPS; dip++) {
        share = root_next_dip(b, middle, share);
        if (share >= (crossed_by_middle ? 0.5 : 1)) break;
        if (root_evaluate(b, &b->spare, b->left.t + share * (b->right.t - b->left.t))) return 1;
        if (root_crossed(b, &b->spare)) {
            root_swap(&b->spare, &b->right);
            return 0;
        }
    }
    if (crossed_by_middle) root_swap(middle, &b->right);
    return 0;
}

static mb_root_status root_search(mb_bracket *b, mb_sample *middle) {
    int inside = b->indicators->look_inside && b->left.t < middle->t && middle->t < b->right.t, found;
    if (inside && root_evaluate(b, middle, middle->t)) return MB_ROOT_FAILED;
    if (root_evaluate(b, &b->right, b->right.t)) return MB_ROOT_FAILED;
    if (inside && root_probe_inside(b, middle)) return MB_ROOT_FAILED;
    found = root_crossed(b, &b->right);
    if (found && root_narrow(b)) return MB_ROOT_FAILED;
    if (b->t_evaluated != b->right.t && root_evaluate(b, &b->spare, b->right.t)) return MB_ROOT_FAILED;
    return found ? MB_ROOT_FOUND : MB_ROOT_NONE;
}

mb_root_status mb_find_root(const mb_indicators *indicators, double t_start, double t_end, double *g,
                            double *work, double *t_root) {
    size_t count = (size_t)indicators->count;
    mb_root_status status = MB_ROOT_NONE;
    *t_root = t_end;
    if (count) {
        mb_bracket b = {indicators, {t_start, g}, {t_end, work}, {NAN, work + count}, NAN};
        mb_sample middle = {t_start + (t_end - t_start) / 2, work + 2 * count};
        status = root_search(&b, &middle);
        *t_root = b.t_evaluated;
        memmove(g, b.right.g, count * sizeof(double));
    }
    return status;
}
