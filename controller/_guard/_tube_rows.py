"""The control problem's constraints, with the tube written out.

A plan is z = (x, c(0), ..., c(N-1)), where c = v - K z corrects the gain. Each nominal pair ξ(j) = (z(j), v(j))
is linear in it. The error's bound d(j) = Δ (|W ξ(j)| + s_WM(j)) + w̄ is linear in |W ξ(0)|, ..., |W ξ(j)| with
non-negative weights that depend only on the lag. So the constraints read ``L z + S |G z| <= b``.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from setarith.internal import Array, kernel

from ._rounded import ball, loop_powers, magnitude, times


class HorizonRows(NamedTuple):
    """``L z + S |G z| <= b``. The exact L and G lie within the radii, the exact S below S, the exact b above b."""

    L: Array
    L_radius: Array
    S: Array
    G: Array
    G_radius: Array
    b: Array
    size: Array  # each row's bound before the tube took its share


class Block(NamedTuple):
    """Rows of one kind, with tables by lag. At step j a row reads

    ``free[j] x + Σ_k forced[k] c(j-k) + Σ_k weights[k] |W ξ(j-k)| <= room[j]``, for k from 0 to j.
    """

    free: Array  # (centre and radius, row, step, state)
    forced: Array  # (centre and radius, row, lag, input)
    weights: Array  # (row, lag, uncertain axis)
    room: Array  # (row, step): the bound less the disturbance's share
    size: Array  # the bound itself

    def nominal(self, step: int, horizon: int, rows: slice = slice(None)) -> Array:
        """Centre and radius of the map from a plan to these rows' nominal values at a step."""
        return np.concatenate([self.free[:, rows, step], by_step(self.forced[:, rows], step, horizon)], axis=2)


def by_step(table: Array, step: int, horizon: int) -> Array:
    """A table by lag as a matrix: at this step, each row's weights on the vectors of steps 0 to ``horizon - 1``."""
    *rows, _, width = table.shape
    weights = np.zeros((*rows, horizon, width))
    weights[..., : step + 1, :] = table[..., step::-1, :][..., :horizon, :]
    return weights.reshape(*rows, horizon * width)


class TubeRows:
    """Outer: the constraints of every horizon up to ``horizon``, for the "zonotope" or the "interval" tube.

    ``model`` is the centre, Δ, W (None for the identity) and w̄. ``limits`` has (H, b) on x, on (x, u) and at the end.
    """

    def __init__(self, model: Sequence[Any], gain: Array, limits: Sequence[Any], kind: str, horizon: int) -> None:
        (center, radius, axes, disturbance), (state, pair, terminal) = model, limits
        m, n = self.m, self.n = gain.shape
        stack = np.vstack([np.eye(n), gain])  # M
        powers = loop_powers(center, stack, horizon + 1)

        # One table serves all rows R on the state: those of W M, then the state, input and joint, and terminal rows.
        turned = ball(stack) if axes is None else times(ball(axes), ball(stack))
        R = np.concatenate([turned, ball(state[0]), times(ball(pair[0]), ball(stack)), ball(terminal[0])], axis=1)
        axes = np.eye(n + m) if axes is None else axes
        bounds = np.concatenate([np.zeros(len(axes)), state[1], pair[1], terminal[1]])
        count, ends = len(bounds), np.cumsum([len(axes), len(state[1]), len(pair[1])])
        on_axes, on_state, on_input, on_terminal = np.split(np.arange(count), ends)
        direct = np.zeros((2, count, 1, m))
        direct[0, on_axes, 0], direct[0, on_input, 0] = axes[:, n:], pair[0][:, n:]

        free = times(R, powers).reshape(2, count, -1, n)  # R Φʲ
        forced = times(free.reshape(2, -1, n), ball(center[:, n:])).reshape(2, count, -1, m)  # R Φʲ B
        gains = magnitude(free) if kind == "zonotope" else kernel.product_up(magnitude(R), magnitude(powers))
        gains = gains.reshape(count, -1, n)

        # errors[k] holds the weights of |W ξ(j - k)| and of the disturbance in d(j); weights[k] those in s_R(j + 1).
        errors, weights = [np.column_stack([radius, disturbance])], []
        for k in range(horizon):
            weights.append(kernel.product_up(gains[:, k::-1].reshape(count, -1), np.vstack(errors)))
            errors.append(kernel.product_up(radius, weights[-1][on_axes]))
        table, uncertain = np.stack([np.zeros_like(weights[0]), *weights], axis=1), np.flatnonzero(radius.any(axis=0))
        shares = kernel.product_up(table[:, 1:, -1], np.triu(np.ones((horizon, horizon + 1)), 1))
        room = kernel.add_down(bounds[:, None], -shares)

        def block(rows: Array) -> Block:
            tables = free[:, rows], np.concatenate([direct[:, rows], forced[:, rows]], 2), table[rows][:, :, uncertain]
            return Block._make([*map(np.ascontiguousarray, tables), room[rows], bounds[rows]])

        self.axes, self.state, self.input, self.terminal = map(block, (uncertain, on_state, on_input, on_terminal))

    def stages(self, horizon: int, first_input: bool = True) -> list[tuple[Block, range]]:
        """The limits in the order of `rows`, each with the steps at which it applies.

        The state's are left out at the first step, where they involve no plan, and at the last, as X_f implies them.
        """
        inputs = range(0 if first_input else 1, horizon)
        return [(self.state, range(1, horizon)), (self.input, inputs), (self.terminal, range(horizon, horizon + 1))]

    def turned(self, horizon: int) -> Array:
        """Centre and radius of G, which maps a plan to W ξ(0), ..., W ξ(horizon - 1)."""
        return np.concatenate([self.axes.nominal(j, horizon) for j in range(horizon)], axis=1)

    def rows(self, horizon: int, first_input: bool = True) -> HorizonRows:
        """One horizon as dense tables. The rows on the first input can be left to a caller that tests it exactly."""
        stages = [(block, j) for block, steps in self.stages(horizon, first_input) for j in steps]
        L, G = np.concatenate([block.nominal(j, horizon) for block, j in stages], axis=1), self.turned(horizon)
        S = np.concatenate([by_step(block.weights, j, horizon) for block, j in stages])
        b = np.concatenate([block.room[:, j] for block, j in stages])
        return HorizonRows(L[0], L[1], S, G[0], G[1], b, np.concatenate([block.size for block, _ in stages]))
