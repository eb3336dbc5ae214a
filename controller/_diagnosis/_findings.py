"""What stands between a log and a useful certificate, in sentences that say what to do about it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from setarith.controller._identification._model import Model
from setarith.controller._validation._arx import ArxModel
from setarith.controller._validation._describe import duration
from setarith.internal import Array
from setarith.problem.internal import late_input, spike_rows
from setarith.problem.specification import ParsedLog, Task

from ._error_parts import ErrorParts, Part, error_parts
from ._folds import Fold, fold
from ._spectra import resonance

_SHOWN = 0.03  # of the error: smaller parts are left out of the list
_ALSO_A_CAUSE = 0.25  # of the error: so large a part gets a sentence of its own, even if another is larger
_LIGHTLY_DAMPED = 0.05  # a damping ratio at which a resonance outweighs whatever makes the error of one step
_SMALL_ERROR = 0.02  # of the range: an error of one step that is no obstacle unless something multiplies it
_SHORT_REACH = 0.3  # of an output's range
_SETTLES = 8.0  # slowest lags in the log; with fewer its steady gains are a guess

_ACTIONS = {
    Part.SPIKES: "A few rows set the bound for all. If they are faults of the logger, list them in skip_rows.",
    Part.END_STOP: "{name} rests against it, where no input moves it. Set its limits clear of the stop.",
    Part.LATE_INPUT: "{name} answers in the input's own row, and a model may use only earlier rows. See input_shift.",
    Part.MEMORY: "A longer memory predicts {name} better, but this log fixes too few of its terms, or they would "
    "multiply the bound. If order, delay or every is given, leave it out. A sensor nearer to the input would help.",
    Part.CURVE: "{name} does not answer alike everywhere in its range. Narrow the limits to where you will operate, "
    "or linearise the sensor or the actuator.",
    Part.DRIFT: "{name} answers differently late in the log than early. Log what changes and list it under measured, "
    "or keep only the rows that are like today's plant.",
    Part.NOISE: "{name} scatters by about {noise:.2g} (one standard deviation) from row to row. Use a better sensor, "
    "average several readings for each row, or widen its limits.",
    Part.MISSING: "Something moves {name} that neither the inputs nor its own past explain, such as a load. Log it and "
    "list it under measured, or shield the plant from it.",
    Part.UNCERTAINTY: "Many models explain this log about equally well, and the certificate must allow for that.",
}


class Findings:
    """For the best model of a log. ``stops`` are the ends between which the modelled signals move freely."""

    def __init__(self, log: ParsedLog, task: Task, model: Model, arx: ArxModel, stops: tuple[Array, Array]) -> None:
        self._log, self._task, self._model, self._arx, self._stops = log, task, model, arx, stops
        self._names, self._every = task.signals.modelled, model.layout.structure.every
        logged = np.ptp(np.vstack([part.signals for part in log.stretches]), axis=0)[: len(self._names)]
        asked = task.limits.upper - task.limits.lower
        self._widths = np.where(np.isfinite(asked), asked, logged).clip(1e-300)

    @cached_property
    def parts(self) -> ErrorParts | None:
        stretches, structure = self._log.stretches, self._model.layout.structure
        spikes, is_late = spike_rows(stretches), bool(late_input(stretches))
        return error_parts(
            stretches, self._task.signals, structure, self._arx, spikes=spikes, stops=self._stops, is_late=is_late
        )

    @cached_property
    def fold(self) -> Fold | None:
        return fold(self._log.stretches, len(self._names))

    @property
    def errors(self) -> Array | None:
        """The largest of each modelled signal, as a share of its range."""
        return None if self.parts is None else np.asarray(self.parts.largest / self._widths)

    @cached_property
    def shares(self) -> dict[Part, float]:
        """Of the error that the model must allow for in the worst signal, the largest first."""
        if self.parts is None:
            return {}
        shares = {part: float(share[self._worst]) for part, share in self.parts.shares.items()}
        if (folded := self.fold) is not None and folded.signal == self._worst:
            for part in (Part.MEMORY, Part.MISSING, Part.DRIFT):  # each of these can stand in for a fold
                moved = shares[part] * (folded.explained - folded.linear) / (1 - folded.linear)
                shares[part], shares[Part.CURVE] = shares[part] - moved, shares[Part.CURVE] + moved
        shares = {part: share / (1 + self._uncertainty) for part, share in shares.items()}
        shares[Part.UNCERTAINTY] = self._uncertainty / (1 + self._uncertainty)
        return dict(sorted(shares.items(), key=lambda pair: -pair[1]))

    @cached_property
    def _worst(self) -> int:
        if self.fold is not None:
            return self.fold.signal
        return 0 if self.errors is None else int(self.errors.argmax())

    @cached_property
    def _uncertainty(self) -> float:
        """What the model's radius adds at the edge of the log's data, as a multiple of its bound."""
        model = self._model
        radius, axes = model.uncertainty
        if axes is not None:  # along each of these the log has a mean square of 1
            added = radius[self._worst].sum()
        else:
            table = np.vstack([np.hstack([part.signals[:-1], part.inputs]) for part in self._log.stretches])
            added = radius[self._worst] @ table.std(axis=0)[model.layout.roots]
        return float(added / max(model.source.bound[self._worst], 1e-300))

    def sentences(self, fewer_outputs_help: bool = False) -> list[str]:
        """The main cause, the parts of the error, and then the other causes that hold."""
        decisive, others = list(self._folded()), list(self.short_reach())
        if (found := resonance(self._log.stretches, self._arx)) is not None:
            is_small = self.errors is not None and self.errors.max() < _SMALL_ERROR
            is_decisive = found.damping < _LIGHTLY_DAMPED or is_small
            (decisive if is_decisive else others).append(self._ringing(found.signal, found.period, found.damping))
        large = [part for k, (part, share) in enumerate(self.shares.items()) if not k or share > _ALSO_A_CAUSE]
        causes, outputs = [*(decisive or map(self._cause, large)), *others], list(self._too_many_outputs())
        causes = [*outputs, *causes] if fewer_outputs_help else [*causes, *outputs]
        labelled = [f"{'Another' if k else 'The main'} cause is {cause}" for k, cause in enumerate(causes)]
        return [*labelled[:1], *self.split(), *labelled[1:]]

    def _cause(self, part: Part) -> str:
        assert self.parts is not None
        action = _ACTIONS[part].format(name=self._names[self._worst], noise=self.parts.noise[self._worst])
        return f"{part.value}. {action}"

    def split(self) -> Iterator[str]:
        """The parts of the error, if the log is long enough to tell."""
        if self.parts is None:
            return
        name, k = self._names[self._worst], self._worst
        total, unit = self.parts.largest[k] * (1 + self._uncertainty), self._task.signals.units.get(name, "")
        amounts = (
            f"{part.value} {share:.0%} ({_rounded(share * total)})"
            for part, share in self.shares.items()
            if share >= _SHOWN
        )
        yield (
            f"In a step of {duration(self._log, self._every)}, a linear model of the best form found may miss "
            f"{name} by {_rounded(total)}{unit and ' ' + unit}, which is {100 * total / self._widths[k]:.3g}% of "
            f"its range. By an estimate from the log, the parts of that are: {', '.join(amounts)}."
        )

    def _folded(self) -> Iterator[str]:
        if (found := self.fold) is None:
            return
        name = self._names[found.signal]
        evidence = (
            f"With that, the inputs explain {found.explained:.0%} of the variance of {name}; "
            f"a linear model explains {found.linear:.0%}"
        )
        if found.is_lost_sign:
            yield (
                f"a lost sign: {name} looks like the size of a signal that goes both ways. {evidence}. "
                "Log it with its sign, or record a log in which it keeps one direction."
            )
            return
        turn = f"{name} turns back at about {found.at:.3g}"
        if found.input is not None:
            turn = f"the effect of {self._task.signals.inputs[found.input]} reverses near {found.at:.2g}"
        yield (
            f"a curve that is not monotone: {turn}. {evidence}. One controller cannot serve both sides of the turn, "
            "so record a log that stays on one side, and set the limits there."
        )

    def _ringing(self, signal: int, period: float, damping: float) -> str:
        # An error that lasts one step rings with an envelope of exp(-damping ω t), and |sin| has a mean of 2 / π.
        added = max(period / (math.pi**2 * damping * self._every), 1.0)
        return (
            f"a resonance: {self._names[signal]} rings with a period of {duration(self._log, period)} and a damping "
            f"ratio of about {damping:.1g}. A bound on each step's error must allow for errors that all push in time "
            f"with the swing, and without feedback those add up to about {_rounded(added)} times one of them. The real "
            "errors need not do that, so the bound overcharges. Damp the resonance, with an inner loop if need be, "
            "and log the damped plant."
        )

    def _too_many_outputs(self) -> Iterator[str]:
        q, m = len(self._names), len(self._task.signals.inputs)
        if q > m:
            yield (
                f"that there are more outputs than the inputs can hold: {m} input{'s' * (m > 1)} can set only {m} of "
                f"the {q}. The others go where the plant and the errors take them, and must keep their limits too. "
                "Keep as outputs only those that matter, or widen the limits of the others."
            )

    def short_reach(self) -> Iterator[str]:
        """If the inputs' limits, and no error, keep the set points narrow."""
        arx, limits, q = self._arx, self._task.input_limits, len(self._names)
        if self.fold is not None or arx.pole > 1 - _SETTLES / self._log.row_count:
            return
        sums = arx.slopes.reshape(q, arx.order, -1).sum(axis=1)
        gains = np.linalg.solve(np.eye(q) - sums[:, :q], sums[:, -len(limits.names) :])
        reach = np.abs(gains).clip(1e-300) @ (limits.upper - limits.lower)
        if (shares := reach / self._widths).min() < _SHORT_REACH:
            k = int(shares.argmin())
            yield (
                f"a small steady gain: held at their limits, the inputs move {self._names[k]} by only about "
                f"{_rounded(reach[k])}, which is {shares[k]:.0%} of its range. No controller can hold wider set points."
            )


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"
