"""Where runs start. A start is the signals and then, if there is a memory, the input that was held before."""

from typing import Any

import numpy as np

from setarith.internal import Array
from setarith.verify._design import Design

from ._checks import within
from ._memory import Memory

_BISECTIONS = 14


def _provider(policy: Any, method: str) -> Any:
    """The policy if it has this method, or else the controller inside it, as in a tracker, or else None."""
    return next((each for each in (policy, getattr(policy, "controller", None)) if hasattr(each, method)), None)


def prepare(policy: Any, memory: Memory, measurement: Array, held: Array | None) -> None:
    """Bring a policy to the start of a run: reset it, and let it observe the lead-in."""
    if hasattr(policy, "reset"):
        policy.reset()
    observer = _provider(policy, "observe")
    if held is not None and observer is not None:
        for _ in range(memory.lead_in):
            observer.observe(measurement.copy(), held.copy())


def axis_limits(H: Array, b: Array) -> tuple[Array, Array]:
    """About the lower and upper limits that rows on one coordinate alone set, with infinity for none."""
    single = np.count_nonzero(H, axis=1) == 1
    lower, upper = (_reach(H[single], b[single], sign * np.eye(H.shape[1])) for sign in (-1, 1))
    return -lower, upper


def _reach(H: Array, b: Array, rays: Array) -> Array:
    """About how far each ray from the origin stays in ``H x <= b``."""
    rates = rays @ H.T
    with np.errstate(all="ignore"):
        return np.asarray(np.where(rates > 0, b / rates, np.inf).min(axis=1, initial=np.inf))


class Starts:
    """The starts that a design allows a policy: within the limits, and feasible for it or in the terminal set."""

    def __init__(self, design: Design, policy: Any) -> None:
        self._design, self._memory, (n, p) = design, Memory(design), design.center.shape
        self._judge = _provider(policy, "feasible")
        self._places = [*range(design.signals), *(range(n, p) if design.memory else ())]  # of a start, in (x, u)
        self._origin = np.concatenate([design.operating_state, design.operating_input])[self._places]
        self._sizes = np.concatenate([design.state_range, design.input_range - design.input_overrun])[self._places]
        self._lift = np.eye(design.signals + p - n, len(self._places))[self._memory.roots]  # a start as (x, u)
        self._drift = (design.center - np.eye(n, p))[: design.modelled] @ self._lift

    def admits(self, start: Array) -> bool:
        design = self._design
        signals, held = np.split(start, [design.signals])
        state = self._memory.started(signals, held)
        if not within(design.state_limits_H, design.state_limits_b, state[None]).all():
            return False
        if len(held) and not within(design.input_limits_H, design.input_limits_b, held[None]).all():
            return False
        if self._judge is None:
            return bool(within(design.terminal_H, design.terminal_b, (state - design.operating_state)[None]).all())
        return self._is_feasible(start)

    def _is_feasible(self, start: Array) -> bool:
        signals, held = np.split(start, [self._design.signals])
        if len(held):
            prepare(self._judge, self._memory, signals, held)
        try:
            return bool(self._judge.feasible(signals.copy()))
        except RuntimeError:  # a solver that cannot tell, as may happen at the very edge
            return False

    def completed(self, given: Array) -> Array:
        """The start for given signals. The held input is the one that best holds outputs, or the usual one."""
        design, count = self._design, len(given)
        start = np.concatenate([given, self._origin[count:]])
        if design.outputs and count < len(start):
            drift = self._drift / self._sizes[: design.modelled, None]
            effects, left = drift[:, count:] * self._sizes[count:], drift @ (start - self._origin)
            start[count:] -= self._sizes[count:] * np.linalg.lstsq(effects, left)[0]
            start[count:] = start[count:].clip(*axis_limits(design.input_limits_H, design.input_limits_b))
        return start

    def drawn(self, rng: np.random.Generator, inside: bool) -> Array:
        """An admitted start on a random ray from the operating point, near the last such start unless ``inside``."""
        if not self.admits(self._origin):
            raise ValueError("the policy is not feasible at the operating point, so no start can be found: give starts")
        ray, near, far = self._ray(rng)
        low, high = 0.0, min(2 * near, far) or far
        while low < high and self.admits(self._at(high * ray)):
            low, high = high, min(2 * high, far)
        for _ in range(_BISECTIONS if low < high else 0):
            middle = (low + high) / 2
            low, high = (middle, high) if self.admits(self._at(middle * ray)) else (low, middle)
        if inside and self.admits(inner := self._at(rng.random() * low * ray)):
            return inner
        return self._at(low * ray)

    def _at(self, deviation: Array) -> Array:
        design, start = self._design, self._origin + deviation
        measured = slice(design.modelled, design.signals)
        start[measured] = start[measured].clip(design.measured_min, design.measured_max)
        return np.asarray(start)

    def _ray(self, rng: np.random.Generator) -> tuple[Array, float, float]:
        """A random direction, and about how far it stays in the terminal set and within the limits."""
        design, size, lift = self._design, len(self._origin), self._lift[: len(self._design.center)]
        axes, ranges = np.vstack([np.eye(size), -np.eye(size)]), np.tile(self._sizes, 2)
        H, b = np.vstack([design.terminal_H @ lift, axes]), np.concatenate([design.terminal_b, ranges]).clip(0.0)
        # The terminal set gives each coordinate a scale, so that the rays do not depend on the units.
        scale = _reach(H, b, axes).reshape(2, size).max(axis=0)
        scale = np.where(scale > 0, scale, self._sizes)
        rays = rng.normal(size=(32, size)) * scale
        # A plant is usually taken over at a steady state.
        if design.outputs and design.memory and rng.random() < 0.5:
            steady = np.linalg.svd(self._drift * self._sizes)[2][design.modelled :]
            rays = (rays / scale) @ steady.T @ steady * self._sizes
        near = _reach(H, b, rays)
        k = int(np.argmax(near > 0))  # the operating point may lie on a limit
        room = (design.state_limits_b - design.state_limits_H @ design.operating_state).clip(0.0)
        ranges.reshape(2, size)[:, design.modelled : design.signals] = np.inf  # a measured signal is clipped instead
        far = _reach(np.vstack([design.state_limits_H @ lift, axes]), np.concatenate([room, ranges]), rays)
        return rays[k], float(near[k]), float(far[k])
