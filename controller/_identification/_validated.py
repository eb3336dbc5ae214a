"""One fitted model, with a bound from rows that the fit did not see.

Set membership pads the bound and then admits every plant within it, which pays twice. This assumes only what the
running controller tests: the error of this one model stays within this bound.
"""

from __future__ import annotations

import numpy as np

from setarith.controller import _thresholds as thresholds
from setarith.internal import Array, kernel
from setarith.problem.specification import Knowledge, Task
from setarith.verify.internal import Ball, LogSource, ModelEvidence, Source

from ._axes import principal_axes
from ._estimate import miss_rate
from ._layout import Structure
from ._model import Model
from ._set_membership import prepared, step_length


def fit_validated(knowledge: Knowledge, task: Task, structure: Structure, cross_check: bool | None = None) -> Model:
    """Least squares, with a radius that grows where the log has little data. Raises `StageFailure`."""
    layout, samples, origin, regression = prepared(knowledge, task, structure)
    assert knowledge.log is not None and task.disturbance.margin is not None
    axes, inverse = principal_axes(regression.regressors)
    turned, targets = regression.regressors @ axes.T, regression.successors
    center = np.linalg.solve(turned.T @ turned, turned.T @ targets).T @ axes
    residuals = targets - regression.regressors @ center.T
    errors = _held_out_errors(turned, residuals, structure.every)
    floor = [regression.row(i).resolution for i in range(layout.modelled)]
    bound = task.disturbance.margin * np.maximum(np.abs(errors).max(axis=0), floor)
    radius = standard_errors(residuals, len(residuals) / structure.every, len(axes))
    stored = [[*row, 1] for row in center.tolist()]
    record = samples.sha256, len(samples), structure.every, task.disturbance.margin, stored, False, cross_check
    source = Source(
        bound,
        layout.columns,
        log=LogSource(*record, validated=True, from_rest=bool(knowledge.log.starts_at_rest)),
        samples=samples.values[np.unique(np.abs(residuals).argmax(axis=0))],
        inverse_axes=inverse,
        miss_rate=miss_rate(errors, structure.every),
    )
    note = (
        f"The log was cut into {thresholds.FOLDS} blocks, and each was predicted by a fit to the others. "
        f"The bound is {task.disturbance.margin:g} times the largest of those errors."
    )
    hull, step = Ball(center, kernel.product_up(radius, np.abs(axes))), step_length(knowledge, structure.every)
    reason = f"the fitted model explains all {len(samples)} transitions within the bound"
    notes = (*knowledge.log.notes, note)
    return Model(
        task.signals, layout, step, hull, origin, source, ModelEvidence(), axes, radius, reason, notes, residuals
    )


def standard_errors(residuals: Array, independent: float, count: int) -> Array:
    """The radius along each of ``count`` axes, on which the log has a mean square of 1."""
    error = thresholds.STANDARD_ERRORS * residuals.std(axis=0) / np.sqrt(independent)
    return np.tile(error[:, None], count)


def _held_out_errors(turned: Array, residuals: Array, every: int) -> Array:
    """For each sample, the error of a fit to the other blocks, or its residual if that is larger.

    Where the other blocks say little about a sample, that error is the fit's own and not the bound's.
    """
    gram, moments, errors = turned.T @ turned, turned.T @ residuals, residuals.copy()
    parts = (np.array_split(each, min(thresholds.FOLDS, len(turned))) for each in (turned, errors))
    for block, own in zip(*parts, strict=True):
        inverse = np.linalg.inv(gram - block.T @ block + 1e-9 * len(turned) * np.eye(len(gram)))
        unseen = own - block @ inverse @ (moments - block.T @ own)
        is_fair = every * ((block @ inverse) * block).sum(axis=1, keepdims=True) <= thresholds.MOST_LEVERAGE
        own[:] = np.where(is_fair & (np.abs(unseen) > np.abs(own)), unseen, own)
    return errors
