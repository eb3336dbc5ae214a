/* Opens up the private parts of an exported controller for the tests. */

#include "ctl.c"

static ctl_state scratch;

int state_size(void)
{
    return (int)sizeof scratch;
}

int stored_plan(const ctl_state *state, ctl_real *plan)
{
    ctl_copy(plan, state->plan, CTL_PLAN);
    return state->horizon;
}

int steps_left(const ctl_state *state)
{
    return (int)state->steps_left;
}

int accepts(const ctl_real *x, const ctl_real *plan, int horizon)
{
    return ctl_check(x, plan, horizon, CTL_STATE_ROWS, &scratch.work.trace);
}

int predicts(const ctl_real *x, const ctl_real *correction, const ctl_real *next)
{
    ctl_real pair[CTL_PAIR];
    ctl_copy(pair, x, CTL_STATES);
    ctl_add_input(pair, correction);
    ctl_predict(&scratch, pair);
    return ctl_was_predicted(&scratch, next);
}
