"""Half-spaces around a Minkowski sum: Qhull proposes the normals, and each summand proves its share of the offsets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from setarith._geometry._half_spaces import integer_rows_outward
from setarith._numerics import _exact, _kernel as kernel
from setarith._numerics._kernel import Array

from . import _qhull
from ._facets import SAME_PLANE, Facets, outline
from ._summands import Cloud, Summand

MAX_POINTS = 2**22
_PRUNE_ABOVE = 2_000  # points, between one summand and the next
_FEW_POINTS = 100  # up to here the exact routines are quick
_FAR_OFF = 2.0**-20  # a width below this share of the magnitude
_LOOSEST = 2**8  # times `SAME_PLANE`: how far a proved row may stand off its proposed facet
_MERGES = 1, 2**-4, 2**4, 2**-7  # times `SAME_PLANE`, in turn: Qhull's merges fail on details of just their own size
_SAME_NORMAL = 1e-9
_TRIAL = 6  # facets that show whether the exact normals are worth working out


@dataclass(frozen=True)
class _Sums:
    """Sums of one point of each summand. ``parts`` says, with a column for each summand, which one."""

    summands: Sequence[Summand]
    points: Array
    parts: Array
    magnitude: Array

    def exact_points(self, chosen: Array) -> Array:
        total = np.zeros(1, dtype=object)
        for summand, numbers in zip(self.summands, self.parts[chosen].T, strict=True):
            used, places = np.unique(numbers, return_inverse=True)
            total = total + summand.exact_points(used)[places]
        return np.asarray(total)


def rows_of_sum(summands: Sequence[Summand]) -> tuple[Array, Array] | None:
    """Outer, by rounding: H and b of the sum. None where floats cannot place the rows that closely.

    If doubles can hold the exact normals, those are used with the exact offsets, so that simple sets stay exact.
    """
    if not 1 <= len(summands[0].magnitude) <= _qhull.MAX_DIMENSION:
        return None
    with np.errstate(all="ignore"):
        sums = _sums_of(summands)
        if sums is None:
            return None
        widths = np.ptp(sums.points, axis=0)
        if len(sums.points) <= _FEW_POINTS and ((widths > 0) & (widths < _FAR_OFF * sums.magnitude)).any():
            return None
        is_lone_cloud = len(summands) == 1 and isinstance(summands[0], Cloud)
        may_be_exact = is_lone_cloud or all(summand.is_short for summand in summands)
        for merge in _MERGES if len(sums.points) > _FEW_POINTS else _MERGES[:1]:
            if (found := outline(sums.points, sums.magnitude, merge * SAME_PLANE)) is None:
                return None
            rows = _exact_rows(sums, found.facets + found.equations) if may_be_exact else None
            if (rows := rows or _rounded_rows(sums, found.facets + found.equations + found.walls)) is not None:
                return rows
        return None


def _sums_of(summands: Sequence[Summand]) -> _Sums | None:
    magnitude = sum(summand.magnitude for summand in summands) + np.zeros(1)
    if not ((magnitude == 0) | ((magnitude > 1e-100) & (magnitude < 1e100))).all():
        return None
    points, parts = np.zeros((1, len(magnitude))), np.zeros((1, 0), dtype=int)
    for summand in summands:
        if parts.shape[1] > 1 and len(points) * len(summand.points) > _PRUNE_ABOVE:
            found = outline(points, magnitude)
            kept = slice(None) if found is None else found.corners()
            points, parts = points[kept], parts[kept]
        if len(points) * len(summand.points) > MAX_POINTS:
            return None
        old, new = np.divmod(np.arange(len(points) * len(summand.points)), len(summand.points))
        points, parts = points[old] + summand.points[new], np.column_stack([parts[old], new])
    return _Sums(summands, points, parts, magnitude) if np.isfinite(points).all() else None


def _rounded_rows(sums: _Sums, groups: list[Facets]) -> tuple[Array, Array] | None:
    normals = [_inherited(sums, facets) for facets in groups]
    floors = np.concatenate([facets.extent(H, sums.points)[0] for facets, H in zip(groups, normals, strict=True)])
    H = np.vstack(normals)
    if not np.isfinite(H).all():
        return None
    b = reduce(kernel.add_up, (summand.support_up(H) for summand in sums.summands))
    noise = max(SAME_PLANE, *(4 * summand.noise for summand in sums.summands))
    if not (b - floors <= _LOOSEST * noise * (np.abs(H) @ sums.magnitude)).all():
        return None
    distinct = np.sort(np.unique(H, axis=0, return_index=True)[1])
    return H[distinct], b[distinct]


def _inherited(sums: _Sums, facets: Facets) -> Array:
    """The proposed normals, with an axis or a summand's own row in place of each that only rounding tells from it.

    Without this, the normals of a set that goes through many sums would drift until its facets split.
    """
    from scipy.spatial import KDTree

    axes, units = np.eye(len(sums.magnitude)), np.where(sums.magnitude > 0, sums.magnitude, 1.0)
    known = np.vstack([axes, 0.0 - axes, *(summand.normals for summand in sums.summands)])
    proposed = facets.normals / np.abs(facets.normals).max(axis=1, keepdims=True)

    def directions(H: Array) -> Array:
        return np.asarray(np.nan_to_num(H * units / np.abs(H * units).sum(axis=1, keepdims=True)))

    distances, nearest = KDTree(directions(known)).query(directions(proposed), distance_upper_bound=_SAME_NORMAL)
    candidates = known[np.where(np.isfinite(distances), nearest, 0)]
    low, high = facets.extent(candidates, sums.points)
    fits = np.isfinite(distances) & (high - low <= 2 * SAME_PLANE * (np.abs(candidates) @ units))
    return np.where(fits[:, None], candidates, proposed)


def _exact_rows(sums: _Sums, groups: list[Facets]) -> tuple[Array, Array] | None:
    """The planes through the exact points of each facet, if doubles hold their normals and no member is beyond them."""
    for trial in (True, False)[sum(len(facets.normals) for facets in groups) <= _TRIAL :]:
        planes = []
        for facets in groups:
            chosen = slice(None, None, math.ceil(len(facets.normals) / _TRIAL) if trial else 1)
            planes.append(_exact_planes(sums, facets.columns, facets.simplices[chosen], facets.normals[chosen]))
            if not all(0 < max(map(abs, normal)) < 2**53 for normal in _exact.primitive_rows(planes[-1][:, :-1])):
                return None
    table = np.array(list(dict.fromkeys(map(tuple, np.vstack(planes).tolist()))), dtype=object)
    reach = sum(summand.rational_support_up(table[:, :-1]) for summand in sums.summands)
    return integer_rows_outward(table) if np.all(reach == table[:, -1]) else None


def _exact_planes(sums: _Sums, columns: Array, simplices: Array, outward: Array) -> Array:
    """Rows ``[normal, offset]`` in lowest integers, through the points of each simplex and on the given side."""
    used, places = np.unique(simplices, return_inverse=True)
    lifted = _exact.primitive_rows(np.column_stack([sums.exact_points(used)[:, columns], np.full(len(used), -1)]))
    planes = np.zeros((len(simplices), outward.shape[1] + 1), dtype=object)
    planes[:, [*columns, -1]] = _exact.primitive_rows(_exact.cross(lifted[places.reshape(simplices.shape)]))
    each, largest = np.arange(len(planes)), np.abs(outward * np.maximum(sums.magnitude, 1e-100)).argmax(axis=1)
    planes[(planes[each, largest] > 0) != (outward[each, largest] > 0)] *= -1
    return planes
