"""Tables in text files: finding the separator, and splitting the lines."""

import contextlib
import csv
import functools
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from . import _files
from ._body import build_table
from ._files import CHUNK, InputError, decode, fold, lines_of, quoted
from ._instruments import labelled_table, plain_lines, with_scope_time, without_stamps
from ._messages import message_table
from ._numbers import pack
from ._table import Request, Table
from ._table_head import HEAD_ROWS, Row, TableHead, body_sample, find_layout, head_of, is_reading, is_value

Splitter = Callable[[Iterator[str]], Iterator[Row]]

_LONG_LINE = 60_000  # no line twice as long gets through, so each cell fits the csv module's limit
_SEPARATORS = "\t;|,"  # the earlier wins a tie
_STAMP_NAMES = ("time", "received")  # for a monitor's stamps: the first that the table does not use itself
_COMMA_NUMBER = re.compile(r"\s*[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*")
_MARKUP = re.compile(r'\s*(\[?\s*\{\s*"|<([?!]|html|table|\w+>\s*<|\w+ \w+="))', re.IGNORECASE)
_FLAT_RECORDS = re.compile(r"(\s*\{[^][{}\n]*\},?\n){2}")  # JSON with one sample on each line
_TOKEN = re.compile(r'"([^"]*)"|(\d+[-/.]\w+[-/.]\d+ \d+:[\d:.,]+(?: [AP]M)?|\S+(?: [(\[][^)\]]{0,60}[)\]])?)')


def _plain(separator: str | None, lines: Iterator[str]) -> Iterator[Row]:
    """For text without quotes, where it is much faster than the csv module."""
    return map(str.split, lines, itertools.repeat(separator))


def _delimited(separator: str, lines: Iterator[str]) -> Iterator[Row]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    line = 0
    for row in reader:
        line += 1
        if reader.line_num > line:  # a quoted text spans lines, and must not have swallowed rows of data
            line = reader.line_num
            inner = (part.split(separator) for cell in row for part in cell.split("\n")[1:])
            if any(sum(map(is_value, cells)) >= 2 for cells in inner):
                raise csv.Error("a quote is left open")
        yield row


def _blanks(lines: Iterator[str]) -> Iterator[Row]:
    return _delimited(" ", (line.replace("\t", " ").strip() for line in lines))


def _phrases(lines: Iterator[str]) -> Iterator[Row]:
    """Blanks separate, except inside a date with its clock, or before a unit in brackets."""
    return ([inside or bare for inside, bare in _TOKEN.findall(line)] for line in lines)


def _aligned_names(lines: Iterator[str]) -> Iterator[Row]:
    """As `_phrases`, but names may hold single spaces."""
    for line in lines:
        row = next(_phrases(iter([line])))
        yield row if not row or is_value(row[0]) else re.split(r"\s{2,}|\t", line.strip())


def _head(text: str, split: Splitter) -> list[Row]:
    def rows() -> Iterator[Row]:
        # An error means either the wrong separator, or a fault that the full pass reports with its row.
        with contextlib.suppress(csv.Error):
            yield from split(lines_of(text))

    return head_of(rows())


def _merit(head: list[Row]) -> float:
    """How much of the last rows' text falls into cells that are values."""
    if not body_sample(head[-200:]) and not body_sample(head[:200]):
        return 0.0
    rows = [row for row in head if any(row)][-50:]
    return sum(len(re.sub(r"\D", "", cell)) for row in rows for cell in row if is_reading(cell)) / max(
        sum(len(re.sub(r"\D", "", cell)) for row in rows for cell in row), 1
    )


def _choose(text: str, expected: Sequence[str]) -> tuple[Splitter, str, TableHead] | None:
    """The way to split the lines, its separator, and the layout that it gives."""
    start = "\n".join(itertools.islice(lines_of(text), HEAD_ROWS))
    quotes = '"' in text
    blanks: Splitter = _blanks if quotes or not text.isascii() else functools.partial(_plain, None)
    splitters: dict[str, Splitter] = {
        s: functools.partial(_delimited if quotes else _plain, s) for s in _SEPARATORS if s in start
    }
    merits = {separator: _merit(_head(start, split)) for separator, split in splitters.items()}
    best = max(merits, key=merits.__getitem__, default=" ")
    # Blanks also occur inside cells, so they compete only with the comma, which may be a decimal mark.
    if not merits.get(best) or (best == "," and merits[best] < 1 and _merit(_head(start, blanks)) > merits[best]):
        best = " "
    ways = [] if best == " " else [splitters[best]]
    ways += [blanks, _phrases, _aligned_names] if best.isspace() else []
    first = None
    for split in ways:
        if layout := find_layout(_head(start, split), expected):
            if layout.header_fault is None:
                return split, best, layout
            first = first or (split, best, layout)
    return first


def read_text_table(data: bytes, name: str, request: Request) -> Table:
    """The table in a text file, whose header is the row with the requested names if there is one."""
    expected = request.names
    text = decode(data, name, expected)
    if text.startswith("# Created by Octave"):
        raise InputError(f"{name}: this is Octave's own text format. Save it with `save -v7`, or as CSV.")
    if _MARKUP.match(text) and not _FLAT_RECORDS.match(text):
        raise InputError(f"{name}: this is JSON, XML or HTML, not a table. Export it as CSV.")
    if any(text.find("\n", at, at + _LONG_LINE) < 0 for at in range(0, len(text) - _LONG_LINE, _LONG_LINE)):
        raise InputError(f"{name}: a line has over {_LONG_LINE:,} characters. Write each sample on a line of its own.")
    if (count := text.count("\n")) > _files.MAX_LOG_LINES:
        raise InputError(
            f"{name}: its {count:,} lines are past the limit of {_files.MAX_LOG_LINES:,}. Keep only those needed."
        )
    if messages := message_table(text, name, request):
        return messages
    if (stamped := without_stamps(text)) is None:
        return labelled_table(text, name) or with_scope_time(_split_table(plain_lines(text, name), name, expected))

    own = [key for key in expected if key not in _STAMP_NAMES]
    table = labelled_table(stamped.text, name) or _split_table(stamped.text, name, own)
    return replace(
        table,
        columns=[pack([stamped.stamps[row - 1] for row in table.rows.tolist()]), *table.columns],
        header=[next((label for label in _STAMP_NAMES if not table.has(label)), ""), *table.header],
        units=["", *table.units],
        last_row_cells=table.last_row_cells and table.last_row_cells + 1,
    )


def _one_column(text: str, name: str, expected: Sequence[str]) -> Table | None:
    """A file with one value on each line."""
    if "\n\n" in text and not re.search(r"\d\n[-+\d]", text[:CHUNK]):  # each line end is doubled
        text = re.sub(r"\n(?=\n)\n", "\n#\n", text)

    def rows() -> Iterator[Row]:
        return ([line.strip().strip('",;')] for line in lines_of(text))

    layout = find_layout(head_of(rows()), expected, least=1)
    return None if layout is None else build_table(name, rows(), layout)


def _has_decimal_commas_alone(text: str, expected: Sequence[str]) -> bool:
    """Whether lines such as ``12,05`` are one number and not two: by their one name, or by a zero such as that."""
    head = [line for line in itertools.islice(lines_of(text), HEAD_ROWS) if line.strip()]
    start = next((i for i, line in enumerate(head) if _COMMA_NUMBER.fullmatch(line)), len(head))
    body = head[start:]
    if not body or 10 * sum(_COMMA_NUMBER.fullmatch(line) is not None for line in body) < 9 * len(body):
        return False
    if start and fold(head[start - 1]) in map(fold, expected):
        return True
    if (start and "," in head[start - 1]) or any(re.match(r"\s*0\d", line) for line in body):
        return False
    return any(re.search(r",0\d|-0,", line) for line in body)


def _split_table(text: str, name: str, expected: Sequence[str]) -> Table:
    choice = None if _has_decimal_commas_alone(text, expected) else _choose(text, expected)
    head = [line for line in itertools.islice(lines_of(text), HEAD_ROWS) if line.strip()]
    # Export details above a single column may look like a table of their own, so the longer of the two wins.
    first = [[line.strip('",; ')] for line in head] if choice is None else _head(text, choice[0])
    counts = Counter(
        min(sum(map(is_reading, row)), 2) for row in first if sum(map(bool, row)) == 1 or body_sample([row])
    )
    if counts[1] > max(counts[2], len(head[-20:]) / 2) and (table := _one_column(text, name, expected)):
        return table
    if choice is None:
        example = next((line for line in reversed(head) if re.search(r"\d", line)), "")
        raise InputError(
            f"{name}: no rows of data were found in the first {HEAD_ROWS} lines. Each sample needs a line of numbers, "
            "separated by commas, semicolons, tabs or spaces"
            + (f", and {quoted(example)} is not such a line." if example else ".")
        )
    split, separator, layout = choice
    if layout.header_fault and separator == "," and not re.search(r"\d\.\d", text[:CHUNK]):
        # Unquoted decimal commas would shift columns that are given by number, too.
        raise InputError(f"{name}: {layout.header_fault}")
    rows = split(lines_of(text))
    return build_table(name, _reported(rows, name) if '"' in text else rows, layout)


def _reported(rows: Iterator[Row], name: str) -> Iterator[Row]:
    count = 0
    try:
        for row in rows:
            yield row
            count += 1
    except csv.Error:
        raise InputError(f'{name} row {count + 1}: a quote (") is never closed. Close it or remove it.') from None
