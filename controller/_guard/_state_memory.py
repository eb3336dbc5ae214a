"""What the last step says of this one: the states that the controller computes itself, and the predicted set."""

import numpy as np

from setarith.internal import AbsoluteRows, Array
from setarith.verify import Design

from ._rounded import ball, exact, times


class StateMemory:
    """Filtered signals, and delayed or past inputs, in the log's coordinates."""

    def __init__(self, design: Design) -> None:
        self._signals, (n, p) = design.signals, design.center.shape
        self._sources = np.array([stage.source for stage in design.memory], dtype=np.intp)
        self._poles = np.array([stage.pole for stage in design.memory])
        self._gains = 1 - self._poles
        roots, ages = np.arange(p), [0] * p  # the entry of (x, u) that a stage remembers, and the steps since
        for k, stage in enumerate(design.memory, design.signals):
            roots[k], ages[k] = roots[stage.source], ages[stage.source] + 1
        self._roots, self._steps = roots[design.signals : n], max(design.warm_up, *ages)
        self.stages: Array | None = None
        self.held = (*design.operating_state.tolist(), *design.operating_input.tolist())  # the last step's (x, u)
        self.last: tuple[float, ...] | None = None  # the same, if the stages were ready then
        self.is_fresh = False  # whether ``held`` was seen, and at the step before this one
        self.missing = self._steps  # steps until the stages hold only what was seen
        self.assumes_rest = not design.warm_up  # whether a first step may take the input to have rested until now
        self.turn = object()  # replaced at every change, which voids each sample that was read before

    @property
    def ready(self) -> bool:
        """Whether the stages are known, or may be taken to be at rest."""
        return not self.missing or self.assumes_rest

    def distrust(self) -> None:
        """A sample was lost, so the stages hold a guess until they have been filled again."""
        self.missing, self.last, self.assumes_rest, self.is_fresh = self._steps, None, False, False

    def skip(self, driven: bool = False) -> bool:
        """A sample may pass unrecorded, ``driven`` by an unknown input or not. Whether the stages must fill again."""
        self.turn, self.is_fresh, self.assumes_rest = object(), False, self.assumes_rest and not driven
        if self.stages is not None:
            self.distrust()
        return self.stages is not None

    def state(self, signals: Array, rest_input: Array | None = None) -> Array:
        """The signals and then the stages. Before any step those are at rest, by default with the operating input."""
        if self.stages is not None:
            return np.concatenate([signals, self.stages])
        if not len(self._roots):
            return signals
        rest = np.concatenate([signals, self.held[self._signals :]])
        if rest_input is not None:
            rest[-len(rest_input) :] = rest_input
        return np.concatenate([signals, rest[self._roots]])

    def record(self, state: Array, applied: Array) -> None:
        """Advance by a step. The order of operations is the one with which the log was filtered."""
        if len(self._roots):
            sources = np.concatenate([state, applied])[self._sources]
            self.stages = self._poles * state[self._signals :] + self._gains * sources
        self.held, self.turn = (*state.tolist(), *applied.tolist()), object()
        self.assumes_rest, self.is_fresh = False, True
        if self.missing:
            self.missing -= 1
        else:
            self.last = self.held


class PredictedSet:
    """Exact: whether ``|x⁺ - center ξ| <= Δ |W ξ| + disturbance``, for the deviations ξ = (x, K x + c) and x⁺."""

    def __init__(self, design: Design) -> None:
        self._design, (m, n), (radius, axes) = design, design.gain.shape, design.uncertainty
        pair = np.eye(n + m, 2 * n + m)  # ξ from (x, c, x⁺), on which the rows act
        pair[n:, :n] = design.gain
        L, L_radius = times(ball(design.center), ball(pair))
        L[:, n + m :] = -np.eye(n)  # ξ does not involve x⁺, so these entries were 0
        G = ball(pair) if design.axes is None else times(ball(axes), ball(pair))
        S, b = -np.tile(radius, (2, 1)), np.tile(design.planning_disturbance, 2)
        self._surely = AbsoluteRows(np.vstack([L, -L]), np.tile(L_radius, (2, 1)), S, G[0], G[1], b)

    def miss(self, before: list[float], state: Array) -> tuple[Array, Array] | None:
        """None if the last (x, c) predicted the state. Otherwise each entry's distance from that, and its bound."""
        if self._surely.hold(np.array(before + state.tolist())):
            return None
        if not np.isfinite(state).all():
            return np.abs(state), np.zeros(len(state))
        design, (radius, axes), pair = self._design, self._design.uncertainty, exact(np.array(before))
        pair[len(state) :] += exact(design.gain) @ pair[: len(state)]
        turned = pair if design.axes is None else exact(axes) @ pair
        distance = np.abs(exact(state) - exact(design.center) @ pair)
        allowed = exact(radius) @ np.abs(turned) + exact(design.planning_disturbance)
        return None if (distance <= allowed).all() else (distance, allowed)
