"""A step's arguments, checked."""

import math
import time
from typing import Any

import numpy as np

from setarith.internal import Array

_DOUBLE = np.dtype(np.float64)


def read_vector(value: Any, subject: str, names: tuple[str, ...]) -> Array:
    """A new vector with a finite entry for each name. Raises `ValueError`."""
    vector = read_numbers(value, subject, names)
    if lost := not_finite(vector, names):
        raise ValueError(f"{subject} must be finite, but {lost}")
    return vector


def read_numbers(value: Any, subject: str, names: tuple[str, ...]) -> Array:
    """A new vector with an entry for each name. A bare number serves for one entry. Raises `ValueError`."""
    if type(value) is np.ndarray and value.dtype is _DOUBLE and value.shape == (len(names),):
        return value.copy()
    try:
        vector = np.array(value)
        if vector.dtype.kind == "c":
            raise TypeError
        vector = vector.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{subject} must be a vector of real numbers, not {value!r}") from None
    if isinstance(value, np.ma.MaskedArray):
        vector[np.ma.getmaskarray(value)] = math.nan
    if vector.shape != (len(names),):
        if vector.ndim or len(names) > 1:
            raise ValueError(f"{subject} must have shape ({len(names)},), for {', '.join(names)}, not {vector.shape}")
        vector = vector.reshape(1)
    return vector


def not_finite(vector: Array, names: tuple[str, ...]) -> str:
    """Which entry is NaN or infinite, or "" if none is."""
    if not math.isfinite(sum(vector.tolist())):
        for name, entry in zip(names, vector.tolist(), strict=True):
            if not math.isfinite(entry):
                return f"{name} is {entry}"
    return ""


def deadline_of(time_budget: float | None) -> float:
    """The reading of `time.perf_counter` at which a budget that starts now is spent. Raises `ValueError`."""
    if time_budget is None:
        return math.inf
    if not time_budget >= 0:
        raise ValueError(f"time_budget must be a number of seconds that is not negative, not {time_budget!r}")
    return time.perf_counter() + time_budget
