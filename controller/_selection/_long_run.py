"""How far a gain lets a set point go once the error has had time to build up. It ranks models and gains, in floats."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setarith._dynamics._small_gain import spectral_radius
from setarith._numerics._kernel import Array
from setarith.controller._design._gain import lqr
from setarith.controller._design._limits import Limits
from setarith.controller._identification._model import Model
from setarith.controller._runtime._holdable import ways
from setarith.controller._runtime._plant import Plant
from setarith.controller._runtime._steady import steady_map, steerable

HOPELESS = -10.0  # the score of a loop that is unstable, or whose error grows without bound
_LONGEST = 256  # steps within which a response must have died away
_SLOW = 12.0  # steps; a slower loop needs a terminal set of many rows, and long plans


@dataclass(frozen=True, eq=False)
class ScaledModel:
    """A model with its limits, in the units of the search."""

    model: Model
    limits: Limits
    plant: Plant

    @classmethod
    def of(cls, model: Model) -> ScaledModel:
        """Raises `StageFailure` if the operating point is outside the limits."""
        limits = Limits(model.problem, model)
        return cls(model, limits, limits.plant().scaled(limits.scale))

    @cached_property
    def rows(self) -> Array:
        """All limits as ``rows @ (x, u) <= 1``."""
        plant = self.plant
        return np.vstack([plant.state_H @ np.eye(plant.n, plant.n + plant.m), plant.pair_rows[0]])

    @property
    def row_names(self) -> list[str]:
        """A name for each of `rows`."""
        names, plant = self.limits.names, self.plant
        return names[: len(plant.state_b)] + names[len(plant.state_rows) :]

    @cached_property
    def ends(self) -> Array:
        """Rows: the steady (x, u) at which each way from the operating point meets a limit."""
        problem, center, sizes = self.model.problem, self.plant.center, np.ones(self.plant.center.shape[1])
        tracked = [problem.state_names.index(name) for name in problem.tracked or ()]
        if not tracked or steady_map(center, sizes, tracked) is None:
            tracked = steerable(center, sizes, len(problem.state_names))
        if not tracked or (steady := steady_map(center, sizes, tracked)) is None:
            return np.zeros((1, len(sizes)))
        # Where there is no limit, a few times the natural size stands in for one.
        rows = np.vstack([self.rows, np.eye(len(sizes)) / 3, -np.eye(len(sizes)) / 3])
        return ways(steady, sizes[tracked], rows, np.ones(len(rows)))

    def lqr(self, prices: Array) -> Array | None:
        """The LQR gain for the logs of the weights: on each modelled signal, on all memory, and on each input."""
        plant, modelled = self.plant, self.model.layout.modelled
        weights = np.exp(np.clip(prices, -20, 20))
        on_states = np.concatenate([weights[:modelled], np.full(plant.n - modelled, weights[modelled])])
        return lqr(plant.center[:, : plant.n], plant.center[:, plant.n :], on_states, weights[modelled + 1 :])

    def prices(self, on_inputs: float) -> Array:
        return np.repeat([0.0, -7.0, on_inputs], [self.model.layout.modelled, 1, self.plant.m])


class LongRun:
    """The error under ``u = K x``: its bound d solves ``d = Δ (|W ξ| + Σⱼ |W M Φʲ| d) + w̄`` about a steady ξ."""

    def __init__(self, scaled: ScaledModel, gain: Array) -> None:
        self.scaled, self._plant, self.gain = scaled, scaled.plant, gain
        plant, stack = scaled.plant, np.vstack([np.eye(scaled.plant.n), gain])
        self._axes = np.eye(len(stack)) if plant.axes is None else plant.axes
        closed = plant.center @ stack
        self.pole = spectral_radius(closed) if np.isfinite(closed).all() else math.inf
        self.growth = math.inf
        if not self.pole < 0.01 ** (1 / _LONGEST):
            return
        responses, power = np.vstack([self._axes, scaled.rows])[None] @ stack, closed
        while len(responses) < _LONGEST and np.abs(power).max() > 1e-3:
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
        """About the least share of a way that can be held for ever; below 0 if the error alone breaks a limit."""
        if not self.growth < 1:
            return HOPELESS - min(math.log(self.growth), 20.0) if self.growth < math.inf else 4 * HOPELESS
        if self.usage.max() >= 1:
            return max(-math.log(self.usage.max()), HOPELESS)
        ends = self.scaled.ends.T
        rates = self._on_limits @ self._amplified @ self._plant.radius @ np.abs(self._axes @ ends)
        rates += self.scaled.rows @ ends
        share = 1 / max((rates / (1 - self.usage[:, None])).max(), 1 / (1 - self.usage.max() / 2))
        # A limit that no way meets, such as the input's on an integrator, must still leave room to move.
        return float(share * (1 - self.usage.max() ** 2) ** 0.25 * min(1.0, _SLOW / self.time_constant) ** 0.15)

    def cap(self, reach: float) -> Array:
        """A bound on ``|W M x|`` that the error keeps, on the way back from steady states so far along each way."""
        peaks = np.abs(self._responses[:, : len(self._axes)] @ self.scaled.ends[:, : self._plant.n].T).max(axis=(0, 2))
        nominal = reach * (peaks + 0.1 * peaks.max()) + 0.05 * self._on_axes @ self._plant.disturbance + 1e-6
        error = self._amplified @ (self._plant.radius @ nominal + self._plant.disturbance)
        return np.asarray(1.02 * (nominal + self._on_axes @ error))

    def cap_usage(self, cap: Array) -> float:
        """The largest share of a limit that the error takes if only this cap bounds it."""
        return float((self._on_limits @ (self._plant.radius @ cap + self._plant.disturbance)).max())


def best_lqr(scaled: ScaledModel, on_inputs: tuple[float, ...] = (-3.0, -0.5, 2.0)) -> tuple[LongRun, Array] | None:
    """The best of a few LQR gains, with its prices."""
    tried = [(scaled.lqr(prices), prices) for prices in map(scaled.prices, on_inputs)]
    runs = [(LongRun(scaled, gain), prices) for gain, prices in tried if gain is not None]
    return max(runs, key=lambda pair: pair[0].score, default=None)


def tuned(scaled: ScaledModel, budget: int) -> LongRun | None:
    """The best LQR gain, by a search over its weights."""
    from scipy.optimize import minimize

    if (found := best_lqr(scaled, (-6.0, -4.0, -2.0, 0.0, 2.0, 4.0, 7.0))) is None:
        return None
    best, start = found

    def loss(step: Array) -> float:
        nonlocal best
        if (gain := scaled.lqr(start + np.append(0.0, step))) is None:
            return -5 * HOPELESS
        run = LongRun(scaled, gain)
        best = max(best, run, key=lambda each: each.score)
        return -run.score

    # The first signal's weight is the unit. That of the memory starts near zero, so it takes longer strides.
    simplex = np.eye(len(start), len(start) - 1, -1)
    simplex[:, scaled.model.layout.modelled - 1] *= 5
    options = {"initial_simplex": simplex, "maxfev": budget, "xatol": 0.2, "fatol": 2e-3}
    minimize(loss, simplex[0], method="Nelder-Mead", options=options)
    return best
