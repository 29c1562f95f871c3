/* The unpacked tables of a model. bridge/structure/program.py says what they mean, and
 * bridge/export/fmu/tables.py writes them in the order in which program.c reads them. */
#ifndef MB_PROGRAM_H
#define MB_PROGRAM_H

#include "model.h"

typedef struct {
    int count;
    const int *at;
} mb_list;

enum {
    MB_DERIVATIVES = 1,
    MB_INDICATORS = 2,
    MB_CHECKS = 4,
    MB_OUTPUTS = 8,
    MB_CONTINUOUS = 16,
    MB_DISCRETE = 32,
    MB_WHEN = 64,
    MB_ALL_CONTINUOUS = 31,
    MB_EVERYTHING = 127
};

typedef enum { MB_ASSIGN, MB_SOLVE, MB_ITERATE, MB_SWITCH, MB_REQUIRE, MB_SCOPE } mb_step_kind;
typedef enum { MB_LEVEL_ERROR, MB_LEVEL_WARNING, MB_LEVEL_TERMINATE } mb_level;

typedef struct {
    mb_kernel *kernel;
    mb_list columns; /* by which it differentiates */
} mb_partials_of;

/* The partial derivatives by states, inputs and what follows from them; or by time and parameters too. */
typedef enum { MB_BY_VARYING, MB_BY_ALL } mb_extent;

typedef struct {
    int rows, columns;
    mb_kernel *values;
    mb_list table, origins;
    mb_partials_of partials[MB_BY_ALL + 1];
    const int *writes;
} mb_assign;

typedef struct {
    int systems, size, linear, block, warning;
    mb_list unknowns, residuals;
    int records;        /* that the table of each system has room for; 0 if it is not tabulated */
    mb_list inputs;     /* of the tables, system by system */
    size_t first_table; /* its place in the instance's `tables` */
} mb_solve;

typedef struct {
    mb_list slots, boolean;
} mb_iterate;

typedef struct {
    int slot;
    mb_list keys; /* ascending; the step's `steps` has the schedule of each */
} mb_switch;

/* Of a Require or a Scope. */
typedef struct {
    int message, level, first_warning;
    mb_list slots, origins;
    mb_list shown; /* pairs of a label and a slot */
} mb_notice;

/* A schedule is a step too: a Scope without a message. */
typedef struct {
    mb_step_kind kind;
    int need;
    mb_list steps;
    union {
        mb_assign assign;
        mb_solve solve;
        mb_iterate iterate;
        mb_switch choice;
        mb_notice notice;
    } as;
} mb_step;

/* A port is a scalar that the importer can name: the model's slots, the states, their derivatives,
 * time and the indicators, in that order. Its traits are a type, plus an access, plus flags. */
enum { MB_REAL, MB_INTEGER, MB_BOOLEAN, MB_ENUMERATION, MB_TYPE_MASK = 3 };
enum {
    MB_HIDDEN = 0,
    MB_RESULT = 4,
    MB_CONSTANT = 8,
    MB_DEPENDENT = 12,
    MB_FIXED = 16,
    MB_TUNABLE = 20,
    MB_START = 24,
    MB_INPUT = 28,
    MB_DISCRETE_INPUT = 32,
    MB_ACCESS_MASK = 60
};
enum { MB_IS_STATE = 64, MB_IS_OUTPUT = 128 };

typedef struct {
    int *integers;
    char *text;
    double *nominals;
    double tolerance, duration; /* of the default experiment; the duration is 0 if it has none */
    double table_tolerance;
    mb_step *steps;

    int slot_count, model_slot_count, step_count, block_count, warning_count;
    int driven_by_time;          /* the derivatives read time */
    int time, terminal, homotopy; /* slots; the last two may be -1 */
    const mb_step *bindings, *starts, *initial, *equations, *checks, *reinits, *transitions;

    mb_list states, derivatives, state_owners, inputs, discrete, watched, indicators, timers;
    mb_list watched_for_outputs; /* the outputs, and the variables that they are computed from */
    mb_list sample_values, sample_starts, sample_intervals;
    mb_list continuous_now, continuous_pre, discrete_now, discrete_pre;
    mb_list delay_sources, delay_times, delay_limits, delay_fixed;
    mb_list reinit_flags, firings, first_firing_names, firing_names;
    mb_list origin_places, origin_lines, origin_instances;
    mb_list variable_slots, variable_names, variable_literals, first_dimensions, dimensions;
    mb_list port_slots, port_traits;
    mb_list started_inputs; /* those whose start value is computed from parameters */
    mb_list array_ports, array_sizes; /* the variables of FMI 3 */
} mb_program;

/* Returns 0 if memory runs out; mb_program_free is due either way. */
int mb_program_load(mb_program *p);
void mb_program_free(mb_program *p);

/* Writes the value of each slot before initialisation. */
void mb_program_defaults(const mb_program *p, double *v);

/* The place of the last item that is not above `value` in an ascending list, or -1. */
int mb_floor_place(mb_list list, int value);

/* The place of `value` in an ascending list, or -1. */
int mb_place(mb_list list, int value);

#endif
