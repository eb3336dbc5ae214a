"""The ranges of the elementary functions over intervals, from enclosures of their values at the two ends."""

from collections.abc import Callable

import numpy as np

from setarith._numerics import _elementary
from setarith._numerics._kernel import Array, require_default_rounding

from ._arithmetic import Bounds


def _increasing(function: Callable[[Array], Bounds], x: Bounds) -> Bounds:
    require_default_rounding()
    with np.errstate(all="ignore"):
        below, above = function(np.array(x))
    return below[0], above[1]


def exp(x: Bounds) -> Bounds:
    return _increasing(_elementary.exp, x)


def log(x: Bounds) -> Bounds:
    lower, upper = x
    if (upper <= 0).any():
        raise ValueError(f"no logarithm: an entry has no member above zero (upper bound {upper.min()})")
    return _increasing(_elementary.log, (np.maximum(lower, 0.0), upper))


def tanh(x: Bounds) -> Bounds:
    lower, upper = _increasing(_elementary.tanh, x)
    return np.maximum(lower, -1.0), np.minimum(upper, 1.0)


def arctan(x: Bounds) -> Bounds:
    lower, upper = _increasing(_elementary.arctan, x)
    above_half_pi = 1.5707963267948968
    return np.maximum(lower, -above_half_pi), np.minimum(upper, above_half_pi)


def _quarter_turns(x: Bounds) -> tuple[_elementary.Angle, Array, Array]:
    """Both ends as angles; the last multiple of π/2 up to the lower end; and how many more the interval holds."""
    require_default_rounding()
    whole_turn = ~(x[1] - x[0] < 7)  # a shorter interval holds at most 5 multiples, so a count modulo 8 is enough
    angle = _elementary.reduce_angle(np.where(whole_turn, 0.0, x))
    first, last = angle.quarters - (angle.rest.head < 0)
    return angle, first, np.where(whole_turn, 4, (last - first) % 8)


def sin(x: Bounds, shift: int = 0) -> Bounds:
    """The sine of x plus ``shift`` quarter turns."""
    with np.errstate(all="ignore"):
        angle, first, count = _quarter_turns(x)
        below, above = _elementary.sin(angle, shift)
    # Modulo 4, the peaks are at multiple 1 and the troughs at multiple 3. The interval starts before first + 1.
    has_peak, has_trough = ((multiple - (first + shift + 1)) % 4 < count for multiple in (1, 3))
    lower, upper = np.maximum(below.min(axis=0), -1.0), np.minimum(above.max(axis=0), 1.0)
    return np.where(has_trough, -1.0, lower), np.where(has_peak, 1.0, upper)


def tan(x: Bounds) -> Bounds:
    with np.errstate(all="ignore"):
        angle, first, count = _quarter_turns(x)
        below, above = _elementary.tan(angle)
    has_pole = first % 2 < count  # the poles are at the odd multiples
    return np.where(has_pole, -np.inf, below[0]), np.where(has_pole, np.inf, above[1])
