"""The search for single plants that a problem admits, in floats. Each witness is made of these."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from setarith.controller._identification._model import Model
from setarith.internal import Array, Maximizer, exact as _exact
from setarith.problem.specification import Specification
from setarith.verify.internal import AdmittedPlants, Assumed, DisturbanceRange

_INSIDE = 1 - 1e-6  # of the way from a plant that explains the log to the edge of those that do


class Member(NamedTuple):
    """A plant ``[A B]`` on the states, the measured signals and the inputs, and what may drive it."""

    plant: Array
    disturbances: DisturbanceRange

    def push(self, direction: Array) -> Array:
        """The disturbances that go farthest along each row of ``direction``: doubles, unless the range holds none."""
        lower, upper = self.disturbances
        inward = _exact.above(lower), _exact.below(upper)
        return np.where(direction < 0, *(inward if (inward[0] <= inward[1]).all() else (lower, upper)))


def assumed(model: Model) -> Assumed:
    """The operating point and the bound that a result with this model prints."""
    layout, source = model.layout, model.source
    point = np.concatenate([model.origin[: layout.signals], model.operating_input])
    return Assumed(point, source.bound, bool(source.log and source.log.held_only))


class Members:
    """Proposes plants. `AdmittedPlants` has the last word on each."""

    def __init__(self, specification: Specification, model: Model) -> None:
        self._model = model
        self.admitted = AdmittedPlants(specification, assumed(model))

    @cached_property
    def typical(self) -> Array:
        """The plant that was fitted to the log, or the model's centre, with its offset as a last column."""
        log, admitted = self._model.source.log, self.admitted
        if log is None:
            rows = self._model.intervals.center
        else:
            rows = np.array([[entry / row[-1] for entry in row[:-1]] for row in log.plant])
        return np.asarray(rows @ np.eye(rows.shape[1], len(admitted.point) + 1))

    def extreme(self, direction: Array) -> Array:
        """About the plant, with its offset, whose entries have the largest sum when weighted by ``direction``."""
        if self.admitted.log is not None or self.admitted.prior is None:
            return np.array([self._extreme_row(i, row) for i, row in enumerate(direction)])
        lower, upper = self.admitted.prior._given_bounds()
        corner = np.where(direction[:, :-1] > 0, _exact.below(upper), _exact.above(lower))
        return np.column_stack([corner, np.zeros(len(corner))])

    def _extreme_row(self, i: int, direction: Array) -> Array:
        steps, program = self._programs[i]
        if not steps.size or not np.isfinite(direction).all():
            return np.asarray(self.typical[i])
        best = program.maximize(direction @ steps)
        return np.asarray(self.typical[i] + (_INSIDE * steps @ best.point if np.isfinite(best.value) else 0.0))

    @cached_property
    def _programs(self) -> list[tuple[Array, Maximizer]]:
        """For each state, the rows ``typical + steps z`` that explain the log, as a program over z."""
        admitted, prior = self.admitted, self._model.source.prior
        regressors, successors = np.hsplit(admitted.samples - admitted.sample_origin, [-admitted.n])
        regressors = np.column_stack([regressors, np.ones(len(regressors))])
        programs, offset_radius = [], np.inf if admitted.has_offset else 0.0
        for i, theta in enumerate(self.typical):
            middle = theta if prior is None else np.append(prior.center[i], theta[-1])
            radius = np.append(np.full(len(theta) - 1, np.inf) if prior is None else prior.radius[i], offset_radius)
            free, bound = radius > 0, max(float(admitted.bound[i]), 1e-150)
            bounded = free & np.isfinite(radius)
            # Each slab is |rows step - centres| <= 1: a residual within the bound, or an entry within the prior.
            rows = np.vstack([regressors / bound, np.eye(len(theta))[bounded] / radius[bounded, None]])[:, free]
            residuals = successors[:, i] - regressors @ theta
            centres = np.concatenate([residuals / bound, (middle - theta)[bounded] / radius[bounded]])
            whitened, triangle = np.linalg.qr(rows)
            steps = np.zeros((len(theta), free.sum()))
            steps[free] = np.linalg.inv(triangle)
            programs.append((steps, Maximizer(whitened, centres + 1, centres - 1, scale=np.ones(free.sum()))))
        return programs

    def confirmed(self, proposal: Array) -> Member | None:
        """The proposal without its last column, if the problem admits it."""
        plant = proposal[:, :-1]
        allowed = self.admitted.disturbances(plant) if np.isfinite(plant).all() else None
        return None if allowed is None else Member(plant, allowed)
