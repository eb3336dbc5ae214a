import itertools
import math
from fractions import Fraction as F

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

from setarith import IntervalMatrix, Polytope, UndecidedError, Zonotope

exact = np.vectorize(F, otypes=[object])
SQUARE = Polytope.from_bounds([-1, -1], [1, 1])
EMPTY = Polytope([[1, 0], [-1, 0]], [0, -1])
PLANE = Polytope(np.zeros((0, 2)), [])
QUADRANT = Polytope.from_bounds([0, 0], math.inf)


def determinant(M):
    if len(M) == 0:
        return 1
    return sum((-1) ** k * M[0, k] * determinant(np.delete(M[1:], k, axis=1)) for k in range(len(M)))


def corners(P):
    """Every vertex, by Cramer's rule on every choice of rows."""
    H, b, found = exact(P.H), exact(P.b), set()
    for rows in map(list, itertools.combinations(range(len(b)), P.dimension)):
        if whole := determinant(H[rows]):
            columns = np.eye(P.dimension, dtype=bool)
            x = np.array([determinant(np.where(column, b[rows, None], H[rows])) / whole for column in columns])
            if (H @ x <= b).all():
                found.add(tuple(x))
    return np.array(sorted(found), dtype=object).reshape(-1, P.dimension)


def draw(random, size, extra=3):
    H = np.vstack([np.eye(size), -np.ones(size), random.normal(size=(extra, size))])
    return Polytope(H, random.uniform(0.5, 2, len(H)))


def assert_tight_hull(P, points, tolerance=1e-12):
    assert (exact(P.H) @ points.T <= exact(P.b)[:, None]).all()
    for d in np.random.default_rng(0).normal(size=(12, P.dimension)):
        assert P.support(d) <= (points @ exact(d)).max() + tolerance


@pytest.mark.parametrize("size", [1, 2, 3])
def test_degenerate_sets_against_enumeration(size):
    random, outcomes = np.random.default_rng(size), set()
    for _ in range(25):
        H = np.vstack([np.eye(size), -np.ones(size), random.integers(-2, 3, (4, size))])
        P = Polytope(H, random.integers(-1, 3, len(H)))
        points, d = corners(P), random.integers(-2, 3, size)
        outcomes.add(P.is_empty())
        assert P.is_empty() == (len(points) == 0)
        assert sorted(P.vertices().tolist()) == points.astype(float).tolist()
        true, bound = max(points @ d, default=-math.inf), P.support(d)
        assert bound == true or math.nextafter(bound, -math.inf) < true < bound
        lean = P.without_redundancy()
        assert corners(lean).tolist() == points.tolist()
        assert all(Polytope(np.delete(lean.H, i, 0), np.delete(lean.b, i)) != lean for i in range(len(lean.b)))
    assert outcomes == {True, False}


@pytest.mark.parametrize(("size", "image"), [(1, 2), (2, 1), (2, 2), (2, 3), (3, 2), (4, 2)])
def test_image_and_projection(size, image):
    random = np.random.default_rng(size + image)
    P, M = draw(random, size, 2), random.normal(size=(image, size))
    points = corners(P)
    assert_tight_hull(M @ P, points @ exact(M).T)
    assert_tight_hull(P.project([size - 1, 0]), points[:, [size - 1, 0]])


def test_image_under_an_interval_matrix():
    assert IntervalMatrix([[1, 0]], [[0.5, 0.25]]) @ SQUARE == Polytope.from_bounds([-1.75], [1.75])


@pytest.mark.parametrize("size", [1, 2, 3])
def test_sum_difference_and_preimage(size):
    random = np.random.default_rng(size)
    P, Q, M = draw(random, size, 2), 0.1 * draw(random, size, 0), random.normal(size=(size, size))
    p, q = corners(P), corners(Q)
    assert_tight_hull(P + Q, (p[:, None] + q).reshape(-1, size))
    assert_tight_hull(P - M[0], p - exact(M[0]))
    assert_tight_hull(-0.3 * P, p * F(-0.3))
    inner = P.pontryagin_difference(Q)
    room = exact(P.b) - (exact(P.H) @ q.T).max(axis=1) - exact(inner.b)
    assert ((room >= 0) & (room < 1e-15)).all()
    back = P.preimage(M)
    assert P <= M @ back <= (1 + 1e-11) * P


def test_sums_with_other_kinds():
    segment = Zonotope([0, 0], [[1], [1]])
    assert SQUARE + segment == segment + SQUARE == Zonotope([0, 0], [[1, 0, 1], [0, 1, 1]])
    assert IntervalMatrix([1, 1], 1) + SQUARE == Polytope.from_bounds([-1, -1], [3, 3])


def test_nearly_flat_hull_has_no_spike():
    points = np.array([[0.1, 0.7], [0.2, 1.4], [0.3, 2.1], [1e-3, 7e-3]])
    assert_tight_hull(Polytope.from_vertices(points), exact(points))
    points = np.random.default_rng(0).normal(size=(3, 3))
    assert_tight_hull(Polytope.from_vertices(points), exact(points))


def test_rational_normals():
    H = np.array([[F(1, 3**40), F(1, 7**20)], [-1, 0], [0, -1]])
    points = np.array([[0, 0], [1, 0], [0, F(7**20, 3**40)]])
    assert_tight_hull(Polytope(H, [F(1, 3**40), 0, 0]), points)
    assert Polytope([["0.1", "0.3"]], ["0.7"]) == Polytope([[1, 3]], [7])


@pytest.mark.parametrize("shift", [1e9, 2.0**50, -(2.0**50)])
def test_far_from_the_origin(shift):
    P = Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1]) + np.array([shift, shift])
    assert not P.is_empty()
    assert P.volume() == 0.5
    assert (P.vertices() - shift).tolist() == [[0, 0], [1, 0], [0, 1]]
    assert P.project([0]) == Polytope.from_bounds([shift], [shift + 1])
    assert Polytope([[-1, 2.0**-60], [0, -1]], [0, -(2.0**120)]).support([-1, 0]) == -(2.0**60)


def test_set_beyond_the_first_search_box_is_not_empty():
    assert not Polytope([[-1, 0], [2.0**20, -1]], [-(2.0**30), 0]).is_empty()
    assert not Polytope([[1, 0], [-1, 0], [2.0**20, 1]], [2.0**30, -(2.0**30), 0]).is_empty()


def test_empty_sets():
    for result in (EMPTY + SQUARE, np.eye(2) @ EMPTY, EMPTY.preimage(np.eye(2)), 0 * EMPTY, EMPTY.without_redundancy()):
        assert result.is_empty()
    assert Zonotope([9, 9]) >= EMPTY and not SQUARE <= EMPTY
    assert (EMPTY.support([0, 1]), EMPTY.volume(), EMPTY.vertices().shape) == (-math.inf, 0, (0, 2))
    assert SQUARE.pontryagin_difference(EMPTY) == PLANE
    assert SQUARE.pontryagin_difference(QUADRANT) == EMPTY == Polytope.from_vertices(np.zeros((0, 2)))
    for method in (EMPTY.box, EMPTY.chebyshev_center):
        with pytest.raises(ValueError, match="empty"):
            method()


def test_unbounded_sets():
    strip = Polytope.from_bounds([-1, -math.inf], [1, math.inf])
    assert Polytope.from_bounds([-1, -1], math.inf) == QUADRANT + SQUARE
    assert QUADRANT + -QUADRANT == PLANE == PLANE.without_redundancy() == np.ones((2, 2)) @ strip + strip
    assert strip.project([0]) == Polytope.from_bounds([-1], [1])
    assert Polytope.from_bounds(np.zeros(5), math.inf).project([1, 3]) == QUADRANT
    assert QUADRANT.box() == IntervalMatrix.from_bounds([0, 0], math.inf)
    assert (strip.volume(), strip.intersection(Polytope([[1, 0]], [-1])).volume()) == (math.inf, 0)
    center, radius = strip.chebyshev_center()
    assert (center.tolist(), radius) == ([0, 0], 1)
    with pytest.raises(ValueError, match="every radius"):
        QUADRANT.chebyshev_center()


def test_cone_with_rounded_normals_keeps_its_rays():
    M = np.random.default_rng(1).normal(size=(3, 3))
    cone = M @ Polytope.from_bounds(np.zeros(3), math.inf)
    slopes = exact(cone.H) @ exact(M)
    assert (slopes <= 0).all()
    assert (np.sort(slopes, axis=1)[:, 1] > -1e-12).all()


def test_cylinder_that_doubles_cannot_follow():
    line, K = Polytope([[0.1, 0.7]], [1]), [[0.3, 0.9], [1.1, 1e-9]]
    with pytest.raises(UndecidedError, match="within"):
        line.preimage(K)
    assert [0, 0] in line.preimage(K, within=SQUARE)


@pytest.mark.parametrize("size", [2, 3, 4])
def test_hull_and_volume_against_qhull(size):
    points = np.random.default_rng(size).integers(-20, 20, (12, size))
    P, hull = Polytope.from_vertices(points), ConvexHull(points)
    assert P.volume() == pytest.approx(hull.volume, rel=1e-12)
    assert sorted(P.vertices().tolist()) == sorted(points[hull.vertices].tolist())
    if size == 2:
        x, y = P.vertices().T
        assert x @ np.roll(y, -1) - y @ np.roll(x, -1) == 2 * P.volume()


def test_chebyshev_ball_lies_inside():
    P = Polytope([[-1, 0], [0, -1], [3, 4]], [0, 0, 12])
    center, radius = P.chebyshev_center()
    assert [*center, radius] == pytest.approx([1, 1, 1], abs=1e-14)
    assert (exact(P.H) @ exact(center) + np.array([1, 1, 5]) * F(radius) <= P.b).all()
    assert Polytope.from_vertices([[0, 0], [2, 2]]).chebyshev_center()[1] == 0


def test_large_polytope_agrees_with_highs_and_the_exact_program():
    random = np.random.default_rng(5)
    P = Polytope(random.normal(size=(200, 8)), random.uniform(1, 2, 200))
    for d in (*random.normal(size=(3, 8)), P.H[P.b.argmin()], np.zeros(8)):
        true = P._program.maximize(exact(d).tolist()).value
        assert true <= P.support(d) <= true * (1 + 1e-10)
        assert true == pytest.approx(-linprog(-d, P.H, P.b, bounds=(None, None)).fun, rel=1e-8)
    assert P.intersection(Polytope(P.H[:1], [-100])).support(P.H[1]) == -math.inf
    assert Polytope(np.abs(P.H), P.b).support(-np.ones(8)) == math.inf


def test_redundancy_in_a_large_polytope():
    H = np.random.default_rng(6).normal(size=(130, 4))
    assert (
        Polytope(np.vstack([H, H[:5]]), np.ones(135)).without_redundancy().H.tolist()
        == H[np.sort(ConvexHull(H).vertices)].tolist()
    )


def test_boundaries_are_exact():
    P = Polytope([[3, 0]], [1])
    assert [F(1, 3), 0] in P
    assert [F(1, 3) + F(1, 10**40), 0] not in P
    assert not Polytope([[1, 0]], [F(1, 3)]) <= P
    assert Polytope([[3], [-1]], [1, -math.nextafter(1 / 3, 1)]).is_empty()


def test_limits_and_bad_input():
    cube = Polytope.from_bounds(-np.ones(20), 1)
    corner = Polytope(np.vstack([-np.eye(70), np.ones(70)]), np.append(-np.ones(70), 70))
    for call in (cube.vertices, lambda: cube + cube.intersection(Polytope(np.ones((1, 20)), [1])), corner.is_empty):
        with pytest.raises(UndecidedError, match="Project"):
            call()
    for H, b, message in (([[1, math.nan]], [1], "H"), ([[1]], [1, 2], "b has shape"), ([1], [1], "H has shape")):
        with pytest.raises(ValueError, match=message):
            Polytope(H, b)
    with pytest.raises(ValueError, match="shapes"):
        SQUARE.intersection(cube)


def test_rays_whose_integers_numpy_would_round():
    slope = (1 + 2.0**-52) * 2.0**-11  # the line runs along (2^52 + 1, -2^63), and the other way overflows int64
    line = Polytope([[1, slope], [-1, -slope]], [0, 0])
    assert ([[F(1, 3), F(slope) / 3]] @ line).vertices().tolist() == [[0]]
    for tilt in (F(1, 2**90), -F(1, 2**90)):
        image = [[1, F(slope) + tilt]] @ line
        assert image.support([1]) == image.support([-1]) == math.inf


def test_support_past_the_size_of_exact_programs():
    box = Polytope.from_bounds(np.ones(70), np.full(70, 2))
    assert 140 <= box.support(np.ones(70)) < 140 + 1e-9


@pytest.mark.parametrize("size", [2, 3])
def test_vertices_come_back_once_each(size):
    points = np.random.default_rng(size).normal(size=(10, size)) * 10.0 ** (6 * np.arange(size))
    scale = np.abs(points).max(axis=0)
    found, wanted = Polytope.from_vertices(points).vertices(), points[ConvexHull(points / scale).vertices]
    assert len(found) == len(wanted)
    assert all(np.abs((found - point) / scale).max(axis=1).min() < 1e-12 for point in wanted)


def test_a_thin_set_keeps_its_vertices():
    assert len(Polytope.from_bounds([1e15, 0], [1e15 + 0.125, 5e-324]).vertices()) == 4
