"""An estimate of the disturbance bound from a log, which also covers the rows that a fit did not see."""

from __future__ import annotations

import numpy as np

from setarith.controller import _thresholds as thresholds
from setarith.internal import Array

from ._regression import Fit, Regression


def estimated_bound(regression: Regression, fits: list[Fit], margin: float, every: int) -> tuple[Array, str]:
    """The margin on the smallest bound that explains the log, and a sentence on the held-out test.

    Where a fit to the first part of the log makes a larger error on the rest, the bound is raised to that error.
    """
    bound = np.array([margin * max(fit.bound, regression.row(i).resolution) for i, fit in enumerate(fits)])
    cut = int(thresholds.FIRST_PART * len(regression.samples))
    first, rest = regression.part(slice(cut)), regression.part(slice(cut, None))
    rows = [first.row(i) for i in range(first.n)] if cut > regression.regressors.shape[1] else []
    fair = np.zeros(len(rest.samples), dtype=bool)
    if rows and all(row.unexcited() is None for row in rows):
        fair = every * first.leverage(rest.regressors) <= thresholds.MOST_LEVERAGE
    if not fair.any():
        return bound, "The log is too short or too still to try the estimated bound on a part that was held out."
    plant = np.array([row.smallest_bound(with_noise=False).theta for row in rows])
    largest = np.abs(rest.successors - rest.regressors @ plant.T)[fair].max(axis=0)
    ratio = (largest / bound).max()
    tried = f"{fair.sum()} of the other {len(fair)}" if not fair.all() else f"the other {len(fair)}"
    note = f"A plant fitted to the first {cut} transitions was tried on {tried}. The bound covers its errors there"
    size = f"it was raised by {ratio - 1:.1%} to do so" if ratio > 1 else f"the largest takes {ratio:.0%} of it"
    return np.maximum(bound, largest), f"{note}: {size}."


def miss_rate(errors: Array, every: int) -> float:
    """About how often a later step passes a bound that covers these errors, which hold a column for each signal.

    Of n + 1 independent steps that are alike, the last has the largest error once in n + 1 times. Large errors come in
    runs, such as while a load peaks, and each run counts as one draw of that length.
    """
    sizes = np.abs(errors) / np.abs(errors).max(axis=0).clip(1e-300)
    is_large = sizes > np.quantile(sizes, thresholds.LARGE_ERROR, axis=0)
    runs = (is_large[every:] & ~is_large[:-every]).sum(axis=0) + is_large[:every].sum(axis=0)
    lengths = np.maximum(is_large.sum(axis=0), 1) / np.maximum(runs, 1)
    return min(float(f"{lengths.sum() / (len(errors) / every + 1):.2g}"), 1.0)
