"""The whole job as one call."""

from setarith._numerics._kernel import require_default_rounding
from setarith.problem._problem import Problem

from ._attempt import Progress, attempt
from ._diagnose import with_diagnosis
from ._result import Result


def certify(problem: Problem, *, diagnose: bool = True, progress: Progress | None = None) -> Result:
    """Identify the plant, design whatever the problem does not give, and prove the claims.

    A problem that cannot be certified is no error: the result says why and, with ``diagnose``, what would help.
    ``progress`` is called with a few words as each stage begins.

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
    result = attempt(problem, tell)
    return with_diagnosis(result, tell) if diagnose and result.certificate is None else result
