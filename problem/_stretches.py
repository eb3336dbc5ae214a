"""Logs cut into their unbroken stretches, at missing values, irregular time steps and rows that the user left out."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from setarith.internal import Array, frozen

from ._log import JITTER, Indices, Log, Mask
from .specification import Stretch

_PLACES_SHOWN = 3

RowRange = tuple[int, int]  # the first and the last, inclusive


class RowChoice(NamedTuple):
    """Which rows of a log are used, and where the input of each is found. The fields are those of `Problem`."""

    rows: RowRange | None = None
    skip_rows: tuple[int | RowRange, ...] = ()
    input_shift: int = 0


class Split(NamedTuple):
    """The stretches of some logs, and sentences on where and why they were cut."""

    stretches: tuple[Stretch, ...]
    notes: tuple[str, ...]


def split(logs: Sequence[Log], choice: RowChoice | None = None) -> Split:
    """Cut each log wherever a row does not lead to the next. There may be no stretch at all.

    >>> found = split([Log([0, 1, 2, 3, 4], [10, 20, 30, 40], time=[0, 1, 2, 7, 8])])
    >>> [stretch.rows.tolist() for stretch in found.stretches]
    [[1, 2, 3], [4, 5]]
    """
    stretches: list[Stretch] = []
    notes: list[str] = []
    uses = Counter(log.name for log in logs)
    for number, log in enumerate(logs, 1):
        name = log.name if uses[log.name] == 1 else f"{log.name} #{number}"
        found = _split_one(log, name, choice or RowChoice())
        stretches += found.stretches
        notes += [f"{name}: {note}" for note in (*log._notes, *found.notes)]
    return Split(tuple(stretches), tuple(notes))


def row_time(log: Log) -> float | None:
    """The usual time between rows, as the shortest decimal that the rounding of the log's times allows."""
    if log.time is None or log._step is None:
        return None
    rounding = min(2 * np.spacing(np.nanmax(np.abs(log.time))), 1e-3 * log._step)
    short = float(f"{log._step:.4g}")
    if abs(short - log._step) <= 1e-6 * short:  # dates were rounded as seconds since midnight
        return short
    candidates = (float(f"{log._step:.{digits}g}") for digits in range(1, 18))
    return next(step for step in candidates if abs(step - log._step) <= rounding)


def is_coarse(time: Array) -> bool:
    """Whether the steps are too uneven to pass, although the time keeps to a steady rate, as rounded stamps do."""
    steps = np.diff(time[:1000])
    if len(steps) < 16 or not (mean := steps.mean()) > 0 or steps.min() < 0:
        return False
    usual = np.quantile(steps, 0.5, method="lower")
    drift = np.ptp(np.cumsum(steps - mean))
    return bool(np.mean(np.abs(steps - usual) > JITTER * usual) > 0.1 and drift <= 1.6 * np.ptp(steps))


def rows_within(rows: Indices, ranges: Sequence[int | RowRange]) -> Mask:
    """Whether each row number is one of those listed, or lies in one of the ranges."""
    ends = np.array([(item, item) if isinstance(item, int) else item for item in ranges], dtype=np.int64).reshape(-1, 2)
    begun = np.searchsorted(np.sort(ends[:, 0]), rows, side="right")
    ended = np.searchsorted(np.sort(ends[:, 1]), rows, side="left")
    return np.asarray(begun > ended)


def _split_one(log: Log, name: str, choice: RowChoice) -> Split:
    kept, notes = _kept_rows(log, choice)
    adjacent = kept[:-1] & kept[1:]
    readable = np.asarray(~np.isnan(log.states).any(axis=1))
    notes += _missing_values(log, kept, uses_last_input=choice.input_shift > 0)
    on_time, time_notes = _regular_steps(log, adjacent)
    notes += time_notes
    inputs = _applied_inputs(log, adjacent & on_time, choice.input_shift)

    # A row that lacks only its input can still end a stretch.
    linked = adjacent & on_time & readable[:-1] & readable[1:] & ~np.isnan(inputs).any(axis=1)
    notes += _jitter(log, linked)
    edges = np.flatnonzero(np.diff(linked, prepend=False, append=False)).reshape(-1, 2)
    stretches: list[Stretch] = []
    for first, last in edges.tolist():
        span = slice(first, last + 1)
        time = None if log.time is None else log.time[span]
        stretches.append(
            Stretch(name, log.states[span], inputs[first:last], log.rows[span], time, begins_log=not stretches)
        )
    return Split(tuple(stretches), tuple(notes))


def _kept_rows(log: Log, choice: RowChoice) -> tuple[Mask, list[str]]:
    kept, notes = np.ones(len(log.rows), dtype=bool), []
    if choice.rows is not None:
        kept = rows_within(log.rows, [choice.rows])
        first, last = choice.rows
        notes.append(f"only rows {first} to {last} are used, as asked: {kept.sum()} of its {len(kept)}.")
    skipped = np.flatnonzero(kept & rows_within(log.rows, choice.skip_rows))
    kept[skipped] = False
    notes += _splits("skip_rows leaves out", [f"row {log.rows[t]}" for t in skipped[:_PLACES_SHOWN]], len(skipped))
    if shift := choice.input_shift:
        distance = f"{abs(shift)} row{'s' if abs(shift) > 1 else ''} {'later' if shift > 0 else 'earlier'}"
        notes.append(f"the input applied from each row is read {distance}, as input_shift asks.")
    return kept, notes


def _missing_values(log: Log, kept: Mask, *, uses_last_input: bool) -> list[str]:
    count, n = log.states.shape
    missing = np.zeros((count, n + len(log.input_names) + 1), dtype=bool)
    missing[:, :n] = np.isnan(log.states)
    inputs = log.inputs if uses_last_input else log.inputs[: count - 1]
    missing[: len(inputs), n:-1] = np.isnan(inputs)
    if log.time is not None:
        missing[:, -1] = np.isnan(log.time)
    names = (*log.state_names, *log.input_names, "time")
    holes = np.flatnonzero(missing.any(axis=1) & kept)
    shown = [f"row {log.rows[t]} ({names[missing[t].argmax()]})" for t in holes[:_PLACES_SHOWN]]
    return _splits("a value is missing in", shown, len(holes))


def _regular_steps(log: Log, adjacent: Mask) -> tuple[Mask, list[str]]:
    """Whether each row is a usual time step before the next, and sentences on the ``adjacent`` rows that are not."""
    if log.time is None or log._step is None:
        return np.ones_like(adjacent), []
    steps, usual = np.diff(log.time), log._step
    long, short = steps > (1 + JITTER) * usual, steps < (1 - JITTER) * usual
    notes = []
    for cause, mask in (
        (f"the time, whose usual step is {usual:.6g}, has a gap before", long),
        (f"the time, whose usual step is {usual:.6g}, has a short step before", short & (steps > 0)),
        ("the time stands still or goes back at", steps <= 0),
    ):
        at = np.flatnonzero(mask & adjacent)
        shown = [f"row {log.rows[t + 1]} (a step of {steps[t]:.6g})" for t in at[:_PLACES_SHOWN]]
        notes += _splits(cause, shown, len(at))
    if is_coarse(log.time):
        notes.append("the time seems rounded to nearly a whole step. If the rate is steady, leave the time out.")
    return ~(long | short | np.isnan(steps)), notes


def _applied_inputs(log: Log, unbroken: Mask, shift: int) -> Array:
    """The input applied from each row but the last. NaN where it would have to be fetched across a break."""
    if not shift:
        return log.inputs[: len(unbroken)]
    run = np.concatenate([[0], np.cumsum(~unbroken)])  # rows with no break between them share a number
    row = np.arange(len(unbroken))
    source = np.clip(row + shift, 0, len(log.inputs) - 1)
    found = (source == row + shift) & (run[source] == run[row])
    return frozen(np.where(found[:, None], log.inputs[source], np.nan))


def _jitter(log: Log, linked: Mask) -> list[str]:
    if log.time is None or log._step is None:
        return []
    jitter = np.abs(np.diff(log.time)[linked] - log._step).max(initial=0.0) / log._step
    if jitter < 1e-3:
        return []
    return [f"the time step of {log._step:.6g} has jitter of up to {jitter:.1%}."]


def _splits(cause: str, shown: list[str], count: int) -> list[str]:
    more = f" and {count - len(shown)} more rows" if count > len(shown) else ""
    return [f"{cause} {', '.join(shown)}{more}, so the experiment is split there."] if count else []
