"""Points inside a polyhedron: the centre of a largest ball, and uniform samples."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._numerics import _exact, _row_bounds
from setarith._numerics._errors import UndecidedError
from setarith._numerics._exact_lp import Program, Solution
from setarith._numerics._kernel import Array, round_down

from . import _active_set, _hull
from ._bulk._frame import Frame
from ._polyhedron import Polyhedron

_PILOT = 2_000  # draws that show how much of its box a set fills
_LEAST_FILL = 0.003
_MOST_REDRAWN = 0.1  # share of the draws that rounding may move off the set; redrawing more would bias them
_ROUNDS = 100
_UNBOUNDED = "the polytope is unbounded, so it has no uniform samples: intersect it with a box first"


def largest_ball(region: Polyhedron) -> tuple[Array, float]:
    """The doubles nearest to the centre of a largest ball, and a radius that fits around them."""
    n, H, b = region.dimension, _exact.fractions(region.H), _exact.fractions(region.b)
    lengths = np.array([_length_above(row) for row in H], dtype=object)
    # maximise r subject to H x + |H| r <= b
    ball = _lifted_optimum(np.column_stack([H, lengths]), b, 1)
    if ball.value == math.inf:
        raise ValueError("the polytope holds balls of every radius: intersect it with a box first")
    point = ball.point
    if len(ball.multipliers) <= n:
        # The centres may fill an unbounded set, so minimise t subject to H x <= b - |H| r and |x| <= t.
        cube = np.column_stack([np.vstack([np.eye(n), -np.eye(n)]), -np.ones(2 * n)])
        rows = np.vstack([np.column_stack([region.H, np.zeros(len(b))]), cube])
        point = _lifted_optimum(rows, np.concatenate([b - lengths * ball.value, np.zeros(2 * n)]), -1).point
    center = _hull.nearest_vertices([point[:n].tolist()], n)[0]
    room = min(gap / size for gap, size in zip(b - _exact.product(H, center), lengths, strict=True) if size)
    return center, max(0.0, round_down(room))


def _lifted_optimum(H: Array, b: Array, sign: int) -> Solution:
    """The largest or least last variable."""
    objective = [0] * (H.shape[1] - 1) + [sign]
    return Program(H, b).maximize(objective, likely=_active_set.likely_rows(H, b, objective))


def _length_above(row: Array) -> Fraction:
    largest = max(map(abs, row))
    return Fraction(largest * Fraction(float(IntervalMatrix(row / (largest or 1)).norm().upper)))


def sample(region: Polyhedron, count: int, random: np.random.Generator) -> Array:
    """Proved members of a set that is not empty: doubles, or Fractions where rounding moves many draws off it."""
    draw, kept, missing = _sampler(region, random), [np.zeros((0, region.dimension))], count
    for _ in range(_ROUNDS):
        if missing <= 0:
            return np.vstack(kept)[:count]
        draws = draw(missing + 20)
        points = _row_bounds.ball(draws)[0]
        inside = _row_bounds.members(region.H, region.b, points)
        if draws.dtype == object and (inside.mean() < 1 - _MOST_REDRAWN or kept[-1].dtype == object):
            kept = [_exact.fractions(part) for part in kept]
            points, inside = draws, _row_bounds.members(region.H, region.b, draws)
        kept.append(points[inside])
        missing -= len(kept[-1])
    raise UndecidedError("the draws keep missing the polytope: it may be too far off for its size. Move or rescale it.")


def _sampler(region: Polyhedron, random: np.random.Generator) -> Callable[[int], Array]:
    """A function that draws so many points of the set, up to rounding: in Fractions if doubles cannot follow it."""
    if region.bounds is not None:
        ends = np.array(region.bounds, dtype=object)
        if any(isinstance(end, float) for end in ends.flat):
            raise ValueError(_UNBOUNDED)
        rounded, error = _row_bounds.ball(ends)
        if error is None and np.abs(rounded).max() < 1e300:
            return lambda count: random.uniform(rounded[0], rounded[1], (count, region.dimension))
        return lambda count: ends[0] + _exact.fractions(random.random((count, region.dimension))) * (ends[1] - ends[0])
    if (own := region.frame) is not None:
        return lambda count: own.center + _uniform(own, count, random) @ own.axes.T
    if region.generators.rays:
        raise ValueError(_UNBOUNDED)
    # The set is flat or thin. With x = origin + t @ basis, that of the t is neither.
    points = np.array(region.generators.points, dtype=object)
    origin, basis = points.sum(axis=0) / len(points), _spanning(points - points[0])
    if not len(basis):
        return lambda count: np.tile(origin, (count, 1))
    rows, slack = _exact.product(region.H, basis.T), _exact.fractions(region.b) - _exact.product(points, region.H.T)
    touching = rows.any(axis=1) & (slack == 0).any(axis=0)
    table = np.column_stack([rows, slack.sum(axis=0) / len(points)])[touching]
    table = _exact.nearest(table / np.abs(table).max(axis=1, keepdims=True))
    if (frame := Polyhedron(table[:, :-1], table[:, -1]).frame) is None:
        raise UndecidedError("no point well inside the polytope was found to draw samples around: use vertices()")
    return lambda count: origin + _exact.product(frame.center + _uniform(frame, count, random) @ frame.axes.T, basis)


def _spanning(vectors: Array) -> Array:
    """Exact: a basis in which no vector has large coordinates, by elimination with the largest pivot."""
    basis = []
    while vectors.any():
        row, column = np.unravel_index(np.abs(vectors).argmax(), vectors.shape)
        basis.append(vectors[row])
        vectors = vectors - np.outer(vectors[:, column] / vectors[row, column], vectors[row])
    return np.array(basis, dtype=object)


def _uniform(frame: Frame, count: int, random: np.random.Generator) -> Array:
    """In floats: points of ``polar @ z <= 1``, by rejection from its box, or by walks if it fills little of that."""
    polar, program, size = frame.polar, frame.program(), frame.polar.shape[1]
    upper, lower = (np.array([sign * program.maximize(sign * e).value for e in np.eye(size)]) for sign in (1, -1))
    kept, found, batch = [], 0, _PILOT
    while found < count:
        points = random.uniform(lower, upper, (batch, size))
        kept.append(points[(points @ polar.T <= 1).all(axis=1)])
        found += len(kept[-1])
        if len(kept) == 1 and found < _LEAST_FILL * _PILOT:
            parts = [np.arange(count)[block] for block in _row_bounds.blocks(count, len(polar))]
            return np.vstack([_walked(polar, len(part), random) for part in parts])
        batch = min(2 * batch, max(_PILOT, _row_bounds.BLOCK // len(polar)))
    return np.vstack(kept)[:count]


def _walked(polar: Array, count: int, random: np.random.Generator) -> Array:
    """The ends of separate hit-and-run walks from the centre (Smith, 1984), which approach the uniform law."""
    size = polar.shape[1]
    points, slack = np.zeros((count, size)), np.ones((count, len(polar)))
    with np.errstate(all="ignore"):
        for _ in range(4 * size * size + 100):
            directions = random.normal(size=points.shape)
            rates = directions @ polar.T
            shares = rates / slack
            ahead, behind = 1 / shares.max(axis=1), 1 / shares.min(axis=1)
            steps = (behind + random.random(count) * (ahead - behind))[:, None]
            points += steps * directions
            slack -= steps * rates
    return np.nan_to_num(points)
