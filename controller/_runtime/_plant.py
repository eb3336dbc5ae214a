"""The plant and its limits as the tube and the search see them."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from setarith.controller._guard._tube_rows import TubeRows
from setarith.internal import Array, Loop, Maximizer
from setarith.verify import Design


@dataclass(frozen=True, eq=False)
class Plant:
    """``x⁺ = center ξ + e`` with ``|e| <= radius |axes ξ| + disturbance`` for ξ = (x, u), about the operating point.

    Without axes they are the identity. Every b is positive. The ``joint`` rows act on ξ. The ``range`` rows bound
    the states that stay in range by themselves: a search needs them, and a plan does not.
    """

    center: Array
    radius: Array
    disturbance: Array
    state_H: Array
    state_b: Array
    input_H: Array
    input_b: Array
    axes: Array | None = None
    joint_H: Array | None = None
    joint_b: Array | None = None
    range_H: Array | None = None  # with b = 1

    @classmethod
    def of(cls, design: Design) -> Plant:
        """What a design's controller plans with."""
        limits = design.state_H, design.state_b, design.input_H, design.input_b
        model = design.center, design.uncertainty[0], design.planning_disturbance
        return cls(*model, *limits, design.axes, design.joint_H, design.joint_b)

    @property
    def n(self) -> int:
        return len(self.center)

    @property
    def m(self) -> int:
        return int(self.input_H.shape[1])

    @cached_property
    def pair_rows(self) -> tuple[Array, Array]:
        """The rows that involve the input, as ``H ξ <= b``: the input's, then the joint ones."""
        on_input = np.hstack([np.zeros((len(self.input_H), self.n)), self.input_H])
        if self.joint_H is None or self.joint_b is None:
            return on_input, self.input_b
        return np.vstack([on_input, self.joint_H]), np.concatenate([self.input_b, self.joint_b])

    @cached_property
    def state_rows(self) -> Array:
        """The state's limits and ranges as rows ``H x <= 1``, which bound it."""
        limits = self.state_H / self.state_b[:, None]
        return limits if self.range_H is None else np.vstack([limits, self.range_H])

    def scaled(self, scale: Array) -> Plant:
        """The same plant with states and inputs in units of ``scale``, and every b equal to 1."""
        states, inputs = scale[: self.n], scale[self.n :]
        joint_H, joint_b = (part[len(self.input_b) :] for part in self.pair_rows)
        return Plant(
            self.center * scale / states[:, None],
            self.radius * (scale if self.axes is None else 1.0) / states[:, None],
            self.disturbance / states,
            self.state_H * states / self.state_b[:, None],
            np.ones(len(self.state_b)),
            self.input_H * inputs / self.input_b[:, None],
            np.ones(len(self.input_b)),
            None if self.axes is None else self.axes * scale,
            joint_H * scale / joint_b[:, None],
            np.ones(len(joint_b)),
            None if self.range_H is None else self.range_H * states,
        )

    def coarse(self) -> Plant:
        """A scaled plant with its last digits dropped, so that a search takes the same path in any units."""

        def shortened(part: Array) -> Array:
            fraction, exponent = np.frexp(np.where(np.abs(part) < 1e-10, 0.0, part))
            return np.asarray(np.ldexp(np.round(fraction * 2**bits), exponent - bits))

        bits = 16 if self.axes is None else 30  # nearly collinear regressors have large entries that cancel
        parts = {each.name: getattr(self, each.name) for each in fields(self)}
        return Plant(**{name: shortened(part) for name, part in parts.items() if part is not None})

    def tube(self, gain: Array, terminal: tuple[Array, Array], kind: str, horizon: int) -> TubeRows:
        """The constraints on the plans of this plant."""
        model = self.center, self.radius, self.axes, self.disturbance
        return TubeRows(model, gain, ((self.state_H, self.state_b), self.pair_rows, terminal), kind, horizon)

    def loop(self, gain: Array) -> Loop:
        stack = np.vstack([np.eye(self.n), gain])
        return Loop(
            self.center @ stack, stack if self.axes is None else self.axes @ stack, self.radius, self.disturbance
        )

    def limits(self, gain: Array) -> Array:
        """All limits as rows ``H x <= 1`` under ``u = K x``: the state's and ranges, the input's, the joint ones."""
        H, b = self.pair_rows
        return np.vstack([self.state_rows, (H[:, : self.n] + H[:, self.n :] @ gain) / b[:, None]])

    @cached_property
    def extent(self) -> Array:
        """The largest size of each state, then each input, within the limits."""
        on_states = Maximizer(self.state_rows, np.ones(len(self.state_rows)))
        programs = (on_states, self.n), (Maximizer(self.input_H, self.input_b), self.m)
        return np.array([max(p.maximize(e).value, p.maximize(-e).value) for p, size in programs for e in np.eye(size)])

    @property
    def axis_extent(self) -> Array:
        """A bound on ``|axes ξ|`` within the limits."""
        return self.extent if self.axes is None else np.abs(self.axes) @ self.extent
