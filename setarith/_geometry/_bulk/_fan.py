"""The normal fan of a polytope: for each direction, the vertex that is farthest and the rows that prove it."""

from __future__ import annotations

from fractions import Fraction
from functools import cached_property

import numpy as np

from setarith._numerics import _exact, _row_bounds
from setarith._numerics._exact_lp import Program
from setarith._numerics._kernel import Array

from . import _qhull
from ._frame import Frame
from ._summands import Summand

MERGE = 64  # vertices that this many roundings of the rows could join count as one
_FLAT_CONE = 1e-14


class Fan(Summand):
    """A polytope with the hull of its polar. Each facet of that hull is a vertex, and each simplex a cone of rows."""

    def __init__(self, frame: Frame, hull: _qhull.Hull) -> None:
        self.frame, self.hull = frame, hull
        self.points = frame.center + hull.normals @ frame.axes.T
        self.magnitude, self.normals, self.noise = frame.magnitude, frame.H, frame.noise
        self.is_short = all(map(_exact.is_short, frame.H))
        cones = frame.polar[hull.simplices]
        volumes = np.abs(np.linalg.det(cones / np.linalg.norm(cones, axis=2, keepdims=True)))
        self.bases = hull.simplices[hull.widest(volumes)]  # for each vertex, rows that meet there
        solid = volumes > _FLAT_CONE
        solid[hull.widest(volumes)] = True
        self._cones, self._rays = hull.simplices[solid], cones[solid]
        self._inverses = np.linalg.inv(self._rays)
        self._starts = np.searchsorted(hull.owners[solid], np.arange(len(self.points) + 1))
        self._radius = np.linalg.norm(hull.normals, axis=1).max()

    @classmethod
    def of(cls, frame: Frame) -> Fan | None:
        """None if there may be too many vertices, or Qhull fails."""
        count, size = frame.polar.shape
        if not _qhull.is_affordable(count, size):
            return None
        hull = _qhull.hull(frame.polar, MERGE * frame.noise)
        try:
            return None if hull is None else cls(frame, hull)
        except np.linalg.LinAlgError:
            return None

    def _locate(self, directions: Array) -> tuple[Array, Array]:
        """In floats: for each direction the rows of a cone that holds it, and its weights on them."""
        targets = directions @ self.frame.axes
        cones, weights = np.zeros(len(targets), dtype=int), np.zeros(targets.shape)
        for block in _row_bounds.blocks(len(targets), len(self.points)):
            heights = targets[block] @ self.hull.normals.T
            top = heights.max(axis=1)
            bounds, cones[block], weights[block] = self._best(
                targets[block], np.arange(len(top)), heights.argmax(axis=1)
            )
            # A direction on the border of the top vertex's cones may belong to a neighbour.
            loose = np.flatnonzero(~(bounds <= top * (1 + 16 * self.noise)))
            if len(loose):
                pairs = np.nonzero(heights[loose] >= top[loose, None] * (1 - 2**10 * self.noise))
                _, cones[block][loose], weights[block][loose] = self._best(targets[block][loose], *pairs)
        return self._cones[cones], weights

    def _best(self, targets: Array, numbers: Array, vertices: Array) -> tuple[Array, Array, Array]:
        """Among the cones of the vertices that are paired with each target: the least bound, its cone and weights."""
        counts = self._starts[vertices + 1] - self._starts[vertices]
        numbers = np.repeat(numbers, counts)
        cones = np.repeat(self._starts[vertices] - np.cumsum(counts) + counts, counts) + np.arange(len(numbers))
        bounds, weights = np.empty(len(cones)), np.empty((len(cones), targets.shape[1]))
        for block in _row_bounds.blocks(len(cones), targets.shape[1] ** 2):
            target, rays, inverse = (
                targets[numbers[block], None],
                self._rays[cones[block]],
                self._inverses[cones[block]],
            )
            guess = target @ inverse
            guess = np.maximum(guess + (target - guess @ rays) @ inverse, 0.0)
            weights[block], residual = guess[:, 0], (target - guess @ rays)[:, 0]
            bounds[block] = weights[block].sum(axis=1) + self._radius * np.linalg.norm(residual, axis=1)
        best = np.lexsort((bounds, numbers))[np.searchsorted(numbers, np.arange(len(targets)))]
        return bounds[best], cones[best], weights[best]

    @cached_property
    def _offsets(self) -> dict[tuple[float, ...], float]:
        order = np.argsort(-self.frame.b)  # of equal normals, the least offset comes last
        return dict(zip(map(tuple, self.frame.H[order].tolist()), self.frame.b[order].tolist(), strict=True))

    def own_offsets(self, directions: Array) -> Array:
        """The offset of each direction that is one of the normals, and infinity for the others."""
        return np.array([self._offsets.get(tuple(direction), np.inf) for direction in directions.tolist()])

    def support_up(self, directions: Array) -> Array:
        own = self.own_offsets(directions)
        return np.asarray(np.minimum(self.frame.support_up(directions, *self._locate(directions)), own))

    def integer_rows(self, rows: Array) -> Array:
        """Those rows of ``[H b]``, each scaled to integers."""
        used, places = np.unique(rows, return_inverse=True)
        table = _exact.primitive_rows(np.column_stack([self.frame.H[used], self.frame.b[used]]))
        return np.asarray(table[places.reshape(rows.shape)])

    def rational_support_up(self, directions: Array) -> Array:
        exact, scale = _exact.integers(directions)
        rows, _ = self._locate(_exact.nearest(exact / np.maximum(np.abs(exact).max(axis=1, keepdims=True), 1)))
        table = self.integer_rows(rows)
        # The weights y and the factor t for which y H = t d. Where y / t >= 0, the row y H x <= y b bounds d x.
        solution = _exact.cross(np.concatenate([table[:, :, :-1], -exact[:, None]], axis=1).swapaxes(1, 2))
        weights, factors = solution[:, :-1], solution[:, -1]
        proved = (factors != 0) & (weights * factors[:, None] >= 0).all(axis=1)
        values, result = (weights * table[:, :, -1]).sum(axis=1), np.empty(len(exact), dtype=object)
        for i, direction in enumerate(directions.tolist()):
            result[i] = Fraction(values[i], factors[i] * scale) if proved[i] else self._solved(direction, rows[i])
        return result

    def _solved(self, direction: list[Fraction], rows: Array) -> Fraction:
        return Fraction(self.program.maximize(direction, likely=rows.tolist()).value)

    @cached_property
    def program(self) -> Program:
        return Program(self.frame.H, self.frame.b)

    def corners(self, bases: Array) -> Array:
        """Exact: the point at which each set of rows meets. It need not be a member, and is junk if they do not."""
        used, places = np.unique(np.sort(bases, axis=1), axis=0, return_inverse=True)
        lifted = _exact.cross(self.integer_rows(used)).tolist()
        points = np.array([[Fraction(x, -y[-1] or 1) for x in y[:-1]] for y in lifted], dtype=object)
        return np.asarray(points.reshape(used.shape)[places.ravel()])

    def exact_points(self, chosen: Array) -> Array:
        return self.corners(self.bases[chosen])
