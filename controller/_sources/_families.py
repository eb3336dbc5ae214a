"""Families of models for a log of outputs. Each searches its own steps and structures, under one view of the log."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

from setarith.controller import _thresholds as thresholds
from setarith.controller._failure import StageFailure
from setarith.controller._identification._model import Model
from setarith.controller._outcome import Progress
from setarith.controller._synthesis._aims import WidestSetPoints
from setarith.controller._synthesis._candidate import Candidate
from setarith.controller._validation._cross_check import Withheld
from setarith.controller._validation._describe import choices, duration
from setarith.problem.specification import OutputLog
from setarith.verify import Verdict

from ._log_source import LogModelSource
from ._model_source import Offer
from ._standings import Scored, Standings
from ._structures import RoughFit, StepResponseSearch, StructureSearch, ValidatedSearch, step_lengths
from ._view import View


class Family(LogModelSource):
    """Models on the past outputs and inputs, by set membership."""

    aim = WidestSetPoints
    title: ClassVar[str] = "models"
    handicap: ClassVar[float] = 0.0  # of holdable share, which stronger assumptions must earn
    reach: ClassVar[float] = thresholds.OUT_OF_REACH
    structures: ClassVar[type[StructureSearch]] = StructureSearch

    def __init__(self, view: View, standings: Standings) -> None:
        super().__init__(view.specification, thorough=False)
        # A failure is explained in the user's units, so of a search in mapped ones only what passes is kept.
        is_mapped = self.task.signals.errors is not None
        self._view, self._standings = view, replace(standings) if is_mapped else standings
        self._passed: list[Scored] = []

    def candidates(self, progress: Progress) -> Iterator[Offer]:
        """Those that pass the cross-check. Each also enters the standings."""
        for fits in sorted(self._rough_fits(progress), key=lambda fits: -fits[0].score):
            progress(f"Designing and testing at a step of {_rows(fits[0].structure.every)}")
            yield from self._examined(fits[: thresholds.SCREENED], thresholds.KEPT)

    def _rough_fits(self, progress: Progress) -> Iterator[list[RoughFit]]:
        """For each step length, the best first."""
        given, standings = self.specification.knowledge, self._standings
        assert isinstance(given, OutputLog)
        lengths = step_lengths(given, self.task.signals)
        for k, every in enumerate(lengths, 1):
            progress(f"Comparing {self.title} at a step of {_rows(every)} ({k} of {len(lengths)})")
            search = self.structures(given, self.task, every)
            if fits := search.ranked():
                yield fits
            standings.compared += len(fits)
            standings.failure = search.failure or standings.failure

    def _is_beyond(self, score: float) -> bool:
        """Whether a rough fit with this score is not worth identifying."""
        if self._passed:
            return score < max(each.score for each in self._passed) - thresholds.FAR_BEHIND
        if self._standings.passed:
            return score < self._standings.best_share + self.handicap - thresholds.FAR_BEHIND
        return score < thresholds.NO_CHANCE and self._standings.closest is not None

    def _examined(self, fits: list[RoughFit], kept: int) -> Iterator[Offer]:
        assert self.cross_check is not None
        identified, enough = 0, len(self._passed) + kept
        for fit in fits:
            if self._is_beyond(fit.score) or identified == thresholds.IDENTIFIED or len(self._passed) == enough:
                return
            try:
                if fit.score > 0:
                    self.cross_check.screen(fit.tube, fit.score)
                identified += 1
                if self._passes(offer := self.candidate(self.fitted(fit.structure), lambda _: None)):
                    yield offer
            except Withheld as objection:
                self._standings.record(objection)
            except StageFailure as failure:
                self._standings.failure = failure

    def _passes(self, offer: Offer) -> bool:
        standings, candidate, proposal = self._standings, offer.candidate, offer.candidate.first
        if candidate.failure is not None or candidate.gain is None:
            standings.failure = candidate.failure or standings.failure
            return False
        scored = Scored(offer, candidate.tube(candidate.gain).score)
        if standings.closest is None or scored.score > standings.closest.score:
            standings.closest = scored
        if proposal is None or scored.score <= 0:
            return False
        self.checks(candidate.model, proposal)
        self._passed.append(scored._replace(share=self._view.share(proposal) - self.handicap - self._view.handicap))
        standings.passed.append(self._passed[-1])
        return True

    def wrapped(self, document: dict[str, Any]) -> dict[str, Any]:
        return self._view.wrapped(document)

    def choices(self, model: Model) -> tuple[str, ...]:
        return (*self._view.choices(), *choices(model, self.log, self._standings.compared))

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


class Validated(Family):
    """The same structures, each as one fitted model."""

    title, handicap, structures = "fitted models", thresholds.VALIDATED_HANDICAP, ValidatedSearch

    @property
    def method(self) -> str:
        return "validated"

    def candidates(self, progress: Progress) -> Iterator[Offer]:
        """A rough fit is nearly the model itself, so the best of all steps are enough."""
        fits: list[RoughFit] = []
        behind = 0
        for found in self._rough_fits(progress):
            fits += found[: thresholds.SCREENED_FITS]
            best = max(fit.score for fit in fits)
            behind = behind + 1 if found[0].score < best - thresholds.FAR_BEHIND / 2 and best > 0 else 0
            if behind == thresholds.PAST_THE_BEST:
                break
        fits.sort(key=lambda fit: thresholds.STEP_PENALTY * math.log(fit.structure.every) - fit.score)
        progress(f"Designing and testing the best {self.title}")
        for _ in range(thresholds.LONGER_STEPS):
            if (offer := next(self._examined(fits, kept=1), None)) is None:
                return
            yield offer
            # A share far below the score is cut short by the horizon, which a longer step stretches.
            if (
                self._passed[-1].share + self.handicap + self._view.handicap
                > self._passed[-1].score - thresholds.FAR_BEHIND / 2
            ):
                return
            fits = [fit for fit in fits if fit.structure.every >= 2 * offer.candidate.model.layout.structure.every]


class StepResponses(Validated):
    """Models that are driven by the inputs alone. No pole multiplies their bound, but they cannot see instability."""

    title, handicap, structures = "step responses", thresholds.STEP_RESPONSE_HANDICAP, StepResponseSearch
    reach = thresholds.STEP_RESPONSE_REACH


def _rows(count: int) -> str:
    return f"{count} row{'s' * (count > 1)}"
