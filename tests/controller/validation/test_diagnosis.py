"""What the user is told about a log. Each cause is put into a simulated plant, so the truth is known."""

import json
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from setarith.cli._summary import summary
from setarith.controller import certify
from setarith.controller._identification._layout import Structure
from setarith.controller._identification._validated import fit_validated
from setarith.controller._outcome import Outcome
from setarith.controller._sources import source_for
from setarith.controller._sources._log_diagnosis import findings
from setarith.controller._standing import basis
from setarith.controller._validation._describe import choices
from setarith.controller._validation._log_advice import experiment
from setarith.problem import Log, Problem
from setarith.problem.internal import late_input
from setarith.report._page import render

ROWS, LAG = 1_200, ([0, 0.2], [1, -0.8])


def steps(seed=0, hold=6, rows=ROWS):
    return np.repeat(np.random.default_rng(seed).uniform(-1, 1, rows // hold), hold)


def noise(size, seed=1):
    return np.random.default_rng(seed).uniform(-size, size, ROWS)


def problem_of(y, u, **settings):
    y = np.reshape(y, (len(u), -1))
    limits = {"output_min": y.min(axis=0), "output_max": y.max(axis=0), "input_min": [-1], "input_max": [1]}
    return Problem(data=Log(outputs=y, inputs=u), disturbance="estimate", **limits | {"every": 1} | settings)


def causes(y, u, order=0, **settings):
    """The sentences for one fitted model, without a search."""
    specification = problem_of(y, u, **settings)._specification
    model = fit_validated(*specification, Structure(1, order, order))
    return findings(source_for(specification, thorough=True), Outcome({}, model=model)).sentences()


def stopped(u):
    y = np.zeros(len(u))
    for t in range(len(u) - 1):
        y[t + 1] = min(0.8 * y[t] + 0.2 * u[t], 0.2)
    return y


def spiked(u):
    return lfilter(*LAG, u) + noise(0.005) + 0.8 * np.isin(np.arange(ROWS), [300, 700])


PLANTS = {
    "sensor noise": lambda u: lfilter(*LAG, u) + noise(0.3),
    "a curve.": lambda u: lfilter(*LAG, u + 2 * u**3) + noise(0.005),
    "an end stop": stopped,
    "drift": lambda u: lfilter(*LAG, u * np.linspace(0.3, 1.7, ROWS)) + noise(0.005),
    "a signal that is not logged": lambda u: lfilter(*LAG, u + lfilter([0.3], [1, -0.5], noise(1.0, 5))),
    "isolated spikes": spiked,
    "an input that is logged late": lambda u: lfilter([0.2], [1, -0.8], u) + noise(0.005),
    "dynamics that the model leaves out": lambda u: lfilter([0, 0, 0, 0.2], [1, -0.8], u) + noise(0.002),
    "a lost sign": lambda u: np.abs(lfilter(*LAG, u)) + noise(0.005),
    "a curve that is not monotone: y1 turns back": lambda u: 3 - (lfilter(*LAG, u) - 0.1) ** 2 + noise(0.005),
    "a curve that is not monotone: the effect of u1": lambda u: lfilter(*LAG, 1 - 2 * u**2) + noise(0.005),
    "a resonance": lambda u: lfilter([0, 0.1], [1, -2 * 0.99 * np.cos(0.5), 0.99**2], u) + noise(0.005),
}


@pytest.mark.parametrize("cause", PLANTS)
def test_the_cause_that_a_plant_has_is_named_and_no_other(cause):
    main, _, *others = causes(PLANTS[cause](steps()), steps())
    assert main.startswith(f"The main cause is {cause}")
    harmless = {"sensor noise", "a signal that is not logged"}  # what is left of any error
    assert not [other for other in PLANTS.keys() - harmless if f"cause is {other}" in " ".join(others)]


def test_the_parts_are_in_the_users_units_and_add_up():
    main, split = causes(100 * PLANTS["sensor noise"](steps()), steps())
    assert float(re.search(r"about (\d+)", main)[1]) == pytest.approx(30 / np.sqrt(3), rel=0.15)
    shares, amounts = np.array(re.findall(r"(\d+)% \(([\d.]+)\)", split), dtype=float).T
    total = float(re.search(r"miss y1 by (\d+)", split)[1])
    assert 30 < total < 70 and shares.sum() > 94 and amounts.sum() == pytest.approx(total, rel=0.1)


def test_the_period_and_damping_of_a_resonance_are_measured():
    main = causes(PLANTS["a resonance"](steps()), steps())[0]
    assert "period of 13 rows" in main and "damping ratio of about 0.02" in main  # 2π / 0.5, and 0.01 / 0.5


def test_a_periodic_load_is_no_resonance():
    y = lfilter(*LAG, steps()) + 0.5 * np.sin(0.5 * np.arange(ROWS)) + noise(0.02)
    assert "resonance" not in " ".join(causes(y, steps()))


def test_a_short_log_of_many_terms_is_uncertain():
    y, u = PLANTS["sensor noise"](steps(hold=2)), steps(hold=2)
    short, long = (re.search(r"uncertainty (\d+)%", causes(y[:n], u[:n], order=5)[1]) for n in (80, ROWS))
    assert int(short[1]) > 2 * int(long[1])


def test_a_small_steady_gain_is_named():
    y = PLANTS["sensor noise"](steps())
    assert "move y1 by only about 2" in causes(y, steps(), output_min=[-10], output_max=[10])[-1]
    assert "steady gain" not in " ".join(causes(y, steps()))


@pytest.mark.parametrize("rests", [True, False])
def test_an_input_that_heeds_the_output_a_little_is_late_only_if_it_also_rests(rests):
    """Otherwise the link within a row could be feedback."""
    y, u, x, wanted, error = np.zeros(ROWS), np.zeros(ROWS), 0.0, noise(1.0), noise(0.05, 3)
    for t in range(1, ROWS):
        u[t] = 0.0 if rests and t % 300 > 200 else wanted[t] + 6 * error[t - 1]
        x = 0.8 * x + 0.2 * u[t - 1]
        y[t] = x + 0.5 * u[t] + error[t]
    assert late_input(problem_of(y, u).stretches) == rests


@pytest.mark.parametrize(
    ("u", "advice"),
    [
        (steps(), "The log already moves u1 at random"),
        (0.1 * steps(), "Run this experiment: repeat the log's random moves, but larger. u1 covers only"),
        (np.sin(0.3 * np.arange(ROWS)), "Run this experiment: step u1 at random"),
        (np.sign(np.arange(ROWS) - 100.5), "Run this experiment: step u1 at random"),
    ],
    ids=["random", "small", "sine", "one step"],
)
def test_an_experiment_is_advised_only_for_what_the_log_lacks(u, advice):
    source = source_for(problem_of(lfilter(*LAG, u) + noise(0.002), u)._specification, thorough=True)
    assert experiment(source.log, source.task, source.cross_check.arx, set(), False).startswith(advice)


def followed(result):
    """The suggestion must give the set points that the advice promised."""
    again = certify(replace(result.problem, **result.suggestion), diagnose=False)
    assert again.verdict == "proved" and again.problem.cross_check
    promised = re.search(r"held for \S+ from (\S+) to (\S+?)\.?$", "\n".join(result.advice), re.MULTILINE)
    assert [float(end) for end in promised.groups()] == pytest.approx(*again.set_point_range.values(), abs=1e-3)
    return again


def test_narrower_limits_are_offered_where_the_errors_lie_at_one_end():
    u = steps()
    y = lfilter(*LAG, u)
    y += noise(0.005) + 3 * (y - 0.3).clip(0) ** 2 * (1 + noise(1.0, 2))  # the top of the sensor's range is noisy
    result = certify(problem_of(y, u, order=1, delay=0, maps=False))
    assert result.suggestion["output_max"] < 0.7 * y.max()
    assert followed(result).holdable_share > 0.6


def test_an_output_that_the_inputs_cannot_keep_is_named_and_dropped():
    y = np.column_stack([lfilter(*LAG, steps()) + noise(0.005), lfilter([0.5], [1, -0.5], noise(1.0, 7))])
    result = certify(problem_of(y, steps(), order=1, delay=0, maps=False))
    assert result.certificate is None and "1 input can set only 1 of the 2" in " ".join(result.advice)
    assert result.suggestion["outputs"] == ["y1"] and "NOTHING then limits y2" in result.advice[-2]
    assert followed(result).holdable_share > 0.6


def test_inputs_within_the_log_are_offered_where_it_covers_little_of_their_range():
    u = 0.05 * steps()
    y = lfilter(*LAG, u) + noise(0.05)
    result = certify(problem_of(y, u, order=1, delay=0, maps=False, output_min=[-1], output_max=[1]))
    assert result.certificate is None and "but larger" in result.advice[-1]
    assert u.min() <= result.suggestion["input_min"] < 0 < result.suggestion["input_max"] <= u.max()
    followed(result)


def test_a_weak_certificate_is_diagnosed_and_a_good_one_is_not():
    result = certify(
        problem_of(PLANTS["sensor noise"](steps()), steps(), order=1, delay=0, output_min=[-0.55], output_max=[0.55])
    )
    assert result.verdict == "proved" and result.holdable_share < 0.3
    assert result.advice[0].startswith("Set points can be held only") and "sensor noise" in result.advice[1]
    assert "Why so few set points" in shown(result)[-1] and all("sensor noise" in text for text in shown(result))
    assert not wide(1.0).advice


@cache
def wide(input_limit):
    y = lfilter(*LAG, steps()) + noise(0.005)
    return certify(problem_of(y, steps(), order=1, delay=0, input_min=[-input_limit], input_max=[input_limit]))


def reach(result):
    return next(check.detail for check in result.checks if check.name == "reach beyond the log")


def test_a_certificate_that_reaches_far_beyond_its_log_has_a_caution():
    assert "CAUTION: the controller may take u1 (logged" in reach(wide(1.6))
    assert "u1 by 0.2" in reach(wide(1.4)) and "CAUTION" not in reach(wide(1.4))


def test_a_mapped_certificate_is_judged_by_the_limits_that_it_keeps():
    y = PLANTS["a curve."](steps())
    result = certify(problem_of(y, steps(), order=1, delay=0, input_min=[-3], input_max=[3]))
    assert result.certificate.to_json()["maps"] and "covers the whole range" in reach(result)


def shown(result):
    """At the prompt, in the command's summary, in its JSON, and in the report."""
    answer = summary(result, Path("problem.toml"), Path("certificate.json"), Path("report.html"))
    return str(result), "\n".join(answer.lines), json.dumps(answer.data, default=str), render(result, "Lag")


def test_every_summary_shows_the_caution_and_what_the_verdict_rests_on():
    for text in shown(wide(1.6)):
        assert "the controller may take u1" in text and "set membership" in text and "bout 1 step in" in text
    assert shown(wide(1.6))[1].splitlines()[1].startswith("CAUTION") and "CAUTION" not in str(wide(1.0))


def test_a_step_response_is_described_as_one():
    specification = problem_of(lfilter(*LAG, steps()) + noise(0.01), steps())._specification
    model = fit_validated(*specification, Structure(1, 0, 3, 0.5, (2,), step_response=True))
    text = " ".join(choices(model, specification.knowledge.log, 1))
    assert "never from past outputs" in text and "last 3 values" in text and "3 filter stages" in text
    assert "dead time" not in text and "each output" not in text
    assert "one fitted step response" in basis(wide(1.0).certificate, model)["rests on"]
