"""Regressions on the recent rows of a log, at the log's own rate. One QR factorisation serves them all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from setarith.controller import _thresholds as thresholds
from setarith.internal import Array
from setarith.problem.specification import Stretch

_BLOCK = 20_000  # rows that are factorised at a time


@dataclass(frozen=True, eq=False)
class LaggedLog:
    """R of the QR factorisation of these columns: 1; rows t, t - 1, ... of (signals, inputs); the signals of row t + 1.

    Each signal and input is taken less its ``mean`` and over its ``scale``. ``count`` rows t went in.
    """

    triangle: Array
    count: int
    lags: int
    mean: Array
    scale: Array

    @classmethod
    def of(cls, stretches: Sequence[Stretch]) -> LaggedLog:
        tables = [np.hstack([part.signals[:-1], part.inputs]) for part in stretches]
        everything = np.vstack(tables)
        mean, scale = everything.mean(axis=0), np.where(np.ptp(everything, axis=0) > 0, everything.std(axis=0), 1.0)
        width, signals = len(mean), stretches[0].signals.shape[1]
        lags = _most_lags(np.array([len(table) for table in tables]), width)
        triangle: Array = np.zeros((0, 1 + lags * width + signals))
        count = 0
        for table, part in zip(tables, stretches, strict=True):
            if len(table) >= lags:
                windows = sliding_window_view((table - mean) / scale, lags, axis=0)[:, :, ::-1].transpose(0, 2, 1)
                later = (part.signals[lags:] - mean[:signals]) / scale[:signals]
                for first in range(0, len(later), _BLOCK):
                    block = windows[first : first + _BLOCK].reshape(-1, lags * width)
                    block = np.column_stack([np.ones(len(block)), block, later[first : first + _BLOCK]])
                    triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block]), mode="r"))
                count += len(later)
        return cls(triangle, count, lags, mean, scale)

    def column(self, lag: int, k: int) -> int:
        """Where entry k of row t - lag stands."""
        return 1 + lag * len(self.mean) + k

    def unexplained(self, target: int, regressors: list[int]) -> float:
        """The variance that a least-squares fit of one column on others, and a constant, leaves."""
        known, wanted = self.triangle[:, [0, *regressors]], self.triangle[:, target]
        fit, _, rank, _ = np.linalg.lstsq(known, wanted, rcond=1e-11)
        return float(((wanted - known @ fit) ** 2).sum() / max(self.count - rank, 1))


def _most_lags(lengths: Array, width: int) -> int:
    """As many as leave half the log, and several rows for each regressor."""
    for lags in range(min(thresholds.ARX_LAGS, thresholds.ARX_REGRESSORS // width), 1, -1):
        if (lengths - lags + 1).clip(0).sum() >= max(
            thresholds.ARX_ROWS_PER_REGRESSOR * lags * width, lengths.sum() / 2
        ):
            return lags
    return 1
