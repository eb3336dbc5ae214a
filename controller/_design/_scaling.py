"""The sizes that free the search from units, and the range that the controller works in where limits are far."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from setarith._numerics._kernel import Array

_ROOM_FOR_DISTURBANCE = 100.0  # a coordinate without limits is at least so many steps' disturbance in size
_ROOM_FOR_START = 10.0  # and its range is at least so many times what the problem asks it to reach


class RangeRule(NamedTuple):
    """How a working range is chosen. Each factor is on the size that the dynamics and the nearer limits suggest.

    The controller's rounding grows with the range, and a search in floats fails where sizes are far apart.
    """

    far: float  # a limit beyond this is treated as absent
    reach: float  # the range on a side that has no limit
    largest: float  # a limit at this distance, in its own units, is always far: its square must not overflow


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


class WorkingRange(NamedTuple):
    """For each entry of (x, u): its size, and how far up and down from the operating point the controller goes."""

    scale: Array
    ends: Array  # (2, states + inputs); inf where a limit of the user's is the end


def working_range(center: Array, disturbance: Array, distances: Array, needed: Array, rule: RangeRule) -> WorkingRange:
    """Limits count from the tightest outward, each if it is not far beside the size that the earlier ones imply.

    ``distances`` holds each coordinate's way to a limit upward and downward, or inf. ``needed`` is how far the
    problem's initial states and terminal set reach.
    """
    distances = np.where(distances < rule.largest, distances, np.inf)
    nearest, sizes = distances.min(axis=0), _NaturalSizes(center, disturbance, needed)
    counted = np.zeros(distances.shape, dtype=bool)
    scale = sizes.given(np.full(len(nearest), np.inf), nearest)
    fresh = np.isfinite(distances) & (distances / scale == (nearest / scale).min())
    while fresh.any():
        counted |= fresh
        up, down = np.where(counted, distances, np.inf)
        scale = sizes.given(np.where(counted.all(axis=0), (up + down) / 2, np.minimum(up, down)), nearest)
        fresh = ~counted & (distances <= rule.far * scale)
    return WorkingRange(scale, np.where(counted, np.inf, np.maximum(rule.reach * scale, _ROOM_FOR_START * needed)))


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
