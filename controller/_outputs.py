"""The job for a log of outputs: search for a model and a design, and prove the best that passed the cross-check."""

from __future__ import annotations

from dataclasses import replace

from setarith.problem._problem import Problem
from setarith.verify._invariance._polytope import Judgement
from setarith.verify._verdict import Verdict

from ._attempt import Progress, judged, with_model, without_model
from ._failure import StageFailure
from ._identification._identify import fit_model, samples_of
from ._identification._layout import Layout, Structure
from ._identification._model import Model
from ._result import Result
from ._selection import _describe
from ._selection._cross_check import CrossCheck
from ._selection._long_run import LongRun, ScaledModel
from ._selection._search import Search
from ._withheld import no_experiment, only_noise, refuted_by_rival, too_plain

_PROOFS_TRIED = 4


def attempt_outputs(problem: Problem, progress: Progress) -> Result:
    cross_check = CrossCheck(problem)
    try:
        simplest = _simplest_model(problem)
    except StageFailure as failure:
        return without_model(problem, failure)
    progress("Testing the log for feedback")
    if cross_check.feedback.passed is False:
        return no_experiment(problem, cross_check)
    search = Search(problem, cross_check, progress)
    for choice in search.run()[:_PROOFS_TRIED]:
        progress("Proving the model and the terminal set")
        design = choice.designed.design
        try:
            model = _proved(choice.designed.run.scaled.model, cross_check)
        except StageFailure as failure:
            search.failure = failure
            continue
        if (judgement := Judgement(design)).evidence is not None:
            result = replace(with_model(problem, model), design=design, _gain=design.gain)
            tests = cross_check.feedback, cross_check.response(model), cross_check.rival_check(choice.trial)
            checks = *tests, choice.excitation, *_describe.support(model)
            result = replace(result, choices=_describe.choices(model, search.sketched), checks=checks)
            return judged(result, model, judgement, progress)
    if search.plain is not None:
        return too_plain(problem, cross_check, *search.plain)
    if search.faint is not None:
        return only_noise(problem, cross_check, *search.faint)
    if search.rejected is not None:
        trial, run = search.rejected
        return refuted_by_rival(problem, cross_check, cross_check.rival_check(trial), run.scaled.model)
    try:
        if search.closest is None:
            raise search.failure or _no_model(problem, simplest)
        return _too_uncertain(search.closest, cross_check)
    except StageFailure as failure:
        return without_model(problem, failure)


def _simplest_model(problem: Problem) -> Model:
    """Raises `StageFailure` for a log that is too short or too still for any model."""
    structure, estimated = Structure(problem.every or 1), replace(problem, disturbance="estimate")
    return fit_model(estimated, Layout(problem, structure), samples_of(problem, structure))


def _proved(model: Model, cross_check: CrossCheck) -> Model:
    model = cross_check.marked(model)
    model.prove()
    return model


def _no_model(problem: Problem, simplest: Model) -> StageFailure:
    """The cause, if not even a sketch came about. The simplest model's own failure is raised if it has one."""
    fit_model(problem, simplest.layout, samples_of(problem, simplest.layout.structure))
    ScaledModel.of(simplest)
    rows = sum(len(part.inputs) for part in problem.stretches)
    reason = f"{problem.logs[0].name}: its {rows:,} rows support no model that a gain could make stable"
    given = [name for name in ("every", "order", "delay") if getattr(problem, name) is not None]
    advice = [f"Leave out {' and '.join(given)}, so that they are searched."] if given else []
    return StageFailure(Verdict("undecided", reason), *advice)


def _too_uncertain(run: LongRun, cross_check: CrossCheck) -> Result:
    """The result for the best model found, whose error is too large for the limits."""
    model = _proved(run.scaled.model, cross_check)
    best = f"the best model found, at a step of {_describe.duration(model.problem, model.layout.structure.every)},"
    if run.growth < 1:
        k = int(run.usage.argmax())
        cause = f"has an error that may take {run.usage[k]:.0%} of the room to the limit {run.scaled.row_names[k]}"
    elif run.pole < 1:
        cause = "is so uncertain that its error may grow without bound"
    else:
        cause = "has a pole that the inputs barely move"
    verdict = Verdict("undecided", f"{best} {cause}")
    result = with_model(model.problem, model)
    claims = result.claims | {
        "invariance": verdict,
        "recursive_feasibility": Verdict("undecided", "it rests on invariance"),
    }
    checks = cross_check.feedback, *_describe.support(model)
    return replace(result, claims=claims, stage="terminal set", checks=checks, _cause=verdict)
