"""The exact questions that zonotopes and constrained zonotopes answer in the same way."""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._numerics import _exact
from setarith._numerics._kernel import Array
from setarith._set import ConvexSet, Row

from . import _queries, _screen, _terms
from ._terms import Terms


class ExactZonotope(NamedTuple):
    """A flattened centre in Fractions, and generators as columns, in doubles or Fractions."""

    center: Array
    columns: Array


class CubeImage(ConvexSet):
    """All ``c + G y`` with ``|y| <= 1`` and ``A y = b``, where A may have no rows.

    A point x is a member exactly if (x, 0) lies in the lifted zonotope, with centre (c, -b) and generators [G; A].
    """

    _has_rows_at_hand = False

    @property
    @abstractmethod
    def _lifted(self) -> Terms:
        """The lifted zonotope, with flattened members."""

    @property
    def _constraint_count(self) -> int:
        return len(self._lifted.center) - math.prod(self.shape)

    def _holds(self, point: Array) -> bool:
        lifted, target = self._lifted, np.concatenate([point, np.zeros(self._constraint_count, dtype=object)])
        box = _terms.box(lifted)
        if not np.all((box.lower <= target) & (target <= box.upper)):
            return False
        return _queries.holds(lifted.columns, target - _exact.fractions(lifted.center))

    def _screen(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        zeros = np.zeros((len(lower), self._constraint_count))
        return _screen.screen(self._lifted, np.hstack([lower, zeros]), np.hstack([upper, zeros]))

    def _includes(self, other: ConvexSet) -> bool:
        if isinstance(other, IntervalMatrix) and np.isinf(other._defining).any():
            return False
        lifted = self._lifted
        if isinstance(other, CubeImage) and all(map(np.array_equal, lifted[:2], other._lifted[:2])):
            return True
        if (inner := as_exact_zonotope(other)) is not None:
            if not self._constraint_count:
                return _queries.includes(lifted.columns, inner.columns, inner.center - _exact.fractions(lifted.center))
            columns = _queries.merged_columns(inner.columns)
            if columns.shape[1] <= _queries.MAX_CORNER_GENERATORS:
                signs = itertools.product((1, -1), repeat=columns.shape[1])
                return bool(self.contains_points([inner.center + columns.dot(corner) for corner in signs]).all())
        return other.is_empty() or other._lies_in(self)

    def _avoids(self, other: ConvexSet) -> bool:
        if not isinstance(other, CubeImage):
            return not self._meets_rows(other._exact_rows())
        # A common point has weights with  G1 y1 - G2 y2 = c2 - c1,  A1 y1 = b1  and  A2 y2 = b2.
        size = math.prod(self.shape)
        (first, G1), (second, G2) = ((_exact.fractions(S._lifted.center), S._lifted.columns) for S in (self, other))
        matrix = np.block(
            [
                [G1[:size], -G2[:size]],
                [G1[size:], np.zeros((len(G1) - size, G2.shape[1]))],
                [np.zeros((len(G2) - size, G1.shape[1])), G2[size:]],
            ]
        )
        return not _queries.holds(matrix, np.concatenate([second[:size] - first[:size], -first[size:], -second[size:]]))

    def _meets_rows(self, rows: Iterable[Row]) -> bool:
        """Whether a member keeps all of these half-spaces."""
        size, lifted = math.prod(self.shape), self._lifted
        equations, targets = list(lifted.columns[size:]), list(-_exact.fractions(lifted.center[size:]))
        slacks = [0] * len(targets)
        for normal, offset in rows:
            along = _exact.product(lifted.together[:, :size], np.array(normal, dtype=object))
            most, least = offset - along[0], -np.abs(along[1:]).sum()
            if most < least:
                return False
            if most < -least:  # the row cuts the set: it asks for least <= normal @ G y <= most
                equations.append(along[1:])
                targets.append((most + least) / 2)
                slacks.append((most - least) / 2)
        if not targets:
            return True
        matrix = np.hstack([_exact.fractions(equations), np.diag(_exact.fractions(slacks))])
        return _queries.holds(matrix, np.array(targets, dtype=object))


def as_exact_zonotope(region: ConvexSet) -> ExactZonotope | None:
    """Exact: a zonotope or a bounded box in one form. None for any other set."""
    if isinstance(region, CubeImage) and not region._constraint_count:
        return ExactZonotope(_exact.fractions(region._lifted.center), region._lifted.columns)
    if isinstance(region, IntervalMatrix) and not np.isinf(region._defining).any():
        lower, upper = (end.ravel() for end in region._exact_bounds())
        return ExactZonotope((upper + lower) / 2, np.diag((upper - lower) / 2))
    return None
