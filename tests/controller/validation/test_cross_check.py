"""A model that explains its log can still be false. Each test that withholds one is shown to be needed."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from random_plants import random_case
from true_plants import TruePlant, closed_loop

from setarith.controller import certify
from setarith.controller._validation._cross_check import CrossCheck
from setarith.problem import Log, Problem
from setarith.verify import CertificateError, check_problem

PROBLEMS = Path(__file__).parents[2] / "problems" / "outputs"


def load(name, folder=PROBLEMS):
    return Problem.load(next(folder.rglob(f"{name}.toml"))), TruePlant.read(folder / "logs" / f"{name}.true.json")


def as_states(problem, every):
    log = problem.logs[0]
    limits = {"state_min": problem.output_min, "state_max": problem.output_max}
    limits |= {"input_min": problem.input_min, "input_max": problem.input_max}
    point = (problem.output_min + problem.output_max) / 2
    return Problem(
        data=Log(log.states, log.inputs), every=every, disturbance="estimate", operating_state=point, **limits
    )


def failure_on(plant, result):
    return closed_loop(plant, result.controller(), result.problem, 2_000).failure


def test_pure_feedback_is_no_experiment():
    result = certify(load("no_dither")[0])
    assert (result.verdict, result.stage, result.certificate, result.suggestion) == (
        "undecided",
        "cross-check",
        None,
        {},
    )
    assert "feedback" in result.reason and "independent random signal to current" in result.advice[-1]


def test_a_slow_stable_model_of_an_unstable_plant_is_withheld():
    result = certify(load("noisy_maglev")[0])
    assert (result.verdict, result.stage, result.certificate, result.suggestion) == (
        "undecided",
        "cross-check",
        None,
        {},
    )
    assert "rival" in result.reason and "unstable" in result.advice[0]


@pytest.mark.parametrize("name", ["no_dither", "noisy_maglev"])
def test_without_the_cross_check_the_certificate_is_false_and_says_that_it_is_untested(name):
    problem, plant = load(name)
    result = certify(replace(problem, cross_check=False, every=10))
    assert failure_on(plant, result) is not None
    assert any("cross_check = false" in line for line in result.certificate.assumptions)
    with pytest.raises(CertificateError, match="cross_check"):
        check_problem(result.certificate, replace(problem, every=10))


@pytest.mark.parametrize("every", [1, 4, 30, 160])
@pytest.mark.parametrize("name", ["maglev", "no_dither", "noisy_maglev"])
def test_as_states_no_step_gives_a_false_certificate(name, every):
    problem, plant = load(name)
    result = certify(as_states(problem, every), diagnose=False)
    assert result.certificate is None or failure_on(plant, result) is None


@pytest.mark.slow
@pytest.mark.parametrize("name", ["beam", "maglev", "no_dither", "noisy_maglev"])
def test_as_states_neither_a_step_nor_the_advice_gives_a_false_certificate(reference, name):
    problem, plant = load(name, reference / "problems" / "outputs")
    for every in (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 75, 100, 160, 250, 400):
        result = certify(as_states(problem, every), diagnose=every in (1, 50))
        if result.suggestion:
            result = certify(replace(result.problem, **result.suggestion))
            assert result.certificate is not None
        assert result.certificate is None or failure_on(plant, result) is None, every


@pytest.mark.parametrize(
    ("seed", "role", "settings"),
    [
        (74, "outputs", {"every": 20}),
        (74, "states", {"every": 20}),
        (78, "outputs", {"every": 7}),
        (78, "states", {"every": 20}),
    ],
)
def test_a_log_of_little_but_noise_is_withheld(seed, role, settings, monkeypatch):
    """Each passes the tests of feedback and of the rival, and its certificate failed on the true plant."""
    monkeypatch.setattr(CrossCheck, "_excitation", lambda *_: ())
    result = certify(random_case(seed).problem(role, **settings), diagnose=False)
    assert (result.stage, result.certificate) == ("cross-check", None)
    assert [check.name for check in result.checks if check.passed is False] == ["response"]


def test_so_is_one_whose_states_are_bounded_along_their_axes():
    result = certify(random_case(90).problem("states", every=10, method="correlated"), diagnose=False)
    assert (result.stage, result.certificate) == ("cross-check", None)


def test_no_caution_excuses_a_design_under_which_the_rival_meets_a_limit():
    result = certify(random_case(147).problem("states", every=50), diagnose=False)
    assert result.certificate is None and "rival" in result.reason


@pytest.mark.slow
@pytest.mark.parametrize("every", [None, 10])
def test_a_slow_filter_may_not_hide_most_of_a_short_log(every):
    case = random_case(156)
    result = certify(case.problem(every=every))
    assert result.certificate.to_json()["source"]["log"]["transitions"] > 0.45 * len(case.inputs)
    assert failure_on(case.plant, result) is None


def test_a_plant_that_hardly_moves_under_its_whole_input_is_certified():
    rng = np.random.default_rng(0)
    u = rng.uniform(-2, 2, 400)
    x = np.append(0.0, 0.01 * u + rng.uniform(-0.1, 0.1, 400))
    assert certify(states_problem(x, u)).verdict == "proved"
    assert certify(states_problem(x, u / 10)).stage == "cross-check"


def first_order(u, seed=0):
    rng, x = np.random.default_rng(seed), [0.0]
    for value in u:
        x.append(0.9 * x[-1] + 0.2 * value + rng.uniform(-0.01, 0.01))
    return np.array(x)


def states_problem(x, u, **settings):
    limits = {"state_min": [-3.0], "state_max": [3.0], "input_min": [-2.0], "input_max": [2.0]}
    return Problem(data=Log(x, u), disturbance="estimate", **limits, **settings)


def test_a_bound_covers_every_way_to_thin_the_log():
    u = np.repeat(np.random.default_rng(1).uniform(-1, 1, 50), 8)
    x = first_order(u)
    x[201] += 0.3  # no step that starts at row 0 sees it
    result = certify(states_problem(x, u, every=4))
    source = result.certificate.to_json()["source"]
    a, b, scale = source["log"]["plant"][0]
    means = np.convolve(u, np.ones(4) / 4, "valid")
    assert source["log"]["transitions"] == len(means)
    assert 0.15 < np.abs(x[4:] - (a * x[:-4] + b * means) / scale).max() <= source["bound"][0]


def test_an_input_that_is_logged_late_is_suggested_a_shift():
    u = np.random.default_rng(2).uniform(-1, 1, 400)
    result = certify(states_problem(first_order(u), np.append(0.0, u)))
    assert result.certificate is None and result.suggestion == {"input_shift": 1}
    assert certify(replace(result.problem, **result.suggestion)).design.center[0] == pytest.approx([0.9, 0.2], abs=0.01)


def test_a_given_bound_at_the_logs_own_rate_needs_no_cross_check():
    u = np.random.default_rng(3).uniform(-1, 1, 100)
    result = certify(replace(states_problem(first_order(u), u), disturbance=0.01))
    assert result.certificate.to_json()["source"]["log"]["cross_check"] is None
    assert "rival model" not in [check.name for check in result.checks]
