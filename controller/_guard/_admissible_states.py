"""Where a first plan may start: the exact test of a state against the limits, and the certificate's own plans."""

import math
from typing import Any

import numpy as np

from setarith.internal import AbsoluteRows, Array, add_down, add_up
from setarith.verify import Design

from ._rounded import above, below, exact


def is_axis_row(H: Array) -> Array:
    """Which rows have the form ``±x_k``."""
    return np.asarray((np.count_nonzero(H, axis=1) == 1) & (np.abs(H).sum(axis=1) == 1))


def axis_bounds(H: Array, b: Array) -> tuple[Array, Array]:
    """The lower and upper bounds that are rows of the form ``±x_k <= b``."""
    plain = (np.count_nonzero(H, axis=1) == 1)[:, None]
    lower, upper = (np.where(plain & (sign == H), b[:, None], np.inf).min(axis=0, initial=np.inf) for sign in (-1, 1))
    return -lower, upper


class ExactLimits:
    """Exact: the z within ``extent`` of ``origin`` around which every point within ``noise`` keeps ``H z <= b``."""

    def __init__(self, H: Array, b: Array, noise: Array, origin: Array, extent: Array) -> None:
        room = exact(b) - np.abs(exact(H)) @ exact(noise)
        lower, upper = axis_bounds(H, safe := below(room))
        self.lower, self.upper = np.maximum(lower, add_up(origin, -extent)), np.minimum(upper, add_down(origin, extent))
        bounded = np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper)).tolist()
        self._box = [(k, float(self.lower[k]), float(self.upper[k])) for k in bounded]
        # An input often lies on its rate limit, z_i - z_j <= b, so such rows have a quick test even for that case.
        rates = is_axis_row(np.maximum(H, 0)) & is_axis_row(np.minimum(H, 0)) & (room == safe)
        self._rates = [(int(H[k].argmax()), int(H[k].argmin()), float(safe[k])) for k in np.flatnonzero(rates)]
        others = ~rates & ~is_axis_row(H)
        H, self._H, self._room = H[others], exact(H[others]), room[others]
        self._surely = AbsoluteRows(H, 0 * H, H[:, :0], H[:0], H[:0], safe[others]) if len(H) else None

    def __contains__(self, z: list[float]) -> bool:
        for k, lowest, highest in self._box:
            if not lowest <= z[k] <= highest:
                return False
        for i, j, bound in self._rates:
            if not math.fsum((z[i], -z[j], -bound)) <= 0:  # the sign of this sum is exact
                return False
        if self._surely is None or self._surely.hold(np.array(z)):  # floats decide all but close cases
            return True
        return all(map(math.isfinite, z)) and bool((self._H @ exact(np.array(z)) <= self._room).all())


def start_limits(design: Design, document: dict[str, Any] | None = None) -> tuple[Array, Array]:
    """The rows ``H x <= b`` that a whole state must keep before a plan from it means anything.

    They are the state's limits. Equations are enclosed only within the input's limits too, and no plan can change an
    input that is already on its way, so there each of those must keep them.
    """
    (m, n), rows, bounds = design.gain.shape, [design.state_limits_H], [design.state_limits_b]
    if document is not None and document["source"].get("equations") is not None:
        for age in range(design.input_delay):
            rows.append(design.input_limits_H @ np.eye(m, n, design.signals + age * m))
            bounds.append(design.input_limits_b)
    return np.vstack(rows), np.concatenate(bounds)


def admissible_states(design: Design, document: dict[str, Any] | None = None) -> ExactLimits:
    """The measurements whose true state keeps `start_limits`, and whose deviation is in the working range."""
    H, b = start_limits(design, document)
    return ExactLimits(H, b, design.measurement_noise, design.operating_state, design.state_range)


def certified_plan(design: Design, document: dict[str, Any] | None, state: Array) -> Array | None:
    """The certificate's plan for a deviation, or None. The checker proved it for a whole box, so it needs no test.

    It is evaluated exactly and rounded once, which moves each input by at most 2⁻⁵³ |c|. The input allowance is twice
    what computing K x + c + u₀ can lose, so it covers that too.
    """
    if document is None or document["initial"] is None:
        return None
    lower, upper = (exact(np.array(document["initial"][end], dtype=np.float64)) for end in ("lower", "upper"))
    middle = (lower + upper) / 2 - exact(design.operating_state)
    half = (upper - lower) / 2 + exact(design.measurement_noise) + exact(design.state_allowance)
    if not ((above(middle - half) <= state) & (state <= below(middle + half))).all():
        return None
    point, node = exact(state), document["evidence"]["initial"]
    while isinstance(node, dict):
        k = node["split"]
        is_upper, half[k] = bool(point[k] > middle[k]), half[k] / 2
        middle[k], node = middle[k] + (half[k] if is_upper else -half[k]), node["cases"][is_upper]
    position = np.array([1, *((point - middle) / np.where(half > 0, half, 1))], dtype=object)
    return np.tensordot(position, exact(np.array(node, dtype=np.float64)), 1).astype(np.float64)
