"""A witness lies in the sets that the user gave."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from certificates import SCALAR_LIMITS, scalar

from setarith import Polytope, UncertainSystem
from setarith.controller import Log, Problem, certify
from setarith.verify import invariance


@pytest.mark.parametrize("region", [{}, {"terminal_H": [[1], [-1]], "terminal_b": [0.8, 0.8]}])
def test_measurement_noise_is_not_passed_off_as_a_disturbance(region):
    problem = scalar(0.9, 0.0, measurement_noise=0.1, gain=[[0]], state_min=[-1], state_max=[1], **region)
    assert certify(problem, diagnose=False).claims["invariance"].status != "refuted"  # the true state only decays


def test_a_refutation_says_that_the_log_may_rule_its_plant_out():
    rng, states = np.random.default_rng(0), [0.0]
    inputs = rng.uniform(-1, 1, 60)
    for u in inputs[:-1]:
        states.append(0.9 * states[-1] + u + rng.uniform(-0.05, 0.05))
    region = {"gain": [[0]], "terminal_H": [[1], [-1]], "terminal_b": [0.6, 0.6]}
    problem = Problem(data=Log(states, inputs), disturbance=0.05, **region, **SCALAR_LIMITS)
    assert certify(problem, diagnose=False).verdict == "proved"
    assert "the log rules out" in certify(replace(problem, method="data-driven"), diagnose=False).reason


def test_noise_that_no_sequence_can_supply_is_not_said_to_explain_the_log():
    drift = Log(0.015 * np.arange(200), np.zeros(200))  # the true state is constant
    claim = certify(scalar(1.0, 0.0, data=drift, measurement_noise=0.01), diagnose=False).claims["model"]
    assert "a plant explains all" not in claim.reason


def test_a_measurement_outside_the_initial_box_is_not_called_an_initial_state():
    problem = scalar(1.0, measurement_noise=0.1, initial_min=[0], initial_max=[4.85])
    assert "initial state [4.95]" not in certify(problem, diagnose=False).reason


def test_the_rounding_of_an_exact_bound_refutes_nothing():
    b = math.nextafter(4 / 9, 1)
    assert Fraction(b) / 4 + Fraction(1, 3) <= b
    system = UncertainSystem([[0.25]], disturbance=Fraction(1, 3))
    assert invariance(system, Polytope([[1], [-1]], [b, b])).status != "refuted"


def test_the_rounding_of_an_exact_limit_refutes_nothing():
    with pytest.raises(ValueError, match="state_max holds a number that is not a double"):
        scalar(gain=[[0]], terminal_H=[[3], [-3]], terminal_b=[1, 1], state_max=[Fraction(1, 3)])
