"""The exact test of a measured state against the limits."""

import numpy as np

from setarith._numerics import _exact
from setarith._numerics._kernel import AbsoluteRows, Array
from setarith.verify._design import Design


def axis_bounds(H: Array, b: Array) -> tuple[Array, Array]:
    """The lower and upper bounds that are rows of the form ``±x_k <= b``."""
    plain = (np.count_nonzero(H, axis=1) == 1)[:, None]
    lower, upper = (np.where(plain & (sign == H), b[:, None], np.inf).min(axis=0, initial=np.inf) for sign in (-1, 1))
    return -lower, upper


class AdmissibleStates:
    """Exact: the measurements whose true state keeps the limits, and whose deviation is in the working range."""

    def __init__(self, design: Design) -> None:
        H, origin, extent = design.state_limits_H, design.operating_state, design.state_range
        exact = _exact.fractions(H)
        room = _exact.fractions(design.state_limits_b) - np.abs(exact) @ _exact.fractions(design.measurement_noise)
        lower, upper = axis_bounds(H, _exact.below(room))
        lower = np.maximum(lower, _exact.above(_exact.fractions(origin) - _exact.fractions(extent)))
        upper = np.minimum(upper, _exact.below(_exact.fractions(origin) + _exact.fractions(extent)))
        self._box = list(zip(lower.tolist(), upper.tolist(), strict=True))
        general = np.abs(H).sum(axis=1) != 1
        general |= np.count_nonzero(H, axis=1) != 1
        self._H, self._room, H = exact[general], room[general], H[general]
        self._surely = AbsoluteRows(H, 0 * H, H[:, :0], H[:0], H[:0], _exact.below(self._room))

    def __contains__(self, x: Array) -> bool:
        if not all(low <= value <= high for value, (low, high) in zip(x.tolist(), self._box, strict=True)):
            return False
        return not len(self._H) or self._surely.hold(x) or bool((self._H @ _exact.fractions(x) <= self._room).all())
