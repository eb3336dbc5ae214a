"""What is asked of a controller: hostile inputs for its filter, and moving set points for its tracker."""

from collections.abc import Sequence

import numpy as np

from setarith.internal import Array
from setarith.verify._design import Design

from ._starts import axis_limits

CALLER_KINDS = ("aimed", "bang-bang", "random")
SET_POINT_KINDS = ("steps", "sweeping", "unreachable")


def kind_of(kinds: Sequence[str], index: int) -> str:
    """Nine runs meet each kind with each kind of plant and of disturbance, and 27 meet every triple."""
    return kinds[(2 * index + index // 3 + index // 9) % len(kinds)]


def _input_ends(design: Design) -> tuple[Array, Array]:
    """Each input's limits, as far as they lie within its working range."""
    lower, upper = axis_limits(design.input_limits_H, design.input_limits_b)
    origin, extent = design.operating_input, design.input_range
    return np.maximum(lower, origin - extent), np.minimum(upper, origin + extent)


def _held(rng: np.random.Generator, values: Array, steps_held: float) -> Array:
    """Each column keeps a value for about so many steps, and then takes that of the row it has come to."""
    changes = rng.random(values.shape) < 1 / steps_held
    rows = np.maximum.accumulate(np.where(changes, np.arange(len(values))[:, None], 0))
    return np.take_along_axis(values, rows, axis=0)


def wanted_inputs(design: Design, rng: np.random.Generator, kind: str, steps: int) -> Array:
    """A row for each step. The aimed kind is drawn as bang-bang, and turned as it runs."""
    lower, upper = _input_ends(design)
    shares = rng.random((steps, len(lower)))
    if kind == "random":  # a third of these are past the input's own limits
        return np.asarray(lower + (1.5 * shares - 0.25) * (upper - lower))
    return _held(rng, np.where(shares < 0.5, lower, upper), 2 * 16 ** rng.random())


def moving_set_points(design: Design, tracked: Sequence[int], rng: np.random.Generator, kind: str, steps: int) -> Array:
    """A row for each step and a column for each tracked signal."""
    lower, upper = axis_limits(design.state_limits_H, design.state_limits_b)
    origin, extent = design.operating_state, design.state_range
    lower, upper = (np.clip(end, origin - extent, origin + extent)[list(tracked)] for end in (lower, upper))
    shares = rng.random((steps, len(tracked)))
    if kind == "sweeping":
        periods = steps * (0.2 + rng.random(len(tracked)))
        shares = 0.5 + 0.55 * np.sin(2 * np.pi * (np.arange(steps)[:, None] / periods + shares[0]))
    else:
        shares = _held(rng, shares if kind == "steps" else np.where(shares < 0.5, -0.5, 1.5), max(steps / 4, 1))
    return np.asarray(lower + shares * (upper - lower))


class Aimer:
    """Finds the extreme input that drives the state hardest toward the limit that it is nearest to."""

    def __init__(self, design: Design, asked: Design | None = None) -> None:
        """The inputs are the extremes of ``asked``, if that is in other units than the design."""
        n, self._origin = len(design.center), design.operating_state
        H, room = design.state_limits_H, design.state_limits_b - design.state_limits_H @ self._origin
        if not H.any():
            H, room = design.terminal_H, design.terminal_b
        H, room = H[H.any(axis=1)], room[H.any(axis=1)]
        self._rows = H / np.where(room > 0, room, np.abs(H) @ design.state_range)[:, None]
        # The largest point of each row's step response gives the way, despite dead time or an inverse response.
        response, largest = np.zeros((n, len(design.gain))), np.zeros((len(H), len(design.gain)))
        for _ in range(max(n, design.max_horizon)):
            response = design.center[:, :n] @ response + design.center[:, n:]
            largest = np.where(np.abs(H @ response) > np.abs(largest), H @ response, largest)
        lower, upper = _input_ends(asked or design)
        self._inputs = np.where(largest < 0, lower, upper)

    def wanted(self, state: Array) -> Array:
        return np.asarray(self._inputs[(self._rows @ (state - self._origin)).argmax()])
