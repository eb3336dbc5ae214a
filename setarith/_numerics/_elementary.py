"""Doubles below and above exp, log, powers, sin, cos, tan, tanh and arctan, on whole arrays and without libm.

Each function takes a value from an exact table and corrects it by a short Taylor series. The correction is at most
2**-6.9 of the result and is found to within 16 roundings, so the unrounded sum ``head + tail`` is within 2**-55.9 of
the true value, relatively. `_enclose` allows 2**-54. docs/rounding.md has the budget of each function.
Callers silence NumPy's warnings.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from setarith._numerics._error_free import Pair, two_product, two_sum
from setarith._numerics._kernel import SMALLEST, Array, add_down, add_up

from . import _tabulated

RELATIVE_ERROR = 2.0**-54


class Angle(NamedTuple):
    """``quarters * π/2 + rest``, up to whole multiples of 4π. The rest is at most 0.79 in size, and good to 2**-68."""

    quarters: Array
    rest: Pair


def _tanh_series(count: int) -> list[float]:
    """The coefficients of x**3, x**5 and so on, from tanh' = 1 - tanh**2."""
    odd = [Fraction(1)]
    for n in range(1, count + 1):
        odd.append(-sum((a * b for a, b in zip(odd, odd[::-1], strict=True)), Fraction(0)) / (2 * n + 1))
    return [float(coefficient) for coefficient in odd[1:]]


# Each series is cut where the rest is below 2**-66 of the result, on the range that is named.
_EXP = [1 / math.factorial(n) for n in range(1, 8)]  # up to 0.0055
_ARTANH = [1 / n for n in (3, 5, 7)]  # up to 2**-9.4, where the rest is even below 2**-78
_SIN = [(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 6)]  # this and the others: up to 1/8
_COS = [(-1) ** n / math.factorial(2 * n) for n in range(1, 7)]
_TANH = _tanh_series(9)
_ARCTAN = [(-1) ** n / (2 * n + 1) for n in range(1, 11)]


def _series(coefficients: list[float], x: Array) -> Array:
    """``c[0] x + c[1] x**2 + ...`` by Horner's rule."""
    total = coefficients[-1] * x
    for coefficient in coefficients[-2::-1]:
        total += coefficient
        total *= x
    return total


def _quotient(a: Pair, b: Pair) -> Pair:
    """``a / b`` to within 2**-100, for pairs whose tails are at most a rounding of their heads."""
    head = a.head / b.head
    back = two_product(head, b.head)
    return Pair(head, ((a.head - back.head) - back.tail + a.tail - head * b.tail) / b.head)


def _enclose(value: Pair, inexact: Array) -> tuple[Array, Array]:
    """Doubles around the true value. An odd function of a tiny x differs from x by less than the smallest double."""
    margin = (RELATIVE_ERROR * np.abs(value.head) + SMALLEST) * inexact
    return add_down(value.head, value.tail - margin), add_up(value.head, value.tail + margin)


def _exp(x: Pair) -> tuple[Pair, Array]:
    """A pair and a power of two whose product is exp(x), for ``|x| <= 750``."""
    first, second = (piece / _tabulated.EXP_STEPS for piece in _tabulated.LOG_2_PIECES)
    steps = np.rint(x.head / first)
    rest = (x.head - steps * first) + (x.tail - steps * second)
    exponent, row = np.divmod(steps.astype(np.int32), _tabulated.EXP_STEPS)
    table = _tabulated.exp_table()
    head = table.head[row]
    return Pair(head, head * _series(_EXP, rest) + table.tail[row]), exponent


def _enclose_exp(x: Pair, inexact: Array) -> tuple[Array, Array]:
    # Past ±750 the result is beyond the doubles either way, and gets the same two ends.
    value, exponent = _exp(Pair(np.clip(x.head, -750.0, 750.0), np.where(np.abs(x.head) < 750, x.tail, 0.0)))
    low, high = _enclose(value, inexact)
    lower, upper = np.ldexp(low, exponent), np.ldexp(high, exponent)
    if (np.abs(exponent) > 1000).any():
        # The scaling rounds if it underflows or overflows. Scaling back is exact, and shows in which direction.
        lower = np.where(np.ldexp(lower, -exponent) > low, np.nextafter(lower, 0.0), lower)
        upper = np.where(np.ldexp(upper, -exponent) < high, np.nextafter(upper, np.inf), upper)
    return lower, upper


def exp(x: Array) -> tuple[Array, Array]:
    """Doubles below and above exp(x). An infinite x gives the limit."""
    return _enclose_exp(Pair(x, np.zeros_like(x)), x != 0)


def _log(x: Array) -> Pair:
    """log(x) to within 2**-68, relatively, which a power needs. An x of 0 or infinity is taken as 1."""
    m, exponent = np.frexp(np.where((x > 0) & (x < np.inf), x, 1.0))
    low = m < _tabulated.LOG_FIRST / _tabulated.LOG_STEPS
    m, exponent = m + m * low, exponent - low
    digits = np.rint(m * _tabulated.LOG_STEPS)
    point, row = digits / _tabulated.LOG_STEPS, digits.astype(np.intp) - _tabulated.LOG_FIRST
    # log(x) = exponent log(2) + log(point) + 2 artanh(z)
    z = _quotient(Pair(m - point, np.zeros_like(m)), two_sum(m, point))
    table, (first, second) = _tabulated.log_table(), _tabulated.LOG_2_PIECES
    coarse = two_sum(exponent * first, table.head[row])
    fine = two_sum(coarse.head, 2 * z.head)
    tails = (coarse.tail + fine.tail) + (table.tail[row] + 2 * z.tail) + exponent * second
    return two_sum(fine.head, tails + 2 * z.head * _series(_ARTANH, z.head * z.head))


def log(x: Array) -> tuple[Array, Array]:
    """Doubles below and above log(x), for x >= 0. At 0 and infinity both are the limit."""
    limit = np.where(x == 0, -np.inf, np.where(x == np.inf, np.inf, 0.0))
    lower, upper = _enclose(_log(x), x != 1)
    return lower + limit, upper + limit


def _log_of_power(x: Array, y: Array) -> Pair:
    # Unless x is 1, |log(x)| >= 2**-53, so from 2**70 on the exponent only decides between 0 and infinity.
    logarithm, y = _log(x), np.clip(y, -(2.0**70), 2.0**70)
    product = two_product(logarithm.head, y)
    return Pair(product.head, product.tail + logarithm.tail * y)


def power(x: Array, y: Array) -> tuple[Array, Array]:
    """Doubles below and above ``x ** y``, for x >= 0. It is 1 if x is 1 or y is 0, and else the limit at an edge."""
    logarithm = _log_of_power(x, y)
    edge = ((x == 0) | (x == np.inf)) & (y != 0)
    head = np.where(edge, np.where((x > 1) == (y > 0), np.inf, -np.inf), logarithm.head)
    lower, upper = _enclose_exp(Pair(head, logarithm.tail), (x != 1) & (y != 0))
    return lower, np.where((x == 0) & (y > 0), 0.0, upper)


def reduce_angle(x: Array) -> Angle:
    """Take the nearest multiple of π/2 off each finite x."""
    first, second, third = _tabulated.HALF_PI_PIECES
    quarters = np.rint(x / first)
    coarse = two_sum(x - quarters * first, -quarters * second)  # both operands are exact while |x| <= 2**20
    head, tail = two_sum(coarse.head, coarse.tail - quarters * third)
    # That is good to 2**-94. Where this is too little, or x is too large, integers take over.
    for place in map(tuple, np.argwhere((np.abs(x) > 2.0**20) | ((np.abs(head) < 2.0**-25) & (quarters != 0)))):
        numerator, denominator = float(x[place]).as_integer_ratio()
        half = _tabulated.HALF_PI // 2
        count, rest = divmod(numerator * _tabulated.LONG_ONE // denominator + half, _tabulated.HALF_PI)
        # The rest is off by less than 2**-260, and no double is within 2**-62 of a nonzero multiple of π/2.
        quarters[place], (head[place], tail[place]) = (
            count % 8,
            _tabulated.split(rest - half, _tabulated.LONG_ONE),
        )
    return Angle(quarters.astype(np.intp), Pair(head, tail))


def _sin(angle: Angle, shift: int) -> Pair:
    """The sine of the angle plus ``shift`` quarter turns."""
    quarters, sign = angle.quarters + shift, np.copysign(1.0, angle.rest.head)
    size, tail = sign * angle.rest.head, sign * angle.rest.tail
    point, row = _tabulated.locate(size)
    is_cosine, table, d = quarters & 1, _tabulated.sin_cos_table(), size - point
    value, value_tail, slope = (column[is_cosine, row] for column in table)
    # f(point + d) = f(point) cos(d) + f'(point) sin(d), and the tail of the angle enters to first order.
    sin_excess, cos_excess = d * _series(_SIN, d * d), _series(_COS, d * d)
    drift = tail * (slope * (1 + cos_excess) - value * (d + sin_excess))
    main = two_sum(value, slope * d)
    total = two_sum(main.head, (main.tail + value_tail + drift) + slope * sin_excess + value * cos_excess)
    factor = np.where(is_cosine, 1.0, sign) * (1 - (quarters & 2))
    return Pair(factor * total.head, factor * total.tail)


def sin(angle: Angle, shift: int = 0) -> tuple[Array, Array]:
    """Doubles below and above the sine of the angle plus ``shift`` quarter turns. One turn gives the cosine."""
    return _enclose(_sin(angle, shift), angle.rest.head != 0)


def _tan(angle: Angle) -> Pair:
    return _quotient(_sin(angle, 0), _sin(angle, 1))


def tan(angle: Angle) -> tuple[Array, Array]:
    """Doubles below and above the tangent. The errors of the sine and the cosine add up to 2**-54.9."""
    return _enclose(_tan(angle), angle.rest.head != 0)


def _tanh(x: Array) -> Pair:
    sign, size = np.copysign(1.0, x), np.minimum(np.abs(x), 32.0)  # tanh(32) is within 2**-91 of 1
    point, row = _tabulated.locate(size)
    value, value_tail, slope = (column[row] for column in _tabulated.tanh_table())
    # tanh(point + d) = value + slope t / (1 + value t), with t = tanh(d). At the point 0 the weight is exactly 1.
    d = size - point
    excess = d * _series(_TANH, d * d)
    weight = slope / (1 + value * (d + excess))
    main = two_sum(value, weight * d)
    return Pair(sign * main.head, sign * ((main.tail + value_tail) + weight * excess))


def tanh(x: Array) -> tuple[Array, Array]:
    """Doubles below and above tanh(x). An infinite x gives the limit."""
    return _enclose(_tanh(x), x != 0)


def _arctan(x: Array) -> Pair:
    sign, size = np.copysign(1.0, x), np.minimum(np.abs(x), 2.0**100)  # arctan(2**100) is within 2**-100 of π/2
    point, row = _tabulated.locate(np.minimum(size, 256.0))
    table = _tabulated.arctan_table()
    # arctan(size) = arctan(point) + arctan(d). At the point 0, d is exactly the size. Past 256 it stays below 2**-8.
    d = (size - point) / (1 + size * point)
    main = two_sum(table.head[row], d)
    return Pair(sign * main.head, sign * ((main.tail + table.tail[row]) + d * _series(_ARCTAN, d * d)))


def arctan(x: Array) -> tuple[Array, Array]:
    """Doubles below and above arctan(x). An infinite x gives the limit."""
    return _enclose(_arctan(x), x != 0)
