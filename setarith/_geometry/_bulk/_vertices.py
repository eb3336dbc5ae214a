"""The vertices of a polytope from its normal fan: Qhull names the rows that meet, and integers find where."""

import numpy as np

from setarith._numerics import _row_bounds
from setarith._numerics._kernel import Array

from ._fan import MERGE, Fan

_WIDEST = 2**5  # times the merging tolerance: the most that a row may miss a vertex at which it is said to meet


def vertices(fan: Fan) -> Array | None:
    """Exact vertices in Fractions, one for each group that rounding the rows could have split from a single one.

    In the plane all are listed. None if Qhull's answer does not bear the checks.
    """
    H, b, hull = fan.frame.H, fan.frame.b, fan.hull
    misses = 1 - np.einsum("ijk,ik->ij", fan.frame.polar[hull.simplices], hull.normals[hull.owners])
    if not (np.abs(misses).max() <= _WIDEST * MERGE * fan.noise and _is_closed(hull.simplices)):
        return None
    points = fan.corners(fan.bases)
    outside = np.flatnonzero(~_row_bounds.members(H, b, points))
    if H.shape[1] == 2:
        return None if len(outside) or len(hull.simplices) > len(points) else points
    # More rows than dimensions nearly meet here, and the chosen ones meet just outside another.
    ends = np.append(hull.starts, len(hull.simplices))
    for i in outside:
        near = np.flatnonzero(fan.frame.polar @ hull.normals[i] >= 1 - _WIDEST * MERGE * fan.noise)
        meeting = np.unique(hull.simplices[ends[i] : ends[i + 1]])
        outward = (H[meeting] / fan.frame.slack[meeting, None]).sum(axis=0)
        points[i] = fan.program.maximize(outward.tolist(), near.tolist(), fan.bases[i].tolist()).point
    return points if _row_bounds.members(H, b, points[outside]).all() else None


def _is_closed(simplices: Array) -> bool:
    """Whether the simplices leave no hole, through which a vertex could be missed: each side is shared."""
    size, ordered = simplices.shape[1], np.sort(simplices, axis=1)
    if size == 1:
        return len(simplices) == 2
    sides = np.vstack([np.delete(ordered, k, axis=1) for k in range(size)])
    sides = sides[np.lexsort(sides.T)]
    return len(sides) % 2 == 0 and bool((sides[::2] == sides[1::2]).all())
