"""Moves an operating point of equations against an off-centre disturbance, and away from the limits, in floats."""

from __future__ import annotations

import numpy as np

from setarith._equations._simulation import Simulator
from setarith._numerics._kernel import Array
from setarith.problem._equation_steps import limit_box
from setarith.problem._problem import Problem

from ._depth import NEAR_A_LIMIT, Equilibria, entry_sizes, leaves_room, may_stay
from ._operating_point import given_point

_PROBE = 1e-5  # of an entry's size: the step of the differences
_NO_EFFECT = 1e-9  # a slope between sizes that is so small is the differences' rounding
_AT_REST = 1e-9  # of a state's size, in one step
_DEEP_ENOUGH = 0.95  # of the greatest depth, for a point that has had to move
_NEWTON_STEPS, _MOVES = 20, 6


def improved_point(problem: Problem, plant: Simulator, point: Array) -> Array:
    """An equilibrium under the disturbance's middle that is clear of the limits, or ``point`` if it will do."""
    free, search = given_point(problem)[1], _Search(problem, plant)
    if not free.any() or problem.terminal_H is not None:
        return point
    with np.errstate(all="ignore"):
        if problem._off_centre is not None:  # the state stays if the inputs can hold it
            choices = free & (np.arange(len(free)) >= len(problem.state_names)), free
            point = next((found for moved in choices if (found := search.settled(point, moved)) is not None), point)
        return point if may_stay(problem, point) else search.deepened(point, free)


class _Search:
    """Newton's method on one step of the plant, with each parameter and the disturbance at its middle."""

    def __init__(self, problem: Problem, plant: Simulator) -> None:
        self._problem, self._plant, self._box = problem, plant, limit_box(problem)
        self._n = len(problem.state_names)
        self._middle = np.zeros(self._n) if problem._off_centre is None else problem._off_centre.middle

    def _drift(self, point: Array) -> Array:
        return np.asarray(self._plant.step(point[: self._n], point[self._n :]) - point[: self._n] + self._middle)

    def _tangent(self, point: Array, free: Array) -> Equilibria | None:
        """Those of the plant's linearisation. The differences stay within the limits, where it is defined."""
        sizes, slopes = entry_sizes(self._problem, point), np.zeros((self._n, len(point)))
        for k in np.flatnonzero(free):
            probe = _PROBE * sizes * (np.arange(len(point)) == k)
            low, high = (np.where(probe > 0, np.clip(point + side * probe, *self._box), point) for side in (-1, 1))
            slopes[:, k] = (self._drift(high) - self._drift(low)) / (high[k] - low[k])
        slopes[np.abs(slopes) * sizes < _NO_EFFECT * sizes[: self._n, None]] = 0.0
        affine = np.column_stack([slopes + np.eye(*slopes.shape), self._drift(point) - slopes @ point])
        return Equilibria(self._problem, affine, point, free) if np.isfinite(affine).all() else None

    def settled(self, point: Array, free: Array) -> Array | None:
        """An equilibrium near the point and within the limits, or None."""
        for _ in range(_NEWTON_STEPS if free.any() else 0):
            is_near = (np.abs(self._drift(point)) <= _AT_REST * entry_sizes(self._problem, point)[: self._n]).all()
            if (tangent := self._tangent(point, free)) is None:
                return None
            moved = np.where(free, np.clip(tangent.nearest, *self._box), point)
            if is_near:  # that last step has taken it to rounding
                return moved
            # Where a limit stops the way to the nearest one, the deepest is within them.
            if not np.array_equal(moved, tangent.nearest) and (deepest := tangent.deepest()) is not None:
                moved = deepest
            point = moved
        return None

    def deepened(self, point: Array, free: Array) -> Array:
        """A point near a limit moves toward the deepest equilibrium of its tangent, a few times."""
        share = NEAR_A_LIMIT
        for _ in range(_MOVES):
            tangent = self._tangent(point, free)
            if tangent is None or (target := tangent.deeper_than(point, share)) is None:
                break
            tries = (self.settled(point + way * (target - point), free) for way in (1.0, 0.5, 0.25))
            moved = next((each for each in tries if each is not None and leaves_room(self._problem, each)), None)
            if moved is None or tangent.depth(moved) <= tangent.depth(point):
                break
            point, share = moved, _DEEP_ENOUGH
        return point
