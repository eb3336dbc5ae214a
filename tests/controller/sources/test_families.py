"""Validated and step-response models, logs that start at rest, and end stops. Each is judged on its true plant."""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
from scipy.signal import lfilter

from setarith.controller import certify
from setarith.controller._sources._families import StepResponses
from setarith.controller._sources._log_views import near_the_limits, off_the_end_stops
from setarith.controller._sources._outputs import OutputLogSource
from setarith.problem import Log, Problem
from setarith.verify import Certificate, CertificateError, check_problem

LIMITS = {"output_min": [-1.0], "output_max": [1.0], "input_min": [-1.0], "input_max": [1.0]}
LAG = [0, 0, 0.2], [1, -0.85]


def problem_of(y, u, **settings):
    return Problem(data=Log(outputs=y, inputs=u), disturbance="estimate", **LIMITS | {"max_every": 1} | settings)


def lag_log(noise=0.02, rows=1_200, size=0.9, seed=0):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-size, size, rows // 6), 6)
    return lfilter(*LAG, u) + rng.uniform(-noise, noise, rows), u


def hostile_outputs(result, noise, stop=np.inf, steps=400):
    """The lag under a caller that asks for extremes."""
    controller, rng, x, pending, outputs = result.controller(), np.random.default_rng(1), 0.0, 0.0, []
    for t in range(steps):
        outputs.append(y := x + rng.uniform(-noise, noise))
        if controller.ready:
            step = controller.filter([y], [(-1.0) ** (t // 40)])
            assert step.certified
            u = step.input[0]
        else:
            controller.observe([y], [u := 0.0])
        x, pending = min(0.85 * x + 0.2 * pending, stop), u
    return np.array(outputs)


def edited(result, change):
    document = result.certificate.to_json()
    change(document)
    return Certificate(document)


@cache
def validated():
    return certify(problem_of(*lag_log(), method="validated", order=1, delay=1))


def test_set_membership_stays_the_choice_where_it_does_as_well():
    assert not certify(problem_of(*lag_log(0.005))).certificate.to_json()["source"]["log"]["validated"]


def test_a_validated_model_says_so_and_keeps_the_limits():
    result = validated()
    check_problem(result.certificate, result.problem)
    assert "ONE FITTED MODEL" in result.assumptions[0] and "no claim" in " ".join(result.assumptions)
    assert 0.85 < np.abs(hostile_outputs(result, 0.02)).max() <= 1


def test_its_bound_is_the_margin_on_errors_that_the_fit_did_not_see():
    rng = np.random.default_rng(2)
    u = rng.uniform(-1, 1, 300)
    x = np.append(0.0, lfilter([0.2], [1, -0.7], u + rng.normal(0, 0.05, 300)))
    limits = {"state_min": [-1], "state_max": [1], "input_min": [-1], "input_max": [1]}
    result = certify(Problem(data=Log(x, u), disturbance="estimate", method="validated", **limits))
    rows, errors = np.column_stack([x[:-1], u]), []
    errors += list(x[1:] - rows @ np.linalg.lstsq(rows, x[1:])[0])
    for block in np.array_split(np.arange(300), 10):
        others = np.setdiff1d(np.arange(300), block)
        errors += list(x[1:][block] - rows[block] @ np.linalg.lstsq(rows[others], x[1:][others])[0])
    source = result.certificate.to_json()["source"]
    assert source["bound"][0] == pytest.approx(1.2 * np.abs(errors).max(), rel=1e-4)
    assert source["miss_rate"] == pytest.approx(1 / 301, rel=0.3)


def test_the_checker_and_the_tie_hold_a_validated_model_to_its_log():
    def move_the_plant(document):
        document["source"]["log"]["plant"][0][0] += 1e-9

    with pytest.raises(CertificateError, match="itself the stored plant"):
        edited(validated(), move_the_plant)
    with pytest.raises(CertificateError):  # as set membership it has no evidence
        edited(validated(), lambda document: document["source"]["log"].update(validated=False))
    with pytest.raises(CertificateError, match="method"):
        check_problem(validated().certificate, replace(validated().problem, method="correlated"))


def test_the_margin_of_a_validated_model_is_over_its_own_errors_and_not_the_best_plants():
    """The proof covers one model, so it is no help that another would explain the log with a smaller bound."""
    source, design = validated().certificate.to_json()["source"], validated().design
    origin = np.append(design.operating_state, design.operating_input)[[*source["columns"], 0]]
    largest = np.abs((np.array(source["samples"]) - origin) @ [*source["log"]["plant"][0][:-1], -1]).max()

    def with_bound(bound):
        return edited(validated(), lambda document: document["source"].update(bound=[float(bound)]))

    check_problem(with_bound(1.2 * largest), validated().problem)
    with pytest.raises(CertificateError, match="disturbance bound"):
        check_problem(with_bound(1.19 * largest), validated().problem)


def test_a_validated_model_has_no_offset_as_nothing_would_bound_it_from_the_log():
    def add_an_offset(document):
        document["source"]["offset"] = {"center": [0.0], "radius": [0.0]}
        document["source"]["log"]["plant"][0].insert(-1, 0.0)

    with pytest.raises(CertificateError, match="itself the stored plant"):
        edited(validated(), add_an_offset)


def test_a_box_that_leaves_rows_out_is_among_the_assumptions():
    cut = edited(validated(), lambda each: each["source"].update(within={"min": [-1.1, -1], "max": [1.2, None]}))
    (added,) = set(cut.assumptions) - set(validated().certificate.assumptions)
    assert "'y1' is logged below -1.1 or above 1.2" in added


@pytest.mark.parametrize("ends", [None, [], [1.0], [1.0] * 3, ["1", 1], [True, 1], [[1], [1]], [np.nan, 1]])
def test_the_checker_refuses_a_malformed_box(ends):
    with pytest.raises(CertificateError):
        edited(validated(), lambda each: each["source"].update(within={"min": [None] * 2, "max": ends}))


def test_a_validated_model_needs_an_estimated_bound():
    with pytest.raises(ValueError, match="estimate"):
        replace(validated().problem, disturbance=0.1)


@cache
def very_noisy():
    with patch.object(OutputLogSource, "_admits", lambda self, family: family is StepResponses):
        return certify(problem_of(*lag_log(0.15), maps=False))


def test_a_step_response_keeps_the_limits_and_the_logged_inputs():
    result, u = very_noisy(), lag_log(0.15)[1][:-1]
    assert any("step response" in line for line in result.assumptions)
    assert result.design.input_limits_b.tolist() == [u.max(), -u.min()]
    check_problem(result.certificate, result.problem)
    assert np.abs(hostile_outputs(result, 0.15)).max() <= 1


def test_the_tie_takes_narrower_limits_only_as_they_are_stored():
    with pytest.raises(CertificateError, match="input limits"):
        check_problem(edited(very_noisy(), lambda each: each["source"].update(within=None)), very_noisy().problem)


@pytest.mark.slow
def test_a_gas_furnace_gets_a_step_response(reference):
    result = certify(Problem.load(reference / "problems" / "measured" / "gas_furnace.toml"))
    assert any("step response" in line for line in result.assumptions) and result.holdable_share > 0.4


def test_an_integrator_gets_no_step_response():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 200), 6)
    u -= u.mean()
    result = certify(problem_of(np.cumsum(0.01 * u) + rng.uniform(-0.1, 0.1, 1_200), u), diagnose=False)
    assert not any("step response" in line for line in result.assumptions)


def step_test():
    u = np.repeat([0.0, 0.7], [3, 297])
    return lfilter(*LAG, u) + np.random.default_rng(0).uniform(-0.004, 0.004, 300), u


def test_a_step_in_the_first_rows_counts_if_the_log_starts_at_rest():
    problem = problem_of(*step_test(), max_every=None, every=1, order=2)
    result = certify(problem, diagnose=False)
    assert any("at rest with the signals and inputs of its first row" in line for line in result.assumptions)
    assert result.certificate.to_json()["source"]["log"]["transitions"] == 299
    check_problem(result.certificate, problem)
    assert np.abs(hostile_outputs(result, 0.004)).max() <= 1
    refused = replace(problem, starts_at_rest=False)
    assert certify(refused, diagnose=False).certificate is None
    with pytest.raises(CertificateError, match="starts_at_rest"):
        check_problem(result.certificate, refused)


def test_rows_at_an_end_stop_are_left_out_and_the_controller_keeps_clear_of_it():
    rng, x = np.random.default_rng(0), [0.0, 0.0]
    u = np.repeat(rng.uniform(-1, 1, 150), 20)
    for value in u[:-2]:
        x.append(min(0.85 * x[-1] + 0.2 * value, 0.9))
    y = np.minimum(x + rng.uniform(-0.003, 0.003, len(x)), 0.9)
    result = certify(problem_of(y, u, maps=False))
    assert "end stop at 0.9" in result.choices[0] and result.certificate.to_json()["source"]["bound"][0] < 0.01
    check_problem(result.certificate, result.problem)
    assert 0.8 < hostile_outputs(result, 0.003, stop=0.9).max() < 0.9
    assert result.holdable_share < 0.9
    assert any("'y1' is logged above 0.88" in line and "LEFT OUT" in line for line in result.certificate.assumptions)


def test_a_jump_from_within_the_limits_is_not_left_out_as_beyond_them():
    """The log itself shows four kicks that no controller could keep within the limits."""
    (y, u), kicks = lag_log(size=0.7), np.zeros(1_200)
    kicks[[200, 500, 800, 1_000]] = 2.5
    problem = problem_of(y + lfilter([1], LAG[1], kicks), u, max_every=None, every=1, order=1, delay=1, maps=False)
    assert certify(problem, diagnose=False).certificate is None


def test_rows_that_the_inputs_drove_far_beyond_the_limits_are_left_out():
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, 60), 20)
    y = lfilter(*LAG, u)
    view = near_the_limits(problem_of(y, u, output_min=[-0.7], output_max=[0.7])._specification)
    kept = np.concatenate([part.signals[:, 0] for part in view.specification.knowledge.log.stretches])
    assert np.abs(kept).max() < 1 < np.abs(y).max() and set(y[1:][np.abs(y[:-1]) <= 0.7]) <= set(kept)


def test_a_trip_is_no_end_stop():
    """Four times the output drops to -3 within a row, and stays there whatever the input does."""
    u, x = lag_log(size=0.7)[1], [0.0]
    for t, value in enumerate(u[:-1]):
        x.append(-3.0 if 200 <= t % 300 < 220 else 0.85 * x[-1] + 0.2 * value)
    assert off_the_end_stops(problem_of(np.array(x), u)._specification) is None
