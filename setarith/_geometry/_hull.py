"""Exact conversion between half-spaces and generators, by the double description method, and exact volume."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from operator import mul
from typing import Any

import numpy as np

from setarith._numerics import _exact
from setarith._numerics._errors import UndecidedError
from setarith._numerics._kernel import Array
from setarith._set import Extended, Row

MAX_RAYS = 5_000
MAX_COMPARISONS = 30_000_000
MAX_DIMENSION = 6  # of a hull that is known only through its farthest points
_SAME_VERTEX = 1e-12  # of the set's width

Vector = list[int]


@dataclass(frozen=True)
class Generators:
    """The convex hull of ``points`` plus the cone of ``rays``. A line is two opposite rays."""

    points: list[list[Fraction]]
    rays: list[list[Any]]

    def support(self, direction: Sequence[Any]) -> Extended:
        if any(_exact.dot(direction, ray) > 0 for ray in self.rays):
            return math.inf
        return max((Fraction(_exact.dot(direction, point)) for point in self.points), default=-math.inf)


def _combine(a: int, u: Vector, b: int, v: Vector) -> Vector:
    vector = [a * x + b * y for x, y in zip(u, v, strict=True)]
    common = math.gcd(*vector) or 1
    return [x // common for x in vector]


def _cone(rows: Iterable[Sequence[Any]], size: int) -> list[Vector]:
    """Generators of the cone ``row @ y <= 0``: its extreme rays, and each of its lines both ways."""
    lines = [[int(i == k) for i in range(size)] for k in range(size)]
    rays: list[tuple[Vector, int]] = []  # each with a bit for every row that it meets with equality
    comparisons = 0
    for index, row in enumerate(map(_exact.primitive, rows)):
        bit = 1 << index
        crossing = next((line for line in lines if sum(map(mul, row, line))), None)
        if crossing is not None:
            lines.remove(crossing)
            slope = sum(map(mul, row, crossing))
            inward = [-x for x in crossing] if slope > 0 else crossing
            lines = [_combine(abs(slope), line, sum(map(mul, row, line)), inward) for line in lines]
            rays = [(_combine(abs(slope), ray, sum(map(mul, row, ray)), inward), tight | bit) for ray, tight in rays]
            rays.append((inward, bit - 1))
            continue
        valued = [(sum(map(mul, row, ray)), ray, tight) for ray, tight in rays]
        kept = [(ray, tight if value else tight | bit) for value, ray, tight in valued if value <= 0]
        needed = size - len(lines) - 2
        for value, ray, tight in valued:
            if value <= 0:
                continue
            near = [(v, r, t & tight) for v, r, t in valued if (t & tight).bit_count() >= needed and r is not ray]
            for other_value, other, shared in near:
                # Two rays span an edge exactly when no third one meets all the rows that they share.
                if other_value < 0 and sum(t & shared == shared for _, _, t in near) == 1:
                    kept.append((_combine(value, other, -other_value, ray), shared | bit))
            comparisons += len(valued)
            if len(kept) > MAX_RAYS or comparisons > MAX_COMPARISONS:
                raise UndecidedError(
                    f"this needs more than {MAX_RAYS} vertices or facets, or {MAX_COMPARISONS} comparisons of them. "
                    "Project the set first, or use support()."
                )
        rays = kept
    return [ray for ray, _ in rays] + lines + [[-x for x in line] for line in lines]


def generators(rows: Iterable[Row], dimension: int) -> Generators:
    """The vertices and rays of a polyhedron. It has no points exactly when it is empty."""
    lifted = [[0] * dimension + [-1]] + [[*normal, -offset] for normal, offset in rows]
    cone = _cone(lifted, dimension + 1)
    points = [[Fraction(x, y[-1]) for x in y[:-1]] for y in cone if y[-1]]
    return Generators(points, [y[:-1] for y in cone if not y[-1]] if points else [])


def facets(hull: Generators) -> list[Row]:
    """Half-spaces with integer normals that describe a non-empty hull. An equation is two opposite ones."""
    size = len(hull.points[0])
    middle = [(min(column) + max(column)) / 2 for column in zip(*hull.points, strict=True)]
    # Far points first: they are the likeliest vertices, and make most of the others redundant on arrival.
    points = sorted(hull.points, key=lambda p: -max(abs(x - c) for x, c in zip(p, middle, strict=True)))
    lifted = [[*ray, 0] for ray in hull.rays] + [[*point, -1] for point in points]
    return [(y[:-1], y[-1]) for y in _cone(lifted, size + 1) if any(y[:-1])]


def facets_from_oracle(farthest: Callable[[Sequence[Any]], Generators], dimension: int) -> list[Row]:
    """The facets of a non-empty polyhedron, by growing a hull inside it until none can be pushed outward.

    ``farthest`` returns a member that is farthest along a direction, or a ray along which there is no end.
    """
    if dimension > MAX_DIMENSION:
        raise UndecidedError(
            f"this needs the facets of a set in {dimension} dimensions, past the limit of {MAX_DIMENSION}. "
            "Project the set first, or use zonotopes or support()."
        )
    hull, settled = farthest([0] * dimension), set()
    while True:
        rows, grown = facets(hull), False
        for normal, offset in rows:
            if (*normal, offset) in settled:
                continue
            found = farthest(normal)
            if found.support(normal) <= offset:
                settled.add((*normal, offset))
                continue
            hull.points.extend(point for point in found.points if point not in hull.points)
            hull.rays.extend(ray for ray in found.rays if ray not in hull.rays)
            grown = True
        if not grown:
            return rows


def nearest_vertices(points: list[list[Fraction]], dimension: int) -> Array:
    """Doubles nearest to the vertices; for a polygon, counter-clockwise from the leftmost.

    Rounding the rows of a set splits its vertices into clusters, so each cluster is listed once.
    """
    ordered = sorted(points)
    if points and dimension == 2:
        x, y = ordered[0]
        ordered[1:] = sorted(ordered[1:], key=lambda p: (p[1] - y) / (p[0] - x) if p[0] > x else math.inf)
    try:
        nearest = np.array(list(dict.fromkeys(tuple(map(float, point)) for point in ordered))).reshape(-1, dimension)
    except OverflowError:
        raise OverflowError("a vertex lies beyond the largest double: scale the set down first") from None
    if len(nearest) < 3:
        return nearest
    from scipy.spatial import KDTree

    offsets = (nearest - nearest[0]) if np.abs(nearest).max() < 1e300 else (nearest / 2 - nearest[0] / 2)  # no overflow
    widths = np.abs(offsets).max(axis=0)
    pairs = KDTree(offsets / np.where(widths > 0, widths, 1.0)).query_pairs(_SAME_VERTEX, p=math.inf)
    return np.delete(nearest, [later for _, later in pairs], axis=0)


def volume(rows: Sequence[Row], points: list[list[Fraction]]) -> Fraction:
    """The volume of a bounded polytope, as a sum of pyramids over the faces that miss one vertex."""
    vertices = np.array(points, dtype=object)
    touching = {frozenset(np.flatnonzero(vertices.dot(np.array(h, dtype=object)) == b).tolist()) for h, b in rows}

    @cache
    def frame(face: frozenset[int]) -> tuple[Any, list[int]]:
        members = sorted(face)
        return _exact.echelon(vertices[members] - vertices[members[0]])

    @cache
    def measure(face: frozenset[int]) -> Fraction:
        """The volume of the face's shadow on the pivot coordinates of its frame."""
        pivots = frame(face)[1]
        if not pivots:
            return Fraction(1)
        apex, total = min(face), Fraction(0)
        parts = {face & other for other in touching} - {face, frozenset()}
        for side in parts:
            if apex in side or any(side < other for other in parts):
                continue
            basis, side_pivots = frame(side)
            lift = vertices[apex] - vertices[min(side)]
            # A subspace's pivots are among those of the space, so one coordinate is left to measure height along.
            (axis,) = set(pivots) - set(side_pivots)
            total += abs(lift[axis] - lift[side_pivots].dot(basis[:, axis])) * measure(side)
        return total / len(pivots)

    whole = frozenset(range(len(points)))
    return measure(whole) if len(frame(whole)[1]) == vertices.shape[1] else Fraction(0)
