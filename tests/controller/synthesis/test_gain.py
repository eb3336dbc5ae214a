"""The gain search: its LQR and LMI candidates against plain oracles, and what it prefers."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from setarith import IntervalMatrix, UncertainSystem
from setarith.controller import Problem, certify
from setarith.controller._runtime._plant import Plant
from setarith.controller._synthesis import _gain
from setarith.controller._synthesis._aims import LargestDomain
from setarith.controller._synthesis._gain import _robust_gain, lqr, search_gains
from setarith.studies import _plant as _study_plant


def candidate_gains(plant, tube, horizon):
    aim = LargestDomain(None, SimpleNamespace(options=SimpleNamespace(tube=tube, max_horizon=horizon)), None)
    aim.plant = plant
    return search_gains(aim)


def boxed(center, radius, disturbance=1e-3):
    """A plant whose states and inputs are all limited to ±1."""
    center = np.array(center, dtype=float)
    n, m = len(center), center.shape[1] - len(center)
    rows = [part for size in (n, m) for part in (np.vstack([np.eye(size), -np.eye(size)]), np.ones(2 * size))]
    return Plant(center, np.broadcast_to(radius, center.shape) * 1.0, np.full(n, disturbance), *rows)


def pole(model, gain):
    return np.abs(np.linalg.eigvals(model @ np.vstack([np.eye(len(model)), gain]))).max()


def switching_growth(plant, gain):
    """The largest spectral radius of a product of two vertex loops. Below 1 if they share a Lyapunov function."""
    signs = np.array(list(itertools.product(*[(-1, 1) if r else (0,) for r in plant.radius.ravel()])))
    loops = (plant.center + signs.reshape(-1, *plant.center.shape) * plant.radius) @ np.vstack([np.eye(plant.n), gain])
    return np.abs(np.linalg.eigvals(loops[:, None] @ loops)).max()


def test_lqr_leaves_a_nilpotent_plant_alone():
    gain = lqr(np.array([[0.0, 2.0], [0.0, 0.0]]), np.array([[0.0], [1.0]]), np.ones(2), np.ones(1))
    assert gain.tolist() == [[0.0, 0.0]]


@pytest.mark.parametrize("seed", range(8))
def test_lqr_matches_the_riccati_equation(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 6), rng.integers(1, 3)
    A, B, q, r = rng.normal(size=(n, n)), rng.normal(size=(n, m)), rng.uniform(0.1, 9, n), rng.uniform(0.1, 9, m)
    A[0] *= seed % 2  # every other one is singular
    P = solve_discrete_are(A, B, np.diag(q), np.diag(r))
    assert lqr(A, B, q, r) == pytest.approx(-np.linalg.solve(np.diag(r) + B.T @ P @ B, B.T @ P @ A), abs=1e-6)


@pytest.mark.parametrize("mode", [1.0, 2.0])
def test_lqr_has_no_gain_for_a_mode_that_no_input_reaches(mode):
    assert lqr(np.diag([mode, 0.5]), np.array([[0.0], [1.0]]), np.ones(2), np.ones(1)) is None


@pytest.mark.parametrize(
    ("center", "radius"),
    [
        ([[1.2, 1.0]], [[0.75, 0.15]]),
        ([[1.1, 1.0, 0.0], [0.0, 1.1, 1.0]], [[0.15, 0.15, 0.05], [0.15, 0.15, 0.1]]),
        ([[1.1, 1.0, 0.0], [0.0, 1.1, 1.0]], [[0.45, 0.0, 0.0], [0.0, 0.0, 0.0]]),  # columns that are exact
        ([[1.2, 0.3, 1.0, 0.0], [0.0, 1.2, 0.0, 1.0]], [[0.7, 0.0, 0.1, 0.0], [0.0, 0.7, 0.0, 0.1]]),
    ],
)
def test_the_lmi_stabilises_a_box_that_lqr_does_not(center, radius):
    plant = boxed(center, radius)
    nominal = lqr(plant.center[:, : plant.n], plant.center[:, plant.n :], np.ones(plant.n), np.ones(plant.m))
    assert switching_growth(plant, _robust_gain(plant)) < 1 < switching_growth(plant, nominal)


def test_the_lmi_handles_an_exact_model():
    plant = boxed([[1.1, 1.0, 0.0], [0.0, 1.1, 1.0]], 0.0)
    assert pole(plant.center, _robust_gain(plant)) < 1


def test_the_lmi_rescues_a_search_whose_other_candidates_fail(monkeypatch):
    plant = boxed([[1.2, 1.0]], [[0.75, 0.15]])
    monkeypatch.setattr(_gain, "lqr", lambda *_: None)
    monkeypatch.setattr(_gain, "_improve", lambda score, start, step, budget: start)
    assert switching_growth(plant, candidate_gains(plant, "zonotope", 5)[0]) < 1
    monkeypatch.setattr(_gain, "_robust_gain", lambda _: None)
    assert switching_growth(plant, candidate_gains(plant, "zonotope", 5)[0]) > 1


@pytest.mark.parametrize("plant", [boxed([[2.0, 1.0]], [[0.0, 1.5]]), boxed([[2.0, 0.0, 0.0], [0.0, 0.5, 1.0]], 0.01)])
def test_a_plant_that_no_gain_stabilises_still_gets_finite_candidates(plant):
    gains = candidate_gains(plant, "zonotope", 5)
    assert gains and all(gain.shape == (1, plant.n) and np.isfinite(gain).all() for gain in gains)


def test_a_narrow_window_of_gains_is_found(monkeypatch):
    problem = _study_plant.problem(0, 3.5, 4, "data-driven")  # B's first entry is known only to ±0.3
    assert certify(problem, diagnose=False).verdict == "proved"
    monkeypatch.setattr(_gain, "_nearby", lambda *_: None)
    assert certify(problem, diagnose=False).verdict == "undecided"


@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_faster_loop_wins_where_regions_tie(n):
    # Each gain from 0 to -0.9 I keeps the whole box, and the poles run from 0.95 to 0.05.
    plant = boxed(np.hstack([0.95 * np.eye(n), np.eye(n)]), 1e-4)
    assert pole(plant.center, candidate_gains(plant, "zonotope", 4)[0]) < 0.5


def test_the_gain_is_repeatable_and_does_not_depend_on_units():
    def gain(x, u):
        A, B = np.array([[1.0, 1.0], [0.0, 1.0]]) * x[:, None] / x, np.array([[0.0], [1.0]]) * x[:, None] / u
        model = UncertainSystem(IntervalMatrix(A, 0.02 * abs(A)), IntervalMatrix(B, 0.05 * abs(B)), [0.1, 0.05] * x)
        limits = {"state_min": [-12, -4] * x, "state_max": [12, 4] * x, "input_min": [-2 * u], "input_max": [2 * u]}
        return certify(Problem(model=model, **limits), diagnose=False).design.gain * x / u

    plain = gain(np.ones(2), 1.0)
    assert np.array_equal(gain(np.ones(2), 1.0), plain)
    assert gain(np.array([3e4, 7e-3]), 1 / 60) == pytest.approx(plain, rel=1e-9)
