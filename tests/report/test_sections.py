"""The parts on outputs, equations and set points, against plants whose answers are known."""

import dataclasses
import functools
import hashlib
import re

import numpy as np
import pytest
from pages import Page, page_of
from scipy.signal import lfilter

from setarith import UncertainSystem
from setarith.cli._summary import summary
from setarith.controller import Log, Problem, certify
from setarith.controller._sources import SOURCES
from setarith.report import write_report
from setarith.report._geometry._regions import _settling_generators
from setarith.report._origins import ORIGINS
from setarith.report._sections._prediction import linear_predictions
from setarith.verify import simulate

OUTPUTS = {"disturbance": "estimate", "output_min": [17], "output_max": [23], "input_min": [-1], "input_max": [1]}
STATES = {"state_min": [-2], "state_max": [2], "input_min": [-1], "input_max": [1]}


@functools.cache
def room():
    """Two lags and a dead time, with a gain of 4 from the valve and of 0.5 from the measured outside temperature."""
    rng = np.random.default_rng(0)
    valve, outside = np.repeat(rng.uniform(-1, 1, (2, 100)), 4, axis=1)
    inside = lfilter([0, 0, 0.4], [1, -1.3, 0.4], valve) + lfilter([0, 0.05], [1, -1.3, 0.4], outside)
    names = {"output_names": ["room"], "input_names": ["valve"], "measured_names": ["outside"], "units": {"room": "°C"}}
    noisy = 20 + inside + rng.uniform(-1e-3, 1e-3, 400)
    log = Log(outputs=noisy, inputs=valve, measured=outside, time=1.7e9 + 30 * np.arange(400), **names)
    given = {"every": 1, "order": 1, "delay": 1, "input_delay": 1, "input_rate_max": 0.02, "max_horizon": 8}
    return certify(Problem(data=log, measured_min=[-1], measured_max=[1], **OUTPUTS, **given))


def row(page, first, length):
    return next(cells[1:] for cells in page.rows if cells[0] == first and len(cells) == length)


def test_a_model_of_outputs_is_shown_in_the_users_signals(tmp_path):
    page, outcome = page_of(room()), summary(room(), tmp_path, tmp_path, tmp_path)
    for text in (page.text, "\n".join(outcome.lines), repr(room())):
        text = re.sub(r"That function has no direct term in[^.]*", "", text)  # the checker's own words on a dead time
        assert not re.search(r", filter \d|steps? ago", text) and "30 units of time" in text
        assert "room from {:.5g} to {:.5g} °C".format(*room().set_point_range["room"])[:13] in text
    assert all(check.detail in page.text for check in room().checks) and len(room().checks) >= 5
    assert all(choice in page.text and f"  - {choice}" in outcome.lines for choice in room().choices)
    assert {"valve → room [°C]", "time since the first row", "change of valve"} <= set(page.drawn)
    assert [float(gain) for gain in row(page, "room [°C]", 3)] == pytest.approx([4, 0.5], rel=0.03)
    assert "The sets" not in page.headings and "A tube around a plan" in page.headings


def test_the_page_has_words_for_every_source_of_models():
    assert ORIGINS.keys() == SOURCES.keys()


def test_predictions_follow_the_plant_and_do_not_peek_at_the_log():
    (stretch,) = room().problem.stretches
    found = linear_predictions(room(), stretch)
    assert found.horizon > 50 and found.error(found.horizon) < 0.02 * found.error(found.horizon, still=True)
    wrong = linear_predictions(room(), stretch._replace(inputs=-stretch.inputs))
    assert wrong.error(wrong.horizon) > wrong.error(wrong.horizon, still=True)


def test_a_withheld_certificate_shows_its_failed_test_first_and_its_log():
    rng, level = np.random.default_rng(0), [0.0]
    for _ in range(300):
        level.append(1.2 * level[-1] - 0.5 * level[-1] + rng.uniform(-0.1, 0.1))
    log = Log(outputs=20 + np.array(level), inputs=-0.5 * np.array(level))
    page = page_of(certify(Problem(data=log, **OUTPUTS)))
    assert page.headings[:3] == ["Why there is no certificate", "Tests of the model", "Verdicts"]
    assert row(page, "Feedback", 3)[0] == "failed" and "row" in page.drawn and "Proved." not in page.text


def test_equations_are_shown_with_runs_on_their_flow():
    formulas = {"derivatives": {"x": "u - a * x**3"}, "parameters": {"a": [0.09, 0.11]}}
    inputs, states = np.tile([0.5, 0.5, -0.5, -0.5], 5), [0.0]
    for u in inputs:
        states.append(functools.reduce(lambda x, _, u=u: x + (u - 0.1 * x**3) / 2000, range(1000), states[-1]))
    log = Log(states, inputs, state_names=["x"], input_names=["u"])
    page = page_of(certify(Problem(data=log, sample_time=0.5, inputs=["u"], disturbance=0.01, **formulas, **STATES)))
    assert "d x / dt = u - a * x**3" in page.text and ["a", "0.09", "0.11", "± 10%"] in page.rows
    assert "follow the true, nonlinear equations" in page.text and "Residuals" not in page.text
    (table,) = [k for k, cells in enumerate(page.rows) if cells[0] == "Root mean square error"]
    assert float(page.rows[table + 1][2].replace("−", "-")) < 1e-4


def test_the_step_of_an_integrator_takes_as_long_as_its_input_needs(tmp_path):
    result = certify(Problem(model=UncertainSystem([[1.0]], [[0.1]], 0.01), **STATES))
    write_report(result, path := tmp_path / "report.html")
    page = Page(path.read_text("utf-8"))
    step, settled, overshoot = next(cells[1:] for cells in page.rows if cells[-1].endswith("%") and len(cells) == 4)
    target = float(step.split()[-1])
    assert target == pytest.approx(0.7 * result.set_point_range["x1"][1], rel=1e-3) and overshoot == "0%"
    assert 0.95 * target / 0.1 <= int(settled.split()[0]) < 30 and "each step adds 0.005 to x1" in page.text
    result.certificate.save(saved := tmp_path / "certificate.json")
    assert hashlib.sha256(saved.read_bytes()).hexdigest() in page.text and "--problem" not in page.text


@pytest.mark.parametrize("far", [1e12, 1e308])
def test_a_distant_limit_is_listed_and_neither_drawn_nor_aimed_at(far):
    limits = {"state_min": [-far], "state_max": [1], "input_min": [-far], "input_max": [far]}
    result = certify(Problem(model=UncertainSystem([[0.5]], [[1.0]], 0.01), **limits))
    page = page_of(result)
    assert ["x1", f"−{far:g}", "0", "1"] in page.rows and not any(re.search(r"e\d\d", text) for text in page.drawn)
    assert simulate(result.certificate, result.controller(), wanted="hostile", runs=3, steps=5).failure is None


def test_a_witness_leaves_out_the_inputs_that_are_on_their_way():
    problem = Problem(model=UncertainSystem([[1.0]], [[1.0]], 0.01), gain=[[-1.5]], input_delay=1, **STATES)
    page = page_of(certify(problem, diagnose=False))
    assert "witness against schur" in page.text and ["Next", "x1", "u1"] in page.rows and "ago" not in page.text


def test_where_a_correlated_model_settles_is_as_worked_by_hand():
    # x⁺ = 0.5 x + e with |e| <= 0.1 |2 x| + 0.3 gives |x| <= 1.
    model = certify(Problem(model=UncertainSystem([[0.5]], [[1.0]], 0.3), **STATES))._model
    model = dataclasses.replace(model, axes=np.diag([2.0, 1.0]), axis_radius=np.array([[0.1, 0.0]]))
    assert np.abs(_settling_generators(model, np.zeros((1, 1)))).sum() == pytest.approx(1)


def test_write_report_says_what_it_needs(tmp_path):
    with pytest.raises(TypeError, match="Result"):
        write_report(room().certificate, tmp_path / "report.html")
