"""The tables of model.c and check.c: the model, and each row's tube by lag with the check's own rounding folded in."""

from typing import NamedTuple

import numpy as np

from setarith.controller._export._c_text import Constant, Section, Table
from setarith.controller._export._rounding import Rounding, step_error
from setarith.controller._export._target import ExportError, Target
from setarith.controller._guard._rounded import ball, loop_powers, magnitude, times
from setarith.internal import Array, exact as _exact, fractions, kernel
from setarith.verify import Design


class _Rows(NamedTuple):
    """``-bounds[:, 1] <= normals @ (x, u) <= bounds[:, 0]``. A side that has no limit is infinite."""

    normals: Array
    bounds: Array


def uncertain_states(design: Design) -> int:
    """The states after so many have no radius, as measured signals and memory have none."""
    return int(np.flatnonzero(design.uncertainty[0].any(axis=1)).max(initial=0)) + 1


def model_section(design: Design, rounding: Rounding) -> Section:
    radius, axes = design.uncertainty
    turning = [] if design.axes is None else [Table("axes", axes, "The directions along which the model is uncertain.")]
    return Section(
        "The model",
        [
            Constant("CORRELATED", int(design.axes is not None), "0 if the axes are those of (x, u)"),
            Constant("UNCERTAIN", uncertain_states(design), "states whose row of the model has a radius"),
            Table("center", design.center, "The nominal [A B]."),
            Table("radius", radius[: uncertain_states(design)], "The model's uncertainty along each axis."),
            *turning,
            Table("gain", design.gain, "K."),
            Table("range", rounding.guard, "The bounds on rounding hold while |(x, u)| is within this."),
            Table("disturbance", rounding.tolerance, "What is planned for, less the rounding of each state's test."),
        ],
    )


def check_section(design: Design, target: Target, rounding: Rounding) -> Section:
    """Outer: a plan that passes ``ctl_check`` with these tables meets the design's exact constraints."""
    padding = (0, 0), (0, len(design.gain))
    blocks = [
        _two_sided(np.pad(design.state_H, padding), design.state_b),
        _two_sided(*design.pair_rows),
        _two_sided(np.pad(design.terminal_H, padding), design.terminal_b),
    ]
    normals, bounds = (np.vstack(part) for part in zip(*blocks, strict=True))
    # What the nominal run and the model's error lose to rounding spreads as a disturbance does.
    disturbance = _exact.above(fractions(design.planning_disturbance) + rounding.nominal + rounding.radius)
    weights, shares = _tube_by_lag(design, normals, disturbance)

    # The spread is a sum of terms that are not negative, so its rounding is relative, but for what is flushed.
    terms = weights.shape[1]
    growth = kernel.round_up(1 / (1 - target.gamma(terms + 1)))
    weights = target.above(kernel.multiply(weights, np.array(growth))[1])
    flushed = target.underflow(terms, fractions(kernel.product_up(weights, np.ones(terms))))
    value_error = _exact.above(step_error(normals, target, rounding.sizes, rounding.feedback) + flushed)
    shares = target.above(kernel.multiply(kernel.add_up(shares, value_error[:, None]), np.array(growth))[1])

    # The last sum, spread ± value, rounds once more before it is compared.
    limited = np.isfinite(bounds)
    stored = np.full(bounds.shape, target.large)
    stored[limited] = target.below(fractions(bounds[limited]) * (1 - target.unit) - 4 * target.tiny)
    if stored.min() <= 0:
        raise ExportError("a limit is too near the operating point for this precision: state it in other units")
    state_rows, pair_rows = (len(block.bounds) for block in blocks[:2])
    return Section(
        "The rows of the check",
        [
            Constant("STATE_ROWS", state_rows, "first come the limits on the state"),
            Constant("STAGE_ROWS", state_rows + pair_rows, "then, up to here, those on the input and its rate"),
            Constant("ROWS", len(bounds), "then the terminal set"),
            Table("row_normal", normals, "Each row, on (x, u)."),
            Table("row_bounds", stored, "The bound on its value, and that on minus its value."),
            Table("row_scale", 1 / bounds, "One over those, for the solver."),
            Table("row_share", shares, "What the disturbance and rounding take from those bounds, at each step."),
            Table("row_weights", weights, "What a unit of each state's model error takes, at each lag."),
        ],
    )


def _two_sided(H: Array, b: Array) -> _Rows:
    """Rows ``H ξ <= b``, with opposite ones joined, as they have the same tube."""
    found: dict[tuple[float, ...], list[float]] = {}
    for row, bound in zip(H + 0.0, b.tolist(), strict=True):
        side = int(tuple((-row).tolist()) in found)
        sides = found.setdefault(tuple((-row if side else row).tolist()), [np.inf, np.inf])
        sides[side] = min(sides[side], bound)
    return _Rows(np.array(list(found)).reshape(-1, H.shape[1]), np.array(list(found.values())).reshape(-1, 2))


def _tube_by_lag(design: Design, normals: Array, disturbance: Array) -> tuple[Array, Array]:
    """Outer: weights and shares such that a row's tube at step j is ``share[j] + Σ_l weights[j - 1 - l] · a(l)``.

    Here a(l) = Δ |W ξ(l)|. With the gains T[k] = |row M Φᵏ|, or |row M| |Φᵏ| for the interval tube, the tube is
    Σ_l T[j - 1 - l] d(l), where d(l) = a(l) + Δ (the tube of the axes at l) + disturbance. This solves that recursion.
    """
    n, horizon, (radius, axes) = len(design.center), design.max_horizon, design.uncertainty
    stack = np.vstack([np.eye(n), design.gain])
    powers, rows = loop_powers(design.center, stack, horizon), times(ball(np.vstack([axes, normals])), ball(stack))
    boxed, count = design.tube == "interval", len(axes) + len(normals)
    gains = kernel.product_up(magnitude(rows), magnitude(powers)) if boxed else magnitude(times(rows, powers))
    gains = gains.reshape(count, horizon, n)

    # errors[k] holds the weights in d(j) of a(j - k), and in its last column those of the disturbance k steps before.
    errors, weights = [np.column_stack([np.eye(n, uncertain_states(design)), disturbance])], []
    for lag in range(horizon):
        weights.append(kernel.product_up(gains[:, lag::-1].reshape(count, -1), np.vstack(errors)))
        errors.append(kernel.product_up(radius, weights[-1][: len(axes)]))
    table = np.stack(weights, axis=1)[len(axes) :]
    shares = kernel.product_up(table[:, :, -1], np.triu(np.ones((horizon, horizon + 1)), 1))
    return table[:, :, :-1].reshape(len(normals), -1), shares
