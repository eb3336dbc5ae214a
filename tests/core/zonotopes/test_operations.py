"""Disjointness, the Pontryagin difference, volume and membership of many points."""

import itertools
import math
from fractions import Fraction as F

import numpy as np
import pytest
from hypothesis import given, strategies as st
from paper_oracle import exact, in_box, in_zonotope
from scipy.spatial import ConvexHull

from setarith import ConstrainedZonotope, IntervalMatrix, MatrixZonotope, Polytope, UndecidedError, Zonotope
from setarith._generators import _screen
from setarith.strategies import arrays, interval_matrices, members, numbers, zonotopes

tame = st.integers(-40, 40).map(lambda k: k / 10)
any_numbers = st.sampled_from([None, numbers(4.0), tame, st.integers(-2, 2).map(float)])


def corners(Z):
    signs = itertools.product((-1, 1), repeat=Z.generators.shape[1])
    return [exact(Z.center) + exact(Z.generators).dot(exact(each)) for each in signs]


@given(st.data(), any_numbers)
def test_disjointness_is_exact(data, values):
    Z, Y = data.draw(zonotopes(2, elements=values)), data.draw(zonotopes(2, elements=values))
    both = Zonotope(Z.center, np.hstack([Z.generators, Y.generators]))
    assert Z.is_disjoint(Y) == (not in_zonotope(exact(Y.center), both))


def test_sets_that_touch_are_not_disjoint_whatever_their_kinds():
    def kinds(lower, upper):
        box = IntervalMatrix.from_bounds(lower, upper)
        return box, Zonotope(box), Polytope.from_set(box), ConstrainedZonotope(box).convex_hull(box)

    for gap in (0, 2.0**-50):
        for S, T in itertools.product(kinds([0, 0], [1, 1]), kinds([1 + gap, 1], [2 + gap, 2])):
            assert S.is_disjoint(T) == (gap > 0)
    assert Zonotope([0, 0], [[1], [1]]).is_disjoint(IntervalMatrix.from_bounds([0.5, -math.inf], [math.inf, 0]))
    assert MatrixZonotope([[0, 0]], [[[1, 1]]]).is_disjoint(IntervalMatrix([[1, -1]], 0.5))


@given(st.data(), any_numbers, st.integers(1, 3), st.sampled_from([1, 0.1, 1e-3]))
def test_the_difference_is_inner_and_empty_only_if_the_true_one_is(data, values, size, scale):
    Z = data.draw(zonotopes(size, elements=values))
    S = data.draw(zonotopes(size, max_generators=2, elements=values))
    S = Zonotope(S.center, scale * S.generators)
    centred = [x - exact(S.center) + exact(Z.center) for x in corners(S)]
    try:
        D = Z.pontryagin_difference(S)
    except UndecidedError:  # its centre is no double, and it is too thin to move
        assert (exact(Z.center - S.center) != exact(Z.center) - exact(S.center)).any()
        return
    assert D.is_empty() == (not all(in_zonotope(x, Z) for x in centred))
    if not D.is_empty():
        x = data.draw(members(D, extreme=True))
        assert all(in_zonotope(x + s, Z) for s in corners(S))


@pytest.mark.parametrize("seed", range(10))
def test_the_difference_in_the_plane_is_the_true_one(seed):
    random = np.random.default_rng(seed)
    Z, S = (Zonotope(random.normal(size=2), r * random.normal(size=(2, p))) for r, p in ((1, 6), (0.4, 3)))
    D, true = Z.pontryagin_difference(S), Polytope.from_set(Z).pontryagin_difference(S)
    assert D.is_empty() or all(in_zonotope(x + s, Z) for x in corners(D)[::9] for s in corners(S))
    for d in random.normal(size=(4, 2)):
        assert D.support(d) == pytest.approx(true.support(d), abs=1e-7)


def test_the_difference_undoes_a_sum_in_many_dimensions():
    random = np.random.default_rng(0)
    Z, S = (Zonotope(random.normal(size=8), random.normal(size=(8, p))) for p in (16, 5))
    D = (Z + S).pontryagin_difference(S)
    assert D.box().radius == pytest.approx(Z.box().radius, rel=1e-10)
    assert Z.pontryagin_difference(IntervalMatrix(np.zeros(8), 0.01)).volume() > 0.8 * Z.volume()


def test_differences_that_are_flat_or_empty():
    Z = Zonotope([0.1, 0.2], [[0.3, 0.1], [0.7, -0.9]])
    assert Z.pontryagin_difference(Z) == Zonotope([0, 0])
    assert Z.pontryagin_difference(1.01 * Z).is_empty()
    assert Z.pontryagin_difference(IntervalMatrix([0, 0], math.inf)).is_empty()
    line, piece = Zonotope([0, 0], [[0.3], [0.7]]), Zonotope([0, 0], np.array([[0.3], [0.7]]) / 4)
    assert line.pontryagin_difference(piece).support([1, 1]) == pytest.approx(0.75, rel=1e-5)
    with pytest.raises(TypeError, match="from_set"):
        Z.pontryagin_difference(Polytope.from_set(Z))
    with pytest.raises(TypeError, match="by a point"):
        Z.pontryagin_difference([0, 0])


def determinant(M):
    return sum((-1) ** k * M[0, k] * determinant(np.delete(M[1:], k, axis=1)) for k in range(len(M))) if len(M) else 1


@given(st.data(), any_numbers, st.integers(1, 3))
def test_volume_is_the_nearest_double(data, values, size):
    Z = data.draw(zonotopes(size, max_generators=6, elements=values))
    minors = itertools.combinations(exact(Z.generators.T), size)
    assert Z.volume() == float(2**size * sum(abs(determinant(np.array(rows))) for rows in minors))


def test_volume_against_qhull_and_at_its_limits():
    random = np.random.default_rng(1)
    Z = Zonotope(np.zeros(4), random.normal(size=(4, 7)))
    assert Z.volume() == pytest.approx(ConvexHull(np.array(corners(Z), dtype=float)).volume, rel=1e-12)
    assert Zonotope([0, 0], 1e200 * np.eye(2)).volume() == math.inf
    with pytest.raises(UndecidedError, match="reduce"):
        Zonotope(np.zeros(10), random.normal(size=(10, 60))).volume()


@given(st.data(), any_numbers, st.booleans())
def test_membership_of_many_points_is_exact(data, values, rounded):
    for S, oracle in [
        (data.draw(zonotopes(2, elements=values)), in_zonotope),
        (data.draw(interval_matrices(2, elements=values)), in_box),
    ]:
        near = np.array([data.draw(members(S)) for _ in range(3)])
        points = np.vstack([near.astype(float) if rounded else near, data.draw(arrays((3, 2), elements=values))])
        assert S.contains_points(points).tolist() == [oracle(exact(point), S) for point in points]


@pytest.mark.parametrize(("size", "count", "constraints"), [(2, 5, 0), (4, 50, 0), (20, 60, 0), (3, 12, 4)])
def test_floats_decide_all_but_the_boundary(size, count, constraints, monkeypatch):
    random = np.random.default_rng(size)
    G = random.normal(size=(size, count)) * 10.0 ** random.integers(-8, 8, (size, 1))
    S = ConstrainedZonotope(np.zeros(size), G, random.normal(size=(constraints, count)), np.zeros(constraints))
    directions = exact(random.normal(size=(10, size)) / np.abs(G).max(axis=1)).tolist()
    boundary = np.array([S._extreme_point(d).points[0] for d in directions], dtype=float)
    factors = np.array([0, 0.3, 0.9, 0.9999, 1.0001, 1.1, 100])
    monkeypatch.setattr(ConstrainedZonotope, "_holds", None)
    assert S.contains_points(np.kron(factors[:, None], boundary)).tolist() == np.repeat(factors < 1, 10).tolist()


def test_a_wrong_search_changes_no_answer(monkeypatch):
    random = np.random.default_rng(2)
    Z, points = Zonotope([0, 0], random.normal(size=(2, 4))), 3 * random.normal(size=(40, 2))
    monkeypatch.setattr(_screen, "_search", lambda G, x: (random.uniform(-1, 1, (40, 4)), random.normal(size=(40, 2))))
    assert Z.contains_points(points).tolist() == [in_zonotope(exact(point), Z) for point in points]


def test_shapes_of_many_points():
    Z = Zonotope([0, 0], [[1], [0]])
    assert Z.contains_points([]).shape == Z.contains_points(np.zeros((0, 2))).shape == (0,)
    assert Z.contains_points([[0.5, 0], [0.5, F(1, 10**400)], [10**400, 0]]).tolist() == [True, False, False]
    assert IntervalMatrix(0, 1).contains_points([1, 2, 10**400]).tolist() == [True, False, False]
    assert MatrixZonotope([[0, 0]], [[[1, 1]]]).contains_points([[[1, 1]], [[1, 0]]]).tolist() == [True, False]
    with pytest.raises(ValueError, match=r"\(any, 2\)"):
        Z.contains_points([0, 0])
    with pytest.raises(ValueError, match="finite"):
        Z.contains_points([[0, math.inf]])


def test_a_box_in_any_form_against_a_zonotope_with_too_many_facets_to_list():
    Z = Zonotope(np.zeros(4), np.random.default_rng(3).normal(size=(4, 50)))
    for radius, inside in ((1, True), (30, False)):
        box = IntervalMatrix(np.zeros(4), radius)
        assert (box <= Z) == (Polytope.from_set(box) <= Z) == inside
