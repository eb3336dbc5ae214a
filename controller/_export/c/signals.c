/* What passes between the controller and the plant, in the log's coordinates: the memory, and the actuator.
 * The `whole` state is the signals that a step reads, and then the stages of the memory. */

/* Before the first step each stage is at rest: equal to the signal or input at its root. */
static void ctl_whole_state(const ctl_state *state, const ctl_real *y, const ctl_real *rest_input, ctl_real *whole)
{
    ctl_copy(whole, y, CTL_SIGNALS);
#if CTL_STAGES
    for (int k = 0; k < CTL_STAGES; k++) {
        const int root = (int)ctl_stage_root[k];
        const ctl_real at_rest = root < CTL_SIGNALS ? y[root] : rest_input[root - CTL_SIGNALS];
        whole[CTL_SIGNALS + k] = state->started ? state->memory[k] : at_rest;
    }
#else
    (void)state;
    (void)rest_input;
#endif
}

/* Without an operating point the deviation is a copy, which no flush to zero can change. */
static void ctl_deviation(ctl_real *x, const ctl_real *whole, int length)
{
    for (int k = 0; k < length; k++) x[k] = ctl_origin[k] == 0 ? whole[k] : whole[k] - ctl_origin[k];
}

/* Advance the memory by a step. `applied` is the whole state, then the input. */
static void ctl_remember(ctl_state *state, const ctl_real *applied)
{
    ctl_real pair[CTL_PAIR];
#if CTL_STAGES
    for (int k = 0; k < CTL_STAGES; k++) {
        const ctl_real pole = ctl_stage_pole[k], source = applied[ctl_stage_source[k]];
        state->memory[k] = pole == 0 ? source : pole * applied[CTL_SIGNALS + k] + (1 - pole) * source;
    }
#endif
    ctl_deviation(pair, applied, CTL_PAIR);
    for (int i = 0; i < CTL_MODELLED; i++) state->expected[i] = ctl_dot(0, ctl_center[i], pair, CTL_PAIR);
    state->can_learn = !state->missing;
    ctl_copy(state->last_signals, applied, CTL_SIGNALS);
    ctl_copy(state->last_input, applied + CTL_STATES, CTL_INPUTS);
    state->started = state->fresh = 1;
    if (state->missing) state->missing--;
}

/* The nearest multiple of a step, the even one in a tie. A step of 0 means that there is no grid. */
static ctl_real ctl_on_grid(ctl_real value, ctl_real step)
{
    ctl_real count, rest;
    ctl_whole steps;
    if (step == 0) return value;
    count = value / step;
    if (!(CTL_SIZE(count) < 1 / CTL_SPACING)) return value;
    steps = (ctl_whole)count;
    rest = 2 * CTL_SIZE(count - (ctl_real)steps);
    if (rest > 1 || (rest == 1 && steps % 2)) steps += count < 0 ? -1 : 1;
    return (ctl_real)steps * step;
}

/* The same, but a value that is on the grid but for rounding stays, as 0.3 is for a step of 0.1. */
static ctl_real ctl_near_grid(ctl_real value, ctl_real step)
{
    const ctl_real point = ctl_on_grid(value, step);
    return CTL_SIZE(value - point) <= 4 * CTL_SPACING * CTL_SIZE(value) ? value : point;
}

/* The input of a pair. Rounding and the grid are within the input's allowance, and so is clipping. */
static void ctl_planned_input(ctl_real *u, const ctl_real *pair)
{
    for (int i = 0; i < CTL_INPUTS; i++) {
        const ctl_real value = ctl_on_grid(pair[CTL_STATES + i] + ctl_origin[CTL_STATES + i], ctl_resolution[i]);
        u[i] = ctl_clip(value, ctl_input_box[i][0], ctl_input_box[i][1]);
    }
}

#if CTL_RATE_LIMITS || CTL_MAPPED
/* A number that is at most the exact a + b. Subtracting the larger term is exact, which shows a sum rounded up. */
static ctl_real ctl_sum_down(ctl_real a, ctl_real b)
{
    const ctl_real sum = a + b;
    return sum - a > b || sum - b > a ? sum - CTL_SPACING * CTL_SIZE(sum) : sum;
}

/* The value, or if that exceeds start + room, the largest point of the grid that does not. */
static ctl_real ctl_at_most(ctl_real value, ctl_real start, ctl_real room, ctl_real step)
{
    const ctl_real most = ctl_sum_down(start, room), point = ctl_near_grid(most, step);
    if (value <= most) return value;
    return point <= most ? point : ctl_clip(ctl_on_grid(point - step, step), -CTL_LARGE, most);
}
#endif

#if CTL_MAPPED
static int ctl_snap_real(const ctl_state *state, const ctl_real *z, ctl_real *v, int *clipped);
#endif

/* Move an input onto its grid, within its rate of the last one, and within its limits, which come first.
 * `applied` holds the whole state, and gets the input. Returns whether the rates are kept, and sets `clipped`. */
static int ctl_snap(const ctl_state *state, ctl_real *applied, const ctl_real *wanted, int *clipped)
{
    ctl_real asked[CTL_INPUTS];
    int kept = 1;
    *clipped = 0;
    ctl_copy(asked, wanted, CTL_INPUTS);
#if CTL_MAPPED
    kept = ctl_snap_real(state, applied, asked, clipped);
#else
    (void)state;
#endif
    for (int i = 0; i < CTL_INPUTS; i++) {
        const ctl_real gridded = ctl_near_grid(asked[i], ctl_resolution[i]);
        ctl_real value = gridded;
#if CTL_RATE_LIMITS
        if (ctl_rate_state[i] >= 0) {
            const ctl_real last = applied[ctl_rate_state[i]], fall = ctl_rate[i][0], rise = ctl_rate[i][1];
            if (value == 0) value = 0; /* where a subnormal counts as 0, make it so */
            value = -ctl_at_most(-ctl_at_most(value, last, rise, ctl_resolution[i]), -last, fall, ctl_resolution[i]);
            value = ctl_clip(value, ctl_wanted_box[i][0], ctl_wanted_box[i][1]);
            kept &= value <= ctl_sum_down(last, rise) && -value <= ctl_sum_down(-last, fall);
        }
#endif
        applied[CTL_STATES + i] = ctl_clip(value, ctl_wanted_box[i][0], ctl_wanted_box[i][1]);
        *clipped |= applied[CTL_STATES + i] != gridded;
#if CTL_MAPPED
        kept &= ctl_slack[i] == 0 || applied[CTL_STATES + i] == asked[i]; /* or no real input may give it */
#endif
    }
    return kept;
}

/* True proves that the limits on several signals at once hold. */
static int ctl_keeps_mixed_limits(const ctl_real *applied)
{
#if CTL_MIXED_INPUT_LIMITS
    for (int row = 0; row < CTL_MIXED_INPUT_LIMITS; row++)
        if (!(ctl_dot(0, ctl_input_limit_normal[row], applied, CTL_PAIR) <= ctl_input_limit_bound[row])) return 0;
#else
    (void)applied;
#endif
    return 1;
}

/* An input near the wanted one that keeps the limits, for a step without a plan. Where limits mix inputs, it retreats
 * toward the last input, then toward the operating point, whose own input always keeps them. */
static void ctl_harmless_input(const ctl_state *state, ctl_real *applied, const ctl_real *wanted)
{
    ctl_real point[CTL_INPUTS], first[CTL_INPUTS], rest[CTL_PAIR];
    int clipped;
    ctl_snap(state, applied, wanted, &clipped);
    ctl_copy(first, applied + CTL_STATES, CTL_INPUTS);
    for (int trial = 0; trial < 32; trial++) {
        const ctl_real *anchor = trial < 16 ? state->last_input : ctl_origin + CTL_STATES;
        if (ctl_keeps_mixed_limits(applied)) return;
        for (int i = 0; i < CTL_INPUTS; i++)
            point[i] = anchor[i] + (first[i] - anchor[i]) * (ctl_real)(15 - trial % 16) / 16;
        ctl_snap(state, applied, point, &clipped);
    }
    if (ctl_keeps_mixed_limits(applied)) return;
    ctl_clear(rest, CTL_PAIR);
    ctl_planned_input(applied + CTL_STATES, rest);
}
