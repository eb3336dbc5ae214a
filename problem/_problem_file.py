"""The problem file: TOML in, a `Problem` out, and errors in the file's own terms."""

from __future__ import annotations

import json
import math
import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from setarith._interval import IntervalMatrix
from setarith._system import UncertainSystem

from ._log import Log, check_alike
from ._problem import Problem
from ._readers._files import InputError, decode, nearest, quoted, read_bytes
from ._readers._log_file import read_log

MAX_PROBLEM_BYTES = 20 * 10**6
_SLIPS = (
    (r"[“”‘’−–]", 'Use plain quotes (") and a plain minus (-).'),
    (r'".*\\', "Write a path with / between its folders."),
    (r"=\s*$", "Give the key a value, or remove the line."),
    (r"\[.*(\d +-?\d|;)", "Put commas between numbers, and brackets around each row: [[1.0, 0.5], [0.0, 1.0]]."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point, and lists in brackets."),
    (r"(?<![\w\"])\.\d|\d\.(?![\w\"])", "A decimal point needs a digit on each side, as in 0.5 and 1.0."),
    (r"\b(Inf|INF|[iI]nfinity)\b", "Write inf for no limit."),
    (r"=\s*\[?\s*(?!inf)[A-Za-z]", "Put quotes around names."),
    (r"^[^=\[]*[,;\t].*[,;\t]", "If this is a log, `setarith init` writes a problem file for it."),
)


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
_Vector = Annotated[list[_Finite], BeforeValidator(_listed)]
_Limits = Annotated[list[Annotated[float, AfterValidator(_not_nan)]], BeforeValidator(_listed)]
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


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)


class _Data(_Table):
    files: Annotated[list[str], Field(min_length=1), BeforeValidator(_listed)] = _key(
        'a list of file names, such as ["log.csv"]', ...
    )
    states: _Columns = _key(_COLUMNS, ...)
    inputs: _Columns = _key(_COLUMNS, ...)
    time: _Column | None = _key("a column name, or a column number from 1")
    every: int | None = _key(_WHOLE)
    method: str | None = _key('"set-membership" or "data-driven"')


class _Model(_Table):
    A: _Matrix = _key(_MATRIX, ...)
    B: _Matrix = _key(_MATRIX, ...)
    A_radius: _Size | _Radii = _key(_RADII, 0.0)
    B_radius: _Size | _Radii = _key(_RADII, 0.0)


class _Disturbance(_Table):
    bound: _Size | list[_Size] | Literal["estimate"] = _key(f'{_SIZES}, or "estimate"', ...)
    margin: _Finite | None = _key(_NUMBER)
    measurement_noise: _Size | list[_Size] | None = _key(_SIZES)


class _OperatingPoint(_Table):
    state: _Vector | None = _key(_VECTOR)
    input: _Vector | None = _key(_VECTOR)


class _Constraints(_Table):
    state_min: _Limits | None = _key(_LIMITS)
    state_max: _Limits | None = _key(_LIMITS)
    input_min: _Limits | None = _key(_LIMITS)
    input_max: _Limits | None = _key(_LIMITS)
    state_H: _Matrix | None = _key(_MATRIX)
    state_b: _Vector | None = _key(_VECTOR)
    input_H: _Matrix | None = _key(_MATRIX)
    input_b: _Vector | None = _key(_VECTOR)


class _Controller(_Table):
    gain: _Matrix | None = _key(_MATRIX)
    terminal_H: _Matrix | None = _key(_MATRIX)
    terminal_b: _Vector | None = _key(_VECTOR)
    tube: str | None = _key('"zonotope" or "interval"')
    max_horizon: int | None = _key(_WHOLE)
    gamma: _Finite | None = _key(_NUMBER)
    weight: _Matrix | None = _key(_MATRIX)


class _Initial(_Table):
    state: _Vector | None = _key(_VECTOR)
    state_min: _Vector | None = _key(_VECTOR)
    state_max: _Vector | None = _key(_VECTOR)


_TABLES: dict[str, type[_Table]] = {
    "data": _Data,
    "model": _Model,
    "disturbance": _Disturbance,
    "operating_point": _OperatingPoint,
    "constraints": _Constraints,
    "controller": _Controller,
    "initial": _Initial,
}
_RENAMED = {
    ("disturbance", "bound"): "disturbance",
    ("operating_point", "state"): "operating_state",
    ("operating_point", "input"): "operating_input",
    ("initial", "state"): "initial_state",
    ("initial", "state_min"): "initial_min",
    ("initial", "state_max"): "initial_max",
}
# The table and key behind each field of Problem that the file gives directly.
_PLACES = {
    field: (table, key)
    for table, schema in _TABLES.items()
    for key in schema.model_fields
    if (field := _RENAMED.get((table, key), key)) in Problem.__dataclass_fields__
}


def read_problem(path: str | os.PathLike[str]) -> Problem:
    """The problem in a TOML file, with its logs. Raises InputError for anything that cannot be read."""
    path = Path(path)
    tables = {name: _validate(path, name, content) for name, content in _parse(path).items()}
    if "data" not in tables and "model" not in tables:
        raise InputError(f"{path}: nothing describes the plant. Add [data] or [model]; `setarith init` shows how.")
    fields = {field: getattr(tables.get(table), key, None) for field, (table, key) in _PLACES.items()}
    if isinstance(model := tables.get("model"), _Model):
        fields["model"] = _system(path, model)
    if isinstance(data := tables.get("data"), _Data):
        fields["data"] = _logs(path, data)
    try:
        return Problem(**{field: value for field, value in fields.items() if value is not None})
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: {_in_file_terms(str(error))}") from None


def as_toml(changes: dict[str, Any]) -> str:
    """Changes to a problem's fields in the file's own terms, with every digit."""
    tables: dict[str, list[str]] = {}
    for field, value in changes.items():
        name, key = _PLACES[field]
        text = json.dumps(np.asarray(value).tolist()).replace("Infinity", "inf")
        tables.setdefault(name, []).append(f"# remove {key}" if value is None else f"{key} = {text}")
    return "\n\n".join("\n".join([f"[{name}]", *lines]) for name, lines in tables.items())


def _parse(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, MAX_PROBLEM_BYTES), str(path))
    text = re.sub(r"(?m)^```\w*[ \t]*$", "", text).replace("\u00a0", " ")  # what copying from a web page leaves
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_error(path, text, str(error))) from None
    except (ValueError, RecursionError):
        raise InputError(f"{path}: a number is too long, or lists are nested too deeply, to be read.") from None


def _syntax_error(path: Path, text: str, message: str) -> str:
    place = re.search(r" \(at line (\d+), column (\d+)\)", message)
    if place is None:
        return f"{path}: this is not valid TOML: {message}. Look for a bracket or a quote that is not closed."
    line = text.split("\n")[int(place[1]) - 1].strip()
    advice = next((advice for pattern, advice in _SLIPS if re.search(pattern, line.partition("#")[0])), "")
    cause = message[: place.start()]
    return f"{path} line {place[1]}, column {place[2]}: {quoted(line)} is not valid TOML: {cause}. {advice}".strip()


def _validate(path: Path, name: str, content: Any) -> _Table:
    if name not in _TABLES:
        raise InputError(f"{path}: {_unknown(None, name, is_table=isinstance(content, dict))}")
    if not isinstance(content, dict):
        raise InputError(f"{path}: {name} must be a table: write [{name}] on a line of its own, and its keys below")
    schema = _TABLES[name]
    for key in content:
        if key not in schema.model_fields:
            raise InputError(f"{path}: {_unknown(name, key, is_table=False)}")
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        key = str(error.errors()[0]["loc"][0])
    found = f"is {_shown(content[key])}" if key in content else "is missing"
    raise InputError(f"{path}: [{name}] {key} {found}. It must be {schema.model_fields[key].description}.")


def _unknown(table: str | None, key: str, *, is_table: bool) -> str:
    homes = " or ".join(f"[{name}]" for name, schema in _TABLES.items() if key in schema.model_fields)
    if table is None and homes and not is_table:
        return f"{key} stands before any table. Move it under {homes}."
    if table is None:
        tables, close = ", ".join(f"[{name}]" for name in _TABLES), nearest(key, _TABLES)
        return f"there is no table [{key}]. " + (f"Did you mean [{close}]?" if close else f"The tables are {tables}.")
    keys = _TABLES[table].model_fields
    advice = [f"Did you mean {close}?"] if (close := nearest(key, keys)) else []
    advice += [f"{key} belongs under {homes}."] if homes else []
    return f"[{table}] has no key {key}. " + (" ".join(advice) or f"Its keys are {', '.join(keys)}.")


def _shown(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def _system(path: Path, model: _Model) -> UncertainSystem:
    n = len(model.A)
    if len(model.A[0]) != n:
        raise InputError(f"{path}: [model] A is {n} by {len(model.A[0])}, but must be square")
    if len(model.B) != n:
        raise InputError(
            f"{path}: [model] B is {len(model.B)} by {len(model.B[0])}, but needs a row for each of the {n} states. "
            "A single input is a column, such as [[0.0], [1.0]]."
        )
    for key, center, radius in (("A", model.A, model.A_radius), ("B", model.B, model.B_radius)):
        if np.shape(radius) not in ((), np.shape(center)):
            raise InputError(
                f"{path}: [model] {key}_radius has shape {np.shape(radius)}, but {key} has {np.shape(center)}"
            )
    try:
        return UncertainSystem(IntervalMatrix(model.A, model.A_radius), IntervalMatrix(model.B, model.B_radius))
    except ValueError as error:
        raise InputError(f"{path}: [model]: {error}") from None


def _logs(path: Path, data: _Data) -> list[Log]:
    # Backslashes are read as separators everywhere, so that a file written on Windows can be shared.
    if odd := [file for file in data.files if re.search(r"[\0-\x1f]", file)]:
        raise InputError(f"{path}: [data] files has {quoted(odd[0])}. Write a path with / between its folders.")
    files = [path.parent / file.replace("\\", "/") for file in data.files]
    distinct = len({file.name for file in files}) == len(files)
    logs = [
        read_log(file, data.states, data.inputs, data.time, name=file.name if distinct else written)
        for file, written in zip(files, data.files, strict=True)
    ]
    try:
        check_alike(logs)
    except ValueError as error:
        raise InputError(f"{path}: [data] files: {error}") from None
    return logs


def _in_file_terms(message: str) -> str:
    """Problem's message, with its fields called as the file calls them."""

    def rename(match: re.Match[str]) -> str:
        # Past the first word, only a name with an underscore is surely a field and not plain English.
        if match[0] in _PLACES and (match.start() == 0 or "_" in match[0]):
            return "[{}] {}".format(*_PLACES[match[0]])
        return match[0]

    return re.sub(r"\w+", rename, message)
