"""Arithmetic on interval scalars, vectors and matrices."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ._endpoints import _arithmetic, _functions, _powers
from ._endpoints._box import Box, has_intervals
from ._numerics import _inputs, _kernel as kernel
from ._numerics._kernel import Array, require_default_rounding
from ._set import ConvexSet

_ENDPOINT_WORK = 2**18  # multiplications up to which a whole product with an unbounded entry is formed on endpoints


def _operator(
    operation: _arithmetic.Operation, summary: str, reflected: bool = False
) -> Callable[[IntervalMatrix, Any], IntervalMatrix]:
    """The method for an entrywise operation. Two scalars never touch NumPy."""
    on_floats = operation.on_floats

    def method(self: IntervalMatrix, other: Any) -> IntervalMatrix:
        kind = type(other)
        if kind is IntervalMatrix:
            y = other._floats
        elif (kind is float and -math.inf < other < math.inf) or (kind is int and -(2**53) <= other <= 2**53):
            y = float(other), float(other)
        elif _is_other_set(other):
            return NotImplemented  # type: ignore[no-any-return]
        else:
            other = as_interval(other)
            y = other._floats
        x = self._floats
        if x is None or y is None:
            a, b = self._bounds, as_interval(other)._bounds
            return self._between(*(operation.apply(b, a) if reflected else operation.apply(a, b)))
        require_default_rounding()
        result = object.__new__(type(self))
        result._floats = on_floats(y, x) if reflected else on_floats(x, y)
        return result

    method.__doc__ = f"Outer, by one rounding, entry by entry and with broadcasting: {summary}."
    return method


class IntervalMatrix(Box):
    """All arrays within ``radius`` of ``center``, entry by entry, with 0, 1 or 2 dimensions.

    The set is exactly the one given. Numbers that are not doubles (Fractions, Decimals, strings, large integers)
    are first enclosed between doubles. All arithmetic is outer, and treats its operands as independent.

    Parameters
    ----------
    center : array_like
        Finite numbers, or intervals, which ``radius`` then widens.
    radius : array_like
        Not negative, and possibly infinite. It broadcasts against ``center``.

    Raises
    ------
    ValueError
        For NaN, a masked entry, a negative radius or shapes that do not fit.

    Examples
    --------
    >>> IntervalMatrix("0.1") * 3
    IntervalMatrix.from_bounds(0.29999999999999993, 0.30000000000000004)
    >>> M = IntervalMatrix([[1.0, 2.0], [0.0, 1.0]], 0.25)
    >>> [[1.0, 4.0], [0.0, 1.0]] in M @ M
    True
    """

    __add__ = _operator(_arithmetic.ADD, "all sums")
    __radd__ = __add__
    __sub__ = _operator(_arithmetic.SUBTRACT, "all differences")
    __rsub__ = _operator(_arithmetic.SUBTRACT, "all differences", reflected=True)
    __mul__ = _operator(_arithmetic.MULTIPLY, "all products")
    __rmul__ = __mul__
    __truediv__ = _operator(_arithmetic.DIVIDE, "all quotients by nonzero members")
    __rtruediv__ = _operator(_arithmetic.DIVIDE, "all quotients by nonzero members", reflected=True)

    def __neg__(self) -> IntervalMatrix:
        if self._is_ball:
            return self._around(-self.center, self.radius)
        return self._between(-self.upper, -self.lower)

    def __abs__(self) -> IntervalMatrix:
        return self._between(*_powers.absolute(self._bounds))

    def square(self) -> IntervalMatrix:
        """Outer, by rounding: the square of each entry, which unlike ``x * x`` is never negative."""
        return self._between(*_powers.square(self._bounds))

    def sqrt(self) -> IntervalMatrix:
        """Outer, by rounding: the square roots of each entry's non-negative members.

        Raises ValueError if an entry has none.
        """
        return self._between(*_powers.sqrt(self._bounds))

    def exp(self) -> IntervalMatrix:
        """Outer, by at most 2 ulps: the exponential of each entry. See `expm` for that of a matrix.

        >>> IntervalMatrix.from_bounds(-math.inf, 0).exp()
        IntervalMatrix.from_bounds(0.0, 1.0)
        """
        return self._between(*_functions.exp(self._bounds))

    def log(self) -> IntervalMatrix:
        """Outer, by at most 2 ulps: the natural logarithms of each entry's positive members.

        Raises ValueError if an entry has none.

        >>> IntervalMatrix.from_bounds(-1, 1).log()
        IntervalMatrix.from_bounds(-inf, 0.0)
        """
        return self._between(*_functions.log(self._bounds))

    def sin(self) -> IntervalMatrix:
        """Outer, by at most 2 ulps: the sine of each entry, in radians.

        >>> IntervalMatrix.from_bounds(0, 2).sin()
        IntervalMatrix.from_bounds(0.0, 1.0)
        """
        return self._between(*_functions.sin(self._bounds))

    def cos(self) -> IntervalMatrix:
        """Outer, by at most 2 ulps: the cosine of each entry, in radians."""
        return self._between(*_functions.sin(self._bounds, shift=1))

    def tan(self) -> IntervalMatrix:
        """Outer, by at most 2 ulps: the tangent of each entry, in radians. Across a pole it is the whole line."""
        return self._between(*_functions.tan(self._bounds))

    def tanh(self) -> IntervalMatrix:
        """Outer, by at most 2 ulps: the hyperbolic tangent of each entry."""
        return self._between(*_functions.tanh(self._bounds))

    def arctan(self) -> IntervalMatrix:
        """Outer, by at most 2 ulps: the inverse tangent of each entry, in radians."""
        return self._between(*_functions.arctan(self._bounds))

    def __pow__(self, exponent: Any) -> IntervalMatrix:
        """Outer: a power of each entry. See `matrix_power` for repeated ``@``.

        A whole number, of any type, raises every member. Any other exponent, and every interval, raises only the
        members that are not negative, and it is a ValueError if an entry has none.

        >>> x = IntervalMatrix.from_bounds(-9, 4)
        >>> x**2.0, x**0.5
        (IntervalMatrix.from_bounds(0.0, 81.0), IntervalMatrix.from_bounds(0.0, 2.0))
        """
        if type(exponent) is int:
            return self._between(*_powers.whole_power(self._bounds, exponent))
        if _is_other_set(exponent):
            return NotImplemented
        if has_intervals(exponent):
            return self._between(*_powers.real_power(self._bounds, as_interval(exponent)._bounds))
        exact = _inputs.rationals(exponent, "the exponent", (None,) * min(np.ndim(exponent), 2))
        return self._between(*_powers.power(self._bounds, exact))

    def __rpow__(self, base: Any) -> IntervalMatrix:
        return NotImplemented if _is_other_set(base) else as_interval(base) ** self

    def __matmul__(self, other: Any) -> IntervalMatrix:
        """Outer: the midpoint-radius product, in three BLAS calls. It is at most 1.5 times too wide.

        Terms with an unbounded factor are formed on endpoints, so a half-line stays one and zero times it is zero.
        """
        if _is_other_set(other):
            return NotImplemented
        other = as_interval(other)
        _inputs.require_product(self.shape, other.shape)
        (a, a_radius), (b, b_radius) = self._ball, other._ball
        center, radius = kernel.product(a, _unless_zero(a_radius), b, _unless_zero(b_radius))
        if np.count_nonzero(np.isinf(radius)):
            unbounded = np.isinf(np.atleast_2d(a_radius)).any(axis=0) | np.isinf(np.atleast_2d(b_radius.T)).any(axis=0)
            if unbounded.any() and center.size * len(b) <= _ENDPOINT_WORK:
                return self.tight_matmul(other)
            if unbounded.any():
                rest: IntervalMatrix = self[..., ~unbounded] @ other[~unbounded]
                return self[..., unbounded].tight_matmul(other[unbounded]) + rest
        return self._around(center, radius)

    def __rmatmul__(self, other: Any) -> IntervalMatrix:
        return as_interval(other) @ self

    def tight_matmul(self, other: Any) -> IntervalMatrix:
        """Outer only by rounding: the smallest box around all products. It works on endpoints, without BLAS.

        >>> wide = IntervalMatrix.from_bounds([0.0], [2.0])
        >>> wide.tight_matmul(wide)
        IntervalMatrix.from_bounds(0.0, 4.0)
        """
        other = as_interval(other)
        _inputs.require_product(self.shape, other.shape)
        total = IntervalMatrix(np.zeros(self.shape[:-1] + other.shape[1:]))
        for k in range(self.shape[-1]):
            column = self[..., k]
            total = total + (column[..., None] if other.ndim == 2 else column) * other[k]
        return total

    @staticmethod
    def hstack(parts: Iterable[Any]) -> IntervalMatrix:
        """Outer, by at most one rounding: intervals and arrays side by side."""
        return _stack(np.hstack, parts)

    @staticmethod
    def vstack(parts: Iterable[Any]) -> IntervalMatrix:
        """Outer, by at most one rounding: intervals and arrays on top of each other."""
        return _stack(np.vstack, parts)

    def hull(self, other: Any) -> IntervalMatrix:
        """Outer, by at most one rounding: the smallest box around both."""
        other = as_interval(other)
        return self._between(np.minimum(self.lower, other.lower), np.maximum(self.upper, other.upper))

    def intersection(self, other: Any) -> IntervalMatrix | None:
        """Outer, by at most one rounding: the common part, or None if exactly nothing is common."""
        other = as_interval(other)
        lower, upper = np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper)
        if (lower > upper).any():
            return None
        if (upper <= np.nextafter(lower, upper)).any():
            (a, b), (c, d) = self._exact_bounds(), other._exact_bounds()
            if np.any((a > d) | (c > b)):
                return None
        return self._between(lower, upper)

    def _avoids(self, other: ConvexSet) -> bool:
        return self.intersection(other) is None if isinstance(other, IntervalMatrix) else super()._avoids(other)

    def norm(self, order: float | str | None = None) -> IntervalMatrix:
        """Outer: an interval that holds the norm of every member, for NumPy's orders None, "fro", 1, 2 and inf."""
        if order not in (None, "fro", 1, 2, math.inf):
            raise ValueError(f'the order of a norm must be None, "fro", 1, 2 or inf, not {order!r}')
        size = abs(self if self.ndim == 2 else self.reshape(-1, 1))
        if order in (None, "fro") or (order == 2 and size.shape[1] == 1):
            return size.square().reshape(-1)._row_sums().sqrt()
        if order == 2:
            # No row or column is longer than the norm, and its square is at most any norm of A.T @ A.
            lengths = IntervalMatrix.hstack([size.square()._row_sums(), size.T.square()._row_sums()]).sqrt()
            upper = min((self.T @ self).norm(1).sqrt().upper, self.norm().upper, key=float)
            return self._between(lengths.lower.max(initial=0.0), upper)
        sums = (size.T if order == 1 else size)._row_sums()
        return self._between(sums.lower.max(initial=0.0), sums.upper.max(initial=0.0))

    def _row_sums(self) -> IntervalMatrix:
        return self._between(0.0 - kernel.sum_up(-self.lower), kernel.sum_up(self.upper))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:  # type: ignore[override]
        """Let ``np.sin(x)``, ``array @ x`` and the like call the methods of the same meaning."""
        name = ufunc.__name__
        if name in ("equal", "not_equal") and not all(isinstance(part, ConvexSet) for part in inputs):
            return name == "not_equal"  # an array is not a set
        if method != "__call__" or options or name not in _UFUNCS:
            raise TypeError(
                f"np.{name} cannot take an interval in this way. These can, without `out`: {', '.join(_UFUNCS)}"
            )
        return _UFUNCS[name](as_interval(inputs[0]), *inputs[1:])


_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "matmul": operator.matmul,
    "negative": operator.neg,
    "absolute": abs,
    **{
        name: getattr(IntervalMatrix, name)
        for name in ("square", "sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "arctan")
    },
}


def as_interval(value: Any) -> IntervalMatrix:
    """An interval matrix as it is, or the tightest one around plain numbers."""
    return value if isinstance(value, IntervalMatrix) else IntervalMatrix(value)


def _is_other_set(value: Any) -> bool:
    return isinstance(value, ConvexSet) and not isinstance(value, IntervalMatrix)


def _unless_zero(radius: Array) -> Array | None:
    return radius if np.count_nonzero(radius) else None


def _stack(join: Callable[[list[Array]], Array], parts: Iterable[Any]) -> IntervalMatrix:
    intervals = [as_interval(part) for part in parts]
    if all(part._is_ball for part in intervals):
        return IntervalMatrix._around(join([p.center for p in intervals]), join([p.radius for p in intervals]))
    return IntervalMatrix._between(join([p.lower for p in intervals]), join([p.upper for p in intervals]))
