"""The sizes that free the search from units, and the range that the controller works in where limits are far."""

from typing import NamedTuple

import numpy as np

from setarith.controller._identification._model import Model
from setarith.internal import Array

_ROOM_FOR_DISTURBANCE = 100.0  # a coordinate without limits is at least so many steps' disturbance in size
_ROOM_FOR_START = 10.0  # and its range is at least so many times what the problem asks it to reach
_NEAR_TRAVEL = 10.0  # a limit on a free position counts if it is within so many times its travel
_LEAST_TRAVEL = 100.0  # a position that can rest no farther out than this, times its size, is a state like any other
_ROOM_FOR_LEAK = 4.0  # at the end of its travel, what a position does to a state is so much less than that state's size


class RangeRule(NamedTuple):
    """How a working range is chosen. Each factor is on the size that the dynamics and the nearer limits suggest.

    The controller's rounding grows with the range, and a search in floats fails where sizes are far apart.
    """

    far: float  # a limit beyond this is treated as absent
    reach: float  # the range on a side that has no limit
    largest: float  # a limit at this distance, in its own units, is always far: its square must not overflow
    travel: float = 0.0  # how far out a free position, which can rest anywhere, is held; 0 treats it as any state


# The first rule of each precision serves unless it leads to no certificate.
RANGE_RULES = {
    "double": (RangeRule(1e6, 1e3, 1e30), RangeRule(20.0, 1e3, 1e30), RangeRule(20.0, 1e6, 1e30)),
    "single": (
        RangeRule(1e3, 30.0, 1e9),
        RangeRule(20.0, 30.0, 1e9),
        RangeRule(5.0, 5.0, 1e9),
        RangeRule(20.0, 1e3, 1e9),
    ),
}

# Tried before those, on the first of them. In single precision the rounding of a long travel may be too much.
_TRAVELS = {"double": (1e4,), "single": (3e3, 3e2)}


def range_rules(precision: str, own_gain: bool, thorough: bool) -> list[RangeRule]:
    """The rules to try, in order. Only a gain of our own can be made to suit a free position's travel."""
    rules = RANGE_RULES[precision]
    travelling = [rules[0]._replace(travel=travel) for travel in _TRAVELS[precision] if own_gain]
    return [*travelling, *rules[: None if thorough else 1]]


class WorkingRange(NamedTuple):
    """For each entry of (x, u): its size, and how far up and down from the operating point the controller goes."""

    scale: Array
    ends: Array  # (2, states + inputs); inf where a limit of the user's is the end


def working_range(model: Model, distances: Array, needed: Array, rule: RangeRule) -> WorkingRange:
    """Limits count from the tightest outward, each if it is not far beside the size that the earlier ones imply.

    ``distances`` holds each coordinate's way to a limit upward and downward, or inf. ``needed`` is how far the
    problem's initial states and terminal set reach.
    """
    distances = np.where(distances < rule.largest, distances, np.inf)
    nearest, sizes = distances.min(axis=0), _NaturalSizes(model.center, model.disturbance, needed)
    counted = np.zeros(distances.shape, dtype=bool)
    scale = sizes.given(np.full(len(nearest), np.inf), nearest)
    fresh = np.isfinite(distances) & (distances / scale == (nearest / scale).min())
    while fresh.any():
        counted |= fresh
        up, down = np.where(counted, distances, np.inf)
        scale = sizes.given(np.where(counted.all(axis=0), (up + down) / 2, np.minimum(up, down)), nearest)
        fresh = ~counted & (distances <= rule.far * scale)
    ends = np.maximum(rule.reach * scale, _ROOM_FOR_START * needed)
    # The gain is chosen for the scale, and a plan must end where that gain keeps the limits. So whatever its range, a
    # position is held only about as far out as its scale. That is a few steps' worth where its speed is limited, so a
    # free one then gets the scale that limits at its travel would give.
    travel = np.minimum(_resting_reach(model, scale), rule.travel) * scale
    limited = counted[0] | counted[1]
    free = (travel >= _LEAST_TRAVEL * scale) & ~limited & limited[_speeds(model, scale)] & (needed == 0)
    counted |= free & (distances <= _NEAR_TRAVEL * travel)
    scale = np.where(free, np.where(counted, distances, travel).mean(axis=0), scale)
    return WorkingRange(scale, np.where(counted, np.inf, np.where(free, np.maximum(ends, travel), ends)))


def _speeds(model: Model, scale: Array) -> Array:
    """For each entry of (x, u), the other one that moves it most. An input has only itself."""
    n, p = model.center.shape
    drives = np.abs(model.center) * (1 - np.eye(n, p)) * scale
    return np.concatenate([drives.argmax(axis=1), np.arange(n, p)])


def _resting_reach(model: Model, scale: Array) -> Array:
    """How many times its size each modelled state can be out, while it stays put and hardly acts on another."""
    n, p = model.center.shape
    leaks = ((np.abs(model.center - np.eye(n, p)) + model.radius) * scale / scale[:n, None]).max(axis=0)
    with np.errstate(divide="ignore", over="ignore"):
        return np.where(np.arange(p) < model.layout.modelled, 1 / (_ROOM_FOR_LEAK * leaks), 0.0)


class _NaturalSizes:
    """Sizes that the dynamics suggest, in a way that changes with the units as the coordinates do."""

    def __init__(self, center: Array, disturbance: Array, needed: Array) -> None:
        n, p = center.shape
        self._responses, response = np.zeros((n, p)), center  # the most that each coordinate moves each state
        for _ in range(n):
            self._responses, response = np.maximum(self._responses, np.abs(response)), center[:, :n] @ response
        pushed = np.maximum(disturbance, (self._responses[:, :n] * disturbance).max(axis=1))
        self._least = np.maximum(np.concatenate([_ROOM_FOR_DISTURBANCE * pushed, np.zeros(p - n)]), needed)

    def given(self, limited: Array, nearest: Array) -> Array:
        """``limited`` where it is finite. A coordinate that nothing is linked to takes its ``nearest`` limit, or 1."""
        n, p = self._responses.shape
        scale = np.where(np.isfinite(limited), limited, 0.0)
        while not scale.all():
            known = scale > 0
            driven = np.concatenate([(self._responses * scale).max(axis=1), np.zeros(p - n)])
            with np.errstate(divide="ignore", over="ignore"):
                driving = 1 / (self._responses[known[:n]] / scale[:n][known[:n], None]).max(axis=0, initial=0.0)
            for guess in (driven, driving, self._least, nearest, np.arange(p) == known.argmin()):
                usable = ~known & np.isfinite(guess) & (guess > 0)
                if usable.any():
                    scale = np.where(usable, np.maximum(guess, self._least), scale)
                    break
        return scale
