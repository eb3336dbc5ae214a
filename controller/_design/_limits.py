"""The user's limits, and the tighter ones with which the controller plans so that its own rounding is harmless."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._numerics import _exact
from setarith._numerics import _kernel as kernel
from setarith._numerics._kernel import Array
from setarith.controller._failure import StageFailure
from setarith.controller._identification._identify import Model
from setarith.controller._runtime._admissible import axis_bounds
from setarith.controller._runtime._plant import Plant
from setarith.problem._problem import Problem
from setarith.verify._design import Design
from setarith.verify._verdict import Verdict

from ._scaling import natural_scale

_UNLIMITED = 1e3  # times its natural size: the range of a coordinate that has no limit
# Beside the sizes involved, this is far more than the rounding of a plant that is simulated in floats, and of the
# test that its state was predicted. Soundness does not rest on it, but a smaller value would raise false alarms.
_SIMULATION_SLACK = 2.0**-38


def limit_rows(problem: Problem, kind: str) -> tuple[Array, Array, list[str]]:
    """The limits on states or inputs as ``H x <= b`` in the log's coordinates, with a name for each row."""
    names, rows = getattr(problem, f"{kind}_names"), []
    for sign, relation, ends in (
        (1, "<=", getattr(problem, f"{kind}_max")),
        (-1, ">=", getattr(problem, f"{kind}_min")),
    ):
        for name, axis, end in zip(names, np.eye(len(names)), ends, strict=True):
            if np.isfinite(end):
                rows.append((sign * axis + 0.0, sign * end + 0.0, f"{name} {relation} {end:g}"))
    if getattr(problem, f"{kind}_H") is not None:
        general = zip(getattr(problem, f"{kind}_H"), getattr(problem, f"{kind}_b"), strict=True)
        rows += [(h, b, f"row {i + 1} of {kind}_H") for i, (h, b) in enumerate(general) if h.any()]
    H = np.array([row[0] for row in rows]).reshape(-1, len(names))
    return H, np.array([row[1] for row in rows]), [row[2] for row in rows]


@dataclass(frozen=True)
class _Side:
    """The limits on the states, or on the inputs."""

    H: Array
    b: Array
    names: list[str]
    origin: Array
    noise: Array

    def room(self, allowance: Any = 0.0) -> Array:
        """Exact: each row's distance from the operating point, less noise and an allowance per row and coordinate."""
        H = _exact.fractions(self.H)
        lost = np.abs(H) * (_exact.fractions(self.noise) + _exact.fractions(allowance))
        return np.asarray(_exact.fractions(self.b) - (H * _exact.fractions(self.origin) + lost).sum(axis=1))

    def size(self) -> Array:
        """Half the width between two limits, else the distance to the nearest along the axis, else inf."""
        with np.errstate(divide="ignore"):
            rates = self.H / _exact.nearest(self.room())[:, None]
            up, down = (1 / np.abs(np.maximum(sign * rates, 0.0).max(axis=0, initial=0.0)) for sign in (1, -1))
        return np.asarray(np.where(np.isfinite(up + down), (up + down) / 2, np.minimum(up, down)))

    def range(self, unlimited: Array) -> Array:
        lower, upper = axis_bounds(self.H, self.b)
        up, down = kernel.add_up(upper, -self.origin), kernel.add_up(self.origin, -lower)
        return np.maximum(*(np.where(np.isfinite(end), end, unlimited) for end in (up, down)))

    def planning(self, extent: Array, allowance: Array) -> tuple[Array, Array]:
        """The tightened rows, and then rows that keep the range where no limit does."""
        lower, upper = axis_bounds(self.H, self.b)
        axes, open_above, open_below = np.eye(len(extent)), np.isinf(upper), np.isinf(lower)
        H = np.vstack([self.H, axes[open_above], 0.0 - axes[open_below]])
        return H, np.concatenate([_exact.below(self.room(allowance)), extent[open_above], extent[open_below]])


class Limits:
    """A problem's limits about a model's operating point. Raises `StageFailure` unless that point is strictly inside."""

    def __init__(self, problem: Problem, model: Model) -> None:
        self._problem, self._model = problem, model
        n, m = len(model.operating_state), len(model.operating_input)
        self._states = _Side(*limit_rows(problem, "state"), model.operating_state, problem.measurement_noise)
        self._inputs = _Side(*limit_rows(problem, "input"), model.operating_input, np.zeros(m))
        for side in (self._states, self._inputs):
            self._require_inside(side, side.room())
        limited = np.concatenate([self._states.size(), self._inputs.size()])
        self.scale = natural_scale(model.center, model.disturbance, limited)
        unlimited = _UNLIMITED * self.scale
        self.gain_unit = self.scale[n:, None] / self.scale[:n]
        for end in problem.initial_box or ():
            unlimited[:n] = np.maximum(unlimited[:n], 10 * np.abs(end - model.operating_state))
        self._state_range, self._input_range = self._states.range(unlimited[:n]), self._inputs.range(unlimited[n:])

    def _require_inside(self, side: _Side, room: Array) -> None:
        if (room <= 0).any():
            point = ", ".join(f"{value:.6g}" for value in side.origin)
            noise = ", once measurement noise is allowed for" if side.noise.any() else ""
            name = side.names[int(np.argmax(room <= 0))]
            raise StageFailure(
                Verdict("undecided", f"the operating point ({point}) is not strictly inside the limit {name}{noise}"),
                "Give an operating point with room on every side, or widen that limit.",
            )

    @property
    def names(self) -> list[str]:
        """A name for each row of `Plant.limits`."""
        names = []
        for side, labels in ((self._states, self._problem.state_names), (self._inputs, self._problem.input_names)):
            open_ends = np.flatnonzero(np.isinf(axis_bounds(side.H, side.b)[::-1])) % len(labels)
            names += side.names + [f"the working range of {labels[k]}" for k in open_ends]
        return names

    def _allowances(self, gain: Array) -> tuple[Array, Array]:
        """Four times what the checker asks for, so that rounding in these sums does not matter."""
        state = 4 * kernel.EPSILON * self._state_range * (self._states.origin != 0)
        sizes = 2 * np.abs(gain) @ self._state_range + self._input_range + np.abs(self._inputs.origin)
        return state, 4 * (len(state) + 3) * kernel.EPSILON * sizes

    def plant(self, gain: Array | None = None) -> Plant:
        """What the controller plans with. Only the rounding of the input depends on the gain."""
        model, inputs, n = self._model, self._inputs, len(self._state_range)
        for_state, for_input = self._allowances(np.zeros((len(inputs.origin), n)) if gain is None else gain)
        largest = IntervalMatrix(model.center, model.radius).magnitude
        sizes = np.concatenate([self._state_range, self._input_range]) + np.abs([*self._states.origin, *inputs.origin])
        slack = _SIMULATION_SLACK * (largest @ sizes + sizes[:n])
        rounding = 2 * (for_state + largest @ np.concatenate([for_state, for_input])) + slack
        clipped = (np.count_nonzero(inputs.H, axis=1) == 1) & (np.abs(inputs.H).max(axis=1) == 1)
        state_H, state_b = self._states.planning(self._state_range, for_state)
        input_H, input_b = inputs.planning(self._input_range, np.outer(~clipped, for_input))
        self._require_inside(self._states, state_b)
        self._require_inside(inputs, input_b)
        disturbance = kernel.add_up(model.disturbance, rounding)
        return Plant(model.center, model.radius, disturbance, state_H, state_b, input_H, input_b)

    def scaled(self, gain: Array) -> tuple[Plant, Array]:
        """The plant and the gain in the units of the search."""
        return self.plant(gain).scaled(self.scale), gain / self.gain_unit

    def exact_rows(self, gain: Array) -> tuple[Array, Array, list[str]]:
        """The user's limits on the true deviation under ``u = K x``, in Fractions, with their names."""
        states, inputs = self._states, self._inputs
        H = np.vstack([_exact.fractions(states.H), _exact.fractions(inputs.H) @ _exact.fractions(gain)])
        return H, np.concatenate([states.room(-states.noise), inputs.room()]), states.names + inputs.names

    def design(self, gain: Array, terminal_H: Array, terminal_b: Array) -> Design:
        problem, model, plant = self._problem, self._model, self.plant(gain)
        for_state, for_input = self._allowances(gain)
        return Design(
            **model.numbers(),
            gain=gain,
            terminal_H=terminal_H,
            terminal_b=terminal_b,
            state_limits_H=self._states.H,
            state_limits_b=self._states.b,
            input_limits_H=self._inputs.H,
            input_limits_b=self._inputs.b,
            state_H=plant.state_H,
            state_b=plant.state_b,
            input_H=plant.input_H,
            input_b=plant.input_b,
            planning_disturbance=plant.disturbance,
            state_range=self._state_range,
            input_range=self._input_range,
            state_allowance=for_state,
            input_allowance=for_input,
            weight=np.diag(self.scale[plant.n :] ** -2.0) if problem.weight is None else problem.weight,
            gamma=problem.gamma,
            tube=problem.tube,
            max_horizon=problem.max_horizon,
            state_names=problem.state_names,
            input_names=problem.input_names,
        )
