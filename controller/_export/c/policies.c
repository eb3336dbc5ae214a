/* The ways to choose among plans: the least effort, the filter, the tracker's wish, and recovery when there is none.
 * The guarantee never uses a plan's cost. On entry the stored plan, if there is one, is feasible from x. */

/* The sum of the stored plan's efforts, in the solver's units. */
static ctl_real ctl_effort(const ctl_state *state)
{
    ctl_real effort = 0;
    for (int step = 0; step < state->horizon; step++)
        for (int i = 0; i < CTL_INPUTS; i++) {
            const ctl_real part = ctl_dot(0, ctl_effort_root[i], state->plan + step * CTL_INPUTS, CTL_INPUTS);
            effort += part * part;
        }
    return effort;
}

/* Take a cheaper plan only if it also ends within the steps that are left, which bounds the time to settle. */
static int ctl_regulate(ctl_state *state, const ctl_real *x)
{
    const long longest = state->steps_left ? state->steps_left : CTL_MOST_STEPS;
    ctl_real ceiling = CTL_PRICE * CTL_HORIZON + CTL_MOST_EFFORT;
    ctl_program program;
    int complete;
    if (state->horizon) ceiling = CTL_PRICE * (ctl_real)state->horizon + ctl_effort(state);
    ctl_least_effort(&program, x);
    complete = ctl_search(state, &program, ceiling, longest);
    if (state->horizon) {
        const long steps = state->horizon + (long)ctl_clip(ctl_effort(state) / CTL_PRICE, 0, CTL_MOST_STEPS);
        state->steps_left = steps < longest ? steps : longest;
    }
    return complete;
}

/* The correction for which the plan's first input is u. Its rounding is within the input's allowance. */
static void ctl_correction_for(ctl_real *correction, const ctl_real *x, const ctl_real *u)
{
    for (int i = 0; i < CTL_INPUTS; i++)
        correction[i] = (u[i] - ctl_origin[CTL_STATES + i]) - ctl_dot(0, ctl_gain[i], x, CTL_STATES);
}

/* Look for any plan that starts with the given correction: first the stored one's tail, which needs no solver. */
static int ctl_complete(ctl_state *state, const ctl_real *x, const ctl_real *given)
{
    ctl_workspace *work = &state->work;
    const int horizon = state->horizon ? state->horizon : 1;
    ctl_program program;
    ctl_copy(work->candidate, state->plan, state->horizon * CTL_INPUTS);
    ctl_spend(work, CTL_CHECK_COST(horizon));
    if (ctl_offer(state, x, given, work->candidate, horizon)) return 1;

    ctl_least_effort(&program, x);
    ctl_copy(program.start + CTL_STATES, given, CTL_INPUTS);
    program.given = given;
    program.lead = 0;
    program.lead_only = 1;
    program.price = 0;
    return ctl_search(state, &program, 1, CTL_HORIZON);
}

/* A distance between inputs: |root (a - b)|, where `columns` are those of the root's inverse, as rows on (x, c). */
typedef struct {
    const ctl_real (*root)[CTL_INPUTS];
    const ctl_real (*columns)[CTL_PAIR];
    int separable; /* whether clipping each input gives the nearest point of a box */
} ctl_metric;

#if CTL_MAPPED
static ctl_real ctl_square_distance(const ctl_metric *metric, const ctl_real *a, const ctl_real *b)
{
    ctl_real gap[CTL_INPUTS], square = 0;
    for (int i = 0; i < CTL_INPUTS; i++) gap[i] = a[i] - b[i];
    for (int i = 0; i < CTL_INPUTS; i++) {
        const ctl_real part = ctl_dot(0, metric->root[i], gap, CTL_INPUTS);
        square += part * part;
    }
    return square;
}

/* A plan's later inputs keep the rate that is safe where a curve is flattest, but its first may use the real rate.
 * So if that rate holds the stored plan back, bisect the way from its input to the one in `applied`. */
static int ctl_hasten(ctl_state *state, ctl_real *applied, const ctl_real *x, const ctl_metric *metric)
{
    ctl_real pair[CTL_PAIR], slow[CTL_INPUTS], fast[CTL_INPUTS], goal[CTL_INPUTS], middle[CTL_INPUTS], gap[CTL_INPUTS];
    ctl_real least;
    int binds = 0, complete = 1, took_given = 0, clipped;
    ctl_copy(pair, x, CTL_STATES);
    ctl_add_input(pair, state->plan);
    for (int i = 0; i < CTL_INPUTS; i++) {
        slow[i] = pair[CTL_STATES + i] + ctl_origin[CTL_STATES + i];
        fast[i] = goal[i] = applied[CTL_STATES + i];
        binds |= 10 * CTL_SIZE(slow[i] - state->last_input[i]) > 9 * ctl_planned_rate[i];
    }
    least = ctl_square_distance(metric, slow, goal);
    ctl_copy(pair, applied, CTL_STATES);
    for (int halving = 0; binds && halving < 6; halving++) {
        ctl_real distance;
        int kept;
        for (int i = 0; i < CTL_INPUTS; i++) middle[i] = slow[i] / 2 + fast[i] / 2;
        kept = ctl_snap(state, pair, middle, &clipped) && ctl_keeps_mixed_limits(pair);
        distance = ctl_square_distance(metric, pair + CTL_STATES, goal);
        state->work.took_given = 0;
        if (kept && distance < least) {
            ctl_correction_for(gap, x, pair + CTL_STATES);
            complete &= ctl_complete(state, x, gap);
        }
        ctl_copy(state->work.took_given || distance >= least ? slow : fast, middle, CTL_INPUTS);
        if (!state->work.took_given) continue;
        ctl_copy(applied + CTL_STATES, pair + CTL_STATES, CTL_INPUTS);
        least = distance;
        took_given = 1;
    }
    state->work.took_given = took_given;
    return complete;
}
#endif

/* Store the plan whose first input is nearest to the wanted one. If work.took_given is set on return, that input is
 * the one in `applied`, as it stands. */
static int ctl_keep_near(ctl_state *state, ctl_real *applied, const ctl_real *x, const ctl_real *wanted,
                         const ctl_metric *metric)
{
    ctl_workspace *work = &state->work;
    ctl_real target[CTL_INPUTS], gap[CTL_INPUTS], ceiling = CTL_LARGE;
    ctl_program program;
    int kept, clipped, complete = 1;
    state->steps_left = 0;
    kept = ctl_snap(state, applied, wanted, &clipped);
    if (kept && (metric->separable || !clipped) && ctl_keeps_mixed_limits(applied)) {
        const long held_back = work->iterations / 2;
        ctl_correction_for(gap, x, applied + CTL_STATES);
        work->iterations -= held_back;
        complete = ctl_complete(state, x, gap);
        work->iterations += held_back;
        if (work->took_given) return 1;
    }

    for (int i = 0; i < CTL_INPUTS; i++) {
        const ctl_real origin = ctl_origin[CTL_STATES + i], reach = CTL_FAR * ctl_extent[CTL_STATES + i];
        const ctl_real bounded = ctl_near_grid(ctl_clip(wanted[i], origin - reach, origin + reach), ctl_resolution[i]);
        target[i] = CTL_INPUTS > 1 && clipped ? bounded : applied[CTL_STATES + i];
    }
    ctl_least_effort(&program, x);
    ctl_correction_for(program.start + CTL_STATES, x, target);
    program.columns = metric->columns;
    program.tail = CTL_TAIL;
    program.lead_only = 1;
    program.price = 0;
    if (state->horizon) {
        ceiling = 0;
        for (int i = 0; i < CTL_INPUTS; i++) gap[i] = state->plan[i] - program.start[CTL_STATES + i];
        for (int i = 0; i < CTL_INPUTS; i++) {
            const ctl_real part = ctl_dot(0, metric->root[i], gap, CTL_INPUTS);
            ceiling += CTL_TIE * part * part - 2 * CTL_NEARER * CTL_SIZE(part);
        }
    }
    complete &= ctl_search(state, &program, ceiling, CTL_HORIZON);
#if CTL_MAPPED
    if (state->horizon) complete &= ctl_hasten(state, applied, x, metric);
#endif
    return complete;
}

#if CTL_TRACKED
/* Move a set point, given as a deviation, to the nearest whose steady state has a plan under the present load. */
static int ctl_nearest_set_point(ctl_state *state, const ctl_real *x, ctl_real *set_point)
{
    ctl_workspace *work = &state->work;
    const long held_back = work->iterations / 4;
    ctl_real load[CTL_SIGNALS], moved;
    ctl_program program;
    int solved, cut_short;
    ctl_copy(load, x, CTL_SIGNALS);
    ctl_copy(load, state->load, CTL_MODELLED);
    ctl_least_effort(&program, x);
    for (int k = 0; k < CTL_PAIR; k++) {
        const ctl_real loaded = ctl_dot(0, ctl_steady_load[k], load, CTL_SIGNALS);
        program.start[k] = ctl_dot(loaded, ctl_steady_set_point[k], set_point, CTL_TRACKED);
    }
    program.columns = ctl_set_point_columns;
    program.lead = CTL_TRACKED;
    program.tail = CTL_TAIL * CTL_HOLDING_TAIL;
    program.first_row = 0;

    work->iterations -= held_back;
    solved = ctl_estimate(state, &program, CTL_HOLDING_HORIZON);
    cut_short = !solved && work->iterations < CTL_CHECK_COST(CTL_HOLDING_HORIZON);
    work->iterations += held_back;
    /* A search that was cut short has moved the set point part of the way, and the filter does the rest. */
    moved = ctl_dot(0, work->set.y, work->set.y, CTL_TRACKED);
    for (int i = 0; i < CTL_TRACKED; i++) {
        if (!solved && !cut_short)
            set_point[i] = ctl_clip(set_point[i], ctl_set_point_box[i][0], ctl_set_point_box[i][1]);
        else if (moved >= CTL_NEGLIGIBLE * CTL_NEGLIGIBLE)
            set_point[i] += work->set.y[i] * ctl_set_point_unit[i];
    }
    return !cut_short;
}

/* The target that the law sees. Beyond the lead, the error counts as the square root of itself times the lead, so
 * that a saturated loop does not swing. Newton's method falls toward that root from above. */
static ctl_real ctl_paced(ctl_real target, ctl_real now, ctl_real lead)
{
    const ctl_real error = CTL_SIZE(target - now);
    ctl_real root = error;
    if (!(error > lead)) return target;
    for (int k = 0; k < 32; k++) {
        const ctl_real next = (root + lead * (error / root)) / 2;
        if (!(next < root)) break;
        root = next;
    }
    return target > now ? now + root : now - root;
}

/* Learn the load from the last step's error, and find the input that the tracker would like. */
static int ctl_tracking_input(ctl_state *state, const ctl_real *x, const ctl_real *asked, ctl_real *wanted)
{
    ctl_real set_point[CTL_TRACKED];
    int complete;
    for (int i = 0; i < CTL_MODELLED && state->can_learn; i++) {
        const ctl_real error = ctl_clip(x[i] - state->expected[i], -2 * ctl_extent[i], 2 * ctl_extent[i]);
        state->load[i] += CTL_LOAD_RATE * (error - state->load[i]);
    }
    for (int i = 0; i < CTL_TRACKED; i++) {
        const ctl_real reach = CTL_FAR * ctl_set_point_unit[i];
        set_point[i] = asked[i];
#if CTL_MAPPED
        set_point[i] = ctl_along((int)ctl_tracked[i], CTL_FORWARD, asked[i]);
#endif
        set_point[i] = ctl_clip(set_point[i] - ctl_origin[ctl_tracked[i]], -reach, reach);
    }
    complete = ctl_nearest_set_point(state, x, set_point);
    for (int i = 0; i < CTL_TRACKED; i++) {
        state->set_point[i] = set_point[i] + ctl_origin[ctl_tracked[i]];
#if CTL_MAPPED
        state->set_point[i] = ctl_along((int)ctl_tracked[i], CTL_INVERSE, state->set_point[i]);
#endif
        set_point[i] = ctl_paced(set_point[i], x[ctl_tracked[i]], ctl_lead[i]);
    }
    for (int i = 0; i < CTL_INPUTS; i++) {
        wanted[i] = ctl_dot(ctl_origin[CTL_STATES + i], ctl_state_gain[i], x, CTL_STATES);
        wanted[i] = ctl_dot(wanted[i], ctl_load_gain[i], state->load, CTL_MODELLED);
        wanted[i] = ctl_dot(wanted[i], ctl_set_point_gain[i], set_point, CTL_TRACKED);
    }
    return complete;
}
#endif

/* Scale the state toward the operating point until it has a plan, and add that plan's first correction to the gain's
 * input for the real state. */
static void ctl_steer_back(ctl_state *state, const ctl_real *x, ctl_real *wanted)
{
    ctl_real columns[CTL_INPUTS + 1][CTL_PAIR], bounded[CTL_STATES], beyond = 1;
    ctl_program program;
    for (int k = 0; k < CTL_STATES; k++) {
        bounded[k] = ctl_clip(x[k], -CTL_FAR * ctl_extent[k], CTL_FAR * ctl_extent[k]);
        if (CTL_SIZE(bounded[k]) > beyond * 2 * ctl_extent[k]) beyond = CTL_SIZE(bounded[k]) / (2 * ctl_extent[k]);
    }
    ctl_least_effort(&program, bounded);
    for (int k = 0; k < CTL_PAIR; k++) {
        program.start[k] /= beyond;
        columns[CTL_INPUTS][k] = program.start[k];
        for (int i = 0; i < CTL_INPUTS; i++) columns[i][k] = CTL_RECOVERY_TAIL * ctl_effort_columns[i][k];
    }
    program.columns = (const ctl_real(*)[CTL_PAIR])columns;
    program.lead = CTL_INPUTS + 1;
    program.tail = CTL_RECOVERY_TAIL;
    if (!ctl_estimate(state, &program, CTL_HORIZON)) ctl_clear(state->work.start, CTL_PAIR);
    for (int i = 0; i < CTL_INPUTS; i++) {
        const ctl_real corrected = ctl_origin[CTL_STATES + i] + state->work.start[CTL_STATES + i];
        wanted[i] = ctl_dot(corrected, ctl_gain[i], bounded, CTL_STATES);
    }
}

/* An input for a state without a plan. Nothing here is certified. The plant moves alike wherever a position is, so
 * with one that is far out the input is filtered as if that were at the operating point, which keeps the other limits.
 * `applied` holds the whole state, and its input is scratch. */
static void ctl_recover(ctl_state *state, ctl_real *applied, const ctl_real *x, ctl_real *wanted)
{
    const ctl_metric metric = {ctl_filter_root, ctl_filter_columns, 1};
    ctl_real rest[CTL_PAIR];
    int aside = 0, complete;
    ctl_steer_back(state, x, wanted);
    for (int k = 0; k < CTL_STATES; k++) {
        const int far_out = CTL_SIZE(x[k]) > ctl_far_out[k];
        rest[k] = far_out ? 0 : ctl_clip(x[k], -CTL_FAR * ctl_extent[k], CTL_FAR * ctl_extent[k]);
        aside |= far_out;
    }
    if (!aside) return;
    complete = ctl_keep_near(state, applied, rest, wanted, &metric);
    if (state->horizon) {
        ctl_add_input(rest, state->plan);
        ctl_planned_input(wanted, rest);
        state->horizon = 0; /* that plan is not for the real state */
    } else if (complete) {
        ctl_steer_back(state, rest, wanted); /* the other states come back first */
    }
}
