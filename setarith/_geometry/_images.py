"""Sums, images and hulls of polyhedra, outer by rounding. Each tries floats first, and exact arithmetic second."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from setarith._linalg import reaches
from setarith._numerics import _exact, _row_bounds
from setarith._numerics._kernel import Array, add_up
from setarith._set import ConvexSet, Row

from . import _hull, _polygon
from ._bulk import _qhull
from ._bulk._elimination import shadow_rows
from ._bulk._fan import Fan
from ._bulk._frame import Frame
from ._bulk._shadow import Probed
from ._bulk._summands import Cloud, Image, Summand
from ._bulk._sums import rows_of_sum
from ._half_spaces import outer_rows
from ._hull import Generators
from ._polyhedron import Polyhedron

Rows = tuple[Array, Array]  # H and b
Farthest = Callable[[Sequence[Any]], Generators]

_FEW_DIMENSIONS = 3  # up to here there are at most twice as many vertices as rows
_ZONOTOPE_DIMENSIONS = 4  # up to here Qhull finds a zonotope's facets sooner than its generators name them
_SMALL_MATRIX = 8  # rows, up to which an exact inverse is always cheap
_MANY_VERTICES = 5_000  # that the rows could have, past which programs find a small image sooner than Qhull
_MOST_GROWTH = 2.0**-40  # of a set about its centre, from rounding the rows of its image


def hull_rows(points: Array) -> Rows:
    """The convex hull of one or more points, which are doubles or Fractions."""
    if (rows := rows_of_sum([Cloud(points)])) is not None:
        return rows
    hull = Generators(_exact.fractions(points).tolist(), [])
    return outer_rows(_hull.facets(hull), points.shape[1], hull.support)


def set_rows(region: ConvexSet) -> Rows:
    """Any set of vectors."""
    parts, size = segments(region), region.shape[0]
    if is_box(region):
        axes = np.vstack([np.eye(size, dtype=int), -np.eye(size, dtype=int)]).tolist()
        return outer_rows([(axis, region._exact_support(axis)) for axis in axes], size)
    rows = rows_of_sum(parts) if parts is not None and size <= _ZONOTOPE_DIMENSIONS and len(parts) > size + 2 else None
    return rows or outer_rows(region._exact_rows(), size, region._exact_support)


def is_box(region: ConvexSet) -> bool:
    """Whether the set is a zonotope whose generators all lie along axes."""
    return hasattr(region, "_center_and_generators") and bool(
        (np.count_nonzero(region._center_and_generators()[1], axis=0) <= 1).all()
    )


def segments(region: ConvexSet) -> list[Summand] | None:
    """A zonotope as a point plus a segment for each generator. None for any other set."""
    if not hasattr(region, "_center_and_generators"):
        return None
    center, generators = region._center_and_generators()
    return [Cloud(center[None]), *(Cloud(np.array([column, -column])) for column in generators.T)]


def sum_rows(first: Polyhedron, second: Polyhedron) -> Rows:
    """The Minkowski sum of two sets that are not empty."""
    size = first.dimension
    if first.bounds is not None and second.bounds is not None:
        lower, upper = (_added(*ends) for ends in zip(first.bounds, second.bounds, strict=True))
        axes = np.eye(size, dtype=int)
        rows = zip([*axes.tolist(), *(-axes).tolist()], [*upper, *(-end for end in lower)], strict=True)
        return outer_rows([row for row in rows if row[1] != math.inf], size)
    for region, other in ((first, second), (second, first)):
        if other.bounds is not None and other.bounds[0] == other.bounds[1]:  # one point, which only moves the rows
            offsets = _exact.fractions(region.b) + _exact.product(region.H, np.array(other.bounds[0], dtype=object))
            return outer_rows(zip(region.H.tolist(), offsets, strict=True), size)
    if _share_their_shape(first, second):
        return first.H, add_up(first.b, second.b)
    if first.polygon and second.polygon and (planar := _polygon.sum_rows(first.polygon, second.polygon)):
        return planar
    blocks = _independent_blocks(np.vstack([first.H, second.H])) if size > _FEW_DIMENSIONS else []
    if len(blocks) <= 1:
        return sum_with(first, None if second.summand is None else [second.summand], second.farthest)
    # Both sets are products over the same blocks of coordinates, and so is their sum.
    parts = [sum_rows(_factor(first, block), _factor(second, block)) for block in blocks]
    H = np.vstack([normals @ np.eye(size)[block] for (normals, _), block in zip(parts, blocks, strict=True)])
    return H, np.concatenate([offsets for _, offsets in parts])


def _share_their_shape(first: Polyhedron, second: Polyhedron) -> bool:
    """Whether the offsets simply add: for a set and itself, or simplices or parallelotopes with the same normals."""
    H, size = first.H, first.dimension
    if not np.array_equal(H, second.H) or np.abs([first.b, second.b]).max(initial=0.0) > 1e300:
        return False
    is_paired = len(H) == 2 * size and set(map(tuple, H.tolist())) == set(map(tuple, (-H).tolist()))
    return np.array_equal(first.b, second.b) or ((is_paired or len(H) == size + 1) and first.frame is not None)


def _added(first: Sequence[Any], second: Sequence[Any]) -> list[Any]:
    """Ends on the same side, of which only the infinite ones are floats."""
    return [
        a if isinstance(a, float) else b if isinstance(b, float) else a + b for a, b in zip(first, second, strict=True)
    ]


def _independent_blocks(H: Array) -> list[Array]:
    """The smallest groups of coordinates such that no row spans two."""
    labels = reaches((H != 0).T @ (H != 0) | np.eye(H.shape[1], dtype=bool)).argmax(axis=1)
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _factor(region: Polyhedron, block: Array) -> Polyhedron:
    rows = region.H[:, block].any(axis=1)
    return Polyhedron(region.H[np.ix_(rows, block)], region.b[rows])


def sum_with(first: Polyhedron, summands: list[Summand] | None, second_farthest: Farthest) -> Rows:
    """The Minkowski sum with a set that is known by its farthest points, and perhaps as a sum of summands."""
    if summands is not None and first.summand is not None:
        rows = rows_of_sum([*summands, first.summand])
        if rows is not None:
            return rows

    def farthest(direction: Sequence[Any]) -> Generators:
        a, b = first.farthest(direction), second_farthest(direction)
        return Generators([(np.array(p) + np.array(q)).tolist() for p in a.points for q in b.points], a.rays + b.rays)

    facets = _hull.facets_from_oracle(farthest, first.dimension)
    return outer_rows(facets, first.dimension, lambda direction: farthest(direction).support(direction))


def image_rows(matrix: Array, region: Polyhedron) -> Rows:
    """The image of a set that is not empty, under a matrix of Fractions."""

    def pulled(direction: Sequence[Any]) -> Any:
        return _exact.product(np.array(direction, dtype=object), matrix).tolist()

    def rounded(rows: list[Row]) -> Rows:
        return outer_rows(rows, len(matrix), lambda direction: region.maximize(pulled(direction)).value)

    def mapped(hull: Generators) -> Generators:
        # Left to itself, NumPy would round some lists of integers to floats.
        parts = hull.points, hull.rays
        return Generators(*([(matrix @ np.array(v, dtype=object)).tolist() for v in part] for part in parts))

    if region.bounds is not None and (kept := _kept_coordinates(matrix)) is not None:
        return _factor(region, kept).H, _factor(region, kept).b
    is_square = len(matrix) == region.dimension
    is_cheap = len(matrix) <= _SMALL_MATRIX or np.count_nonzero(matrix) <= 2 * len(matrix) or _is_short(matrix)
    inverse = _exact.inverse(matrix) if is_square and is_cheap else None
    if inverse is None or not _stay_doubles(region.H, inverse):
        if inverse is not None and region.polygon and (planar := _polygon.image_rows(matrix, inverse, region.polygon)):
            return planar
        is_regular = is_square and (inverse is not None or not is_cheap)
        rows = _by_inverse(matrix, region.frame) if is_regular and region.frame is not None else None
        if (rows := rows or _by_hull(matrix, region)) is not None:
            return rows
    if is_square and not is_cheap:
        inverse = _exact.inverse(matrix)
    if inverse is not None:
        return rounded(list(zip(_exact.product(region.H, inverse), region.b, strict=True)))
    if region.dimension <= _FEW_DIMENSIONS:
        return rounded(_hull.facets(mapped(region.generators)))
    return rounded(_hull.facets_from_oracle(lambda d: mapped(region.farthest(pulled(d))), len(matrix)))


def _is_short(matrix: Array) -> bool:
    return all(map(_exact.is_short, matrix.tolist()))


def _stay_doubles(H: Array, inverse: Array) -> bool:
    """Whether each row of ``H @ inverse`` has a multiple that doubles hold."""
    numerators = _exact.integers(inverse)[0]
    for row in H.tolist():
        normal = _exact.primitive((np.array(_exact.primitive(row), dtype=object) @ numerators).tolist())
        if any((abs(value) // (value & -value)).bit_length() > 53 for value in normal if value):
            return False
    return True


def _by_inverse(matrix: Array, frame: Frame) -> Rows | None:
    """The rows ``H @ inverse(matrix)`` in floats. None if their rounding would widen the set by much."""
    with np.errstate(all="ignore"):
        try:
            normals = np.linalg.solve(_row_bounds.ball(matrix)[0].T, frame.H.T).T
        except np.linalg.LinAlgError:
            return None
        offsets = _row_bounds.image_offsets(frame.H, frame.b, frame.magnitude, matrix, normals)
        allowed = max(_MOST_GROWTH, 64 * frame.noise) * frame.slack
        return (normals, offsets) if np.isfinite(normals).all() and (offsets - frame.b <= allowed).all() else None


def _by_hull(matrix: Array, region: Polyhedron) -> Rows | None:
    if len(matrix) > _qhull.MAX_DIMENSION:
        return None
    with np.errstate(all="ignore"):
        source = _source_of_image(matrix, region)
        if isinstance(source, Fan) and (kept := _kept_coordinates(matrix)) is not None:
            return shadow_rows(source, kept) or rows_of_sum([Image(matrix, source)])
        return None if source is None else rows_of_sum([Image(matrix, source)])


def _kept_coordinates(matrix: Array) -> Array | None:
    """The coordinates that a matrix picks, if it does no more than drop some and reorder the others."""
    rows, kept = np.nonzero(matrix)
    is_choice = rows.tolist() == list(range(len(matrix))) and len(set(kept)) == len(kept) < matrix.shape[1]
    return kept if is_choice and (matrix[rows, kept] == 1).all() else None


def _source_of_image(matrix: Array, region: Polyhedron) -> Summand | None:
    is_large = region.dimension > _qhull.MAX_DIMENSION or (
        len(matrix) <= min(_FEW_DIMENSIONS, region.dimension - 2)
        and _qhull.most_facets(len(region.b), region.dimension) > _MANY_VERTICES
    )
    is_short = _is_short(matrix) and _is_short(region.H)
    if (is_short or not is_large) and region.summand is not None:
        return region.summand
    # Programs in floats cannot name exact vertices, so short numbers are left to the exact routines.
    middle = _row_bounds.ball(matrix)[0]
    if region.frame is None or is_short or not 1e-100 < np.abs(middle).max() < 1e100:
        return None
    return Probed(region.frame, middle)
