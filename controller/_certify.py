"""The whole job as one call."""

from __future__ import annotations

from dataclasses import replace

from setarith._numerics._kernel import require_default_rounding
from setarith.problem._problem import Problem

from ._attempt import Progress
from ._diagnose import with_diagnosis
from ._identification._model import Model
from ._outputs import attempt_outputs
from ._remedies import as_outputs
from ._result import Result
from ._selection._advice import defects, experiment
from ._selection._cross_check import CrossCheck
from ._singularities import offering_limits
from ._states import attempt_states
from ._withheld import STAGE as CROSS_CHECK


def certify(problem: Problem, *, diagnose: bool = True, progress: Progress | None = None) -> Result:
    """Identify the plant, design whatever the problem does not give, and prove the claims.

    Parameters
    ----------
    problem
        The log, model or equations, and the limits.
    diagnose
        Whether to look for what would help if there is no certificate. That runs the job again with each remedy.
    progress
        Called with a few words as each stage begins.

    Returns
    -------
    Result
        A problem that cannot be certified is no error: the result says why.

    Raises
    ------
    ValueError
        If the problem's equations are singular within its limits. The message offers limits that work, if it can.

    Examples
    --------
    >>> from setarith import IntervalMatrix, UncertainSystem
    >>> plant = UncertainSystem(IntervalMatrix([[1.0]], 0.1), [[1.0]], disturbance=0.1)
    >>> result = certify(Problem(model=plant, state_min=[-2], state_max=[2], input_min=[-1], input_max=[1]))
    >>> result.verdict
    'proved'
    >>> result.controller().step([0.0]).input
    array([0.])
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"certify takes a Problem, not a {type(problem).__name__}")
    require_default_rounding()
    tell = progress or (lambda _: None)
    with offering_limits(problem, tell):
        result = attempt_outputs(problem, tell) if problem.has_outputs else attempt_states(problem, tell)
    if result.certificate is not None:
        found = defects(problem) if CrossCheck(problem).applies else []
        return replace(result, _remarks=tuple(defect.text for defect in found))
    if not diagnose:
        return result
    if CrossCheck(problem).applies and (mended := _with_mended_log(result, tell)) is not None:
        return mended
    if result.stage == CROSS_CHECK:
        return _with_experiment(result if problem.has_outputs else _with_outputs(result, tell))
    result = with_diagnosis(result, tell, _remedy)
    return _with_experiment(result) if problem.has_outputs else result


def _remedy(problem: Problem, model: Model | None = None) -> Result:
    """The whole job on a changed problem, cross-check included, so that advice offers only what passed it."""
    if problem.has_outputs:
        return attempt_outputs(problem, lambda _: None)
    return attempt_states(problem, lambda _: None, model, explain=False)


def _with_mended_log(result: Result, progress: Progress) -> Result | None:
    """The result with its advice, if all is proved once the log's defects are left out."""
    if not (found := defects(result.problem)):
        return None
    progress("Trying the log without its defects")
    changes = {name: value for defect in found for name, value in defect.changes.items()}
    if _remedy(replace(result.problem, **changes)).certificate is None:
        return None
    return replace(result, advice=(*(defect.text for defect in found), "All is proved then."), suggestion=changes)


def _with_outputs(result: Result, progress: Progress) -> Result:
    """Advise a model with memory, if that passes where the logged states did not."""
    (remedy,) = as_outputs(result.problem)
    try:
        changed = replace(result.problem, **remedy.changes)
    except ValueError:  # the problem says something about the state that has no counterpart for outputs
        return result
    progress("Trying the columns as outputs")
    if _remedy(changed).certificate is None:
        return result
    return replace(result, advice=(remedy.text, *result.advice), suggestion=remedy.changes)


def _with_experiment(result: Result) -> Result:
    problem = result.problem
    if result.suggestion or not problem.stretches:
        return result
    cross_check = CrossCheck(problem)
    uninformative = any(check.passed is False and check.name == "response" for check in result.checks)
    trusted = result.stage != "model" and cross_check.feedback.passed is not False and not uninformative
    advice = [defect.text for defect in defects(problem)] + [
        experiment(problem, cross_check.rival if trusted else None)
    ]
    return replace(result, advice=(*result.advice, *advice))
