"""Whether the tracker's loop is stable on every plant of the model, while the filter is idle."""

from __future__ import annotations

import math

import numpy as np

from setarith import IntervalMatrix
from setarith.internal import Array, exact as _exact, fixed_point_above, kernel
from setarith.verify import Design, Verdict

from ._law import Law, TrackingLoop, closed_loop

_MAX_DOUBLINGS = 14
_TRIED_PLANTS = 60
_MAX_EXACT_STATES = 24  # of a loop whose characteristic polynomial is formed in Fractions


def stability(design: Design, law: Law) -> Verdict:
    """Proved by a small-gain bound with outward rounding, or refuted by a plant whose loop is exactly unstable."""
    loop, radius = closed_loop(design, law), design.uncertainty[0]
    with np.errstate(all="ignore"):
        growth = _growth_above(loop, radius)
    gain = math.inf if growth is None else _spectral_radius(growth)
    if growth is not None and fixed_point_above(growth, np.ones(len(growth))) is not None:
        claim = (
            "near the set point, while the filter is idle, the loop is stable for every plant of the model, "
            "even under switching"
        )
        return Verdict("proved", f"{claim}: the model's error feeds back with a gain of {gain:.3g}")
    advice = "Raise load_steps or input_weight."
    if (plant := _unstable_plant(design, law, loop)) is not None:
        return Verdict("refuted", f"a plant of the model makes the unfiltered loop unstable. {advice}", plant)
    if growth is None:
        return Verdict("undecided", "the nominal loop decays too slowly for its response to be bounded")
    reason = f"the model's error feeds back with a gain of {gain:.3g}, not below 1, yet no unstable plant was found"
    return Verdict("undecided", f"{reason}. {advice}")


def responses(loop: TrackingLoop, columns: Array) -> Array | None:
    """In floats: Φʲ columns for j = 0, 1, ..., side by side, until they have died out. None if they do not."""
    power, found = loop.closed.center, columns
    with np.errstate(all="ignore"):
        for _ in range(_MAX_DOUBLINGS):
            found, power = np.hstack([found, power @ found]), power @ power
            if _spectral_radius(np.abs(power)) < 1e-3:
                return found
    return None


def growth_estimate(loop: TrackingLoop, radius: Array) -> float:
    """In floats: the gain ρ(Δ Σⱼ |W M Φʲ E|) with which the model's error feeds back."""
    rows = np.flatnonzero(radius.any(axis=1))
    if (found := responses(loop, loop.entry[:, rows])) is None:
        return math.inf
    sums = np.abs(loop.turned.center @ found).reshape(radius.shape[1], -1, max(len(rows), 1)).sum(axis=1)
    return _spectral_radius(radius[rows] @ sums[:, : len(rows)])


def _growth_above(loop: TrackingLoop, radius: Array) -> Array | None:
    """Outer: Δ Σⱼ |W M Φʲ E| over all j, on the uncertain rows. None unless Φ is shown to be Schur.

    The first J terms are enclosed one by one. With T = Σ_{j<J} |Φʲ E|, the sum S of all later |Φʲ E| obeys
    S <= |Φᴶ| (T + S). A fixed point above that bounds S, and shows ρ(|Φᴶ|) < 1.
    """
    rows = np.flatnonzero(radius.any(axis=1)) if radius.any() else np.arange(1)
    power, found = loop.closed, IntervalMatrix(loop.entry[:, rows])
    for _ in range(_MAX_DOUBLINGS):
        found, power = IntervalMatrix.hstack([found, power @ found]), power @ power
        if _spectral_radius(power.magnitude) < 1e-8:
            break

    def summed(terms: IntervalMatrix) -> Array:
        return kernel.sum_up(terms.magnitude.reshape(len(terms), -1, len(rows)).transpose(0, 2, 1))

    later = fixed_point_above(power.magnitude, kernel.product_up(power.magnitude, summed(found)))
    if later is None:
        return None
    total = kernel.add_up(summed(loop.turned @ found), kernel.product_up(loop.turned.magnitude, later))
    return kernel.product_up(radius[rows], total)


def _unstable_plant(design: Design, law: Law, loop: TrackingLoop) -> Array | None:
    """A corner ``center + D W`` of the model, in Fractions, on which the loop is confirmed not to be Schur."""
    (radius, axes), rng, exact = design.uncertainty, np.random.default_rng(0), _exact.fractions

    def pole(error: Array) -> float:
        return _spectral_radius(loop.closed.center + loop.entry @ error @ loop.turned.center)

    worst = max((radius * rng.choice([-1.0, 1.0], radius.shape) for _ in range(_TRIED_PLANTS)), key=pole)
    for place in np.argwhere(radius)[: 10 * _TRIED_PLANTS]:
        flipped = worst.copy()
        flipped[tuple(place)] *= -1
        worst = max(worst, flipped, key=pole)
    if not pole(worst) > 1 or len(loop.entry) > _MAX_EXACT_STATES:
        return None
    n, modelled, rate = len(design.center), design.modelled, _exact.fraction(law.load_rate)
    pair, error = exact(np.vstack([np.eye(n, n + modelled), loop.inputs])), exact(worst) @ exact(axes)
    plant = exact(design.center) + error
    estimate = (1 - rate) * exact(np.eye(modelled, n + modelled, n)) + rate * error[:modelled] @ pair
    return None if _exact.is_schur(np.vstack([plant @ pair, estimate])) else plant


def _spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0)) if np.isfinite(matrix).all() else math.inf
