/* Static maps. All other code works in z = g(y) and v = f(u) h(z), and this turns them from and into the user's units.
 * A computed target is within a quarter of its input's slack of the exact one, and the certificate's disturbance covers
 * an input that is half a step of its grid and a whole slack away. `z` starts with the mapped signals. */

enum { CTL_FORWARD, CTL_INVERSE };

/* The curve of an entry of (y, u), or its inverse. NaN stays NaN. */
static ctl_real ctl_along(int entry, int way, ctl_real x)
{
    const int end = (int)ctl_first_piece[2 * entry + way + 1];
    int k = (int)ctl_first_piece[2 * entry + way];
    if (k == end) return x;
    while (k + 1 < end && x >= ctl_pieces[k + 1][0]) k++;
    return ctl_pieces[k][1] + (x - ctl_pieces[k][0]) * ctl_pieces[k][2];
}

static void ctl_map_signals(ctl_real *z, const ctl_real *y)
{
    for (int k = 0; k < CTL_SIGNALS; k++) z[k] = ctl_along(k, CTL_FORWARD, y[k]);
}

static ctl_real ctl_gain_at(int i, const ctl_real *z)
{
    return ctl_input_gain[i][0] + ctl_input_gain[i][1] * z[ctl_followed[i]];
}

static ctl_real ctl_mapped_input(int i, ctl_real u, const ctl_real *z)
{
    const ctl_real curved = ctl_clip(ctl_along(CTL_SIGNALS + i, CTL_FORWARD, u), -CTL_LARGEST_SIGNAL, CTL_LARGEST_SIGNAL);
    return ctl_clip(curved * ctl_gain_at(i, z), -CTL_LARGEST_SIGNAL, CTL_LARGEST_SIGNAL);
}

/* About the u that gives v. */
static ctl_real ctl_target(int i, ctl_real v, const ctl_real *z)
{
    return ctl_along(CTL_SIGNALS + i, CTL_INVERSE, v / ctl_clip(ctl_gain_at(i, z), ctl_least_gain[i], CTL_LARGE));
}

/* The nearest real input on the grid, within the rate, and above all within the range. Such an input stays. */
static ctl_real ctl_nearest_real(const ctl_state *state, int i, ctl_real u)
{
    const ctl_real last = state->real_input[i], rate = ctl_real_rate[i], step = ctl_real_resolution[i];
    u = ctl_near_grid(u, step);
    if (u == 0) u = 0; /* where a subnormal counts as 0, make it so */
    if (rate < CTL_LARGE) u = -ctl_at_most(-ctl_at_most(u, last, rate, step), -last, rate, step);
    return ctl_clip(u, ctl_real_box[i][0], ctl_real_box[i][1]);
}

static int ctl_keeps_real_rate(const ctl_state *state, int i, ctl_real u)
{
    const ctl_real last = state->real_input[i], rate = ctl_real_rate[i];
    return !(rate < CTL_LARGE) || (u <= ctl_sum_down(last, rate) && -u <= ctl_sum_down(-last, rate));
}

/* Move each mapped input to what a real one gives. Returns whether the real rates are kept, and sets `clipped`.
 * The design's limits lie just inside the real ones, and a real limit still serves for a target so near it. */
static int ctl_snap_real(const ctl_state *state, const ctl_real *z, ctl_real *v, int *clipped)
{
    int kept = 1;
    for (int i = 0; i < CTL_INPUTS; i++) {
        const ctl_real inward = ctl_slack[i] / 4;
        ctl_real gridded, u;
        if (ctl_slack[i] == 0) continue;
        gridded = ctl_on_grid(ctl_target(i, v[i], z), ctl_real_resolution[i]);
        u = ctl_nearest_real(state, i, gridded);
        v[i] = ctl_mapped_input(i, ctl_clip(u, ctl_real_box[i][0] + inward, ctl_real_box[i][1] - inward), z);
        *clipped |= CTL_SIZE(u - gridded) > 2 * inward;
        kept &= ctl_keeps_real_rate(state, i, u);
    }
    return kept;
}

/* The real input for the one in `applied`, as state->real_input. A `wish` that serves as well is taken as it stands.
 * Without a plan no bound holds on the difference, so the memory is to record what the real input gives. */
static void ctl_apply(ctl_state *state, ctl_real *applied, const ctl_real *wish, int is_planned)
{
    for (int i = 0; i < CTL_INPUTS; i++) {
        ctl_real *v = applied + CTL_STATES + i, u = *v;
        if (ctl_slack[i] != 0) {
            const ctl_real target = ctl_target(i, *v, applied);
            const ctl_real asked = wish ? ctl_nearest_real(state, i, wish[i]) : 0;
            const int serves = wish && asked == wish[i] && CTL_SIZE(asked - target) <= ctl_slack[i] / 2;
            u = serves && ctl_keeps_real_rate(state, i, asked) ? asked : ctl_nearest_real(state, i, target);
            if (!is_planned) *v = ctl_mapped_input(i, u, applied);
        }
        state->real_input[i] = u;
    }
}

/* For a lost sample: each mapped input as it was, since its gain is not known. */
static void ctl_apply_held(ctl_state *state, ctl_real *applied)
{
    for (int i = 0; i < CTL_INPUTS; i++) {
        ctl_real *v = applied + CTL_STATES + i;
        state->real_input[i] = ctl_slack[i] == 0 ? *v : ctl_nearest_real(state, i, state->real_input[i]);
        if (ctl_slack[i] != 0) *v = ctl_mapped_input(i, state->real_input[i], applied);
    }
}
