"""An equilibrium of equations under the disturbance's middle, and clear of the limits, in floats."""

from __future__ import annotations

import numpy as np

from setarith.internal import Array, Bounds, Simulator, without_far_limits
from setarith.problem.internal import limit_box
from setarith.problem.specification import Task

from ._depth import NEAR_A_LIMIT, Equilibria, entry_sizes, leaves_room, may_stay
from ._operating_point import given_point

_PROBE = 1e-5  # of an entry's size: the step of the differences
_NO_EFFECT = 1e-9  # a slope between sizes that is so small is the differences' rounding
_AT_REST = 1e-9  # of a state's size, in one step
_DEEP_ENOUGH = 0.95  # of the greatest depth, for a point that has had to move
_NO_LIMIT = 1e15  # a far limit of this size never places the operating point
_NEWTON_STEPS, _MOVES = 20, 6


def equilibrium(task: Task, plant: Simulator) -> tuple[Array, list[str]]:
    """The operating state and input side by side, and a note on what was fitted."""
    point = _improved_point(task, plant, _operating_point(task, plant))
    return point, _on_the_point(task, point)


def _operating_point(task: Task, plant: Simulator) -> Array:
    """The state and input side by side. What is not given is fitted to the middles of the parameters' ranges."""
    given = limit_box(task)
    opened = without_far_limits(given, np.clip(0.0, *given))
    found = _fitted_point(task, plant, opened)
    # A far limit may stand for none, or be a real one in small units. Then ignoring it leaves the point at an edge.
    box = Bounds(*(np.where(np.abs(end) < _NO_LIMIT, end, side) for end, side in zip(given, opened, strict=True)))
    if not np.array_equal(box, opened) and _clearance(found, box) < 1e-3:
        other = _fitted_point(task, plant, box)
        return other if _clearance(other, box) >= 1e-3 else found
    return found


def _clearance(point: Array, box: Bounds) -> float:
    """The least distance to a limit, as a share of the width, among the signals that have two limits."""
    width, room = box.upper - box.lower, np.minimum(point - box.lower, box.upper - point)
    is_limited = np.isfinite(width) & (width > 0)
    return float((room[is_limited] / width[is_limited]).min(initial=0.5))


def _fitted_point(task: Task, plant: Simulator, box: Bounds) -> Array:
    n = len(task.signals.modelled)
    guess = np.where((box.lower < 0) & (box.upper > 0), 0.0, _middle(box))
    free = np.ones(len(guess), dtype=bool)
    for part, given in ((slice(n), task.point.signals), (slice(n, None), task.point.input)):
        if given is not None:
            guess[part], free[part] = given, False
    values = np.array(plant.formulas([*guess.tolist(), *plant.nominal.tolist()]))
    at_rest = not (values if plant.equations.is_continuous else values - guess[:n]).any()
    return guess if at_rest or not free.any() else plant.equilibrium(guess, free, box)


def _on_the_point(task: Task, point: Array) -> list[str]:
    if not (free := given_point(task)[1]).any() or not point.any():
        return []
    names = np.array(task.signals.modelled + task.signals.inputs)
    fitted = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names[free], point[free], strict=True))
    return [f"The operating point was fitted to the equations, with each parameter at its middle: {fitted}."]


def _middle(box: Bounds) -> Array:
    """Halfway between two limits, and well inside a single one."""
    with np.errstate(invalid="ignore"):
        above, below = box.lower + np.maximum(np.abs(box.lower), 1.0), box.upper - np.maximum(np.abs(box.upper), 1.0)
        one_sided = np.where(np.isfinite(box.lower), above, below)
        return np.where(np.isfinite(box.upper - box.lower), (box.lower + box.upper) / 2, one_sided)


def _improved_point(task: Task, plant: Simulator, point: Array) -> Array:
    """An equilibrium under the disturbance's middle that is clear of the limits, or ``point`` if it will do."""
    free, search = given_point(task)[1], _Search(task, plant)
    if not free.any() or task.options.terminal is not None:
        return point
    with np.errstate(all="ignore"):
        if task.disturbance.off_centre is not None:  # the state stays if the inputs can hold it
            choices = free & (np.arange(len(free)) >= len(task.signals.modelled)), free
            point = next((found for moved in choices if (found := search.settled(point, moved)) is not None), point)
        return point if may_stay(task, point) else search.deepened(point, free)


class _Search:
    """Newton's method on one step of the plant, with each parameter and the disturbance at its middle."""

    def __init__(self, task: Task, plant: Simulator) -> None:
        self._task, self._plant, self._box = task, plant, limit_box(task)
        self._n = len(task.signals.modelled)
        self._middle = np.zeros(self._n) if task.disturbance.off_centre is None else task.disturbance.off_centre.middle

    def _drift(self, point: Array) -> Array:
        return np.asarray(self._plant.step(point[: self._n], point[self._n :]) - point[: self._n] + self._middle)

    def _tangent(self, point: Array, free: Array) -> Equilibria | None:
        """Those of the plant's linearisation. The differences stay within the limits, where it is defined."""
        sizes, slopes = entry_sizes(self._task, point), np.zeros((self._n, len(point)))
        for k in np.flatnonzero(free):
            probe = _PROBE * sizes * (np.arange(len(point)) == k)
            low, high = (np.where(probe > 0, np.clip(point + side * probe, *self._box), point) for side in (-1, 1))
            slopes[:, k] = (self._drift(high) - self._drift(low)) / (high[k] - low[k])
        slopes[np.abs(slopes) * sizes < _NO_EFFECT * sizes[: self._n, None]] = 0.0
        affine = np.column_stack([slopes + np.eye(*slopes.shape), self._drift(point) - slopes @ point])
        return Equilibria(self._task, affine, point, free) if np.isfinite(affine).all() else None

    def settled(self, point: Array, free: Array) -> Array | None:
        """An equilibrium near the point and within the limits, or None."""
        for _ in range(_NEWTON_STEPS if free.any() else 0):
            is_near = (np.abs(self._drift(point)) <= _AT_REST * entry_sizes(self._task, point)[: self._n]).all()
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
            moved = next((each for each in tries if each is not None and leaves_room(self._task, each)), None)
            if moved is None or tangent.depth(moved) <= tangent.depth(point):
                break
            point, share = moved, _DEEP_ENOUGH
        return point
