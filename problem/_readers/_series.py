"""Signals that each have times of their own, laid into the rows of one table."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from setarith.internal import Array

from ._files import InputError, fold, quoted, require_cells
from ._hold import SAME_TIME, even_times, first_rows, hold_note, in_force, may_be_held, reach, usual_interval
from ._numbers import CellError, is_missing, pack, parse_numbers
from ._table import Request, Table

_LEAST_CHANGES = 10  # so many changes by one unit of resolution come with some repeats, unless those are not logged
_AS_FREQUENT = 0.9  # of the largest count of samples: such a tag can give the rows just as well


class Series(NamedTuple):
    """The samples of one tag, oldest first."""

    time: Array
    values: NDArray[Any]  # text or numbers; empty or NaN where the quality is bad
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]  # of the file
    unit: str = ""
    notes: Sequence[str] = ()


def table_of_series(name: str, clock: str, series: Mapping[str, Series], request: Request, *, dated: bool) -> Table:
    """A column for the time, called ``clock``, and one for each tag. Only a held tag is ever carried forward."""
    require_cells(name, 0, len(series))
    used = _named(series, request.names)
    most = max(len(one.time) for one in series.values())
    frequent = {tag for tag, one in series.items() if 2 * len(one.time) >= most}  # a rare tag must not add rows
    if request.hold is None:
        used = used or [tag for tag, one in series.items() if tag in frequent or may_be_held(_numbers(one))]
        held = _needing_hold({tag: series[tag] for tag in used})
    else:
        held = _named(series, request.hold)
        used = [tag for tag in series if tag in (used or frequent)]
    steady = [tag for tag in used if tag not in held]
    times = [series[tag].time for tag in steady or used]
    starts = _row_starts(times) if steady else even_times(times, name)
    require_cells(name, len(used) * len(starts), len(used))
    places = {tag: np.searchsorted(starts, series[tag].time, side="right") - 1 for tag in steady}
    if steady and not _share_rows(list(places.values()), len(starts)):
        raise InputError(_not_together(name, {tag: series[tag] for tag in used}))

    table = Table(
        name,
        [starts - starts[0] if dated else starts],
        [clock, *used],
        ["", *(series[tag].unit for tag in used)],
        np.full(len(starts), max(one.rows.max() for one in series.values())),
        unread={
            tag: f"a tag with {len(one.time)} values, where the log has {len(starts)} times"
            for tag, one in series.items()
            if tag not in used
        },
        held=tuple(index for index, tag in enumerate(used, 1) if tag in held),
    )
    inputs = _named(series, request.inputs)
    numbering = steady or [max(used, key=lambda tag: len(series[tag].time))]
    for index, tag in enumerate(used, 1):
        one = series[tag]
        lost = _is_lost(one.values)
        table.notes[index] = list(one.notes)
        if tag in held:
            _require_one_value(name, tag, one, one.time, lost)
            sources = in_force(first_rows(one.time, starts, reach(is_input=tag in inputs)), lost, len(starts))
            table.notes[index].append(hold_note(tag, len(one.time), sources))
        else:
            _require_one_value(name, tag, one, places[tag], lost)
            sources = np.full(len(starts), -1)
            sources[places[tag]] = np.arange(len(lost))
            sources[places[tag][lost]] = np.flatnonzero(lost)
        present = sources >= 0
        cells = np.where(present, one.values[sources], "" if one.values.dtype == object else np.nan)
        table.columns.append(pack(cells.tolist()) if cells.dtype == object else cells)
        table.lost[index] = present & lost[sources]
        table.cell_places[index] = (one.rows[sources], one.columns[sources])
        if tag in numbering:
            table.rows[present] = np.minimum(table.rows, one.rows[sources])[present]
    return table


def _named(series: Mapping[str, Series], names: Sequence[str]) -> list[str]:
    """The tags that the names stand for, in the names' order."""
    tags = (tag for name in names for tag in ([name] if name in series else series) if fold(tag) == fold(name))
    return list(dict.fromkeys(tags))


def _is_lost(values: NDArray[Any]) -> NDArray[np.bool_]:
    if values.dtype != object:
        return np.asarray(np.isnan(values))
    missing = {cell for cell in set(values.tolist()) if not cell[-1:].isdigit() and is_missing(cell)}
    return np.array([cell in missing for cell in values.tolist()], dtype=bool)


def _row_starts(times: list[Array]) -> Array:
    """The earliest time in each row."""
    window = SAME_TIME * usual_interval(times)
    starts: list[float] = []
    for time in np.unique(np.concatenate(times)).tolist():
        if not starts or time > starts[-1] + window:
            starts.append(time)
    return np.array(starts)


def _share_rows(places: list[NDArray[np.intp]], count: int) -> bool:
    """Whether at least half of the rows have a sample of every tag."""
    return bool(2 * np.count_nonzero(np.bincount(np.concatenate([*map(np.unique, places)])) == len(places)) >= count)


def _require_one_value(name: str, tag: str, one: Series, moments: NDArray[Any], lost: NDArray[np.bool_]) -> None:
    at = np.flatnonzero(~lost)
    if (clash := (np.diff(moments[at]) == 0) & (one.values[at][:-1] != one.values[at][1:])).any():
        raise InputError(f"{name} row {one.rows[at[clash.argmax()]]}: {tag} has two values at this time.")


def _not_together(name: str, series: Mapping[str, Series]) -> str:
    listed = ", ".join(f"{quoted(tag)} {len(one.time)} times" for tag, one in list(series.items())[:5])
    held = ", ".join(f'"{tag}"' for tag in _needing_hold(series))
    advice = f"If a value lasts until the tag's next sample, add hold = [{held}] to [data]. Otherwise export" * bool(
        held
    )
    return (
        f"{name}: there is a row for each tag, but the tags are not logged at the same times ({listed}). "
        f"{advice or 'Export'} them at one fixed interval."
    )


def _numbers(one: Series) -> Array:
    """The values that are there. None at all if the tag holds text."""
    try:
        values = parse_numbers(pack(one.values.tolist())) if one.values.dtype == object else one.values
    except CellError:
        return np.empty(0)
    return np.asarray(values[~np.isnan(values)])


def _needing_hold(series: Mapping[str, Series]) -> list[str]:
    """The tags that seem logged on change, or out of step with the first of the most frequent ones."""
    most = max(len(one.time) for one in series.values())
    leader = next(one for one in series.values() if len(one.time) >= _AS_FREQUENT * most)
    if _skips_repeats(leader, usual_interval([leader.time])):
        return list(series)

    def is_in_step(one: Series) -> bool:
        starts = _row_starts([leader.time, one.time])
        places = [np.searchsorted(starts, time, side="right") - 1 for time in (leader.time, one.time)]
        return _share_rows(places, len(starts)) and not _skips_repeats(one, usual_interval([leader.time]))

    return [tag for tag, one in series.items() if not is_in_step(one)]


def _skips_repeats(one: Series, step: float) -> bool:
    """Whether a tag has gaps and never repeats a value, although its resolution is so coarse that it should."""
    if not (np.diff(one.time) > (1 + 2 * SAME_TIME) * step).any():
        return False
    changes = np.abs(np.diff(_numbers(one)))
    least = changes.min() if len(changes) else 0.0
    return bool(least > 0 and np.count_nonzero(changes < 1.01 * least) >= max(_LEAST_CHANGES, len(changes) / 20))
