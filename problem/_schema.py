"""The tables and keys of the problem file, and the type of each."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from ._readers._files import InputError, nearest


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _nested(value: Any) -> Any:
    """A flat list stands for a matrix of one row."""
    items = _listed(value)
    return items if any(isinstance(item, list) for item in items) else [items]


def _not_nan(value: float) -> float:
    if math.isnan(value):
        raise ValueError
    return value


def _rectangular(rows: list[list[float]]) -> list[list[float]]:
    if len({len(row) for row in rows}) != 1 or not rows[0]:
        raise ValueError
    return rows


_Finite = Annotated[float, Field(allow_inf_nan=False)]
_Size = Annotated[_Finite, Field(ge=0)]
_Column = str | Annotated[int, Field(ge=1)]
_Columns = Annotated[list[_Column], Field(min_length=1), BeforeValidator(_listed)]
_Names = Annotated[list[str], Field(min_length=1), BeforeValidator(_listed)]
_Vector = Annotated[list[_Finite], BeforeValidator(_listed)]
_Limit = Annotated[float, AfterValidator(_not_nan)]
_Limits = Annotated[list[_Limit], BeforeValidator(_listed)]
_Matrix = Annotated[list[list[_Finite]], BeforeValidator(_nested), AfterValidator(_rectangular)]
_Radii = Annotated[list[list[_Size]], BeforeValidator(_nested), AfterValidator(_rectangular)]


def _key(description: str, default: Any = None) -> Any:
    """A key, with the words that complete "it must be" when its value is refused."""
    return Field(default, description=description)


_COLUMNS = 'a list of column names, or of column numbers from 1, such as ["level", "flow"]'
_VECTOR = "a list of finite numbers, such as [1.0, 0.5]"
_LIMITS = "a list of numbers, with inf or -inf for no limit, such as [1.0, inf]"
_MATRIX = "a list of equally long rows of finite numbers, such as [[1.0, 0.5], [0.0, 1.0]]"
_RADII = "one number, or a list of equally long rows of numbers, all finite and none negative"
_SIZES = "a list with a finite number for each state, none negative"
_WHOLE = "a whole number, such as 10"
_NUMBER = "a finite number"
_EACH_STATE = "one finite number, or a list with one for each state"
_EACH_INPUT = "one number, or a list with one for each input"
_FORMULAS = 'a table that gives each state a formula in quotes, such as angle = "rate"'


class FileTable(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True, validate_assignment=True)


class DataTable(FileTable):
    files: Annotated[list[_Names], Field(min_length=1), BeforeValidator(_listed)] = _key(
        'a list of file names, such as ["log.csv"]; an item may be a list of files that lie side by side', ...
    )
    states: _Columns | None = _key(_COLUMNS)
    outputs: _Columns | None = _key(_COLUMNS)
    measured: Annotated[list[_Column], BeforeValidator(_listed)] | None = _key(_COLUMNS)
    inputs: _Columns = _key(_COLUMNS, ...)
    time: _Column | None = _key("a column name, or a column number from 1")
    hold: Annotated[list[_Column], BeforeValidator(_listed)] | None = _key(_COLUMNS)
    every: int | None = _key(_WHOLE)
    max_every: int | None = _key(_WHOLE)
    order: int | list[int] | None = _key("a whole number, or [stages for each output, stages for each input]")
    delay: int | list[int] | None = _key("a whole number of steps, or a list with one for each input")
    method: str | None = _key('"set-membership", "data-driven", "correlated" or "validated"')
    starts_at_rest: bool | None = _key("true or false")
    rows: list[int] | None = _key("the numbers of the first and the last row, such as [100, 2000]")
    skip_rows: Annotated[list[int | list[int]], BeforeValidator(_listed)] | None = _key(
        "a list of row numbers and of ranges [first, last], such as [17, [40, 45]]"
    )
    input_shift: int | None = _key("a whole number of rows, such as 1")
    cross_check: bool | None = _key("true or false")
    maps: bool | None = _key("true or false")


class _Equations(FileTable):
    sample_time: _Finite | None = _key(_NUMBER)
    inputs: _Names = _key('a list of names, such as ["torque"]', ...)
    derivatives: dict[str, str | _Finite] | None = _key(_FORMULAS)
    next: dict[str, str | _Finite] | None = _key(_FORMULAS)
    parameters: dict[str, _Finite | list[_Finite]] | None = _key(
        "a table that gives each parameter a finite number or [lower, upper], such as m = [0.19, 0.21]"
    )


class ModelTable(FileTable):
    A: _Matrix = _key(_MATRIX, ...)
    B: _Matrix = _key(_MATRIX, ...)
    A_radius: _Size | _Radii = _key(_RADII, 0.0)
    B_radius: _Size | _Radii = _key(_RADII, 0.0)


class _Disturbance(FileTable):
    bound: _Size | list[_Size] | Literal["estimate"] | None = _key(f'{_SIZES}, or "estimate"')
    bound_min: _Finite | list[_Finite] | None = _key(_EACH_STATE)
    bound_max: _Finite | list[_Finite] | None = _key(_EACH_STATE)
    margin: _Finite | None = _key(_NUMBER)
    measurement_noise: _Size | list[_Size] | None = _key(_SIZES)


class _OperatingPoint(FileTable):
    state: _Vector | None = _key(_VECTOR)
    output: _Vector | None = _key(_VECTOR)
    input: _Vector | None = _key(_VECTOR)


class _Constraints(FileTable):
    state_min: _Limits | None = _key(_LIMITS)
    state_max: _Limits | None = _key(_LIMITS)
    output_min: _Limits | None = _key(_LIMITS)
    output_max: _Limits | None = _key(_LIMITS)
    measured_min: _Vector | None = _key(_VECTOR)
    measured_max: _Vector | None = _key(_VECTOR)
    measured_rate_max: _Limit | list[_Limit] | None = _key(
        "one number, or a list with one for each measured signal, with inf for no limit"
    )
    input_min: _Limits | None = _key(_LIMITS)
    input_max: _Limits | None = _key(_LIMITS)
    input_rate_max: _Limit | list[_Limit] | None = _key(f"{_EACH_INPUT}, with inf for no limit")
    state_H: _Matrix | None = _key(_MATRIX)
    state_b: _Vector | None = _key(_VECTOR)
    input_H: _Matrix | None = _key(_MATRIX)
    input_b: _Vector | None = _key(_VECTOR)


class _Controller(FileTable):
    gain: _Matrix | None = _key(_MATRIX)
    terminal_H: _Matrix | None = _key(_MATRIX)
    terminal_b: _Vector | None = _key(_VECTOR)
    tube: str | None = _key('"zonotope" or "interval"')
    max_horizon: int | None = _key(_WHOLE)
    gamma: _Finite | None = _key(_NUMBER)
    weight: _Matrix | None = _key(_MATRIX)
    input_delay: int | None = _key("a whole number of steps, such as 1")
    input_resolution: _Size | list[_Size] | None = _key(f"{_EACH_INPUT}, none negative")
    precision: str | None = _key('"double" or "single"')


class _Tracking(FileTable):
    tracked: _Names | None = _key('a list of names, such as ["level"]')
    output_weight: _Finite | list[_Finite] | None = _key("one number, or a list with one for each tracked signal")
    input_weight: _Finite | list[_Finite] | None = _key(_EACH_INPUT)
    load_steps: _Finite | None = _key(_NUMBER)


class _Initial(FileTable):
    state: _Vector | None = _key(_VECTOR)
    state_min: _Vector | None = _key(_VECTOR)
    state_max: _Vector | None = _key(_VECTOR)


TABLES: dict[str, type[FileTable]] = {
    "data": DataTable,
    "model": ModelTable,
    "equations": _Equations,
    "disturbance": _Disturbance,
    "operating_point": _OperatingPoint,
    "constraints": _Constraints,
    "controller": _Controller,
    "tracking": _Tracking,
    "initial": _Initial,
}
# Keys that list names, each of which is then looked up or parsed. No plant within the limits on size needs more.
_NAMING = ("states", "outputs", "measured", "inputs", "hold", "tracked", "derivatives", "next", "parameters")
_MOST_NAMES = 1_000
_RENAMED = {
    ("disturbance", "bound"): "disturbance",
    ("operating_point", "state"): "operating_state",
    ("operating_point", "output"): "operating_output",
    ("operating_point", "input"): "operating_input",
    ("initial", "state"): "initial_state",
    ("initial", "state_min"): "initial_min",
    ("initial", "state_max"): "initial_max",
}
# The table and key behind each field of Problem that the file gives directly.
PLACES = {
    _RENAMED.get((table, key), key): (table, key)
    for table, schema in TABLES.items()
    for key in schema.model_fields
    if table != "model" and not (table == "data" and key in ("files", "states", "inputs", "time"))
}


def validate_table(path: Path, name: str, content: Any) -> FileTable:
    """One table of the file, with every key known and of the right type."""
    if name not in TABLES:
        raise InputError(f"{path}: {_unknown(None, name[:80], is_table=isinstance(content, dict))}")
    if not isinstance(content, dict):
        raise InputError(f"{path}: {name} must be a table: write [{name}] on a line of its own, and its keys below")
    schema = TABLES[name]
    for key in content:
        if key not in schema.model_fields:
            raise InputError(f"{path}: {_unknown(name, key[:80], is_table=False)}")
    # One key at a time, since a list of all the errors in a large matrix would take long to build.
    table = schema.model_construct()
    for key, field in schema.model_fields.items():
        is_required = field.is_required() or (key == "bound" and not content.keys() & {"bound_min", "bound_max"})
        if key not in content and is_required:
            raise InputError(f"{path}: [{name}] {key} is missing. It must be {field.description}.")
        if key in _NAMING and isinstance(names := content.get(key), list | dict) and len(names) > _MOST_NAMES:
            raise InputError(f"{path}: [{name}] {key} has {len(names):,} names, past the limit of {_MOST_NAMES:,}.")
        try:
            if key in content:
                setattr(table, key, content[key])
        except ValidationError:
            found = _shown(content[key])
            raise InputError(f"{path}: [{name}] {key} is {found}. It must be {field.description}.") from None
    return table


def _unknown(table: str | None, key: str, *, is_table: bool) -> str:
    homes = " or ".join(f"[{name}]" for name, schema in TABLES.items() if key in schema.model_fields)
    if table is None and homes and not is_table:
        return f"{key} stands before any table. Move it under {homes}."
    if table is None:
        tables, close = ", ".join(f"[{name}]" for name in TABLES), nearest(key, TABLES)
        return f"there is no table [{key}]. " + (f"Did you mean [{close}]?" if close else f"The tables are {tables}.")
    if table == "model" and key in ("C", "D"):  # to list the keys would invite the user to drop it
        return (
            f"[model] has no key {key}: its limits are on the states, not on outputs. If D is zero, limit y = C x "
            "under [constraints] instead. Give the rows of C and then of -C as state_H, and the upper limits and "
            "then the negated lower ones as state_b."
        )
    keys = TABLES[table].model_fields
    advice = [f"Did you mean {close}?"] if (close := nearest(key, keys)) else []
    advice += [f"{key} belongs under {homes}."] if homes else []
    return f"[{table}] has no key {key}. " + (" ".join(advice) or f"Its keys are {', '.join(keys)}.")


def _shown(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 80 else f"{text[:77]}..."
