"""Sums and products together with their exact rounding errors, and the tight bounds that are built on them."""

import math
import operator
from typing import NamedTuple

import numpy as np

from ._kernel import EPSILON, UNDERFLOW, Array, _gamma, add_up, require_default_rounding

_FEW = 64  # terms up to which fsum beats NumPy's overhead
_SAFE_EXPONENT = 400  # between 2**-400 and 2**400, no product of halves overflows or underflows


class Pair(NamedTuple):
    """The exact sum of two doubles."""

    head: Array
    tail: Array


def two_sum(a: Array, b: Array) -> Pair:
    """Exactly ``a + b`` (Knuth). After an overflow the tail is not finite."""
    head = a + b
    part = head - a
    return Pair(head, (a - (head - part)) + (b - part))


def _halves(x: Array) -> Pair:
    """Exactly x, in two parts of at most 26 bits each (Veltkamp)."""
    scaled = x * (2.0**27 + 1)
    head = scaled - (scaled - x)
    return Pair(head, x - head)


def two_product(a: Array, b: Array) -> Pair:
    """Exactly ``a * b`` (Dekker), for operands below 2**990 and unless a part underflows."""
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    head = a * b
    return Pair(head, ((a_high * b_high - head) + a_high * b_low + a_low * b_high) + a_low * b_low)


def sum_and_error(a: Array, b: Array) -> tuple[Array, Array]:
    """The doubles nearest to ``a + b``, and exactly how far off they are. That is infinite after an overflow."""
    require_default_rounding()
    with np.errstate(all="ignore"):
        total = a + b
        # With the larger operand first, both differences are exact and cannot overflow (Dekker).
        return total, np.abs(np.where(np.abs(a) >= np.abs(b), (total - a) - b, (total - b) - a))


def total_up(stack: Array) -> Array:
    """Upper bound on the sum of non-negative arrays along the first axis, within 2 ulps; exact if nothing rounds."""
    require_default_rounding()
    if len(stack) < 2:
        return np.asarray(stack.sum(axis=0))
    if stack.size <= _FEW:
        columns = stack.reshape(len(stack), stack[0].size).T.tolist()
        return np.array(list(map(_sum_up, columns))).reshape(stack.shape[1:])
    with np.errstate(all="ignore"):
        partial = np.add.accumulate(stack, axis=0)
        before, added = partial[:-1], stack[1:]
        errors = np.minimum(before, added) - (partial[1:] - np.maximum(before, added))  # exact, as above
        lost = np.add.reduce(errors) + _gamma(len(stack)) * np.add.reduce(np.abs(errors))
    return add_up(partial[-1], np.fmin(lost, np.inf))  # an overflow leaves NaN in lost, which fmin makes infinite


def _sum_up(terms: list[float]) -> float:
    """The least double that is not below a non-negative sum. fsum rounds only once, so it keeps the error's sign."""
    try:
        nearest = math.fsum(terms)
        return math.nextafter(nearest, math.inf) if math.fsum([-nearest, *terms]) > 0 else nearest
    except (OverflowError, ValueError):  # the sum overflows, or a term is infinite
        return math.inf


def rough_total_up(stack: Array) -> Array:
    """As `total_up`, but quicker, and too large by up to two roundings for each term. Zeros give zero."""
    with np.errstate(all="ignore"):
        return np.asarray(np.add.reduce(stack) * (1.0 + _gamma(len(stack))))


def mapped_rows(matrix: Array, rows: Array) -> tuple[Array, Array]:
    """``matrix @ row`` in floats for each row, and a bound on the sum of all their absolute errors.

    With k columns, those are at most ``gamma(k) |matrix| Σ |row|``. One more unit in gamma pays for finding that.
    """
    require_default_rounding()
    with np.errstate(all="ignore"):
        sizes = np.abs(matrix) @ np.add.reduce(np.abs(rows))
        return rows @ matrix.T, sizes * _gamma(rows.shape[1] + 1) + UNDERFLOW


def nearest_product(a: Array, b: Array) -> tuple[Array, Array] | None:
    """The doubles nearest to the product of two small finite matrices, and a bound on how far off they are.

    The bound is zero where the product is exact. The answer is None if an entry is extremely large or small,
    or there is no term.
    """
    require_default_rounding()
    factors = np.concatenate([a, b.T])
    if not len(b) or np.count_nonzero(np.abs(np.frexp(factors)[1]) > _SAFE_EXPONENT):
        return None
    # Each entry is the sum of four exact products of halves for each term, and fsum rounds that sum only once.
    high, low = _halves(factors)
    rows, shape = len(a), (len(a), b.shape[1])
    left = np.concatenate([high, high, low, low], axis=1)[:rows, None]
    right = np.concatenate([high, low, high, low], axis=1)[rows:]
    terms = (left * right).reshape(rows * shape[1], 4 * len(b)).T.tolist()
    nearest = list(map(math.fsum, zip(*terms, strict=True)))
    errors = list(map(math.fsum, zip(*terms, map(operator.neg, nearest), strict=True)))
    return np.array(nearest).reshape(shape), (np.abs(errors) * (1.0 + 2 * EPSILON)).reshape(shape)
