"""A design's tube, computed from its definition in plain floats and with none of the controller's code."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from setarith.internal import Array
from setarith.verify._design import Design

# Each comparison forgives this share of the sizes of the terms that enter it, which is 4096 roundings, and so is the
# same in any units.
ROUNDING = 2.0**-40
UNDERFLOW = 1e-300
_WINDOW = 128  # the approach to X∞ is followed from a fresh state after so many steps, which keeps its cost linear


class Prediction(NamedTuple):
    """Step j of some plans, a row for each."""

    nominal: Array  # ξ(j)
    spread: Array  # the bound on |M e(j)|
    errors: Array  # the bounds d(j - 1), ..., d(0) on what each earlier step added, side by side


@dataclass(frozen=True)
class _Rows:
    """``H ξ <= b``, with the effect on each row of a disturbance that came 0, 1, 2 ... steps earlier."""

    H: Array
    b: Array
    forgiven: Array
    effects: Array


class Tube:
    """A design's tube, for many plans at once. States and inputs are measured from the operating point."""

    def __init__(self, design: Design) -> None:
        self.design, (n, p) = design, design.center.shape
        self._M = np.vstack([np.eye(n), design.gain])
        self._loop = design.center @ self._M
        self.origin = np.concatenate([design.operating_state, design.operating_input])
        self._tables: dict[tuple[str, bool], _Rows] = {}
        states, inputs = np.eye(n, p), np.eye(p - n, p, n)
        H = np.vstack([design.state_limits_H @ states, design.input_limits_H @ inputs, design.joint_limits_H])
        sizes = np.abs(design.input_limits_H)
        is_clipped = (np.count_nonzero(sizes, axis=1) == 1) & (sizes.sum(axis=1) == 1)
        planned = design.input_limits_b + is_clipped * (sizes @ design.input_overrun)
        b = np.concatenate([design.state_limits_b, planned, design.joint_limits_b])
        self._radius, self._axes = design.uncertainty
        self._rows = {
            "limits": (H, b - H @ self.origin - np.abs(H[:, :n]) @ design.measurement_noise),
            "terminal": (design.terminal_H @ states, design.terminal_b),
            "box": (np.eye(p), np.zeros(p)),
            "axes": (self._axes, np.zeros(len(self._axes))),
        }
        # An input that is rounded to its grid misses the plan by up to half a step, which acts as a disturbance.
        self._off_grid = np.concatenate([np.zeros(n), design.input_resolution / 2])
        self._disturbance = design.disturbance + (np.abs(design.center) + design.radius) @ self._off_grid

    @cached_property
    def bounded(self) -> bool:
        """Whether X∞ is bounded: ``Δ Σⱼ |W M Φʲ|`` has spectral radius below 1."""
        if np.abs(np.linalg.eigvals(self._loop)).max() >= 1:
            return False
        responses, power = (self._axes @ self._M)[None], self._loop
        for _ in range(7):  # to a block of 128 steps, and the power that leads to the next block
            responses, power = np.concatenate([responses, responses @ power]), power @ power
        total = np.abs(responses).sum(axis=0)
        for _ in range(128):
            responses = responses @ power
            if ((later := np.abs(responses).sum(axis=0)) <= 1e-6 * total).all():
                return bool(np.abs(np.linalg.eigvals(self._radius @ total)).max() < 1)
            total += later
        return False

    def _table(self, name: str, horizon: int, interval: bool) -> _Rows:
        n, table = len(self._loop), self._tables.get((name, interval))
        if table is None or table.effects.shape[1] < horizon * n:
            powers = [np.linalg.matrix_power(self._loop, j) for j in range(horizon)]
            H, b = self._rows[name]
            R = H @ self._M
            effects = np.hstack([np.abs(R) @ np.abs(power) if interval else np.abs(R @ power) for power in powers])
            forgiven = ROUNDING * (np.abs(b) + np.abs(H) @ np.abs(self.origin)) + UNDERFLOW
            table = self._tables[name, interval] = _Rows(H, b, forgiven, effects)
        return table

    def predict(self, states: Array, plans: Array, side: int, interval: bool) -> Iterator[Prediction]:
        """Steps 0 to the horizon, where step j adds an error within ``d(j) = Δ (|W ξ(j)| + max |W M e(j)|) + w``.

        The rounding of each step counts as a disturbance, which widens the tube (side 1) or narrows it (side -1).
        """
        design, (count, horizon, m), n = self.design, plans.shape, len(self._loop)
        effects, along_axes = (self._table(name, horizon, interval).effects for name in ("box", "axes"))
        origin = np.abs(self.origin)
        rounding = ROUNDING * (np.abs(design.center) + design.radius)
        floor = self._disturbance + side * (ROUNDING * (self._disturbance + origin[:n]) + UNDERFLOW)
        history, z = np.zeros((count, horizon * n)), states
        for j in range(horizon + 1):
            correction = plans[:, j] if j < horizon else np.zeros((count, m))
            xi = np.hstack([z, z @ design.gain.T + correction])
            earlier = history[:, (horizon - j) * n :]
            spread = earlier @ effects[:, : j * n].T
            yield Prediction(xi, spread, earlier)
            if j < horizon:
                size = np.abs(xi @ self._axes.T) + earlier @ along_axes[:, : j * n].T
                terms = np.abs(xi) + spread + (np.abs(z) + origin[:n]) @ np.abs(self._M).T + origin
                added = size @ self._radius.T + floor + side * terms @ rounding.T
                history[:, (horizon - j - 1) * n : (horizon - j) * n] = added
                z = xi @ design.center.T

    def _obeys(self, table: _Rows, xi: Array, earlier: Array) -> Array:
        reach = xi @ table.H.T + earlier @ table.effects[:, : earlier.shape[1]].T
        terms = np.abs(xi) + np.abs(xi[:, : len(self._loop)]) @ np.abs(self._M).T
        return np.asarray((reach <= table.b + table.forgiven + ROUNDING * terms @ np.abs(table.H).T).all(axis=1))

    def feasible(self, states: Array, plans: Array, horizons: Array) -> Array:
        """Whether each plan keeps its whole tube within the limits, and ends in the terminal set."""
        interval, holds = self.design.tube == "interval", np.ones(len(states), dtype=bool)
        limits, terminal = (self._table(name, plans.shape[1], interval) for name in ("limits", "terminal"))
        for j, (xi, _, earlier) in enumerate(self.predict(states, plans, -1, interval)):
            for table, rows in ((limits, horizons > j), (terminal, horizons == j)):
                holds[rows] &= self._obeys(table, xi[rows], earlier[rows])
        return holds

    def in_terminal_set(self, states: Array) -> Array:
        """Whether each state is in the terminal set."""
        return self._obeys(self._table("terminal", 1, False), states @ self._M.T, states[:, :0])

    def _near(self, actual: Array, xi: Array, spread: Array) -> Array:
        terms = (np.abs(actual) + np.abs(self.origin))[:, : len(self._loop)] @ np.abs(self._M).T + np.abs(self.origin)
        forgiven = ROUNDING * (terms + np.abs(xi) + spread) + UNDERFLOW
        return np.asarray((np.abs(actual - xi) <= spread + forgiven).all(axis=1))

    def follows(self, states: Array, inputs: Array, plans: Array) -> Array:
        """Whether each input is the first of its plan."""
        planned = np.hstack([states, states @ self.design.gain.T + plans[:, 0]])
        return self._near(np.hstack([states, inputs]), planned, self._off_grid)

    def encloses(self, states: Array, inputs: Array, plants: Array, plans: Array, horizons: Array) -> Array:
        """Whether each plan, had it been followed to its end, stays in its tube under what the run went on to meet."""
        count, K = len(inputs), self.design.gain
        met = states[1:] - np.einsum("kij,kj->ki", plants, np.hstack([states[:-1], inputs]))
        holds, x = np.ones(count, dtype=bool), states[:-1]
        for j, (xi, spread, _) in enumerate(self.predict(x, plans, 1, self.design.tube == "interval")):
            left = len(x)
            actual = np.hstack([x, x @ K.T + (plans[:left, j] if j < plans.shape[1] else 0.0)])
            holds[:left] &= self._near(actual, xi[:left], spread[:left]) | (horizons[:left] < j)
            if j == 0:
                actual = np.hstack([x, inputs])
            x = np.einsum("kij,kj->ki", plants[j:], actual[: len(met[j:])]) + met[j:]
        return holds

    def approaches(self, states: Array, corrections: Array) -> Array:
        """Whether each state after the first lies in the tube of the gain alone, whose limit is within X∞."""
        holds = [np.ones(0, dtype=bool)]
        for first in range(0, len(states) - 1, _WINDOW):
            window = states[first : first + _WINDOW + 1]
            idle = corrections[None, first : first + _WINDOW]
            xi, spread = np.concatenate([part[:2] for part in self.predict(window[:1], idle, 1, False)], axis=1)
            holds.append(self._near(window @ self._M.T, xi, spread)[1:])
        return np.concatenate(holds)
