"""The maximal robust invariant set: searched for in floats, then proved invariant or empty."""

from __future__ import annotations

import math
import operator
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from setarith._numerics import _exact, _inputs
from setarith._numerics._errors import UndecidedError
from setarith._numerics._exact_lp import Program
from setarith._numerics._kernel import Array
from setarith._polytope import Polytope
from setarith._set import ConvexSet, Row, require_set
from setarith._system import UncertainSystem, sizes

from . import _disturbance, _invariant_search, _pre_set
from ._exit_run import find_escape, is_pushed_out
from ._invariance_proof import ExactLoop, is_invariant
from ._invariant_cone import invariant_cone
from ._small_gain import spectral_radius

_FEW_ROWS = 100  # up to here a candidate that floats do not prove is tried exactly


def maximal_invariant_set(
    system: UncertainSystem,
    limits: ConvexSet,
    gain: Any = None,
    input_limits: ConvexSet | None = None,
    max_rows: int | None = None,
    disturbance: Any = None,
) -> Polytope:
    """Inner: the states from which ``u = gain @ x`` keeps all limits for ever, whatever plants and disturbances come.

    Parameters
    ----------
    system
        The plants, with n states and m inputs.
    limits, input_limits
        Sets of states and of inputs.
    gain
        An (m, n) matrix; zero by default.
    max_rows
        The most rows of the result. By default the maximal set may have 1,000, and a smaller set 5,000.
    disturbance
        A bound on ``|w|`` or any bounded set, in place of the system's own.

    Returns
    -------
    A set that is proved invariant and within the limits. It is the limits themselves if those are invariant, and
    otherwise the largest set that contracts by a margin of 1e-8 (1e-5 if that cannot be proved). Where an uncertain
    model gives that set too many rows, it is the larger of two others: the set that `certify` takes, and the largest
    that contracts by a wider margin. It is empty only if the maximal set is proved empty.

    Raises
    ------
    UndecidedError
        If no set is found and none is ruled out.

    Examples
    --------
    >>> system = UncertainSystem([[0.5]], disturbance=1.0)
    >>> maximal_invariant_set(system, Polytope.from_bounds([-2], [2])).box()
    IntervalMatrix.from_bounds([-2.0], [2.0])
    >>> maximal_invariant_set(system, Polytope.from_bounds([-2], [1.99])).is_empty()
    True
    """
    system, shape = _disturbance.split(system, disturbance)
    n, m = sizes(system)
    if max_rows is not None and operator.index(max_rows) < 1:
        raise ValueError(f"max_rows must be positive, but is {max_rows}")
    K = _inputs.rationals(np.zeros((m, n)) if gain is None else gain, "gain", (m, n))
    rows = _rows_of(limits, "limits", n)
    if input_limits is not None:
        if gain is None:
            raise ValueError("input_limits restrict u = gain @ x, so they need a gain")
        rows += [((np.array(h, dtype=object) @ K).tolist(), b) for h, b in _rows_of(input_limits, "input_limits", m)]
    H = np.array([normal for normal, _ in rows], dtype=object).reshape(len(rows), n)
    b = np.array([offset for _, offset in rows], dtype=object)
    loop = ExactLoop.of(system, K, shape)

    with suppress(UndecidedError):
        whole = Polytope._enclosing(rows, n)
        if whole.is_empty() or (_is_within(whole, H, b) and is_invariant(whole, loop)):
            return whole
    if _must_escape(system, loop, H, b):
        return Polytope._empty(n)
    try:
        with np.errstate(all="ignore"):
            found = _first_proved(H, b, loop, max_rows) or _at_a_limit(H, b, loop, max_rows)
            reason = None if found is not None else _likely_cause(H, b, loop, max_rows)
    except OverflowError:
        raise UndecidedError("the numbers are too large or small for the search in floats: change the units") from None
    if found is None:
        raise UndecidedError(f"no invariant set was found, and none was ruled out. {reason}")
    return found


def _rows_of(region: ConvexSet, name: str, size: int) -> list[Row]:
    require_set(region, name)
    if region.shape != (size,):
        raise ValueError(f"{name} has members of shape {region.shape}, but ({size},) is needed")
    return list(region._exact_rows())


def _is_within(region: Polytope, H: Array, b: Array) -> bool:
    return all(map(region._stays_below, H.tolist(), b))


def _first_proved(H: Array, b: Array, loop: ExactLoop, max_rows: int | None) -> Polytope | None:
    for candidate in _invariant_search.candidates(_exact.nearest(H), _exact.nearest(b), loop, max_rows):
        with suppress(UndecidedError):
            if is_invariant(candidate, loop, exactly=len(candidate.b) <= _FEW_ROWS) and _is_within(candidate, H, b):
                return candidate
    return None


def _at_a_limit(H: Array, b: Array, loop: ExactLoop, max_rows: int | None) -> Polytope | None:
    """A set for limits of which some pass through the origin. None if none do, or no such set is found.

    Two invariant sets have an invariant common part. One is a cone within those limits, and the other keeps the rest.
    """
    through = (b == 0) & H.any(axis=1)
    if not through.any() or (b < 0).any():
        return None
    whole = Polytope._enclosing(zip(H.tolist(), b, strict=True), H.shape[1])
    size = whole.box().magnitude
    cone = invariant_cone(H[through], loop, np.where(np.isfinite(size) & (size > 0), size, 1.0))
    if cone is None or (loop.push(cone.H) > 0).any() or not _is_within(cone, H[through], b[through]):
        return None
    if _is_within(cone, H, b):
        return cone
    # The second set needs room around the origin, so the limits through it move out by the whole set's width.
    widths = np.array([whole.support(-row) for row in H[through]])
    spare = _exact.nearest(np.abs(H[through]).max(axis=1)) * size[np.isfinite(size)].max(initial=1.0)
    relaxed = b.copy()
    relaxed[through] = [Fraction(width) for width in np.where(np.isfinite(widths) & (widths > 0), widths, 1e3 * spare)]
    rest = _first_proved(H, relaxed, loop, max_rows)
    return None if rest is None else cone.intersection(rest).without_redundancy()


def _likely_cause(H: Array, b: Array, loop: ExactLoop, max_rows: int | None) -> str:
    closed = _exact.nearest(loop.closed)
    pole = spectral_radius(closed)
    if pole > 0.999:
        return (
            f"The nominal loop has a pole of size {pole:.6g}, so it does not settle within {_pre_set.MAX_STEPS} steps: "
            "choose a gain that damps it more."
        )
    if _invariant_search.resting_room(_exact.nearest(H), _exact.nearest(b), loop) is None:
        return "The loop rests on a limit or beyond it, and no cone within the limits was proved invariant: widen them."
    causes = "The model's radius may feed back more than the loop damps" if len(loop.uncertain) else ""
    causes += ", or the" if causes else "The"
    advice = (
        "widen them, or raise max_rows" if max_rows or not len(loop.uncertain) else "narrow the model, or widen them"
    )
    return f"{causes} limits may leave the disturbance too little room: {advice}."


def _must_escape(system: UncertainSystem, loop: ExactLoop, H: Array, b: Array) -> bool:
    """True proves that every state can be driven out of ``H x <= b``, by one run from the origin.

    If the nominal loop is stable, a non-empty maximal set holds the origin, so the run only has to leave the limits.
    Otherwise it has to pass half their width: from any state, the same plants with w and with -w end that far apart
    on either side of one point.
    """
    lower, upper = system._given_bounds()
    nominal = _exact.product((lower + upper) / 2, loop.stack)
    is_stable = _exact.is_schur(nominal)
    if loop.shape is not None:
        return is_stable and is_pushed_out(nominal, loop.shape, H, b)
    if not is_stable:
        program = Program(H, b)
        backs = [program.maximize((-h).tolist()).value for h in H]
        if -math.inf in backs:
            return True
        narrow = [i for i, back in enumerate(backs) if back != math.inf]
        H, b = H[narrow], np.array([(backs[i] + b[i]) / 2 for i in narrow], dtype=object)
    return bool((b < 0).any()) or find_escape(system, loop.stack[H.shape[1] :], H, b) is not None
