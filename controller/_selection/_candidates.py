"""The structures worth trying for a log of outputs, ranked by a least-squares sketch of each."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from setarith._numerics._kernel import Array
from setarith.controller._failure import StageFailure
from setarith.controller._identification._axes import principal_axes
from setarith.controller._identification._layout import Layout, Structure
from setarith.controller._identification._model import Model
from setarith.controller._identification._operating_point import fitted_point
from setarith.controller._identification._samples import ThinnedLog
from setarith.problem._problem import MAX_STATES, Problem
from setarith.problem._stretches import Stretch
from setarith.verify._source import Ball, ModelEvidence, Source

from ._long_run import HOPELESS, LongRun, ScaledModel, best_lqr

POLES = (0.0, 0.3125, 0.5, 0.6875, 0.8125, 0.875)
STEPS_PER_REGRESSOR = 4  # independent steps of log that each regressor needs
_SKETCH_SAMPLES = 3_000
_PIECES, _PIECE_ROWS, _PIECE_STEPS = 4, 20_000, 200  # of the excerpt of a long log
_LONGEST_DELAY = 12  # steps; a longer dead time is served by a longer step
_HIGHEST_ORDER = 5
_MOVES = 6  # of the local search at each step length


@dataclass(frozen=True, eq=False)
class Sketch:
    """A structure with a rough model of it, which proves nothing."""

    structure: Structure
    run: LongRun

    @property
    def score(self) -> float:
        """Each stage of memory must earn its place."""
        return self.run.score - 0.003 * self.run.scaled.plant.n


def step_lengths(problem: Problem) -> list[int]:
    """The given step, or a ladder up to the longest that leaves enough independent steps."""
    if problem.every is not None:
        return [problem.every]
    fewest = STEPS_PER_REGRESSOR * (len(problem.state_names + problem.measured_names) + 2 * len(problem.input_names))
    rows, longest = (
        combine(len(part.inputs) for part in problem.stretches) if problem.stretches else 0 for combine in (sum, max)
    )
    top = max(1, min(rows // (2 * fewest), longest // 4, problem.max_every or 1_000))
    ladder = (round(base * 10**power) for power in range(4) for base in (1, 1.5, 2, 3, 5, 7))
    return sorted({every for every in ladder if every <= top} | ({top} if top == problem.max_every else set()))


def _excerpt(stretches: Sequence[Stretch], every: int) -> Sequence[Stretch]:
    """Of a long log, the few pieces in which the inputs move most. They are enough to rank structures."""
    length = max(_PIECE_ROWS, _PIECE_STEPS * every)
    if sum(len(part.inputs) for part in stretches) <= _PIECES * length:
        return stretches
    pieces = [
        part._replace(
            signals=part.signals[first : first + length + 1],
            inputs=part.inputs[first : first + length],
            rows=part.rows[first : first + length + 1],
        )
        for part in stretches
        for first in range(0, len(part.inputs), length)
    ]
    spreads = np.array([len(piece.inputs) * piece.inputs.var(axis=0) for piece in pieces])
    ranks = np.argsort(np.argsort(-spreads, axis=0), axis=0).min(axis=1)  # each input gets its own best pieces
    ordered = [pieces[k] for k in np.argsort(ranks, kind="stable")]
    return ordered[: np.searchsorted(np.cumsum([len(piece.inputs) for piece in ordered]), _PIECES * length) + 1]


class Candidates:
    """The sketches of one step length. ``failure`` is the last cause for which a structure gave none."""

    def __init__(self, problem: Problem, every: int) -> None:
        self._problem, self._every = problem, every
        stretches = _excerpt(problem.stretches, every)
        self._log = ThinnedLog(stretches, len(problem.state_names), every)
        self._rows = sum(len(part.inputs) for part in stretches)
        self._stride = next(k for k in itertools.count(self._rows // _SKETCH_SAMPLES + 1) if math.gcd(k, every) == 1)
        self._sketches: dict[Structure, Sketch | None] = {}
        self.failure: StageFailure | None = None

    def ranked(self) -> list[Sketch]:
        """A coarse grid of structures and the climbs from its best two, the best first."""
        self._survey()
        for start in self._so_far()[:2]:
            self._climb(start)
        return self._so_far()

    def _so_far(self) -> list[Sketch]:
        return sorted(filter(None, self._sketches.values()), key=lambda sketch: -sketch.score)

    def _survey(self) -> None:
        given = self._problem.order
        orders = [(1, 1), (2, 2)] if given is None else [(given, given) if isinstance(given, int) else given]
        for delays, order in itertools.product(self._likely_delays(), orders):
            for pole, direct in ((0.0, True), (0.5, True), (0.5, False), (0.8125, False)):
                self._sketch(Structure(self._every, order[0], order[1], pole, delays, direct or not order[0]))
        if given is None:
            self._sketch(Structure(self._every, delays=self._likely_delays()[0]))

    def _climb(self, start: Sketch) -> None:
        """Move from a sketch to the best of its neighbours, a few times."""
        for _ in range(_MOVES):
            better = max(
                filter(None, map(self._sketch, self._neighbours(start.structure))),
                key=lambda each: each.score,
                default=start,
            )
            if better.score <= start.score:
                return
            start = better

    def _neighbours(self, now: Structure) -> Iterator[Structure]:
        for change in (1, -1):
            if 0 <= (k := POLES.index(now.pole) + change) < len(POLES):
                yield replace(now, pole=POLES[k])
            for on_outputs, on_inputs in ((change, 0), (0, change), (change, change)) * (self._problem.order is None):
                orders = now.output_order + on_outputs, now.input_order + on_inputs
                if 0 <= min(orders) <= max(orders) <= _HIGHEST_ORDER:
                    yield replace(
                        now, output_order=orders[0], input_order=orders[1], direct=now.direct or not orders[0]
                    )
            for k, delay in enumerate(now.delays * (self._problem.delay is None)):
                if 0 <= delay + change <= _LONGEST_DELAY:
                    yield replace(now, delays=(*now.delays[:k], delay + change, *now.delays[k + 1 :]))
        if now.output_order:  # some past output always stays: a model driven by the input alone cannot see instability
            yield replace(now, direct=not now.direct)

    def _likely_delays(self) -> list[tuple[int, ...]]:
        """The given dead times, or those that leave the least residual in a small model, and then none."""
        m, given = len(self._problem.input_names), self._problem.delay
        if given is not None:
            return [tuple(np.broadcast_to(given, m).tolist())]
        longest = min(_LONGEST_DELAY, self._rows // (20 * self._every))
        # One more input that is delayed the most keeps the rows alike, whatever delays are compared.
        base, delays = Structure(self._every, 2, longest + 1, 0.0, (0,) * m), [0] * m
        values, q = self._log.samples(base, self._stride).values, len(self._problem.state_names)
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

    def _sketch(self, structure: Structure) -> Sketch | None:
        if not structure.output_order and not structure.input_order:
            structure = replace(structure, pole=0.0)
        if structure not in self._sketches:
            self._sketches[structure] = None
            try:
                if (model := self._rough_model(structure)) is not None:
                    scaled = ScaledModel.of(model)
                    if (found := best_lqr(scaled)) is not None and found[0].score > 3 * HOPELESS:
                        self._sketches[structure] = Sketch(structure, found[0])
            except StageFailure as failure:
                self.failure = failure
        return self._sketches[structure]

    def _rough_model(self, structure: Structure) -> Model | None:
        """Least squares for the centre, and the bound and radii that identification usually finds beside it."""
        problem, layout = self._problem, Layout(self._problem, structure)
        values, q, r = self._log.samples(structure, self._stride).values, layout.modelled, len(layout.columns)
        independent = len(values) * self._stride / self._every
        if layout.n > MAX_STATES or min(independent, len(values)) < STEPS_PER_REGRESSOR * r:
            return None
        if 2 * len(values) * self._stride < self._rows:
            return None  # the filters' transients would hide most of the log from the bound
        origin = fitted_point(problem, layout, values)
        regressors, targets = values[:, :r] - origin[list(layout.columns)], values[:, r:] - origin[:q]
        if not np.ptp(regressors, axis=0).all():
            return None
        with np.errstate(all="ignore"):
            axes = principal_axes(regressors)[0]
        if not (np.abs(axes) * regressors.std(axis=0)).max() < 1e8:
            return None
        turned = regressors @ axes.T
        slopes = targets.T @ turned / len(turned)
        least = np.maximum(
            0.85 * np.abs(targets - turned @ slopes.T).max(axis=0), 1e-11 * np.abs(values[:, r:]).max(axis=0)
        )
        bound = problem.margin * least if isinstance(problem.disturbance, str) else problem._centred_bound
        if (bound < 0.8 * least).any():
            return None
        # An axis is bounded by the samples far along it, where the residual leaves little of the bound.
        spare = (bound - least).clip(0.0) + bound * (0.12 + 2 * r / independent)
        radius: Array = spare[:, None] / np.quantile(np.abs(turned), 0.97, axis=0).clip(0.5)
        intervals = Ball(slopes @ axes, radius @ np.abs(axes))
        return Model(problem, layout, intervals, origin, Source(bound, layout.columns), ModelEvidence(), axes, radius)
