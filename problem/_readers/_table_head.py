"""The head of a table: which rows are titles, names and units, and where the data begins."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ._numbers import is_missing, is_switch, looks_numeric
from ._stamps import is_stamp
from ._table import plain_name
from ._units import is_quantity, is_unit

Row = list[str]

HEAD_ROWS = 1000  # the data must begin well within these
HEAD_CELLS = 200_000  # the head of a wide table ends sooner
_BODY_ROWS = 40  # from the end of the head, which show what a row of data looks like
_COMMENT = re.compile(r"\s*(#+|%+|//)\s*")
_ANNOTATIONS = frozenset({"#group", "#datatype", "#default"})  # InfluxDB's, in whichever column they have landed
_PERCENT = re.compile(r"% ?(rh|open|vol)?", re.I)  # a unit, although it starts as a comment does
_SPARE = re.compile(  # names in a header that need no cells below them
    r"(comments?|remarks?|notes?|annotations?|events?|mark(er)?s?|kommentar|bemerkung(en)?|start|increment)?", re.I
)


def is_value(cell: str) -> bool:
    return looks_numeric(cell) or is_stamp(cell)


def is_reading(cell: str) -> bool:
    """As `is_value`, but also ``on`` and ``21.5 °C``. Above the data, those are more likely names or settings."""
    return is_value(cell) or is_switch(cell) or is_quantity(cell)


def is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_value(cell))


def is_comment(row: Row) -> bool:
    is_marked = bool(row) and _COMMENT.match(row[0]) is not None and not is_missing(row[0])
    return is_marked or not _ANNOTATIONS.isdisjoint(row)


def filled_length(row: Row) -> int:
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
        if cells > HEAD_CELLS:
            break
    return head


def body_sample(head: list[Row], least: int = 2) -> list[Row]:
    """The last rows that hold at least that many values. Titles and export details come before them."""
    rows = (row for row in reversed(head) if not is_comment(row) and sum(map(is_reading, row)) >= least)
    return list(itertools.islice(rows, _BODY_ROWS))


@dataclass(frozen=True)
class TableHead:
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


def find_layout(head: list[Row], expected: Sequence[str], *, aligned: bool = False, least: int = 2) -> TableHead | None:
    """The layout that the first rows show, or None if they hold no data.

    The header is the row with the ``expected`` names, if there is one. Cells are ``aligned`` in a spreadsheet,
    where a row with too few or too many cannot have slipped sideways. A row of data has ``least`` values or more.
    """
    body = body_sample(head, least)
    if not body:
        return None
    cells, filled = _usual(map(len, body)), _usual(map(filled_length, body))
    counts = Counter(i for row in body for i, cell in enumerate(row) if is_reading(cell))
    numeric = sorted(i for i, count in counts.items() if 2 * count >= len(body))
    worded = {i for i in numeric if 2 * sum(i < len(row) and is_value(row[i]) for row in body) < len(body)}
    named = _named_row(head, expected, filled)
    start = _first_data_row(head, numeric, worded, 0 if named is None else named + 1)
    if start is None:
        return None
    above = {i: _uncommented(head[i], filled) for i in range(start) if filled_length(head[i])}
    if named is None:
        named = _likely_header(above, numeric, least)
    if named is None and _is_numbered(head[start], body):
        named, above, start = start, {start: _uncommented(head[start], filled)}, start + 1
    if named is None:
        return TableHead(start, [], [], None, numeric, cells, filled)
    header = above[named]
    # A last column for remarks may be empty throughout. Any other name to spare may be part of the one before it.
    spare = header[max(map(len, body)) :]
    if not aligned and not (filled <= len(header) and all(map(_SPARE.fullmatch, spare))):
        fault = (
            f"Row {named + 1} has {filled_length(header)} names, but the rows below have {filled} values, so it is "
            "unclear which is which. Give each column one name, with quotes around any name or number that holds the "
            "separator."
        )
        return TableHead(start, [], [], fault, numeric, cells, filled)
    below = [
        row for i, row in above.items() if i > named and (aligned or filled <= len(row) <= max(cells, len(header)))
    ]
    units = max(below, key=_unit_share, default=[])
    if not _unit_share(units):  # a remark, or the columns' types
        units = []
    return TableHead(start, header, [_unit(cell) for cell in units], None, numeric, max(cells, len(header)), filled)


def _uncommented(row: Row, width: int) -> Row:
    """The trimmed cells of a row above the data. A comment may separate its names in a way of its own."""
    cells = [" ".join(cell.split()) for cell in row]
    if not is_comment(row) or (_PERCENT.fullmatch(cells[0]) and _unit_share(cells) == 1):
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


def _first_data_row(head: list[Row], numeric: list[int], worded: set[int], earliest: int) -> int | None:
    """``worded`` are those of the ``numeric`` columns whose values are words, or come with a unit."""

    def tally(row: Row) -> tuple[int, int]:
        places = [] if is_comment(row) else [i for i in numeric if i < len(row)]
        cells = ["0" if i in worded and is_reading(row[i]) else row[i] for i in places]
        values, words = sum(map(is_value, cells)), sum(map(is_word, cells))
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
        if words > values or is_comment(head[i]):
            break
        if values or any(head[i][j].strip().lower() in ("nan", "na", "n/a") for j in numeric if j < len(head[i])):
            start = i
    return start


def _unit_share(row: Row) -> float:
    cells = [cell.strip() for cell in row if cell.strip()]
    return sum(map(is_unit, cells)) / max(len(cells), 1)


def _unit(cell: str) -> str:
    text = cell[1:-1].strip() if cell[:1] + cell[-1:] in ("()", "[]") else cell
    return "" if re.fullmatch(r"[-=_:]*", text) else text


def _likely_header(above: dict[int, Row], numeric: list[int], least: int) -> int | None:
    """Of the last rows above the data, the one with the most distinct names that are not units."""

    def merit(i: int) -> tuple[bool, int, bool, int]:
        names = {cell for cell in above[i][: numeric[-1] + 1] if re.search(r"\w", cell)}
        has_unit = any(is_unit(cell) and not (len(cell) == 1 and cell.isalpha()) for cell in above[i])
        return _unit_share(above[i]) <= 0.5, len(names), not has_unit, i

    wide = [i for i in list(above)[-4:] if filled_length(above[i]) >= least and 2 * merit(i)[1] >= len(numeric)]
    return max(wide or [i for i in list(above)[-1:] if filled_length(above[i]) >= least], key=merit, default=None)


def _is_numbered(row: Row, body: list[Row]) -> bool:
    """Whether the row is 0, 1, 2, ... above data that is not all integers, as pandas names unnamed columns."""
    cells = [cell.strip() for cell in row[: filled_length(row)]]
    cells = cells[1:] if cells and not is_value(cells[0]) else cells
    counted = any(cells == [str(i + first) for i in range(len(cells))] for first in (0, 1))
    return counted and len(cells) >= 2 and any(re.search(r"\d[.,]\d", cell) for other in body for cell in other[1:])
