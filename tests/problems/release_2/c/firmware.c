/* A user's firmware, written against release 2's tank.h for ../dead_time. It uses each public name. Never edit it. */

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "tank.h"

static tank_state state;
static double level = 10.0, on_the_way[2] = {3.0, 3.0};

#define EXPECT(condition) do { if (!(condition)) { printf("line %d: %s\n", __LINE__, #condition); return 1; } } while (0)

/* The true plant. */
static void advance(double valve)
{
    level = 10.0 + 0.85 * (level - 10.0) + 0.3 * (on_the_way[0] - 3.0);
    on_the_way[0] = on_the_way[1];
    on_the_way[1] = valve;
}

static int names_keep_their_values(void)
{
    EXPECT(TANK_OK == 0 && TANK_SUBOPTIMAL == 1 && TANK_IGNORED == 2 && TANK_REPLANNED == 3 && TANK_NO_PLAN == -1);
    EXPECT(TANK_GAVE_UP == -2 && TANK_NOT_READY == -3 && TANK_OUT_OF_RANGE == -4 && TANK_BAD_SIGNAL == -5);
    EXPECT(TANK_FAULT_ROUNDING == 1 && TANK_FAULT_REWRITING == 2 && TANK_FAULT_NAN == 4 && TANK_FAULT_TABLES == 8);
    EXPECT(TANK_SIGNALS == 1 && TANK_INPUTS == 1 && TANK_TRACKED == 1 && TANK_MODELLED == 1 && TANK_STATES == 4);
    EXPECT(TANK_SAMPLE_TIME == 2.0 && TANK_WARM_UP == 2 && TANK_INPUT_DELAY == 0 && TANK_HORIZON == 10);
    EXPECT(!TANK_SINGLE && sizeof(tank_real) == sizeof(double) && TANK_MAX_ITERATIONS > 0);
    EXPECT(strncmp(TANK_CERTIFICATE_SHA256, "158c07bf", 8) == 0);
    return 0;
}

int main(void)
{
    tank_real y[TANK_SIGNALS], u[TANK_INPUTS] = {3.0}, set_point[TANK_TRACKED] = {11.5}, wanted[TANK_INPUTS] = {100.0};
    tank_state copy;
    int changed = 0;

    EXPECT(names_keep_their_values() == 0 && tank_self_test() == 0);
    tank_init(&state);
    for (int k = 0; k < TANK_WARM_UP; k++) {
        EXPECT(!tank_ready(&state));
        y[TANK_Y_LEVEL] = level;
        tank_observe(&state, y, u);
        advance(u[TANK_U_VALVE]);
    }
    for (int k = 0; k < 300; k++) {
        tank_status status;
        y[TANK_Y_LEVEL] = level;
        EXPECT(tank_ready(&state));
        if (k < 100) status = tank_track(&state, y, set_point, u);
        else if (k < 200) status = tank_filter(&state, y, wanted, u);
        else status = tank_step(&state, y, u);
        EXPECT(status == TANK_OK || status == TANK_SUBOPTIMAL);
        EXPECT(state.explained && state.horizon >= 1 && state.iterations <= TANK_MAX_ITERATIONS);
        changed += state.changed;
        advance(u[TANK_U_VALVE]);
        EXPECT(1.0 <= u[TANK_U_VALVE] && u[TANK_U_VALVE] <= 5.0 && 7.0 <= level && level <= 13.0);
        if (k == 99) EXPECT(fabs(level - 11.5) < 0.02 && fabs(state.set_point[0] - 11.5) < 1e-6 && fabs(state.load[0]) < 0.05);
        if (k == 199) EXPECT(level > 12.0 && changed >= 100);
    }
    EXPECT(fabs(level - 10.0) < 0.1 && state.optimal && state.steps_left >= 0 && fabs(state.plan[0]) < 1e-6);

    copy = state;
    y[TANK_Y_LEVEL] = NAN;
    wanted[0] = u[0];
    EXPECT(tank_step(&copy, y, u) == TANK_BAD_SIGNAL && u[0] == wanted[0]);
    y[TANK_Y_LEVEL] = level;
    wanted[0] = NAN;
    EXPECT(tank_filter(&state, y, wanted, u) == TANK_IGNORED);
    return 0;
}
