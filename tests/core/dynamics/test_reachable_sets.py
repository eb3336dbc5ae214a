"""Reachable sets against support functions in Fractions, which follow the recursion with no generators at all."""

from fractions import Fraction as F

import numpy as np
import pytest

from setarith import ConstrainedZonotope, IntervalMatrix, Polytope, UncertainSystem, Zonotope, reachable_sets
from setarith._dynamics import _set_recursion

exact = np.vectorize(F, otypes=[object])


def reach(Z, direction):
    return direction @ exact(Z.center) + np.abs(direction @ exact(Z.generators)).sum()


def true_reach(closed, start, push, steps, direction):
    """The support after so many steps, where ``push`` is the support of what each step adds."""
    total = 0
    for _ in range(steps):
        total, direction = total + push(direction), direction @ closed
    return total + reach(start, direction)


def rotation(size, seed=0):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(size, size)))[0]


@pytest.mark.parametrize("seed", range(24))
def test_an_exact_model_is_enclosed_to_rounding(seed, monkeypatch):
    monkeypatch.setattr(_set_recursion, "_LONGEST_RUN", 5)
    random, n = np.random.default_rng(seed), seed % 3 + 1
    scale = (1.0, 1e-160, 1e140, 2.0**-1060)[seed // 6]

    def numbers(*shape):
        values = random.normal(size=shape) * (random.random(shape) < 0.8)
        return values if seed % 2 else np.round(4 * values) / 4

    A, B, K = numbers(n, n), numbers(n, 1), numbers(1, n)
    start, V, W = (Zonotope(scale * numbers(size), scale * numbers(size, 2)) for size in (n, 1, n))
    sets = reachable_sets(UncertainSystem(A, B), start, 12, K, V, disturbance=W)
    closed = exact(A) + exact(B) @ exact(K)
    for steps in (1, 2, 7, 12):
        for direction in exact(np.vstack([np.eye(n), -np.eye(n), random.normal(size=n)])):
            true = true_reach(closed, start, lambda d: reach(W, d) + reach(V, d @ exact(B)), steps, direction)
            size = max(Z.box().magnitude.max() for Z in sets[: steps + 1])
            assert 0 <= reach(sets[steps], direction) - true <= 1e-11 * size + 1e-290


@pytest.mark.parametrize("seed", range(6))
def test_extreme_plants_stay_inside(seed):
    random = np.random.default_rng(seed)
    A, B, K = (IntervalMatrix(random.normal(size=shape) / 2, 0.02) for shape in ((2, 2), (2, 1), (1, 2)))
    V, x = IntervalMatrix([0.5], 0.25), exact([1, -1])
    for Z in reachable_sets(UncertainSystem(A, B, 0.01), [1, -1], 6, K, V, order=(None, 1, 2.5)[seed % 3]):
        assert x in Z
        a, b, k, v = (exact(M.center) + exact(M.radius) * random.choice([-1, 1], M.shape) for M in (A, B, K, V))
        x = a @ x + b @ (k @ x + v) + F(0.01) * random.choice([-1, 1], 2)


@pytest.mark.parametrize(("size", "steps"), [(10, 100), (2, 1200)])
def test_reduction_does_not_build_up(size, steps):
    A, start = 0.98 * rotation(size), IntervalMatrix(np.zeros(size), 0.1)
    last = reachable_sets(UncertainSystem(A, disturbance=0.01), start, steps, order=5)[-1]
    powers = [np.abs(np.linalg.matrix_power(A, k)).sum(axis=1) for k in range(steps + 1)]
    assert last.generators.shape[1] <= 5 * size
    assert last.box().radius == pytest.approx(0.01 * sum(powers[:-1]) + 0.1 * powers[-1], rel=1e-9)


@pytest.mark.parametrize("order", [1, 1.5])
@pytest.mark.parametrize("pole", [0, 0.5])
def test_boxing_the_newest_generators_rounds_outward(order, pole):
    # From the origin a step rounds nothing, but the sum 1 + 2⁻⁶⁰ + 2⁻⁶¹ of the generators does.
    W = Zonotope([0, 0], np.array([[1, 1, 1], [1, -1, 2]]) * [1, 2.0**-60, 2.0**-61])
    system = UncertainSystem(pole * np.eye(2), np.eye(2))
    for given in ({"disturbance": W}, {"inputs": W}):
        assert reachable_sets(system, [0, 0], 1, order=order, **given)[1] >= W


def test_what_nothing_drives_stays_flat():
    last = reachable_sets(UncertainSystem([[0.3, 0.7], [0, 0.9]], disturbance=[0.1, 0]), [0.2, 0], 30)[-1]
    assert last.box().magnitude[1] == 0
    assert last.generators.shape[1] == 1


def test_a_mode_that_nothing_excites_does_not_overflow():
    system = UncertainSystem([[0.3, 0], [0, 1e10]], disturbance=[0.7, 0])
    assert reachable_sets(system, [0, 0], 60)[-1].support([1, 1]) == pytest.approx(1)
    with pytest.raises(OverflowError):
        reachable_sets(system, [0, 1], 60)


@pytest.mark.parametrize("order", [None, 3])
def test_a_polytope_of_disturbances_keeps_its_shape(order, monkeypatch):
    monkeypatch.setattr(_set_recursion, "_LONGEST_RUN", 3)
    corners, A, start = exact([[0, 0], [0.5, 0], [0, 0.25]]), 0.9 * rotation(2, 3), Zonotope([1, 0], [[0.1], [0.2]])
    system = UncertainSystem(A, disturbance=Polytope.from_vertices(corners))
    last = reachable_sets(system, start, 7, order=order)[-1]
    assert isinstance(last, ConstrainedZonotope)
    for direction in np.random.default_rng(0).normal(size=(6, 2)):
        true = true_reach(exact(A), start, lambda d: (corners @ d).max(), 7, exact(direction))
        assert true <= last.support(direction) <= true + (1e-9 if order is None else 2)


def test_the_argument_takes_the_place_of_the_systems_disturbance():
    system = UncertainSystem([[0.5]], disturbance=9)
    for given in (1, IntervalMatrix([0], 1), Polytope.from_bounds([-1], [1]), Zonotope([0], [[1]])):
        assert reachable_sets(system, [0], 2, disturbance=given)[2] == Zonotope([0], [[1.5]])
    bad = {"shape": Zonotope([0, 0]), "empty": Polytope([[0]], [-1]), "unbounded": Polytope([[1]], [1]), "negative": -1}
    for message, given in bad.items():
        with pytest.raises(ValueError, match=message):
            reachable_sets(system, [0], 2, disturbance=given)
