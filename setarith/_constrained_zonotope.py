"""Constrained zonotopes: bounded polytopes in a form in which sums, images and intersections are all cheap."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ._endpoints._box import has_intervals
from ._generators import _cube_program, _lifted, _queries, _reduction, _strips, _terms
from ._generators._cube_image import CubeImage
from ._generators._lifted import Lifted
from ._generators._terms import Terms
from ._geometry import _hull
from ._geometry._hull import Generators
from ._interval import IntervalMatrix, as_interval
from ._numerics import _exact, _inputs
from ._numerics._errors import UndecidedError
from ._numerics._kernel import Array, require_default_rounding, round_up
from ._plot import Outline
from ._polytope import Polytope
from ._set import ConvexSet, Extended, Row, describe, reciprocal, refuse_difference, require_set

_MAX_STRIP_DIMENSION = 16


class ConstrainedZonotope(CubeImage):
    """All ``center + generators @ y`` with ``|y| <= 1`` and ``A @ y == b``. It may be empty or flat.

    Doubles are kept as given. Other numbers (Fractions, Decimals, strings) are enclosed with further generators,
    and so are the rounding errors of every operation: at most one for each coordinate and each constraint.

    Parameters
    ----------
    center : array_like or IntervalMatrix, shape (n,)
    generators : array_like, shape (n, p), optional
        One to a column.
    A : array_like, shape (m, p), optional
    b : array_like or IntervalMatrix, shape (m,), optional
        Give both or neither.

    Examples
    --------
    >>> triangle = ConstrainedZonotope([0, 0], [[1, 0, 0], [0, 1, 0]], [[1, 1, 1]], [-1])
    >>> triangle.vertices().tolist()
    [[-1.0, -1.0], [1.0, -1.0], [-1.0, 1.0]]
    >>> (2 * triangle + [1, 0]).support([1, 1]), [1, 1] in triangle
    (1.0, False)
    """

    _form: Lifted

    def __init__(self, center: Any, generators: Any = None, A: Any = None, b: Any = None) -> None:
        if (A is None) != (b is None):
            raise ValueError("the constraints A @ y == b need both A and b")
        if b is not None and not has_intervals(b):
            below, above, _ = _inputs.enclose(b, "b")  # so that an error names b
            _inputs.require_finite(np.maximum(-below, above), "b")
        middle, targets = as_interval(center), as_interval([] if b is None else b)
        _inputs.require_shape(middle.center, "center", (None,))
        _inputs.require_shape(targets.center, "b", (None,))
        _inputs.require_finite(targets.radius, "the radius of b")
        if not len(middle):
            raise ValueError("center has no entries, but a zonotope needs at least one dimension")
        G = _bounds(generators, "the matrix of generators, one to a column,", len(middle), None)
        rows = _bounds(A, "A", len(targets), G.shape[2])
        lower, upper = np.concatenate([G, rows], axis=1)
        self._form = Lifted(_terms.enclosed(IntervalMatrix.hstack([middle, -targets]), lower.T, upper.T), len(middle))

    @classmethod
    def _of(cls, form: Lifted) -> ConstrainedZonotope:
        result = object.__new__(cls)
        result._form = form
        return result

    @classmethod
    def from_set(cls, other: ConvexSet) -> ConstrainedZonotope:
        """Exact for a zonotope, and outer by rounding for a box or a polytope.

        A polytope costs a generator and a constraint for each row that cuts its box.
        Raises ValueError for an unbounded set, or one of matrices.

        >>> ConstrainedZonotope.from_set(Polytope.from_vertices([[0, 0], [2, 0], [0, 2]])).A.shape
        (1, 3)
        """
        if isinstance(other, ConstrainedZonotope):
            return other
        require_set(other, "the operand")
        if len(other.shape) != 1:
            raise ValueError(f"a constrained zonotope holds vectors, but these members have shape {other.shape}")
        if isinstance(other, CubeImage):
            return cls._of(Lifted(other._lifted, other.shape[0]))
        if other.is_empty():
            return cls._of(_lifted.empty(other.shape[0]))
        box = other if isinstance(other, IntervalMatrix) else Polytope.from_set(other).box()
        if not np.isfinite(box.radius).all():
            raise ValueError("the set is unbounded, but a constrained zonotope is not: intersect it with a box first")
        if not isinstance(other, Polytope):
            return cls(box)
        slanted = np.count_nonzero(other.H, axis=1) > 1  # the box stands for the other rows
        return cls(box).intersection(Polytope(other.H[slanted], other.b[slanted]))

    @property
    def center(self) -> Array:
        """The point for weights of zero, which need not be a member."""
        return self._form.coordinates.center

    @property
    def generators(self) -> Array:
        """One generator to a column."""
        return self._form.coordinates.stack.T

    @property
    def A(self) -> Array:
        """The constraints on the weights, one to a row."""
        return self._form.constraints.stack.T

    @property
    def b(self) -> Array:
        """The right sides of the constraints."""
        return _inputs.frozen(0.0 - self._form.constraints.center)

    @property
    def dimension(self) -> int:
        """The length of a member."""
        return self._form.dimension

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a member."""
        return (self.dimension,)

    @property
    def _lifted(self) -> Terms:
        return self._form.terms

    def is_empty(self) -> bool:
        """Exact: whether no weights keep the constraints."""
        return self._is_empty

    @cached_property
    def _is_empty(self) -> bool:
        require_default_rounding()
        return not _queries.holds(self.A, _exact.fractions(self.b))

    def _extreme_point(self, direction: Sequence[Any]) -> Generators:
        cost = _exact.product(np.array(direction, dtype=object), self.generators)
        weights = _cube_program.maximize(self.A, self.b, cost)
        if weights is None:
            return Generators([], [])
        return Generators([_exact.product(np.append(1, weights), self._form.coordinates.together).tolist()], [])

    def _exact_support(self, direction: Sequence[Any]) -> Extended:
        points = self._extreme_point(direction).points
        return Fraction(_exact.dot(direction, points[0])) if points else -math.inf

    def _support_from_floats(self, direction: Sequence[Any]) -> _cube_program.ProvedBound | None:
        along = _exact.product(self._form.coordinates.together, np.array(direction, dtype=object))
        bound = _cube_program.upper_bound(self.A, self.b, along[1:])
        return None if bound is None else bound._replace(value=Fraction(along[0] + bound.value))

    @cached_property
    def _harmless_residual(self) -> float:
        return _cube_program.harmless_residual(self.A, self.b)

    def _stays_below(self, normal: Sequence[Any], offset: Any) -> bool:
        bound = self._support_from_floats(normal)
        return (bound is not None and bound.value <= offset) or super()._stays_below(normal, offset)

    def _exact_rows(self) -> Iterable[Row]:
        return self._facets

    @cached_property
    def _facets(self) -> list[Row]:
        if self.is_empty():
            return [([0] * self.dimension, -1)]
        return list(_hull.facets_from_oracle(self._extreme_point, self.dimension))

    def support(self, direction: Any) -> float:
        """Upper bound on the largest ``direction @ x``, and ``-inf`` for an empty set. Costs one linear program.

        It is the least such double if A is small. Otherwise it is above that by at most about 1e-9 of the
        width that the set would have without its constraints. A set that is both nearly degenerate and past the
        limit of the exact program may get a looser bound.
        """
        bound = self._support_from_floats(_inputs.rationals(direction, "direction", self.shape).tolist())
        if bound is None:
            return super().support(direction)
        with suppress(UndecidedError):  # the bound holds whether or not the set is empty
            if self.is_empty():
                return -math.inf
            if bound.residual and _cube_program.is_within_limit(self.A) and bound.residual > self._harmless_residual:
                return super().support(direction)
        return round_up(bound.value)

    def box(self) -> IntervalMatrix:
        """Outer, as tight as `support`: the smallest box around the set. Raises ValueError if the set is empty."""
        if (box := self._box) is None:
            raise ValueError("the constrained zonotope is empty, so it has no box: test is_empty() first")
        return box

    @cached_property
    def _box(self) -> IntervalMatrix | None:
        box = self._extent(np.eye(self.dimension))
        return None if (box.lower > box.upper).any() else box

    def vertices(self) -> Array:
        """The doubles nearest to the exact vertices, one to a row, and counter-clockwise in two dimensions.

        One that is within 1e-12 of the set's width of an earlier one is left out.
        """
        return _hull.nearest_vertices(_hull.generators(self._facets, self.dimension).points, self.dimension)

    def _outline(self, places: list[int]) -> Outline:
        shadow = self.project(places)
        if len(places) == 1 or self.A.size <= _cube_program.SMALL or self.is_empty():
            return Outline(shadow.vertices())

        def farthest(direction: Array) -> Array:
            found = _cube_program.guess(shadow.A, shadow.b, direction @ shadow.generators)
            if found is None:
                return np.array(shadow._extreme_point(direction.tolist()).points[0], dtype=float)
            return np.asarray(shadow.center + shadow.generators @ found.weights)

        return Outline.traced(farthest)

    def project(self, coordinates: Sequence[int]) -> ConstrainedZonotope:
        """Exact: the shadow on those coordinates."""
        places = _inputs.coordinates(coordinates, self.dimension)
        return self._with_coordinates(Terms(self.center[places], self.generators[places].T))

    def _with_coordinates(self, coordinates: Terms) -> ConstrainedZonotope:
        return self._of(_lifted.joined(coordinates, self._form.constraints))

    def intersection(self, other: ConvexSet, matrix: Any = None) -> ConstrainedZonotope:
        """Outer, by rounding: the common part, or with a matrix the members x for which ``matrix @ x`` is in ``other``.

        Parameters
        ----------
        other : IntervalMatrix, Zonotope, ConstrainedZonotope or Polytope
            It may be unbounded. The result gains a constraint for each of its coordinates, or rows that cut.
        matrix : array_like or IntervalMatrix, shape (len of other's members, n), optional
            For an interval matrix the result is outer, and keeps each x for which some member of it will do.

        Examples
        --------
        A measurement of x₀ + x₁ that reads 1.5, to within 0.25:

        >>> states = ConstrainedZonotope([0, 0], [[1, 0], [0, 1]])
        >>> states.intersection(IntervalMatrix([1.5], 0.25), matrix=[[1, 1]]).box()
        IntervalMatrix.from_bounds([0.25, 0.25], [1.0, 1.0])
        """
        require_set(other, "the operand")
        values = self._form.coordinates if matrix is None else self._image(as_interval(matrix))
        if values.center.shape != other.shape:
            raise ValueError(f"cannot intersect sets whose members have shapes {values.center.shape} and {other.shape}")
        if isinstance(other, IntervalMatrix):
            return self._of(_lifted.restricted(self._form, values, other.lower, other.upper))
        if isinstance(other, CubeImage):
            return self._of(_lifted.intersection(self._form, values, self.from_set(other)._form))
        polytope = Polytope.from_set(other)
        return self._of(_lifted.within_half_spaces(self._form, values, polytope.H, polytope.b))

    def convex_hull(self, other: ConvexSet) -> ConstrainedZonotope:
        """Outer, by rounding: the smallest convex set that holds both this and a bounded set of any kind.

        It has three times the generators of both together, and gains two constraints for each of theirs.

        >>> ConstrainedZonotope([0], [[1]]).convex_hull(IntervalMatrix([5], 1)).box()
        IntervalMatrix.from_bounds([-1.0], [6.0])
        """
        other = self.from_set(other)
        self._require_shape_of(other, "join")
        for one, rest in ((other, self), (self, other)):
            with suppress(UndecidedError):  # the formula holds for an empty set too, but a rounding could fill it
                if one.is_empty():
                    return rest
        return self._of(_lifted.convex_hull(self._form, other._form))

    def reduce(self, order: float, constraints: int | None = None) -> ConstrainedZonotope:
        """Outer: a set with fewer generators and constraints.

        Two enclosures are formed, and the narrower is returned. One eliminates constraints and boxes generators
        (Scott et al., 2016). The other is the box cut by strips along facets of this set. It costs about five linear
        programs for each generator of the result, and is left out beyond 16 dimensions.

        Parameters
        ----------
        order : float
            The most generators for each of the n coordinates, at least 1.
        constraints : int, optional
            The most constraints. With 0, ``Zonotope(R.center, R.generators)`` is the result R.
            By default, as many as suit the generators.

        Examples
        --------
        >>> hull = ConstrainedZonotope([0, 0], [[1, 1], [0, 1]]).convex_hull(IntervalMatrix([3, 0], 1))
        >>> small = hull.reduce(3)
        >>> hull.generators.shape[1], small.generators.shape[1] <= 6, hull <= small
        (13, True, True)
        """
        if not order >= 1:
            raise ValueError(f"order must be at least 1, not {order}")
        allowed = len(self.A) if constraints is None else operator.index(constraints)
        if allowed < 0:
            raise ValueError(f"constraints must not be negative, but is {constraints}")
        n, count = self.dimension, self.generators.shape[1]
        if count <= order * n and len(self.A) <= allowed:
            return self
        budget = math.floor(min(order * n, count + n + len(self.A)))
        # A constraint that is kept takes one generator for its share of the box, and needs others to be of any use.
        kept = (budget - n) // 4 if constraints is None else min(allowed, budget - n)
        eliminated = self._of(_reduction.reduced(self._form, budget, min(kept, len(self.A))))
        if not len(self.A) or n > _MAX_STRIP_DIMENSION:
            return eliminated
        if (box := self._box) is None:
            return self._of(_lifted.empty(n)) if allowed else ConstrainedZonotope(self.center)
        with suppress(_strips.SolverFailure, UndecidedError, OverflowError), np.errstate(all="ignore"):
            cut = self._cut_box(box, budget - n if constraints is None else kept)
            return eliminated if _strips.is_tighter(eliminated._form, cut._form, box) else cut
        return eliminated

    def _cut_box(self, box: IntervalMatrix, strips: int) -> ConstrainedZonotope:
        """Outer: the set's box, cut by up to so many strips that touch the set. Each takes one generator."""
        if not np.isfinite(box.radius).all():
            raise OverflowError("the box is too large for doubles")
        whole = ConstrainedZonotope(box)
        if strips and box.radius.any() and len(normals := _strips.facet_normals(self._form, box, strips)):
            return whole.intersection(self._extent(normals), normals)
        return whole

    def _extent(self, directions: Any) -> IntervalMatrix:
        """Outer: the range of each row's product with a member. The ends cross only for an empty set."""
        upper, negated = (np.array([self.support(sign * d) for d in directions]) for sign in (1, -1))
        return IntervalMatrix._between(0.0 - negated, upper)

    def _image(self, matrix: IntervalMatrix) -> Terms:
        """``matrix @ x`` over this set's weights."""
        _inputs.require_shape(matrix.center, "the matrix", (None, self.dimension))
        if not len(matrix):
            raise ValueError("the matrix has no rows, but a zonotope needs at least one dimension")
        # A radius of a few roundings is not worth the linear programs of the box.
        wide = len(self.A) > 0 and (matrix.radius > 1e-12 * np.abs(matrix.center)).any()
        return _lifted.image(matrix, self._form, self._box.magnitude if wide and self._box is not None else None)

    def __rmatmul__(self, matrix: Any) -> Any:
        """Outer, by rounding: the image, which is an interval for a vector. An interval matrix adds a box."""
        if isinstance(matrix, ConvexSet) and not isinstance(matrix, IntervalMatrix):
            return NotImplemented
        factor = as_interval(matrix)
        if factor.ndim == 1:
            return self._with_coordinates(self._image(factor[None])).box()[0]
        return self._with_coordinates(self._image(factor))

    def __add__(self, other: Any) -> ConstrainedZonotope:
        """Outer, by rounding: the Minkowski sum with a bounded set, or the set moved by a point."""
        other = self.from_set(other if isinstance(other, ConvexSet) else as_interval(other))
        self._require_shape_of(other, "add")
        return self._of(_lifted.minkowski_sum(self._form, other._form))

    __radd__ = __add__

    def __sub__(self, point: Any) -> ConstrainedZonotope:
        if isinstance(point, ConvexSet):
            refuse_difference()
        return self + -as_interval(point)

    def __rsub__(self, point: Any) -> ConstrainedZonotope:
        return -self.__sub__(point)

    def __neg__(self) -> ConstrainedZonotope:
        return self._with_coordinates(Terms(0.0 - self.center, 0.0 - self.generators.T))

    def __mul__(self, factor: Any) -> ConstrainedZonotope:
        """Outer: the set scaled about the origin by one number or interval."""
        if isinstance(factor, ConvexSet) and not isinstance(factor, IntervalMatrix):
            return NotImplemented
        scale = as_interval(factor)
        _inputs.require_shape(scale.center, "the factor", ())
        return self._with_coordinates(_terms.scaled(self._form.coordinates, scale))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> ConstrainedZonotope:
        return NotImplemented if isinstance(divisor, ConvexSet) else self * reciprocal(divisor)

    def __reduce__(self) -> tuple[Any, ...]:
        return ConstrainedZonotope, (self.center, self.generators, self.A, self.b)

    def __repr__(self) -> str:
        return describe("ConstrainedZonotope", self.center, self.generators, self.A, self.b)


def _bounds(matrix: Any, name: str, rows: int, columns: int | None) -> Array:
    """Doubles below and above a user's matrix, along a new first axis. None or [] is one with no entries."""
    lower, upper, _ = _inputs.enclose([] if matrix is None else matrix, name.rstrip(","))
    if lower.shape == (0,) and not (rows and columns):
        lower = upper = np.zeros((rows, columns or 0))
    _inputs.require_shape(lower, name, (rows, columns))
    _inputs.require_finite(np.maximum(-lower, upper), "A" if name == "A" else "generators")
    return np.array([lower, upper])
