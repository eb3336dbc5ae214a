"""How far ahead of a tracked signal the law's target may be. It is a tuning in floats, not a claim.

A limit that binds lowers the loop's gain. With three integrators in a row, or two behind a rate limit, a loop of low
gain is unstable, so a large step of the set point ends in a lasting swing. So beyond a lead, the error that the law
sees grows only as a square root, as does the speed from which a limited force can brake in time. Nothing changes near
the set point.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from setarith.controller._guard._admissible_states import axis_bounds
from setarith.internal import Array
from setarith.verify import Design

from ._law import Law

_RATIO, _SIZES = 2**0.5, 40  # between the sizes of the steps that are tried, and their number
_MOST_OVERSHOOT = 0.15  # of a step: the LQR's own is less
_MOVES = 3.0 ** np.arange(9)  # the steps on which a lead is tried, as multiples of it
_FARTHEST = 0.9  # of the range of set points
_SETTLED = 0.02  # of a step
_TIME_CONSTANTS, _MOST_STEPS = 60, 3000  # the length of a run


def paced(target: Array, now: Array, lead: Array | float) -> Array:
    """The target that the law sees, given each signal's present value."""
    error = target - now
    is_far = np.abs(error) > lead
    if not np.count_nonzero(is_far):
        return target
    return np.where(is_far, now + np.sign(error) * np.sqrt(np.abs(error) * np.where(is_far, lead, 0.0)), target)


def leads(design: Design, law: Law, tracked: Sequence[int], reach: Array) -> Array:
    """For each tracked signal: inf if all its steps up to ``reach`` settle, or else the longest lead that is calm."""
    found = np.full(len(tracked), np.inf)
    for i, place in enumerate(tracked):
        loop, sizes = _SaturatedLoop(design, law, i, place), _FARTHEST * reach[i] * _RATIO ** np.arange(1.0 - _SIZES, 1)
        if not sizes.any() or not loop.swings(sizes):
            continue
        calm = np.logical_and.accumulate(loop.is_calm(sizes))
        if calm.any() and not calm.all():
            found[i] = sizes[calm][-1]
    return found


class _SaturatedLoop:
    """The nominal plant under the law for one set point. Clipping the input stands in for the filter."""

    def __init__(self, design: Design, law: Law, column: int, place: int) -> None:
        n = len(design.center)
        self._A, self._B, self._place = design.center[:, :n], design.center[:, n:], place
        self._gain, self._pull = law.state_gain, law.set_point_gain[:, [column]]
        self._box = [end[:, None] for end in axis_bounds(design.input_H, design.input_b)]
        # The rates, and the limits on the other states one step ahead, as rows on (x, u) that an input acts on.
        others = design.state_H[:, place] == 0
        H = np.vstack([design.state_H[others] @ design.center, design.joint_H])
        b = np.concatenate([design.state_b[others], design.joint_b])
        self._rows = [(h[:n], h[n:], bound) for h, bound in zip(H, b, strict=True) if h[n:].any()]
        slowest = np.abs(np.linalg.eigvals(self._A + self._B @ self._gain)).max()
        self._length = int(min(_TIME_CONSTANTS / max(1 - slowest, 1e-9), _MOST_STEPS))

    def swings(self, steps: Array) -> bool:
        """Whether one of these steps, up or down, passes its set point by far, and is not settled in the end."""
        errors = self._errors(np.concatenate([steps, -steps]), np.inf)
        late = np.abs(errors[3 * len(errors) // 4 :]).max(axis=0)
        is_tame = (late < _SETTLED) | (errors.max(axis=0) < _MOST_OVERSHOOT)
        return len(errors) == self._length and not is_tame.all()

    def is_calm(self, leads: Array) -> Array:
        """For each lead, whether steps up and down overshoot little. None is longer than the longest lead."""
        moves = np.minimum(np.outer(_MOVES, leads), leads.max())
        moves = np.vstack([moves, -moves])
        overshoot = self._errors(moves.ravel(), np.tile(leads, len(moves))).max(axis=0).reshape(moves.shape)
        return np.asarray((overshoot < _MOST_OVERSHOOT).all(axis=0))

    def _errors(self, set_points: Array, lead: Array | float) -> Array:
        """A row for each step from rest, until all have settled: the way past each set point, as a share of it."""
        x, quiet = np.zeros((len(self._A), len(set_points))), 0
        errors: list[Array] = []
        with np.errstate(all="ignore"):
            while len(errors) < self._length and quiet < self._length // 10 + len(self._A):
                u = self._gain @ x + self._pull * paced(set_points, x[self._place], lead)
                for on_state, on_input, bound in self._rows:
                    excess = np.maximum(on_state @ x + on_input @ u - bound, 0.0)
                    u -= np.outer(on_input / (on_input @ on_input), excess)
                x = self._A @ x + self._B @ np.clip(u, *self._box)
                errors.append(x[self._place] / set_points - 1)
                quiet = quiet + 1 if (np.abs(errors[-1]) < _SETTLED).all() else 0
        return np.array(errors)
