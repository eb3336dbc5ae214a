"""Historians' exports, which have a row for each tag at each time, turned into a column for each tag."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from setarith.internal import Array

from ._files import InputError, fold, quoted, require_cells
from ._numbers import is_missing, pack, unpack
from ._quality import flagged, is_quality_name, tag_qualities
from ._series import Series, table_of_series
from ._stamps import is_stamp
from ._table import Request, Table

_TAG = re.compile(
    r"_?(tag|point|signal|variable|var|channel|sensor|metric|item|field|entity|topic|key|measurement|node|display|)"
    r"_?(name|id|path)?"
)
_TYPED = r"(int(eger)?|long|float|double|real|bool(ean)?)_?"
_VALUE = re.compile(rf"_?(var|tag|num(eric)?_?|{_TYPED})?(value|val|wert|valeur|valor|reading|state)")
_TIME = re.compile(r".*(time|date|stamp|zeit|changed).*|ts?")
_SAMPLE = 20_000  # characters from which a column is judged
_LONGEST_TAG = 200
_LONGEST_SYMBOL = 2  # in tags this short, such as p and P, letter case tells signals apart


class _Roles(NamedTuple):
    time: int
    tag: int
    values: list[int]  # several if there is one for each type of number
    qualifiers: list[int]  # other columns of text, which may tell apart two signals with one tag


def by_tag(table: Table, request: Request) -> Table | None:
    """The table with a column for each tag, or None unless it has a row for each."""
    expected = request.names
    if len(expected) > 1 and all(map(table.has, expected)):
        return None
    roles = _roles(table, expected)
    if roles is None:
        return None
    tags, time = _texts(table, roles.tag), _seconds(table, roles.time)
    if len(tags) != len(time):
        return None
    lines = _one_spelling(_lines(tags, np.flatnonzero(~np.isnan(time))), time, expected)
    if len(lines) < 2 or not _is_long(table, roles, tags, time, expected):
        return None
    require_cells(table.name, len(lines) * max(map(len, lines.values())), len(lines))
    for line in np.flatnonzero(np.isnan(time)).tolist():
        if fold(tags[line]) in map(fold, request.hold or ()):
            raise InputError(
                f"{table.name} row {table.rows[line]}: {quoted(tags[line])} is held, but this sample has no time. "
                "Add the time, or delete the row."
            )
    for index in roles.qualifiers:
        lines = _told_apart(lines, time, table, index, expected)

    values, columns = _values(table, roles.values)
    qualities = tag_qualities(
        table, [i for i in range(len(table.columns)) if i not in (roles.time, roles.tag, *roles.values)]
    )
    units = _units(table)
    series = {}
    for tag, found in lines.items():
        at = found[np.argsort(time[found], kind="stable")]
        bad, notes = flagged(qualities, at, tag, table.rows)
        good = np.where(bad, "" if values.dtype == object else np.nan, values[at])
        series[tag] = Series(time[at], good, table.rows[at], columns[at], units[found[0]] if len(units) else "", notes)
    clock = table.header[roles.time] or "time"
    return table_of_series(table.name, clock, series, request, dated=not table.is_numeric(roles.time))


def _texts(table: Table, index: int) -> NDArray[Any]:
    spelled = unicodedata.normalize("NFC", str(table.columns[index]))  # an accent can be stored in two ways
    return np.array([cell.strip()[:_LONGEST_TAG] for cell in unpack(spelled)], dtype=object)


def _lines(tags: NDArray[Any], among: NDArray[np.intp]) -> dict[str, NDArray[np.intp]]:
    lines: dict[str, list[int]] = {}
    for line, tag in zip(among.tolist(), tags[among].tolist(), strict=True):
        lines.setdefault(tag, []).append(line)
    return {tag: np.array(at) for tag, at in lines.items() if tag}


def _spelling(tag: str) -> str:
    return fold(tag).rstrip(".")


def _one_spelling(
    lines: dict[str, NDArray[np.intp]], time: Array, expected: Sequence[str]
) -> dict[str, NDArray[np.intp]]:
    """A tag's rarer spellings, in another letter case for example, join it unless they share a time with it."""
    result, usual = dict(lines), dict[str, str]()
    for tag in sorted(lines, key=lambda tag: -len(lines[tag])):
        main = usual.setdefault(_spelling(tag), tag)
        is_slip = 2 * len(lines[tag]) < len(lines[main]) and len(tag) > _LONGEST_SYMBOL and tag not in expected
        if is_slip and not np.isin(time[lines[tag]], time[lines[main]]).any():
            result[main] = np.union1d(result[main], result.pop(tag))
    return result


def _told_apart(
    lines: dict[str, NDArray[np.intp]], time: Array, table: Table, qualifier: int, expected: Sequence[str]
) -> dict[str, NDArray[np.intp]]:
    """A tag that comes several times at most of its times is called ``oven.temp``, if a column so tells them apart."""
    asked = set(map(fold, expected))
    shared = [tag for tag, at in lines.items() if 3 * len(np.unique(time[at])) < 2 * len(at) and fold(tag) not in asked]
    if not shared or len(prefixes := _texts(table, qualifier)) != len(time):
        return lines
    result = dict(lines)
    for tag in shared:
        if len(parts := _lines(prefixes, lines[tag])) > 1:
            del result[tag]
            result |= {f"{prefix}.{tag}": at for prefix, at in parts.items()}
    return result


def _values(table: Table, indices: list[int]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """Each line's value as text or as a number, and the column that holds it."""
    first, *others = (table.columns[index] for index in indices)
    if not others:
        values = np.array(unpack(first), dtype=object) if isinstance(first, str) else table.numbers(indices[0])
        return values, np.full(len(values), indices[0])
    cells = [unpack(column) if isinstance(column, str) else list(map(str, column)) for column in (first, *others)]
    chosen = np.argmin([[is_missing(cell) for cell in column] for column in cells], axis=0)
    return np.array(cells, dtype=object)[chosen, np.arange(len(chosen))], np.array(indices)[chosen]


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
    others = [i for i in indices if i != time and not is_quality_name(table.header[i])]
    values = [i for i in others if _VALUE.fullmatch(names[i])]
    values = [i for i in values if i in numeric or not names[i].endswith("state")] or values
    typed = len(values) > 1 and all(re.match(_TYPED, names[i]) for i in values)
    if len(values) != 1 and not typed:
        values = [i for i in others if i in numeric]
    if time is None or (len(values) != 1 and not typed):
        return None
    texts = [i for i in others if cells[i] and i not in (*stamped, *values)]
    texts = [i for i in texts if i not in numeric or (names[i] and _TAG.fullmatch(names[i]))]

    def merit(i: int) -> tuple[bool, bool, bool]:
        counts = Counter(unpack(str(table.columns[i])))
        asked = bool(set(map(fold, counts)) & set(map(fold, expected)))
        recurring = {_spelling(cell) for cell, count in counts.items() if count > 1} - {""}
        is_named = i not in numeric and bool(names[i]) and _TAG.fullmatch(names[i]) is not None
        return len(recurring) > 1 or (asked and len(counts) > 1), asked, is_named

    if not texts:
        return None
    tag = max(texts, key=merit)
    return _Roles(time, tag, values, [i for i in texts if i != tag])


def _is_long(table: Table, roles: _Roles, tags: NDArray[Any], time: Array, expected: Sequence[str]) -> bool:
    """A column of text in an ordinary table, such as a mode, does not come with repeated times."""
    distinct = set(tags.tolist())
    if 2 * len(distinct) > len(tags):
        return False
    name = fold(table.header[roles.tag])
    named = bool(name and _TAG.fullmatch(name) and _VALUE.fullmatch(fold(table.header[roles.values[0]])))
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


def _units(table: Table) -> NDArray[Any]:
    """Each line's unit, if a column gives it."""
    for index, (name, column) in enumerate(zip(table.header, table.columns, strict=True)):
        if re.fullmatch(r"(eng)?units?(abbreviation)?|uom|einheit", fold(name)) and isinstance(column, str):
            return _texts(table, index)
    return np.empty(0)
