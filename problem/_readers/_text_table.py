"""Tables in text files: finding the separator, and splitting the lines."""

import csv
import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence

from ._files import InputError, decode
from ._layout import HEAD_ROWS, Layout, Row, body_sample, build_table, find_layout, is_value
from ._table import Table

Splitter = Callable[[Iterator[str]], Iterator[Row]]

_BLOCK = 2**20  # characters split into lines at a time
_LONG_LINE = 60_000  # no line twice as long gets through, so each cell fits the csv module's limit
_SEPARATORS = "\t;|,"  # the earlier wins a tie
_TOKEN = re.compile(r'"([^"]*)"|(\d+[-/.]\w+[-/.]\d+ \d+:[\d:.,]+(?: [AP]M)?|\S+(?: [(\[][^)\]]*[)\]])?)')


def _lines(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK)
        end = len(text) if end < 0 else end
        yield from text[start:end].split("\n")
        start = end + 1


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
    rows: list[Row] = []
    try:
        for row in itertools.islice(split(_lines(text)), HEAD_ROWS):
            rows.append(row)
    except csv.Error:
        pass  # either the wrong separator, or a fault that the full pass reports with its row
    return rows


def _merit(head: list[Row]) -> float:
    """How much of the last rows' text falls into cells that are values."""
    if not body_sample(head[-200:]) and not body_sample(head[:200]):
        return 0.0
    rows = [row for row in head if any(row)][-50:]
    return sum(len(re.sub(r"\D", "", cell)) for row in rows for cell in row if is_value(cell)) / max(
        sum(len(re.sub(r"\D", "", cell)) for row in rows for cell in row), 1
    )


def _choose(text: str, expected: Sequence[str]) -> tuple[Splitter, str, Layout] | None:
    """The way to split the lines, its separator, and the layout that it gives."""
    start = "\n".join(itertools.islice(_lines(text), HEAD_ROWS))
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


def read_text_table(data: bytes, name: str, expected: Sequence[str]) -> Table:
    text = decode(data, name, expected)
    if text.startswith("# Created by Octave"):
        raise InputError(f"{name}: this is Octave's own text format. Save it with `save -v7`, or as CSV.")
    if text.lstrip()[:1] in ("{", "<") and re.match(r'\s*(\{\s*"|<([?!]|html|table|\w+>\s*<|\w+ \w+="))', text, re.I):
        raise InputError(f"{name}: this is JSON, XML or HTML, not a table. Export it as CSV.")
    if any("\n" not in text[at : at + _LONG_LINE] for at in range(0, len(text) - _LONG_LINE, _LONG_LINE)):
        raise InputError(f"{name}: a line has over {_LONG_LINE:,} characters. Write each sample on a line of its own.")
    if (choice := _choose(text, expected)) is None:
        raise InputError(
            f"{name}: no rows of data were found in the first {HEAD_ROWS} lines. Each sample needs a line with at "
            "least two numbers, separated by commas, semicolons, tabs or spaces."
        )
    split, separator, layout = choice
    if layout.header_fault and separator == "," and not re.search(r"\d\.\d", text[:_BLOCK]):
        # Unquoted decimal commas would shift columns that are given by number, too.
        raise InputError(f"{name}: {layout.header_fault}")
    rows = split(_lines(text))
    return build_table(name, _reported(rows, name) if '"' in text else rows, layout)


def _reported(rows: Iterator[Row], name: str) -> Iterator[Row]:
    count = 0
    try:
        for row in rows:
            yield row
            count += 1
    except csv.Error:
        raise InputError(f'{name} row {count + 1}: a quote (") is never closed. Close it or remove it.') from None
