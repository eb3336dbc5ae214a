"""How far a gain lets a set point go once the error has had time to build up. It ranks models and gains, in floats."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setarith.controller import _thresholds as thresholds
from setarith.controller._identification._model import Model
from setarith.controller._runtime._holdable import ways
from setarith.controller._runtime._plant import Plant
from setarith.controller._runtime._steady import steady_map, steerable
from setarith.internal import Array, spectral_radius
from setarith.problem.specification import Task

from ._limits import PlanningLimits

HOPELESS = -10.0  # the score of a loop that is unstable, or whose error grows without bound
_RATE_USED = 0.9  # of its planned rate, by an input that creeps back from the end of its range


@dataclass(frozen=True, eq=False)
class ScaledModel:
    """A model with its limits, in the units of the search."""

    model: Model
    limits: PlanningLimits
    tracked: Sequence[str]  # by name; empty for the default
    slow: tuple[int, ...] = ()  # the inputs whose plans keep a rate that may be far below the real one, behind a curve

    @classmethod
    def of(cls, model: Model, task: Task, limits: PlanningLimits | None = None) -> ScaledModel:
        """Raises `StageFailure` if the operating point is outside the limits."""
        lost = task.actuator.change_lost
        slow = () if lost is None else tuple(k for k in model.layout.last_inputs if lost[k])
        return cls(model, limits or PlanningLimits(task, model), task.options.tracking.get("tracked", ()), slow)

    @cached_property
    def plant(self) -> Plant:
        return self.limits.plant().scaled(self.limits.scale)

    @cached_property
    def rows(self) -> Array:
        """All limits as ``rows @ (x, u) <= 1``."""
        plant = self.plant
        return np.vstack([plant.state_H @ np.eye(plant.n, plant.n + plant.m), plant.pair_rows[0]])

    @cached_property
    def is_slow(self) -> Array:
        """Which of `rows` hold the planned rate of a slow input."""
        n, lasts = self.plant.n, self.model.layout.last_inputs
        return np.asarray(self.rows[:, [lasts[k] for k in self.slow]].any(axis=1) & self.rows[:, n:].any(axis=1))

    def creeping(self, gain: Array) -> Array:
        """The gain with each slow input led back to the operating point by its planned rate alone, without feedback.

        If the plant is stable, the terminal set then holds every steady state, however small that rate is.
        """
        gain = gain.copy()
        for k in self.slow:
            rate = 1 / np.abs(self.rows[self.is_slow, self.plant.n + k]).max()
            share = min(_RATE_USED * rate / self.plant.extent[self.plant.n + k], 1.0)
            gain[k] = (1 - share) * np.eye(self.plant.n)[self.model.layout.last_inputs[k]]
        return gain

    @property
    def row_names(self) -> list[str]:
        """A name for each of `rows`."""
        names, plant = self.limits.names, self.plant
        return names[: len(plant.state_b)] + names[len(plant.state_rows) :]

    @cached_property
    def ends(self) -> Array:
        """Rows: the steady (x, u) at which each direction from the operating point meets a limit."""
        names, center, sizes = self.model.signals.modelled, self.plant.center, np.ones(self.plant.center.shape[1])
        tracked = [names.index(name) for name in self.tracked]
        if not tracked or steady_map(center, sizes, tracked) is None:
            tracked = steerable(center, sizes, len(names))
        if not tracked or (steady := steady_map(center, sizes, tracked)) is None:
            return np.zeros((1, len(sizes)))
        # Where there is no limit, a few times the natural size stands in for one.
        rows = np.vstack([self.rows, np.eye(len(sizes)) / 3, -np.eye(len(sizes)) / 3])
        return ways(steady, sizes[tracked], rows, np.ones(len(rows)))


class AsymptoticTube:
    """The error under ``u = K x``: its bound d solves ``d = Δ (|W ξ| + Σⱼ |W M Φʲ| d) + w̄`` about a steady ξ."""

    def __init__(self, scaled: ScaledModel, gain: Array) -> None:
        self.scaled, self._plant, self.gain = scaled, scaled.plant, gain
        plant, stack = scaled.plant, np.vstack([np.eye(scaled.plant.n), gain])
        self._axes = np.eye(len(stack)) if plant.axes is None else plant.axes
        closed = plant.center @ stack
        excited = closed.copy()  # no error reaches an input that creeps, so its own pole does not count
        for last in (scaled.model.layout.last_inputs[k] for k in scaled.slow):
            excited[last] *= np.delete(closed[last], last).any() or abs(closed[last, last]) >= 1
        self.pole = spectral_radius(excited) if np.isfinite(closed).all() else math.inf
        self.growth = math.inf
        if not self.pole < 0.01 ** (1 / thresholds.LONGEST_RESPONSE):
            return
        responses, power = np.vstack([self._axes, scaled.rows])[None] @ stack, closed
        while len(responses) < thresholds.LONGEST_RESPONSE and np.abs(power).max() > 1e-3:
            responses, power = np.concatenate([responses, responses @ power]), power @ power
        self._responses, r = responses, len(self._axes)
        self._on_axes, self._on_limits = np.split(np.abs(responses).sum(axis=0), [r])
        feedback = plant.radius @ self._on_axes
        self.growth = spectral_radius(feedback[: scaled.model.layout.modelled, : scaled.model.layout.modelled])
        if self.growth < 1:
            self._amplified = np.linalg.inv(np.eye(plant.n) - feedback)

    @property
    def time_constant(self) -> float:
        return 1 / (1 - self.pole)

    @cached_property
    def usage(self) -> Array:
        """The share of each limit that the error takes at the operating point. `growth` must be below 1."""
        return np.asarray(self._on_limits @ self._amplified @ self._plant.disturbance)

    @cached_property
    def score(self) -> float:
        """About the least share of a direction that can be held for ever; below 0 if the error alone breaks a limit."""
        if not self.growth < 1:
            return HOPELESS - min(math.log(self.growth), 20.0) if self.growth < math.inf else 4 * HOPELESS
        if self.usage.max() >= 1:
            return max(-math.log(self.usage.max()), HOPELESS)
        ends = self.scaled.ends.T
        rates = self._on_limits @ self._amplified @ self._plant.radius @ np.abs(self._axes @ ends)
        rates += self.scaled.rows @ ends
        share = 1 / max((rates / (1 - self.usage[:, None])).max(), 1 / (1 - self.usage.max() / 2))
        share = min(share, self._reach()) if self.scaled.slow else share
        # A limit that is never met, such as the input's on an integrator, must still leave room to move.
        return float(
            share * (1 - self.usage.max() ** 2) ** 0.25 * min(1.0, thresholds.SLOW_LOOP / self.time_constant) ** 0.15
        )

    def _reach(self) -> float:
        """About the share of each direction from which the slow inputs get to the terminal set within a horizon."""
        rates, ends, n = self.scaled.rows[self.scaled.is_slow], self.scaled.ends.T, self._plant.n
        jolts = np.abs(rates @ np.vstack([ends[:n], self.gain @ ends[:n]])).max(axis=0)  # in planned rates, as is
        travels = np.abs(rates[:, n:] @ ends[n:]).max(axis=0)
        return float((1 / jolts.clip(1e-9) + thresholds.HORIZONS[-1] / travels.clip(1e-9)).min())

    def cap(self, reach: float) -> Array:
        """A bound on ``|W M x|`` that the error keeps, on its way back from steady states of this reach."""
        peaks = np.abs(self._responses[:, : len(self._axes)] @ self.scaled.ends[:, : self._plant.n].T).max(axis=(0, 2))
        nominal = reach * (peaks + 0.1 * peaks.max()) + 0.05 * self._on_axes @ self._plant.disturbance + 1e-6
        error = self._amplified @ (self._plant.radius @ nominal + self._plant.disturbance)
        return np.asarray(1.02 * (nominal + self._on_axes @ error))

    def cap_usage(self, cap: Array) -> float:
        """The largest share of a limit that the error takes if only this cap bounds it."""
        return float((self._on_limits @ (self._plant.radius @ cap + self._plant.disturbance)).max())
