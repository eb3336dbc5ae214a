"""The whole job as one call."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from setarith.internal import require_default_rounding
from setarith.problem import Problem

from ._identification._model import Model
from ._outcome import Outcome, Progress
from ._pipeline import run
from ._result import Result
from ._sources import source_for


def certify(problem: Problem, *, diagnose: bool = True, progress: Progress | None = None) -> Result:
    """Identify the plant, design whatever the problem does not give, and prove the claims.

    Parameters
    ----------
    problem
        The log, model or equations, and the limits.
    diagnose
        Whether to look for what would help if there is no certificate, or if one from a log holds few set points.
        That runs the job again with each remedy.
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

    def rerun(changes: dict[str, Any], known: Model | None = None) -> Outcome | None:
        try:
            return run(source_for(replace(problem, **changes)._specification, thorough=False), _silent, known)
        except ValueError:  # the change does not go with the rest of the problem, or reaches a singularity
            return None

    source, tell = source_for(problem._specification, thorough=True), progress or _silent
    try:
        outcome = run(source, tell)
    except ValueError as error:
        raise source.refusal(error, rerun, tell) from None
    outcome = source.described(outcome)
    if outcome.certificate is not None:
        outcome = replace(outcome, remarks=source.remarks())
        outcome = source.diagnosed_if_weak(outcome, rerun, tell) if diagnose else outcome
    elif diagnose:
        outcome = source.diagnosed(outcome, rerun, tell)
    private = {"remarks", "cause", "model", "rejected", "gain"}
    return Result(problem, **{"_" * (name in private) + name: value for name, value in vars(outcome).items()})


def _silent(words: str) -> None:
    pass
