"""A formula as a tree of terms, and its text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

EXTREMES = ("min", "max")  # these take two arguments or more, and the other functions one
FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "tan", "arctan", "sinh", "cosh", "tanh", "abs", *EXTREMES)
_LONGEST_CHAIN = 16  # of pairs; a longer list is halved first, so that its depth stays within a formula's limits
_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(5)
_PRECEDENCE = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "negative": _SIGN, "**": _POWER}


class Term(NamedTuple):
    """An operation on other terms, or a leaf.

    ``operation`` is one of ``+ - * / **``, "negative", a function's name, or for a leaf "number", "name" or "pi".
    ``text`` holds a leaf's digits or name.
    """

    operation: str
    operands: tuple[Term, ...] = ()
    text: str = ""

    def __str__(self) -> str:
        """Text that parses back to this very tree."""
        if not self.operands:
            return self.text
        if self.operation not in _PRECEDENCE:
            return f"{self.operation}({', '.join(map(str, self.operands))})"
        if self.operation == "negative":
            return "-" + _bracketed(self.operands[0], _POWER)
        left, right = self.operands
        if self.operation == "**":
            return f"{_bracketed(left, _ATOM)}**{_bracketed(right, _SIGN)}"
        level = _PRECEDENCE[self.operation]
        return f"{_bracketed(left, level)} {self.operation} {_bracketed(right, level + 1)}"


def _bracketed(term: Term, least: int) -> str:
    return str(term) if _PRECEDENCE.get(term.operation, _ATOM) >= least else f"({term})"


def number(value: Fraction | int) -> Term:
    """The term whose value is exactly this."""
    if value < 0:
        return Term("negative", (number(-value),))
    top = Term("number", text=str(value.numerator))
    return top if value.denominator == 1 else Term("/", (top, number(value.denominator)))


def in_pairs(operation: str, operands: Sequence[Term]) -> Term:
    """The ``min`` or ``max`` of any number of terms, as that of two at a time."""
    if len(operands) <= _LONGEST_CHAIN:
        return reduce(lambda left, right: Term(operation, (left, right)), operands)
    half = len(operands) // 2
    return Term(operation, (in_pairs(operation, operands[:half]), in_pairs(operation, operands[half:])))


def subterms(term: Term) -> Iterator[Term]:
    """Every term in the tree, each after its operands."""
    for operand in term.operands:
        yield from subterms(operand)
    yield term


def names_in(term: Term) -> set[str]:
    """The states, inputs and parameters that the term mentions."""
    return {part.text for part in subterms(term) if part.operation == "name"}


def rational_value(term: Term) -> Fraction | None:
    """The exact value of a term made of numbers and ``+ - * /`` alone. None for any other, or a division by zero."""
    if term.operation == "number":
        return Fraction(term.text)
    if term.operation not in ("+", "-", "*", "/", "negative"):
        return None
    values = [value for value in map(rational_value, term.operands) if value is not None]
    if len(values) < len(term.operands):
        return None
    if term.operation == "negative":
        return -values[0]
    left, right = values
    if term.operation == "/":
        return left / right if right else None
    return {"+": left + right, "-": left - right, "*": left * right}[term.operation]


def summands(term: Term) -> list[Term]:
    """The terms that are added or subtracted at the top of a formula, without their signs."""
    if term.operation in ("+", "-", "negative"):
        return [part for operand in term.operands for part in summands(operand)]
    return [term]
