"""Text that instruments and serial monitors write, turned into the lines of a plain table.

Every line keeps its number, so that messages point into the user's file.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ._files import CHUNK, InputError, fold, lines_of, quoted, require_cells
from ._numbers import looks_numeric, pack
from ._table import Table
from ._table_head import HEAD_ROWS, Row

_SKIPPED = "#"  # a comment, which is passed over without a note
_RECENT = 40  # lines with digits, from the end of the head, that show what kind of text this is

_CLOCK = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d{1,9})?(?:Z|[+-]\d\d:\d\d| [AP]M)?"
_MONITOR = re.compile(rf"(?m)^(?:({_CLOCK}) ?(?:->|>|→) ?|\[({_CLOCK})\] ?(?![,;\t]))")
_LOGGER = re.compile(rf"(?m)^({_CLOCK})[ ,;\t|-]+(?:\[?(?:INFO|DEBUG)\]?[ :|-]+)?()")
_PAIR = re.compile(
    r"""([^\W\d][^:=,;\t|"'{}]{0,60}?)["']? {0,20}[:=][ \t]{0,20}("[^"]{0,80}"|[^\s,;|}]+(?:,\d+(?=;|\t|$))?)"""
)
_WITH_UNIT = re.compile(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)(?![eE][-+]?$)([A-Za-z%°µΩ][A-Za-z/]{0,7})")
_TWINCAT_NAMES = re.compile(r"(?m)^Name([\t;,])[^\n]*\n(?=(?:[^\n]*\n){0,3}?(?:SymbolComment|Data-Type)\1)")


class Stamped(NamedTuple):
    """Lines without the time that a monitor put before each, and those times: empty where a line had none."""

    text: str
    stamps: list[str]


def without_stamps(text: str) -> Stamped | None:
    """Part ``12:01:03.123 -> 1,2`` and ``[12:01:03] 1,2``; before labelled values, a bare time counts too."""
    if any(line.startswith('"') and _MONITOR.match(line[1:]) for line in _recent_lines(text)[-1:]):
        # A spreadsheet has put the time inside the first cell's quotes.
        text = re.sub(r'(?m)^"([^"\n]{0,50}?(?:->|>|→|\]) ?)', r'\1"', text)
    recent = _recent_lines(text)
    for pattern in (_MONITOR, _LOGGER):
        if 2 * sum(pattern.match(line) is not None for line in recent) <= len(recent):
            continue
        if pattern is _MONITOR or _labels([pattern.sub("", line) for line in recent]):
            stamps = [match[1] or match[2] if match else "" for match in map(pattern.match, lines_of(text))]
            return Stamped(pattern.sub("", text), stamps)
    return None


def labelled_table(text: str, name: str) -> Table | None:
    """A table from lines such as ``level:1.5,valve:40``, ``level = 1.5`` or ``{"level": 1.5}``, if they are such."""
    recent = _recent_lines(text)
    labels = _labels(recent)
    if not labels:
        return None
    whole_lines = 2 * sum(len(_pairs(line)) == len(labels) for line in recent) > len(recent)
    # A label that comes only now and then gets a column too, so that it is not lost without a word.
    columns: dict[str, list[str]] = {}
    numbers: list[int] = []
    units: dict[str, str] = {}
    for number, record in _records(text, labels, whole_lines=whole_lines):
        for label in record:
            if label not in columns:
                columns[label] = [""] * len(numbers)
        numbers.append(number)
        require_cells(name, len(numbers) * len(columns), len(columns))
        for label, cells in columns.items():
            cell = record.get(label, "")
            if with_unit := _WITH_UNIT.fullmatch(cell):
                # A change of unit stays in the cell, which is then refused.
                cell = with_unit[1] if units.setdefault(label, with_unit[2]) == with_unit[2] else cell
            cells.append(cell)
    header = list(columns)
    packed = [pack(cells) for cells in columns.values()]
    return Table(name, [*packed], header, [units.get(label, "") for label in header], np.array(numbers, dtype=np.intp))


def _recent_lines(text: str) -> list[str]:
    head = [line for line in itertools.islice(lines_of(text), HEAD_ROWS) if re.search(r"\d", line)]
    return head[-_RECENT:]


def _pairs(line: str) -> list[tuple[str, str]]:
    """Each label with its value. None at all if a digit is left over, since it is unclear where that belongs."""
    if not re.search("[:=]", line) or re.search(r"\d", _PAIR.sub("", line)):
        return []
    return [(label.strip(), value.strip('"')) for label, value in _PAIR.findall(line)]


def _labels(lines: list[str]) -> list[str]:
    """The labels that recur, in order, if most of the lines consist of them."""
    pairs = [_pairs(line) for line in lines]
    counts = Counter(label for line in pairs for label, _ in line)
    labels = [label for label, count in counts.items() if count > 1]
    known = sum(bool(line) and all(label in labels for label, _ in line) for line in pairs)
    return labels if 2 * known > len(lines) else []


def _records(text: str, labels: list[str], *, whole_lines: bool) -> Iterator[tuple[int, dict[str, str]]]:
    """Each sample with its first line. A sample that spans lines ends where the cycle of labels starts again."""
    order: dict[str, int] = {}
    record: dict[str, str] = {}
    start = 0
    for number, line in enumerate(lines_of(text), 1):
        pairs = _pairs(line)
        if not any(label in labels for label, _ in pairs):
            if start and re.search(r"\w", line) and not line.startswith(_SKIPPED):  # a message, or a damaged line
                if record:
                    yield start, record
                yield number, {}
                record = {}
            continue
        for label, _ in pairs:
            order.setdefault(label, len(order))
        if record and (whole_lines or order[pairs[0][0]] <= max(order[label] for label in record)):
            yield start, record
            record = {}
        start = start if record else number
        if len(dict(pairs)) == len(pairs):
            record |= dict(pairs)
        else:  # two samples have run together
            yield number, {}
    if record:
        yield start, record


def plain_lines(text: str, name: str) -> str:
    """The text as a plain table, if it is LabVIEW's or TwinCAT's, or has each whole line in quotes."""
    if text.startswith("LabVIEW Measurement"):
        return "\n".join(_labview(text, name))
    if names := _TWINCAT_NAMES.search(text, 0, CHUNK):
        return "\n".join(_twincat(text, name, text.count("\n", 0, names.start()), names[1]))
    recent = _recent_lines(text)
    if recent and all(re.fullmatch(r'"(?:[^"]|"")*"[,;]*', line) for line in recent):
        return "\n".join(re.sub(r'^"(.*)"[,;]*$', r"\1", line).replace('""', '"') for line in lines_of(text))
    return text


def with_scope_time(table: Table) -> Table:
    """Rigol's oscilloscopes count the samples in the first column, and put the start and the step among the units."""
    details = dict(zip(map(fold, table.header), table.units, strict=True))
    try:
        start, step = (float(details[key].replace(",", ".")) for key in ("start", "increment"))
    except (KeyError, ValueError):
        return table
    signals = [i for i, name in enumerate(table.header) if i and fold(name) not in ("start", "increment")]
    return replace(
        table,
        columns=[start + step * table.numbers(0), *(table.columns[i] for i in signals)],
        header=[table.header[i] for i in (0, *signals)],
        units=["s", *(table.units[i] for i in signals)],
    )


def _twincat(text: str, name: str, start: int, separator: str) -> Iterator[str]:
    """Scope View gives each channel a pair of columns: above, a setting and its value; below, the time and a sample."""
    lines: Iterator[str] = itertools.islice(lines_of(text), start, None)
    settings: dict[str, Row] = {}
    held = 0
    for line in lines:
        cells = [cell.strip() for cell in line.split(separator)]
        if looks_numeric(cells[0]):
            lines = itertools.chain([line], lines)
            break
        settings.setdefault(cells[0], cells[1::2])
        held += 1
    channels = [channel for channel in settings["Name"] if channel]
    units = ["" if unit == "(None)" else unit for unit in settings.get("Unit", [])] + [""] * len(channels)
    yield from [_SKIPPED] * (start + held - 2)
    yield separator.join(f"time{f' of {one}' * bool(i)}{separator}{one}" for i, one in enumerate(channels))
    yield separator.join(f"[ms]{separator}[{unit}]" for unit in units[: len(channels)])
    for number, line in enumerate(lines, start + held + 1):
        times = [cell.strip() for cell in line.split(separator)[::2]]
        for channel, time in zip(channels, times, strict=False):
            if time != times[0] and looks_numeric(time) and looks_numeric(times[0]):
                raise InputError(
                    f"{name} row {number}: {quoted(channel)} is sampled at other times than {quoted(channels[0])}. "
                    "Export only channels that have the same sample time."
                )
        yield line


def _labview(text: str, name: str) -> Iterator[str]:
    """The samples of all segments under the first one's names. A segment's header gives its units and its clock."""
    separator = "," if re.search(r"(?m)^Separator.Comma", text[:2000]) else "\t"
    names: Row = []
    details: dict[str, Row] = {}
    held = 0  # lines of a header, which give way to the names and the units at its end
    count, ended, among_samples = 0, 0, False
    for number, line in enumerate(lines_of(text), 1):
        cells = line.split(separator)
        if cells[0] == "X_Value":
            if names and cells != names:
                raise InputError(f"{name} row {number}: this segment has other channels. Save it as a file of its own.")
            titles = [] if names else _labview_titles(cells, details.get("Y_Unit_Label", []), separator)
            yield from [_SKIPPED] * (held + 1 - len(titles)) + titles
            names, held, count = cells, 0, 0
        elif not names or held or re.match(r"Channels\W|\*\*\*Start_Special", line):
            details[cells[0]] = cells[1:]
            among_samples = among_samples if held else bool(names) and line.startswith("***")
            held += 1
            if cells[0] == "***End_of_Header***":
                ended = number
            elif names and number == ended + 1 and line.strip() and not line.startswith("***"):
                raise InputError(f"{name} row {number}: a segment's names must follow its header, from X_Value on.")
            if among_samples and line.startswith("***End_Special"):
                yield from [_SKIPPED] * held
                held = 0
        elif not line.strip(separator + " "):
            yield _SKIPPED
        else:
            yield line if cells[0] else _labview_time(details, count) + line
            count += 1
    if not names:
        raise InputError(f"{name}: this LabVIEW file has no row that starts with X_Value, and so no samples.")


def _labview_titles(cells: Row, units: Row, separator: str) -> list[str]:
    """With a time column for each channel, all are called X_Value. The later ones get their channel's name."""
    names = [
        f"X_Value of {after}" if i and cell == "X_Value" else cell
        for i, (cell, after) in enumerate(zip(cells, [*cells[1:], ""], strict=True))
    ]
    bracketed = [f"[{unit}]" for unit in ["", *units, *[""] * len(names)][: len(names)]]
    return [separator.join(names), separator.join(bracketed)]


def _labview_time(details: dict[str, Row], count: int) -> str:
    """The time of a sample that was saved without one, with the file's own decimal mark."""
    try:
        start, step = (float(details[key][0].replace(",", ".")) for key in ("X0", "Delta_X"))
    except (KeyError, IndexError, ValueError):
        return ""
    time = f"{start + count * step:.15e}"
    return time.replace(".", ",") if "," in details["Delta_X"][0] else time
