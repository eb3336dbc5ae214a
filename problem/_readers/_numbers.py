"""Numbers as people write them, a column at a time.

A column of text is one string with `BREAK` before each cell. That takes a fraction of the memory of a list, and lets
one search or replacement cover all its cells.
"""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from setarith.internal import Array

BREAK = "\0"  # decoded text never holds one

_BLANK = r"|[-–—?.]|--+|[+-]?nan(?:\(\w*\))?|na|n/a|n\.a\.|<na>|nat|null|\\N|none|nil|undefined|missing|#n/a|#nv"
# What a program writes in place of a value that it could not get. _ stands for a space, an underscore or nothing.
_FAULT = "|".join(
    (
        r"#(?:div/0!|value!|wert!|ref!|num!|zahl!|name\?|null!)",  # spreadsheets
        r"unavailable|unknown|offline|disconnected|stale|invalid|error|err|fault|fail(?:ed|ure)?|time_out|timed_out",
        r"(?:bad|uncertain)(?:[\w ]{0,40})|not_(?:available|connect(?:ed)?)|no_(?:data|value|result|sample|good_data)",
        r"i/o_timeout|(?:comm|calc|unit|sensor)_(?:fail(?:ed|ure)?|error|fault)|(?:scan|calc)_off|scan_timeout",  # PI
        r"shutdown|intf_shut|pt_created|configure|arc_off-line|out_of_serv(?:ice)?|(?:over|under)_(?:range|flow)",
    )
).replace("_", "[ _]?")
_MISSING = re.compile(f"{_BLANK}|{_FAULT}", re.IGNORECASE)
_FAULT_CELL = re.compile(rf"\0 *+(?![-+\d])({_FAULT}) *(?=\0|\Z)", re.IGNORECASE)
_TRUTH = {"true": 1.0, "false": 0.0}
_SWITCH = {"on": 1.0, "off": 0.0}
_GROUPING = "'’\u00a0\u2009\u202f"
_LOOKS_NUMERIC = re.compile(rf"[+\-−(]?(\d[\d.,{_GROUPING}]*(?<!,)|[.,]\d+)([ed][+\-−]?\d+)?[)%-]?|[+-]?inf", re.I)
_SPACED = re.compile(rf"[+-]?\d{{1,3}}([{_GROUPING}]\d{{3}})+(\.\d*)?")
_NUMBER = r"[-+−]?(?:\d[\d.,]*+|[.,]\d++)(?:[eEdD][-+]?\d++)?+"
QUANTITY = re.compile(rf"\s*+({_NUMBER})\s?((?:[^\W\d_]|[%‰°℃℉])[^\0]{{0,15}}?)\s*")  # a number, and its unit
_FORTRAN = re.compile(r"[+-]?\d*\.\d*[dD][+-]?\d+")


def _cell(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\0 *[+-]?(?:{pattern}) *(?=\0|\Z)")


_OTHER = {",": ".", ".": ","}
_THOUSANDS = r"[1-9]\d{0,2}"
# For each mark: cells in which it could be either kind, must be the decimal mark, and must part thousands.
_EITHER = {mark: _cell(rf"{_THOUSANDS}[{mark}]\d{{3}}") for mark in _OTHER}
_DECIMAL = {
    mark: _cell(rf"(?!{_THOUSANDS}[{mark}]\d{{3}} *(?:\0|\Z))[\d{other}{_GROUPING}]*[{mark}]\d+(?:[eEdD][+-]?\d+)?")
    for mark, other in _OTHER.items()
}
_GROUPED = {
    mark: _cell(rf"{_THOUSANDS}(?:(?:[{mark}]\d{{3}})+[{other}]\d*|(?:[{mark}]\d{{3}}){{2,}})")
    for mark, other in _OTHER.items()
}


class CellError(ValueError):
    """The cell at ``index`` cannot be read. The message continues a sentence that starts with the cell."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def pack(cells: Sequence[str]) -> str:
    return BREAK + BREAK.join(cells) if cells else ""


def unpack(column: str) -> list[str]:
    return column.split(BREAK)[1:]


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.strip()) is not None


def is_fault(cell: str) -> bool:
    """Whether the cell says that a sample failed, and not merely that there is none."""
    return _FAULT_CELL.match(BREAK + cell) is not None


def fault_cells(column: str) -> dict[int, str]:
    """The cells for which `is_fault` holds, by their place."""
    found, index, position = {}, 0, 0
    for match in _FAULT_CELL.finditer(column):
        index += column.count(BREAK, position, match.start())
        found[index], position = match[1].strip(), match.start()
    return found


def is_switch(cell: str) -> bool:
    return cell.strip().lower() in _SWITCH


def looks_numeric(cell: str) -> bool:
    """Whether the cell is meant as a number, readable or not."""
    return _LOOKS_NUMERIC.fullmatch(cell.strip()) is not None or cell.strip().lower() in _TRUTH


def parse_numbers(column: str, neighbours: Iterable[str] = ()) -> Array:
    """The column's numbers, NaN where missing. The file's other columns may settle what ``1,250`` means.

    >>> parse_numbers(pack(["1,250", "n/a", "0,5"])).tolist()
    [1.25, nan, 0.5]
    """
    text = _with_decimal_points(column.replace("−", "-"), neighbours)
    cells = unpack(text)
    if "_" not in text:  # which float() would skip
        try:
            values = np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            pass
        else:
            if not np.isinf(values).any():
                return values
    return np.fromiter(map(_number, range(len(cells)), cells), np.float64, len(cells))


def _number(index: int, cell: str) -> float:
    try:
        value = float(cell.replace("_", "?"))
    except ValueError:
        cell = cell.strip()
        if is_missing(cell):
            return math.nan
        if (level := _TRUTH.get(cell.lower(), _SWITCH.get(cell.lower()))) is not None:
            return level
        if not (_SPACED.fullmatch(cell) or _FORTRAN.fullmatch(cell)):
            raise CellError(index, "is not a plain number. Correct it, or empty the cell to mark it missing.") from None
        value = float(re.sub(f"[{_GROUPING}]", "", cell).lower().replace("d", "e"))
    if math.isinf(value):
        raise CellError(index, "is not finite. Correct it, or empty the cell to mark it missing.")
    return value


def _with_decimal_points(text: str, neighbours: Iterable[str]) -> str:
    """The column with points for decimal marks and nothing between thousands."""

    def refuse(match: re.Match[str], message: str) -> CellError:
        return CellError(text.count(BREAK, 0, match.start() + 1) - 1, message)

    def shows(column: str, mark: str) -> bool:
        return mark in column and _DECIMAL[mark].search(column) is not None

    for mark in _OTHER:
        if mark in text and ("," in text or not shows(text, ".")) and _GROUPED[mark].search(text):
            fits = rf" *[+-]?{_THOUSANDS}(?:[{mark}]\d{{3}})+(?:[{_OTHER[mark]}]\d*)? *(?:\0|\Z)"
            if odd := re.search(rf"\0(?!{fits})[-+\d ]*[{mark}]", text):
                raise refuse(odd, f"has a '{mark}' that cannot part thousands, as it does elsewhere in the column.")
            return text.replace(mark, "").replace(",", ".")
    unclear = "could have a decimal mark or a thousands separator. Save the numbers without thousands separators, "
    if "," not in text:
        doubt = None if "." not in text or shows(text, ".") else _EITHER["."].search(text)
        if doubt and any(shows(other, ",") for other in neighbours):
            raise refuse(doubt, unclear + "and with one decimal mark throughout.")
        return text
    if not shows(text, ",") and (doubt := _EITHER[","].search(text)):
        marks = {mark for other in (text, *neighbours) for mark in _OTHER if shows(other, mark)}
        if marks != {","}:
            raise refuse(doubt, unclear + "and with decimal points.")
    elif doubt := _EITHER["."].search(text) if "." in text and not shows(text, ".") else None:
        raise refuse(doubt, unclear + "and with one decimal mark throughout.")
    return text.replace(",", ".")
