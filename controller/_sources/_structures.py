"""The structures worth trying for a log of outputs, ranked by a least-squares fit of each."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from setarith.controller import _thresholds as thresholds
from setarith.controller._failure import StageFailure
from setarith.controller._identification._axes import principal_axes
from setarith.controller._identification._layout import Layout, Structure
from setarith.controller._identification._model import Model
from setarith.controller._identification._operating_point import fitted_point
from setarith.controller._identification._samples import ThinnedLog
from setarith.controller._identification._set_membership import step_length
from setarith.controller._identification._validated import standard_errors
from setarith.controller._synthesis._aims import RoughSetPoints
from setarith.controller._synthesis._asymptotic_tube import HOPELESS, AsymptoticTube
from setarith.controller._synthesis._gain import search_gains
from setarith.controller._synthesis._limits import PlanningLimits
from setarith.internal import Array
from setarith.problem.internal import MAX_STATES
from setarith.problem.specification import OutputLog, Signals, Stretch, Task
from setarith.verify.internal import Ball, ModelEvidence, Source


@dataclass(frozen=True, eq=False)
class RoughFit:
    """A structure with a rough model of it, which proves nothing."""

    structure: Structure
    tube: AsymptoticTube

    @property
    def score(self) -> float:
        return self.tube.score - thresholds.STAGE_PENALTY * self.tube.scaled.plant.n


def step_lengths(given: OutputLog, signals: Signals) -> list[int]:
    """The given step, or a ladder up to the longest that leaves enough independent steps."""
    if given.log.every is not None:
        return [given.log.every]
    fewest = thresholds.STEPS_PER_REGRESSOR * (len(signals.modelled + signals.measured) + 2 * len(signals.inputs))
    rows, longest = given.log.row_count, max((len(part.inputs) for part in given.log.stretches), default=0)
    top = max(
        1,
        min(
            rows // max(2 * fewest, thresholds.SEARCHED_STEPS), longest // 4, given.max_every or thresholds.LONGEST_STEP
        ),
    )
    ladder = (round(base * 10**power) for power in range(4) for base in (1, 1.5, 2, 3, 5, 7))
    return sorted({every for every in ladder if every <= top} | ({top} if top == given.max_every else set()))


def _excerpt(stretches: Sequence[Stretch], every: int) -> Sequence[Stretch]:
    """Of a long log, the few pieces in which the inputs move most. They are enough to rank structures."""
    count, rows, steps = thresholds.EXCERPT
    length = max(rows, steps * every)
    if sum(len(part.inputs) for part in stretches) <= count * length:
        return stretches
    pieces = [
        part._replace(
            signals=part.signals[first : first + length + 1],
            inputs=part.inputs[first : first + length],
            rows=part.rows[first : first + length + 1],
            begins_log=part.begins_log and not first,
        )
        for part in stretches
        for first in range(0, len(part.inputs), length)
    ]
    spreads = np.array([len(piece.inputs) * piece.inputs.var(axis=0) for piece in pieces])
    ranks = np.argsort(np.argsort(-spreads, axis=0), axis=0).min(axis=1)  # each input gets its own best pieces
    ordered = [pieces[k] for k in np.argsort(ranks, kind="stable")]
    return ordered[: np.searchsorted(np.cumsum([len(piece.inputs) for piece in ordered]), count * length) + 1]


class StructureSearch:
    """The rough fits of one step length. ``failure`` is the last cause for which a structure gave none."""

    def __init__(self, given: OutputLog, task: Task, every: int) -> None:
        self._given, self._task, self._every = given, task, every
        stretches = _excerpt(given.log.stretches, every)
        rest = thresholds.LONGEST_TRANSIENT * every if given.log.starts_at_rest else 0
        self._log = ThinnedLog(stretches, task.signals, every, rest)
        self._rows = sum(len(part.inputs) for part in stretches)
        self._stride = next(
            k for k in itertools.count(self._rows // thresholds.FIT_SAMPLES + 1) if math.gcd(k, every) == 1
        )
        self._fits: dict[Structure, RoughFit | None] = {}
        self.failure: StageFailure | None = None

    def ranked(self) -> list[RoughFit]:
        """A coarse grid of structures and the climbs from its best two, the best first."""
        self._survey()
        for start in self._so_far()[:2]:
            self._climb(start)
        return self._so_far()

    def _so_far(self) -> list[RoughFit]:
        return sorted(filter(None, self._fits.values()), key=lambda fit: -fit.score)

    def _survey(self) -> None:
        given = self._given.order
        orders = [(1, 1), (2, 2)] if given is None else [given]
        for delays, order in itertools.product(self._likely_delays(), orders):
            for pole, direct in thresholds.FIRST_FILTERS:
                self._fit(Structure(self._every, order[0], order[1], pole, delays, direct or not order[0]))
        if given is None:
            self._fit(Structure(self._every, delays=self._likely_delays()[0]))

    def _climb(self, start: RoughFit) -> None:
        """Move from a fit to the best of its neighbours, a few times."""
        for _ in range(thresholds.LOCAL_MOVES):
            better = max(
                filter(None, map(self._fit, self._neighbours(start.structure))),
                key=lambda each: each.score,
                default=start,
            )
            if better.score <= start.score:
                return
            start = better

    def _neighbours(self, now: Structure) -> Iterator[Structure]:
        for change in (1, -1):
            if 0 <= (k := thresholds.LAGUERRE_POLES.index(now.pole) + change) < len(thresholds.LAGUERRE_POLES):
                yield replace(now, pole=thresholds.LAGUERRE_POLES[k])
            for on_outputs, on_inputs in ((change, 0), (0, change), (change, change)) * (self._given.order is None):
                orders = now.output_order + on_outputs, now.input_order + on_inputs
                if 0 <= min(orders) <= max(orders) <= thresholds.HIGHEST_ORDER:
                    yield replace(
                        now, output_order=orders[0], input_order=orders[1], direct=now.direct or not orders[0]
                    )
            for k, delay in enumerate(now.delays * (self._given.delays is None)):
                if 0 <= delay + change <= thresholds.LONGEST_DELAY:
                    yield replace(now, delays=(*now.delays[:k], delay + change, *now.delays[k + 1 :]))
        if now.output_order:  # some past output always stays: a model driven by the input alone cannot see instability
            yield replace(now, direct=not now.direct)

    def _likely_delays(self) -> list[tuple[int, ...]]:
        """The given dead times, or those that leave the least residual in a small model, and then none."""
        m, given = len(self._task.signals.inputs), self._given.delays
        if given is not None:
            return [given]
        longest = min(thresholds.LONGEST_DELAY, self._rows // (thresholds.STEPS_PER_DELAY * self._every))
        # One more input that is delayed the most keeps the rows alike, whatever delays are compared.
        base, delays = Structure(self._every, 2, longest + 1, 0.0, (0,) * m), [0] * m
        values, q = self._log.samples(base, self._stride).values, len(self._task.signals.modelled)
        if longest == 0 or len(values) < 40:
            return [tuple(delays)]
        values = values - values.mean(axis=0)
        first = values.shape[1] - q - m * (longest + 2)

        def misfit(trial: list[int]) -> float:
            lags = [first + k * (longest + 2) + delay + lag for k, delay in enumerate(trial) for lag in (0, 1)]
            regressors = values[:, [*range(first), *lags]]
            regressors = regressors / np.maximum(np.linalg.norm(regressors, axis=0), 1e-300)
            gram, moments = (
                regressors.T @ regressors + 1e-12 * np.eye(regressors.shape[1]),
                regressors.T @ values[:, -q:],
            )
            left = (values[:, -q:] - regressors @ np.linalg.solve(gram, moments)).std(axis=0)
            return float(np.log(left + 1e-300).sum())

        for k in [*range(m)] * min(m, 2):
            delays[k] = min(range(longest + 1), key=lambda delay: misfit([*delays[:k], delay, *delays[k + 1 :]]))
        return list(dict.fromkeys([tuple(delays), (0,) * m]))

    def _fit(self, structure: Structure) -> RoughFit | None:
        if not structure.output_order and not structure.input_order:
            structure = replace(structure, pole=0.0)
        if structure not in self._fits:
            self._fits[structure] = None
            try:
                if (model := self._rough_model(structure)) is not None:
                    aim = RoughSetPoints(model, self._task, PlanningLimits(self._task, model))
                    if (tube := aim.tube(search_gains(aim)[0])).score > 3 * HOPELESS:
                        self._fits[structure] = RoughFit(structure, tube)
            except StageFailure as failure:
                self.failure = failure
        return self._fits[structure]

    def _rough_model(self, structure: Structure) -> Model | None:
        """Least squares for the centre."""
        task, layout = self._task, Layout(self._task.signals, self._task.actuator, structure)
        values, q, r = self._log.samples(structure, self._stride).values, layout.modelled, len(layout.columns)
        independent = len(values) * self._stride / self._every
        if layout.n > MAX_STATES or min(independent, len(values)) < thresholds.STEPS_PER_REGRESSOR * r:
            return None
        if 2 * len(values) * self._stride < self._rows:
            return None  # the filters' transients would hide most of the log from the bound
        origin = fitted_point(task, layout, values)
        regressors, targets = values[:, :r] - origin[list(layout.columns)], values[:, r:] - origin[:q]
        if not np.ptp(regressors, axis=0).all():
            return None
        with np.errstate(all="ignore"):
            axes = principal_axes(regressors)[0]
        if not (np.abs(axes) * regressors.std(axis=0)).max() < thresholds.MOST_CONDITION:
            return None
        turned = regressors @ axes.T
        slopes = targets.T @ turned / len(turned)
        residuals = targets - turned @ slopes.T
        largest = np.maximum(np.abs(residuals).max(axis=0), 1e-11 * np.abs(values[:, r:]).max(axis=0))
        if (found := self._uncertainty(turned, residuals, largest, independent)) is None:
            return None
        bound, radius = found
        intervals = Ball(slopes @ axes, radius @ np.abs(axes))
        step, source = step_length(self._given, self._every), Source(bound, layout.columns)
        return Model(task.signals, layout, step, intervals, origin, source, ModelEvidence(), axes, radius)

    def _uncertainty(
        self, turned: Array, residuals: Array, largest: Array, independent: float
    ) -> tuple[Array, Array] | None:
        """The bound and the radii that set membership usually finds. None if it would find no plant."""
        least, (_, given, _, margin, _) = thresholds.MINIMAX_SHARE * largest, self._task.disturbance
        bound = (margin or 1.0) * least if given is None else given
        if (bound < thresholds.GIVEN_BOUND_SHARE * least).any():
            return None
        # An axis is bounded by the samples far along it, where the residual leaves little of the bound.
        spare = (bound - least).clip(0.0) + bound * (thresholds.SPARE_SHARE + 2 * turned.shape[1] / independent)
        return bound, spare[:, None] / np.quantile(np.abs(turned), thresholds.FAR_SAMPLES, axis=0).clip(0.5)


class ValidatedSearch(StructureSearch):
    """The same structures, for one fitted model."""

    def _uncertainty(self, turned: Array, residuals: Array, largest: Array, independent: float) -> tuple[Array, Array]:
        unseen = 1 + 2 * turned.shape[1] / independent  # about how much larger the errors are on other rows
        bound = (self._task.disturbance.margin or 1.0) * unseen * largest
        return bound, standard_errors(residuals, independent, turned.shape[1])


class StepResponseSearch(ValidatedSearch):
    """Structures that are driven by the inputs alone. All inputs get the same stages."""

    def _survey(self) -> None:
        signals = self._task.signals
        for delay, order, pole in thresholds.STEP_RESPONSE_STARTS:
            while order > 1 and len(signals.inputs + signals.measured) * (delay + order + 1) > MAX_STATES - len(
                signals.modelled
            ):
                delay, order = (delay - 1, order) if delay >= order else (delay, order - 1)
            on_measured, delays = order * bool(signals.measured), (delay,) * len(signals.inputs)
            self._fit(Structure(self._every, on_measured, order, pole, delays, step_response=True))

    def _neighbours(self, now: Structure) -> Iterator[Structure]:
        poles = thresholds.STEP_RESPONSE_POLES
        for change in (1, -1):
            if 0 <= (k := poles.index(now.pole) + change) < len(poles):
                yield replace(now, pole=poles[k])
            if 0 < now.input_order + change <= thresholds.HIGHEST_STEP_RESPONSE_ORDER:
                yield replace(now, input_order=now.input_order + change)
            if now.output_order and 0 < now.output_order + change <= thresholds.HIGHEST_ORDER:
                yield replace(now, output_order=now.output_order + change)
            if 0 <= now.delays[0] + change <= thresholds.LONGEST_DELAY:
                yield replace(now, delays=tuple(delay + change for delay in now.delays))
