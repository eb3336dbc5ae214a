"""Exact bounds on the rounding in the C code, and the proof that a certificate's allowances cover them.

Each bound names the C function whose operations it counts. docs/embedded.md gives the argument as a whole.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from setarith.controller._guard._admissible_states import axis_bounds
from setarith.internal import Array, fractions
from setarith.verify import Design

from ._target import ExportError, Target, times

_HEADROOM = Fraction(1025, 1024)


@dataclass(frozen=True, eq=False)
class Rounding:
    """Bounds, as Fractions, that hold while a pair (x, u) is within ``guard``, which the C code tests."""

    guard: Array  # (n + m), as stored
    sizes: Array  # (n + m): bounds a computed pair, and the exact one that it stands for
    feedback: Array  # (m): the computed u against the exact K x + c
    nominal: Array  # (n): the computed nominal step against center (x, K x + c)
    radius: Array  # (n): the computed model error against Δ |W (x, K x + c)|
    tolerance: Array  # (n), as stored: the disturbance with which each new state is tested


def working_range(design: Design, target: Target) -> Array:
    """The stored bound on |(x, u)|. It is a little wider than the design's, so that it never turns a plan away."""
    extent = fractions(np.concatenate([design.state_range, design.input_range]))
    allowance = fractions(np.concatenate([design.state_allowance, design.input_allowance]))
    return target.above(extent * _HEADROOM + allowance + target.tiny)


def input_box(design: Design, target: Target) -> tuple[Array, Array]:
    """The limits on single inputs, with a large number where there is none."""
    lower, upper = axis_bounds(design.input_limits_H, design.input_limits_b)
    return np.maximum(lower, -target.large), np.minimum(upper, target.large)


def proved_rounding(design: Design, target: Target, plan_error: Array) -> Rounding:
    """The bounds for a design whose stored initial plans are computed to within ``plan_error``.

    Raises `ExportError` unless the allowances cover the state's and the input's rounding, and the planning disturbance
    leaves room for a test of each new state that is sound and that a plant within the assumptions always passes.
    """
    n, guard = len(design.center), working_range(design, target)
    sizes, origin = fractions(guard), fractions(np.concatenate([design.operating_state, design.operating_input]))

    # ctl_add_input. As |K x + c| is within the guard, c cannot be much larger than that and |K x| together.
    correction = _HEADROOM * (sizes[n:] + times(np.abs(design.gain), sizes[:n])) + plan_error
    correction = correction + target.underflow(n, fractions(np.abs(design.gain)).sum(axis=1))
    feedback = target.dot_error(design.gain, sizes[:n], correction) + plan_error
    sizes = np.concatenate([sizes[:n], sizes[n:] + 2 * feedback])
    if max(sizes + np.abs(origin)) > target.largest_signal:
        raise ExportError("the design's signals are too large for its precision: state it in other units")

    nominal = step_error(design.center, target, sizes, feedback)
    radius, largest_radius = _radius_error(design, target, sizes, feedback)
    target.above(times(np.abs(design.center), sizes) + largest_radius)  # raises if the prediction could overflow

    on_state = _state_error(design, target, sizes, origin)
    on_input = _input_error(design, target, sizes, feedback, correction)
    _require(on_state, design.state_allowance, design.state_names, "the allowance for the rounding of")
    _require(on_input, design.input_allowance, design.input_names, "the allowance for the rounding of")

    # ctl_predict and ctl_was_predicted, which add one sum, one difference and one comparison.
    planning = fractions(design.planning_disturbance)
    test = nominal + radius + target.gamma(3) * (largest_radius + planning) + 8 * target.tiny
    tolerance = target.below(planning - test)
    # A subnormal state that is read as zero is off by that much more.
    largest = np.abs(fractions(design.center)) + fractions(design.radius)
    seen = fractions(design.disturbance) + on_state + times(largest, np.concatenate([on_state + target.tiny, on_input]))
    _require(seen + test, tolerance, design.state_names, "the disturbance that is planned for")
    return Rounding(guard, sizes, feedback, nominal, radius, tolerance)


def step_error(rows: Array, target: Target, sizes: Array, feedback: Array) -> Array:
    """How far the computed product of some rows with a computed pair is from ``rows @ (x, K x + c)``."""
    return np.asarray(target.dot_error(rows, sizes) + times(np.abs(rows[:, -len(feedback) :]), feedback))


def _radius_error(design: Design, target: Target, sizes: Array, feedback: Array) -> tuple[Array, Array]:
    """ctl_model_error: its error, and a bound on its result."""
    radius, axes = design.uncertainty
    if design.axes is None:  # the pair is copied
        turned_error = np.concatenate([fractions(np.zeros(len(design.center))), feedback])
    else:
        turned_error = step_error(axes, target, sizes, feedback)
    turned = times(np.abs(axes), sizes) + turned_error
    target.above(turned)  # raises if that product could overflow
    error = target.dot_error(radius, turned) + times(radius, turned_error)
    return error, times(radius, turned) + error


def _state_error(design: Design, target: Target, sizes: Array, origin: Array) -> Array:
    """ctl_remember and ctl_deviation: the computed state against the exact deviation of the signals and filters."""
    n, values = len(design.center), sizes + np.abs(origin)
    # In single precision a reading, or an observed input, was rounded to a float before the controller got it.
    drift = target.unit * values + target.tiny if target.single else 0 * values
    for k, (source, pole) in enumerate(design.memory, design.signals):
        own = target.gamma(2) * max(values[k], values[source]) + 6 * target.tiny if pole else 0
        drift[k] = drift[source] + own / (1 - Fraction(pole))  # a stage forgets its own errors at the rate 1 - pole
    subtraction = (target.gamma(1) * sizes + 3 * target.tiny) * (origin != 0)
    return np.asarray((drift + target.storage_error(origin) + subtraction)[:n])


def _input_error(design: Design, target: Target, sizes: Array, feedback: Array, correction: Array) -> Array:
    """The applied input against u₀ + K x + c: from ctl_planned_input, or as it stands with ctl_correction_for."""
    n, origin_error = len(design.center), target.storage_error(design.operating_input)
    value = sizes[n:] + fractions(np.abs(design.operating_input)) + origin_error
    planned = feedback + origin_error + target.gamma(1) * value + 3 * target.tiny
    step = fractions(target.nearest(design.input_resolution))
    planned = planned + (step / 2 + target.gamma(3) * (value + step) + 3 * target.tiny * (1 + step)) * (step > 0)

    # The exact input keeps its limits but for the overrun. Clipping moves toward it, or to a stored limit just
    # inside the real one.
    ends = np.column_stack(input_box(design, target))
    stored = target.inside(*ends.T)
    clipped = np.abs(fractions(stored) - fractions(ends)) * (np.abs(fractions(ends)) <= 2 * value[:, None])
    clipped = clipped + fractions(design.input_overrun)[:, None]

    differences = target.gamma(1) * (sizes[n:] + origin_error + correction) + 6 * target.tiny
    as_it_stands = origin_error + target.dot_error(design.gain, sizes[:n]) + differences
    return np.asarray(np.max([planned, *clipped.T, as_it_stands], axis=0))


def _require(needed: Array, stored: Array, names: tuple[str, ...], subject: str) -> None:
    for name, least, given in zip(names, needed, fractions(stored), strict=True):
        if given < least:
            raise ExportError(
                f"the certificate does not cover the C code: {subject} {name!r} is {float(given):.17g}, and it would "
                f"have to be {float(least):.17g}. Certify the problem again with this version, and export that."
            )
