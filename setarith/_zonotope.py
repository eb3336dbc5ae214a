"""Zonotopes of vectors, and the arithmetic that they share with those of matrices."""

from __future__ import annotations

import math
import operator
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, Self

import numpy as np

from ._geometry import _hull
from ._geometry import _zonotope_queries as queries
from ._geometry._hull import Generators
from ._interval import IntervalMatrix, as_interval
from ._linalg import powers, square_matrix
from ._numerics import _exact, _inputs
from ._numerics import _kernel as kernel
from ._numerics._errors import UndecidedError
from ._numerics._inputs import frozen
from ._numerics._kernel import Array
from ._polytope import Polytope
from ._set import ConvexSet, Extended, Row, describe, reciprocal, refuse_difference

MAX_ENTRIES = 2**27  # in all generators of a result together: one gigabyte
_EXACT_PRODUCT_WORK = 256  # multiplications up to which a product is rounded once, from its exact value


class ZonotopeBase(ConvexSet):
    """A centre plus any combination of generators with weights in [-1, 1].

    Every operation covers its rounding errors with at most one more generator for each entry of the centre.
    """

    _center: Array
    _stack: Array  # the generators, along the first axis

    @abstractmethod
    def __init__(self, center: Any, generators: Any = None) -> None: ...

    def _enclose(self, center: IntervalMatrix, lower: Array, upper: Array) -> None:
        """Take the lower bounds as generators, and cover what that leaves out with a box."""
        if 0 in center.shape:
            raise ValueError("center has no entries, but a zonotope needs at least one dimension")
        if not (np.isfinite(lower).all() and np.isfinite(upper).all()):
            raise ValueError("generators must be finite")
        radius = kernel.add_up(center.radius, _total(kernel.add_up(upper, -lower)))
        _inputs.require_finite(radius, "the radius of center")
        self._center, self._stack = center.center, frozen(np.concatenate([lower, _entrywise(radius)]))

    @classmethod
    def _assemble(cls, center: Array, stack: Array, radius: Array | float = 0.0) -> Self:
        """The zonotope plus a box of that radius, without generators that are zero."""
        _require_bounded(center, stack, radius)
        if not center.size:
            raise ValueError("the result has no entries, but a zonotope needs at least one dimension")
        used = stack.any(axis=tuple(range(1, stack.ndim)))
        result = object.__new__(cls)
        result._center = frozen(center)
        result._stack = frozen(np.concatenate([stack[used], _entrywise(np.broadcast_to(radius, center.shape))]))
        return result

    @classmethod
    def _from_terms(cls, terms: IntervalMatrix, shape: tuple[int, ...]) -> Self:
        """Outer, from enclosures of the flattened centre (the first row) and generators (the other rows)."""
        middle = terms.center.reshape(len(terms), *shape)
        return cls._assemble(middle[0], middle[1:], _total(terms.radius).reshape(shape))

    @property
    def center(self) -> Array:
        return self._center

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._center.shape)

    @property
    def _columns(self) -> Array:
        return self._stack.reshape(len(self._stack), self._center.size).T

    @property
    def _terms(self) -> Array:
        return np.concatenate([self._center[None], self._stack])

    def _exact_support(self, direction: Sequence[Any]) -> Extended:
        exact = np.array(direction, dtype=object)
        return Fraction(_exact.product(exact, self._center.ravel()).item()) + queries.reach(self._columns, exact)

    def _exact_rows(self) -> Iterator[Row]:
        center = _exact.fractions(self._center).ravel().tolist()
        return ((normal, offset + _exact.dot(normal, center)) for normal, offset in queries.facets(self._columns))

    def _holds(self, point: Array) -> bool:
        box = self.box()
        if not np.all((box.lower.ravel() <= point) & (point <= box.upper.ravel())):
            return False
        return queries.holds(self._columns, point - _exact.fractions(self._center).ravel())

    def _includes(self, other: ConvexSet) -> bool:
        center = _exact.fractions(self._center).ravel()
        if isinstance(other, ZonotopeBase):
            return queries.includes(self._columns, other._columns, _exact.fractions(other._center).ravel() - center)
        if isinstance(other, IntervalMatrix):
            lower, upper = (end.ravel() for end in other._exact_bounds())
            if any(isinstance(end, float) for end in (*lower, *upper)):
                return False
            return queries.includes(self._columns, np.diag((upper - lower) / 2), (upper + lower) / 2 - center)
        return other.is_empty() or super()._includes(other)

    def is_empty(self) -> bool:
        """Exact: a zonotope always holds its centre."""
        return False

    def box(self) -> IntervalMatrix:
        """Outer, by rounding: the smallest box around the set."""
        return IntervalMatrix._around(self._center, _total(np.abs(self._stack)))

    def reduce(self, order: float) -> Self:
        """Outer: a zonotope with at most ``order`` generators for each entry of the centre.

        The generators that are nearest to an axis are replaced by their box (Girard, 2005).
        """
        if not order >= 1:
            raise ValueError(f"order must be at least 1, not {order}")
        size = self._center.size
        if len(self._stack) <= order * size:
            return self
        lengths = np.abs(self._columns)
        with np.errstate(over="ignore"):
            ranking = np.argsort(lengths.max(axis=0) - lengths.sum(axis=0), kind="stable")
        kept, boxed = np.split(ranking, [math.floor(order * size) - size])
        return self._assemble(self._center, self._stack[np.sort(kept)], _total(np.abs(self._stack[boxed])))

    def sample(self, count: int, seed: int | np.random.Generator | None = None) -> Array:
        """Inner: ``count`` proved members along the first axis, from weights that are uniform in [-1, 1].

        Where rounding keeps moving the draws off a flat set, the result holds exact Fractions instead of doubles.
        """
        random, G, center = np.random.default_rng(seed), self._columns, self._center.ravel()
        if operator.index(count) < 0:
            raise ValueError(f"count must not be negative, but is {count}")
        weights = random.uniform(-1, 1, (count, G.shape[1]))
        points = center + IntervalMatrix(weights) @ G.T
        chosen, unproved = points.center.copy(), ~queries.absorbs(G, weights, points.radius)
        for i in np.flatnonzero(unproved):
            # Short weights often combine without rounding, which is the one way to stay on a flat set.
            with np.errstate(all="ignore"):
                draws = [center + G @ w for w in (weights[i], np.round(weights[i] * 2**20) / 2**20)]
            member = next((point for point in draws if self._surely_holds(point)), None)
            if member is None:
                chosen = _exact.fractions(center) + _exact.product(weights, G.T)
                break
            chosen[i] = member
        return np.asarray(chosen).reshape(count, *self.shape)

    def _surely_holds(self, point: Array) -> bool:
        try:
            return bool(np.isfinite(point).all()) and self._holds(_exact.fractions(point))
        except UndecidedError:
            return False

    def propagate(self, matrix: Any, steps: int) -> Self:
        """Outer: ``matrix @ (matrix @ ... self)``, the power ``steps`` of the operator T, in closed form.

        For ``matrix = C ± Δ`` the result is ``C^j Z + Σ C^(j-1-i) ⟦F_i⟧``, where ``F_i = Δ |T^i(Z)|``.
        """
        A, steps = square_matrix(matrix), operator.index(steps)
        if steps < 0:
            raise ValueError(f"steps must not be negative, but is {steps}")
        _require_product(A.shape, self.shape)
        if steps == 0:
            return self
        C, boxes = powers(IntervalMatrix(A.center), steps + 1), list[Array]()
        sizes, terms = [power.magnitude for power in C], _side_by_side(self._terms)
        for i in range(steps if A.radius.any() else 0):
            size = _total(_one_by_one((C[i] @ terms).magnitude, self.shape))
            if boxes:
                size = kernel.add_up(size, kernel.product_up(np.hstack(sizes[:i]), np.concatenate(boxes[::-1])))
            boxes.append(kernel.product_up(A.radius, size))
            _require_bounded(boxes[-1])
        parts = [C[steps] @ terms] + [C[steps - 1 - i] @ _side_by_side(_entrywise(F)) for i, F in enumerate(boxes)]
        whole = IntervalMatrix.hstack(parts)
        middle = _one_by_one(whole.center, self.shape)
        return self._assemble(middle[0], middle[1:], _total(_one_by_one(whole.radius, self.shape)))

    def __neg__(self) -> Self:
        return self._assemble(0.0 - self._center, self._stack)

    def __add__(self, other: Any) -> Self:
        """Outer, by rounding: the Minkowski sum with a zonotope, a box or a point."""
        if isinstance(other, Polytope):
            return NotImplemented
        other = other if isinstance(other, ZonotopeBase) else as_interval(other)
        self._require_shape_of(other, "add")
        center = IntervalMatrix(self._center) + other.center
        if isinstance(other, ZonotopeBase):
            return self._assemble(center.center, np.concatenate([self._stack, other._stack]), center.radius)
        return self._assemble(center.center, self._stack, kernel.add_up(center.radius, other.radius))

    __radd__ = __add__

    def __sub__(self, point: Any) -> Self:
        if isinstance(point, ConvexSet):
            refuse_difference()
        return self + -as_interval(point)

    def __rsub__(self, point: Any) -> Self:
        return -self.__sub__(point)

    def __mul__(self, factor: Any) -> Self:
        """Outer: the set scaled about the origin by one number or interval."""
        if isinstance(factor, ZonotopeBase | Polytope):
            return NotImplemented
        scale = as_interval(factor)
        _inputs.require_shape(scale.center, "the factor", ())
        return self._from_terms(scale * self._terms.reshape(-1, self._center.size), self.shape)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Self:
        return NotImplemented if isinstance(divisor, ConvexSet) else self * reciprocal(divisor)

    def __matmul__(self, other: Any) -> Any:
        """Outer: all products with members of a matrix, an interval matrix or a zonotope."""
        return NotImplemented if isinstance(other, Polytope) else _product(self, other)

    def __rmatmul__(self, other: Any) -> Any:
        """Outer: all products. For an interval matrix this is the operator T; for a plain one it only rounds."""
        return NotImplemented if isinstance(other, Polytope) else _product(other, self)


class Zonotope(ZonotopeBase):
    """All ``center + generators @ y`` with ``|y| <= 1``. The generators are columns.

    Doubles are kept as given. Other numbers (Fractions, Decimals, strings) are enclosed with further generators.
    The centre may be an interval vector, so ``Zonotope(box)`` is that box.

    >>> Z = Zonotope([0, 0], [[1, 1], [0, 1]])
    >>> [2, 1] in Z, [2, 0] in Z
    (True, False)
    >>> ([[0, 1], [1, 0]] @ Z + [1, 0]).box()
    IntervalMatrix([1.0, 0.0], [1.0, 2.0])
    """

    def __init__(self, center: Any, generators: Any = None) -> None:
        middle = as_interval(center)
        _inputs.require_shape(middle.center, "center", (None,))
        lower, upper, _ = _inputs.enclose([] if generators is None else generators, "generators")
        if lower.shape == (0,):
            lower = upper = np.zeros((len(middle), 0))
        _inputs.require_shape(lower, "the matrix of generators, one to a column,", (len(middle), None))
        self._enclose(middle, lower.T, upper.T)

    @property
    def generators(self) -> Array:
        """One generator to a column."""
        return self._stack.T

    @property
    def dimension(self) -> int:
        """The length of a member."""
        return len(self._center)

    def _farthest(self, direction: Sequence[Any]) -> Generators:
        rates = _exact.product(self._stack, np.array(direction, dtype=object))
        return Generators([_exact.product(np.append(1, np.where(rates < 0, -1, 1)), self._terms).tolist()], [])

    def _with_axes_merged(self) -> Zonotope:
        """Outer, by rounding: the same set with at most one generator along each axis."""
        along_axis = np.count_nonzero(self._stack, axis=1) == 1
        return self._assemble(self._center, self._stack[~along_axis], _total(np.abs(self._stack[along_axis])))

    def project(self, coordinates: Sequence[int]) -> Zonotope:
        """Exact: the shadow on those coordinates."""
        places = _inputs.coordinates(coordinates, self.dimension)
        return self._assemble(self._center[places], self._stack[:, places])

    def vertices(self) -> Array:
        """The doubles nearest to the exact vertices, one to a row, and counter-clockwise in two dimensions.

        One that is within 1e-12 of the set's width of an earlier one is left out.
        """
        if self.dimension != 2:
            return _hull.nearest_vertices(_hull.generators(self._exact_rows(), self.dimension).points, self.dimension)
        # Each direction points right or up, so from the leftmost vertex the edges follow in order of slope.
        merged = queries.segments(self.generators)
        order = sorted(merged, key=lambda d: Fraction(d[1], d[0]) if d[0] else math.inf)
        halves = [np.array(d, dtype=object) * merged[d] for d in order]
        points = [_exact.fractions(self._center) - sum(halves)]
        for half in [*halves, *(-half for half in halves)]:
            points.append(points[-1] + 2 * half)
        return _hull.nearest_vertices([point.tolist() for point in points[: 2 * len(halves) or 1]], 2)

    def __repr__(self) -> str:
        return describe("Zonotope", self._center, self.generators if len(self._stack) else np.zeros(0))


def _total(stack: Array) -> Array:
    """Upper bound on the sum along the first axis."""
    return kernel.sum_up(np.moveaxis(stack, 0, -1))


def _require_bounded(*parts: Array | float) -> None:
    if not all(np.isfinite(part).all() for part in parts):
        raise OverflowError("the result is unbounded or too large for doubles, which a zonotope cannot express")


def _require_room(entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise UndecidedError(f"the generators would have {entries} entries, past {MAX_ENTRIES}: use reduce() or box()")


def _entrywise(radius: Array) -> Array:
    """One array for each nonzero entry, holding that entry alone."""
    places = np.flatnonzero(radius)
    _require_room(len(places) * radius.size)
    stack = np.zeros((len(places), radius.size))
    stack[np.arange(len(places)), places] = radius.ravel()[places]
    return stack.reshape(len(places), *radius.shape)


def _side_by_side(stack: Array) -> Array:
    """Stacked vectors or matrices as the columns of one matrix."""
    return np.moveaxis(stack, 0, 1).reshape(stack.shape[1], -1)


def _one_by_one(matrix: Array, shape: tuple[int, ...]) -> Array:
    """The inverse of `_side_by_side`."""
    return np.moveaxis(matrix.reshape(shape[0], -1, *shape[1:]), 1, 0)


def _require_product(left: tuple[int, ...], right: tuple[int, ...]) -> None:
    if not (left and right and left[-1] == right[0]):
        raise ValueError(f"cannot form the matrix product of shapes {left} and {right}")


def _point_product(a: Array, b: Array) -> IntervalMatrix:
    """Outer: ``a @ b``. A small product that doubles can hold comes out exact, so flat sets stay flat."""
    if a.size * b.shape[1] > _EXACT_PRODUCT_WORK:
        return IntervalMatrix._around(*kernel.product(a, None, b, None))
    exact = _exact.product(a, b)
    return IntervalMatrix._between(_exact.below(exact), _exact.above(exact))


def _product(left: Any, right: Any) -> ZonotopeBase | IntervalMatrix:
    """Every term (centre or generator) of one operand times every term of the other, and a box for an interval."""
    from ._matrix_zonotope import MatrixZonotope

    operands = [part if isinstance(part, ZonotopeBase) else as_interval(part) for part in (left, right)]
    left, right = operands
    _require_product(left.shape, right.shape)
    a, b = (part._terms if isinstance(part, ZonotopeBase) else part.center[None] for part in operands)
    shape, rows, columns = left.shape[:-1] + right.shape[1:], math.prod(left.shape[:-1]), math.prod(right.shape[1:])
    _require_room(len(a) * len(b) * rows * columns)
    whole = _point_product(a.reshape(len(a) * rows, a.shape[-1]), _side_by_side(b))
    middle, errors = (
        part.reshape(len(a), rows, len(b), columns).swapaxes(1, 2).reshape(len(a) * len(b), *shape)
        for part in (whole.center, whole.radius)
    )
    radius = _total(errors)
    if isinstance(left, IntervalMatrix) and left.radius.any():
        radius = kernel.add_up(radius, kernel.product_up(left.radius, _total(np.abs(b))))
    if isinstance(right, IntervalMatrix) and right.radius.any():
        radius = kernel.add_up(radius, kernel.product_up(_total(np.abs(a)), right.radius))
    if not shape:
        return IntervalMatrix._around(np.asarray(middle[0]), kernel.add_up(radius, _total(np.abs(middle[1:]))))
    return (Zonotope if len(shape) == 1 else MatrixZonotope)._assemble(middle[0], middle[1:], radius)
