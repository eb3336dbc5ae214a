"""A quick test of a closed loop, in floats: the model's error is read as a disturbance that the state feeds back."""

import math
from dataclasses import dataclass

import numpy as np

from setarith._numerics._kernel import Array

from ._pre_set import Loop

_UNSTABLE, _GROWING, _CROWDED = -3000.0, -2000.0, -1000.0  # scores of loops without a set, by how they fail


@dataclass(frozen=True)
class SmallGain:
    """What is left of the limits while ``|stack x| <= cap`` bounds the model's error.

    ``growth`` is ρ(Δ Σ|WMΦʲ|). ``usage`` is the share of each limit that the error takes at best. Both must be below 1.
    ``score`` orders all gains: it is about the log of the set's radius, and far below zero if there is no set.
    """

    score: float
    growth: float = math.inf
    usage: Array | None = None
    cap: Array | None = None


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def small_gain(loop: Loop, limits: Array, extent: Array) -> SmallGain:
    """For the rows ``limits @ x <= 1``, within which ``|loop.stack @ x|`` is at most ``extent``."""
    if not np.isfinite(loop.closed).all():
        return SmallGain(2 * _UNSTABLE)
    pole = spectral_radius(loop.closed)
    if pole >= 1 or np.abs(loop.powers[-1] @ loop.closed).max() > 0.5:
        return SmallGain(_UNSTABLE - math.log(pole + 1e-9))
    p = len(loop.stack)
    responses = np.vstack([loop.stack, limits]) @ loop.powers
    sums = np.cumsum(np.abs(responses), axis=0)
    growth = sums[-1, :p] @ loop.radius
    rate = spectral_radius(growth)
    if rate >= 1 - 1e-9:
        return SmallGain(_GROWING - math.log(rate), rate)
    # The least cap that the error keeps, and a direction in which each cap gains as much room as the others.
    least, step = np.linalg.solve(np.eye(p) - growth, np.column_stack([sums[-1, :p] @ loop.disturbance, np.ones(p)])).T
    usage = sums[-1, p:] @ (loop.radius @ least + loop.disturbance)
    best, tried = SmallGain(_CROWDED - math.log(usage.max() + 1e-9), rate, usage), 0
    for size in extent.max() * 0.6 ** np.arange(40):
        cap = np.minimum(extent, least + size * step)
        bounds, error = np.concatenate([cap, np.ones(len(limits))]), loop.radius @ cap + loop.disturbance
        taken = (sums[-1] @ error / bounds).max()
        if taken < 0.99:
            score = _log_radius(responses, sums, error, bounds)
            if score > best.score:
                best = SmallGain(score, rate, usage, cap)
            tried += 1
            if tried == 3 or taken < 0.3:
                break
    return best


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
    log_determinant = np.linalg.slogdet(shape)[1]
    if not np.isfinite(log_determinant):  # a needle, whose length rounding has hidden: count only what is resolved
        squares = np.linalg.eigvalsh(shape)
        log_determinant = np.log(squares.clip(1e-16 * squares[-1])).sum()
    return float(-log_determinant / (2 * len(error)) - math.log(reach.max()) / 4)
