"""From rows of cells to a table: which rows are titles, names, units, data and totals."""

from __future__ import annotations

import array
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ._files import InputError, require_cells
from ._numbers import is_missing, looks_numeric, pack
from ._stamps import is_stamp
from ._table import Table, plain_name

Row = list[str]

HEAD_ROWS = 1000  # the data must begin well within these
_HEAD_CELLS = 200_000  # the head of a wide table ends sooner
_BODY_ROWS = 40  # from the end of the head, which show what a row of data looks like
_CHUNK_ROWS = 2048
_FOOTER_ROWS = 30
_COMMENT = re.compile(r"\s*(#+|%+|//)\s*")
_LABEL = re.compile(r"\0\s*[^\W\d]")
_SPARE = re.compile(  # names in a header that need no cells below them
    r"(comments?|remarks?|notes?|annotations?|events?|mark(er)?s?|kommentar|bemerkung(en)?|start|increment)?", re.I
)
_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|summe|gesamt|somme|totale|suma|合计|合計|итого)\b.{0,20}", re.I)
_STATISTIC = re.compile(r"(mean|average|avg|median|min(imum)?|max(imum)?|std|stdev|count|mittelwert)\W*", re.I)
_SYMBOL = (
    r"([kMGmµμunhcd]?(m|s|g|A|V|W|N|Nm|J|K|Pa|Hz|l|L|mol|bar|rad|Wh|Ah|Ω|[Oo]hm)|°?[CF]|°|℃|%|deg ?[CFK]?|rpm|RPM|psi"
    r"|min|h|hr|ft|in|lbf?|ppm|pH|pu|-|1|(?i:(milli|kilo|centi)?(sec|second|minute|hour|met(er|re)|lit(er|re)|gram|volt"
    r"|amp|ampere|watt|newton|pascal|radian|degree|kelvin|celsius|percent|count|unit)s?|per))(\^?-?\d|[²³])?"
)
_UNIT = re.compile(rf"[(\[].*[)\]]|{_SYMBOL}([/*·. ]{_SYMBOL})*")


def is_value(cell: str) -> bool:
    return looks_numeric(cell) or is_stamp(cell)


def _is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


def _is_label(cell: str) -> bool:
    return _LABEL.match(pack([cell])) is not None and _is_word(cell)


def _is_comment(row: Row) -> bool:
    return bool(row) and _COMMENT.match(row[0]) is not None and not is_missing(row[0])


def _filled(row: Row) -> int:
    """The length of the row without its empty cells at the end."""
    length = len(row)
    while length and not row[length - 1].strip():
        length -= 1
    return length


def _usual(lengths: Iterable[int]) -> int:
    return max(Counter(lengths).items(), key=lambda item: item[::-1])[0]


def head_of(rows: Iterable[Row]) -> list[Row]:
    """The first rows, from which the layout is found."""
    head: list[Row] = []
    cells = 0
    for row in itertools.islice(rows, HEAD_ROWS):
        head.append(row)
        cells += len(row)
        if cells > _HEAD_CELLS:
            break
    return head


def body_sample(head: list[Row], least: int = 2) -> list[Row]:
    """The last rows that hold at least that many values. Titles and export details come before them."""
    rows = (row for row in reversed(head) if not _is_comment(row) and sum(map(is_value, row)) >= least)
    return list(itertools.islice(rows, _BODY_ROWS))


@dataclass(frozen=True)
class Layout:
    start: int  # rows above the data
    header: Row
    units: Row
    header_fault: str | None
    numeric: list[int]  # the columns that mostly hold values
    cells: int  # in a usual row
    filled: int  # in a usual row, up to its last that is not empty

    @property
    def least(self) -> int:
        """A row with fewer cells has lost one."""
        return max(self.filled, self.numeric[-1] + 1)


def find_layout(head: list[Row], expected: Sequence[str], *, aligned: bool = False, least: int = 2) -> Layout | None:
    """The layout that the first rows show, or None if they hold no data.

    The header is the row with the ``expected`` names, if there is one. Cells are ``aligned`` in a spreadsheet,
    where a row with too few or too many cannot have slipped sideways. A row of data has ``least`` values or more.
    """
    body = body_sample(head, least)
    if not body:
        return None
    cells, filled = _usual(map(len, body)), _usual(map(_filled, body))
    counts = Counter(i for row in body for i, cell in enumerate(row) if is_value(cell))
    numeric = sorted(i for i, count in counts.items() if 2 * count >= len(body))
    named = _named_row(head, expected, filled)
    start = _first_data_row(head, numeric, 0 if named is None else named + 1)
    if start is None:
        return None
    above = {i: _uncommented(head[i], filled) for i in range(start) if _filled(head[i])}
    if named is None:
        named = _likely_header(above, numeric, least)
    if named is None and _is_numbered(head[start], body):
        named, above, start = start, {start: _uncommented(head[start], filled)}, start + 1
    if named is None:
        return Layout(start, [], [], None, numeric, cells, filled)
    header = above[named]
    # A last column for remarks may be empty throughout. Any other name to spare may be part of the one before it.
    spare = header[max(map(len, body)) :]
    if not aligned and not (filled <= len(header) and all(map(_SPARE.fullmatch, spare))):
        fault = (
            f"Row {named + 1} has {_filled(header)} names, but the rows below have {filled} values, so it is unclear "
            "which is which. Give each column one name, with quotes around any name or number that holds the separator."
        )
        return Layout(start, [], [], fault, numeric, cells, filled)
    below = [
        row for i, row in above.items() if i > named and (aligned or filled <= len(row) <= max(cells, len(header)))
    ]
    units = max(below, key=_unit_share, default=[])
    if not _unit_share(units):  # a remark, or the columns' types
        units = []
    return Layout(start, header, [_unit(cell) for cell in units], None, numeric, max(cells, len(header)), filled)


def _uncommented(row: Row, width: int) -> Row:
    """The trimmed cells of a row above the data. A comment may separate its names in a way of its own."""
    cells = [" ".join(cell.split()) for cell in row]
    if not _is_comment(row):
        return cells
    cells[0] = _COMMENT.sub("", cells[0], count=1)
    if len(cells) == width and not any(cell.endswith(",") for cell in cells):
        return cells
    text = re.sub(r"(?i)^(columns?|fields?) ?: ?", "", " ".join(cells).strip())
    splits = [cells[1:]] if not cells[0] and "," not in text else []
    splits += [[cell.strip() for cell in text.split(separator)] for separator in (",", ";", None)]
    return next((split for split in splits if len(split) == width), cells)


def _named_row(head: list[Row], expected: Sequence[str], width: int) -> int | None:
    """The row with all the expected names. Export details may list them too, so a full row just above data wins."""
    wanted = {plain_name(name) for name in expected if not is_value(name)}
    if not wanted:
        return None
    found: dict[int, bool] = {}
    for i, row in enumerate(head):
        values = sum(map(is_value, row))
        if values >= 2 and 2 * values > width and any(found.values()):
            break
        cells = _uncommented(row, width)
        if wanted <= set(map(plain_name, cells)):
            found[i] = len(cells) >= width and not values
    return max(found, key=lambda i: (found[i], i if found[i] else -i), default=None)


def _first_data_row(head: list[Row], numeric: list[int], earliest: int) -> int | None:
    def tally(row: Row) -> tuple[int, int]:
        cells = [] if _is_comment(row) else [row[i] for i in numeric if i < len(row)]
        values, words = sum(map(is_value, cells)), sum(map(_is_word, cells))
        return 0 if words and _unit_share(cells) == 1 else values, words  # 1 is also a unit

    start, best = None, (False, False, False)
    for i in range(earliest, len(head)):
        values, words = tally(head[i])
        if values and (merit := (2 * values > len(numeric), not words, values >= words)) > best:
            start, best = i, merit
            if all(merit):
                break
    if start is None:
        return None
    # Damaged rows just above the first sound one are data too, so that they are reported and not passed over.
    for i in range(start - 1, earliest - 1, -1):
        values, words = tally(head[i])
        if words > values or _is_comment(head[i]):
            break
        if values or any(head[i][j].strip().lower() in ("nan", "na", "n/a") for j in numeric if j < len(head[i])):
            start = i
    return start


def _unit_share(row: Row) -> float:
    cells = [cell.strip() for cell in row if cell.strip()]
    return sum(_UNIT.fullmatch(cell) is not None for cell in cells) / max(len(cells), 1)


def _unit(cell: str) -> str:
    text = cell[1:-1].strip() if cell[:1] + cell[-1:] in ("()", "[]") else cell
    return "" if re.fullmatch(r"[-=_:]*", text) else text


def _likely_header(above: dict[int, Row], numeric: list[int], least: int) -> int | None:
    """Of the last rows above the data, the one with the most distinct names that are not units."""

    def merit(i: int) -> tuple[bool, int, int]:
        names = {cell for cell in above[i][: numeric[-1] + 1] if re.search(r"\w", cell)}
        return _unit_share(above[i]) <= 0.5, len(names), i

    wide = [i for i in list(above)[-4:] if _filled(above[i]) >= least and 2 * merit(i)[1] >= len(numeric)]
    return max(wide or [i for i in list(above)[-1:] if _filled(above[i]) >= least], key=merit, default=None)


def _is_numbered(row: Row, body: list[Row]) -> bool:
    """Whether the row is 0, 1, 2, ... above data that is not all integers, as pandas names unnamed columns."""
    cells = [cell.strip() for cell in row[: _filled(row)]]
    cells = cells[1:] if cells and not is_value(cells[0]) else cells
    counted = any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))
    return counted and len(cells) >= 2 and any(re.search(r"\d[.,]\d", cell) for other in body for cell in other[1:])


def build_table(name: str, rows: Iterable[Row], layout: Layout, *, aligned: bool = False) -> Table:
    """Gather the data into columns, in one pass. A row whose cells cannot be placed becomes a row of missing values."""
    numbered = enumerate(rows, 1)
    above = {tuple(row) for _, row in itertools.islice(numbered, layout.start) if re.search(r"\w", "".join(row))}
    openers = {"", *(row[0] for row in above)}
    gaps_count = layout.filled == 1  # in a file of one column, an empty row is how a missing value looks
    width = max(layout.least, _filled(layout.header))
    chunk_rows = min(_CHUNK_ROWS, _HEAD_CELLS // width + 1)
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
            if not _filled(row) and not gaps_count:
                empty.append(number)
                continue
            if tuple(row) in above:  # a second header: the logger was restarted, or two files were joined
                row = []
            elif _is_comment(row):
                if sum(map(is_value, row[1:])) <= sum(map(_is_word, row[1:])):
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


def _fitted(row: Row, place: str, layout: Layout, width: int, *, aligned: bool) -> Row:
    if not aligned and len(row) > max(layout.cells, width) and _filled(row) > layout.filled:
        raise InputError(
            f"{place}: there are {len(row)} cells, but {layout.cells} in the other rows. "
            "Look for two rows run together, or a separator inside a number or a text, which then needs quotes."
        )
    if not aligned and len(row) < layout.least:
        row = []  # any of its cells may be the absent one
    return row + [""] * (width - len(row))


def _is_footer(row: Row, numeric: list[int]) -> bool:
    if not any(map(is_value, row)):
        return not _filled(row) or any(map(_is_word, row))
    if any(_TOTAL.fullmatch(cell.strip()) for cell in row[: numeric[-1] + 1]):
        return True
    return any(_STATISTIC.fullmatch(row[i].strip()) for i in numeric if i < len(row)) or (
        _is_word(row[0]) and 2 * _filled(row) <= len(numeric)
    )
