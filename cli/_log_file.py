"""A log from the columns of a file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..controller._log import Log


def read_log(
    path: Path,
    states: Sequence[str | int],
    inputs: Sequence[str | int],
    time: str | int | None = None,
    *,
    name: str | None = None,
) -> Log:
    header = [cell.strip() for cell in path.read_text().partition("\n")[0].split(",")]
    skip = int(isinstance(states[0], str))
    table = np.loadtxt(path, delimiter=",", skiprows=skip)
    x, u, t = ([header.index(c) if isinstance(c, str) else c - 1 for c in cs] for cs in (states, inputs, [time or 1]))
    names = [[header[c] if skip else f"column {c + 1}" for c in cs] for cs in (x, u)]
    stamps = None if time is None else table[:, t[0]]
    rows = np.arange(len(table)) + 1 + skip
    return Log(
        table[:, x], table[:, u], stamps, state_names=names[0], input_names=names[1], name=name or path.name, rows=rows
    )
