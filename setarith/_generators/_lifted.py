"""Outer operations on constrained zonotopes, carried out on their lifted zonotopes.

The set of all c + G y with |y| <= 1 and A y = b is the slice at (x, 0) of the zonotope with centre (c, -b) and
generators [G; A]. Any enclosure of that zonotope encloses the slice, so a rounding error in a constraint becomes one
more generator, as it does in a coordinate. The formulas are those of Scott et al. (2016) unless another is named.
"""

from typing import NamedTuple

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._numerics import _error_free, _kernel as kernel
from setarith._numerics._kernel import Array

from . import _terms
from ._terms import Terms


class Lifted(NamedTuple):
    """A lifted zonotope, whose first ``dimension`` entries are coordinates and whose others are constraints."""

    terms: Terms
    dimension: int

    @property
    def coordinates(self) -> Terms:
        """The zonotope that is left when the constraints are ignored."""
        return Terms(self.terms.center[: self.dimension], self.terms.stack[:, : self.dimension])

    @property
    def constraints(self) -> Terms:
        """All values of A y - b."""
        return Terms(self.terms.center[self.dimension :], self.terms.stack[:, self.dimension :])


def joined(coordinates: Terms, *constraints: Terms) -> Lifted:
    """Blocks of rows over the same weights, one below the other. A block with fewer generators ends in zeros."""
    blocks = [coordinates, *constraints]
    count = max(len(block.stack) for block in blocks)
    center = np.concatenate([block.center for block in blocks])
    stack = np.hstack([np.pad(block.stack, ((0, count - len(block.stack)), (0, 0))) for block in blocks])
    radius = np.concatenate([np.zeros(len(block.center)) if block.radius is None else block.radius for block in blocks])
    return Lifted(_terms.assembled(Terms(center, stack, radius)), len(coordinates.center))


def empty(dimension: int) -> Lifted:
    """The one constraint reads 0 = 1."""
    return joined(Terms(np.zeros(dimension), np.zeros((0, dimension))), Terms(-np.ones(1), np.zeros((0, 1))))


def _after(count: int, block: Terms) -> Terms:
    """The same block on weights that follow so many others."""
    return block._replace(stack=np.pad(block.stack, ((count, 0), (0, 0))))


def image(matrix: IntervalMatrix, Z: Lifted, magnitude: Array | None = None) -> Terms:
    """``matrix @ x`` over the weights of Z. ``magnitude`` bounds |x|, if better than the generators alone do."""
    if magnitude is None:
        return _terms.product(Terms.of_box(matrix), Z.coordinates)
    nominal = _terms.product(Terms.of_box(IntervalMatrix(matrix.center)), Z.coordinates)
    return nominal._replace(radius=_terms.add_radii(nominal.radius, kernel.product_up(matrix.radius, magnitude)))


def minkowski_sum(Z: Lifted, Y: Lifted) -> Lifted:
    total = _terms.minkowski_sum(Z.coordinates, Y.coordinates)
    return joined(total, Z.constraints, _after(len(Z.terms.stack), Y.constraints))


def intersection(Z: Lifted, values: Terms, Y: Lifted) -> Lifted:
    """The members of Z for which ``values``, a block over the same weights, lies in Y."""
    gap = _terms.minkowski_sum(values, Terms(-Y.coordinates.center, -Y.coordinates.stack))
    return joined(Z.coordinates, Z.constraints, _after(len(Z.terms.stack), Y.constraints), gap)


def restricted(Z: Lifted, values: Terms, lower: Array, upper: Array) -> Lifted:
    """The members of Z for which ``values`` lies between two bounds. A row that cuts costs one generator."""
    reach = _terms.box(values)
    if ((lower > reach.upper) | (upper < reach.lower)).any():
        return empty(Z.dimension)
    cuts = (lower > reach.lower) | (upper < reach.upper)
    allowed = IntervalMatrix._between(np.maximum(lower, reach.lower)[cuts], np.minimum(upper, reach.upper)[cuts])
    chosen = Terms(values.center[cuts], values.stack[:, cuts], None if values.radius is None else values.radius[cuts])
    return joined(Z.coordinates, Z.constraints, _terms.minkowski_sum(chosen, Terms.of_box(-allowed)))


def within_half_spaces(Z: Lifted, values: Terms, H: Array, b: Array) -> Lifted:
    """The members of Z with ``H @ values <= b``. Two opposite rows share one constraint."""
    strips: dict[tuple[float, ...], list[float]] = {}  # from a normal to the least and the most along it
    for normal, offset in zip(H, b.tolist(), strict=True):
        if (strip := strips.get(tuple(-normal))) is not None and normal.any():
            strip[0] = max(strip[0], -offset)
        else:
            strip = strips.setdefault(tuple(normal), [-np.inf, np.inf])
            strip[1] = min(strip[1], offset)
    if not strips:
        return Z
    normals, (lower, upper) = np.array(list(strips)), np.array(list(strips.values())).T
    if (lower > upper).any():
        return empty(Z.dimension)
    along = _terms.product(Terms.of_box(IntervalMatrix(normals)), values._replace(radius=None))
    if values.radius is not None:
        along = along._replace(radius=_terms.add_radii(along.radius, kernel.product_up(np.abs(normals), values.radius)))
    return restricted(Z, along, lower, upper)


def convex_hull(Z: Lifted, Y: Lifted) -> Lifted:
    """After Raghuraman and Koeln (2022), with one more weight t that shares a member out between the two sets.

    x = c₁ (1 + t)/2 + G₁ y₁ + c₂ (1 - t)/2 + G₂ y₂,  where  A₁ y₁ = b₁ (1 + t)/2  and  |y₁| <= (1 + t)/2,
    and likewise for y₂ with -t. The weights are ordered t, y₁, y₂.
    """
    first, second = len(Z.terms.stack), len(Y.terms.stack)

    def shared(one: Array, other: Array, stack: Array) -> Terms:
        halves = IntervalMatrix([one, other]) * 0.5
        (center, slope), errors = _error_free.sum_and_error(halves.center[:1], halves.center[1:] * [[1], [-1]])
        radius = _error_free.total_up(np.vstack([errors, 2 * halves.radius]))
        return Terms(center, np.vstack([slope, stack]), radius)

    A1, A2 = Z.constraints, _after(first, Y.constraints)
    # ±y - (1 ± t)/2 lies in [-2, 0], so ±y ∓ t/2 + 1/2 lies in [-1, 1].
    rates = np.vstack([np.repeat([-0.5, 0.5], [first, second]), np.eye(first + second)])
    limits = np.hstack([rates, rates * np.append(1.0, -np.ones(first + second))[:, None]])
    return joined(
        shared(Z.coordinates.center, Y.coordinates.center, np.vstack([Z.coordinates.stack, Y.coordinates.stack])),
        shared(A1.center, 0 * A1.center, A1.stack),
        shared(0 * A2.center, A2.center, A2.stack),
        Terms(np.full(limits.shape[1], 0.5), limits, np.ones(limits.shape[1])),
    )
