"""How deep the equilibria of an affine model lie within a problem's limits. All is in floats, and proves nothing."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag, null_space

from setarith.internal import Array
from setarith.problem.specification import Task

NEAR_A_LIMIT = 0.2  # of the greatest depth: a fitted point that has less is moved
_NO_LIMIT = 1e15  # a limit of this size stands for none
_FAR = 1e6  # times a limit's own size: so much room counts as unbounded
_ROOM_FOR_DISTURBANCE = 100.0  # steps' worth, which the point keeps from a limit that has no opposite one
_SINGULAR = 1e-12  # relative: a direction that drifts so little is at rest


def limit_rooms(task: Task, point: Array) -> tuple[Array, Array]:
    """The limits' rows on (states or outputs, inputs), and the point's distance from each, less measurement noise."""
    states, inputs = task.limits.rows, task.input_limits.rows
    H = block_diag(states.H, inputs.H).reshape(-1, len(point))
    b = np.concatenate([states.b - np.abs(states.H) @ task.signals.noise, inputs.b])
    near = np.abs(b) < _NO_LIMIT * np.abs(H).max(axis=1, initial=0.0)
    return H[near], (b - H @ point)[near]


class Equilibria:
    """The points at which ``next = affine @ (x, u, 1)`` rests, if only the ``free`` entries of ``point`` move.

    A point's depth is the least share that it has of the most room that any of them leaves to a limit. That does not
    depend on units, and is 1/2 in the middle of a range.
    """

    def __init__(self, task: Task, affine: Array, point: Array, free: Array) -> None:
        n, p = len(affine), len(point)
        self._task, sizes = task, entry_sizes(task, point)
        drift = (affine[:, :p] - np.eye(n, p)) * sizes / sizes[:n, None]
        miss = (affine @ np.append(point, 1.0) - point[:n]) / sizes[:n]
        moves = np.diag(sizes)[:, free]
        # The equilibria are ``nearest + directions @ z``, and those within the limits obey ``rows @ z <= rooms``.
        self.nearest = point - moves @ np.linalg.lstsq(drift[:, free], miss, rcond=_SINGULAR)[0]
        self._directions = moves @ null_space(drift[:, free], rcond=_SINGULAR)
        H, self._rooms = limit_rooms(task, self.nearest)
        self._units = np.abs(H) @ sizes
        self._rows = H @ self._directions
        self._rows[np.abs(self._rows) < _SINGULAR * self._units[:, None]] = 0.0
        self._most = self._most_rooms(H)

    def _most_rooms(self, H: Array) -> Array | None:
        """For each limit. None if no equilibrium is strictly inside them all, or there is nothing to choose."""
        if not self._rows.any():
            return None
        pushed = _ROOM_FOR_DISTURBANCE * _pushes(self._task, H)
        enough = 2 * np.max([np.abs(self._rooms + H @ self.nearest), pushed, np.abs(H).sum(axis=1)], axis=0)
        rows, rooms, most = self._rows / self._units[:, None], self._rooms / self._units, enough.copy()
        for i, row in enumerate(rows):
            if (z := _minimiser(row, rows, rooms)) is not None:
                room = self._rooms[i] - self._rows[i] @ z
                most[i] = room if room < _FAR * enough[i] else enough[i]
        return most if (most > 0).all() else None

    def depth(self, point: Array) -> float:
        """It is not positive on or beyond a limit."""
        rooms = limit_rooms(self._task, point)[1]
        return float((rooms / (self._units if self._most is None else self._most)).min(initial=1.0))

    def deepest(self) -> Array | None:
        """Of the deepest equilibria, one near the given point. None if none was found strictly inside the limits."""
        if self._most is None:
            return None
        rows, rooms, count = self._rows / self._most[:, None], self._rooms / self._most, self._rows.shape[1]
        # Over z and the depth t, which need not exceed that of a middle: rows z + t <= rooms.
        last = np.eye(1, count + 1, count)
        with_depth = np.vstack([np.column_stack([rows, np.ones(len(rows))]), last])
        if (best := _minimiser(-last[0], with_depth, np.append(rooms, 0.5))) is None or not best[-1] > 0:
            return None
        # Then the shortest way to that depth, with z as the difference of two non-negative parts.
        split = np.vstack([np.hstack([rows, -rows]), -np.eye(2 * count)])
        parts = _minimiser(np.ones(2 * count), split, np.concatenate([rooms - best[-1], np.zeros(2 * count)]))
        z = best[:-1] if parts is None else parts[:count] - parts[count:]
        return np.asarray(self.nearest + self._directions @ z)

    def deeper_than(self, point: Array, share: float) -> Array | None:
        """The deepest equilibrium, if the point has less than this share of its depth."""
        found = self.deepest()
        return found if found is not None and self.depth(point) < share * self.depth(found) else None


def may_stay(task: Task, point: Array) -> bool:
    """Whether the point is the origin, where a plant is held by default, and may be kept however near a limit."""
    return not point.any() and (task.options.terminal is not None or bool((limit_rooms(task, point)[1] > 0).all()))


def leaves_room(task: Task, point: Array) -> bool:
    """Whether one step's disturbance keeps the point inside the limits. No design can do with less."""
    H, rooms = limit_rooms(task, point)
    return bool((rooms > _pushes(task, H)).all())


def _pushes(task: Task, H: Array) -> Array:
    """How far one step's disturbance moves each row, if its bound is known."""
    bound = 0.0 if task.disturbance.centred is None else task.disturbance.centred
    return np.asarray((np.abs(H[:, : len(task.signals.modelled)]) * bound).sum(axis=1))


def entry_sizes(task: Task, point: Array) -> Array:
    """For each entry of (x, u), the size of the point or of its nearest limit that is not 0. Without either, 1."""
    ends = np.abs(np.hstack([task.limits.box, [task.input_limits.lower, task.input_limits.upper]]))
    nearest = np.where((ends > 0) & (ends < _NO_LIMIT), ends, np.inf).min(axis=0)
    return np.asarray(np.maximum(np.abs(point), np.where(np.isfinite(nearest), nearest, 1.0)))


def _minimiser(cost: Array, H: Array, b: Array) -> Array | None:
    """None if there is none."""
    from scipy.optimize import linprog

    if not (np.isfinite(H).all() and np.isfinite(b).all()):
        return None
    found = linprog(cost, H, b, bounds=(None, None))
    return np.asarray(found.x) if found.status == 0 else None
