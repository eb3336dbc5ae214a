"""The tracker's linear law, and the loop that it closes while the filter is idle.

The model is ``x⁺ = center (x, u) + load``. The load on a modelled signal is estimated from the one-step error, and that
on a measured signal is its present value. The law is ``u = u_s + K (x - x_s)``, for the steady state (x_s, u_s) that
has this load and the set point, and the LQR gain K.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from setarith import IntervalMatrix
from setarith.internal import Array
from setarith.verify import Design

_OTHER_SIGNALS = 0.01  # the weight of a signal that is not tracked, beside the least of those that are
_RATE_WEIGHT = 0.2  # of a change as large as its rate limit, beside that of an input as large as its half range


class Tuning(NamedTuple):
    """The weights apply to each signal in units of its half range."""

    output_weight: Array  # for each tracked signal
    input_weight: Array  # for each input
    load_steps: float  # the estimate closes 1 / load_steps of its error at each step


@dataclass(frozen=True, eq=False)
class Law:
    """``u = state_gain x + load_gain load + set_point_gain r``, and ``load⁺ = load + load_rate (error - load)``.

    All are deviations from the operating point. The state gain includes the feed-forward of measured signals.
    """

    state_gain: Array  # (m, n)
    load_gain: Array  # (m, modelled)
    set_point_gain: Array  # (m, tracked)
    load_rate: float
    metric: Array  # (m, m): R + BᵀPB, the price of applying another input than this one, scaled to about 1


class TrackingLoop(NamedTuple):
    """Outer: ``s⁺ = closed s + entry e`` on s = (x, load), for a model error ``|e| <= Δ |turned s|``."""

    closed: IntervalMatrix
    entry: Array
    turned: IntervalMatrix
    inputs: Array  # u = inputs s


def steady_load_map(design: Design, sizes: Array, tracked: Sequence[int]) -> Array:
    """Columns: the smallest steady (x, u) under a unit load on each signal that moves no tracked one."""
    n, p = design.center.shape
    # The rows say x - center (x, u) = load, and x[tracked] = 0, in units of the sizes.
    rows = np.vstack([(np.eye(n, p) - design.center) * sizes / sizes[:n, None], np.eye(p)[list(tracked)]])
    lengths = np.linalg.norm(rows, axis=1)
    inverse = np.linalg.pinv(rows / lengths[:, None], rcond=1e-14) / lengths
    return np.asarray(sizes[:, None] * inverse[:, : design.signals] / sizes[: design.signals])


def linear_law(
    design: Design, sizes: Array, tracked: Sequence[int], steady: tuple[Array, Array], tuning: Tuning
) -> Law:
    """``steady`` holds the steady (x, u) for each unit set point, and for each unit load. Raises `LinAlgError`."""
    n, modelled = len(design.center), design.modelled
    # The cost of a step is ξᵀ cost ξ, for ξ = (x, u) less its steady value, in units of the sizes.
    weights = np.zeros(len(sizes))
    weights[:modelled] = _OTHER_SIGNALS * tuning.output_weight.min()
    weights[list(tracked)], weights[n:] = tuning.output_weight, tuning.input_weight
    rates = design.joint_H * sizes / design.joint_b[:, None]  # each limit gives two rows
    cost = np.diag(weights) + _RATE_WEIGHT * tuning.input_weight.mean() * rates.T @ rates / 2
    cost /= weights.max()

    A, B = np.hsplit(design.center * sizes / sizes[:n, None], [n])
    P = solve_discrete_are(A, B, cost[:n, :n], cost[n:, n:], s=cost[:n, n:], balanced=False)
    metric = cost[n:, n:] + B.T @ P @ B
    gain = -np.linalg.solve(metric, B.T @ P @ A + cost[n:, :n]) * sizes[n:, None] / sizes[:n]
    set_point_gain, load_gain = (part[n:] - gain @ part[:n] for part in steady)
    gain[:, modelled : design.signals] += load_gain[:, modelled:]
    metric = (metric + metric.T) / (2 * np.diag(metric).max()) / np.outer(sizes[n:], sizes[n:])
    return Law(gain, load_gain[:, :modelled], set_point_gain, 1 / tuning.load_steps, metric)


def closed_loop(design: Design, law: Law) -> TrackingLoop:
    """The loop of the law's own numbers."""
    n, modelled = len(design.center), design.modelled
    inputs = np.hstack([law.state_gain, law.load_gain])
    pair = np.vstack([np.eye(n, n + modelled), inputs])
    estimate = np.eye(modelled, n + modelled, n)
    forgetting = estimate - IntervalMatrix(law.load_rate * estimate)
    closed = IntervalMatrix.vstack([IntervalMatrix(design.center) @ pair, forgetting])
    entry = np.vstack([np.eye(n), law.load_rate * np.eye(modelled, n)])
    return TrackingLoop(closed, entry, IntervalMatrix(design.uncertainty[1]) @ pair, inputs)
