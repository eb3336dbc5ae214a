"""Outer arithmetic on the centre and generators of a zonotope, whatever the shape of its members."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._linalg import powers
from setarith._numerics import _error_free, _exact, _inputs, _kernel as kernel
from setarith._numerics._error_free import rough_total_up, total_up
from setarith._numerics._errors import UndecidedError
from setarith._numerics._inputs import frozen
from setarith._numerics._kernel import Array

MAX_ENTRIES = 2**27  # in all generators of a result together: one gigabyte
_EXACT_PRODUCT_WORK = 256  # multiplications up to which a product is rounded once, from its exact value
_FEW_TERMS = 8
_FEW_ENTRIES = 64  # in the generators of a set of vectors, up to which Python's lists are quicker than NumPy


class Terms(NamedTuple):
    """All ``center + Σ y[i] * stack[i] + e`` with ``|y| <= 1`` and ``|e| <= radius``. None is a radius of zero."""

    center: Array
    stack: Array
    radius: Array | None = None

    @classmethod
    def of_box(cls, box: IntervalMatrix) -> "Terms":
        return cls(box.center, np.empty((0, *box.shape)), box.radius if np.count_nonzero(box.radius) else None)

    @property
    def columns(self) -> Array:
        """The flattened generators, one to a column."""
        return self.stack.reshape(len(self.stack), self.center.size).T

    @property
    def together(self) -> Array:
        """The centre and then the generators, along the first axis."""
        return np.concatenate([self.center[None], self.stack]) if len(self.stack) else self.center[None]


def enclosed(center: IntervalMatrix, lower: Array, upper: Array) -> Terms:
    """From bounds on a user's generators: the lower ones, and a box of further generators for what they leave out."""
    if 0 in center.shape:
        raise ValueError("center has no entries, but a zonotope needs at least one dimension")
    if not (np.isfinite(lower).all() and np.isfinite(upper).all()):
        raise ValueError("generators must be finite")
    radius = center.radius
    if not np.array_equal(lower, upper):
        radius = kernel.add_up(radius, total_up(kernel.add_up(upper, -lower)))
    _inputs.require_finite(radius, "the radius of center")
    return Terms(center.center, frozen(np.concatenate([lower, entrywise(radius)])))


def assembled(terms: Terms) -> Terms:
    """The same set, read-only, with the radius as further generators and with no generator that is zero."""
    center, stack, radius = terms
    if not center.size:
        raise ValueError("the result has no entries, but a zonotope needs at least one dimension")
    if center.ndim == 1 and stack.size + center.size**2 <= _FEW_ENTRIES:
        rows = list(filter(any, stack.tolist()))
        for k, value in enumerate(() if radius is None else radius.tolist()):
            if value:
                rows.append([0.0] * len(center))
                rows[-1][k] = value
        entries = list(itertools.chain.from_iterable(rows))
        if math.isfinite(sum(entries) + sum(center.tolist())):
            return Terms(frozen(center), frozen(np.array(entries)).reshape(len(rows), len(center)))
    if radius is not None and np.count_nonzero(radius):
        stack = np.concatenate([stack, entrywise(radius)])
    _require_bounded(center, stack)
    used = np.logical_or.reduce(stack.reshape(len(stack), center.size), axis=1, dtype=bool)
    return Terms(frozen(center), frozen(stack if np.count_nonzero(used) == len(used) else stack[used]))


def entrywise(radius: Array) -> Array:
    """One array for each nonzero entry, holding that entry alone."""
    flat = radius.ravel()
    places = flat.nonzero()[0]
    _require_room(len(places) * flat.size)
    stack = np.zeros((len(places), flat.size))
    stack[np.arange(len(places)), places] = flat[places]
    return stack.reshape(len(places), *radius.shape)


def add_radii(first: Array | None, second: Array | None) -> Array | None:
    if first is None or second is None:
        return second if first is None else first
    return kernel.add_up(first, second)


def minkowski_sum(a: Terms, b: Terms) -> Terms:
    center, error = (
        _error_free.sum_and_error(a.center, b.center) if np.count_nonzero(b.center) else (a.center.copy(), None)
    )
    return Terms(center, np.concatenate([a.stack, b.stack]), add_radii(error, add_radii(a.radius, b.radius)))


def scaled(terms: Terms, factor: IntervalMatrix) -> Terms:
    """The multiples by a scalar interval of terms that have no radius."""
    products = factor * terms.together.reshape(-1, terms.center.size)
    middle = products.center.reshape(len(products), *terms.center.shape)
    return Terms(middle[0], middle[1:], total_up(products.radius).reshape(terms.center.shape))


def product(left: Terms, right: Terms) -> Terms:
    """Every term (centre or generator) of one operand times every term of the other. At most one has a radius.

    If one operand has no generators, generator i of the result comes from generator i of the other.
    """
    _inputs.require_product(left.center.shape, right.center.shape)
    if left.center.ndim == 2 and right.center.ndim == 1 and not len(left.stack) and left.radius is right.radius is None:
        return _mapped(left.center, right.together)
    a, b = left.together, right.together
    shape = a.shape[1:-1] + b.shape[2:]
    rows, columns = math.prod(a.shape[1:-1]), math.prod(b.shape[2:])
    _require_room(len(a) * len(b) * rows * columns)
    middle, errors = _point_product(a.reshape(len(a) * rows, a.shape[-1]), _side_by_side(b))
    blocks, stacked = (len(a), rows, len(b), columns), (len(a) * len(b), *shape)
    middle = middle.reshape(blocks).swapaxes(1, 2).reshape(stacked)
    errors = errors.reshape(blocks).swapaxes(1, 2).reshape(stacked)
    radius = rough_total_up(errors)
    if left.radius is not None:
        radius = kernel.add_up(radius, kernel.product_up(left.radius, total_up(np.abs(b))))
    if right.radius is not None:
        radius = kernel.add_up(radius, kernel.product_up(total_up(np.abs(a)), right.radius))
    return Terms(np.array(middle[0]), middle[1:], radius)


def _mapped(matrix: Array, rows: Array) -> Terms:
    """A plain matrix times a centre and generators that are vectors, which is the commonest product."""
    _require_room(len(rows) * len(matrix))
    # A matrix whose entries all have full length rounds nearly every product, so no exact ones are looked for.
    if len(rows) > _FEW_TERMS and matrix.size <= _FEW_ENTRIES and all(map(_is_long, matrix.ravel().tolist())):
        middle, radius = _error_free.mapped_rows(matrix, rows)
        return Terms(middle[0], middle[1:], radius)
    middle, errors = _point_product(rows, matrix.T)
    return Terms(middle[0], middle[1:], rough_total_up(errors))


def _is_long(value: float) -> bool:
    return bool(math.frexp(value)[0] * 2.0**40 % 1)


def _point_product(a: Array, b: Array) -> tuple[Array, Array]:
    """Centre and radius around ``a @ b``. A small product that doubles can hold is exact, so flat sets stay flat."""
    if a.size * b.shape[1] > _EXACT_PRODUCT_WORK:
        return kernel.product(a, None, b, None)
    if (nearest := _error_free.nearest_product(a, b)) is not None:
        return nearest
    exact = _exact.product(a, b)
    return IntervalMatrix._between(_exact.below(exact), _exact.above(exact))._ball


def box(terms: Terms) -> IntervalMatrix:
    """The smallest box around the set, outer by rounding."""
    radius = total_up(np.abs(terms.stack))
    return IntervalMatrix._around(terms.center, radius if terms.radius is None else kernel.add_up(radius, terms.radius))


def reduced(terms: Terms, count: int, units: Array | None = None) -> Terms:
    """At most ``count`` generators, once assembled: those nearest to an axis give way to their box (Girard, 2005).

    ``units`` has the length that counts as 1 along each axis, when the generators are ranked.
    """
    sizes, room = np.abs(terms.stack), count - terms.center.size
    if units is None and sizes.ndim == 2 and sizes.size <= _FEW_ENTRIES:
        scores = [max(row) - sum(row) for row in sizes.tolist()]
        order = sorted(range(len(scores)), key=scores.__getitem__)
        return Terms(terms.center, terms.stack.take(sorted(order[:room]), 0), total_up(sizes.take(order[room:], 0)))
    lengths = sizes.reshape(len(sizes), terms.center.size)
    with np.errstate(all="ignore"):
        lengths = lengths if units is None else lengths / units
        ranking = (np.maximum.reduce(lengths, axis=1) - np.add.reduce(lengths, axis=1)).argsort(kind="stable")
    kept, boxed = ranking[:room], ranking[room:]
    kept.sort()
    return Terms(terms.center, terms.stack[kept], total_up(sizes[boxed]))


def propagated(terms: Terms, A: IntervalMatrix, steps: int) -> Terms:
    """For ``A = C ± Δ`` and j steps, ``C^j Z + Σ C^(j-1-i) ⟦F_i⟧``, where ``F_i = Δ |T^i(Z)|``."""
    shape, start = terms.center.shape, _side_by_side(terms.together)
    C = powers(IntervalMatrix(A.center), steps + 1)
    sizes = [power.magnitude for power in C]
    boxes: list[Array] = []
    for i in range(steps if A.radius.any() else 0):
        size = total_up(_one_by_one((C[i] @ start).magnitude, shape))
        if boxes:
            size = kernel.add_up(size, kernel.product_up(np.hstack(sizes[:i]), np.concatenate(boxes[::-1])))
        boxes.append(kernel.product_up(A.radius, size))
        _require_bounded(boxes[-1])
    later = [C[steps - 1 - i] @ _side_by_side(entrywise(F)) for i, F in enumerate(boxes)]
    whole = IntervalMatrix.hstack([C[steps] @ start, *later])
    middle = _one_by_one(whole.center, shape)
    return Terms(middle[0], middle[1:], total_up(_one_by_one(whole.radius, shape)))


def _side_by_side(stack: Array) -> Array:
    """Stacked vectors or matrices as the columns of one matrix."""
    return stack.swapaxes(0, 1).reshape(stack.shape[1], len(stack) * math.prod(stack.shape[2:]))


def _one_by_one(matrix: Array, shape: tuple[int, ...]) -> Array:
    """The inverse of `_side_by_side`."""
    return matrix.reshape(shape[0], -1, *shape[1:]).swapaxes(0, 1)


def _require_bounded(*parts: Array) -> None:
    for part in parts:
        if np.count_nonzero(np.isfinite(part)) < part.size:
            raise OverflowError("the result is unbounded or too large for doubles, which a zonotope cannot express")


def _require_room(entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise UndecidedError(f"the generators would have {entries} entries, past {MAX_ENTRIES}: use reduce() or box()")
