"""The tie of a certificate to its problem, as a public call."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from ._certificate import Certificate

if TYPE_CHECKING:
    from setarith.problem._problem import Problem


def check_problem(certificate: Certificate | str | os.PathLike[str], problem: Problem | str | os.PathLike[str]) -> None:
    """Check that a certificate is about a problem, as ``setarith check --problem`` does.

    Each setting of the problem is compared with the design, except the method and the tracker's defaults, on which no
    claim depends. Every sample is rebuilt from the log, and the stored plant must explain them all. Equations are
    enclosed again. No code of the search for a design takes part.

    Parameters
    ----------
    certificate : Certificate, or the path of its file
    problem : Problem, or the path of its file

    Raises
    ------
    CertificateError
        With the first difference, or if the certificate's file is not accepted.
    ValueError
        If the problem's file cannot be read.

    Examples
    --------
    >>> from dataclasses import replace
    >>> from setarith import UncertainSystem
    >>> from setarith.controller import Problem, certify
    >>> problem = Problem(model=UncertainSystem([[0.5]], [[1.0]], 0.1), state_min=[-2], state_max=[2])
    >>> certificate = certify(problem).certificate
    >>> check_problem(certificate, problem)
    >>> check_problem(certificate, replace(problem, state_max=[1]))
    Traceback (most recent call last):
    setarith.verify.checker.Unproved: the certificate is not about this problem: they differ in the state limits
    """
    # These load the log readers, which a running controller has no use for.
    from setarith.problem._problem import Problem

    from ._tie import require_match

    require_match(
        certificate if isinstance(certificate, Certificate) else Certificate.load(certificate),
        *(problem if isinstance(problem, Problem) else Problem.load(problem))._specification,
    )
