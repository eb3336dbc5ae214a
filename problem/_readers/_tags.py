"""Historians' exports, which have a row for each tag at each time, turned into a column for each tag."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from setarith._numerics._kernel import Array

from ._files import InputError, fold, quoted, require_cells
from ._numbers import pack, unpack
from ._stamps import is_stamp
from ._table import Table

_TAG = re.compile(r"_?(tag|point|signal|variable|var|channel|sensor|metric|item|field|entity|topic|key|)_?(name|id)?")
_VALUE = re.compile(r"_?(var|tag|num(eric)?_?)?(value|val|wert|valeur|valor|reading|state)")
_TIME = re.compile(r".*(time|date|stamp|zeit|changed).*|ts?")
_QUALITY = re.compile(r".*(quality|status|qualität).*")
_BAD = re.compile(r"bad|uncertain|questionable|invalid|fail|error", re.IGNORECASE)
_GOOD_CODE = "192"  # in OPC, with lower codes for bad and uncertain values
_SAME_TIME = 0.25  # of the usual step: samples this close together belong to one row
_SAMPLE = 20_000  # characters from which a column is judged


class _Roles(NamedTuple):
    time: int
    tag: int
    value: int


def by_tag(table: Table, expected: Sequence[str]) -> Table:
    """The table with a column for each tag if it has a row for each, and otherwise as it is. No value is made up."""
    if len(expected) > 1 and all(map(table.has, expected)):
        return table
    roles = _roles(table, expected)
    if roles is None:
        return table
    spelled = unicodedata.normalize("NFC", str(table.columns[roles.tag]))  # an accent can be stored in two ways
    tags = np.array([cell.strip()[:200] for cell in unpack(spelled)], dtype=object)
    time = _seconds(table, roles.time)
    counts = Counter(tags[~np.isnan(time) & (tags != "")].tolist())
    if len(counts) < 2 or len(tags) != len(time) or not _is_long(table, roles, tags, time, expected):
        return table
    require_cells(table.name, len(counts) * max(counts.values()), len(counts))

    # Tags that are not asked for, or that are rare, must not add rows that the others lack.
    loose = {fold(name) for name in expected if name not in counts}
    used = [tag for tag in counts if tag in expected or fold(tag) in loose]
    used = used or [tag for tag, count in counts.items() if 2 * count >= max(counts.values())]
    lines = {tag: np.flatnonzero((tags == tag) & ~np.isnan(time)) for tag in used}
    starts = _row_starts([time[at] for at in lines.values()])
    places = {tag: np.searchsorted(starts, time[at], side="right") - 1 for tag, at in lines.items()}
    if 2 * np.count_nonzero(np.bincount(np.concatenate([*map(np.unique, places.values())])) == len(used)) < len(starts):
        listed = ", ".join(f"{quoted(tag)} {counts[tag]} times" for tag in used[:5])
        raise InputError(
            f"{table.name}: there is a row for each tag, but the tags are not logged at the same times ({listed}). "
            "Export them at one fixed interval."
        )

    values = _good_values(table, roles.value)
    columns: list[str | NDArray[Any]] = [starts - starts[0] if not table.is_numeric(roles.time) else starts]
    cell_rows, rows = {}, np.full(len(starts), table.rows.max())
    for tag in used:
        at, place = lines[tag], places[tag]
        cells = np.full(len(starts), "" if values.dtype == object else np.nan, dtype=values.dtype)
        cells[place] = values[at]
        if (clash := (cells[place] != values[at]) & (values[at] == values[at])).any():
            raise InputError(f"{table.name} row {table.rows[at[clash.argmax()]]}: {tag} has two values at this time.")
        cell_rows[len(columns)] = np.zeros(len(starts), dtype=np.intp)
        cell_rows[len(columns)][place] = table.rows[at]
        np.minimum.at(rows, place, table.rows[at])
        columns.append(pack(cells.tolist()) if cells.dtype == object else cells)
    others = {tag: f"a tag with {counts[tag]} values, where the log has {len(starts)} times" for tag in counts}
    return Table(
        table.name,
        columns,
        [table.header[roles.time] or "time", *used],
        ["", *(_unit(table, lines[tag][0]) for tag in used)],
        rows,
        unread={tag: what for tag, what in others.items() if tag not in used},
        cell_rows=cell_rows,
        cell_column=roles.value,
    )


def _first_cells(table: Table, index: int) -> list[str]:
    column = table.columns[index]
    return [cell.strip() for cell in unpack(column[:_SAMPLE])[:-1] if cell.strip()] if isinstance(column, str) else []


def _roles(table: Table, expected: Sequence[str]) -> _Roles | None:
    if not 3 <= len(table.columns) <= 20:
        return None
    names, indices = [fold(name) for name in table.header], range(len(table.columns))
    cells = [_first_cells(table, index) for index in indices]
    numeric = [i for i in indices if table.is_numeric(i)]
    dates = [i for i in indices if not isinstance(table.columns[i], str) and i not in numeric]
    stamped = dates + [i for i in indices if i not in numeric and cells[i] and all(map(is_stamp, cells[i][:20]))]
    stamped.sort(key=lambda i: -len(set(cells[i])))
    time = next(iter(stamped + [i for i in numeric if _TIME.fullmatch(names[i])] + numeric), None)
    values = [i for i in numeric if i != time]
    values = values if len(values) == 1 else [i for i in indices if i != time and _VALUE.fullmatch(names[i])]
    if time is None or len(values) != 1:
        return None
    texts = [i for i in indices if cells[i] and i not in (*stamped, time, *values) and not _QUALITY.fullmatch(names[i])]
    texts = [i for i in texts if i not in numeric or (names[i] and _TAG.fullmatch(names[i]))]

    def merit(i: int) -> tuple[bool, bool, bool]:
        asked = bool(set(map(fold, cells[i])) & set(map(fold, expected)))
        return asked, i not in numeric and _TAG.fullmatch(names[i]) is not None, len(set(cells[i])) > 1

    return _Roles(time, max(texts, key=merit), values[0]) if texts else None


def _is_long(table: Table, roles: _Roles, tags: NDArray[Any], time: Array, expected: Sequence[str]) -> bool:
    """A column of text in an ordinary table, such as a mode, does not come with repeated times."""
    distinct = set(tags.tolist())
    if 2 * len(distinct) > len(tags):
        return False
    name = fold(table.header[roles.tag])
    named = bool(name and _TAG.fullmatch(name) and _VALUE.fullmatch(fold(table.header[roles.value])))
    asked = bool(set(map(fold, distinct)) & set(map(fold, expected)))
    return named or asked or 3 * len(np.unique(time)) < 2 * len(time)


def _seconds(table: Table, index: int) -> Array:
    """The time of each row. A clock takes its day from a column of dates beside it."""
    column = table.columns[index]
    for day in (index - 1, index + 1):
        if 0 <= day < len(table.columns) and not table.is_numeric(index) and not table.is_numeric(day):
            date, clock = _first_cells(table, day)[:1], _first_cells(table, index)[:1]
            if date and clock and is_stamp(date[0]) and is_stamp(f"{date[0]} {clock[0]}"):
                pairs = zip(unpack(str(table.columns[day])), unpack(str(column)), strict=True)
                joined = pack([f"{date} {clock}" for date, clock in pairs])
                table = replace(table, columns=[*table.columns[:index], joined, *table.columns[index + 1 :]])
                break
    return table.seconds(index)


def _row_starts(times: list[Array]) -> Array:
    """The earliest time in each row."""
    steps = np.concatenate([np.diff(np.unique(time)) for time in times])
    window = _SAME_TIME * np.median(steps) if len(steps) else 0.0
    starts: list[float] = []
    for time in np.unique(np.concatenate(times)).tolist():
        if not starts or time > starts[-1] + window:
            starts.append(time)
    return np.array(starts)


def _good_values(table: Table, index: int) -> NDArray[Any]:
    """The values as text or numbers, with those of bad quality missing."""
    column = table.columns[index]
    values = np.array(unpack(column), dtype=object) if isinstance(column, str) else table.numbers(index)
    for name, other in zip(table.header, table.columns, strict=True):
        if _QUALITY.fullmatch(fold(name)) and isinstance(other, str):
            marks = [mark.strip() for mark in unpack(other)]
            coded = _GOOD_CODE in marks
            bad = {
                mark for mark in set(marks) if _BAD.search(mark) or (coded and mark.isdecimal() and int(mark[:9]) < 192)
            }
            values[[mark in bad for mark in marks]] = "" if values.dtype == object else np.nan
    return values


def _unit(table: Table, line: int) -> str:
    for name, column in zip(table.header, table.columns, strict=True):
        if re.fullmatch(r"(eng)?units?|uom|einheit", fold(name)) and isinstance(column, str):
            return unpack(column)[line].strip()
    return ""
