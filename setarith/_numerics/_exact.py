"""Rational linear algebra, on NumPy arrays of Fractions or integers."""

import itertools
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from ._kernel import Array, round_down, round_up

_SHORT = 2**44


def fraction(value: Any) -> Fraction:
    """The exact value of a finite number of any type, or of a string such as "0.1" or "1/3"."""
    if isinstance(value, np.integer | np.bool_):
        return Fraction(int(value))
    if isinstance(value, np.floating):
        return Fraction(*value.as_integer_ratio())
    if isinstance(value, int | float | Fraction | Decimal | str):
        return Fraction(value)
    # A binary float of mpmath or SymPy. mpmath's constants, such as pi, are callable and show only a rounded value.
    if hasattr(value, "_mpf_") and not callable(value):
        sign, significand, exponent, _ = value._mpf_
        if exponent and not significand:
            raise ValueError(f"{value} is not finite")
        return Fraction(-int(significand) if sign else int(significand)) * Fraction(2) ** int(exponent)
    return Fraction(int(value.numerator), int(value.denominator))


def fractions(values: Any) -> Array:
    """An array of the exact values."""
    array = np.asarray(values, dtype=object)
    return np.array([fraction(value) for value in array.flat], dtype=object).reshape(array.shape)


def nearest(values: Array) -> Array:
    """The nearest doubles."""
    return np.asarray(values, dtype=np.float64)


def above(values: Array) -> Array:
    """The least doubles that are not below."""
    return np.array([round_up(value) for value in np.ravel(values)]).reshape(np.shape(values))


def below(values: Array) -> Array:
    """The greatest doubles that are not above."""
    return np.array([round_down(value) for value in np.ravel(values)]).reshape(np.shape(values))


def scaled(values: Iterable[Any]) -> tuple[list[int], int]:
    """Integer numerators over one positive denominator."""
    ratios = [value.as_integer_ratio() for value in values]
    denominator = math.lcm(*(q for _, q in ratios))
    return [p * (denominator // q) for p, q in ratios], denominator


def primitive(values: Iterable[Any]) -> list[int]:
    """The positive multiple of a vector whose entries are integers with no common factor."""
    numerators, _ = scaled(values)
    common = math.gcd(*numerators) or 1
    return [p // common for p in numerators]


def is_short(values: Iterable[Any]) -> bool:
    """Whether the numbers are small multiples of one unit, as those that people write are and measured ones are not."""
    return max(map(abs, primitive(values)), default=0) < _SHORT


def primitive_rows(matrix: Array) -> Array:
    """`primitive` for each row of a matrix."""
    return np.array([primitive(row) for row in matrix.tolist()], dtype=object).reshape(matrix.shape)


def dot(a: Sequence[Any], b: Sequence[Any]) -> Any:
    """The inner product of two lists of exact numbers."""
    return sum(x * y for x, y in zip(a, b, strict=True))


def integers(values: Array) -> tuple[Array, int]:
    """An array of integer numerators, and their one positive denominator."""
    numerators, denominator = scaled(values.ravel().tolist())
    return np.array(numerators, dtype=object).reshape(values.shape), denominator


def product(a: Array, b: Array) -> Array:
    """The exact ``a @ b``. It works on integers, which is many times faster than on Fractions."""
    (left, p), (right, q) = integers(a), integers(b)
    result = np.asarray(left @ right, dtype=object)
    return np.array([Fraction(value, p * q) for value in result.flat], dtype=object).reshape(result.shape)


def echelon(matrix: Any) -> tuple[Array, list[int]]:
    """The nonzero rows of the reduced row echelon form, and their pivot columns."""
    rows = fractions(matrix)
    pivots: list[int] = []
    for column in range(rows.shape[1]):
        rank = len(pivots)
        found = next((i for i in range(rank, len(rows)) if rows[i, column]), None)
        if found is None:
            continue
        rows[[rank, found]] = rows[[found, rank]]
        pivot_row = rows[rank] / rows[rank, column]
        rows = rows - np.outer(rows[:, column], pivot_row)
        rows[rank] = pivot_row
        pivots.append(column)
    return rows[: len(pivots)], pivots


def null_space(matrix: Array) -> list[list[int]]:
    """A basis of the vectors that the matrix maps to zero."""
    rows, pivots = echelon(matrix)
    basis = []
    for free in sorted(set(range(matrix.shape[1])) - set(pivots)):
        vector = np.zeros(matrix.shape[1], dtype=object)
        vector[free], vector[pivots] = 1, -rows[:, free]
        basis.append(primitive(vector))
    return basis


def cross(vectors: Array) -> Array:
    """For each stack of n - 1 integer vectors of length n, the vector c with ``c @ x = det([*vectors, x])``.

    It is orthogonal to them, and zero if they are dependent. Expanding by minors needs no pivot, so all stacks
    go through the same ``n 2^(n-1)`` products together.
    """
    count, rank, size = vectors.shape
    minors: dict[tuple[int, ...], Any] = {(): np.ones(count, dtype=object)}
    for row in range(rank):
        previous, minors = minors, {}
        for columns in itertools.combinations(range(size), row + 1):
            terms = [vectors[:, row, k] * previous[columns[:i] + columns[i + 1 :]] for i, k in enumerate(columns)]
            minors[columns] = sum(terms[row::-2]) - sum(terms[(row + 1) % 2 :: 2])
    everything = tuple(range(size))
    return np.column_stack([(-1) ** (rank + k) * minors[everything[:k] + everything[k + 1 :]] for k in everything])


def inverse(matrix: Array) -> Array | None:
    """The inverse of a square matrix, or None if it is singular, by Bareiss's elimination on integers."""
    size, (numerators, denominator) = len(matrix), integers(fractions(matrix))
    table, determinant = np.hstack([numerators, np.eye(size, dtype=object)]), 1
    for column in range(size):
        found = next((i for i in range(column, size) if table[i, column]), None)
        if found is None:
            return None
        table[[column, found]] = table[[found, column]]
        row = table[column].copy()
        table = (table * row[column] - np.outer(table[:, column], row)) // determinant
        table[column], determinant = row, row[column]
    return np.asarray(table[:, size:] * Fraction(denominator, determinant))


def characteristic_polynomial(matrix: Array) -> list[Fraction]:
    """Coefficients of det(z I - matrix), highest power first, by Faddeev and LeVerrier's recursion on integers."""
    numerators, denominator = integers(matrix)
    identity = np.eye(len(matrix), dtype=object)
    coefficients, term = [1], 0 * identity
    for k in range(1, len(matrix) + 1):
        term = numerators @ (term + coefficients[-1] * identity)
        coefficients.append(-term.trace() // k)
    return [Fraction(c, denominator**k) for k, c in enumerate(coefficients)]


def is_schur(matrix: Array) -> bool:
    """Whether every eigenvalue lies strictly inside the unit circle, by the Schur-Cohn recursion."""
    p = primitive(characteristic_polynomial(fractions(matrix)))
    while len(p) > 1:
        if abs(p[-1]) >= abs(p[0]):
            return False
        p = primitive(p[0] * a - p[-1] * b for a, b in zip(p[:-1], p[:0:-1], strict=True))
    return True
