"""A log of outputs: of all families of models, the largest holdable share that passes the cross-check."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from setarith.controller import _thresholds as thresholds
from setarith.controller._failure import Remedy, StageFailure
from setarith.controller._identification._layout import Structure
from setarith.controller._identification._model import Model
from setarith.controller._identification._set_membership import fit_model
from setarith.controller._outcome import Outcome, Progress, Rerun
from setarith.controller._synthesis._asymptotic_tube import ScaledModel
from setarith.problem.specification import Disturbance, OutputLog
from setarith.verify import Verdict

from ._families import Family, StepResponses, Validated
from ._log_source import LogModelSource
from ._log_views import RestView, near_the_limits, off_the_end_stops, seems_to_start_at_rest, whole_range
from ._mapped_view import fitted_views
from ._model_source import Offer
from ._rate_view import RateView
from ._standings import Standings
from ._view import Nested, View


class OutputLogSource(LogModelSource):
    @property
    def _given(self) -> OutputLog:
        assert isinstance(self.specification.knowledge, OutputLog)
        return self.specification.knowledge

    def candidates(self, progress: Progress) -> Iterator[Offer]:
        # A log that is too short or too still for any model fails here, whatever the bound.
        simplest = Structure(self.log.every or 1)
        fit_model(self._given, self.task._replace(disturbance=Disturbance(None, None, None, 1.2, False)), simplest)
        progress("Testing the log for feedback")
        assert self.cross_check is not None
        self.cross_check.checks()
        standings = Standings()
        for family in self._families(standings, progress):
            list(family.candidates(progress))
        if standings.passed:
            yield from standings.preferred()[: thresholds.PROOFS_TRIED]
        elif standings.objection is not None:
            raise standings.objection
        elif standings.closest is not None:
            yield standings.closest.offer
        else:
            raise standings.failure or self._no_model(simplest)

    def _families(self, standings: Standings, progress: Progress) -> Iterator[Family]:
        """Each is asked for once the one before has been searched, and only if it could still do better."""
        for view, kinds in self._views(standings, progress):
            for family in (kind for kind in kinds if self._admits(kind)):
                # A model with less radius asks even more of the same rows.
                if family is not Family and standings.lacks_excitation and not self.log.gives_method:
                    continue
                if standings.best_share + family.handicap + view.handicap < family.reach * view.kept:
                    yield family(view, standings)

    def _views(self, standings: Standings, progress: Progress) -> Iterator[tuple[View, Sequence[type[Family]]]]:
        """Each with the families to search under it. Step responses keep the inputs within the log's range."""
        plain, whole = self.specification, whole_range(self.specification)
        every_kind = Family, Validated, StepResponses
        off_stops, at_rate = off_the_end_stops(plain), RateView.of(whole.specification)
        progress("Looking for curves")
        curved = [Nested(off_stops or whole, view) for view in fitted_views((off_stops or whole).specification)]
        for view in curved:
            if standings.best_share < thresholds.USEFUL_SHARE:
                yield view, every_kind[:2]
        if standings.best_share >= thresholds.ENOUGH_BEHIND_MAPS:
            yield from [(View(plain), [Family])] * (off_stops is None)  # the curves may only fit the noise
            return
        if off_stops is not None and not curved:
            yield off_stops, every_kind[:2]
        as_it_is = View(plain)
        if off_stops is not None:  # it would promise set points beyond the stop, which the plant never reaches
            as_it_is.kept, as_it_is.handicap = off_stops.kept, 2 * off_stops.handicap
        yield as_it_is, every_kind[:2]
        if at_rate is None:  # or else a jump of a measured signal, which no log shows, would decide
            yield (curved[0] if curved else off_stops or whole), [StepResponses]
        # The other views rest on a guess about the log.
        guesses = [at_rate and Nested(whole, at_rate), near_the_limits(plain)]
        guesses += [Nested(view, rate) for view in curved[:1] if (rate := RateView.of(view.specification))]
        if self.log.starts_at_rest is None and seems_to_start_at_rest(self.log):
            guesses.insert(0, Nested(whole, RestView(whole.specification)))
        for guess in filter(None, guesses):
            if standings.best_share < thresholds.USEFUL_SHARE:
                yield guess, every_kind

    def _admits(self, family: type[Family]) -> bool:
        """Set membership alone serves a given bound, and a method that is asked for is the only one."""
        if family is Family:
            return self.log.method != "validated"
        if self.task.disturbance.bound is not None or (self.log.gives_method and self.log.method != "validated"):
            return False
        assert self.cross_check is not None
        if not self.log.gives_method and not self.cross_check.supports_one_model:
            return False
        if family is Validated:
            return True
        settles = self.cross_check.arx.pole < 1 - thresholds.SETTLED_LAGS / self.log.row_count
        return settles and self.log.cross_check and self._given.order is None and self._given.delays is None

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

    def diagnosed(self, outcome: Outcome, rerun: Rerun, progress: Progress) -> Outcome:
        return self.with_experiment(super().diagnosed(outcome, rerun, progress))

    def remedies(self, model: Model) -> list[Iterator[Remedy]]:
        text = f"Leave out {' and '.join(self._settings)}: all is proved with what setarith chooses."
        return [iter([Remedy(dict.fromkeys(self._settings), text)])] if self._settings else []

    def keeps(self, model: Model, changes: dict[str, Any]) -> bool:
        return False
