"""Bounds on SymPy's constants, in our own intervals. Neither ``evalf`` nor ``mpmath.iv`` always rounds outward."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial, reduce
from typing import Any, NamedTuple

from setarith._interval import IntervalMatrix
from setarith._numerics import _exact

_MODERATE = 500  # a binary exponent up to which a product of two numbers stays among the normal doubles
_BEYOND_DOUBLES = 2200  # a shift by so many binary places takes every double out of range


class _Wide(NamedTuple):
    """``box * 2**shift``, so that a part of a constant may lie beyond the doubles, as in ``log(10**400)``."""

    box: IntervalMatrix
    shift: int = 0

    def in_units(self, shift: int = 0) -> IntervalMatrix:
        """Outer: the value divided by ``2**shift``."""
        places = max(-_BEYOND_DOUBLES, min(self.shift - shift, _BEYOND_DOUBLES))
        return self.box * Fraction(2) ** (places // 2) * Fraction(2) ** (places - places // 2)


def bounds(value: Any) -> tuple[Any, Any]:
    """Numbers below and above a real constant, or a set of them."""
    import sympy

    if isinstance(value, sympy.Set):
        if value.is_empty:
            raise ValueError("an empty set cannot be an entry of an IntervalMatrix")
        # SymPy would pick the least of several members by their floats.
        parts = value.args if isinstance(value, sympy.Union | sympy.FiniteSet) else (value.inf, value.sup)
        lows, highs = zip(*map(bounds, parts), strict=True)
        return min(lows), max(highs)
    if value in (sympy.oo, -sympy.oo):
        return float(value), float(value)
    if value.is_Rational or value.is_Float:
        return _exact.fraction(value), _exact.fraction(value)
    box = _enclosed(value).in_units()
    return box.lower.item(), box.upper.item()


def _enclosed(constant: Any) -> _Wide:
    import sympy

    if constant.is_Rational or constant.is_Float:
        exact = _exact.fraction(constant)
        size = exact.numerator.bit_length() - exact.denominator.bit_length()
        shift = size if abs(size) > _MODERATE else 0
        return _Wide(IntervalMatrix(exact / Fraction(2) ** shift), shift)
    if constant is sympy.pi:
        return _Wide(IntervalMatrix.from_bounds(math.pi, math.nextafter(math.pi, 4)))  # that double is below π
    if constant is sympy.E:
        return _exp(_Wide(IntervalMatrix(1)))
    if constant.is_Pow and constant.exp.is_Integer:
        return _whole_power(_enclosed(constant.base), int(constant.exp))
    rules: dict[Any, Callable[..., _Wide]] = {
        sympy.Add: lambda *terms: reduce(_sum, terms),
        sympy.Mul: lambda *factors: reduce(_product, factors),
        sympy.Pow: _real_power,
        sympy.exp: _exp,
        sympy.log: _log,
        sympy.sin: partial(_of_angle, IntervalMatrix.sin),
        sympy.cos: partial(_of_angle, IntervalMatrix.cos),
        sympy.tan: partial(_of_angle, IntervalMatrix.tan),
    }
    if constant.func not in rules or not constant.is_real:
        raise ValueError(
            f"cannot enclose {constant}: use real constants of numbers, pi, E, powers, exp, log, sin, cos and tan"
        )
    return rules[constant.func](*map(_enclosed, constant.args))


def _moderated(box: IntervalMatrix, shift: int = 0) -> _Wide:
    """The same value, with a shift only if its size needs one."""
    value, size = _Wide(box, shift), shift + math.frexp(box.magnitude.item())[1]
    wanted = size if abs(size) > _MODERATE else 0
    return _Wide(value.in_units(wanted), wanted)


def _sum(a: _Wide, b: _Wide) -> _Wide:
    shift = max(a.shift, b.shift)
    return _moderated(a.in_units(shift) + b.in_units(shift), shift)


def _product(a: _Wide, b: _Wide) -> _Wide:
    return _moderated(a.box * b.box, a.shift + b.shift)


def _is_moderate(box: IntervalMatrix) -> bool:
    return bool(2.0**-_MODERATE < box.magnitude < 2.0**_MODERATE)


def _whole_power(base: _Wide, exponent: int) -> _Wide:
    if _is_moderate(direct := base.box**exponent) or abs(exponent) <= 1:
        return _moderated(direct, base.shift * exponent)
    result = _whole_power(base, 1 if exponent > 0 else -1)
    factor = result
    for bit in bin(abs(exponent))[3:]:
        result = _moderated(result.box.square(), 2 * result.shift)
        result = _product(result, factor) if bit == "1" else result
    return result


def _real_power(base: _Wide, exponent: _Wide) -> _Wide:
    if not base.shift and _is_moderate(direct := base.box ** exponent.in_units()):
        return _Wide(direct)
    return _exp(_product(_log(base), exponent))


def _exp(x: _Wide) -> _Wide:
    box = x.in_units()
    halvings = box.upper.item() / math.log(2)  # a guess: any shift is sound
    shift = round(halvings) if _MODERATE < abs(halvings) < math.inf else 0
    return _moderated((box - shift * IntervalMatrix(2).log()).exp(), shift)


def _of_angle(function: Callable[[IntervalMatrix], IntervalMatrix], angle: _Wide) -> _Wide:
    return _moderated(function(angle.in_units()))


def _log(x: _Wide) -> _Wide:
    return _moderated(x.box.log() + x.shift * IntervalMatrix(2).log())
