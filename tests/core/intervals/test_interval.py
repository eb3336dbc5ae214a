import itertools
import json
import math
import operator
from fractions import Fraction as F

import mpmath
import numpy as np
import pytest

from setarith import IntervalMatrix, UndecidedError, discretize, expm, inverse, matrix_power, solve
from setarith._linalg import fixed_point_above, is_positive_definite

exact = np.vectorize(F, otypes=[object])
between = IntervalMatrix.from_bounds


def corner(M, random):
    return exact(M.center) + exact(M.radius) * random.choice([-1, 1], M.shape)


def draw(random, shape, width=0.1):
    return IntervalMatrix(random.normal(size=shape), width * random.random(shape))


OPERATIONS = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "pown": operator.pow,
    "recip": lambda x: 1 / x,
    "sqr": IntervalMatrix.square,
    "sqrt": IntervalMatrix.sqrt,
    "convexHull": IntervalMatrix.hull,
    "intersection": IntervalMatrix.intersection,
    "subset": operator.le,
}


def test_ieee_1788_vectors_are_met_to_the_last_bit(reference):
    cases = [json.loads(line) for line in (reference / "cases/itf1788.jsonl").read_text().splitlines()]
    assert {case["op"] for case in cases} == set(OPERATIONS)
    for case in cases:
        arguments = [between(*map(float.fromhex, a)) if isinstance(a, list) else a for a in case["args"]]
        result = OPERATIONS[case["op"]](*arguments)
        if isinstance(result, bool):
            assert result == case["expected"], case
        else:
            assert [result.lower, result.upper] == [float.fromhex(end) for end in case["expected"]], case


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_entrywise_results_are_the_nearest_doubles(operation):
    random = np.random.default_rng(1)
    a, b = np.sort(random.normal(size=(2, 2, 100)) * 10.0 ** random.integers(-150, 150, (2, 1, 100)), axis=1)
    b = np.where(b[0] * np.sign(b[1]) > 0, b, [[1.0], [3.0]])
    result = operation(between(*a), between(*b))
    values = np.array([operation(exact(x), exact(y)) for x in a for y in b])
    for low, high, least, most in zip(result.lower, result.upper, values.min(0), values.max(0), strict=True):
        assert F(low) <= least < F(np.nextafter(low, np.inf))
        assert F(np.nextafter(high, -np.inf)) < most <= F(high)


def test_unbounded_operands():
    assert between(0, math.inf) * between(-2, 0) == between(-math.inf, 0)
    assert 1 / between(0, 2) == between(0.5, math.inf)
    assert 1 / between(-1, 2) == between(-math.inf, math.inf)
    assert between(-2, 1) ** -2 == between(0.25, math.inf)
    assert [1e300] in between([[1.0]], [[math.inf]]) @ [1.0]
    with pytest.raises(ZeroDivisionError):
        between(1, 2) / 0


@pytest.mark.parametrize("exponent", [40_001, -40_001, 40_000])
def test_long_powers(exponent):
    result = IntervalMatrix(-1 - 2.0**-12) ** exponent
    assert F(-1 - 2.0**-12) ** exponent in result
    assert result.radius < 1e-10 * abs(result.center)


@pytest.mark.parametrize("shapes", [((3,), (3,)), ((2, 3), (3,)), ((3,), (3, 2)), ((2, 3), (3, 4))])
def test_products_hold_members_and_are_tight(shapes):
    random = np.random.default_rng(2)
    for width in (0.0, 1e-3, 3.0):
        A, B = (draw(random, shape, width) for shape in shapes)
        fast, tight = A @ B, A.tight_matmul(B)
        for _ in range(10):
            member = corner(A, random) @ corner(B, random)
            assert member in fast
            assert member in tight
        assert (fast.radius <= 1.5 * tight.radius + 1e-13).all()


def test_endpoint_product_is_the_smallest_box():
    assert between([1, -2], [2, 3]).tight_matmul(between([-1, 4], [3, 5])) == between(-12, 21)


def test_products_with_no_terms_and_with_overflow():
    assert IntervalMatrix(np.zeros((2, 0))) @ np.zeros((0, 2)) == IntervalMatrix(np.zeros((2, 2)))
    assert 2 * F(1e308) ** 2 in IntervalMatrix([1e308, 1e308]) @ [1e308, 1e308]


@pytest.mark.parametrize("order", [None, "fro", 1, 2, math.inf])
def test_norms(order):
    random = np.random.default_rng(3)
    M = draw(random, (3, 4))
    bound = M.norm(order)
    norms = [np.linalg.norm(corner(M, random).astype(float), order) for _ in range(20)]
    assert 0.5 * min(norms) < bound.lower <= min(norms) <= max(norms) <= bound.upper < 1.5 * max(norms)
    assert IntervalMatrix([3.0, -4.0]).norm(order) == IntervalMatrix({1: 7, math.inf: 4}.get(order, 5))


def test_comparisons_are_exact_between_doubles():
    ball = IntervalMatrix(1.0, 2.0**-80)
    assert 1 + F(1, 2**80) in ball
    assert 1 + F(1, 2**79) not in ball
    assert ball <= between(ball.lower, ball.upper)
    assert not between(ball.lower, ball.upper) <= ball
    assert not IntervalMatrix(1.0, 2.0**-79) <= ball
    assert ball.intersection(between(ball.upper, 2)) is None
    assert between(0, 1).intersection(between(1, 2)) == IntervalMatrix(1)


def test_rearranging():
    M = between([[1, 2], [3, 4]], [[2, 3], [4, 5]])
    assert M.T[0] == M[:, 0] == between([1, 3], [2, 4])
    assert IntervalMatrix.vstack(list(M)) == M
    assert IntervalMatrix.hstack([M, np.eye(2)])[:, 2:] == IntervalMatrix(np.eye(2))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: IntervalMatrix([1.0, math.nan]), ValueError, r"center\[1\]"),
        (lambda: IntervalMatrix(math.inf), ValueError, "finite"),
        (lambda: IntervalMatrix(1, -1), ValueError, "negative"),
        (lambda: IntervalMatrix([[1], [1, 2]]), ValueError, "different lengths"),
        (lambda: IntervalMatrix(1j), TypeError, "not a real number"),
        (lambda: IntervalMatrix("one"), ValueError, "not a real number"),
        (lambda: IntervalMatrix(np.zeros((1, 1, 1))), ValueError, "at most 2"),
        (lambda: IntervalMatrix([1, 2], [1, 2, 3]), ValueError, "do not fit"),
        (lambda: between(2, 1), ValueError, "no number lies"),
        (lambda: between(F(1, 3) + F(1, 10**30), F(1, 3)), ValueError, "no number lies"),
        (lambda: IntervalMatrix([1, 2]) @ [1, 2, 3], ValueError, "matrix product"),
        (lambda: between(-2, -1).sqrt(), ValueError, "below zero"),
        (lambda: bool(between(0, 1)), TypeError, "truth value"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_solve_and_inverse():
    A, b = IntervalMatrix([[4.0, 1.0], [-1.0, 3.0]], 0.01), IntervalMatrix([1.0, 2.0], 0.01)
    x, R = solve(A, b), inverse(A)
    members = []
    for signs in itertools.product((-1, 1), repeat=6):
        p, q, r, s = exact(A.center).ravel() + F(0.01) * np.array(signs[:4])
        true = np.array([[s, -q], [-r, p]]) / (p * s - q * r)
        members.append(true @ (exact(b.center) + F(0.01) * np.array(signs[4:])))
        assert true in R
        assert members[-1] in x
    assert (2 * x.radius < 1.05 * np.ptp(np.array(members, dtype=float), axis=0)).all()
    for singular in (IntervalMatrix(np.eye(2), 0.5), [[1.0, 2.0], [2.0, 4.0]]):
        with pytest.raises(UndecidedError):
            inverse(singular)


def test_powers_of_a_rotation_stay_narrow():
    A = np.array([[0.6, 0.8], [-0.8, 0.6]])
    for exponent in (0, 1, 7, 200):
        result = matrix_power(A, exponent)
        assert np.linalg.matrix_power(exact(A), exponent) in result
        assert result.radius.max() < 1e-11
    assert [[F(1, 27)]] in matrix_power([[3.0]], -3)


@pytest.mark.parametrize("scale", [0.0, 1e-3, 1.0, 20.0])
def test_exponential_against_mpmath(scale):
    A = scale * np.random.default_rng(4).normal(size=(3, 3))
    result = expm(A)
    with mpmath.workdps(60):
        assert mpmath.expm(mpmath.matrix(A.tolist())).tolist() in result
    assert result.radius.max() < 1e-10 * np.abs(result.center).max()


def test_discretize_holds_both_ends_of_an_interval():
    A, B = discretize(between([[-2]], [[-1.99]]), [[1]], "0.1")
    with mpmath.workdps(40):
        for a in map(mpmath.mpf, (-2, -1.99)):
            assert [[mpmath.exp(a / 10)]] in A
            assert [[mpmath.expm1(a / 10) / a]] in B
    assert A.radius.max() < 1e-3


def test_definiteness_and_contraction_are_only_claimed_when_true():
    assert is_positive_definite(IntervalMatrix(np.eye(2), 0.4))
    assert not is_positive_definite(IntervalMatrix(np.eye(2), 0.5))
    assert 2 < fixed_point_above(np.array([[0.5]]), np.ones(1))[0] < 2 + 1e-9
    assert fixed_point_above(np.array([[1.0]]), np.zeros(1)) is None


def test_a_matrix_can_be_written_with_interval_entries():
    k = IntervalMatrix("0.1", 1)
    A = IntervalMatrix([[0, 1], [-k, IntervalMatrix(1, 2.0**-60)]])
    assert A.lower.tolist() == [[0, 1], [-k.upper, math.nextafter(1, 0)]]
    assert A.upper.tolist() == [[0, 1], [-k.lower, math.nextafter(1, 2)]]
    assert IntervalMatrix([IntervalMatrix([1, 2], 1)], 0.5) == IntervalMatrix([1, 2], 1.5).reshape((1, 2))


def test_discretize_does_not_depend_on_the_unit_of_the_input():
    A, B = discretize([[-1]], [[1e12]], 1)
    assert A.radius < 1e-14 and B.radius < 1e-14 * 1e12
    assert B.center == pytest.approx(1e12 * (1 - math.exp(-1)), rel=1e-14)
