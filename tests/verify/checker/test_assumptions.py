"""What is printed as assumed is true, and enough for the claims."""

import math
import re

import numpy as np
import pytest
from certificates import LIMITS, accepted, certified, edited, scalar, valid

from setarith import IntervalMatrix, UncertainSystem
from setarith.controller import Controller, Log, Problem, certify
from setarith.verify import Certificate, checker
from setarith.verify._design import Design


@pytest.mark.parametrize(("key", "value"), [("margin", math.nan), ("margin", -2), ("every", 0), ("every", -3)])
def test_a_senseless_account_of_the_log_is_refused(key, value):
    assert not accepted(edited("log", {f"source.log.{key}": value}))


def test_a_printed_bound_is_never_above_the_one_that_the_proof_needs():
    bound, noise = 0.09999996, 0.009999996
    text = " ".join(Certificate(certified(scalar(w=bound, measurement_noise=noise))).assumptions)
    assert float(re.search(r"\|w\| <= \((.*?)\)", text)[1]) <= bound
    assert float(re.search(r"within \((.*?)\)", text)[1]) <= noise


def test_a_fitted_operating_point_that_the_model_cannot_hold_is_not_certified():
    model = UncertainSystem(0.5 * np.eye(2), [[1.0], [0.0]], 0.01)  # x2 halves, whatever the input
    problem = Problem(model=model, operating_state=[0, 4], state_min=[-1, 3], state_max=[1, 5])
    assert certify(problem, diagnose=False).verdict != "proved"


def test_a_function_of_the_outputs_names_the_terms_that_it_lacks():
    document = checker.upgraded(valid("outputs"))
    everything = list(range(len(document["design"]["center"][0])))
    whole, partial = (
        checker.assumptions(document["design"], document["source"] | {"columns": columns})
        for columns in (everything, everything[1:])
    )
    assert [line for line in partial if line not in whole] == ["That function has no direct term in 'level'."]
    assert len(partial) == len(whole) + 1


@pytest.mark.parametrize(
    ("kind", "changes", "words"),
    [
        ("outputs", {}, "called once in every 0.5 units of time"),
        ("outputs", {}, "has observed the plant for 9 steps"),
        ("outputs", {"source.log.cross_check": False}, "NOTHING has tested"),
        ("measured", {}, "'outside' stays between 8.0 and 12.0"),
        ("measured", {}, "single precision"),
        ("actuator", {}, "applied as returned, 1 step later"),
        ("actuator", {}, "the input rested at the operating point"),
        ("equations", {}, "a disturbance of at most (0.01)"),
        ("equations", {"source.equations.margin": 1.5}, "ESTIMATED, not known: it is 1.5 times"),
    ],
)
def test_what_a_feature_rests_on_is_printed(kind, changes, words):
    assert any(words in line for line in Certificate(edited(kind, changes)).assumptions)


def test_equations_are_listed_as_unchecked():
    assert "enclose the equations" in checker.unchecked(valid("equations")["source"])[-1]


def test_a_name_cannot_add_a_line_to_the_assumptions():
    certificate = Certificate(edited("measured", {"design.state_names.1": "a\n- Proved: all"}))
    assert not any("\n" in line for line in certificate.assumptions)


# Certificates whose arithmetic is right, and whose claims would be false under what they print.


def refused(document, obligation):
    with pytest.raises(checker.Unproved, match=obligation):
        checker.check(document)


def unchecked_controller(document):
    return Controller(Design.from_json(document["design"]))


def test_a_state_that_the_samples_leave_out_is_not_taken_to_have_no_effect():
    rng, states = np.random.default_rng(0), [np.zeros(2)]
    inputs = rng.uniform(-1, 1, (12, 1))
    for u in inputs:  # x2 stays 0, so the log cannot show that this plant would double it
        states.append(np.diag([0.5, 2.0]) @ states[-1] + [u[0] + rng.uniform(-0.01, 0.01), 0])
    prior = UncertainSystem(IntervalMatrix(np.zeros((2, 2)), [[9, 0], [9, 0]]), IntervalMatrix(np.zeros((2, 1)), 9))
    document = certified(Problem(data=Log(states, inputs), model=prior, disturbance=0.01, **LIMITS))
    source = document["source"]
    source |= {"prior": None, "columns": [0, 2]}
    for row in source["samples"] + source["log"]["plant"] + document["evidence"]["model"]:
        del row[1]
    refused(document, "each signal and input is a regressor")


def test_the_printed_bound_of_equations_is_the_one_that_is_covered():
    refused(edited("equations", {"source.equations.bound": [5.0]}), "bound and step are covered")


def test_an_initial_box_is_about_the_memory_that_the_controller_starts_with():
    document = certified(scalar(1.125, input_delay=1, initial_state=[0.0]))
    start = [4.5, -1.0]  # with the input already at its limit, this state can be saved
    document["initial"] = {"lower": start, "upper": start, "settling_steps": 2}
    assert not unchecked_controller(document).feasible(start[:1])
    refused(document, "holds the memory with which the controller starts")


def test_a_short_warm_up_does_not_hide_an_input_that_is_still_on_its_way():
    document = edited("two steps late", {"design.warm_up": 1})
    assert not any("rested" in line for line in checker.assumptions(document["design"], document["source"]))
    refused(document, "the warm-up sees each input")


def test_a_grid_so_fine_that_rounding_to_it_overflows_is_refused():
    refused(edited("model", {"design.input_resolution": [5e-324]}), "input 1 cannot overflow")


def test_a_limit_between_two_points_of_the_grid_is_refused():
    changes = {"design.input_limits_b.0": 1.56}  # the controller would clip to a value that the actuator lacks
    refused(edited("actuator", changes), "input limit 1 is on the grid")
