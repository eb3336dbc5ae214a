"""The inputs that may be applied: on their grid, within their limits, and within their rate of the last input."""

import math

import numpy as np

from setarith._numerics import _kernel as kernel
from setarith._numerics._kernel import Array
from setarith.verify._design import Design

from ._admissible_states import ExactRows, axis_bounds, is_axis_row
from ._rounded import exact

_ON_GRID = 2.0**-50  # a value so near a grid point, relative to its size, is one: as 0.3 is for a step of 0.1


class AllowedInputs:
    """A design's inputs, in the log's coordinates. ``measured`` is the whole state, which holds the last inputs."""

    def __init__(self, design: Design) -> None:
        (m, n), origin, extent = design.gain.shape, design.operating_input, design.input_range
        self._gain, self._origin, self._steps = design.gain, origin, design.input_resolution.tolist()
        self._gridded = [(k, step) for k, step in enumerate(self._steps) if step]
        self._lowest, self._highest = (
            end.tolist() for end in axis_bounds(design.input_limits_H, design.input_limits_b)
        )
        lowest = np.maximum(self._lowest, kernel.add_up(origin, -extent))
        highest = np.minimum(self._highest, kernel.add_down(origin, extent))

        # A rate limit is a row ±(u_k - x_i) <= b, kept as (i, sign, b). All other rows are tested as they stand.
        self._rates: list[list[tuple[int, float, float]]] = [[] for _ in range(m)]
        general = ~is_axis_row(design.input_limits_H)
        H = [*np.hstack([np.zeros((general.sum(), n)), design.input_limits_H[general]])]
        b = [*design.input_limits_b[general]]
        for row, bound in zip(design.joint_limits_H, design.joint_limits_b.tolist(), strict=True):
            i, k = int(np.abs(row[:n]).argmax()), int(np.abs(row[n:]).argmax())
            if np.count_nonzero(row) == 2 and abs(row[i]) == 1 and row[i] == -row[n + k] and i >= design.signals:
                self._rates[k].append((i, float(row[n + k]), bound))
            else:
                H.append(row)
                b.append(bound)
        rows = np.reshape(H, (len(b), n + m))
        noise = np.abs(exact(rows[:, :n])) @ exact(design.measurement_noise)
        self._general = ExactRows(rows, exact(np.array(b)) - noise) if b else None
        self._columns = list(zip(lowest.tolist(), highest.tolist(), self._steps, self._rates, strict=True))

    def on_grid(self, values: Array) -> Array:
        """These values, rounded in place to the grid."""
        for k, step in self._gridded:
            values[k] = np.rint(values[k] / step) * step
        return values

    def planned(self, state: Array, correction: Array) -> Array:
        """The input of a plan. Rounding is within the input allowance, and clipping only moves toward the exact one."""
        return self.clipped(self.on_grid(self._gain.dot(state) + correction + self._origin))

    def clipped(self, values: Array) -> Array:
        """The nearest values within the limits on single inputs. NaN gives the lower one."""
        ends = zip(self._lowest, values.tolist(), self._highest, strict=True)
        return np.array([min(highest, max(lowest, value)) for lowest, value, highest in ends])

    def permits(self, measured: Array, applied: Array) -> bool:
        """Exact: whether an input keeps its range and grid, and every limit on it, or on it and the state."""
        for value, (low, high, step, rates) in zip(applied.tolist(), self._columns, strict=True):
            if not low <= value <= high or (step and not is_on_grid(value, step)):
                return False
            for i, sign, bound in rates:
                if sign * value > sum_down(sign * float(measured[i]), bound):
                    return False
        return self._general is None or np.concatenate([measured, applied]) in self._general


def sum_down(a: float, b: float) -> float:
    """The largest double that is at most ``a + b``. The sign of `math.fsum` is exact."""
    total = a + b
    return math.nextafter(total, -math.inf) if math.fsum((total, -a, -b)) > 0 else total


def is_on_grid(value: float, step: float) -> bool:
    count = value / step
    return not abs(count) < 2**50 or abs(count - round(count)) <= _ON_GRID * abs(count)
