"""The states that the controller computes itself: filtered signals, and delayed or past inputs."""

import numpy as np

from setarith._numerics._kernel import Array
from setarith.verify._design import Design


class Memory:
    """The stages of a design, in the log's coordinates. Only `record`, `load` and `reset` change them."""

    def __init__(self, design: Design) -> None:
        self._signals, self._warm_up, self._rest_input = design.signals, design.warm_up, design.operating_input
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
        self.missing = self._warm_up  # steps until the stages have forgotten how they started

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
        if self.missing:
            self.missing -= 1
        else:
            self.last = state.tolist() + applied.tolist()

    def load(self, state: Array) -> None:
        """Take the stages of a whole state, as if they had been observed."""
        self._stages, self.missing = state[self._signals :].copy(), 0
