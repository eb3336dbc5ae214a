"""Users' numbers in: enclosed or refused, never silently rounded."""

import math
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from . import _exact
from ._kernel import Array, require_default_rounding, round_down, round_up


def frozen(array: Any) -> Array:
    """The array, made read-only. The caller must own it."""
    result = np.asarray(array)
    result.setflags(write=False)
    return result


def are_finite_doubles(values: Any) -> bool:
    """Whether this is a finite float or a plain array of them, which needs no enclosing."""
    if type(values) is np.ndarray:
        return bool(values.dtype == np.float64 and np.count_nonzero(np.isfinite(values)) == values.size)
    return isinstance(values, float) and math.isfinite(values)


def _unpacked(values: Any, name: str) -> Any:
    """The values, in a form from which NumPy loses nothing. It would drop a mask, and round a table of mixed types."""
    if isinstance(values, list | tuple):
        return values if set(map(type, values)) <= {float, int} else [_unpacked(item, name) for item in values]
    if hasattr(values, "recordmask") and np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries: fill them in first")
    if hasattr(values, "columns") and hasattr(values, "__array__"):
        if hasattr(values, "iloc"):  # pandas
            columns = [column for _, column in values.items()]
        else:  # Arrow lists the columns themselves, and Polars their names
            columns = [values[column] if isinstance(column, str) else column for column in values.columns]
        arrays = [np.asarray(column) for column in columns]
        if len({array.dtype for array in arrays}) > 1:
            return np.column_stack([array.astype(object) for array in arrays]).tolist()
    return values


def _exact_value(value: Any, name: str, index: tuple[int, ...]) -> Fraction | float:
    place = f"{name}{list(index)}" if index else name
    try:
        return _exact.fraction(value)
    except (ValueError, OverflowError, AttributeError, TypeError, ZeroDivisionError):
        if isinstance(value, list | tuple | np.ndarray):
            raise ValueError(f"{name} has rows of different lengths") from None
        if str(value).lower().lstrip("+-") in ("inf", "infinity"):
            return float(value)
        if isinstance(value, str | float | np.floating | Decimal):
            raise ValueError(f"{place} is {value!r}, which is not a real number") from None
        raise TypeError(
            f"{place} is of type {type(value).__name__}, which is not a real number with an exact value"
        ) from None


def enclose(values: Any, name: str) -> tuple[Array, Array, Array | None]:
    """Fresh arrays of doubles below and above the values, and the exact values unless all are doubles."""
    values = _unpacked(values, name)
    array = values if isinstance(values, np.ndarray) else None
    if array is None:
        try:
            array = np.asarray(values)
        except ValueError:
            raise ValueError(f"{name} has rows of different lengths") from None
    if array.dtype.kind in "fiub" and array.dtype.itemsize <= 8:
        doubles = np.array(array, dtype=np.float64)
        size = np.abs(doubles).max(initial=0.0)
        # NumPy rounds a large integer when it makes a float array of a list, so look at those one by one.
        if size < 2.0**53 or (array is values and array.dtype.kind == "f" and not math.isnan(size)):
            return doubles, doubles, None
    items = np.asarray(values, dtype=object)
    exact = [_exact_value(value, name, index) for index, value in np.ndenumerate(items)]
    lower = np.array([v if isinstance(v, float) else round_down(v) for v in exact]).reshape(items.shape)
    upper = np.array([v if isinstance(v, float) else round_up(v) for v in exact]).reshape(items.shape)
    if np.array_equal(lower, upper):
        return lower, lower, None
    return lower, upper, np.array(exact, dtype=object).reshape(items.shape)


def require_shape(array: Array, name: str, shape: tuple[int | None, ...]) -> None:
    """Refuse an array of another shape; None stands for any length."""
    if array.ndim != len(shape) or any(want not in (None, got) for want, got in zip(shape, array.shape, strict=True)):
        wanted = str(tuple("any" if want is None else want for want in shape)).replace("'", "")
        raise ValueError(f"{name} has shape {array.shape}, but {wanted} is needed")


def require_product(left: tuple[int, ...], right: tuple[int, ...]) -> None:
    if not (left and right and left[-1] == right[0]):
        raise ValueError(f"cannot form the matrix product of shapes {left} and {right}")


def broadcast(names: str, *arrays: Array) -> list[Array]:
    """The arrays in their common shape. ``names`` speaks of the first and the last."""
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        raise ValueError(f"{names} have shapes {arrays[0].shape} and {arrays[-1].shape}, which do not fit") from None
    return [array if array.shape == shape else np.broadcast_to(array, shape).copy() for array in arrays]


def require_finite(array: Array, name: str) -> None:
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        place = f"{name}{index}" if np.ndim(array) else name
        raise ValueError(f"{place} is {np.atleast_1d(array)[tuple(index)]}, but must be finite")


def coordinates(chosen: Any, size: int) -> list[int]:
    """One or more places in a vector of that size."""
    places = np.asarray(chosen)
    whole = places.ndim == 1 and places.size > 0 and places.dtype.kind in "iu"
    if not (whole and -size <= places.min() and places.max() < size):
        raise ValueError(f"coordinates must list one or more whole numbers from 0 to {size - 1}, not {chosen!r}")
    return list(places.tolist())


def doubles(values: Any, name: str, shape: tuple[int | None, ...] | None = None) -> Array:
    """A read-only copy of finite numbers that are doubles already, where no enclosure would be sound."""
    lower, _, exact = enclose(values, name)
    if exact is not None:
        raise ValueError(f"{name} holds a number that is not a double. Round it yourself, or scale it to integers.")
    if shape is not None:
        require_shape(lower, name, shape)
    require_finite(lower, name)
    return frozen(lower)


def rationals(values: Any, name: str, shape: tuple[int | None, ...]) -> Array:
    """Finite numbers of any type, as Fractions."""
    require_default_rounding()  # a process that flushes subnormals reads them as 0
    lower, _, exact = enclose(values, name)
    require_shape(lower, name, shape)
    if exact is None or any(isinstance(value, float) for value in exact.flat):
        require_finite(lower, name)
    return _exact.fractions(lower) if exact is None else exact
