"""In floats: directions along which a few strips enclose a constrained zonotope well.

Nothing here needs to be right. The strips' bounds are proved separately, whatever their directions.
"""

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._numerics._kernel import Array

from . import _cube_program
from ._lifted import Lifted

_RAYS = 3  # for each direction that is wanted
_PROBES = 6  # directions in which two enclosures are compared


class SolverFailure(ArithmeticError):
    """HiGHS found no optimum, as can happen for a set that is all but empty."""


def facet_normals(Z: Lifted, box: IntervalMatrix, count: int) -> Array:
    """Up to so many normals, as rows: the most diverse of the facets that random rays from the middle meet."""
    n, A, b = Z.dimension, Z.constraints.columns, -Z.constraints.center
    # Work in units in which the box is [-1, 1], and leave out the centre.
    units = np.maximum(box.radius, 1e-9 * np.abs(Z.coordinates.columns).sum(axis=1)).clip(2.0**-900)
    G = Z.coordinates.columns / units[:, None]

    def extremes(directions: Array) -> Array:
        return np.array([G @ _solved(A, b, d @ G).weights for d in (*directions, *-directions)])

    points = extremes(np.eye(n))
    points = np.vstack([points, extremes(_principal_axes(points)[0])])
    middle, (axes, lengths) = points.mean(axis=0), _principal_axes(points)
    stretch = axes.T * lengths  # takes the unit ball to roughly the set

    def normal_where_it_leaves(ray: Array) -> Array:
        # Maximise t subject to G y = middle + t ray and A y = b. The multipliers of the first rows are the normal.
        rows = np.column_stack([np.vstack([G, A]), np.append(-3 * ray / np.abs(ray).max(), np.zeros(len(A)))])
        found = _cube_program.guess(rows, np.append(middle, b), np.append(np.zeros(G.shape[1]), 1.0))
        return axes[0] if found is None or not found.multipliers[:n].any() else found.multipliers[:n]

    rays = np.random.default_rng(0).normal(size=(_RAYS * count, n)) @ stretch.T
    pool = np.vstack([np.eye(n), *map(normal_where_it_leaves, rays), axes])
    chosen = pool[_most_diverse(pool @ stretch, n, count)]
    chosen = chosen / np.abs(chosen).max(axis=1, keepdims=True) * (units.min() / units)
    return np.asarray(chosen[np.isfinite(chosen).all(axis=1)])


def is_tighter(first: Lifted, second: Lifted, box: IntervalMatrix) -> bool:
    """Whether the first of two enclosures of one set, which has that box, seems the narrower on average."""
    probes = np.random.default_rng(0).normal(size=(_PROBES, first.dimension)) / box.radius.clip(2.0**-900)
    return bool(sum(_width(first, d) for d in probes) < sum(_width(second, d) for d in probes))


def _solved(A: Array, b: Array, cost: Array) -> _cube_program.FloatOptimum:
    if not np.isfinite(cost).all() or (found := _cube_program.guess(A, b, cost)) is None:
        raise SolverFailure
    return found


def _width(Z: Lifted, direction: Array) -> float:
    A, b, cost = Z.constraints.columns, -Z.constraints.center, direction @ Z.coordinates.columns
    if not len(A):
        return float(2 * np.abs(cost).sum())
    return float(cost @ (_solved(A, b, cost).weights - _solved(A, b, -cost).weights))


def _principal_axes(points: Array) -> tuple[Array, Array]:
    """Unit rows, and the spread of the points along each."""
    _, lengths, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    return axes, lengths.clip(1e-9)


def _most_diverse(rows: Array, taken: int, count: int) -> list[int]:
    """After the first so many, up to ``count`` more rows: each time the one least parallel to all before it."""
    unit_rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    likeness = np.abs(unit_rows @ unit_rows[:taken].T).max(axis=1)
    chosen: list[int] = []
    while len(chosen) < count and likeness.min() < 1 - 1e-12:
        chosen.append(int(likeness.argmin()))
        likeness = np.maximum(likeness, np.abs(unit_rows @ unit_rows[chosen[-1]]))
    return chosen
