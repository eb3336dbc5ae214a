"""The inputs that may be applied: on their grid, within their limits, and within their rate of the last input."""

import numpy as np

from setarith.internal import Array
from setarith.verify import Design

from ._admissible_states import ExactLimits, axis_bounds

_ON_GRID = 2.0**-50  # a value so near a grid point, relative to its size, is one: as 0.3 is for a step of 0.1


class AllowedInputs:
    """A design's inputs, in the log's coordinates. ``measured`` is the whole state, which holds the last inputs."""

    def __init__(self, design: Design) -> None:
        (m, n), H, b = design.gain.shape, design.input_limits_H, design.input_limits_b
        self._gain, self._origin = design.gain, design.operating_input.tolist()
        self._gridded = [(k, step) for k, step in enumerate(design.input_resolution.tolist()) if step]
        self._ends = [(k, *ends) for k, ends in enumerate(np.transpose(axis_bounds(H, b)).tolist())]
        H, b = np.vstack([H @ np.eye(m, n + m, n), design.joint_limits_H]), np.append(b, design.joint_limits_b)
        noise, origin = np.append(design.measurement_noise, np.zeros(m)), np.append(np.zeros(n), self._origin)
        self._limits = ExactLimits(H, b, noise, origin, np.append(np.full(n, np.inf), design.input_range))

    def planned(self, state: Array, correction: Array) -> Array:
        """The input of a plan. Rounding is within the input allowance, and clipping only moves toward the exact one."""
        values, planned = self._gain.dot(state).tolist(), correction.tolist()
        for k, origin in enumerate(self._origin):
            values[k] = values[k] + planned[k] + origin
        for k, step in self._gridded:
            values[k] = round(values[k] / step, 0) * step
        return self.clipped(values)

    def clipped(self, values: list[float]) -> Array:
        """The nearest values within the limits on single inputs. NaN gives the lower one."""
        for k, lowest, highest in self._ends:
            if not lowest <= values[k] <= highest:
                values[k] = highest if values[k] > highest else lowest
        return np.array(values)

    def permits(self, measured: Array, applied: Array) -> bool:
        """Exact: whether an input keeps its range and grid, and every limit on it, or on it and the state."""
        values = applied.tolist()
        if self._gridded and not all(is_on_grid(values[k], step) for k, step in self._gridded):
            return False
        return measured.tolist() + values in self._limits


def is_on_grid(value: float, step: float) -> bool:
    count = value / step
    return not abs(count) < 2**50 or abs(count - round(count)) <= _ON_GRID * abs(count)
