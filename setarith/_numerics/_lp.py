"""Linear programs in floats. Their answers are candidates, which callers must prove."""

import math
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._kernel import Array

ABSENT = 1e30  # DAQP's infinity
_ALL_AT_ONCE = 4_000  # with more rows than this, only those that were once violated reach the solver


@dataclass(frozen=True)
class Optimum:
    """``objective ≈ weights @ H[rows]``. A weight is positive on an upper bound and negative on a lower one.

    ``value`` is inf if the program is unbounded, -inf if it is infeasible, and NaN if no solver could tell.
    """

    value: float
    point: Array
    rows: Array
    weights: Array


class Maximizer:
    """Maximises many objectives over ``lower <= H x <= b``. ``scale`` is the rough size of the set along each axis.

    It projects a far point onto the set with a kept DAQP workspace, and accepts the active rows if their
    multipliers also solve the linear program. Otherwise it asks HiGHS.

    Threads may share one: DAQP releases the interpreter lock while it writes to the workspace, so calls take turns.
    A copy or a pickle gets a workspace of its own.
    """

    def __init__(self, H: Array, b: Array, lower: Array | None = None, scale: Array | None = None) -> None:
        self._scale = axis_scale(H, b) if scale is None else scale
        self._H = np.ascontiguousarray(H * self._scale)
        self._norms = np.sqrt(np.einsum("ij,ij->i", self._H, self._H))
        self._norms[self._norms == 0] = 1.0
        self._H /= self._norms[:, None]
        self._upper = np.clip(b / self._norms, -ABSENT, ABSENT)
        self._lower = np.full(len(b), -ABSENT) if lower is None else np.clip(lower / self._norms, -ABSENT, ABSENT)
        working, near = np.arange(len(b)), 10 * H.shape[1] + 50
        if len(b) > (_ALL_AT_ONCE if lower is None else 2 * near):  # slabs come from logs, where most rows never bind
            nearest = np.argpartition(np.minimum(self._upper, -self._lower), near)[:near] if len(b) > near else working
            working = np.union1d(nearest, working[:: len(b) // (200 if lower is None else 10)])
        self._lock = threading.Lock()
        self._set_up(working)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            state = {name: value for name, value in vars(self).items() if name not in ("_lock", "_model")}
            return state | {"_upper": self._upper.copy()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock = threading.Lock()
        self._set_up(self._working)

    def _set_up(self, working: Array) -> None:
        import daqp

        size = self._H.shape[1]
        self._working, self._model = working, daqp.Model()
        flag = -1
        if len(working):
            bounds = self._upper[working], self._lower[working]
            flag = self._model.setup(np.eye(size), np.zeros(size), self._H[working], *bounds, self._cold())[0]
        self._usable = flag >= 0
        if self._usable:
            self._model.settings = {"primal_tol": 1e-10, "iter_limit": 200 * size + 1000}

    def _cold(self) -> Array:
        return np.zeros(len(self._working), dtype=np.intc)

    def set_bound(self, row: int, bound: float) -> None:
        """Move one upper bound; inf removes the row."""
        with self._lock:
            self._upper[row] = min(bound / self._norms[row], ABSENT)
            if self._usable:
                self._model.update(bupper=self._upper[self._working], sense=self._cold())

    def maximize(self, objective: Array) -> Optimum:
        """The largest ``objective @ x``, with a point that attains it and the multipliers that bound it."""
        direction = objective * self._scale
        length = float(np.linalg.norm(direction)) or 1.0
        direction = direction / length
        with self._lock:
            found = self._project(direction, 1e3) or self._project(direction, 1e6) or self._by_highs(direction)
        weights = found.weights * length / self._norms[found.rows]
        return Optimum(found.value * length, found.point * self._scale, found.rows, weights)

    def _project(self, direction: Array, distance: float) -> Optimum | None:
        while self._usable:
            self._model.update(f=-distance * direction)
            point, _, flag, info = self._model.solve()
            if flag != 1:
                self._set_up(self._working)
                return None
            if len(self._working) < len(self._H) and self._add_violated(point):
                continue
            active = np.flatnonzero(info["lam"])
            rows, sides = self._working[active], np.sign(info["lam"][active])
            normals, bounds = self._H[rows], np.where(sides > 0, self._upper[rows], self._lower[rows])
            weights = _least_squares(normals.T, direction)
            if np.abs(direction - weights @ normals).max() > 1e-11 or (weights * sides < -1e-11).any():
                return None
            weights = np.maximum(weights * sides, 0.0) * sides
            return Optimum(float(weights @ bounds), np.array(point), rows, weights)
        return None

    def _add_violated(self, point: Array) -> bool:
        values = self._H @ point
        excess = np.maximum(values - self._upper, self._lower - values)
        excess[self._working] = 0.0
        rows = np.flatnonzero(excess > 1e-10)
        if len(rows) > 100:
            rows = rows[np.argpartition(excess[rows], -100)[-100:]]
        if len(rows):
            self._set_up(np.concatenate([self._working, rows]))
        return len(rows) > 0

    def _by_highs(self, direction: Array) -> Optimum:
        from scipy.optimize import linprog

        while True:
            tops, bottoms = (self._working[np.abs(end[self._working]) < ABSENT] for end in (self._upper, self._lower))
            rows, sides = np.concatenate([tops, bottoms]), np.repeat([1.0, -1.0], [len(tops), len(bottoms)])
            partial = len(self._working) < len(self._H)
            result = linprog(
                -direction,
                A_ub=self._H[rows] * sides[:, None],
                b_ub=np.concatenate([self._upper[tops], -self._lower[bottoms]]),
                bounds=(-1e9, 1e9) if partial else (None, None),
                options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9, "presolve": False},
            )
            if result.status != 0:
                value = {2: -math.inf, 3: math.inf}.get(result.status, math.nan)
                return Optimum(value, np.zeros(len(direction)), rows[:0], sides[:0])
            if not (partial and self._add_violated(result.x)):
                break
        active = result.ineqlin.marginals < 0
        value = math.inf if partial and np.abs(result.x).max() >= 1e9 else -float(result.fun)
        return Optimum(value, result.x, rows[active], -(result.ineqlin.marginals * sides)[active])


def _least_squares(matrix: Array, right_side: Array) -> Array:
    if matrix.shape[0] == matrix.shape[1]:
        try:
            return np.linalg.solve(matrix, right_side)
        except np.linalg.LinAlgError:
            pass
    return np.linalg.lstsq(matrix, right_side)[0]


def axis_scale(H: Array, b: Array) -> Array:
    """How far each axis runs before it meets a row that misses the origin; 1 if it meets none."""
    with np.errstate(all="ignore"):
        scale = 1 / (np.abs(H[b != 0]) / np.abs(b[b != 0, None])).max(axis=0, initial=0.0)
    return np.where(np.isfinite(scale) & (scale > 0), scale, 1.0)
