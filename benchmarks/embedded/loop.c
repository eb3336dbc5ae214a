/* Closed loops of an exported controller named ctl, under extreme model errors and hostile callers.
 *
 * plant.h gives the plant. The arguments are steps, seed, callers (a bit for each) and mischief.
 * It writes a record of doubles for each call, for the harness to judge. A board gets ARGUMENTS as a macro. */

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "ctl.h"
#include "plant.h"
#ifdef ARGUMENTS
#include "count.h"
#endif

enum { STEP, FILTER, TRACK, CALLERS, RUN_LENGTH = 25 };
enum { BAD_REQUESTS = 1, BAD_SIGNALS = 2, MILD_ERRORS = 4, FLUSHING = 8 };

static ctl_state state;
static uint64_t random_state;
static double x[CTL_STATES];
static ctl_real u[CTL_INPUTS], request[CTL_INPUTS + CTL_TRACKED];
static long calls;
static int mischief;

static double uniform(void) /* from -1 to 1 */
{
    random_state = random_state * 6364136223846793005u + 1442695040888963407u;
    return (double)(random_state >> 11) / 4503599627370496.0 - 1;
}

static int one_in(int n)
{
    return uniform() + 1 < 2.0 / n;
}

static ctl_real absurd(void)
{
    const double values[] = {NAN, INFINITY, -INFINITY, 3e38, -3e38, 1e17, -1e9, 1e-42, -1e-310, 0};
    return (ctl_real)values[(int)(5 * (uniform() + 1))];
}

/* The harness can make the solver call this before each check. It spoils whatever the solver has worked out. */
void sabotage(ctl_workspace *work);
void sabotage(ctl_workspace *work)
{
    const double size = pow(10, 5 * (uniform() - 0.8));
    const int all = one_in(2), k = (int)(CTL_PLAN * (uniform() + 1) / 2);
    if (one_in(4)) return;
    for (int j = all ? 0 : k; j < (all ? CTL_PLAN : k + 1); j++)
        work->candidate[j] += (ctl_real)(size * uniform() * extent[CTL_STATES + j % CTL_INPUTS]);
    if (one_in(8)) work->candidate[k] = absurd();
    if (one_in(8)) work->set.y[k] = absurd();
    if (one_in(8)) work->set.multiplier[k] = work->set.square[k] = absurd();
    if (one_in(8)) work->cost = absurd();
    if (one_in(8)) work->iterations = 0;
}

/* Whether the processor reads and writes subnormal numbers as zero. */
static void flush_to_zero(int on)
{
#if defined(__SSE2__)
    __builtin_ia32_ldmxcsr(on ? 0x9FC0 : 0x1F80);
#elif defined(__aarch64__)
    __asm volatile("msr fpcr, %0" : : "r"((uint64_t)on << 24));
#elif defined(__ARM_FP)
    __asm volatile("vmsr fpscr, %0" : : "r"(on << 24));
#endif
}

static ctl_status act(int caller, const ctl_real *y)
{
    if (caller == STEP) return ctl_step(&state, y, u);
    return caller == FILTER ? ctl_filter(&state, y, request, u) : ctl_track(&state, y, request, u);
}

#ifdef ARGUMENTS
/* The same on a board, which also gives the instructions, and the bytes of the state and of the stack that was used. */
static ctl_status measured_act(int caller, const ctl_real *y, double *instructions, double *ram)
{
    const int painted = 256 + 2 * (24 + CTL_HORIZON + CTL_INPUTS) * CTL_PAIR;
    volatile uint32_t *top;
    uint32_t start, used;
    int depth = painted;
    ctl_status status;
    __asm volatile("mov %0, sp" : "=r"(top));
    for (int k = 1; k <= painted; k++) top[-k] = 0xA5A5A5A5u;
    start = count_now();
    status = act(caller, y);
    used = count_since(start);
    while (depth > 0 && top[-depth] == 0xA5A5A5A5u) depth--;
    if (depth == painted) exit(4);
    *instructions = used;
    *ram = sizeof state + 4 * depth;
    return status;
}
#else
#define measured_act(caller, y, instructions, ram) act(caller, y)
#endif

static ctl_status call(int caller, int is_start, const ctl_real *y)
{
    static double record[8 + CTL_STATES + 2 * CTL_INPUTS + CTL_TRACKED + CTL_PLAN];
    double *next = record + 2;
    ctl_status status;
    flush_to_zero((mischief & FLUSHING) != 0);
    status = measured_act(caller, y, &record[0], &record[1]);
    flush_to_zero(0);
    *next++ = caller;
    *next++ = is_start;
    *next++ = status;
    *next++ = state.horizon;
    *next++ = (double)state.iterations;
    *next++ = state.changed;
    for (int k = 0; k < CTL_STATES; k++) *next++ = x[k];
    for (int k = 0; k < CTL_INPUTS; k++) *next++ = u[k];
    for (int k = 0; k < CTL_INPUTS + CTL_TRACKED; k++) *next++ = request[k];
    for (int k = 0; k < CTL_PLAN; k++) *next++ = k < state.horizon * CTL_INPUTS ? state.plan[k] : 0;
    fwrite(record, sizeof record, 1, stdout);
    calls++;
    return status;
}

/* Inputs and set points up to one and a half times their range, or at an end of it. */
static void choose_request(int caller)
{
    for (int k = 0; k < (caller == TRACK ? CTL_TRACKED : CTL_INPUTS); k++) {
        const int place = caller == TRACK ? tracked[k] : CTL_STATES + k;
        const double share = one_in(4) ? (one_in(2) ? 1 : -1) : 1.5 * uniform();
        request[k] = (ctl_real)(origin[place] + share * sizes[place]);
        if ((mischief & BAD_REQUESTS) && one_in(10)) request[k] = absurd();
    }
}

/* A share of the largest error that the plant allows, mostly away from the operating point. */
static void advance(double share)
{
    double before[CTL_PAIR], pair[CTL_PAIR], turned[CTL_AXES];
    const int outward = !one_in(3);
    for (int k = 0; k < CTL_PAIR; k++) before[k] = k < CTL_STATES ? x[k] : u[k - CTL_STATES];
    for (int k = 0; k < CTL_PAIR; k++) pair[k] = before[k] - origin[k];
    for (int a = 0; a < CTL_AXES; a++) {
        turned[a] = 0;
        for (int k = 0; k < CTL_PAIR; k++) turned[a] += axes[a][k] * pair[k];
    }
    for (int i = 0; i < CTL_MODELLED; i++) {
        double next = 0, error = disturbance[i];
        for (int k = 0; k < CTL_PAIR; k++) next += center[i][k] * pair[k];
        for (int a = 0; a < CTL_AXES; a++) error += radius[i][a] * fabs(turned[a]);
        x[i] = origin[i] + next + ((outward ? next : uniform()) < 0 ? -share : share) * error;
    }
    for (int i = CTL_MODELLED; i < CTL_SIGNALS; i++) x[i] = measured[i - CTL_MODELLED][one_in(2)];
    for (int i = CTL_SIGNALS; i < CTL_STATES; i++) {
        const double pole = poles[i - CTL_SIGNALS];
        x[i] = pole * before[i] + (1 - pole) * before[sources[i - CTL_SIGNALS]];
    }
}

/* Come in along a ray from outside until there is a plan, so that most runs start near the edge of the domain. */
static int start_run(int caller)
{
    double direction[CTL_PAIR];
    for (int k = 0; k < CTL_PAIR; k++) direction[k] = sizes[k] * (one_in(2) ? uniform() : one_in(2) ? 1 : -1);
    for (int k = CTL_SIGNALS; k < CTL_STATES; k++) direction[k] = direction[sources[k - CTL_SIGNALS]];
    for (double share = 1.1; share > 1e-3; share *= share > 0.6 ? 0.93 : 0.7) {
        ctl_real y[CTL_SIGNALS];
        for (int k = 0; k < CTL_STATES; k++) x[k] = (ctl_real)(origin[k] + share * direction[k]);
        for (int k = 0; k < CTL_SIGNALS; k++) y[k] = (ctl_real)x[k];
        ctl_init(&state);
        for (int k = 0; k < CTL_STAGES; k++) state.memory[k] = (ctl_real)x[CTL_SIGNALS + k];
        state.started = 1;
        state.missing = 0;
        if (call(caller, 1, y) >= 0) return 1;
    }
    return 0;
}

static int choose_caller(int callers)
{
    for (;;) {
        const int caller = (int)(CALLERS * (uniform() + 1) / 2);
        if (callers >> caller & 1) return caller;
    }
}

static int run(long steps, long seed, int callers, int wanted_mischief)
{
    mischief = wanted_mischief;
    if (ctl_self_test()) return 3;
    random_state = (uint64_t)seed;
    while (calls < steps) {
        int caller = choose_caller(callers);
        choose_request(caller);
        if (!start_run(caller)) continue;
        for (int step = 1; step < RUN_LENGTH; step++) {
            ctl_real y[CTL_SIGNALS];
            const int switches = one_in(12);
            advance(mischief & MILD_ERRORS ? 0.8 : 1);
            for (int k = 0; k < CTL_SIGNALS; k++) y[k] = (ctl_real)x[k];
            if ((mischief & BAD_SIGNALS) && one_in(6)) y[(int)(CTL_SIGNALS * (uniform() + 1) / 2)] = absurd();
            if (switches) caller = choose_caller(callers);
            if (switches || one_in(caller == FILTER ? 5 : 15)) choose_request(caller);
            call(caller, 0, y);
        }
    }
    return 0;
}

#ifdef ARGUMENTS
int main(void)
{
    count_init();
    setvbuf(stdout, NULL, _IOFBF, 1 << 16);
    return run(ARGUMENTS);
}
#else
int main(int count, char **arguments)
{
    if (count != 5) return 2;
    return run(atol(arguments[1]), atol(arguments[2]), atoi(arguments[3]), atoi(arguments[4]));
}
#endif
