"""Converters to and from mpmath, SymPy, pyinterval and pypoman. Each library is imported only when it is used.

>>> from setarith import IntervalMatrix
>>> to_sympy(IntervalMatrix.from_bounds(0.5, 2))
Interval(1/2, 2)
>>> from_sympy(_)
IntervalMatrix.from_bounds(0.5, 2.0)
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._interval import IntervalMatrix, as_interval
from ._numerics import _exact
from ._numerics._kernel import Array
from ._polytope import Polytope
from ._set import ConvexSet

__all__ = [
    "from_mpmath",
    "from_pyinterval",
    "from_pypoman",
    "from_sympy",
    "to_mpmath",
    "to_pyinterval",
    "to_pypoman",
    "to_sympy",
]


def _nested(lower: Array, upper: Array, make: Callable[[Any, Any], Any]) -> Any:
    """``make(low, high)`` for each entry, in nested lists."""
    if lower.ndim == 0:
        return make(lower.item(), upper.item())
    return [_nested(lower[i, ...], upper[i, ...], make) for i in range(len(lower))]


def _gather(value: Any, is_entry: Callable[[Any], bool], ends: Callable[[Any], tuple[Any, Any]]) -> IntervalMatrix:
    """The inverse of `_nested`."""

    def walk(item: Any) -> tuple[Any, Any]:
        if is_entry(item):
            return ends(item)
        if hasattr(item, "tolist"):
            item = item.tolist()
        if not isinstance(item, list | tuple):
            return item, item
        pairs = [walk(part) for part in item]
        return [low for low, _ in pairs], [high for _, high in pairs]

    return IntervalMatrix.from_bounds(*walk(value))


def to_mpmath(interval: Any) -> Any:
    """Outer, by at most one rounding: an ``mpmath.iv.mpf``, or an ``iv.matrix`` in which a vector is a column."""
    from mpmath import iv

    box = as_interval(interval)
    entries = _nested(box.lower, box.upper, lambda low, high: iv.mpf([low, high]))
    return iv.matrix(entries) if box.ndim else entries


def from_mpmath(value: Any) -> IntervalMatrix:
    """Outer, by rounding: an mpmath interval or number of any precision, or a matrix or nested list of them."""
    from mpmath import mp

    def ends(entry: Any) -> tuple[Any, Any]:
        # make_mpf keeps every digit, where mpf() would round to the working precision.
        low, high = (mp.make_mpf(end) for end in entry._mpi_)
        return (-math.inf if mp.isinf(low) else low), (math.inf if mp.isinf(high) else high)

    return _gather(value, lambda item: hasattr(item, "_mpi_"), ends)


def to_sympy(value: Any, symbols: Sequence[Any] | None = None) -> Any:
    """Exact: an ``Interval`` for each entry, in nested lists; or with ``symbols``, any set's inequalities."""
    import sympy

    def number(exact: Any) -> Any:
        return sympy.sympify(exact) if isinstance(exact, float) else sympy.Rational(exact.numerator, exact.denominator)

    if symbols is None:
        if isinstance(value, ConvexSet) and not isinstance(value, IntervalMatrix):
            raise TypeError(f"a {type(value).__name__} becomes inequalities: pass one symbol for each coordinate")
        return _nested(*as_interval(value)._exact_bounds(), lambda low, high: sympy.Interval(number(low), number(high)))
    region = value if isinstance(value, ConvexSet) else as_interval(value)
    if region.shape != (len(symbols),):
        raise ValueError(f"{len(symbols)} symbols do not fit members of shape {region.shape}")
    rows = region._exact_rows()
    return sympy.And(*(sympy.Le(_exact.dot([number(v) for v in normal], symbols), number(b)) for normal, b in rows))


def from_sympy(value: Any, symbols: Sequence[Any] | None = None) -> IntervalMatrix | Polytope:
    """Outer: intervals and real constants, alone or in a matrix or nested list, as an `IntervalMatrix`.

    With ``symbols``, linear relations with rational coefficients, in an ``And`` or a list, become a `Polytope`.
    Open sets are closed.
    """
    import sympy

    if symbols is not None:
        return _polytope_of(value if isinstance(value, list | tuple) else sympy.And.make_args(value), symbols)

    def ends(entry: Any) -> tuple[Any, Any]:
        if isinstance(entry, sympy.Set):
            return _constant(entry.inf)[0], _constant(entry.sup)[1]
        return _constant(entry)

    return _gather(value, lambda item: isinstance(item, sympy.Set | sympy.Expr) and not hasattr(item, "tolist"), ends)


def _constant(expression: Any) -> tuple[Any, Any]:
    """Numbers below and above a constant. SymPy's own evalf gives no guarantee, so this evaluates in intervals."""
    import sympy

    if expression in (sympy.oo, -sympy.oo):
        return float(expression), float(expression)
    if expression.is_Rational or expression.is_Float:
        return _exact.fraction(expression), _exact.fraction(expression)
    box = from_mpmath(_evaluated(expression))
    return box.lower.item(), box.upper.item()


def _evaluated(expression: Any) -> Any:
    import sympy
    from mpmath import iv

    if expression.is_Rational or expression.is_Float:
        exact = _exact.fraction(expression)
        return iv.mpf(exact.numerator) / exact.denominator
    if expression in (sympy.pi, sympy.E):
        return +(iv.pi if expression == sympy.pi else iv.e)
    if expression.is_Pow and expression.exp.is_Integer:
        return _evaluated(expression.base) ** int(expression.exp)
    rules: dict[Any, Callable[..., Any]] = {
        sympy.Add: lambda *terms: sum(terms),
        sympy.Mul: lambda *factors: math.prod(factors),
        sympy.Pow: lambda base, exponent: iv.exp(iv.log(base) * exponent),
        **{getattr(sympy, name): getattr(iv, name) for name in ("exp", "log", "sin", "cos", "tan")},
    }
    if expression.func not in rules or not expression.is_real:
        raise ValueError(
            f"cannot enclose {expression}: use real constants of numbers, pi, E, powers, exp, log, sin, cos and tan"
        )
    return rules[expression.func](*map(_evaluated, expression.args))


def _polytope_of(relations: Sequence[Any], symbols: Sequence[Any]) -> Polytope:
    import sympy

    rows: list[list[Any]] = []
    for relation in map(sympy.sympify, relations):
        if relation in (sympy.true, sympy.false):
            rows.append([0] * len(symbols) + [0 if relation else -1])
            continue
        signs = {"<=": [1], "<": [1], ">=": [-1], ">": [-1], "==": [1, -1]}.get(getattr(relation, "rel_op", ""))
        if signs is None:
            raise ValueError(f"{relation} is not an inequality or an equation")
        # Floats become exact first, as SymPy would round when it collects terms.
        left, right = (side.xreplace({v: sympy.Rational(v) for v in side.atoms(sympy.Float)}) for side in relation.args)
        gap = sympy.expand(left - right)
        row = [*(gap.diff(symbol) for symbol in symbols), -gap.subs(dict.fromkeys(symbols, 0))]
        if not all(entry.is_Rational for entry in row):
            raise ValueError(f"{relation} is not linear in {list(symbols)} with rational coefficients")
        rows.extend([sign * _exact.fraction(entry) for entry in row] for sign in signs)
    table = np.array(rows, dtype=object).reshape(len(rows), len(symbols) + 1)
    return Polytope(table[:, :-1], table[:, -1])


def to_pyinterval(interval: Any) -> Any:
    """Outer, by at most one rounding: a pyinterval ``interval`` for each entry, in nested lists."""
    try:
        from interval import interval as make
    except ImportError as error:
        raise ImportError("pyinterval is not installed: install the extra setarith[pyinterval]") from error
    box = as_interval(interval)
    return _nested(box.lower, box.upper, lambda low, high: make([low, high]))


def from_pyinterval(value: Any) -> IntervalMatrix:
    """Outer: a pyinterval ``interval``, or nested lists of them. One of several components becomes their hull."""

    def ends(entry: Any) -> tuple[float, float]:
        if not len(entry):
            raise ValueError("an empty interval cannot be an entry of an IntervalMatrix")
        return entry[0].inf, entry[-1].sup

    return _gather(value, lambda item: hasattr(type(item), "extrema"), ends)


def to_pypoman(region: ConvexSet) -> tuple[Array, Array]:
    """Exact for a polytope, else outer by rounding: the pair ``(A, b)`` that pypoman's functions take."""
    polytope = Polytope.from_set(region)
    return polytope.H.copy(), polytope.b.copy()


def from_pypoman(value: Any) -> Polytope:
    """A pair ``(A, b)``, exactly; or a list of vertices, outer by rounding. These are what pypoman returns."""
    if len(value) == 2 and np.ndim(value[0]) == 2:
        return Polytope(*value)
    if not len(value):
        raise ValueError("an empty list of vertices does not tell the dimension: pass the pair (A, b) instead")
    return Polytope.from_vertices(value)
