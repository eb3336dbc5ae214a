"""The search for plans that cover a box of initial states, or for a state in it that has none."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from setarith._numerics import _kernel as kernel
from setarith._numerics._kernel import Array
from setarith._numerics._lp import Maximizer
from setarith.controller._failure import listed
from setarith.controller._runtime._admissible import AdmissibleStates
from setarith.controller._runtime._initial_plans import halves, measured_box
from setarith.controller._runtime._planner import Horizon, Planner
from setarith.controller._runtime._relaxation import SolverError
from setarith.verify._design import Design
from setarith.verify._invariance._no_plan import Contradiction, has_no_plan
from setarith.verify._verdict import Verdict
from setarith.verify.checker import Checker, Unproved

_BOXES_TIMES_STATES = 2_000  # the budget of sub-boxes shrinks as each becomes dearer


class _NoPlan(Exception):
    """A sub-box got no plan. Its argument is the box's centre."""


class InitialSearch:
    """Decides one box of true initial states, in the log's coordinates."""

    def __init__(self, design: Design, lower: Array, upper: Array) -> None:
        self._design, self._planner, self._admissible = design, Planner(design), AdmissibleStates(design)
        self._claim: dict[str, Any] = {"lower": lower.tolist(), "upper": upper.tolist()}
        self._lowest = kernel.add_up(lower, -design.measurement_noise)
        self._highest = kernel.add_down(upper, design.measurement_noise)
        self._budget, self._cost = _BOXES_TIMES_STATES // len(lower) ** (1 + (len(lower) > 4)) + 1, 0.0

    def decide(self) -> tuple[Verdict, dict[str, Any] | None, Any]:
        """The verdict and, if it is proved, the claim and its evidence."""
        suspects: Iterator[Array] = (corner for corner in self._corners() if not self._looks_feasible(corner))
        cause = "a state in the box has no plan that the solver finds, yet it could not be shown to have none"
        first = next(suspects, None)
        if first is None:
            try:
                tree = self._cover(*measured_box(self._design, self._claim))
                steps = math.floor(self._cost * (1 + 1e-9) / self._design.gamma) + 1
                claim = self._claim | {"settling_steps": steps}
                Checker(self._design.to_json()).initial(claim, tree)
                reason = f"each initial state has a plan, and reaches the terminal set within {steps} steps"
                return Verdict("proved", reason), claim, tree
            except Unproved as error:
                return Verdict("undecided", str(error)), None, None
            except _NoPlan as error:
                first = np.clip(error.args[0] + self._design.operating_state, self._lowest, self._highest)
                cause = f"no plan was found that covers all the states around {listed(first)}: try a smaller box"
        for state in itertools.chain([first], itertools.islice(suspects, 3)):
            if (verdict := self._refutation(state)) is not None:
                return verdict, None, None
        return Verdict("undecided", cause), None, None

    def _corners(self) -> Iterator[Array]:
        """Where each limit is tightest, then all corners of a small box or some of a large one."""
        design, n = self._design, len(self._lowest)
        signs = (
            np.array(list(itertools.product((-1, 1), repeat=n)))
            if n <= 5
            else np.random.default_rng(0).normal(size=(32, n))
        )
        corners = np.where(np.vstack([design.state_limits_H, signs]) > 0, self._highest, self._lowest)
        return iter(sorted(np.unique(corners, axis=0), key=lambda corner: corner in self._admissible))

    def _looks_feasible(self, measured: Array) -> bool:
        return measured in self._admissible and self._best_horizon(measured - self._design.operating_state) is not None

    def _best_horizon(self, state: Array) -> int | None:
        plan = self._planner.search(state, math.inf, self._design.max_horizon).plan
        return None if plan is None else len(plan.corrections)

    def _cover(self, middle: Array, half: Array) -> Any:
        """Feasibility is not monotone in the horizon, so each sub-box takes one horizon and one affine plan."""
        self._budget -= 1
        best = self._best_horizon(middle)
        if best is None or self._budget < 0:
            raise _NoPlan(middle)
        for horizon in self._planner.horizons[best - 1 :]:
            with suppress(SolverError):
                if (plans := self._affine_plan(horizon, middle, half)) is not None:
                    effort = np.abs(np.einsum("ajk,kl,bjl->abj", plans, self._design.weight, plans)).sum()
                    self._cost = max(self._cost, self._design.gamma * horizon.length + effort)
                    return plans.tolist()
        k = int(np.argmax(half * np.abs(self._design.terminal_H).max(axis=0)))
        return {"split": k, "cases": [self._cover(*part) for part in halves(middle, half, k)]}

    def _affine_plan(self, horizon: Horizon, middle: Array, half: Array) -> Array | None:
        """Corrections at the centre, and their slopes. Reweighted least squares keeps the tight rows from spreading."""
        rows, n = horizon.rows, len(middle)
        slopes, weights, slack = np.zeros((rows.L.shape[1] - n, n)), None, rows.size
        for _ in range(8):
            columns = np.vstack([np.diag(half), slopes])
            spread = np.abs(rows.L @ columns).sum(axis=1) + rows.S @ np.abs(rows.G @ columns).sum(axis=1)
            if (y := horizon.relaxation(rows.b - spread).optimum(middle)) is not None:
                return np.concatenate([horizon.corrections(y)[None], slopes.T.reshape(n, horizon.length, -1)])
            if weights is None:
                if (deepest := _deepest(horizon, middle)) is None:
                    return None
                slack = np.maximum(deepest, 1e-6 * rows.size)
                weights = 1 / slack
            else:
                weights = weights * np.clip(spread / slack, 0.5, 2.0)
            weighted = rows.L * weights[:, None]
            lengths = np.linalg.norm(weighted[:, n:], axis=0)
            slopes = -np.linalg.lstsq(weighted[:, n:] / lengths, weighted[:, :n] * half)[0] / lengths[:, None]
        return None

    def _refutation(self, measured: Array) -> Verdict | None:
        design, subject, less = self._design, f"the initial state {listed(measured, 6)}", ""
        if design.measurement_noise.any():
            subject, less = f"the possible first measurement {listed(measured, 6)}", " less the measurement noise"
        if measured not in self._admissible:
            return Verdict("refuted", f"{subject} is outside the limits{less}", measured)
        state = measured - design.operating_state
        if all(has_no_plan(design, state, _contradiction(design, part, state)) for part in self._planner.horizons):
            return Verdict("refuted", f"{subject} has no plan of at most {design.max_horizon} steps", measured)
        return None


def _deepest(horizon: Horizon, state: Array) -> Array | None:
    """Each row's slack under a plan that stays well inside them all."""
    rows = horizon.rows
    for share in (0.5, 0.3, 0.15, 0.07, 0.03, 0.01, 1e-3, 0.0):
        if (y := horizon.relaxation(rows.b - share * rows.size).optimum(state)) is not None:
            z = np.concatenate([state, horizon.corrections(y).ravel()])
            return np.asarray(rows.b - rows.L @ z - rows.S @ np.abs(rows.G @ z))
    return None


def _contradiction(design: Design, horizon: Horizon, state: Array) -> Contradiction:
    """The multipliers of the program that makes the worst violation least, over corrections and ``t >= |G z|``."""
    rows, n, length = horizon.rows, len(state), horizon.length
    sizes = np.concatenate([design.state_range, design.input_range])
    (radius, axes), count = design.uncertainty, len(rows.G)
    uncertain, reach = radius.any(axis=0), np.abs(axes) @ sizes
    lifted = np.hstack([-np.eye(count), np.zeros((count, 1))])
    H = np.vstack(
        [
            np.hstack([rows.L[:, n:], rows.S, -rows.size[:, None]]),
            *(np.hstack([s * rows.G[:, n:], lifted]) for s in (1, -1)),
        ]
    )
    b = np.concatenate([rows.b - rows.L[:, :n] @ state, -rows.G[:, :n] @ state, rows.G[:, :n] @ state])
    scale = np.concatenate([np.tile(sizes[n:], length), np.tile(reach[uncertain], length), [1.0]])
    best, weights = Maximizer(H, b, scale=scale).maximize(-np.eye(len(scale))[-1]), np.zeros(len(H))
    weights[best.rows] = best.weights
    ends = np.cumsum(
        [(length - 1) * len(design.state_b), length * len(design.pair_rows[1]), len(design.terminal_b), count]
    )
    on_state, on_input, on_terminal, above, below = np.split(weights, ends)
    signs = np.zeros((length, len(reach)))
    signs[:, uncertain] = ((above - below) / np.maximum(above + below, 1e-300)).reshape(length, -1)
    return Contradiction(on_state.reshape(-1, len(design.state_b)), on_input.reshape(length, -1), on_terminal, signs)
