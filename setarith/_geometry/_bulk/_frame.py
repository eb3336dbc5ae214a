"""Coordinates in which a bounded polytope with an interior is round, and the linear programs that run in them."""

from dataclasses import dataclass

import numpy as np

from setarith._numerics import _row_bounds
from setarith._numerics._kernel import EPSILON, Array
from setarith._numerics._lp import Maximizer, Optimum

_NEWTON_STEPS = 60
_MOST_NOISE = 1e-7


@dataclass(frozen=True)
class Frame:
    """With ``x = center + axes @ z``, the set ``H x <= b`` is about ``polar @ z <= 1``, which holds the unit ball.

    Two things are proved: the centre is a member, and all members have ``|x| <= magnitude``.
    """

    H: Array
    b: Array
    center: Array
    axes: Array
    slack: Array  # of each row at the centre
    polar: Array
    magnitude: Array
    noise: float  # how far one rounding can move a row, as a share of its slack

    def program(self) -> Maximizer:
        """A new program over z."""
        return _program(self.polar)

    def support_up(self, directions: Array, rows: Array, weights: Array) -> Array:
        """Upper bound on each ``direction @ x``, from weights on rows of `polar` for ``direction @ axes``."""
        return _row_bounds.support_up(self.H, self.b, rows, weights / self.slack[rows], directions, self.magnitude)

    def solved_support_up(self, directions: Array) -> Array:
        """The same, with the weights from one program for each direction."""
        program = self.program()
        optima = [program.maximize(target) for target in directions @ self.axes]
        return self.support_up(directions, *stacked(optima, len(self.axes)))


def frame(H: Array, b: Array) -> Frame | None:
    """None if the set seems empty, flat, unbounded, or too thin or far off for floats."""
    size, used = H.shape[1], H.any(axis=1)
    if np.count_nonzero(used) <= size or (b[~used] < 0).any():
        return None
    with np.errstate(all="ignore"):
        try:
            center = _analytic_center(H[used], b[used])
            if center is None or (_row_bounds.excess_signs(H[used], b[used], center[None]) >= 0).any():
                return None
            slack = np.where(used, b - H @ center, 1.0)
            axes = np.linalg.inv(np.linalg.qr(H / slack[:, None], mode="r"))
        except np.linalg.LinAlgError:
            return None
        polar = H @ axes / slack[:, None]
        if not (np.isfinite(polar).all() and 1e-150 < np.abs(axes).max(axis=1).min() <= np.abs(axes).max() < 1e150):
            return None
        program = _program(polar)
        rows, weights = stacked([program.maximize(axis) for axis in (*axes, *-axes)], size)
        magnitude = _row_bounds.magnitude_up(H, b, rows, weights / slack[rows])
        if magnitude is None:
            return None
        noise = float(EPSILON * (np.abs(H) @ magnitude / slack).max())
    return Frame(H, b, center, axes, slack, polar, magnitude, noise) if noise <= _MOST_NOISE else None


def _program(polar: Array) -> Maximizer:
    return Maximizer(polar, np.ones(len(polar)), scale=np.full(polar.shape[1], 1 / np.abs(polar).max()))


def stacked(optima: list[Optimum], size: int) -> tuple[Array, Array]:
    """The active rows and multipliers of several programs, as two tables that are filled up with zero weights."""
    width = max([size, *(len(found.rows) for found in optima)])
    rows, weights = np.zeros((len(optima), width), dtype=int), np.zeros((len(optima), width))
    for i, found in enumerate(optima):
        rows[i, : len(found.rows)], weights[i, : len(found.rows)] = found.rows, found.weights
    return rows, weights


def _analytic_center(H: Array, b: Array) -> Array | None:
    """About the point with the largest product of slacks. Unlike the Chebyshev centre, it does not depend on units.

    Newton's method on ``H x + s = b``, ``H' y = 0``, ``s y = 1``, which need not start inside the set.
    """
    lengths = np.abs(H).max(axis=1)
    H, b = H / lengths[:, None], b / lengths
    if not b.any():
        return None
    typical = np.sort(np.abs(b[b != 0]))[np.count_nonzero(b) // 2]
    x, slack = np.zeros(H.shape[1]), np.where(b > typical / 16, b, np.abs(b) + typical)
    prices = 1 / slack
    for _ in range(_NEWTON_STEPS):
        missing, weights = b - H @ x - slack, np.sqrt(prices / slack)
        rows, target = H * weights[:, None], weights * missing - 1 / (slack * weights)
        units = np.abs(rows).max(axis=0)
        rows /= units
        if not (np.isfinite(rows).all() and np.isfinite(target).all()):
            return None
        move = np.linalg.lstsq(rows, target)[0] / units
        slack_move = missing - H @ move
        price_move = (1 - prices * (slack + slack_move)) / slack
        shrinks = max((-slack_move / slack).max(), 0.9), max((-price_move / prices).max(), 0.9)
        x, slack = x + move * (0.9 / shrinks[0]), slack + slack_move * (0.9 / shrinks[0])
        prices = prices + price_move * (0.9 / shrinks[1])
        if max(shrinks) == 0.9 and np.abs(slack * prices - 1).max() < 0.5:
            return np.asarray(x)
    return None
