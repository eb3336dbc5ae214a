"""The arrays of a log, from whatever the user holds them in."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from setarith.internal import Array

_LARGEST = 1e150  # so that sums and squares of samples cannot overflow


def _floats(values: Any, what: str) -> Array:
    """A fresh array of doubles, with NaN for None, a masked entry or pandas' NA."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{what} has rows of different lengths") from None
    if array.dtype.kind in "cMm":
        raise TypeError(f"{what} holds {array.dtype} values, but real numbers are needed")
    if array.dtype.kind == "O" and hasattr(values, "isna"):
        array = np.where(np.asarray(values.isna()), np.nan, array)
    try:
        result = np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{what} must hold numbers, with NaN for a missing one: {error}") from None
    result += 0.0  # -0.0 becomes 0.0, so that equal logs have equal bytes
    if isinstance(values, np.ma.MaskedArray):
        result[np.ma.getmaskarray(values)] = np.nan
    return result


def as_columns(values: Any, what: str) -> Array:
    """A table of doubles with a row for each sample. A vector is one column."""
    array = _floats(values, what)
    if array.ndim not in (1, 2) or array.shape[1:] == (0,):
        raise ValueError(f"{what} has shape {array.shape}, but needs a row for each sample and at least one column")
    return array[:, None] if array.ndim == 1 else array


def check_lengths(x: Array, u: Array, name: str, kind: str, *, named: bool) -> None:
    """Refuse signals ``x`` (the ``kind``: states or outputs) and inputs ``u`` without a row for each sample."""
    rows, columns = x.shape
    fits = rows - len(u) in (0, 1)
    # Two transposed arrays can fit by accident: 2 states and 1 input look like 2 samples.
    wide = not named and columns > max(rows, 6) and columns - u.shape[1] in (0, 1)
    if wide or not fits:
        turned = wide or any(a - b in (0, 1) for a in x.shape for b in u.shape if a > 2)
        raise ValueError(
            f"{name}: the {kind} have shape {x.shape} and the inputs {u.shape}. Each needs a row for each sample, "
            f"and the inputs may lack the last{': transpose what has a column for each sample' if turned else ''}."
        )
    if rows < 2:
        raise ValueError(f"{name}: a transition takes two rows, but there {'is one' if rows else 'are none'}")


def check_size(values: Array, names: Sequence[str], name: str, rows: NDArray[np.intp]) -> None:
    """Refuse a value that no instrument gives. ``names`` and ``rows`` say where it is."""
    if (huge := np.abs(values) > _LARGEST).any():
        row, column = np.argwhere(huge)[0]
        raise ValueError(
            f"{name} row {rows[row]}: {names[column]} is {values[row, column]}, which is too large "
            "to be a measurement. Mark a missing value with NaN."
        )


def _labels(frame: Any) -> list[Any]:
    return list(frame.columns if hasattr(frame, "columns") else frame)


def _frame_column(frame: Any, label: Any, name: str) -> Any:
    labels = _labels(frame)
    if (count := labels.count(label)) > 1:
        raise ValueError(f"{name}: {count} columns are called {label!r}; rename all but one")
    if count == 0:
        raise ValueError(f"{name}: there is no column {label!r}; the columns are {labels}")
    return frame[label]


def frame_columns(frame: Any, labels: list[Any], name: str, role: str) -> Array:
    """The columns of a DataFrame or a mapping that play one role, side by side."""
    if not labels:
        raise ValueError(f"{name}: {role} names no column")
    values = [as_columns(_frame_column(frame, label, name), f"{name}: column {label!r}") for label in labels]
    if len({len(value) for value in values}) > 1:
        raise ValueError(f"{name}: the columns {labels} differ in length")
    return np.hstack(values)


def frame_time(frame: Any, label: Any, name: str) -> Any:
    """The column or index of that label. Without a label, an index of dates or durations, or else None."""
    index = getattr(frame, "index", None)
    if label is None:
        return index if getattr(getattr(index, "dtype", None), "kind", "") in ("M", "m") else None
    is_index = label not in _labels(frame) and label == getattr(index, "name", None)
    return index if is_index else _frame_column(frame, label, name)


def column_names(given: Sequence[str] | None, letter: str, count: int, what: str) -> tuple[str, ...]:
    """The names given, or the letter with a number from 1."""
    if given is None:
        return tuple(f"{letter}{i + 1}" for i in range(count))
    names = (given,) if isinstance(given, str) else tuple(map(str, given))
    if len(names) != count:
        raise ValueError(f"{what} has {len(names)} names for {count} columns")
    return names


def as_seconds(time: Any, what: str) -> Array:
    """Numbers as they are; dates and durations as seconds since the first. NaN where one is missing."""
    array = np.asarray(time)
    if array.ndim == 2 and 1 in array.shape:
        time = array = array.ravel()
    if array.dtype.kind not in "MmO" or array.ndim != 1:
        return _floats(time, what)
    present = array == array  # NaT and NaN are not equal to themselves
    if array.dtype.kind == "O":
        present &= np.not_equal(array, np.array(None))
    stamps, result = array[present], np.full(len(array), np.nan)
    if not len(stamps) or (array.dtype.kind == "O" and isinstance(stamps[0], numbers.Number | str)):
        return _floats(time, what) if len(stamps) else result
    if array.dtype.kind != "O":
        result[present] = (stamps - stamps[0]) / np.timedelta64(1, "s")
        return result
    try:
        result[present] = [(stamp - stamps[0]).total_seconds() for stamp in stamps]
    except (TypeError, AttributeError):
        raise TypeError(f"{what} must hold numbers, dates or durations, all of one kind") from None
    return result


def usual_step(time: Array, name: str) -> float:
    """The median of the steps forward. Refuses a time that mostly stands still or runs backwards."""
    steps = np.diff(time)
    steps = steps[~np.isnan(steps)]
    if not len(steps):
        raise ValueError(f"{name}: no two rows in succession have a time. Leave the time out if the rate is steady.")
    if 2 * np.count_nonzero(steps < 0) > len(steps):
        raise ValueError(f"{name}: the time runs backwards. Sort the rows from the oldest to the newest.")
    if 2 * (still := np.count_nonzero(steps <= 0)) >= len(steps):
        raise ValueError(
            f"{name}: the time does not advance in {still} of {len(steps)} steps, so it cannot show gaps. "
            "Record it with more digits, or leave the time out if the rate is steady."
        )
    return float(np.quantile(steps[steps > 0], 0.5, method="lower"))
