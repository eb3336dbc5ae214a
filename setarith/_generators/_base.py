"""The operations that zonotopes of vectors and of matrices share."""

from __future__ import annotations

import math
import operator
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, Self

import numpy as np

from setarith._interval import IntervalMatrix, as_interval
from setarith._linalg import square_matrix
from setarith._numerics import _exact, _inputs
from setarith._numerics._errors import UndecidedError
from setarith._numerics._kernel import Array
from setarith._set import ConvexSet, Extended, Row, reciprocal, refuse_difference

from . import _queries, _terms
from ._cube_image import CubeImage
from ._terms import Terms


class ZonotopeBase(CubeImage):
    """A centre plus any combination of generators with weights in [-1, 1].

    Every operation covers its rounding errors with at most one more generator for each entry of the centre.
    """

    # Pickles hold these two names.
    _center: Array
    _stack: Array  # the generators, along the first axis

    @abstractmethod
    def __init__(self, center: Any, generators: Any = None) -> None: ...

    @classmethod
    def _of(cls, terms: Terms) -> Self:
        result = object.__new__(cls)
        result._center, result._stack, _ = _terms.assembled(terms)
        return result

    @classmethod
    def _assemble(cls, center: Array, stack: Array, radius: Array | float = 0.0) -> Self:
        """The zonotope plus a box of that radius, without generators that are zero."""
        return cls._of(Terms(center, stack.copy(), np.broadcast_to(radius, center.shape)))

    @abstractmethod
    def _product_of(self, terms: Terms) -> ConvexSet:
        """The right kind of set for a product in which this zonotope is a factor."""

    @property
    def center(self) -> Array:
        """The centre, as a read-only array."""
        return self._center

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a member."""
        return self._center.shape

    @property
    def _parts(self) -> Terms:
        return Terms(self._center, self._stack)

    @property
    def _lifted(self) -> Terms:
        return Terms(self._center.ravel(), self._columns.T)

    @property
    def _columns(self) -> Array:
        return self._parts.columns

    def _exact_support(self, direction: Sequence[Any]) -> Extended:
        exact = np.array(direction, dtype=object)
        return Fraction(_exact.product(exact, self._center.ravel()).item()) + _queries.reach(self._columns, exact)

    def _exact_rows(self) -> Iterator[Row]:
        center = _exact.fractions(self._center).ravel().tolist()
        return ((normal, offset + _exact.dot(normal, center)) for normal, offset in _queries.facets(self._columns))

    def is_empty(self) -> bool:
        """Exact: a zonotope always holds its centre."""
        return False

    def box(self) -> IntervalMatrix:
        """Outer, by rounding: the smallest box around the set."""
        return _terms.box(self._parts)

    def reduce(self, order: float) -> Self:
        """Outer: a zonotope with fewer generators and, up to rounding, the same box.

        The generators that are nearest to an axis are replaced by their box (Girard, 2005).

        Parameters
        ----------
        order : float
            The most generators for each entry of the centre. Below 1 it is a ValueError.

        Examples
        --------
        >>> from setarith import Zonotope
        >>> Zonotope([0, 0], [[1, 1, 0], [0, 1, 2]]).reduce(1).generators.tolist()
        [[2.0, 0.0], [0.0, 3.0]]
        """
        if not order >= 1:
            raise ValueError(f"order must be at least 1, not {order}")
        most = order * self._center.size
        return self if len(self._stack) <= most else self._of(_terms.reduced(self._parts, math.floor(most)))

    def sample(self, count: int, seed: int | np.random.Generator | None = None) -> Array:
        """Inner: proved members, from weights that are uniform in [-1, 1].

        Parameters
        ----------
        count : int
            How many to draw.
        seed : int or numpy.random.Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        ndarray, shape (count, *self.shape)
            Doubles, or exact Fractions where rounding keeps moving the draws off a flat set.
        """
        random, G, center = np.random.default_rng(seed), self._columns, self._center.ravel()
        if operator.index(count) < 0:
            raise ValueError(f"count must not be negative, but is {count}")
        weights = random.uniform(-1, 1, (count, G.shape[1]))
        points = center + IntervalMatrix(weights) @ G.T
        chosen, unproved = points.center.copy(), ~_queries.absorbs(G, weights, points.radius)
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

        Parameters
        ----------
        matrix : array_like or IntervalMatrix, shape (n, n)
            Each step may use another member.
        steps : int
            Not negative.

        Examples
        --------
        >>> from setarith import Zonotope
        >>> [8.0] in Zonotope([0], [[1]]).propagate([[2]], 3)
        True
        """
        A, steps = square_matrix(matrix), operator.index(steps)
        if steps < 0:
            raise ValueError(f"steps must not be negative, but is {steps}")
        _inputs.require_product(A.shape, self.shape)
        return self._of(_terms.propagated(self._parts, A, steps)) if steps else self

    def __neg__(self) -> Self:
        return self._of(Terms(0.0 - self._center, self._stack))

    def __add__(self, other: Any) -> Self:
        """Outer, by rounding: the Minkowski sum with a zonotope, a box or a point."""
        if (terms := _operand(other)) is None:
            return NotImplemented
        if terms.center.shape != self.shape:
            raise ValueError(f"cannot add sets whose members have shapes {self.shape} and {terms.center.shape}")
        return self._of(_terms.minkowski_sum(self._parts, terms))

    __radd__ = __add__

    def __sub__(self, point: Any) -> Self:
        if isinstance(point, ConvexSet):
            refuse_difference()
        return self + -as_interval(point)

    def __rsub__(self, point: Any) -> Self:
        return -self.__sub__(point)

    def __mul__(self, factor: Any) -> Self:
        """Outer: the set scaled about the origin by one number or interval."""
        if isinstance(factor, ConvexSet) and not isinstance(factor, IntervalMatrix):
            return NotImplemented
        scale = as_interval(factor)
        _inputs.require_shape(scale.center, "the factor", ())
        return self._of(_terms.scaled(self._parts, scale))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Self:
        return NotImplemented if isinstance(divisor, ConvexSet) else self * reciprocal(divisor)

    def __matmul__(self, other: Any) -> Any:
        """Outer: all products with members of a matrix, an interval matrix or a zonotope."""
        terms = _operand(other)
        return NotImplemented if terms is None else self._product_of(_terms.product(self._parts, terms))

    def __rmatmul__(self, other: Any) -> Any:
        """Outer: all products. For an interval matrix this is the operator T; for a plain one it only rounds."""
        terms = _operand(other)
        return NotImplemented if terms is None else self._product_of(_terms.product(terms, self._parts))


def _operand(value: Any) -> Terms | None:
    """The terms of a zonotope, a box or a point. None for a set that has its own rule for meeting a zonotope."""
    if _inputs.are_finite_doubles(value) and np.ndim(value) <= 2:
        point = np.asarray(value)
        return Terms(point, np.empty((0, *point.shape)))
    if isinstance(value, ZonotopeBase):
        return value._parts
    if isinstance(value, ConvexSet) and not isinstance(value, IntervalMatrix):
        return None
    return Terms.of_box(as_interval(value))
