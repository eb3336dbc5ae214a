"""The control problem's constraints, with the tube written out.

A plan is z = (x, c(0), ..., c(N-1)), where c = v - K z corrects the gain. Each nominal pair ξ(j) = (z(j), v(j))
is linear in it. The error's bound d(j) = Δ (|W ξ(j)| + s_WM(j)) + w̄ is linear in |W ξ(0)|, ..., |W ξ(j)| with
non-negative weights that depend only on the lag. So the constraints read ``L z + S |G z| <= b``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._linalg import loop_powers
from setarith._numerics import _kernel as kernel
from setarith._numerics._kernel import Array
from setarith.verify._design import Design

from ._plant import Plant


@dataclass(frozen=True)
class Rows:
    """``L z + S |G z| <= b``. The exact L and G lie within the radii, the exact S below S, the exact b above b."""

    L: Array
    L_radius: Array
    S: Array
    G: Array
    G_radius: Array
    b: Array
    size: Array  # each row's bound before the tube took its share


class Tube:
    """Outer: the constraints of every horizon up to ``horizon``, for the "zonotope" or the "interval" tube."""

    def __init__(self, plant: Plant, gain: Array, terminal: tuple[Array, Array], kind: str, horizon: int) -> None:
        n, m = self._n, self._m = plant.n, plant.m
        stack = np.vstack([np.eye(n), gain])
        chain = IntervalMatrix.hstack(loop_powers(plant.center, stack, horizon + 1))
        # One table serves all rows R on the state: those of W M, then the state, input and joint, and terminal rows.
        axes, (pair_H, pair_b) = np.eye(n + m) if plant.axes is None else plant.axes, plant.pair_rows
        uncertain = stack if plant.axes is None else IntervalMatrix(axes) @ stack
        R = IntervalMatrix.vstack([uncertain, plant.state_H, IntervalMatrix(pair_H) @ stack, terminal[0]])
        ends = np.cumsum([0, len(axes), len(plant.state_b), len(pair_b), len(terminal[1])])
        self._pair, self._state, self._input, self._terminal = (slice(*ends[k : k + 2]) for k in range(4))
        self._bounds = np.concatenate([np.zeros(len(axes)), plant.state_b, pair_b, terminal[1]])
        self._direct = np.zeros((len(R), m))
        self._direct[self._pair], self._direct[self._input] = axes[:, n:], pair_H[:, n:]

        def by_lag(table: Array) -> Array:
            return table.reshape(len(R), horizon + 1, -1)

        free = R @ chain
        forced = free.reshape(-1, n) @ plant.center[:, n:]
        self._free = np.array([by_lag(free.center), by_lag(free.radius)])
        self._forced = np.array([by_lag(forced.center), by_lag(forced.radius)])
        gains = by_lag(free.magnitude if kind == "zonotope" else kernel.product_up(R.magnitude, chain.magnitude))
        # errors[k] holds the weights of |ξ(j - k)| and of the disturbance in d(j); weights[k] those in s_R(j + 1).
        errors, weights = [np.column_stack([plant.radius, plant.disturbance])], []
        for k in range(horizon):
            weights.append(kernel.product_up(gains[:, k::-1].reshape(len(R), -1), np.vstack(errors)))
            errors.append(kernel.product_up(plant.radius, weights[-1][self._pair]))
        table = np.stack(weights, axis=1)
        self._weights = table[:, :, :-1]
        self._shares = kernel.product_up(table[:, :, -1], np.triu(np.ones((horizon, horizon + 1)), 1))
        self._uncertain = plant.radius.any(axis=0)

    @classmethod
    def of(cls, design: Design) -> Tube:
        return cls(
            Plant.of(design), design.gain, (design.terminal_H, design.terminal_b), design.tube, design.max_horizon
        )

    def _nominal(self, rows: slice, step: int, horizon: int) -> Array:
        """Centre and radius of the map from a plan to some rows' nominal values at a step."""
        n, m, count = self._n, self._m, rows.stop - rows.start
        table = np.zeros((2, count, n + m * horizon))
        table[:, :, :n] = self._free[:, rows, step]
        table[:, :, n : n + m * step] = self._forced[:, rows, :step][:, :, ::-1].reshape(2, count, -1)
        if step < horizon:
            table[0, :, n + m * step : n + m * (step + 1)] = self._direct[rows]
        return table

    def rows(self, horizon: int) -> Rows:
        """All rows but the state's at the first step, which involve no plan, and at the last, which X_f implies."""
        stages = [(self._state, j) for j in range(1, horizon)] + [(self._input, j) for j in range(horizon)]
        stages.append((self._terminal, horizon))
        L = np.concatenate([self._nominal(rows, j, horizon) for rows, j in stages], axis=1)
        G = np.concatenate([self._nominal(self._pair, j, horizon)[:, self._uncertain] for j in range(horizon)], axis=1)
        S, first = np.zeros((L.shape[1], horizon, self._uncertain.sum())), 0
        for rows, j in stages:
            last = first + rows.stop - rows.start
            S[first:last, :j], first = self._weights[rows, :j][:, ::-1, self._uncertain], last
        size = np.concatenate([self._bounds[rows] for rows, _ in stages])
        b = kernel.add_down(size, -np.concatenate([self._shares[rows, j] for rows, j in stages]))
        return Rows(L[0], L[1], S.reshape(len(S), -1), G[0], G[1], b, size)
