"""Rows of doubles with all that is worked out about them once, and the exact questions that these answer."""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from setarith._numerics import _exact
from setarith._numerics._errors import UndecidedError
from setarith._numerics._exact_lp import Program, Solution
from setarith._numerics._kernel import Array, require_default_rounding
from setarith._set import Extended, Row

from . import _active_set, _hull
from ._bulk import _frame, _qhull, _redundancy, _vertices
from ._bulk._fan import Fan
from ._bulk._summands import Cloud, Summand
from ._hull import Generators
from ._polygon import Polygon

FEW_ROWS = 12  # up to here exact arithmetic is as quick as setting up the floats
_THIN_NOISE = 2.0**-40  # from here on exact vertices give closer results than a fan, if they are few
_FEW_VERTICES = 200


class Polyhedron:
    """All x with ``H x <= b``. It keeps no solver's workspace, so threads may share it."""

    def __init__(self, H: Array, b: Array) -> None:
        self.H, self.b, self.dimension = H, b, int(H.shape[1])

    def exact_rows(self) -> list[Row]:
        return list(zip(_exact.fractions(self.H).tolist(), _exact.fractions(self.b), strict=True))

    @cached_property
    def program(self) -> Program:
        return Program(self.H, self.b)

    @cached_property
    def generators(self) -> Generators:
        """Exact: the vertices and rays."""
        return _hull.generators(self.exact_rows(), self.dimension)

    @cached_property
    def bounds(self) -> tuple[list[Extended], list[Extended]] | None:
        """Exact: the lower and upper ends, if each row bounds one coordinate."""
        if (np.count_nonzero(self.H, axis=1) != 1).any():
            return None
        lower: list[Extended] = [-math.inf] * self.dimension
        upper: list[Extended] = [math.inf] * self.dimension
        for row, k in zip(*np.nonzero(self.H), strict=True):
            end = Fraction(self.b[row]) / Fraction(self.H[row, k])
            if self.H[row, k] > 0:
                upper[k] = min(upper[k], end)
            else:
                lower[k] = max(lower[k], end)
        return lower, upper

    @cached_property
    def polygon(self) -> Polygon | None:
        return Polygon.of(self.H, self.b) if self.dimension == 2 else None

    @cached_property
    def frame(self) -> _frame.Frame | None:
        return _frame.frame(self.H, self.b)

    @cached_property
    def fan(self) -> Fan | None:
        with np.errstate(all="ignore"):
            return None if self.frame is None else Fan.of(self.frame)

    @cached_property
    def summand(self) -> Summand | None:
        """The set as a hull takes it. None if it is empty or unbounded, or has too many vertices."""
        if self.dimension > _qhull.MAX_DIMENSION or self.is_empty():
            return None
        if self.bounds is not None:
            return box_summand(*self.bounds)
        is_small = _qhull.most_facets(len(self.b), self.dimension) <= _FEW_VERTICES
        if self.frame is not None and not (is_small and self.frame.noise > _THIN_NOISE) and self.fan is not None:
            return self.fan
        with suppress(UndecidedError):
            if (self.frame is None or self.dimension <= _hull.MAX_DIMENSION) and not self.generators.rays:
                return Cloud(np.array(self.generators.points, dtype=object))
        return None

    def maximize(self, direction: Sequence[Any]) -> Solution:
        """Exact: the largest ``direction @ x``, and where."""
        return self.program.maximize(direction, likely=_active_set.likely_rows(self.H, self.b, direction))

    def support(self, direction: Sequence[Any]) -> Extended:
        """Exact: the largest ``direction @ x``. A box needs no program, so it may have any dimension."""
        if self.bounds is None:
            return self.maximize(direction).value
        if self.is_empty():
            return -math.inf
        terms = [(d, high if d > 0 else low) for d, low, high in zip(direction, *self.bounds, strict=True) if d]
        if any(isinstance(end, float) for _, end in terms):
            return math.inf
        return Fraction(sum(_exact.fraction(d) * end for d, end in terms))

    def stays_below(self, normal: Sequence[Any], offset: Any) -> bool:
        """Exact: whether ``normal @ x <= offset`` for every member."""
        return bool(_active_set.bound(self.H, self.b, normal) <= offset or self.support(normal) <= offset)

    def farthest(self, direction: Sequence[Any]) -> Generators:
        """Exact: a member that is farthest along a direction, or a ray along which there is no end."""
        found = self.maximize(direction)
        if found.value != math.inf:
            return Generators([found.point.tolist()], [])
        # maximise direction @ r subject to H r <= 0 and |r| <= 1
        axes = np.eye(self.dimension)
        cone = Program(np.vstack([self.H, axes, -axes]), np.append(np.zeros(len(self.b)), np.ones(2 * len(axes))))
        return Generators([], [cone.maximize(direction).point.tolist()])

    def is_empty(self) -> bool:
        """Exact."""
        return self._is_empty

    @cached_property
    def _is_empty(self) -> bool:
        require_default_rounding()
        if not (self.b < 0).any():
            return False
        if self.bounds is not None:
            return any(low > high for low, high in zip(*self.bounds, strict=True))
        if self.polygon is not None or (len(self.b) > FEW_ROWS and self.frame is not None):
            return False
        return self.maximize([0] * self.dimension).value < 0

    def vertices(self) -> list[list[Fraction]] | None:
        """Exact vertices; from three dimensions up, one of each group that only rounding parts. None if unbounded."""
        if self.bounds is None and (self.dimension > 2 or len(self.b) > FEW_ROWS) and self.fan is not None:
            with np.errstate(all="ignore"):
                found = _vertices.vertices(self.fan)
            if found is not None:
                return list(found.tolist())
        return None if self.generators.rays else self.generators.points

    def needed_rows(self) -> list[int]:
        """Exact: rows that describe the set, of which none is implied. Of two that are the same, the first stays."""
        kept = np.sort(np.unique(np.column_stack([self.H, self.b]) + 0.0, axis=0, return_index=True)[1])
        distinct = self if len(kept) == len(self.b) else Polyhedron(self.H[kept], self.b[kept])
        needed = np.zeros(len(self.b), dtype=bool)
        if distinct.frame is not None:
            needed[kept], idle = _redundancy.sort_rows(distinct.frame)
            kept = kept[~idle]
        for row in kept[~needed[kept]][::-1]:
            others = kept[kept != row]
            if self._implies(others, row):
                kept = others
        return list(kept.tolist())

    def _implies(self, others: Array, row: int) -> bool:
        H, b, normal = self.H[others], self.b[others], self.H[row].tolist()
        implied = _active_set.is_implied(H, b, self.H[row], self.b[row])
        if implied is not None:
            return implied
        likely = others[_active_set.likely_rows(H, b, normal)].tolist()
        return self.program.maximize(normal, others.tolist(), likely).value <= float(self.b[row])


def box_summand(lower: Sequence[Extended], upper: Sequence[Extended]) -> Cloud | None:
    """The corners of a box. None if it is unbounded or has too many."""
    if len(lower) > _qhull.MAX_DIMENSION or any(isinstance(end, float) for end in (*lower, *upper)):
        return None
    ends = np.array([lower, upper], dtype=object)
    with suppress(OverflowError):
        ends = _exact.nearest(ends) if (_exact.nearest(ends) == ends).all() else ends
    return Cloud(np.array(list(itertools.product(*(sorted({*pair}) for pair in ends.T.tolist())))), is_box=True)
