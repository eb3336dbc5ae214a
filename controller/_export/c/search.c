/* The search for plans. It only proposes: ctl_offer decides.
 *
 * A row of the check is convex and piecewise linear in the plan. With the signs inside |axes pair| fixed as they are
 * in a rejected candidate, it becomes a linear cut that every feasible plan meets and that candidate does not. */

/* A family of plans, in variables y that cost price * horizon + |y|^2. The first `lead` variables move the start:
 * (x, c(0)) = start + sum of y[i] columns[i]. The others give the later corrections, c(j) = tail * ctl_unit y(j). */
typedef struct {
    ctl_real start[CTL_PAIR];
    const ctl_real (*columns)[CTL_PAIR];
    int lead;
    ctl_real tail, price;
    int lead_only;         /* whether plans are compared by the lead variables alone, so that the tail breaks ties */
    const ctl_real *x;     /* the state to store plans for. NULL for an estimate, which stores none */
    const ctl_real *given; /* see ctl_offer */
    int first_row;         /* of an estimate: see ctl_check */
} ctl_program;

/* The program of the least effort from x. The others start as this one. */
static void ctl_least_effort(ctl_program *program, const ctl_real *x)
{
    ctl_copy(program->start, x, CTL_STATES);
    ctl_clear(program->start + CTL_STATES, CTL_INPUTS);
    program->columns = ctl_effort_columns;
    program->lead = CTL_INPUTS;
    program->tail = 1;
    program->price = CTL_PRICE;
    program->lead_only = 0;
    program->x = x;
    program->given = NULL;
    program->first_row = CTL_STATE_ROWS;
}

/* The start and the corrections that y stands for. */
static void ctl_form_candidate(ctl_workspace *work, const ctl_program *program)
{
    const ctl_real *y = work->set.y;
    ctl_copy(work->start, program->start, CTL_PAIR);
    for (int i = 0; i < program->lead; i++) ctl_add_multiple(work->start, *y++, program->columns[i], CTL_PAIR);
    ctl_copy(work->candidate, work->start + CTL_STATES, CTL_INPUTS);
    for (int step = 1; step < work->horizon; step++, y += CTL_INPUTS)
        for (int i = 0; i < CTL_INPUTS; i++)
            work->candidate[step * CTL_INPUTS + i] = program->tail * ctl_dot(0, ctl_unit[i], y, CTL_INPUTS);
}

/* From a row's slope in the state after a step, find its slope in the pair at that step: through the nominal model,
 * and through that step's error, whose weights in the row are `weights`. */
CTL_INLINE void ctl_step_back(ctl_real *slope, const ctl_real *weights, const ctl_real *turned)
{
    ctl_real after[CTL_STATES];
    ctl_copy(after, slope, CTL_STATES);
    CTL_UNROLLED for (int k = 0; k < CTL_PAIR; k++) slope[k] = after[0] * ctl_center[0][k];
    CTL_UNROLLED for (int i = 1; i < CTL_STATES; i++) ctl_add_multiple(slope, after[i], ctl_center[i], CTL_PAIR);
    CTL_UNROLLED for (int a = 0; a < CTL_AXES; a++) {
        ctl_real weight = 0;
        CTL_UNROLLED for (int i = 0; i < CTL_UNCERTAIN; i++)
            weight = CTL_TIMES_PLUS(weights[i], ctl_radius[i][a], weight);
        if (turned[a] < 0) weight = -weight;
#if CTL_CORRELATED
        ctl_add_multiple(slope, weight, ctl_axes[a], CTL_PAIR);
#else
        slope[a] += weight;
#endif
    }
}

/* The cut for the row that the candidate breaks most at the step `end`, in shares of that row's bound. */
static void ctl_form_cut(ctl_workspace *work, const ctl_program *program, int end)
{
    const ctl_violation *worst = &work->trace.worst[end];
    const ctl_real scale = ctl_row_scale[worst->row][worst->side];
    const ctl_real *normal = ctl_row_normal[worst->row], *weights = ctl_row_weights[worst->row];
    const int last = end < work->horizon ? end : end - 1;
    ctl_cut *cut = &work->cuts[end];
    ctl_real slope[CTL_PAIR]; /* in (x, u) at a step, and once the gain is folded in, in (x, c) */
    CTL_UNROLLED for (int k = 0; k < CTL_PAIR; k++) slope[k] = worst->side ? -normal[k] : normal[k];

    for (int step = last; step >= 0; step--) {
        if (step < end) ctl_step_back(slope, weights + (end - 1 - step) * CTL_UNCERTAIN, work->trace.turned[step]);
        for (int i = 0; i < CTL_INPUTS; i++) ctl_add_multiple(slope, slope[CTL_STATES + i], ctl_gain[i], CTL_STATES);
        if (step > 0) {
            ctl_real *entries = cut->normal + program->lead + (step - 1) * CTL_INPUTS;
            ctl_clear(entries, CTL_INPUTS);
            for (int i = 0; i < CTL_INPUTS; i++)
                ctl_add_multiple(entries, scale * program->tail * slope[CTL_STATES + i], ctl_unit[i], CTL_INPUTS);
        }
    }
    for (int i = 0; i < program->lead; i++) cut->normal[i] = scale * ctl_dot(0, program->columns[i], slope, CTL_PAIR);
    cut->length = program->lead + last * CTL_INPUTS;
    cut->square = ctl_long_dot(0, cut->normal, cut->normal, cut->length);
    cut->bound = ctl_long_dot(-worst->excess - CTL_MARGIN, cut->normal, work->set.y, cut->length);
    cut->waiting = 1;
}

/* Solve and cut in turn, until a plan of the present horizon passes, or none that costs less than `room` is left. */
static int ctl_solve_horizon(ctl_state *state, const ctl_program *program, ctl_real room)
{
    ctl_workspace *work = &state->work;
    const int horizon = work->horizon, counted = program->lead_only ? program->lead : work->set.size;
    const ctl_real largest_tail = CTL_MOST_EFFORT / (program->tail * program->tail);
    for (long round = 0; round < CTL_MAX_ITERATIONS; round++) {
        const int outcome = ctl_meet_cuts(work, program->lead_only ? room + largest_tail : room);
        int violated = 0;
        if (outcome != CTL_MET) return outcome;
        work->cost = ctl_long_dot(0, work->set.y, work->set.y, counted);
        if (!(work->cost < room)) return CTL_RULED_OUT;
        if (!ctl_spend(work, CTL_CHECK_COST(horizon))) break;

        ctl_form_candidate(work, program);
        if (!program->x)
            ctl_check(work->start, work->candidate, horizon, program->first_row, &work->trace);
        else if (ctl_offer(state, program->x, program->given, work->candidate, horizon))
            return CTL_MET;
        for (int end = 0; end <= horizon; end++) {
            work->cuts[end].waiting = 0;
            if (work->trace.worst[end].row < 0) continue;
            if (!ctl_spend(work, 1)) return CTL_UNFINISHED;
            ctl_form_cut(work, program, end);
            violated = 1;
        }
        if (!violated) return program->x ? CTL_UNFINISHED : CTL_MET; /* only the range stood in the way */
    }
    return CTL_UNFINISHED;
}

/* Store the cheapest plan of at most `longest` steps that costs less than `ceiling`, if there is one.
 * Returns whether every cheaper plan was ruled out.
 * Feasibility is not monotone in the horizon, so each is tried, until the steps before the end rule out all the rest. */
static int ctl_search(ctl_state *state, const ctl_program *program, ctl_real ceiling, long longest)
{
    ctl_workspace *work = &state->work;
    int complete = 1;
    ctl_start_horizon(work, 1, program->lead);
    for (int horizon = 1; horizon <= CTL_HORIZON && horizon <= longest; horizon++) {
        const ctl_real fixed = program->price * (ctl_real)horizon;
        int outcome;
        if (!(ceiling > fixed)) break;
        if (horizon > 1 && ctl_lengthen(work) != CTL_MET) return 0;
        outcome = ctl_solve_horizon(state, program, ceiling - fixed);
        if (outcome == CTL_UNFINISHED) complete = 0;
        if (outcome == CTL_RULED_OUT && !ctl_involves_terminal_set(work)) break;
        if (outcome != CTL_MET) continue;
        ceiling = fixed + work->cost;
        if (program->lead_only) ceiling = ceiling * CTL_TIE - 2 * CTL_NEARER * CTL_SIZE(work->set.y[0]) - CTL_TOUCHING;
    }
    return complete;
}

/* Solve a program that stores no plan, for one horizon. If true, the answer is in work.set.y and work.start. */
static int ctl_estimate(ctl_state *state, ctl_program *program, int horizon)
{
    program->x = NULL;
    program->lead_only = 1;
    ctl_start_horizon(&state->work, horizon, program->lead + (horizon - 1) * CTL_INPUTS);
    return ctl_solve_horizon(state, program, CTL_LARGE) == CTL_MET;
}
