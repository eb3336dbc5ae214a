"""Proved bounds on many linear functions at once, from guesses in floats. The kernel bounds each rounding.

Weak duality: if ``H x <= b`` and ``y >= 0``, then ``d x = y H x + (d - y H) x <= y b + |d - y H| |x|``.
That holds for any y, so a poor guess costs only tightness.
"""

import numpy as np

from setarith._numerics import _exact, _kernel as kernel
from setarith._numerics._kernel import Array

BLOCK = 2**20  # entries of a table of rows against points that is held at one time


def blocks(count: int, width: int) -> list[slice]:
    """Runs of ``count`` items, each short enough for a table with ``width`` entries an item."""
    step = max(1, BLOCK // max(width, 1))
    return [slice(start, start + step) for start in range(0, count, step)]


def distance_up(a: Array, b: Array) -> Array:
    """Upper bound on ``|a - b|``."""
    return kernel.add_up(np.maximum(a, b), -np.minimum(a, b))


def product_error(directions: Array, radius: Array | None, magnitude: Array, error: Array) -> Array:
    """For each direction, how far its product in floats with any point can be from that of the true numbers.

    The true direction is within ``radius``, the true point within ``error``, and both points within ``magnitude``.
    """
    spread = kernel.add_up(kernel.multiply(np.asarray(kernel._gamma(len(magnitude))), magnitude)[1], error)
    bound = kernel.product_up(np.abs(directions), spread)  # which also has room for the products that underflow
    return bound if radius is None else kernel.add_up(bound, kernel.product_up(radius, magnitude))


def combine(H: Array, b: Array, rows: Array, weights: Array, directions: Array) -> tuple[Array, Array]:
    """Upper bounds on ``y b`` and on ``|d - y H|``, where each direction d has its own weights y on its own rows."""
    table = np.column_stack([H, b])[rows]
    middle, radius = (part[:, 0] for part in kernel.product(np.maximum(weights, 0.0)[:, None], None, table, None))
    residual = kernel.add_up(distance_up(directions, middle[:, :-1]), radius[:, :-1])
    return kernel.add_up(middle[:, -1], radius[:, -1]), residual


def support_up(H: Array, b: Array, rows: Array, weights: Array, directions: Array, magnitude: Array) -> Array:
    """Upper bound on each ``direction @ x`` under ``H x <= b``, given that ``|x| <= magnitude`` there."""
    value, residual = combine(H, b, rows, weights, directions)
    return kernel.add_up(value, kernel.product_up(residual, magnitude))


def magnitude_up(H: Array, b: Array, rows: Array, weights: Array) -> Array | None:
    """Upper bound on ``|x|`` under ``H x <= b``, from weights for the directions ``[I; -I]``. None proves nothing.

    Each member obeys ``|x| <= u + R |x|``. If ``u + R v < v``, no member has a largest ``|x_k| / v_k`` of 1 or more.
    """
    size = H.shape[1]
    value, residual = combine(H, b, rows, weights, np.vstack([np.eye(size), -np.eye(size)]))
    start = np.maximum(np.maximum(value[:size], value[size:]), 0.0)
    growth, guess = np.maximum(residual[:size], residual[size:]), start * (1 + 2.0**-10)
    return guess if (kernel.add_up(start, kernel.product_up(growth, guess)) < guess).all() else None


def image_offsets(H: Array, b: Array, magnitude: Array, matrix: Array, normals: Array) -> Array:
    """Upper bound on ``normals @ matrix @ x`` under ``H x <= b``, close where that product is about H."""
    middle, radius = kernel.product(normals, None, *ball(matrix))
    return kernel.add_up(b, kernel.product_up(kernel.add_up(distance_up(middle, H), radius), magnitude))


def excess_signs(H: Array, b: Array, points: Array, radius: Array | None = None) -> Array:
    """For each point and row: 1 if ``H x > b`` is proved, -1 if ``H x < b`` is, else 0. Points may have a radius."""
    middle, error = kernel.product(points, radius, H.T, None)
    with np.errstate(all="ignore"):
        # Rounding is monotone and `error` is a double, so a rounded difference beyond it is a true one.
        gap = middle - b
        return np.asarray((gap > error).astype(np.int8) - (gap < -error))


def exact_excess(H: Array, b: Array, rows: Array, points: Array, chosen: Array) -> Array:
    """Exact: integers with the sign of ``H[row] @ x - b[row]``, for pairs of a row and a chosen point."""
    (used_rows, i), (used_points, j) = np.unique(rows, return_inverse=True), np.unique(chosen, return_inverse=True)
    left = _exact.primitive_rows(np.column_stack([H[used_rows], b[used_rows]]))
    right = _exact.primitive_rows(np.column_stack([points[used_points], np.full(len(used_points), -1)]))
    return np.asarray((left[i] * right[j]).sum(axis=1))


def members(H: Array, b: Array, points: Array) -> Array:
    """Exact: which points, of doubles or Fractions, obey every row. Only pairs on the boundary leave floats."""
    middle, radius = ball(points)
    inside = np.ones(len(points), dtype=bool)
    for block in blocks(len(points), len(b)) if len(b) else ():
        signs = excess_signs(H, b, middle[block], None if radius is None else radius[block])
        inside[block] = (signs <= 0).all(axis=1)
        chosen, rows = np.nonzero((signs == 0) & inside[block, None])
        if len(rows):
            inside[block][chosen[exact_excess(H, b, rows, points[block], chosen) > 0]] = False
    return inside


def ball(values: Array) -> tuple[Array, Array | None]:
    """Doubles near exact numbers, and a bound on how far they are; None if they are the numbers themselves."""
    if values.dtype != object:
        return values, None
    try:
        middle = _exact.nearest(values)
    except OverflowError:
        return np.zeros(values.shape), np.full(values.shape, np.inf)
    rounded = np.asarray(middle != values, dtype=bool)
    with np.errstate(over="ignore"):
        return middle, np.where(rounded, np.spacing(np.abs(middle)), 0.0) if rounded.any() else None
