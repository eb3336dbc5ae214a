"""What all sets share: exact comparison, operators that NumPy leaves alone, immutability and plots."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from ._numerics import _exact, _inputs
from ._numerics._exact_lp import Program
from ._numerics._kernel import Array, require_default_rounding, round_up
from ._plot import Outline, draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Row = tuple[Sequence[Any], Any]  # the exact half-space normal @ x <= offset
Extended = Fraction | float  # a float only for an infinity


class ConvexSet(ABC):
    """A closed convex set of arrays of one shape. Exact methods see a member as its flattened entries."""

    __array_ufunc__ = None  # so that ``array @ set`` and ``array + set`` reach the reflected operators
    _has_rows_at_hand = True  # False if `_exact_rows` must search for facets

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of a member."""

    @abstractmethod
    def _exact_support(self, direction: Sequence[Any]) -> Extended:
        """The exact supremum of ``direction @ x``."""

    @abstractmethod
    def _exact_rows(self) -> Iterable[Row]:
        """Half-spaces whose intersection is exactly the set."""

    def _stays_below(self, normal: Sequence[Any], offset: Any) -> bool:
        return bool(self._exact_support(normal) <= offset)

    def _holds(self, point: Array) -> bool:
        return all(np.dot(np.array(normal, dtype=object), point) <= offset for normal, offset in self._exact_rows())

    def _includes(self, other: ConvexSet) -> bool:
        return all(other._stays_below(normal, offset) for normal, offset in self._exact_rows())

    def _lies_in(self, other: ConvexSet) -> bool:
        """Inclusion in a set whose half-spaces are costly to list. A set that can avoid them overrides this."""
        return ConvexSet._includes(other, self)

    def _avoids(self, other: ConvexSet) -> bool:
        """Disjointness. This version is for two sets whose half-spaces are at hand."""
        rows = [*self._exact_rows(), *other._exact_rows()]
        size = math.prod(self.shape)
        H = np.array([normal for normal, _ in rows], dtype=object).reshape(len(rows), size)
        return Program(H, np.array([offset for _, offset in rows], dtype=object)).maximize([0] * size).value < 0

    def support(self, direction: Any) -> float:
        """Upper bound on the largest inner product of a member with ``direction``.

        It is ``inf`` if there is no largest, and ``-inf`` for an empty set.

        >>> from setarith import Zonotope
        >>> Zonotope([0.0], [[0.1, 0.4]]).support([1.0]) > 0.5  # the exact sum of these doubles exceeds 0.5
        True
        """
        value = self._exact_support(_inputs.rationals(direction, "direction", self.shape).ravel().tolist())
        return value if isinstance(value, float) else round_up(value)

    def is_empty(self) -> bool:
        """Exact: whether the set has no member."""
        return self._exact_support([0] * math.prod(self.shape)) < 0

    def is_disjoint(self, other: ConvexSet) -> bool:
        """Exact: whether no point lies in both, for sets of any kinds. Sets that only touch are not disjoint.

        >>> from setarith import IntervalMatrix, Zonotope
        >>> diamond = Zonotope([0, 0], [[1, 1], [1, -1]])
        >>> diamond.is_disjoint(IntervalMatrix([2, 2], 1)), diamond.is_disjoint(IntervalMatrix([2, 2], 0.9))
        (False, True)
        """
        require_set(other, "the operand")
        self._require_shape_of(other, "compare")
        require_default_rounding()
        return self._avoids(other) if other._has_rows_at_hand else other._avoids(self)

    def __contains__(self, point: Any) -> bool:
        """Exact membership."""
        if isinstance(point, ConvexSet):
            raise TypeError("`in` takes a point: test one set inside another with `<=`")
        return self._holds(_inputs.rationals(point, "the point", self.shape).ravel())

    def contains_points(self, points: Any) -> Array:
        """Exact: ``point in self`` for many points at once.

        Floats decide wherever their error cannot matter, so only points on or next to the boundary are slow.

        Parameters
        ----------
        points : array_like, shape (count, *self.shape)
            Finite numbers of any type. For a set of vectors, one point to a row.

        Returns
        -------
        ndarray of bool, shape (count,)

        Examples
        --------
        >>> from setarith import Zonotope
        >>> Zonotope([0, 0], [[1, 1], [0, 1]]).contains_points([[0, 0], [2, 1], [2, 0]]).tolist()
        [True, True, False]
        """
        require_default_rounding()
        lower, upper, exact = _inputs.enclose(points, "points")
        if lower.shape == (0,):
            return np.zeros(0, dtype=bool)
        _inputs.require_shape(lower, "points", (None, *self.shape))
        if exact is None or any(isinstance(value, float) for value in exact.flat):
            _inputs.require_finite(lower, "points")
        table = len(lower), math.prod(self.shape)
        inside, outside = self._screen(lower.reshape(table), upper.reshape(table))
        values = (lower if exact is None else exact).reshape(table)
        for k in np.flatnonzero(~(inside | outside)):
            inside[k] = self._holds(_exact.fractions(values[k]))
        return inside

    def _screen(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """For points known to lie between these rows: which are proved inside, and which outside."""
        return np.zeros(len(lower), dtype=bool), np.zeros(len(lower), dtype=bool)

    def __le__(self, other: ConvexSet) -> bool:
        """Exact inclusion, between sets of any kinds."""
        if not isinstance(other, ConvexSet):
            return NotImplemented
        self._require_shape_of(other, "compare")
        require_default_rounding()
        return other._includes(self)

    def __eq__(self, other: object) -> bool:
        """Exact: whether both have the same members, however they are written."""
        if not isinstance(other, ConvexSet):
            return NotImplemented
        return self is other or (self.shape == other.shape and self <= other and other <= self)

    __hash__ = None  # type: ignore[assignment]

    def _require_shape_of(self, other: ConvexSet, action: str) -> None:
        if self.shape != other.shape:
            raise ValueError(f"cannot {action} sets whose members have shapes {self.shape} and {other.shape}")

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        for value in state.values():
            for part in value if isinstance(value, tuple) else (value,):
                if isinstance(part, np.ndarray):
                    _inputs.frozen(part)

    def plot(self, ax: Axes | None = None, *, coordinates: tuple[int, int] = (0, 1), **style: Any) -> Axes:
        """Draw a set of vectors, or its shadow on two coordinates. ``style`` goes to matplotlib's ``Polygon``.

        An unbounded set runs to the edge of the view, wherever that is moved.
        """
        if len(self.shape) != 1:
            raise ValueError(f"only sets of vectors can be drawn, but these members have shape {self.shape}")
        size = self.shape[0]
        places = [0] if size == 1 else _inputs.coordinates(coordinates, size)
        if size > 1 and len(places) != 2:
            raise ValueError(f"coordinates must be two numbers from 0 to {size - 1}, not {coordinates}")
        return draw(self._outline(places), ax, style)

    def _outline(self, places: list[int]) -> Outline:
        """The shadow of a set of vectors on one or two coordinates."""
        raise TypeError(f"a {type(self).__name__} cannot be drawn")


def require_set(value: Any, name: str) -> None:
    if not isinstance(value, ConvexSet):
        raise TypeError(
            f"{name} must be a set such as Polytope.from_bounds(lower, upper), not a {type(value).__name__}"
        )


def reciprocal(divisor: Any) -> Fraction:
    """Exact: one over a user's number."""
    value: Fraction = _inputs.rationals(divisor, "the divisor", ()).item()
    if value == 0:
        raise ZeroDivisionError("a set cannot be divided by zero")
    return 1 / value


def refuse_difference() -> NoReturn:
    raise TypeError(
        "`-` between sets could mean two things: write `A + -B` for all differences of members, "
        "or `A.pontryagin_difference(B)` to shrink a polytope or a zonotope A by B"
    )


def describe(name: str, *arrays: Array) -> str:
    """``name(array, array)`` with every digit, so that small sets can be pasted back."""
    parts = [
        np.array2string(a, separator=", ", threshold=200, formatter={"float_kind": lambda v: repr(float(v))})
        if a.size or a.ndim == 1
        else f"np.zeros({a.shape})"
        for a in arrays
    ]
    if any("\n" in part for part in parts):
        return f"{name}(\n" + "".join("    " + part.replace("\n", "\n    ") + ",\n" for part in parts) + ")"
    return f"{name}({', '.join(parts)})"
