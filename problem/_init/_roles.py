"""What drives what in a log: its inputs, its outputs, and whether those form a state."""

from typing import NamedTuple

import numpy as np

from setarith.internal import Array
from setarith.problem._log import JITTER
from setarith.problem._readers._files import InputError
from setarith.problem._size import MAX_STATES
from setarith.problem._validation import MAX_INPUTS

from . import _names
from ._bystanders import find_bystander
from ._columns import Survey
from ._copies import drop_copies, drop_sums
from ._guess import Guess
from ._links import find_plant
from ._loads import measured_among, set_named_loads_aside

_MOST_ROWS, _FEWEST_ROWS, _CELLS = 20_000, 3_000, 3_000_000  # that are looked at: fewer rows of a very wide log
_AMPLE_ROWS = 500  # in fewer, a weak link may not show
_MOST = MAX_STATES + MAX_INPUTS  # signals
_SMALL = 8  # signals of a log whose columns were picked by hand, so that only clear evidence drops one


class Roles(NamedTuple):
    """Columns, by their place from 0."""

    outputs: list[int]
    inputs: list[int]
    measured: list[int]
    is_state: bool


def find_roles(survey: Survey, name: str) -> Roles:
    """Part the survey's signals into outputs, inputs and measured loads, and drop the rest from it with a reason."""
    _require_two(survey, name)
    window = _window(survey)
    ordinary = drop_copies(survey, window)
    _require_two(survey, name)
    loads = set_named_loads_aside(survey, window)
    if len(survey.signals) <= _MOST:  # sums first, as one of their parts may show no link by itself
        drop_sums(survey, window, ordinary)
        _drop_unlinked(survey, window)
    else:
        _drop_unlinked(survey, window)
        drop_sums(survey, window, ordinary)
    _drop_named_set_points(survey, window)
    guess, unnamed_loads = Guess(survey, window), []
    while bystander := find_bystander(guess):
        if bystander.is_load:
            unnamed_loads.append(guess.columns[bystander.signal])
        survey.drop(guess.columns[bystander.signal], bystander.reason)
        for signal, leaning in ((bystander.commands, 1), (bystander.follower, -1)):
            if signal is not None:
                survey.leanings[guess.columns[signal]] = leaning
        guess = Guess(survey, window)
    survey.doubts += guess.doubts()
    outputs, inputs = ([guess.columns[i] for i in signals] for signals in (guess.outputs, guess.inputs))
    measured = sorted(measured_among(survey, window, loads, guess) + unnamed_loads)
    room = max(MAX_STATES - len(outputs), 0)
    for index in outputs[MAX_STATES:] + inputs[MAX_INPUTS:] + measured[room:]:
        survey.drop(index, "there are too many")
    survey.doubts += [
        f"No input moves {survey.label(index)}, but it acts on the plant. If the controller can set it, it is an input."
        for index in unnamed_loads
    ]
    is_state = guess.is_state([window[index] for index in measured[:room]]) and len(outputs) <= MAX_STATES
    return Roles(outputs[:MAX_STATES], inputs[:MAX_INPUTS], measured[:room], is_state)


def _drop_unlinked(survey: Survey, window: dict[int, Array]) -> None:
    """Keep the signals that belong to the plant, and never more than a problem can have."""
    columns = list(survey.signals)
    if len(columns) <= 2:
        return
    values = np.column_stack([window[index] for index in columns])
    plant = find_plant(values, _MOST)
    is_small = len(columns) <= _SMALL
    if is_small and not plant.is_clear:
        return
    named = [index for index in columns if _names.input_hint(survey.sources[index].name)]
    kept = [columns[signal] for signal in plant.signals] + named * is_small
    kept = kept or list(dict.fromkeys(named + columns))[:_MOST]
    reason = "there are too many" if len(kept) == _MOST else "nothing shows that it moves a signal, or is moved"
    for index in set(columns) - set(kept):
        survey.drop(index, reason)
    if not plant.is_clear or (len(values) < _AMPLE_ROWS and len(survey.signals) < len(columns)):
        survey.doubts.append(
            f"This log is too short or too noisy to show clearly which of its {len(columns)} signals belong together. "
            "Check those that are used, and add any that is missing."
        )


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
    start, size = 0, int(np.clip(_CELLS // len(padded), _FEWEST_ROWS, _MOST_ROWS))
    if length > size:
        starts = np.linspace(0, length - size, min(2 * length // size, 20), dtype=int).tolist()
        start = max(starts, key=lambda at: sum(_log_spread(v[at : at + size]) for v in padded.values()))
    rows = slice(start, start + size)
    gaps = np.zeros(min(length, size), dtype=bool)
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
