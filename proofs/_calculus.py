"""The rules that every argument is built from: all that a reader must trust, besides SymPy's expansion.

A matrix is a non-commuting symbol, so whatever is shown holds in every dimension in which the products exist.
Absolute values and inequalities are entrywise.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from typing import Any, TypeAlias

import sympy

from ._lemma import StepError

Expr: TypeAlias = Any
Sequence: TypeAlias = Callable[[Expr], Expr]

_ABSOLUTE = sympy.Function("abs", commutative=False)
_TOTAL = sympy.Function("total", commutative=False)
_INDEX = sympy.Dummy("l", integer=True, nonnegative=True)  # bound by every sum, so sums must not be nested

j = sympy.Symbol("j", integer=True, nonnegative=True)


def matrices(names: str) -> Expr:
    """Arbitrary matrices."""
    return sympy.symbols(names, commutative=False)


def radii(names: str) -> list[Expr]:
    """Arbitrary non-negative matrices: each is the absolute value of some matrix."""
    return [size(matrices(name)) for name in names.split()]


def sequence(name: str) -> Sequence:
    """An arbitrary sequence of matrices."""
    terms: Sequence = sympy.Function(name, commutative=False)
    return terms


def radius_sequence(name: str) -> Sequence:
    """An arbitrary sequence of non-negative matrices."""
    return lambda index: size(sequence(name)(index))


def _join_powers(term: Expr) -> Expr:
    """Write neighbours ``X^a X^b`` as ``X^(a + b)``, which SymPy leaves apart when the exponents are symbols."""
    scalars, factors = term.args_cnc()
    runs = groupby((factor.as_base_exp() for factor in factors), key=lambda power: power[0])
    return sympy.Mul(*scalars, *(base ** sum(exponent for _, exponent in run) for base, run in runs))


def _expand(value: Expr) -> Expr:
    return sympy.expand(value, power_exp=False, power_base=False).replace(lambda part: part.is_Mul, _join_powers)


def _is_nonnegative(value: Expr) -> bool:
    """Whether an expanded expression is made of non-negative parts alone."""
    if value.is_Add or value.is_Mul:
        return all(_is_nonnegative(part) for part in value.args)
    if value.func == _TOTAL:
        return _is_nonnegative(value.args[0])
    if value.is_Pow and value.base.func == _ABSOLUTE:
        return bool(value.exp.is_integer and value.exp.is_nonnegative)
    return bool(value.func == _ABSOLUTE or (value.is_commutative and value.is_nonnegative))


def size(value: Expr) -> Expr:
    """The absolute value, left opaque unless the sign is known."""
    value = _expand(value)
    return value if _is_nonnegative(value) else _ABSOLUTE(value)


def total(summand: Sequence, count: Expr) -> Expr:
    """The sum of ``summand(l)`` over ``0 <= l < count``. Two sums cancel only if they agree term by term."""
    return _TOTAL(_expand(summand(_INDEX)), count)


def first_and_rest(summand: Sequence, rest: Expr) -> Expr:
    """The sum over ``0 <= l < rest + 1``, with its first term set apart."""
    return summand(0) + total(lambda index: summand(index + 1), rest)


def show_equal(left: Expr, right: Expr) -> None:
    """Pass if the difference expands to zero."""
    difference = _expand(left - right)
    if difference != 0:
        raise StepError(f"{difference} is not zero")


def show_at_most(small: Expr, large: Expr) -> None:
    """Pass if the difference expands to non-negative terms."""
    difference = _expand(large - small)
    if not _is_nonnegative(difference):
        raise StepError(f"{difference} is not a sum of non-negative terms")


@dataclass(frozen=True)
class Bound:
    """The fact ``|value| <= limit``. A plain matrix X in a sum or product stands for ``|X| <= |X|``."""

    value: Expr
    limit: Expr

    def __add__(self, other: Bound | Expr) -> Bound:
        other = known(other)
        return Bound(self.value + other.value, self.limit + other.limit)

    __radd__ = __add__

    def __mul__(self, other: Bound | Expr) -> Bound:
        other = known(other)
        return Bound(self.value * other.value, self.limit * other.limit)

    def __rmul__(self, other: Expr) -> Bound:
        return known(other) * self

    def __neg__(self) -> Bound:
        return Bound(-self.value, self.limit)

    def __abs__(self) -> Bound:
        return Bound(size(self.value), self.limit)

    def shows(self, value: Expr, limit: Expr) -> Bound:
        """The fact ``|value| <= limit``, if it follows from this one."""
        show_equal(self.value, value)
        show_at_most(self.limit, limit)
        return Bound(value, limit)


def assume(value: Expr, limit: Expr) -> Bound:
    """A hypothesis of the lemma, or of an induction step."""
    return Bound(value, limit)


def known(value: Bound | Expr) -> Bound:
    """A matrix, bounded by its own absolute value."""
    return value if isinstance(value, Bound) else Bound(value, size(value))


def total_bound(summand: Callable[[Expr], Bound], count: Expr) -> Bound:
    """The bound on a sum of any length, from that on its generic summand."""
    return Bound(total(lambda index: summand(index).value, count), total(lambda index: summand(index).limit, count))
