"""The TZPC reconstruction, step by step against plain formulas, and in closed loop."""

import functools
import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from setarith import IntervalMatrix
from setarith.controller import InfeasibleError, SolverError
from setarith.studies import _plant as plant, _tzpc

LIMITS = np.array([12.0, 4.0, 2.0])
DIRECTIONS = np.random.default_rng(0).normal(size=(40, 2))


@functools.cache
def setting(scale=0.2, dataset=0):
    """A problem, its samples, the data-driven box by the plain formula, and both controllers."""
    problem = plant.problem(0, scale, dataset, "data-driven")
    (log,) = problem.logs
    pairs = np.hstack([log.states[:-1], log.inputs])
    inverse = np.linalg.pinv(pairs.T)
    model = IntervalMatrix(log.states[1:].T @ inverse, np.outer(problem.disturbance, abs(inverse).sum(axis=0)))
    return problem, pairs, model, _tzpc.tzpc(problem.logs[0], problem._task, model)


def reach(zonotope, directions):
    return directions @ zonotope.center + abs(directions @ zonotope.generators).sum(axis=1)


def test_the_covering_radius_of_known_samples():
    box = IntervalMatrix(np.zeros(3), [3.0, 4.0, 12.0])
    assert 13 <= _tzpc.covering_radius(np.zeros((1, 3)), box) <= 13.02
    corners = np.array(list(itertools.product((-3, 3), (-4, 4), (-12, 12))))
    assert 13 <= _tzpc.covering_radius(corners, box) <= 13.02  # now at the centre
    assert 1.5 <= _tzpc.covering_radius(np.array([[-1.0], [2.0]]), IntervalMatrix([0.0], 2.0)) <= 1.502


@pytest.mark.parametrize("variant", _tzpc.VARIANTS)
def test_the_lumped_disturbance_follows_its_formula(variant):
    problem, pairs, model, _ = setting()
    residuals = problem.logs[0].states[1:] - pairs @ model.center.T
    if variant == "neighbour":
        between = np.hypot.reduce(model.upper, axis=1) * min(np.hypot.reduce(p - pairs[0]) for p in pairs[1:]) / 2
    else:
        points = np.array(list(itertools.product(np.linspace(-1, 1, 21), repeat=3))) * LIMITS
        between = np.hypot.reduce(model.radius, axis=1) * np.hypot.reduce(points[:, None] - pairs, axis=2).min(1).max()
    found, spread = (
        _tzpc.lumped_disturbance(problem.logs[0], problem._task, model, variant),
        2 * problem.disturbance + between,
    )
    assert found.upper == pytest.approx(residuals.max(axis=0) + spread, rel=0.02)
    assert found.lower == pytest.approx(residuals.min(axis=0) - spread, rel=0.02)


def test_the_gain_has_a_lyapunov_function_at_every_vertex():
    model = setting(1.0, 3)[2]
    K, P = _tzpc.common_gain(model)

    def decrease(widening):
        signs = np.array(list(itertools.product((-1, 1), repeat=6))).reshape(-1, 2, 3)
        loops = (model.center + widening * signs * model.radius) @ np.vstack([np.eye(2), K])
        return np.linalg.eigvalsh(P - loops.transpose(0, 2, 1) @ P @ loops - np.eye(2) - K.T @ K).min()

    assert decrease(1) > -1e-4 > decrease(1.5)


def test_a_box_with_no_common_gain_leaves_no_controller():
    problem, _, model, _ = setting()
    assert _tzpc.tzpc(problem.logs[0], problem._task, IntervalMatrix(model.center, 1.5)) == {
        "neighbour": None,
        "covering": None,
    }


def test_the_tube_is_invariant_and_nearly_the_least():
    closed, push = np.array([[1.0, 1.0], [-0.4, -0.2]]), IntervalMatrix([0.05, -0.02], [0.3, 0.1])
    tube = _tzpc.rigid_tube(closed, push)

    def pushed(directions):
        return directions @ push.center + abs(directions) @ push.radius

    assert (reach(tube, DIRECTIONS @ closed) + pushed(DIRECTIONS) <= reach(tube, DIRECTIONS) + 1e-12).all()
    least = sum(pushed(DIRECTIONS @ np.linalg.matrix_power(closed, k)) for k in range(200))
    assert reach(tube, DIRECTIONS) == pytest.approx(least, rel=0.02)
    assert _tzpc.rigid_tube(np.eye(2), push) is None


def has_plan(controller, model, P, x, horizon):
    """An LP in the tube's coefficients and the nominal inputs, with a 256-gon for the terminal ellipse."""
    stack, tube = np.vstack([np.eye(2), controller.gain]), controller.tube
    sides = np.vstack([np.eye(3), -np.eye(3)])
    room, count = np.tile(LIMITS, 2) - reach(tube, sides @ stack), tube.generators.shape[1]
    z = np.hstack([-tube.generators, np.zeros((2, horizon)), (x - tube.center)[:, None]])  # the last variable is 1
    rows, bounds = [], []
    for j in range(horizon):
        pair = np.vstack([z, np.eye(1, z.shape[1], count + j)])
        rows, bounds, z = [*rows, sides @ pair], [*bounds, room], model.center @ pair
    alpha = min(b**2 / (h @ np.linalg.solve(P, h)) for h, b in zip(sides @ stack, room, strict=True))
    normals = np.exp(2j * np.pi * np.arange(256) / 256).view(float).reshape(-1, 2)
    rows.append(normals @ z)
    bounds.append(np.sqrt(alpha * np.einsum("ij,jk,ik->i", normals, np.linalg.inv(P), normals)))
    ranges = [(-1, 1)] * count + [(None, None)] * horizon + [(1, 1)]
    return linprog(np.zeros(len(ranges)), np.vstack(rows), np.concatenate(bounds), bounds=ranges).status == 0


@pytest.mark.parametrize(("variant", "log"), [("neighbour", (1.0, 3)), ("covering", ())])
def test_a_state_is_feasible_if_any_horizon_has_a_plan(variant, log):
    _, _, model, controllers = setting(*log)
    controller, P = controllers[variant], _tzpc.common_gain(model)[1]
    states = np.random.default_rng(1).uniform([6, -4], [12.5, 4], (14, 2))
    expected = [any(has_plan(controller, model, P, x, horizon) for horizon in range(10, 0, -1)) for x in states]
    assert [controller.feasible(x) for x in states] == expected
    assert 3 <= sum(expected) <= 11


def test_the_sound_variant_keeps_the_limits_under_extreme_disturbances():
    problem, _, _, controllers = setting()
    controller, rng = controllers["covering"], np.random.default_rng(2)
    starts = plant.domain(controller.feasible).rim
    assert len(starts) >= 10
    for x in starts:
        for _ in range(25):
            pair = np.concatenate([x, controller.step(x)])
            assert (abs(pair) <= LIMITS).all()
            x = np.array([x[0] + x[1], x[1] + pair[2]]) + rng.choice([-1, 1], 2) * problem.disturbance
        assert (DIRECTIONS @ x <= reach(controller.tube, DIRECTIONS) + 1e-6).all()
    with pytest.raises(InfeasibleError, match=r"no plan from the state \[12.0, 4.0\]"):
        controller.step(np.array([12.0, 4.0]))


def test_a_failing_solver_is_not_taken_for_infeasibility(monkeypatch):
    controller = setting()[3]["covering"]
    monkeypatch.setattr(_tzpc.daqp, "solve", lambda *_, **__: (None, None, -2, None))
    assert not controller.feasible(np.array([12.0, 4.0]))
    with pytest.raises(SolverError, match="gave -2"):
        controller.feasible(np.zeros(2))
