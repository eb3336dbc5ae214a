"""Lower bounds on the filter's distance for each horizon, learned from the programs that were solved.

The pairs (x, c(0)) that have a plan of one horizon form a convex set. The multipliers of a solved program sum its rows
to one in which the later corrections all but cancel: a face of that set. Faces serve again at other states, so most
horizons are ruled out with no solver. They only save work: no plan is accepted on their word.
"""

from __future__ import annotations

import math

import numpy as np

from setarith.internal import Array

ACCURACY = 2e-5  # of a floor, as the later corrections do not quite cancel
_KEPT = 64  # faces for each horizon; the oldest gives way
_TILT = 1e-2  # a row whose later corrections weigh less than this, beside the first, bounds the first alone
_FLAT = 1e-10  # a row with no more weight than this on any correction bounds the state alone
_MISS = 1e-7  # a state must miss such a row by so much


class Floors:
    """Rows f for each horizon, such that its distance from a wanted correction c* is at least ``f @ (x, c*, 1)``."""

    def __init__(self, horizons: int, n: int, m: int) -> None:
        self._normals, self._offsets = np.zeros((horizons * _KEPT, n + m)), np.zeros(horizons * _KEPT)
        self._learned, self._m = [0] * horizons, m

    def at(self, aim: Array) -> list[float]:
        """Each horizon's floor at ``aim``, which is (x, c*)."""
        values = self._normals.dot(aim)
        values += self._offsets
        floors: list[float] = np.maximum.reduce(values.reshape(-1, _KEPT), axis=1).tolist()
        return floors

    def learn(self, length: int, row: Array, bound: float, solved: bool) -> None:
        """Keep ``row @ (x, c*, d, y) <= bound``, from a projection that was ``solved`` or had no answer."""
        given, entries = self._normals.shape[1], row.tolist()
        first, later = math.hypot(*entries[given : given + self._m]), math.hypot(*entries[given + self._m :])
        if not solved:
            if not max(first, later) < _FLAT:
                return
            first, bound = _MISS, bound + _MISS
        elif later < _TILT * first:
            bound += later * later  # at the optimum, y is minus its own part of the row
        else:
            return
        place = (length - 1) * _KEPT + self._learned[length - 1] % _KEPT
        self._normals[place], self._offsets[place] = row[:given] / first, -bound / first
        self._learned[length - 1] += 1
