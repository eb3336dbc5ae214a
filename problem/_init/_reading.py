"""A log as `init` reads it, before it knows which columns matter and which were logged on change."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from setarith.problem._log import Log
from setarith.problem._log_hold import holding
from setarith.problem._readers._files import InputError
from setarith.problem._readers._hold import may_be_held
from setarith.problem._readers._log_file import Column, choose_columns, read_tables
from setarith.problem._readers._numbers import unpack
from setarith.problem._readers._stamps import is_stamp
from setarith.problem._readers._table import Request, Table

from ._columns import Survey, survey_columns

_HEAD = 2000  # characters from which a column is judged
_SPARSE = 0.5  # a column with a value in a smaller share of its rows may have been written only when it changed


def surveyed(paths: Sequence[Path]) -> tuple[list[Table], Survey]:
    """The tables, with whatever seems logged on change held, and what each of their columns is."""
    tables = read_tables(paths, Request(hold=None))
    survey = _without_qualities(survey_columns(tables))
    if len(survey.signals) < 2:  # among enough signals, a mostly empty column is more likely a remark
        filled = [_with_sparse_columns_held(table) for table in tables]
        again = _without_qualities(survey_columns(filled))
        if again.time is not None or not again.doubts:  # rows at uneven times must not pass for steps
            tables, survey = filled, again
    if survey.time is None:
        survey.doubts += _damaged_clocks(survey)
    return tables, survey


def chosen_log(
    paths: Sequence[Path], tables: Sequence[Table], signals: list[Column], inputs: list[Column], time: Column | None
) -> Log:
    """The log of the chosen columns, as the problem file will give it."""
    roles = {"states": signals, "inputs": inputs}
    columns = choose_columns(tables, roles, time)
    if not any(table.held for table in tables):
        return Log._from_columns(columns)
    # The tags that were left out may have set the rows, and the first output is the one to set them now.
    names, driving = ([key for key in keys if isinstance(key, str)] for keys in ([*signals, *inputs, time], inputs))
    is_tagged = any(table.cell_places for table in tables)
    again = choose_columns(read_tables(paths, Request(names, driving, hold=None)), roles, time)
    return Log._from_columns(holding(again, () if is_tagged else columns.held))


def _damaged_clocks(survey: Survey) -> Iterator[str]:
    """Why a column of dates gives no time. Without one, gaps in the log would pass unseen."""
    for index in survey.unused:
        table, column = survey.sources[index]
        cells = table.columns[column]
        head = unpack(cells[:_HEAD]) if isinstance(cells, str) else []
        if 2 * sum(map(is_stamp, head)) > len(head):
            try:
                table.seconds(column)
            except InputError as error:
                yield f"The time is left out, so gaps will not show. {error}"


def _without_qualities(survey: Survey) -> Survey:
    for index, (table, column) in enumerate(survey.sources):
        if column in table.qualities and index != survey.time:
            survey.drop(index, "it says which samples are bad")
    return survey


def _with_sparse_columns_held(table: Table) -> Table:
    columns, held = list(table.columns), list(table.held)
    for index in range(0 if table.cell_places else len(columns)):
        try:
            values = table.numbers(index)
        except InputError:
            continue
        present = ~np.isnan(values)
        if present.mean() < _SPARSE and may_be_held(values[present]):
            columns[index] = values[np.maximum.accumulate(np.arange(len(values)) * present)]
            held.append(index)
    return replace(table, columns=columns, held=tuple(held))
