"""Candidates for a large invariant set, in floats: the searches of the controller's design, moved and scaled to fit."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from setarith._dynamics import _pre_set, _terminal_set
from setarith._numerics import _exact
from setarith._numerics._errors import UndecidedError
from setarith._numerics._kernel import Array
from setarith._numerics._lp import Maximizer
from setarith._polytope import Polytope

from ._invariance_proof import MAX_VERTEX_STATES, ExactLoop

MAXIMAL_ROWS = 1_000  # by default, past which the search for the maximal set gives way to that for a large one
_FEW_STATES = 3  # up to here vertices are quicker than linear programs for an exact model too
_MARGINS = (1e-8, 1e-5)
_WIDE_MARGINS = (1e-3, 3e-3, 1e-2, 3e-2)
_ROWS_BY_STATES = {5: 400, 6: 200}  # Qhull's work grows like the rows to the power states / 2


@dataclass(frozen=True)
class _PushedLoop(_pre_set.Loop):
    """A loop whose disturbance lies in a set. ``disturbance`` is then only a box around it."""

    support: Callable[[Array], Array] = np.abs

    def push(self, H: Array) -> Array:
        return self.support(H)


def candidates(H: Array, b: Array, loop: ExactLoop, max_rows: int | None) -> Iterator[Polytope]:
    """Sets within ``H x <= b``: the maximal one if it is within reach, and then the largest that is found.

    Raises `OverflowError` if the numbers are past the range of the floats.
    """
    if (room := resting_room(H, b, loop)) is None:
        return
    used, origin = H.any(axis=1), _resting_state(loop)
    H, scale = _bounded(_finite(H[used] / room[used, None]), _exact.nearest(loop.closed))
    scaled, H = _scaled(loop, origin, scale), _finite(H * scale)
    for found in _searches(scaled, H, max_rows):
        if found is not None and len(found) <= (max_rows or len(found)):
            normals = _finite(found / scale)
            yield Polytope(normals, 1 + normals @ origin)


def _searches(loop: _pre_set.Loop, H: Array, max_rows: int | None) -> Iterator[Array | None]:
    n, is_exact = H.shape[1], not loop.radius.any()

    def contracting(margin: float, rows: int) -> Array | None:
        if is_exact and n > _FEW_STATES:
            return _pre_set.maximal_by_programs(loop, np.zeros(n), H, margin, max_rows or rows)
        if n > MAX_VERTEX_STATES:
            return None
        return _pre_set.maximal_by_vertices(loop, H, margin, max_rows or _ROWS_BY_STATES.get(n, rows))

    for margin in _MARGINS:
        if (found := contracting(margin, MAXIMAL_ROWS)) is None:
            break
        yield found
    # Sign patterns make ever more rows that cut off ever less. A wider margin ends that early, and so do caps on |M x|.
    limits = Polytope(H, np.ones(len(H)))
    extent = np.array([max(limits.support(row), limits.support(-row)) for row in loop.stack])
    used = extent > 0  # an input that the gain leaves at zero has no cap
    trimmed = replace(loop, stack=loop.stack[used], radius=loop.radius[:, used])
    wider = (contracting(margin, 2 * MAXIMAL_ROWS) for margin in (() if is_exact else _WIDE_MARGINS))
    both = _terminal_set.invariant_set(trimmed, H, extent[used]), next((f for f in wider if f is not None), None)
    yield from sorted((found for found in both if found is not None), key=_log_size, reverse=True)


def _log_size(H: Array) -> float:
    """The logarithm of the volume of the box around ``H x <= 1``."""
    program, axes = Maximizer(H, np.ones(len(H))), np.eye(H.shape[1])
    return float(np.log([program.maximize(axis).value + program.maximize(-axis).value for axis in axes]).sum())


def resting_room(H: Array, b: Array, loop: ExactLoop) -> Array | None:
    """The slack of each limit where the loop rests, less what rounding may take. None unless all have some."""
    origin = _resting_state(loop)
    room = (b - H @ origin) * (1 - 2.0**-46) - 2.0**-46 * np.abs(H) @ np.abs(origin)
    return np.asarray(room) if (room[H.any(axis=1)] > 0).all() else None


def _resting_state(loop: ExactLoop) -> Array:
    """Where the nominal loop rests under a disturbance well within its set; the origin if that serves as well."""
    origin, closed = np.zeros(len(loop.closed)), _exact.nearest(loop.closed)
    if loop.shape is None or (len(loop.uncertain) and origin in loop.shape.region):
        return origin
    return np.asarray(np.linalg.lstsq(np.eye(len(closed)) - closed, loop.shape.middle)[0])


def _scaled(loop: ExactLoop, origin: Array, scale: Array) -> _pre_set.Loop:
    """In floats, for the state ``(x - origin) / scale``."""
    closed, stack, radius, w = map(_exact.nearest, (loop.closed, loop.stack, loop.radius, loop.disturbance))
    parts = _finite(closed * (scale / scale[:, None])), _finite(stack * scale), _finite(radius / scale[:, None])
    if (shape := loop.shape) is None:
        return _pre_set.Loop(*parts, _finite(w / scale))
    drift, error = closed @ origin - origin, radius @ np.abs(stack @ origin)

    def support(H: Array) -> Array:
        return np.asarray(shape.support_up(H / scale) + H / scale @ drift + np.abs(H / scale) @ error)

    return _PushedLoop(*parts, _finite(((shape.box + drift).magnitude + error) / scale), support=support)


def _finite(array: Array) -> Array:
    if not np.isfinite(array).all():
        raise OverflowError
    return array


def _bounded(H: Array, closed: Array) -> tuple[Array, Array]:
    """``H x <= 1`` with the rows of enough nominal steps to bound it, and its size along each axis in powers of two."""
    blocks = [H]
    for count in (len(closed), 4 * len(closed), 64 * len(closed)):
        while len(blocks) < count:
            blocks.append(blocks[-1] @ closed)
        rows = np.vstack(blocks)
        rows = rows[np.isfinite(rows).all(axis=1)]
        size = Polytope(rows, np.ones(len(rows))).box().magnitude
        if np.isfinite(size).all():
            return rows, np.ldexp(1.0, np.frexp(size)[1])
    free = np.flatnonzero(np.isinf(size)).tolist()
    raise UndecidedError(f"the maximal set appears to be unbounded along the states {free}: give them finite limits")
