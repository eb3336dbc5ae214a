"""A box of arrays as a set: how it is built, stored, compared and rearranged. `IntervalMatrix` adds the arithmetic."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

import numpy as np

from setarith._numerics import _inputs, _kernel as kernel, _scalar
from setarith._numerics._inputs import frozen
from setarith._numerics._kernel import Array
from setarith._plot import Outline
from setarith._set import ConvexSet, Extended, Row, describe

from . import _arithmetic
from ._arithmetic import Bounds


class Box(ConvexSet):
    """All arrays with each entry in its own interval."""

    # One of `_bounds` and `_ball` defines the set; the other is an enclosure, made on first use.
    # The result of scalar arithmetic starts with `_floats` alone. Pickles hold these names.
    _is_ball = False
    _given: tuple[Array, Array] | None = None  # the user's exact endpoints, if they had to be enclosed

    def __init__(self, center: Any, radius: Any = 0.0) -> None:
        if type(radius) is float and radius >= 0 and _inputs.are_finite_doubles(center):
            middle = np.array(center)
            _require_matrix(middle)
            spread = np.empty(middle.shape)
            spread.fill(radius)
            self._is_ball, self._ball = True, (frozen(middle), frozen(spread))
        elif has_intervals(center):
            inner = self.from_bounds(_end_of(center, 0), _end_of(center, 1))
            vars(self).update(vars(inner._widened(Box(0.0, radius))))
        else:
            self._enclose(center, radius)

    def _enclose(self, center: Any, radius: Any) -> None:
        lower, upper, exact_center = _inputs.enclose(center, "center")
        smallest, spread, exact_radius = _inputs.enclose(radius, "radius")
        if exact_center is None:
            _inputs.require_finite(lower, "center")
        if (smallest < 0).any():
            raise ValueError(f"radius must not be negative, but holds {smallest.min()}")
        lower, upper, spread = _inputs.broadcast("center and radius", lower, upper, spread)
        _require_matrix(lower)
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
            self._given = _exact_ends(middle, width)

    def _widened(self, margin: Box) -> Self:
        shape = _inputs.broadcast("center and radius", self.lower, margin.radius)[0].shape
        if margin.radius.any():
            return self._between(*_arithmetic.ADD.apply(self._bounds, margin._bounds))
        return self._rearranged(lambda part: np.broadcast_to(part, shape).copy())

    @classmethod
    def from_bounds(cls, lower: Any, upper: Any) -> Self:
        """All arrays between ``lower`` and ``upper``, which broadcast against each other and may be infinite.

        Exact for doubles, and else outer by rounding. Raises ValueError if an entry would have no member.

        >>> from setarith import IntervalMatrix
        >>> IntervalMatrix.from_bounds([0, 1], math.inf)
        IntervalMatrix.from_bounds([0.0, 1.0], [inf, inf])
        """
        if type(lower) is float and type(upper) is float and -math.inf < lower <= upper < math.inf:
            result = object.__new__(cls)
            result._floats = lower, upper
            return result
        low, _, exact_low = _inputs.enclose(lower, "lower")
        _, high, exact_high = _inputs.enclose(upper, "upper")
        low, high = _inputs.broadcast("lower and upper", low, high)
        _require_matrix(low)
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
    def _between(cls, lower: Array, upper: Array) -> Self:
        result = object.__new__(cls)
        result._bounds = frozen(lower), frozen(upper)
        return result

    @classmethod
    def _around(cls, center: Array, radius: Array) -> Self:
        result = object.__new__(cls)
        result._is_ball, result._ball = True, (frozen(center), frozen(radius))
        return result

    @cached_property
    def _floats(self) -> _scalar.Ends | None:
        """`lower` and `upper` of a scalar as Python floats; None for a vector or a matrix."""
        first, second = self._defining
        if first.ndim:
            return None
        kernel.require_default_rounding()
        return _scalar.ends_of_ball(float(first), float(second)) if self._is_ball else (float(first), float(second))

    @cached_property
    def _bounds(self) -> Bounds:
        lower, upper = _arithmetic.ends_of_ball(*self._ball) if self._is_ball else vars(self)["_floats"]
        return frozen(lower), frozen(upper)

    @cached_property
    def _ball(self) -> tuple[Array, Array]:
        center, radius = _arithmetic.ball_around(*self._bounds)
        return frozen(center), frozen(radius)

    @property
    def _defining(self) -> tuple[Array, Array]:
        return self._ball if self._is_ball else self._bounds

    def __getstate__(self) -> dict[str, Any]:
        return {
            "_is_ball": self._is_ball,
            "_ball" if self._is_ball else "_bounds": self._defining,
            "_given": self._given,
        }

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
            return frozen(kernel.add_up(np.abs(self.center), self.radius))
        return frozen(np.maximum(np.abs(self.lower), np.abs(self.upper)))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a member."""
        return self._defining[0].shape

    @property
    def ndim(self) -> int:
        """0 for a scalar, 1 for a vector and 2 for a matrix."""
        return self._defining[0].ndim

    def _exact_bounds(self) -> tuple[Array, Array]:
        first, second = (_extended(part) for part in self._defining)
        return _exact_ends(first, second) if self._is_ball else (first, second)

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

    def _screen(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        # A double is a member exactly if it lies between the nearest doubles inside the ends.
        least, most = self._bounds
        if self._is_ball:
            least, most = kernel.add_up(self.center, -self.radius), kernel.add_down(self.center, self.radius)
        least, most = least.ravel(), most.ravel()
        inside = (least <= lower) & (upper <= most)
        outside = ((lower == upper) & ~inside) | (upper < self.lower.ravel()) | (lower > self.upper.ravel())
        return np.asarray(inside.all(axis=1)), np.asarray(outside.any(axis=1))

    def _includes(self, other: ConvexSet) -> bool:
        if not isinstance(other, Box):
            return super()._includes(other)
        # Outward endpoints are the nearest ones, so where they differ they order the exact endpoints too.
        if (other.lower < self.lower).any() or (other.upper > self.upper).any():
            return False
        tied = np.asarray((other.lower == self.lower) | (other.upper == self.upper))
        (low, high), (other_low, other_high) = self[tied]._exact_bounds(), other[tied]._exact_bounds()
        return bool(np.all((low <= other_low) & (other_high <= high)))

    def _outline(self, places: list[int]) -> Outline:
        shadow = self[places]
        ends = np.column_stack(shadow._bounds)
        finite = [sorted(set(pair[np.isfinite(pair)].tolist())) or [0.0] for pair in ends]
        corners = np.array(list(itertools.product(*finite)))
        rows = None if np.isfinite(ends).all() else list(shadow._exact_rows())
        return Outline(corners[[0, 2, 3, 1]] if len(corners) == 4 else corners, rows)

    def _rearranged(self, move: Callable[[Array], Any]) -> Self:
        first, second = (np.asarray(move(part)) for part in self._defining)
        _require_matrix(first)
        result = self._around(first, second) if self._is_ball else self._between(first, second)
        if self._given is not None:
            result._given = (
                np.asarray(move(self._given[0]), dtype=object),
                np.asarray(move(self._given[1]), dtype=object),
            )
        return result

    def __getitem__(self, index: Any) -> Self:
        return self._rearranged(lambda part: part[index])

    def __len__(self) -> int:
        return len(self._defining[0])

    def __iter__(self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))

    def __bool__(self) -> bool:
        raise TypeError("an interval has no truth value: test `0 in interval`, or compare its lower or upper")

    @property
    def T(self) -> Self:
        """Exact: the transpose."""
        return self._rearranged(np.transpose)

    def reshape(self, *shape: Any) -> Self:
        """Exact: the same entries in another shape."""
        return self._rearranged(lambda part: part.reshape(*shape))

    def __repr__(self) -> str:
        return describe("IntervalMatrix" if self._is_ball else "IntervalMatrix.from_bounds", *self._defining)


def has_intervals(value: Any) -> bool:
    """Whether this is an interval, or holds one in nested lists or in an array of objects."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(isinstance(item, Box) for item in value.flat)
    if isinstance(value, list | tuple):
        return any(has_intervals(item) for item in value if type(item) is not float)
    return isinstance(value, Box)


def _end_of(value: Any, side: int) -> Any:
    """Nested lists with each interval replaced by its exact lower (0) or upper (1) end."""
    if isinstance(value, np.ndarray) and has_intervals(value):
        return _end_of(value.tolist(), side)
    if isinstance(value, list | tuple):
        return [_end_of(item, side) for item in value]
    return value._given_bounds()[side].tolist() if isinstance(value, Box) else value


def _exact_ends(center: Array, radius: Array) -> tuple[Array, Array]:
    """Exact. An infinite radius hides the centre, which may be too large to add to a float."""
    center = np.where(radius == math.inf, 0, center)
    return np.asarray(center - radius, dtype=object), np.asarray(center + radius, dtype=object)


def _extended(array: Array) -> Array:
    """Fractions, with infinities left as floats."""
    values = [v if math.isinf(v) else Fraction(v) for v in array.ravel().tolist()]
    return np.array(values, dtype=object).reshape(array.shape)


def _require_matrix(array: Array) -> None:
    if array.ndim > 2:
        raise ValueError(f"an interval matrix has at most 2 dimensions, not shape {array.shape}")
