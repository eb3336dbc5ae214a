import math
import operator
from fractions import Fraction as F

import mpmath
import numpy as np
import pytest
import sympy
from mpmath import iv

from setarith import IntervalMatrix, Polytope, Zonotope, convert

INTERVALS = [
    IntervalMatrix("0.1"),
    IntervalMatrix(2.0),
    IntervalMatrix.from_bounds([[0.1, -math.inf], [5e-324, 2]], [[0.3, 1e300], [math.inf, 2]]),
]
x, y = sympy.symbols("x y")


@pytest.mark.parametrize("library", ["mpmath", "sympy", "pyinterval"])
@pytest.mark.parametrize("M", INTERVALS)
def test_intervals_come_back_unchanged(library, M):
    pytest.importorskip({"pyinterval": "interval"}.get(library, library))
    assert getattr(convert, f"from_{library}")(getattr(convert, f"to_{library}")(M)) == M


def test_mpmath_at_other_precisions(monkeypatch):
    monkeypatch.setattr(iv, "prec", 200)
    assert convert.from_mpmath(iv.mpf(1) / 3) == IntervalMatrix(F(1, 3))
    assert convert.from_mpmath(iv.mpf(2) ** -2000) == IntervalMatrix.from_bounds(0, 5e-324)
    monkeypatch.setattr(iv, "prec", 10)
    assert IntervalMatrix(0.1) <= convert.from_mpmath(convert.to_mpmath(0.1))


def test_sympy_constants_are_enclosed():
    constants = [sympy.pi, sympy.sqrt(2) - 1, sympy.exp(sympy.Rational(1, 3)), 1 / sympy.E, sympy.Float("0.1", 40)]
    box = convert.from_sympy(sympy.Matrix(constants))
    with mpmath.workdps(50):
        assert [[mpmath.mpf(constant.evalf(50))] for constant in constants] in box
    assert box.radius.max() < 1e-14
    for bad in (x, sympy.I):
        with pytest.raises(ValueError, match="cannot enclose"):
            convert.from_sympy(bad)


def test_sympy_inequalities():
    for S in (Zonotope([0.1, 0], [[1, 1], [0, 2]]), Polytope([[0.1, 0.7]], [0.3]), Polytope([[0, 0]], [-1])):
        assert convert.from_sympy(convert.to_sympy(S, [x, y]), [x, y]) == Polytope.from_set(S)
    segment = convert.from_sympy([sympy.Eq(x / 3 + y, 1), x > 0, y >= 0], [x, y])
    assert segment.vertices().tolist() == [[0, 1], [3, 0]]
    with pytest.raises(ValueError, match="not linear"):
        convert.from_sympy(x * y <= 1, [x, y])


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_arithmetic_agrees_with_pyinterval(operation):
    pytest.importorskip("interval")
    for a, b in np.sort(np.random.default_rng(0).normal(size=(50, 2, 2))):
        a, b = IntervalMatrix.from_bounds(*a), IntervalMatrix.from_bounds(*b)
        ours, theirs = operation(a, b), convert.from_pyinterval(operation(*map(convert.to_pyinterval, (a, b))))
        if operation is operator.truediv:  # pyinterval multiplies by a reciprocal, and so rounds twice
            assert ours <= theirs <= ours * IntervalMatrix(1, 1e-15)
        else:
            assert ours == theirs


@pytest.mark.parametrize("size", [2, 3])
def test_polytopes_agree_with_pypoman(size):
    pypoman = pytest.importorskip("pypoman")
    points = np.random.default_rng(size).normal(size=(10, size))
    P = Polytope.from_vertices(points)
    pair = convert.to_pypoman(P)
    assert convert.from_pypoman(pair) == P
    for theirs in (pypoman.compute_polytope_vertices(*pair), pypoman.compute_polytope_halfspaces(list(points))):
        assert convert.from_pypoman(theirs).volume() == pytest.approx(P.volume(), rel=1e-9)
    assert P.chebyshev_center()[0] == pytest.approx(pypoman.compute_chebyshev_center(*pair), abs=1e-5)
