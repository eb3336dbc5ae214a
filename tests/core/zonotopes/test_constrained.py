"""Constrained zonotopes against their vertices, which an oracle lists in Fractions by trying every basis."""

import itertools
import math
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction as F

import numpy as np
import pytest
from hypothesis import given, strategies as st
from matplotlib.figure import Figure
from paper_oracle import exact, in_zonotope

from setarith import ConstrainedZonotope, IntervalMatrix, MatrixZonotope, Polytope, UndecidedError, Zonotope
from setarith._generators import _cube_program
from setarith.strategies import arrays, constrained_zonotopes, interval_matrices, members, numbers, polytopes

tame = st.integers(-40, 40).map(lambda k: k / 10)
any_numbers = st.sampled_from([None, numbers(4.0), tame])
TRIANGLE = ConstrainedZonotope([0, 0], [[1, 0, 0], [0, 1, 0]], [[1, 1, 1]], [-1])
EMPTY = ConstrainedZonotope([0, 0], np.eye(2), [[1, 1]], [2.5])


def holds(S, point):
    lifted = Zonotope(np.append(S.center, -S.b), np.vstack([S.generators, S.A]))
    return in_zonotope(np.append(point, [0] * len(S.b)), lifted)


def solved(A, b):
    """The one solution of A y = b, or None."""
    rows = np.column_stack([A, b])
    for k in range(A.shape[1]):
        pivot = next((i for i in range(k, len(rows)) if rows[i, k]), None)
        if pivot is None:
            return None
        rows[[k, pivot]] = rows[[pivot, k]]
        unit = rows[k] / rows[k, k]
        rows = rows - np.outer(rows[:, k], unit)
        rows[k] = unit
    return None if rows[A.shape[1] :, -1].any() else rows[: A.shape[1], -1]


def corners(S):
    """Members among which are all the vertices."""
    A, b, found = exact(S.A), exact(S.b), []
    for signs in itertools.product((-1, 0, 1), repeat=A.shape[1]):
        y, free = exact(signs), np.array(signs) == 0
        rest = solved(A[:, free], b - A.dot(y)) if free.sum() <= len(A) else None
        if rest is not None and (abs(rest) <= 1).all():
            y[free] = rest
            found.append(exact(S.center) + exact(S.generators).dot(y))
    return found


def reach(points, direction):
    return max((exact(direction).dot(point) for point in points), default=-math.inf)


def small(dimension=2, elements=tame):
    return constrained_zonotopes(dimension, max_generators=3, elements=elements)


def drawn(random, size, count, constraints):
    A = random.normal(size=(constraints, count))
    return ConstrainedZonotope(
        random.normal(size=size), random.normal(size=(size, count)), A, A @ random.uniform(-0.7, 0.7, count)
    )


@given(st.data(), any_numbers, st.integers(0, 3), st.integers(0, 4))
def test_support_and_emptiness_are_exact(data, values, rows, count):
    table = data.draw(arrays((2 + rows, 1 + count), elements=values))
    S = ConstrainedZonotope(table[:2, 0], table[:2, 1:], table[2:, 1:], table[2:, 0])
    direction, points = data.draw(arrays(2, elements=values)), corners(S)
    assert S.is_empty() == (not points)
    bound = S.support(direction)
    assert math.nextafter(bound, -math.inf) < reach(points, direction) <= bound if points else bound == -math.inf


@given(st.data(), any_numbers)
def test_sums_images_and_hulls_lose_no_member(data, values):
    S, T = data.draw(small(elements=values)), data.draw(small(elements=values))
    M, k = data.draw(interval_matrices((2, 2), elements=values)), data.draw(interval_matrices((), elements=values))
    x, y, share = data.draw(members(S)), data.draw(members(T)), data.draw(st.sampled_from([0, F(1, 3), 1]))
    assert holds(S + T, x + y)
    assert holds(M @ S, data.draw(members(M)) @ x)
    assert holds(k * S, data.draw(members(k)) * x)
    assert holds(S.convex_hull(T), share * x + (1 - share) * y)
    assert holds(-S, -x) and holds(S.project([1]), x[1:])


@given(small(), small(), arrays((2, 2), elements=tame), arrays(2, elements=tame))
def test_sums_images_and_hulls_are_tight(S, T, M, d):
    first, second = corners(S), corners(T)
    for result, true in [
        (S + T, reach(first, d) + reach(second, d)),
        (M @ S, reach([exact(M) @ x for x in first], d)),
        (S / 3, reach(first, d) / 3),
        (S.convex_hull(T), reach(first + second, d)),
    ]:
        assert true <= result.support(d) <= true + 1e-7


@given(st.data(), any_numbers)
def test_an_intersection_loses_no_common_point(data, values):
    S, T, M = (
        data.draw(small(elements=values)),
        data.draw(small(elements=values)),
        data.draw(arrays((2, 2), elements=values)),
    )
    x, y = data.draw(members(S)), data.draw(members(T))
    moved = T + (x - y)
    assert holds(S.intersection(moved), x) and not S.is_disjoint(moved)
    assert holds(S.intersection(IntervalMatrix(exact(M) @ x), matrix=M), x)
    assert holds(S.intersection(Polytope(np.vstack([M, -M[:1]]), exact(np.vstack([M, -M[:1]])) @ x)), x)
    assert holds(S.intersection(Polytope([[1, 1]], [sum(exact(M) @ x)]), matrix=M), x)


@pytest.mark.parametrize("seed", range(8))
def test_an_intersection_is_tight(seed):
    random = np.random.default_rng(seed)
    S, T = drawn(random, 2, 4, 1), drawn(random, 2, 4, 1)
    for other in (T, T.box(), Polytope(random.normal(size=(3, 2)), random.random(3)), Zonotope(T.center, T.generators)):
        rows = Polytope.from_vertices(corners(T)) if other is T else other
        true, result = Polytope.from_vertices(corners(S)).intersection(rows), S.intersection(other)
        assert result.is_empty() == true.is_empty() == S.is_disjoint(other) == other.is_disjoint(S)
        for d in random.normal(size=(2, 2)):
            assert result.support(d) == pytest.approx(true.support(d), abs=1e-10)


@given(st.data(), any_numbers, st.sampled_from([1, 1.5, 2, 3, 4]), st.sampled_from([None, 0, 1, 3]))
def test_reduction_loses_no_member(data, values, order, constraints):
    S = data.draw(constrained_zonotopes(2, max_generators=9, max_constraints=4, elements=values))
    result = S.reduce(order, constraints)
    assert result.generators.shape[1] <= 2 * order and (constraints is None or len(result.A) <= constraints)
    assert holds(result, data.draw(members(S)))


@pytest.mark.parametrize("seed", range(2))
def test_reduction_is_tight(seed):
    random = np.random.default_rng(seed)
    S = drawn(random, 2, 14, 5)
    result = S.reduce(5)
    for d in random.normal(size=(4, 2)):
        assert result.support(d) + result.support(-d) < 1.08 * (S.support(d) + S.support(-d))


def test_reduction_finds_a_simple_set_in_a_long_form():
    segment = ConstrainedZonotope([0, 0], [[1], [3]])
    for S in (TRIANGLE, segment):
        assert S <= S.convex_hull(S).convex_hull(S).reduce(2) <= S + IntervalMatrix([0, 0], 1e-7)


def test_a_constraint_that_never_binds_is_the_one_to_go():
    S = ConstrainedZonotope([0, 0], np.eye(2, 4), [[1, 1, 1, 0], [1, -1, 0, 3]], [-1, 0])
    assert TRIANGLE <= S.reduce(3, constraints=1) <= TRIANGLE + IntervalMatrix([0, 0], 1e-14)


@given(st.data(), any_numbers)
def test_conversion_loses_no_member(data, values):
    for S in (data.draw(polytopes(2, elements=values)), data.draw(interval_matrices(2, elements=values))):
        assert holds(ConstrainedZonotope.from_set(S), data.draw(members(S)))


@given(polytopes(2, elements=tame), arrays(2, elements=tame))
def test_conversion_is_tight(P, d):
    assert ConstrainedZonotope.from_set(P).support(d) == pytest.approx(P.support(d), abs=1e-9)


def test_a_large_set_gets_its_support_from_floats_and_exactly_alike():
    random = np.random.default_rng(0)
    S = drawn(random, 5, 30, 10)
    for d in random.normal(size=(3, 5)):
        cost = exact(d) @ exact(S.generators)
        y = _cube_program.maximize(S.A, S.b, cost)
        assert (abs(y) <= 1).all() and (exact(S.A) @ y == exact(S.b)).all()
        assert 0 <= F(S.support(d)) - (exact(d) @ exact(S.center) + cost @ y) < 1e-10


def test_the_wrong_answer_of_a_solver_changes_nothing(monkeypatch):
    S = drawn(np.random.default_rng(1), 2, 25, 5)
    true = S.support([1, 2])
    monkeypatch.setattr(
        _cube_program, "guess", lambda A, b, cost: _cube_program.FloatOptimum(np.ones(25), np.ones(5), np.ones(25))
    )
    assert S.support([1, 2]) == pytest.approx(true, rel=1e-12)


def test_past_the_exact_limit_floats_still_answer():
    S = drawn(np.random.default_rng(2), 2, 210, 100)
    assert not S.is_empty() and S.support([1, 0]) < Zonotope(S.center, S.generators).support([1, 0])
    with pytest.raises(UndecidedError, match="reduce"):
        S.vertices()


def test_comparisons_with_every_kind_are_exact():
    P = Polytope([[-1, 0], [0, -1], [1, 1]], [1, 1, 0])
    assert TRIANGLE == P == Polytope.from_set(TRIANGLE) == ConstrainedZonotope.from_set(P)
    assert IntervalMatrix([-0.5, -0.5], 0.5) <= TRIANGLE <= Zonotope([0, 0], np.eye(2))
    assert not IntervalMatrix([-0.5, -0.5 + 2.0**-53], 0.5) <= TRIANGLE
    assert not Zonotope([0, 0], [[1], [-1]]) >= TRIANGLE and not IntervalMatrix([0, 0], math.inf) <= TRIANGLE
    assert [F(1, 3), F(-1, 3)] in TRIANGLE and [F(1, 3), F(-1, 3) + F(1, 10**40)] not in TRIANGLE
    assert TRIANGLE + P == P + TRIANGLE == 2 * TRIANGLE


def test_the_empty_set():
    assert EMPTY.is_empty() and EMPTY <= TRIANGLE and not TRIANGLE <= EMPTY and EMPTY.is_disjoint(EMPTY)
    assert EMPTY == Polytope([[0, 0]], [-1]) == ConstrainedZonotope.from_set(Polytope([[0, 0]], [-1]))
    assert all(
        S.is_empty() for S in (EMPTY + TRIANGLE, IntervalMatrix(np.eye(2), 1) @ EMPTY, (EMPTY + EMPTY).reduce(1))
    )
    assert EMPTY.convex_hull(TRIANGLE) == TRIANGLE
    assert EMPTY.vertices().shape == (0, 2) and not EMPTY.plot(Figure().subplots()).patches
    with pytest.raises(ValueError, match="is_empty"):
        EMPTY.box()


def test_numbers_that_are_not_doubles_are_enclosed():
    S = ConstrainedZonotope(["0.1"], [[F(1, 3), 0]], [[F(1, 7), "0.3"]], [F(1, 7) + F(3, 10)])
    assert [F(1, 10) + F(1, 3)] in S and S.box().radius < 1e-14


def test_a_large_set_is_drawn_from_floats():
    S = drawn(np.random.default_rng(3), 3, 22, 6)
    outline = S.plot(Figure().subplots(), coordinates=(2, 0)).patches[0].get_xy()
    for d in ([1, 1], [-1, 0.3], [0.2, -1]):
        assert (outline @ d).max() == pytest.approx(S.project([2, 0]).support(d), abs=1e-2)


def test_threads_can_share_a_set():
    random = np.random.default_rng(4)
    S, directions = drawn(random, 3, 25, 6), random.normal(size=(16, 3))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(S.support, directions)) == [S.support(d) for d in directions]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ConstrainedZonotope([0], [[1]], [[1]]), ValueError, "both A and b"),
        (lambda: ConstrainedZonotope([0], [[1]], [[1, 1]], [0]), ValueError, r"A has shape \(1, 2\)"),
        (lambda: ConstrainedZonotope([0], [[1]], [[math.inf]], [0]), ValueError, r"A\[0, 0\] is inf"),
        (lambda: ConstrainedZonotope([0], [[1]], [[1]], [math.nan]), ValueError, r"b\[0\]"),
        (lambda: ConstrainedZonotope([0, 0], [[1]]), ValueError, "column"),
        (lambda: ConstrainedZonotope([]), ValueError, "at least one dimension"),
        (lambda: ConstrainedZonotope.from_set(Polytope([[1]], [0])), ValueError, "unbounded"),
        (lambda: ConstrainedZonotope.from_set(MatrixZonotope([[1]])), ValueError, "holds vectors"),
        (lambda: TRIANGLE.intersection([0, 0]), TypeError, "must be a set"),
        (lambda: TRIANGLE.intersection(Zonotope([0])), ValueError, "shapes"),
        (lambda: TRIANGLE.convex_hull(Zonotope([0])), ValueError, "shapes"),
        (lambda: np.eye(3) @ TRIANGLE, ValueError, "the matrix has shape"),
        (lambda: TRIANGLE.reduce(0.5), ValueError, "at least 1"),
        (lambda: TRIANGLE.reduce(2, -1), ValueError, "negative"),
        (lambda: sys.float_info.max * (2 * TRIANGLE), OverflowError, "cannot express"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize(
    ("A", "b"),
    [([[1, 1]], [math.nextafter(2, 3)]), ([[0.1, 0.2, 0.3]], [math.nextafter(0.6, 1)]), ([[5e-324]], [1.5e-323])],
)
def test_a_set_that_is_empty_by_one_ulp_adds_nothing_to_a_hull(A, b):
    empty, segment = ConstrainedZonotope([100], np.eye(1, len(A[0])), A, b), Zonotope([0], [[0.5, 0.25, 0.25]])
    assert sum(map(F, A[0])) < F(b[0])
    for hull in (segment.convex_hull(empty), empty.convex_hull(segment)):
        assert hull.box() == IntervalMatrix([0], 1)
    assert empty.convex_hull(empty).is_empty()


@pytest.mark.parametrize(
    ("A", "b", "largest"),
    [
        ([[-1e-12, 1, 0]], [1], 0),  # y₁ = 1 + y₀ / 10¹²
        ([[0, 1, 1], [2**-50, 1, 1]], [0.5, 0.5], 0),  # nearly the same row twice
        ([[1, 2**60, 2**60]], [-(2.0**61)], 0),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_support_of_a_nearly_degenerate_set_is_tight(A, b, largest, sign):
    padded = np.pad(np.array(A, dtype=float), ((0, 0), (0, 130)))  # large enough for the solver in floats
    S = ConstrainedZonotope([0], sign * np.eye(1, 133) + 2**-60, padded, b)
    assert largest <= S.support([sign]) <= largest + 1e-8


def test_an_ordinary_large_set_needs_no_exact_program(monkeypatch):
    random = np.random.default_rng(0)
    A = random.normal(size=(8, 40))
    S = ConstrainedZonotope(np.zeros(3), random.normal(size=(3, 40)), A, A @ random.uniform(-0.5, 0.5, 40))
    hull = S.convex_hull(S + np.ones(3))
    monkeypatch.setattr(_cube_program, "maximize", None)
    assert hull.box().upper == pytest.approx(S.box().upper + 1)
