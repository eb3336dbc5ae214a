"""Zonotopes of vectors."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ._constrained_zonotope import ConstrainedZonotope
from ._generators import _difference, _lifted, _queries, _terms, _volume
from ._generators._base import ZonotopeBase
from ._generators._cube_image import as_exact_zonotope
from ._generators._terms import Terms
from ._geometry import _hull
from ._geometry._hull import Generators
from ._interval import IntervalMatrix, as_interval
from ._numerics import _exact, _inputs
from ._numerics._kernel import Array, require_default_rounding
from ._plot import Outline
from ._set import ConvexSet, describe


class Zonotope(ZonotopeBase):
    """All ``center + generators @ y`` with ``|y| <= 1``. The generators are columns.

    Doubles are kept as given. Other numbers (Fractions, Decimals, strings) are enclosed with further generators.

    Parameters
    ----------
    center : array_like or IntervalMatrix, shape (n,)
        An interval adds a generator for each entry, so ``Zonotope(box)`` is that box.
    generators : array_like, shape (n, p), optional
        Finite numbers.

    Examples
    --------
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
        self._center, self._stack, _ = _terms.enclosed(middle, lower.T, upper.T)

    def _product_of(self, terms: Terms) -> ConvexSet:
        return vector_or_scalar(terms)

    @property
    def generators(self) -> Array:
        """One generator to a column."""
        return self._stack.T

    @property
    def dimension(self) -> int:
        """The length of a member."""
        return len(self._center)

    def _center_and_generators(self) -> tuple[Array, Array]:
        """How a polytope recognises a sum of segments, without importing this class."""
        return self._center, self.generators

    def _farthest(self, direction: Sequence[Any]) -> Generators:
        rates = _exact.product(self._stack, np.array(direction, dtype=object))
        return Generators([_exact.product(np.append(1, np.where(rates < 0, -1, 1)), self._parts.together).tolist()], [])

    def _outline(self, places: list[int]) -> Outline:
        return Outline(self.project(places).vertices())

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
        merged = _queries.segments(self.generators)
        order = sorted(merged, key=lambda d: Fraction(d[1], d[0]) if d[0] else math.inf)
        halves = [np.array(d, dtype=object) * merged[d] for d in order]
        points = [_exact.fractions(self._center) - sum(halves)]
        for half in [*halves, *(-half for half in halves)]:
            points.append(points[-1] + 2 * half)
        return _hull.nearest_vertices([point.tolist() for point in points[: 2 * len(halves) or 1]], 2)

    def volume(self) -> float:
        """The double nearest to the exact volume, which is 0 for a flat set.

        Costs a determinant for each choice of n generators, and raises `UndecidedError` past some millions of them.

        >>> Zonotope([0, 0], [[1, 1, 0], [0, 1, 2]]).volume()
        20.0
        """
        require_default_rounding()
        exact = _volume.volume(self.generators)
        return float(exact) if exact <= sys.float_info.max else math.inf

    def intersection(self, other: ConvexSet, matrix: Any = None) -> ConstrainedZonotope:
        """Outer, by rounding: the common part with a set of any kind. See `ConstrainedZonotope.intersection`.

        >>> Zonotope([0], [[2]]).intersection(Zonotope([3], [[2]])).box()
        IntervalMatrix.from_bounds([1.0], [2.0])
        """
        return ConstrainedZonotope.from_set(self).intersection(other, matrix)

    def convex_hull(self, other: ConvexSet) -> ConstrainedZonotope:
        """Outer, by rounding: the smallest convex set that holds both. See `ConstrainedZonotope.convex_hull`."""
        return ConstrainedZonotope.from_set(self).convex_hull(other)

    def pontryagin_difference(self, other: ConvexSet) -> Zonotope | ConstrainedZonotope:
        """Inner: points x such that ``x + other`` lies in this set. Costs one linear program.

        In one or two dimensions it is all of them, up to a small margin. Beyond, they need not form a zonotope.

        Parameters
        ----------
        other : Zonotope or IntervalMatrix

        Returns
        -------
        Zonotope or ConstrainedZonotope
            A zonotope along this one's generators. No zonotope is empty, so exactly when there is no such point
            the result is an empty constrained zonotope: ask ``is_empty()``.

        Raises
        ------
        UndecidedError
            If the difference is too thin to hold a zonotope of doubles, or its emptiness is past the size limits.

        Examples
        --------
        >>> Zonotope([1], [[2]]).pontryagin_difference(IntervalMatrix.from_bounds([-0.25], [0.5]))
        Zonotope([0.875], [[1.625]])
        """
        require_default_rounding()
        part = as_exact_zonotope(other)
        if part is None and not isinstance(other, IntervalMatrix):
            raise TypeError(
                f"a zonotope or a box is needed, not a {type(other).__name__}: move a zonotope by a point with `-`, "
                "and for another set pass its box() or call Polytope.from_set(Z).pontryagin_difference(S)"
            )
        self._require_shape_of(other, "subtract")
        terms = None if part is None else _difference.inner_difference(self._parts, part)
        return ConstrainedZonotope._of(_lifted.empty(self.dimension)) if terms is None else self._of(terms)

    def __repr__(self) -> str:
        return describe("Zonotope", self._center, self.generators if len(self._stack) else np.zeros(0))


def vector_or_scalar(terms: Terms) -> Zonotope | IntervalMatrix:
    """The set for a product whose members are not matrices."""
    return Zonotope._of(terms) if terms.center.ndim else _terms.box(terms)
