"""What must hold along a closed loop. The tube is computed here from its definition, in plain floats."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from setarith._numerics import _exact
from setarith._numerics._kernel import Array
from setarith.verify._design import Design

# Limits are compared exactly. Every other comparison forgives this share of the sizes of the terms that enter it,
# which is 4096 roundings, and so is the same in any units.
ROUNDING = 2.0**-40
_UNDERFLOW = 1e-300
_WINDOW = 128  # the approach to X∞ is followed from a fresh state after so many steps, which keeps its cost linear

# Each check, with what its failure means.
CHECKS = {
    "policy": "the policy gave no finite input",
    "state_limits": "the true state is past a limit",
    "input_limits": "the input is past a limit",
    "plan": "the plan is not feasible with its tube, or the input does not follow it",
    "tube": "the error leaves the tube of the last plan",
    "shifted_plan": "the shifted plan is not feasible",
    "descent": "the cost is above that of the shifted plan",
    "settling": "the state is outside the terminal set after the bound on the settling time",
    "convergence": "the state does not approach X∞ as the gain alone would make it",
}


def within(H: Array, b: Array, points: Array) -> Array:
    """Exact: whether each finite point obeys each row. Floats decide where their error cannot matter."""
    with np.errstate(all="ignore"):
        excess = points @ H.T - b
        clear = np.abs(excess) > ROUNDING * (np.abs(points) @ np.abs(H).T + np.abs(b)) + _UNDERFLOW
    holds = excess <= 0
    for k, row in np.argwhere(~clear & np.isfinite(b)):
        holds[k, row] = _exact.fractions(H[row]) @ _exact.fractions(points[k]) <= _exact.fraction(b[row])
    return np.asarray(holds)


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
        H = np.vstack([design.state_limits_H @ states, design.input_limits_H @ inputs])
        b = np.concatenate([design.state_limits_b, design.input_limits_b])
        self._rows = {
            "limits": (H, b - H @ self.origin - np.abs(H[:, :n]) @ design.measurement_noise),
            "terminal": (design.terminal_H @ states, design.terminal_b),
            "box": (np.eye(p), np.zeros(p)),
        }
        self.bounded = self._has_limit_set()

    def _has_limit_set(self) -> bool:
        """Whether X∞ is bounded: ``Δ Σⱼ |M Φʲ|`` has spectral radius below 1."""
        if np.abs(np.linalg.eigvals(self._loop)).max() >= 1:
            return False
        responses, power = self._M[None], self._loop
        for _ in range(14):
            later = responses @ power
            total = np.abs(responses).sum(axis=0)
            if len(responses) >= len(power) and (np.abs(later).sum(axis=0) <= 1e-6 * total).all():
                return bool(np.abs(np.linalg.eigvals(self.design.radius @ total)).max() < 1)
            responses, power = np.concatenate([responses, later]), power @ power
        return False

    def _table(self, name: str, horizon: int, interval: bool) -> _Rows:
        n, table = len(self._loop), self._tables.get((name, interval))
        if table is None or table.effects.shape[1] < horizon * n:
            powers = [np.linalg.matrix_power(self._loop, j) for j in range(horizon)]
            H, b = self._rows[name]
            R = H @ self._M
            effects = np.hstack([np.abs(R) @ np.abs(power) if interval else np.abs(R @ power) for power in powers])
            forgiven = ROUNDING * (np.abs(b) + np.abs(H) @ np.abs(self.origin)) + _UNDERFLOW
            table = self._tables[name, interval] = _Rows(H, b, forgiven, effects)
        return table

    def predict(self, states: Array, plans: Array, side: int, interval: bool) -> Iterator[tuple[Array, Array, Array]]:
        """For j = 0 to the horizon: ξ(j), the bound on ``|M e(j)|``, and d(j - 1), ..., d(0) side by side.

        The rounding of each step counts as a disturbance, which widens the tube (side 1) or narrows it (side -1).
        """
        design, (count, horizon, m), n = self.design, plans.shape, len(self._loop)
        effects, origin = self._table("box", horizon, interval).effects, np.abs(self.origin)
        rounding = ROUNDING * (np.abs(design.center) + design.radius)
        floor = design.disturbance + side * (ROUNDING * (design.disturbance + origin[:n]) + _UNDERFLOW)
        history, z = np.zeros((count, horizon * n)), states
        for j in range(horizon + 1):
            correction = plans[:, j] if j < horizon else np.zeros((count, m))
            xi = np.hstack([z, z @ design.gain.T + correction])
            earlier = history[:, (horizon - j) * n :]
            spread = earlier @ effects[:, : j * n].T
            yield xi, spread, earlier
            if j < horizon:
                size = np.abs(xi) + spread
                terms = size + (np.abs(z) + origin[:n]) @ np.abs(self._M).T + origin
                history[:, (horizon - j - 1) * n : (horizon - j) * n] = (
                    size @ design.radius.T + floor + side * terms @ rounding.T
                )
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
        return self._obeys(self._table("terminal", 1, False), states @ self._M.T, states[:, :0])

    def _near(self, actual: Array, xi: Array, spread: Array) -> Array:
        terms = (np.abs(actual) + np.abs(self.origin))[:, : len(self._loop)] @ np.abs(self._M).T + np.abs(self.origin)
        forgiven = ROUNDING * (terms + np.abs(xi) + spread) + _UNDERFLOW
        return np.asarray((np.abs(actual - xi) <= spread + forgiven).all(axis=1))

    def follows(self, states: Array, inputs: Array, plans: Array) -> Array:
        """Whether each input is the first of its plan."""
        planned = np.hstack([states, states @ self.design.gain.T + plans[:, 0]])
        return self._near(np.hstack([states, inputs]), planned, np.zeros(planned.shape))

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


def plan_cost(design: Design, plans: Array, horizons: Array) -> Array:
    return np.asarray(design.gamma * horizons + ((plans @ design.weight) * plans).sum(axis=(1, 2)))


def stacked(plans: tuple[Array, ...]) -> tuple[Array, Array]:
    """The plans padded with zeros to one length, and their horizons."""
    horizons = np.array([len(plan) for plan in plans])
    padded = np.zeros((len(plans), horizons.max(), plans[0].shape[1]))
    for row, plan in zip(padded, plans, strict=True):
        row[: len(plan)] = plan
    return padded, horizons


def plan_checks(
    tube: Tube, measurements: Array, inputs: Array, plants: Array, plans: tuple[Array, ...]
) -> Iterator[tuple[str, int, Array]]:
    """For each check that needs plans: its name, the first step at which it is made, and its result from there on."""
    design, (padded, horizons) = tube.design, stacked(plans)
    states, inputs = measurements - design.operating_state, inputs - design.operating_input
    yield "plan", 0, tube.follows(states[:-1], inputs, padded) & tube.feasible(states[:-1], padded, horizons)
    yield "tube", 1, tube.encloses(states, inputs, plants, padded, horizons)
    # After the last step of a plan comes the gain alone, for one step.
    shifted, shorter = np.concatenate([padded[:, 1:], 0 * padded[:, :1]], axis=1), np.maximum(horizons - 1, 1)
    yield "shifted_plan", 1, tube.feasible(states[1:], shifted, shorter)
    costs = plan_cost(design, padded, horizons)
    forgiven = ROUNDING * (costs + ((np.abs(padded) @ np.abs(design.weight)) * np.abs(padded)).sum(axis=(1, 2)))
    yield "descent", 1, (costs - forgiven)[1:] <= (plan_cost(design, shifted, shorter) + forgiven)[:-1]
    settled = int(min((costs[0] + forgiven[0]) / design.gamma + 1, len(states)))
    yield "settling", settled, tube.in_terminal_set(states[settled:])
    if tube.bounded:
        # A correction too small to change the cost is part of the gain's rounding.
        free = np.where((costs - forgiven <= design.gamma)[:, None], padded[:, 0], 0.0)
        yield "convergence", settled + 1, tube.approaches(states[settled:], free[settled:])
