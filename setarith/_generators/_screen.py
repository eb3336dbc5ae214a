"""Membership of many points in a zonotope: one search in floats for all of them, and then proofs in intervals."""

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._numerics import _kernel as kernel
from setarith._numerics._kernel import Array

from ._terms import Terms

_BATCH_ENTRIES = 2**20  # points times entries of the generators in one batch
_MAX_STEPS = 40
_MARGIN = 1e-9  # by which the search wants a point inside or outside, relatively, before it stops


def screen(terms: Terms, lower: Array, upper: Array) -> tuple[Array, Array]:
    """For points known to lie between these rows: which are proved inside the zonotope, and which outside."""
    center, G = terms.center.ravel(), terms.columns
    spanned = G.any(axis=1)
    # A coordinate that no generator moves must equal the centre's.
    inside = np.asarray(((lower == center) & (upper == center))[:, ~spanned].all(axis=1))
    outside = np.asarray(((lower > center) | (upper < center))[:, ~spanned].any(axis=1))
    if not spanned.any():
        return inside, outside
    with np.errstate(all="ignore"):
        whitening = _whitening(G[spanned])
        generators = whitening @ G[spanned]
        batch = max(1, _BATCH_ENTRIES // G.size)
        for start in range(0, len(lower), batch):
            rows = slice(start, start + batch)
            offsets = IntervalMatrix._between(lower[rows, spanned], upper[rows, spanned]) - center[spanned]
            points = offsets @ whitening.T
            weights, directions = _search(generators.center, points.center)
            inside[rows] &= _proved_inside(generators, points, weights)
            outside[rows] |= _proved_outside(generators, points, directions)
    return inside, outside


def _whitening(G: Array) -> IntervalMatrix:
    """A square matrix that makes the rows of G about orthonormal. The proofs hold for any square matrix."""
    scale = np.abs(G).max(axis=1).clip(2.0**-900)
    square = np.pad(G / scale[:, None], ((0, 0), (0, max(0, len(G) - G.shape[1]))))
    axes, lengths, _ = np.linalg.svd(square, full_matrices=False)
    return IntervalMatrix(axes.T / lengths.clip(1e-12)[:, None] / scale)


def _search(G: Array, points: Array) -> tuple[Array, Array]:
    """For each point x, weights that give it, and a direction that separates it. At most one of the two is right.

    This is Dikin's affine scaling on the program: maximise t subject to G y = t x and |y| <= 1.
    """
    weights, directions = np.zeros((len(points), G.shape[1])), points.copy()
    rows = np.flatnonzero(points.any(axis=1))  # the centre needs no search
    x, y, t = points[rows], weights[rows], np.zeros((len(rows), 1))
    for _ in range(_MAX_STEPS):
        room = 1 - np.abs(y)
        normal = (G * (room * room)[:, None, :]) @ G.T
        normal += 1e-15 * np.eye(len(G))
        try:
            direction = np.linalg.solve(normal, x[:, :, None])[:, :, 0]
        except np.linalg.LinAlgError:
            break
        rates = direction @ G
        move = room * room * rates  # G @ move = x
        step = 0.8 / (np.abs(move) / (1 - np.sign(move) * y)).max(axis=1, keepdims=True)
        y, t = y + step * move, t + step
        weights[rows], directions[rows] = y / t, direction
        separated = (direction * x).sum(axis=1) > (1 + _MARGIN) * np.abs(rates).sum(axis=1)
        going = (t[:, 0] <= 1 + _MARGIN) & ~separated  # NaN stops too
        rows, x, y, t = rows[going], x[going], y[going], t[going]
        if not len(rows):
            break
    weights += (points - weights @ G.T) @ G  # take up what rounding left over
    return np.where(np.isfinite(weights), weights, 0.0), np.where(np.isfinite(directions), directions, 0.0)


def _proved_inside(G: IntervalMatrix, points: IntervalMatrix, weights: Array) -> Array:
    """With P = G.center.T and ‖I - G P‖ <= 1/2, the weights y + P (G P)⁻¹ (x - G y) give x exactly.

    That also shows the whitening to be invertible. Entry i of the correction is at most 2 ‖P[i]‖₁ ‖x - G y‖∞.
    """
    if not (np.eye(len(G)) - G @ G.center.T).norm(np.inf).upper <= 0.5:
        return np.zeros(len(weights), dtype=bool)
    residual = (points - weights @ G.T).magnitude.max(axis=1, keepdims=True)
    correction = kernel.product_up(residual, 2 * kernel.sum_up(np.abs(G.center.T))[None])
    return np.asarray((kernel.add_up(np.abs(weights), correction) <= 1).all(axis=1))


def _proved_outside(G: IntervalMatrix, points: IntervalMatrix, directions: Array) -> Array:
    """No member goes further along a direction d than ‖d G‖₁."""
    reach = kernel.product_up((directions @ G).magnitude, np.ones(G.shape[1]))
    return np.asarray((points * directions)._row_sums().lower > reach)
