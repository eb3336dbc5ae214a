"""A log of the whole state: one model, at the step that the user gives."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from setarith.controller._failure import Remedy, StageFailure, listed
from setarith.controller._identification._layout import Structure
from setarith.controller._identification._measured_rate import estimated_rate, largest_change
from setarith.controller._identification._model import Model
from setarith.controller._outcome import CROSS_CHECK, Outcome, Progress, Rerun, helps
from setarith.controller._validation._cross_check import CrossCheck
from setarith.internal import FEW_STATES

from ._log_source import LogModelSource
from ._model_source import Offer

_STRIDES = (2, 5, 10, 20, 30, 50, 100, 200, 500)
_RATE_MARGIN = 1.2  # on a rate that is suggested beside a given bound, as on an estimated bound by default


class StateLogSource(LogModelSource):
    @property
    def _every(self) -> int:
        return self.log.every or 1

    @cached_property
    def cross_check(self) -> CrossCheck | None:
        if self.task.disturbance.bound is not None and self._every == 1:
            return None
        return CrossCheck(self.log, self.task, self.specification.knowledge.prior, has_one_candidate=True)

    def candidates(self, progress: Progress) -> Iterator[Offer]:
        progress("Identifying the model")
        yield self.candidate(self._model(), progress)

    def _model(self) -> Model:
        try:
            return self.fitted(Structure(self._every))
        except StageFailure as failure:
            # A given bound is about a held input. A step in which the input changes may break it and prove nothing.
            if self._every > 1 and self.task.disturbance.bound is not None:
                try:
                    return self.fitted(Structure(self._every, held_only=True))
                except StageFailure as with_held_inputs:
                    failure = with_held_inputs if with_held_inputs.verdict.status == "refuted" else failure
            raise failure from None

    def diagnosed(self, outcome: Outcome, rerun: Rerun, progress: Progress) -> Outcome:
        outcome = super().diagnosed(outcome, rerun, progress)
        if outcome.stage != CROSS_CHECK or outcome.suggestion:
            return outcome
        for slower in self._with_a_measured_rate():
            progress("Trying a rate for the measured signals")
            if helps(rerun, slower.changes):
                return outcome.suggesting(slower)
        progress("Trying the columns as outputs")
        remedy = self._as_outputs()
        return outcome.suggesting(remedy) if helps(rerun, remedy.changes) else self.with_experiment(outcome)

    def suspicions(self, model: Model) -> list[str]:
        """Residuals that are far from independent."""
        if model.residuals is None or len(model.residuals) < 20 * self._every:
            return []
        errors = (model.residuals - model.residuals.mean(axis=0))[:: self._every]
        correlation = (errors[1:] * errors[:-1]).sum(axis=0) / np.maximum((errors**2).sum(axis=0), 1e-300)
        k = int(np.abs(correlation).argmax())
        if abs(correlation[k]) <= max(0.4, 3 / math.sqrt(len(errors))):
            return []
        cause = "noise in its sensor: give its size as measurement_noise"
        if correlation[k] > 0:
            cause = "a state that is not logged, or to a nonlinearity: log the missing states if you can"
        return [
            f"The residuals of {self.task.signals.modelled[k]} are not independent: each has a correlation of "
            f"{correlation[k]:.2f} with the one before. That points to {cause}."
        ]

    def remedies(self, model: Model) -> list[Iterator[Remedy]]:
        return [self._other_methods(), self._other_steps(), iter([self._as_outputs()] * len(self.suspicions(model)))]

    def _other_methods(self) -> Iterator[Remedy]:
        """The same log, with less lost in the step from its plants to a model."""
        if self.log.method == "data-driven":
            text = 'All is proved with method = "set-membership", whose intervals are narrower.'
            yield Remedy({"method": "set-membership"}, text)
        if self.log.method != "correlated" and self.specification.knowledge.prior is None:
            keeps = "keeps what the log shows of how the entries go together"
            yield Remedy({"method": "correlated"}, f'All is proved with method = "correlated", which {keeps}.')

    def _other_steps(self) -> Iterator[Remedy]:
        """A longer step raises the plant's response above the noise, and a shorter one gives more transitions."""
        signals, now = self.task.signals, self._every
        needed = 3 * len(signals.modelled + signals.inputs)
        longer = [now * factor for factor in _STRIDES if self.log.row_count // (now * factor) >= needed]
        shorter = [now // factor for factor in _STRIDES[:3] if now >= factor]
        estimate = {} if self.task.disturbance.bound is None else {"disturbance": "estimate"}
        tried = None if len(signals.modelled) <= 2 * FEW_STATES else 3  # each costs more with many states
        for every in list(dict.fromkeys(longer + shorter))[:tried]:
            settings = f"every = {every}" + ' and bound = "estimate"' * bool(estimate)
            text = f"All is proved with {settings}, which changes the controller's sample time."
            yield Remedy({"every": every} | estimate, text)

    def _with_a_measured_rate(self) -> Iterator[Remedy]:
        """The cross-check lets measured signals jump across their range, which they may never do."""
        signals = self.task.signals
        if signals.measured and signals.measured_rate is None:
            rate = estimated_rate(self.log, signals, self.task.disturbance.margin or _RATE_MARGIN)
            step = self.specification.knowledge.step_length(self._every) or self._every
            rates = np.array([float(f"{change / step:.3g}") for change in largest_change(rate, self._every, None)])
            yield Remedy(
                {"measured_rate_max": rates},
                f"All is proved with measured_rate_max = {listed(rates)}, which is {rate.margin:g} times the fastest "
                f"that {' and '.join(signals.measured)} changed in the log. A faster change makes a step uncertified.",
            )

    def _as_outputs(self) -> Remedy:
        """A model with memory stands in for the states that the log lacks."""
        task = self.task
        changes: dict[str, Any] = dict.fromkeys(
            ("state_min", "state_max", "operating_state", "every", "method", "max_horizon")
        )
        changes |= {"outputs": task.signals.modelled, "output_min": task.limits.lower, "output_max": task.limits.upper}
        changes |= {} if task.point.signals is None else {"operating_output": task.point.signals}
        changes |= {} if task.disturbance.bound is None else {"disturbance": "estimate"}
        text = "All is proved with the same columns as outputs, in place of states. The controller then keeps a memory."
        return Remedy(changes, text)
