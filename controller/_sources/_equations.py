"""Equations: intervals that enclose them over the limits, once any log has been tested against them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from setarith import Equations, UndecidedError
from setarith.controller._failure import Remedy, StageFailure, listed
from setarith.controller._identification._layout import Layout, Structure
from setarith.controller._identification._model import Model
from setarith.controller._identification._nonlinear_point import equilibrium
from setarith.controller._outcome import Outcome, Progress, Rerun
from setarith.controller._remedies import narrower_limits
from setarith.internal import (
    Array,
    Bounds,
    Cause,
    Enclosure,
    PreparedEquations,
    Simulator,
    causes,
    clear_boxes,
    enclose,
    frozen,
    kernel,
)
from setarith.problem.internal import InputError, LoggedSteps, estimated_bounds, limit_box, logged_steps, step_findings
from setarith.problem.specification import GivenEquations, Task
from setarith.verify import Verdict
from setarith.verify.internal import Ball, EquationsSource, ModelEvidence, Source

from ._model_source import ModelSource, Offer

_PLACES_SHOWN = 5
_JITTER_SHOWN = 1e-4  # less is the rounding of time stamps


class EquationSource(ModelSource):
    @property
    def _given(self) -> GivenEquations:
        assert isinstance(self.specification.knowledge, GivenEquations)
        return self.specification.knowledge

    def candidates(self, progress: Progress) -> Iterator[Offer]:
        progress("Enclosing the equations")
        yield self.candidate(equations_model(self._given, self.task), progress)

    def diagnosed(self, outcome: Outcome, rerun: Rerun, progress: Progress) -> Outcome:
        if outcome.claims["model"].status == "undecided" and (offer := self._clear_limits(rerun, progress)):
            return outcome.suggesting(offer)
        return super().diagnosed(outcome, rerun, progress)

    def refusal(self, error: ValueError, rerun: Rerun, progress: Progress) -> ValueError:
        """With limits that work, above the formula that the error marks."""
        if not isinstance(error, InputError) or (offer := self._clear_limits(rerun, progress)) is None:
            return error
        sentences, newline, marked = str(error).partition("\n")
        return InputError(f"{sentences} {offer.text}{newline}{marked}")

    def _clear_limits(self, rerun: Rerun, progress: Progress) -> Remedy | None:
        """The widest limits clear of a singularity that give a certificate; or else, with no changes, a model."""
        task, box, enclosed = self.task, limit_box(self.task), None
        parts = (task.limits, task.point.signals), (task.input_limits, task.point.input)
        for clear in clear_boxes(self._given.equations, box):
            changes: dict[str, Any] = {}
            for (limits, at), part in zip(
                parts, np.s_[: len(task.limits.names), len(task.limits.names) :], strict=True
            ):
                if at is not None and ((at < clear.lower[part]) | (at > clear.upper[part])).any():
                    return enclosed
                for end, given, old, new in zip(("min", "max"), limits.box, box, clear, strict=True):
                    if (moved := new[part] != old[part]).any():
                        changes[f"{limits.kind}_{end}"] = np.where(moved, new[part], given).tolist()
            written = " and ".join(f"{key} = {value}" for key, value in changes.items())
            progress(f"Trying {written}")
            if (outcome := rerun(changes)) is not None and outcome.certificate is not None:
                return Remedy(changes, f"With {written}, all is proved.")
            if enclosed is None and outcome is not None and outcome.model is not None:
                enclosed = Remedy({}, f"With {written}, the equations are enclosed, though no controller was found.")
        return enclosed

    def remedies(self, model: Model) -> list[Iterator[Remedy]]:
        return [narrower_limits(self.task, model, list(PreparedEquations(self._given.equations).nonlinear))]

    def width(self, model: Model) -> list[str]:
        return _width_advice(self._given.equations, self.task, model)

    def keeps(self, model: Model, changes: dict[str, Any]) -> bool:
        return False


def equations_model(given: GivenEquations, task: Task) -> Model:
    """Raises ValueError for a singularity within the limits, and `StageFailure` if the log refutes the equations or
    their flow cannot be enclosed."""
    equations, n, (_, bound, ends, margin, _) = given.equations, len(task.signals.modelled), task.disturbance
    (point, notes), middle = equilibrium(task, Simulator(equations)), None if ends is None else ends.middle
    load = None if middle is None else tuple(middle.tolist())
    try:
        equations._require_assumptions(*limit_box(task, point))
        found = _enclosure(equations, load, *(tuple(part.tolist()) for part in (*limit_box(task, point), point)))
    except UndecidedError as error:
        raise StageFailure(Verdict("undecided", str(error))) from None
    except ValueError as error:
        raise InputError(f"[equations] {error}") from None
    log_sha256, rate = None, None
    if given.log is not None:
        log = logged_steps(equations, given.log)
        bound = _estimated_bound(equations, log, margin or 1.0, given.log.name) if bound is None else bound
        notes += [*given.log.notes, *_tested(task, equations, log, bound)]
        log_sha256, rate = log.sha256, None if margin is None else min(n / (len(log.places) + 1), 1.0)
    assert bound is not None
    whole = kernel.add_up(bound, found.offset)
    if (found.offset > 1e-3 * bound + 1e-9 * (np.abs(point[:n]) + 1)).any():
        notes.append(
            f"The operating point is not an equilibrium for all values of the parameters. Its offset raised the bound "
            f"from {listed(bound)} to {listed(whole)}."
        )
    layout, intervals = Layout(task.signals, task.actuator, Structure()), Ball(found.center, found.radius)
    stored = EquationsSource(equations.to_json(), bound, margin, log_sha256, middle)
    source = Source(whole, layout.columns, intervals, equations=stored, off_centre=ends, miss_rate=rate)
    parts = equations.sample_time, intervals, layout.at_rest(point[:n], point[n:]), source, ModelEvidence()
    reason = "the intervals enclose the equations within the limits, for all values of the parameters"
    return Model(task.signals, layout, *parts, reason=reason, notes=tuple(notes))


@lru_cache(maxsize=8)
def _enclosure(equations: Equations, load: tuple[float, ...] | None, *box_and_point: tuple[float, ...]) -> Enclosure:
    """The diagnosis asks again for each remedy that it tries."""
    lower, upper, point = map(np.array, box_and_point)
    found = enclose(equations, Bounds(lower, upper), point, None if load is None else np.array(load))
    return Enclosure(frozen(found.center), frozen(found.radius), frozen(found.offset))


def _estimated_bound(equations: Equations, log: LoggedSteps, margin: float, name: str) -> Array:
    if not (bounds := estimated_bounds(equations, log, margin)):
        cause = "the equations cannot be followed from each of its rows" if log.places else "it holds no whole step"
        verdict = Verdict("undecided", f"no bound can be estimated from {name}: {cause}")
        raise StageFailure(verdict, "Give a bound, or leave out the rows where the equations do not hold.")
    return bounds[0]


def _tested(task: Task, equations: Equations, log: LoggedSteps, bound: Array) -> list[str]:
    """Notes on the test of the log. Raises `StageFailure` if it holds a step that the equations cannot make."""
    skipped = f"{log.left_out} steps of the log were not tested, since the input changes within them."
    notes = [skipped] if log.left_out else []
    if not log.places:
        return [*notes, "The log holds no whole step on which to test the equations."]
    impossible, undecided = step_findings(equations, task, log.transitions, bound)
    if not impossible:
        notes.append(f"The equations explain {len(log.places) - len(undecided)} of the log's {len(log.places)} steps.")
        if undecided:
            notes[-1] += f" The others, from {_places(log, undecided)}, are neither explained nor proved impossible."
        return notes + (_on_jitter(log) if equations.is_continuous else [])
    worst, (states, inputs, successors, _) = impossible[0], log.transitions
    state = states[worst]
    for held in inputs[worst]:
        state = Simulator(equations).step(state, held, share=1 / len(inputs[worst]))
    ends = task.disturbance.off_centre
    extent = f"within {listed(bound)}" if ends is None else f"from {listed(ends.lower)} to {listed(ends.upper)}"
    reason = (
        f"the log contradicts the equations: no value of the parameters, with a disturbance {extent}, "
        f"explains the step from {log.place(worst)}"
    )
    if not equations.is_continuous and log.jitter >= _JITTER_SHOWN:
        reason += ", unless the jitter of the time stamps is to blame"
    raise StageFailure(
        Verdict("refuted", reason, np.hstack([states, inputs.mean(axis=1), successors])[impossible]),
        f"That step ends at {listed(successors[worst], 6)}. With each parameter at its middle, the equations give "
        f"{listed(state, 6)}.",
        *([f"So it is with the steps from {_places(log, impossible[1:])}."] if impossible[1:] else []),
        *_on_jitter(log),
        "Check those rows for outliers, and the equations for a missing term or a wrong unit. "
        "Or widen the parameters' ranges, or raise the bound.",
    )


def _on_jitter(log: LoggedSteps) -> list[str]:
    if log.jitter < _JITTER_SHOWN:
        return []
    jitter = f"The time stamps jitter: a step is up to {100 * log.jitter:.2g}% longer or shorter than nominal."
    if log.transitions.lengths is None:
        return [f"{jitter} A map has one length of step, so the bound must cover that. Derivatives would follow it."]
    return [f"{jitter} Each step was allowed its stamped length, sample_time or any length between."]


def _places(log: LoggedSteps, numbers: list[int]) -> str:
    more = f" and {len(numbers) - _PLACES_SHOWN} more" if len(numbers) > _PLACES_SHOWN else ""
    return ", ".join(map(log.place, numbers[:_PLACES_SHOWN])) + more


def _width_advice(equations: Equations, task: Task, model: Model) -> list[str]:
    """Sentences that name the parameters and nonlinear terms to which the model owes most of its width."""
    n = len(task.signals.modelled)
    point = np.concatenate([model.operating_state[:n], model.operating_input])
    found = causes(equations, limit_box(task, point), point)
    advice = []
    if ranked := _ranked({cause: cause.at_limits for cause in found}):
        advice.append(f"The model's width comes most from {ranked.shares}. {ranked.first.remedy}")
    assert model.source.equations is not None
    own, whole = model.source.equations.bound, model.source.bound
    raised = f"The operating point's offset raises the disturbance bound from {listed(own)} to {listed(whole)}."
    drift = Simulator(equations).step(point[:n], point[n:]) - point[:n]
    drift += 0.0 if task.disturbance.off_centre is None else task.disturbance.off_centre.middle
    if ((whole > 2 * own) & (np.abs(drift) > 0.5 * (whole - own))).any():
        advice.append(
            f"{raised} Even with each parameter at its middle, one step moves the state from there by {listed(drift)}. "
            "Give an equilibrium as the operating point, with limits that hold it."
        )
    elif (ranked := _ranked({cause: cause.at_point for cause in found})) and (whole > 2 * own).any():
        advice.append(f"{raised} Its spread comes most from {ranked.shares}.")
    return advice


class _Ranking(NamedTuple):
    first: Cause
    shares: str


def _ranked(effects: dict[Cause, float]) -> _Ranking | None:
    total = sum(effects.values())
    if not total > 1e-8:
        return None
    order = sorted(effects, key=lambda cause: -effects[cause])
    shown = [order[0], *(cause for cause in order[1:3] if effects[cause] > 0.05 * total)]
    return _Ranking(order[0], ", then ".join(f"{cause.name} ({effects[cause] / total:.0%})" for cause in shown))
