"""Where a first plan may start: the exact test of a state against the limits, and the certificate's own plans."""

from typing import Any

import numpy as np

from setarith._numerics._kernel import AbsoluteRows, Array
from setarith.verify._design import Design

from ._rounded import above, below, exact


def is_axis_row(H: Array) -> Array:
    """Which rows have the form ``±x_k``."""
    return np.asarray((np.count_nonzero(H, axis=1) == 1) & (np.abs(H).sum(axis=1) == 1))


def axis_bounds(H: Array, b: Array) -> tuple[Array, Array]:
    """The lower and upper bounds that are rows of the form ``±x_k <= b``."""
    plain = (np.count_nonzero(H, axis=1) == 1)[:, None]
    lower, upper = (np.where(plain & (sign == H), b[:, None], np.inf).min(axis=0, initial=np.inf) for sign in (-1, 1))
    return -lower, upper


class ExactRows:
    """Exact: the finite x with ``H x <= room``, where ``room`` holds Fractions. Floats decide all but close cases."""

    def __init__(self, H: Array, room: Array) -> None:
        self._H, self._room = exact(H), room
        self._surely = AbsoluteRows(H, 0 * H, H[:, :0], H[:0], H[:0], below(room))

    def __contains__(self, x: Array) -> bool:
        if self._surely.hold(x):
            return True
        return bool(np.isfinite(x).all() and (self._H @ exact(x) <= self._room).all())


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


class AdmissibleStates:
    """Exact: the measurements whose true state keeps `start_limits`, and whose deviation is in the working range."""

    def __init__(self, design: Design, document: dict[str, Any] | None = None) -> None:
        (H, b), origin, extent = start_limits(design, document), design.operating_state, design.state_range
        noise = np.abs(exact(H)) @ exact(design.measurement_noise)
        room = exact(b) - noise
        lower, upper = axis_bounds(H, below(room))
        lower = np.maximum(lower, above(exact(origin) - exact(extent)))
        upper = np.minimum(upper, below(exact(origin) + exact(extent)))
        self._box = list(zip(lower.tolist(), upper.tolist(), strict=True))
        general = ~is_axis_row(H)
        self._general = ExactRows(H[general], room[general]) if general.any() else None

    def __contains__(self, x: Array) -> bool:
        if not all(low <= value <= high for value, (low, high) in zip(x.tolist(), self._box, strict=True)):
            return False
        return self._general is None or x in self._general


def halves(middle: Array, half: Array, k: int) -> list[tuple[Array, Array]]:
    """The lower and the upper half of a box along axis k."""
    step = half * (np.arange(len(half)) == k) / 2
    return [(middle - step, half - step), (middle + step, half - step)]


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
        side = int(point[node["split"]] > middle[node["split"]])
        (middle, half), node = halves(middle, half, node["split"])[side], node["cases"][side]
    position = np.array([1, *((point - middle) / np.where(half > 0, half, 1))], dtype=object)
    return np.tensordot(position, exact(np.array(node, dtype=np.float64)), 1).astype(np.float64)
