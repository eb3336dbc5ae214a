"""Exact questions about the points ``G @ y`` with ``|y| <= 1``: membership, facets and inclusion."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction

import numpy as np

from setarith._interval import IntervalMatrix, as_interval
from setarith._linalg import solve
from setarith._numerics import _exact, _exact_lp
from setarith._numerics._errors import UndecidedError
from setarith._numerics._kernel import Array, sum_up
from setarith._set import Row

MAX_TABLE = 50_000  # coordinates times generators in an exact test of membership
MAX_FACETS = 20_000
MAX_CORNER_GENERATORS = 10
_SMALL_TABLE = 100  # up to here the exact test is quicker than a guess in floats

# Parallel generators merged: for each direction in lowest integers, the factor on it.
Segments = dict[tuple[int, ...], Fraction]


def segments(G: Array) -> Segments:
    merged: Segments = {}
    for column in G.T.tolist():
        if any(column):
            k = next(k for k, value in enumerate(column) if value)
            direction = tuple(_exact.primitive(column if column[k] > 0 else [-value for value in column]))
            merged[direction] = merged.get(direction, 0) + abs(Fraction(column[k])) / direction[k]
    return merged


def _columns(merged: Segments, size: int) -> Array:
    columns = [[value * length for value in direction] for direction, length in merged.items() if length]
    return np.array(columns, dtype=object).reshape(len(columns), size).T


def merged_columns(G: Array) -> Array:
    """Exact generators of the same set, of which none is zero and no two are parallel."""
    return _columns(segments(G), len(G))


def cancel(first: Array, second: Array) -> tuple[Array, Array]:
    """Exact generators of both sets, less the segments that they have in common."""
    one, other = segments(first), segments(second)
    for direction in one.keys() & other.keys():
        common = min(one[direction], other[direction])
        one[direction] -= common
        other[direction] -= common
    return _columns(one, len(first)), _columns(other, len(first))


def reach(G: Array, direction: Array) -> Fraction:
    """The largest inner product with a direction."""
    used = direction != 0
    (d, p), (rows, q) = _exact.integers(direction[used]), _exact.integers(G[used])
    return Fraction(int(np.abs(d @ rows).sum()), p * q)


def holds(G: Array, point: Array) -> bool:
    """Whether an exact point is a member. Floats guess, and then either intervals or rationals decide."""
    along_axis = np.count_nonzero(G, axis=0) <= 1
    slack, rest = np.abs(_exact.fractions(G[:, along_axis])).sum(axis=1), G[:, ~along_axis]
    start = np.zeros(rest.shape[1])
    if np.all(np.abs(point) <= slack):
        return True
    if rest.size > _SMALL_TABLE and (found := guess(G, point)) is not None:
        weights, direction = found
        if _exact.product(direction, point) > reach(G, direction):
            return False
        if fits(G, point[:, None], weights[:, None]):
            return True
        # On the boundary most weights are exactly ±1. Starting there saves a pivot for each.
        weights = np.where(np.abs(weights) > 1 - 1e-9, np.sign(weights), weights)
        order = np.argsort(-(1 - np.abs(weights[~along_axis])) * np.abs(_exact.nearest(rest)).max(axis=0))
        rest, start = rest[:, order], weights[~along_axis][order]
    if min(rest.shape) > _exact_lp.MAX_DIMENSION or rest.size > MAX_TABLE:
        raise UndecidedError(
            f"the point is too near the boundary for floats, and {rest.shape[1]} generators in {len(rest)} dimensions "
            f"are past the limit of the exact test ({MAX_TABLE} entries, rank {_exact_lp.MAX_DIMENSION}). "
            "Use reduce(), box() or support()."
        )
    return _exact_lp.maps_cube_into(rest, point - slack, point + slack, start)


def guess(G: Array, point: Array) -> tuple[Array, Array] | None:
    """In floats: the smallest weights that give the point, and the direction that keeps them from being smaller."""
    from scipy.optimize import linprog

    table = np.column_stack([_exact.above(G) if G.dtype == object else G, -_exact.above(point)])
    scale = np.abs(table).max(axis=1).clip(2.0**-1000)
    if not np.isfinite(scale).all():
        return None
    count = G.shape[1]
    # The largest t for which t * point is a member.
    bounds = [(-1.0, 1.0)] * count + [(0.0, 2.0)]
    found = linprog([0.0] * count + [-1.0], A_eq=table / scale[:, None], b_eq=np.zeros(len(G)), bounds=bounds)
    if not found.success or found.x is None:
        return None
    return np.clip(found.x[:-1] / max(found.x[-1], 1.0), -1, 1), found.eqlin.marginals / scale


def fits(G: Array, targets: Array, weights: Array) -> bool:
    """True proves ``G @ Y == targets`` for some Y near ``weights`` whose rows have absolute sums of at most 1."""
    from scipy.linalg import qr

    size, matrix = len(G), as_interval(G)
    if G.shape[1] < size:
        return False
    room = np.maximum(1 - np.abs(weights).sum(axis=1), 0.0)
    basis = qr(matrix.center * room[None, :], mode="r", pivoting=True)[1][:size]
    try:
        correction = solve(matrix[:, basis], as_interval(targets) - matrix @ weights)
    except UndecidedError:
        return False
    sizes = np.abs(weights)
    sizes[basis] = (correction + weights[basis]).magnitude
    return bool((sum_up(sizes) <= 1).all())


def absorbs(G: Array, weights: Array, errors: Array) -> Array:
    """For each row of weights, True proves that ``G @ weights`` is still a member when off by that row of errors."""
    from scipy.linalg import qr

    size = len(G)
    if G.shape[1] >= size:
        basis = qr(G, mode="r", pivoting=True)[1][:size]
        with suppress(UndecidedError):
            moved = solve(G[:, basis], IntervalMatrix(0.0, errors.T)).T + weights[:, basis]
            return np.asarray((moved.magnitude <= 1).all(axis=1))
    return np.zeros(len(weights), dtype=bool)


def facets(G: Array) -> Iterator[Row]:
    """Half-spaces that describe the set. Each facet is parallel to as many generators as the rank, less one."""
    size = len(G)
    directions = np.array(list(segments(G)), dtype=object).reshape(-1, size)
    flat = _exact.null_space(directions)
    for normal in flat:
        yield from ((normal, 0), ([-value for value in normal], 0))
    rank, seen = size - len(flat), set()
    if rank == 0:
        return
    if _facet_work(len(directions), rank) > MAX_FACETS:
        raise UndecidedError(
            f"{len(directions)} generators of rank {rank} have too many facets to list. "
            "Use reduce(), project() or support()."
        )
    for chosen in itertools.combinations(directions.tolist(), rank - 1):
        normal, *others = _exact.null_space(np.array([*chosen, *flat], dtype=object).reshape(-1, size))
        if not others and tuple(normal) not in seen:
            seen.add(tuple(normal))
            offset = reach(G, np.array(normal, dtype=object))
            yield from ((normal, offset), ([-value for value in normal], offset))


def _facet_work(count: int, rank: int) -> int:
    """The number of facets, counting each more heavily once finding it takes a large elimination."""
    return 2 * math.comb(count, rank - 1) * max(1, rank**3 // 64)


def includes(outer: Array, inner: Array, shift: Array) -> bool:
    """Whether the set of ``inner``, moved by ``shift``, lies in the set of ``outer``."""
    outer, inner = cancel(outer, inner)  # for compact convex sets, A + C lies in B + C exactly when A lies in B
    if inner.shape[1] == 0:
        return holds(outer, shift)
    targets = np.column_stack([inner, shift])
    if (np.abs(targets).sum(axis=1) > np.abs(outer).sum(axis=1)).any():
        return False
    if (np.count_nonzero(outer, axis=0) == 1).all():
        return True
    if outer.size > _SMALL_TABLE and (answer := _quick_inclusion(outer, targets)) is not None:
        return answer
    try:
        return all(reach(targets, np.array(normal, dtype=object)) <= offset for normal, offset in facets(outer))
    except UndecidedError:
        if inner.shape[1] > MAX_CORNER_GENERATORS:
            raise
    return all(holds(outer, shift + inner @ signs) for signs in itertools.product((1, -1), repeat=inner.shape[1]))


def _quick_inclusion(outer: Array, targets: Array) -> bool | None:
    """Prove an inclusion by least squares, or refute it at a corner found by climbing. None if neither works."""
    G, T = IntervalMatrix(outer).center, IntervalMatrix(targets).center
    with np.errstate(all="ignore"):
        inverse = np.linalg.pinv(G)
        weights = inverse @ T
        # Or give each target to the generator that it is most parallel to, and spread only what is left.
        lengths = np.linalg.norm(G, axis=0)[:, None]
        along = G.T @ T / lengths
        matched = np.where(np.arange(len(along))[:, None] == np.abs(along).argmax(axis=0), along / lengths, 0.0)
        matched += inverse @ (T - G @ matched)
    if not np.isfinite(weights).all():
        return None
    if any(np.isfinite(choice).all() and fits(outer, targets, choice) for choice in (weights, matched)):
        return True
    direction = inverse[np.abs(weights).sum(axis=1).argmax()]
    for _ in range(5):
        found = guess(G, T @ np.sign(direction @ T))
        if found is None:
            break
        direction = found[1]
        if reach(targets, direction) > reach(outer, direction):
            return False
    return None
