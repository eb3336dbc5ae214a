"""The rival model, a second opinion on the plant: a least-squares ARX model of high order at the log's own rate.

With an estimated bound, "the output stays where it was" explains any log, even one of an unstable plant under
feedback. Least squares of high order stays consistent under feedback, as long as the input has some excitation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from setarith.controller._synthesis._asymptotic_tube import ScaledModel
from setarith.internal import Array

from ._lags import LaggedLog


@dataclass(frozen=True, eq=False)
class ArxModel:
    """``next = slopes @ (window - mean) + constant``, for a window of rows of (signals, inputs), the newest first."""

    slopes: Array
    constant: Array
    mean: Array  # of one row

    @property
    def order(self) -> int:
        return int(self.slopes.shape[1] // len(self.mean))

    @property
    def pole(self) -> float:
        """The size of its slowest pole: above 1, the plant runs away by itself."""
        q = len(self.slopes)
        companion = np.eye(q * self.order, k=-q)
        companion[:q] = self.slopes.reshape(q, self.order, -1)[:, :, :q].reshape(q, -1)
        return float(np.abs(np.linalg.eigvals(companion)).max())


def fit_arx(log: LaggedLog, modelled: int, prior: Array | None = None) -> ArxModel:
    """The ARX model of the order that Akaike's criterion prefers.

    What the log does not excite at all is taken from ``prior``, the slopes on the newest row, or else is zero.
    """
    width, count, scale = len(log.mean), log.count, log.scale
    start = np.zeros((log.triangle.shape[1], modelled))
    if prior is not None:
        start[1 : 1 + width] = (prior * scale / scale[:modelled, None]).T
    targets = log.triangle[:, log.column(log.lags, 0) :][:, :modelled] - log.triangle @ start

    def criterion(order: int) -> float:
        size = log.column(order, 0)
        left = (targets[size:] ** 2).sum(axis=0) + 1e-22 * count
        return float(count * np.log(left).sum() + 2 * modelled * size * count / max(count - size - 1, 1))

    size = log.column(min(range(1, log.lags + 1), key=criterion), 0)
    fitted = start[:size] + np.linalg.lstsq(log.triangle[:size, :size], targets[:size], rcond=1e-11)[0]
    fitted = fitted.T * scale[:modelled, None]
    return ArxModel(fitted[:, 1:] / np.tile(scale, size // width), fitted[:, 0] + log.mean[:modelled], log.mean)


class LiftedArx:
    """The rival over one step of the candidate, with the input held, in the candidate's units and deviations."""

    def __init__(self, arx: ArxModel, scaled: ScaledModel) -> None:
        layout, size, origin = scaled.model.layout, scaled.limits.scale, scaled.model.origin
        n, m, q, signals = layout.n, scaled.plant.m, layout.modelled, layout.signals
        delay = layout.input_delay
        applied = signals + (delay - 1) * m if delay else n
        self.held = [*range(q, signals), *range(applied, applied + m)]  # in (x, u): what is constant during a step
        row = [*range(signals), *range(n, n + m)]
        width, order = len(row), arx.order
        slopes = arx.slopes * np.tile(size[row], order) / size[:q, None]
        constant = (arx.slopes @ np.tile(origin[row] - arx.mean, order) + arx.constant - origin[:q]) / size[:q]
        # The state is the window of rows, with the held input in its newest row, and then the number 1.
        total = order * width
        one_row = np.eye(total + 1, k=-width)
        one_row[total] = np.eye(total + 1)[total]
        one_row[:q] = np.column_stack([slopes, constant])
        one_row[q:width, q:width] = np.eye(width - q)
        with np.errstate(all="ignore"):
            self._map = np.linalg.matrix_power(one_row, layout.structure.every)
        self._held_in_window = slice(q, width)

    def at_rest(self, count: int) -> Array:
        return np.tile(np.eye(len(self._map))[:, -1:], count)

    def step(self, history: Array, held: Array) -> Array:
        """The window one step later. It starts with the new outputs."""
        history[self._held_in_window] = held
        with np.errstate(all="ignore"):
            return np.asarray(self._map @ history)
