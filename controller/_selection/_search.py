"""The choice of step, memory and delay for a log of outputs: the largest holdable share that passes the cross-check."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from setarith.controller._check import Check
from setarith.controller._failure import StageFailure
from setarith.controller._identification._identify import fit_model, samples_of
from setarith.controller._identification._model import Model
from setarith.problem._problem import Problem

from ._candidates import Candidates, Sketch, step_lengths
from ._cross_check import CrossCheck
from ._long_run import LongRun, ScaledModel, tuned
from ._terminal import Designed, designed
from ._trial import Trial

_EXAMINED, _KEPT = 12, 2  # at each step length: so many models are identified, until so many have passed
_SCREENED = 40  # sketches at each step length that may be tried on the rival
_FAR_BEHIND = 0.25  # a sketch whose score is so far below that of a design in hand is not worth identifying
_ABOUT_AS_GOOD = 0.03  # of holdable share, which a shorter step is worth
_TUNING = 30  # gains tried for each model


@dataclass(frozen=True, eq=False)
class Choice:
    """A design that passed the rival's test, and is yet to be proved."""

    designed: Designed
    trial: Trial
    excitation: Check

    @property
    def every(self) -> int:
        return self.designed.design.every


class Search:
    """After `run`, its attributes say what stood in the way.

    ``closest`` is the loop with the best score, ``rejected`` the one that the rival refuted most narrowly,
    and ``failure`` the last cause for which a structure gave no model. ``faint`` passed the rival on noise alone.
    """

    def __init__(self, problem: Problem, cross_check: CrossCheck, progress: Callable[[str], None]) -> None:
        self._problem, self._cross_check, self._progress = problem, cross_check, progress
        self._passed: list[Choice] = []
        self.sketched = 0
        self.closest: LongRun | None = None
        self.rejected: tuple[Trial, LongRun] | None = None
        self.faint: tuple[Check, Model] | None = None
        self.plain: tuple[Check, Model] | None = None
        self.failure: StageFailure | None = None

    def run(self) -> list[Choice]:
        """The designs that passed, the preferred one first."""
        lengths, ranked = step_lengths(self._problem), []
        for k, every in enumerate(lengths, 1):
            self._progress(f"Comparing models at a step of {every} row{'s' * (every > 1)} ({k} of {len(lengths)})")
            candidates = Candidates(self._problem, every)
            if sketches := candidates.ranked():
                ranked.append(sketches)
            self.sketched += len(sketches)
            self.failure = candidates.failure or self.failure
        for sketches in sorted(ranked, key=lambda sketches: -sketches[0].score):
            every = sketches[0].structure.every
            self._progress(f"Designing and testing at a step of {every} row{'s' * (every > 1)}")
            self._examine(sketches[:_SCREENED])
        return _in_order_of_preference(self._passed)

    def _examine(self, sketches: list[Sketch]) -> None:
        examined, before = 0, len(self._passed)
        for sketch in sketches:
            best = max((choice.designed.run.score for choice in self._passed), default=None)
            hopeless = (
                sketch.score < -1.5 and self.closest is not None if best is None else sketch.score < best - _FAR_BEHIND
            )
            if hopeless or examined == _EXAMINED or len(self._passed) == before + _KEPT:
                return
            # A sketch is rough, so only a clear miss rules it out. That saves identifying it.
            if sketch.score > 0:
                if (found := self._cross_check.trial(sketch.run, sketch.score)).miss > 1.6:
                    self._reject(found, sketch.run)
                    continue
                if (excitation := self._cross_check.excitation(sketch.run, found, 1.6)).passed is False:
                    self.plain = self.plain or (excitation, sketch.run.scaled.model)
                    continue
            examined += 1
            try:
                self._identify_and_design(sketch)
            except StageFailure as failure:
                self.failure = failure

    def _identify_and_design(self, sketch: Sketch) -> None:
        model = fit_model(self._problem, sketch.run.scaled.model.layout, samples_of(self._problem, sketch.structure))
        if (run := tuned(ScaledModel.of(model), _TUNING)) is None:
            return
        if self.closest is None or run.score > self.closest.score:
            self.closest = run
        if run.score > 0 and (found := designed(run)) is not None:
            trial, response = self._cross_check.trial(run, found.share), self._cross_check.response(model)
            if not trial.passed:
                self._reject(trial, run)
            elif response.passed is False:
                self.faint = self.faint or (response, model)
            elif (excitation := self._cross_check.excitation(run, trial)).passed is False:
                self.plain = self.plain or (excitation, model)
            else:
                self._passed.append(Choice(found, trial, excitation))

    def _reject(self, trial: Trial, run: LongRun) -> None:
        if self.rejected is None or trial.miss < self.rejected[0].miss:
            self.rejected = trial, run


def _in_order_of_preference(choices: list[Choice]) -> list[Choice]:
    """First those about as good as the best, the shortest step first; then the others by their share."""
    by_share = sorted(choices, key=lambda choice: -choice.designed.share - 0.1 * choice.designed.run.score)
    good = [
        choice
        for choice in by_share
        if choice.designed.share >= by_share[0].designed.share - _ABOUT_AS_GOOD
        and choice.designed.run.score >= 0.8 * by_share[0].designed.run.score
    ]
    return sorted(good, key=lambda choice: choice.every) + [choice for choice in by_share if choice not in good]
