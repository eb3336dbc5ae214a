"""Set-membership identification: from a log and any prior model to the plants that explain it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from setarith import UncertainSystem
from setarith.controller._failure import StageFailure, listed
from setarith.internal import Array, exact as _exact, kernel
from setarith.problem.specification import Knowledge, ParsedLog, Signals, Task
from setarith.verify import Verdict
from setarith.verify.internal import Ball, LogSource, ModelEvidence, SampleWeights, Source

from ._axes import AxisRegression
from ._estimate import estimated_bound, miss_rate
from ._layout import Layout, Structure
from ._model import Model
from ._model_box import RowBox, row_box
from ._operating_point import fitted_point
from ._regression import Fit, Regression, Row
from ._samples import Samples, ThinnedLog


def samples_of(log: ParsedLog, signals: Signals, structure: Structure) -> Samples:
    rest = structure.transient * structure.every if log.starts_at_rest else 0
    return ThinnedLog(log.stretches, signals, structure.every, rest).samples(structure)


def regression_of(
    prior: UncertainSystem | None, task: Task, layout: Layout, samples: Array, origin: Array
) -> Regression:
    """About the operating point. Its offset is a regressor, unless an estimated bound is to cover it."""
    moved = origin.any() or task.point.is_given
    moved = moved or task.disturbance.off_centre is not None  # the middle of the disturbance's range is an offset too
    offset, box = moved and task.disturbance.bound is not None, None if prior is None else prior.model
    like_a_sample = np.concatenate([origin[list(layout.columns)], origin[: layout.modelled]])
    return Regression(samples, like_a_sample, layout.modelled, bool(offset), box, task.signals.noise)


def prepared(knowledge: Knowledge, task: Task, structure: Structure) -> tuple[Layout, Samples, Array, Regression]:
    """With the operating point third. Raises `StageFailure` if the log is too short or too still for this structure."""
    log, signals, layout = knowledge.log, task.signals, Layout(task.signals, task.actuator, structure)
    assert log is not None
    samples, moved = samples_of(log, signals, structure), signals.are_outputs or task.point.is_given
    needed = len(layout.columns) + (moved or task.disturbance.bound is None)
    _require_length(log, layout, len(samples), 1 if knowledge.prior is not None else needed)
    origin = fitted_point(task, layout, samples.values)
    regression = regression_of(knowledge.prior, task, layout, samples.values, origin)
    _require_excitation(log, signals, layout, regression)
    return layout, samples, origin, regression


def fit_model(knowledge: Knowledge, task: Task, structure: Structure, cross_check: bool | None = None) -> Model:
    """The plants of this structure that explain the log, by set membership in floats. Raises `StageFailure`."""
    layout, samples, origin, regression = prepared(knowledge, task, structure)
    log, signals, r, (_, bound, _, margin, _) = knowledge.log, task.signals, len(layout.columns), task.disturbance
    assert log is not None
    rows = [regression.row(i) for i in range(layout.modelled)]
    fits, notes = [row.smallest_bound(with_noise=bound is not None) for row in rows], log.notes
    if task.disturbance.off_centre is not None:
        notes += ("Only the width of the disturbance's range counts. Its middle is part of the offset in the log.",)
    if bound is None:
        bound, note = estimated_bound(regression, fits, margin or 1.0, structure.every)
        notes += (note,)
    plant = _explaining_plant(signals, samples, rows, fits, bound)
    inside = np.array([_exact.nearest(theta) for theta in plant])
    residuals = regression.successors - regression.regressors @ inside.T
    # Fewer samples only widen the intervals. The paper's data-driven formula is about all of them.
    kept = np.arange(len(samples)) if log.method == "data-driven" else regression.telling(residuals)
    telling = regression.part(kept)
    turned = AxisRegression(telling) if log.method == "correlated" else None
    boxes = [_bounded_row(log, signals, telling.row(i), turned, i, inside[i], bound[i]) for i in range(len(rows))]
    center, radius = np.array([box.center for box in boxes]), np.array([box.radius for box in boxes])
    used, evidence = _renumbered(boxes, len(kept))
    stored = [_with_scale(theta) for theta in plant]
    source = Source(
        bound,
        layout.columns,
        prior=None if regression.prior is None else Ball(regression.prior.center, regression.prior.radius),
        log=LogSource(
            samples.sha256,
            len(samples),
            structure.every,
            margin,
            stored,
            structure.held_only,
            cross_check,
            from_rest=bool(log.starts_at_rest),
        ),
        samples=telling.samples[used],
        offset=Ball(center[:, r], radius[:, r]) if regression.offset else None,
        inverse_axes=None if turned is None else turned.inverse,
        miss_rate=None if margin is None else miss_rate(residuals, structure.every),
    )
    step, intervals = step_length(knowledge, structure.every), Ball(center[:, :r], radius[:, :r])
    explained = "each of the {} transitions with some noise" if signals.noise.any() else "all {} transitions"
    reason = f"a plant explains {explained.format(len(samples))}, and each such plant is in the intervals"
    model = Model(signals, layout, step, intervals, origin, source, evidence, reason=reason, residuals=residuals)
    if turned is not None:
        hull = Ball(center[:, :r], kernel.product_up(radius[:, :r], np.abs(turned.axes)))
        model = replace(model, intervals=hull, axes=turned.axes, axis_radius=radius[:, :r])
    return replace(model, notes=notes)


def step_length(knowledge: Knowledge, every: int) -> float | None:
    """Without the last digits that differences of time stamps leave."""
    return None if (step := knowledge.step_length(every)) is None else float(f"{step:.9g}")


def _with_scale(theta: Array) -> list[Any]:
    if theta.dtype != object:
        return [*theta.tolist(), 1]
    numerators, denominator = _exact.scaled(theta)
    return [*numerators, denominator]


def _require_length(log: ParsedLog, layout: Layout, count: int, needed: int) -> None:
    if count < needed:
        reason = f"{log.name}: the log gives {count} transitions, but the model needs at least {needed}"
        fewer = f", or lower every from {layout.structure.every}" if layout.structure.every > 1 else ""
        raise StageFailure(Verdict("undecided", reason), f"Log the plant for longer{fewer}.")


def _require_excitation(log: ParsedLog, named: Signals, layout: Layout, regression: Regression) -> None:
    rows = map(regression.row, range(layout.modelled))
    columns = next((found for row in rows if (found := row.unexcited()) is not None), None)
    if columns is None:
        return
    kinds = [("output" if named.are_outputs else "state", name) for name in named.modelled]
    kinds += [("measured signal", name) for name in named.measured]
    kinds += [("input", name) for name in named.inputs]
    signals = [kinds[layout.roots[k]] for k in layout.columns]
    columns, place = columns[columns < len(signals)], log.name
    still = [k for k in columns if np.ptp(regression.samples[:, k]) == 0]
    if still:
        kind, name = signals[still[0]]
        reason = (
            f"{place}: {kind} {name} is {regression.samples[0, still[0]]:g} in all {len(regression.samples)} "
            "transitions, so its effect cannot be identified"
        )
        advice = f"Excite {kind} {name}, drop it from the {kind}s, or bound its effect with a prior model."
    else:
        names = dict.fromkeys(" ".join(signals[k]) for k in columns)
        reason = (
            f"{place}: {' and '.join(names)} move together in every transition, so their effects cannot be told apart"
        )
        advice = "Add an independent signal to each input, also under feedback, or drop a column that repeats others."
    raise StageFailure(Verdict("undecided", reason), advice)


def _explaining_plant(signals: Signals, log: Samples, rows: list[Row], fits: list[Fit], bound: Array) -> list[Array]:
    plant = []
    for name, row, fit, allowed in zip(signals.modelled, rows, fits, bound, strict=True):
        found = row.explain(fit, float(allowed))
        if isinstance(found, list):
            noisy, prior = signals.noise.any(), "" if not np.isfinite(row.prior_radius).any() else " in the prior model"
            smallest = [fit.bound for fit in fits]
            reason = (
                f"no plant{prior} {'was found that explains' if noisy else 'explains'} the log with the disturbance "
                f"bound {listed(bound)}: {name} needs {fit.bound:.6g}. The smallest bound that explains it is "
                f"{listed(smallest, 6)}"
            )
            enough = np.maximum(bound, 1.2 * np.array(smallest))
            places = ", ".join(log.place(t) for t in sorted(found)[:8]) + (", ..." if len(found) > 8 else "")
            raise StageFailure(
                Verdict("undecided", reason) if noisy else Verdict("refuted", reason, log.values[sorted(found)]),
                f"The transitions that force the bound on {name} start at {places}. Check them for outliers.",
                f'Raise the bound to {listed(enough, 3)}, or use bound = "estimate".',
            )
        plant.append(found)
    return plant


def _bounded_row(
    log: ParsedLog, signals: Signals, row: Row, turned: AxisRegression | None, i: int, inside: Array, bound: float
) -> RowBox:
    box = turned.box(i, inside, bound) if turned else row_box(row, inside, bound, log.method == "data-driven")
    if box is None and np.isfinite(row.prior_radius).all():
        return RowBox(row.prior_center, row.prior_radius, [])
    if box is None:
        cause = "the measurement noise is too large beside the log's excitation"
        cause = cause if signals.noise.any() else "the log is too badly conditioned"
        reason = f"no bound on the model's row for {signals.modelled[i]} was found: {cause}"
        raise StageFailure(Verdict("undecided", reason), "Excite the plant more strongly, or give a prior model.")
    return box


def _renumbered(boxes: list[RowBox], count: int) -> tuple[Array, ModelEvidence]:
    """The transitions that the multipliers use, and the multipliers on those alone."""
    numbers = np.concatenate([[count], *(side[0] for box in boxes for entry in box.sides for side in entry)])
    used = np.unique(numbers[numbers < count])

    def pair(numbers: Array, weights: Array) -> SampleWeights:
        rows = np.searchsorted(used, numbers) + np.maximum(numbers - count, 0)
        return SampleWeights(rows.tolist(), weights.tolist())

    return used, ModelEvidence([[[pair(*side) for side in entry] for entry in box.sides] for box in boxes])
