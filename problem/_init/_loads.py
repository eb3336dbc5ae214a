"""Signals that no input can move, such as the weather or a price. Those that act on the plant are measured."""

import numpy as np

from setarith.internal import Array
from setarith.problem._validation import MAX_INPUTS

from . import _names
from ._columns import Survey
from ._guess import Guess
from ._influence import FAINT, Influence

_MOST_LOADS = 20
_MOVED = 0.5  # an effect of an input that overrules a name. The hour of the day, which both may follow, gives less


def set_named_loads_aside(survey: Survey, window: dict[int, Array]) -> list[int]:
    """Take the signals with a load's name out of the survey, if two others are left to make a plant."""
    named = [index for index in survey.signals if _names.is_load(survey.sources[index].name)]
    drivers = [index for index in survey.signals if index not in named and _is_named_input(survey, index)]
    named = [index for index in named if not _is_moved(window, index, drivers)]
    if len(survey.signals) - len(named) < 2:
        survey.doubts += [f"{survey.label(index)} has the name of a load, but the plant needs it." for index in named]
        return []
    for index in named:
        del survey.signals[index]
    return named


def _is_named_input(survey: Survey, index: int) -> bool:
    return _names.input_hint(survey.sources[index].name) > 0


def _is_moved(window: dict[int, Array], index: int, drivers: list[int]) -> bool:
    """As the wind is in a wind tunnel."""
    if not 0 < len(drivers) <= MAX_INPUTS:
        return False
    influence = Influence(np.column_stack([window[i] for i in (index, *drivers)]))
    return influence.effect(range(1, influence.width), 0, []) > _MOVED


def measured_among(survey: Survey, window: dict[int, Array], loads: list[int], guess: Guess) -> list[int]:
    """The loads that act on the plant. The others are dropped with a reason."""

    def effects(chosen: list[int]) -> list[float]:
        """What each adds to all the others. By itself, a price may stand in for the sun, as both follow the day."""
        influence = Influence(np.column_stack([guess.values, *(window[index] for index in chosen)]), tests=len(loads))
        everything = set(range(influence.width))
        places = range(len(guess.signals), influence.width)
        return [max(influence.effect([k], output, everything - {k}) for output in guess.outputs) for k in places]

    measured = sorted(loads, key=lambda index: -effects([index])[0])[:_MOST_LOADS]
    while measured and min(found := effects(measured)) <= FAINT:
        del measured[len(found) - 1 - int(np.argmin(found[::-1]))]
    for index in set(loads) - set(measured):
        survey.drop(index, "it cannot be set, and shows no effect. If it does act on the plant, it is measured")
    return measured
