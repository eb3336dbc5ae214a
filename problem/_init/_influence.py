"""How much better a signal is predicted with the past of others than without: Granger's test."""

from collections.abc import Iterable

import numpy as np

from setarith.internal import Array
from setarith.problem._log import Mask
from setarith.problem._log_defects import standardised

FAINT = 0.01  # an effect that cuts an error's variance by less than about this share counts as none
CLEAR = 0.05
_ROWS_PER_TERM = 8
_MOST_TERMS = 300
_WINDOWS = (1, 1, 1, 2, 4, 8, 16, 32)  # the past is summed up by its means over windows of these lengths, in turn
_RIDGE = 1e-10  # as a share of a signal's variance: the least error that counts


class Influence:
    """Least-squares predictions among the columns of a table, in which a row of NaN is a break.

    A term is a signal's present value, whose number is the signal's own, or a part of its `past`. All predictions
    come from one covariance matrix of the terms. The more ``tests`` the caller makes, the more is put down to chance.
    """

    def __init__(self, values: Array, tests: int = 1) -> None:
        self._rarity = np.log(tests)
        self._errors: dict[tuple[int, ...], Array] = {}
        z = standardised(values)
        count, self.width = z.shape
        run = _usual_run(np.asarray(~np.isnan(z).any(axis=1)))
        affordable = max(min(count // _ROWS_PER_TERM, _MOST_TERMS) // self.width, 2 * (count >= 8 * self.width))
        self.depth = max(min(affordable, int(np.searchsorted(np.cumsum(_WINDOWS), run / 4, side="right"))), 1)
        self._horizon = int(np.clip(min(count // 150, run // 8), 1, 12))
        ends = np.cumsum(_WINDOWS[: self.depth]).tolist()
        past = [_mean_over(z, range(end - size + 1, end + 1)) for end, size in zip(ends, _WINDOWS, strict=False)]
        ahead = _mean_over(z[::-1], range(self._horizon))[::-1]
        table = np.hstack([z, ahead, *past])
        table = table[~np.isnan(table).any(axis=1)]
        self.rows = len(table)
        centred = table - table.sum(axis=0) / max(self.rows, 1)
        self._covariance = centred.T @ centred / max(self.rows, 1) + _RIDGE * np.eye(table.shape[1])

    def past(self, signals: Iterable[int], windows: slice = slice(None)) -> list[int]:
        """The terms for the past of these signals. The first window is the row before."""
        return [(2 + window) * self.width + i for i in signals for window in range(self.depth)[windows]]

    def error(self, target: int, given: list[int]) -> float:
        """The variance that the given terms leave of a present value, or of a mean ahead."""
        if (terms := tuple(sorted(given))) not in self._errors:
            targets = slice(2 * self.width)
            block, links = self._covariance[np.ix_(terms, terms)], self._covariance[list(terms), targets]
            explained = np.sum(links * np.linalg.solve(block, links), axis=0)
            self._errors[terms] = self._covariance.diagonal()[targets] - explained
        return max(float(self._errors[terms][target]), _RIDGE)

    def gain(self, signal: int, given: list[int], added: list[int], *, far: bool = False) -> float:
        """The logarithm of the factor by which the added terms cut the error, less what chance gives. At least 0.

        With ``far``, the target is the mean of the next few rows, in which a slow response stands out from noise.
        """
        free = (self.rows - len(given) - len(added) - 1) / (self._horizon if far else 1)
        if free < 3 or not added:
            return 0.0
        target = signal + self.width * far
        # Chi-squared's mean and two deviations, or for many tests Laurent and Massart's bound on its tail.
        tail = len(added) + 2 * np.sqrt(len(added) * (2 + self._rarity)) + 2 * self._rarity
        chance = np.log1p(tail / free)
        return max(float(np.log(self.error(target, given) / self.error(target, given + added)) - chance), 0.0)

    def effect(self, causes: Iterable[int], signal: int, known: Iterable[int]) -> float:
        """The gain on a signal from the past of the causes, beyond its own and that of the known signals."""
        given, added = self.past({signal, *known}), self.past(causes)
        return (self.gain(signal, given, added) + self.gain(signal, given, added, far=True)) / 2


def _usual_run(complete: Mask) -> int:
    """The length of the unbroken run in which a usual row lies."""
    edges = np.flatnonzero(np.diff(complete, prepend=False, append=False)).reshape(-1, 2)
    lengths = edges[:, 1] - edges[:, 0]
    return int(np.median(np.repeat(lengths, lengths))) if len(lengths) else 0


def _mean_over(values: Array, lags: range) -> Array:
    total = np.zeros_like(values)
    total[: lags[-1]] = np.nan
    for lag in lags:
        total[lag:] += values[: max(len(values) - lag, 0)]
    return total / len(lags)
