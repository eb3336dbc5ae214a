"""Linear programs solved exactly: a dual simplex method on integers, with fraction-free pivots."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from . import _exact
from ._errors import UndecidedError
from ._kernel import Array

MAX_DIMENSION = 64
MAX_PIVOTS = 20_000

Constraint = tuple[int, Array, int]  # a row's key, integer normal and integer offset
# Given a point as numerators over a positive denominator, and whether to guard against cycling: a violated row.
Separator = Callable[[Array, int, bool], Constraint | None]


@dataclass(frozen=True)
class Solution:
    """``value`` is inf if unbounded and -inf if infeasible; ``point`` is feasible unless nothing is."""

    value: Fraction | float
    point: Array
    multipliers: dict[int, Fraction]


class Program:
    """The polyhedron ``H x <= b`` for exact H and b, ready for many objectives."""

    def __init__(self, H: Array, b: Array) -> None:
        rows = [_exact.scaled(row) for row in np.column_stack([H, b]).tolist()]
        table = np.array([row for row, _ in rows], dtype=object).reshape(len(rows), H.shape[1] + 1)
        self._H, self._b, self._scales = table[:, :-1], table[:, -1], [scale for _, scale in rows]
        self._sizes = [max(map(abs, row), default=0).bit_length() for row in self._H.tolist()]
        self._bits = max((abs(v).bit_length() for v in table.flat), default=1)

    def maximize(
        self, objective: Sequence[Any], rows: Sequence[int] | None = None, likely: Sequence[int] = ()
    ) -> Solution:
        """The largest ``objective @ x`` under all rows or the given ones, with the multipliers that prove it.

        ``likely`` are some of those rows to try first. A good guess saves time, and a bad one changes no answer.
        """
        chosen = list(range(len(self._b)) if rows is None else rows)
        groups = [(group, self._H[group], self._b[group]) for group in (list(likely), chosen) if group]

        def violated(point: Array, denominator: int, cautious: bool) -> Constraint | None:
            for group, H, b in groups[-1:] if cautious else groups:
                excess = (H.dot(point) - b * denominator).tolist()
                broken = {row: math.log2(v) - self._sizes[row] for row, v in zip(group, excess, strict=True) if v > 0}
                if broken:
                    row = min(broken) if cautious else max(broken, key=broken.__getitem__)
                    return row, self._H[row], self._b[row]
            return None

        found = maximize_over(violated, objective, self._bits, [(i, self._H[i], self._b[i]) for i in likely])
        return Solution(found.value, found.point, {k: v * self._scales[k] for k, v in found.multipliers.items()})

    def holds(self, point: Array) -> bool:
        """Whether an exact point obeys every row."""
        numerators, denominator = _exact.integers(point)
        return bool(np.all(self._H.dot(numerators) <= self._b * denominator))


def maximize_over(
    separate: Separator, objective: Sequence[Any], bits: int, start: Sequence[Constraint] = ()
) -> Solution:
    """Maximise over the rows that ``separate`` knows, whose integers have at most ``bits`` bits.

    The search starts at a corner of an artificial box. A small box is tried first, as it keeps numbers short.
    The last is wider than Hadamard's bound on any vertex, so leaning on it means that there is no optimum.
    """
    size = len(objective)
    if size > MAX_DIMENSION:
        raise UndecidedError(
            f"an exact answer needs a linear program in {size} variables, past the limit of {MAX_DIMENSION}. "
            "Project the set first, or compare bounds from box() or support()."
        )
    cost, scale = _exact.scaled(objective)
    for box_bits in (40, max(41, (bits + size.bit_length() + 1) * (size + 1))):
        feasible, point, multipliers = _simplex(separate, cost, 1 << box_bits, start)
        if all(key >= 0 for key in multipliers):
            break
    if not feasible:
        return Solution(-math.inf, point, {})
    if any(key < 0 for key in multipliers):
        return Solution(math.inf, point, {})
    value = Fraction(_exact.dot(cost, point.tolist())) / scale
    return Solution(value, point, {key: weight / scale for key, weight in multipliers.items()})


class _Basis:
    """As many rows as variables. Their inverse is ``adjugate / determinant``. Box rows have keys below 0."""

    def __init__(self, size: int, box: int) -> None:
        self.keys, self.offsets = [-1 - 2 * k for k in range(size)], np.full(size, box, dtype=object)
        self.adjugate, self.determinant = np.eye(size, dtype=object), 1
        self.normals = np.eye(size, dtype=object)

    def exchange(self, leaving: int, row: Constraint, rates: Array) -> None:
        column = self.adjugate[:, leaving].copy()
        adjugate = (self.adjugate * rates[leaving] - np.outer(column, rates)) // self.determinant
        adjugate[:, leaving] = column
        self.adjugate, self.determinant = adjugate if rates[leaving] > 0 else -adjugate, abs(rates[leaving])
        self.keys[leaving], self.normals[leaving], self.offsets[leaving] = row


def _first_basis(objective: Array, box: int, rows: Sequence[Constraint]) -> _Basis:
    """A basis with no negative multiplier: of the given rows and the box if that works, else of the box alone."""
    basis = _Basis(len(objective), box)
    for row in rows:
        rates = row[1].dot(basis.adjugate)
        slots = [i for i, key in enumerate(basis.keys) if key < 0 and rates[i]]
        if slots:
            basis.exchange(slots[0], row, rates)
    for i in np.flatnonzero(objective.dot(basis.adjugate) < 0):
        if basis.keys[i] >= 0:
            return _first_basis(objective, box, ())
        basis.keys[i] -= 1  # the opposite face of the box
        basis.adjugate[:, i] *= -1
        basis.normals[i] *= -1
    return basis


def _simplex(
    separate: Separator, cost: list[int], box: int, start: Sequence[Constraint]
) -> tuple[bool, Array, dict[int, Fraction]]:
    """Feasibility, the last point, and the nonzero multipliers that prove the outcome."""
    size, objective, stalled = len(cost), np.array(cost, dtype=object), 0
    basis = _first_basis(objective, box, start)
    tie_breaker = basis.normals.sum(axis=0)  # a second objective, so that zero multipliers do not stall the search
    for _ in range(MAX_PIVOTS):
        keys, determinant = basis.keys, basis.determinant
        point, weights = basis.adjugate.dot(basis.offsets), objective.dot(basis.adjugate)
        cautious = stalled > 4 * size + 20  # Bland's rule: always the row with the least key
        entering = _box_row(point, determinant, box) or separate(point, determinant, cautious)
        if entering is None:
            multipliers = {k: Fraction(w, determinant) for k, w in zip(keys, weights, strict=True) if w}
            return True, point * Fraction(1, determinant), multipliers
        rates = entering[1].dot(basis.adjugate)
        candidates = sorted((i for i in range(size) if rates[i] > 0), key=keys.__getitem__)
        if not candidates:
            proof = {k: Fraction(-r, determinant) for k, r in zip(keys, rates, strict=True) if r}
            return False, point, {**proof, entering[0]: Fraction(1)}
        leaving, ties = candidates[0], tie_breaker.dot(basis.adjugate)
        for i in candidates[1:]:
            if [w[i] * rates[leaving] for w in (weights, ties)] < [w[leaving] * rates[i] for w in (weights, ties)]:
                leaving = i
        stalled = 0 if weights[leaving] or ties[leaving] else stalled + 1
        basis.exchange(leaving, entering, rates)
    raise UndecidedError(f"an exact linear program did not end within {MAX_PIVOTS} pivots")


def _box_row(point: Array, denominator: int, box: int) -> Constraint | None:
    limit = box * denominator
    for k in reversed(range(len(point))):
        if abs(point[k]) > limit:
            normal = np.zeros(len(point), dtype=object)
            normal[k] = 1 if point[k] > 0 else -1
            return -1 - 2 * k - (point[k] < 0), normal, box
    return None


def maps_cube_into(G: Array, lower: Array, upper: Array, start: Array) -> bool:
    """Whether ``lower <= G @ y <= upper`` for some ``|y| <= 1``. The search begins at ``start``, inside that cube.

    This is the simplex method with bounded variables and Bland's rule (Dutertre and de Moura, 2006).
    Columns that come first are moved first.
    """
    count = G.shape[1]
    rows = [_exact.scaled(row) for row in G.tolist()]
    table, determinant = np.array([row for row, _ in rows], dtype=object).reshape(G.shape), 1
    bounds = [(-1, 1)] * count + [(low * s, high * s) for low, high, (_, s) in zip(lower, upper, rows, strict=True)]
    numerators, _ = _exact.scaled([*start.tolist(), *(end for pair in bounds for end in pair)])
    values, lows, highs = np.array(numerators[:count], dtype=object), numerators[count::2], numerators[count + 1 :: 2]
    # The variables in `basic` equal table @ values / determinant, where `values` belong to those in `free`.
    free, basic = list(range(count)), list(range(count, len(bounds)))
    for _ in range(MAX_PIVOTS):
        levels = table.dot(values)
        broken = [i for i, k in enumerate(basic) if not lows[k] * determinant <= levels[i] <= highs[k] * determinant]
        if not broken:
            return True
        i = min(broken, key=basic.__getitem__)
        rise = levels[i] < lows[basic[i]] * determinant
        ends = [highs[k] if (rate > 0) == rise else lows[k] for k, rate in zip(free, table[i], strict=True)]
        movable = [j for j in range(count) if table[i, j] and values[j] != ends[j]]
        if not movable:
            return False
        j = min(movable, key=free.__getitem__)
        pivot, row, column = table[i, j], table[i].copy(), table[:, j].copy()
        table = (table * pivot - np.outer(column, row)) // determinant
        table[i], table[:, j], table[i, j] = -row, column, determinant
        table, determinant = (table, pivot) if pivot > 0 else (-table, -pivot)
        values[j] = lows[basic[i]] if rise else highs[basic[i]]
        free[j], basic[i] = basic[i], free[j]
    raise UndecidedError(f"an exact linear program did not end within {MAX_PIVOTS} pivots")
