"""The nearest input that the actuator can apply. The guard tests it before it is certified."""

import operator

import numpy as np

from setarith._numerics._kernel import Array
from setarith.controller._guard._allowed_inputs import AllowedInputs, is_on_grid, sum_down
from setarith.verify._design import Design


class InputSnapping(AllowedInputs):
    """Moves inputs into the allowed set."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        box = [(-_limit_on_grid(-low, step), _limit_on_grid(high, step)) for low, high, step, _ in self._columns]
        # The grid can move one end of a narrow range past the opposite limit.
        self._bottom, self._top = np.clip(np.transpose(box), self._lowest, self._highest).tolist()
        self._plain = not (any(self._rates) or self._gridded)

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
            if step and not is_on_grid(value, step):
                value = round(value / step) * step
            free = value
            for i, sign, bound in self._rates[k]:
                if sign * value > (most := sum_down(sign * float(measured[i]), bound)):
                    value = sign * _limit_on_grid(most, step)
            if not lowest <= value <= highest:
                value = highest if value > highest else lowest
            values[k], clipped = value, clipped or value != free
        return np.array(values), clipped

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


def _limit_on_grid(most: float, step: float) -> float:
    """The largest point of the grid that does not exceed ``most``. A step of 0 is no grid."""
    if not step or is_on_grid(most, step):
        return most
    count = round(most / step)
    return count * step if count * step <= most else (count - 1) * step
