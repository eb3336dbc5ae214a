/* The check of a plan. The guarantee rests on this, and on nothing that the solver does.
 *
 * It runs the nominal model along the plan, and tests each row g of the limits at each step j:
 *
 *     +-g . pair(j) + share[j] + sum over l < j of weights[j - 1 - l] . error(l)  <=  bounds[+-]
 *
 * The weights are those of the tube, and depend only on the lag. `share` holds what the disturbance takes, and a
 * bound on all the rounding in here: an error in the nominal run spreads exactly as a disturbance does.
 * The rows are the state's, then those with the input, then the terminal set's. */

/* Keep the row that a step breaks most, for the solver. */
CTL_INLINE void ctl_note_violation(ctl_violation *worst, int row, ctl_real upward, ctl_real downward)
{
    const int side = downward > upward;
    const ctl_real excess = (side ? downward : upward) * ctl_row_scale[row][side];
    if (worst->row < 0 || excess > worst->excess) {
        worst->row = row;
        worst->side = side;
        worst->excess = excess;
    }
}

/* Whether a row holds at a step, for the first `length` entries of a pair. `errors` starts with the newest. */
CTL_INLINE int ctl_row_holds(int row, int step, const ctl_real *pair, int length, const ctl_real *errors,
                             ctl_violation *worst)
{
    const ctl_real value = ctl_dot(0, ctl_row_normal[row], pair, length);
    const ctl_real *weights = ctl_row_weights[row];
    ctl_real spread = ctl_row_share[row][step], upward, downward;
    for (int k = 0; k < step * CTL_UNCERTAIN; k += CTL_UNCERTAIN)
        spread = ctl_dot(spread, weights + k, errors + k, CTL_UNCERTAIN);
    upward = spread + value;
    downward = spread - value;
    if (upward <= ctl_row_bounds[row][0] && downward <= ctl_row_bounds[row][1]) return 1;
    ctl_note_violation(worst, row, upward - ctl_row_bounds[row][0], downward - ctl_row_bounds[row][1]);
    return 0;
}

/* True proves that the plan keeps the limits from x, for every plant and disturbance, and ends in the terminal set.
 * The first step is tested from `first_row` on. `trace` is only written to: it tells the solver what went wrong. */
static int ctl_check(const ctl_real *x, const ctl_real *plan, int horizon, int first_row, ctl_trace *trace)
{
    ctl_real pair[CTL_PAIR], next[CTL_STATES], history[CTL_HORIZON * CTL_UNCERTAIN];
    ctl_real *errors = history + CTL_HORIZON * CTL_UNCERTAIN; /* filled from the end, so in the order of lag */
    int passed = 1;
    if (horizon < 1 || horizon > CTL_HORIZON) return 0;

    ctl_copy(pair, x, CTL_STATES);
    for (int step = 0; step < horizon; step++) {
        const int first = step ? 0 : first_row;
        ctl_add_input(pair, plan + step * CTL_INPUTS);
        passed &= ctl_in_range(pair, CTL_PAIR);
        trace->worst[step].row = -1;
        CTL_UNROLLED for (int row = 0; row < CTL_STAGE_ROWS; row++)
            if (row >= first) passed &= ctl_row_holds(row, step, pair, CTL_PAIR, errors, &trace->worst[step]);
        errors -= CTL_UNCERTAIN;
        ctl_model_error(errors, trace->turned[step], pair);
        ctl_nominal_step(next, pair);
        ctl_copy(pair, next, CTL_STATES);
    }
    passed &= ctl_in_range(pair, CTL_STATES);
    trace->worst[horizon].row = -1;
    for (int row = CTL_STAGE_ROWS; row < CTL_ROWS; row++)
        passed &= ctl_row_holds(row, horizon, pair, CTL_STATES, errors, &trace->worst[horizon]);
    return passed;
}

/* The only way from the solver to the plant: its candidate replaces the stored plan if it passes the check.
 * No plan can change the present state, so its rows are left out. If a first correction is `given`, the plan gets that
 * one, and the first input's rows are left out too: the filter has tested that input against the limits themselves. */
static int ctl_offer(ctl_state *state, const ctl_real *x, const ctl_real *given, ctl_real *candidate, int horizon)
{
    if (given) ctl_copy(candidate, given, CTL_INPUTS);
    if (!ctl_check(x, candidate, horizon, given ? CTL_STAGE_ROWS : CTL_STATE_ROWS, &state->work.trace)) return 0;
    state->work.took_given = given != NULL;
    ctl_copy(state->plan, candidate, horizon * CTL_INPUTS);
    state->horizon = horizon;
    return 1;
}

/* Drop the first correction, which involves no rounding. In the terminal set the gain alone is a plan. */
static void ctl_shift(ctl_state *state)
{
    if (state->horizon == 1) {
        ctl_clear(state->plan, CTL_INPUTS);
        return;
    }
    state->horizon--;
    for (int k = 0; k < state->horizon * CTL_INPUTS; k++) state->plan[k] = state->plan[k + CTL_INPUTS];
}
