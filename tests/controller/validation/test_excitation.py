"""A log whose inputs are too plain gets no certificate, and an estimated bound covers the rows that were held out."""

import re
from dataclasses import replace

import numpy as np
import pytest
from false_promises import judge
from random_plants import poor_case
from scipy.optimize import linprog
from scipy.signal import lfilter
from true_plants import TruePlant, closed_loop

from setarith.controller import certify
from setarith.problem import Log, Problem

TIMES = np.arange(1_700)
LIMITS = {"output_min": [-0.8], "output_max": [0.8], "input_min": [-1.0], "input_max": [1.0]}


def resonant():
    """It rings at 0.68 radians a row, which no slow sine shows."""
    A, B, C = np.array([[1.2, -0.6], [1.0, 0.0]]), np.array([[1.0], [0.0]]), np.array([[0.1, 0.3]])
    return TruePlant(A, B, C, *np.array([[0.0], [0.0], [0.002], [0.0005], [0.0]]), 200.0)


def steady_log(u, **settings):
    y = lfilter([0, 0.1, 0.3], [1, -1.2, 0.6], u) + np.random.default_rng(0).uniform(-0.002, 0.002, len(u))
    log = Log(outputs=y[200:], inputs=u[200:], input_names=["valve"])
    return Problem(data=log, disturbance="estimate", max_every=3, **LIMITS, **settings)


def hostile_failure(result, plant):
    controller, flips = result.controller(), np.cumsum(np.random.default_rng(0).random(600) < 0.2)
    policy = lambda k, y: controller.filter(y, [(-1.0) ** flips[k]])  # noqa: E731
    return closed_loop(plant, controller, result.problem, 600, policy).failure


def test_one_sine_is_withheld_and_would_give_a_false_certificate():
    problem = steady_log(np.sin(0.25 * TIMES))
    result = certify(problem)
    assert (result.stage, result.certificate, result.suggestion) == ("cross-check", None, {})
    assert "valve is no richer than one sine" in result.reason and "step valve at random" in result.advice[-1]
    assert hostile_failure(certify(replace(problem, cross_check=False)), resonant()) is not None


@pytest.mark.parametrize("frequencies", [(0.05, 0.25), (0.03, 0.11, 0.23)])
def test_so_are_a_few_sines(frequencies):
    assert certify(steady_log(np.sin(np.outer(TIMES, frequencies)).mean(axis=1)), diagnose=False).certificate is None


def test_many_sines_are_a_good_experiment():
    rng = np.random.default_rng(0)
    u = np.sin(np.outer(TIMES, np.linspace(0.05, 3, 25)) + rng.uniform(0, 7, 25)).sum(axis=1) / 12
    assert hostile_failure(certify(steady_log(u)), resonant()) is None


@pytest.mark.parametrize(("seed", "every"), [(22, 10), (27, 10), (37, 50), (30, 70)])
def test_a_ramp_or_sines_that_once_gave_a_false_certificate_are_withheld(seed, every):
    assert certify(poor_case(seed).problem(every=every), diagnose=False).stage == "cross-check"


@pytest.mark.slow
@pytest.mark.parametrize("seed", [237, 424], ids=["a step into a ramp", "one input copies the other late"])
def test_a_plain_experiment_gives_no_false_certificate(seed):
    """The first model of each leaves the rival no headroom, and fails under a hostile caller."""
    case = poor_case(seed)
    assert judge(case, case.problem(), np.random.default_rng(seed), follow=False).outcome != "false"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tclab", "tclab_two_heaters", "outputs/tclab_one_sensor"])
def test_a_step_from_rest_counts_as_excitation(reference, name):
    assert certify(Problem.load(reference / "problems" / f"{name}.toml")).verdict == "proved"


@pytest.mark.slow
def test_the_same_sine_without_its_start_is_withheld(reference):
    result = certify(replace(Problem.load(reference / "problems" / "tclab.toml"), rows=(200, 900)), diagnose=False)
    assert result.certificate is None


@pytest.mark.slow
def test_the_reference_sines(reference):
    folder = reference / "problems" / "process"
    assert "one sine" in certify(Problem.load(folder / "refuse" / "one_sine.toml")).reason
    result = certify(Problem.load(folder / "sine_from_rest.toml"))
    assert result.certificate is None or hostile_failure(result, resonant()) is None


def drifting(drift):
    rng, x = np.random.default_rng(1), [0.0]
    u = rng.uniform(-1, 1, 400)
    for t, value in enumerate(u):
        x.append(0.8 * x[-1] + (0.2 + drift * (t >= 300)) * value + rng.uniform(-0.01, 0.01))
    limits = {"state_min": [-3.0], "state_max": [3.0], "input_min": [-2.0], "input_max": [2.0]}
    return np.array(x), u, certify(Problem(data=Log(x, u), disturbance="estimate", **limits))


def test_an_estimated_bound_covers_the_held_out_rows():
    x, u, result = drifting(0.04)
    rows = np.column_stack([x[:-1], u])
    H = np.column_stack([np.vstack([rows[:280], -rows[:280]]), -np.ones(560)])
    early = linprog([0, 0, 1], H, np.concatenate([x[1:281], -x[1:281]]), bounds=(None, None)).x[:2]
    held_out = np.abs(x[281:] - rows[280:] @ early).max()
    assert result.certificate.to_json()["source"]["bound"][0] == pytest.approx(held_out, rel=1e-6)
    assert any("it was raised by" in note for note in result.notes)


def test_a_plant_that_does_not_change_keeps_its_bound():
    result = drifting(0.0)[2]
    assert result.certificate.to_json()["source"]["bound"][0] < 0.012
    assert any(re.search(r"the largest takes \d\d% of it", note) for note in result.notes)
