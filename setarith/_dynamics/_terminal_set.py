"""The search for a large robust invariant set, in floats and at any number of states. Callers must prove the answer.

A set is a matrix H that stands for ``H x <= 1``. The limits must be bounded, and scaled to a size near 1.
"""

from collections.abc import Callable, Iterable

import numpy as np

from setarith._numerics._kernel import Array

from ._pre_set import Loop, maximal_by_programs, maximal_by_vertices
from ._small_gain import small_gain, spectral_radius

FEW_STATES = 4
MAX_ROWS = 5_000
MARGINS = (1e-4, 1e-6)  # of contraction; a maximal set without one has no slack, and passes no rigorous check
_INSIDE = 1 + 1e-9  # keeps a facet strictly inside the limit that it came from
_MAX_FACETS = 400  # past this, sign patterns multiply faster than they add volume


def invariant_set(
    loop: Loop, limits: Array, extent: Array, quick: bool = False, caps: Callable[[], Iterable[Array]] | None = None
) -> Array | None:
    """The maximal set within the limits, or with many states or facets a large one. None if none is found.

    ``extent`` bounds ``|loop.stack @ x|`` within the limits. ``caps`` proposes those of `capped_set`.
    """
    if not (np.isfinite(limits).all() and spectral_radius(loop.closed) < 1):
        return None
    for margin in MARGINS[: 1 if quick else None]:
        found = None
        if len(loop.closed) <= FEW_STATES:
            found = maximal_by_vertices(loop, _INSIDE * limits, margin, _MAX_FACETS, 300 if quick else 3_000)
        if found is not None:
            return found
        for cap in [small_gain(loop, limits, extent).cap] if caps is None else caps():
            if cap is not None and (found := capped_set(loop, limits, cap, margin)) is not None:
                return found
    return None


def capped_set(loop: Loop, limits: Array, cap: Array, margin: float = MARGINS[0]) -> Array | None:
    """The maximal set within the limits and ``|loop.stack @ x| <= cap``, where the model's error is a disturbance.

    It is polynomial in the number of states: no vertex or sign pattern is enumerated.
    """
    rows, error = loop.stack / cap[:, None], loop.radius @ cap
    return maximal_by_programs(loop, error, _INSIDE * np.vstack([limits, rows, -rows]), margin, MAX_ROWS)


def unreduced_set(loop: Loop, limits: Array, cap: Array, margin: float = MARGINS[0]) -> Array | None:
    """About the set of `capped_set`, with no linear program and so with many rows that others imply."""
    H = np.vstack([limits, loop.stack / cap[:, None], -loop.stack / cap[:, None]])
    responses = H @ loop.powers
    taken = np.abs(responses) @ (loop.radius @ cap + loop.disturbance)
    room = 1 - margin - (np.cumsum(taken, axis=0) - taken)
    if room.min() <= 0:
        return None
    rows = (responses / room[:, :, None]).reshape(-1, len(loop.closed))
    # The first rows keep each state within about this size, where a later row that is short cannot bind.
    sizes = 1 / np.abs(limits).max(axis=0)
    return np.asarray(rows[np.abs(rows) @ sizes >= 0.99])
