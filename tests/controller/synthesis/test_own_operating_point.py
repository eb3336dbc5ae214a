"""An operating point that the problem leaves to us lies well inside the limits."""

from dataclasses import replace

import numpy as np
import pytest

from setarith import IntervalMatrix, UncertainSystem
from setarith.controller import Log, Problem, certify
from setarith.verify import CertificateError, check_problem

LAG = UncertainSystem([[0.9]], [[0.1]], 0.05)
LIMITS = {"state_min": [0], "state_max": [100], "input_min": [5], "input_max": [60]}


def proved(problem):
    result = certify(problem, diagnose=False)
    assert result.verdict == "proved", result.reason
    check_problem(result.certificate, problem)
    return result


def point_of(result):
    return [*result.design.operating_state[: result.design.modelled], *result.design.operating_input]


def lag_log(low=5, high=60):
    rng, states = np.random.default_rng(0), [(low + high) / 2]
    inputs = np.repeat(rng.uniform(low, high, 60), 5)
    for u in inputs:
        states.append(0.9 * states[-1] + 0.1 * u + rng.uniform(-0.04, 0.04))
    return np.array(states), inputs


@pytest.mark.parametrize(
    ("changes", "level"),
    [
        ({}, 32.5),  # at rest x = u, so the limits leave 5 to 60
        ({"input_min": [0]}, 30),
        ({"state_min": [50]}, 55),
        ({"state_min": None, "input_max": None}, 52.5),
        ({"state_max": [1e20], "input_max": [1e20]}, 10),
        ({"state_H": [[2.0]], "state_b": [30.0]}, 10),
        ({"state_min": [-0.01], "input_min": [-1], "measurement_noise": 0.02}, 30.005),
    ],
)
@pytest.mark.parametrize("unit", [1, 1e-3])
def test_a_model_is_held_in_the_middle_of_its_equilibria(changes, level, unit):
    scaled = {
        name: value if name == "state_H" or value is None else unit * np.array(value)
        for name, value in (LIMITS | changes).items()
    }
    result = proved(Problem(model=LAG, disturbance=0.05 * unit, **scaled))
    if "state_max" not in changes or unit == 1:  # with one limit alone there is no middle
        assert point_of(result) == pytest.approx([level * unit] * 2, rel=1e-6)
    assert "deepest" in result.notes[0]


def test_each_member_of_an_uncertain_model_keeps_the_limits_and_the_tie_asks_for_its_drift():
    problem = Problem(model=UncertainSystem(IntervalMatrix([[0.9]], 0.005), [[0.1]], 0.05), **LIMITS)
    result = proved(problem)
    for pole, wanted in ((0.895, 0), (0.905, 100)):
        controller, x = result.controller(), 30.0
        for _ in range(60):
            step = controller.filter(x, [wanted])
            x = pole * x + 0.1 * step.input[0] + np.sign(wanted - 50) * 0.05
            assert step.explained and 0 <= x <= 100 and 5 <= step.input[0] <= 60
    exact = proved(replace(problem, operating_state=[32.5], operating_input=[32.5]))
    with pytest.raises(CertificateError, match="disturbance bound"):
        check_problem(exact.certificate, problem)


def test_the_origin_stays_if_it_is_inside_and_a_deeper_point_is_only_advised():
    near = {"state_min": [-1], "state_max": [1e9], "input_min": [-1], "input_max": [1e9]}
    assert point_of(proved(Problem(model=LAG, **near))) == [0, 0]
    result = certify(Problem(model=LAG, **LIMITS | {"state_min": [-0.01], "input_min": [-0.01]}))
    assert result.verdict == "undecided" and any("The origin is close to a limit" in line for line in result.advice)


def test_spare_inputs_move_off_their_limits_and_a_given_state_stays():
    model = UncertainSystem([[0.9]], [[0.1, -0.1]], 0.05)
    limits = {"state_min": [0], "state_max": [20], "input_min": [0, 0], "input_max": [30, 30]}
    assert point_of(proved(Problem(model=model, operating_state=[10], **limits))) == pytest.approx([10, 20, 10])


def test_an_integrator_rests_in_the_middle_of_its_travel():
    model = UncertainSystem([[1, 0.5], [0, 1]], [[0.125], [0.5]], 0.01)
    limits = {"state_min": [0, -1], "state_max": [8, 2], "input_min": [-1], "input_max": [3]}
    assert point_of(proved(Problem(model=model, **limits))) == pytest.approx([4, 0, 0], abs=1e-9)


@pytest.mark.parametrize("bound", [0.05, "estimate"])
def test_a_log_of_states(bound):
    state, held = point_of(proved(Problem(data=Log(*lag_log()), disturbance=bound, **LIMITS)))
    assert 20 < state < 45 and held == pytest.approx(state, abs=0.2)


def test_a_log_of_outputs_whose_limits_barely_overlap():
    outputs, inputs = lag_log()
    limits = {"output_min": [50], "output_max": [200], "input_min": [5], "input_max": [60]}
    form = {"every": 1, "order": 0, "delay": 0, "cross_check": False}
    result = proved(Problem(data=Log(outputs=outputs, inputs=inputs), disturbance="estimate", **limits, **form))
    assert point_of(result) == pytest.approx([55, 55], abs=0.5)


@pytest.mark.parametrize(
    ("formula", "limit", "point"),
    [
        ("(32 - x) / 10 - 2 * u", {"state_max": [26]}, [19, 0.65]),  # it can rest from 12 to 26
        ("(32 - x) / 10 - 2 * u", {"state_min": [28]}, [30, 0.1]),
        ("u - 0.5 * sqrt(x)", {"state_min": [3], "state_max": [8]}, [3.5, 0.935]),
    ],
)
def test_equations(formula, limit, point):
    plant = {"derivatives": {"x": formula}, "inputs": ["u"], "sample_time": 1.0, "disturbance": 0.01}
    result = proved(Problem(**plant, **limit, input_min=[0], input_max=[1]))
    assert point_of(result) == pytest.approx(point, rel=0.02)
