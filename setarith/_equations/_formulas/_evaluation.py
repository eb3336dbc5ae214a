"""Formulas in affine arithmetic, on many cells at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._numerics import _kernel as kernel
from setarith._numerics._affine import Affine
from setarith._numerics._kernel import Array

from ._expression import Term, names_in, rational_value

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
_ON_POSITIVE = {"sqrt": _sqrt, "log": _log, "inverse": _reciprocal}
_POOR = 0.5  # an affine form's lower bound gives way to that of plain intervals once it is below this share of it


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


def _real_power(base: IntervalMatrix, exponent: IntervalMatrix | float) -> IntervalMatrix:
    """Outer: the whole line where the base may not be positive."""
    is_positive = base.lower > 0
    safe = IntervalMatrix._between(np.where(is_positive, base.lower, 1.0), np.where(is_positive, base.upper, 1.0))
    power = (safe.log() * exponent).exp()
    lower, upper = np.where(is_positive, power.lower, -np.inf), np.where(is_positive, power.upper, np.inf)
    return IntervalMatrix._between(lower, upper)


class _Call(NamedTuple):
    """An elementary function of a term, and the part of the formula that is singular if that is."""

    term: Term
    blamed: Term


def _calls_in(term: Term) -> list[_Call]:
    """The elementary functions that this term's own operation applies to an operand."""
    match term.operation, term.operands:
        case "/", (_, divisor):
            return [_Call(Term("inverse", (divisor,)), term)]
        case "**", (base, exponent) if may_be_singular(term):
            return [_Call(Term("log" if whole_number(exponent) is None else "inverse", (base,)), term)]
        case "sinh" | "cosh", (x,):
            return [_Call(Term("exp", (each,)), term) for each in (x, Term("negative", (x,)))]
    return [_Call(term, term)] if term.operation in _SMOOTH or term.operation in _ON_POSITIVE else []


@lru_cache(maxsize=16)
def _grouped_calls(terms: tuple[Term, ...]) -> list[list[_Call]]:
    """The calls within these terms, in groups of one function. A group needs the values of earlier ones alone."""
    levels: dict[Term, int] = {}
    groups: dict[tuple[int, str], dict[Term, _Call]] = {}

    def level(term: Term) -> int:
        if term not in levels:
            calls = _calls_in(term)
            below = max(map(level, term.operands), default=0)
            for call in calls:
                groups.setdefault((level(call.term.operands[0]), call.term.operation), {}).setdefault(call.term, call)
            levels[term] = below + bool(calls)
        return levels[term]

    for term in terms:
        level(term)
    return [list(groups[key].values()) for key in sorted(groups)]


class Evaluation:
    """The values of terms, given those of their names. Each term is worked out once.

    ``faults`` holds each term that may be singular, with the cells where it may. Its value there is the whole line.
    """

    def __init__(self, values: Mapping[str, Affine], symbols: int, outer: Evaluation | None = None) -> None:
        self._values, self._symbols, self._outer = values, symbols, outer
        self._known: dict[Term, Affine] = {}
        self._ranges: dict[Term, IntervalMatrix] = {}
        self.faults: dict[Term, Array] = {}

    def given(self, values: Mapping[str, Affine]) -> Evaluation:
        """An evaluation with more names, which shares the terms that mention none of them."""
        return Evaluation(values, self._symbols, self)

    def each(self, terms: Sequence[Term]) -> list[Affine]:
        """The values of many terms. Each function is called once for all of them, as a call costs hundreds of cells."""
        for group in _grouped_calls(tuple(terms)):
            self._apply(group)
        return [self(term) for term in terms]

    def _is_outer(self, term: Term) -> bool:
        return self._outer is not None and _names_in(term).isdisjoint(self._values)

    def __call__(self, term: Term) -> Affine:
        if self._outer is not None and self._is_outer(term):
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
                return self(x) * self._called(term)
            case "**", (x, y):
                return self._power(x, y, term)
            case "min" | "max", (x, y):
                gap = self(Term("abs", (Term("-", (x, y)),)))
                return (self(x) + self(y) + (gap if term.operation == "max" else -gap)).scaled(0.5)
            case "select", (gap, x, y):
                return self._selected(self(gap), self(x), self(y))
            case "sinh" | "cosh", (x,):
                falling = self(Term("exp", (Term("negative", (x,)),)))
                return (self(Term("exp", (x,))) + (falling if term.operation == "cosh" else -falling)).scaled(0.5)
        return self._function(term)

    def _constant(self, lower: float, upper: float) -> Affine:
        return Affine.between(np.array([lower]), np.array([upper]), self._symbols)

    def _function(self, term: Term) -> Affine:
        if _calls_in(term):
            return self._called(term)
        x = self(term.operands[0])
        lower, upper = x.bounds()
        if term.operation == "sign":  # at zero it stands for every slope of abs
            return Affine.between(np.where(lower > 0, 1.0, -1.0), np.where(upper < 0, -1.0, 1.0), self._symbols)
        if term.operation == "abs":
            kinked = Affine.between(np.zeros(lower.shape), np.maximum(-lower, upper), self._symbols)
            return x.where(lower > 0, (-x).where(upper < 0, kinked))
        result = _linearised(_tan, x, lower, upper)
        return self._regular_where(np.isfinite(result.radius), result, term)

    def _selected(self, gap: Affine, x: Affine, y: Affine) -> Affine:
        """x where the gap is above zero, y where it is below, and at zero anything between the two."""
        lower, upper = gap.bounds()
        mixed = (x + y + self._constant(-1.0, 1.0) * (x - y)).scaled(0.5)
        (x_low, x_high), (y_low, y_high) = x.bounds(), y.bounds()
        hull = Affine.between(np.minimum(x_low, y_low), np.maximum(x_high, y_high), self._symbols)
        return x.where(lower > 0, y.where(upper < 0, mixed.where(mixed.radius < hull.radius, hull)))

    def _regular_where(self, regular: Array, value: Affine, term: Term) -> Affine:
        if regular.all():
            return value
        self.faults[term] = ~regular
        return value.where(regular, self._constant(-math.inf, math.inf))

    def _called(self, term: Term) -> Affine:
        """The value of the one elementary function that this term applies."""
        (call,) = _calls_in(term)
        self._apply([call])
        return self(call.term)

    def _apply(self, calls: list[_Call]) -> None:
        """Work out those of these calls of one function that are not known yet."""
        if self._outer is not None:
            self._outer._apply([call for call in calls if self._is_outer(call.term)])
        calls = [call for call in calls if not self._is_outer(call.term) and call.term not in self._known]
        if not calls:
            return
        operation, arguments = calls[0].term.operation, [call.term.operands[0] for call in calls]
        forms = [self(argument) for argument in arguments]
        x = Affine.joined(forms)
        stops = np.cumsum([len(form.center) for form in forms]).tolist()
        parts = [slice(start, stop) for start, stop in zip([0, *stops], stops, strict=False)]
        if operation in _SMOOTH:
            value, regular = _linearised(_SMOOTH[operation], x, *x.bounds()), np.ones(stops[-1], dtype=bool)
        else:
            value, regular = self._on_positive(operation, x, dict(zip(arguments, parts, strict=True)))
        for call, part in zip(calls, parts, strict=True):
            self._known[call.term] = self._regular_where(regular[part], value.cells(part), call.blamed)

    def _on_positive(self, operation: str, x: Affine, arguments: Mapping[Term, slice]) -> tuple[Affine, Array]:
        """The function of x, which holds the cells of each argument in turn, and the cells on which it is regular."""
        sign = np.where(x.center < 0, -1.0, 1.0) if operation == "inverse" else np.ones(len(x.center))
        x = x.scaled(sign) if operation == "inverse" else x
        lower, upper = x.bounds()
        for argument, part in arguments.items():
            if (lower[part] < _POOR * x.center[part]).any():
                ends = self._range(argument)
                least = np.where(sign[part] > 0, ends.lower, -ends.upper)
                is_better = (lower[part] < _POOR * least) & (least > 0) & np.isfinite(upper[part])
                lower[part] = np.where(is_better, least, lower[part])
        positive = lower > 0
        value = _linearised(_ON_POSITIVE[operation], x, np.where(positive, lower, 1.0), np.where(positive, upper, 1.0))
        return value.scaled(sign) if operation == "inverse" else value, positive

    def _range(self, term: Term) -> IntervalMatrix:
        """Outer: the term in plain intervals too. They know that ``1 + x**2 >= 1``, which a wide affine form loses."""
        if term not in self._ranges:
            self._ranges[term] = self._in_intervals(term)
        return self._ranges[term]

    def _in_intervals(self, term: Term) -> IntervalMatrix:
        lower, upper = self(term).bounds()
        match term.operation, term.operands:
            case "*", (x, y) if x == y:
                found = self._range(x).square()
            case "+" | "-" | "*", (x, y):
                left, right = self._range(x), self._range(y)
                found = left * right if term.operation == "*" else left + (right if term.operation == "+" else -right)
            case "/", (x, y):
                found = self._range(x) * IntervalMatrix._between(*self(Term("inverse", (y,))).bounds())
            case "**", (x, y) if (whole := whole_number(y)) is not None and whole > 0:
                found = self._range(x) ** whole
            case "sqrt" | "**", (x, *exponent) if may_be_singular(term):
                found = _real_power(self._range(x), self._range(exponent[0]) if exponent else 0.5)
            case "negative", (x,):
                found = -self._range(x)
            case "exp" | "sin" | "cos" | "tanh" | "arctan", (x,):
                found = getattr(self._range(x), term.operation)()
            case "min" | "max", (x, y):
                left, right, pick = self._range(x), self._range(y), getattr(np, f"{term.operation}imum")
                found = IntervalMatrix._between(pick(left.lower, right.lower), pick(left.upper, right.upper))
            case _:
                return IntervalMatrix._between(np.maximum(lower, 1.0) if term.operation == "cosh" else lower, upper)
        return IntervalMatrix._between(np.maximum(lower, found.lower), np.minimum(upper, found.upper))

    def _power(self, base: Term, exponent: Term, term: Term) -> Affine:
        whole = whole_number(exponent)
        if whole is None:
            x = self(exponent) * self._called(term)
            return _linearised(_exp, x, *x.bounds())
        result = factor = self._called(term) if whole < 0 else self(base)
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
