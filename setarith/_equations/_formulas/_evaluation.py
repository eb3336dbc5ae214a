"""Formulas in affine arithmetic, on many cells at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import lru_cache

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._numerics import _kernel as kernel
from setarith._numerics._affine import Affine
from setarith._numerics._kernel import Array

from ._terms import Term, names_in, rational_value

_Derivatives = tuple[IntervalMatrix, IntervalMatrix, IntervalMatrix]  # a function's value, slope and half curvature
_names_in = lru_cache(maxsize=2**14)(names_in)


def _reciprocal(x: IntervalMatrix) -> _Derivatives:
    """For positive x."""
    value = IntervalMatrix._between(kernel.divide(np.ones(()), x.upper)[0], kernel.divide(np.ones(()), x.lower)[1])
    square = value.square()
    return value, -square, square * value


def _sqrt(x: IntervalMatrix) -> _Derivatives:
    value = x.sqrt()
    inverse, _, cube = _reciprocal(value)
    return value, inverse * 0.5, cube * -0.125


def _exp(x: IntervalMatrix) -> _Derivatives:
    value = x.exp()
    return value, value, value * 0.5


def _log(x: IntervalMatrix) -> _Derivatives:
    inverse, minus_square, _ = _reciprocal(x)
    return x.log(), inverse, minus_square * 0.5


def _sin(x: IntervalMatrix) -> _Derivatives:
    value = x.sin()
    return value, x.cos(), value * -0.5


def _cos(x: IntervalMatrix) -> _Derivatives:
    value = x.cos()
    return value, -x.sin(), value * -0.5


def _tan(x: IntervalMatrix) -> _Derivatives:
    value = x.tan()
    slope = 1 + value.square()
    return value, slope, value * slope


def _tanh(x: IntervalMatrix) -> _Derivatives:
    value = x.tanh()
    slope = 1 - value.square()
    return value, slope, -value * slope


def _tanh_slope(x: IntervalMatrix) -> _Derivatives:
    value, slope, half_bend = _tanh(x)
    return slope, half_bend * 2, slope * (3 * value.square() - 1)


def _arctan(x: IntervalMatrix) -> _Derivatives:
    slope, minus_square, _ = _reciprocal(1 + x.square())
    return x.arctan(), slope, x * minus_square


_SMOOTH = {"exp": _exp, "sin": _sin, "cos": _cos, "tanh": _tanh, "tanh_slope": _tanh_slope, "arctan": _arctan}


def _linearised(function: Callable[[IntervalMatrix], _Derivatives], x: Affine, lower: Array, upper: Array) -> Affine:
    """The tangent at the centre and a bound on its error over [lower, upper]; or the range of f, if that is less."""
    symbols, center = len(x.slopes), np.where(np.isfinite(x.center), np.clip(x.center, lower, upper), 1.0)
    is_bounded = np.isfinite(upper - lower)
    ends = np.where(is_bounded, [lower, upper], center)
    # The rows of each result are for the two ends, the centre and the whole range.
    values, slopes, bends = function(
        IntervalMatrix._between(*(np.vstack([ends, center, end]) for end in (lower, upper)))
    )

    def form(part: IntervalMatrix, rows: int | slice, count: int = 0) -> Affine:
        return Affine.between(part.lower[rows], part.upper[rows], count)

    step = x - Affine.around(center, 0.0, symbols)
    square = kernel.multiply(step.magnitude(), step.magnitude())[1]
    # The error is f''(somewhere) / 2 times the square of the step. Where f'' keeps its sign, it is largest at an end.
    below = kernel.multiply(np.minimum(bends.lower[3], 0.0), square)[0]
    above = kernel.multiply(np.maximum(bends.upper[3], 0.0), square)[1]
    to_ends = Affine.around(ends, 0.0, 0) - Affine.around(center[None], 0.0, 0)
    errors = (form(values, slice(2)) - form(values, slice(2, 3)) - form(slopes, slice(2, 3)) * to_ends).bounds()
    below = np.where(is_bounded & (bends.upper[3] <= 0), np.maximum(below, errors[0].min(axis=0)), below)
    above = np.where(is_bounded & (bends.lower[3] >= 0), np.minimum(above, errors[1].max(axis=0)), above)
    tangent = form(values, 2, symbols) + form(slopes, 2, symbols) * step + Affine.between(below, above, symbols)
    whole = form(values, 3, symbols)
    return tangent.where(tangent.radius < whole.radius, whole)


class Evaluation:
    """The values of terms, given those of their names. Each term is worked out once.

    ``faults`` holds each term that may be singular, with the cells where it may. Its value there is the whole line.
    """

    def __init__(self, values: Mapping[str, Affine], symbols: int, outer: Evaluation | None = None) -> None:
        self._values, self._symbols, self._outer = values, symbols, outer
        self._known: dict[Term, Affine] = {}
        self.faults: dict[Term, Array] = {}

    def given(self, values: Mapping[str, Affine]) -> Evaluation:
        """An evaluation with more names, which shares the terms that mention none of them."""
        return Evaluation(values, self._symbols, self)

    def __call__(self, term: Term) -> Affine:
        if self._outer is not None and _names_in(term).isdisjoint(self._values):
            return self._outer(term)
        if term not in self._known:
            self._known[term] = self._evaluate(term)
        return self._known[term]

    def _evaluate(self, term: Term) -> Affine:
        match term.operation, term.operands:
            case "name", _:
                return self._values[term.text]
            case "number", _:
                value = Fraction(term.text)
                return self._constant(kernel.round_down(value), kernel.round_up(value))
            case "pi", _:
                return self._constant(math.pi, math.nextafter(math.pi, 4.0))
            case "negative", (x,):
                return -self(x)
            case "+", (x, y):
                return self(x) + self(y)
            case "-", (x, y):
                return self(x) - self(y)
            case "*", (x, y):
                return self(x) * self(y)
            case "/", (x, y):
                return self(x) * self._inverse(y, term)
            case "**", (x, y):
                return self._power(x, y, term)
            case "min" | "max", (x, y):
                gap = self(Term("abs", (Term("-", (x, y)),)))
                return (self(x) + self(y) + (gap if term.operation == "max" else -gap)).scaled(0.5)
            case "sinh" | "cosh", (x,):
                falling = self(Term("exp", (Term("negative", (x,)),)))
                return (self(Term("exp", (x,))) + (falling if term.operation == "cosh" else -falling)).scaled(0.5)
        return self._function(term)

    def _constant(self, lower: float, upper: float) -> Affine:
        return Affine.between(np.array([lower]), np.array([upper]), self._symbols)

    def _function(self, term: Term) -> Affine:
        x = self(term.operands[0])
        if term.operation in ("sqrt", "log"):
            return self._on_positive(_sqrt if term.operation == "sqrt" else _log, x, term)
        lower, upper = x.bounds()
        if term.operation == "sign":  # at zero it stands for every slope of abs
            return Affine.between(np.where(lower > 0, 1.0, -1.0), np.where(upper < 0, -1.0, 1.0), self._symbols)
        if term.operation == "abs":
            kinked = Affine.between(np.zeros(lower.shape), np.maximum(-lower, upper), self._symbols)
            return x.where(lower > 0, (-x).where(upper < 0, kinked))
        if term.operation == "tan":
            result = _linearised(_tan, x, lower, upper)
            return self._regular_where(np.isfinite(result.radius), result, term)
        return _linearised(_SMOOTH[term.operation], x, lower, upper)

    def _regular_where(self, regular: Array, value: Affine, term: Term) -> Affine:
        if regular.all():
            return value
        self.faults[term] = ~regular
        return value.where(regular, self._constant(-math.inf, math.inf))

    def _on_positive(self, function: Callable[[IntervalMatrix], _Derivatives], x: Affine, term: Term) -> Affine:
        lower, upper = x.bounds()
        positive = lower > 0
        value = _linearised(function, x, np.where(positive, lower, 1.0), np.where(positive, upper, 1.0))
        return self._regular_where(positive, value, term)

    def _inverse(self, divisor: Term, term: Term) -> Affine:
        key = Term("inverse", (divisor,))
        if self._outer is not None and _names_in(divisor).isdisjoint(self._values):
            return self._outer._inverse(divisor, term)
        if key not in self._known:
            x = self(divisor)
            sign = np.where(x.center < 0, -1.0, 1.0)
            self._known[key] = self._on_positive(_reciprocal, x.scaled(sign), term).scaled(sign)
        return self._known[key]

    def _power(self, base: Term, exponent: Term, term: Term) -> Affine:
        whole = whole_number(exponent)
        if whole is None:
            x = self(exponent) * self._on_positive(_log, self(base), term)
            return _linearised(_exp, x, *x.bounds())
        result = factor = self._inverse(base, term) if whole < 0 else self(base)
        for bit in bin(abs(whole))[3:]:
            result = result * result
            result = result * factor if bit == "1" else result
        return result if whole else self._constant(1.0, 1.0)


def whole_number(term: Term) -> int | None:
    """The value of a term that is a whole number as written."""
    value = rational_value(term)
    return value.numerator if value is not None and value.denominator == 1 else None


def may_be_singular(term: Term) -> bool:
    """Whether this term's own operation has points where it, or its slope, is not finite."""
    if term.operation == "**":
        whole = whole_number(term.operands[1])
        return whole is None or whole < 0
    return term.operation in ("/", "sqrt", "log", "tan")
