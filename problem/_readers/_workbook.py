"""Excel workbooks."""

import datetime
import functools
import io
import itertools
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from setarith.problem._readers._body import build_table
from setarith.problem._readers._files import CHUNK, InputError, fold, quoted, require_size, require_unpacked_size
from setarith.problem._readers._numbers import BREAK
from setarith.problem._readers._table import Request, Table
from setarith.problem._readers._table_head import Row, TableHead, find_layout, head_of
from setarith.problem._readers._text_table import read_text_table

from ._packed import reading

_SHEET_ROWS = 2**20  # the most that Excel has
_ROW_BYTES = 100  # what even an empty row takes
_LONGEST_DURATION = 3650  # days; a larger time is a date
_DATE_RESOLUTION = datetime.timedelta(microseconds=10)  # what Excel's 15 digits leave of a date's time
# Parts that are loaded whole, which takes some twenty times their size.
_PART_LIMITS = {
    r"sharedStrings\.xml$": 100 * 10**6,
    r"(styles|workbook|\[Content_Types\]|docProps/\w+)\.xml$|\.rels$": 20 * 10**6,
}


def read_workbook(data: bytes, name: str, expected: Sequence[str]) -> Table:
    """The sheet that has the ``expected`` names, or else the only one with data. A visible one comes first."""
    from openpyxl import load_workbook

    with reading(name, "a workbook"):
        _require_small_parts(data, name)
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        book._date_formats = set()  # leaves times as numbers, which openpyxl would round to milliseconds
        tables = _sheets_with_data(book, name, expected, 2)
        if not tables and (text := _pasted_text(book, name)):
            return read_text_table(text.encode(), name, Request(expected))
        tables = tables or _sheets_with_data(book, name, expected, 1)
        if not tables:
            raise InputError(
                f"{name}: no sheet holds rows of data. If the cells are formulas, open and save the workbook in a "
                "spreadsheet, which stores their values."
            )
        merits = [
            (len(set(map(fold, expected)) & set(map(fold, layout.header))), _is_visible(sheet))
            for sheet, layout in tables
        ]
        found, is_visible = max(merits)
        best = [table for table, merit in zip(tables, merits, strict=True) if merit == (found, is_visible)]
        hidden = "" if is_visible else "hidden "
        if len(best) > 1 and (found or not expected):
            sheets = " and ".join(quoted(sheet.title) for sheet, _ in best)
            raise InputError(
                f"{name}: the {hidden}sheets {sheets} could each be the log. Save each as a file of its own."
            )
        sheet, layout = best[0]
        if is_visible:
            return build_table(name, _rows(sheet, name), layout, aligned=True)
        place = f"hidden sheet {quoted(sheet.title)}"
        table = build_table(f"{name} ({place})", _rows(sheet, name), layout, aligned=True)
        return replace(table, remarks=(f"the log is read from the {place}, since no visible sheet has its columns.",))


def _is_visible(sheet: Any) -> bool:
    return bool(sheet.sheet_state == "visible")


def _sheets_with_data(book: Any, name: str, expected: Sequence[str], least: int) -> list[tuple[Any, TableHead]]:
    heads = ((sheet, head_of(_rows(sheet, name))) for sheet in book.worksheets)
    return [
        (sheet, layout) for sheet, head in heads if (layout := find_layout(head, expected, aligned=True, least=least))
    ]


def _pasted_text(book: Any, name: str) -> str | None:
    """The lines of a text file that Excel opened with the wrong separator, and so left in one column."""
    for sheet in filter(_is_visible, book.worksheets):
        head = [row for row in head_of(_rows(sheet, name)) if any(row)]
        if head and all(len(row) == 1 for row in head) and re.search(r"\d[,;\t ]+-?\d", head[-1][0]):
            return "\n".join(" ".join(row).replace("\n", " ") for row in _rows(sheet, name))
    return None


def _require_small_parts(data: bytes, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            for pattern, limit in _PART_LIMITS.items():
                if re.search(pattern, member.filename):
                    require_size(f"{name}, in its part {member.filename}", member.file_size, limit)
            if re.search(r"worksheets/[^/]+\.xml$", member.filename):
                with archive.open(member) as stream:
                    while len(chunk := stream.read(8 * CHUNK)) == 8 * CHUNK:
                        if not re.search(rb"[<:]row[ >]", chunk):  # a row, too, is loaded whole
                            raise InputError(f"{name}: a sheet holds far more than its rows. Save it as CSV.")


def _rows(sheet: Any, name: str) -> Iterator[Row]:
    """The rows as text. A small file can stand for many cells, or for one long text in each, so they are counted."""
    sheet.reset_dimensions()  # some programs write a wrong size, at which the reader would stop
    size = 0
    rows = sheet.iter_rows()
    for cells in itertools.islice(rows, _SHEET_ROWS):
        row = ["" if cell.value is None else _text(cell, sheet.parent.epoch) for cell in cells]
        size += _ROW_BYTES + 8 * len(row) + sum(map(len, row))
        require_unpacked_size(name, size)
        yield row
    if next(rows, None) is not None:
        raise InputError(f"{name}: a sheet has more than the {_SHEET_ROWS:,} rows that Excel allows. Save it as CSV.")


def _text(cell: Any, epoch: datetime.datetime) -> str:
    """A cell's value as text that reads back to the same number, or to the same time."""
    value = cell.value
    if cell.data_type == "n" and cell.has_style and _is_time_format(cell.number_format) and abs(value) < 2e6:
        value = datetime.timedelta(days=value)
        if value.days > _LONGEST_DURATION:
            value = epoch + _DATE_RESOLUTION * round(value / _DATE_RESOLUTION)
    if not isinstance(value, datetime.timedelta):
        return str(value).replace(BREAK, "")
    if value.days < 0:
        return f"{value.total_seconds()!r} s"
    minutes, seconds = divmod(value.seconds, 60)
    return f"{24 * value.days + minutes // 60}:{minutes % 60:02}:{seconds:02}.{value.microseconds:06}"


@functools.lru_cache(maxsize=256)
def _is_time_format(number_format: str) -> bool:
    """A letter after a number's digits is a unit, as in ``0.0 s``. A time has digits only for fractions of a second."""
    from openpyxl.styles.numbers import is_date_format

    codes = re.sub(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^]]*\]', "", number_format.split(";")[0].lower())
    return bool(is_date_format(number_format)) and not re.search(r"[0#?]|general", re.sub(r"s\]?[.,]0+", "", codes))
