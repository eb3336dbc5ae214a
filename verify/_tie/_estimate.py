"""That an estimated bound, and an estimated rate of the measured signals, have their margin over the log."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from setarith.internal import Array, add_up
from setarith.problem.specification import Stretch
from setarith.verify._design import Design
from setarith.verify.checker import Unproved

from ._explained import sample_origin, stored_plant
from ._mismatch import Table

_OTHER_MACHINE = 1e-6  # the share by which another machine's rounding could change the smallest bound


def require_margin(design: Design, source: Table, samples: Array) -> None:
    """Raise `Unproved` unless, for each signal, some plant in the prior explains the log with ``bound / margin``.

    A validated model must be that plant itself, as the proof covers no other.
    The bound is an assumption either way. So this test is in floats, and forgives what rounding could change.
    """
    bound, margin, prior = source["bound"], source["log"]["margin"], source["prior"]
    regressors, successors = np.hsplit(samples - sample_origin(design, source), [len(source["columns"])])
    sizes = np.abs(regressors).max(axis=0)
    for i, theta in enumerate(stored_plant(source).astype(np.float64)):
        residuals = successors[:, i] - regressors @ theta
        rounding = 2.0**-40 * (np.abs(samples[:, i - design.modelled]).max() + sizes @ np.abs(theta))
        enough = (bound[i] / margin + rounding) * (1 + _OTHER_MACHINE)
        center, radius = (theta, np.inf) if prior is None else np.array([prior["center"][i], prior["radius"][i]], float)
        smallest = np.abs(residuals).max()  # the stored plant is usually the best fit
        if smallest > enough and not source["log"]["validated"]:
            smallest = _smallest_bound(regressors, residuals, center - theta - radius, center - theta + radius)
        if not smallest <= enough:
            raise Unproved(
                f"the certificate's disturbance bound on {design.state_names[i]} is {bound[i]:.6g}, "
                f"but this problem's is {margin * smallest:.6g}"
            )


def require_rate_margin(design: Design, stretches: Sequence[Stretch]) -> None:
    """Raise `Unproved` unless an estimated change in a step covers the log's largest, times the margin."""
    if (margin := design.measured_change_margin) is None:
        return
    for k, change in enumerate(design.measured_change_max.tolist(), design.modelled):
        for part in stretches:
            later, earlier = part.signals[design.every :, k], part.signals[: -design.every, k]
            fastest = float(np.maximum(add_up(later, -earlier), add_up(earlier, -later)).max(initial=0.0))
            if change < Fraction(margin) * Fraction(fastest):
                raise Unproved(
                    f"the certificate's estimate of measured_rate_max lets {design.state_names[k]} change by "
                    f"{change:.6g} in a step, but {part.name} needs {margin * fastest:.6g}"
                )


def _smallest_bound(regressors: Array, residuals: Array, lowest: Array, highest: Array) -> float:
    """The largest error of a Chebyshev fit to ``residuals``, with coefficients between ``lowest`` and ``highest``."""
    from scipy.optimize import linprog

    size = np.abs(residuals).max()
    units = size / np.maximum(np.abs(regressors).max(axis=0), 1e-300)
    columns, targets = regressors * (units / size), residuals / size
    ranges = [*zip(lowest / units, highest / units, strict=True), (0.0, np.inf)]
    errors, rows, reached = np.abs(targets), np.zeros(0, dtype=np.intp), 0.0
    # Over z and t, minimise t subject to ±(targets - columns z) <= t. Rows join as the last answer violates them.
    while len(violated := np.setdiff1d(np.flatnonzero(errors > reached + 1e-8), rows)):
        rows = np.concatenate([rows, violated[np.argsort(errors[violated])[-200:]]])
        H = np.column_stack([np.vstack([columns[rows], -columns[rows]]), -np.ones(2 * len(rows))])
        best = linprog(np.eye(len(ranges))[-1], H, np.concatenate([targets[rows], -targets[rows]]), bounds=ranges)
        if best.status != 0:
            break
        errors, reached = np.abs(targets - columns @ best.x[:-1]), best.x[-1]
    return float(size * errors.max())
