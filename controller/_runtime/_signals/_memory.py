"""The states that the controller computes itself: filtered signals, and delayed or past inputs."""

from __future__ import annotations

import numpy as np

from setarith._numerics._kernel import Array
from setarith.verify._design import Design
from setarith.verify._warm_up import steps_to_observe


class Memory:
    """The stages of a design, in the log's coordinates. Only `record`, `load` and `reset` change their values."""

    def __init__(self, design: Design) -> None:
        self._signals, self._warm_up, self._rest_input = design.signals, design.warm_up, design.operating_input
        self._rest_signals, self._steps = design.operating_state[: design.signals], steps_to_observe(design)
        self._sources = np.array([stage.source for stage in design.memory], dtype=np.intp)
        self._poles = np.array([stage.pole for stage in design.memory])
        self._gains = 1 - self._poles
        # A stage's root is the signal or the input that it remembers, numbered as in (signals, inputs).
        roots = [*range(len(design.center)), *range(design.signals, design.signals + len(design.gain))]
        for k, stage in enumerate(design.memory, design.signals):
            roots[k] = roots[stage.source]
        self._roots = np.array(roots[design.signals : len(design.center)], dtype=np.intp)
        self.reset()

    def reset(self) -> None:
        """Forget every step."""
        self.last: list[float] | None = None  # the last step's (x, u), if the stages were ready then
        self._stages: Array | None = None
        self.held = self._rest_signals, self._rest_input  # the last signals and input, which stand in for lost ones
        self.missing = self._steps  # steps until the stages hold only what was seen
        self.assumes_rest = not self._warm_up  # whether a first step may take the input to have rested until now

    def resume(self, unpickled: Memory) -> None:
        """Go on from a memory of the same design, which may be that of an earlier release."""
        if unpickled._stages is not None or unpickled.last is not None:
            vars(self).update(vars(unpickled), assumes_rest=False)
        else:
            self.assumes_rest = getattr(unpickled, "assumes_rest", self.assumes_rest)

    def distrust(self) -> None:
        """A sample was lost, so the stages hold a guess until they have been filled again."""
        self.missing, self.last, self.assumes_rest = self._steps, None, False

    @property
    def is_started(self) -> bool:
        """Whether there are stages, and a step has been recorded in them."""
        return self._stages is not None

    def state(self, signals: Array, rest_input: Array | None = None) -> Array:
        """The signals and then the stages. Before any step those are at rest, by default with the operating input."""
        if not len(self._roots):
            return signals
        stages = self._stages
        if stages is None:
            stages = np.concatenate([signals, self._rest_input if rest_input is None else rest_input])[self._roots]
        return np.concatenate([signals, stages])

    def record(self, state: Array, applied: Array) -> None:
        """Advance by a step. The order of operations is the one with which the log was filtered."""
        if len(self._roots):
            sources = np.concatenate([state, applied])[self._sources]
            self._stages = self._poles * state[self._signals :] + self._gains * sources
        self.held = state[: self._signals].copy(), applied.copy()
        self.assumes_rest = False
        if self.missing:
            self.missing -= 1
        else:
            self.last = state.tolist() + applied.tolist()

    def load(self, state: Array) -> None:
        """Take the stages of a whole state, as if they had been observed."""
        self._stages, self.missing = state[self._signals :].copy(), 0
