"""The operating point: as given, or an equilibrium of an affine fit of the model's own regressors."""

from __future__ import annotations

from typing import Any

import numpy as np

from setarith._numerics._kernel import Array
from setarith.problem._problem import Problem

from ._layout import Layout

_DRIFT = 0.02  # of the fit's typical residual: so much drift costs as much as moving the point by a half range


def fitted_point(problem: Problem, layout: Layout, samples: Array) -> Array:
    """The operating point as (x, u), for a log's samples. Measured signals stand in the middle of their range."""
    q, signals = layout.modelled, layout.signals
    measured, roots = problem.measured_min / 2 + problem.measured_max / 2, layout.roots[list(layout.columns)]
    given = problem.operating_signals, problem.operating_input
    if not problem.has_outputs and (given[0] is None) == (given[1] is None):
        state, held = (np.zeros(q), np.zeros(len(problem.input_names))) if given[0] is None else given
        return layout.at_rest(np.concatenate([state, measured]), held)
    affine = affine_fit(samples, q)
    # At rest each regressor equals its root, so the fit is a map on (modelled, inputs) with a constant.
    on_roots = affine[:, :-1] @ np.eye(signals + len(problem.input_names))[roots]
    constant = affine[:, -1] + on_roots[:, q:signals] @ measured
    at_rest = np.column_stack([np.delete(on_roots, np.s_[q:signals], axis=1), constant])
    seen = samples[:, [*range(-q, 0), *(int(np.argmax(roots == k)) for k in range(signals, on_roots.shape[1]))]]
    if problem.has_outputs:
        scatter = (samples[:, -q:] - samples[:, :-q] @ affine[:, :-1].T).std(axis=0)
        state, held = _central_equilibrium(problem, at_rest, seen, scatter)
    else:
        state, held = completed_point(problem, at_rest, samples[:, np.flatnonzero((roots < q) | (roots >= signals))])
    return layout.at_rest(np.concatenate([state, measured]), held)


def affine_fit(samples: Array, n: int) -> Array:
    """[θ f] of the least-squares fit ``next = θ regressors + f``."""
    mean, spread = samples.mean(axis=0), samples.std(axis=0)
    spread[spread <= 1e-12 * np.abs(mean)] = np.inf
    scaled = (samples - mean) / spread
    slopes = np.linalg.lstsq(scaled[:, :-n], samples[:, -n:] - mean[-n:])[0].T / spread[:-n]
    return np.column_stack([slopes, mean[-n:] - slopes @ mean[:-n]])


def completed_point(problem: Problem, affine: Array, seen: Array | None) -> tuple[Array, Array]:
    """The given state and input; a missing one makes the pair an equilibrium of [A B f], as nearly as any.

    ``seen`` holds the log's rows of (state, input), near whose mean the missing half is sought.
    """
    n, p = len(affine), affine.shape[1] - 1
    given: tuple[Any, Any] = problem.operating_signals, problem.operating_input
    if (given[0] is None) == (given[1] is None):
        return (np.zeros(n), np.zeros(p - n)) if given[0] is None else given
    point, spread = np.zeros(p), np.ones(p)
    if seen is not None:
        point, spread = seen.mean(axis=0), seen.std(axis=0)
        spread[spread == 0] = 1.0
    known, missing = (slice(n), slice(n, p)) if given[1] is None else (slice(n, p), slice(n))
    point[known] = given[0] if given[1] is None else given[1]
    drift = (affine[:, :p] - np.eye(n, p)) / spread[:n, None]
    step = np.linalg.lstsq((drift * spread)[:, missing], -drift @ point - affine[:, p] / spread[:n])[0]
    point[missing] += step * spread[missing]
    return point[:n], point[n:]


def _central_equilibrium(problem: Problem, affine: Array, seen: Array, scatter: Array) -> tuple[Array, Array]:
    """The (output, input) that minimises ``|(point - middle) / half range|² + |drift / small|²``, given parts aside."""
    q, p = len(affine), affine.shape[1] - 1
    lowest = np.concatenate([problem.signal_box[0], problem.input_min])
    highest = np.concatenate([problem.signal_box[1], problem.input_max])
    # Where a limit is missing, or far beyond the log, the log's own reach stands in for it.
    reach = 10 * np.maximum(np.ptp(seen, axis=0), 1e-300)
    far = (lowest < seen.min(axis=0) - reach) | (highest > seen.max(axis=0) + reach)
    near = np.clip([seen.min(axis=0), seen.max(axis=0)], lowest, highest)
    lowest, highest = np.where(far & (near[0] < near[1]), near, [lowest, highest])
    usable = np.isfinite(lowest) & np.isfinite(highest)
    lowest, highest = np.where(usable, [lowest, highest], [near[0] - reach / 10, near[1] + reach / 10])
    point, half, free = lowest / 2 + highest / 2, highest / 2 - lowest / 2, np.ones(p, dtype=bool)
    for part, given in ((slice(q), problem.operating_signals), (slice(q, p), problem.operating_input)):
        if given is not None:
            point[part], free[part] = given, False
    small = _DRIFT * np.maximum(scatter, 1e-12 * half[:q])
    drift = (affine[:, :p] - np.eye(q, p)) / small[:, None]
    rows = np.vstack([(drift * half)[:, free], np.eye(free.sum())])
    wanted = np.concatenate([-drift @ point - affine[:, p] / small, np.zeros(free.sum())])
    point[free] += half[free] * np.linalg.lstsq(rows, wanted)[0]
    return point[:q], point[q:]
