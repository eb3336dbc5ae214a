"""Faults that users met in other libraries."""

import math
from decimal import Decimal
from fractions import Fraction as F

import numpy as np
import pytest

from setarith import (
    IntervalMatrix,
    MatrixZonotope,
    Polytope,
    UncertainSystem,
    UndecidedError,
    Zonotope,
    matrix_power,
    maximal_invariant_set,
)


def test_bound_is_not_rounded_inward():
    assert Zonotope([0], [[0.1, 0.4]]).support([1]) == math.nextafter(0.5, 1)
    random = np.random.default_rng(0)
    for _ in range(200):
        G, d = random.integers(-99, 100, (2, 3)) / 100, random.integers(-99, 100, 2) / 100
        true = sum(abs(F(d[0]) * F(x) + F(d[1]) * F(y)) for x, y in G.T)
        bound = Zonotope([0, 0], G).support(d)
        assert math.nextafter(bound, -1) < true <= bound


def test_radius_is_not_rounded_inward():
    x = IntervalMatrix.from_bounds(-(2.0**-80), 4)
    assert F(float(x.center)) - F(float(x.radius)) <= -F(1, 2**80)


def test_underflow_is_not_zero():
    row = np.full((1, 2), 2.0**-600)
    assert (IntervalMatrix(row) @ row.T).upper > 0
    assert IntervalMatrix(row).tight_matmul(row.T).upper > 0
    assert (row @ Zonotope(row[0])).support([1]) > 0


@pytest.mark.parametrize("value", [F(1, 3), Decimal("0.1"), 2**53 + 1, "0.1", np.int64(2**53 + 1)])
def test_exact_input_is_not_lost(value):
    true = F(int(value)) if isinstance(value, np.integer) else F(value)
    x = IntervalMatrix([value, 0.5])
    assert F(x.lower[0]) < true < F(x.upper[0]) == np.nextafter(x.lower[0], np.inf)
    assert [true] in Zonotope([value])
    assert [true] in Zonotope([0], [[value]])
    assert [[-true]] in MatrixZonotope([[0]], [[[value]]])
    assert [true] in Polytope([[1], [-1]], [value, -true])
    assert [true] in Polytope.from_bounds([value], [value])
    assert [1 / true] in Polytope([[value], [-true]], [1, -1])
    assert [true, 1] in Polytope.from_vertices([[value, 1], [0, 0]])


def test_unbounded_set_has_no_vertices():
    P = Polytope([[-1, 0], [0, -1], [1, -1], [-1, 1]], [0, 0, 1, 1])
    assert (P.support([1, 0]), P.support([1, -1])) == (math.inf, 1)
    with pytest.raises(ValueError, match="unbounded"):
        P.vertices()


def test_flat_set_is_not_empty():
    P = Polytope([[1, 1], [-1, -1], [-1, 0], [0, -1]], [0.3, -0.3, 0, 0])
    assert not P.is_empty()
    assert P.vertices().tolist() == [[0, 0.3], [0.3, 0]]


def test_one_dimension():
    shrunk = Polytope.from_bounds([-1], [3]).pontryagin_difference(Polytope.from_bounds([-0.25], [0.5]))
    assert shrunk.vertices().tolist() == [[-0.75], [2.5]]


def test_parallel_and_zero_generators():
    Z, box = Zonotope([0, 0], [[1, 2, 0, 0], [0, 0, 0, 1]]), Polytope.from_bounds([-3, -1], [3, 1])
    assert Z == box == Z.reduce(1) == Polytope.from_set(Z)
    assert Z.vertices().tolist() == [[-3, -1], [3, -1], [3, 1], [-3, 1]]


def test_membership_is_not_by_bounding_box():
    assert [1, -1] not in Zonotope([0, 0], [[1], [1]])


def test_square_of_a_varying_matrix():
    M = IntervalMatrix([[0, 1], [0, 0.5]], [[0.5, 0], [0, 0]])
    Z = MatrixZonotope(M)
    for square in (M @ M, M.tight_matmul(M), matrix_power(M, 2), (Z @ Z).box(), (M @ Z).box()):
        assert -0.25 - 1e-14 < square.lower[0, 0] <= -0.25


def test_iteration_limit_is_undecided():
    creeping = UncertainSystem([[1.0001]])  # every pre-set is smaller than the last, for ever
    with pytest.raises(UndecidedError, match="steps"):
        maximal_invariant_set(creeping, Polytope.from_bounds([-1], [1]))
