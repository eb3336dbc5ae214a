"""The user's limits, and the tighter ones with which the controller plans so that its own rounding is harmless."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from setarith.controller import _thresholds as thresholds
from setarith.controller._failure import StageFailure
from setarith.controller._guard._admissible_states import axis_bounds, is_axis_row
from setarith.controller._identification._model import Model
from setarith.controller._runtime._plant import Plant
from setarith.internal import Array, axis_scale, exact as _exact, kernel
from setarith.problem.specification import Task
from setarith.verify import Design, Verdict

from ._actuator import on_the_grid, rate_rows
from ._allowances import allowances
from ._scaling import RANGE_RULES, RangeRule, working_range

_BEYOND_USE = 1e6  # times the range of a coordinate without limits: a bound so far, behind a general row, is none
_STAGE_GROWTH = 1.0625  # a stage's range is so much wider than its source's, so that rounding cannot take it outside


@dataclass(frozen=True)
class _Side:
    """The limits on the states, on the inputs, or on both together."""

    H: Array
    b: Array
    names: list[str]
    origin: Array
    noise: Array

    def room(self, allowance: Any = 0.0) -> Array:
        """Exact: each row's distance from the operating point, less noise and an allowance per row and coordinate."""
        rooms, lost = _exact.fractions(self.b).copy(), np.broadcast_to(allowance, self.H.shape)
        for i, k in zip(*np.nonzero(self.H), strict=True):
            entry = Fraction(self.H[i, k])
            rooms[i] -= entry * Fraction(self.origin[k]) + abs(entry) * (Fraction(self.noise[k]) + Fraction(lost[i, k]))
        return rooms

    def distances(self) -> Array:
        """How far each axis runs from the operating point before it meets a limit: upward, then downward."""
        with np.errstate(divide="ignore", over="ignore"):
            rates = self.H / _exact.below(self.room())[:, None]
            return np.array([1 / np.abs(np.maximum(sign * rates, 0.0).max(axis=0, initial=0.0)) for sign in (1, -1)])

    def range(self, ends: Array, unlimited: Array) -> Array:
        """A bound on each coordinate: its own limits cut at ``ends``, or ``unlimited`` where there is neither."""
        lower, upper = axis_bounds(self.H, self.b)
        reach = np.minimum([kernel.add_up(upper, -self.origin), kernel.add_up(self.origin, -lower)], ends)
        return np.asarray(np.where(reach < _BEYOND_USE * unlimited, reach, unlimited).max(axis=0))

    def tightened(self, extent: Array, allowance: Array) -> Array:
        """Each row's room, or less where it is more than the row can take up within ``extent``."""
        return np.asarray(np.minimum(_exact.below(self.room(allowance)), np.abs(self.H) @ extent))

    def shown_names(self, extent: Array) -> list[str]:
        """A limit that lies beyond the working range is never met, and that range stands in for it."""
        beyond = _exact.below(self.room()) > np.abs(self.H) @ extent
        return [
            f"the working range inside {name}" if far else name for name, far in zip(self.names, beyond, strict=True)
        ]

    def open_ends(self, count: int) -> tuple[Array, Array]:
        """Which of the first ``count`` coordinates have no upper limit, and which no lower one."""
        lower, upper = axis_bounds(self.H, self.b)
        return np.flatnonzero(np.isinf(upper[:count])), np.flatnonzero(np.isinf(lower[:count]))

    def planning(self, extent: Array, allowance: Array, count: int) -> tuple[Array, Array]:
        """The tightened rows, and then rows that keep the first ``count`` ranges where no limit does."""
        axes, (open_above, open_below) = np.eye(len(extent)), self.open_ends(count)
        H = np.vstack([self.H, axes[open_above], 0.0 - axes[open_below]])
        return H, np.concatenate([self.tightened(extent, allowance), extent[open_above], extent[open_below]])


class PlanningLimits:
    """A problem's limits about a model's operating point. Raises `StageFailure` unless that point is inside them.

    ``scale`` is a size for each entry of (x, u), and ``gain_unit`` the size that this gives each entry of a gain.
    Where a limit is absent or far, the controller keeps to a working range of its own, which ``rule`` chooses.
    """

    def __init__(self, task: Task, model: Model, rule: RangeRule | None = None) -> None:
        self._task, self._model, layout = task, model, model.layout
        n, m, modelled = layout.n, len(model.operating_input), layout.modelled
        H, b, names = task.limits.rows
        self._states = _Side(H @ np.eye(modelled, n), b, list(names), model.operating_state, model.measurement_noise)
        H, b, names = task.input_limits.rows
        self._resolution = task.actuator.resolution
        # A plan allows for half a step of rounding anyway, so it may ask for that much more than a limit: the last
        # level of the grid is still the nearest. For an on/off input this doubles the room.
        self._overrun = self._resolution / 2
        self._inputs = _Side(H, on_the_grid(H, b, self._resolution), list(names), model.operating_input, np.zeros(m))
        noise = np.concatenate([model.measurement_noise, np.zeros(m)])
        self._joint = _Side(*rate_rows(task.actuator, model), model.origin, noise)
        for side in (self._states, self._inputs):
            self._require_inside(side, side.room())
        self.scale, self._range = self._sizes(rule or RANGE_RULES[task.options.precision][0])
        self.gain_unit = self.scale[n:, None] / self.scale[:n]
        self._reserve = np.zeros(n)
        if task.disturbance.bound is None and task.options.terminal is None:
            nearest = self._states.distances().min(axis=0)[:modelled]
            self._reserve[:modelled] = np.minimum(
                thresholds.RESERVE * model.source.bound, thresholds.MOST_RESERVE * nearest
            )

    def _sizes(self, rule: RangeRule) -> tuple[Array, Array]:
        """The scale and the range of (x, u). A stage of memory takes both from what it remembers."""
        model, layout = self._model, self._model.layout
        n, measured = layout.n, slice(layout.modelled, layout.signals)
        roots = np.array([*range(layout.signals), *range(n, len(model.origin))])[layout.roots]
        distances = np.hstack([self._states.distances(), self._inputs.distances()])
        found = working_range(model, distances[:, roots], self._needed(), rule)
        scale, ends = found.scale.copy(), found.ends
        scale[measured] = model.disturbance[measured]
        scale = scale[roots]
        unlimited = np.maximum(rule.reach * scale, 10 * self._needed())
        extent = np.concatenate(
            [self._states.range(ends[:, :n], unlimited[:n]), self._inputs.range(ends[:, n:], unlimited[n:])]
        )
        extent[n:] = kernel.add_up(extent[n:], self._overrun)
        extent[measured] = _STAGE_GROWTH * scale[measured]
        for k, (source, _) in enumerate(layout.memory, layout.signals):
            extent[k] = _STAGE_GROWTH * extent[source] + (self._resolution[source - n] if source >= n else 0)
        return scale, extent

    def _needed(self) -> Array:
        """About how far the initial states and a given terminal set reach in (x, u)."""
        task, modelled = self._task, self._model.layout.modelled
        needed = np.zeros(len(self._model.origin))
        for end in task.options.initial or ():
            needed[:modelled] = np.maximum(needed[:modelled], np.abs(end - self._model.origin[:modelled]))
        if task.options.terminal is not None:
            needed[:modelled] = np.maximum(needed[:modelled], axis_scale(*task.options.terminal))
        return np.minimum(needed, 1e100)

    def is_like(self, other: PlanningLimits) -> bool:
        """Whether both lead to the same search."""
        return np.array_equal(self.scale, other.scale) and np.array_equal(self._range, other._range)

    def _require_inside(self, side: _Side, room: Array) -> None:
        if (room <= 0).any():
            shown = side.origin[: self._model.layout.modelled] if side is self._states else side.origin
            point = ", ".join(f"{value:.6g}" for value in shown)
            noise = ", once measurement noise is allowed for" if side.noise.any() else ""
            name = side.names[int(np.argmax(room <= 0))]
            raise StageFailure(
                Verdict("undecided", f"the operating point ({point}) is not strictly inside the limit {name}{noise}"),
                "Give an operating point with room on every side, or widen that limit.",
            )

    @property
    def names(self) -> list[str]:
        """A name for each row of `Plant.limits`."""
        layout, inputs = self._model.layout, self._task.signals.inputs
        states = [*np.concatenate(self._states.open_ends(layout.modelled)), *2 * [*range(layout.modelled, layout.n)]]
        return [
            *self._states.shown_names(self._range[: layout.n]),
            *(f"the working range of {layout.names[k]}" for k in states),
            *self._inputs.shown_names(self._range[layout.n :]),
            *(f"the working range of {inputs[k]}" for k in np.concatenate(self._inputs.open_ends(len(inputs)))),
            *self._joint.names,
        ]

    def plant(self, gain: Array | None = None) -> Plant:
        """What the controller plans with. Only the rounding of the input depends on the gain."""
        model, inputs, layout = self._model, self._inputs, self._model.layout
        n, m = layout.n, len(inputs.origin)
        allowance, disturbance = self._allowances(np.zeros((m, n)) if gain is None else gain)
        lost = np.where(is_axis_row(inputs.H)[:, None], -self._overrun, allowance[n:])  # such rows are kept by clipping
        state_H, state_b = self._states.planning(self._range[:n], allowance[:n] + self._reserve, layout.modelled)
        input_H, input_b = inputs.planning(self._range[n:], lost, m)
        joint_b = self._joint.tightened(self._range, allowance)
        self._require_inside(self._states, state_b)
        self._require_inside(inputs, input_b)
        if (joint_b <= 0).any():
            reason = (
                f"{self._joint.names[int(np.argmax(joint_b <= 0))]} leaves no room for rounding to input_resolution"
            )
            raise StageFailure(Verdict("undecided", reason), "Take a longer step, or allow a faster rate.")
        radius, axes = model.uncertainty
        ranges = (np.eye(n) / self._range[:n])[layout.modelled :]
        limits = state_H, state_b, input_H, input_b
        return Plant(
            model.center, radius, disturbance, *limits, axes, self._joint.H, joint_b, np.vstack([ranges, -ranges])
        )

    def _allowances(self, gain: Array) -> tuple[Array, Array]:
        return allowances(self._model, self._range, gain, self._resolution, self._task.options.precision)

    def scaled(self, gain: Array) -> tuple[Plant, Array]:
        """The plant and the gain in the units of the search."""
        return self.plant(gain).scaled(self.scale), gain / self.gain_unit

    def design(self, gain: Array, terminal_H: Array, terminal_b: Array) -> Design:
        """The design with this gain and terminal set."""
        task, plant, n = self._task, self.plant(gain), self._model.layout.n
        allowance = self._allowances(gain)[0]
        return Design(
            **self._model.design_fields(),
            gain=gain,
            terminal_H=terminal_H,
            terminal_b=terminal_b,
            state_limits_H=self._states.H,
            state_limits_b=self._states.b,
            input_limits_H=self._inputs.H,
            input_limits_b=self._inputs.b,
            joint_limits_H=self._joint.H,
            joint_limits_b=self._joint.b,
            state_H=plant.state_H,
            state_b=plant.state_b,
            input_H=plant.input_H,
            input_b=plant.input_b,
            joint_H=self._joint.H,
            joint_b=plant.pair_rows[1][len(plant.input_b) :],
            planning_disturbance=plant.disturbance,
            state_range=self._range[:n],
            input_range=self._range[n:],
            state_allowance=allowance[:n],
            input_allowance=allowance[n:],
            input_resolution=self._resolution,
            input_overrun=self._overrun,
            weight=np.diag(self.scale[n:] ** -2.0) if task.options.weight is None else task.options.weight,
            gamma=task.options.gamma,
            tube=task.options.tube,
            max_horizon=task.options.max_horizon or thresholds.HORIZONS[0],
            units=dict(task.signals.units),
            tracking=task.options.tracking,
            precision=task.options.precision,
        )
