"""What logs of states and of outputs share: their validation, and the advice on the log itself."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from setarith.controller._check import Check
from setarith.controller._failure import Remedy
from setarith.controller._identification._layout import Structure
from setarith.controller._identification._model import Model
from setarith.controller._identification._set_membership import fit_model
from setarith.controller._identification._validated import fit_validated
from setarith.controller._outcome import CROSS_CHECK, Outcome, Progress, Rerun, helps
from setarith.controller._synthesis._candidate import Proposal
from setarith.controller._validation._cross_check import CrossCheck
from setarith.controller._validation._describe import reach, support
from setarith.controller._validation._log_advice import defects, experiment
from setarith.internal import Array
from setarith.problem.specification import ParsedLog

from ._log_diagnosis import findings, with_diagnosis, with_weakness
from ._model_source import ModelSource

_STILL = 0.25  # a log that moves a signal by less than this share of its range could well move it more
_SHORT_LOG = 50  # steps for each entry of a row of the model


class LogModelSource(ModelSource):
    @property
    def log(self) -> ParsedLog:
        assert self.specification.knowledge.log is not None
        return self.specification.knowledge.log

    @cached_property
    def cross_check(self) -> CrossCheck | None:
        """None where the user vouches for both the bound and the model's form."""
        return CrossCheck(self.log, self.task, self.specification.knowledge.prior)

    @property
    def method(self) -> str:
        return self.log.method

    def fitted(self, structure: Structure) -> Model:
        """With the record that its certificate will have passed the cross-check, or skipped it."""
        record = None if self.cross_check is None else self.log.cross_check
        fit = fit_validated if self.method == "validated" else fit_model
        return fit(self.specification.knowledge, self.task, structure, record)

    def checks(self, model: Model, proposal: Proposal | None = None) -> tuple[Check, ...]:
        tests = () if self.cross_check is None else self.cross_check.checks(proposal)
        return (*tests, *support(model, self.log, self.task))

    def remarks(self) -> tuple[str, ...]:
        return () if self.cross_check is None else tuple(defect.text for defect in defects(self.log))

    def described(self, outcome: Outcome) -> Outcome:
        if outcome.model is None or not self.log.stretches:
            return outcome
        return replace(outcome, checks=(*outcome.checks, reach(self.log, self.task, outcome.certificate)))

    def diagnosed_if_weak(self, outcome: Outcome, rerun: Rerun, progress: Progress) -> Outcome:
        return with_weakness(self, outcome, rerun, progress) if self.task.signals.are_outputs else outcome

    def diagnosed(self, outcome: Outcome, rerun: Rerun, progress: Progress) -> Outcome:
        measured = findings(self, outcome)
        if measured is not None and self.task.signals.are_outputs:
            return with_diagnosis(self, outcome, measured, rerun, progress)
        if self.cross_check is not None and (found := defects(self.log)):
            progress("Trying the log without its defects")
            changes = {name: value for defect in found for name, value in defect.changes.items()}
            if helps(rerun, changes):
                advice = *(defect.text for defect in found), "All is proved then."
                return replace(outcome, advice=advice, suggestion=changes)
        if outcome.claims["model"].status == "refuted":
            return _with_another_bound(outcome, rerun, progress)
        outcome = super().diagnosed(outcome, rerun, progress)
        if measured is None or outcome.suggestion:
            return outcome
        return replace(outcome, advice=(*outcome.advice, *measured.split()))

    def with_experiment(self, outcome: Outcome) -> Outcome:
        """Unless some change is proved to help, say what the log lacks as an experiment, if anything."""
        is_helped = outcome.suggestion and "input_min" not in outcome.suggestion  # smaller inputs only make do
        if is_helped or not self.log.stretches or self.cross_check is None:
            return outcome
        failed = {check.name for check in (*outcome.checks, self.cross_check.feedback) if check.passed is False}
        arx = None if outcome.stage == "model" or failed & {"feedback", "response"} else self.cross_check.arx
        under_feedback = bool(failed) and not self.cross_check._is_open_loop
        advice = [defect.text for defect in defects(self.log)]
        advice.append(experiment(self.log, self.task, arx, failed, under_feedback))
        return replace(outcome, advice=tuple(dict.fromkeys((*outcome.advice, *advice))))

    def narrowing(self, model: Model, column: int, scale: Array) -> str:
        layout, signals = model.layout, self.task.signals
        root, steps = layout.roots[column], self.log.row_count // layout.structure.every
        name = (signals.modelled + signals.measured + signals.inputs)[root]
        values = np.concatenate([np.hstack([part.signals[:-1], part.inputs])[:, root] for part in self.log.stretches])
        if (moved := np.ptp(values) / (2 * scale[column])) < _STILL:
            return f"The log moves {name} over only {100 * moved:.2g}% of its range: record one that moves it further."
        if steps < _SHORT_LOG * len(layout.columns):
            return f"The log has only {steps} steps: record a longer one."
        return (
            "More of the same log would not narrow them: the disturbance bound is large beside what the plant does in "
            "one step. Reduce the noise, or if a few faulty rows set the bound, leave them out with skip_rows."
        )


def _with_another_bound(outcome: Outcome, rerun: Rerun, progress: Progress) -> Outcome:
    """Some larger bound explains any log. That is no advice where the cross-check distrusts the model that follows."""
    progress("Trying an estimated bound")
    remedy = Remedy({"disturbance": "estimate"}, 'All is proved with bound = "estimate".')
    estimated = rerun(remedy.changes)
    if estimated is not None and estimated.certificate is not None:
        return replace(outcome, advice=(*outcome.advice, remedy.text), suggestion=remedy.changes)
    if estimated is None or estimated.stage != CROSS_CHECK or estimated.cause is None:
        return outcome
    outliers, warning = outcome.advice[0], f"A larger bound would not make the model sound: {estimated.cause.reason}."
    return replace(outcome, advice=(warning, *estimated.advice, outliers))
