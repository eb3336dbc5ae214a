"""The plants that a problem admits, tested one at a time and exactly. No enclosure of them is used."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from setarith import IntervalMatrix
from setarith.internal import Array, exact as _exact
from setarith.problem.specification import GivenMatrices, ParsedLog, Signals, Specification, StateLog
from setarith.verify._tie._samples import step_inputs


class Assumed(NamedTuple):
    """What a result's printed assumptions add to its problem. Where the problem says it, the problem counts."""

    point: Array  # the operating point: the states, the measured signals, then the inputs
    bound: Array  # on the disturbance; it is read only if the problem asks for an estimate
    held_only: bool = False  # whether only the steps of the log with a held input count


def plain_samples(log: ParsedLog, signals: Signals, held_only: bool) -> Array:
    """Without memory: each step's signals, input and next states in a row."""
    every, n = log.every or 1, len(signals.modelled)
    blocks = [np.zeros((0, 2 * n + len(signals.measured + signals.inputs)))]
    for stretch in log.stretches:
        if len(stretch.signals) > every:
            inputs, is_held = step_inputs(stretch.inputs, every)
            block = np.hstack([stretch.signals[:-every], inputs, stretch.signals[every:, :n]])
            blocks.append(block[is_held] if held_only else block)
    return np.concatenate(blocks)


class DisturbanceRange(NamedTuple):
    """Exact: what may be added to the states in one step, with the operating point's offset."""

    lower: Array
    upper: Array


class AdmittedPlants:
    """A plant is ``[A B]``, with columns for the states, the measured signals and the inputs as it receives them.

    It is admitted if it lies between the ends of the problem's model, and explains the whole log with no help from
    measurement noise. Equations and logs of outputs admit none: any matrix for them is a model of our own.
    """

    def __init__(self, specification: Specification, assumed: Assumed) -> None:
        knowledge, task = specification
        self.task, self.log, self.prior, self._held_only = task, knowledge.log, knowledge.prior, assumed.held_only
        self.n, self.m = len(task.signals.modelled), len(task.signals.inputs)
        self.exist = isinstance(knowledge, GivenMatrices | StateLog)
        self._origin = knowledge.origin if isinstance(knowledge, GivenMatrices) else np.zeros(len(assumed.point))
        halves = task.point.signals, task.point.kept_input
        self.point = assumed.point.copy()
        for part, given in zip((slice(self.n), slice(-self.m, None)), halves, strict=True):
            self.point[part] = self.point[part] if given is None else given
        estimated, given_halves = task.disturbance.bound is None, sum(half is not None for half in halves)
        self.bound: Array = assumed.bound if task.disturbance.bound is None else task.disturbance.bound
        if self.prior is not None and not estimated and np.array_equal(self.bound, self.prior.disturbance):
            self.bound = self.prior._given_disturbance  # a box around a set of disturbances is an enclosure too
        self._middle, ends = np.zeros(self.n), task.disturbance.off_centre
        if ends is not None and task.disturbance.is_range:
            self._middle, self.bound = ends.middle, ends.inner_radius
        is_moved = bool(given_halves or self.point.any() or ends)
        self.has_offset = self.log is not None and not estimated and is_moved
        self.drifts = self.log is None and (given_halves == 1 or ends is not None or (not given_halves and is_moved))

    @cached_property
    def samples(self) -> Array:
        """Rows of the log: a plant's columns, then the next states."""
        assert self.log is not None
        return plain_samples(self.log, self.task.signals, self._held_only)

    @property
    def sample_origin(self) -> Array:
        """The operating point, laid out like a sample."""
        return np.concatenate([self.point, self.point[: self.n]])

    def limits(self, kind: str) -> tuple[Array, Array]:
        """Exact: the user's limits on the states or the inputs, as rows on their deviations from the point."""
        H, b, _ = (self.task.limits if kind == "state" else self.task.input_limits).rows
        origin = self.point[: self.n] if kind == "state" else self.point[-self.m :]
        return _exact.fractions(H), _exact.fractions(b) - _exact.fractions(H) @ _exact.fractions(origin)

    def disturbances(self, plant: Array) -> DisturbanceRange | None:
        """What may drive this plant, or None if it is not admitted."""
        plant, model = _exact.fractions(plant), self.prior
        if not self.exist or plant.shape != (self.n, len(self.point)):
            return None
        if model is not None:
            lower, upper = map(_exact.fractions, model._given_bounds())
            if not ((lower <= plant) & (plant <= upper)).all():
                return None
        bound = _exact.fractions(self.bound)
        least = most = 0 * bound
        if self.drifts:
            point = _exact.fractions(self.point) - _exact.fractions(self._origin)
            least = most = plant @ point - point[: self.n] + _exact.fractions(self._middle)
        if self.log is not None:
            # The offsets that leave each residual within the bound.
            lowest, highest = self._residual_range(plant)
            fitting = highest - bound, lowest + bound
            least, most = fitting if self.has_offset else (least, most)
            if not ((fitting[0] <= least) & (least <= most) & (most <= fitting[1])).all():
                return None
        return DisturbanceRange(least - bound, most + bound)

    def _residual_range(self, plant: Array) -> tuple[Array, Array]:
        """Exact: each state's least and greatest residual. Intervals only rule out the samples that cannot set them."""
        weights = np.hstack([-plant, np.eye(self.n, dtype=int)])
        residuals = (IntervalMatrix(self.samples) - self.sample_origin) @ IntervalMatrix(weights).T
        lower, upper = residuals.lower, residuals.upper
        extreme = ((upper >= lower.max(axis=0)) | (lower <= upper.min(axis=0))).any(axis=1)
        exact = _exact.product(_exact.fractions(self.samples[extreme]), weights.T)
        exact = exact - weights @ _exact.fractions(self.sample_origin)
        return exact.min(axis=0), exact.max(axis=0)
