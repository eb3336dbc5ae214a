"""The routines for the plane, against every crossing of two rows in Fractions."""

import itertools
from fractions import Fraction as F

import numpy as np
import pytest

from setarith import Polytope
from setarith._geometry._polygon import Polygon

exact = np.vectorize(F, otypes=[object])


def corners(H, b):
    rows, found = exact(np.column_stack([H, b])).tolist(), set()
    for (a, b, c), (p, q, r) in itertools.combinations(rows, 2):
        if turn := a * q - b * p:
            x, y = (c * q - b * r) / turn, (a * r - c * p) / turn
            if all(u * x + v * y <= w for u, v, w in rows):
                found.add((x, y))
    return np.array(sorted(found), dtype=object).reshape(-1, 2)


def test_edges_and_support_on_a_grid():
    """Small integers make rows that repeat, touch a corner, or leave the set flat, empty or unbounded."""
    random, polygons = np.random.default_rng(0), 0
    for _ in range(400):
        H = random.integers(-2, 3, (random.integers(3, 9), 2)) * random.choice([1.0, -1.0])
        H = H[H.any(axis=1)]
        b = random.integers(-1, 4, len(H)) * 1.0
        points, polygon = corners(H, b), Polygon.of(H, b)
        is_bounded = not any((H @ [y * sign, -x * sign] <= 0).all() for x, y in H for sign in (1, -1))
        assert (polygon is not None) == (is_bounded and len(points) > 2)
        if polygon is not None:
            polygons += 1
            assert len(polygon.normals) == len(points)
            for direction in itertools.product(range(-2, 3), repeat=2):
                assert polygon.support(*direction) == (points @ np.array(direction, dtype=object)).max()
    assert polygons > 50


def test_a_wrong_start_changes_no_support():
    angles = np.arange(12) * np.pi / 6
    H = np.column_stack([np.cos(angles), np.sin(angles)])
    polygon, points = Polygon.of(H, np.ones(12)), corners(H, np.ones(12))
    for start in range(12):
        polygon._angles = [-9.0] * start
        assert polygon.support(3, 1) == (points @ np.array([3, 1], dtype=object)).max()


@pytest.mark.parametrize("seed", range(24))
def test_sums_and_images_are_outer_by_rounding(seed):
    random = np.random.default_rng(seed)
    units = 10.0 ** random.integers(-30, 30, 2) if seed % 2 else np.ones(2)
    squeeze = np.array([[1, 1], [1, 1 + 10.0 ** -(seed % 6 * 2)]])  # from round to a needle along the diagonal
    points = (random.normal(size=(6, 2)) + seed % 3 * 1e4) @ squeeze * units
    P, Q = Polytope.from_vertices(points), Polytope.from_vertices(points * (1 + 1e-15 * random.normal(size=(6, 2))))
    p, q, M = corners(P.H, P.b), corners(Q.H, Q.b), random.normal(size=(2, 2)) / units
    sizes = abs(points).max(axis=0)
    for result, true, size in (
        (P + Q, (p[:, None] + q).reshape(-1, 2), sizes),
        (M @ P, p @ exact(M).T, abs(M) @ sizes),
    ):
        assert (true @ exact(result.H).T <= exact(result.b)).all()
        found = corners(result.H, result.b)
        for direction in exact(random.normal(size=(8, 2)) / size):
            assert (found @ direction).max() - (true @ direction).max() <= 1e-10 * abs(direction) @ size
