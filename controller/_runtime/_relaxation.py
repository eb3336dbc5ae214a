"""One horizon's quadratic program, solved in floats on DAQP. Its answers are candidates, which callers must check.

Fixing the signs in ``L z + S |G z| <= b`` gives a linear row that holds for every state. The program keeps a pool
of those that were once violated, so it has no variable for any absolute value, and its optimum is a lower bound.
"""

from __future__ import annotations

import threading
from typing import Any, NamedTuple, Protocol

import daqp
import numpy as np
from scipy.optimize import nnls

from setarith.internal import ABSENT, Array

_SOLVED, _INEXACT, _INFEASIBLE, _CYCLING = 1, 4, -1, -2  # DAQP's flags
_ZERO_NORMAL = 1e-9
_SPARE_ROWS = 48
_FAR = 1e7  # no y in range is nearly as large


class SolverError(RuntimeError):
    """The solver failed, so it is not known whether a plan exists."""


class Cuts(Protocol):
    """A convex set of vectors z, known by the linear rows that a point outside it violates."""

    def violated(self, z: Array, tolerance: float, most: int) -> tuple[Array, Array] | None:
        """The normals and bounds of at most so many rows that z violates most. None if it violates none."""


def largest(excess: Array, tolerance: float, most: int) -> Array:
    """The places of at most so many of the largest entries above the tolerance."""
    rows = (excess > tolerance).nonzero()[0]
    return rows if len(rows) <= most else rows[np.argpartition(excess[rows], -most)[-most:]]


class DenseCuts(NamedTuple):
    """``L z + S |G z| <= b``, where S is not negative."""

    L: Array
    S: Array
    G: Array
    b: Array

    def violated(self, z: Array, tolerance: float, most: int) -> tuple[Array, Array] | None:
        L, S, G, b = self
        inner = G.dot(z)
        rows = largest(L.dot(z) + S.dot(np.abs(inner)) - b, tolerance, most)
        return (L[rows] + (S[rows] * np.sign(inner)).dot(G), b[rows]) if len(rows) else None


class Relaxation:
    """Minimises ``|y|² / 2 - pull @ y`` over ``L z + S |G z| <= b``, where z is ``fixed`` given numbers and then y.

    Each row should be scaled to a bound near 1, as ``tolerance`` is absolute. Threads may share one: they take turns
    at the pool and at DAQP's workspace.
    """

    def __init__(self, L: Array, S: Array, G: Array, b: Array, fixed: int, tolerance: float) -> None:
        self._start(DenseCuts(L, S, G, b), L.shape[1], fixed, tolerance)

    @classmethod
    def over(cls, cuts: Cuts, width: int, fixed: int, tolerance: float, spare: int = _SPARE_ROWS) -> Relaxation:
        """The same program over any convex set of vectors z with ``width`` entries.

        The pool keeps three rows for each variable, and ``spare`` more.
        """
        program = cls.__new__(cls)
        program._start(cuts, width, fixed, tolerance, spare)
        return program

    def _start(self, cuts: Cuts, width: int, fixed: int, tolerance: float, spare: int = _SPARE_ROWS) -> None:
        self._capacity = 3 * (width - fixed) + spare
        self._cuts, self._fixed, self._size, self._tolerance = cuts, fixed, width - fixed, tolerance
        self._lock = threading.Lock()
        self._keep(np.zeros((0, width)), np.zeros(0))

    def _keep(self, normals: Array, bounds: Array) -> None:
        self._normals, self._bounds = normals, bounds
        self._given, self._free = normals[:, : self._fixed].copy(), normals[:, self._fixed :].copy()
        self._model: Any = None
        self._report: Any = None  # DAQP's, on its last answer over this pool

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return self.__dict__ | {"_model": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def solve(self, x: Array, pull: Array | None = None) -> Array | None:
        """The optimum over the pool, or None if there is none. Raises `SolverError`."""
        with self._lock:
            return self._solve(x, pull)

    def _solve(self, x: Array, pull: Array | None) -> Array | None:
        if not len(self._bounds):
            return np.zeros(self._size) if pull is None else pull
        room = self._bounds - self._given.dot(x)
        try:
            y, flag = self._call(room, pull)
            if flag == _INFEASIBLE:
                return None
            if flag in (_SOLVED, _INEXACT) and self._meets(y, room):
                return y
            self._model = None
            if flag in (_SOLVED, _INEXACT, _CYCLING):  # DAQP is at a loss where the set is about to vanish
                return self._least_distance(room, np.zeros(self._size) if pull is None else pull)
        except Exception as error:  # whatever a solver raises must not stop a controller that has a plan
            self._model, flag = None, repr(error)
        raise SolverError(f"the QP solver failed (it gave {flag}), so it is not known whether a plan exists")

    def _meets(self, y: Array, room: Array) -> bool:
        """A y far out of range need not be accurate, as it only shows which rows to add."""
        size = sum(map(abs, y.tolist()))
        if not size <= 1e4:
            return size < 1e100
        excess = self._free.dot(y) - room
        return bool(excess[excess.argmax()] <= self._tolerance)  # several times quicker than `max`, and NaN fails too

    def _least_distance(self, room: Array, pull: Array) -> Array | None:
        """The same program by Lawson and Hanson's reduction to non-negative least squares: slower, but steady."""
        rest = room - self._free @ pull
        weights, residual = self._nearest_combination(rest)
        active = weights > 0
        y = pull + np.linalg.lstsq(self._free[active], rest[active])[0]
        if residual > 1 / _FAR and self._meets(y, room):
            return np.asarray(y)
        # The weights combine the rows into one. If that has no normal and no room to speak of, nothing meets it.
        if (
            np.abs(weights @ self._free).max() * _FAR < weights.sum()
            and weights @ room < self._tolerance * weights.sum()
        ):
            return None
        raise ArithmeticError("no accurate answer")

    def _nearest_combination(self, room: Array) -> tuple[Array, float]:
        """The weights that bring a sum of the rows nearest to the contradiction ``0 y <= -1``, and their miss."""
        columns = -np.vstack([self._free.T, room / max(1.0, -room.min())])
        weights, residual = nnls(columns, np.eye(self._size + 1)[-1], maxiter=30 * len(room))
        return weights, residual

    def _call(self, room: Array, pull: Array | None) -> tuple[Array, Any]:
        if self._model is None:
            model, lower = daqp.Model(), np.full(len(room), -ABSENT)
            self._cold, self._warm = np.zeros(len(room), dtype=np.intc), True
            linear = np.zeros(self._size) if pull is None else -pull
            flag = model.setup(np.eye(self._size), linear, self._free, room, lower, self._cold)[0]
            if flag < 0:
                return room, flag
            model.settings = {"primal_tol": self._tolerance / 10}
            self._model = model
        elif pull is not None:
            self._model.update(f=-pull, bupper=room, sense=None if self._warm else self._cold)
        else:
            self._model.update(bupper=room, sense=None if self._warm else self._cold)
        y, _, flag, self._report = self._model.solve()
        self._warm = flag == _SOLVED  # the working set that proves infeasibility is singular, and no good as a start
        return y, flag

    def tighten(self, x: Array, y: Array) -> bool | None:
        """Add the rows that y violates. False if it violates none, and None if one cannot be met by any y."""
        z = np.concatenate([x, y])
        found = self._cuts.violated(z, self._tolerance, self._size + 16)
        if found is None:
            return False
        normals, bounds = found
        lengths = np.linalg.norm(normals[:, self._fixed :], axis=1)
        if lengths.min() < _ZERO_NORMAL:
            return None
        lengths = np.minimum(lengths, 1.0)  # DAQP takes short rows for zero
        with self._lock:
            kept: Any = slice(None)
            if len(self._bounds) > self._capacity:
                kept = np.sort(np.argsort(self._bounds - self._normals.dot(z))[: self._capacity])
            self._keep(
                np.concatenate([self._normals[kept], normals / lengths[:, None]]),
                np.concatenate([self._bounds[kept], bounds / lengths]),
            )
        return True

    def combined_row(self) -> tuple[Array, float] | None:
        """The pool's rows summed with the last multipliers. It holds for the whole set, however wrong those are."""
        with self._lock:
            try:
                weights = np.maximum(self._report["lam"], 0.0)
                return (weights.dot(self._normals), weights.dot(self._bounds)) if weights.sum() < 1e100 else None
            except (TypeError, LookupError, ValueError):
                return None

    def conflicting_row(self, x: Array) -> tuple[Array, float] | None:
        """After `solve` found no y: a mean of the pool's rows that shows why. It too holds for the whole set."""
        with self._lock:
            try:
                weights = self._nearest_combination(self._bounds - self._given.dot(x))[0]
            except Exception:  # whatever a solver raises costs only this row
                return None
            total = weights.sum()
            return (weights.dot(self._normals) / total, weights.dot(self._bounds) / total) if total > 0 else None

    def optimum(self, x: Array, pull: Array | None = None, rounds: int = 200) -> Array | None:
        """Solve and tighten in turn, until no row is violated. None if infeasible. Raises `SolverError`."""
        for _ in range(rounds):
            y = self.solve(x, pull)
            if y is None or (tightened := self.tighten(x, y)) is None:
                return None
            if not tightened:
                return y
        raise SolverError(f"no plan was settled on in {rounds} rounds")
