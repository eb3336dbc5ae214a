"""The body of a table: its rows gathered into columns, without comments, repeated headers and totals."""

import array
import itertools
import re
from collections.abc import Iterable

import numpy as np

from ._files import InputError, require_cells
from ._numbers import pack
from ._table import Table
from ._table_head import HEAD_CELLS, Row, TableHead, filled_length, is_comment, is_reading, is_value, is_word

_CHUNK_ROWS = 2048
_FOOTER_ROWS = 30
_LABEL = re.compile(r"\0\s*[^\W\d]")
_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt|somme|totale|suma|合计|合計|итого)\b.{0,20}", re.I)
_STATISTIC = re.compile(r"(mean|average|avg|median|min(imum)?|max(imum)?|std|stdev|count|mittelwert)\W*", re.I)


def build_table(name: str, rows: Iterable[Row], layout: TableHead, *, aligned: bool = False) -> Table:
    """Gather the data into columns, in one pass. A row whose cells cannot be placed becomes a row of missing values."""
    numbered = enumerate(rows, 1)
    above = {tuple(row) for _, row in itertools.islice(numbered, layout.start) if re.search(r"\w", "".join(row))}
    openers = {"", *(row[0] for row in above)}
    gaps_count = layout.filled == 1  # in a file of one column, an empty row is how a missing value looks
    width = max(layout.least, filled_length(layout.header))
    chunk_rows = min(_CHUNK_ROWS, HEAD_CELLS // width + 1)
    parts: list[list[str]] = [[] for _ in range(width)]
    numbers, empty = array.array("q"), array.array("q")
    waiting: list[Row] = []  # the footer is among these, so the last few are always held back

    def store(count: int) -> None:
        chunk, first = waiting[:count], len(numbers) - len(waiting)
        del waiting[:count]
        require_cells(name, len(numbers) * width, width)
        for i, row in enumerate(chunk):
            if len(row) != layout.cells or len(row) < width:
                chunk[i] = _fitted(row, f"{name} row {numbers[first + i]}", layout, width, aligned=aligned)
        if layout.numeric[0] == 0 and width > 1 and _LABEL.search(pack([row[0] for row in chunk])):
            # A label such as "gain" or "subtotal" marks a row that is no sample, even if its column is not used.
            chunk = [[row[0]] + [""] * (width - 1) if _is_label(row[0]) else row for row in chunk]
        for part, cells in zip(parts, zip(*chunk, strict=False), strict=False):
            part.append(pack(cells))

    for number, row in numbered:
        if not row or row[0] in openers or row[0][0] not in "0123456789-":  # the usual row needs no closer look
            if not filled_length(row) and not gaps_count:
                empty.append(number)
                continue
            if tuple(row) in above:  # a second header: the logger was restarted, or two files were joined
                row = []
            elif is_comment(row):
                if sum(map(is_value, row[1:])) <= sum(map(is_word, row[1:])):
                    continue
                row = []  # a sample that was commented out leaves a hole
        waiting.append(row)
        numbers.append(number)
        if len(waiting) == chunk_rows + _FOOTER_ROWS:
            store(chunk_rows)

    footer = []
    while len(waiting) > 1 and _is_footer(waiting[-1], layout.numeric):
        number = numbers.pop()
        footer += [number] if any(map(is_value, waiting.pop())) else []
    last = waiting[-1] if waiting else []
    short = len(last) if 0 < len(last) < layout.least and not aligned else None
    if short:
        last += [""] * (width - len(last))
    store(len(waiting))
    return Table(
        name,
        ["".join(parts.pop(0)) for _ in range(width)],
        (layout.header + [""] * width)[:width],
        (layout.units + [""] * width)[:width],
        np.array(numbers, dtype=np.intp),
        header_fault=layout.header_fault,
        last_row_cells=short,
        empty_rows=tuple(number for number in empty if numbers and numbers[0] < number < numbers[-1]),
        footer_rows=tuple(reversed(footer)),
    )


def _fitted(row: Row, place: str, layout: TableHead, width: int, *, aligned: bool) -> Row:
    if not aligned and len(row) > max(layout.cells, width) and filled_length(row) > layout.filled:
        raise InputError(
            f"{place}: there are {len(row)} cells, but {layout.cells} in the other rows. "
            "Look for two rows run together, or a separator inside a number or a text, which then needs quotes."
        )
    if not aligned and len(row) < layout.least:
        row = []  # any of its cells may be the absent one
    return row + [""] * (width - len(row))


def _is_footer(row: Row, numeric: list[int]) -> bool:
    if not any(map(is_reading, row)):
        return not filled_length(row) or any(map(is_word, row))
    if any(_TOTAL.fullmatch(cell.strip()) for cell in row[: numeric[-1] + 1]):
        return True
    return any(_STATISTIC.fullmatch(row[i].strip()) for i in numeric if i < len(row)) or (
        is_word(row[0]) and not is_reading(row[0]) and 2 * filled_length(row) <= len(numeric)
    )


def _is_label(cell: str) -> bool:
    return _LABEL.match(pack([cell])) is not None and is_word(cell) and not is_reading(cell)
