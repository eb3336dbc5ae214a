"""A log of outputs: of all families of models, the largest holdable share that passes the cross-check."""

from __future__ import annotations

from collections.abc import Iterator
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

from ._families import Family
from ._log_source import LogModelSource
from ._model_source import Offer
from ._standings import Standings
from ._view import View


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
        """The plainest first. Each is asked for once the one before has been searched."""
        for view in self._views(progress):
            yield Family(view, standings)

    def _views(self, progress: Progress) -> Iterator[View]:
        yield View(self.specification)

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
