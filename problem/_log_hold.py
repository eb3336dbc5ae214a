"""A table's signals that were logged on change, with their last value in the rows between."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from setarith.internal import Array

from ._log_arrays import as_seconds
from ._readers._hold import SAME_TIME, even_times, first_rows, hold_note, in_force, reach, usual_interval
from ._readers._log_file import Columns


def holding(columns: Columns, names: Sequence[str]) -> Columns:
    """The columns with the named signals held. A lost sample stays missing, and so do the rows up to the next one."""
    names = [name for name in names if name not in columns.held]
    if not names:
        return columns
    signals = {
        name: values
        for role, table in columns.values.items()
        for name, values in zip(columns.names[role], table.T, strict=True)
    }
    count = len(columns.rows)
    time = np.arange(float(count)) if columns.time is None else as_seconds(columns.time, f"{columns.name}: time")
    lost = {name: columns.lost.get(name, np.zeros(count, dtype=bool)) for name in signals}
    logged = {name: ~np.isnan(values) | lost[name] for name, values in signals.items()}
    steady = [logged[name] for name in signals if name not in (*names, *columns.held)]
    # A row without a time is damaged, and may have held a change.
    samples = {name: np.flatnonzero(logged[name] | np.isnan(time)) for name in names}

    is_resampled = not steady and _has_uneven_steps(time)
    if is_resampled:
        row_times = even_times([time[at] for at in samples.values() if len(at)] or [time], columns.name)
        kept = (
            np.maximum(first_rows(time, row_times, SAME_TIME).searchsorted(np.arange(len(row_times)), "right"), 1) - 1
        )
    else:
        kept = _own_rows(time, np.any(steady, axis=0)) if steady else np.arange(count)
        row_times = time[kept]

    filled = {name: values[kept] for name, values in signals.items()}
    still_lost = {name: mask[kept] for name, mask in lost.items()}
    notes = list(columns.notes)
    for name, at in samples.items():
        share = reach(is_input=name in columns.names["inputs"])
        starts = first_rows(time[at], row_times, share) if is_resampled else _nearest_kept(at, kept, time, share)
        values = np.where(np.isnan(time[at]), np.nan, signals[name][at])
        sources = in_force(starts, np.isnan(values), len(kept))
        filled[name] = np.append(values, np.nan)[sources]
        still_lost[name] = np.isnan(filled[name])
        notes.append(hold_note(name, len(at), sources))
    return replace(
        columns,
        values={role: np.column_stack([filled[name] for name in listed]) for role, listed in columns.names.items()},
        time=None if columns.time is None else row_times,
        rows=columns.rows[kept],
        notes=notes,
        lost=still_lost,
        held=(*columns.held, *names),
    )


def _has_uneven_steps(time: Array) -> bool:
    """Whether the time runs forward throughout, but not at one rate."""
    steps, usual = np.diff(time), usual_interval([time])
    return bool((steps >= 0).all() and (np.abs(steps - usual) > SAME_TIME * usual).any())


def _own_rows(time: Array, has_steady: NDArray[np.bool_]) -> NDArray[np.intp]:
    """All rows but those that were written between two steps, only to record a change."""
    steps = np.abs(np.diff(time, prepend=-np.inf, append=np.inf))
    is_between = np.fmin(steps[:-1], steps[1:]) < (1 - SAME_TIME) * usual_interval([time[has_steady & ~np.isnan(time)]])
    return np.flatnonzero(has_steady | ~is_between)


def _nearest_kept(at: NDArray[np.intp], kept: NDArray[np.intp], time: Array, share: float) -> NDArray[np.intp]:
    """As `first_rows`, but in the order of the file, whose time may start again."""
    before = np.searchsorted(kept, at, side="right") - 1
    delay = time[at] - time[kept[before]]
    step = usual_interval([time[kept][~np.isnan(time[kept])]])
    counts_there = (at == kept[before]) | ((delay >= 0) & (delay < share * step))
    return np.maximum.accumulate(np.where(counts_there & (before >= 0), before, before + 1))
