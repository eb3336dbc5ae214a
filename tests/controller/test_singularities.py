"""Equations that are singular at a limit: the limits on offer are followed, and give a certificate."""

import re
import tomllib
from dataclasses import replace

import pytest

from setarith._equations import _enclosure
from setarith.controller import Problem, certify


def problem_of(formula, low, high, kind="next", **changes):
    limits = {"state_min": [low], "state_max": [high], "input_min": [0.0], "input_max": [2.0]}
    return Problem(**{kind: {"x": formula}}, sample_time=0.5, inputs=["u"], disturbance=0.001, **limits | changes)


def offered(text):
    return tomllib.loads("\n".join(re.findall(r"\w+_m(?:in|ax) = \[.*?\]", text)))


@pytest.mark.parametrize(
    ("problem", "keys"),
    [
        (problem_of("u - 0.6 * sqrt(x)", 0.0, 4.0, "derivatives"), {"state_min"}),
        (problem_of("x + 0.2 * u - 0.1 * sqrt(x)", -1.0, 4.0), {"state_min"}),
        (problem_of("x + 0.2 * (u - 1) - 0.1 * log(x)", 0.0, 3.0), {"state_min"}),
        (problem_of("0.8 * x + 0.2 * u + 0.01 / (3 - x)", 0.0, 3.0), {"state_max"}),
        (problem_of("0.8 * x + 0.2 * u - 0.1 * sqrt(1 - x**2)", -1.0, 1.0), {"state_min", "state_max"}),
        (problem_of("0.8 * x + 0.3 * u**0.5", 0.0, 3.0), {"input_min"}),
    ],
    ids=["tank", "below zero", "log", "division", "both sides", "input"],
)
def test_the_limits_in_the_message_give_a_certificate(problem, keys):
    with pytest.raises(ValueError, match=r"is singular.* With .*, all is proved\.\n") as caught:
        certify(problem)
    changes = offered(str(caught.value))
    assert set(changes) == keys and certify(replace(problem, **changes)).verdict == "proved"


def test_a_tank_that_runs_dry_between_samples_is_offered_a_limit(monkeypatch):
    monkeypatch.setattr(_enclosure, "_SLOPE_WORK", 5e5)
    problem = problem_of("u - 0.6 * sqrt(x)", 0.001, 4.0, "derivatives")
    result = certify(problem)
    assert result.verdict == "undecided" and offered(result.advice[0]) == result.suggestion
    assert certify(replace(problem, **result.suggestion)).verdict == "proved"


@pytest.mark.parametrize(
    "problem",
    [
        problem_of("0.5 * x + u / a", 0.0, 4.0, parameters={"a": [0, 1]}),
        problem_of("x + u - sqrt(x)", 0.0, 4.0, operating_state=[0.01], operating_input=[0.1]),
    ],
)
def test_no_limit_is_offered_that_does_not_work(problem):
    with pytest.raises(ValueError, match="is singular") as caught:
        certify(problem)
    assert not offered(str(caught.value))
