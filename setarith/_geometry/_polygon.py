"""Polygons with an interior, exactly and in Python integers. In the plane that is quicker than setting up Qhull."""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property, cmp_to_key
from typing import Any

import numpy as np

from setarith._numerics import _exact
from setarith._numerics._kernel import Array

from ._half_spaces import outer_rows

Line = tuple[int, int, int]  # (p, q, r) stands for p x + q y <= r

# Angles are those of the result's normals, once its box is scaled to a square.
_SAME_ANGLE = 2.0**-46  # only rounding tells such normals apart
_SHARPEST = 2.0**-6  # rounding the rows moves a corner by as many roundings as one over its angle
_FAR_OFF = 2.0**-30  # a width below this share of the magnitude


class Polygon:
    """Edges in counter-clockwise order. Corner i is where edge i starts."""

    def __init__(self, normals: Array, lines: list[Line]) -> None:
        self.normals = normals
        self._corners = [_meeting(lines[i - 1], line) for i, line in enumerate(lines)]
        self._angles = [math.atan2(y + 0.0, x) for x, y in normals.tolist()]

    @classmethod
    def of(cls, H: Array, b: Array) -> Polygon | None:
        """The set ``H x <= b``. None if it is empty, flat or unbounded, or has a row of zeros."""
        lines = [(p, q, r) for p, q, r in map(_exact.primitive, np.column_stack([H, b]).tolist())]
        if len(lines) < 3 or not all(p or q for p, q, _ in lines):
            return None
        edges = _edges(lines, _by_angle(lines, np.arctan2(H[:, 1] + 0.0, H[:, 0]).argsort().tolist()))
        return None if edges is None else cls(H[edges], [lines[i] for i in edges])

    @cached_property
    def points(self) -> Array:
        """The doubles nearest to the corners, or NaN if one is too large."""
        try:
            return np.array([(x / w, y / w) for x, y, w in self._corners])
        except OverflowError:
            return np.full((1, 2), np.nan)

    def support(self, p: int, q: int) -> Fraction:
        """Exact: the largest ``p x + q y``. From a corner that floats choose, it climbs while it can."""
        corners, size = self._corners, max(abs(p), abs(q), 1)
        place = bisect(self._angles, math.atan2(q / size, p / size)) % len(corners)
        height, weight = p * corners[place][0] + q * corners[place][1], corners[place][2]
        for step in (1, -1):
            while True:
                x, y, w = corners[(place + step) % len(corners)]
                if (p * x + q * y) * weight <= height * w:
                    break
                place, height, weight = place + step, p * x + q * y, w
        return Fraction(height, weight)


def _turn(first: Sequence[Any], second: Sequence[Any]) -> Any:
    """Positive if the second normal lies counter-clockwise of the first, by less than half a turn."""
    return first[0] * second[1] - first[1] * second[0]


def _meeting(first: Line, second: Line) -> tuple[int, int, int]:
    """Where two lines cross: (x, y, w) stands for the point (x / w, y / w), and w is their `_turn`."""
    (a, b, c), (p, q, r) = first, second
    return c * q - b * r, a * r - c * p, a * q - b * p


def _by_angle(lines: list[Line], guess: list[int]) -> list[int]:
    """Exact: the rows in the order of their angles in (-π, π], and of those with one angle only the tightest."""

    def compare(i: int, k: int) -> int:
        first, second = lines[i], lines[k]
        return ((first[1], -first[0]) > (0, 0)) - ((second[1], -second[0]) > (0, 0)) or -_turn(first, second)

    kept: list[int] = []
    for i in sorted(guess, key=cmp_to_key(compare)):
        if not kept or compare(kept[-1], i):
            kept.append(i)
            continue
        (a, b, c), (p, q, r) = lines[kept[-1]], lines[i]
        if r * (abs(a) + abs(b)) < c * (abs(p) + abs(q)):
            kept[-1] = i
    return kept


def _edges(lines: list[Line], order: list[int]) -> list[int] | None:
    """Exact: the rows that are edges. None unless they bound a polygon with an interior.

    A row whose edge between its two neighbours has no length is implied by them, if they turn by less than half a
    turn; otherwise the three leave no interior. Once every edge has a length, they close up to a convex polygon.
    """
    after = dict(zip(order, order[1:] + order[:1], strict=True))
    before = {k: i for i, k in after.items()}
    if any(_turn(lines[i], lines[k]) <= 0 for i, k in after.items()):
        return None
    waiting = order.copy()
    while waiting:
        if (row := waiting.pop()) not in after:
            continue
        i, k = before[row], after[row]
        (x, y, w), (p, q, r) = _meeting(lines[i], lines[row]), lines[k]
        if p * x + q * y < r * w:
            continue
        if _turn(lines[i], lines[k]) <= 0:
            return None
        after[i], before[k] = k, i
        del after[row]
        waiting += [i, k]
    return [row for row in order if row in after]


def sum_rows(first: Polygon, second: Polygon) -> tuple[Array, Array] | None:
    """Outer, by rounding: H and b of the Minkowski sum, whose normals are those of both. None as for `_distinct`."""
    with np.errstate(all="ignore"):
        lower, upper = (end(first.points, axis=0) + end(second.points, axis=0) for end in (np.min, np.max))
        H = _distinct(np.vstack([first.normals, second.normals]), lower, upper)
    if H is None:
        return None
    offsets = [(first.support(*d) + second.support(*d)) / scale for d, scale in map(_exact.scaled, H.tolist())]
    if all(map(_exact.is_short, H.tolist())):  # a multiple of a row may hold its offset exactly
        return outer_rows(zip(H.tolist(), offsets, strict=True), 2)
    return H, _exact.above(np.array(offsets))


def image_rows(matrix: Array, inverse: Array, polygon: Polygon) -> tuple[Array, Array] | None:
    """Outer, by rounding: H and b of the image under a regular matrix of Fractions. None as for `_distinct`."""
    rows = _exact.integers(polygon.normals)[0] @ _exact.integers(inverse)[0]
    normals = _exact.nearest(rows / np.abs(rows).max(axis=1, keepdims=True))
    with np.errstate(all="ignore"):
        points = polygon.points @ _exact.above(matrix).T
        H = _distinct(normals, points.min(axis=0), points.max(axis=0))
    if H is None:
        return None
    (left, p), (right, q) = _exact.integers(H), _exact.integers(matrix)
    return H, _exact.above(np.array([polygon.support(*d) / (p * q) for d in (left @ right).tolist()]))


def _distinct(normals: Array, lower: Array, upper: Array) -> Array | None:
    """In floats: one of each group of normals that only rounding parts, for a polygon with about that box.

    None if it is so sharp, far off, large or small that rounding its rows would not leave it in place.
    """
    widths, magnitude, lengths = upper - lower, np.maximum(upper, -lower), np.abs(normals).max(axis=1)
    sizes = np.concatenate([widths, magnitude, lengths])
    if not (((sizes > 1e-100) & (sizes < 1e100)).all() and (widths > _FAR_OFF * magnitude).all()):
        return None
    angles = np.arctan2(normals[:, 1] * widths[1], normals[:, 0] * widths[0])
    order = angles.argsort(kind="stable")
    gaps = np.diff(angles[order], prepend=angles.max() - 2 * math.pi)
    if gaps.max() > math.pi - _SHARPEST:
        return None
    # An axis stands for its group, so that a box's rows do not drift over many steps.
    groups = np.cumsum(gaps > _SAME_ANGLE) % np.count_nonzero(gaps > _SAME_ANGLE)
    ranked = np.lexsort((normals[order].all(axis=1), groups))
    return np.asarray(normals[np.sort(order[ranked[np.diff(groups[ranked], prepend=-1) > 0]])])
