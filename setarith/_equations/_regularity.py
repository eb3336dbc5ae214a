"""Proves that no formula is singular within a box, or points at the term that is."""

from collections.abc import Mapping
from typing import NamedTuple, NoReturn

import numpy as np

from setarith._numerics._subdivision import Bounds

from ._formulas._evaluation import Evaluation, whole_number
from ._formulas._expression import Term, names_in
from ._formulas._parser import pointing_at
from ._structure import PreparedEquations

_BATCH = 512
_MOST_ROUNDS = 400
_FINEST = 2.0**-30  # of a name's range


class Singularity(NamedTuple):
    """A small cell of these names on which the term cannot be shown regular."""

    term: Term
    names: list[str]
    cell: Bounds


def require_regular(structure: PreparedEquations, ranges: Mapping[str, tuple[float, float]]) -> None:
    """Raise a ValueError that points at the term, unless each formula has a finite slope on these ranges of names."""
    if (found := singularity(structure, ranges)) is not None:
        _refuse(structure, *found)


def singularity(structure: PreparedEquations, ranges: Mapping[str, tuple[float, float]]) -> Singularity | None:
    """The first that is found on these ranges of names. None proves that there is none."""
    for term in structure.guarded:  # each comes after the terms within it
        argument = _argument(term)
        names = sorted(names_in(argument), key=structure.equations.names.index)
        guard = term._replace(operands=(Term("number", text="1"), argument)) if term.operation == "/" else term
        if term.operation == "**" and whole_number(term.operands[1]) is None:
            guard = Term("log", (argument,))
        ends = np.array([ranges[name] for name in names]).reshape(-1, 2)
        cell = _singular_cell(guard, names, Bounds(ends[:, :1], ends[:, 1:]))
        if cell is not None:
            return Singularity(term, names, cell)
    return None


def _argument(term: Term) -> Term:
    """The operand on which it depends whether the term is singular."""
    return term.operands[1] if term.operation == "/" else term.operands[0]


def _singular_cell(guard: Term, names: list[str], box: Bounds) -> Bounds | None:
    """A small cell on which the term cannot be shown regular, by a depth-first search. None if it is on all."""
    bounded = np.isfinite(box.upper - box.lower)
    full = np.where(bounded & (box.upper > box.lower), box.upper - box.lower, np.inf)
    waiting = box
    for _ in range(_MOST_ROUNDS):
        cells, waiting = waiting.take(slice(_BATCH)), waiting.take(slice(_BATCH, None))
        evaluate = Evaluation(dict(zip(names, cells.symbols(), strict=True)), len(names))
        evaluate(guard)
        failed = np.zeros(cells.size, dtype=bool)
        for where in evaluate.faults.values():
            failed |= where
        cells = cells.take(failed)
        if failed.any():
            sizes = np.where(bounded, cells.upper - cells.lower, 0.0) / full
            largest = sizes.max(axis=0, initial=0.0)
            if largest.min() <= _FINEST:
                return cells.take(largest.argmin(keepdims=True))
            waiting = cells.halved(sizes.argmax(axis=0)).joined(waiting)
        if not waiting.size:
            return None
    return waiting.take(slice(1))


def _refuse(structure: PreparedEquations, term: Term, names: list[str], cell: Bounds) -> NoReturn:
    lower, upper = cell.lower[:, 0], cell.upper[:, 0]
    free = [name for name, width in zip(names, upper - lower, strict=True) if not np.isfinite(width)]
    if free:
        where = f"may be singular, since {free[0]} is not limited on both sides"
        raise ValueError(describe(structure, term, where, f"Give {free[0]} a lower and an upper limit."))
    middle = np.where(np.abs(lower + upper) <= 100 * (upper - lower), 0.0, (lower + upper) / 2)
    point = ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, middle, strict=True))
    where = f"is singular, or too nearly so, at {point}" if names else "is not defined"
    advice = "Narrow the limits or the parameters' ranges, or rewrite the term." if names else "Correct the term."
    evaluate = Evaluation(dict(zip(names, cell.symbols(), strict=True)), len(names))
    if not np.isfinite(evaluate(_argument(term)).magnitude()).all() and not evaluate.faults:
        where = f"overflows at {point}" if names else "overflows"
        raise ValueError(describe(structure, term, where, advice, f"{_argument(term)} must stay within the doubles"))
    raise ValueError(describe(structure, term, where, advice))


def describe(structure: PreparedEquations, term: Term, problem: str, advice: str, needs: str | None = None) -> str:
    """A message that names a term that may be singular, says what it needs, and marks it in its formula."""
    row = structure.guarded[term]
    text = str(structure.formulas[row])
    mark = pointing_at(text, text.find(str(term)), len(str(term)))
    return f"{structure.equations.place(row)}: {term} {problem}: {needs or _needs(term)}. {advice}{mark}"


def _needs(term: Term) -> str:
    if term.operation == "tan":
        return f"cos({_argument(term)}) must not be zero"
    if term.operation == "/" or (term.operation == "**" and whole_number(term.operands[1]) is not None):
        return f"{_argument(term)} must not be zero"
    return f"{_argument(term)} must be above zero"
