"""Affine relations as a polytope. Text goes through the parser of formulas, and never to SymPy, which would run it."""

import math
import operator
import re
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from setarith._equations._formulas._assumptions import declared, require_true
from setarith._equations._formulas._expression import Term
from setarith._equations._formulas._parser import parse
from setarith._numerics import _exact
from setarith._polytope import Polytope
from setarith._set import ConvexSet

_SIGNS = {"<=": [1], "<": [1], ">=": [-1], ">": [-1], "==": [1, -1]}
_ARITHMETIC: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "negative": operator.neg,
}


class _Row(NamedTuple):
    """``normal @ x <= offset``, or ``<`` if it is strict."""

    normal: list[Fraction]
    offset: Fraction
    is_strict: bool = False


def polytope_of(value: Any, symbols: Sequence[Any]) -> Polytope:
    """Outer: the closed set of the relations in ``value``. A symbol may be given by its name."""
    import sympy

    relations = list(_conjuncts(value))
    symbols = [_symbol(symbol, relations) for symbol in symbols]
    if len(set(symbols)) < len(symbols):
        raise ValueError(f"symbols lists one symbol twice: {symbols}")
    rows = [row for relation in relations for row in _rows(relation, symbols)]
    table = np.array([[*row.normal, row.offset] for row in rows], dtype=object).reshape(len(rows), len(symbols) + 1)
    polytope = Polytope(table[:, :-1], table[:, -1])
    assumed = [symbol for symbol in symbols if declared(symbol)]
    if assumed and any(relation is sympy.false for relation in relations):
        raise ValueError(
            f"a relation is plain False, which SymPy may have concluded from the assumptions declared for "
            f"{assumed[0]}. Declare it with real=True alone, and build the relations again."
        )
    require_assumptions(polytope, symbols, [row for row in rows if row.is_strict])
    return polytope


def require_assumptions(region: ConvexSet, symbols: Sequence[Any], strict: Sequence[_Row] = ()) -> None:
    """Refuse a symbol whose declared assumptions fail on the region, less the boundaries of the strict rows."""
    for axis, symbol in zip(np.eye(len(symbols), dtype=int).tolist(), symbols, strict=True):
        if not getattr(symbol, "free_symbols", None) or not (facts := declared(symbol)) or region.is_empty():
            continue
        lower, upper = -region._exact_support([-entry for entry in axis]), region._exact_support(axis)
        avoids_zero = False
        if strict and 0 in (lower, upper):
            # The face at zero is convex, so it is left out only if one row's boundary holds all of it.
            face = Polytope.from_set(region).intersection(Polytope([axis, np.negative(axis)], [0, 0]))
            avoids_zero = any(-face._exact_support([-a for a in row.normal]) >= row.offset for row in strict)
        require_true(str(symbol), facts, lower, upper, avoids_zero=avoids_zero)


def _conjuncts(value: Any) -> Iterator[Any]:
    import sympy

    if isinstance(value, list | tuple | sympy.And):
        for part in value.args if isinstance(value, sympy.And) else value:
            yield from _conjuncts(part)
    elif isinstance(value, bool | np.bool_):
        yield sympy.true if value else sympy.false
    else:
        yield value


def _symbol(given: Any, relations: Sequence[Any]) -> Any:
    import sympy

    if isinstance(given, str) and given.isidentifier():
        used = (symbol for each in relations if isinstance(each, sympy.Basic) for symbol in each.free_symbols)
        return next((symbol for symbol in used if str(symbol) == given), sympy.Symbol(given))
    if not (isinstance(given, sympy.Expr) and given._diff_wrt):
        raise ValueError(f"symbols holds {given!r}, which is neither a SymPy symbol nor a name")
    return given


def _rows(relation: Any, symbols: Sequence[Any]) -> list[_Row]:
    import sympy

    def constant(holds: bool) -> list[_Row]:
        return [_Row([Fraction(0)] * len(symbols), Fraction(0 if holds else -1))]

    if relation is sympy.true or relation is sympy.false:
        return constant(bool(relation))
    if isinstance(relation, str):
        left, comparison, right = _read(relation, {str(symbol): symbol for symbol in symbols})
    elif isinstance(relation, sympy.Rel) and relation.rel_op in _SIGNS:
        left, comparison, right = relation.lhs, relation.rel_op, relation.rhs
    else:
        raise ValueError(f"{relation} is not an inequality or an equation")
    infinite = {sympy.oo: math.inf, -sympy.oo: -math.inf}
    finite = [sympy.S.Zero if side in infinite else side for side in (left, right)]
    if (gap := _affine_gap(finite[0], finite[1], symbols)) is None:
        raise ValueError(f"{relation} is not linear in {list(symbols)} with rational coefficients")
    if left in infinite or right in infinite:  # SymPy writes a half-line with such an end
        return constant(
            all(sign * infinite.get(left, 0) <= sign * infinite.get(right, 0) for sign in _SIGNS[comparison])
        )
    *normal, at_zero = gap
    return [_Row([sign * a for a in normal], -sign * at_zero, comparison in ("<", ">")) for sign in _SIGNS[comparison]]


def _affine_gap(left: Any, right: Any, symbols: Sequence[Any]) -> list[Fraction] | None:
    """The rational coefficients of ``left - right``, and last its constant. None unless it expands to just those.

    A constant derivative would prove nothing: SymPy's ignores the jumps of ``Piecewise`` and of ``atan(tan(x))``.
    """
    import sympy

    if not (isinstance(left, sympy.Expr) and isinstance(right, sympy.Expr)):
        return None
    coordinates = {symbol: sympy.Dummy(real=True) for symbol in symbols}
    # Floats become exact first, as SymPy would round when it collects terms.
    exact = {number: sympy.Rational(number) for side in (left, right) for number in side.atoms(sympy.Float)}
    gap = left.xreplace(exact | coordinates) - right.xreplace(exact | coordinates)
    monomials = [*coordinates.values(), sympy.S.One]
    for form in (gap, gap.rewrite(sympy.exp)):  # in the second, sin(x)**2 + cos(x)**2 expands to 1
        terms = sympy.expand(form).as_coefficients_dict()
        if set(terms) <= set(monomials) and all(factor.is_Rational for factor in terms.values()):
            return [_exact.fraction(terms.get(monomial, 0)) for monomial in monomials]
    return None


def _read(text: str, symbols: Mapping[str, Any]) -> tuple[Any, str, Any]:
    """The two sides of a relation in text, and the comparison between them."""
    import sympy

    def expression(term: Term) -> Any:
        if term.operation == "number":
            return sympy.Rational(*Fraction(term.text).as_integer_ratio())
        if term.operation == "name":
            return symbols[term.text]
        operands = [expression(operand) for operand in term.operands]
        if term.operation not in _ARITHMETIC or (term.operation == "**" and not operands[1].is_Integer):
            raise ValueError(f"{text} is not linear in {list(symbols.values())} with rational coefficients")
        return _ARITHMETIC[term.operation](*operands)

    equation = re.fullmatch(r"Eq\(([^,]*),([^,]*)\)", text.strip())
    parts = [equation[1], "==", equation[2]] if equation else re.split(r"(<=|>=|==|<|>)", text)
    if len(parts) != 3:
        raise ValueError(f"{text!r} is not an inequality or an equation: text needs exactly one of {', '.join(_SIGNS)}")
    left, right = (expression(parse(side, list(symbols), repr(text))) for side in parts[::2])
    return left, parts[1], right
