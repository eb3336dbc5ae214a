"""The operating point: as given, or an equilibrium of an affine fit of the model's own regressors."""

from __future__ import annotations

import numpy as np

from setarith.internal import Array
from setarith.problem.specification import Task

from ._depth import NEAR_A_LIMIT, Equilibria, leaves_room, may_stay
from ._layout import Layout

_DRIFT = 0.02  # of the fit's typical residual: so much drift costs as much as moving the point by a half range
_HELD = 0.1  # of the disturbance bound: a state that drifts by less counts as held
_IN_PLACE_OF_ZERO = 0.5  # of the greatest depth: a point that replaces the origin should not be much shallower


def given_point(task: Task) -> tuple[Array, Array]:
    """The states or outputs and the inputs side by side, with 0 where they are ours to choose, and where that is."""
    n, m = len(task.signals.modelled), len(task.signals.inputs)
    point, free = np.zeros(n + m), np.ones(n + m, dtype=bool)
    for part, given in ((slice(n), task.point.signals), (slice(n, None), task.point.kept_input)):
        if given is not None:
            point[part], free[part] = given, False
    return point, free


def fitted_point(task: Task, layout: Layout, samples: Array) -> Array:
    """The operating point as (x, u), for a log's samples. Measured signals stand in the middle of their range."""
    q, signals = layout.modelled, layout.signals
    measured, roots = task.signals.measured_min / 2 + task.signals.measured_max / 2, layout.roots[list(layout.columns)]
    point, free = given_point(task)
    rests_at_zero = free.all() and not task.signals.are_outputs and task.disturbance.off_centre is None
    if (
        not free.any()
        or (free.all() and task.options.terminal is not None)
        or (rests_at_zero and may_stay(task, point))
    ):
        return layout.at_rest(np.concatenate([point[:q], measured]), point[q:])
    affine = affine_fit(samples, q)
    # At rest each regressor equals its root, so the fit is a map on (modelled, inputs) with a constant.
    on_roots = affine[:, :-1] @ np.eye(signals + len(task.signals.inputs))[roots]
    constant = affine[:, -1] + on_roots[:, q:signals] @ measured
    at_rest = np.column_stack([np.delete(on_roots, np.s_[q:signals], axis=1), constant])
    seen = samples[:, [*range(-q, 0), *(int(np.argmax(roots == k)) for k in range(signals, on_roots.shape[1]))]]
    if task.signals.are_outputs:
        scatter = (samples[:, -q:] - samples[:, :-q] @ affine[:, :-1].T).std(axis=0)
        state, held = _central_equilibrium(task, at_rest, seen, scatter)
    else:
        state, held = completed_point(task, at_rest, samples[:, np.flatnonzero((roots < q) | (roots >= signals))])
    return layout.at_rest(np.concatenate([state, measured]), held)


def affine_fit(samples: Array, n: int) -> Array:
    """[θ f] of the least-squares fit ``next = θ regressors + f``."""
    mean, spread = samples.mean(axis=0), samples.std(axis=0)
    spread[spread <= 1e-12 * np.abs(mean)] = np.inf
    scaled = (samples - mean) / spread
    slopes = np.linalg.lstsq(scaled[:, :-n], samples[:, -n:] - mean[-n:])[0].T / spread[:-n]
    return np.column_stack([slopes, mean[-n:] - slopes @ mean[:-n]])


def completed_point(task: Task, affine: Array, seen: Array | None) -> tuple[Array, Array]:
    """The given state and input; what is missing makes the pair an equilibrium of [A B f], as nearly as any.

    ``seen`` holds the log's rows of (state, input), near whose mean the missing half is sought.
    """
    (point, free), n, p = given_point(task), len(affine), affine.shape[1] - 1
    if not free.any() or (free.all() and task.options.terminal is not None):
        return point[:n], point[n:]
    start, spread = point.copy(), np.ones(p)
    if seen is not None:
        start[free], spread = seen.mean(axis=0)[free], seen.std(axis=0)
        spread[spread == 0] = 1.0
    drift = (affine[:, :p] - np.eye(n, p)) / spread[:n, None]
    miss = -drift @ start - affine[:, p] / spread[:n]

    def fitted(moved: Array) -> Array:
        return np.asarray(start + np.eye(p)[:, moved] @ np.linalg.lstsq((drift * spread)[:, moved], miss)[0] * spread)

    found = fitted(free)
    if free.all() and may_stay(task, point):
        # A disturbance that is off centre has moved the point. The state stays at 0 if the inputs can hold it there.
        start[:n], miss = 0.0, miss + drift[:, :n] @ start[:n]
        at_zero = fitted(np.arange(p) >= n)
        left = np.abs(affine @ np.append(at_zero, 1.0))
        found = (
            at_zero
            if (
                left
                <= _HELD * (0.0 if task.disturbance.centred is None else task.disturbance.centred)
                + 1e-12 * np.abs(affine[:, p])
            ).all()
            else found
        )
    found = _clear_of_limits(task, affine, found, free)
    if free.all() and not leaves_room(task, found):
        return point[:n], point[n:]  # no point will do, and a message about the origin is the plainest
    return found[:n], found[n:]


def _clear_of_limits(task: Task, affine: Array, point: Array, free: Array) -> Array:
    """The point, or if it is on or near a limit, the equilibrium that is deepest within them all."""
    if may_stay(task, point) or task.options.terminal is not None:
        return point
    share = _IN_PLACE_OF_ZERO if free.all() and not task.signals.are_outputs else NEAR_A_LIMIT
    deeper = Equilibria(task, affine, point, free).deeper_than(point, share)
    return point if deeper is None else deeper


def _central_equilibrium(task: Task, affine: Array, seen: Array, scatter: Array) -> tuple[Array, Array]:
    """The (output, input) that minimises ``|(point - middle) / half range|² + |drift / small|²``, given parts aside."""
    q, p = len(affine), affine.shape[1] - 1
    lowest = np.concatenate([task.limits.lower, task.input_limits.lower])
    highest = np.concatenate([task.limits.upper, task.input_limits.upper])
    # Where a limit is missing, or far beyond the log, the log's own reach stands in for it.
    reach = 10 * np.maximum(np.ptp(seen, axis=0), 1e-300)
    far = (lowest < seen.min(axis=0) - reach) | (highest > seen.max(axis=0) + reach)
    near = np.clip([seen.min(axis=0), seen.max(axis=0)], lowest, highest)
    lowest, highest = np.where(far & (near[0] < near[1]), near, [lowest, highest])
    usable = np.isfinite(lowest) & np.isfinite(highest)
    lowest, highest = np.where(usable, [lowest, highest], [near[0] - reach / 10, near[1] + reach / 10])
    given, free = given_point(task)
    point, half = np.where(free, lowest / 2 + highest / 2, given), highest / 2 - lowest / 2
    small = _DRIFT * np.maximum(scatter, 1e-12 * half[:q])
    drift = (affine[:, :p] - np.eye(q, p)) / small[:, None]
    rows = np.vstack([(drift * half)[:, free], np.eye(free.sum())])
    wanted = np.concatenate([-drift @ point - affine[:, p] / small, np.zeros(free.sum())])
    point[free] += half[free] * np.linalg.lstsq(rows, wanted)[0]
    # A search asks for hundreds of these points, and most are plainly far from each limit.
    if (np.abs(point - lowest / 2 - highest / 2) > (1 - NEAR_A_LIMIT) * half).any() or task.input_limits.H is not None:
        point = _clear_of_limits(task, affine, point, free)
    return point[:q], point[q:]
