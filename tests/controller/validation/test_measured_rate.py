"""A measured signal's rate, from the problem to the C code, on a room whose wall lags the weather."""

import functools
import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest
from c_subjects import PRECISIONS, Compiled, needs
from embedded import harness
from scipy.signal import lfilter

from setarith.controller import AssumptionWarning, Controller, Problem, certify
from setarith.controller._pipeline import run
from setarith.controller._sources import source_for
from setarith.controller._sources._rate_view import RateView
from setarith.problem import Log
from setarith.report import write_report
from setarith.verify import Certificate, CertificateError, check_problem, simulate

HOURS, RATE, NOISE = 0.25, 2.0, 0.02  # a row's length, degrees an hour outdoors, and the true disturbance
LIMITS = {"input_min": [-1], "input_max": [1], "measured_min": [-10], "measured_max": [10]}


def advance(room, wall, heat, outdoor, disturbance):
    return 0.8 * room + 0.5 * heat + 0.02 * wall + disturbance, 0.3 * wall + 0.7 * outdoor


@functools.cache
def logged():
    """The room, the heat, and weather so smooth that the wall's lag hardly shows."""
    rng, rows = np.random.default_rng(0), np.arange(1500)
    outdoor = 5 * np.sin(rows / 23) + 4 * np.sin(rows / 61 + 1) + rng.uniform(-0.05, 0.05, len(rows))
    heat, rooms, wall = np.repeat(rng.uniform(-1, 1, 300), 5), [0.0], outdoor[0]
    for k in rows[:-1]:
        room, wall = advance(rooms[-1], wall, heat[k], outdoor[k], rng.uniform(-NOISE, NOISE))
        rooms.append(room)
    return np.column_stack([rooms, outdoor]), heat


def problem(**changes):
    log = Log(*logged(), state_names=["room", "outdoor"], time=HOURS * np.arange(1500))
    limits = {} if "outputs" in changes else {"state_min": [-2], "state_max": [2]}
    return Problem(data=log, measured=["outdoor"], **({"disturbance": "estimate"} | LIMITS | limits | changes))


@functools.cache
def with_rate(precision="double"):
    return certify(problem(measured_rate_max=RATE, precision=precision))


def of_outputs(**changes):
    return problem(outputs=["room"], output_min=[-2], output_max=[2], every=2, order=[0, 0], delay=[0], **changes)


@functools.cache
def estimated():
    view = RateView.of(of_outputs()._specification)
    return view, run(source_for(view.specification, False), lambda _: None).certificate


def fastest(rows):
    outdoor = logged()[0][:, 1].tolist()
    return max(abs(later - earlier) for earlier, later in zip(outdoor, outdoor[rows:], strict=False))


def test_a_log_of_states_that_shows_no_jump_is_offered_a_rate():
    result = certify(problem())
    assert result.certificate is None and "measured_rate_max" in result.advice[0]
    assert result.suggestion["measured_rate_max"] == pytest.approx([1.2 * fastest(1) / HOURS], rel=0.01)
    assert "measured_rate_max" not in certify(problem(measured_rate_max=np.inf)).suggestion


def test_a_rate_that_lets_the_signal_jump_is_tested_as_a_jump():
    assert certify(problem(measured_rate_max=20 / HOURS), diagnose=False).certificate is None


def test_a_miss_that_a_jump_of_the_weather_causes_is_not_forgiven_as_one_of_sharp_inputs():
    """Half the weather's effect. A jump then passes the bound sevenfold, whatever the input does."""
    signals, heat = logged()
    rooms = signals[:, 0] - lfilter([0, 0.01], [1, -0.8], lfilter([0, 0.7], [1, -0.3], signals[:, 1]))
    log = Log(np.column_stack([rooms, signals[:, 1]])[20:], heat[20:], state_names=["room", "outdoor"])
    result = certify(replace(problem(), data=log), diagnose=False)
    assert result.certificate is None and "rival" in result.reason
    assert certify(replace(result.problem, measured_rate_max=0.5), diagnose=False).certificate is not None


def test_the_true_room_keeps_its_limits_in_the_fastest_weather_allowed():
    controller, rng, room, wall, farthest = with_rate().controller(), np.random.default_rng(1), 0.0, 0.0, 0.0
    for k in range(800):
        outdoor = abs((k * RATE * HOURS + 30) % 40 - 20) - 10
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            step = controller.filter([room, outdoor], [(-1) ** (k // 50)])
        assert step.certified
        room, wall = advance(room, wall, step.input[0], outdoor, rng.uniform(-NOISE, NOISE) / 4)
        farthest = max(farthest, abs(room))
    assert 1.8 < farthest <= 2


def test_a_faster_change_is_not_certified_and_says_why():
    controller = with_rate().controller()
    assert all(controller.step([0.0, outdoor]).certified for outdoor in (0.6, 1.1))  # 1.1 - 0.6 rounds above 0.5
    with pytest.warns(AssumptionWarning, match=r"outdoor went from 1\.1 to 0\.59 in one step.* only 0\.5\."):
        step = controller.step([0.0, 0.59])
    assert not step.certified and not step.explained
    assert controller.step([0.0, 0.59]).certified


def test_a_change_is_measured_from_an_observed_step_and_not_across_a_gap():
    controller = with_rate().controller()
    controller.observe([0.0, 0.0], [0.0])
    with pytest.warns(AssumptionWarning, match="went from 0 to 1 "):
        assert not controller.step([0.0, 1.0]).certified
    controller.observe([0.0, np.nan], [0.0])
    assert controller.step([0.0, 2.0]).certified
    controller.reset()
    assert controller.step([0.0, -9.0]).certified


@needs("gcc")
@pytest.mark.parametrize("precision", PRECISIONS)
def test_the_c_code_judges_each_change_alike(precision, tmp_path):
    harness.prepare(with_rate(precision).certificate, tmp_path)
    c, fast, lost = Compiled(tmp_path, with_rate(precision).design), harness.OUT_OF_RANGE, harness.BAD_SIGNAL
    statuses = [min(c.call("step", [0.0, y])[0], 0) for y in (0.6, 1.1, 0.59, 0.59, 1.1, np.nan, 3.0, 3.6)]
    assert statuses == [0, 0, fast, 0, fast, lost, 0, fast]


def test_a_given_rate_is_assumed_and_tied():
    certificate = with_rate().certificate
    assert "The measured signal 'outdoor' changes by at most 0.5 in a step." in certificate.assumptions
    check_problem(certificate, with_rate().problem)
    for other in (None, np.inf, 0.999 * RATE, 1.001 * RATE):
        with pytest.raises(CertificateError, match="measured_rate_max"):
            check_problem(certificate, problem(measured_rate_max=other))


def test_an_estimated_rate_says_so_and_must_cover_the_log():
    view, certificate = estimated()
    assert certificate.design.measured_change_max == pytest.approx([1.2 * fastest(2)])
    assert any("changes by at most" in line and "ESTIMATED" in line for line in certificate.assumptions)
    assert "outdoor" in view.choices()[0]
    check_problem(certificate, of_outputs())
    with pytest.raises(CertificateError, match="measured_rate_max"):
        check_problem(certificate, of_outputs(measured_rate_max=np.inf))
    for key, value in (("max", [1.19 * fastest(2)]), ("margin", 1.1), ("margin", None)):
        forged = certificate.to_json()
        forged["design"][f"measured_change_{key}"] = value
        with pytest.raises(CertificateError, match="measured_rate_max"):
            check_problem(Certificate(forged), of_outputs())


@pytest.mark.parametrize("changes", [{"measured_rate_max": np.inf}, {"measured_rate_max": 1}, {"disturbance": 0.3}])
def test_a_rate_is_estimated_only_if_it_is_left_open_and_the_bound_is_too(changes):
    assert RateView.of(of_outputs(**changes)._specification) is None


@pytest.mark.parametrize(("key", "value"), [("max", [-1.0]), ("max", [1.0, 1.0]), ("max", 1.0), ("margin", 0.5)])
def test_the_checker_refuses_a_rate_that_makes_no_sense(key, value):
    forged = with_rate().certificate.to_json()
    forged["design"][f"measured_change_{key}"] = value
    with pytest.raises(CertificateError):
        Certificate(forged)


def test_an_older_format_or_pickle_assumes_no_rate():
    older = Certificate(with_rate().certificate.to_json() | {"format": 2})
    assert not any("changes by" in line for line in older.assumptions)
    design = replace(with_rate().design)
    del vars(design)["measured_change_max"], vars(design)["measured_change_margin"]
    for controller in (Controller(older), Controller(pickle.loads(pickle.dumps(design)))):
        assert all(controller.step([0.0, outdoor]).certified for outdoor in (0.0, 3.0))


def test_a_simulation_moves_the_signal_as_fast_as_allowed_and_no_faster():
    simulation = simulate(with_rate().certificate, with_rate().controller(), runs=6, steps=40)
    assert simulation.failure is None
    assert max(np.abs(np.diff(each.states[:, 1])).max() for each in simulation.runs) == pytest.approx(RATE * HOURS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"measured_rate_max": 0}, "must be above 0"), ({"measured_rate_max": [1, 1]}, "measured_rate_max")],
)
def test_a_bad_rate_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        problem(**changes)


def test_the_report_shows_the_rate(tmp_path):
    write_report(with_rate(), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Largest rate" in page and "moves faster is not certified" in page
