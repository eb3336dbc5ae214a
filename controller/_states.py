"""The job for a plant whose whole state is known, with the cross-check where its model rests on a log alone."""

from __future__ import annotations

from dataclasses import replace

from setarith.problem._problem import Problem

from ._attempt import Progress, attempt, without_model
from ._failure import StageFailure
from ._identification._identify import identify
from ._identification._model import Model
from ._result import Result
from ._selection import _describe
from ._selection._cross_check import CrossCheck
from ._selection._long_run import LongRun, ScaledModel
from ._withheld import no_experiment, only_noise, refuted_by_rival, too_plain


def attempt_states(problem: Problem, progress: Progress, model: Model | None = None, explain: bool = True) -> Result:
    """Pass ``model`` if it is known already. Without ``explain``, no cause is sought for a design that fails."""
    cross_check = CrossCheck(problem)
    try:
        progress("Identifying the model")
        model = cross_check.marked(identify(problem) if model is None else replace(model, problem=problem))
    except StageFailure as failure:
        return without_model(problem, failure)
    if cross_check.applies and cross_check.feedback.passed is False:
        return no_experiment(problem, cross_check)
    result, checks = attempt(problem, progress, model, explain), [cross_check.feedback] if cross_check.applies else []
    if cross_check.applies and result.certificate is not None:
        checks.append(response := cross_check.response(model))
        if response.passed is False:
            return only_noise(problem, cross_check, response, model)
        progress("Testing the design on a rival model")
        scaled = ScaledModel.of(model)
        run = LongRun(scaled, result.certificate.design.gain / scaled.limits.gain_unit)
        trial = cross_check.trial(run, reach := result.holdable_share or 1.0)
        checks.append(cross_check.of_given_form(run, result.certificate.design, reach, trial))
        if checks[-1].passed is False:
            return refuted_by_rival(problem, cross_check, checks[-1], model)
        checks.append(cross_check.excitation(run, trial))
        if checks[-1].passed is False:
            return too_plain(problem, cross_check, checks[-1], model)
    return replace(result, checks=(*checks, *_describe.support(model)))
