/* delay(): a record of the delayed signals, which is read by cubic interpolation.
 *
 * A row is a time and a value for each line. Two rows with one time are a break: the values before and after
 * an event. No cubic reaches across a break, and a break comes back as a time event after each fixed delay.
 * Co-Simulation chooses the times of the rows to meet the tolerance; Model Exchange has to take the importer's. */
#include <stdlib.h>
#include <string.h>

#include "instance.h"

enum { STENCIL = 4 };

/* Shares of the shortest delay: the first distance between rows, and the least. */
static const double FIRST_SPACING = 1e-3, LEAST_SPACING = 1e-6;

/* A delay that varies may reach 0, so steps go down only to this share of its upper limit. */
static const double LEAST_VARYING_STEP = 1e-3;

/* The least ratio of the error of extrapolating to a new row to that of interpolating up to it. */
static const double INTERPOLATION_GAIN = 8;

/* An importer's steps are too long if a signal strays this far, relative to its size, from its cubic. */
static const double COARSE = 0.02;

static size_t width(const mb_instance *m) { return (size_t)m->p.delay_sources.count + 1; }

static double *row(const mb_instance *m, int k) { return m->past + (size_t)k * width(m); }

static int is_break(const mb_instance *m, int k) { return k > 0 && *row(m, k) == *row(m, k - 1); }

size_t mb_past_size(const mb_instance *m, int rows) { return (size_t)rows * width(m); }

int mb_reserve_past(mb_instance *m, int rows) {
    if (rows <= m->past_capacity) return 1;
    double *larger = rows < 1 << 29 ? realloc(m->past, 2 * mb_past_size(m, rows) * sizeof(double)) : NULL;
    if (!larger) return mb_out_of_memory(m);
    m->past = larger;
    m->past_capacity = 2 * rows;
    return 1;
}

/* The last row that is not after t, or -1. */
static int row_at(const mb_instance *m, double t) {
    int low = 0, high = m->s.past.rows;
    while (low < high) {
        int middle = low + (high - low) / 2;
        if (*row(m, middle) <= t) low = middle + 1;
        else high = middle;
    }
    return low - 1;
}

/* The first of up to STENCIL rows that end at `last` with no break among them. */
static int stencil_start(const mb_instance *m, int last) {
    int first = last;
    while (first > 0 && last - first < STENCIL - 1 && !is_break(m, first)) first--;
    return first;
}

/* A derivative of the polynomial through the rows first..last, by Newton's divided differences. */
static double polynomial(const mb_instance *m, int line, int first, int last, double t, int order) {
    double c[STENCIL], rates[STENCIL] = {0};
    int count = last - first + 1;
    for (int k = 0; k < count; k++) c[k] = row(m, first + k)[1 + line];
    for (int level = 1; level < count; level++)
        for (int k = count - 1; k >= level; k--)
            c[k] = (c[k] - c[k - 1]) / (*row(m, first + k) - *row(m, first + k - level));
    for (int k = count - 1; k >= 0; k--) {
        double distance = t - *row(m, first + k);
        for (int n = STENCIL - 1; n > 0; n--) rates[n] = rates[n] * distance + n * rates[n - 1];
        rates[0] = rates[0] * distance + c[k];
    }
    return order < STENCIL ? rates[order] : 0;
}

double mb_past(mb_instance *m, double number, double t, double order) {
    int line = (int)number, rows = m->s.past.rows;
    if (t != t) return t;
    if (!rows) return order ? 0 : m->v[m->p.delay_sources.at[line]];
    /* At the instant when a break comes back, it counts only from its event on. */
    double now = mb_time(m), rounding = 2 * mb_instant(m, now);
    int k = row_at(m, now - m->s.past.last_event <= 2 * rounding ? t + rounding : t - rounding);
    if (k < 0) return *m->past > m->s.start_time ? NAN : order ? 0 : m->past[1 + line];
    int last = k + 1 < rows ? k + 1 : k, first = stencil_start(m, last);
    while (last - first < STENCIL - 1 && last + 1 < rows && !is_break(m, last + 1)) last++;
    double value = polynomial(m, line, first, last, t, (int)order), end = *row(m, last);
    if (order || m->p.delay_fixed.at[line] || k < rows - 1 || t <= end || now <= end) return value;
    /* A delay that varies may be shorter than the step. The present value is then known, and corrects the guess. */
    double miss = m->v[m->p.delay_sources.at[line]] - polynomial(m, line, first, last, now, 0);
    return value + miss * (t - end) / (now - end);
}

double mb_shortest_delay(const mb_instance *m) {
    double shortest = INFINITY;
    for (int k = 0; k < m->p.delay_sources.count; k++) {
        double delay = m->v[m->p.delay_times.at[k]];
        if (!m->p.delay_fixed.at[k]) delay = mb_max(delay, LEAST_VARYING_STEP * m->v[m->p.delay_limits.at[k]]);
        if (delay > 0 && delay < shortest) shortest = delay;
    }
    return shortest;
}

static void forget_old_rows(mb_instance *m) {
    double longest = 0;
    for (int k = 0; k < m->p.delay_limits.count; k++) longest = mb_max(longest, m->v[m->p.delay_limits.at[k]]);
    int old = row_at(m, *row(m, m->s.past.rows - 1) - longest) - 2 * STENCIL;
    if (old <= m->s.past.rows / 2) return;
    m->s.past.rows -= old;
    memmove(m->past, row(m, old), mb_past_size(m, m->s.past.rows) * sizeof(double));
}

static int append(mb_instance *m) {
    if (!mb_reserve_past(m, m->s.past.rows + 1)) return 0;
    double *added = row(m, m->s.past.rows++);
    *added = mb_time(m);
    mb_gather(m->v, m->p.delay_sources, added + 1);
    m->s.past.provisional = 0;
    forget_old_rows(m);
    return 1;
}

int mb_begin_past(mb_instance *m) {
    memset(&m->s.past, 0, sizeof m->s.past);
    if (!m->p.delay_sources.count) return 1;
    m->s.past.spacing = FIRST_SPACING * mb_min(mb_shortest_delay(m), m->p.duration > 0 ? m->p.duration : 1);
    return append(m);
}

/* How far the present values are from what the rows up to `last` predict, relative to their size. */
static double surprise(const mb_instance *m, int last, int *line) {
    double largest = 0;
    for (int k = 0; k < m->p.delay_sources.count; k++) {
        int slot = m->p.delay_sources.at[k];
        double off = fabs(m->v[slot] - polynomial(m, k, stencil_start(m, last), last, mb_time(m), 0));
        off /= fabs(m->v[slot]) + m->p.nominals[slot];
        if (off > largest) largest = off, *line = k;
    }
    return largest;
}

/* Adds rows up to the present time, which lies in the integrator's last step, as does `from`. */
int mb_record_since(mb_instance *m, double from) {
    if (!m->p.delay_sources.count) return 1;
    mb_past_state *s = &m->s.past;
    double to = mb_time(m), shortest = mb_shortest_delay(m);
    double least = mb_max(shortest < INFINITY ? LEAST_SPACING * shortest : 0, 64 * mb_instant(m, to));
    for (int line; *row(m, s->rows - 1) < to;) {
        int last = s->rows - 1 - s->provisional;
        double base = *row(m, last), planned = base + mb_max(s->spacing, least);
        if (planned <= from && s->provisional) {
            s->provisional = 0;
            continue;
        }
        double t = planned + least < to ? planned : to;
        mb_follow(m, t);
        if (!mb_refresh(m, MB_CONTINUOUS)) return 0;
        double error = surprise(m, last, &line) / (INTERPOLATION_GAIN * m->s.tolerance);
        if (error > 1 && t - base > 2 * least) {
            s->spacing = (t - base) / (error > 256 ? 8 : 2);
            continue;
        }
        /* A row close to the one before would spoil the cubics, so the next replaces it. */
        int is_close = t - base < s->spacing / 2;
        s->rows = last + 1;
        if (!append(m)) return 0;
        s->provisional = is_close;
        if (!is_close && error < 0.3) s->spacing = mb_min(shortest, (t - base) * (error < 0.03 ? 2 : 1.2));
    }
    return 1;
}

/* For Model Exchange, when the importer has completed a step. */
int mb_record_step(mb_instance *m) {
    if (!m->p.delay_sources.count) return 1;
    mb_past_state *s = &m->s.past;
    double now = mb_time(m);
    if (now <= *row(m, s->rows - 1)) return 1;
    if (!mb_refresh(m, MB_CONTINUOUS)) return 0;
    s->rows -= s->provisional;
    int last = s->rows - 1, line = 0;
    if (!s->warned && last - stencil_start(m, last) == STENCIL - 1 && surprise(m, last, &line) > COARSE) {
        s->warned = 1;
        mb_fail_at(m, -1, "the importer's steps are too long to record a delayed signal well");
        mb_say_writer(m, m->p.delay_sources.at[line]);
        mb_say(m, "\n  Shorten the steps or the output interval, or use Co-Simulation.");
        mb_log(m, MB_WARNING);
    }
    int is_close = last > 0 && now - *row(m, last) < (*row(m, last) - *row(m, last - 1)) / 16;
    if (!append(m)) return 0;
    s->provisional = is_close;
    return 1;
}

/* After an event or a new input. One that only an earlier break caused is a break only if a signal jumps. */
int mb_record_break(mb_instance *m, int is_new) {
    if (!m->p.delay_sources.count || m->muted) return 1;
    if (!mb_refresh(m, MB_CONTINUOUS)) return 0;
    int last = m->s.past.rows - 1, jumps = 0;
    for (int k = 0; k < m->p.delay_sources.count; k++) {
        int slot = m->p.delay_sources.at[k];
        jumps |= fabs(m->v[slot] - row(m, last)[1 + k]) > m->s.tolerance * (fabs(m->v[slot]) + m->p.nominals[slot]);
    }
    if (!is_new && !jumps) return 1;
    if (mb_time(m) - *row(m, last) > 4 * mb_instant(m, mb_time(m))) return append(m);
    double t = *row(m, last);
    m->s.past.rows -= is_break(m, last);
    if (!append(m)) return 0;
    *row(m, m->s.past.rows - 1) = t;
    return 1;
}

/* Brings the next time event forward to where a break comes back, or an importer would outrun the record. */
void mb_plan_past(mb_instance *m) {
    if (!m->p.delay_sources.count) return;
    double now = mb_time(m), next = INFINITY;
    for (int k = 0; k < m->p.delay_sources.count; k++) {
        double delay = m->v[m->p.delay_times.at[k]];
        if (!m->p.delay_fixed.at[k] || !(delay > 0)) continue;
        int place = row_at(m, now - delay + 2 * mb_instant(m, now)) + 1;
        while (place < m->s.past.rows && !is_break(m, place)) place++;
        if (place < m->s.past.rows) next = mb_min(next, *row(m, place) + delay);
    }
    m->s.past.next_break = next;
    if (!m->cosimulation) next = mb_min(next, now + mb_shortest_delay(m));
    if (next + mb_instant(m, next) < m->s.next_event || m->s.next_event == INFINITY) m->s.next_event = next;
}
