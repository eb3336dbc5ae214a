"""Which of some signals are inputs, judged by what predicts what."""

from typing import NamedTuple

import numpy as np

from setarith.internal import Array
from setarith.problem._log_defects import standardised

from . import _names
from ._columns import Survey
from ._copies import is_drawn, is_held
from ._influence import CLEAR, FAINT, Influence

_FIXED = 4.0  # an effect that leaves a fiftieth of the variance
_HINT = 2.0  # what a name adds to the log-odds
_SURE = 2.0  # log-odds
_SMOOTH = 0.25  # of another input's roughness


class _Evidence(NamedTuple):
    """For each signal, on logarithmic scales: what tells an input from an output."""

    drives: Array  # the most that its past adds to the prediction of another signal
    driven: Array  # what the others' past adds to its own
    unexplained: Array  # what the others' past alone leaves of it, beside the other signals
    noisy: Array  # what all the past leaves of it, beside the other signals
    rough: Array  # its change from row to row, beside the roughest signal's: a plant smooths its input


# The log-odds of being an input are linear in the evidence. These are the rounded coefficients of a logistic
# regression on simulated logs, in open loop and under feedback; benchmarks/init_guesses.py counts how often they err.
_WEIGHTS = (1.6, -1.7, 1.9, -0.7, 1.1)


def _evidence(values: Array, influence: Influence) -> _Evidence:
    """What a table with a column for each signal shows of each."""
    signals = range(influence.width)
    others = [[j for j in signals if j != i] for i in signals]
    drives = [max(influence.effect([i], j, others[i]) for j in others[i]) for i in signals]
    driven = [influence.effect(others[i], i, []) for i in signals]
    unexplained = np.log([influence.error(i, influence.past(others[i])) for i in signals])
    noisy = np.log([influence.error(i, influence.past(signals)) for i in signals])
    rough = np.log(roughness(values))
    return _Evidence(
        np.log(np.add(drives, FAINT)),
        np.log(np.add(driven, FAINT)),
        unexplained - unexplained.mean(),
        noisy - noisy.mean(),
        rough - rough.max(),
    )


def roughness(values: Array) -> Array:
    """Each column's mean square change from row to row, as a share of its variance."""
    return np.asarray(np.mean(np.nan_to_num(np.diff(standardised(values), axis=0)) ** 2, axis=0) + 1e-12)


class Guess:
    """The roles of some of a survey's signals, which are counted from 0 here. ``columns`` gives their places."""

    def __init__(self, survey: Survey, window: dict[int, Array], columns: list[int] | None = None) -> None:
        self._survey, self.columns = survey, columns or list(survey.signals)
        self.values = np.column_stack([window[index] for index in self.columns])
        self.influence = Influence(self.values)
        self.signals = list(range(len(self.columns)))
        self.hints = np.array([_names.input_hint(survey.sources[index].name) for index in self.columns])
        self.least_effect = FAINT + 8 / max(self.influence.rows, 1)  # more than chance gives, even among many

        found = _evidence(self.values, self.influence)
        driven = np.exp(found.driven) - FAINT
        self.is_linked = bool(driven.max() > self.least_effect)
        if self.is_linked:
            shown = np.dot(_WEIGHTS, found)
        else:  # an input is then what is held, or else the roughest, or else what comes last
            held = np.array([is_held(values) for values in self.values.T])
            shown = np.linspace(-0.6, -0.5, len(held)) + _HINT * held + np.clip(found.rough + 0.5, -1, 0)
        leanings = np.array([survey.leanings.get(index, 0) for index in self.columns])
        lengths = np.array([len(survey.signals[index]) for index in self.columns])
        short = lengths < lengths.max()  # only an input may lack its last sample
        self.odds = shown + _HINT * self.hints + 3 * _HINT * leanings + 100 * short

        # The first state behind an input drives much too. It is the less likely of the two, and is itself driven.
        behind = (self.odds < min(_SURE, self.odds.max() - 2 * _SURE)) & (driven > CLEAR)
        is_input = (self.odds > 0) & ~behind
        order = np.argsort(self.odds)
        is_input[order[0]], is_input[order[-1]] = False, True
        self.inputs: list[int] = np.flatnonzero(is_input).tolist()
        self.outputs: list[int] = np.flatnonzero(~is_input).tolist()

    def label(self, signal: int) -> str:
        return self._survey.label(self.columns[signal])

    def direct_effect(self, cause: int, signal: int) -> float:
        """What the past of one signal adds to the prediction of another, beyond that of all the rest."""
        return self.influence.effect([cause], signal, set(self.signals) - {cause})

    def is_state(self, measured: list[Array]) -> bool:
        """Whether the row before predicts the outputs as well as the whole past does."""
        influence = Influence(np.column_stack([self.values, *measured])) if measured else self.influence
        everything = range(influence.width)
        last, second, older = (influence.past(everything, slice(*span)) for span in ((1,), (1, 2), (1, None)))
        gains = [influence.gain(i, last, added) for i in self.outputs for added in (second, older)]
        return max(gains) < FAINT + 2 * self.least_effect

    def doubts(self) -> list[str]:
        """Sentences on what the user should check."""
        influence, doubts = self.influence, []
        for signal in self.inputs:
            if influence.gain(signal, influence.past([signal]), self.outputs + influence.past(self.outputs)) > _FIXED:
                doubts.append(
                    f"The outputs all but fix {self.label(signal)}. If it was set by feedback with nothing added, "
                    "the log hardly shows what drives what: repeat the experiment with some noise added to the input."
                )
        if not self.is_linked:
            return [*doubts, "No column's past helps to predict another, so the roles rest on names and looks alone."]
        for signal in self.signals:
            role, sign = ("an input", 1) if signal in self.inputs else ("an output", -1)
            if sign * self.odds[signal] < _SURE:
                doubts.append(f"The values do not show clearly that {self.label(signal)} is {role}.")
            elif sign * self.hints[signal] < 0:
                doubts.append(f"By its values {self.label(signal)} is {role}, although its name suggests otherwise.")
            elif self._may_be_a_load(signal):
                doubts.append(f"If {self.label(signal)} cannot be steered, as the weather cannot, move it to measured.")
        if pair := self._separate_pair():
            doubts.append(
                "Each input acts on an output of its own. If these are separate experiments, keep one pair, such as "
                f"{self.label(pair[0])} and {self.label(pair[1])}."
            )
        return doubts

    def _may_be_a_load(self, signal: int) -> bool:
        """An output that no input clearly moves, or an input that drifts where another one jumps."""
        if signal in self.outputs:
            return len(self.outputs) > 1 and self.influence.effect(self.inputs, signal, []) < CLEAR
        rough = roughness(self.values)
        is_drifting = rough[signal] < _SMOOTH * rough[self.inputs].max() and not is_drawn(self.values[:, signal])
        return bool(is_drifting and self.hints[signal] <= 0)

    def _separate_pair(self) -> tuple[int, int] | None:
        """The first output and its input, if the signals fall apart into several such pairs."""
        if not 1 < len(self.inputs) == len(self.outputs):
            return None
        causes = [[i for i in self.signals if i != j and self.direct_effect(i, j) > CLEAR] for j in self.outputs]
        return (self.outputs[0], causes[0][0]) if sorted(causes) == [[i] for i in self.inputs] else None
