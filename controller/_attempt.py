"""One pass from a problem to its verdicts: identify, design what is not given, and prove."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from setarith._numerics._kernel import Array
from setarith.controller._identification._model import Model
from setarith.problem._problem import Problem
from setarith.verify._certificate import Certificate
from setarith.verify._design import Design
from setarith.verify._invariance._polytope import Judgement
from setarith.verify._replay._witnesses import replayed
from setarith.verify._verdict import Verdict
from setarith.verify.checker import FORMAT

from ._design._gain import candidate_gains, gains_for_starts
from ._design._initial import InitialSearch, initial_box, some_corners
from ._design._limits import Limits
from ._design._members import assumed
from ._design._refutation import GainJudge
from ._design._scaling import range_rules
from ._design._terminal import terminal_set
from ._failure import StageFailure
from ._identification._identify import identify
from ._result import Result

Progress = Callable[[str], None]

_CLAIMS = ("model", "schur", "invariance", "recursive_feasibility")
_GAINS_TRIED = 4
INITIAL_STATES = "initial states"  # the stage at which a design that is proved otherwise can still fail


def attempt(problem: Problem, progress: Progress, model: Model | None = None, explain: bool = True) -> Result:
    """Pass ``model`` if it is known already. Without ``explain``, a design that fails gets no cause and no retry."""
    try:
        progress("Identifying the model")
        model = identify(problem) if model is None else replace(model, problem=problem)
    except StageFailure as failure:
        return without_model(problem, failure)
    tried: list[Limits] = []
    failures: list[Result] = []
    for rule in range_rules(problem.precision, own_gain=problem.gain is None, thorough=explain):
        try:
            limits = Limits(problem, model, rule)
            if any(limits.is_like(other) for other in tried):
                continue
            tried.append(limits)
            result = _designed(with_model(problem, model), model, limits, progress, explain)
        except StageFailure as failure:
            result = _failed(with_model(problem, model), recursive_feasibility=failure.verdict)
            result = replace(result, stage="limits", advice=failure.advice)
        if result.certificate is not None or result.verdict == "refuted":
            return result
        failures.append(result)
    result = next((each for each in failures if each.stage == INITIAL_STATES), failures[0])
    if result.stage is None and explain:
        progress("Looking for the cause")
        return _without_set(result, model)
    return result


def _designed(result: Result, model: Model, limits: Limits, progress: Progress, explain: bool) -> Result:
    """The job within one working range. If no terminal set is found, the result has no stage and no cause yet."""
    problem = result.problem
    progress("Searching for a gain")
    if problem.gain is not None:
        gain = problem.gain @ np.eye(model.layout.modelled, model.layout.n)  # it gives the memory no weight
        result = replace(result, _gain=gain)
        return next(_judged_designs(result, model, limits, [gain], progress, judge_all=explain), result)

    def results_of(scaled_gains: list[Array]) -> Iterator[Result]:
        gains = [gain * limits.gain_unit for gain in scaled_gains]
        return _judged_designs(result, model, limits, gains, progress, judge_all=False)

    plant = limits.plant().scaled(limits.scale).coarse()
    candidates = candidate_gains(plant, problem.tube, problem.max_horizon)
    result = replace(result, _gain=candidates[0] * limits.gain_unit)
    first = next(results_of(candidates[:_GAINS_TRIED]), result)
    if first.stage != INITIAL_STATES or first.verdict == "refuted":
        return first
    progress("Searching for a gain that serves the initial states")
    corners = some_corners(*initial_box(model), rows=np.zeros((0, plant.n)))
    starts = (corners - model.operating_state) / limits.scale[: plant.n]
    others = results_of(gains_for_starts(plant, candidates, starts, problem.tube, problem.max_horizon))
    return next((other for other in others if other.verdict != "undecided"), first)


def _judged_designs(
    result: Result, model: Model, limits: Limits, gains: list[Array], progress: Progress, judge_all: bool
) -> Iterator[Result]:
    """The result of each gain whose terminal set is proved, or with ``judge_all`` of each that has a set."""
    for gain in gains:
        progress("Building the terminal set")
        if (design := _design(result.problem, limits, gain)) is not None:
            progress("Proving invariance")
            judgement = Judgement(design)
            if judgement.evidence is not None or judge_all:
                yield judged(replace(result, design=design, _gain=gain), model, judgement, progress)


def _unreached(problem: Problem) -> dict[str, Verdict]:
    names = _CLAIMS + ("initial_feasibility",) * (problem.initial_box is not None)
    return dict.fromkeys(names, Verdict("undecided", "not reached"))


def without_model(problem: Problem, stop: StageFailure) -> Result:
    """The result of a job that ended before the claim "model" was proved."""
    verdict = replayed(problem, "model", stop.verdict)
    return Result(problem, _unreached(problem) | {"model": verdict}, "model", advice=stop.advice, _cause=verdict)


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


def _design(problem: Problem, limits: Limits, gain: Array) -> Design | None:
    if problem.terminal_H is not None:
        return limits.design(gain, problem.terminal_H, problem.terminal_b)
    H = terminal_set(*limits.scaled(gain))
    return None if H is None else limits.design(gain, H / limits.scale[: H.shape[1]], np.ones(len(H)))


def _failed(result: Result, **claims: Verdict) -> Result:
    """The cause is the first claim that is refuted, else the first that is undecided. Each witness is replayed."""
    assert result._model is not None
    claims = {name: replayed(result.problem, name, found, assumed(result._model)) for name, found in claims.items()}
    name = next(name for status in ("refuted", "undecided") for name in claims if claims[name].status == status)
    stage = {"schur": "gain", "initial_feasibility": INITIAL_STATES}.get(name, "terminal set")
    return replace(result, claims=result.claims | claims, stage=stage, _cause=claims[name])


def _without_set(result: Result, model: Model) -> Result:
    assert result._gain is not None
    judge, rest = GainJudge(model, result._gain), Verdict("undecided", "it rests on invariance")
    return _failed(result, schur=judge.stability(), invariance=judge.without_set(), recursive_feasibility=rest)


def judged(result: Result, model: Model, judgement: Judgement, progress: Progress) -> Result:
    """The verdicts on ``result.design``, and its certificate if all are proved."""
    design = result.design
    assert design is not None
    if judgement.evidence is None:
        judge = GainJudge(model, design.gain)
        kept = judge.given_set(judgement)
        feasible = judgement.recursive_feasibility(kept.status == "proved")
        return _failed(result, schur=judge.stability(), invariance=kept, recursive_feasibility=feasible)
    stable = "the terminal set contracts, so the loop is stable even if the plant changes at every step"
    claims = {
        "schur": Verdict("proved", stable),
        "invariance": judgement.invariance(),
        "recursive_feasibility": judgement.recursive_feasibility(True),
    }
    result = replace(result, claims=result.claims | claims)
    evidence: dict[str, Any] = {"model": model.evidence.to_json(), "terminal": judgement.evidence.to_json()}
    document = {"design": design.to_json(), "initial": None, "source": model.source.to_json(), "evidence": evidence}
    if result.problem.initial_box is not None:
        progress("Covering the initial states")
        verdict, claim, plans = InitialSearch(model, design).decide()
        if claim is None or plans is None:
            return _failed(result, initial_feasibility=verdict)
        result = replace(result, claims=result.claims | {"initial_feasibility": verdict})
        document["initial"], evidence["initial"] = claim.to_json(), plans.to_json()
    progress("Rechecking the certificate")
    return replace(result, certificate=Certificate({"format": FORMAT, "claims": list(result.claims)} | document))
