"""Constants and tables of the elementary functions, summed in integers so that no library of floats is trusted.

A fixed-point number is an integer over ``ONE``. Every series has falling terms that are each cut by less than one
unit, and at most a few hundred of them, so a value is off by less than 2**-120 times the larger of 1 and its size.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from setarith._numerics._kernel import Array

ONE = 2**144
LONG_ONE = 2**1300  # for π, which must still be accurate when multiplied by the largest double
EXP_STEPS = 64  # entries of the exponential's table for each factor of two
LOG_STEPS = 256  # entries of the logarithm's table for each unit
LOG_FIRST = 181  # about LOG_STEPS / sqrt(2)


class GridValues(NamedTuple):
    """A function at the points of a grid: ``head + tail`` is its value, and ``slope`` the double nearest its slope."""

    head: Array
    tail: Array
    slope: Array


def split(value: int, one: int = ONE) -> tuple[float, float]:
    """The double nearest to a fixed-point number, and the double nearest to the rest."""
    head = value / one  # Python rounds a quotient of integers correctly
    numerator, denominator = head.as_integer_ratio()
    return head, (value * denominator - numerator * one) / (one * denominator)


def _arctan(x: Fraction, one: int = ONE) -> int:
    """Euler's series, whose terms fall by at least half for 0 <= x <= 1."""
    p, q = x.as_integer_ratio()
    term, total, n = one * p * q // (p * p + q * q), 0, 0
    while term:
        total, n = total + term, n + 2
        term = term * n * p * p // ((n + 1) * (p * p + q * q))
    return total


def _log(x: Fraction) -> int:
    """2 artanh((x - 1) / (x + 1)), for x from 1/2 to 2."""
    if x < 1:
        return -_log(1 / x)
    p, q = ((x - 1) / (x + 1)).as_integer_ratio()
    power, total, n = 2 * ONE * p // q, 0, 1
    while power:
        total += power // n
        power, n = power * p * p // (q * q), n + 2
    return total


def _exp_terms(x: Fraction) -> list[int]:
    """The terms x**n / n! for x >= 0, until they vanish."""
    p, q = x.as_integer_ratio()
    terms = [ONE]
    while terms[-1]:
        terms.append(terms[-1] * p // (q * len(terms)))
    return terms


def _sin_and_cos(x: Fraction) -> tuple[int, int]:
    terms = _exp_terms(x)
    return sum(terms[1::4]) - sum(terms[3::4]), sum(terms[0::4]) - sum(terms[2::4])


def _pieces(value: Fraction, places: list[int]) -> list[float]:
    """A positive number cut after each of so many binary places, and the double nearest to what is left."""
    pieces = []
    for place in places:
        piece = Fraction(math.floor(value * 2**place), 2**place)
        pieces.append(float(piece))
        value -= piece
    return [*pieces, float(value)]


# Machin's formula. It is off by less than 2**13 units of LONG_ONE.
HALF_PI = 8 * _arctan(Fraction(1, 5), LONG_ONE) - 2 * _arctan(Fraction(1, 239), LONG_ONE)
# The leading pieces have at most 32 bits, so their products with an integer below 2**21 are exact.
HALF_PI_PIECES = _pieces(Fraction(HALF_PI, LONG_ONE), [31, 63])
LOG_2_PIECES = _pieces(Fraction(_log(Fraction(2)), ONE), [32])


def locate(x: Array) -> tuple[Array, Array]:
    """For x >= 0, its grid point and that point's row in a table: 0 below 1/8, and else x rounded to 8 bits."""
    significand, exponent = np.frexp(x)
    digits, far = np.rint(256 * significand), x >= 0.125
    return np.ldexp(digits, exponent - 8) * far, (128 * (exponent + 1) + digits.astype(np.intp) + 1) * far


def _grid(octaves: int) -> list[Fraction]:
    """The points that `locate` finds, up to ``2**octaves / 8``."""
    return [Fraction(0), *(Fraction((128 + k % 128) * 2 ** (k // 128), 1024) for k in range(128 * octaves + 1))]


def _tabulate(points: list[Fraction], value_and_slope: Callable[[Fraction], tuple[int, int]]) -> GridValues:
    rows = [(*split(value), slope / ONE) for value, slope in map(value_and_slope, points)]
    return GridValues(*np.array(rows).T.copy())


@cache
def exp_table() -> GridValues:
    """At the multiples of log(2) / EXP_STEPS below log(2)."""
    step = Fraction(_log(Fraction(2)), ONE * EXP_STEPS)
    return _tabulate([k * step for k in range(EXP_STEPS)], lambda x: (sum(_exp_terms(x)),) * 2)


@cache
def log_table() -> GridValues:
    """At k / LOG_STEPS, for k from LOG_FIRST to twice that."""
    points = [Fraction(k, LOG_STEPS) for k in range(LOG_FIRST, 2 * LOG_FIRST + 1)]
    return _tabulate(points, lambda x: (_log(x), ONE // x))


@cache
def sin_cos_table() -> GridValues:
    """On the grid up to 1: the sine in row 0 of each array, and the cosine in row 1."""
    sine = _tabulate(_grid(3), _sin_and_cos)
    cosine = _tabulate(_grid(3), lambda x: (_sin_and_cos(x)[1], -_sin_and_cos(x)[0]))
    return GridValues(*np.stack([sine, cosine], axis=1))


@cache
def tanh_table() -> GridValues:
    """On the grid up to 32."""

    def value_and_slope(x: Fraction) -> tuple[int, int]:
        growth = sum(_exp_terms(2 * x))
        return ONE * (growth - ONE) // (growth + ONE), 4 * growth * ONE**2 // (growth + ONE) ** 2

    return _tabulate(_grid(8), value_and_slope)


@cache
def arctan_table() -> GridValues:
    """On the grid up to 256."""
    quarter_turn = HALF_PI * ONE // LONG_ONE
    return _tabulate(_grid(11), lambda x: (_arctan(x) if x <= 1 else quarter_turn - _arctan(1 / x), ONE // (1 + x * x)))
