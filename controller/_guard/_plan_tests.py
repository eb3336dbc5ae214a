"""The test of a plan z = (x, c(0), ..., c(N-1)) against the tube's rows, with outward rounding. True is a proof."""

import numpy as np

from setarith.internal import AbsoluteRows, Array, kernel
from setarith.verify import Design

from ._tube_rows import Block, TubeRows


class LagTest:
    """The rows of `TubeRows.rows` in their order, evaluated as convolutions, for a horizon too long to write out."""

    def __init__(self, tube: TubeRows, length: int, first_input: bool) -> None:
        self._tube, self.length, self.stages = tube, length, tube.stages(length, first_input)
        self.b = np.concatenate([block.room[:, steps].T.ravel() for block, steps in self.stages])

    def hold(self, z: Array) -> bool:
        return bool(np.isfinite(z).all() and (self.left_sides(z) <= self.b).all())

    def left_sides(self, z: Array) -> Array:
        """Outer: ``L z + S |G z|`` for each row."""
        x, corrections = z[: self._tube.n], z[self._tube.n :].reshape(self.length, -1)
        center, radius = _nominal(self._tube.axes, range(self.length), x, corrections)
        sizes, sides = kernel.add_up(np.abs(center), radius), []
        for block, steps in self.stages:
            center, radius = _nominal(block, steps, x, corrections)
            spread = kernel.product_up(_past(sizes, steps), _flat(block.weights[:, : self.length + 1]).T)
            sides.append(kernel.add_up(center, kernel.add_up(radius, spread)).ravel())
        return np.concatenate(sides)


class PlanTests(dict[tuple[int, bool], AbsoluteRows | LagTest]):
    """The test for each horizon, with or without the limits on the first input. Each is built on first use."""

    def __init__(self, design: Design) -> None:
        model = design.center, design.uncertainty[0], design.axes, design.planning_disturbance
        limits = (design.state_H, design.state_b), design.pair_rows, (design.terminal_H, design.terminal_b)
        self.tube = TubeRows(model, design.gain, limits, design.tube, design.max_horizon)
        self.longest_dense = design.max_horizon  # both tests are sound, so a search may trade speed for memory here

    def __missing__(self, key: tuple[int, bool]) -> AbsoluteRows | LagTest:
        is_dense = key[0] <= self.longest_dense
        return self.setdefault(key, AbsoluteRows(*self.tube.rows(*key)[:6]) if is_dense else LagTest(self.tube, *key))


def _flat(table: Array) -> Array:
    """A table of (row, lag, entry) as a matrix with the same rows."""
    return table.reshape(len(table), table.shape[1] * table.shape[2])


def _past(values: Array, steps: range) -> Array:
    """For each step j, a row with ``values[j]``, ``values[j - 1]``, ..., and zeros for steps that have none."""
    lags = np.array(steps, dtype=np.intp)[:, None] - np.arange(len(values) + 1)
    return _flat(np.vstack([values, np.zeros((1, values.shape[1]))])[np.maximum(lags, -1)])


def _nominal(block: Block, steps: range, x: Array, corrections: Array) -> tuple[Array, Array]:
    """Outer: centre and radius of a block's nominal values, with a row for each step."""
    length, count = len(corrections), len(block.size)
    free = block.free[:, :, steps.start : steps.stop].reshape(2, count * len(steps), len(x))
    start, start_radius = (part.reshape(count, len(steps)).T for part in kernel.product(free[0], free[1], x, None))
    table, table_radius = (_flat(part).T for part in block.forced[:, :, : length + 1])
    driven, driven_radius = kernel.product(_past(corrections, steps), None, table, table_radius)
    with np.errstate(all="ignore"):
        upper = kernel.add_up(start, driven)
        width = kernel.add_up(upper, -kernel.add_down(start, driven))
    return upper, kernel.add_up(width, kernel.add_up(start_radius, driven_radius))
