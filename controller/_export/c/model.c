/* The model: x+ = center (x, u) + e, with |e| <= radius |axes (x, u)| + disturbance, about the operating point.
 * A `pair` is (x, u). A plan is a list of corrections c, and each gives the input u = gain x + c. */

/* Fill in the input of a pair whose state is set. */
CTL_INLINE void ctl_add_input(ctl_real *pair, const ctl_real *correction)
{
    CTL_UNROLLED for (int i = 0; i < CTL_INPUTS; i++)
        pair[CTL_STATES + i] = ctl_dot(correction[i], ctl_gain[i], pair, CTL_STATES);
}

CTL_INLINE void ctl_nominal_step(ctl_real *next, const ctl_real *pair)
{
    CTL_UNROLLED for (int i = 0; i < CTL_STATES; i++) next[i] = ctl_dot(0, ctl_center[i], pair, CTL_PAIR);
}

/* turned = axes pair, and error = radius |turned|. Only the first CTL_UNCERTAIN states have a radius. */
CTL_INLINE void ctl_model_error(ctl_real *error, ctl_real *turned, const ctl_real *pair)
{
    ctl_real sizes[CTL_AXES];
    CTL_UNROLLED for (int a = 0; a < CTL_AXES; a++) {
#if CTL_CORRELATED
        turned[a] = ctl_dot(0, ctl_axes[a], pair, CTL_PAIR);
#else
        turned[a] = pair[a];
#endif
        sizes[a] = CTL_SIZE(turned[a]);
    }
    CTL_UNROLLED for (int i = 0; i < CTL_UNCERTAIN; i++) error[i] = ctl_dot(0, ctl_radius[i], sizes, CTL_AXES);
}

/* Every bound on rounding is for pairs within ctl_range, so each is tested before it is relied on. NaN fails. */
CTL_INLINE int ctl_in_range(const ctl_real *pair, int length)
{
    CTL_UNROLLED for (int k = 0; k < length; k++)
        if (!(CTL_SIZE(pair[k]) <= ctl_range[k])) return 0;
    return 1;
}

/* Record the box in which the next state must lie for the shift of the plan to be feasible. */
static void ctl_predict(ctl_state *state, const ctl_real *pair)
{
    ctl_real turned[CTL_AXES];
    ctl_nominal_step(state->predicted, pair);
    ctl_clear(state->tolerance, CTL_STATES);
    ctl_model_error(state->tolerance, turned, pair);
    for (int i = 0; i < CTL_STATES; i++) state->tolerance[i] += ctl_disturbance[i];
}

/* True proves that x lies in that box. A plant that keeps the certificate's assumptions always passes. */
static int ctl_was_predicted(const ctl_state *state, const ctl_real *x)
{
    for (int i = 0; i < CTL_STATES; i++)
        if (!(CTL_SIZE(x[i] - state->predicted[i]) <= state->tolerance[i])) return 0;
    return ctl_in_range(x, CTL_STATES);
}
