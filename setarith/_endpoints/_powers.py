"""Powers and roots of intervals, on endpoints."""

from fractions import Fraction

import numpy as np

from setarith._numerics import _elementary, _exact, _inputs, _kernel as kernel
from setarith._numerics._kernel import Array

from ._arithmetic import DIVIDE, MULTIPLY, Bounds

_EXACT_POWER_WORK = 2**15  # entries times exponent up to which a power is rounded once, from its exact value


def absolute(x: Bounds) -> Bounds:
    lower, upper = x
    return np.asarray(np.maximum(np.maximum(lower, -upper), 0.0)), np.asarray(np.maximum(np.abs(lower), np.abs(upper)))


def square(x: Bounds) -> Bounds:
    size = absolute(x)
    return MULTIPLY.apply(size, size)


def sqrt(x: Bounds) -> Bounds:
    lower, upper = x
    if (upper < 0).any():
        raise ValueError(f"no square root: an entry lies wholly below zero (upper bound {upper.min()})")
    return kernel.root(np.maximum(lower, 0.0))[0], kernel.root(upper)[1]


def power(x: Bounds, exponents: Array) -> Bounds:
    """The powers for an array of Fractions. A whole one raises every member, and another those not below zero."""
    if exponents.ndim == 0:
        return _one_power(x, exponents.item())
    lower, upper, exponents = _inputs.broadcast("the base and the exponent", *x, exponents)
    below, above = np.empty(lower.shape), np.empty(lower.shape)
    real = np.vectorize(lambda value: value.denominator != 1 and value != 0.5, otypes=[bool])(exponents)
    below[real], above[real] = real_power((lower[real], upper[real]), _around(exponents[real]))
    for exponent in set(exponents[~real]):
        chosen = exponents == exponent
        below[chosen], above[chosen] = _one_power((lower[chosen], upper[chosen]), exponent)
    return below, above


def _around(exact: Array) -> Bounds:
    return _exact.below(exact), _exact.above(exact)


def _one_power(x: Bounds, exponent: Fraction) -> Bounds:
    if exponent.denominator == 1:
        return whole_power(x, exponent.numerator)
    return sqrt(x) if exponent == 0.5 else real_power(x, _around(np.array(exponent)))


def whole_power(x: Bounds, exponent: int) -> Bounds:
    if exponent == 0:
        return np.ones(x[0].shape), np.ones(x[0].shape)
    if exponent == 2:
        return square(x)
    base = x if exponent % 2 else absolute(x)  # the power is now monotone, away from a pole at zero
    if exponent < 0 and ((base[0] <= 0) & (base[1] >= 0)).any():
        return DIVIDE.apply((np.ones(()), np.ones(())), whole_power(base, -exponent))
    first, second = (_power_of_points(end, exponent) for end in base)
    return np.asarray(np.minimum(first[0], second[0])), np.asarray(np.maximum(first[1], second[1]))


def _power_of_points(points: Array, exponent: int) -> Bounds:
    """For an odd exponent, or points that are not negative."""
    if points.size * abs(exponent) <= _EXACT_POWER_WORK and np.isfinite(points).all():
        return _around(np.asarray(_exact.fractions(points) ** exponent))
    size = np.abs(points)
    lower, upper = (size, size) if exponent > 0 else kernel.divide(np.ones(size.shape), size)
    low, high = lower, upper
    for bit in bin(abs(exponent))[3:]:
        low, high = kernel.multiply(low, low)[0], kernel.multiply(high, high)[1]
        if bit == "1":
            low, high = kernel.multiply(low, lower)[0], kernel.multiply(high, upper)[1]
    return np.where(points < 0, -high, low), np.where(points < 0, -low, high)


def real_power(x: Bounds, y: Bounds) -> Bounds:
    """All ``x ** y`` with x > 0, or with x = 0 and y > 0, as in IEEE 1788."""
    kernel.require_default_rounding()
    x_lower, x_upper, y_lower, y_upper = np.broadcast_arrays(*x, *y)
    if ((x_upper < 0) | ((x_upper == 0) & (y_upper <= 0))).any():
        raise ValueError(
            f"no real power: an entry of the base has no member above zero (upper bound {x_upper.min()}). "
            "A negative base needs a whole exponent that is not an interval."
        )
    # The power is monotone in each argument while the other is fixed, so its extremes are at the corners.
    bases = np.array([np.maximum(x_lower, 0.0), x_upper])[:, None]
    exponents = np.array([y_lower] if np.array_equal(*y) else [y_lower, y_upper])[None]
    with np.errstate(all="ignore"):
        below, above = _elementary.power(bases, exponents)
    return np.where(x_upper == 0, 0.0, below.min(axis=(0, 1))), np.where(x_upper == 0, 0.0, above.max(axis=(0, 1)))
