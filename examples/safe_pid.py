"""A badly tuned PID loop drives a cart through its limits. Behind the safety filter, the same loop keeps them."""

import numpy as np

from setarith import IntervalMatrix, UncertainSystem
from setarith.controller import certify
from setarith.problem import Problem

STEP, SET_POINT, TRACK_END, FORCE = 0.2, 4.0, 5.0, 2.0
A, B = np.array([[1.0, STEP], [0.0, 1.0]]), np.array([[STEP**2 / 2], [STEP]])

model = UncertainSystem(A, IntervalMatrix(B, 0.1 * B), disturbance=0.005)  # the mass is known to 10%
limits = {"state_min": [-TRACK_END, -2.5], "state_max": [TRACK_END, 2.5], "input_min": [-FORCE], "input_max": [FORCE]}
controller = certify(Problem(model=model, **limits)).controller()


def run(guard):
    """The farthest position in a run of a heavy cart. `guard` gives the force to apply in place of the PID's own."""
    random, state, integral, farthest = np.random.default_rng(0), np.zeros(2), 0.0, 0.0
    for _ in range(200):
        position, speed = state
        integral += STEP * (SET_POINT - position)
        wanted = 3.0 * (SET_POINT - position) + 1.0 * integral - 0.6 * speed  # far too little damping
        state = A @ state + 0.92 * B @ guard(state, wanted) + random.uniform(-0.005, 0.005, 2)
        farthest = max(farthest, abs(state[0]))
    return farthest


def guarded(state, wanted):
    """The nearest safe force. It comes with no guarantee if the cart has not moved as the model allows."""
    step = controller.filter(state, [wanted])
    if not (step.certified and step.explained):
        raise SystemExit("Alarm: the plant broke the certificate's assumptions.")
    return step.input


alone = run(lambda _, wanted: np.clip([wanted], -FORCE, FORCE))
filtered = run(guarded)

print(f"The track ends at {TRACK_END}. The PID alone reaches {alone:.2f}, and behind the filter {filtered:.2f}.")
assert filtered <= TRACK_END < alone
