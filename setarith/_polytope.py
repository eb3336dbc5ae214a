"""Convex polyhedra in half-space form."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ._geometry import _active_set, _hull
from ._geometry._half_spaces import Support, outer_rows
from ._geometry._hull import Generators
from ._interval import IntervalMatrix, as_interval
from ._numerics import _exact, _inputs
from ._numerics._errors import UndecidedError
from ._numerics._exact_lp import Program, Solution
from ._numerics._inputs import frozen
from ._numerics._kernel import Array, require_default_rounding, round_down
from ._set import ConvexSet, Extended, Row, describe, reciprocal, refuse_difference, require_set

_FEW_DIMENSIONS = 3  # up to here there are at most twice as many vertices as rows


class Polytope(ConvexSet):
    """All x with ``H @ x <= b``. It may be empty, flat or unbounded.

    Doubles are kept as given, and rows with ``b = inf`` are dropped. Other numbers (Fractions, Decimals, strings)
    give an outer set: b is rounded up, and rows of H are rescaled or rounded.

    >>> square = Polytope.from_bounds([-1, -1], [1, 1])
    >>> triangle = square.intersection(Polytope([[1, 1]], [0]))
    >>> triangle.vertices().tolist()
    [[-1.0, -1.0], [1.0, -1.0], [-1.0, 1.0]]
    >>> triangle.volume(), triangle <= square, [0.5, -0.5] in triangle
    (2.0, True, True)
    """

    def __init__(self, H: Any, b: Any) -> None:
        normals, _, exact_normals = _inputs.enclose(H, "H")
        _, offsets, exact_offsets = _inputs.enclose(b, "b")
        _inputs.require_shape(normals, "H", (None, None))
        _inputs.require_shape(offsets, "b", (len(normals),))
        if normals.shape[1] == 0:
            raise ValueError("H has no columns, but a polytope needs at least one dimension")
        limiting = offsets < math.inf
        _inputs.require_finite(np.where(limiting, offsets, 0.0), "b")
        if exact_normals is None:
            _inputs.require_finite(normals, "H")
            normals, offsets = normals[limiting], offsets[limiting]
        else:
            given = offsets if exact_offsets is None else exact_offsets
            rows = zip(_inputs.rationals(H, "H", normals.shape)[limiting], given[limiting], strict=True)
            normals, offsets = outer_rows(rows, normals.shape[1])
        self._H, self._b = frozen(normals), frozen(offsets)

    @classmethod
    def _enclosing(cls, rows: Iterable[Row], dimension: int, support: Support | None = None) -> Polytope:
        return cls(*outer_rows(rows, dimension, support))

    @classmethod
    def _empty(cls, dimension: int) -> Polytope:
        return cls(np.zeros((1, dimension)), [-1.0])

    @classmethod
    def from_bounds(cls, lower: Any, upper: Any) -> Polytope:
        """Exact for doubles, else outer: the box between two vectors, which may hold infinities."""
        box = IntervalMatrix.from_bounds(lower, upper)
        _inputs.require_shape(box.lower, "lower", (None,))
        axes = np.eye(len(box))
        return cls(np.vstack([axes, 0.0 - axes]), np.concatenate([box.upper, 0.0 - box.lower]))

    @classmethod
    def from_vertices(cls, points: Any) -> Polytope:
        """Outer, by rounding: the convex hull of the rows of ``points``."""
        exact = _inputs.rationals(points, "points", (None, None))
        return cls._around(Generators(exact.tolist(), []), exact.shape[1])

    @classmethod
    def _around(cls, hull: Generators, dimension: int) -> Polytope:
        return cls._enclosing(_hull.facets(hull), dimension, hull.support) if hull.points else cls._empty(dimension)

    @classmethod
    def from_set(cls, other: ConvexSet) -> Polytope:
        """Outer, by rounding: an interval vector or a zonotope in half-space form."""
        if isinstance(other, Polytope):
            return other
        require_set(other, "the operand")
        if len(other.shape) != 1:
            raise ValueError(f"a polytope holds vectors, but the members of this set have shape {other.shape}")
        return cls._enclosing(other._exact_rows(), other.shape[0], other._exact_support)

    @property
    def H(self) -> Array:
        """The normals, one to a row."""
        return self._H

    @property
    def b(self) -> Array:
        """The offsets."""
        return self._b

    @property
    def dimension(self) -> int:
        """The length of a member."""
        return int(self._H.shape[1])

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.dimension,)

    @cached_property
    def _program(self) -> Program:
        return Program(self._H, self._b)

    @cached_property
    def _generators(self) -> Generators:
        return _hull.generators(self._exact_rows(), self.dimension)

    def _exact_rows(self) -> list[Row]:
        return list(zip(_exact.fractions(self._H).tolist(), _exact.fractions(self._b), strict=True))

    def _exact_support(self, direction: Sequence[Any]) -> Extended:
        return self._maximize(direction).value

    def _maximize(self, direction: Sequence[Any]) -> Solution:
        return self._program.maximize(direction, likely=_active_set.likely_rows(self._H, self._b, direction))

    def _stays_below(self, normal: Sequence[Any], offset: Any) -> bool:
        return bool(_active_set.bound(self._H, self._b, normal) <= offset) or super()._stays_below(normal, offset)

    def support(self, direction: Any) -> float:
        """Upper bound on the largest ``direction @ x``: ``inf`` if there is no largest, ``-inf`` for an empty set.

        It is the least such double, or within about 1e-11 of it, relatively, where H is large.
        """
        bound = _active_set.bound(self._H, self._b, _inputs.rationals(direction, "direction", self.shape).tolist())
        if bound == math.inf:
            return super().support(direction)
        with suppress(UndecidedError):  # the bound holds whether or not the set is empty
            if self.is_empty():
                return -math.inf
        return bound

    def _holds(self, point: Array) -> bool:
        return self._program.holds(point)

    def _farthest(self, direction: Sequence[Any]) -> Generators:
        found = self._maximize(direction)
        if found.value != math.inf:
            return Generators([found.point.tolist()], [])
        cone = Polytope(self._H, np.zeros(len(self._b))).intersection(IntervalMatrix(np.zeros(self.shape), 1.0))
        return Generators([], [cone._program.maximize(direction).point.tolist()])

    def is_empty(self) -> bool:
        """Exact: whether the set has no member."""
        return self._is_empty

    @cached_property
    def _is_empty(self) -> bool:
        require_default_rounding()
        return bool((self._b < 0).any()) and super().is_empty()

    def _require_members(self, what: str) -> None:
        if self.is_empty():
            raise ValueError(f"the polytope is empty, so it has no {what}: test is_empty() first")

    def box(self) -> IntervalMatrix:
        """Outer, by rounding: the smallest box around the set, with infinite bounds where it has none."""
        self._require_members("box")
        axes = np.eye(self.dimension)
        return IntervalMatrix.from_bounds([0.0 - self.support(-e) for e in axes], [self.support(e) for e in axes])

    def vertices(self) -> Array:
        """The doubles nearest to the exact vertices, one to a row, and counter-clockwise in two dimensions.

        One that is within 1e-12 of the set's width of an earlier one is left out.
        """
        if self._generators.rays:
            raise ValueError("the polytope is unbounded, so vertices do not describe it: intersect it with a box first")
        return _hull.nearest_vertices(self._generators.points, self.dimension)

    def volume(self) -> float:
        """The double nearest to the exact volume: 0 for an empty or flat set, else ``inf`` for an unbounded one."""
        points, rays = self._generators.points, self._generators.rays
        if rays:
            spans = [*rays, *(np.array(points) - np.array(points[0]))]
            return math.inf if len(_exact.echelon(spans)[1]) == self.dimension else 0.0
        exact = _hull.volume(self._exact_rows(), points) if points else 0
        return float(exact) if exact <= sys.float_info.max else math.inf

    def chebyshev_center(self) -> tuple[Array, float]:
        """Inner: the centre and radius of a largest ball in the set.

        A flat set has radius 0, and its centre is then only the double nearest to a member.
        """
        self._require_members("centre")
        n, H, b = self.dimension, _exact.fractions(self._H), _exact.fractions(self._b)
        lengths = np.array([_length_above(row) for row in H], dtype=object)
        ball = _lifted_optimum(np.column_stack([H, lengths]), b, 1)
        if ball.value == math.inf:
            raise ValueError("the polytope holds balls of every radius: intersect it with a box first")
        point = ball.point
        if len(ball.multipliers) <= n:
            # The centres may fill an unbounded set, so take one whose largest coordinate is least.
            cube = np.column_stack([np.vstack([np.eye(n), -np.eye(n)]), -np.ones(2 * n)])
            rows = np.vstack([np.column_stack([self._H, np.zeros(len(b))]), cube])
            point = _lifted_optimum(rows, np.concatenate([b - lengths * ball.value, np.zeros(2 * n)]), -1).point
        center = _hull.nearest_vertices([point[:n].tolist()], n)[0]
        room = min(gap / size for gap, size in zip(b - _exact.product(H, center), lengths, strict=True) if size)
        return center, max(0.0, round_down(room))

    def without_redundancy(self) -> Polytope:
        """Exact: the same set with no row that the others imply. Costs one linear program a row."""
        if self.is_empty():
            return self._empty(self.dimension)
        kept = list(range(len(self._b)))
        for i, (normal, offset) in reversed(list(enumerate(self._exact_rows()))):
            others = kept[:i] + kept[i + 1 :]
            implied = _active_set.is_implied(self._H[others], self._b[others], self._H[i], self._b[i])
            if self._program.maximize(normal, others).value <= offset if implied is None else implied:
                kept = others
        return Polytope(self._H[kept], self._b[kept])

    def intersection(self, other: ConvexSet) -> Polytope:
        """Exact with a polytope, else outer by rounding: the common part. Redundant rows are kept."""
        other = self.from_set(other)
        self._require_shape_of(other, "intersect")
        return Polytope(np.vstack([self._H, other.H]), np.concatenate([self._b, other.b]))

    def pontryagin_difference(self, other: ConvexSet) -> Polytope:
        """Inner, by rounding: all x such that ``x + other`` lies in this set.

        >>> Polytope.from_bounds([-1], [3]).pontryagin_difference(Polytope.from_bounds([-0.25], [0.5])).box()
        IntervalMatrix.from_bounds([-0.75], [2.5])
        """
        if not isinstance(other, ConvexSet):
            raise TypeError(f"a set is needed, not a {type(other).__name__}: move a polytope by a point with `-`")
        self._require_shape_of(other, "subtract")
        if other.is_empty():
            return Polytope(self._H[:0], self._b[:0])
        offsets = []
        for normal, offset in self._exact_rows():
            reach = other._exact_support(normal)
            offsets.append(-math.inf if isinstance(reach, float) else round_down(offset - reach))
        return self._empty(self.dimension) if -math.inf in offsets else Polytope(self._H, offsets)

    def preimage(self, matrix: Any, within: ConvexSet | None = None) -> Polytope:
        """Outer, by rounding: all x with ``matrix @ x`` in this set, or only those in the set ``within``."""
        M = _inputs.rationals(matrix, "matrix", (self.dimension, None))
        rows: list[Row] = list(zip(_exact.product(self._H, M), self._b, strict=True))
        if within is not None:
            require_set(within, "within")
            if within.shape != M.shape[1:]:
                raise ValueError(f"within has members of shape {within.shape}, but the matrix has shape {M.shape}")
            rows.extend(within._exact_rows())
        return self._enclosing(rows, M.shape[1])

    def project(self, coordinates: Sequence[int]) -> Polytope:
        """Outer, by rounding: the shadow on those coordinates."""
        return self._image(np.eye(self.dimension)[_inputs.coordinates(coordinates, self.dimension)])

    def __rmatmul__(self, matrix: Any) -> Any:
        """Outer: the image, which is an interval for a vector. An interval matrix adds a box for its radius."""
        if isinstance(matrix, ConvexSet) and not isinstance(matrix, IntervalMatrix):
            return NotImplemented
        factor = as_interval(matrix)
        if factor.ndim == 1:
            return self._image(factor[None] if factor is matrix else [matrix]).box()[0]
        return self._image(matrix)

    def _image(self, matrix: Any) -> Polytope:
        if isinstance(matrix, IntervalMatrix):
            image = self._image(matrix.center)
            if self.is_empty() or not matrix.radius.any():
                return image
            return image + IntervalMatrix(0.0, matrix.radius).tight_matmul(self.box())
        M = _inputs.rationals(matrix, "the matrix", (None, self.dimension))
        if not len(M):
            raise ValueError("the matrix has no rows, but a polytope needs at least one dimension")
        if self.is_empty():
            return self._empty(len(M))

        def pulled(direction: Sequence[Any]) -> Any:
            return _exact.product(np.array(direction, dtype=object), M).tolist()

        def mapped(hull: Generators) -> Generators:
            # Left to itself, NumPy would round some lists of integers to floats.
            images = ([(M @ np.array(v, dtype=object)).tolist() for v in part] for part in (hull.points, hull.rays))
            return Generators(*images)

        if len(M) == self.dimension and (inverse := _exact.inverse(M)) is not None:
            rows: list[Row] = list(zip(_exact.product(self._H, inverse), self._b, strict=True))
        elif self.dimension <= _FEW_DIMENSIONS:
            rows = _hull.facets(mapped(self._generators))
        else:
            rows = _hull.facets_from_oracle(lambda direction: mapped(self._farthest(pulled(direction))), len(M))
        return self._enclosing(rows, len(M), lambda direction: self._exact_support(pulled(direction)))

    def __add__(self, other: Any) -> Polytope:
        """Outer, by rounding: the Minkowski sum with a set, or the set moved by a point."""
        if not isinstance(other, ConvexSet):
            return self._moved(_inputs.rationals(other, "the point", self.shape))
        self._require_shape_of(other, "add")
        if self.is_empty() or other.is_empty():
            return self._empty(self.dimension)
        second: Any = self.from_set(other) if isinstance(other, IntervalMatrix) else other

        def farthest(direction: Sequence[Any]) -> Generators:
            a, b = self._farthest(direction), second._farthest(direction)
            return Generators(
                [(np.array(p) + np.array(q)).tolist() for p in a.points for q in b.points], a.rays + b.rays
            )

        rows = _hull.facets_from_oracle(farthest, self.dimension)
        return self._enclosing(rows, self.dimension, lambda direction: farthest(direction).support(direction))

    __radd__ = __add__

    def _moved(self, point: Array) -> Polytope:
        return Polytope(self._H, _exact.fractions(self._b) + _exact.product(self._H, point))

    def __sub__(self, point: Any) -> Polytope:
        if isinstance(point, ConvexSet):
            refuse_difference()
        return self._moved(-_inputs.rationals(point, "the point", self.shape))

    def __rsub__(self, point: Any) -> Polytope:
        return -self.__sub__(point)

    def __neg__(self) -> Polytope:
        return Polytope(0.0 - self._H, self._b)

    def __mul__(self, factor: Any) -> Polytope:
        """Outer, by rounding: the set scaled about the origin by one number."""
        if isinstance(factor, ConvexSet):
            return NotImplemented
        scale = _inputs.rationals(factor, "the factor", ()).item()
        if scale == 0:
            return self if self.is_empty() else self.from_bounds(np.zeros(self.shape), 0.0)
        return Polytope(self._H if scale > 0 else 0.0 - self._H, _exact.fractions(self._b) * abs(scale))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Polytope:
        return NotImplemented if isinstance(divisor, ConvexSet) else self * reciprocal(divisor)

    def __reduce__(self) -> tuple[Any, ...]:
        return Polytope, (self._H, self._b)

    def __repr__(self) -> str:
        return describe("Polytope", self._H, self._b)


def _lifted_optimum(H: Array, b: Array, sign: int) -> Solution:
    """The largest or least last variable."""
    objective = [0] * (H.shape[1] - 1) + [sign]
    return Program(H, b).maximize(objective, likely=_active_set.likely_rows(H, b, objective))


def _length_above(row: Array) -> Fraction:
    largest = max(map(abs, row))
    return Fraction(largest * Fraction(float(IntervalMatrix(row / (largest or 1)).norm().upper)))
