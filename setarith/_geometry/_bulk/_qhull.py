"""Convex hulls in floats, by Qhull. They are proposals, which callers must prove."""

import math
from dataclasses import dataclass

import numpy as np

from setarith._numerics._kernel import Array

# The points that Qhull is given at most, by dimension. Its work grows like their number to the power dimension / 2.
_MOST_POINTS = {1: 2**24, 2: 2**24, 3: 2**22, 4: 2**20, 5: 2**18, 6: 5_000, 7: 1_100, 8: 100, 9: 40, 10: 30}
MAX_DIMENSION = max(_MOST_POINTS)
_WIDEST_MERGE = 1e-3


@dataclass(frozen=True)
class Hull:
    """The facets ``normals @ x <= 1`` of a hull around the origin, each cut into simplices, some of them flat."""

    normals: Array
    simplices: Array  # rows of point numbers, in the order of their facets
    owners: Array  # the facet of each simplex
    starts: Array  # the first simplex of each facet
    members: Array  # the points of all facets, in their order
    firsts: Array  # the first member of each facet

    def widest(self, volumes: Array) -> Array:
        """The simplex of each facet that has the largest of these volumes."""
        return np.asarray(np.lexsort((-volumes, self.owners))[self.starts])


def is_affordable(count: int, dimension: int) -> bool:
    """Whether a hull of so many points is within the limits."""
    return count <= _MOST_POINTS.get(dimension, 0)


def hull(points: Array, tolerance: float) -> Hull | None:
    """The hull of points that surround the origin. Facets within ``tolerance`` of one plane become one.

    The tolerance is a share of the points' size. None if Qhull fails, or the points are too many.
    """
    if not is_affordable(*points.shape):
        return None
    if points.shape[1] == 1:
        ends = np.array([[points.argmax()], [points.argmin()]])
        return Hull(1 / points[ends[:, 0]], ends, np.arange(2), np.arange(2), ends[:, 0], np.arange(2))
    from scipy.spatial import ConvexHull, QhullError

    size = np.abs(points).max()
    for width in (tolerance, 8 * tolerance, 64 * tolerance) if 0 < size < math.inf else ():
        try:
            # Q5 skips a check that the proof makes anyway, and Q12 leaves it to the proof to judge a wide merge.
            found = ConvexHull(points / size, qhull_options=f"Q5 Q12 C-{min(width, _WIDEST_MERGE):.2e}")
        except QhullError:
            continue
        if (found.equations[:, -1] < 0).all():
            return _merged(points, found.simplices, found.equations[:, :-1] / (-size * found.equations[:, -1:]))
    return None


def _merged(points: Array, simplices: Array, planes: Array) -> Hull:
    """Qhull gives the simplices of one facet the very same plane, which is that of some sliver. Fit it to them all."""
    size = points.shape[1]
    order = np.lexsort(planes.T)
    simplices, planes = simplices[order], planes[order]
    is_first = np.append(True, (planes[1:] != planes[:-1]).any(axis=1))
    owners, starts = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
    normals = planes[starts]
    if len(normals) == len(simplices):
        return Hull(normals, simplices, owners, starts, simplices.ravel(), starts * size)

    facets, members = np.divmod(np.unique(owners[:, None] * len(points) + simplices), len(points))
    corners, firsts = points[members], np.searchsorted(facets, np.arange(len(starts)))
    misses = 1 - np.einsum("ij,ij->i", corners, normals[facets])
    gram = np.add.reduceat(corners[:, :, None] * corners[:, None, :], firsts)
    gram += 1e-13 * np.einsum("ijj->i", gram)[:, None, None] * np.eye(size)  # leaves alone what the corners do not fix
    normals += np.linalg.solve(gram, np.add.reduceat(corners * misses[:, None], firsts)[:, :, None])[:, :, 0]
    return Hull(normals, simplices, owners, starts, members, firsts)


def most_facets(count: int, dimension: int) -> int:
    """How many facets a hull of so many points can have at most (McMullen, 1970)."""
    if count <= dimension:
        return count
    low, high = dimension // 2, (dimension + 1) // 2
    return math.comb(count - high, low) + math.comb(count - low - 1, high - 1)
