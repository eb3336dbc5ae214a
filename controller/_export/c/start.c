/* A start without a stored plan: the test of the state against its limits, and the certificate's initial plans. */

static int ctl_in_box(const ctl_real *values, const ctl_real (*box)[2], int length)
{
    for (int k = 0; k < length; k++)
        if (!(box[k][0] <= values[k] && values[k] <= box[k][1])) return 0;
    return 1;
}

/* Whether a whole state, in the log's coordinates, keeps the limits and is in the working range.
 * Limits on one signal are compared exactly. Others leave room for the rounding of their sum. */
static int ctl_is_admissible(const ctl_real *whole)
{
#if CTL_INITIAL_PLANS
    if (ctl_in_box(whole, ctl_claimed_box, CTL_STATES)) return 1;
#endif
#if CTL_MIXED_STATE_LIMITS
    for (int row = 0; row < CTL_MIXED_STATE_LIMITS; row++)
        if (!(ctl_dot(0, ctl_state_limit_normal[row], whole, CTL_STATES) <= ctl_state_limit_bound[row])) return 0;
#endif
    return ctl_in_box(whole, ctl_state_box, CTL_STATES);
}

#if CTL_INITIAL_PLANS
/* Store the certificate's plan for x, if it has one. The exact checker proved it for a whole box of states, so it
 * may have less room than ctl_check needs. The rounding of its corrections is within the input's allowance. */
static int ctl_load_initial_plan(ctl_state *state, const ctl_real *x)
{
    ctl_real offset[CTL_STATES];
    const ctl_real *table;
    int node = 0, leaf;
    if (!ctl_in_box(x, ctl_initial_box, CTL_STATES)) return 0;

    /* A node is {state to split on, node below, node above}, and a leaf is {-1, its plan, its horizon}. */
    for (int depth = 0; depth < CTL_INITIAL_DEPTH && ctl_initial_tree[node][0] >= 0; depth++)
        node = (int)ctl_initial_tree[node][x[ctl_initial_tree[node][0]] > ctl_initial_split[node] ? 2 : 1];
    leaf = (int)ctl_initial_tree[node][1];
    state->horizon = (int)ctl_initial_tree[node][2];

    /* Each entry of the plan has a row: its value at the leaf's middle, then its slopes. */
    for (int k = 0; k < CTL_STATES; k++) offset[k] = x[k] - ctl_initial_middle[leaf][k];
    for (int k = 0; k < state->horizon * CTL_INPUTS; k++) {
        table = ctl_initial_plans[ctl_initial_first_row[leaf] + k];
        state->plan[k] = ctl_dot(table[0], table + 1, offset, CTL_STATES);
    }
    return 1;
}
#endif
