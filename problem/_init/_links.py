"""Which of a log's many signals belong to the plant: those whose past predicts another's, or that another's predicts.

Testing every pair would take hours for 1,000 columns. So correlations rank the pairs, and Granger's test decides on
the best. The clearest links found the plant, and other signals join it if they add to what it explains already.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from setarith.internal import Array
from setarith.problem._log_defects import standardised

from ._copies import is_held
from ._influence import FAINT, Influence

_FEWEST_ROWS = 100  # in fewer, a missing link shows nothing
_PAIRS_TESTED = 200
_JOINERS_TESTED = 8  # in each round, as causes and again as effects
_FOUNDING = 0.2  # an effect that no likeness of two unrelated signals gives, such as of sines of nearly one period
_JOINING = 2 * FAINT
_OWN_PAST = (1, 2, 3, 5, 9, 17, 33)  # for ranking, a past is summed up by its means over so many rows
_CAUSE_PAST = (1, 2, 8, 32)


class LinkedColumns(NamedTuple):
    """Columns of a table, the clearest first. There are none if no link shows at all."""

    signals: list[int]
    is_clear: bool  # whether some link is strong


def find_plant(values: Array, most: int) -> LinkedColumns:
    """Up to ``most`` of the columns."""
    if len(values) < _FEWEST_ROWS:
        return LinkedColumns([], is_clear=False)
    links = _Links(values)
    signals, strongest = links.founders()
    while 0 < len(signals) < most and (joiners := links.joiners(signals)):
        signals += joiners
    return LinkedColumns(signals[:most], strongest > 2 * _FOUNDING)


class _Links:
    def __init__(self, values: Array) -> None:
        self._values, self._width = values, values.shape[1]
        self._z = np.array([_filled(column) for column in standardised(values).T])
        # A signal that is held is set, not moved. Its few jumps would follow those of some other signal by chance.
        self._is_movable = np.array([not is_held(column) for column in values.T])
        self._causes = np.concatenate([_basis(_past([z], _CAUSE_PAST)) for z in self._z], dtype=np.float32)
        self._scores = self._scored(np.array([_surprises(z[None], _OWN_PAST)[0] for z in self._z]))
        self._scores *= self._is_movable
        np.fill_diagonal(self._scores, 0)

    def _scored(self, surprises: Array) -> Array:
        """For each signal and each row of surprises, the share of that row which the signal's past explains."""
        shares = (self._causes @ surprises.T.astype(np.float32)) ** 2
        return np.asarray(shares.reshape(self._width, len(_CAUSE_PAST), -1).sum(axis=1))

    def founders(self) -> tuple[list[int], float]:
        """The signals of the clearest links, and the strongest effect."""
        best = np.argsort(-self._scores, axis=None)[:_PAIRS_TESTED]
        pairs = [divmod(int(place), self._width) for place in best if self._scores.flat[place] > 0]
        effects = {pair: Influence(self._values[:, pair], tests=self._width**2).effect([0], 1, []) for pair in pairs}
        strongest = max(effects.values(), default=0.0)
        least = np.clip(strongest / 2, _JOINING, _FOUNDING)
        clear = sorted((pair for pair in pairs if effects[pair] > least), key=lambda pair: -effects[pair])
        return list(dict.fromkeys(signal for pair in clear for signal in pair)), strongest

    def joiners(self, plant: list[int]) -> list[int]:
        moved = [k for k, signal in enumerate(plant) if self._is_movable[signal]]
        as_cause = self._scored(_surprises(self._z[plant], _CAUSE_PAST)[moved]).max(axis=1)
        likely = []
        for score in (as_cause, self._scores[plant].max(axis=0)):
            likely += [int(signal) for signal in np.argsort(-score) if signal not in plant][:_JOINERS_TESTED]
        return [signal for signal in dict.fromkeys(likely) if self._effect(signal, plant, moved) > _JOINING]

    def _effect(self, signal: int, plant: list[int], moved: list[int]) -> float:
        """The signal's greatest effect on the plant, or the plant's on it."""
        influence = Influence(self._values[:, [*plant, signal]], tests=self._width * len(plant))
        members, last = range(len(plant)), len(plant)
        effects = [influence.effect([last], k, members) for k in moved]
        if self._is_movable[signal]:
            effects += [influence.effect(causes, last, []) for causes in (members, *([k] for k in members))]
        return max(effects)


def _filled(column: Array) -> Array:
    rows, present = np.arange(len(column)), ~np.isnan(column)
    return np.interp(rows, rows[present], column[present])


def _past(signals: Sequence[Array] | Array, lengths: Sequence[int]) -> Array:
    """A row for each signal and length: the sum of so many values before each. Its mean is taken off."""
    count, longest = len(signals[0]), max(lengths)
    sums = [np.cumsum(np.concatenate([np.full(longest + 1, z[0]), z])) for z in signals]
    past = np.array([total[longest:][:count] - total[longest - n :][:count] for total in sums for n in lengths])
    return np.asarray(past - past.mean(axis=1, keepdims=True))


def _basis(rows: Array) -> Array:
    """Orthonormal rows with the same span, and rows of zeros for what is left."""
    sizes, directions = np.linalg.eigh(rows @ rows.T)
    is_kept = sizes > 1e-13 * sizes[-1]
    return np.asarray((directions * is_kept / np.sqrt(np.where(is_kept, sizes, 1.0))).T @ rows)


def _surprises(signals: Array, lengths: Sequence[int]) -> Array:
    """For each of the signals, what the past of them all leaves unexplained, scaled to a length of 1."""
    basis = _basis(_past(signals, lengths))
    left = signals - signals.mean(axis=1, keepdims=True) - signals @ basis.T @ basis
    return np.asarray(left / (np.linalg.norm(left, axis=1, keepdims=True) + 1e-9))
