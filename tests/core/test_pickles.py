"""Pickles written by earlier releases load whole and compute rightly. The files are never written again."""

import pickle
from fractions import Fraction as F
from pathlib import Path

import numpy as np
import pytest

from setarith import ConstrainedZonotope, IntervalMatrix, MatrixZonotope, Polytope, Zonotope, reachable_sets

PROBLEMS = Path(__file__).parent.parent / "problems"


@pytest.fixture(params=["fresh", "used"])
def stored(request):
    """Release 1 wrote one file at once, and the other after use had filled its caches."""
    return pickle.loads((PROBLEMS / "release_1" / f"{request.param}.pickle").read_bytes())


def test_intervals(stored):
    ball, bounds, scalar = stored["interval"], stored["bounds"], stored["scalar"]
    assert ball == IntervalMatrix([[1, 0.1], [0, 1]], 0.25)
    assert bounds == IntervalMatrix.from_bounds([[0.1, -2], [F(1, 3), 0.5]], [[0.2, -1], [F(2, 3), 0.5]])
    assert [end[1, 0] for end in bounds._given_bounds()] == [F(1, 3), F(2, 3)]
    assert scalar * 8 + scalar == IntervalMatrix.from_bounds(3.375, 5.625)
    assert scalar.exp() == IntervalMatrix(0.5, 0.125).exp()
    assert [[F(0.1) + F(0.1) / 3, F(0.1) / 2 - 2], [F(1, 3), 0.5]] in ball @ bounds
    assert not any(x.lower.flags.writeable or x.radius.flags.writeable for x in (ball, bounds, scalar))


def test_zonotopes(stored):
    Z, M = stored["zonotope"], stored["matrix_zonotope"]
    assert (Z.center.tolist(), Z.generators.tolist()) == ([1, -1], [[0.5, 0.25, 0], [0, 0.25, 1]])
    assert MatrixZonotope(np.eye(2), [[[0.5, 0], [0, 0.25]]]) == M
    assert (Z.volume(), Z.support([1, 1]), (M @ Z).support([1, 0])) == (3.5, 2, 2.625)
    assert (Z + Z).reduce(1) == 2 * Z.box()
    assert Z.contains_points([[1.75, 0.25], [1.75, -2]]).tolist() == [True, False]
    assert not (Z.generators.flags.writeable or M.center.flags.writeable)


def test_polytope(stored):
    P = stored["polytope"]
    assert Polytope([[1, 0], [0, 1], [-1, -1]], [1, 2, 0.5]) == P
    assert P.volume() == 6.125 and not P.is_disjoint(stored["zonotope"])


def test_systems(stored):
    system, exact = stored["system"], stored["exact_system"]
    assert IntervalMatrix([[0.5, 0.25], [0, 0.5]], 0.0625) == system.A and IntervalMatrix([[0], [1]]) == system.B
    first = reachable_sets(system, [1, 0], 1)[1]
    assert IntervalMatrix([0.5, 0], [0.1875, 0.3125]) <= first <= IntervalMatrix([0.5, 0], [0.1876, 0.3126])
    assert stored["bounds"] == exact.A and [end[1, 0] for end in exact._given_bounds()] == [F(1, 3), F(2, 3)]
    assert exact.disturbance.tolist() == [0.1, 0.1]


def test_all_can_be_pickled_again(stored):
    assert repr(pickle.loads(pickle.dumps(stored))) == repr(stored)


def test_constrained_zonotopes():
    stored = pickle.loads((PROBLEMS / "constrained_zonotope" / "sets.pickle").read_bytes())
    triangle = stored["triangle"]
    assert repr(triangle) == repr(ConstrainedZonotope([0.1, 0], np.eye(2, 3), [[1, 1, 1]], [-1]))
    assert triangle.support([1, 1]) == 0.1 and triangle <= Zonotope([0.1, 0], np.eye(2))
    assert stored["empty"].is_empty()
