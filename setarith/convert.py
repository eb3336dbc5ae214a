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

from ._from_sympy import _constants, _relations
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
    """Outer, by rounding: an mpmath interval or number of any precision, or a matrix or nested list of them.

    The result holds the interval as given. That need not hold what mpmath computed it for: the functions of
    ``mpmath.iv`` do not always round outward.
    """
    from mpmath import mp

    def ends(entry: Any) -> tuple[Any, Any]:
        # make_mpf keeps every digit, where mpf() would round to the working precision.
        low, high = (mp.make_mpf(end) for end in entry._mpi_)
        return (-math.inf if mp.isinf(low) else low), (math.inf if mp.isinf(high) else high)

    return _gather(value, lambda item: hasattr(item, "_mpi_"), ends)


def to_sympy(value: Any, symbols: Sequence[Any] | None = None) -> Any:
    """Exact: an ``Interval`` for each entry, in nested lists; or with ``symbols``, any set's inequalities.

    Raises ValueError for a symbol whose declared assumptions, such as ``positive=True``, fail somewhere on the set.
    """
    import sympy

    def number(exact: Any) -> Any:
        return sympy.Float(exact) if isinstance(exact, float) else sympy.Rational(exact.numerator, exact.denominator)

    if symbols is None:
        if isinstance(value, ConvexSet) and not isinstance(value, IntervalMatrix):
            raise TypeError(f"a {type(value).__name__} becomes inequalities: pass one symbol for each coordinate")
        return _nested(*as_interval(value)._exact_bounds(), lambda low, high: sympy.Interval(number(low), number(high)))
    region = value if isinstance(value, ConvexSet) else as_interval(value)
    if region.shape != (len(symbols),):
        raise ValueError(f"{len(symbols)} symbols do not fit members of shape {region.shape}")
    if text := [symbol for symbol in symbols if isinstance(symbol, str)]:
        raise TypeError(f"symbols holds the text {text[0]!r}: pass SymPy symbols, such as those of sympy.symbols")
    _relations.require_assumptions(region, symbols)
    rows = region._exact_rows()
    return sympy.And(*(sympy.Le(_exact.dot([number(v) for v in normal], symbols), number(b)) for normal, b in rows))


def from_sympy(value: Any, symbols: Sequence[Any] | None = None) -> IntervalMatrix | Polytope:
    """Outer: intervals and real constants, alone or in a matrix or nested list, as an `IntervalMatrix`.

    With ``symbols``, linear relations with rational coefficients, in an ``And`` or a list, become a `Polytope`.
    Open sets are closed. A relation may be text, which is parsed and never run. Raises ValueError for any other
    relation, and for a symbol whose declared assumptions, such as ``positive=True``, fail somewhere on the set.
    """
    import sympy

    if symbols is not None:
        return _relations.polytope_of(value, symbols)

    def is_entry(item: Any) -> bool:
        return isinstance(item, sympy.Set | sympy.Expr) and not hasattr(item, "tolist")

    return _gather(value, is_entry, _constants.bounds)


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
