"""What drives what in a log: its inputs, its outputs, and whether those form a state."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from setarith._numerics._kernel import Array
from setarith.problem._log import JITTER
from setarith.problem._readers._files import InputError
from setarith.problem._validation import MAX_INPUTS, MAX_STATES

from . import _names
from ._bystanders import find_bystander
from ._columns import Survey
from ._copies import drop_copies
from ._guess import Guess

_WINDOW = 20_000  # rows that are looked at


class Roles(NamedTuple):
    """Columns, by their place from 0."""

    outputs: list[int]
    inputs: list[int]
    is_state: bool


def find_roles(survey: Survey, name: str) -> Roles:
    """Part the survey's signals into outputs and inputs, and drop the rest from it with a reason."""
    _require_two(survey, name)
    window = _window(survey)
    drop_copies(survey, window)
    _require_two(survey, name)
    _drop_named_set_points(survey, window)
    guess = Guess(survey, window)
    while bystander := find_bystander(guess):
        survey.drop(guess.columns[bystander.signal], bystander.reason)
        for signal, leaning in ((bystander.commands, 1), (bystander.follower, -1)):
            if signal is not None:
                survey.leanings[guess.columns[signal]] = leaning
        guess = Guess(survey, window)
    survey.doubts += guess.doubts()
    outputs, inputs = ([guess.columns[i] for i in signals] for signals in (guess.outputs, guess.inputs))
    for index in outputs[MAX_STATES:] + inputs[MAX_INPUTS:]:
        survey.drop(index, "there are too many")
    return Roles(outputs[:MAX_STATES], inputs[:MAX_INPUTS], guess.is_state() and len(outputs) <= MAX_STATES)


def _require_two(survey: Survey, name: str) -> None:
    if len(survey.signals) >= 2:
        return
    reasons = [f"{survey.label(index)} is not used, as {reason}" for index, reason in sorted(survey.unused.items())]
    advice = "; ".join(reasons[:8]) or "if each signal has a file, give them side by side: `setarith init u.txt y.txt`"
    raise InputError(
        f"{name}: an output and an input take two columns of numbers that change, besides the time, "
        f"but there {'is one' if survey.signals else 'are none'}. {advice[0].upper()}{advice[1:]}."
    )


def _window(survey: Survey) -> dict[int, Array]:
    """The signals over the rows in which they move most, with NaN in the row after each gap in the time."""
    length = max(map(len, survey.signals.values()))
    padded = {i: np.append(v, np.nan) if len(v) < length else v for i, v in survey.signals.items()}
    start = 0
    if length > _WINDOW:
        starts = np.linspace(0, length - _WINDOW, min(2 * length // _WINDOW, 20), dtype=int).tolist()
        start = max(starts, key=lambda at: sum(_log_spread(v[at : at + _WINDOW]) for v in padded.values()))
    rows = slice(start, start + _WINDOW)
    gaps = np.zeros(min(length, _WINDOW), dtype=bool)
    if survey.clock is not None and not np.isnan(np.diff(survey.clock)).all():
        steps = np.diff(survey.clock[rows])
        usual = np.nanmedian(np.diff(survey.clock))
        gaps[1:] = np.abs(steps - usual) > JITTER * abs(usual)
    window = {index: np.where(gaps, np.nan, np.clip(values[rows], -1e150, 1e150)) for index, values in padded.items()}
    return {index: np.zeros(len(gaps)) if np.isnan(values).all() else values for index, values in window.items()}


def _log_spread(values: Array) -> float:
    present = np.clip(values[~np.isnan(values)], -1e150, 1e150)
    return float(np.log(present.std() + 1e-300)) if len(present) else -1e3


def _drop_named_set_points(survey: Survey, window: dict[int, Array]) -> None:
    """A set point is the input after all if nothing else is, as when the plant includes a drive's own loop."""
    named = [index for index in survey.signals if _names.is_set_point(survey.sources[index].name)]
    others = [index for index in survey.signals if index not in named]
    if not named or not others:
        return
    has_input = len(others) > 1 and Guess(survey, window, others).odds.max() > 0
    if len(others) > 1 and not has_input:
        guess = Guess(survey, window)
        bystander = find_bystander(guess)
        if bystander and bystander.commands is not None:  # the values show the same, and the input too
            return
        has_input = not any(guess.columns[i] in named for i in guess.inputs)
    if has_input:
        for index in named:
            survey.drop(index, "its name is that of a set point")
    else:
        survey.doubts.append(
            f"{survey.label(named[0])} has the name of a set point, but nothing else drives the plant."
        )
