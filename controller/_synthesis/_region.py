"""How far a gain's plans reach on a scaled plant. These estimates in floats rank gains, and prove nothing."""

import math
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from setarith.controller._guard._tube_rows import HorizonRows
from setarith.controller._runtime._plant import Plant
from setarith.controller._runtime._relaxation import Relaxation, SolverError
from setarith.internal import FEW_STATES, Array, unreduced_set, vertices

from ._terminal import small_gain, terminal_set

_PULL = 200.0  # the price of distance, beside that of a correction as large as the input's scale
_ENOUGH = 1.1  # times the way to an initial state


class LogVolumes(NamedTuple):
    feasible: float  # of the hull of the farthest states that have a plan
    terminal: float


@cache
def _directions(n: int) -> Array:
    if n == 2:
        angles = np.pi * (np.arange(16) + 0.5) / 8
        return np.column_stack([np.cos(angles), np.sin(angles)])
    half = np.random.default_rng(0).normal(size=(1 if n == 1 else 6 * n, n))
    return np.asarray(np.vstack([half, -half]) / np.tile(np.linalg.norm(half, axis=1), 2)[:, None])


def _log_volume(points: Array) -> float:
    if points.shape[1] == 1:
        return math.log(np.ptp(points))
    from scipy.spatial import ConvexHull

    return math.log(ConvexHull(points, qhull_options="QJ").volume)


def _plan_rows(plant: Plant, gain: Array, H: Array, kind: str, horizon: int) -> list[HorizonRows]:
    """Feasibility is not monotone in the horizon, so a shorter one is tried too."""
    tube = plant.tube(gain, (H, np.ones(len(H))), kind, horizon)
    return [tube.rows(length) for length in sorted({horizon, (horizon + 1) // 2})]


def _program(rows: HorizonRows, plan: Array, limits: Array) -> Relaxation:
    """Over y, where the plan is ``plan @ y``: the tube's rows, and ``limits @ y <= 1``."""
    S = np.vstack([rows.S, np.zeros((len(limits), len(rows.G)))])
    b = np.concatenate([rows.b, np.ones(len(limits))])
    return Relaxation(np.vstack([rows.L @ plan, limits]), S, rows.G @ plan, b, 0, 1e-3)


def log_volumes(plant: Plant, gain: Array, kind: str, horizon: int) -> LogVolumes | None:
    """None if the gain leaves no terminal set. For few states only."""
    H = terminal_set(plant, gain, quick=True)
    if H is None or (found := vertices(H)) is None:
        return None
    points = [found[1]]
    for rows in _plan_rows(plant, gain, H, kind, horizon):
        first_state = np.eye(plant.n, rows.L.shape[1])
        # Over the first state and the corrections: go as far as the tube's rows and the limits allow, each way in turn.
        program = _program(rows, np.eye(rows.L.shape[1]), plant.state_rows @ first_state)
        for direction in _directions(plant.n):
            with suppress(SolverError):
                if (point := program.optimum(np.zeros(0), _PULL * direction @ first_state)) is None:
                    break
                points.append(point[None, : plant.n])
    return LogVolumes(_log_volume(np.vstack(points)), _log_volume(found[1]))


def start_share(plant: Plant, gain: Array, starts: Array, kind: str, horizon: int) -> float:
    """The least share of the way to a row of ``starts`` that has a plan, up to a little over 1."""
    H = terminal_set(plant, gain, quick=True) if plant.n <= FEW_STATES else None
    if H is None and (cap := small_gain(plant, gain).cap) is not None:
        H = unreduced_set(plant.loop(gain), plant.limits(gain), cap)
    return 0.0 if H is None else least_share(plant, gain, H, starts, kind, horizon, _ENOUGH)


def least_share(plant: Plant, gain: Array, H: Array, ends: Array, kind: str, horizon: int, most: float) -> float:
    """The largest t <= ``most`` at which each ``t * end`` has a plan into ``H x <= 1``.

    An end is a state, or a state and the first input that its plan must have.
    """
    n, fixed, share = plant.n, ends.shape[1], most
    longest_first = _plan_rows(plant, gain, H, kind, horizon)[::-1]
    for end in ends:
        best = 0.0
        for rows in longest_first:
            # The variables are t, then the corrections that are free.
            plan = np.eye(rows.L.shape[1])[:, fixed - 1 :]
            plan[:fixed, 0] = np.concatenate([end[:n], end[n:] - (gain @ end[:n])[: fixed - n]])
            first = np.eye(1, plan.shape[1])
            with suppress(SolverError):
                found = _program(rows, plan, first / share).optimum(np.zeros(0), 15 * _PULL * first[0])
                best = max(best, 0.0 if found is None else float(found[0]))
            if best > 0.998 * share:
                break
        if not (share := min(share, best)) > 0:
            return 0.0
    return share
