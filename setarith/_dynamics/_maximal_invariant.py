"""The maximal robust invariant set: searched for in floats, then proved invariant or empty exactly."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from setarith._numerics import _exact, _inputs
from setarith._numerics._errors import UndecidedError
from setarith._numerics._exact_lp import Program
from setarith._numerics._kernel import Array
from setarith._polytope import Polytope
from setarith._set import ConvexSet, Row, require_set
from setarith._system import UncertainSystem, sizes

from . import _pre_set
from ._exit_run import find_escape

MAX_UNCERTAIN_STATES = 6
_FEW_STATES = 3  # up to here vertices are quicker than linear programs for an exact model too
_MARGINS = (1e-8, 1e-5)


@dataclass(frozen=True)
class _Loop:
    """`_pre_set.Loop` in Fractions."""

    closed: Array
    stack: Array
    radius: Array
    disturbance: Array

    @classmethod
    def of(cls, system: UncertainSystem, K: Array) -> _Loop:
        lower, upper = map(np.hstack, zip(system.A._exact_bounds(), system.B._exact_bounds(), strict=True))
        stack = np.vstack([np.eye(len(lower), dtype=object), K])
        closed = _exact.product((lower + upper) / 2, stack)
        return cls(closed, stack, (upper - lower) / 2, _exact.fractions(system.disturbance))

    def step(self, x: Array) -> tuple[Array, Array]:
        """Centre and radius of the box of successors with no disturbance. Each of its points is a successor."""
        return _exact.product(self.closed, x), _exact.product(self.radius, np.abs(_exact.product(self.stack, x)))

    def rounded(self, scale: Array) -> _pre_set.Loop:
        """In floats, for the state ``x / scale``."""
        closed, stack, radius, w = map(_exact.nearest, (self.closed, self.stack, self.radius, self.disturbance))
        parts = closed * (scale / scale[:, None]), stack * scale, radius / scale[:, None], w / scale
        return _pre_set.Loop(*map(_finite, parts))


def maximal_invariant_set(
    system: UncertainSystem,
    limits: ConvexSet,
    gain: Any = None,
    input_limits: ConvexSet | None = None,
    max_rows: int = 1_000,
) -> Polytope:
    """Inner: the states from which ``u = gain @ x`` keeps all limits for ever, whatever plants and disturbances come.

    The result is proved invariant and within the limits. It is the limits themselves if those are invariant, and
    otherwise the largest set that contracts by a margin of 1e-8 (1e-5 if that cannot be proved). It is empty only
    if the maximal set is proved empty. Every other case raises `UndecidedError`.

    >>> system = UncertainSystem([[0.5]], disturbance=1.0)
    >>> maximal_invariant_set(system, Polytope.from_bounds([-2], [2])).box()
    IntervalMatrix.from_bounds([-2.0], [2.0])
    >>> maximal_invariant_set(system, Polytope.from_bounds([-2], [1.99])).is_empty()
    True
    """
    n, m = sizes(system)
    K = _inputs.rationals(np.zeros((m, n)) if gain is None else gain, "gain", (m, n))
    rows = _rows_of(limits, "limits", n)
    if input_limits is not None:
        if gain is None:
            raise ValueError("input_limits restrict u = gain @ x, so they need a gain")
        rows += [((np.array(h, dtype=object) @ K).tolist(), b) for h, b in _rows_of(input_limits, "input_limits", m)]
    H = np.array([normal for normal, _ in rows], dtype=object).reshape(len(rows), n)
    b = np.array([offset for _, offset in rows], dtype=object)
    loop = _Loop.of(system, K)

    def is_proved(candidate: Polytope) -> bool:
        return all(candidate._stays_below(*row) for row in rows) and _is_invariant(candidate, loop)

    with suppress(UndecidedError):
        whole = Polytope._enclosing(rows, n)
        if whole.is_empty() or is_proved(whole):
            return whole
    if _must_escape(system, K, H, b):
        return Polytope._empty(n)
    try:
        with np.errstate(all="ignore"):
            for candidate in _candidates(_exact.nearest(H), _exact.nearest(b), loop, max_rows):
                if is_proved(candidate):
                    return candidate
    except OverflowError:
        raise UndecidedError("the numbers are too large or small for the search in floats: change the units") from None
    raise UndecidedError(
        f"no invariant set was found within {max_rows} rows and {_pre_set.MAX_STEPS} steps, and none was ruled out. "
        "The loop may be barely stable, or the limits may leave no slack: widen them, or raise max_rows."
    )


def _rows_of(region: ConvexSet, name: str, size: int) -> list[Row]:
    require_set(region, name)
    if region.shape != (size,):
        raise ValueError(f"{name} has members of shape {region.shape}, but ({size},) is needed")
    return list(region._exact_rows())


def _is_invariant(region: Polytope, loop: _Loop) -> bool:
    """Whether ``h Φ x + |h| (Δ |M x| + w) <= b`` for every row and every member. False proves nothing."""
    H, b, uncertain = region.H, region.b, loop.radius.any(axis=0)
    extents = np.array([max(region.support(row), region.support(-row)) for row in loop.stack[uncertain]])
    if np.isfinite(extents).all():
        error = _exact.product(loop.radius[:, uncertain], extents) + loop.disturbance
        room = _exact.fractions(b) - _exact.product(np.abs(H), error)
        if all(map(region._stays_below, _exact.product(H, loop.closed).tolist(), room)):
            return True
    if not uncertain.any() or region.dimension > MAX_UNCERTAIN_STATES:
        return False
    # The left side is convex and positively homogeneous but for w, so vertices and rays decide.
    hull, both = region._generators, np.hstack([H, np.abs(H)])
    for vectors, offsets, w in ((hull.points, b, loop.disturbance), (hull.rays, np.zeros(len(b)), 0)):
        program, steps = Program(both, offsets), (loop.step(np.array(x, dtype=object)) for x in vectors)
        if not all(program.holds(np.concatenate([middle, radius + w])) for middle, radius in steps):
            return False
    return True


def _candidates(H: Array, b: Array, loop: _Loop, max_rows: int) -> Iterator[Polytope]:
    n, used = H.shape[1], H.any(axis=1)
    if (b[used] <= 0).any():
        raise UndecidedError("the limits are not invariant, and the search needs the origin strictly inside them")
    if loop.radius.any() and n > MAX_UNCERTAIN_STATES:
        raise UndecidedError(
            f"the maximal set of an uncertain model is limited to {MAX_UNCERTAIN_STATES} states, and this one has {n}. "
            "Count the model's radius as part of the disturbance."
        )
    # Slightly inside the limits, so that rounding this quotient cannot cross them.
    H, scale = _bounded(_finite(H[used] / (b[used, None] * (1 - 2.0**-46))), _exact.nearest(loop.closed))
    scaled, H = loop.rounded(scale), _finite(H * scale)
    for margin in _MARGINS:
        if n <= _FEW_STATES or loop.radius.any():
            found = _pre_set.maximal_by_vertices(scaled, H, margin, max_rows)
        else:
            found = _pre_set.maximal_by_programs(scaled, np.zeros(n), H, margin, max_rows)
        if found is not None:
            yield Polytope(_finite(found / scale), np.ones(len(found)))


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


def _must_escape(system: UncertainSystem, K: Array, H: Array, b: Array) -> bool:
    """True proves that every state can be driven out of ``H x <= b``, by one run from the origin.

    If the nominal loop is stable, a non-empty maximal set holds the origin, so the run only has to leave the limits.
    Otherwise it has to pass half their width: from any state, the same plants with w and with -w end that far apart
    on either side of one point.
    """
    lower, upper = system._given_bounds()
    if not _exact.is_schur(_exact.product((lower + upper) / 2, np.vstack([np.eye(len(lower), dtype=object), K]))):
        program = Program(H, b)
        backs = [program.maximize((-h).tolist()).value for h in H]
        if -math.inf in backs:
            return True
        narrow = [i for i, back in enumerate(backs) if back != math.inf]
        H, b = H[narrow], np.array([(backs[i] + b[i]) / 2 for i in narrow], dtype=object)
    return bool((b < 0).any()) or find_escape(system, K, H, b) is not None
