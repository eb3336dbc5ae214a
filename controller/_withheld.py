"""Results whose certificate is withheld, because the log speaks against the assumptions that a proof would rest on."""

from __future__ import annotations

from dataclasses import replace

from setarith.problem._problem import Problem
from setarith.verify._verdict import Verdict

from ._attempt import without_model
from ._check import Check
from ._failure import StageFailure
from ._identification._model import Model
from ._result import Result
from ._selection._cross_check import CrossCheck

STAGE = "cross-check"


def no_experiment(problem: Problem, cross_check: CrossCheck) -> Result:
    """The input is a function of the outputs."""
    reason = (
        f"{problem.logs[0].name} holds no experiment: an input is nothing but feedback, with no excitation of its own, "
        "so the log describes the controller that ran and not the plant"
    )
    late = (
        "If the plant ran without feedback, the input is probably logged one row late, beside the output that it "
        f"caused: set input_shift = {problem.input_shift + 1}."
    )
    return _withheld(problem, reason, (cross_check.feedback,), late)


def only_noise(problem: Problem, cross_check: CrossCheck, check: Check, model: Model) -> Result:
    """A design was found, but on a log in which a signal hardly moved."""
    reason = (
        "a signal in the log moves hardly more than the model's error, so the log does not show how the plant "
        "responds, and the true plant could break a certificate"
    )
    advice = "The inputs moved too little beside the noise, or the model's step is too long to follow the plant."
    return replace(_withheld(problem, reason, (cross_check.feedback, check), advice), _rejected=model)


def too_plain(problem: Problem, cross_check: CrossCheck, check: Check, model: Model) -> Result:
    """A design was found, but plants that answer its moves in quite other ways explain the log as well."""
    reason = (
        f"the inputs in the log lack excitation: {cross_check.lack}, so other plants explain it "
        "as well, and the true plant could break a certificate"
    )
    advice = "A controller moves its inputs sharply and at many speeds, and the log must show the answer to that."
    return replace(_withheld(problem, reason, (cross_check.feedback, check), advice), _rejected=model)


def refuted_by_rival(problem: Problem, cross_check: CrossCheck, check: Check, model: Model) -> Result:
    """A design was found, but its model does not predict the rival."""
    subject = "each model that gave a design explains" if problem.has_outputs else "the model explains"
    reason = (
        f"{subject} the log, but a rival model of higher order contradicts it in closed loop, "
        "so the true plant could break its certificate"
    )
    causes = "The log may have too little excitation beside its noise or its feedback"
    if cross_check.rival.pole > 1.001:
        causes = "The rival model is unstable, and under feedback such a plant looks stable unless it is well excited"
    hidden = "" if problem.has_outputs else ", or the columns may not be the whole state"
    return replace(_withheld(problem, reason, (cross_check.feedback, check), f"{causes}{hidden}."), _rejected=model)


def _withheld(problem: Problem, reason: str, checks: tuple[Check, ...], advice: str) -> Result:
    result = without_model(problem, StageFailure(Verdict("undecided", reason), advice))
    return replace(result, stage=STAGE, checks=checks)
