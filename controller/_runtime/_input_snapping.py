"""The nearest input that the actuator can apply. The guard tests it before it is certified."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from setarith.controller._guard._allowed_inputs import AllowedInputs, is_on_grid
from setarith.internal import Array
from setarith.verify import Design


class InputSnapping(AllowedInputs):
    """Moves inputs into the allowed set."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self._design, self._steps, n = design, design.input_resolution.tolist(), len(design.center)
        ends = zip(self._limits.lower[n:].tolist(), self._limits.upper[n:].tolist(), self._steps, strict=True)
        box = [(-_limit_on_grid(-low, step), _limit_on_grid(high, step)) for low, high, step in ends]
        # The grid can move one end of a narrow range past the opposite limit.
        self._bottom, self._top = np.clip(np.transpose(box), *np.transpose(self._ends)[1:]).tolist()
        # A rate limit is a row ±(u_k - x_i) <= b, kept as (i, sign, b).
        self._rates: list[list[tuple[int, float, float]]] = [[] for _ in box]
        self._is_rate = np.zeros(len(design.joint_limits_b), dtype=bool)
        for place, row in enumerate(design.joint_limits_H):
            i, k = int(np.abs(row[:n]).argmax()), int(np.abs(row[n:]).argmax())
            if np.count_nonzero(row) == 2 and abs(row[i]) == 1 and row[i] == -row[n + k] and i >= design.signals:
                self._rates[k].append((i, float(row[n + k]), float(design.joint_limits_b[place])))
                self._is_rate[place] = True
        self._plain = not (any(self._rates) or self._gridded)

    @cached_property
    def _without_rates(self) -> AllowedInputs:
        design, others = self._design, ~self._is_rate
        H, b = design.joint_limits_H[others], design.joint_limits_b[others]
        return AllowedInputs(replace(design, joint_limits_H=H, joint_limits_b=b))

    def on_grid(self, values: Array) -> Array:
        """These values, rounded in place to the grid."""
        for k, step in self._gridded:
            values[k] = np.rint(values[k] / step) * step
        return values

    def snapped(self, measured: Array, wanted: Array) -> tuple[Array, bool]:
        """Exact: each input's nearest value within its grid, rate, limits and range; and whether any was clipped.

        A value that is within them stays bit for bit. Where the last input was so far outside the limits that no value
        keeps the rate too, the limits win.
        """
        values, clipped = wanted.tolist(), False
        if self._plain:
            for k, value in enumerate(values):
                if not self._bottom[k] <= value <= self._top[k]:
                    break
            else:
                return wanted, False
        for k, (value, step) in enumerate(zip(values, self._steps, strict=True)):
            lowest, highest = self._bottom[k], self._top[k]
            if step and not is_on_grid(value, step):
                value = round(value / step) * step
            free = value
            for i, sign, bound in self._rates[k]:
                if sign * value > (most := _sum_down(sign * float(measured[i]), bound)):
                    value = sign * _limit_on_grid(most, step)
            if not lowest <= value <= highest:
                value = highest if value > highest else lowest
            values[k], clipped = value, clipped or value != free
        return np.array(values), clipped

    def nearby(self, measured: Array, wanted: Array) -> Array:
        """An input near this one that keeps the input limits, and the rate limits too unless they conflict."""
        last = np.array(self._origin)
        for k, rates in enumerate(self._rates):
            last[k] = measured[rates[0][0]] if rates else last[k]
        wanted = self.snapped(measured, wanted)[0]
        for anchor in (self.snapped(measured, last)[0], np.array(self._origin)):
            for share in (0.0, 1e-6, 1e-3, *np.linspace(0.0625, 1, 16)):
                moved = self.snapped(measured, anchor if share == 1 else wanted + share * (anchor - wanted))[0]
                if self._without_rates.permits(measured, moved):
                    return moved
        return self.planned(np.zeros(len(measured)), np.zeros(len(last)))


def _sum_down(a: float, b: float) -> float:
    """The largest double that is at most ``a + b``. The sign of `math.fsum` is exact."""
    total = a + b
    return math.nextafter(total, -math.inf) if math.fsum((total, -a, -b)) > 0 else total


def _limit_on_grid(most: float, step: float) -> float:
    """The largest point of the grid that does not exceed ``most``. A step of 0 is no grid."""
    if not step or is_on_grid(most, step):
        return most
    count = round(most / step)
    return count * step if count * step <= most else (count - 1) * step
