/*
 * A robust predictive controller, exported by setarith from a certificate that passed the exact check. Export it again
 * to change it: the proof does not cover edits.
 *
 * The certificate's SHA-256: 158c07bf524ccb021f9860fb2de0a5e5baf9dfa73280b3152375cf3e55846659
 * Proved: model, schur, invariance, recursive_feasibility.
 * Precision: double.
 * Sample time: 2 in the problem's unit of time, which is one row of the log or step of the model.
 *
 * Signals, in the log's units and not as deviations:
 * - y[0]: level, from 7 up to 13
 * - u[0]: valve, from 1 up to 5
 * - set_point[0]: level
 *
 * From a step whose status is 0 or more, all limits are kept for ever, on these assumptions:
 * - Each next output is a linear function of the newest signals, the input and the controller's memory of them, about
 *   the operating point, to within (0.0406244) at every step.
 * - That function has no direct term in 'valve, 1 step ago', 'valve'.
 * - The log comes from this plant, with the same function throughout.
 * - The disturbance bound is ESTIMATED, not known: it is 1.2 times the smallest that explains the log. It must hold in
 *   operation too, and cover the operating point's offset.
 * - The limits are kept on the outputs as they are measured, at the steps.
 * - The controller has observed the plant for 2 steps before its first own step.
 * - The controller is called once in every 2.0 units of time.
 * - The controller has a plan at its first state, and each input is applied as returned, at once.
 * - The self-test returns 0, and the compiler and the processor are correct.
 */

#ifndef TANK_EXPORTED_H
#define TANK_EXPORTED_H

#define TANK_SIGNALS 1 /* entries of y */
#define TANK_INPUTS 1 /* entries of u */
#define TANK_TRACKED 1 /* entries of a set point */
#define TANK_SAMPLE_TIME 2.0 /* of a step */
#define TANK_WARM_UP 2 /* steps to observe before an input is certified */
#define TANK_INPUT_DELAY 0 /* steps from returning an input to applying it */
#define TANK_SINGLE 0 /* 1 for floats, 0 for doubles */
#define TANK_MODELLED 1 /* entries of y that the model predicts */
#define TANK_STATES 4 /* the signals and the memory */
#define TANK_AXES 3 /* directions of the model's uncertainty */
#define TANK_HORIZON 10 /* steps of the longest plan */
#define TANK_DEFAULT_ITERATIONS 3000 /* see below */
#define TANK_CERTIFICATE_SHA256 "158c07bf524ccb021f9860fb2de0a5e5baf9dfa73280b3152375cf3e55846659"
#define TANK_STAMP 0x158c07bL /* the start of that hash */

/* The places of the signals in y and u. */
enum {
    TANK_Y_LEVEL = 0
};
enum {
    TANK_U_VALVE = 0
};

/* Iterations that one step may spend on its search. Define it when you compile the source file to change it.
 * Once there is a plan, running out costs only optimality. */
#ifndef TANK_MAX_ITERATIONS
#define TANK_MAX_ITERATIONS TANK_DEFAULT_ITERATIONS
#endif

#ifdef __cplusplus
extern "C" {
#endif

#if TANK_SINGLE
typedef float tank_real;
#else
typedef double tank_real;
#endif

/* From 0 up the input is certified. Below 0 it is not, but it is still finite and within its limits. */
typedef enum {
    TANK_OK = 0,
    TANK_SUBOPTIMAL = 1,    /* the search was cut short */
    TANK_IGNORED = 2,       /* the wanted input or set point was NaN, or nothing is tracked, so this was a plain step */
    TANK_REPLANNED = 3,     /* the signals broke the assumptions. This state has a new plan, but look into the cause */
    TANK_NO_PLAN = -1,      /* the state is outside the limits or has no plan. The input steers toward one that has */
    TANK_GAVE_UP = -2,      /* the same, but the search was cut short, so a plan may exist */
    TANK_NOT_READY = -3,    /* the memory has not yet seen TANK_WARM_UP steps */
    TANK_OUT_OF_RANGE = -4, /* a measured signal is outside its declared range */
    TANK_BAD_SIGNAL = -5    /* a signal is NaN, infinite or absurdly large. The last input is held */
} tank_status;

/* The bits of the self-test's result. */
enum {
    TANK_FAULT_ROUNDING = 1,  /* operations do not round to the nearest tank_real */
    TANK_FAULT_REWRITING = 2, /* the compiler regroups sums or replaces divisions */
    TANK_FAULT_NAN = 4,       /* NaN does not fail comparisons */
    TANK_FAULT_TABLES = 8     /* a table does not hold the numbers that were exported */
};

/* The types down to tank_workspace are private. They are here so that you can allocate a tank_state. */
#define TANK_PAIR (TANK_STATES + TANK_INPUTS)
#define TANK_STAGES (TANK_STATES - TANK_SIGNALS)
#define TANK_PLAN (TANK_HORIZON * TANK_INPUTS)
#define TANK_VARIABLES (TANK_PLAN + 1)

typedef struct {
    tank_real excess; /* as a share of the row's bound */
    int row, side;   /* the row is -1 if none is broken */
} tank_violation;

typedef struct {
    tank_real turned[TANK_HORIZON][TANK_AXES];
    tank_violation worst[TANK_HORIZON + 1];
} tank_trace;

typedef struct {
    tank_real normal[TANK_VARIABLES], bound, square;
    int length, waiting;
} tank_cut;

typedef struct {
    tank_real y[TANK_VARIABLES], bound[TANK_VARIABLES], multiplier[TANK_VARIABLES], square[TANK_VARIABLES];
    tank_real basis[TANK_VARIABLES][TANK_VARIABLES], mix[TANK_VARIABLES][TANK_VARIABLES];
    int terminal[TANK_VARIABLES], count, size;
} tank_active_set;

/* Scratch for one step. Nothing in it is carried to the next. */
typedef struct {
    tank_active_set set;
    tank_cut cuts[TANK_HORIZON + 1]; /* one for each step, and the last for the terminal set */
    tank_trace trace;
    tank_real direction[TANK_VARIABLES], along[TANK_VARIABLES], ratios[TANK_VARIABLES];
    tank_real start[TANK_PAIR], candidate[TANK_PLAN], cost;
    long iterations;
    int horizon, enforced, took_given; /* `enforced` is the cut that is being met, or -1 */
} tank_workspace;

/* All that changes. Each plant needs its own. You may copy it whole, and read the first group, but write nothing. */
typedef struct {
    int horizon;     /* steps in which the plan reaches the terminal set; 0 if there is no plan */
    int optimal;     /* whether the last search was complete */
    int explained;   /* whether the last signals kept the assumptions */
    int changed;     /* whether the filter changed the input that it was asked for */
    long iterations; /* spent by the last step */
    long steps_left; /* after a plain step: the terminal set is reached within so many; otherwise 0 */
    tank_real plan[TANK_PLAN];                           /* the corrections u - gain x, step by step */
    tank_real set_point[TANK_TRACKED ? TANK_TRACKED : 1]; /* the last one, moved to where it can be held */
    tank_real load[TANK_MODELLED];                       /* the tracker's estimate of a constant disturbance */

    tank_real memory[TANK_STAGES ? TANK_STAGES : 1], last_signals[TANK_SIGNALS], last_input[TANK_INPUTS];
    tank_real predicted[TANK_STATES], tolerance[TANK_STATES], expected[TANK_MODELLED];
    long missing;
    int started, can_learn;
    tank_workspace work;
} tank_state;

/* 0 if this build's arithmetic is as the proof assumes, or else TANK_FAULT_ bits. Do not run the plant unless it is 0.
 * Call it where the steps will run, since an interrupt may have its own rounding mode. It computes 0 / 0. */
int tank_self_test(void);

/* Start with no plan and no memory. Call it before anything else, and for each new run. */
void tank_init(tank_state *state);

/* Record a step during which something else drove the plant with the input u. It drops the plan. */
void tank_observe(tank_state *state, const tank_real *y, const tank_real *u);

/* Whether the memory has seen enough steps for an input to be certified. */
int tank_ready(const tank_state *state);

/* Call one of the next three once in each sample time, with TANK_SIGNALS values in y, and apply the TANK_INPUTS values
 * of u as they are. You may switch between them at any step. */

/* Steer to the operating point, by the cheapest plan. */
tank_status tank_step(tank_state *state, const tank_real *y, tank_real *u);

/* The wanted input itself if it is safe, and otherwise the nearest that is. */
tank_status tank_filter(tank_state *state, const tank_real *y, const tank_real *wanted, tank_real *u);

/* Steer the TANK_TRACKED signals to a set point, or to the nearest that can be held, despite a constant load. */
tank_status tank_track(tank_state *state, const tank_real *y, const tank_real *set_point, tank_real *u);

#ifdef __cplusplus
}
#endif

#endif
