"""What would help when there is no certificate: the likeliest cause first, and then changes that were proved."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from setarith.internal import FEW_STATES, Array, spectral_radius

from . import _remedies as remedies
from ._failure import Remedy, listed
from ._identification._model import Model
from ._outcome import INITIAL_STATES, Outcome, Progress, Rerun, helps
from ._runtime._plant import Plant
from ._synthesis._limits import PlanningLimits
from ._synthesis._terminal import small_gain, terminal_set

if TYPE_CHECKING:
    from ._sources._model_source import ModelSource


def with_remedies(outcome: Outcome, source: ModelSource, rerun: Rerun, progress: Progress) -> Outcome:
    """The failed outcome with advice. A change to the problem is offered only if it gave a certificate."""
    task, model, gain = source.task, outcome.model, outcome.gain
    if model is None or outcome.stage == "limits":
        return outcome
    progress("Looking for what would help")

    def works(remedy: Remedy) -> bool:
        return helps(rerun, remedy.changes, model if source.keeps(model, remedy.changes) else None)

    def proved(*kinds: Iterator[Remedy]) -> list[Remedy]:
        return [remedy for kind in kinds if (remedy := next(filter(works, kind), None)) is not None]

    causes, facts = [], []
    if outcome.stage == INITIAL_STATES:
        kinds = [
            remedies.longer_horizon(task, model),
            remedies.own_gain(task),
            remedies.nearer_start(task, model),
        ]
        found = proved(*kinds)
        facts = [] if found else ["Start nearer to the operating point, or widen the limits."]
    elif gain is None:  # each try is a whole search, so the first that helps is enough
        found = proved(chain(remedies.better_actuators(task), *source.remedies(model)))
    elif task.options.terminal is not None:
        found = proved(remedies.nearby_sets(task, PlanningLimits(task, model)), remedies.own_gain(task))
    else:
        failed = _FailedDesign(source, model, gain)
        # A remedy that leaves the plant and its log as they are shows by itself what the cause is.
        direct = proved(remedies.own_gain(task), remedies.better_actuators(task))
        wider = remedies.wider_limits(task, model, failed.usage)
        found = direct + proved(*source.remedies(model), wider, remedies.deeper_point(task, model))
        causes = [*(remedy.text for remedy in direct), *source.suspicions(model), *failed.obstacles()]
        facts = list(failed.room())
    advice = dict.fromkeys([*outcome.advice, *causes, *(remedy.text for remedy in found), *facts])
    return replace(outcome, advice=tuple(advice), suggestion=found[0].changes if found else {})


class _FailedDesign:
    """Estimates in floats of why a gain left no terminal set."""

    def __init__(self, source: ModelSource, model: Model, gain: Array) -> None:
        limits = PlanningLimits(source.task, model)
        self._source, self._model, self._task, self._scale = source, model, source.task, limits.scale
        self._plant, self._gain = limits.scaled(gain)
        self._view = small_gain(self._plant, self._gain)
        shares = () if self._view.usage is None else zip(limits.names, self._view.usage.tolist(), strict=True)
        # In rising order, so that a name which stands for several rows keeps its largest share.
        self.usage: dict[str, float] = dict(sorted(shares, key=lambda pair: pair[1]))

    def obstacles(self) -> Iterator[str]:
        """Instability, then uncertainty that multiplies the error, then the limit that the error fills."""
        which, growth = "the best gain found" if self._task.options.gain is None else "this gain", self._view.growth
        if math.isinf(growth):
            pole = spectral_radius(self._plant.loop(self._gain).closed)
            check = "that the inputs reach every state that does not settle by itself"
            if self._task.options.gain is not None:
                delay = ", and that it allows for input_delay" if self._task.actuator.delay else ""
                check = f"the gain's sign, u = K x{delay}"
            found = f"With {which}, even the model's centre has a pole of size {pole:.4g}, too slow or unstable."
            yield f"{found} Check {check}."
            return
        sentences = [self._uncertainty(growth)] if growth > 0.3 else []
        if self.usage:
            name = max(self.usage, key=self.usage.__getitem__)
            share = f"{self.usage[name]:.0%} of" if self.usage[name] < 10 else f"{self.usage[name]:.3g} times"
            binding = f"The limit that binds is {name}: with {which}, the error may take {share} its room."
            sentences.insert(int(growth > 0.6), binding)
        yield from sentences
        yield from self._source.width(self._model)

    def _uncertainty(self, growth: float) -> str:
        factor = f"The model's uncertainty feeds back on itself by a factor of {growth:.3g}; well below 1 is needed."
        plant, loop = self._plant, self._plant.loop(self._gain)
        # An entry's share of the spectral radius is its size times the Perron vectors on either side.
        sums = np.abs(loop.stack @ loop.powers).sum(axis=0)
        left, right = (
            np.abs(modes[:, np.abs(values).argmax()])
            for values, modes in map(np.linalg.eig, ((plant.radius @ sums).T, sums @ plant.radius))
        )
        shares = left[:, None] * plant.radius * right
        shares = shares if plant.axes is None else shares @ (plant.axes**2 / (plant.axes**2).sum(axis=1)[:, None])
        names = self._model.layout.names + self._task.signals.inputs
        rows, columns = np.unravel_index(np.argsort(-shares, axis=None)[:3], shares.shape)
        parts = [
            f"{names[k]} on {names[i]} ({shares[i, k] / shares.sum():.0%})"
            for i, k in zip(rows, columns, strict=True)
            if shares[i, k] > 0.05 * shares.sum()
        ]
        most = f"Most comes from the effect of {', of '.join(parts)}." if parts else "No single entry dominates."
        narrowing = self._source.narrowing(self._model, int(columns[0]), self._scale)
        return factor if narrowing is None else f"{factor} {most} {narrowing}"

    def room(self) -> Iterator[str]:
        """How much smaller the disturbance, or else the uncertainty too, would have to be."""
        if (factor := _largest_factor(self._plant, self._gain, with_model=False)) is not None:
            smaller = listed(factor * self._model.disturbance[: self._model.layout.modelled], 5)
            found = f"a terminal set exists up to {factor:.4g} times the disturbance"
            yield f"By an estimate in floats, {found}, which is {smaller}."
        elif (factor := _largest_factor(self._plant, self._gain, with_model=True)) is not None:
            yield (
                "Wider limits would not help. A terminal set exists once the disturbance and the model's intervals are "
                f"both about {factor:.2g} times their size."
            )


def _largest_factor(plant: Plant, gain: Array, with_model: bool) -> float | None:
    """By bisection in floats: the factor on the disturbance, and perhaps the radius, that leaves a terminal set."""

    def works(factor: float) -> bool:
        smaller = replace(
            plant, disturbance=factor * plant.disturbance, radius=plant.radius * (factor if with_model else 1)
        )
        if plant.n > FEW_STATES:
            return small_gain(smaller, gain).cap is not None
        return terminal_set(smaller, gain, quick=True) is not None

    usage = small_gain(plant, gain).usage
    low, high = 1e-3 if usage is None or with_model else min(1 / usage.max(), 1.0), 1.0
    if low == 1e-3 and not works(low):
        return None
    for _ in range(8 if plant.radius.any() else 0):  # for an exact model, the first estimate is the answer
        middle = math.sqrt(low * high)
        low, high = (middle, high) if works(middle) else (low, middle)
    return low
