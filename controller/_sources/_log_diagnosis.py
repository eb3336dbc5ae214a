"""The diagnosis of a log: the causes that are measured in it, and then the changes that they point to."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from setarith.controller._diagnosis._findings import Findings
from setarith.controller._diagnosis._narrower import fewer_outputs, logged_inputs, narrower_limits
from setarith.controller._diagnosis._trials import USEFUL, Held, with_best_trial
from setarith.controller._failure import Remedy
from setarith.controller._outcome import Outcome, Progress, Rerun
from setarith.controller._remedies import better_actuators
from setarith.controller._validation._log_advice import defects

from ._log_views import off_the_end_stops

if TYPE_CHECKING:
    from ._log_source import LogModelSource

_ACTUATOR_FIELDS = {"input_resolution", "input_rate_max", "input_delay", "precision"}
_UNSTABLE = 1.001  # a rival's pole; an integrator's may be fitted just above 1
_LITTLE_LOST = 0.7  # a holdable share at which the inputs' limits keep the set points narrow, and the error does not


def findings(source: LogModelSource, outcome: Outcome) -> Findings | None:
    """None without a model, or if the user's own bound or the lack of an experiment leaves nothing to measure."""
    model, check = outcome.model or outcome.rejected, source.cross_check
    if model is None or check is None or outcome.stage == "limits" or source.task.disturbance.bound is not None:
        return None
    stops = np.outer([-1.0, 1.0], np.full(model.layout.modelled, np.inf))
    if (view := off_the_end_stops(source.specification)) is not None:
        free = np.vstack([part.signals for part in view.specification.knowledge.log.stretches])  # type: ignore[union-attr]
        stops = np.array([free.min(axis=0), free.max(axis=0)])[:, : model.layout.modelled]
    return Findings(source.log, source.task, model, check.arx, (stops[0], stops[1]))


def with_diagnosis(
    source: LogModelSource, outcome: Outcome, found: Findings, rerun: Rerun, progress: Progress
) -> Outcome:
    """For a log of outputs with no certificate, or a weak one."""
    progress("Measuring the causes of the error")
    tried = with_best_trial(outcome, _trials(source, outcome, found), source.task.limits, rerun, progress)
    if tried.suggestion.keys() & _ACTUATOR_FIELDS:
        return tried  # that shows the cause by itself, and the model's error is not it
    if found.fold is None and _lacks_excitation(source, outcome):
        causes = [*outcome.advice, *found.split()]
    else:
        causes = found.sentences(fewer_outputs_help="outputs" in tried.suggestion)
    return replace(tried, advice=(*causes, *(tried.advice if tried.suggestion else ())))


def _lacks_excitation(source: LogModelSource, outcome: Outcome) -> bool:
    """Whether that is why the certificate was withheld. A stable rival can contradict a model for any cause."""
    assert source.cross_check is not None
    failed = {check.name for check in outcome.checks if check.passed is False}
    return bool(failed - {"rival model"}) or (bool(failed) and source.cross_check.arx.pole > _UNSTABLE)


def with_weakness(source: LogModelSource, outcome: Outcome, rerun: Rerun, progress: Progress) -> Outcome:
    """A certified outcome, with a diagnosis if it holds few set points."""
    held = Held.of(outcome)
    if (part := held.part_of(source.task.limits)) >= USEFUL or not (found := findings(source, outcome)):
        return outcome
    if held.share >= _LITTLE_LOST:
        advice = tuple(f"The cause is {cause}" for cause in found.short_reach())
    else:
        outcome = with_diagnosis(source, outcome, found, rerun, progress)
        advice = outcome.advice
    weak = f"Set points can be held only for {held}, which is {part:.0%} of the range between the limits."
    return replace(outcome, advice=(weak, *advice)) if advice else outcome


def _trials(source: LogModelSource, outcome: Outcome, found: Findings) -> Iterator[list[Remedy]]:
    """First those that give up nothing that was asked for. All are on the log with its defects mended."""
    task, mended, model = source.task, defects(source.log), outcome.model or outcome.rejected
    assert model is not None
    yield mended
    if found.fold is not None:
        return  # no setting undoes that
    others = [better_actuators(task), *source.remedies(model)]
    if found.parts is not None and found.errors is not None:
        others += [narrower_limits(task, found.parts), fewer_outputs(task, found.errors)]
    if source.cross_check is not None and source.cross_check._is_open_loop:
        others.append(logged_inputs(task, source.log))
    yield from ([*mended, remedy] for remedy in chain(*others))
