"""A log of outputs: the step, memory and delay with the largest holdable share that passes the cross-check."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from setarith.controller import _thresholds as thresholds
from setarith.controller._failure import Remedy, StageFailure
from setarith.controller._identification._layout import Structure
from setarith.controller._identification._model import Model
from setarith.controller._identification._set_membership import fit_model
from setarith.controller._outcome import Outcome, Progress, Rerun
from setarith.controller._synthesis._aims import WidestSetPoints
from setarith.controller._synthesis._asymptotic_tube import ScaledModel
from setarith.controller._synthesis._candidate import Candidate
from setarith.controller._validation._cross_check import Withheld
from setarith.controller._validation._describe import choices, duration
from setarith.problem.specification import Disturbance, OutputLog
from setarith.verify._verdict import Verdict

from ._log_source import LogModelSource
from ._structures import RoughFit, StructureSearch, step_lengths


class _Scored(NamedTuple):
    candidate: Candidate
    score: float
    share: float = 0.0


@dataclass
class _Standings:
    """The candidates that passed, and for the others what stood in the way."""

    passed: list[_Scored] = field(default_factory=list)
    closest: _Scored | None = None  # the best score, with or without a design
    objections: list[Withheld] = field(default_factory=list)
    failure: StageFailure | None = None  # the last cause for which a structure gave no model

    def preferred(self) -> list[Candidate]:
        """First those about as good as the best, the shortest step first; then the others by their share."""
        ranked = sorted(self.passed, key=lambda each: -each.share - thresholds.SCORE_WEIGHT * each.score)
        good = [
            each.candidate
            for each in ranked
            if each.share >= ranked[0].share - thresholds.ABOUT_AS_GOOD
            and each.score >= thresholds.ABOUT_AS_BRISK * ranked[0].score
        ]
        good.sort(key=lambda candidate: candidate.model.layout.structure.every)
        return good + [each.candidate for each in ranked if each.candidate not in good]

    def is_beyond(self, score: float) -> bool:
        """Whether a rough fit with this score is not worth identifying."""
        if self.passed:
            return score < max(each.score for each in self.passed) - thresholds.FAR_BEHIND
        return score < thresholds.NO_CHANCE and self.closest is not None


class OutputLogSource(LogModelSource):
    aim = WidestSetPoints
    _compared = 0  # structures

    @property
    def _given(self) -> OutputLog:
        assert isinstance(self.specification.knowledge, OutputLog)
        return self.specification.knowledge

    def candidates(self, progress: Progress) -> Iterator[Candidate]:
        # A log that is too short or too still for any model fails here, whatever the bound.
        simplest = Structure(self.log.every or 1)
        fit_model(self._given, self.task._replace(disturbance=Disturbance(None, None, None, 1.2, False)), simplest)
        progress("Testing the log for feedback")
        assert self.cross_check is not None
        self.cross_check.checks()
        standings = _Standings()
        for fits in sorted(self._rough_fits(standings, progress), key=lambda fits: -fits[0].score):
            progress(f"Designing and testing at a step of {_rows(fits[0].structure.every)}")
            self._examine(fits[: thresholds.SCREENED], standings)
        if standings.passed:
            yield from standings.preferred()[: thresholds.PROOFS_TRIED]
        elif standings.objections:
            raise min(standings.objections, key=lambda objection: objection.rank)
        elif standings.closest is not None:
            yield standings.closest.candidate
        else:
            raise standings.failure or self._no_model(simplest)

    def _rough_fits(self, standings: _Standings, progress: Progress) -> Iterator[list[RoughFit]]:
        """For each step length, the best first."""
        lengths = step_lengths(self._given, self.task.signals)
        for k, every in enumerate(lengths, 1):
            progress(f"Comparing models at a step of {_rows(every)} ({k} of {len(lengths)})")
            search = StructureSearch(self._given, self.task, every)
            if fits := search.ranked():
                yield fits
            self._compared += len(fits)
            standings.failure = search.failure or standings.failure

    def _examine(self, fits: list[RoughFit], standings: _Standings) -> None:
        assert self.cross_check is not None
        identified, enough = 0, len(standings.passed) + thresholds.KEPT
        for fit in fits:
            if standings.is_beyond(fit.score) or identified == thresholds.IDENTIFIED or len(standings.passed) == enough:
                return
            try:
                if fit.score > 0:
                    self.cross_check.screen(fit.tube, fit.score)
                identified += 1
                self._appraise(self.candidate(self.fitted(fit.structure), lambda _: None), standings)
            except Withheld as objection:  # without its traceback, which would keep the samples alive
                standings.objections = [min([*standings.objections, objection], key=lambda each: each.rank)]
                objection.__traceback__ = None
            except StageFailure as failure:
                standings.failure = failure

    def _appraise(self, candidate: Candidate, standings: _Standings) -> None:
        proposal = candidate.first
        if candidate.failure is not None or candidate.gain is None:
            standings.failure = candidate.failure or standings.failure
            return
        scored = _Scored(candidate, candidate.tube(candidate.gain).score)
        if standings.closest is None or scored.score > standings.closest.score:
            standings.closest = scored
        if proposal is not None and scored.score > 0:
            self.checks(candidate.model, proposal)
            standings.passed.append(scored._replace(share=proposal.share))

    def _no_model(self, simplest: Structure) -> StageFailure:
        """The cause, if not even a rough fit came about. The simplest model's own failure is raised if it has one."""
        ScaledModel.of(self.fitted(simplest), self.task)
        reason = f"{self.log.name}: its {self.log.row_count:,} rows support no model that a gain could make stable"
        given = [name for name in self._settings if name != "max_every"]
        advice = [f"Leave out {' and '.join(given)}, so that they are searched."] if given else []
        return StageFailure(Verdict("undecided", reason), *advice)

    @property
    def _settings(self) -> list[str]:
        """The keys that the problem gives, and that are otherwise searched."""
        given = self._given
        values = {"every": given.log.every, "max_every": given.max_every, "order": given.order, "delay": given.delays}
        return [name for name, value in values.items() if value is not None]

    def choices(self, model: Model) -> tuple[str, ...]:
        return choices(model, self.log, self._compared)

    def cause(self, candidate: Candidate) -> Verdict:
        assert candidate.gain is not None
        tube, step = candidate.tube(candidate.gain), duration(self.log, candidate.model.layout.structure.every)
        if tube.growth < 1:
            k = int(tube.usage.argmax())
            cause = (
                f"has an error that may take {tube.usage[k]:.0%} of the room to the limit {tube.scaled.row_names[k]}"
            )
        elif tube.pole < 1:
            cause = "is so uncertain that its error may grow without bound"
        else:
            cause = "has a pole that the inputs barely move"
        return Verdict("undecided", f"the best model found, at a step of {step}, {cause}")

    def diagnosed(self, outcome: Outcome, rerun: Rerun, progress: Progress) -> Outcome:
        return self.with_experiment(super().diagnosed(outcome, rerun, progress))

    def remedies(self, model: Model) -> list[Iterator[Remedy]]:
        text = f"Leave out {' and '.join(self._settings)}: all is proved with what setarith chooses."
        return [iter([Remedy(dict.fromkeys(self._settings), text)])] if self._settings else []

    def keeps(self, model: Model, changes: dict[str, Any]) -> bool:
        return False


def _rows(count: int) -> str:
    return f"{count} row{'s' * (count > 1)}"
