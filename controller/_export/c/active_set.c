/* The solver's core: minimise |y|^2 subject to cuts, normal . y <= bound, by Goldfarb and Idnani's dual method.
 * Nothing here is trusted. y is always the optimum for some of the cuts, so |y|^2 is a lower bound that only grows.
 *
 * The active normals are kept as normal[j] = basis[j] + sum over i < j of mix[j][i] basis[i]. The basis is orthogonal
 * but not of unit length, so no square root is needed. */

enum { CTL_MET, CTL_RULED_OUT, CTL_UNFINISHED };

/* A check costs about as much as this many changes of the active set. */
#define CTL_CHECK_COST(horizon) (1 + (horizon) / 2)

/* Take iterations from the step's budget. False if they were not there. */
static int ctl_spend(ctl_workspace *work, int iterations)
{
    if (work->iterations < iterations) return 0;
    work->iterations -= iterations;
    return 1;
}

/* Turn values on the basis into values on the active normals. */
static void ctl_onto_normals(const ctl_active_set *set, ctl_real *values)
{
    for (int j = set->count - 1; j > 0; j--) ctl_add_long_multiple(values, -values[j], set->mix[j], j);
}

/* Remove an active cut, and fold its direction into the later ones by Gentleman's rotations. */
static void ctl_release(ctl_workspace *work, int place)
{
    ctl_active_set *set = &work->set;
    ctl_real *spare = work->direction, *share = work->ratios, spare_square = set->square[place];
    ctl_copy(spare, set->basis[place], set->size);
    for (int j = place + 1; j < set->count; j++) share[j] = set->mix[j][place];

    for (int j = place + 1; j < set->count; j++) {
        const ctl_real square = set->square[j] + share[j] * share[j] * spare_square;
        const ctl_real cosine = set->square[j] / square, sine = share[j] * spare_square / square;
        for (int k = 0; k < set->size; k++) {
            const ctl_real old = set->basis[j][k];
            set->basis[j - 1][k] = old + share[j] * spare[k];
            spare[k] = cosine * spare[k] - sine * old;
        }
        for (int later = j + 1; later < set->count; later++) {
            const ctl_real old = set->mix[later][j];
            set->mix[later][j - 1] = cosine * old + sine * share[later];
            share[later] -= share[j] * old;
        }
        spare_square *= cosine;
        ctl_copy(set->mix[j - 1], set->mix[j], j - 1);
        set->square[j - 1] = square;
        set->bound[j - 1] = set->bound[j];
        set->terminal[j - 1] = set->terminal[j];
        set->multiplier[j - 1] = set->multiplier[j];
    }
    set->count--;
}

/* Split a normal into `along` the basis and a `direction` orthogonal to it. Returns the latter's squared length. */
static ctl_real ctl_split(ctl_workspace *work, const ctl_cut *cut)
{
    const ctl_active_set *set = &work->set;
    ctl_real square = cut->square;
    for (int k = 0; k < set->size; k++) work->direction[k] = k < cut->length ? cut->normal[k] : 0;
    for (int pass = 0; pass < 2 && set->count; pass++) {
        for (int j = 0; j < set->count; j++) {
            const ctl_real part = ctl_long_dot(0, set->basis[j], work->direction, set->size) / set->square[j];
            ctl_add_long_multiple(work->direction, -part, set->basis[j], set->size);
            work->along[j] = pass ? work->along[j] + part : part;
        }
        if (set->count == set->size) return 0;
        square = ctl_long_dot(0, work->direction, work->direction, set->size);
        if (square > CTL_CANCELLED * cut->square) break; /* otherwise a second pass restores the right angles */
    }
    return square;
}

/* Move y until a violated cut is met, releasing the cuts whose multipliers reach zero on the way. */
static int ctl_enforce(ctl_workspace *work, int index, ctl_real ceiling)
{
    ctl_active_set *set = &work->set;
    ctl_cut *cut = &work->cuts[index];
    ctl_real multiplier = 0;
    for (int pass = 0; pass <= CTL_VARIABLES && ctl_spend(work, 1); pass++) {
        const ctl_real square = ctl_split(work, cut);
        const int independent = set->count < set->size && square > CTL_DEPENDENT * cut->square;
        ctl_real length = independent ? ctl_long_dot(-cut->bound, cut->normal, set->y, cut->length) / square : CTL_LARGE;
        int blocking = -1;

        ctl_copy(work->ratios, work->along, set->count);
        ctl_onto_normals(set, work->ratios);
        for (int j = 0; j < set->count; j++)
            if (work->ratios[j] > 0 && set->multiplier[j] < length * work->ratios[j]) {
                length = set->multiplier[j] / work->ratios[j];
                blocking = j;
            }
        if (!independent && blocking < 0) return CTL_RULED_OUT;

        if (independent) ctl_add_long_multiple(set->y, -length, work->direction, set->size);
        ctl_add_long_multiple(set->multiplier, -length, work->ratios, set->count);
        multiplier += length;
        if (!(ctl_long_dot(0, set->y, set->y, set->size) < ceiling)) return CTL_RULED_OUT;
        if (blocking >= 0) {
            ctl_release(work, blocking);
            continue;
        }
        ctl_copy(set->basis[set->count], work->direction, set->size);
        ctl_copy(set->mix[set->count], work->along, set->count);
        set->square[set->count] = square;
        set->multiplier[set->count] = multiplier;
        set->bound[set->count] = cut->bound;
        set->terminal[set->count++] = index == work->horizon;
        cut->waiting = 0;
        return CTL_MET;
    }
    return CTL_UNFINISHED;
}

/* Enforce the waiting cuts, the farthest first, until y meets them all or |y|^2 reaches the ceiling. */
static int ctl_meet_cuts(ctl_workspace *work, ctl_real ceiling)
{
    for (int round = 0; round <= CTL_HORIZON + 1; round++) {
        ctl_real farthest = 0;
        int outcome;
        work->enforced = -1;
        for (int index = 0; index <= work->horizon; index++) {
            const ctl_cut *cut = &work->cuts[index];
            ctl_real excess;
            if (!cut->waiting) continue;
            excess = ctl_long_dot(-cut->bound, cut->normal, work->set.y, cut->length);
            if (excess > CTL_MARGIN / 2 && excess * excess > farthest * cut->square) {
                work->enforced = index;
                if (!(cut->square > CTL_NO_NORMAL)) return CTL_RULED_OUT; /* no plan has a say in this row */
                farthest = excess * excess / cut->square;
            }
        }
        if (work->enforced < 0) return CTL_MET;
        outcome = ctl_enforce(work, work->enforced, ceiling);
        if (outcome != CTL_MET) return outcome;
    }
    return CTL_UNFINISHED;
}

/* Set y to the least point on the active cuts. Returns the place of the most negative multiplier, or -1. */
static int ctl_solve_active(ctl_workspace *work)
{
    ctl_active_set *set = &work->set;
    ctl_real least = 0;
    int place = -1;
    ctl_clear(set->y, set->size);
    for (int j = 0; j < set->count; j++) {
        work->along[j] = set->bound[j] - ctl_long_dot(0, set->mix[j], work->along, j);
        set->multiplier[j] = -work->along[j] / set->square[j];
        ctl_add_long_multiple(set->y, -set->multiplier[j], set->basis[j], set->size);
    }
    ctl_onto_normals(set, set->multiplier);
    for (int j = 0; j < set->count; j++)
        if (set->multiplier[j] < least) {
            least = set->multiplier[j];
            place = j;
        }
    return place;
}

/* Start from y = 0, with no cuts. */
static void ctl_start_horizon(ctl_workspace *work, int horizon, int variables)
{
    work->horizon = horizon;
    work->set.size = variables;
    work->set.count = 0;
    ctl_clear(work->set.y, variables);
    for (int index = 0; index <= CTL_HORIZON; index++) work->cuts[index].waiting = 0;
}

/* Whether a cut from the terminal set has a part in y, or in the proof that there is no y. */
static int ctl_involves_terminal_set(const ctl_workspace *work)
{
    for (int j = 0; j < work->set.count; j++)
        if (work->set.terminal[j]) return 1;
    return work->enforced == work->horizon;
}

/* Go on to the next horizon. Cuts from the steps before the end hold there too, so they are its warm start. */
static int ctl_lengthen(ctl_workspace *work)
{
    ctl_active_set *set = &work->set;
    if (!ctl_spend(work, 1)) return CTL_UNFINISHED;
    for (int j = set->count - 1; j >= 0; j--)
        if (set->terminal[j]) ctl_release(work, j);
    work->cuts[work->horizon++].waiting = 0;
    for (int j = 0; j < set->count; j++) ctl_clear(set->basis[j] + set->size, CTL_INPUTS);
    set->size += CTL_INPUTS;

    for (int pass = 0; pass <= CTL_VARIABLES; pass++) {
        const int negative = ctl_solve_active(work);
        if (negative < 0) return CTL_MET;
        if (!ctl_spend(work, 1)) break;
        ctl_release(work, negative);
    }
    return CTL_UNFINISHED;
}
