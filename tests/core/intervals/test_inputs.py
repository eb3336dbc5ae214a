"""Unbounded operands, inputs that hide something, and shapes."""

import math
from fractions import Fraction as F

import numpy as np
import pytest

from setarith import IntervalMatrix, Polytope, Zonotope

between = IntervalMatrix.from_bounds
BIG = 2**53 + 1


def test_an_unbounded_entry_spoils_only_the_terms_that_it_meets():
    x = between([0, 1], [math.inf, 2])
    assert np.eye(2) @ x == x @ np.eye(2) == x
    assert [[-2, 1], [0, 3]] @ x == between([-math.inf, 3], [2, 6])
    assert x @ x == between(1, math.inf)
    assert IntervalMatrix([[1, 1]], [[math.inf, 0]]) @ [0, 5] == IntervalMatrix([5])


def test_a_large_product_with_an_unbounded_entry():
    upper = np.full((70, 70), 2.0)
    upper[3, 5] = math.inf
    X = between(1, upper)
    for product in (np.eye(70) @ X, X @ np.eye(70)):
        assert X <= product <= between(1 - 1e-12, upper + 1e-12)


@pytest.mark.parametrize("make", [IntervalMatrix, lambda rows: Zonotope([0], rows), lambda rows: Polytope(rows, [1])])
def test_a_mask_is_seen_at_any_depth(make):
    row = np.ma.array([1.0, 2.0], mask=[False, True])
    for rows in ([row], (row,), [[1.0, np.ma.masked]], [list(row)], row[None]):
        with pytest.raises(ValueError, match="masked"):
            make(rows)
    assert make([np.ma.array([1.0, 2.0])]) == make([[1.0, 2.0]])


def test_a_table_of_mixed_types_is_enclosed():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"count": [BIG, 1], "level": [0.5, 0.25]})
    for table in (frame, frame.astype({"count": "Int64"}), frame.astype({"count": "uint64"}), frame.to_numpy(object)):
        assert [[BIG, 0.5], [1, 0.25]] in IntervalMatrix(table)
    assert [BIG, 0.5] in IntervalMatrix([np.int64(BIG), np.float32(0.5)])
    assert [[BIG], [0.5]] in IntervalMatrix([frame["count"][:1], frame["level"][:1]])
    assert IntervalMatrix([0, 0], 2**53).contains_points(frame).tolist() == [False, True]


def test_an_arrow_table_of_mixed_types_is_enclosed():
    table = pytest.importorskip("pyarrow").table({"count": [BIG], "level": [0.5]})
    assert [[BIG, 0.5]] in IntervalMatrix(table)


def test_an_interval_centre_broadcasts_against_the_radius():
    k = IntervalMatrix("0.1", 1)
    for radius in (np.zeros(3), np.ones(3), np.zeros((2, 1))):
        assert IntervalMatrix(k, radius).shape == radius.shape
    assert IntervalMatrix(k, np.zeros(3))[2] == k
    assert IntervalMatrix(k, np.zeros(3))._given_bounds()[1].tolist() == [F(11, 10)] * 3
    assert IntervalMatrix(np.array([k, 1], dtype=object)) == IntervalMatrix([k, 1])
    with pytest.raises(ValueError, match="do not fit"):
        IntervalMatrix([k, k], np.zeros(3))


@pytest.mark.parametrize("name", ["lower", "upper", "center", "radius", "magnitude"])
def test_every_array_is_read_only(name):
    for x in (IntervalMatrix([1.0], 1.0), between([1], [2]), IntervalMatrix(1.0) + 1, IntervalMatrix([1.0]).exp()):
        with pytest.raises(ValueError, match="read-only"):
            getattr(x, name)[...] = 0
