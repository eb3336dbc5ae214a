"""The tie of a certificate to its problem, as a public call."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from ._certificate import Certificate

if TYPE_CHECKING:
    from setarith.problem import Problem


def check_problem(certificate: Certificate | str | os.PathLike[str], problem: Problem | str | os.PathLike[str]) -> None:
    """Check that a certificate is about a problem, as ``setarith check --problem`` does.

    Each setting of the problem is compared with the design, except the tracker's defaults and the kind of set
    membership, on which no claim depends. Every sample is rebuilt from the log, and the stored plant must explain them
    all. Equations are enclosed again. No code of the search for a design takes part.

    Format 1 stores no sample time and no record of the cross-check, and with ``every`` above 1 it covers only the steps
    that follow each other from the first row. The command lists which of these apply.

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
    matched(certificate, problem)


def matched(certificate: Certificate | str | os.PathLike[str], problem: Problem | str | os.PathLike[str]) -> list[str]:
    """As `check_problem`, and returns what the certificate's format leaves unchecked."""
    # These load the log readers, which a running controller has no use for.
    from setarith.problem import Problem
    from setarith.problem.specification import Specification

    from ._tie._maps import unwrapped
    from ._tie._match import needs_cross_check, require_match
    from ._tie._within import narrowed

    checked = certificate if isinstance(certificate, Certificate) else Certificate.load(certificate)
    knowledge, task = (problem if isinstance(problem, Problem) else Problem.load(problem))._specification
    if box := checked._document["source"].get("within"):
        knowledge, task = narrowed(Specification(knowledge, task), box)
    design, prior = checked.design, knowledge.prior and (knowledge.prior.model.center, knowledge.prior.model.radius)
    if (maps := checked._document.get("maps")) is not None:
        design, knowledge, task = unwrapped(maps, design, knowledge, task)
    require_match(checked._document, design, knowledge, task, prior)
    if checked._document["format"] > 1:
        return []
    # Nothing tells an old certificate from one that only claims format 1, so neither is excused in silence.
    found = []
    if (step := knowledge.step_length(design.every)) is not None:
        found.append(f"That the certificate was made for this problem's sample time of {step:g}.")
    if design.every > 1:
        starts = f"1, {1 + design.every}, {1 + 2 * design.every}, ..."
        found.append(f"That the bound explains the log's other steps: only those from rows {starts} were tested.")
    if knowledge.log is not None and knowledge.log.cross_check and needs_cross_check(design, task):
        found.append("That the model passed the cross-check, which this problem asks for.")
    return found
