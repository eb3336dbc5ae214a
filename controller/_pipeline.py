"""The one way to a certificate: a source's candidates, each through synthesis, proof and validation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from setarith.problem.specification import Specification
from setarith.verify import Certificate, Verdict
from setarith.verify.checker import FORMAT
from setarith.verify.internal import replayed

from ._failure import StageFailure
from ._identification._model import Model
from ._outcome import CROSS_CHECK, INITIAL_STATES, Outcome, Progress
from ._sources._model_source import ModelSource
from ._synthesis._candidate import Candidate, Proposal
from ._synthesis._initial import InitialSearch
from ._synthesis._members import assumed
from ._synthesis._refutation import GainJudge
from ._validation._cross_check import Withheld

_CLAIMS = ("model", "schur", "invariance", "recursive_feasibility")
_RESTS_ON_INVARIANCE = Verdict("undecided", "it rests on invariance")


def run(source: ModelSource, progress: Progress, known: Model | None = None) -> Outcome:
    """The first outcome with a certificate or a refutation, or else that of the first that has a cause.

    Pass the model as ``known`` to spare the search for it.
    """
    failures: list[Outcome] = []
    try:
        for offer in source.candidates(progress) if known is None else [source.candidate(known, progress)]:
            try:
                outcome = _outcome(*offer, progress)
            except StageFailure as failure:
                outcome = _without_model(source.specification, failure)
            if _is_final(outcome):
                return outcome
            failures.append(outcome)
    except StageFailure as failure:
        failures.append(_without_model(source.specification, failure))
    return next((each for each in failures if each.cause is not None), failures[0])


def _is_final(outcome: Outcome) -> bool:
    return outcome.certificate is not None or any(claim.status == "refuted" for claim in outcome.claims.values())


def _outcome(source: ModelSource, candidate: Candidate, progress: Progress) -> Outcome:
    """Raises `StageFailure` if the model is not proved, or its certificate is withheld."""
    specification, model = source.specification, candidate.model
    claims = _unreached(specification) | {"model": model.proof}
    start, failures = Outcome(claims, model=model, checks=source.checks(model)), []
    for proposal in candidate.proposals():
        progress("Proving invariance")
        # A gain of our own that fails is passed over. The user's is judged.
        if proposal.judgement.evidence is None and not (source.thorough and source.task.options.gain is not None):
            continue
        outcome = replace(start, design=proposal.design, gain=proposal.design.gain)
        outcome = _judged(source, outcome, proposal, progress)
        if outcome.certificate is not None:
            return replace(outcome, checks=source.checks(model, proposal), choices=source.choices(model))
        if _is_final(outcome):
            return outcome
        failures.append(outcome)
    if failures:
        return next((each for each in failures if each.stage == INITIAL_STATES), failures[0])
    return _without_design(source, start, candidate, progress)


def _unreached(specification: Specification) -> dict[str, Verdict]:
    names = _CLAIMS + ("initial_feasibility",) * (specification.task.options.initial is not None)
    return dict.fromkeys(names, Verdict("undecided", "not reached"))


def _without_model(specification: Specification, failure: StageFailure) -> Outcome:
    verdict = replayed(specification, "model", failure.verdict)
    outcome = Outcome(_unreached(specification) | {"model": verdict}, "model", advice=failure.advice, cause=verdict)
    if isinstance(failure, Withheld):
        return replace(outcome, stage=CROSS_CHECK, checks=failure.checks, rejected=failure.model)
    return outcome


def _without_design(source: ModelSource, start: Outcome, candidate: Candidate, progress: Progress) -> Outcome:
    specification, failure = source.specification, candidate.failure
    if failure is not None:
        outcome = _failed(specification, start, recursive_feasibility=failure.verdict)
        return replace(outcome, stage="limits", advice=failure.advice)
    if (cause := source.cause(candidate)) is not None:
        return _failed(specification, start, invariance=cause, recursive_feasibility=_RESTS_ON_INVARIANCE)
    start = replace(start, gain=candidate.gain)
    if not source.thorough or candidate.gain is None:
        return start
    progress("Looking for the cause")
    judge = GainJudge(specification, candidate.model, candidate.gain)
    claims = {"schur": judge.stability(), "invariance": judge.without_set()}
    return _failed(specification, start, **claims, recursive_feasibility=_RESTS_ON_INVARIANCE)


def _failed(specification: Specification, outcome: Outcome, **claims: Verdict) -> Outcome:
    """The cause is the first claim that is refuted, else the first that is undecided. Each witness is replayed."""
    assert outcome.model is not None
    claims = {name: replayed(specification, name, found, assumed(outcome.model)) for name, found in claims.items()}
    name = next(name for status in ("refuted", "undecided") for name in claims if claims[name].status == status)
    stage = {"schur": "gain", "initial_feasibility": INITIAL_STATES}.get(name, "terminal set")
    return replace(outcome, claims=outcome.claims | claims, stage=stage, cause=claims[name])


def _judged(source: ModelSource, outcome: Outcome, proposal: Proposal, progress: Progress) -> Outcome:
    """The verdicts on a design, and its certificate if all are proved."""
    specification, model, design, judgement = source.specification, proposal.model, proposal.design, proposal.judgement
    if judgement.evidence is None:
        judge = GainJudge(specification, model, design.gain)
        kept = judge.given_set(judgement)
        feasible = judgement.recursive_feasibility(kept.status == "proved")
        return _failed(specification, outcome, schur=judge.stability(), invariance=kept, recursive_feasibility=feasible)
    stable = "the terminal set contracts, so the loop is stable even if the plant changes at every step"
    claims = outcome.claims | {
        "schur": Verdict("proved", stable),
        "invariance": judgement.invariance(),
        "recursive_feasibility": judgement.recursive_feasibility(True),
    }
    evidence: dict[str, Any] = {"model": model.evidence.to_json(), "terminal": judgement.evidence.to_json()}
    document = {"design": design.to_json(), "initial": None, "source": model.source.to_json(), "evidence": evidence}
    if specification.task.options.initial is not None:
        progress("Covering the initial states")
        verdict, claim, plans = InitialSearch(specification, model, design).decide()
        if claim is None or plans is None:
            return _failed(specification, replace(outcome, claims=claims), initial_feasibility=verdict)
        claims["initial_feasibility"] = verdict
        document["initial"], evidence["initial"] = claim.to_json(), plans.to_json()
    progress("Rechecking the certificate")
    certificate = Certificate(source.wrapped({"format": FORMAT, "claims": list(claims)} | document))
    return replace(outcome, claims=claims, certificate=certificate)
