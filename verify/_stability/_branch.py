"""Branch and bound over the box and the unit circle together.

The box is connected, so if one member is Schur and none has an eigenvalue on the circle, all are Schur.
The upper half of the circle is ``z(t) = (1 - t + i t) / (1 - t - i t)`` for t from 0 to 1.
Both methods return True for "no eigenvalue on the circle", the position of an unstable member, or None.
"""

import heapq
import itertools
import math
from fractions import Fraction
from typing import Literal

import numpy as np

from setarith import IntervalMatrix
from setarith.internal import Array, exact as _exact, fixed_point_above, kernel

from ._family import Family
from ._search import NEAR_ONE, spectral_radii

Outcome = Literal[True] | Array | None

_POINTS_PER_UNIT = 4096  # control points that take about as long as one test of a sub-box
_MAX_SETUP = 2 * 10**7  # products of integers
_MAX_DEPTH = 400


def polynomial_cost(family: Family) -> float:
    """What one node of `by_polynomials` takes from the budget; inf if setting it up is too slow."""
    n, per_row = len(family.lower), family.uncertain.sum(axis=1).tolist()
    if sum(per_row) > 20 or math.prod(count + 1 for count in per_row) * n**4 > _MAX_SETUP:
        return math.inf
    return float(1 + 2 ** sum(per_row) * (n + 1) / _POINTS_PER_UNIT)


def by_polynomials(family: Family, budget: int) -> Outcome:
    """Exact, for few uncertain entries.

    ``det(z I - Θ M)`` is affine in each entry, so its values lie in the convex hull of the Bernstein coefficients
    (in t) of the vertices. If these are in an open half-plane, no value is zero.
    """
    count = int(family.uncertain.sum())
    nodes = [(_control_points(family), np.full(count, Fraction(0)), np.full(count, Fraction(1)), 0)]
    complete = True
    for _ in range(int(budget / polynomial_cost(family))):
        if not nodes:
            break
        points, low, high, depth = nodes.pop()
        values = _complex(points)
        if _in_half_plane(points, values):
            continue
        end = next((k for k in (0, -1) if not _in_half_plane(points[..., k, :], values[..., k])), None)
        if depth > _MAX_DEPTH:
            complete = False
        elif end is None:
            nodes += [(half, low, high, depth + 1) for half in _halves(points, count)]
        else:
            if (found := _probe(family, values[..., end], low, high)) is not None:
                return found
            axis = int(np.argmax([np.abs(np.diff(values[..., end], axis=k)).max() for k in range(count)]))
            middle = np.arange(count) == axis, (low + high) / 2
            first, second = _halves(points, axis)
            nodes += [
                (first, low, np.where(*middle, high), depth + 1),
                (second, np.where(*middle, low), high, depth + 1),
            ]
    return True if complete and not nodes else None


def _control_points(family: Family) -> Array:
    """Integers of shape (2, ..., 2, n + 1, 2): the vertex, the Bernstein index, and real and imaginary part."""
    n = len(family.lower)
    # The determinant is affine in a whole row, so raising one entry per row at a time determines it.
    choices = [[None, *np.flatnonzero(row)] for row in family.uncertain]
    coefficients = []
    for raised in itertools.product(*choices):
        position = np.array([[j == choice for j in range(len(family.M))] for choice in raised])
        coefficients += _exact.characteristic_polynomial(family.loop(family.member(position)))
    table = np.array(_exact.primitive(coefficients), dtype=object).reshape(-1, n + 1) @ _bernstein_basis(n)
    table = table.reshape(*map(len, choices), n + 1, 2)
    for row in reversed(range(n)):
        base, *others = np.moveaxis(table, row, 0)
        table = base
        for k, other in enumerate(reversed(others)):
            table = np.stack([table, table + np.expand_dims(other - base, tuple(range(row, row + k)))], axis=row)
    return np.asarray(table)


def _bernstein_basis(n: int) -> Array:
    """Row r: a fixed multiple of the Bernstein coefficients of ``z(t) ** (n - r) * (1 - t - i t) ** n``."""
    basis = np.zeros((n + 1, n + 1, 2), dtype=object)
    for r, k in itertools.product(range(n + 1), repeat=2):
        total = sum((-1) ** j * math.comb(r, j) * math.comb(n - r, k - j) for j in range(k + 1))
        basis[r, k, k % 2] = (-1) ** (k // 2) * total * math.factorial(k) * math.factorial(n - k)
    return basis.reshape(n + 1, -1)


def _halves(points: Array, axis: int) -> tuple[Array, Array]:
    """De Casteljau's subdivision at the middle, times a power of two that keeps it in integers."""
    level = np.moveaxis(points, axis, 0)
    first, second = np.empty_like(level), np.empty_like(level)
    degree = len(level) - 1
    for k in range(degree + 1):
        first[k], second[degree - k] = level[0] << degree - k, level[-1] << degree - k
        level = level[:-1] + level[1:]
    return np.moveaxis(first, 0, axis), np.moveaxis(second, 0, axis)


def _complex(points: Array) -> Array:
    """Approximate values, up to a common factor."""
    excess = max(points.max(), -points.min()).bit_length() - 1000
    parts = (points >> excess if excess > 0 else points).astype(float)
    return np.asarray(parts[..., 0] + 1j * parts[..., 1])


def _in_half_plane(points: Array, values: Array) -> bool:
    reference = np.angle(values.flat[0])
    angles = np.angle(values * np.exp(-1j * reference))
    if np.ptp(angles) > np.pi + 1e-9:
        return False
    normal = reference + (angles.min() + angles.max()) / 2
    x, y = (round(part * 2**40) for part in (math.cos(normal), math.sin(normal)))
    return bool((points[..., 0] * x + points[..., 1] * y > 0).all())


def _probe(family: Family, values: Array, low: Array, high: Array) -> Array | None:
    """An unstable member among the sub-box's centre and a few vertices whose values surround zero."""
    picks = {int(np.argmin(part)) for part in (np.abs(values), values.real, -values.real, values.imag, -values.imag)}
    trials = [np.where(np.unravel_index(pick, values.shape), high, low) for pick in sorted(picks)]
    positions = np.zeros((len(trials) + 1, *family.lower.shape), dtype=object)
    positions[:, family.uncertain] = [*trials, (low + high) / 2]
    # Repeated eigenvalues are computed badly, so the threshold is generous.
    suspects = positions[spectral_radii(family.loops(positions.astype(float))) > 0.99]
    return next((position for position in suspects if not family.is_schur_at(position)), None)


def by_resolvents(family: Family, budget: int) -> Outcome:
    """For any number of uncertain entries, with outward rounding.

    Take z within r of z₀, Θ within Δ of Θ₀, and R near the inverse of ``z₀ I - Θ₀ M``. Then ``(z I - Θ M) R`` is
    within ``residual + r |R| + Δ |M R|`` of the identity, and so is invertible if that has spectral radius below 1.
    """
    shape, order = family.lower.shape, itertools.count()
    corner = IntervalMatrix(family.lower)
    width = IntervalMatrix(family.upper - family.lower)
    nodes = [(0.0, next(order), Fraction(1, 2), Fraction(1, 2), np.zeros(shape), np.ones(shape))]
    for _ in range(budget):
        if not nodes:
            break
        _, _, t, half, low, high = heapq.heappop(nodes)
        middle = (low + high) / 2
        position = IntervalMatrix.from_bounds(low, high)
        box = corner + position * width
        try:
            fixed, by_arc, response = _resolvent_bounds(box.center, family.outputs, t, half)
        except np.linalg.LinAlgError:
            return None if family.is_schur_at(middle) else middle
        by_box = kernel.add_up(fixed, kernel.product_up(box.radius, response))
        total = kernel.add_up(by_box, by_arc)
        size, box_size = spectral_radii(np.array([total, by_box]))
        if size < 1 and fixed_point_above(total, np.ones(len(total))) is not None:
            continue
        # Halve the arc while that can pass the test, or while it adds more than the box does.
        if box_size < 1 - (size - box_size) / 8 or size > 2 * box_size:
            children = [(t + side * half / 2, half / 2, low, high) for side in (-1, 1)]
        else:
            if spectral_radii(family.loops(middle)) > NEAR_ONE and not family.is_schur_at(middle):
                return np.asarray(middle)
            right, left = (_perron_vector(part) for part in (total, total.T))
            entry = np.zeros(shape, dtype=bool)
            entry.flat[np.argmax(np.outer(left, response @ right) * box.radius * family.uncertain)] = True
            children = [(t, half, low, np.where(entry, middle, high)), (t, half, np.where(entry, middle, low), high)]
        for child in children:
            heapq.heappush(nodes, (-float(box_size), next(order), *child))
    return None if nodes else True


def _resolvent_bounds(center: Array, M: IntervalMatrix, t: Fraction, half: Fraction) -> tuple[Array, Array, Array]:
    """Upper bounds on the residual, on ``r |R|`` and on ``|M R|``, for the arc from t - half to t + half."""
    n, norm = len(center), (1 - t) ** 2 + t**2
    z = (1 - 2 * t) / norm, 2 * t * (1 - t) / norm
    x, y = map(float, z)
    reach = 4 * half + abs(z[0] - Fraction(x)) + abs(z[1] - Fraction(y))  # |dz/dt| <= 4
    R = np.linalg.inv(complex(x, y) * np.eye(n) - center @ M.center)
    if not np.isfinite(R).all():
        raise np.linalg.LinAlgError
    parts = IntervalMatrix(np.hstack([R.real, R.imag]))
    response = M @ parts
    residual = parts @ np.kron([[x, y], [-y, x]], np.eye(n)) - center @ response - np.eye(n, 2 * n)
    sizes = np.vstack([residual.magnitude, parts.magnitude, response.magnitude])
    squares = kernel.multiply(sizes, sizes)[1]
    moduli = kernel.root(kernel.add_up(squares[:, :n], squares[:, n:]))[1]
    return moduli[:n], kernel.multiply(np.asarray(kernel.round_up(reach)), moduli[n : 2 * n])[1], moduli[2 * n :]


def _perron_vector(matrix: Array) -> Array:
    values, vectors = np.linalg.eig(np.nan_to_num(matrix, posinf=1e300))
    return np.asarray(np.abs(vectors[:, np.argmax(values.real)]))
