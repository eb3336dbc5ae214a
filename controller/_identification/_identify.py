"""From a problem's log and prior knowledge to an interval model, with its evidence."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._numerics import _exact
from setarith._numerics import _kernel as kernel
from setarith._numerics._kernel import Array
from setarith._system import UncertainSystem
from setarith.controller._failure import StageFailure, listed
from setarith.problem._log import Transitions, transitions
from setarith.problem._problem import Problem
from setarith.verify._verdict import Verdict
from setarith.verify.checker import CertificateError, ModelChecker

from ._model_box import RowBox, row_box
from ._regression import Fit, Regression, Row

_FIRST_PART = 0.7  # of the log, on which an estimated bound is fitted again to be tried on the rest


@dataclass(frozen=True, eq=False)
class Model:
    """The plants that fit, about the operating point. ``source`` and ``evidence`` go into the certificate."""

    center: Array
    radius: Array
    process_disturbance: Array
    measurement_noise: Array
    disturbance: Array
    operating_state: Array
    operating_input: Array
    source: dict[str, Any]
    evidence: list[Any]
    notes: tuple[str, ...] = ()
    residuals: Array | None = None  # of a plant that explains the log

    def numbers(self) -> dict[str, Array]:
        """The part of a design that the model settles."""
        return {field.name: getattr(self, field.name) for field in fields(self) if field.type == "Array"}

    def to_json(self) -> dict[str, Any]:
        return {name: value.tolist() for name, value in self.numbers().items()}

    @property
    def system(self) -> UncertainSystem:
        box, n = IntervalMatrix(self.center, self.radius), len(self.center)
        return UncertainSystem(box[:, :n], box[:, n:], self.disturbance)


def samples_of(log: Transitions) -> Array:
    """One row of state, input and next state for each transition."""
    return np.asarray(np.hstack([log.states, log.inputs, log.successors]) + 0.0)  # the sum turns -0.0 into 0.0


def fingerprint(samples: Array) -> str:
    """A hash of the numbers, so that saving the log in another form does not change it."""
    return hashlib.sha256(np.ascontiguousarray(samples, dtype="<f8").data).hexdigest()


def identify(problem: Problem) -> Model:
    """The model of a problem, proved by the checker. Raises `StageFailure` if the log fits no plant, or bounds none."""
    model = _search(problem)
    try:
        ModelChecker(model.to_json()).model(model.source, model.evidence)
    except CertificateError as error:
        advice = "Check the log for columns that nearly repeat each other, or numbers of extreme size."
        raise StageFailure(
            Verdict("undecided", f"the model found in floats failed its proof ({error})"), advice
        ) from None
    return model


def _search(problem: Problem) -> Model:
    prior = None if problem.model is None else problem.model.model
    source: dict[str, Any] = {"log": None, "samples": [], "offset": None, "prior": None}
    if prior is not None:
        source["prior"] = {"center": prior.center.tolist(), "radius": prior.radius.tolist()}
    if problem.logs:
        return _from_log(problem, prior, source)
    assert prior is not None
    state, held = _operating_point(problem, np.column_stack([prior.center, np.zeros(len(prior))]), None)
    bound, noise, notes = model_bound(problem, state, held), problem.measurement_noise, []
    if (bound > problem.disturbance * (1 + 1e-6)).any():
        notes.append(
            f"Half of the operating point was fitted to the model. The offset that this may leave raised the bound "
            f"from {listed(problem.disturbance)} to {listed(bound)}. Give both halves if the point is an equilibrium."
        )
    source["bound"], measured = bound.tolist(), _with_noise(bound, prior, noise)
    return Model(prior.center, prior.radius, bound, noise, measured, state, held, source, [], tuple(notes))


def model_bound(problem: Problem, state: Array, held: Array) -> Array:
    """The bound without a log. A point that was fitted to the model is no equilibrium of most of its members."""
    if (problem.operating_state is None) == (problem.operating_input is None):
        return np.asarray(problem.disturbance)
    box, point = problem.model.model, _exact.fractions(np.concatenate([state, held]))
    offset = np.abs(_exact.fractions(box.center) @ point - point[: len(state)]) + _exact.fractions(box.radius) @ abs(
        point
    )
    return _exact.above(_exact.fractions(problem.disturbance) + offset)


def _with_noise(bound: Array, box: IntervalMatrix, noise: Array) -> Array:
    """Upper bound on the disturbance that the measured state sees."""
    return kernel.add_up(kernel.add_up(bound, noise), kernel.product_up(box.magnitude[:, : len(noise)], noise))


def regression_of(problem: Problem, samples: Array) -> Regression:
    """About the operating point. Its offset is a regressor, unless an estimated bound is to cover it."""
    n, moved = len(problem.state_names), problem.operating_state is not None or problem.operating_input is not None
    state, held = _operating_point(problem, _affine_fit(samples, n), samples)
    offset, prior = moved and not isinstance(problem.disturbance, str), problem.model and problem.model.model
    return Regression(samples, np.concatenate([state, held, state]), n, offset, prior, problem.measurement_noise)


def _from_log(problem: Problem, prior: IntervalMatrix | None, source: dict[str, Any]) -> Model:
    log = transitions(problem.logs, problem.every)
    samples, n, p = samples_of(log), len(problem.state_names), len(problem.state_names + problem.input_names)
    estimated = isinstance(problem.disturbance, str)
    moved = problem.operating_state is not None or problem.operating_input is not None
    _require_length(problem, len(samples), 1 if prior is not None else p + (moved or estimated))
    regression = regression_of(problem, samples)
    state, held = regression.origin[:n], regression.origin[n:p]
    rows = [regression.row(i) for i in range(n)]
    _require_excitation(problem, regression, rows)
    fits = [row.smallest_bound(with_noise=not estimated) for row in rows]
    bound = _estimate(rows, fits, problem.margin) if estimated else problem.disturbance
    plant = _explaining_plant(problem, log, rows, fits, bound)
    boxes = [_bounded_row(problem, rows[i], i, _exact.nearest(plant[i]), bound[i]) for i in range(n)]
    box = IntervalMatrix(np.array([part.center for part in boxes]), np.array([part.radius for part in boxes]))
    used, evidence = _renumbered(boxes, len(samples))
    source |= {"bound": bound.tolist(), "samples": samples[used].tolist()}
    source["log"] = {
        "sha256": fingerprint(samples),
        "transitions": len(samples),
        "every": problem.every,
        "margin": problem.margin if estimated else None,
        "plant": [_with_scale(theta) for theta in plant],
    }
    process = bound
    if regression.offset:
        source["offset"] = {"center": box.center[:, p].tolist(), "radius": box.radius[:, p].tolist()}
        process = kernel.add_up(bound, box.magnitude[:, p])
    notes = log.notes + (_held_out(problem, regression) if estimated else ())
    residuals = np.column_stack([row.targets - row.regressors @ _exact.nearest(plant[i]) for i, row in enumerate(rows)])
    measured = _with_noise(process, box, problem.measurement_noise)
    center, radius = box.center[:, :p], box.radius[:, :p]
    return Model(
        center, radius, process, problem.measurement_noise, measured, state, held, source, evidence, notes, residuals
    )


def _with_scale(theta: Array) -> list[Any]:
    if theta.dtype != object:
        return [*theta.tolist(), 1]
    numerators, denominator = _exact.scaled(theta)
    return [*numerators, denominator]


def _estimate(rows: list[Row], fits: list[Fit], margin: float) -> Array:
    return np.array([margin * max(fit.bound, row.resolution) for row, fit in zip(rows, fits, strict=True)])


def least_estimate(problem: Problem, samples: Array, state: Array, held: Array) -> Array:
    """The estimated bound about an operating point, less what another machine's rounding could change."""
    regression = regression_of(replace(problem, operating_state=state, operating_input=held), samples)
    rows = [regression.row(i) for i in range(len(state))]
    _require_excitation(problem, regression, rows)
    smallest = [(1 - 1e-6) * row.smallest_bound(with_noise=False).bound - row.resolution for row in rows]
    return np.asarray(problem.margin * np.array(smallest))


def _require_length(problem: Problem, count: int, needed: int) -> None:
    if count < needed:
        reason = f"{problem.logs[0].name}: the log gives {count} transitions, but the model needs at least {needed}"
        fewer = f", or lower every from {problem.every}" if problem.every > 1 else ""
        raise StageFailure(Verdict("undecided", reason), f"Log the plant for longer{fewer}.")


def _affine_fit(samples: Array, n: int) -> Array:
    """[A B f] of the least-squares fit ``x⁺ = A x + B u + f``."""
    mean, spread = samples.mean(axis=0), samples.std(axis=0)
    spread[spread <= 1e-12 * np.abs(mean)] = np.inf
    scaled = (samples - mean) / spread
    slopes = np.linalg.lstsq(scaled[:, :-n], samples[:, -n:] - mean[-n:])[0].T / spread[:-n]
    return np.column_stack([slopes, mean[-n:] - slopes @ mean[:-n]])


def _operating_point(problem: Problem, affine: Array, samples: Array | None) -> tuple[Array, Array]:
    """The given state and input; a missing one makes the pair an equilibrium of the affine fit, as nearly as any."""
    n, p = len(affine), affine.shape[1] - 1
    given = problem.operating_state, problem.operating_input
    if (given[0] is None) == (given[1] is None):
        return (np.zeros(n), np.zeros(p - n)) if given[0] is None else given
    point, spread = np.zeros(p), np.ones(p)
    if samples is not None:
        point, spread = samples[:, :p].mean(axis=0), samples[:, :p].std(axis=0)
        spread[spread == 0] = 1.0
    known, missing = (slice(n), slice(n, p)) if given[1] is None else (slice(n, p), slice(n))
    point[known] = given[0] if given[1] is None else given[1]
    drift = (affine[:, :p] - np.eye(n, p)) / spread[:n, None]
    step = np.linalg.lstsq((drift * spread)[:, missing], -drift @ point - affine[:, p] / spread[:n])[0]
    point[missing] += step * spread[missing]
    return point[:n], point[n:]


def _require_excitation(problem: Problem, regression: Regression, rows: list[Row]) -> None:
    columns = next((found for row in rows if (found := row.unexcited()) is not None), None)
    if columns is None:
        return
    names = [f"state {name}" for name in problem.state_names] + [f"input {name}" for name in problem.input_names]
    columns, place = columns[columns < len(names)], problem.logs[0].name
    still = [k for k in columns if np.ptp(regression.samples[:, k]) == 0]
    if still:
        k = still[0]
        reason = (
            f"{place}: {names[k]} is {regression.samples[0, k]:g} in all {len(regression.samples)} transitions, "
            "so its effect cannot be identified"
        )
        advice = f"Excite {names[k]}, drop it from the {names[k].split()[0]}s, or bound its effect with a prior model."
    else:
        reason = (
            f"{place}: {' and '.join(names[k] for k in columns)} move together in every transition, "
            "so their effects cannot be told apart"
        )
        advice = "Add an independent signal to each input, also under feedback, or drop a column that repeats others."
    raise StageFailure(Verdict("undecided", reason), advice)


def _explaining_plant(
    problem: Problem, log: Transitions, rows: list[Row], fits: list[Fit], bound: Array
) -> list[Array]:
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
                Verdict("undecided", reason) if noisy else Verdict("refuted", reason, samples_of(log)[sorted(found)]),
                f"The transitions that force the bound on {name} start at {places}. Check them for outliers.",
                f'Raise the bound to {listed(enough, 3)}, or use bound = "estimate".',
            )
        plant.append(found)
    return plant


def _bounded_row(problem: Problem, row: Row, i: int, inside: Array, bound: float) -> RowBox:
    box = row_box(row, inside, bound, problem.method == "data-driven")
    if box is None and np.isfinite(row.prior_radius).all():
        return RowBox(row.prior_center, row.prior_radius, [])
    if box is None:
        cause = "the measurement noise is too large beside the log's excitation"
        cause = cause if problem.measurement_noise.any() else "the log is too badly conditioned"
        reason = f"no bound on the model's row for {problem.state_names[i]} was found: {cause}"
        raise StageFailure(Verdict("undecided", reason), "Excite the plant more strongly, or give a prior model.")
    return box


def _renumbered(boxes: list[RowBox], count: int) -> tuple[Array, list[Any]]:
    """The transitions that the multipliers use, and the multipliers on those alone."""
    numbers = np.concatenate([[count], *(side[0] for box in boxes for entry in box.sides for side in entry)])
    used = np.unique(numbers[numbers < count])

    def pair(numbers: Array, weights: Array) -> list[Any]:
        return [(np.searchsorted(used, numbers) + np.maximum(numbers - count, 0)).tolist(), weights.tolist()]

    return used, [[[pair(*side) for side in entry] for entry in box.sides] for box in boxes]


def _held_out(problem: Problem, regression: Regression) -> tuple[str, ...]:
    """How a bound estimated in the same way from the first part of the log holds on the rest."""
    cut = int(_FIRST_PART * len(regression.samples))
    first, rest = (replace(regression, samples=part) for part in np.split(regression.samples, [cut]))
    if cut <= regression.regressors.shape[1] or any(first.row(i).unexcited() is not None for i in range(first.n)):
        return ("The log is too short or too still to try the estimated bound on a part that was held out.",)
    rows = [first.row(i) for i in range(first.n)]
    fits = [row.smallest_bound(with_noise=False) for row in rows]
    errors = np.column_stack([rest.row(i).targets - rest.regressors @ fit.theta for i, fit in enumerate(fits)])
    ratios = (np.abs(errors) / _estimate(rows, fits, problem.margin)).max(axis=1)
    return (
        f"A plant and bound fitted to the first {cut} transitions explain {(ratios <= 1).sum()} of the other "
        f"{len(ratios)}. The largest error there is {ratios.max():.2f} times that bound.",
    )
