"""What is said when there is no certificate: the likeliest cause first, and only changes that were proved."""

import dataclasses
import re
import tomllib

import numpy as np
import pytest
from plants import PROBLEMS, cart_problem, simulated_log, solved

from setarith import IntervalMatrix, UncertainSystem
from setarith.controller import Log, Problem, certify


def follow(result):
    assert result.suggestion, result.advice
    return certify(dataclasses.replace(result.problem, **result.suggestion))


def typed(sentence):
    """The settings that a person would copy from a sentence."""
    return tomllib.loads("\n".join(re.findall(r"\w+ = \[.*?\]", sentence)))


def test_the_limit_that_binds_is_named():
    result = certify(Problem(model=UncertainSystem([[1.2]], [[1.0]], 0.1), input_min=[-0.01], input_max=[1]))
    assert result.verdict == "undecided"
    assert "The limit that binds is u1 >= -0.01" in " ".join(result.advice)
    assert follow(result).verdict == "proved"


def test_the_entry_whose_uncertainty_dominates_is_named():
    model = UncertainSystem(IntervalMatrix([[0.5, 0.0], [0.0, 0.5]], [[0.0, 0.0], [0.0, 1.1]]), [[1.0], [1.0]], 0.01)
    result = certify(Problem(model=model, state_min=[-1, -1], state_max=[1, 1]))
    assert result.verdict == "undecided"
    assert "x2 on x2" in " ".join(result.advice)


def test_a_state_out_of_the_inputs_reach_is_explained():
    result = certify(Problem(model=UncertainSystem([[1.1, 0.0], [0.0, 0.5]], [[0.0], [1.0]], 0.01)))
    assert result.verdict == "undecided"
    assert "pole of size 1.1" in " ".join(result.advice)
    with pytest.raises(ValueError, match="no certified controller"):
        result.controller()


def test_an_operating_point_outside_the_limits_is_named():
    assert "not strictly inside the limit x2 >= 0" in certify(cart_problem(state_min=[-5, 0])).reason


@pytest.mark.slow
def test_a_hidden_state_is_suspected():
    log = simulated_log(np.array([[0.95, 0.5, 0.1], [0.0, 0.95, 1.0]]), count=400)
    limits = {"state_min": [-5], "state_max": [5], "input_min": [-1], "input_max": [1]}
    result = certify(Problem(data=Log(log.states[:, 0], log.inputs), disturbance="estimate", **limits))
    assert "a state that is not logged" in " ".join(result.advice)
    assert "as outputs" in " ".join(result.advice)


def test_no_limit_is_offered_that_the_plant_cannot_have():
    model, point = UncertainSystem([[1.2]], [[0.01]], 0.6), {"operating_state": [0.0], "operating_input": [50.0]}
    for limits in ({"input_min": [0], "input_max": [100]}, {"input_min": [45], "input_max": [55]}):
        result = certify(Problem(model=model, **point, **limits))
        assert result.advice[0].startswith("The limit that binds is u1")
        assert not result.suggestion


def test_only_the_limit_that_binds_is_widened():
    limits = {"state_min": [-0.09], "state_max": [5], "input_min": [-1], "input_max": [1]}
    result = certify(Problem(model=UncertainSystem([[0.5]], [[1.0]], 0.1), **limits))
    assert list(result.suggestion) == ["state_min"]
    assert -0.15 < result.suggestion["state_min"][0] < -0.1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        pytest.param({"input_delay": 8}, "too late", marks=pytest.mark.slow),
        ({"input_resolution": 1.0}, "too coarse"),
        pytest.param({"input_rate_max": 0.01}, "too slow", marks=pytest.mark.slow),
    ],
)
def test_the_actuator_that_stands_in_the_way_is_named_first(changes, cause):
    limits = {"state_min": [-0.5], "state_max": [0.5], "input_min": [-1], "input_max": [1]}
    result = certify(Problem(model=UncertainSystem([[1.1]], [[1.0]], 0.05), **limits, **changes))
    assert cause in result.advice[0]
    assert follow(result).verdict == "proved"


@pytest.mark.parametrize(
    ("count", "limit", "advice"),
    [(3000, 0.5, "More of the same log would not"), (40, 0.5, "record a longer one"), (40, 50, "moves it further")],
)
def test_advice_on_the_log_depends_on_what_it_holds(count, limit, advice):
    limits = {"state_min": [-limit], "state_max": [limit], "input_min": [-limit], "input_max": [limit]}
    log = simulated_log(np.array([[0.5, 0.2]]), count=count)
    result = certify(Problem(data=log, disturbance=0.5, gain=[[0.0]], **limits))
    assert advice in " ".join(result.advice)


@pytest.mark.slow
def test_a_longer_step_is_found_for_a_log_that_is_sampled_too_fast(reference):
    result = certify(dataclasses.replace(Problem.load(reference / "problems" / "tclab.toml"), every=1))
    assert result.certificate is None
    assert result.suggestion["every"] > 1
    assert follow(result).verdict == "proved"


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"inputs": ["u"], "next": {"x": "x**3 + u"}, "disturbance": 0.001}, "narrower limits"),
        (
            {"model": UncertainSystem([[0.5]], [[1.0]], 0.1), "operating_state": [2.91234], "operating_input": [1.5]},
            "wider limits",
        ),
        ({"model": UncertainSystem([[2.0]], [[1.0]], 0.1), "input_min": [-1], "initial_state": [1.23456]}, "as far"),
    ],
)
def test_the_numbers_that_are_printed_are_those_that_were_proved(fields, words):
    result = certify(Problem(state_min=[-3], state_max=[3], **fields))
    (sentence,) = [each for each in result.advice if each.startswith("All is proved") and words in each]
    assert typed(sentence) == {name: value.tolist() for name, value in result.suggestion.items()}
    assert follow(result).verdict == "proved"


def test_a_contradicted_bound_may_be_estimated():
    assert follow(solved("refuse/bound_too_small")).verdict == "proved"


def test_no_larger_bound_is_advised_for_a_log_that_holds_no_experiment():
    log = Problem.load(PROBLEMS / "outputs" / "refuse" / "no_dither.toml").logs[0]
    result = certify(Problem(data=Log(log.states, log.inputs), disturbance=1e-9))
    assert result.verdict == "refuted" and not result.suggestion
    assert "holds no experiment" in result.advice[0]
    assert "estimate" not in " ".join(result.advice) and "Raise" not in " ".join(result.advice)


def test_outputs_are_not_advised_where_they_fail_too():
    log = simulated_log(np.array([[0.95, 0.5, 0.1], [0.0, 0.95, 1.0]]), count=150)
    limits = {"state_min": [-0.01], "state_max": [0.01], "input_min": [-1], "input_max": [1]}
    advice = " ".join(certify(Problem(data=Log(log.states[:, 0], log.inputs), disturbance="estimate", **limits)).advice)
    assert "a state that is not logged" in advice and "outputs" not in advice


def test_an_actuator_is_named_for_a_log_of_outputs_too():
    log = simulated_log(np.array([[0.5, 1.0]]), count=200)
    limits = {"output_min": [-0.4], "output_max": [0.4], "input_min": [-2], "input_max": [2], "input_resolution": 1.0}
    structure = {"every": 1, "order": 0, "delay": 0}
    result = certify(
        Problem(data=Log(outputs=log.states, inputs=log.inputs), disturbance="estimate", **limits, **structure)
    )
    assert "too coarse" in result.advice[0] and "experiment" not in " ".join(result.advice)
    assert follow(result).verdict == "proved"
