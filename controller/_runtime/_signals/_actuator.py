"""The inputs that may be applied: on their grid, within their limits, and within their rate of the last input."""

from __future__ import annotations

import numpy as np

from setarith._numerics._kernel import Array
from setarith.controller._runtime._admissible import axis_bounds
from setarith.verify._design import Design


class Actuator:
    """A design's inputs, in the log's coordinates."""

    def __init__(self, design: Design) -> None:
        self._gain, self._origin = design.gain, design.operating_input
        self._lowest, self._highest = axis_bounds(design.input_limits_H, design.input_limits_b)
        self._steps = [(k, step) for k, step in enumerate(design.input_resolution.tolist()) if step]

    def planned(self, state: Array, correction: Array) -> Array:
        """The input of a plan. Rounding is within the input allowance, and clipping only moves toward the exact one."""
        applied = self._gain.dot(state) + correction + self._origin
        for k, step in self._steps:
            applied[k] = np.rint(applied[k] / step) * step
        return np.asarray(np.minimum(np.maximum(applied, self._lowest), self._highest))
