"""The rows of the guard's tests, as the solver takes them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from setarith.controller._guard._plan_tests import LagTest
from setarith.controller._guard._tube_rows import by_step
from setarith.internal import EPSILON, Array

from ._relaxation import largest

MARGIN = 1e-8  # the share of each bound that the solver leaves unused, so that its plans pass the check


class CutsByLag(NamedTuple):
    """A long horizon's rows, with the scaled bounds b, on the v for which the plan is ``variables @ v``."""

    test: LagTest
    turned: Array  # `TubeRows.turned` of this horizon
    size: Array
    variables: Array
    b: Array

    def violated(self, z: Array, tolerance: float, most: int) -> tuple[Array, Array] | None:
        plan, size = self.variables @ z, self.size
        found = largest(self.test.left_sides(plan) / size - self.b, tolerance, most)
        if not len(found):
            return None
        return self._normals(plan, found) @ self.variables / size[found, None], self.b[found]

    def _normals(self, plan: Array, rows: Array) -> Array:
        """These rows with the signs of this plan. Their terms for rounding exceed those of `left_sides`."""
        length, counts = self.test.length, [len(block.size) * len(steps) for block, steps in self.test.stages]
        starts, maps, spreads = np.cumsum([0, *counts]), [], []
        for row in rows.tolist():
            kind = int(np.searchsorted(starts, row, side="right")) - 1
            block, steps = self.test.stages[kind]
            step, k = divmod(row - int(starts[kind]), len(block.size))
            maps.append(block.nominal(steps[step], length, slice(k, k + 1)))
            spreads.append(by_step(block.weights[k : k + 1], steps[step], length))
        (L, L_radius), S, (G, G_radius) = np.concatenate(maps, axis=1), np.concatenate(spreads), self.turned
        rounding = 2 * (len(plan) + len(G) + 16) * EPSILON
        errors = (L_radius + S @ G_radius) * (1 + rounding) + rounding * (np.abs(L) + S @ np.abs(G))
        return np.asarray(L + (S * np.sign(G @ plan)) @ G + errors * np.sign(plan))
