import dataclasses
import itertools
import math

import numpy as np
import pytest
from plain_mpc import PlainCvxpy
from plants import closed_loop, edge_state, solved, true_plant

from setarith.controller import certify

NO_START = dict.fromkeys(("initial_state", "initial_min", "initial_max"))


def with_initial(name, diagnose=False, **changes):
    """With the whole design given, as only that can be refuted for having no plan."""
    result = solved(name)
    stated = dataclasses.replace(result.problem, max_horizon=9)  # a copy with the default's value keeps it as a default
    design = dataclasses.replace(stated, gain=result.design.gain, max_horizon=10, **changes)
    terminal = (
        certify(dataclasses.replace(design, **NO_START)).design if "measurement_noise" in changes else result.design
    )
    given = dataclasses.replace(design, terminal_H=terminal.terminal_H, terminal_b=terminal.terminal_b)
    return certify(given, diagnose=diagnose)


@pytest.mark.parametrize(
    ("name", "lower", "upper"),
    [
        ("double_integrator", [10.0, 1.0], [10.0, 1.0]),
        ("double_integrator", [12.0, -2.0], [12.0, -2.0]),
        ("double_integrator", [-8.0, -2.0], [8.0, 2.0]),
        ("double_integrator", [-12.0, 0.5], [0.0, 3.9]),
        ("batch_reactor", [-1.0] * 4, [1.0] * 4),
    ],
)
def test_every_state_of_a_proved_box_settles_in_time(name, lower, upper):
    result, rng = with_initial(name, initial_min=lower, initial_max=upper), np.random.default_rng(0)
    assert result.verdict == "proved", result.reason
    assert "initial_feasibility" in result.certificate.claims
    controller, design, steps = result.controller(), result.design, result.certificate.settling_steps
    for start in [*itertools.product(*zip(lower, upper, strict=True)), *rng.uniform(lower, upper, (20, len(lower)))]:
        assert controller.settling_bound(start) <= steps
    for start in (lower, upper):
        run = closed_loop(controller, true_plant(name), np.array(start), result.problem.disturbance, rng, steps + 3)
        assert all((design.terminal_H @ x <= design.terminal_b).all() for x, _ in run[steps:])


@pytest.mark.parametrize("tube", ["zonotope", "interval"])
@pytest.mark.parametrize("name", ["double_integrator", "wide_intervals"])
def test_a_refuted_box_holds_a_state_without_a_plan(name, tube):
    result = with_initial(name, initial_min=[0, 0], initial_max=[11, 3], tube=tube)
    verdict = result.claims["initial_feasibility"]
    assert (verdict.status, result.certificate, result.stage) == ("refuted", None, "initial states")
    assert ((verdict.witness >= 0) & (verdict.witness <= [11, 3])).all()
    assert PlainCvxpy(result.design).cost(verdict.witness) == math.inf


def test_states_on_either_side_of_the_edge_are_told_apart():
    edge = edge_state(solved("wide_intervals").controller(), np.array([1.0, 0.8]))
    verdicts = [with_initial("wide_intervals", initial_state=edge * factor).verdict for factor in (0.999, 1.001)]
    assert verdicts == ["proved", "refuted"]


@pytest.mark.parametrize("ours", [{"terminal_H": None, "terminal_b": None}, {"max_horizon": None}])
def test_no_plan_under_a_choice_of_ours_is_no_refutation(ours):
    result = with_initial("one_sided", initial_state=[-30.0, 0.0])
    assert result.verdict == "refuted"
    assert certify(dataclasses.replace(result.problem, **ours), diagnose=False).verdict == "undecided"


def test_a_state_outside_the_limits_is_refuted():
    assert "outside the limits" in with_initial("wide_intervals", initial_state=[12.5, 0]).reason


def test_feasible_corners_do_not_prove_a_box():
    lower, upper = [-8.0, 4.0], [-6.5, 4.0]
    assert with_initial("wide_intervals", tube="interval", initial_state=lower).verdict == "proved"
    assert with_initial("wide_intervals", tube="interval", initial_state=upper).verdict == "proved"
    result = with_initial("wide_intervals", tube="interval", initial_min=lower, initial_max=upper)
    assert result.verdict == "refuted"
    assert PlainCvxpy(result.design).cost(result.claims["initial_feasibility"].witness) == math.inf


def test_the_box_is_widened_by_the_sensor_noise():
    edge = edge_state(with_initial("wide_intervals", measurement_noise=0.01).controller(), np.array([1.0, 0.8]))
    assert with_initial("wide_intervals", measurement_noise=0.01, initial_state=edge - 0.005).verdict != "proved"
    assert with_initial("wide_intervals", measurement_noise=0.01, initial_state=edge - 0.02).verdict == "proved"


@pytest.mark.slow
def test_a_longer_horizon_is_suggested_when_it_helps():
    result = with_initial("one_sided", diagnose=True, initial_state=[-30.0, 0.0])
    assert result.verdict == "refuted"
    assert certify(dataclasses.replace(result.problem, **result.suggestion)).verdict == "proved"


def test_a_nearer_start_is_suggested_when_no_horizon_helps():
    result = with_initial("double_integrator", diagnose=True, initial_state=[11.5, 3.5])
    assert result.verdict == "refuted"
    assert result.suggestion["initial_state"] == pytest.approx([0.7 * 11.5, 0.7 * 3.5])
    assert certify(dataclasses.replace(result.problem, **result.suggestion)).verdict == "proved"
