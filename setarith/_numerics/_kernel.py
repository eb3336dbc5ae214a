"""The rounding kernel, on which every other bound on floating-point error is built.

Entrywise operations find the sign of their own rounding error exactly and return the two nearest doubles.
Matrix products use an a-priori bound that holds for any order of summation, with or without fused multiply-add.
docs/proofs.md derives each bound, and tests/core/numerics/test_kernel.py removes each term in turn.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import RoundingError

Array = NDArray[Any]

EPSILON = 2.0**-52  # relative error of one operation, even in a BLAS thread that rounds in another direction
SMALLEST = 2.0**-1074  # absolute error of one product that underflows
UNDERFLOW = 2.0**-1022  # more than the underflow of a whole inner product: 4 * MAX_TERMS * SMALLEST
MAX_TERMS = 2**26 - 1  # up to here, k EPSILON / (1 - k EPSILON) <= (k + 1) EPSILON


def require_default_rounding(one: float = 1.0, smallest: float = SMALLEST) -> None:
    """Refuse to go on unless this thread rounds to nearest and keeps subnormals.

    The probes are arguments so that Python cannot fold them when it compiles this file.
    """
    if one + 2.0**-60 != one or one - 2.0**-60 != one:
        raise RoundingError(
            "this process does not round to nearest, so setarith cannot bound its errors. "
            "Some imported library changed the mode: restore it with fesetround(FE_TONEAREST)."
        )
    if (smallest + smallest) * 2.0**1000 == 0.0:
        raise RoundingError(
            "this process flushes subnormal numbers to zero, so setarith cannot bound its errors. "
            "Some imported library was built with -ffast-math: run setarith in a process without it."
        )


def round_up(value: Fraction) -> float:
    """The least double that is not below an exact number."""
    require_default_rounding()
    try:
        nearest = float(value)
    except OverflowError:
        return math.inf if value > 0 else math.nextafter(-math.inf, 0.0)
    if type(value) is Fraction:  # comparing integers is several times quicker
        top, bottom = nearest.as_integer_ratio()
        is_short = top * value.denominator < value.numerator * bottom
    else:
        is_short = nearest < value
    return math.nextafter(nearest, math.inf) if is_short else nearest


def round_down(value: Fraction) -> float:
    """The greatest double that is not above an exact number."""
    return 0.0 - round_up(-value)


def add_up(a: Array | float, b: Array | float) -> Array:
    """The least doubles that are not below ``a + b``."""
    require_default_rounding()
    with np.errstate(all="ignore"):
        total = np.add(a, b)
        # Subtracting the larger operand is exact. The other test cannot fire wrongly, as rounding is monotone.
        short = (total - a < b) | (total - b < a)
        return np.where(short, np.nextafter(total, np.inf), total)


def add_down(a: Array | float, b: Array | float) -> Array:
    """The greatest doubles that are not above ``a + b``."""
    return np.asarray(0.0 - add_up(-a, -b))


def _excess(a: Array, b: Array, reference: Array) -> Array:
    """Numbers with the exact sign of ``a * b - reference``; NaN where infinities hide it.

    This is Dekker's error-free product, on the significands so that nothing can underflow or overflow.
    """
    (a, a_exponent), (b, b_exponent), (reference, exponent) = np.frexp(a), np.frexp(b), np.frexp(reference)
    a_high, b_high = (x * (2.0**27 + 1) - (x * (2.0**27 + 1) - x) for x in (a, b))
    a_low, b_low = a - a_high, b - b_high
    product = a * b
    error = ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low
    # A nonzero product lies in [1/4, 1), so a shift by more than 8 places cannot change the comparison.
    return np.asarray((product - np.ldexp(reference, np.clip(exponent - a_exponent - b_exponent, -8, 8))) + error)


def _bracket(nearest: Array, excess: Array) -> tuple[Array, Array]:
    """Doubles around a true value, from the nearest one and the sign of their difference. NaN widens both ways."""
    require_default_rounding()
    lower = np.where(excess >= 0, nearest, np.nextafter(nearest, -np.inf))
    upper = np.where(excess <= 0, nearest, np.nextafter(nearest, np.inf))
    return lower, upper


def multiply(a: Array, b: Array) -> tuple[Array, Array]:
    """The doubles just below and above ``a * b``. Zero times an infinite bound is zero."""
    with np.errstate(all="ignore"):
        zero = (a == 0) | (b == 0)
        nearest = np.where(zero, 0.0, a * b)
        return _bracket(nearest, np.where(zero, 0.0, _excess(a, b, nearest)))


def divide(a: Array, b: Array) -> tuple[Array, Array]:
    """The doubles just below and above ``a / b``, for ``b >= 0``. Both 0 / 0 and anything over infinity are zero."""
    with np.errstate(all="ignore"):
        zero = (a == 0) | np.isinf(b)
        nearest = np.where(zero, 0.0, a / np.abs(b))
        return _bracket(nearest, np.where(zero, 0.0, -_excess(nearest, b, a)))


def root(a: Array) -> tuple[Array, Array]:
    """The doubles just below and above the square root of ``a >= 0``."""
    with np.errstate(all="ignore"):
        nearest = np.sqrt(a)
        return _bracket(nearest, -_excess(nearest, nearest, a))


def _gamma(terms: int) -> float:
    """Bound on the relative error of that many operations in a row.

    No test can show the ``+ 1``, the second-order term: EPSILON is already twice the error of rounding to nearest.
    """
    if terms > MAX_TERMS:
        raise ValueError(f"a sum of {terms} products is past the {MAX_TERMS} that the error bound covers: split it")
    return (terms + 1) * EPSILON


def _sum_of_products_up(pairs: list[tuple[Array, Array]], roundings: int) -> Array:
    """Upper bound on the sum of ``a @ b`` over non-negative pairs, whose entries were each rounded so many times.

    It also leaves room for the underflow of one more product with the same pattern of zeros.
    No test can show ``roundings`` or the ``+ 3`` for the last operations, for the reason given at `_gamma`.
    """
    total = np.asarray(pairs[0][0] @ pairs[0][1])
    for a, b in pairs[1:]:
        total += a @ b
    has_zeros = np.count_nonzero(total) < total.size
    total *= 1.0 + _gamma(sum(a.shape[-1] for a, _ in pairs) + roundings + 3)
    total += UNDERFLOW
    if has_zeros or np.count_nonzero(np.isnan(total)):
        total[np.isnan(total)] = np.inf
        # An entry with no nonzero term is exactly zero. Keeping it so also keeps slow subnormals out of BLAS.
        terms = sum((a != 0).astype(np.float32) @ (b != 0).astype(np.float32) for a, b in pairs)
        total[terms == 0] = 0.0
    return total


def product_up(a: Array, b: Array) -> Array:
    """Upper bound on ``a @ b`` for non-negative operands."""
    require_default_rounding()
    with np.errstate(all="ignore"):
        return _sum_of_products_up([(a, b)], 0)


def sum_up(a: Array) -> Array:
    """Upper bound on the sum along the last axis; exact when no partial sum rounds."""
    if a.shape[-1] == 0:
        return np.zeros(a.shape[:-1])
    while a.shape[-1] > 1:
        half = a.shape[-1] // 2
        a = np.concatenate([add_up(a[..., :half], a[..., half : 2 * half]), a[..., 2 * half :]], axis=-1)
    return a[..., 0]


def product(a: Array, a_radius: Array | None, b: Array, b_radius: Array | None) -> tuple[Array, Array]:
    """Centre and radius that enclose ``(a ± a_radius) @ (b ± b_radius)``, in three BLAS calls (Rump, 1999)."""
    require_default_rounding()
    with np.errstate(all="ignore"):
        center = np.asarray(a @ b)
        b_size = np.abs(b)
        spread = b_size * _gamma(a.shape[-1])
        spread += np.minimum(b_size, SMALLEST)  # the line above may underflow
        if b_radius is not None:
            spread += b_radius
            b_size += b_radius
        pairs = [(np.abs(a), spread)]
        if a_radius is not None:
            pairs.append((a_radius, b_size))
        radius = _sum_of_products_up(pairs, 3)
        if np.count_nonzero(np.isfinite(center)) < center.size:
            lost = ~np.isfinite(center)
            center[lost], radius[lost] = 0.0, np.inf
    return center, radius


class AbsoluteRows:
    """Proves ``L z + S |G z| <= b`` for every L and G in two interval matrices, in a few microseconds.

    The radii and all rounding errors are folded beforehand into weights on ``|G z|`` and ``|z|``, so that
    the test is ``L z + weights |inner z| <= b`` in floats.
    No test can show that this preparation rounds upward: the margin of 2 gamma on each weight hides one rounding.
    """

    def __init__(self, L: Array, L_radius: Array, S: Array, G: Array, G_radius: Array, b: Array) -> None:
        size = L.shape[1]
        gamma = np.asarray(_gamma(2 * size + len(G) + 1))  # for a row's terms all together, summed in any order
        G_error = add_up(G_radius, multiply(gamma, np.abs(G))[1])
        L_error = add_up(L_radius, multiply(gamma, np.abs(L))[1])
        weights = np.hstack([S, add_up(L_error, product_up(np.abs(S), G_error))])
        # The weighted sum rounds too: w + 2 gamma |w| still exceeds w after it has lost gamma of its own size.
        weights = add_up(weights, multiply(2 * gamma, np.abs(weights))[1])
        underflow = product_up(np.hstack([np.abs(S), np.ones((len(S), 1))]), np.full(len(G) + 1, UNDERFLOW))
        self._terms, self._table = np.vstack([G, np.eye(size), np.eye(size)]), np.hstack([weights, L])
        self.inner, self._bound = self._terms[:-size], add_down(b, -underflow)
        self.weights, self.linear = self._table[:, :-size], self._table[:, -size:]
        # While z stays below this, no partial sum can overflow to -inf and so pass for small.
        growth = max(np.abs(part).max(initial=1.0) for part in (L, G, weights))
        self._largest = 2.0**900 / float(growth) / float(growth)

    def hold(self, z: Array) -> bool:
        """True if every row provably holds at ``z``. False proves nothing."""
        require_default_rounding()
        if not math.hypot(*z.tolist()) <= self._largest:
            return False
        terms = self._terms.dot(z)  # inner z, and then z
        np.abs(inner := terms[: -len(z)], inner)
        return 0 not in (self._table.dot(terms) <= self._bound).tobytes()  # no False; `all` is far slower
