"""The exact test of a measured state against the limits."""

import numpy as np

from setarith._numerics import _exact
from setarith._numerics._kernel import AbsoluteRows, Array
from setarith.verify._design import Design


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
        self._H, self._room = _exact.fractions(H), room
        self._surely = AbsoluteRows(H, 0 * H, H[:, :0], H[:0], H[:0], _exact.below(room))

    def __contains__(self, x: Array) -> bool:
        if self._surely.hold(x):
            return True
        return bool(np.isfinite(x).all() and (self._H @ _exact.fractions(x) <= self._room).all())


class AdmissibleStates:
    """Exact: the measurements whose true state keeps the limits, and whose deviation is in the working range."""

    def __init__(self, design: Design) -> None:
        H, origin, extent = design.state_limits_H, design.operating_state, design.state_range
        noise = np.abs(_exact.fractions(H)) @ _exact.fractions(design.measurement_noise)
        room = _exact.fractions(design.state_limits_b) - noise
        lower, upper = axis_bounds(H, _exact.below(room))
        lower = np.maximum(lower, _exact.above(_exact.fractions(origin) - _exact.fractions(extent)))
        upper = np.minimum(upper, _exact.below(_exact.fractions(origin) + _exact.fractions(extent)))
        self._box = list(zip(lower.tolist(), upper.tolist(), strict=True))
        general = ~is_axis_row(H)
        self._general = ExactRows(H[general], room[general]) if general.any() else None

    def __contains__(self, x: Array) -> bool:
        if not all(low <= value <= high for value, (low, high) in zip(x.tolist(), self._box, strict=True)):
            return False
        return self._general is None or x in self._general
