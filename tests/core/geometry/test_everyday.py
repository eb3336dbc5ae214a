"""Everyday work on polytopes: repeated sums, many dimensions, samples and threads."""

import itertools
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction as F

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.spatial import ConvexHull
from scipy.stats import chisquare

from setarith import IntervalMatrix, Polytope, UncertainSystem, Zonotope
from setarith._geometry._bulk._summands import Cloud
from setarith.strategies import members, numbers, polytopes
from setarith.verify import invariance

exact = np.vectorize(F, otypes=[object])


def cube(size):
    return np.array(list(itertools.product((-1.0, 1.0), repeat=size)))


def box(size, radius):
    return Polytope.from_bounds(np.full(size, -radius), radius)


def rotation(size, seed=0):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(size, size)))[0]


def inside(P, points):
    return (exact(points) @ exact(P.H).T <= exact(P.b)).all(axis=1)


@pytest.mark.parametrize(
    ("turn", "rows"),
    [
        (rotation(3), 306),
        (np.array([[0.8, -0.6], [0.6, 0.8]]), 24),
        (np.array([[math.sqrt(0.75), -0.5], [0.5, math.sqrt(0.75)]]), 12),  # three turns bring a box's rows back
    ],
)
def test_five_steps_on_boxes_make_no_spare_row(turn, rows):
    size, A = len(turn), 0.9 * turn
    S, generators = box(size, 1), exact(np.eye(size))
    for _ in range(5):
        S, generators = A @ S + box(size, 0.1), np.hstack([exact(A) @ generators, exact(0.1 * np.eye(size))])
    assert len(S.b) == rows
    gaps = exact(S.b) - abs(exact(S.H) @ generators).sum(axis=1)
    assert (gaps >= 0).all() and (gaps <= 1e-12 * abs(S.H).sum(axis=1)).all()


@pytest.mark.parametrize(("size", "seed"), [(3, 0), (3, 1), (3, 2), (4, 0), (5, 0)])
def test_a_turned_cube_keeps_its_corners(size, seed):
    corners = cube(size) @ rotation(size, seed)
    P = Polytope.from_vertices(corners)
    assert (len(P.b), len(P.vertices())) == (2 * size, 2**size)
    assert abs(P.vertices()[:, None] - corners).max(axis=2).min(axis=0).max() < 1e-13


@pytest.mark.parametrize("size", [7, 30])
def test_boxes_add_in_any_form_and_dimension(size):
    half = IntervalMatrix(np.zeros(size), 0.5)
    for other in (box(size, 0.5), half, Zonotope(half)):
        assert (box(size, 1) + other).b.tolist() == [1.5] * 2 * size
    turned = box(size, 1).preimage(rotation(size))
    assert (turned + Polytope(turned.H, turned.b / 2)).b.tolist() == (1.5 * turned.b).tolist()


def test_equal_normals_do_not_always_add_their_offsets():
    H = np.vstack([np.eye(2), -np.eye(2), [1, 1]])
    assert (Polytope(H, [1, 1, 1, 1, 9]) + Polytope(H, [1, 1, 1, 1, 0])).support([1, 1]) == 2


@pytest.mark.parametrize("size", [4, 5])
def test_the_sum_of_two_hulls_of_14_points(size):
    first, second = np.random.default_rng(size).normal(size=(2, 14, size))
    total, sums = Polytope.from_vertices(first) + Polytope.from_vertices(second), exact(first)[:, None] + exact(second)
    assert total.contains_points(sums.reshape(-1, size)).all()
    planes = ConvexHull(sums.reshape(-1, size).astype(float)).equations
    for plane in planes[:: len(planes) // 10]:
        assert total.support(plane[:-1]) == pytest.approx(-plane[-1], abs=1e-10)


def test_a_matrix_written_with_an_interval_entry():
    image = [[IntervalMatrix(2, 0.25), 0], [0, 1]] @ box(2, 1)
    assert image == IntervalMatrix([0, 0], [2.25, 1])


def test_an_overflow_on_the_way_gives_no_false_bound():
    points = np.array([[-2e108, 1.5e108, 1.5e108], [0, 0, 0]])
    with np.errstate(all="ignore"):
        assert Cloud(points).support_up(np.full((1, 3), 1e200))[0] >= 0.9e308


def test_a_verdict_is_about_the_rows_as_given():
    system, end = UncertainSystem([[0.5]], disturbance=1.0), 2 - F(1, 10**20)
    for P in (Polytope([[1], [-1]], [end, end]), Polytope.from_bounds([-end], [end])):
        assert P.b.tolist() == [2, 2]
        assert "proved" not in {invariance(system, Q).status for Q in (P, pickle.loads(pickle.dumps(P)))}


@given(st.data(), st.booleans())
def test_membership_of_many_points_is_exact(data, bounded):
    P = data.draw(polytopes(bounded=bounded))
    exactly = np.array([data.draw(members(P)) for _ in range(3)])
    near = exactly.astype(float)
    for points in (exactly, np.vstack([near, np.nextafter(near, np.inf), np.nextafter(near, -np.inf)])):
        assert (P.contains_points(points) == inside(P, points)).all()


@given(st.data(), st.sampled_from([st.integers(-3, 3).map(float), st.floats(-1, 1), numbers()]))
def test_samples_are_members(data, values):
    P = data.draw(polytopes(elements=values))
    points = P.sample(10, seed=0)
    assert points.shape == (10, P.dimension) and inside(P, points).all()


@pytest.mark.parametrize("name", ["triangle", "far off", "thin", "flat", "walked"])
def test_samples_are_uniform(name):
    """In a simplex of dimension n, each 1 - (1 - weight of a corner)**n is uniform on [0, 1]."""
    triangle = np.array([[0, 0], [3, 1], [1, 2.0]])
    corners = {
        "triangle": triangle,
        "far off": triangle + 1e9,
        "thin": triangle @ [[1, 1], [1, 1 + 2.0**-30]],
        "flat": triangle @ [[1, 0, 1], [0, 1, 3]],
        "walked": np.vstack([np.zeros(8), np.eye(8)]),
    }[name]
    points = Polytope.from_vertices(corners).sample(600, seed=1).astype(float)
    weights = np.linalg.lstsq((corners[1:] - corners[0]).T, (points - corners[0]).T)[0]
    for weight in (weights[0], 1 - weights.sum(axis=0)):
        assert chisquare(np.histogram(1 - (1 - weight) ** len(weights), 6, (0, 1))[0]).pvalue > 1e-3


def test_sets_that_have_no_samples():
    for P, cause in ((Polytope([[1], [-1]], [0, -1]), "empty"), (Polytope([[1, 1]], [0]), "unbounded")):
        with pytest.raises(ValueError, match=cause):
            P.sample(1)
    assert box(2, 1).sample(0).shape == (0, 2)


def test_threads_can_share_a_polytope():
    H = np.random.default_rng(0).normal(size=(180, 3))

    def work(P):
        results = P.without_redundancy(), P.project([0, 1]), P + box(3, 1)
        return [Q.b.tolist() for Q in results], P.support([1, 2, 3]), P.vertices().tolist(), P.sample(5, 0).tolist()

    shared, alone = Polytope(H, np.ones(180)), work(Polytope(H, np.ones(180)))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, [shared] * 4)) == [alone] * 4
    assert work(pickle.loads(pickle.dumps(shared))) == alone


def test_boxes_as_polytopes_are_past_no_limit():
    cube, small = (Polytope.from_bounds(np.full(70, -r), np.full(70, r)) for r in (1, 0.25))
    assert cube.volume() == 2.0**70
    assert cube.pontryagin_difference(small).b.tolist() == [0.75] * 140
    assert [cube.is_disjoint(small + np.full(70, shift)) for shift in (1.25, 1.5)] == [False, True]


@pytest.mark.parametrize(
    ("b", "volume", "support"),
    [([1, 0, 1], np.inf, np.inf), ([0, 0, 1], 0, np.inf), ([-1, 0, 1], 0, -np.inf), ([1, 0, 1, 2], 1, 7 / 3)],
)
def test_volume_and_support_of_boxes_of_each_kind(b, volume, support):
    box = Polytope([[3, 0], [-1, 0], [0, 1], [0, -1]][: len(b)], b)
    assert box.volume() == volume
    assert box.support([1, -1]) == pytest.approx(support)
    assert box.support([0, 1]) == min(1, support)


@pytest.mark.parametrize(("radius", "inside"), [(1, True), (30, False)])
def test_a_box_with_many_corners_against_a_zonotope(radius, inside, monkeypatch):
    monkeypatch.setattr(Zonotope, "_holds", None)  # no corner is tried
    outer = Zonotope(np.zeros(12), np.random.default_rng(0).normal(size=(12, 50)))
    assert (Polytope.from_bounds(np.full(12, -radius), np.full(12, radius)) <= outer) is inside


def test_a_set_of_one_point_moves_a_polytope_of_any_dimension():
    point = np.arange(12.0)
    turned = Polytope(np.vstack([rotation(12), -rotation(12)]), np.ones(24))
    for single in (IntervalMatrix(point), Zonotope(point), Polytope.from_bounds(point, point)):
        for total in (turned + single, single + turned):
            assert np.array_equal(total.H, turned.H)
            assert np.array_equal(total.b, (turned + point).b)


def test_an_empty_list_of_points():
    assert Polytope([[1, 1]], [1]).contains_points([]).shape == (0,)
