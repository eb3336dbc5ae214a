"""The exact test of a measured state against the limits."""

import numpy as np

from setarith._numerics import _exact
from setarith._numerics._kernel import AbsoluteRows, Array
from setarith.verify._certificate import Certificate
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


def start_limits(subject: Certificate | Design) -> tuple[Array, Array]:
    """The rows ``H x <= b`` that a whole state must keep before a plan from it means anything.

    They are the state's limits. Equations are enclosed only within the input's limits too, and no plan can change an
    input that is already on its way, so there each of those must keep them.
    """
    design = subject if isinstance(subject, Design) else subject.design
    (m, n), rows, bounds = design.gain.shape, [design.state_limits_H], [design.state_limits_b]
    if isinstance(subject, Certificate) and subject._source.equations is not None:
        for age in range(design.input_delay):
            rows.append(design.input_limits_H @ np.eye(m, n, design.signals + age * m))
            bounds.append(design.input_limits_b)
    return np.vstack(rows), np.concatenate(bounds)


class AdmissibleStates:
    """Exact: the measurements whose true state keeps `start_limits`, and whose deviation is in the working range."""

    def __init__(self, subject: Certificate | Design) -> None:
        design = subject if isinstance(subject, Design) else subject.design
        (H, b), origin, extent = start_limits(subject), design.operating_state, design.state_range
        noise = np.abs(_exact.fractions(H)) @ _exact.fractions(design.measurement_noise)
        room = _exact.fractions(b) - noise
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
