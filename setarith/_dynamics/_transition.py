"""Solutions of ``de/dt = A(t) e + B(t) v`` for a constant v, where ``[A(t) B(t)]`` moves freely within an affine form.

The transition over a time h is the matrix ``[Φ Ψ]`` with ``e(h) = Φ e(0) + Ψ v``. It is found for a short time by
the Peano-Baker series, and doubled up to h. So a stiff matrix costs the logarithm of its stiffness.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from setarith._linalg import fixed_point_above
from setarith._numerics._affine import Affine, product_above
from setarith._numerics._kernel import Array

_RATE = 0.25  # the series runs over a time in which the fastest mode moves by this much
_MOST_DOUBLINGS = 48
_OUTLYING_RATE = 2.0**30  # up to here, the doublings' rounding costs a slower cell little


class _Series(NamedTuple):
    terms: list[Affine]  # of the orders 1, 2, ...
    tail: Array  # bounds the sum of the later terms' absolute values
    doublings: int


def transition(generator: Affine, accuracy: float) -> Affine:
    """Outer: ``[Φ Ψ]`` over unit time, for the generator ``[A B]``, to about this relative accuracy at a point."""
    series = _series(generator, accuracy)
    result = _sum(series)
    for _ in range(series.doublings):
        result = compose(result, result)
    return result


def compose(later: Affine, earlier: Affine) -> Affine:
    """Outer: the transition of one after the other, ``[Φ₂ Φ₁, Φ₂ Ψ₁ + Ψ₂]``."""
    n = len(later.center)
    product = later[:, :n] @ earlier
    return product[:, :n].beside(product[:, n:] + later[:, n:])


def excursion(generator: Affine, start: Array) -> tuple[Array, Array]:
    """Bounds on ``e(t)`` for all t from 0 to 1, where ``de/dt = A(t) e + b(t)`` and ``|e(0)| <= start``.

    The generator is ``[A b]``. The start and both results are columns, of shape (states, 1, cells).
    """
    series, n = _series(generator.box(), 1e-3), len(start)
    point = Affine.around(np.zeros(start.shape), start, 0)

    def applied(matrix: Affine, column: Affine) -> Affine:
        return matrix[:, :n] @ column + matrix[:, n:]

    # Over a share s of the short time, the term of order k is s^k times a member: it lies between that and zero.
    swept = point
    for term in [*series.terms, Affine.around(np.zeros(series.tail.shape), series.tail, 0)]:
        lower, upper = applied(term, point).bounds()
        swept = swept + Affine.between(np.minimum(lower, 0.0), np.maximum(upper, 0.0), 0)
    lower, upper = swept.bounds()
    step = _sum(series) if series.doublings else generator
    for doubling in range(series.doublings):
        step = compose(step, step) if doubling else step
        later = applied(step, Affine.between(lower, upper, 0)).bounds()
        lower, upper = np.minimum(lower, later[0]), np.maximum(upper, later[1])
    return lower, upper


def _series(generator: Affine, accuracy: float) -> _Series:
    """The terms of the transition over a time ``2^-doublings``.

    The term of order k is a mean of products ``A(t₁) ... A(tₖ₋₁) [A B](tₖ)``, times ``time^k / k!``. Each order has
    its own mean, so the terms are enclosed one by one: Horner's rule would hold only for a constant matrix.
    """
    n = len(generator.center)
    sizes = generator[:, :n].magnitude()
    usable = _usable_cells(sizes)
    largest = sizes.max(axis=-1, where=usable, initial=0.0)
    rate = float(np.abs(np.linalg.eigvals(largest)).max())  # it only chooses the step; the tail is proved below
    doublings = min(max(0, math.frexp(rate / _RATE)[1]), _MOST_DOUBLINGS)
    rate = min(max(rate / 2**doublings, _RATE / 8), _RATE)
    order = next(k for k in range(2, 20) if rate**k / math.factorial(k + 1) <= accuracy)
    if not doublings:
        order = max(order, min(n, 6))  # an input reaches the end of a chain of integrators only at this order
    short = generator.scaled(2.0**-doublings)
    terms = list(_terms(short, order))
    # Each later term is at most `ratio` times the one before, so their sum is at most (ratio + ratio² + ...) times it.
    ratio = Affine.around(largest, 0.0, 0).scaled(2.0**-doublings / (order + 1)).magnitude()
    geometric = fixed_point_above(ratio, ratio)
    if geometric is None:
        return _Series(terms, np.full(generator.center.shape, np.inf), 0)
    tail = product_above(geometric[..., None], terms[-1].magnitude())
    return _Series(terms, np.where(usable, tail, np.inf), doublings)


def _usable_cells(sizes: Array) -> Array:
    """All cells share one short time, so one that is far faster than the rest is given up: it would ruin them all."""
    usable = np.asarray((sizes < 2.0**200).all(axis=(0, 1)))
    if sizes.max(where=usable, initial=0.0) > _OUTLYING_RATE:
        rates = np.abs(np.linalg.eigvals(np.moveaxis(sizes[..., usable], -1, 0))).max(axis=1)
        usable[np.flatnonzero(usable)] = rates <= max(
            _OUTLYING_RATE, 1e3 * float(np.sort(rates)[(len(rates) - 1) // 2])
        )
    return usable


def _terms(generator: Affine, order: int) -> Iterator[Affine]:
    square, term = generator[:, : len(generator.center)], generator
    yield term
    for k in range(2, order + 1):
        term = (square @ term).scaled(1 / k)
        yield term


def _sum(series: _Series) -> Affine:
    total, *larger = reversed(series.terms)
    for term in larger:
        total = total + term
    identity = Affine.around(np.eye(*total.center.shape[:2])[..., None], 0.0, len(total.slopes))
    return (total + identity).widened(series.tail)
