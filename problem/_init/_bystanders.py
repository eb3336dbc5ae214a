"""Signals that are neither inputs nor outputs of the plant: set points, flags, and what is linked to nothing."""

from typing import NamedTuple

import numpy as np

from ._copies import is_drawn, is_flag_like, is_held
from ._guess import Guess, roughness
from ._influence import CLEAR, FAINT

_STRONG = 0.5  # an effect
_ENOUGH_ROWS = 200  # to say that nothing moves a signal


class Bystander(NamedTuple):
    """A signal, counted as in the guess, and words that complete "not used, as"."""

    signal: int
    reason: str
    commands: int | None = None  # for a set point, the signal that the controller makes of it
    follower: int | None = None  # and the signal that it is the set point of
    is_load: bool = False  # whether it acts on the plant


def find_bystander(guess: Guess) -> Bystander | None:
    """One such signal. The guess must be made again without it, since it may have hidden the others' effects."""
    if len(guess.signals) <= 2:
        return None
    found = _stepped_set_point(guess)
    if found is None and guess.is_linked:
        found = _false_input(guess) or _false_output(guess)
    return found


def _stepped_set_point(guess: Guess) -> Bystander | None:
    """A controller answers a step within its row, and with a step. A plant answers later, or smoothly."""
    influence, rough = guess.influence, roughness(guess.values)
    changes = np.count_nonzero(np.nan_to_num(np.diff(guess.values, axis=0)), axis=0)
    everything = influence.past(guess.signals)
    for step in (i for i in guess.signals if is_drawn(guess.values[:, i])):
        for answer in guess.signals:
            if changes[answer] < 1.5 * changes[step] or rough[answer] < rough[step] / 2:
                continue
            rest = [i for i in guess.signals if i not in (step, answer)]
            at_once = influence.gain(answer, everything, [step])
            if at_once > 2 * CLEAR and max(influence.effect([answer], i, [step]) for i in rest) > guess.least_effect:
                return Bystander(step, f"it is a set point, which {guess.label(answer)} answers at once", answer)
    return None


def _effect_on_outputs(guess: Guess, cause: int, known: list[int]) -> float:
    outputs = [i for i in guess.outputs if i != cause]
    return max((guess.influence.effect([cause], i, outputs + known) for i in outputs), default=0.0)


def _effect_on_inputs(guess: Guess, cause: int) -> float:
    """A controller answers within the row, so the present counts here."""
    influence = guess.influence
    given = influence.past(set(guess.signals) - {cause}) + [i for i in guess.outputs if i != cause]
    return max(influence.gain(i, given, [cause, *influence.past([cause])]) for i in guess.inputs if i != cause)


def _false_input(guess: Guess) -> Bystander | None:
    """An input that adds nothing to the others in predicting the outputs."""
    influence = guess.influence
    alone = {i: _effect_on_outputs(guess, i, []) for i in guess.inputs}
    *weaker, best = sorted(guess.inputs, key=alone.__getitem__)
    if alone[best] < guess.least_effect:
        return None
    for signal in weaker:
        others = [i for i in guess.inputs if i != signal]
        direct, indirect = _effect_on_outputs(guess, signal, others), _effect_on_inputs(guess, signal)
        is_free = influence.effect(guess.outputs, signal, []) < CLEAR
        under_feedback = max(influence.effect(guess.outputs, i, [signal]) for i in others) > FAINT
        if is_free and under_feedback and indirect > CLEAR and direct < max(FAINT, alone[best] / 10):
            return Bystander(signal, "it acts only through an input, as a set point does")
        if direct > guess.least_effect:
            continue
        if indirect > _STRONG:
            return Bystander(signal, "it goes with another input, and adds nothing to it")
        if guess.hints[signal] <= 0 and is_flag_like(guess.values[:, signal]):
            return Bystander(signal, "it is a flag: it takes a few whole numbers, and acts on nothing")
        if guess.hints[signal] <= 0 and alone[best] > _STRONG and not direct:
            return Bystander(signal, "it acts on nothing that is logged")
    return None


def _false_output(guess: Guess) -> Bystander | None:
    """An output that no input moves, or that is only a flag."""
    influence = guess.influence
    pushed = {i: influence.effect(guess.inputs, i, []) for i in guess.outputs}
    for signal in guess.outputs if len(guess.outputs) > 1 else []:
        values, others = guess.values[:, signal], [i for i in guess.outputs if i != signal]
        if guess.hints[signal] >= 0 and is_flag_like(values) and is_held(values):
            return Bystander(signal, "it is a flag: it takes a few whole numbers, and is no input")
        driven = influence.effect(others + guess.inputs, signal, [])
        for other in others:
            gap = np.sqrt(np.mean(np.nan_to_num(values - guess.values[:, other]) ** 2))
            leads = (
                pushed[signal] < pushed[other] / 3 and driven < influence.effect([*guess.inputs, signal], other, []) / 2
            )
            if gap < np.nanstd(values) / 2 and leads and _effect_on_inputs(guess, signal) > CLEAR:
                return Bystander(signal, f"it is a set point, which {guess.label(other)} follows", follower=other)
        if (
            guess.hints[signal] >= 0
            and driven < FAINT
            and influence.rows >= _ENOUGH_ROWS
            and max(pushed.values()) > CLEAR
        ):
            if _effect_on_outputs(guess, signal, guess.inputs) < FAINT:
                return Bystander(signal, "no input moves it, and it acts on no output")
            return Bystander(signal, "no input moves it", is_load=True)
    return None
