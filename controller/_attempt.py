"""One pass from a problem to its verdicts: identify, design what is not given, and prove."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._numerics._kernel import Array
from setarith._system import UncertainSystem
from setarith.controller._identification._model import Model
from setarith.problem._problem import Problem
from setarith.verify._certificate import Certificate
from setarith.verify._design import Design
from setarith.verify._invariance._forced_exit import forced_exit
from setarith.verify._invariance._polytope import Judgement
from setarith.verify._stability._schur import schur
from setarith.verify._verdict import Verdict
from setarith.verify.checker import FORMAT

from ._design._gain import candidate_gains
from ._design._initial import InitialSearch
from ._design._limits import Limits
from ._design._terminal import terminal_set
from ._failure import StageFailure
from ._identification._identify import identify
from ._result import Result

Progress = Callable[[str], None]

_CLAIMS = ("model", "schur", "invariance", "recursive_feasibility")
_ON_PLANTS = ("schur", "invariance")  # the claims whose witness is a plant
_GAINS_TRIED = 4


def attempt(problem: Problem, progress: Progress, model: Model | None = None, explain: bool = True) -> Result:
    """Pass ``model`` if it is known already. Without ``explain``, no cause is sought for a design that fails."""
    try:
        progress("Identifying the model")
        model = model or identify(problem)
    except StageFailure as stop:
        return without_model(problem, stop)
    result = with_model(problem, model)
    try:
        limits = Limits(problem, model)
        progress("Searching for a gain")
        gains = _gains(problem, model, limits)
        result = replace(result, _gain=gains[0])
        for gain in gains:
            progress("Building the terminal set")
            if (design := _design(problem, limits, gain)) is not None:
                progress("Proving invariance")
                judgement = Judgement(design)
                if judgement.evidence is not None or (explain and problem.gain is not None):
                    return judged(replace(result, design=design, _gain=gain), model, judgement, progress)
    except StageFailure as stop:
        claims = result.claims | {"recursive_feasibility": stop.verdict}
        return replace(result, claims=claims, stage="limits", advice=stop.advice, _cause=stop.verdict)
    progress("Looking for the cause")
    return _without_set(result, model, limits, gains[0]) if explain else result


def _unreached(problem: Problem) -> dict[str, Verdict]:
    names = _CLAIMS + ("initial_feasibility",) * (problem.initial_box is not None)
    return dict.fromkeys(names, Verdict("undecided", "not reached"))


def without_model(problem: Problem, stop: StageFailure) -> Result:
    """The result of a job that ended before the claim "model" was proved."""
    claims = _unreached(problem) | {"model": stop.verdict}
    return Result(problem, claims, "model", advice=stop.advice, _cause=stop.verdict)


def with_model(problem: Problem, model: Model) -> Result:
    """The result so far, once the checker has proved the model."""
    return Result(problem, _unreached(problem) | {"model": Verdict("proved", _model_reason(model))}, _model=model)


def _model_reason(model: Model) -> str:
    if model.source.equations is not None:
        return "the intervals enclose the equations within the limits, for all values of the parameters"
    if model.source.log is None:
        return "the model is the one given"
    count = model.source.log.transitions
    explained = f"all {count} transitions"
    if model.measurement_noise.any():
        explained = f"each of the {count} transitions with some noise"
    return f"a plant explains {explained}, and each such plant is in the intervals"


def _given_system(problem: Problem, model: Model) -> UncertainSystem:
    """Where a witness must lie: between the user's exact endpoints, if the model is theirs, and without noise."""
    given = not problem.logs and problem.model is not None and not model.layout.memory
    system: UncertainSystem = problem.model if given else model.system
    if given and np.array_equal(system.disturbance, model.process_disturbance):
        return system
    return UncertainSystem(system.A, system.B, model.process_disturbance)


def _is_entrywise(model: Model) -> bool:
    """Whether every corner of the intervals, with every disturbance, is a plant of the model."""
    return model.axes is None and model.layout.n == model.layout.modelled


def _gains(problem: Problem, model: Model, limits: Limits) -> list[Array]:
    if problem.gain is not None:
        return [problem.gain @ np.eye(model.layout.modelled, model.layout.n)]
    plant = limits.plant().scaled(limits.scale).coarse()
    found = candidate_gains(plant, problem.tube, problem.max_horizon)[:_GAINS_TRIED]
    return [gain * limits.gain_unit for gain in found]


def _design(problem: Problem, limits: Limits, gain: Array) -> Design | None:
    if problem.terminal_H is not None:
        return limits.design(gain, problem.terminal_H, problem.terminal_b)
    H = terminal_set(*limits.scaled(gain))
    return None if H is None else limits.design(gain, H / limits.scale[: H.shape[1]], np.ones(len(H)))


def _stability(problem: Problem, model: Model, gain: Array) -> Verdict:
    verdict = schur(IntervalMatrix.from_bounds(*_given_system(problem, model)._given_bounds()), gain)
    if problem.gain is None and verdict.status == "refuted":  # that is about our gain, not about the user's problem
        return Verdict("undecided", "no gain was found that makes every plant in the model stable")
    if model.axes is not None and verdict.status == "refuted":
        return Verdict("undecided", "this gain was not shown to make every plant in the model stable")
    return verdict


def _about_intervals(verdict: Verdict) -> Verdict:
    note = " (that plant is in the identified intervals, which also hold some that the log rules out)"
    return replace(verdict, reason=verdict.reason + note) if verdict.status == "refuted" else verdict


def _failed(result: Result, **claims: Verdict) -> Result:
    """The cause is the first claim that is refuted, else the first that is undecided."""
    if result.problem.logs:
        claims = {
            name: _about_intervals(verdict) if name in _ON_PLANTS else verdict for name, verdict in claims.items()
        }
    merged = result.claims | claims
    name = next(name for status in ("refuted", "undecided") for name in claims if claims[name].status == status)
    stage = {"schur": "gain", "initial_feasibility": "initial states"}.get(name, "terminal set")
    return replace(result, claims=merged, stage=stage, _cause=merged[name])


def _without_set(result: Result, model: Model, limits: Limits, gain: Array) -> Result:
    problem = result.problem
    stable = _stability(problem, model, gain)
    subject = "no gain was found that leaves" if problem.gain is None else "with this gain, the search found no"
    kept = Verdict("undecided", f"{subject}{' an' * (problem.gain is None)} invariant terminal set within the limits")
    if problem.gain is not None and stable.status == "proved" and _is_entrywise(model):
        refutation = forced_exit(_given_system(problem, model), gain, *limits.exact_rows(gain))
        kept = kept if refutation is None else refutation
    rest = Verdict("undecided", "it rests on invariance")
    return _failed(result, schur=stable, invariance=kept, recursive_feasibility=rest)


def judged(result: Result, model: Model, judgement: Judgement, progress: Progress) -> Result:
    problem, design = result.problem, result.design
    assert design is not None
    verdicts = judgement.verdicts(_given_system(problem, model))
    if judgement.evidence is None:
        return _failed(result, schur=_stability(problem, model, design.gain), **verdicts)
    stable = Verdict(
        "proved", "the terminal set contracts, so the loop is stable even if the plant changes at every step"
    )
    result = replace(result, claims=result.claims | {"schur": stable} | verdicts)
    claim, evidence = None, {"model": model.evidence, "terminal": judgement.evidence}
    if problem.initial_box is not None:
        progress("Covering the initial states")
        verdict, claim, evidence["initial"] = InitialSearch(
            design, *_initial_box(design, *problem.initial_box)
        ).decide()
        if claim is None:
            return _failed(result, initial_feasibility=verdict)
        result = replace(result, claims=result.claims | {"initial_feasibility": verdict})
    progress("Rechecking the certificate")
    document: dict[str, Any] = {"format": FORMAT, "claims": list(result.claims), "design": design.to_json()}
    return replace(
        result,
        certificate=Certificate(document | {"initial": claim, "source": model.source.to_json(), "evidence": evidence}),
    )


def _initial_box(design: Design, lower: Array, upper: Array) -> tuple[Array, Array]:
    """On the whole state: a measured signal starts anywhere in its range, and the memory at the operating point."""
    memory = design.operating_state[design.signals :]
    return np.concatenate([lower, design.measured_min, memory]), np.concatenate([upper, design.measured_max, memory])
