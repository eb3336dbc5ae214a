import decimal
import math
import operator
from decimal import Decimal as D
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


R = sympy.Rational


@pytest.mark.parametrize(
    ("constant", "oracle", "width"),
    [
        (sympy.exp(R(1, 2**40)) - 1, lambda: (D(2) ** -40).exp() - 1, 1e-15),
        (sympy.log(1 + R(1, 2**40)), lambda: (1 + D(2) ** -40).ln(), 1e-27),
        (sympy.exp(R(15737, 1024)), lambda: (D(15737) / 1024).exp(), 1e-8),
        (2 ** R(1, 3) * 3 ** sympy.sqrt(2), lambda: 2 ** (D(1) / 3) * 3 ** D(2).sqrt(), 1e-13),
        ((1 - sympy.E) ** -3, lambda: (1 - D(1).exp()) ** -3, 1e-15),
        (sympy.log(10**400 + 1), lambda: D(10**400 + 1).ln(), 1e-12),
        (sympy.exp(1000) / (1 + sympy.exp(1000)), lambda: 1 / (1 + D(-1000).exp()), 1e-11),
        (sympy.log(1 + sympy.exp(10**6)), lambda: (1 + D(10**6).exp()).ln(), 1e-8),
        ((1 + sympy.E) ** -999 * 10**570, lambda: (1 + D(1).exp()) ** -999 * 10**570, 1e-11),
        (sympy.sqrt(sympy.E + 10**400) / 10**200, lambda: (D(1).exp() + 10**400).sqrt() / 10**200, 1e-12),
        (sympy.exp(-2000), lambda: D(-2000).exp(), 1e-320),
    ],
    ids=range(11),
)
def test_sympy_constants_against_decimals(constant, oracle, width):
    box = convert.from_sympy(constant)
    with decimal.localcontext(prec=80):
        assert D(box.lower.item()) <= oracle() <= D(box.upper.item())
    assert box.upper - box.lower <= width


def test_sympy_sets_become_their_hull():
    union = sympy.Interval(-sympy.oo, 0) | sympy.FiniteSet(sympy.pi, 2)
    assert convert.from_sympy(union) == IntervalMatrix.from_bounds(-math.inf, 3.1415926535897936)
    with pytest.raises(ValueError, match="empty"):
        convert.from_sympy(sympy.EmptySet)


@pytest.mark.parametrize(
    "side",
    [
        x + sympy.Piecewise((5, x >= 0), (0, True)),
        x + sympy.Piecewise((5, sympy.Eq(y, 1)), (0, True)),
        sympy.atan(sympy.tan(x)),
        sympy.log(sympy.exp(sympy.I * x)) / sympy.I,
        x + sympy.KroneckerDelta(x, 1),
        x + sympy.floor(y),
        x + sympy.sign(x),
        sympy.Abs(x),
        sympy.pi * x,
        x + sympy.Symbol("z"),
    ],
    ids=str,
)
def test_what_is_not_affine_is_refused(side):
    with pytest.raises(ValueError, match="not linear"):
        convert.from_sympy([sympy.Le(side, 1, evaluate=False)], [x, y])


@pytest.mark.parametrize(
    "relations",
    [
        (-sympy.oo < x) & (x <= R(1, 2)),
        [sympy.Interval(-sympy.oo, R(1, 2)).as_relational(x), x < sympy.oo, True],
        (x + 1) ** 2 - x**2 <= 2,
        x + sympy.sin(x) ** 2 + sympy.cos(x) ** 2 <= 1.5,
        sympy.log(sympy.exp(x)) <= 0.5,
        ["2*x <= 1"],
        "0.3 > (x + 1)/5",
    ],
    ids=str,
)
def test_ways_to_write_a_half_line(relations):
    for symbols in ([x], ["x"], sympy.Matrix([x])):
        assert convert.from_sympy(relations, symbols) == Polytope([[2]], [1])


def test_other_relations_and_symbols():
    assert convert.from_sympy(x <= -sympy.oo, [x]).is_empty()
    assert convert.from_sympy(["x == 1", "Eq(y, 2*x)"], [x, y]).vertices().tolist() == [[1, 2]]
    q = sympy.Function("q")(x)
    assert convert.from_sympy(q + 2 * q.diff(x) <= 1, [q, q.diff(x)]) == Polytope([[1, 2]], [1])


def test_text_is_never_run(tmp_path):
    text = f"open({str(tmp_path / 'ran')!r}, 'w').close() or 1"
    for call in (
        lambda: convert.from_sympy([text], [x]),
        lambda: convert.from_sympy(f"x <= ({text})", [x]),
        lambda: convert.from_sympy([[text]], [x]),
        lambda: convert.from_sympy([x <= 1], [text]),
        lambda: convert.from_sympy([text]),
        lambda: convert.to_sympy(IntervalMatrix([0], 1), [text]),
    ):
        with pytest.raises((ValueError, TypeError)):
            call()
        assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("fact", "false_on", "true_on"),
    [
        ({"positive": True}, (-2, -1), (1, 2)),
        ({"positive": True}, (0, 1), (5e-324, 1)),
        ({"nonnegative": True}, (-1, 1), (0, 1)),
        ({"negative": True}, (-1, 1), (-2, -1)),
        ({"positive": False}, (-1, 1), (-1, 0)),
        ({"nonzero": True}, (-1, 1), (-2, -1)),
        ({"integer": True}, (1, 2), (2, 2)),
        ({"integer": False}, (0.5, 1.5), (0.25, 0.5)),
        ({"rational": True}, (1, 2), (0.5, 0.5)),
    ],
    ids=str,
)
def test_declared_assumptions_must_hold_on_the_set(fact, false_on, true_on):
    z = sympy.Symbol("z", **fact)
    with pytest.raises(ValueError, match="declared"):
        convert.to_sympy(IntervalMatrix.from_bounds(*np.array(false_on)[:, None]), [z])
    with pytest.raises(ValueError, match="declared"):
        convert.from_sympy([z >= false_on[0], z <= false_on[1]], [z])
    relations = convert.to_sympy(IntervalMatrix.from_bounds(*np.array(true_on)[:, None]), [z])
    assert all(relations.subs(z, R(end)) for end in true_on)


def test_a_strict_relation_can_keep_a_symbol_positive():
    z = sympy.Symbol("z", positive=True)
    assert convert.from_sympy([z > y, sympy.Eq(y, 0)], [z, y]) == Polytope([[-1, 0], [0, 1], [0, -1]], [0, 0, 0])
    assert convert.from_sympy([z >= 1, z <= 2], [z]).vertices().tolist() == [[1], [2]]
    with pytest.raises(ValueError, match="positive=True, but ranges from 0 to inf"):
        convert.from_sympy([z >= y, y >= 0], [z, y])
