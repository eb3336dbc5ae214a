"""The guard of a mapped certificate. It reads and releases the user's values, and proves plans in mapped units.

The checker bounds this rounding. For each input it leaves a ``slack``, of which a computed `target` is off by at most a
quarter. Every input is within half a grid step and one slack of its exact target. See "Static maps" in docs/proofs.md.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from setarith.internal import Array, add_down
from setarith.verify import Design

from ._allowed_inputs import AllowedInputs, is_on_grid
from ._gate import Guard, Release, Sample

_HUGE = 1e150  # a mapped value beyond this counts as this, so that it and its product with a gain stay finite


def along(x: float, knots: list[float], values: list[float]) -> float:
    """The curve through these points, at a finite x. With the two lists swapped it is the inverse."""
    k = bisect_right(knots, x, 1, len(knots) - 1) - 1
    found = values[k] + (x - knots[k]) * ((values[k + 1] - values[k]) / (knots[k + 1] - knots[k]))
    return min(max(found, -_HUGE), _HUGE)


class MappedInput:
    """One real input u behind v = f(u) h(z). ``z`` starts with the mapped outputs, and ``last`` is the last u."""

    def __init__(self, stored: dict[str, Any], outputs: list[Any]) -> None:
        self._curve, self.range, self.slack = (stored["knots"], stored["values"]), stored["range"], stored["slack"]
        self.grid, self.change_max, self._gain = stored["resolution"], stored["change_max"], stored["gain"]
        self._floor, self.last = 0.0, 0.0
        if self._gain is not None:  # outside the limits h may vanish; within them it is above this
            followed = outputs[self._gain["output"]]
            ends = [along(y, followed["knots"], followed["values"]) for y in followed["range"]]
            self._floor = min(self._gain["offset"] + self._gain["slope"] * z for z in ends) / 2

    def _h(self, z: Array) -> float:
        gain = self._gain
        return 1.0 if gain is None else float(gain["offset"] + gain["slope"] * z.item(gain["output"]))

    def mapped(self, u: float, z: Array) -> float:
        return along(u, *self._curve) * self._h(z)

    def target(self, v: float, z: Array) -> float:
        """About the u that gives v."""
        return along(v / max(self._h(z), self._floor), *self._curve[::-1])

    def on_grid(self, u: float) -> float:
        return round(u / self.grid) * self.grid if self.grid else u

    def nearest(self, u: float) -> float:
        """Exact: the nearest value on the grid, within the rate, and above all within the range. Such a u stays."""
        u = u if self.grid and is_on_grid(u, self.grid) else self.on_grid(u)
        for sign in () if self.change_max is None else (1, -1):
            if sign * u > (most := float(add_down(sign * self.last, self.change_max))):
                is_allowed = not self.grid or is_on_grid(most, self.grid)
                u = sign * (most if is_allowed else math.floor(most / self.grid) * self.grid)
        return float(min(max(u, self.range[0]), self.range[1]))

    def serves(self, u: float, target: float) -> bool:
        """Whether the actuator can apply u now, and it differs from the target by rounding alone."""
        if not (abs(u - target) <= self.slack / 2 and self.nearest(u) == u):
            return False
        return self.change_max is None or abs(Fraction(u) - Fraction(self.last)) <= self.change_max


def without_mapped_rates(design: Design, maps: dict[str, Any]) -> Design:
    """Plans keep the rate that is safe where a curve is flattest. An input that is tested itself keeps the real one."""
    limited = [
        k for k, each in enumerate(maps["inputs"], len(design.center)) if each and each["change_max"] is not None
    ]
    kept = ~design.joint_limits_H[:, limited].any(axis=1)
    return replace(design, joint_limits_H=design.joint_limits_H[kept], joint_limits_b=design.joint_limits_b[kept])


class MappedInputs(AllowedInputs):
    """The mapped inputs that some input of the real actuator gives."""

    def __init__(self, design: Design, mapped: dict[int, MappedInput]) -> None:
        super().__init__(design)
        self._mapped = mapped

    def permits(self, measured: Array, applied: Array) -> bool:
        targets = ((each, each.target(applied.item(k), measured)) for k, each in self._mapped.items())
        return super().permits(measured, applied) and all(each.serves(each.nearest(u), u) for each, u in targets)


class MappedGuard(Guard):
    """Signals, observed inputs and released ones are in the user's units. Samples, plans and the memory are not.

    ``preferred`` may hold a real input. Each entry that serves as well as the one computed is released in its place.
    """

    def __init__(self, design: Design, document: dict[str, Any]) -> None:
        outputs, inputs = document["maps"]["outputs"], document["maps"]["inputs"]
        self.curves = {k: (each["knots"], each["values"]) for k, each in enumerate(outputs) if each}
        self.mapped = {k: MappedInput(each, outputs) for k, each in enumerate(inputs) if each}
        self.preferred: list[float] | None = None
        super().__init__(design, document)
        self.at_real_rates = without_mapped_rates(design, document["maps"])
        self.inputs = MappedInputs(self.at_real_rates, self.mapped)

    def reset(self, whole_state: Array | None = None) -> None:
        super().reset(whole_state)
        design, state = self.design, self.design.operating_state if whole_state is None else whole_state
        for k, each in self.mapped.items():
            copies = [i for i, stage in enumerate(design.memory, design.signals) if stage == (len(state) + k, 0)]
            each.last = each.target(state.item(copies[0]) if copies else design.operating_input.item(k), state)

    def mapped_signals(self, signals: Array) -> Array:
        """z = g(y). What is not finite stays so."""
        values = enumerate(signals.tolist())
        return np.array([along(y, *self.curves[k]) if k in self.curves and math.isfinite(y) else y for k, y in values])

    def mapped_inputs(self, inputs: Array, z: Array) -> Array:
        """v = f(u) h(z)."""
        return np.array([self.mapped[k].mapped(u, z) if k in self.mapped else u for k, u in enumerate(inputs.tolist())])

    def read(self, signals: Array) -> Sample:
        return super().read(self.mapped_signals(signals))

    def observe(self, signals: Array, applied: Array) -> None:
        z = self.mapped_signals(signals)
        super().observe(z, self.mapped_inputs(applied, z if np.isfinite(z).all() else np.array(self.memory.held)))
        for k, each in self.mapped.items():
            each.last = applied.item(k)

    def release(self, sample: Sample, plan: Any = None, applied: Any = None) -> Release | None:
        if (release := super().release(sample, plan, applied)) is None:
            return None
        real = release.input.copy()
        for k, each in self.mapped.items():
            target = each.target(real.item(k), sample._measured)
            wish = math.nan if self.preferred is None else float(self.preferred[k])
            real[k] = each.last = wish if each.serves(wish, target) else each.nearest(each.on_grid(target))
        return release._replace(input=real)

    def release_uncertified(self, sample: Sample, wanted: Array) -> Release:
        """The memory records what the real input gives. Where the signals are a guess, a mapped input is held."""
        real, state = self.inputs.clipped(wanted.tolist()), sample._measured
        for k, each in self.mapped.items():
            real[k] = each.nearest(each.last if sample._is_guess else each.on_grid(each.target(real.item(k), state)))
        self._record(sample, self.mapped_inputs(real, state), None)
        for k, each in self.mapped.items():
            each.last = real.item(k)
        return Release(real, state, np.zeros((0, len(real))))
