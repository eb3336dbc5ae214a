"""Interval scalars, vectors and matrices."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ._intervals import _functions
from ._numerics import _exact, _inputs
from ._numerics import _kernel as kernel
from ._numerics._inputs import frozen
from ._numerics._kernel import Array
from ._set import ConvexSet, Extended, Row, describe

_EXACT_POWER_WORK = 2**15  # entries times exponent up to which a power is rounded once, from its exact value


class IntervalMatrix(ConvexSet):
    """All arrays within ``radius`` of ``center``, entry by entry, with 0, 1 or 2 dimensions.

    The set is exactly the one given. Numbers that are not doubles (Fractions, Decimals, strings, large integers)
    are first enclosed between doubles. Entries of ``center`` may be intervals themselves.
    All arithmetic is outer, and treats its operands as independent.

    >>> IntervalMatrix("0.1") * 3
    IntervalMatrix.from_bounds(0.29999999999999993, 0.30000000000000004)
    >>> M = IntervalMatrix([[1.0, 2.0], [0.0, 1.0]], 0.25)
    >>> [[1.0, 4.0], [0.0, 1.0]] in M @ M
    True
    """

    # One of `_bounds` and `_ball` defines the set; the other is an enclosure, made on first use.
    _is_ball: bool
    _given: tuple[Array, Array] | None = None  # the user's exact endpoints, if they had to be enclosed

    def __init__(self, center: Any, radius: Any = 0.0) -> None:
        if _has_intervals(center):
            inner, margin = self.from_bounds(_end_of(center, 0), _end_of(center, 1)), IntervalMatrix(0.0, radius)
            vars(self).update(vars(inner + margin if margin.radius.any() else inner))
            return
        lower, upper, exact_center = _inputs.enclose(center, "center")
        smallest, spread, exact_radius = _inputs.enclose(radius, "radius")
        if exact_center is None:
            _inputs.require_finite(lower, "center")
        if (smallest < 0).any():
            raise ValueError(f"radius must not be negative, but holds {smallest.min()}")
        lower, upper, spread = _broadcast("center and radius", lower, upper, spread)
        self._is_ball = exact_center is None
        if self._is_ball:
            self._ball = frozen(lower), frozen(spread)
        else:
            self._bounds = frozen(kernel.add_down(lower, -spread)), frozen(kernel.add_up(upper, spread))
        if exact_center is not None or exact_radius is not None:
            middle = _extended(lower) if exact_center is None else exact_center
            width = _extended(spread) if exact_radius is None else exact_radius
            if any(isinstance(value, float) for value in middle.flat):
                raise ValueError("center must be finite")
            self._given = _ends_of_ball(middle, width)

    @classmethod
    def from_bounds(cls, lower: Any, upper: Any) -> IntervalMatrix:
        """All arrays between ``lower`` and ``upper``, which may be infinite."""
        low, _, exact_low = _inputs.enclose(lower, "lower")
        _, high, exact_high = _inputs.enclose(upper, "upper")
        low, high = _broadcast("lower and upper", low, high)
        result = cls._between(low, high)
        wrong = (low > high) | (low == np.inf) | (high == -np.inf)
        if exact_low is not None or exact_high is not None:
            result._given = (
                _extended(low) if exact_low is None else np.broadcast_to(exact_low, low.shape),
                _extended(high) if exact_high is None else np.broadcast_to(exact_high, low.shape),
            )
            wrong = wrong | (result._given[0] > result._given[1])
        if wrong.any():
            index = tuple(np.argwhere(wrong)[0].tolist())
            raise ValueError(f"no number lies between lower {low[index]} and upper {high[index]} at {list(index)}")
        return result

    @classmethod
    def _between(cls, lower: Array, upper: Array) -> IntervalMatrix:
        result = object.__new__(cls)
        result._is_ball, result._bounds = False, (frozen(lower), frozen(upper))
        return result

    @classmethod
    def _around(cls, center: Array, radius: Array) -> IntervalMatrix:
        result = object.__new__(cls)
        result._is_ball, result._ball = True, (frozen(center), frozen(radius))
        return result

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        center, radius = self._ball
        return frozen(kernel.add_down(center, -radius)), frozen(kernel.add_up(center, radius))

    @cached_property
    def _ball(self) -> tuple[Array, Array]:
        lower, upper = self._bounds
        with np.errstate(all="ignore"):
            center = np.where(lower == upper, lower, 0.5 * lower + 0.5 * upper)
        center = np.where(np.isfinite(center), center, 0.0)
        return frozen(center), frozen(np.maximum(kernel.add_up(upper, -center), kernel.add_up(center, -lower)))

    @property
    def _defining(self) -> tuple[Array, Array]:
        return self._ball if self._is_ball else self._bounds

    @property
    def lower(self) -> Array:
        """Doubles that no member is below."""
        return self._bounds[0]

    @property
    def upper(self) -> Array:
        """Doubles that no member is above."""
        return self._bounds[1]

    @property
    def center(self) -> Array:
        """With `radius`, an enclosure: every member lies in ``center ± radius`` in exact arithmetic."""
        return self._ball[0]

    @property
    def radius(self) -> Array:
        """See `center`."""
        return self._ball[1]

    @property
    def magnitude(self) -> Array:
        """Upper bound on the absolute value of each entry."""
        if self._is_ball:
            return kernel.add_up(np.abs(self.center), self.radius)
        return np.asarray(np.maximum(np.abs(self.lower), np.abs(self.upper)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._defining[0].shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def _exact_bounds(self) -> tuple[Array, Array]:
        first, second = (_extended(part) for part in self._defining)
        return _ends_of_ball(first, second) if self._is_ball else (first, second)

    def _given_bounds(self) -> tuple[Array, Array]:
        """The endpoints as the user wrote them: a witness must lie between these."""
        return self._given or self._exact_bounds()

    def _exact_support(self, direction: Sequence[Any]) -> Extended:
        lower, upper = self._exact_bounds()
        ends = [
            (d, high if d > 0 else low) for d, low, high in zip(direction, lower.flat, upper.flat, strict=True) if d
        ]
        if any(isinstance(end, float) for _, end in ends):
            return math.inf
        return sum((d * end for d, end in ends), Fraction(0))

    def _exact_rows(self) -> Iterator[Row]:
        lower, upper = self._exact_bounds()
        for sign, ends in ((1, upper), (-1, lower)):
            for k, end in enumerate(ends.flat):
                if not isinstance(end, float):
                    yield [sign * (i == k) for i in range(lower.size)], sign * end

    def _holds(self, point: Array) -> bool:
        lower, upper = self._exact_bounds()
        return bool(np.all((lower.ravel() <= point) & (point <= upper.ravel())))

    def _includes(self, other: ConvexSet) -> bool:
        if not isinstance(other, IntervalMatrix):
            return super()._includes(other)
        # Outward endpoints are the nearest ones, so where they differ they order the exact endpoints too.
        if (other.lower < self.lower).any() or (other.upper > self.upper).any():
            return False
        tied = np.asarray((other.lower == self.lower) | (other.upper == self.upper))
        (low, high), (other_low, other_high) = self[tied]._exact_bounds(), other[tied]._exact_bounds()
        return bool(np.all((low <= other_low) & (other_high <= high)))

    def _rearranged(self, move: Callable[[Array], Any]) -> IntervalMatrix:
        first, second = (np.asarray(move(part)) for part in self._defining)
        _require_matrix(first)
        result = self._around(first, second) if self._is_ball else self._between(first, second)
        if self._given is not None:
            result._given = (
                np.asarray(move(self._given[0]), dtype=object),
                np.asarray(move(self._given[1]), dtype=object),
            )
        return result

    def __getitem__(self, index: Any) -> IntervalMatrix:
        return self._rearranged(lambda part: part[index])

    def __len__(self) -> int:
        return len(self._defining[0])

    def __iter__(self) -> Iterator[IntervalMatrix]:
        return (self[i] for i in range(len(self)))

    def __bool__(self) -> bool:
        raise TypeError("an interval has no truth value: test `0 in interval`, or compare its lower or upper")

    @property
    def T(self) -> IntervalMatrix:
        """Exact: the transpose."""
        return self._rearranged(np.transpose)

    def reshape(self, *shape: Any) -> IntervalMatrix:
        """Exact: the same entries in another shape."""
        return self._rearranged(lambda part: part.reshape(*shape))

    @staticmethod
    def hstack(parts: Iterable[Any]) -> IntervalMatrix:
        """Outer, by at most one rounding: intervals and arrays side by side."""
        return _stack(np.hstack, parts)

    @staticmethod
    def vstack(parts: Iterable[Any]) -> IntervalMatrix:
        """Outer, by at most one rounding: intervals and arrays on top of each other."""
        return _stack(np.vstack, parts)

    def __neg__(self) -> IntervalMatrix:
        if self._is_ball:
            return self._around(-self.center, self.radius)
        return self._between(-self.upper, -self.lower)

    def __add__(self, other: Any) -> IntervalMatrix:
        if _is_other_set(other):
            return NotImplemented
        other = as_interval(other)
        return self._between(kernel.add_down(self.lower, other.lower), kernel.add_up(self.upper, other.upper))

    __radd__ = __add__

    def __sub__(self, other: Any) -> IntervalMatrix:
        return NotImplemented if _is_other_set(other) else self + -as_interval(other)

    def __rsub__(self, other: Any) -> IntervalMatrix:
        return NotImplemented if _is_other_set(other) else as_interval(other) - self

    def __mul__(self, other: Any) -> IntervalMatrix:
        if _is_other_set(other):
            return NotImplemented
        other = as_interval(other)
        return _hull_of([kernel.multiply(a, b) for a in self._ends() for b in other._ends()])

    __rmul__ = __mul__

    def _ends(self) -> tuple[Array, ...]:
        return (self.lower,) if np.array_equal(*self._bounds) else self._bounds

    def __truediv__(self, other: Any) -> IntervalMatrix:
        """Outer: all quotients by nonzero members, which is unbounded if the divisor reaches zero."""
        if _is_other_set(other):
            return NotImplemented
        other = as_interval(other)
        if ((other.lower == 0) & (other.upper == 0)).any():
            raise ZeroDivisionError("division by an interval that holds only zero")
        pieces = []
        for top, bottom in ((self, other), (-self, -other)):  # the divisor's positive part, then its negative part
            for a in top._bounds:
                for b in bottom._bounds:
                    lower, upper = kernel.divide(a, np.maximum(b, 0.0))
                    present = bottom.upper > 0
                    pieces.append((np.where(present, lower, np.inf), np.where(present, upper, -np.inf)))
        return _hull_of(pieces)

    def __rtruediv__(self, other: Any) -> IntervalMatrix:
        return as_interval(other) / self

    def __abs__(self) -> IntervalMatrix:
        return self._between(np.maximum(np.maximum(self.lower, -self.upper), 0.0), self.magnitude)

    def square(self) -> IntervalMatrix:
        """Outer: the square of each entry, which unlike ``x * x`` is never negative."""
        size = abs(self)
        return self._between(kernel.multiply(size.lower, size.lower)[0], kernel.multiply(size.upper, size.upper)[1])

    def sqrt(self) -> IntervalMatrix:
        """Outer: the square roots of each entry's non-negative members."""
        if (self.upper < 0).any():
            raise ValueError(f"no square root: an entry lies wholly below zero (upper bound {self.upper.min()})")
        return self._between(kernel.root(np.maximum(self.lower, 0.0))[0], kernel.root(self.upper)[1])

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
        if _is_other_set(exponent):
            return NotImplemented
        if _has_intervals(exponent):
            return self._between(*_functions.real_power(self._bounds, as_interval(exponent)._bounds))
        exact = _inputs.rationals(exponent, "the exponent", (None,) * np.ndim(exponent))
        if exact.ndim == 0:
            return self._power(exact.item())
        lower, upper, exact = _broadcast("the base and the exponent", self.lower, self.upper, exact)
        low, high = np.empty(exact.shape), np.empty(exact.shape)
        special = np.vectorize(lambda value: value.denominator <= 2, otypes=[bool])(exact)
        low[~special], high[~special] = _functions.real_power(
            (lower[~special], upper[~special]), as_interval(exact[~special])._bounds
        )
        for value in set(exact[special]):
            chosen = exact == value
            low[chosen], high[chosen] = self._between(lower[chosen], upper[chosen])._power(value)._bounds
        return self._between(low, high)

    def __rpow__(self, base: Any) -> IntervalMatrix:
        return NotImplemented if _is_other_set(base) else as_interval(base) ** self

    def _power(self, exponent: Fraction) -> IntervalMatrix:
        if exponent.denominator == 1:
            return self._whole_power(exponent.numerator)
        return self.sqrt() if exponent == 0.5 else self ** IntervalMatrix(exponent)

    def _whole_power(self, exponent: int) -> IntervalMatrix:
        if exponent == 0:
            return IntervalMatrix(np.ones(self.shape))
        base = self if exponent % 2 else abs(self)  # the power is now monotone, away from a pole at zero
        if exponent < 0 and ((base.lower <= 0) & (base.upper >= 0)).any():
            return 1 / base**-exponent
        return _hull_of([_power_of_points(end, exponent) for end in base._bounds])

    def __matmul__(self, other: Any) -> IntervalMatrix:
        """Outer: the midpoint-radius product, in three BLAS calls. It is at most 1.5 times too wide."""
        if _is_other_set(other):
            return NotImplemented
        other = as_interval(other)
        _require_product(self, other)
        radii = [part.radius if part.radius.any() else None for part in (self, other)]
        return self._around(*kernel.product(self.center, radii[0], other.center, radii[1]))

    def __rmatmul__(self, other: Any) -> IntervalMatrix:
        return as_interval(other) @ self

    def tight_matmul(self, other: Any) -> IntervalMatrix:
        """Outer only by rounding: the smallest box around all products. It works on endpoints, without BLAS.

        >>> wide = IntervalMatrix.from_bounds([0.0], [2.0])
        >>> wide.tight_matmul(wide)
        IntervalMatrix.from_bounds(0.0, 4.0)
        """
        other = as_interval(other)
        _require_product(self, other)
        total = IntervalMatrix(np.zeros(self.shape[:-1] + other.shape[1:]))
        for k in range(self.shape[-1]):
            column = self[..., k]
            total = total + (column[..., None] if other.ndim == 2 else column) * other[k]
        return total

    def hull(self, other: Any) -> IntervalMatrix:
        """Outer: the smallest box around both."""
        return _hull_of([self._bounds, as_interval(other)._bounds])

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

    def __repr__(self) -> str:
        return describe("IntervalMatrix" if self._is_ball else "IntervalMatrix.from_bounds", *self._defining)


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


def _has_intervals(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(_has_intervals(item) for item in value if type(item) is not float)
    return isinstance(value, IntervalMatrix)


def _end_of(value: Any, side: int) -> Any:
    """Nested lists with each interval replaced by its exact lower (0) or upper (1) end."""
    if isinstance(value, list | tuple):
        return [_end_of(item, side) for item in value]
    return value._given_bounds()[side].tolist() if isinstance(value, IntervalMatrix) else value


def _ends_of_ball(center: Array, radius: Array) -> tuple[Array, Array]:
    """Exact. An infinite radius hides the centre, which may be too large to add to a float."""
    center = np.where(radius == math.inf, 0, center)
    return np.asarray(center - radius, dtype=object), np.asarray(center + radius, dtype=object)


def _is_other_set(value: Any) -> bool:
    return isinstance(value, ConvexSet) and not isinstance(value, IntervalMatrix)


def _extended(array: Array) -> Array:
    """Fractions, with infinities left as floats."""
    values = [v if math.isinf(v) else Fraction(v) for v in array.ravel().tolist()]
    return np.array(values, dtype=object).reshape(array.shape)


def _require_matrix(array: Array) -> None:
    if array.ndim > 2:
        raise ValueError(f"an interval matrix has at most 2 dimensions, not shape {array.shape}")


def _broadcast(names: str, *arrays: Array) -> list[Array]:
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        raise ValueError(f"{names} have shapes {arrays[0].shape} and {arrays[-1].shape}, which do not fit") from None
    result = [array if array.shape == shape else np.broadcast_to(array, shape).copy() for array in arrays]
    _require_matrix(result[0])
    return result


def _require_product(left: IntervalMatrix, right: IntervalMatrix) -> None:
    if not (left.ndim and right.ndim and left.shape[-1] == right.shape[0]):
        raise ValueError(f"cannot form the matrix product of shapes {left.shape} and {right.shape}")


def _hull_of(pieces: list[tuple[Array, Array]]) -> IntervalMatrix:
    lowers, uppers = zip(*pieces, strict=True)
    return IntervalMatrix._between(reduce(np.minimum, lowers), reduce(np.maximum, uppers))


def _stack(join: Callable[[list[Array]], Array], parts: Iterable[Any]) -> IntervalMatrix:
    intervals = [as_interval(part) for part in parts]
    if all(part._is_ball for part in intervals):
        return IntervalMatrix._around(join([p.center for p in intervals]), join([p.radius for p in intervals]))
    return IntervalMatrix._between(join([p.lower for p in intervals]), join([p.upper for p in intervals]))


def _power_of_points(points: Array, exponent: int) -> tuple[Array, Array]:
    if points.size * abs(exponent) <= _EXACT_POWER_WORK and np.isfinite(points).all():
        powers = np.asarray(_exact.fractions(points) ** exponent)
        return _exact.below(powers), _exact.above(powers)
    size = np.abs(points)
    lower, upper = (size, size) if exponent > 0 else kernel.divide(np.ones(size.shape), size)
    low, high = lower, upper
    for bit in bin(abs(exponent))[3:]:
        low, high = kernel.multiply(low, low)[0], kernel.multiply(high, high)[1]
        if bit == "1":
            low, high = kernel.multiply(low, lower)[0], kernel.multiply(high, upper)[1]
    return np.where(points < 0, -high, low), np.where(points < 0, -low, high)
