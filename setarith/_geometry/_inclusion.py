"""Exact inclusion of a polyhedron in another set."""

from contextlib import suppress

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._numerics import _exact
from setarith._numerics._errors import UndecidedError
from setarith._set import ConvexSet

from ._bulk import _qhull
from ._polyhedron import FEW_ROWS, Polyhedron

_VERTICES_A_ROW = 50  # about as costly for Qhull as one exact program
_FEW_VERTICES = 300


def includes(outer: Polyhedron, inner: Polyhedron) -> bool:
    """Whether each row of ``outer`` holds on ``inner``. Many rows are bounded together, and close calls solved."""
    rows, vertices = np.arange(len(outer.b)), _qhull.most_facets(len(inner.b), inner.dimension)
    is_worthwhile = len(rows) > FEW_ROWS and (inner.dimension <= 4 or vertices <= _VERTICES_A_ROW * len(rows))
    if is_worthwhile and inner.fan is not None:
        with np.errstate(all="ignore"):
            bounds = inner.fan.support_up(outer.H)
            rows = np.argsort((outer.b - bounds) / (np.abs(outer.H) @ inner.fan.magnitude))  # likeliest to fail first
        rows = rows[~(bounds <= outer.b)[rows]]
    return all(inner.stays_below(_exact.fractions(outer.H[row]).tolist(), float(outer.b[row])) for row in rows)


def lies_in(inner: Polyhedron, outer: ConvexSet) -> bool:
    """Whether a bounded set holds ``inner``: by the vertices of this or the rows of that, whichever can be listed."""

    def by_vertices() -> bool:
        hull = inner.generators
        return not hull.rays and all(outer._holds(np.array(point, dtype=object)) for point in hull.points)

    def by_rows() -> bool:
        return all(inner.stays_below(normal, offset) for normal, offset in outer._exact_rows())

    if inner.is_empty():
        return True
    is_small = _qhull.most_facets(len(inner.b), inner.dimension) <= _FEW_VERTICES
    if not is_small and inner.bounds is not None:
        box = IntervalMatrix.from_bounds(*inner.bounds)
        if (box.lower.tolist(), box.upper.tolist()) == inner.bounds:
            with suppress(UndecidedError):  # a zonotope compares generators with a box, and so lists no corners
                return outer._includes(box)
    first, second = (by_vertices, by_rows) if is_small else (by_rows, by_vertices)
    with suppress(UndecidedError):
        return first()
    return second()
