"""A candidate model, and the designs that are found for it: a working range, a gain, a terminal set and a horizon."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from setarith.controller import _thresholds as thresholds
from setarith.controller._failure import StageFailure
from setarith.controller._identification._model import Model
from setarith.controller._outcome import Progress
from setarith.controller._runtime._holdable import holdable_range
from setarith.controller._runtime._steady import half_ranges, steady_map, steerable, tracked_signals
from setarith.internal import Array
from setarith.problem.internal import horizon_with_delay, longest_horizon
from setarith.problem.specification import Task
from setarith.verify import Design
from setarith.verify.internal import Judgement
from setarith.verify.maps import Wrap

from ._aims import Aim
from ._asymptotic_tube import AsymptoticTube, ScaledModel
from ._gain import gains_for_starts, search_gains
from ._initial import initial_box, some_corners
from ._limits import PlanningLimits
from ._terminal import terminal_set


@dataclass(frozen=True, eq=False)
class Proposal:
    """A design that is yet to be proved. Each of its figures is computed when it is first asked for."""

    model: Model
    design: Design

    @cached_property
    def judgement(self) -> Judgement:
        return Judgement(self.design)

    @cached_property
    def share(self) -> float:
        """The holdable share."""
        return self.share_behind(None)

    def share_behind(self, wrap: Wrap | None) -> float:
        """The same in the user's units, if the design is in mapped ones."""
        design = self.design
        sizes, tracked = half_ranges(design), tracked_signals(design)
        if steady_map(design.center, sizes, tracked) is None:
            tracked = steerable(design.center, sizes, design.modelled)
        found = holdable_range(design, tracked, wrap)
        return 0.0 if found is None else 1.0 if found.share is None else found.share


class Candidate:
    """The search for designs, which goes only as far as they are asked for.

    Once it has begun, ``gain`` is the most promising one, and ``failure`` says why the limits left no room.
    A ``thorough`` search tries more working ranges.
    """

    def __init__(self, model: Model, task: Task, aim: type[Aim], progress: Progress, thorough: bool) -> None:
        self.model, self._task, self._aim, self._progress = model, task, aim, progress
        self.gain: Array | None = None
        self.failure: StageFailure | None = None
        self._later = self._search(thorough)

    @cached_property
    def first(self) -> Proposal | None:
        return next(self._later, None)

    def proposals(self) -> Iterator[Proposal]:
        """The best first. Ask for the next only if the last one gave no certificate."""
        return chain(filter(None, [self.first]), self._later)

    def tube(self, gain: Array) -> AsymptoticTube:
        scaled = ScaledModel.of(self.model, self._task)
        return AsymptoticTube(scaled, gain / scaled.limits.gain_unit)

    def _search(self, thorough: bool) -> Iterator[Proposal]:
        tried: list[PlanningLimits] = []
        for k, rule in enumerate(self._aim.range_rules(self._task.options, thorough)):
            try:
                limits = PlanningLimits(self._task, self.model, rule)
                if not any(limits.is_like(other) for other in tried):
                    tried.append(limits)
                    yield from self._within(limits)
            except StageFailure as failure:
                self.failure = self.failure if k else failure

    def _within(self, limits: PlanningLimits) -> Iterator[Proposal]:
        options, layout, aim = self._task.options, self.model.layout, self._aim(self.model, self._task, limits)
        if options.gain is not None:
            self.gain = options.gain @ np.eye(layout.modelled, layout.n)  # it gives the memory no weight
            yield from self._with_gains(aim, [self.gain])
            return
        self._progress("Searching for a gain")
        gains = search_gains(aim)
        self.gain = gains[0] * limits.gain_unit if self.gain is None else self.gain
        for proposal in self._with_gains(aim, [gain * limits.gain_unit for gain in gains[: aim.gains_tried]]):
            yield proposal
            if options.initial is not None and proposal.judgement.evidence is not None:
                self._progress("Searching for a gain that serves the initial states")
                corners = some_corners(*initial_box(self.model, options.initial), rows=np.zeros((0, layout.n)))
                starts = (corners - self.model.operating_state) / limits.scale[: layout.n]
                others = gains_for_starts(aim, gains, starts)
                yield from self._with_gains(aim, [gain * limits.gain_unit for gain in others])
                return

    def _with_gains(self, aim: Aim, gains: list[Array]) -> Iterator[Proposal]:
        limits = aim.limits
        for gain in gains:
            self._progress("Building the terminal set")
            if self._task.options.terminal is not None:
                yield self._with_horizon(limits.design(gain, *self._task.options.terminal))
            elif (H := terminal_set(*limits.scaled(gain), caps=aim.caps, quick=not aim.is_thorough)) is not None:
                yield self._with_horizon(limits.design(gain, H / limits.scale[: H.shape[1]], np.ones(len(H))))

    def _with_horizon(self, design: Design) -> Proposal:
        """Where the problem leaves the horizon open, it grows while that widens the set points."""
        longest, given = longest_horizon(*design.gain.shape[::-1]), self._task.options.max_horizon
        searched = [horizon_with_delay(each, design.input_delay) for each in thresholds.HORIZONS]
        horizons = dict.fromkeys(min(each, longest) for each in ([given] if given else searched))
        best, *longer = (Proposal(self.model, replace(design, max_horizon=each)) for each in horizons)
        for proposal in longer:
            needed = best.share + thresholds.WORTH_A_LONGER_HORIZON
            if needed > 1 or proposal.share < needed:
                break
            best = proposal
        return best
