"""Test your own set code with setarith's Hypothesis strategies.

Run this file as a script, or with pytest. It needs the `testing` extra.
The task is to bound the next state of an uncertain plant. The plain NumPy formula is right on paper, and Hypothesis
finds a state that it loses to rounding. The same formula on setarith's intervals holds.
"""

import numpy as np
from hypothesis import Phase, given, settings, strategies as st

from setarith import IntervalMatrix
from setarith.strategies import interval_matrices, members, realizations, uncertain_systems


def next_states_numpy(system, states):
    A = system.A
    center = A.center @ states.center
    radius = np.abs(A.center) @ states.radius + A.radius @ (np.abs(states.center) + states.radius) + system.disturbance
    return center - radius, center + radius


def next_states_setarith(system, states):
    result = system.A @ states + IntervalMatrix(0.0, system.disturbance)
    return result.lower, result.upper


def check(next_states):
    """Raise AssertionError if some plant, state and disturbance lead outside the bounds."""

    @settings(derandomize=True, deadline=None, database=None, phases=[Phase.generate, Phase.shrink])
    @given(st.data(), uncertain_systems(states=1, inputs=0), interval_matrices(1))
    def holds(data, system, states):
        A, _, w = data.draw(realizations(system))
        successor = A @ data.draw(members(states)) + w  # Fractions, so there is no rounding here
        lower, upper = next_states(system, states)
        assert np.all((lower <= successor) & (successor <= upper)), f"a successor of {states} under {system} is lost"

    holds()


def test_setarith_loses_no_state():
    check(next_states_setarith)


if __name__ == "__main__":
    for function in (next_states_numpy, next_states_setarith):
        try:
            check(function)
        except AssertionError as failure:
            print(f"{function.__name__}: {failure}")
        else:
            print(f"{function.__name__}: no lost state found")
