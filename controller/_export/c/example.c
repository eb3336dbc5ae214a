/* A closed loop on the nominal model. On a real plant, read y from the sensors and write u to the actuators. */

#include <stdio.h>

static ctl_state ctl_example_state; /* static, as it may be too large for a stack */

/* An entry of (y, u) in the model's units, or with `back` in the user's. They differ only behind a static map. */
static double ctl_example_convert(int entry, int back, double x)
{
#if CTL_MAPPED
    const int end = (int)ctl_example_first_piece[2 * entry + back + 1];
    int k = (int)ctl_example_first_piece[2 * entry + back];
    while (k + 1 < end && x >= ctl_example_pieces[k + 1][0]) k++;
    if (k < end) return ctl_example_pieces[k][1] + (x - ctl_example_pieces[k][0]) * ctl_example_pieces[k][2];
#else
    (void)entry;
    (void)back;
#endif
    return x;
}

/* Stands in for the plant. x is the model's whole state. */
static void ctl_example_advance(double *x, const ctl_real *u)
{
    double pair[CTL_PAIR];
    for (int k = 0; k < CTL_STATES; k++) pair[k] = x[k] - ctl_example_origin[k];
    for (int i = 0; i < CTL_INPUTS; i++) {
        double v = ctl_example_convert(CTL_SIGNALS + i, 0, (double)u[i]);
#if CTL_MAPPED
        v *= ctl_example_input_gain[i][0] + ctl_example_input_gain[i][1] * x[ctl_example_followed[i]];
#endif
        pair[CTL_STATES + i] = v - ctl_example_origin[CTL_STATES + i];
    }
    for (int i = 0; i < CTL_STATES; i++) {
        x[i] = ctl_example_origin[i];
        for (int k = 0; k < CTL_PAIR; k++) x[i] += ctl_example_model[i][k] * pair[k];
    }
}

int main(void)
{
    double x[CTL_STATES];
    ctl_real y[CTL_SIGNALS], u[CTL_INPUTS];
    if (ctl_self_test() != 0) {
        printf("This build's arithmetic is not what the proof assumes (fault %d).\n", ctl_self_test());
        return 2;
    }
    ctl_init(&ctl_example_state);
    for (int k = 0; k < CTL_STATES; k++) x[k] = ctl_example_start[k];

    /* A controller with memory first watches the plant, here under the operating input. */
    for (int i = 0; i < CTL_INPUTS; i++) u[i] = (ctl_real)ctl_example_rest[i];
    while (!ctl_ready(&ctl_example_state)) {
        for (int k = 0; k < CTL_SIGNALS; k++) y[k] = (ctl_real)ctl_example_convert(k, 1, x[k]);
        ctl_observe(&ctl_example_state, y, u);
        ctl_example_advance(x, u);
    }

    for (int step = 0; step < 30; step++) {
        ctl_status status;
        for (int k = 0; k < CTL_SIGNALS; k++) y[k] = (ctl_real)ctl_example_convert(k, 1, x[k]);
#if CTL_TRACKED
        if (step >= 10) {
            ctl_real set_point[CTL_TRACKED];
            for (int k = 0; k < CTL_TRACKED; k++) set_point[k] = (ctl_real)ctl_example_set_point[k];
            status = ctl_track(&ctl_example_state, y, set_point, u);
        } else
#endif
            status = ctl_step(&ctl_example_state, y, u);

        printf("step %2d  status %2d  y", step, (int)status);
        for (int k = 0; k < CTL_SIGNALS; k++) printf(" %10.4g", (double)y[k]);
        printf("  u");
        for (int i = 0; i < CTL_INPUTS; i++) printf(" %10.4g", (double)u[i]);
        printf("\n");
        if (status < 0 || status == CTL_REPLANNED) { /* on a real plant, alert someone or shut down safely */
            printf("ALARM: %s\n", status < 0 ? "this input is not certified" : "the plant broke the assumptions");
            return 1;
        }
        ctl_example_advance(x, u);
    }
    return 0;
}
