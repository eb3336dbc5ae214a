#include "tank.h"

/* The nominal [A B]. */
static const double tank_example_model[4][5] = {
    {0.8555301277434275, -0.003954401658674889, 0.0, 0.29899197044244, 0.0},
    {1.0, 0.0, 0.0, 0.0, 0.0},
    {0.0, 0.0, 0.0, 0.0, 1.0},
    {0.0, 0.0, 1.0, 0.0, 0.0},
};

/* The operating point (x, u). */
static const double tank_example_origin[5] = {
    10.000556580399014, 10.000556580399014, 2.999504613505829, 2.999504613505829, 2.999504613505829
};

/* The first state. */
static const double tank_example_start[4] = {
    10.000556580399014, 10.000556580399014, 2.999504613505829, 2.999504613505829
};

/* Where to go after ten steps. */
static const double tank_example_set_point[1] = {
    10.84632584991054
};

/* A closed loop on the nominal model. On a real plant, read y from the sensors and write u to the actuators. */

#include <stdio.h>

static tank_state tank_example_state; /* static, as it may be too large for a stack */

/* Stands in for the plant. x is the model's whole state, in the log's coordinates. */
static void tank_example_advance(double *x, const tank_real *u)
{
    double pair[TANK_PAIR];
    for (int k = 0; k < TANK_PAIR; k++)
        pair[k] = (k < TANK_STATES ? x[k] : (double)u[k - TANK_STATES]) - tank_example_origin[k];
    for (int i = 0; i < TANK_STATES; i++) {
        x[i] = tank_example_origin[i];
        for (int k = 0; k < TANK_PAIR; k++) x[i] += tank_example_model[i][k] * pair[k];
    }
}

int main(void)
{
    double x[TANK_STATES];
    tank_real y[TANK_SIGNALS], u[TANK_INPUTS];
    if (tank_self_test() != 0) {
        printf("This build's arithmetic is not what the proof assumes (fault %d).\n", tank_self_test());
        return 2;
    }
    tank_init(&tank_example_state);
    for (int k = 0; k < TANK_STATES; k++) x[k] = tank_example_start[k];

    /* A controller with memory first watches the plant, here under the operating input. */
    for (int i = 0; i < TANK_INPUTS; i++) u[i] = (tank_real)tank_example_origin[TANK_STATES + i];
    while (!tank_ready(&tank_example_state)) {
        for (int k = 0; k < TANK_SIGNALS; k++) y[k] = (tank_real)x[k];
        tank_observe(&tank_example_state, y, u);
        tank_example_advance(x, u);
    }

    for (int step = 0; step < 30; step++) {
        tank_status status;
        for (int k = 0; k < TANK_SIGNALS; k++) y[k] = (tank_real)x[k];
#if TANK_TRACKED
        if (step >= 10) {
            tank_real set_point[TANK_TRACKED];
            for (int k = 0; k < TANK_TRACKED; k++) set_point[k] = (tank_real)tank_example_set_point[k];
            status = tank_track(&tank_example_state, y, set_point, u);
        } else
#endif
            status = tank_step(&tank_example_state, y, u);

        printf("step %2d  status %2d  y", step, (int)status);
        for (int k = 0; k < TANK_SIGNALS; k++) printf(" %10.4g", (double)y[k]);
        printf("  u");
        for (int i = 0; i < TANK_INPUTS; i++) printf(" %10.4g", (double)u[i]);
        printf("\n");
        if (status < 0) return 1; /* not certified: raise an alarm, or hand over to a safe shutdown */
        tank_example_advance(x, u);
    }
    return 0;
}
