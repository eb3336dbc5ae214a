"""The exact volume of a zonotope: 2**n times the sum of |det| over all choices of n generators (Shephard, 1974)."""

import math
from fractions import Fraction

import numpy as np

from setarith._numerics import _exact
from setarith._numerics._errors import UndecidedError
from setarith._numerics._kernel import Array

from ._queries import merged_columns

MAX_WORK = 30_000_000  # operations on integers, roughly
MAX_DIMENSION = 100


def volume(G: Array) -> Fraction:
    """For generators as columns."""
    columns = merged_columns(G)
    size, count = columns.shape
    if count < size:
        return Fraction(0)
    if size > MAX_DIMENSION or (math.comb(count, size) + 30 * math.comb(count, size - 1)) * size > 4 * MAX_WORK:
        raise UndecidedError(
            f"the volume of {count} generators in {size} dimensions needs too many determinants. "
            "For an upper bound, call reduce() first."
        )
    rows = [_exact.scaled(row) for row in columns.tolist()]
    table = np.array([numerators for numerators, _ in rows], dtype=object)
    return Fraction(2**size * _sum_of_minors(table, 1), math.prod(denominator for _, denominator in rows))


def _sum_of_minors(table: Array, last_pivot: int) -> int:
    """Choices that start with the same column share its step of Bareiss' fraction-free elimination."""
    size, count = table.shape
    if size == 1:
        return int(np.abs(table).sum())
    total = 0
    for first in range(count - size + 1):
        column, later = table[:, first], table[:, first + 1 :]
        row = next((i for i, value in enumerate(column) if value), None)
        if row is not None:
            others = np.arange(size) != row
            rest = (later[others] * column[row] - column[others, None] * later[row]) // last_pivot
            total += _sum_of_minors(rest, column[row])
    return total
