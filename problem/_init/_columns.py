"""Which of a log's columns are signals at all, and which is the time. Each column is judged by itself."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from setarith.internal import Array
from setarith.problem._log import JITTER
from setarith.problem._readers._files import InputError
from setarith.problem._readers._numbers import unpack
from setarith.problem._readers._table import Table
from setarith.problem._stretches import is_coarse

from . import _names

_MIXED = "its numbers are mixed with text"


class TableColumn(NamedTuple):
    """A column of one of the tables that lie side by side."""

    table: Table
    column: int

    @property
    def name(self) -> str:
        return self.table.header[self.column]


@dataclass
class Survey:
    """The columns of a log, by their place from 0. Each is the time, a signal, or unused for a stated reason."""

    sources: list[TableColumn]
    time: int | None = None
    clock: Array | None = None  # the time's values
    signals: dict[int, Array] = field(default_factory=dict)
    unused: dict[int, str] = field(default_factory=dict)  # words that complete "not used, as"
    leanings: dict[int, int] = field(default_factory=dict)  # 1 if a set point shows an input, -1 if an output
    doubts: list[str] = field(default_factory=list)  # sentences on what the user should check

    def label(self, index: int) -> str:
        name = self.sources[index].name
        return f"column {index + 1} ({name})" if name else f"column {index + 1}"

    def drop(self, index: int, reason: str) -> None:
        self.signals.pop(index, None)
        self.unused[index] = reason


def survey_columns(tables: Sequence[Table]) -> Survey:
    """Set aside text, clocks, counters and constants. Raises InputError for a column of numbers that is damaged."""
    survey = Survey([TableColumn(table, column) for table in tables for column in range(len(table.columns))])
    clocks: dict[int, Array] = {}
    for index, source in enumerate(survey.sources):
        values = _values(source)
        if isinstance(values, str):
            survey.drop(index, values)
            if values == _MIXED:
                survey.doubts.append(f"If {survey.label(index)} is a signal, remove the text from its cells.")
        elif np.nanmin(values) == np.nanmax(values):
            survey.drop(index, "it never changes")
        elif _is_clock(source, values):
            survey.drop(index, "it is a clock or a counter")
            clocks[index] = values
        else:
            survey.signals[index] = values

    # A file of arrays may also hold vectors that are not part of the log.
    length = max(map(len, survey.signals.values()), default=0)
    for index, values in list(survey.signals.items()):
        present = ~np.isnan(values)
        if len(values) < length - 1:
            survey.drop(index, f"it has only {len(values)} samples, where others have {length}")
        elif 4 * np.count_nonzero(present[1:] & present[:-1]) < length - 1:
            survey.drop(index, f"it has a value in only {present.sum()} of {length} rows")
    _choose_time(survey, {index: values for index, values in clocks.items() if len(values) == length})
    return survey


def _values(source: TableColumn) -> Array | str:
    """The column's numbers or seconds, or else why it has none."""
    table, column = source
    try:
        return table.seconds(column)
    except InputError:
        cells = table.columns[column]
        if not isinstance(cells, str):
            return "it holds no real numbers"
        filled = [cell for cell in unpack(cells) if cell.strip()]
        if 4 * len(filled) < len(table.rows):
            return "it is mostly empty" if filled else "it is empty"
        if table.is_numeric(column):  # a damaged signal must not pass for a column of text
            raise
        numbers = {match[0] for cell in filled[:200] if (match := re.search(r"\d+[.,]\d+\D*$", cell))}
        return _MIXED if len(numbers) > 5 else "it holds text"


def _is_clock(source: TableColumn, values: Array) -> bool:
    if not source.table.is_numeric(source.column) or _names.is_time(source.name):
        return True
    steps = _steps(values)
    whole = bool((values[~np.isnan(values)] % 1 == 0).all())
    if _names.is_counter(source.name) and whole and np.mean(steps >= 0) > 0.9:
        return True
    if source.column == 0 and not _names.input_hint(source.name) and np.mean(steps > 0) > 0.98 and _is_steady(values):
        return True
    return _keeps_pace(steps) or (whole and _keeps_pace(-steps)) or (is_coarse(values) and bool((steps >= 0).all()))


def _steps(values: Array) -> Array:
    return np.diff(values[~np.isnan(values)] / 2)  # halved, so that nothing overflows


def _regular_share(steps: Array) -> float:
    usual = np.median(steps) if len(steps) else 0.0
    return float(np.mean(np.abs(steps - usual) <= JITTER * usual)) if usual > 0 else 0.0


def _is_steady(values: Array) -> bool:
    return _regular_share(_steps(values)) > 0.75


def _keeps_pace(steps: Array) -> bool:
    """A clock's steps differ by jitter alone. Those of a signal that only rises change smoothly."""
    if len(steps) < 4 or _regular_share(steps) <= 0.75:
        return False
    deviations = steps / np.median(steps) - 1
    deviations = deviations[np.abs(deviations) <= JITTER]
    return bool(np.ptp(deviations) < 1e-3 or np.var(np.diff(deviations)) > np.var(deviations))


def _choose_time(survey: Survey, clocks: dict[int, Array]) -> None:
    """Of the steady clocks, a true time before a counter, since only that shows gaps and the length of a step."""

    def is_time(index: int) -> bool:
        table, column = source = survey.sources[index]
        return _names.is_time(source.name) or not table.is_numeric(column)

    def merit(index: int) -> tuple[bool, bool, bool, int]:
        steps = _steps(clocks[index])
        return _regular_share(steps) > 0.95, is_time(index), bool(2 * np.median(steps) != 1), -index

    # A time that runs backwards is chosen too, and is then refused with the remedy.
    steady = [i for i, values in clocks.items() if _is_steady(values) or (is_time(i) and _is_steady(-values))]
    survey.time = max(steady, key=merit, default=None)
    if survey.time is not None:
        survey.clock = clocks[survey.time]
        del survey.unused[survey.time]
    uneven = [i for i, values in clocks.items() if is_time(i) and i not in steady and (_steps(values) >= 0).all()]
    if uneven and (survey.time is None or not is_time(survey.time)):
        cause = "is rounded to nearly a whole step" if is_coarse(clocks[uneven[0]]) else "has uneven steps"
        survey.doubts.append(
            f"The time in {survey.label(uneven[0])} {cause}, so it is left out. The rows are taken to be evenly "
            "spaced; if they are not, resample the log."
        )
