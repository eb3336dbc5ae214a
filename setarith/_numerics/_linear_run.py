"""The reachable zonotopes of an uncertain linear system, with all rounding folded into weights beforehand.

A set is a centre and generators, kept as rows, each times a weight. A step maps every row by one matrix in floats.
With s the weighted sum of their absolute values, all their roundings together are at most ``gamma |closed| s``. That
and the model's radius go into a box, whose radii are the weights of new rows along the axes. Later steps map those
like any others, so nothing is boxed twice. The rows of every age are powers of the matrix, which are formed once.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from setarith._numerics import _kernel as kernel
from setarith._numerics._kernel import Array

_LARGEST_POWER = 1e150


@dataclass(frozen=True)
class StepModel:
    """``x⁺ = closed x + shift + e`` with ``|e| <= state_radius |x| + input_radius |u| + noise``.

    Here ``u = gain x + input_center + v`` with ``|v| <= input_spread``. All are doubles.
    """

    closed: Array
    shift: Array
    state_radius: Array
    input_radius: Array
    noise: Array
    gain: Array
    input_center: Array
    input_spread: Array


class LinearRun:
    """Up to ``steps`` steps from the rows ``start``, of which the first is the centre. Each adds the rows ``fresh``.

    It takes fewer if the powers grow huge. Use it under ``np.errstate(all="ignore")``.
    """

    def __init__(self, model: StepModel, start: Array, fresh: Array, steps: int) -> None:
        kernel.require_default_rounding()
        self._model, self._first, n = model, len(start), len(model.closed)
        self._transposed = np.ascontiguousarray(model.closed.T)
        self._gain = model.gain.T if model.input_radius.any() else np.zeros((n, 0))
        self._error_weights = _error_weights(model, self._gain.shape[1])

        blocks = np.empty((steps, len(fresh) + n, n))
        blocks[0] = np.vstack([fresh, np.eye(n)])
        for age in range(1, steps):
            np.matmul(blocks[age - 1], self._transposed, out=blocks[age])
        largest = np.abs(blocks).max(axis=(1, 2))
        self.steps = max(1, int(np.logical_and.accumulate(largest < _LARGEST_POWER).sum()))
        self.block = len(fresh) + n  # rows of one age
        self.rows = np.vstack([start, blocks[: self.steps].reshape(-1, n)])
        self.sizes = np.abs(self.rows)
        self._input_sizes = np.abs(self.rows @ self._gain)

        # While all numbers are multiples of 2^grid and their sums stay below 2^(52 + grid), nothing rounds.
        self._grid, self._step_grid = _grid(start), _grid(model.closed)
        self._fresh_grid = min(_grid(fresh), _grid(model.shift), _grid(model.noise))
        self._power_grid, self._largest_powers = _grid(blocks[0]), largest * np.abs(model.closed).sum(axis=1).max()
        self._added = np.abs(model.shift) + model.noise + np.abs(fresh).sum(axis=0)  # `written_out` sums fresh rows too
        self._is_exact = not (model.state_radius.any() or self._gain.size)
        self._live = start.any(axis=0)  # the coordinates that can be nonzero; the others keep a flat set flat
        self._fed = fresh.any(axis=0) | (model.shift != 0) | (model.noise != 0)
        self._floor, self._size = np.zeros(n), np.zeros(n)

    def __iter__(self) -> Iterator[Array]:
        """After each step, the weights of the rows that are in use. The start's own rows move in place."""
        model, first, n = self._model, self._first, len(self._size)
        history, ones = np.ones((self.steps, self.block)), np.ones(first)  # the latest weights come first
        weights, total, is_settled = ones, float(first), False
        self._size = ones @ self.sizes[:first]
        for step in range(self.steps):
            column = [self._size, ones[:1]]
            if self._gain.size:
                inputs = self.rows[:first] @ self._gain
                inputs[0] += model.input_center
                self._input_sizes[:first] = np.abs(inputs)
                column.insert(1, weights @ self._input_sizes[: len(weights)])
            if not is_settled:
                lift, is_settled = self._spread_live()
            if self._is_exact and self._stays_exact(step):
                box = model.noise
            else:
                # `total` bounds the weights, and with them what the rows lose where they underflow.
                box = self._error_weights @ np.concatenate(column)
                box *= 1 + kernel._gamma(len(weights) + self._error_weights.shape[1] + 3)
                box += lift * (kernel.UNDERFLOW * total)
                box = np.where(lift, np.nextafter(box + model.noise, np.inf), model.noise)

            self.rows[:first] = self.rows[:first] @ self._transposed
            self.rows[0] += model.shift
            np.abs(self.rows[:first], out=self.sizes[:first])
            history[self.steps - 1 - step, -n:] = box
            weights = np.concatenate([ones, history[self.steps - 1 - step :].ravel()])
            total += self.block + sum(box.tolist())
            self._size = weights @ self.sizes[: len(weights)]
            yield weights

    def _spread_live(self) -> tuple[Array, bool]:
        """One step's factor on underflow for each coordinate, zero where it has no error; and whether that is final."""
        inputs = (self._live @ (self._gain != 0)) | (self._model.input_center != 0)[: self._gain.shape[1]]
        column = np.concatenate([self._live, inputs, [True]])
        erring = (self._error_weights != 0) @ column
        live = self._live | erring | self._fed
        is_settled, self._live, self._floor = bool((live == self._live).all()), live, kernel.UNDERFLOW * live
        return erring * (1 + self._error_weights @ column), is_settled

    def _stays_exact(self, step: int) -> bool:
        self._grid = min(self._grid + self._step_grid, self._fresh_grid)
        largest = (self._size @ np.abs(self._transposed) + self._added).max()
        self._is_exact = _fits(largest, self._grid)
        if step:
            self._power_grid += self._step_grid
            self._is_exact &= _fits(self._largest_powers[step - 1], self._power_grid)
        return self._is_exact

    def written_out(self, weights: Array, kept: Array) -> tuple[Array, Array]:
        """The generators of the kept rows, and the radius of a box for all other generators and for this rounding."""
        others = weights.copy()
        others[0] = others[kept] = 0.0
        box = others @ self.sizes[: len(weights)]
        if not self._is_exact:
            box += kernel.EPSILON * self._size  # twice what the products below can lose, so `_size` may have rounded
            box *= 1 + kernel._gamma(len(weights) - len(kept) + 3)
            box += self._floor
        return self.rows.take(kept, axis=0) * weights.take(kept)[:, None], box


def _error_weights(model: StepModel, inputs: int) -> Array:
    """The matrix that bounds a step's error from s, from the same sum for that many inputs, and from 1."""
    gamma = np.asarray(kernel._gamma(len(model.closed) + 1))

    def share(values: Array) -> Array:
        return kernel.multiply(gamma, np.abs(values))[1]

    on_state, constant = kernel.add_up(model.state_radius, share(model.closed)), share(model.shift)
    if inputs:
        on_state = kernel.add_up(on_state, kernel.product_up(model.input_radius, share(model.gain)))
        unseen = kernel.add_up(model.input_spread, share(model.input_center))
        constant = kernel.add_up(constant, kernel.product_up(model.input_radius, unseen))
    return np.column_stack([on_state, model.input_radius[:, :inputs], constant])


def _fits(largest: float, grid: float) -> bool:
    return bool(grid > -1000 and largest < 2.0 ** min(52 + grid, 1000))


def _grid(values: Array) -> float:
    """The largest k for which all values are multiples of 2^k."""
    significands, exponents = np.frexp(values[values != 0])
    whole = np.ldexp(significands, 53).astype(np.int64)
    return float((np.frexp(whole & -whole)[1] + exponents).min()) - 54 if len(whole) else math.inf
