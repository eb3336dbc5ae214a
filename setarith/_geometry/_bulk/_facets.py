"""The facets of a cloud of points that may be thin or flat, in floats. They are proposals, which callers must prove."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from setarith._numerics._kernel import Array

from . import _qhull

SAME_PLANE = 2.0**-44  # of the magnitude: points this near to a plane lie on it, for all that rounding lets one tell
_THIN = 2.0**-12  # of the largest width


@dataclass(frozen=True)
class Facets:
    """Half-spaces whose normals are zero outside ``columns``, each with as many points that span its plane."""

    columns: Array
    normals: Array
    simplices: Array
    members: Array  # of all points on the planes, in the order of the planes
    starts: Array  # the first member of each plane

    def extent(self, normals: Array, points: Array) -> tuple[Array, Array]:
        """The least and largest value of each normal on the points of its plane."""
        owners = np.repeat(np.arange(len(normals)), np.diff(self.starts, append=len(self.members)))
        values = np.einsum("ij,ij->i", normals[owners], points[self.members])
        return np.minimum.reduceat(values, self.starts), np.maximum.reduceat(values, self.starts)


@dataclass(frozen=True)
class FacetProposals:
    """``facets`` and ``equations`` describe the hull. ``walls`` are implied, but not once the others are rounded."""

    facets: list[Facets]
    equations: list[Facets]
    walls: list[Facets]

    def corners(self) -> Array:
        """The numbers of the points that lie on a facet."""
        return np.unique(np.concatenate([[0], *(part.members for part in self.facets + self.walls)]))


def outline(points: Array, magnitude: Array, merge: float = SAME_PLANE) -> FacetProposals | None:
    """The hull of points whose rounding errors go with ``magnitude``. None if Qhull fails.

    A flat cloud is its shadow on some coordinates, with an equation for each of the others. A thin one has facets
    that meet at sharp angles, so that rounding moves its rim far out. The facets of a shadow keep the rim in place.
    """
    from scipy.linalg import qr

    units = np.where(magnitude > 0, magnitude, 1.0)
    scaled = (points - points[0]) / units
    scaled -= scaled.mean(axis=0)
    Q, R, order = qr(scaled, mode="economic", pivoting=True, check_finite=False)
    widths = np.abs(Q).max(axis=0) * np.abs(np.diag(R))
    rank = int(np.count_nonzero(np.minimum.accumulate(widths) > 8 * SAME_PLANE))

    def shadow(size: int) -> Facets | None:
        columns, axes = order[:size], np.linalg.inv(R[:size, :size]) / np.abs(Q[:, :size]).max(axis=0)
        rounded = scaled[:, columns] @ axes
        hull = _qhull.hull(rounded, merge / widths[:size].min())
        if hull is None:
            return None
        normals = np.zeros((len(hull.normals), len(units)))
        normals[:, columns] = hull.normals @ axes.T / units[columns]
        widest = hull.simplices[hull.widest(np.abs(np.linalg.det(rounded[hull.simplices])))]
        return Facets(columns, normals, widest, hull.members, hull.firsts)

    thick = [size for size in range(1, rank) if widths[size] < _THIN * widths[0]]
    shadows = [shadow(size) for size in ([rank, *thick] if rank else [])]
    found = [part for part in shadows if part is not None]
    if len(found) < len(shadows):
        return None
    equations, spanning = [], np.zeros(rank + 1, dtype=int)
    if 0 < rank < len(units):
        spanning = qr(np.column_stack([Q[:, :rank], np.ones(len(Q))]).T, mode="r", pivoting=True)[1][: rank + 1]
    for place in range(rank, len(units)):
        columns, normal = order[[*range(rank), place]], np.zeros(len(units))
        normal[columns] = np.append(-np.linalg.solve(R[:rank, :rank], R[:rank, place]), 1.0) / units[columns]
        both = np.array([spanning, spanning])
        equations.append(Facets(columns, np.array([normal, -normal]), both, both.ravel(), np.array([0, rank + 1])))
    return FacetProposals(found[:1], equations, found[1:])
