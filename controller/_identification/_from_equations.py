"""The model of a problem whose plant is given by equations, and what makes it as wide as it is."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from setarith._equations import Equations
from setarith._equations._causes import Cause, causes
from setarith._equations._enclosure import Enclosure, enclose
from setarith._equations._quantities import without_far_limits
from setarith._equations._simulation import Simulator
from setarith._numerics import _kernel as kernel
from setarith._numerics._errors import UndecidedError
from setarith._numerics._inputs import frozen
from setarith._numerics._kernel import Array
from setarith._numerics._subdivision import Bounds
from setarith.controller._failure import StageFailure, listed
from setarith.problem._equation_steps import LoggedSteps, estimated_bounds, limit_box, logged_steps, step_findings
from setarith.problem._problem import Problem
from setarith.problem._readers._files import InputError
from setarith.verify._source import Ball, EquationsSource
from setarith.verify._verdict import Verdict

from ._given import enclosed_model
from ._model import Model
from ._nonlinear_point import improved_point
from ._operating_point import given_point

_PLACES_SHOWN = 5
_JITTER_SHOWN = 1e-4  # less is the rounding of time stamps
_NO_LIMIT = 1e15  # a far limit of this size never places the operating point


def equations_model(problem: Problem) -> Model:
    """Intervals and a bound that enclose the equations over the limits, once the log has been tested against them.

    Raises ValueError for a singularity within the limits, and `StageFailure` if the log refutes the equations
    or their flow cannot be enclosed.
    """
    equations, n = problem.equations, len(problem.state_names)
    assert equations is not None
    plant, middle = Simulator(equations), None if problem._off_centre is None else problem._off_centre.middle
    point = improved_point(problem, plant, _operating_point(problem, plant))
    notes, load = _on_the_point(problem, point), None if middle is None else tuple(middle.tolist())
    try:
        equations._require_assumptions(*limit_box(problem, point))
        found = _enclosure(equations, load, *(tuple(part.tolist()) for part in (*limit_box(problem, point), point)))
    except UndecidedError as error:
        raise StageFailure(Verdict("undecided", str(error))) from None
    except ValueError as error:
        raise InputError(f"[equations] {error}") from None
    bound, margin, log_sha256 = problem._centred_bound, None, None
    if problem.logs:
        log = logged_steps(problem)
        if isinstance(bound, str):
            bound, margin = _estimated_bound(problem, log), problem.margin
        notes += [*problem.log_notes, *_tested(problem, equations, log, bound)]
        log_sha256 = log.sha256
    whole = kernel.add_up(bound, found.offset)
    if (found.offset > 1e-3 * bound + 1e-9 * (np.abs(point[:n]) + 1)).any():
        notes.append(
            f"The operating point is not an equilibrium for all values of the parameters. Its offset raised the bound "
            f"from {listed(bound)} to {listed(whole)}."
        )
    intervals, stored = (
        Ball(found.center, found.radius),
        EquationsSource(equations.to_json(), bound, margin, log_sha256, middle),
    )
    return enclosed_model(problem, intervals, whole, (point[:n], point[n:]), tuple(notes), stored)


@lru_cache(maxsize=8)
def _enclosure(equations: Equations, load: tuple[float, ...] | None, *box_and_point: tuple[float, ...]) -> Enclosure:
    """The diagnosis asks again for each remedy that it tries."""
    lower, upper, point = map(np.array, box_and_point)
    found = enclose(equations, Bounds(lower, upper), point, None if load is None else np.array(load))
    return Enclosure(frozen(found.center), frozen(found.radius), frozen(found.offset))


def _operating_point(problem: Problem, plant: Simulator) -> Array:
    """The state and input side by side. What is not given is fitted to the middles of the parameters' ranges."""
    given = limit_box(problem)
    opened = without_far_limits(given, np.clip(0.0, *given))
    found = _fitted_point(problem, plant, opened)
    # A far limit may stand for none, or be a real one in small units. Then ignoring it leaves the point at an edge.
    box = Bounds(*(np.where(np.abs(end) < _NO_LIMIT, end, side) for end, side in zip(given, opened, strict=True)))
    if not np.array_equal(box, opened) and _clearance(found, box) < 1e-3:
        other = _fitted_point(problem, plant, box)
        return other if _clearance(other, box) >= 1e-3 else found
    return found


def _clearance(point: Array, box: Bounds) -> float:
    """The least distance to a limit, as a share of the width, among the signals that have two limits."""
    width, room = box.upper - box.lower, np.minimum(point - box.lower, box.upper - point)
    is_limited = np.isfinite(width) & (width > 0)
    return float((room[is_limited] / width[is_limited]).min(initial=0.5))


def _fitted_point(problem: Problem, plant: Simulator, box: Bounds) -> Array:
    n = len(problem.state_names)
    guess = np.where((box.lower < 0) & (box.upper > 0), 0.0, _middle(box))
    free = np.ones(len(guess), dtype=bool)
    for part, given in ((slice(n), problem.operating_state), (slice(n, None), problem.operating_input)):
        if given is not None:
            guess[part], free[part] = given, False
    values = np.array(plant.formulas([*guess.tolist(), *plant.nominal.tolist()]))
    at_rest = not (values if plant.equations.is_continuous else values - guess[:n]).any()
    return guess if at_rest or not free.any() else plant.equilibrium(guess, free, box)


def _on_the_point(problem: Problem, point: Array) -> list[str]:
    if not (free := given_point(problem)[1]).any() or not point.any():
        return []
    names = np.array(problem.state_names + problem.input_names)
    fitted = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names[free], point[free], strict=True))
    return [f"The operating point was fitted to the equations, with each parameter at its middle: {fitted}."]


def _middle(box: Bounds) -> Array:
    """Halfway between two limits, and well inside a single one."""
    with np.errstate(invalid="ignore"):
        above, below = box.lower + np.maximum(np.abs(box.lower), 1.0), box.upper - np.maximum(np.abs(box.upper), 1.0)
        one_sided = np.where(np.isfinite(box.lower), above, below)
        return np.where(np.isfinite(box.upper - box.lower), (box.lower + box.upper) / 2, one_sided)


def _estimated_bound(problem: Problem, log: LoggedSteps) -> Array:
    if not (bounds := estimated_bounds(problem, log)):
        cause = "the equations cannot be followed from each of its rows" if log.places else "it holds no whole step"
        verdict = Verdict("undecided", f"no bound can be estimated from {problem.logs[0].name}: {cause}")
        raise StageFailure(verdict, "Give a bound, or leave out the rows where the equations do not hold.")
    return bounds[0]


def _tested(problem: Problem, equations: Equations, log: LoggedSteps, bound: Array) -> list[str]:
    """Notes on the test of the log. Raises `StageFailure` if it holds a step that the equations cannot make."""
    skipped = f"{log.left_out} steps of the log were not tested, since the input changes within them."
    notes = [skipped] if log.left_out else []
    if not log.places:
        return [*notes, "The log holds no whole step on which to test the equations."]
    impossible, undecided = step_findings(problem, log.transitions, bound)
    if not impossible:
        notes.append(f"The equations explain {len(log.places) - len(undecided)} of the log's {len(log.places)} steps.")
        if undecided:
            notes[-1] += f" The others, from {_places(log, undecided)}, are neither explained nor proved impossible."
        return notes + (_on_jitter(log) if equations.is_continuous else [])
    worst, (states, inputs, successors, _) = impossible[0], log.transitions
    state = states[worst]
    for held in inputs[worst]:
        state = Simulator(equations).step(state, held, share=1 / len(inputs[worst]))
    ends = problem._off_centre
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


def width_advice(problem: Problem, model: Model) -> list[str]:
    """Sentences that name the parameters and nonlinear terms to which the model owes most of its width."""
    equations, n = problem.equations, len(problem.state_names)
    assert equations is not None
    point = np.concatenate([model.operating_state[:n], model.operating_input])
    found = causes(equations, limit_box(problem, point), point)
    advice = []
    if ranked := _ranked({cause: cause.at_limits for cause in found}):
        advice.append(f"The model's width comes most from {ranked.shares}. {ranked.first.remedy}")
    assert model.source.equations is not None
    own, whole = model.source.equations.bound, model.source.bound
    raised = f"The operating point's offset raises the disturbance bound from {listed(own)} to {listed(whole)}."
    drift = Simulator(equations).step(point[:n], point[n:]) - point[:n]
    drift += 0.0 if problem._off_centre is None else problem._off_centre.middle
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
