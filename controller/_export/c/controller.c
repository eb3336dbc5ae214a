/* The public functions: what is known before a search, and what is applied after it. */

typedef enum { CTL_REGULATING, CTL_FILTERING, CTL_TRACKING } ctl_mode;

void ctl_init(ctl_state *state)
{
    memset(state, 0, sizeof *state);
    state->missing = CTL_WARM_UP;
    ctl_copy(state->last_signals, ctl_origin, CTL_SIGNALS);
    ctl_copy(state->last_input, ctl_origin + CTL_STATES, CTL_INPUTS);
#if CTL_MAPPED
    for (int i = 0; i < CTL_INPUTS; i++) state->real_input[i] = ctl_target(i, state->last_input[i], ctl_origin);
#endif
}

int ctl_ready(const ctl_state *state)
{
    return !state->missing;
}

/* After a value that was no number, the memory holds a guess, and must first forget it. */
static void ctl_distrust_memory(ctl_state *state)
{
    state->missing = CTL_WARM_UP;
    state->can_learn = state->fresh = 0;
}

static void ctl_record(ctl_state *state, const ctl_real *y, const ctl_real *u)
{
    const int good_signals = ctl_all_within(y, CTL_LARGEST_SIGNAL, CTL_SIGNALS);
    const int good_input = ctl_all_within(u, CTL_LARGEST_SIGNAL, CTL_INPUTS);
    ctl_real applied[CTL_PAIR];
    ctl_copy(applied + CTL_STATES, good_input ? u : state->last_input, CTL_INPUTS);
    ctl_whole_state(state, good_signals ? y : state->last_signals, applied + CTL_STATES, applied);
    ctl_remember(state, applied);
    state->horizon = 0;
    if (!good_signals || !good_input) ctl_distrust_memory(state);
}

void ctl_observe(ctl_state *state, const ctl_real *y, const ctl_real *u)
{
#if CTL_MAPPED
    ctl_real z[CTL_SIGNALS], v[CTL_INPUTS];
    const ctl_real *known;
    ctl_map_signals(z, y);
    known = ctl_all_within(z, CTL_LARGEST_SIGNAL, CTL_SIGNALS) ? z : state->last_signals;
    if (ctl_all_within(u, CTL_LARGEST_SIGNAL, CTL_INPUTS)) {
        for (int i = 0; i < CTL_INPUTS; i++) v[i] = ctl_mapped_input(i, u[i], known);
        ctl_copy(state->real_input, u, CTL_INPUTS);
        u = v;
    }
    y = z;
#endif
    ctl_record(state, y, u);
}

/* Whether each measured signal is in its range, and within its rate of the last step's, if that was seen. */
static int ctl_measured_in_range(const ctl_state *state, const ctl_real *y)
{
#if CTL_MEASURED_RATES
    for (int k = CTL_MODELLED; state->fresh && k < CTL_SIGNALS; k++)
        if (CTL_SIZE(y[k] - state->last_signals[k]) > ctl_measured_reach[k - CTL_MODELLED]) return 0;
#else
    (void)state;
#endif
#if CTL_SIGNALS > CTL_MODELLED
    return ctl_in_box(y + CTL_MODELLED, ctl_measured_box, CTL_SIGNALS - CTL_MODELLED);
#else
    (void)y;
    return 1;
#endif
}

static int ctl_has_nan(const ctl_real *values, int length)
{
    for (int k = 0; k < length; k++)
        if (!(values[k] <= 0 || values[k] > 0)) return 1;
    return 0;
}

/* Keep the plan that is known to be feasible from x, if there is one: the last plan's shift, or an initial plan.
 * Returns whether a plan may be sought. */
static int ctl_carry_plan(ctl_state *state, const ctl_real *whole, const ctl_real *x)
{
    if (state->horizon && state->explained) {
        ctl_shift(state);
        if (state->steps_left > 1) state->steps_left--;
        return 1;
    }
    state->horizon = 0;
    state->steps_left = 0;
    if (!ctl_in_range(x, CTL_STATES) || !ctl_is_admissible(whole)) return 0;
#if CTL_INITIAL_PLANS
    if (ctl_load_initial_plan(state, x)) state->steps_left = CTL_SETTLING_STEPS - 1;
#endif
    return 1;
}

/* Improve on the stored plan as the caller asks. Returns whether the search was complete. */
static int ctl_choose_plan(ctl_state *state, ctl_mode mode, ctl_real *applied, const ctl_real *x, const ctl_real *wanted)
{
    ctl_metric metric = {ctl_filter_root, ctl_filter_columns, 1};
    if (mode == CTL_REGULATING) return ctl_regulate(state, x);
#if CTL_TRACKED
    if (mode == CTL_TRACKING) {
        metric.root = ctl_tracking_root;
        metric.columns = ctl_tracking_columns;
        metric.separable = CTL_TRACKING_SEPARABLE;
    }
#endif
    return ctl_keep_near(state, applied, x, wanted, &metric);
}

/* Without signals there is nothing to act on, so the last input is held. */
static ctl_status ctl_hold(ctl_state *state, ctl_real *applied)
{
    ctl_whole_state(state, state->last_signals, ctl_origin + CTL_STATES, applied);
    ctl_harmless_input(state, applied, state->last_input);
#if CTL_MAPPED
    ctl_apply_held(state, applied);
#endif
    ctl_remember(state, applied);
    ctl_distrust_memory(state);
    state->horizon = state->explained = state->optimal = 0;
    state->steps_left = 0;
    return CTL_BAD_SIGNAL;
}

/* One step. `request` is the wanted input or the set point. `applied` gets the whole state and the input. */
static ctl_status ctl_act(ctl_state *state, ctl_mode mode, const ctl_real *y, const ctl_real *request, ctl_real *applied)
{
    const int ready = ctl_ready(state) || (CTL_ASSUMES_REST && !state->started);
    const int in_range = ctl_measured_in_range(state, y);
    const int asked = mode == CTL_FILTERING ? CTL_INPUTS : mode == CTL_TRACKING ? CTL_TRACKED : 0;
    const int ignored = mode != CTL_REGULATING && (!asked || ctl_has_nan(request, asked));
    ctl_real pair[CTL_PAIR], wanted[CTL_INPUTS], wish[CTL_INPUTS]; /* the wish is in the user's units */
    const ctl_real *released = applied + CTL_STATES;
    int complete = 1, holdable = 1;
    state->changed = mode != CTL_REGULATING;
    state->work.iterations = CTL_MAX_ITERATIONS;
    state->work.took_given = 0;
    if (!ctl_all_within(y, CTL_LARGEST_SIGNAL, CTL_SIGNALS)) return ctl_hold(state, applied);
    if (ignored) mode = CTL_REGULATING;

    ctl_whole_state(state, y, ctl_origin + CTL_STATES, applied);
    ctl_deviation(pair, applied, CTL_STATES);
    state->explained = in_range && (!state->horizon || ctl_was_predicted(state, pair));
    ctl_copy(wanted, mode == CTL_FILTERING ? request : state->last_input, CTL_INPUTS);
#if CTL_TRACKED
    if (mode == CTL_TRACKING) holdable = ctl_tracking_input(state, pair, request, wanted);
#endif
    ctl_copy(wish, wanted, CTL_INPUTS);
#if CTL_MAPPED
    for (int i = 0; i < CTL_INPUTS; i++) {
        if (mode == CTL_FILTERING) wanted[i] = ctl_mapped_input(i, wish[i], y);
        else wish[i] = ctl_target(i, wanted[i], y);
    }
#endif
    if (ctl_carry_plan(state, applied, pair)) complete = ctl_choose_plan(state, mode, applied, pair, wanted);
    state->optimal = state->horizon && complete && holdable;

    if (state->horizon) {
        ctl_add_input(pair, state->plan);
        ctl_predict(state, pair);
        if (!state->work.took_given) ctl_planned_input(applied + CTL_STATES, pair);
    } else {
        ctl_real way_back[CTL_INPUTS];
        ctl_recover(state, applied, pair, way_back);
        ctl_harmless_input(state, applied, way_back);
    }
#if CTL_MAPPED
    ctl_apply(state, applied, mode == CTL_REGULATING ? NULL : wish, state->horizon);
    released = state->real_input;
#endif
    if (mode != CTL_REGULATING) {
        state->changed = 0;
        for (int i = 0; i < CTL_INPUTS; i++) state->changed |= released[i] != wish[i];
    }
    if (ready) state->missing = 0;
    ctl_remember(state, applied);

    if (!in_range) return CTL_OUT_OF_RANGE;
    if (!state->horizon) return complete ? CTL_NO_PLAN : CTL_GAVE_UP;
    if (!ready) return CTL_NOT_READY;
    if (!state->explained) return CTL_REPLANNED;
    if (ignored) return CTL_IGNORED;
    return state->optimal ? CTL_OK : CTL_SUBOPTIMAL;
}

/* The input is written last, so it may share its memory with an argument. */
static ctl_status ctl_run(ctl_state *state, ctl_mode mode, const ctl_real *y, const ctl_real *request, ctl_real *u)
{
    ctl_real applied[CTL_PAIR];
    ctl_status status;
#if CTL_MAPPED
    ctl_real z[CTL_SIGNALS];
    ctl_map_signals(z, y);
    status = ctl_act(state, mode, z, request, applied);
    ctl_copy(u, state->real_input, CTL_INPUTS);
#else
    status = ctl_act(state, mode, y, request, applied);
    ctl_copy(u, applied + CTL_STATES, CTL_INPUTS);
#endif
    state->iterations = CTL_MAX_ITERATIONS - state->work.iterations;
    return status;
}

ctl_status ctl_step(ctl_state *state, const ctl_real *y, ctl_real *u)
{
    return ctl_run(state, CTL_REGULATING, y, NULL, u);
}

ctl_status ctl_filter(ctl_state *state, const ctl_real *y, const ctl_real *wanted, ctl_real *u)
{
    return ctl_run(state, CTL_FILTERING, y, wanted, u);
}

ctl_status ctl_track(ctl_state *state, const ctl_real *y, const ctl_real *set_point, ctl_real *u)
{
    return ctl_run(state, CTL_TRACKING, y, set_point, u);
}
