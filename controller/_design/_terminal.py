"""Terminal sets for a scaled plant and a gain, in floats. A set is a matrix H that stands for ``H x <= 1``."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from setarith._dynamics._pre_set import Loop, maximal_by_programs, maximal_by_vertices
from setarith._numerics._kernel import Array
from setarith.controller._runtime._plant import Plant
from setarith.problem._problem import MAX_ROWS

FEW_STATES = 4
MARGINS = (1e-4, 1e-6)  # of contraction; a maximal set without one has no slack, and passes no rigorous check
_INSIDE = 1 + 1e-9  # keeps a facet strictly inside the limit that it came from
_MAX_FACETS = 400  # past this, sign patterns multiply faster than they add volume
_UNSTABLE, _GROWING, _CROWDED = -3000.0, -2000.0, -1000.0


@dataclass(frozen=True)
class SmallGain:
    """A quick view of a gain, with the model's error read as a disturbance that is bounded while ``|M x| <= cap``.

    ``growth`` is ρ(Δ Σ|MΦʲ|). ``usage`` is the share of each limit that the error takes at best. Both must be below 1.
    ``score`` orders all gains: it is about the log of the set's radius, and far below zero if there is no set.
    """

    score: float
    growth: float = math.inf
    usage: Array | None = None
    cap: Array | None = None


def small_gain(plant: Plant, gain: Array) -> SmallGain:
    loop, limits = plant.loop(gain), plant.limits(gain)
    if not np.isfinite(loop.closed).all():
        return SmallGain(2 * _UNSTABLE)
    pole = spectral_radius(loop.closed)
    if pole >= 1 or np.abs(loop.powers[-1] @ loop.closed).max() > 0.5:
        return SmallGain(_UNSTABLE - math.log(pole + 1e-9))
    p = len(loop.stack)
    responses = np.vstack([loop.stack, limits]) @ loop.powers
    sums = np.cumsum(np.abs(responses), axis=0)
    growth = sums[-1, :p] @ plant.radius
    rate = spectral_radius(growth)
    if rate >= 1 - 1e-9:
        return SmallGain(_GROWING - math.log(rate), rate)
    least, step = np.linalg.solve(np.eye(p) - growth, np.column_stack([sums[-1, :p] @ plant.disturbance, np.ones(p)])).T
    usage = sums[-1, p:] @ (plant.radius @ least + plant.disturbance)
    best, tried = SmallGain(_CROWDED - math.log(usage.max() + 1e-9), rate, usage), 0
    for size in plant.extent.max() * 0.6 ** np.arange(40):
        cap = np.minimum(plant.extent, least + size * step)
        bounds, error = np.concatenate([cap, np.ones(len(limits))]), plant.radius @ cap + plant.disturbance
        taken = (sums[-1] @ error / bounds).max()
        if taken < 0.99:
            score = _log_radius(responses, sums, error, bounds)
            if score > best.score:
                best = SmallGain(score, rate, usage, cap)
            tried += 1
            if tried == 3 or taken < 0.3:
                break
    return best


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _log_radius(responses: Array, sums: Array, error: Array, bounds: Array) -> float:
    """The mean log of the semi-axes of an ellipsoid that roughly fills the set, by a few of John's iterations."""
    steps = np.unique(np.concatenate([np.arange(8), 8 * 1.25 ** np.arange(24)]).astype(int))
    steps = steps[steps < len(responses)]
    room = bounds - (sums[steps] - np.abs(responses[steps])) @ error
    rows = (responses[steps] / room[:, :, None]).reshape(-1, len(error))
    weights = np.full(len(rows), len(error) / len(rows))
    for _ in range(8):
        shape = rows.T @ (rows * weights[:, None])
        reach = np.einsum("ij,ij->i", rows @ np.linalg.pinv(shape, hermitian=True), rows)
        weights *= reach
    return float(-np.linalg.slogdet(shape)[1] / (2 * len(error)) - math.log(reach.max()) / 4)


def terminal_set(plant: Plant, gain: Array, inside: Array | None = None, quick: bool = False) -> Array | None:
    """The maximal robust invariant set within the limits and ``inside``, or with many states or facets a large one."""
    loop, limits = plant.loop(gain), plant.limits(gain)
    limits = _INSIDE * (limits if inside is None else np.vstack([limits, inside]))
    if not (np.isfinite(limits).all() and spectral_radius(loop.closed) < 1):
        return None
    for margin in MARGINS[: 1 if quick else None]:
        found = None
        if plant.n <= FEW_STATES:
            found = maximal_by_vertices(loop, limits, margin, _MAX_FACETS, 300 if quick else 3_000)
        if found is None:
            found = _capped_set(plant, gain, loop, limits, margin)
        if found is not None:
            return found
    return None


def _capped_set(plant: Plant, gain: Array, loop: Loop, limits: Array, margin: float) -> Array | None:
    """Polynomial in the number of states: no vertex or sign pattern is enumerated."""
    cap = small_gain(plant, gain).cap
    if cap is None:
        return None
    rows, error = _INSIDE * loop.stack / cap[:, None], plant.radius @ cap + plant.disturbance
    return maximal_by_programs(loop.closed, error, np.vstack([limits, rows, -rows]), margin, MAX_ROWS)
