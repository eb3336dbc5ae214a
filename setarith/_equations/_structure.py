"""What the formulas' form alone tells: their derivatives, and which names act on which."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np

from setarith._linalg import reaches
from setarith._numerics._kernel import Array

from ._equations import Equations
from ._formulas._evaluation import may_be_singular, whole_number
from ._formulas._expression import EXTREMES, FUNCTIONS, Term, in_pairs, names_in, number, subterms
from ._formulas._parser import MAX_EXPONENT
from ._formulas._symbolic import gradient

_DEEPEST = 250  # of a derivative, so that evaluating it stays within Python's limit on recursion


class PreparedEquations:
    """Equations, prepared for enclosing. A signal is a state or an input.

    ``guarded`` holds the terms that may be singular, each with the first formula that has it.
    ``nonlinear`` holds the signals on which the Jacobian of the formulas may depend.
    """

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.states, self.signals = equations.state_names, equations.state_names + equations.input_names
        self.formulas = [
            _with_whole_exponents(_paired(formula), equations.parameters) for formula in equations.formulas
        ]
        self.guarded: dict[Term, int] = {}
        for row, formula in enumerate(self.formulas):
            for term in filter(may_be_singular, subterms(formula)):
                self.guarded.setdefault(term, row)
        parts = [part for formula in self.formulas for part in nonlinear_terms(formula, self.signals)]
        self.nonlinear = {name for part in parts for name in names_in(part)}.intersection(self.signals)

    @cached_property
    def jacobian(self) -> list[list[Term]]:
        """The derivative of each formula by each signal. Ask only once the formulas are known to be regular."""
        rows = []
        for row, formula in enumerate(self.formulas):
            with suppress(RecursionError):
                rows.append(gradient(formula, self.signals))
            if len(rows) == row or max(map(_depth, rows[row])) > _DEEPEST:
                raise ValueError(f"{self.equations.place(row)}: the formula is too long or too deep to differentiate")
        return rows

    @cached_property
    def size(self) -> int:
        """What the formulas and their derivatives cost, in additions."""
        terms = {part for row in [self.formulas, *self.jacobian] for term in row for part in subterms(term)}
        varying = [term for term in terms if term.operands and not names_in(term).isdisjoint(self.signals)]
        costly = {*FUNCTIONS, "tanh_slope"}
        return len(terms) + 20 * sum(term.operation in costly or may_be_singular(term) for term in varying)

    @cached_property
    def acts_on(self) -> Array:
        """Booleans of shape (states, names): whether the name can move that state within one step."""
        names, n = self.equations.names, len(self.states)
        direct = np.zeros((len(names), len(names)), dtype=bool)
        direct[:n] = [[name in used for name in names] for used in map(names_in, self.formulas)]
        return (reaches(direct) if self.equations.is_continuous else direct)[:n]

    def upstream(self, signals: Collection[str]) -> set[str]:
        """These signals, and each name that moves one of them between two samples."""
        rows = [self.equations.is_continuous and state in signals for state in self.states]
        return {*signals, *_chosen(self.equations.names, self.acts_on[rows].any(axis=0))}

    def downstream(self, signals: Collection[str]) -> set[str]:
        """These signals, and each state that one of them moves between two samples."""
        columns = [self.equations.is_continuous and name in signals for name in self.equations.names]
        return {*signals, *_chosen(self.states, self.acts_on[:, columns].any(axis=1))}


def _depth(term: Term) -> int:
    depth, level = 0, [term]
    while level := [operand for part in level for operand in part.operands]:
        depth += 1
    return depth


def _chosen(names: Iterable[str], flags: Array | np.bool) -> list[str]:
    return [name for name, flag in zip(names, np.ravel(flags), strict=True) if flag]


def nonlinear_terms(term: Term, signals: Collection[str]) -> list[Term]:
    """The largest parts of a formula that are not, as written, linear in the signals."""
    varying = [not names_in(operand).isdisjoint(signals) for operand in term.operands]
    is_linear = (
        term.operation in ("+", "-", "negative")
        or not any(varying)
        or (term.operation == "*" and not all(varying))
        or (term.operation == "/" and not varying[1])
    )
    return [part for operand in term.operands for part in nonlinear_terms(operand, signals)] if is_linear else [term]


def _paired(term: Term) -> Term:
    """With two operands to each ``min`` and ``max``."""
    operands = tuple(map(_paired, term.operands))
    return in_pairs(term.operation, operands) if term.operation in EXTREMES else term._replace(operands=operands)


def _with_whole_exponents(term: Term, parameters: Mapping[str, tuple[float, float]]) -> Term:
    """With ``x**(n + 1)`` as ``x**3`` where the parameter n is exactly 2, so that x may be negative."""
    operands = [_with_whole_exponents(operand, parameters) for operand in term.operands]
    if term.operation == "**":
        whole = whole_number(_with_whole_values(operands[1], parameters))
        if whole is not None and abs(whole) <= MAX_EXPONENT and names_in(operands[1]):
            operands[1] = number(whole)
    return term._replace(operands=tuple(operands))


def _with_whole_values(term: Term, parameters: Mapping[str, tuple[float, float]]) -> Term:
    """With its value in place of each parameter that is a small whole number."""
    if term.operation == "name" and term.text in parameters:
        lower, upper = parameters[term.text]
        return number(int(lower)) if lower == upper == int(lower) and abs(lower) <= MAX_EXPONENT else term
    return term._replace(operands=tuple(_with_whole_values(operand, parameters) for operand in term.operands))
