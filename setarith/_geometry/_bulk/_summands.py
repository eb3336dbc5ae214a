"""What a hull needs of a bounded set: points near its vertices, and proved bounds on its support."""

from abc import ABC, abstractmethod
from fractions import Fraction

import numpy as np

from setarith._numerics import _exact, _kernel as kernel, _row_bounds
from setarith._numerics._kernel import Array

_SAMPLE = 16  # points that show whether all are short


class Summand(ABC):
    """A bounded set that is not empty. Only `magnitude`, `support_up` and `rational_support_up` are proved."""

    points: Array  # near the vertices, one to a row; other members may be among them
    magnitude: Array  # at least |x|
    normals: Array  # that a result may well inherit, one to a row
    is_short: bool  # whether its edges have simple directions, so that doubles may hold a result exactly
    noise: float = kernel.EPSILON  # of the points, as a share of the magnitude

    @abstractmethod
    def support_up(self, directions: Array) -> Array:
        """Upper bound on the largest ``direction @ x``, for each row of doubles."""

    @abstractmethod
    def rational_support_up(self, directions: Array) -> Array:
        """The same in Fractions, for exact directions. It is the support, or within rounding above it."""

    @abstractmethod
    def exact_points(self, chosen: Array) -> Array:
        """In Fractions, what those of `points` most likely stand for."""


class Cloud(Summand):
    """The convex hull of points, which are doubles or Fractions."""

    def __init__(self, points: Array, is_box: bool = False) -> None:
        self._given, self.is_short = points, is_box or _exact.is_short(points[:_SAMPLE].ravel().tolist())
        self.points, self._radius = _row_bounds.ball(points)
        self._error = np.zeros(points.shape[1]) if self._radius is None else self._radius.max(axis=0)
        self.magnitude = kernel.add_up(np.abs(self.points).max(axis=0), self._error)
        self.normals = np.zeros((0, points.shape[1]))

    def _in_floats(self, directions: Array, radius: Array | None, block: slice) -> tuple[Array, Array]:
        """Each direction times each point, and one bound on the errors of each direction."""
        radius = None if radius is None else radius[block]
        error = _row_bounds.product_error(directions[block], radius, self.magnitude, self._error)
        values = directions[block] @ self.points.T
        if len(lost := np.flatnonzero(~np.isfinite(values).all(axis=1))):  # an overflow on the way leaves no bound
            values[lost], error[lost] = 0.0, np.inf
        return values, error

    def support_up(self, directions: Array) -> Array:
        bounds = np.empty(len(directions))
        for block in _row_bounds.blocks(len(directions), len(self.points)):
            values, error = self._in_floats(directions, None, block)
            bounds[block] = kernel.add_up(values.max(axis=1), error)
        for i in np.flatnonzero(np.count_nonzero(directions, axis=1) == 1):
            (k,) = np.flatnonzero(directions[i])
            end = self._given[:, k].max() if directions[i, k] > 0 else self._given[:, k].min()
            bounds[i] = kernel.round_up(Fraction(directions[i, k]) * Fraction(end))
        return bounds

    def rational_support_up(self, directions: Array) -> Array:
        (exact, p), (middle, radius) = _exact.integers(directions), _row_bounds.ball(directions)
        (points, q), largest = _exact.integers(self._given), list[int]()
        for block in _row_bounds.blocks(len(directions), len(points)):
            values, error = self._in_floats(middle, radius, block)
            floor = kernel.add_down(values.max(axis=1), -2 * error)
            rows, chosen = np.nonzero(~(values < floor[:, None]))
            products = (exact[block][rows] * points[chosen]).sum(axis=1)
            largest.extend(np.maximum.reduceat(products, np.searchsorted(rows, np.arange(len(values)))))
        return np.array([Fraction(value, p * q) for value in largest], dtype=object)

    def exact_points(self, chosen: Array) -> Array:
        return _exact.fractions(self._given[chosen])


class Image(Summand):
    """The image of a summand under a matrix of Fractions."""

    def __init__(self, matrix: Array, source: Summand) -> None:
        self._matrix, self._source, self.noise = matrix, source, source.noise
        self.is_short = source.is_short and all(map(_exact.is_short, matrix.tolist()))
        self._middle, self._radius = _row_bounds.ball(matrix)
        sizes = kernel.add_up(np.abs(self._middle), 0.0 if self._radius is None else self._radius)
        self.points = source.points @ self._middle.T
        self.magnitude = kernel.product_up(sizes, source.magnitude)
        self._is_projection = np.isin(sizes, (0, 1)).all() and (sizes.sum(axis=0) <= 1).all() and self._radius is None
        self.normals = source.normals @ self._middle.T if self._is_projection else np.zeros((0, len(matrix)))

    def support_up(self, directions: Array) -> Array:
        if self._is_projection:  # each entry of this product is one of the direction's, so nothing rounds
            return self._source.support_up(directions @ self._middle)
        pulled, error = kernel.product(directions, None, self._middle, self._radius)
        margin = kernel.product_up(error, self._source.magnitude)
        return kernel.add_up(self._source.support_up(pulled), margin)

    def rational_support_up(self, directions: Array) -> Array:
        return self._source.rational_support_up(_exact.product(directions, self._matrix))

    def exact_points(self, chosen: Array) -> Array:
        return _exact.product(self._source.exact_points(chosen), self._matrix.T)
