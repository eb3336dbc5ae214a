"""From a problem's log and prior knowledge to the plants that explain it, with the evidence for the checker."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from setarith._numerics import _exact
from setarith._numerics import _kernel as kernel
from setarith._numerics._kernel import Array
from setarith.controller._failure import StageFailure, listed
from setarith.problem._problem import Problem
from setarith.verify._source import Ball, LogSource, ModelEvidence, SampleWeights, Source
from setarith.verify._verdict import Verdict

from ._axes import AxisRegression
from ._estimate import estimated_bound
from ._from_equations import equations_model
from ._given import given_model
from ._layout import Layout, Structure
from ._model import Model
from ._model_box import RowBox, row_box
from ._operating_point import fitted_point
from ._regression import Fit, Regression, Row
from ._samples import Samples, ThinnedLog


def identify(problem: Problem) -> Model:
    """The model of a problem whose whole state is known, proved by the checker.

    Raises `StageFailure` if the log fits no plant, or bounds none.
    """
    if problem.equations is not None:
        model = equations_model(problem)
    else:
        model = _from_log(problem) if problem.logs else given_model(problem)
    model.prove()
    return model


def _from_log(problem: Problem) -> Model:
    def fitted(structure: Structure) -> Model:
        return fit_model(problem, Layout(problem, structure), samples_of(problem, structure))

    structure = Structure(problem.every or 1)
    try:
        return fitted(structure)
    except StageFailure as failure:
        # A given bound is about a held input. A step in which the log's input changes may break it and prove nothing.
        if structure.every > 1 and not isinstance(problem.disturbance, str):
            try:
                return fitted(replace(structure, held_only=True))
            except StageFailure as with_held_inputs:
                failure = with_held_inputs if with_held_inputs.verdict.status == "refuted" else failure
        raise failure from None


def samples_of(problem: Problem, structure: Structure) -> Samples:
    return ThinnedLog(problem.stretches, len(problem.state_names), structure.every).samples(structure)


def regression_of(problem: Problem, layout: Layout, samples: Array, origin: Array) -> Regression:
    """About the operating point. Its offset is a regressor, unless an estimated bound is to cover it."""
    moved = origin.any() or problem.operating_signals is not None or problem.operating_input is not None
    moved = moved or problem._off_centre is not None  # the middle of the disturbance's range is an offset too
    offset, prior = moved and not isinstance(problem.disturbance, str), problem.model and problem.model.model
    like_a_sample = np.concatenate([origin[list(layout.columns)], origin[: layout.modelled]])
    return Regression(samples, like_a_sample, layout.modelled, bool(offset), prior, problem.measurement_noise)


def fit_model(problem: Problem, layout: Layout, samples: Samples) -> Model:
    """The plants that explain the samples, in floats: `Model.prove` must follow. Raises `StageFailure`."""
    r, estimated = len(layout.columns), isinstance(problem.disturbance, str)
    moved = problem.has_outputs or problem.operating_signals is not None or problem.operating_input is not None
    _require_length(problem, layout, len(samples), 1 if problem.model is not None else r + (moved or estimated))
    origin = fitted_point(problem, layout, samples.values)
    regression = regression_of(problem, layout, samples.values, origin)
    rows = [regression.row(i) for i in range(layout.modelled)]
    _require_excitation(problem, layout, regression, rows)
    fits = [row.smallest_bound(with_noise=not estimated) for row in rows]
    bound, notes = problem._centred_bound, problem.log_notes
    if estimated:
        bound, note = estimated_bound(regression, fits, problem.margin, layout.structure.every)
        notes += (note,)
    plant = _explaining_plant(problem, samples, rows, fits, bound)
    inside = np.array([_exact.nearest(theta) for theta in plant])
    residuals = regression.successors - regression.regressors @ inside.T
    # Fewer samples only widen the intervals. The paper's data-driven formula is about all of them.
    kept = np.arange(len(samples)) if problem.method == "data-driven" else regression.telling(residuals)
    telling = regression.part(kept)
    turned = AxisRegression(telling) if problem.method == "correlated" else None
    boxes = [_bounded_row(problem, telling.row(i), turned, i, inside[i], bound[i]) for i in range(len(rows))]
    center, radius = np.array([box.center for box in boxes]), np.array([box.radius for box in boxes])
    used, evidence = _renumbered(boxes, len(kept))
    margin, stored = problem.margin if estimated else None, [_with_scale(theta) for theta in plant]
    source = Source(
        bound,
        layout.columns,
        prior=None if regression.prior is None else Ball(regression.prior.center, regression.prior.radius),
        log=LogSource(samples.sha256, len(samples), layout.structure.every, margin, stored, layout.structure.held_only),
        samples=telling.samples[used],
        offset=Ball(center[:, r], radius[:, r]) if regression.offset else None,
        inverse_axes=None if turned is None else turned.inverse,
    )
    model = Model(problem, layout, Ball(center[:, :r], radius[:, :r]), origin, source, evidence, residuals=residuals)
    if turned is not None:
        hull = Ball(center[:, :r], kernel.product_up(radius[:, :r], np.abs(turned.axes)))
        model = replace(model, intervals=hull, axes=turned.axes, axis_radius=radius[:, :r])
    return replace(model, notes=notes)


def _with_scale(theta: Array) -> list[Any]:
    if theta.dtype != object:
        return [*theta.tolist(), 1]
    numerators, denominator = _exact.scaled(theta)
    return [*numerators, denominator]


def _require_length(problem: Problem, layout: Layout, count: int, needed: int) -> None:
    if count < needed:
        reason = f"{problem.logs[0].name}: the log gives {count} transitions, but the model needs at least {needed}"
        fewer = f", or lower every from {layout.structure.every}" if layout.structure.every > 1 else ""
        raise StageFailure(Verdict("undecided", reason), f"Log the plant for longer{fewer}.")


def _require_excitation(problem: Problem, layout: Layout, regression: Regression, rows: list[Row]) -> None:
    columns = next((found for row in rows if (found := row.unexcited()) is not None), None)
    if columns is None:
        return
    kinds = [("output" if problem.has_outputs else "state", name) for name in problem.state_names]
    kinds += [("measured signal", name) for name in problem.measured_names]
    kinds += [("input", name) for name in problem.input_names]
    signals = [kinds[layout.roots[k]] for k in layout.columns]
    columns, place = columns[columns < len(signals)], problem.logs[0].name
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


def _explaining_plant(problem: Problem, log: Samples, rows: list[Row], fits: list[Fit], bound: Array) -> list[Array]:
    plant = []
    for name, row, fit, allowed in zip(problem.state_names, rows, fits, bound, strict=True):
        found = row.explain(fit, float(allowed))
        if isinstance(found, list):
            noisy, prior = problem.measurement_noise.any(), "" if problem.model is None else " in the prior model"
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
    problem: Problem, row: Row, turned: AxisRegression | None, i: int, inside: Array, bound: float
) -> RowBox:
    box = turned.box(i, inside, bound) if turned else row_box(row, inside, bound, problem.method == "data-driven")
    if box is None and np.isfinite(row.prior_radius).all():
        return RowBox(row.prior_center, row.prior_radius, [])
    if box is None:
        cause = "the measurement noise is too large beside the log's excitation"
        cause = cause if problem.measurement_noise.any() else "the log is too badly conditioned"
        reason = f"no bound on the model's row for {problem.state_names[i]} was found: {cause}"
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
