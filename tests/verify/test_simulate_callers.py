"""Hostile callers through the filter, and moving set points through the tracker."""

import dataclasses
import functools
import json
from types import SimpleNamespace

import numpy as np
import pytest

from setarith import IntervalMatrix, UncertainSystem
from setarith.cli import main
from setarith.controller import Controller, Problem, Tracker, certify
from setarith.verify import simulate

LIMITS = {"state_min": [-2], "state_max": [3], "input_min": [-1], "input_max": [1]}


@functools.cache
def certificate():
    """An integrator whose input acts downward, a step late, and within a rate limit."""
    plant = UncertainSystem(IntervalMatrix([[1.0]], 0.01), [[-0.5]], 0.02)
    return certify(Problem(model=plant, input_rate_max=0.6, input_delay=1, **LIMITS)).certificate


UNFILTERED = SimpleNamespace(filter=lambda y, wanted: wanted)


class Lying(Controller):
    def filter(self, y, wanted):
        return dataclasses.replace(super().filter(y, wanted), changed=False)


def test_hostile_callers_press_on_the_limits_and_break_them_only_without_the_filter():
    simulation = simulate(certificate(), Controller(certificate()), wanted="hostile", runs=9, steps=25)
    assert simulation.failure is None and {"filter", "shifted_plan"} <= set(simulation.checks)
    assert "descent" not in simulation.checks
    assert len({(run.scenario.request_kind, run.scenario.plant_kind) for run in simulation.runs}) == 9
    assert len({(run.scenario.request_kind, run.scenario.disturbance_kind) for run in simulation.runs}) == 9
    for run in simulation.runs:
        broken = {violation.check for violation in simulation.replay(UNFILTERED, run).violations}
        assert broken and ("input_limits" in broken) == (run.scenario.request_kind == "random")
        if run.scenario.request_kind == "aimed":
            assert "state_limits" in broken and (run.scenario.wanted * run.states[:-1] <= 0).all()
            assert np.maximum(run.states / 3, run.states / -2)[-1] > 0.85


def test_a_filter_that_hides_its_changes_is_found():
    simulation = simulate(certificate(), Lying(certificate()), wanted="bang-bang", runs=2, steps=10)
    assert simulation.violations == {"filter": 2} and "caller: bang-bang" in str(simulation)


def test_moving_set_points_keep_the_limits_and_a_given_one_is_reached():
    tracker = Tracker(Controller(certificate()))
    simulation = simulate(certificate(), tracker, set_points="moving", runs=3, steps=30)
    assert simulation.failure is None and "memory" in simulation.checks
    points = {run.scenario.request_kind: run.scenario.set_points for run in simulation.runs}
    assert all(np.ptp(each) > 0 for each in points.values()) and len(points) == 3
    assert set(points["unreachable"].flat) == {-4.5, 5.5} and (np.abs(points["steps"] - 0.5) <= 2.5).all()
    (run,) = simulate(certificate(), tracker, set_points=2.0, runs=1, steps=60, starts=[[0.0]]).runs
    assert run.states[-1, 0] == pytest.approx(2, abs=0.2)


def test_a_tracker_without_a_filter_is_found():
    reckless = SimpleNamespace(tracked=["x1"], step=lambda y, set_point: np.clip(y - set_point, -1, 1))
    assert "state_limits" in simulate(certificate(), reckless, set_points="unreachable", runs=2).violations


@pytest.mark.parametrize(
    ("policy", "options", "words"),
    [
        (UNFILTERED, {"wanted": "evil"}, "bang-bang"),
        (UNFILTERED, {"wanted": [0, 0, 0]}, r"shape \(50, 1\)"),
        (UNFILTERED, {"wanted": np.nan}, "wanted"),
        (UNFILTERED, {"wanted": 0, "set_points": 0}, "not both"),
        (abs, {"wanted": "hostile"}, "filter"),
        (abs, {"set_points": "moving"}, "tracked"),
    ],
)
def test_bad_requests(policy, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        simulate(certificate(), policy, **options)


def command(certificate, folder, capsys, *words):
    certificate.save(path := folder / "certificate.json")
    status = main(["simulate", str(path), "--runs", "2", "--steps", "8", *words])
    return status, capsys.readouterr().out


def test_the_command_runs_all_three_modes_and_fails_if_one_does(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("setarith.cli._campaigns.Controller", Lying)
    status, text = command(certificate(), tmp_path, capsys, "--json")
    data = json.loads(text)
    assert (status, data["steps"], data["violations"]) == (1, 16, {"filter": 2}) and data["failure"]["scenario"][
        "wanted"
    ]
    assert {mode: bool(each["violations"]) for mode, each in data["modes"].items()} == {
        "step": False,
        "filter": True,
        "track": False,
    }
    status, text = command(certificate(), tmp_path, capsys, "--only", "track")
    assert status == 0 and text.startswith("Moving set points: No violation") and "Hostile" not in text


def test_the_command_says_why_nothing_can_be_tracked(tmp_path, capsys):
    idle = certify(Problem(model=UncertainSystem([[0.5]], [[0.0]], 0.1), **LIMITS)).certificate
    status, text = command(idle, tmp_path, capsys)
    assert status == 0 and "Moving set points: not run" in text
    assert command(idle, tmp_path, capsys, "--only", "track")[0] == 2
