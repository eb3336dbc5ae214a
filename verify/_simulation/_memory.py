"""The controller's memory, computed here from its definition."""

import numpy as np

from setarith.internal import Array
from setarith.verify._design import Design
from setarith.verify._warm_up import steps_to_observe


class Memory:
    """The stages of a design, in the log's coordinates. Without any, each method passes the signals through."""

    def __init__(self, design: Design) -> None:
        n, p = design.center.shape
        self._signals = design.signals
        self._sources = np.array([stage.source for stage in design.memory], dtype=np.intp)
        self._poles = np.array([stage.pole for stage in design.memory])
        self.lead_in = steps_to_observe(design)  # the steps observed before a run
        # For each entry of (x, u), the signal or input that it remembers, numbered as in (signals, inputs).
        self.roots = np.array([*range(n), *range(design.signals, design.signals + p - n)])
        for k, source in enumerate(self._sources, design.signals):
            self.roots[k] = self.roots[source]
        self._n = n

    def following(self, state: Array, applied: Array) -> Array:
        """The stages one step after this whole state and this input."""
        sources = np.concatenate([state, applied])[self._sources]
        return np.asarray(self._poles * state[self._signals :] + (1 - self._poles) * sources)

    def started(self, signals: Array, held: Array) -> Array:
        """The whole state after the lead-in, during which these signals and this input were constant."""
        state: Array = np.concatenate([signals, held])[self.roots[: self._n]]
        for _ in range(self.lead_in):
            state = np.concatenate([signals, self.following(state, held)])
        return state
