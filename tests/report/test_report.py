"""The page is read back with the standard library's HTML parser, and once by a browser."""

import dataclasses
import functools
import os
import re
import shutil
import subprocess
import tomllib
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from pages import Page, page_of

from setarith import IntervalMatrix, UncertainSystem
from setarith.cli import main
from setarith.controller import Log, Problem, certify
from setarith.problem._problem_file import as_toml
from setarith.report import _figures as _report_figures
from setarith.report._geometry import _shapes as sets
from setarith.report._html import interval
from setarith.report._page import render
from setarith.report._sections import _runs

PROBLEMS = Path(__file__).parents[1] / "problems"
NAMES = ["</svg><script>alert(1)</script>", r"$\frac{a$ & 温度", 'насос" onload="x']
SCALAR = {
    "model": UncertainSystem(IntervalMatrix([[1.0]], 0.1), [[1.0]], 0.1),
    "gain": [[-0.5]],
    "state_min": [-4],
    "state_max": [4],
    "input_min": [-1],
    "input_max": [1],
}
DOUBLE = UncertainSystem([[1.0, 1.0], [0.0, 1.0]], [[0.5], [1.0]], 0.1)


@functools.cache
def logged():
    """A plant with hostile names, an operating point, sensor noise and an estimated bound."""
    rng = np.random.default_rng(0)
    states, inputs = np.zeros((150, 2)), rng.uniform(-2, 2, 150)
    for t in range(149):
        states[t + 1] = [[0.9, 0.2, 0.1], [-0.1, 0.8, 0.5]] @ np.append(states[t], inputs[t])
        states[t + 1] += rng.uniform(-0.02, 0.02, 2)
    names = {"state_names": NAMES[:2], "input_names": NAMES[2:], "units": {NAMES[1]: "<°C>"}, "name": "<i>log</i>"}
    limits = {"state_min": [12, 16], "state_max": [28, 24], "input_min": [-1], "input_max": [1]}
    point = {"operating_state": [20, 20], "operating_input": [0]}
    log = Log(states + 20, inputs, **names)
    return page_of(certify(Problem(data=log, disturbance="estimate", measurement_noise=1e-3, **limits, **point)))


def test_the_verdicts_and_their_assumptions_come_first():
    page = logged()
    assert page.headings == [
        "At a glance",
        "Verdicts",
        "Assumptions",
        "Tests of the model",
        "Set points and loads",
        "The log",
        "The model",
        "The limits",
        "The controller",
        "The sets",
        "A tube around a plan",
        "Closed-loop runs: evidence, not proof",
        "How to recheck",
    ]
    assert page.text.index("Proved.") < page.text.index("estimated, not known") < page.text.index("Verdicts")
    assert page.verdicts == ["proved"] * 4
    assert [NAMES[0], "12", "20", "28"] in page.rows and any(row[:2] == [NAMES[0], "12 to 28"] for row in page.rows)
    assert "setarith check certificate.json --problem 'my plants/plant.toml'" in page.text


def test_names_stay_text_and_nothing_is_fetched():
    page = logged()
    assert not {"script", "i", "img", "image", "link", "a", "iframe"} & set(page.tags)
    assert not [name for name, _ in page.attributes if name.startswith("on") or name == "src"]
    assert all(value.startswith("#") for name, value in page.attributes if name.endswith("href"))
    assert not re.search(r"url\((?!#)|@import", page.source)
    assert {NAMES[0], f"{NAMES[1]} [<°C>]", NAMES[2]} <= set(page.drawn) and "<i>log</i>" in page.text
    ids = [value for name, value in page.attributes if name == "id"]
    assert len(ids) == len(set(ids))


def test_chromium_loads_the_page(tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    (path := tmp_path / "report.html").write_text(logged().source, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync enable-logging=stderr dump-dom" + " no-sandbox" * (os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    done = subprocess.run([*command, path.as_uri()], capture_output=True, encoding="utf-8", timeout=120, check=True)
    seen = Page(done.stdout)
    assert (seen.tags, seen.rows, seen.drawn) == (logged().tags, logged().rows, logged().drawn)
    assert "CONSOLE" not in done.stderr  # where a bad path in a figure, or a blocked fetch, is reported


@pytest.mark.parametrize(("high", "verdict"), [(2.5, "proved"), (4.5, "refuted")])
def test_one_state_with_initial_states(high, verdict):
    page = page_of(certify(Problem(**SCALAR, initial_min=[-1], initial_max=[high]), diagnose=False))
    assert page.verdicts[4] == verdict and ["x1", "−4", "0", "4", f"−1 to {high}"] in page.rows
    assert ("is reached within" in page.text) == ("setarith check" in page.text) == (verdict == "proved")
    assert (["x1", "4.5"] in page.rows) == (verdict == "refuted")
    # |x| <= 0.6 |x| + 0.1 in the long run, and |K x| <= 1 in the terminal set.
    (ranges,) = [row for row in page.rows if row[:2] == ["x1", "−4 to 4"]]
    assert [float(cell.split()[-1]) for cell in ranges[2:]] == pytest.approx([2, 0.25], rel=0.02)


def test_without_limits_the_working_range_is_named():
    result = certify(Problem(model=DOUBLE, gain=[[-0.66, -1.33]]))
    page = page_of(result)
    assert ["x1", "none", "0", "none"] in page.rows and ("class", "key limit") not in page.attributes
    assert f"by more than {result.design.state_range[0]:.4g} in x1" in page.text
    assert "working range" not in logged().text


def test_three_states_are_projected_and_joint_limits_are_shown():
    model = UncertainSystem(0.5 * np.eye(3) + 0.3 * np.eye(3, k=1), [[0.0], [0.0], [1.0]], 0.01)
    limits = {"state_min": [-2] * 3, "state_max": [2] * 3, "state_H": [[1, 0, -2]], "state_b": [3]}
    page = page_of(certify(Problem(model=model, gain=[[0, 0, -0.2]], input_min=[-1], input_max=[1], **limits)))
    assert "continued here under the gain alone" in page.text
    assert "is a projection" in page.text and "1 · x1 − 2 · x3 ≤ 3" in page.text and "joint state limits" in page.drawn


@pytest.mark.parametrize(
    ("name", "claim"), [("bound_too_small", "model"), ("fragile_gain", "schur"), ("no_terminal_set", "invariance")]
)
def test_a_refusal_shows_its_cause_and_witness(name, claim):
    result = certify(Problem.load(PROBLEMS / "refuse" / f"{name}.toml"), diagnose=False)
    page = page_of(result)
    assert page.text.index(result.reason) < page.text.index("Verdicts") and f"witness against {claim}" in page.text
    assert "Proved." not in page.text and "setarith check" not in page.text
    if claim == "model":
        (row,) = [row for row in page.rows if row[:1] == ["x1"] and row[2:3] == ["0.05"]]
        assert float(row[1]) > 0.05 and int(row[3]) > 0


def test_a_given_set_that_is_not_invariant_is_not_drawn_as_if_it_were():
    page = page_of(certify(Problem(**SCALAR, terminal_H=[[1], [-1]], terminal_b=[0.2, 0.2]), diagnose=False))
    assert "lead out of it" in page.text and "(not proved invariant)" in page.text
    assert "A tube around a plan" not in page.headings


def test_an_input_that_never_moves_still_has_its_log_drawn():
    log = Log(np.random.default_rng(0).normal(size=30), np.zeros(30))
    page = page_of(certify(Problem(data=log, disturbance="estimate")))
    assert "Undecided." in page.text and "least-squares fit, which is not certified" in page.text


def test_a_suggestion_is_valid_toml_with_every_digit():
    changes = tomllib.loads(as_toml({"every": 20, "state_max": np.array([1 / 3, np.inf]), "gain": None}))
    assert changes == {"data": {"every": 20}, "constraints": {"state_max": [1 / 3, np.inf]}, "controller": {}}


def fail(*_, **__):
    raise OverflowError("<b>")


def test_a_fault_in_a_figure_costs_neither_the_verdict_nor_the_certificate(monkeypatch, tmp_path):
    monkeypatch.setattr("matplotlib.figure.Figure.add_axes", fail)
    assert main(["certify", str(PROBLEMS / "one_sided.toml"), "--out", str(tmp_path)]) == 0
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert page.gaps == 4 and "OverflowError: <b>" in page.text and "Proved." in page.text
    assert page.headings[-1] == "How to recheck" and main(["check", str(tmp_path / "certificate.json")]) == 0


def test_a_violation_in_the_runs_is_not_hidden(monkeypatch):
    def harsher(certificate, *arguments, **options):
        return real(dataclasses.replace(certificate.design, process_disturbance=np.array([3.0])), *arguments, **options)

    real = _runs.simulate
    monkeypatch.setattr(_runs, "simulate", harsher)
    page = Page(render(certify(Problem(**SCALAR)), "a"))
    assert ("class", "alarm") in page.attributes and "failed a check" in page.text


def test_a_shown_interval_holds_the_true_one_and_little_more():
    rng = np.random.default_rng(0)
    for center, radius in (rng.normal(size=(300, 2)) * 10.0 ** rng.integers(-4, 3, (300, 2))).tolist():
        shown, spread = map(Fraction, Page(interval(center, abs(radius))).text.replace("−", "-").split("± "))
        assert abs(shown - Fraction(center)) + abs(Fraction(radius)) <= spread < 1.03 * abs(radius) + 1e-9 * abs(center)
    assert [Page(interval(*pair)).text for pair in ((1.1, 0.1), (-2.0, 0.0))] == ["1.1± 0.1", "−2exact"]


def test_thinning_keeps_spikes_and_gaps():
    values = np.random.default_rng(0).random(200_000)
    values[[777, 123_456, 150_001]] = 9, -9, np.nan
    kept = _report_figures.thinned(values)
    assert {0, 777, 123_456, 150_001, 199_999} <= set(kept) and len(kept) < 1100


def test_each_position_is_shown_with_its_speed_in_any_units():
    A, units = np.eye(5) + 0.1 * np.eye(5, k=2) * [0, 0, 1, 1, 0.5] + 1e-3, np.array([1, 1e6, 1e-3, 1, 1e4])
    assert sorted(sets.coupled_pairs(A * units[:, None] / units, units)) == [[0, 2], [1, 3], [2, 4]]


def test_an_outline_has_the_area_of_its_projection():
    generators = np.array([[1.0, 0, 1], [5, 5, 5], [0, 1e6, 1e6]])
    x, y = sets.outline(sets.zonotope(np.zeros(3), generators), 3, [0, 2])[:, [0, 2]].T
    assert (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 == pytest.approx(12e6)
