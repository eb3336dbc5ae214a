"""Long moves of signals without limits: the tracker settles, and recovery keeps the limits that it can."""

import functools

import numpy as np
import pytest
from c_subjects import Compiled, needs
from embedded import harness
from scipy.linalg import expm

from setarith import UncertainSystem
from setarith.controller import Controller, Problem, Tracker, certify

INF = np.inf
DRIVE = expm(0.05 * np.array([[0, 1, 0], [0, -1 / 0.11, 1 / 0.11], [0, 0, 0]]))[:2]  # a position, and a lagging speed


def integrators(count):
    return expm(0.1 * np.eye(count + 1, k=1))[:count]


def certified(plant, limits, most, bound=1e-4, **fields):
    model, limits = UncertainSystem(plant[:, :-1], plant[:, -1:], bound), np.array(limits)
    ends = {"state_min": -limits, "state_max": limits, "input_min": [-most], "input_max": [most]}
    return certify(Problem(model=model, **ends, **fields), diagnose=False)


@functools.cache
def chain(count):
    """Three integrators, or two behind a rate limit, which are the same."""
    if count == 2:
        return certified(integrators(2), [INF, INF], 1, 1e-3, input_rate_max=0.1)
    return certified(integrators(3), [INF, INF, 1], 1, 1e-3)


@functools.cache
def drive(precision="double", limit=INF, **fields):
    return certified(DRIVE, [limit, 1], 2, precision=precision, **fields)


@pytest.fixture(params=["python", pytest.param("c", marks=needs("gcc"))])
def run(request, tmp_path):
    """Runs a tracker on the true plant, and gives the states and whether each step was certified."""

    @functools.cache
    def tracker_of(subject):
        if request.param == "python":
            return Tracker(Controller(subject))
        harness.prepare(subject, tmp_path)
        return Compiled(tmp_path, subject.design)

    def closed_loop(result, plant, start, set_point, steps):
        tracker, states, flags = tracker_of(result.certificate), [np.array(start, dtype=float)], []
        tracker.reset()
        for _ in range(steps):
            if request.param == "python":
                step = tracker.step(states[-1], set_point, recover=True)
                status, u = step.certified - 1, step.input
            else:
                status, u = tracker.call("track", states[-1], [set_point])
            states.append(plant @ [*states[-1], *u])
            flags.append(status >= 0)
        return np.array(states), flags

    return closed_loop


@pytest.mark.parametrize("count", [3, 2])
def test_a_chain_of_integrators_settles_at_each_set_point(run, count):
    for set_point in (0.5, 1.0, -1.7, 3.0):
        states, flags = run(chain(count), integrators(count), np.zeros(count), set_point, 130)
        assert all(flags) and (states[:, 0] / set_point).max() < 1.15
        assert states[-20:, 0] == pytest.approx(set_point, abs=1e-3)


@pytest.mark.parametrize(
    ("precision", "limit", "steps"), [("double", INF, 150), ("single", INF, 150), ("single", 100, 1800)]
)
def test_a_free_position_goes_from_40_to_41(run, precision, limit, steps):
    states, flags = run(drive(precision, limit), DRIVE, [40, 0], 41.0, steps)
    assert all(flags) and np.abs(states[:, 1]).max() <= 1 and states[-1, 0] == pytest.approx(41, abs=0.02)


@pytest.mark.parametrize("fields", [{"limit": 3.0}, {"gain": ((-0.3, 0.6),)}], ids=["a limit", "a working range"])
@pytest.mark.parametrize("start", [[6.0, 0.0], [-7.0, -1.8]])
def test_recovery_keeps_the_speed_limit_while_the_position_comes_back(run, fields, start):
    states, flags = run(drive(**fields), DRIVE, start, 0.0, 170)
    assert not flags[0] and flags[-1] and np.abs(states[3:, 1]).max() <= 1


def test_the_verdict_says_where_a_working_range_binds():
    for result in (drive(), drive("single", 1e6), chain(3)):
        assert "stops x1 before the controller's working range" in " ".join(result.notes)
        assert "working range" in repr(result)
    assert drive("single", 100).set_point_range["x1"][1] > 99
    assert not drive("single", 100).notes and "working range" not in repr(drive("single", 100))
