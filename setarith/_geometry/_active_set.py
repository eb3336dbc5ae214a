"""Floats in front of the exact programs of a large polytope: they guess the active rows, and intervals prove."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from setarith._linalg import solve
from setarith._numerics import _exact
from setarith._numerics._errors import UndecidedError
from setarith._numerics._kernel import Array, round_up
from setarith._numerics._lp import Maximizer, Optimum

_FEW_ENTRIES = 500  # of H, up to which an exact program is quicker without a guess
_ACCURACY = 1e-11


def _guess(H: Array, b: Array, direction: Sequence[Any]) -> Optimum | None:
    if H.size <= _FEW_ENTRIES:
        return None
    objective = direction if any(direction) else range(len(direction), 2 * len(direction))  # any vertex will do
    largest = max(map(abs, objective))
    # Both errors mean numbers so large or small that floats lose them.
    with np.errstate(all="ignore"), suppress(ValueError, OverflowError):
        program = Maximizer(np.asarray(H, dtype=float), np.asarray(b, dtype=float))
        return program.maximize(np.array([float(value / largest) for value in objective]))
    return None


def likely_rows(H: Array, b: Array, direction: Sequence[Any]) -> list[int]:
    """The rows that are active, or nearly so, at an optimum in floats."""
    found = _guess(H, b, direction)
    if found is None:
        return []
    rows = found.rows
    if len(rows) < H.shape[1]:
        normals = np.asarray(H, dtype=float)
        with np.errstate(all="ignore"):
            gaps = (np.asarray(b, dtype=float) - normals @ found.point) / np.abs(normals).sum(axis=1)
        rows = np.concatenate([rows, np.argsort(gaps)[: 2 * H.shape[1]]])
    return list(dict.fromkeys(rows.tolist()))


def bound(H: Array, b: Array, direction: Sequence[Any]) -> float:
    """A close upper bound on ``direction @ x`` under ``H x <= b``, or ``inf`` if floats cannot give one."""
    found = _guess(H, b, direction)
    return math.inf if found is None or not any(direction) else _bound_from(found.rows, H, b, direction)


def _bound_from(rows: Array, H: Array, b: Array, direction: Sequence[Any]) -> float:
    if len(rows) == H.shape[1]:
        with suppress(UndecidedError):
            # The direction is exactly some combination of these rows. With no weight negative, their offsets bound it.
            weights = solve(H[rows].T, direction)
            value = weights @ b[rows]
            if (weights.lower >= 0).all() and value.radius <= _ACCURACY * abs(value.center):
                return float(value.upper)
    elif len(rows):
        table, pivots = _exact.echelon(np.column_stack([H[rows].T, np.array(direction, dtype=object)]))
        if pivots == list(range(len(rows))) and (table[:, -1] >= 0).all():
            return round_up(_exact.product(table[:, -1], b[rows]).item())
    return math.inf


def is_implied(H: Array, b: Array, normal: Array, offset: float) -> bool | None:
    """Whether ``H x <= b`` implies one more row, or None if floats cannot prove either answer."""
    found = _guess(H, b, normal.tolist())
    if found is None or not np.isfinite(found.point).all():
        return None
    if _bound_from(found.rows, H, b, normal.tolist()) <= offset:
        return True
    if len(found.rows) == H.shape[1]:
        with suppress(UndecidedError):
            corner, others = solve(H[found.rows], b[found.rows]), np.delete(np.arange(len(b)), found.rows)
            if ((H[others] @ corner).upper <= b[others]).all() and (normal @ corner).lower > offset:
                return False
    return None
