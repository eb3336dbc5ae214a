"""A log file's columns, whatever its format, and how they are found and read."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from setarith.internal import Array

from ._files import InputError, fold, nearest, quoted
from ._numbers import (
    BREAK,
    QUANTITY,
    CellError,
    fault_cells,
    is_missing,
    is_switch,
    looks_numeric,
    pack,
    parse_numbers,
    unpack,
)
from ._stamps import parse_stamps

_NAMES_SHOWN = 30
_WORDS_SHOWN = 4


def plain_name(name: str) -> str:
    """A name folded, and without the mark that makes a header a comment."""
    return fold(name).lstrip("#%/") or fold(name)


class Request(NamedTuple):
    """What the caller knows of the columns, by their names."""

    names: Sequence[str] = ()
    inputs: Sequence[str] = ()
    hold: Sequence[str] | None = ()  # None holds whichever tags seem to need it


@dataclass(frozen=True)
class Table:
    """Columns, counted from 0 here and from 1 in messages. Each is packed text (see `_numbers`) or an array."""

    name: str
    columns: list[str | NDArray[Any]]
    header: list[str]  # "" where a column has no name
    units: list[str]
    rows: NDArray[np.intp]  # the file's number for each row
    groups: dict[str, list[int]] = field(default_factory=dict)  # the columns of each matrix variable
    header_fault: str | None = None  # why the names above the data could not be used
    last_row_cells: int | None = None  # if the last row stops short
    empty_rows: tuple[int, ...] = ()  # skipped between rows of data
    footer_rows: tuple[int, ...] = ()  # skipped below the data, although they hold numbers
    unread: dict[str, str] = field(default_factory=dict)  # what gives no column, with words that complete "it is"
    # The file's row and column of each cell, for a column that was gathered from other places.
    cell_places: dict[int, tuple[NDArray[np.intp], NDArray[np.intp]]] = field(default_factory=dict)
    lost: dict[int, NDArray[np.bool_]] = field(default_factory=dict)  # samples that were logged, but are bad
    notes: dict[int, list[str]] = field(default_factory=dict)  # sentences on how a column was read
    remarks: tuple[str, ...] = ()  # sentences on how the whole file was read
    qualities: tuple[int, ...] = ()  # the columns that judge others
    held: tuple[int, ...] = ()  # the columns that keep their last value

    def label(self, index: int) -> str:
        name = self.header[index]
        if name and self.header.count(name) == 1:
            return name
        return f"{name} (column {index + 1})" if name else f"column {index + 1}"

    def has(self, key: str) -> bool:
        """Whether some column or matrix variable has this name."""
        return any(name and plain_name(name) == plain_name(key) for name in (*self.header, *self.groups))

    def find(self, key: str | int) -> list[int]:
        """The column with this name or number from 1, or all the columns of a matrix variable."""
        if isinstance(key, int):
            if key > len(self.columns):
                raise InputError(f"{self.name}: there is no column {key}; the last is column {len(self.columns)}.")
            return [key - 1]
        named = [(name, [index]) for index, name in enumerate(self.header) if name] + list(self.groups.items())
        spellings: tuple[Callable[[str], str], ...] = (str.strip, fold, plain_name)
        for spelling in spellings:
            found = [indices for name, indices in named if spelling(name) == spelling(key)]
            if len(found) == 1:
                return found[0]
            if found:
                numbers = " and ".join(str(indices[0] + 1) for indices in found)
                raise InputError(
                    f"{self.name}: columns {numbers} are all called {quoted(key)}. Give the number of the right one."
                )
        raise InputError(f"{self.name}: there is no column {quoted(key)}. {self._advice(key, [n for n, _ in named])}")

    def _advice(self, key: str, names: list[str]) -> str:
        for name, what in self.unread.items():
            if fold(re.split(r"[.(]", key)[0]) == fold(name) or fold(key) == fold(name):
                return f"{name} cannot be read, as it is {what}."
        if self.header_fault:
            return self.header_fault
        if not names:
            return f"The file has no header, so give its columns by number, from 1 to {len(self.columns)}."
        listed = ", ".join(map(quoted, names[:_NAMES_SHOWN])) + (", ..." if len(names) > _NAMES_SHOWN else "")
        close = next((name for name in names if fold(re.split(r"[(\[]", name)[0]) == fold(key)), nearest(key, names))
        if key.strip().isdecimal():
            return f"Write a column's number without quotes. The names are {listed}."
        return (f"Did you mean {quoted(close)}? " if close else "") + f"The columns are {listed}."

    def numbers(self, index: int) -> Array:
        """The column as numbers, NaN where missing."""
        column, lost = self.columns[index], self.lost.get(index)
        if isinstance(column, str):
            if lost is not None and lost.any():  # a bad sample's cell may hold anything
                column = pack(["" if bad else cell for cell, bad in zip(unpack(column), lost, strict=False)])
            text, texts = column, (other for other in self.columns if isinstance(other, str))
            return self._parsed(index, lambda: parse_numbers(text, texts))
        if column.dtype.kind not in "fiub":
            raise InputError(f"{self.name}: {self.label(index)} holds {column.dtype} values, not real numbers.")
        values = column.astype(np.float64)
        if lost is not None:
            values[lost[: len(values)]] = np.nan
        if np.isinf(values).any():
            place = self._place(int(np.isinf(values).argmax()), index)
            raise InputError(f"{place}: the value is not finite. Mark a missing value with NaN.")
        return self._parsed(index, lambda: values)

    def losses(self, index: int) -> tuple[NDArray[np.bool_], list[str]]:
        """The rows whose sample is bad by its quality or by a word in its cell, and sentences on the column."""
        column, notes = self.columns[index], list(self.notes.get(index, ()))
        lost = self.lost.get(index, np.zeros(len(self.rows), dtype=bool)).copy()
        if isinstance(column, str) and (faults := fault_cells(column)):
            lost[list(faults)] = True
            words = " or ".join(map(quoted, list(dict.fromkeys(faults.values()))[:_WORDS_SHOWN]))
            notes.append(
                f"{self.label(index)} is {words} in {len(faults)} of its {len(lost)} rows, "
                f"first in row {self._cell(min(faults), index)[0]}. Such a sample is missing."
            )
        return lost, notes

    def is_numeric(self, index: int) -> bool:
        """Whether the column starts mostly with numbers, whatever faults may follow."""
        column = self.columns[index]
        if not isinstance(column, str):
            return column.dtype.kind in "fiub"
        first = re.search(r"[^\0 ]", column)
        start = 0 if first is None else column.rindex(BREAK, 0, first.start())
        cells = [cell for cell in unpack(column[start : start + 2000])[:100] if not is_missing(cell)]
        return 2 * sum(looks_numeric(cell) or is_switch(cell) for cell in cells) > len(cells)

    def times(self, index: int) -> NDArray[Any]:
        """The column as numbers, seconds, or NumPy's dates or durations."""
        column = self.columns[index]
        if not isinstance(column, str):
            return column if column.dtype.kind in "Mm" else self.numbers(index)
        if self.is_numeric(index):
            return self.numbers(index)
        return self._parsed(index, lambda: parse_stamps(unpack(column)))

    def seconds(self, index: int) -> Array:
        """As `times`, with dates and durations as seconds since the first."""
        values = self.times(index)
        if values.dtype.kind not in "Mm":
            return values
        return np.asarray((values - values[np.argmin(np.isnat(values))]) / np.timedelta64(1, "s"))

    def _parsed(self, index: int, parse: Callable[[], Array]) -> Array:
        try:
            values = parse()
        except CellError as error:
            cell = unpack(str(self.columns[index]))[error.index].strip()
            cause, unit, quantity = str(error), self.units[index], QUANTITY.fullmatch(cell)
            if unit and quantity and quantity[2] != unit:
                cause = f"has another unit than its column, which is in {quoted(unit)}. Export the plain numbers."
            raise InputError(f"{self._place(error.index, index)}: {quoted(cell)} {cause}") from None
        if np.isnan(values).all():
            causes = "".join(f" {note}" for note in self.losses(index)[1])
            raise InputError(f"{self.name}: {self.label(index)} has no value in any of its {len(values)} rows.{causes}")
        return values

    def _cell(self, line: int, index: int) -> tuple[int, int]:
        if index not in self.cell_places:
            return int(self.rows[line]), index
        rows, columns = self.cell_places[index]
        return int(rows[line]), int(columns[line])

    def _place(self, line: int, index: int) -> str:
        name = f" ({self.header[index]})" if self.header[index] else ""
        row, column = self._cell(line, index)
        return f"{self.name} row {row}, column {column + 1}{name}"
