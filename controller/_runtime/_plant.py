"""The plant and its limits as the search and the tube see them."""

from __future__ import annotations

from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from setarith._dynamics._pre_set import Loop
from setarith._numerics._kernel import Array
from setarith._numerics._lp import Maximizer


@dataclass(frozen=True, eq=False)
class Plant:
    """A model, its disturbance bound and bounded limits with ``b > 0``, all about the operating point."""

    center: Array
    radius: Array
    disturbance: Array
    state_H: Array
    state_b: Array
    input_H: Array
    input_b: Array

    @property
    def n(self) -> int:
        return len(self.center)

    @property
    def m(self) -> int:
        return int(self.input_H.shape[1])

    def scaled(self, scale: Array) -> Plant:
        """The same plant with states and inputs in units of ``scale``, and every b equal to 1."""
        states, inputs = scale[: self.n], scale[self.n :]
        return Plant(
            self.center * scale / states[:, None],
            self.radius * scale / states[:, None],
            self.disturbance / states,
            self.state_H * states / self.state_b[:, None],
            np.ones(len(self.state_b)),
            self.input_H * inputs / self.input_b[:, None],
            np.ones(len(self.input_b)),
        )

    def coarse(self) -> Plant:
        """A scaled plant with its last digits dropped, so that a search takes the same path in any units."""
        parts = (np.frexp(np.where(np.abs(part) < 1e-10, 0.0, part)) for part in astuple(self))
        return Plant(*(np.ldexp(np.round(fraction * 2**16), exponent - 16) for fraction, exponent in parts))

    def loop(self, gain: Array) -> Loop:
        stack = np.vstack([np.eye(self.n), gain])
        return Loop(self.center @ stack, stack, self.radius, self.disturbance)

    def limits(self, gain: Array) -> Array:
        """All limits as rows ``H x <= 1``, under ``u = K x``."""
        return np.vstack([self.state_H / self.state_b[:, None], self.input_H @ gain / self.input_b[:, None]])

    @cached_property
    def extent(self) -> Array:
        """The largest size of each state, then each input, within the limits."""
        programs = (Maximizer(self.state_H, self.state_b), self.n), (Maximizer(self.input_H, self.input_b), self.m)
        return np.array([max(p.maximize(e).value, p.maximize(-e).value) for p, size in programs for e in np.eye(size)])
