"""Text to terms. Nothing here runs the text, or hands it to anything that could.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("**" | "^") signed]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import difflib
import re
from collections.abc import Collection
from fractions import Fraction
from typing import NamedTuple, NoReturn

from ._expression import EXTREMES, FUNCTIONS, Term, rational_value

MAX_LENGTH = 10_000  # characters
MAX_NESTING = 40  # brackets, signs and powers within each other
MAX_DEPTH = 150  # operations on the longest path from a leaf
MAX_EXPONENT = 100  # of a power, and of powers of powers multiplied together
MAX_DIGITS = 100

NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?(?P<exponent>[0-9]+))?")
_TOKEN = re.compile(rf"(?P<number>{_NUMBER.pattern})|(?P<name>{NAME.pattern})|\*\*|\S")
_OTHER_SPELLINGS = {"atan": "arctan", "ln": "log"}
_HINTS = {
    "sign": "A jump has no slope: write tanh(x / width).",
    "t": "The equations cannot depend on time: make what varies an input, or put it in the disturbance.",
    "e": "For Euler's number write exp(1).",
}


class _Token(NamedTuple):
    kind: str | None  # "number", "name", or None for a symbol or the end
    text: str
    start: int


class _Parsed(NamedTuple):
    term: Term
    depth: int = 0
    exponent: Fraction = Fraction(1)  # the largest power that a leaf is raised to


def parse(text: str, names: Collection[str], place: str) -> Term:
    """The tree of a formula in these names. Raises a ValueError that starts with ``place`` and points at the fault.

    >>> str(parse("-(g/l) * sin(x)^2", ["g", "l", "x"], "derivatives.v"))
    '-(g / l) * sin(x)**2'
    """
    text = " ".join(text.split())
    if len(text) > MAX_LENGTH:
        raise ValueError(f"{place}: the formula has {len(text)} characters, and at most {MAX_LENGTH} are read")
    return _Parser(text, names, place).formula()


def pointing_at(text: str, start: int, length: int) -> str:
    """Two indented lines: the text around a place, and a mark under it."""
    first, length = max(0, start - 50), min(max(length, 1), 60)
    shown = "".join(letter if letter.isprintable() else "?" for letter in text[first : start + length + 40])
    return f"\n    {shown}\n    {' ' * (start - first)}{'^' * length}"


class _Parser:
    """Recursive descent, with one method for each rule of the grammar."""

    def __init__(self, text: str, names: Collection[str], place: str) -> None:
        self._text, self._names, self._place = text, names, place
        tokens = [_Token(match.lastgroup, match.group(), match.start()) for match in _TOKEN.finditer(text)]
        self._ahead = [_Token(None, "", len(text)), *reversed(tokens)]
        self._nesting = 0

    def formula(self) -> Term:
        result = self._sum()
        if self._ahead[-1].text:
            self._unexpected(self._ahead[-1], "an operator (+ - * / **)")
        return result.term

    def _fail(self, token: _Token, message: str) -> NoReturn:
        raise ValueError(f"{self._place}: {message}{pointing_at(self._text, token.start, len(token.text))}")

    def _unexpected(self, token: _Token, wanted: str) -> NoReturn:
        found = f"found {token.text[:40]!r}" if token.text else "the formula ends"
        self._fail(token, f"expected {wanted} at character {token.start + 1}, but {found}.")

    def _take(self, *symbols: str) -> _Token | None:
        return self._ahead.pop() if self._ahead[-1].text in symbols else None

    def _node(self, token: _Token, operation: str, *operands: _Parsed) -> _Parsed:
        depth = 1 + max(operand.depth for operand in operands)
        exponent = max(operand.exponent for operand in operands)
        if operation == "**":
            exponent *= max(Fraction(1), abs(rational_value(operands[1].term) or Fraction(1)))
        if depth > MAX_DEPTH:
            self._fail(token, f"more than {MAX_DEPTH} operations follow each other. Group them in brackets.")
        if exponent > MAX_EXPONENT:
            self._fail(token, f"an exponent may be at most {MAX_EXPONENT}, counting powers of powers.")
        return _Parsed(Term(operation, tuple(operand.term for operand in operands)), depth, exponent)

    def _sum(self) -> _Parsed:
        result = self._product()
        while token := self._take("+", "-"):
            result = self._node(token, token.text, result, self._product())
        return result

    def _product(self) -> _Parsed:
        result = self._signed()
        while token := self._take("*", "/"):
            result = self._node(token, token.text, result, self._signed())
        return result

    def _signed(self) -> _Parsed:
        self._nesting += 1
        if self._nesting > MAX_NESTING:
            self._fail(self._ahead[-1], f"the formula is nested more than {MAX_NESTING} deep.")
        if token := self._take("+", "-"):
            result = self._signed() if token.text == "+" else self._node(token, "negative", self._signed())
        else:
            result = self._atom()
            if token := self._take("**", "^"):
                result = self._node(token, "**", result, self._signed())
        self._nesting -= 1
        return result

    def _atom(self) -> _Parsed:
        token = self._ahead.pop()
        if token.kind == "number":
            return self._number(token)
        if token.kind == "name":
            return self._call(token) if self._take("(") else self._name(token)
        if token.text != "(":
            self._unexpected(token, "a number, a name or '('")
        result = self._sum()
        self._close()
        return result

    def _close(self) -> None:
        if not self._take(")"):
            self._unexpected(self._ahead[-1], "an operator or ')'")

    def _number(self, token: _Token) -> _Parsed:
        exponent = token.text.lower().partition("e")[2]
        if len(token.text) > MAX_DIGITS or abs(int(exponent or 0)) > 100:
            self._fail(token, f"a number may have at most {MAX_DIGITS} digits, and an exponent of at most 100.")
        return _Parsed(Term("number", text=token.text))

    def _name(self, token: _Token) -> _Parsed:
        if token.text in self._names:
            return _Parsed(Term("name", text=token.text))
        if token.text == "pi":
            return _Parsed(Term("pi", text="pi"))
        if token.text in FUNCTIONS:
            self._fail(token, f"{token.text} is a function: write {token.text}(...).")
        hint = _hint(token.text, self._names) or f"The names are {', '.join(self._names)}."
        self._fail(token, f"unknown name {token.text!r}: it is no state, input or parameter. {hint}")

    def _call(self, token: _Token) -> _Parsed:
        function = _OTHER_SPELLINGS.get(token.text, token.text)
        if function not in FUNCTIONS:
            if token.text in self._names:
                self._fail(token, f"{token.text} is not a function. To multiply, write {token.text} * (...).")
            hint = _HINTS.get(token.text) or f"The functions are {', '.join(FUNCTIONS)}."
            self._fail(token, f"unknown function {token.text!r}. {hint}")
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._close()
        if (len(arguments) > 1) != (function in EXTREMES):
            wanted = "two arguments or more" if function in EXTREMES else "one argument"
            self._fail(token, f"{token.text} takes {wanted}, not {len(arguments)}.")
        return self._node(token, function, *arguments)


def _hint(name: str, known: Collection[str]) -> str | None:
    close = difflib.get_close_matches(name, list(known), n=1)
    return f"Did you mean {close[0]!r}?" if close else _HINTS.get(name)
