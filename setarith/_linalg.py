"""Verified linear algebra on interval matrices."""

import math
import operator
from fractions import Fraction
from typing import Any

import numpy as np

from ._interval import IntervalMatrix, as_interval
from ._numerics import _kernel as kernel
from ._numerics._errors import UndecidedError
from ._numerics._kernel import Array

_TAYLOR_TERMS = 18  # at norm 1/2, the remainder is below 1e-22


def square_matrix(value: Any, name: str = "the matrix") -> IntervalMatrix:
    """The value as an interval matrix. Raises a ValueError with this name unless it is square."""
    matrix = as_interval(value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be square, not of shape {matrix.shape}")
    return matrix


def powers(matrix: IntervalMatrix, count: int) -> list[IntervalMatrix]:
    """Outer: the powers 0 to ``count - 1``, each from two of half its order so that widths do not grow like |A|^j."""
    result = [IntervalMatrix(np.eye(len(matrix))), matrix]
    for j in range(2, count):
        result.append(result[j // 2] @ result[j - j // 2])
    return result[:count]


def matrix_power(matrix: Any, exponent: int) -> IntervalMatrix:
    """Outer: all products of ``exponent`` members, each chosen freely; of their inverses if it is negative.

    Costs about ``2 log2(exponent)`` products.

    Parameters
    ----------
    matrix
        A square matrix or interval matrix.
    exponent
        A whole number.

    Returns
    -------
    An interval matrix of the same shape.

    Raises
    ------
    UndecidedError
        If the exponent is negative and some member may be singular.

    Examples
    --------
    >>> [[1.0, 10.0], [0.0, 1.0]] in matrix_power([[1.0, 1.0], [0.0, 1.0]], 10)
    True
    """
    base, exponent = square_matrix(matrix), operator.index(exponent)
    if exponent == 0:
        return IntervalMatrix(np.eye(len(base)))
    result = base = inverse(base) if exponent < 0 else base
    for bit in bin(abs(exponent))[3:]:
        result = result @ result
        if bit == "1":
            result = result @ base
    return result


def fixed_point_above(growth: Array, start: Array) -> Array | None:
    """Some ``v > start + growth @ v`` near the least one, or None. Both operands are non-negative.

    Finding one proves that the spectral radius of ``growth`` is below 1, and bounds every v that obeys
    ``v <= start + growth @ v``.
    """
    with np.errstate(all="ignore"):
        for slack in (1e-12, 1e-7, 1e-3):
            # The Neumann series by doubling adds only positive terms, so it is accurate in every entry.
            power, v = growth * (1 + slack), start * (1 + slack) + 2.0**-900
            for _ in range(64):
                v, previous, power = v + power @ v, v, power @ power
                if np.array_equal(v, previous) or not np.isfinite(v).all():
                    break
            if np.isfinite(v).all() and (kernel.add_up(start, kernel.product_up(growth, v)) < v).all():
                return np.asarray(v)
    return None


def solve(matrix: Any, right_side: Any) -> IntervalMatrix:
    """Outer: all x with ``A @ x = b`` for members A and b. Success proves that every A is invertible.

    Parameters
    ----------
    matrix
        A matrix or interval matrix of shape (n, n).
    right_side
        Numbers or intervals of shape (n,) or (n, columns).

    Returns
    -------
    An interval matrix with the shape of the right side.

    Raises
    ------
    UndecidedError
        If some member of the matrix may be singular.

    Examples
    --------
    >>> from fractions import Fraction
    >>> [Fraction(1, 3)] in solve([[3.0]], [1.0])
    True
    """
    A, b = square_matrix(matrix), as_interval(right_side)
    if b.shape[:1] != A.shape[:1]:
        raise ValueError(f"cannot solve a system of shape {A.shape} with a right side of shape {b.shape}")
    with np.errstate(all="ignore"):
        try:
            R = np.linalg.inv(A.center)
        except np.linalg.LinAlgError:
            R = np.full(A.shape, np.nan)
        guess = R @ b.center
    if np.isfinite(R).all() and np.isfinite(guess).all():
        # The error e = x - guess obeys e = R (b - A guess) + (I - R A) e.
        residual, contraction = R @ (b - A @ guess), np.eye(len(A)) - R @ A
        error = fixed_point_above(contraction.magnitude, residual.magnitude)
        if error is not None:
            return guess + (residual + contraction @ IntervalMatrix(0.0, error))
    raise UndecidedError("could not prove that every member is invertible: the matrix is too wide or nearly singular")


def inverse(matrix: Any) -> IntervalMatrix:
    """Outer: the inverses of all members of a square matrix or interval matrix.

    Raises `UndecidedError` unless all are provably invertible.

    >>> [[0.5, -0.25], [0.0, 0.5]] in inverse([[2.0, 1.0], [0.0, 2.0]])
    True
    """
    A = square_matrix(matrix)
    return solve(A, np.eye(len(A)))


def expm(matrix: Any) -> IntervalMatrix:
    """Outer: the matrix exponentials of all members, by scaling, a Taylor series with its remainder, and squaring.

    The matrix is square, and the result has its shape. For a small, wide matrix `discretize` is tighter.

    >>> e = expm([[1.0]])[0, 0]
    >>> bool(e.lower < 2.718281828459045 < e.upper)
    True
    """
    A = square_matrix(matrix)
    size = float(A.norm(math.inf).upper)
    if math.isinf(size):
        return IntervalMatrix(np.zeros(A.shape), math.inf)
    halvings = max(0, math.frexp(size)[1] + 1)
    if A.radius.max(initial=0.0) > 1e-9 * size:
        halvings += 5  # the series widens a radius in proportion to the norm; rounding matters less here
    small = A * Fraction(1, 2**halvings)
    norm = Fraction(float(small.norm(math.inf).upper))
    result = identity = IntervalMatrix(np.eye(len(A)))
    for k in range(_TAYLOR_TERMS, 0, -1):
        result = identity + (small @ result) / k
    # With norm <= 1, each later term is at most half of the one before.
    remainder = 2 * norm ** (_TAYLOR_TERMS + 1) / math.factorial(_TAYLOR_TERMS + 1)
    result = result + IntervalMatrix(0.0, kernel.round_up(remainder) * reaches(A.magnitude))
    for _ in range(halvings):
        result = result @ result
    return result


def reaches(magnitude: Array) -> Array:
    """Where some positive power of the matrix can be nonzero."""
    pattern = magnitude > 0
    for _ in range(len(pattern).bit_length()):
        pattern = pattern | (pattern @ pattern)
    return np.asarray(pattern)


def is_positive_definite(matrix: IntervalMatrix) -> bool:
    """True proves ``x @ A @ x > 0`` for every member A and every nonzero x. False proves nothing."""
    try:
        R = np.linalg.inv(np.linalg.cholesky((matrix.center + matrix.center.T) / 2))
    except np.linalg.LinAlgError:
        return False
    if not np.isfinite(R).all():
        return False
    # R A R' lies within 1 of the identity in both the 1-norm and the inf-norm, hence in the 2-norm.
    gap = np.eye(len(R)) - R @ matrix @ R.T
    return bool(gap.norm(1).upper < 1 and gap.norm(math.inf).upper < 1)
