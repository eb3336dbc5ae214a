"""Rows of typed records, as CSV and as aligned text."""

import csv
import io
from collections.abc import Sequence
from typing import Any, NamedTuple

Rows = Sequence[NamedTuple]


def _headings(rows: Rows) -> list[str]:
    return [field.replace("_", " ").replace("X inf", "X_inf") for field in rows[0]._fields]


def as_csv(rows: Rows) -> str:
    """With every digit, under a line of headings."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_headings(rows), *rows])
    return text.getvalue()


def as_lines(rows: Rows) -> list[str]:
    """Words to the left and numbers to the right of their columns."""
    columns = []
    for heading, values in zip(_headings(rows), zip(*rows, strict=True), strict=True):
        cells = [heading, *(_cell(value, decimals=3 if heading.endswith("ms") else 1) for value in values)]
        align, width = str.ljust if isinstance(values[0], str) else str.rjust, max(map(len, cells))
        columns.append([align(text, width) for text in cells])
    return ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]


def _cell(value: Any, decimals: int) -> str:
    if isinstance(value, float):
        return f"{value:.{decimals}f}"
    return "" if value is None else str(value)
