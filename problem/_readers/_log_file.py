"""A `Log` from the chosen columns of a file of any supported format."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from setarith._numerics._kernel import Array
from setarith.problem._log import Log

from ._binary_table import read_archive, read_mat, read_npy
from ._files import InputError, read_bytes
from ._table import MAX_LOG_BYTES, Table
from ._text_table import read_text_table

Column = str | int  # a name, or a number from 1

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain .xlsx or as CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"\x89HDF": "an HDF5 file. Export the log as CSV or .npz",
    b"PAR1": "a Parquet file. Export the log as CSV, or pass the DataFrame to Log.from_frame",
    b"TDSm": "a TDMS file. Export the log as CSV",
}


def read_table(path: Path, name: str, expected: Sequence[str] = ()) -> Table:
    """The file's columns. Its first bytes decide the format, since extensions are often wrong."""
    data = read_bytes(path, MAX_LOG_BYTES)
    for start, what in _UNREADABLE.items():
        if data.startswith(start):
            raise InputError(f"{name}: this is {what}.")
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_archive(data, name, expected)
    if data.startswith(b"\x93NUMPY"):
        return read_npy(data, name)
    if data[126:128] in (b"IM", b"MI") and data.startswith(b"MATLAB"):
        return read_mat(data, name)
    if path.suffix.lower() == ".mat" and b"\0\0" in data[:4]:  # format 4 has no signature
        return read_mat(data, name)
    table = read_text_table(data, name, expected)
    if not any(table.header) and len(table.columns) > max(2 * len(table.rows), 20):
        raise InputError(
            f"{name}: there are {len(table.rows)} rows of {len(table.columns)} values. "
            "Each sample needs a row and each signal a column: transpose the table."
        )
    return table


def read_log(
    path: Path,
    states: Sequence[Column],
    inputs: Sequence[Column],
    time: Column | None = None,
    *,
    name: str | None = None,
) -> Log:
    """One experiment. Raises InputError, naming the row and column, for anything that is unclear."""
    keys = [*states, *inputs] + ([] if time is None else [time])
    table = read_table(path, name or path.name, [key for key in keys if isinstance(key, str)])
    return table_log(table, states, inputs, time)


def table_log(table: Table, states: Sequence[Column], inputs: Sequence[Column], time: Column | None) -> Log:
    x, u, t = (_select(table, keys) for keys in (states, inputs, [] if time is None else [time]))
    used = [index for index, _ in x + u + t]
    if twice := [index for i, index in enumerate(used) if index in used[:i]]:
        raise InputError(f"{table.name}: {table.label(twice[0])} is given twice among the states, inputs and time.")
    if len(t) > 1:
        raise InputError(f"{table.name}: the time must be one column, but {time} has {len(t)}.")
    values = [table.numbers(index) for index, _ in x + u]
    length = len(values[0])
    for k, ((_, label), column) in enumerate(zip(x + u, values, strict=True)):
        if k >= len(x) and len(column) == length - 1:
            values[k] = np.append(column, np.nan)
        elif len(column) != length:
            raise InputError(f"{table.name}: {label} has {len(column)} samples, but {x[0][1]} has {length}.")
    samples = np.column_stack(values)
    del values
    if table.last_row_cells is not None and max(index for index, _ in u) < table.last_row_cells:
        samples[-1] = np.nan  # what the short last row lacks is not its input, so its cells may have slipped
    _refuse_totals(samples, table)
    try:
        return Log(
            samples[:, : len(x)],
            samples[:, len(x) :],
            table.times(t[0][0]) if t else None,
            state_names=[label for _, label in x],
            input_names=[label for _, label in u],
            units={label: table.units[index] for index, label in x + u if table.units[index]},
            name=table.name,
            rows=table.rows[:length],
            notes=_notes(table, timed=bool(t)),
        )
    except ValueError as error:
        raise InputError(str(error)) from None


def _select(table: Table, keys: Sequence[Column]) -> list[tuple[int, str]]:
    """Each column's index and name. A name keeps the caller's spelling, so that it is the same for every file."""
    chosen = []
    for key in keys:
        found = table.find(key)
        chosen += [(i, key.strip() if isinstance(key, str) and len(found) == 1 else table.label(i)) for i in found]
    return chosen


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
    if table.empty_rows and not timed:
        more = f" and {len(table.empty_rows) - 1} more are" if len(table.empty_rows) > 1 else " is"
        notes.append(
            f"row {table.empty_rows[0]}{more} empty, and skipped. If samples were lost there, "
            "give the time column or write NaN in the row."
        )
    return notes
