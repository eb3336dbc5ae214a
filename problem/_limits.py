"""Limits on named signals, as rows of inequalities and as text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from setarith._numerics._kernel import Array


class LimitRows(NamedTuple):
    """Limits as ``H x <= b`` in the log's coordinates, with a name for each row."""

    H: Array
    b: Array
    names: list[str]


def limit_rows(
    signals: Sequence[str], lower: Array, upper: Array, general_H: Array | None, general_b: Array, key: str
) -> LimitRows:
    """The finite upper limits, then the lower ones, then the nonzero general rows, which the user calls ``key``."""
    H, b, names = [], [], []
    for sign, relation, ends in ((1, "<=", upper), (-1, ">=", lower)):
        for signal, axis, end in zip(signals, np.eye(len(signals)), ends, strict=True):
            if np.isfinite(end):
                H.append(sign * axis + 0.0)  # adding 0 turns -0.0 into 0.0
                b.append(sign * end + 0.0)
                names.append(f"{signal} {relation} {end:g}")
    if general_H is not None:
        for row in np.flatnonzero(general_H.any(axis=1)):
            H.append(general_H[row])
            b.append(general_b[row])
            names.append(f"row {row + 1} of {key}")
    return LimitRows(np.array(H).reshape(-1, len(signals)), np.array(b), names)


def box_text(signals: Sequence[str], lower: Array, upper: Array) -> str:
    """Such as ``0 <= valve <= 100, level <= 2``."""
    return ", ".join(
        (f"{low:g} <= " if np.isfinite(low) else "") + name + (f" <= {high:g}" if np.isfinite(high) else "")
        for name, low, high in zip(signals, lower, upper, strict=True)
    )
