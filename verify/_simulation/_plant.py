"""The plant of a run: a member of the design's model, or the flow of the equations that the model encloses."""

import numpy as np

from setarith import Equations
from setarith.internal import EPSILON, Array, Simulator, kernel
from setarith.verify._design import Design
from setarith.verify._source import EquationsSource
from setarith.verify.checker import Unreadable, exactly

from ._tube import ROUNDING

_INTEGRATION = 1e-9  # the share of a step's movement that may be the integrator's error


def _read(source: EquationsSource, design: Design) -> Equations:
    """The checker never reads the formulas, so it passes a certificate in which they are damaged."""
    with exactly("the certificate's source.equations", Unreadable):
        equations = Equations.from_json(source.formulas)
        if (len(equations.state_names), len(equations.input_names)) != (design.modelled, len(design.gain)):
            raise ValueError("its states and inputs are not those of the design")
    return equations


class SampledPlant:
    """States and inputs are in the log's coordinates. A state holds the memory too, and a next state only signals."""

    def __init__(self, design: Design, equations: EquationsSource | None = None) -> None:
        self.design, self._reach = design, design.measured_reach
        self.flow = None if equations is None else Simulator(_read(equations, design))
        self.origin = np.concatenate([design.operating_state, design.operating_input])
        # The equations' own bound leaves out the operating point's offset, which their flow makes by itself.
        self.bound = design.process_disturbance[: design.signals] if equations is None else equations.bound
        self._middle = 0.0 if equations is None or equations.middle is None else equations.middle
        # Inner: the least and greatest doubles in center ± radius.
        self._lowest = kernel.add_up(design.center, -design.radius)
        self._highest = kernel.add_down(design.center, design.radius)
        n, m, delay = len(design.center), len(design.gain), design.input_delay
        self.applied = np.arange(m) + (design.signals + (delay - 1) * m if delay else n)  # in (x, u): what acts now

    def members(self, shares: Array) -> Array:
        """The plants ``center + (shares * Δ) W``, for shares in [-1, 1] of the shape of Δ."""
        design = self.design
        if design.axes is not None:
            return np.asarray(design.center + (shares * design.axis_radius) @ design.axes)
        inner = np.clip(design.center + shares * design.radius, self._lowest, self._highest)
        return np.where(shares == -1, self._lowest, np.where(shares == 1, self._highest, inner))

    def pushing_member(self, signs: Array, pair: Array) -> Array:
        """The vertex that moves each next state farthest in the direction of its sign, from this (x, u)."""
        along_axes = self.design.uncertainty[1] @ (pair - self.origin)
        return self.members(np.where(signs[:, None] * along_axes > 0, 1.0, -1.0))

    def step(self, pair: Array, member: Array, disturbance: Array) -> Array:
        """The next signals under one ``[A B]``."""
        design, xi, count = self.design, pair - self.origin, self.design.signals
        room = self._room(member if design.axes is None else np.abs(member) + 2 * design.radius, xi)
        signals = member[:count] @ xi + np.minimum(np.maximum(disturbance, -room), room) + self.origin[:count]
        now = pair[design.modelled : count]
        measured = signals[design.modelled :].clip(now - self._reach, now + self._reach)
        signals[design.modelled :] = measured.clip(design.measured_min, design.measured_max)
        return np.asarray(signals)

    def _room(self, member: Array, xi: Array) -> Array:
        """What is left of the bound on the disturbance once the rounding of a step has had its share."""
        count = self.design.signals
        bound = self.design.process_disturbance[:count]
        terms = (len(xi) + 3) * (np.abs(member[:count]) @ np.abs(xi) + bound) + np.abs(self.origin[:count])
        return np.asarray(np.maximum(bound - EPSILON * terms, 0.0))

    def flow_step(self, pair: Array, parameters: Array, disturbance: Array) -> Array:
        """The next state by the equations. Where only the integrator's error leaves the model, it is taken back."""
        assert self.flow is not None
        design, xi, count = self.design, pair - self.origin, self.design.signals
        state = self.flow.step(pair[:count], pair[self.applied], parameters) + self._middle + disturbance
        predicted = design.center[:count] @ xi + self.origin[:count]
        allowed = design.radius[:count] @ np.abs(xi) + self._room(np.abs(design.center) + design.radius, xi)
        error = _INTEGRATION * (np.abs(design.center[:count]) @ np.abs(xi)) + ROUNDING * np.abs(state)
        barely = np.abs(state - predicted) <= allowed + error
        return np.where(barely, state.clip(predicted - allowed, predicted + allowed), state)

    def explaining_members(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        """For each step of the flow, the member of the model that comes nearest to it, and whether it is enclosed."""
        design = self.design
        xi = np.hstack([states[:-1], inputs]) - self.origin
        miss = states[1:] - design.operating_state - xi @ design.center.T
        allowed = np.abs(xi) @ design.radius.T + design.process_disturbance
        shares = np.divide(miss, allowed, out=np.zeros(miss.shape), where=allowed > 0).clip(-1, 1)
        forgiven = ROUNDING * ((np.abs(xi) + np.abs(self.origin)) @ np.abs(design.center).T + np.abs(states[1:]))
        members = self.members(shares[:, :, None] * np.sign(xi)[:, None, :])
        return members, (np.abs(miss) <= allowed + forgiven).all(axis=1)

    def measure(self, state: Array, noise: Array) -> Array:
        """The signals with noise, which is cut so that the rounding of the sum cannot take it past its bound."""
        bound, signals = self.design.measurement_noise[: len(noise)], state[: len(noise)]
        room = np.maximum(bound - 2 * EPSILON * (np.abs(signals) + bound), 0.0)
        return np.asarray(signals + np.minimum(np.maximum(noise, -room), room))
