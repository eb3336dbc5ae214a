"""Convex polyhedra in half-space form: the public type, and the checks of its arguments."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ._geometry import _active_set, _hull, _images, _inclusion, _inner_points
from ._geometry._half_spaces import Support, outer_rows
from ._geometry._hull import Generators
from ._geometry._polyhedron import Polyhedron
from ._interval import IntervalMatrix, as_interval
from ._numerics import _exact, _inputs, _row_bounds
from ._numerics._errors import UndecidedError
from ._numerics._exact_lp import Program
from ._numerics._inputs import frozen
from ._numerics._kernel import Array, require_default_rounding, round_down
from ._plot import Outline
from ._set import ConvexSet, Extended, Row, describe, reciprocal, refuse_difference, require_set


class Polytope(ConvexSet):
    """All x with ``H @ x <= b``. It may be empty, flat or unbounded.

    Parameters
    ----------
    H : (rows, n) array
        The normals. Doubles are kept as given. Other numbers (Fractions, Decimals, strings) give an outer set.
    b : (rows,) array
        The offsets, rounded up. A row with ``b = inf`` is dropped.

    Raises
    ------
    ValueError
        If the shapes do not fit, or a number is not finite. An operation that is past the limits on size in
        docs/polytopes.md raises `UndecidedError`.

    >>> square = Polytope.from_bounds([-1, -1], [1, 1])
    >>> triangle = square.intersection(Polytope([[1, 1]], [0]))
    >>> triangle.vertices().tolist()
    [[-1.0, -1.0], [1.0, -1.0], [-1.0, 1.0]]
    >>> triangle.volume(), triangle <= square, [0.5, -0.5] in triangle
    (2.0, True, True)
    """

    _given_rows: tuple[Array, Array] | None = None  # the user's exact H and b, if they had to be rounded

    def __init__(self, H: Any, b: Any) -> None:
        normals, _, exact_normals = _inputs.enclose(H, "H")
        _, offsets, exact_offsets = _inputs.enclose(b, "b")
        _inputs.require_shape(normals, "H", (None, None))
        _inputs.require_shape(offsets, "b", (len(normals),))
        if normals.shape[1] == 0:
            raise ValueError("H has no columns, but a polytope needs at least one dimension")
        limiting = offsets < math.inf
        _inputs.require_finite(np.where(limiting, offsets, 0.0), "b")
        given = offsets if exact_offsets is None else exact_offsets
        if exact_normals is not None or exact_offsets is not None:
            finite = np.asarray(given != math.inf, dtype=bool)
            self._given_rows = _inputs.rationals(H, "H", normals.shape)[finite], _exact.fractions(given[finite])
        if exact_normals is None:
            _inputs.require_finite(normals, "H")
            normals, offsets = normals[limiting], offsets[limiting]
        else:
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
        """Exact for doubles, else outer: the box between two vectors of length n, which may hold infinities.

        >>> Polytope.from_bounds([0, 0], [2, math.inf]).b.tolist()
        [2.0, 0.0, 0.0]
        """
        box = IntervalMatrix.from_bounds(lower, upper)
        _inputs.require_shape(box.lower, "lower", (None,))
        axes, (low, high) = np.eye(len(box)), (box.lower, box.upper) if box._given is None else box._given
        return cls(np.vstack([axes, 0.0 - axes]), np.concatenate([high, 0 - low]))

    @classmethod
    def from_vertices(cls, points: Any) -> Polytope:
        """Outer, by rounding: the convex hull of the rows of a (count, n) array. With no rows it is empty.

        >>> Polytope.from_vertices([[0, 0], [2, 0], [0, 2], [0.5, 0.5]]).vertices().tolist()
        [[0.0, 0.0], [2.0, 0.0], [0.0, 2.0]]
        """
        exact = _numbers(points, "points", (None, None))
        return cls(*_images.hull_rows(exact)) if exact.size else cls._empty(exact.shape[1])

    @classmethod
    def from_set(cls, other: ConvexSet) -> Polytope:
        """Outer, by rounding: any set of vectors in half-space form.

        >>> Polytope.from_set(IntervalMatrix([0, 0], [1, 2])).b.tolist()
        [1.0, 2.0, 1.0, 2.0]
        """
        if isinstance(other, Polytope):
            return other
        require_set(other, "the operand")
        if len(other.shape) != 1:
            raise ValueError(f"a polytope holds vectors, but the members of this set have shape {other.shape}")
        return cls(*_images.set_rows(other))

    @property
    def H(self) -> Array:
        """The normals, one to a row, read-only."""
        return self._H

    @property
    def b(self) -> Array:
        """The offsets, read-only."""
        return self._b

    @property
    def dimension(self) -> int:
        """The length of a member."""
        return int(self._H.shape[1])

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.dimension,)

    @cached_property
    def _rows(self) -> Polyhedron:
        return Polyhedron(self._H, self._b)

    @property
    def _program(self) -> Program:
        return self._rows.program

    @property
    def _generators(self) -> Generators:
        return self._rows.generators

    def _exact_rows(self) -> list[Row]:
        return self._rows.exact_rows()

    def _exact_support(self, direction: Sequence[Any]) -> Extended:
        return self._rows.support(direction)

    def _farthest(self, direction: Sequence[Any]) -> Generators:
        return self._rows.farthest(direction)

    def _stays_below(self, normal: Sequence[Any], offset: Any) -> bool:
        return self._rows.stays_below(normal, offset)

    def _holds(self, point: Array) -> bool:
        return self._program.holds(point)

    def _includes(self, other: ConvexSet) -> bool:
        if isinstance(other, Polytope):
            return _inclusion.includes(self._rows, other._rows)
        return super()._includes(other)

    def _avoids(self, other: ConvexSet) -> bool:
        return self.intersection(other).is_empty() if isinstance(other, Polytope) else super()._avoids(other)

    def _lies_in(self, other: ConvexSet) -> bool:
        """Exact: inclusion in a bounded set whose rows may be too many to list."""
        return _inclusion.lies_in(self._rows, other)

    def _outline(self, places: list[int]) -> Outline:
        shadow = self.project(places)
        if shadow._generators.rays:
            return Outline(np.array(shadow._generators.points, dtype=float), shadow._exact_rows())
        return Outline(shadow.vertices())

    def contains_points(self, points: Any) -> Array:
        """Exact: for each row of a (count, n) array, whether it is a member. Costs about three matrix products.

        >>> Polytope([[1, 1]], [1]).contains_points([[0.5, 0.5], [0.9, 0.1]])  # these two doubles exceed 1
        array([ True, False])
        """
        return _row_bounds.members(self._H, self._b, _numbers(points, "points", (None, self.dimension)))

    def support(self, direction: Any) -> float:
        """Upper bound on the largest ``direction @ x``: ``inf`` if there is no largest, ``-inf`` for an empty set.

        It is the least such double, or within about 1e-11 of it, relatively, where H is large.

        >>> Polytope.from_bounds([0, 0], [1, 2]).support([1, 1])
        3.0
        """
        bound = _active_set.bound(self._H, self._b, _inputs.rationals(direction, "direction", self.shape).tolist())
        if bound == math.inf:
            return super().support(direction)
        with suppress(UndecidedError):  # the bound holds whether or not the set is empty
            if self.is_empty():
                return -math.inf
        return bound

    def is_empty(self) -> bool:
        """Exact: whether the set has no member."""
        return self._rows.is_empty()

    def _require_members(self, what: str) -> None:
        if self.is_empty():
            raise ValueError(f"the polytope is empty, so it has no {what}: test is_empty() first")

    def box(self) -> IntervalMatrix:
        """Outer, by rounding: the smallest box around the set, with infinite bounds where it has none.

        Raises `ValueError` if the set is empty.
        """
        self._require_members("box")
        if self._rows.bounds is not None:
            box = IntervalMatrix.from_bounds(*self._rows.bounds)
            return IntervalMatrix.from_bounds(box.lower, box.upper)
        axes = np.eye(self.dimension)
        return IntervalMatrix.from_bounds([0.0 - self.support(-e) for e in axes], [self.support(e) for e in axes])

    def vertices(self) -> Array:
        """The doubles nearest to the exact vertices, as a (count, n) array, counter-clockwise in two dimensions.

        One that is within 1e-12 of the set's width of an earlier one is left out. From three dimensions up, rounding
        the rows splits a vertex that more than n facets share; such a group is listed once too.
        Raises `ValueError` if the set is unbounded.
        """
        require_default_rounding()
        points = self._rows.vertices()
        if points is None:
            raise ValueError("the polytope is unbounded, so vertices do not describe it: intersect it with a box first")
        return _hull.nearest_vertices(points, self.dimension)

    def volume(self) -> float:
        """The double nearest to the exact volume: 0 for an empty or flat set, else ``inf`` for an unbounded one."""
        if self._rows.bounds is not None:
            return _box_volume(*self._rows.bounds)
        points, rays = self._generators.points, self._generators.rays
        if rays:
            spans = [*rays, *(np.array(points) - np.array(points[0]))]
            return math.inf if len(_exact.echelon(spans)[1]) == self.dimension else 0.0
        exact = _hull.volume(self._exact_rows(), points) if points else 0
        return float(exact) if exact <= sys.float_info.max else math.inf

    def chebyshev_center(self) -> tuple[Array, float]:
        """Inner: the centre and radius of a largest ball in the set.

        A flat set has radius 0, and its centre is then only the double nearest to a member.
        Raises `ValueError` if the set is empty, or holds balls of every radius.
        """
        self._require_members("centre")
        return _inner_points.largest_ball(self._rows)

    def sample(self, count: int, seed: int | np.random.Generator | None = None) -> Array:
        """Inner: a (count, n) array of proved members, drawn uniformly, in a flat set too.

        A set that fills under 0.3% of its own box, as most do in many dimensions, is sampled by hit-and-run walks,
        which are only about uniform. Where rounding keeps moving the draws off a flat set, the result holds exact
        Fractions instead of doubles. Raises `ValueError` if the set is empty or unbounded.

        >>> triangle = Polytope.from_vertices([[0, 0], [1, 0], [0, 1]])
        >>> bool(triangle.contains_points(triangle.sample(100, seed=0)).all())
        True
        """
        if operator.index(count) < 0:
            raise ValueError(f"count must not be negative, but is {count}")
        self._require_members("samples")
        return _inner_points.sample(self._rows, count, np.random.default_rng(seed))

    def without_redundancy(self) -> Polytope:
        """Exact: the same set, with no row that the others imply. Costs at most one linear program a row.

        >>> Polytope([[1], [1], [-1]], [2, 1, 0]).without_redundancy().b.tolist()
        [1.0, 0.0]
        """
        if self.is_empty():
            return self._empty(self.dimension)
        kept = self._rows.needed_rows()
        return Polytope(self._H[kept], self._b[kept])

    def intersection(self, other: ConvexSet) -> Polytope:
        """Exact with a polytope, else outer by rounding: the common part with a set. Redundant rows are kept."""
        other = self.from_set(other)
        self._require_shape_of(other, "intersect")
        return Polytope(np.vstack([self._H, other.H]), np.concatenate([self._b, other.b]))

    def pontryagin_difference(self, other: ConvexSet) -> Polytope:
        """Inner, by rounding: all x such that ``x + other`` lies in this set. It keeps the normals.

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
        """Outer, by rounding: all x with ``matrix @ x`` in this set, or only those in the set ``within``.

        The matrix has n rows, and a column for each coordinate of the result.

        >>> Polytope.from_bounds([-1], [1]).preimage([[0.5]]).box()
        IntervalMatrix.from_bounds([-2.0], [2.0])
        """
        M = _inputs.rationals(matrix, "matrix", (self.dimension, None))
        rows: list[Row] = list(zip(_exact.product(self._H, M), self._b, strict=True))
        if within is not None:
            require_set(within, "within")
            if within.shape != M.shape[1:]:
                raise ValueError(f"within has members of shape {within.shape}, but the matrix has shape {M.shape}")
            rows.extend(within._exact_rows())
        return self._enclosing(rows, M.shape[1])

    def project(self, coordinates: Sequence[int]) -> Polytope:
        """Outer, by rounding: the shadow on those coordinates, in that order.

        >>> Polytope.from_vertices([[0, 0], [1, 3], [2, 1]]).project([1]).box()
        IntervalMatrix.from_bounds([0.0], [3.0])
        """
        return self._image(np.eye(self.dimension)[_inputs.coordinates(coordinates, self.dimension)])

    def __rmatmul__(self, matrix: Any) -> Any:
        """Outer: the image, which is an interval for a vector. An interval matrix adds a box for its radius."""
        if isinstance(matrix, ConvexSet) and not isinstance(matrix, IntervalMatrix):
            return NotImplemented
        factor = _exact_or_interval(matrix, "the matrix")
        return self._image(factor[None]).box()[0] if factor.ndim == 1 else self._image(factor)

    def _image(self, matrix: Array | IntervalMatrix) -> Polytope:
        if isinstance(matrix, IntervalMatrix):
            image = self._image(matrix.center)
            if self.is_empty() or not matrix.radius.any():
                return image
            return image + IntervalMatrix(0.0, matrix.radius).tight_matmul(self.box())
        M = _inputs.rationals(matrix, "the matrix", (None, self.dimension))
        if not len(M):
            raise ValueError("the matrix has no rows, but a polytope needs at least one dimension")
        return self._empty(len(M)) if self.is_empty() else Polytope(*_images.image_rows(M, self._rows))

    def __add__(self, other: Any) -> Polytope:
        """Outer, by rounding: the Minkowski sum with a set, or the set moved by a point."""
        if not isinstance(other, ConvexSet):
            other = _exact_or_interval(other, "the point")
            if not isinstance(other, ConvexSet):
                return self._moved(_inputs.rationals(other, "the point", self.shape))
        self._require_shape_of(other, "add")
        if not (isinstance(other, IntervalMatrix) or hasattr(other, "_farthest")):
            return NotImplemented
        require_default_rounding()
        if self.is_empty() or other.is_empty():
            return self._empty(self.dimension)
        if isinstance(other, Polytope | IntervalMatrix) or _images.is_box(other):
            return Polytope(*_images.sum_rows(self._rows, self.from_set(other)._rows))
        return Polytope(*_images.sum_with(self._rows, _images.segments(other), other._farthest))

    __radd__ = __add__

    def _moved(self, point: Array) -> Polytope:
        return self._with_offsets(self._H, _exact.fractions(self._b) + _exact.product(self._H, point))

    @staticmethod
    def _with_offsets(H: Array, exact: Array) -> Polytope:
        return Polytope(H, _exact.above(exact))

    def __sub__(self, point: Any) -> Polytope:
        if isinstance(point, ConvexSet):
            refuse_difference()
        return self._moved(-_inputs.rationals(point, "the point", self.shape))

    def __rsub__(self, point: Any) -> Polytope:
        return -self.__sub__(point)

    def __neg__(self) -> Polytope:
        return Polytope(0.0 - self._H, self._b)

    def __mul__(self, factor: Any) -> Polytope:
        """Outer: the set scaled about the origin by one number. An interval adds a box for its radius."""
        if isinstance(factor, IntervalMatrix) and not factor.shape:
            return self._image(factor * np.eye(self.dimension))
        if isinstance(factor, ConvexSet):
            return NotImplemented
        scale = _inputs.rationals(factor, "the factor", ()).item()
        if scale == 0:
            return self if self.is_empty() else self.from_bounds(np.zeros(self.shape), 0.0)
        return self._with_offsets(self._H if scale > 0 else 0.0 - self._H, _exact.fractions(self._b) * abs(scale))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Polytope:
        return NotImplemented if isinstance(divisor, ConvexSet) else self * reciprocal(divisor)

    def __reduce__(self) -> tuple[Any, ...]:
        return Polytope, (self._H, self._b), None if self._given_rows is None else {"_given_rows": self._given_rows}

    def __repr__(self) -> str:
        return describe("Polytope", self._H, self._b)


def _box_volume(lower: list[Extended], upper: list[Extended]) -> float:
    if any(low >= high for low, high in zip(lower, upper, strict=True)):
        return 0.0
    if any(isinstance(end, float) for end in (*lower, *upper)):
        return math.inf
    exact = math.prod(high - low for low, high in zip(lower, upper, strict=True))
    return float(exact) if exact <= sys.float_info.max else math.inf


def _numbers(values: Any, name: str, shape: tuple[int | None, ...]) -> Array:
    """Finite numbers as doubles if they are doubles, else as Fractions."""
    require_default_rounding()
    lower, _, exact = _inputs.enclose(values, name)
    if exact is not None:
        return _inputs.rationals(exact, name, shape)
    if lower.shape == (0,) and shape[1]:  # an empty list of points
        return np.zeros((0, shape[1]))
    _inputs.require_shape(lower, name, shape)
    _inputs.require_finite(lower, name)
    return lower


def _exact_or_interval(values: Any, name: str) -> Array | IntervalMatrix:
    """Plain numbers as they are, or an interval matrix if some of them are intervals."""
    if isinstance(values, IntervalMatrix):
        return values
    try:
        lower, _, exact = _inputs.enclose(values, name)
    except (TypeError, ValueError):
        with suppress(TypeError, ValueError):
            return as_interval(values)
        raise
    return lower if exact is None else exact
