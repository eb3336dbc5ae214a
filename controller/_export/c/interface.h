/* Iterations that one step may spend on its search. Define it when you compile the source file to change it.
 * Once there is a plan, running out costs only optimality. */
#ifndef CTL_MAX_ITERATIONS
#define CTL_MAX_ITERATIONS CTL_DEFAULT_ITERATIONS
#endif

#ifdef __cplusplus
extern "C" {
#endif

#if CTL_SINGLE
typedef float ctl_real;
#else
typedef double ctl_real;
#endif

/* From 0 up the input is certified. Below 0 it is not, but it is still finite and within its limits.
 * Raise an alarm for a status below 0, and for CTL_REPLANNED. */
typedef enum {
    CTL_OK = 0,
    CTL_SUBOPTIMAL = 1,    /* the search was cut short */
    CTL_IGNORED = 2,       /* the wanted input or set point was NaN, or nothing is tracked, so this was a plain step */
    CTL_REPLANNED = 3,     /* the signals broke the assumptions. This state has a new plan, but look into the cause */
    CTL_NO_PLAN = -1,      /* the state is outside the limits or has no plan. The input steers toward one that has */
    CTL_GAVE_UP = -2,      /* the same, but the search was cut short, so a plan may exist */
    CTL_NOT_READY = -3,    /* the memory has not seen CTL_WARM_UP steps since the start or a lost sample */
    CTL_OUT_OF_RANGE = -4, /* a measured signal is outside its declared range, or moved faster than its rate */
    CTL_BAD_SIGNAL = -5    /* a signal is NaN, infinite or absurdly large. The last input is held */
} ctl_status;

/* The bits of the self-test's result. */
enum {
    CTL_FAULT_ROUNDING = 1,  /* operations do not round to the nearest ctl_real */
    CTL_FAULT_REWRITING = 2, /* the compiler regroups sums or replaces divisions */
    CTL_FAULT_NAN = 4,       /* NaN does not fail comparisons */
    CTL_FAULT_TABLES = 8     /* a table does not hold the numbers that were exported */
};

/* The types down to ctl_workspace are private. They are here so that you can allocate a ctl_state. */
#define CTL_PAIR (CTL_STATES + CTL_INPUTS)
#define CTL_STAGES (CTL_STATES - CTL_SIGNALS)
#define CTL_PLAN (CTL_HORIZON * CTL_INPUTS)
#define CTL_VARIABLES (CTL_PLAN + 1)

typedef struct {
    ctl_real excess; /* as a share of the row's bound */
    int row, side;   /* the row is -1 if none is broken */
} ctl_violation;

typedef struct {
    ctl_real turned[CTL_HORIZON][CTL_AXES];
    ctl_violation worst[CTL_HORIZON + 1];
} ctl_trace;

typedef struct {
    ctl_real normal[CTL_VARIABLES], bound, square;
    int length, waiting;
} ctl_cut;

typedef struct {
    ctl_real y[CTL_VARIABLES], bound[CTL_VARIABLES], multiplier[CTL_VARIABLES], square[CTL_VARIABLES];
    ctl_real basis[CTL_VARIABLES][CTL_VARIABLES], mix[CTL_VARIABLES][CTL_VARIABLES];
    int terminal[CTL_VARIABLES], count, size;
} ctl_active_set;

/* Scratch for one step. Nothing in it is carried to the next. */
typedef struct {
    ctl_active_set set;
    ctl_cut cuts[CTL_HORIZON + 1]; /* one for each step, and the last for the terminal set */
    ctl_trace trace;
    ctl_real direction[CTL_VARIABLES], along[CTL_VARIABLES], ratios[CTL_VARIABLES];
    ctl_real start[CTL_PAIR], candidate[CTL_PLAN], cost;
    long iterations;
    int horizon, enforced, took_given; /* `enforced` is the cut that is being met, or -1 */
} ctl_workspace;

/* All that changes. Each plant needs its own. You may copy it whole, and read the first group, but write nothing. */
typedef struct {
    int horizon;     /* steps in which the plan reaches the terminal set; 0 if there is no plan */
    int optimal;     /* whether the last search was complete */
    int explained;   /* whether the last signals kept the assumptions */
    int changed;     /* whether the filter changed the input that it was asked for */
    long iterations; /* spent by the last step */
    long steps_left; /* after a plain step: the terminal set is reached within so many; otherwise 0 */
    ctl_real plan[CTL_PLAN];                           /* the corrections u - gain x, step by step */
    ctl_real set_point[CTL_TRACKED ? CTL_TRACKED : 1]; /* the last one, moved to where it can be held */
    ctl_real load[CTL_MODELLED];                       /* the tracker's estimate of a constant disturbance */

    ctl_real memory[CTL_STAGES ? CTL_STAGES : 1], last_signals[CTL_SIGNALS], last_input[CTL_INPUTS];
    ctl_real predicted[CTL_STATES], tolerance[CTL_STATES], expected[CTL_MODELLED];
#if CTL_MAPPED /* then the plan, the load and the memory are in mapped units */
    ctl_real real_input[CTL_INPUTS];
#endif
    long missing;
    int started, fresh, can_learn;
    ctl_workspace work;
} ctl_state;

/* 0 if this build's arithmetic is as the proof assumes, or else CTL_FAULT_ bits. Do not run the plant unless it is 0.
 * Call it where the steps will run, since an interrupt may have its own rounding mode. It computes 0 / 0. */
int ctl_self_test(void);

/* Start with no plan and no memory. Call it before anything else, and for each new run. */
void ctl_init(ctl_state *state);

/* Record a step during which something else drove the plant with the input u. It drops the plan.
 * A value that is NaN or infinite makes it a lost sample, after which the memory must fill again. */
void ctl_observe(ctl_state *state, const ctl_real *y, const ctl_real *u);

/* Whether the memory has seen enough steps for an input to be certified. If a delay or a rate limit is the only memory,
 * a first step with no ctl_observe before it is certified too: it assumes that the input has rested at the
 * operating point. */
int ctl_ready(const ctl_state *state);

/* Call one of the next three once in each sample time, with CTL_SIGNALS values in y, and apply the CTL_INPUTS values
 * of u as they are. You may switch between them at any step. */

/* Steer to the operating point, by the cheapest plan. */
ctl_status ctl_step(ctl_state *state, const ctl_real *y, ctl_real *u);

/* The wanted input itself if it is safe, and otherwise the nearest that is. */
ctl_status ctl_filter(ctl_state *state, const ctl_real *y, const ctl_real *wanted, ctl_real *u);

/* Steer the CTL_TRACKED signals to a set point, or to the nearest that can be held, despite a constant load. */
ctl_status ctl_track(ctl_state *state, const ctl_real *y, const ctl_real *set_point, ctl_real *u);

#ifdef __cplusplus
}
#endif
