"""Systems of python-control and SciPy: the advice in each error is followed, and the outputs are never lost unsaid."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.signal

from setarith import UncertainSystem
from setarith.cli._summary import summary
from setarith.controller import Problem, certify
from setarith.report import write_report

control = pytest.importorskip("control")
LAG = control.c2d(control.tf([20], [5, 1]), 2)
INPUTS = {"input_min": [-10], "input_max": [10], "disturbance": 0.01}
CAUTION = "not on its outputs"


def error_of(**fields):
    with pytest.raises((TypeError, ValueError)) as caught:
        Problem(**fields)
    assert not re.search(r"state_min|state_max|control\.ss", str(caught.value))
    return str(caught.value)


def advised_limits(message, system):
    call = re.search(r"state_H=.*\]\)", message)[0].replace(" and ", ", ")
    return eval(f"dict({call})", {"np": np, "C": system.C, "low": [-20], "high": [25]})


@pytest.mark.parametrize("transfer", [LAG, scipy.signal.dlti([1], [1, 0.5]), scipy.signal.dlti([], [0.5, 0.25], 3)])
def test_the_advice_for_a_transfer_function_keeps_the_output_within_its_limits(transfer):
    message = error_of(model=transfer)
    system = eval(re.search("`(.*?)`", message)[1], {"system": transfer})
    limits = advised_limits(message, system)
    assert str(limits) == str(advised_limits(error_of(model=system, output_min=[-20], output_max=[25]), system))
    result = certify(Problem(model=system, **limits, **INPUTS))
    assert result.verdict == "proved" and CAUTION not in str(result)
    rows = result.problem.limit_rows("state")
    for output, is_allowed in ((24.9, True), (25.1, False), (-19.9, True), (-20.1, False)):
        assert (rows.H @ np.linalg.pinv(system.C) @ [output] <= rows.b).all() == is_allowed


@pytest.mark.parametrize(
    ("make", "choice", "pole"),
    [
        (lambda: control.ss(-0.5, 1, 1, 0, dt=None), 0, -0.5),
        (lambda: control.ss(-0.5, 1, 1, 0, dt=None), 1, np.exp(-1)),
        (lambda: control.ss(-0.5, 1, 1, 0), 0, np.exp(-1)),
        (lambda: scipy.signal.lti(-0.5, 1, 1, 0), 0, np.exp(-1)),
    ],
)
def test_the_advice_on_the_time_base_works(make, choice, pole):
    names = {"system": make(), "sample_time": 2}
    code = re.findall("`(.*?)`", error_of(model=names["system"]))[choice]
    exec(code if "=" in code else f"system = {code}", names)
    problem = Problem(model=names["system"])
    assert problem.row_time == 2 and problem.model.A.center.item() == pytest.approx(pole)


def test_every_form_of_the_verdict_says_that_the_limits_are_on_states(tmp_path):
    result = certify(Problem(model=control.ss(LAG), state_min=[-25], state_max=[25], **INPUTS))
    outcome = summary(result, Path("problem.toml"), Path("certificate.json"), Path("report.html"))
    write_report(result, tmp_path / "report.html")
    top = (tmp_path / "report.html").read_text("utf-8").partition("At a glance</h2>")[0]
    for text in (str(result), result._repr_html_(), "\n".join(outcome.lines), outcome.data["notes"][0], top):
        assert CAUTION in text


@pytest.mark.parametrize(
    ("model", "is_cautioned"),
    [
        (control.ss(0.5, 1, 1, 0, dt=1), False),
        (UncertainSystem([[0.5]], [[1]]), False),
        (control.ss(0.5, 1, 1, 2, dt=1), True),
        (scipy.signal.dlti(0.5, 1, 3, 0), True),
        (UncertainSystem.from_control(control.ss(LAG), A_radius=0.01), True),
        (control.ss(0.5, 1, [[1], [2]], 0, dt=1), True),
    ],
)
def test_the_caution_is_given_whenever_the_outputs_are_not_the_states(model, is_cautioned):
    problem = replace(Problem(model=model, state_min=[-25], **INPUTS), state_max=[25])
    assert (CAUTION in str(certify(problem))) == is_cautioned
    assert "state_H" in (message := error_of(model=model, output_max=[25])) or "through D" in message


def test_a_file_is_told_how_to_keep_its_outputs(tmp_path):
    path, model = tmp_path / "problem.toml", "[model]\nA = [[0.5]]\nB = [[1.0]]\n"
    for mistake in ("C = [[4.0]]", "[constraints]\noutput_min = [-20.0]"):
        path.write_text(model + mistake)
        with pytest.raises(ValueError, match=r"state_H.*state_b") as caught:
            Problem.load(path)
        assert "state_min" not in str(caught.value)
    path.write_text(model + "[constraints]\nstate_H = [[4.0], [-4.0]]\nstate_b = [25.0, 20.0]")
    assert certify(Problem.load(path)).verdict == "proved"
