"""Invariant sets with many states, with limits through the origin, and with a set of disturbances."""

import itertools
from fractions import Fraction as F

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.optimize import linprog

from setarith import (
    IntervalMatrix,
    Polytope,
    UncertainSystem,
    UndecidedError,
    Zonotope,
    limit_set,
    maximal_invariant_set,
    minimal_invariant_set,
)
from setarith._dynamics import _terminal_set
from setarith._dynamics._invariance_proof import ExactLoop, is_invariant
from setarith.controller import certify
from setarith.problem import Problem

exact = np.vectorize(F, otypes=[object])
POSITIVE = np.array([[0.5, 0.7], [0.1, 0.5]])
CORNERS = {
    "zonotope": np.array([[0.06, -0.04], [0.04, -0.06], [-0.06, 0.04], [-0.04, 0.06]]),
    "triangle off the origin": np.array([[0.01, 0], [0.05, 0], [0.02, 0.05]]),
    "segment": np.array([[0.25, 0], [0.3125, 0]]),
}
SHAPES = {
    "zonotope": Zonotope([0, 0], [[0.05, 0.01], [-0.05, 0.01]]),
    "triangle off the origin": Polytope.from_vertices(CORNERS["triangle off the origin"]),
    "segment": Zonotope([0.28125, 0], [[0.03125], [0]]),
}


def box(size, radius):
    return Polytope.from_bounds(np.full(size, -radius), radius)


def carts(count, share):
    """Carts in a row with springs between them, entries known to that share, and their LQR gain."""
    springs = np.eye(count, k=1) + np.eye(count, k=-1)
    A = np.kron(np.eye(count), [[1, 0.2], [0, 1]]) + np.kron(springs - np.diag(springs.sum(1)), [[0, 0], [0.1, 0]])
    B = np.kron(np.eye(count), [[0.02], [0.2]])
    X = solve_discrete_are(A, B, np.eye(2 * count), np.eye(count))
    gain = -np.linalg.solve(np.eye(count) + B.T @ X @ B, B.T @ X @ A)
    return UncertainSystem(IntervalMatrix(A, share * abs(A)), IntervalMatrix(B, share * abs(B)), 0.01), gain


def assert_kept(P, system, gain, pushes):
    """In Fractions: no plant and none of those disturbances moves a vertex out."""
    H, stack = exact(P.H), np.vstack([np.eye(P.dimension, dtype=int), exact(gain)])
    lower, upper = exact(system.model.lower), exact(system.model.upper)
    for x, w in itertools.product(P._generators.points, exact(pushes)):
        pair = stack @ x
        assert (H @ ((lower + upper) / 2 @ pair + w) + abs(H) @ ((upper - lower) / 2 @ abs(pair)) <= P.b).all()


@pytest.mark.parametrize(("count", "share", "reach"), [(2, 0.001, 4.5), (2, 0.02, 2.6), (2, 0.05, 1.3), (4, 0.005, 2)])
def test_uncertain_carts_get_a_large_set(count, share, reach):
    (system, gain), n = carts(count, share), 2 * count
    P = maximal_invariant_set(system, box(n, 5), gain, box(count, 1))
    assert P.support(np.eye(n)[0]) > reach
    stack, random = np.vstack([np.eye(n), gain]), np.random.default_rng(0)
    for row in P.H[random.choice(len(P.b), 5)]:
        x = linprog(-row @ system.model.center @ stack, P.H, P.b, bounds=(None, None)).x
        assert (np.abs(stack @ x) <= np.repeat([5, 1], [n, count]) + 1e-7).all()
        spread = system.model.radius @ np.abs(stack @ x) + 0.01
        assert (P.H @ system.model.center @ stack @ x + np.abs(P.H) @ spread <= P.b + 1e-7).all()


@pytest.mark.slow
def test_certify_runs_the_same_search_and_finds_no_larger_set(monkeypatch):
    (system, gain), search, calls = carts(2, 0.02), _terminal_set.maximal_by_vertices, []
    monkeypatch.setattr(_terminal_set, "maximal_by_vertices", lambda *given: calls.append(given) or search(*given))
    limits = {"state_min": [-5] * 4, "state_max": [5] * 4, "input_min": [-1] * 2, "input_max": [1] * 2}
    design = certify(Problem(model=system, gain=gain, **limits)).design
    before, terminal = len(calls), Polytope(design.terminal_H, design.terminal_b)
    P = maximal_invariant_set(system, box(4, 5), gain, box(2, 1))
    assert 0 < before < len(calls)
    assert (P.box().radius >= 0.99 * terminal.box().radius).all()


def test_a_loop_that_is_too_uncertain_is_not_called_unstable():
    system = UncertainSystem(IntervalMatrix([[0.5]], 0.6))
    with pytest.raises(UndecidedError, match="radius may feed back"):
        maximal_invariant_set(system, box(1, 1))


@pytest.mark.parametrize("size", [2, 5])
def test_the_proof_in_floats_refuses_a_set_that_just_fails(size):
    region = Polytope(np.vstack([np.eye(size), -np.eye(size), np.ones(size)]), np.append(np.ones(2 * size), size + 1))
    for w, verdict in ((0.25 - 1e-12, True), (np.nextafter(0.25, 1), False)):
        system = UncertainSystem(IntervalMatrix(np.eye(size) / 2, np.eye(size) / 4), disturbance=w)
        assert is_invariant(region, ExactLoop.of(system, np.zeros((0, size), dtype=object), None), False) == verdict


@pytest.mark.parametrize("radius", [0, 0.01])
@pytest.mark.parametrize("push", [0, 0.05])
def test_a_positive_system_keeps_its_corner(radius, push):
    system, W = UncertainSystem(IntervalMatrix(POSITIVE, radius)), Polytope.from_bounds([0, 0], push)
    P = maximal_invariant_set(system, Polytope.from_bounds([0, 0], 1), disturbance=W)
    assert [0, 0] in P and Polytope.from_bounds([0, 0], 1) >= P
    assert_kept(P, system, np.zeros((0, 2)), [[0, 0], [push, push]])
    a, c = POSITIVE[0] + radius  # the one further row is a x + c y <= 1 - push
    assert P.volume() == pytest.approx(1 - (a + c - 1 + push) ** 2 / (2 * a * c), rel=1e-6)


@pytest.mark.parametrize("radius", [0, 0.001])
@pytest.mark.parametrize(("position", "force"), [(0, -1), (-10, 0)])
def test_a_cart_that_may_not_overshoot(radius, position, force):
    system, gain = UncertainSystem(IntervalMatrix([[1, 1], [0, 1]], radius), [[0.5], [1]]), [[-0.1, -0.7]]
    limits, inputs = Polytope.from_bounds([position, -3], [10, 3]), Polytope.from_bounds([force], [1])
    P = maximal_invariant_set(system, limits, gain, inputs)
    assert P.volume() > 5
    assert all(x in limits and exact(gain) @ x in inputs for x in P._generators.points)
    assert_kept(P, system, gain, [[0, 0]])


def test_a_spiral_keeps_only_the_origin_on_a_limit():
    spiral, limits = [[0.5, -0.5], [0.5, 0.5]], Polytope.from_bounds([0, -1], 1)
    assert maximal_invariant_set(UncertainSystem(spiral), limits) == Zonotope([0, 0])
    assert maximal_invariant_set(UncertainSystem(spiral, disturbance=0.01), limits).is_empty()


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("radius", [0, 0.01])
def test_maximal_set_for_a_set_of_disturbances(name, radius):
    system = UncertainSystem(IntervalMatrix(POSITIVE, radius))
    P = maximal_invariant_set(system, box(2, 1), disturbance=SHAPES[name])
    assert_kept(P, system, np.zeros((0, 2)), CORNERS[name])
    rows, room, H, b = box(2, 1).H, np.ones(4), [], []
    for _ in range(30):
        H, b = [*H, *rows], [*b, *room]
        rows, room = rows @ POSITIVE, room - (rows @ CORNERS[name].T).max(axis=1)
    assert P.volume() == pytest.approx(Polytope(H, b).volume(), rel=0.1 if radius else 1e-6)


@pytest.mark.parametrize(("top", "empty"), [(0.27, True), (0.29, False)])
def test_emptiness_for_a_set_of_disturbances(top, empty):
    limits, W = Polytope.from_bounds([0.01, -1], [top, 1]), SHAPES["triangle off the origin"]  # it reaches 0.28
    assert maximal_invariant_set(UncertainSystem(POSITIVE), limits, disturbance=W).is_empty() == empty


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("function", [minimal_invariant_set, limit_set])
def test_minimal_set_for_a_set_of_disturbances(name, function):
    A = POSITIVE * [[1, -1], [1, 1]]
    Z = function(UncertainSystem(A), tolerance=1e-6, disturbance=SHAPES[name])
    for direction in np.random.default_rng(0).normal(size=(4, 2)):
        true = sum((CORNERS[name] @ (direction @ np.linalg.matrix_power(A, k))).max() for k in range(200))
        assert true - 1e-14 <= Z.support(direction) <= true + 1e-6 * np.abs(direction).sum()
        assert Z.support(direction @ A) + (CORNERS[name] @ direction).max() <= Z.support(direction) + 1e-11


def test_minimal_set_for_an_uncertain_model_and_a_set():
    W = Zonotope([1], [[0.5]])
    found = minimal_invariant_set(UncertainSystem(IntervalMatrix([[0.5]], 0.25)), disturbance=W)
    assert found >= IntervalMatrix.from_bounds([F(2, 3)], [6])
    assert found.support([1]) < 6.01


@pytest.mark.parametrize(("pole", "w"), [(0.5, 1e6), (0.9, 1e5), (0.5, 1e-3)])
def test_the_tolerance_is_met_or_refused(pole, w):
    system, true = UncertainSystem([[pole]], disturbance=w), F(w) / (1 - F(pole))
    met = []
    for tolerance in 10.0 ** -np.arange(3, 22):
        try:
            assert 0 <= F(minimal_invariant_set(system, tolerance=tolerance).support([1])) - true <= tolerance
            met.append(tolerance)
        except UndecidedError as error:
            assert "tolerance" in str(error)
    assert 1e-21 < min(met) < 1.1e-12 * true
