"""One horizon's constraints, as a check with outward rounding and as rows for the solver.

Dense tables are the quickest, but those of all horizons together grow as N³. Long horizons read the tube by lag.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from setarith._numerics import _kernel as kernel
from setarith._numerics._kernel import AbsoluteRows, Array

from ._relaxation import Cuts, DenseCuts, largest
from ._tube import Block, Tube

MARGIN = 1e-8  # the share of each bound that the solver leaves unused, so that its plans pass the check


class Dense:
    """The rows of `Tube.rows`, written out."""

    def __init__(self, tube: Tube, length: int, first_input: bool) -> None:
        rows = tube.rows(length, first_input)
        check = AbsoluteRows(rows.L, rows.L_radius, rows.S, rows.G, rows.G_radius, rows.b)
        self._check, self._L, self._size, self.b = check, rows.L, rows.size, rows.b
        # The solver takes the check's own weights, as the terms for rounding can outgrow any fixed margin.
        self._weights = check.weights / rows.size[:, None]

    def hold(self, plan: Array) -> bool:
        """True proves that the plan is feasible."""
        return self._check.hold(plan)

    def cuts(self, variables: Array, b: Array) -> Cuts:
        """The rows with the bounds b, each scaled to about 1, on the v for which the plan is ``variables @ v``."""
        L, G = self._L @ variables / self._size[:, None], self._check.inner @ variables
        return DenseCuts(L, self._weights, G, b / self._size - MARGIN)


class ByLag:
    """The same rows in the same order, evaluated as convolutions. ``turned`` is `Tube.turned` of any longer horizon."""

    def __init__(self, tube: Tube, length: int, first_input: bool, turned: Array) -> None:
        self._tube, self._length, self._stages = tube, length, tube.stages(length, first_input)
        self._G = turned[:, : length * len(tube.axes.size), : tube.n + tube.m * length]
        self.b = np.concatenate([block.room[:, steps].T.ravel() for block, steps in self._stages])
        self.size = np.concatenate([np.tile(block.size, len(steps)) for block, steps in self._stages])

    def hold(self, plan: Array) -> bool:
        """True proves that the plan is feasible."""
        return bool(np.isfinite(plan).all() and (self.left_sides(plan) <= self.b).all())

    def cuts(self, variables: Array, b: Array) -> Cuts:
        """The rows with the bounds b, each scaled to about 1, on the v for which the plan is ``variables @ v``."""
        return _CutsByLag(self, variables, b / self.size - MARGIN)

    def left_sides(self, plan: Array) -> Array:
        """Outer: ``L z + S |G z|`` for each row."""
        tube = self._tube
        x, corrections = plan[: tube.n], plan[tube.n :].reshape(self._length, tube.m)
        center, radius = _nominal(tube.axes, range(self._length), x, corrections)
        sizes, sides = kernel.add_up(np.abs(center), radius), []
        for block, steps in self._stages:
            center, radius = _nominal(block, steps, x, corrections)
            weights = _flat(block.weights[:, : self._length])
            spread = kernel.product_up(_past(sizes, steps), weights.T)
            sides.append(kernel.add_up(center, kernel.add_up(radius, spread)).ravel())
        return np.concatenate(sides)

    def normals(self, plan: Array, rows: Array) -> Array:
        """These rows with the signs of this plan. Their terms for rounding exceed those of `left_sides`."""
        length, counts = self._length, [len(block.size) * len(steps) for block, steps in self._stages]
        starts, maps, spreads = np.cumsum([0, *counts]), [], []
        for row in rows.tolist():
            kind = int(np.searchsorted(starts, row, side="right")) - 1
            block, steps = self._stages[kind]
            step, k = divmod(row - int(starts[kind]), len(block.size))
            maps.append(block.nominal(steps[step], length, slice(k, k + 1)))
            spreads.append(block.spread(steps[step], length, slice(k, k + 1)))
        (L, L_radius), S, (G, G_radius) = np.concatenate(maps, axis=1), np.concatenate(spreads), self._G
        rounding = 2 * (len(plan) + len(G) + 16) * kernel.EPSILON
        errors = (L_radius + S @ G_radius) * (1 + rounding) + rounding * (np.abs(L) + S @ np.abs(G))
        return np.asarray(L + (S * np.sign(G @ plan)) @ G + errors * np.sign(plan))


class _CutsByLag(NamedTuple):
    rows: ByLag
    variables: Array
    b: Array

    def violated(self, z: Array, tolerance: float, most: int) -> tuple[Array, Array] | None:
        plan, size = self.variables @ z, self.rows.size
        found = largest(self.rows.left_sides(plan) / size - self.b, tolerance, most)
        if not len(found):
            return None
        return self.rows.normals(plan, found) @ self.variables / size[found, None], self.b[found]


def _flat(table: Array) -> Array:
    """A table of (row, lag, entry) as a matrix with the same rows."""
    return table.reshape(len(table), table.shape[1] * table.shape[2])


def _past(values: Array, steps: range) -> Array:
    """For each step j, a row with ``values[j - 1]``, ``values[j - 2]``, ..., and zeros before the start."""
    ages = np.array(steps, dtype=np.intp)[:, None] - np.arange(len(values))
    return _flat(np.vstack([np.zeros((1, values.shape[1])), values])[np.maximum(ages, 0)])


def _nominal(block: Block, steps: range, x: Array, corrections: Array) -> tuple[Array, Array]:
    """Outer: centre and radius of a block's nominal values, with a row for each step."""
    length, count = len(corrections), len(block.size)
    free = block.free[:, :, steps.start : steps.stop].reshape(2, count * len(steps), len(x))
    start, start_radius = (part.reshape(count, len(steps)).T for part in kernel.product(free[0], free[1], x, None))
    # A row of ``inputs`` holds c(j) and then its past, and a row of the tables the weights of those.
    now = np.vstack([corrections, np.zeros_like(corrections[:1])])[steps.start : steps.stop]
    inputs = np.hstack([now, _past(corrections, steps)])
    table = np.hstack([block.direct, _flat(block.forced[0, :, :length])])
    table_radius = np.hstack([np.zeros_like(block.direct), _flat(block.forced[1, :, :length])])
    driven, driven_radius = kernel.product(inputs, None, table.T, table_radius.T)
    with np.errstate(all="ignore"):
        upper = kernel.add_up(start, driven)
        width = kernel.add_up(upper, -kernel.add_down(start, driven))
    return upper, kernel.add_up(width, kernel.add_up(start_radius, driven_radius))
