"""Interval + - × ÷ on Python floats, which is many times faster than NumPy for one interval or a few.

The ends are the same doubles that `_kernel` finds. Operands too large or too small for an error-free product go to it.
Callers run `require_default_rounding` first.
"""

from math import inf, nextafter

import numpy as np

from . import _kernel

Ends = tuple[float, float]

# Between these sizes, no part of Dekker's product of two numbers overflows or underflows.
_TINY, _HUGE = 2.0**-450, 2.0**450
_SPLITTER = 2.0**27 + 1


def add_up(a: float, b: float) -> float:
    """The least double that is not below ``a + b``, by the test of `_kernel.add_up`."""
    total = a + b
    return nextafter(total, inf) if total - a < b or total - b < a else total


def _product_error(a: float, b: float, nearest: float) -> float:
    """Exactly ``a * b - nearest``, where ``nearest`` is the rounded product (Dekker)."""
    a_high, b_high = a * _SPLITTER, b * _SPLITTER
    a_high, b_high = a_high - (a_high - a), b_high - (b_high - b)
    a_low, b_low = a - a_high, b - b_high
    return ((a_high * b_high - nearest) + a_high * b_low + a_low * b_high) + a_low * b_low


def multiply_up(a: float, b: float) -> float:
    """The least double that is not below ``a * b``. Zero times an infinite bound is zero."""
    if _TINY < abs(a) < _HUGE and _TINY < abs(b) < _HUGE:
        nearest = a * b
        return nextafter(nearest, inf) if _product_error(a, b, nearest) > 0.0 else nearest
    if not (a and b):
        return 0.0
    return inf if a * b == inf else float(_kernel.multiply(np.array(a), np.array(b))[1])


def divide_up(a: float, b: float) -> float:
    """The least double that is not below ``a / b``, for ``b > 0``."""
    nearest = a / b
    if _TINY < abs(nearest) < _HUGE and _TINY < b < _HUGE:
        # The quotient fell short if nearest * b < a. That product is within a factor 2 of a, so a - back is exact.
        back = nearest * b
        return nextafter(nearest, inf) if _product_error(nearest, b, back) < a - back else nearest
    if not a or b == inf:
        return 0.0
    return inf if nearest == inf else float(_kernel.divide(np.array(a), np.array(b))[1])


def add(x: Ends, y: Ends) -> Ends:
    return 0.0 - add_up(-x[0], -y[0]), add_up(x[1], y[1])


def subtract(x: Ends, y: Ends) -> Ends:
    return 0.0 - add_up(-x[0], y[1]), add_up(x[1], -y[0])


def multiply(x: Ends, y: Ends) -> Ends:
    """The signs tell which corners give the extremes, unless both intervals hold zero."""
    (a, b), (c, d) = x, y
    if a >= 0.0:
        return 0.0 - multiply_up(a if c >= 0.0 else b, -c), multiply_up(b if d >= 0.0 else a, d)
    if b <= 0.0:
        return 0.0 - multiply_up(a if d >= 0.0 else b, -d), multiply_up(b if c >= 0.0 else a, c)
    if c >= 0.0:
        return 0.0 - multiply_up(-a, d), multiply_up(b, d)
    if d <= 0.0:
        return 0.0 - multiply_up(b, -c), multiply_up(a, c)
    return 0.0 - max(multiply_up(-a, d), multiply_up(b, -c)), max(multiply_up(a, c), multiply_up(b, d))


def divide(x: Ends, y: Ends) -> Ends:
    """All quotients by nonzero members."""
    (a, b), (c, d) = x, y
    if c < 0.0 and d <= 0.0:
        a, b, c, d = -b, -a, -d, -c
    if c > 0.0:
        return 0.0 - divide_up(-a, d if a >= 0.0 else c), divide_up(b, c if b >= 0.0 else d)
    if d == 0.0:
        raise ZeroDivisionError("division by an interval that holds only zero")
    if c < 0.0:
        return (-inf, inf) if a or b else (0.0, 0.0)
    return 0.0 - divide_up(-a, d) if a >= 0.0 else -inf, divide_up(b, d) if b <= 0.0 else inf


def ends_of_ball(center: float, radius: float) -> Ends:
    return 0.0 - add_up(-center, radius), add_up(center, radius)


def ball_around(lower: float, upper: float) -> tuple[float, float]:
    """A centre and a radius that enclose the interval. An unbounded one gets the centre 0."""
    center = lower if lower == upper else 0.5 * lower + 0.5 * upper
    if not -inf < center < inf:
        center = 0.0
    return center, max(add_up(upper, -center), add_up(center, -lower))
