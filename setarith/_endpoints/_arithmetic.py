"""Entrywise + - × ÷ on endpoints. A few entries go through Python floats, with the same results as many."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from setarith._numerics import _kernel as kernel, _scalar
from setarith._numerics._kernel import Array
from setarith._numerics._scalar import Ends

Bounds = tuple[Array, Array]  # the lower and the upper ends
_FEW = 16  # entries up to which a loop beats NumPy's overhead


class Operation(NamedTuple):
    """One operation, written for a single interval and for arrays."""

    on_floats: Callable[[Ends, Ends], Ends]
    on_arrays: Callable[[Bounds, Bounds], Bounds]

    def apply(self, x: Bounds, y: Bounds) -> Bounds:
        shape = x[0].shape or y[0].shape
        count = max(x[0].size, y[0].size)
        if count > _FEW or 0 in shape or y[0].shape not in (shape, ()):
            return self.on_arrays(x, y)
        kernel.require_default_rounding()
        return _gathered(list(map(self.on_floats, _entries(x, count), _entries(y, count))), shape)


def _entries(x: Bounds, count: int) -> list[Ends]:
    pairs = list(zip(x[0].ravel().tolist(), x[1].ravel().tolist(), strict=True))
    return pairs if x[0].shape else pairs * count


def _gathered(pairs: list[Ends], shape: tuple[int, ...]) -> Bounds:
    first, second = zip(*pairs, strict=True)
    return np.array(first).reshape(shape), np.array(second).reshape(shape)


def _each(function: Callable[[float, float], Ends], first: Array, second: Array) -> Bounds:
    kernel.require_default_rounding()
    return _gathered(list(map(function, first.ravel().tolist(), second.ravel().tolist())), first.shape)


def ends_of_ball(center: Array, radius: Array) -> Bounds:
    """The nearest doubles outside ``center ± radius``."""
    if 0 < center.size <= _FEW:
        return _each(_scalar.ends_of_ball, center, radius)
    return kernel.add_down(center, -radius), kernel.add_up(center, radius)


def ball_around(lower: Array, upper: Array) -> tuple[Array, Array]:
    """A centre and a radius that enclose the intervals. An unbounded one gets the centre 0."""
    if 0 < lower.size <= _FEW:
        return _each(_scalar.ball_around, lower, upper)
    with np.errstate(all="ignore"):
        center = np.where(lower == upper, lower, 0.5 * lower + 0.5 * upper)
    center = np.where(np.isfinite(center), center, 0.0)
    return center, np.maximum(kernel.add_up(upper, -center), kernel.add_up(center, -lower))


def _add(x: Bounds, y: Bounds) -> Bounds:
    return kernel.add_down(x[0], y[0]), kernel.add_up(x[1], y[1])


def _negated(x: Bounds) -> Bounds:
    return -x[1], -x[0]


def _corners(x: Bounds, y: Bounds) -> tuple[Array, Array]:
    """The distinct ends of x along a new first axis and those of y along a new second one, ready to broadcast."""
    ndim = max(x[0].ndim, y[0].ndim)
    a, b = (np.array(ends[:1] if np.array_equal(*ends) else ends) for ends in (x, y))
    return (
        a.reshape(len(a), *[1] * (ndim + 2 - a.ndim), *a.shape[1:]),
        b.reshape(1, len(b), *[1] * (ndim + 1 - b.ndim), *b.shape[1:]),
    )


def _multiply(x: Bounds, y: Bounds) -> Bounds:
    below, above = kernel.multiply(*_corners(x, y))
    return below.min(axis=(0, 1)), above.max(axis=(0, 1))


def _divide(x: Bounds, y: Bounds) -> Bounds:
    if ((y[0] == 0) & (y[1] == 0)).any():
        raise ZeroDivisionError("division by an interval that holds only zero")
    shape = np.broadcast_shapes(x[0].shape, y[0].shape)
    lower, upper = np.full(shape, np.inf), np.full(shape, -np.inf)
    for top, bottom in ((x, y), (_negated(x), _negated(y))):  # the divisor's positive part, then its negative part
        if (present := bottom[1] > 0).any():
            a, b = _corners(top, bottom)
            below, above = kernel.divide(a, np.maximum(b, 0.0))
            np.minimum(lower, below.min(axis=(0, 1)), out=lower, where=present)
            np.maximum(upper, above.max(axis=(0, 1)), out=upper, where=present)
    return lower, upper


ADD = Operation(_scalar.add, _add)
SUBTRACT = Operation(_scalar.subtract, lambda x, y: _add(x, _negated(y)))
MULTIPLY = Operation(_scalar.multiply, _multiply)
DIVIDE = Operation(_scalar.divide, _divide)
