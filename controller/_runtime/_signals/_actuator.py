"""The inputs that may be applied: on their grid, within their limits, and within their rate of the last input."""

from __future__ import annotations

import math
import operator

import numpy as np

from setarith._numerics import _exact
from setarith._numerics import _kernel as kernel
from setarith._numerics._kernel import Array
from setarith.controller._runtime._admissible import ExactRows, axis_bounds, is_axis_row
from setarith.verify._design import Design

_ON_GRID = 2.0**-50  # a value so near a grid point, relative to its size, is one: as 0.3 is for a step of 0.1


class Actuator:
    """A design's inputs, in the log's coordinates. ``measured`` is the whole state, which holds the last inputs."""

    def __init__(self, design: Design) -> None:
        (m, n), origin, extent = design.gain.shape, design.operating_input, design.input_range
        self._gain, self._origin, self._steps = design.gain, origin, design.input_resolution.tolist()
        self._gridded = [(k, step) for k, step in enumerate(self._steps) if step]
        self._lowest, self._highest = axis_bounds(design.input_limits_H, design.input_limits_b)
        lowest = np.maximum(self._lowest, kernel.add_up(origin, -extent))
        highest = np.minimum(self._highest, kernel.add_down(origin, extent))
        box = [
            (-_limit_on_grid(-low, step), _limit_on_grid(high, step))
            for low, high, step in zip(lowest.tolist(), highest.tolist(), self._steps, strict=True)
        ]
        # The grid can move one end of a narrow range past the opposite limit.
        self._bottom, self._top = np.clip(np.transpose(box), self._lowest, self._highest).tolist()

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
        noise = np.abs(_exact.fractions(rows[:, :n])) @ _exact.fractions(design.measurement_noise)
        self._general = ExactRows(rows, _exact.fractions(np.array(b)) - noise) if b else None
        self._rated = any(self._rates)
        self._plain = not (self._rated or self._gridded)

    def on_grid(self, values: Array) -> Array:
        """These values, rounded in place to the grid."""
        for k, step in self._gridded:
            values[k] = np.rint(values[k] / step) * step
        return values

    def planned(self, state: Array, correction: Array) -> Array:
        """The input of a plan. Rounding is within the input allowance, and clipping only moves toward the exact one."""
        applied = self._gain.dot(state) + correction + self._origin
        if self._gridded:
            self.on_grid(applied)
        return np.asarray(np.minimum(np.maximum(applied, self._lowest), self._highest))

    def snapped(self, measured: Array, wanted: Array) -> tuple[Array, bool]:
        """Exact: each input's nearest value within its grid, rate, limits and range; and whether any was clipped.

        A value that is within them stays bit for bit. Where the last input was so far outside the limits that no value
        keeps the rate too, the limits win.
        """
        values, clipped = wanted.tolist(), False
        if self._plain and all(map(operator.le, self._bottom, values)) and all(map(operator.le, values, self._top)):
            return wanted, False
        for k, (value, step) in enumerate(zip(values, self._steps, strict=True)):
            lowest, highest = self._bottom[k], self._top[k]
            if step and not _is_on_grid(value, step):
                value = round(value / step) * step
            free = value
            for i, sign, bound in self._rates[k]:
                if sign * value > (most := _sum_down(sign * float(measured[i]), bound)):
                    value = sign * _limit_on_grid(most, step)
            if not lowest <= value <= highest:
                value = highest if value > highest else lowest
            values[k], clipped = value, clipped or value != free
        return np.array(values), clipped

    def permits(self, measured: Array, snapped: Array) -> bool:
        """Exact: whether a result of `snapped` keeps every limit on the input, and on the input and the state."""
        for k, rates in enumerate(self._rates) if self._rated else ():
            for i, sign, bound in rates:
                if sign * snapped[k] > _sum_down(sign * float(measured[i]), bound):
                    return False
        return self._general is None or np.concatenate([measured, snapped]) in self._general

    def nearby(self, measured: Array, wanted: Array) -> Array:
        """An input near this one that keeps the input limits, and the rate limits too unless they conflict."""
        last = self._origin.copy()
        for k, rates in enumerate(self._rates):
            last[k] = measured[rates[0][0]] if rates else last[k]
        wanted = self.snapped(measured, wanted)[0]
        for anchor in (self.snapped(measured, last)[0], self._origin):
            for share in (0.0, 1e-6, 1e-3, *np.linspace(0.0625, 1, 16)):
                moved = self.snapped(measured, anchor if share == 1 else wanted + share * (anchor - wanted))[0]
                if self._general is None or np.concatenate([measured, moved]) in self._general:
                    return moved
        return self.planned(np.zeros(len(measured)), np.zeros(len(last)))


def _sum_down(a: float, b: float) -> float:
    """The largest double that is at most ``a + b``. The sign of `math.fsum` is exact."""
    total = a + b
    return math.nextafter(total, -math.inf) if math.fsum((total, -a, -b)) > 0 else total


def _is_on_grid(value: float, step: float) -> bool:
    count = value / step
    return not abs(count) < 2**50 or abs(count - round(count)) <= _ON_GRID * abs(count)


def _limit_on_grid(most: float, step: float) -> float:
    """The largest point of the grid that does not exceed ``most``. A step of 0 is no grid."""
    if not step or _is_on_grid(most, step):
        return most
    count = round(most / step)
    return count * step if count * step <= most else (count - 1) * step
