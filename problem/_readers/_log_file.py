"""The chosen columns of a file of any supported format, or of several that lie side by side."""

import io
import numbers
import zipfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from setarith.internal import Array

from ._arrays import read_npy, read_npz
from ._files import InputError, quoted, read_log_bytes, require_total_cells
from ._mat import read_mat
from ._packed import is_archive, measure_archive, reading, unpacked
from ._parquet import read_parquet
from ._quality import with_qualities
from ._table import Request, Table
from ._tags import by_tag
from ._text_table import read_text_table
from ._units import with_cell_units
from ._workbook import read_workbook

Column = str | int  # a name, or a number from 1

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain .xlsx or as CSV",
    b"\x1f\x8b": "packed twice. Unpack it first",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard. Unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"Rar!\x1a": "a RAR archive. Unpack it first",
    b"\x89HDF": "an HDF5 file. Export the log as CSV or .npz",
    b"ARROW1": "a Feather file. Export the log as Parquet or CSV",
    b"SQLite format": "an SQLite database. Export the log as CSV",
    b"#ROSBAG": "a ROS bag. Export the topic with `rostopic echo -b FILE -p TOPIC`",
    b"\x89MCAP": "an MCAP file. Export the topic as CSV",
    b"MDF     ": "an MDF file. Export the log as CSV",
    b"TDSm": "a TDMS file. Export the log as CSV",
}


@dataclass(frozen=True)
class Columns:
    """One experiment as plain arrays. ``values`` and ``names`` are by role, such as "outputs" or "inputs"."""

    name: str
    values: dict[str, Array]
    names: dict[str, list[str]]
    time: NDArray[Any] | None
    units: dict[str, str]
    rows: NDArray[np.intp]
    notes: list[str]
    lost: dict[str, NDArray[np.bool_]] = field(default_factory=dict)  # the rows in which a signal's sample is bad
    held: tuple[str, ...] = ()  # the signals that keep their last value


class _Chosen(NamedTuple):
    table: Table
    column: int
    label: str


def read_table(path: Path, name: str, request: Request) -> Table:
    """The file's columns. Its first bytes decide the format, since extensions are often wrong."""
    table = _read_format(unpacked(read_log_bytes(path), name), path, name, request)
    if not table.cell_places:  # which a table has that is already gathered from tags
        tagged = by_tag(table, request)
        table = replace(tagged, remarks=table.remarks) if tagged else with_qualities(table, request.names)
    return with_cell_units(table)


def _read_format(data: bytes, path: Path, name: str, request: Request) -> Table:
    if not data:
        raise InputError(f"{name}: unpacked, the file is empty.")
    for start, what in _UNREADABLE.items():
        if data.startswith(start):
            raise InputError(f"{name}: this is {what}.")
    if data[257:262] == b"ustar":
        raise InputError(f"{name}: this is a tar archive. Unpack it first.")
    if is_archive(data):
        with reading(name, "a workbook or an archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            measure_archive(archive, name)
            is_workbook = "xl/workbook.xml" in archive.namelist()
        return (read_workbook if is_workbook else read_npz)(data, name, request.names)
    if data.startswith(b"\x93NUMPY"):
        return read_npy(data, name)
    if data.startswith(b"PAR1\x15") or (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
        return read_parquet(data, name)
    if data[126:128] in (b"IM", b"MI") and data.startswith(b"MATLAB"):
        return read_mat(data, name)
    if ".mat" in path.name.lower() and b"\0\0" in data[:4]:  # format 4 has no signature
        return read_mat(data, name)
    table = read_text_table(data, name, request)
    if not any(table.header) and len(table.columns) > max(2 * len(table.rows), 20):
        raise InputError(
            f"{name}: there are {len(table.rows)} rows of {len(table.columns)} values. "
            "Each sample needs a row and each signal a column: transpose the table."
        )
    return table


def read_columns(
    paths: Sequence[Path],
    roles: Mapping[str, Sequence[Column]],
    time: Column | None,
    hold: Sequence[Column] = (),
    name: str | None = None,
) -> tuple[Columns, list[str]]:
    """One experiment, and the names of the signals to ``hold``. Raises InputError, naming the row and column."""
    if not paths:
        raise InputError("no file is given.")
    keys = [key for listed in (*roles.values(), [] if time is None else [time]) for key in listed]
    for key in (*keys, *hold):
        if isinstance(key, bool) or not (isinstance(key, str) or (isinstance(key, numbers.Integral) and key >= 1)):
            raise InputError(f"{paths[0].name}: {key!r} is no column. Give a name, or a number from 1.")
    request = Request(*([key for key in listed if isinstance(key, str)] for listed in (keys, roles["inputs"], hold)))
    tables = read_tables(paths, request, name)
    columns = choose_columns(tables, roles, time, name)
    signals = (one for listed in roles.values() for key in listed for one in _signal(tables, key))
    labels = {(id(one.table), one.column): one.label for one in signals}
    held = []
    for key in hold:
        found = _signal(tables, key) if not isinstance(key, str) or any(table.has(key) for table in tables) else []
        if not found or any((id(one.table), one.column) not in labels for one in found):
            listed = ", ".join(map(quoted, labels.values()))
            raise InputError(f"{columns.name}: hold names {key!r}, which is not among the signals: {listed}.")
        held += [labels[id(one.table), one.column] for one in found]
    return columns, list(dict.fromkeys(held))


def choose_columns(
    tables: Sequence[Table], roles: Mapping[str, Sequence[Column]], time: Column | None, name: str | None = None
) -> Columns:
    """The columns of tables that lie side by side. The first role's first column gives the length and the rows."""
    name = name or " + ".join(table.name for table in tables)
    for role, keys in roles.items():
        if not keys and role != "measured":
            raise InputError(f"{name}: {role} names no column.")
    chosen = {role: [one for key in keys for one in _signal(tables, key)] for role, keys in roles.items() if keys}
    signals = [one for listed in chosen.values() for one in listed]
    clocks = [] if time is None else _clocks(tables, time)
    used = [(id(one.table), one.column) for one in signals + clocks]
    for position, one in enumerate(signals + clocks):
        if used[position] in used[:position]:
            among = ", ".join(chosen)
            raise InputError(f"{name}: {one.table.label(one.column)} is given twice among the {among} and time.")

    samples = _samples(signals, chosen["inputs"], name)
    _refuse_totals(samples, signals[0].table)
    ends = np.cumsum([len(listed) for listed in chosen.values()])
    losses = {one.label: one.table.losses(one.column) for one in signals}
    return Columns(
        name=name,
        values=dict(zip(chosen, np.hsplit(samples, ends[:-1]), strict=True)),
        names={role: [one.label for one in listed] for role, listed in chosen.items()},
        time=_common_time(clocks) if clocks else None,
        units={one.label: unit for one in signals if (unit := one.table.units[one.column])},
        rows=signals[0].table.rows[: len(samples)],
        notes=[note for table in tables for note in _notes(table, timed=bool(clocks))]
        + [note for _, notes in losses.values() for note in notes],
        lost={
            label: np.isin(np.arange(len(samples)), np.flatnonzero(lost))
            for label, (lost, _) in losses.items()
            if lost.any()
        },
        held=tuple(one.label for one in signals if one.column in one.table.held),
    )


def read_tables(paths: Sequence[Path], request: Request | None = None, name: str | None = None) -> list[Table]:
    """One table, or several that lie side by side."""
    request = request or Request()
    if len(paths) == 1:
        return [read_table(paths[0], name or paths[0].name, request)]
    tables: list[Table] = []
    cells = 0
    for path in paths:
        tables.append(table := read_table(path, path.name, request))
        cells += len(table.rows) * len(table.columns)
        require_total_cells(path.name, cells)
    names = Counter(name for table in tables for name in table.header)
    return [_named_by_file(table, path, names) for table, path in zip(tables, paths, strict=True)]


def _named_by_file(table: Table, path: Path, names: Counter[str]) -> Table:
    """Beside other files, a file's name stands for its only signal: its one column, or the one after its time."""
    stem, last = path.name.partition(".")[0], len(table.columns) - 1
    if not stem or table.has(stem) or last > 1:
        return table
    if last == 1:
        try:
            if np.mean(np.diff(table.seconds(0)) > 0) < 0.9:
                return table
        except InputError:
            return table
    own = table.header[last]
    if own and names[own] == 1:
        return replace(table, groups=table.groups | {stem: [last]})
    return replace(table, header=[*table.header[:last], stem], groups=table.groups | ({own: [last]} if own else {}))


def _matches(tables: Sequence[Table], key: Column) -> list[list[_Chosen]]:
    """The key's columns in each table that has it. Numbers count on through the tables."""
    if not isinstance(key, str):
        number = int(key)
        for table in tables[:-1]:
            if number <= len(table.columns):
                break
            number -= len(table.columns)
        else:
            table = tables[-1]
        (index,) = table.find(number)
        label = table.label(index) if len(tables) == 1 or table.header[index] else f"column {key}"
        return [[_Chosen(table, index, label)]]
    holders = [table for table in tables if len(tables) == 1 or table.has(key)]
    if not holders:
        names = ", ".join(quoted(name) for table in tables for name in (*table.header, *table.groups) if name)
        files = " + ".join(table.name for table in tables)
        raise InputError(f"{files}: there is no column {quoted(key)}. The columns are {names}.")
    # A name keeps the caller's spelling, so that it is the same for every file.
    found = [(table, table.find(key)) for table in holders]
    return [[_Chosen(table, i, key.strip() if len(at) == 1 else table.label(i)) for i in at] for table, at in found]


def _signal(tables: Sequence[Table], key: Column) -> list[_Chosen]:
    first, *others = _matches(tables, key)
    if others:
        raise InputError(
            f"{first[0].table.name} and {others[0][0].table.name} both have a column {quoted(str(key))}. "
            "Give the file's name without its ending, or the column's number, counted on through the files."
        )
    return first


def _clocks(tables: Sequence[Table], key: Column) -> list[_Chosen]:
    matches = _matches(tables, key)
    for columns in matches:
        if len(columns) > 1:
            raise InputError(f"{columns[0].table.name}: the time must be one column, but {key} has {len(columns)}.")
    return [columns[0] for columns in matches]


def _common_time(clocks: Sequence[_Chosen]) -> NDArray[Any]:
    """The longest clock. Files side by side are matched row by row, so their clocks must agree."""
    times = [replace(clock.table, lost={}).times(clock.column) for clock in clocks]  # a bad sample still has its time
    longest = max(range(len(times)), key=lambda i: len(times[i]))
    for clock, time in zip(clocks, times, strict=True):
        reference = times[longest][: len(time)]
        if time is times[longest] or len(time) < 2:
            continue
        differs = np.ones(len(time), dtype=bool)
        if time.dtype.kind == reference.dtype.kind:
            differs = np.abs(time - reference) > np.nanmedian(np.abs(np.diff(reference))) / 2
        if differs.any():
            raise InputError(
                f"{clock.table.name} row {clock.table.rows[differs.argmax()]}: the time differs from that in "
                f"{clocks[longest].table.name}. Files side by side need the same samples: resample them to one clock."
            )
    return times[longest]


def _samples(signals: Sequence[_Chosen], inputs: Sequence[_Chosen], name: str) -> Array:
    """A column for each signal. The inputs come last, and may lack their last sample."""
    first = signals[0].table.numbers(signals[0].column)
    samples = np.full((len(first), len(signals)), np.nan)
    for k, one in enumerate(signals):
        values = one.table.numbers(one.column) if k else first
        may_lack = int(k >= len(signals) - len(inputs))
        if not len(first) - may_lack <= len(values) <= len(first):
            raise InputError(f"{name}: {one.label} has {len(values)} samples, but {signals[0].label} has {len(first)}.")
        samples[: len(values), k] = values
    for table in {id(one.table): one.table for one in signals}.values():
        last_input = max((one.column for one in inputs if one.table is table), default=-1)
        if table.last_row_cells is not None and last_input < table.last_row_cells:
            samples[-1] = np.nan  # what the short last row lacks is not its input, so its cells may have slipped
    return samples


def _refuse_totals(samples: Array, table: Table) -> None:
    last = samples[-1]
    shown = ~np.isnan(last)
    if len(samples) < 6 or np.count_nonzero(last[shown]) < 2:
        return
    with np.errstate(over="ignore", invalid="ignore"):
        sums = np.nansum(samples[:-1], axis=0)
        if np.allclose(last[shown], sums[shown], rtol=1e-6, atol=0) and (last % 1 != 0)[shown].any():
            row = table.rows[len(samples) - 1]
            raise InputError(f"{table.name} row {row}: each value is the total of its column. Delete this row.")


def _notes(table: Table, *, timed: bool) -> list[str]:
    notes = [f"row {row} is taken for a summary, and left out." for row in table.footer_rows]
    notes += table.remarks
    if table.empty_rows and not timed:
        more = f" and {len(table.empty_rows) - 1} more are" if len(table.empty_rows) > 1 else " is"
        notes.append(
            f"row {table.empty_rows[0]}{more} empty, and skipped. If samples were lost there, "
            "give the time column or write NaN in the row."
        )
    return notes
