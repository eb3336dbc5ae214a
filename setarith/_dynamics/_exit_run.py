"""Runs that the disturbance drives from the origin across a limit: searched for in floats, replayed exactly."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from setarith._numerics import _exact
from setarith._numerics._kernel import Array
from setarith._system import UncertainSystem

from ._disturbance import Shape
from ._pre_set import Loop

_HORIZONS = (1, 4, 16, 64, 256, 1024)
_ROWS_TRIED = 4
_SET_HORIZON = 256  # each step of it costs an exact support


@dataclass(frozen=True)
class ForcedRun:
    """From the origin, the plants ``[A B]`` and disturbances of ``run``, taken in turn, end beyond this row."""

    row: int
    run: list[tuple[Array, Array]]


def find_escape(system: UncertainSystem, gain: Array, H: Array, b: Array) -> ForcedRun | None:
    """A short run under ``u = gain @ x`` that ends outside the exact rows ``H x <= b``. None proves nothing.

    It uses only plants and disturbances that the user gave, not those that rounding added.
    """
    stack = np.vstack([np.eye(len(system.A), dtype=object), _exact.fractions(gain)])
    rows, room, M = _exact.above(H), _exact.above(b), _exact.above(stack)
    with np.errstate(all="ignore"):
        loop = Loop(system.model.center @ M, M, system.model.radius, system.disturbance)

        def crossed(horizon: int) -> list[tuple[int, Array]]:
            values, signs = _worst_runs(rows, loop, horizon)
            return [(i, signs[:, i]) for i in np.flatnonzero(values > room)[:_ROWS_TRIED].tolist()]

        for horizon in _HORIZONS:
            if not (found := crossed(horizon)):
                continue
            shortest = bisect_left(range(horizon), True, lo=1, key=lambda steps: bool(crossed(steps)))
            for row, signs in crossed(shortest) + found:
                last, run = _replay(system, stack, signs)
                if _exact.product(H[row], last) > b[row]:
                    return ForcedRun(row, run)
    return None


def is_pushed_out(closed: Array, shape: Shape, H: Array, b: Array) -> bool:
    """True proves that disturbances from a set drive a stable exact loop out of ``H x <= b``, from every state.

    A constant w takes every state toward ``inverse(I - closed) @ w``, which a closed invariant set therefore holds.
    From the worst such point, N more steps reach ``h(row Φ^N inverse(I - Φ)) + Σ h(row Φ^k)``, where h is the support.
    """
    rest = _exact.inverse(np.eye(len(closed), dtype=object) - closed)
    if rest is None or not len(b):
        return False
    with np.errstate(all="ignore"):
        rows, taken, found = _exact.above(H), np.zeros(len(b)), None
        step, settled, room = _exact.above(closed), _exact.above(rest), _exact.above(b)
        for steps in range(_SET_HORIZON):
            if not np.isfinite(rows @ settled).all():
                break
            excess = taken + shape.support_up(rows @ settled) - room
            if (excess > 1e-12 * (np.abs(rows @ settled) @ shape.box.magnitude + np.abs(taken))).any():
                found = int(excess.argmax()), steps
                break
            rows, taken = rows @ step, taken + shape.support_up(rows)
    if found is None:
        return False
    row, reach = H[found[0]], -b[found[0]]
    for _ in range(found[1]):
        row, reach = _exact.product(row, closed), reach + shape.region._exact_support(row.tolist())
    return bool(reach + shape.region._exact_support(_exact.product(row, rest).tolist()) > 0)


def _worst_runs(H: Array, loop: Loop, horizon: int) -> tuple[Array, Array]:
    """In floats, for each row: how far a run from the origin gets along it, and its corner at each step."""
    signs, stacked = np.zeros((horizon, *H.shape), dtype=int), np.zeros((horizon, len(H), len(loop.stack)))
    for _ in range(3 if loop.radius.any() else 1):
        costate, x = H, np.zeros(H.shape)
        for j in reversed(range(horizon)):
            signs[j] = np.where(costate < 0, -1, 1)
            costate = costate @ loop.closed + (np.abs(costate) @ loop.radius * np.sign(stacked[j])) @ loop.stack
        for j in range(horizon):
            stacked[j] = x @ loop.stack.T
            x = x @ loop.closed.T + signs[j] * (np.abs(stacked[j]) @ loop.radius.T + loop.disturbance)
    return (H * x).sum(axis=1), signs


def _replay(system: UncertainSystem, stack: Array, signs: Array) -> tuple[Array, list[tuple[Array, Array]]]:
    """The exact last state and the choices of a run that heads for the given corner at each step."""
    ends, w = np.stack(system._given_bounds()), system._given_disturbance
    ((lower, upper), p), (M, q), (push, r) = (_exact.integers(part) for part in (ends, stack, w))
    # The state is x / (scale * r). Never reducing that fraction keeps a long run quick.
    x, scale, run = np.zeros(len(w), dtype=object), 1, []
    for sign in signs:
        pair, scale = M @ x, scale * p * q
        high = (sign[:, None] > 0) == (pair > 0)
        x = np.where(high, upper, lower) @ pair + push * sign * scale
        run.append((np.where(high, ends[1], ends[0]), sign * w))
    return _exact.fractions(x) / (scale * r), run
