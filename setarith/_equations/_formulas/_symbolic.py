"""Between terms and SymPy, which is imported only when it is needed and never sees text."""

import operator
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cache, reduce
from typing import Any

from ._expression import EXTREMES, FUNCTIONS, Term, in_pairs, names_in, number, rational_value

_SYMPY_NAMES = {"atan": "arctan", "Abs": "abs", "Min": "min", "Max": "max"}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "**": operator.pow}
# Written with abs, min and max may cancel, as in max(x, 0) + min(x, 0). But each level then doubles the expression.
_DEEPEST_REWRITTEN = 3


def is_sympy(value: Any) -> bool:
    """Whether this is a SymPy object, found without importing SymPy."""
    return any(str(kind.__module__).startswith("sympy.") for kind in type(value).__mro__)  # q(t) has no module


def name_of(key: Any) -> Any:
    """The name of a SymPy symbol, or of a signal such as ``q(t)``. Anything else is returned as it is."""
    return key.name if is_sympy(key) and (getattr(key, "is_Symbol", False) or _is_signal(key)) else key


def _is_signal(part: Any) -> bool:
    """Whether this is an undefined function of one symbol. ``q(t - 1)`` and ``q(0)`` are other values than ``q(t)``."""
    from sympy.core.function import AppliedUndef

    if not isinstance(part, AppliedUndef) or _SYMPY_NAMES.get(part.name, part.name) in FUNCTIONS:
        return False
    return len(part.args) == 1 and bool(part.args[0].is_Symbol)


def variables_in(values: Iterable[Any], names: Collection[str]) -> list[Any]:
    """The SymPy symbols and signals with these names, in keys and formulas. Signals must share one time."""
    expressions = list(filter(is_sympy, values))
    if not expressions:
        return []
    import sympy

    parts = {part for expression in expressions for part in expression.atoms(sympy.Symbol, sympy.Function)}
    variables = sorted((part for part in parts if name_of(part) in names), key=str)
    signals = [part for part in variables if not part.is_Symbol]
    for signal in signals:
        if signal.args[0].name in names:
            raise ValueError(
                f"{signal} must be a function of time, but {signal.args[0]} is a state, input or parameter"
            )
        if signal.args != signals[0].args:
            raise ValueError(f"{signals[0]} and {signal} are functions of different symbols: use one for the time")
    return variables


def from_sympy(expression: Any, place: str, known: Mapping[Any, Term] | None = None) -> Term:
    """The term of a SymPy expression. A Float stands for the shortest decimal that rounds to it.

    ``known`` gives the terms that some symbols stand for.
    """
    import sympy

    def product(factors: list[Any]) -> Term:
        return _chain("*", [convert(factor) for factor in factors]) if factors else number(1)

    def convert(part: Any) -> Term:
        if part.is_Symbol or _is_signal(part):
            return (known or {}).get(part) or Term("name", text=part.name)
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
        if part.is_Derivative:
            raise ValueError(f"{place}: {part} cannot stand in a formula. Give it a name, as a state of its own.")
        if hasattr(part, "operation"):
            return Term(part.operation, tuple(map(convert, part.args)))
        function = _SYMPY_NAMES.get(type(part).__name__, type(part).__name__)
        if function in EXTREMES:
            return in_pairs(function, [convert(argument) for argument in part.args])
        if function in FUNCTIONS and len(part.args) == 1:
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


def gradient(formula: Term, variables: Sequence[str]) -> list[Term]:
    """The partial derivatives, valid wherever the formula itself is regular.

    That of ``abs`` is the term "sign", and that of ``tanh`` the term "tanh_slope". That of a deeply nested ``min``
    or ``max``, which must have two operands, is "select": the second operand if the first is positive, else the third.

    SymPy may cancel a singularity, as in ``x / x``, so the caller checks the formula as it was written.
    It does no arithmetic on floats or large numbers: it sees each constant part as one symbol.
    """
    import sympy

    symbols = {name: sympy.Symbol(f"variable_{k}") for k, name in enumerate(variables)}
    constants: dict[Term, Any] = {}
    functions = _opaque_functions()

    def constant(term: Term, is_exponent: bool) -> Any:
        value = rational_value(term)
        if value is not None and (is_exponent or (value.denominator == 1 and abs(value) <= 100)):
            return sympy.Rational(value.numerator, value.denominator)
        return hidden(term)

    def hidden(term: Term) -> Any:
        return constants.setdefault(term, sympy.Symbol(f"constant_{len(constants)}"))

    def without_number(base: Any) -> Any:
        """SymPy would work out the power of a numeric factor: for ``40**0.7142857143``, with billions of digits."""
        factors = sympy.Mul.make_args(base)
        numeric = sympy.Mul(*(factor for factor in factors if not factor.free_symbols))
        if numeric in (0, 1, -1):
            return base
        return sympy.Mul(hidden(from_sympy(numeric, str(formula))), *(each for each in factors if each.free_symbols))

    def convert(term: Term, is_exponent: bool = False) -> Any:
        if names_in(term).isdisjoint(symbols):
            return constant(term, is_exponent)
        if term.operation == "name":
            return symbols[term.text]
        first = convert(term.operands[0])
        if len(term.operands) == 1:
            if term.operation == "negative":
                return -first
            return sympy.sqrt(first) if term.operation == "sqrt" else functions[term.operation](first)
        second = convert(term.operands[1], term.operation == "**")
        if term.operation in EXTREMES:
            if _nesting(term) > _DEEPEST_REWRITTEN:
                return functions[term.operation](first, second)
            return (first + second + (1 if term.operation == "max" else -1) * functions["abs"](first - second)) / 2
        if term.operation == "**" and not second.is_Rational:
            return functions["exp"](second * functions["log"](first))
        return _OPERATORS[term.operation](without_number(first) if term.operation == "**" else first, second)

    expression = convert(formula)
    known = {symbol: term for term, symbol in constants.items()}
    known |= {symbol: Term("name", text=name) for name, symbol in symbols.items()}
    return [from_sympy(expression.diff(symbol), str(formula), known) for symbol in symbols.values()]


def _nesting(term: Term) -> int:
    """How deep ``min`` and ``max`` lie within each other."""
    return (term.operation in EXTREMES) + max(map(_nesting, term.operands), default=0)


@cache
def _opaque_functions() -> dict[str, Any]:
    """Functions of which SymPy knows the derivative and nothing else, so that it rewrites none of them."""
    import sympy

    f: dict[str, Any] = {}
    derivatives: dict[str, Callable[[Any], Any]] = {
        "exp": lambda x: f["exp"](x),
        "log": lambda x: 1 / x,
        "sin": lambda x: f["cos"](x),
        "cos": lambda x: -f["sin"](x),
        "tan": lambda x: 1 + f["tan"](x) ** 2,
        "arctan": lambda x: 1 / (1 + x**2),
        "sinh": lambda x: f["cosh"](x),
        "cosh": lambda x: f["sinh"](x),
        "tanh": lambda x: f["tanh_slope"](x),  # as 1 - tanh², a wide cell would give it the range [0, 2]
        "abs": lambda x: f["sign"](x),
    }

    def fdiff(self: Any, argindex: int = 1) -> Any:
        return derivatives[self.operation](self.args[0])

    def of_extreme(self: Any, symbol: Any) -> Any:
        first, second = self.args if self.operation == "max" else self.args[::-1]
        slopes = [argument._eval_derivative(symbol) for argument in self.args]
        return slopes[0] if slopes[0] == slopes[1] else f["select"](first - second, *slopes)

    for name in EXTREMES:
        f[name] = type(f"opaque_{name}", (sympy.Function,), {"operation": name, "_eval_derivative": of_extreme})
    for name in [*derivatives, "sign", "tanh_slope", "select"]:
        f[name] = type(f"opaque_{name}", (sympy.Function,), {"operation": name, "fdiff": fdiff})
    return f
