"""Changes to a `Problem`, written in its file's own terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._schema import PLACES


def as_toml(changes: Mapping[str, Any]) -> str:
    """Changes to a problem's fields in the file's own terms, with every digit. None removes a key.

    >>> print(as_toml({"skip_rows": [7, (20, 25)], "cross_check": False, "gain": None}))
    [data]
    skip_rows = [7, [20, 25]]
    cross_check = false
    <BLANKLINE>
    [controller]
    # remove gain
    """
    tables: dict[str, list[str]] = {}
    for field, value in changes.items():
        table, key = PLACES["operating_output" if field == "output" else field]
        line = f"# remove {key}" if value is None else f"{key} = {toml_value(value)}"
        if field == "outputs" and value is not None and "state_min" in changes:
            line += "  # in place of states"
        tables.setdefault(table, []).append(line)
    return "\n\n".join("\n".join([f"[{table}]", *lines]) for table, lines in tables.items())


def toml_value(value: Any) -> str:
    """A value as TOML on one line, which is also safe inside a comment."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{toml_value(str(key))} = {toml_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple | range):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    escaped = (f"\\{c}" if c in '"\\' else c if c.isprintable() else f"\\U{ord(c):08X}" for c in str(value))
    return f'"{"".join(escaped)}"'
