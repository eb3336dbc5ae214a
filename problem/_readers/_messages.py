"""ArduPilot's text logs, in which each line is a message, and a line of the type FMT names the fields of each type."""

import re
from collections import Counter

import numpy as np

from ._files import InputError, fold, lines_of, require_cells
from ._series import Series, table_of_series
from ._table import Request, Table

_FORMAT = re.compile(r"FMT,\s*\d+,\s*\d+,\s*(\w+),\s*(\w+),(.*)")
_CLOCKS = ("TimeUS", "TimeMS")
_TEXT_TYPES = "nNZa"  # in a message's format: the letters for texts and arrays
_INSTANCES = ("I", "Instance", "Inst", "IMU", "C")  # as the field after the time, it numbers a sensor among several

_Lines = list[tuple[int, list[str]]]  # each one's number, and its fields


def message_table(text: str, name: str, request: Request) -> Table | None:
    """A column for each field, as ``RATE.R``, or as ``R`` if that is clear. None for any other kind of text."""
    if not _FORMAT.match(text.lstrip("\n")):
        return None
    fields: dict[str, list[str]] = {}
    messages: dict[tuple[str, str], _Lines] = {}
    count = 0
    for number, line in enumerate(lines_of(text), 1):
        kind, *cells = (cell.strip() for cell in line.split(","))
        if declared := _FORMAT.match(line):
            names = [field.strip() for field in declared[3].split(",") if field.strip()]
            if names[:1] and names[0] in _CLOCKS and not set(declared[2]) & set(_TEXT_TYPES):
                fields[declared[1]] = names
        elif kind in fields and len(cells) > 1 and cells[0].isdecimal():
            cells = cells[: len(fields[kind])] if not any(cells[len(fields[kind]) :]) else cells
            instance = f"[{cells[1]}]" if set(fields[kind][1:2]) & set(_INSTANCES) else ""
            messages.setdefault((kind, instance), []).append((number, cells))
            require_cells(name, count := count + len(cells))
    if not messages:
        raise InputError(f"{name}: this ArduPilot log has no message of numbers with a time. Export it as CSV.")

    clock = fields[next(iter(messages))[0]][0]
    uses = Counter(field for kind, _ in messages for field in fields[kind])
    asked = set(map(fold, request.names))
    series = {}
    for (kind, instance), lines in messages.items():
        if fields[kind][0] != clock:
            continue
        lines.sort(key=lambda line: float(line[1][0]))
        time, rows = np.array([float(cells[0]) for _, cells in lines]), np.array([number for number, _ in lines])
        for place, field in list(enumerate(fields[kind]))[1 + bool(instance) :]:
            full = f"{kind}{instance}.{field}"
            values = [cells[place] if len(cells) == len(fields[kind]) else "" for _, cells in lines]
            tag = field if uses[field] == 1 and fold(full) not in asked else full
            series[tag] = Series(time, np.array(values, dtype=object), rows, np.full(len(rows), place + 1))
    return table_of_series(name, clock, series, request, dated=False) if series else None
