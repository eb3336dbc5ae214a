"""The candidates for a log of outputs so far, from all families of models, and which of them to prefer."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from setarith.controller import _thresholds as thresholds
from setarith.controller._failure import StageFailure
from setarith.controller._validation._cross_check import Withheld

from ._model_source import Offer


class Scored(NamedTuple):
    offer: Offer
    score: float
    share: float = 0.0  # less the handicap of its family


@dataclass
class Standings:
    """Those that passed, and for the others what stood in the way."""

    passed: list[Scored] = field(default_factory=list)
    closest: Scored | None = None  # the best score, with or without a design
    objection: Withheld | None = None  # the one that came nearest to passing
    failure: StageFailure | None = None  # the last cause for which a structure gave no model
    compared: int = 0  # structures

    @property
    def best_share(self) -> float:
        return max((each.share for each in self.passed), default=0.0)

    @property
    def lacks_excitation(self) -> bool:
        """Whether none passed, and some failed only as the log's inputs are too plain."""
        return not self.passed and self.objection is not None and self.objection.checks[-1].name == "excitation"

    def record(self, objection: Withheld) -> None:
        objection.__traceback__ = None  # it would keep the samples alive
        self.objection = min(filter(None, [self.objection, objection]), key=lambda each: each.rank)

    def preferred(self) -> list[Offer]:
        """First those of the best family that are about as good as its best, the shortest step first."""
        ranked = sorted(self.passed, key=lambda each: -each.share - thresholds.SCORE_WEIGHT * each.score)
        good = [
            each.offer
            for each in ranked
            if each.offer.source is ranked[0].offer.source
            and each.share >= ranked[0].share - thresholds.ABOUT_AS_GOOD
            and each.score >= thresholds.ABOUT_AS_BRISK * ranked[0].score
        ]
        good.sort(key=lambda offer: offer.candidate.model.layout.structure.every)
        return good + [each.offer for each in ranked if each.offer not in good]
