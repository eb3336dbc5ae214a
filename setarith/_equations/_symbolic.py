"""Between terms and SymPy, which is imported only when it is needed and never sees text."""

from fractions import Fraction
from functools import reduce
from typing import Any

from ._formula import FUNCTIONS, Term, number

_SYMPY_NAMES = {"atan": "arctan", "Abs": "abs", "Min": "min", "Max": "max"}


def is_sympy(value: Any) -> bool:
    """Whether this is a SymPy object, found without importing SymPy."""
    return any(kind.__module__.startswith("sympy.") for kind in type(value).__mro__)


def name_of(key: Any) -> Any:
    """The name of a SymPy symbol. Anything else is returned as it is."""
    return key.name if is_sympy(key) and getattr(key, "is_Symbol", False) else key


def from_sympy(expression: Any, place: str) -> Term:
    """The term of a SymPy expression. A Float stands for the shortest decimal that rounds to it."""
    import sympy

    def product(factors: list[Any]) -> Term:
        return _chain("*", [convert(factor) for factor in factors]) if factors else number(1)

    def convert(part: Any) -> Term:
        if part.is_Symbol:
            return Term("name", text=part.name)
        if part is sympy.pi:
            return Term("pi", text="pi")
        if part is sympy.E:
            return Term("exp", (number(1),))
        if part.is_Rational:
            return number(Fraction(int(part.p), int(part.q)))
        if part.is_Float:
            size = Term("number", text=repr(abs(float(part))))
            return Term("negative", (size,)) if part < 0 else size
        if part.is_Add:
            total, *others = (convert(summand) for summand in part.args)
            for other in others:
                subtracted = other.operation == "negative"
                total = Term("-", (total, *other.operands)) if subtracted else Term("+", (total, other))
            return total
        if part.is_Mul or _is_divisor(part):
            factors = list(part.args) if part.is_Mul else [part]
            if factors[0].is_Number and factors[0].is_negative:
                rest = factors[1:] if factors[0] == -1 else [-factors[0], *factors[1:]]
                return Term("negative", (convert(sympy.Mul(*rest, evaluate=False)),))
            top = product([factor for factor in factors if not _is_divisor(factor)])
            return _chain("/", [top, *(power(factor.base, -factor.exp) for factor in filter(_is_divisor, factors))])
        if part.is_Pow:
            return power(part.base, part.exp)
        function = _SYMPY_NAMES.get(type(part).__name__, type(part).__name__)
        if function in ("min", "max"):
            return _chain(function, [convert(argument) for argument in part.args])
        if FUNCTIONS.get(function) == len(part.args):
            return Term(function, tuple(map(convert, part.args)))
        raise ValueError(f"{place}: {part} is not supported. The functions are {', '.join(FUNCTIONS)}.")

    def power(base: Any, exponent: Any) -> Term:
        if exponent is sympy.S.Half:
            return Term("sqrt", (convert(base),))
        return convert(base) if exponent is sympy.S.One else Term("**", (convert(base), convert(exponent)))

    if not isinstance(expression, sympy.Expr):
        raise ValueError(f"{place}: {expression} is not a SymPy expression with a number for its value")
    return convert(expression)


def _is_divisor(factor: Any) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Number and factor.exp.is_negative)


def _chain(operation: str, terms: list[Term]) -> Term:
    return reduce(lambda left, right: Term(operation, (left, right)), terms)
