"""The search for plans that cover a box of initial states, or for a state in it that has none."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from setarith.controller._failure import listed
from setarith.controller._guard._admissible_states import admissible_states
from setarith.controller._identification._model import Model
from setarith.controller._runtime._horizon_search import Horizon, HorizonSearch
from setarith.controller._runtime._relaxation import SolverError
from setarith.controller._runtime._steady import half_ranges
from setarith.internal import Array, kernel
from setarith.problem.specification import Specification
from setarith.verify import Design, Verdict
from setarith.verify.checker import Checker, Unproved
from setarith.verify.internal import InitialRefutation, gives_whole_design, refutes_initial_states

from ._members import Members
from ._no_plan import no_plan, unavoidable_exit

_BOXES_TIMES_STATES = 2_000  # the budget of sub-boxes shrinks as each becomes dearer


class InitialClaim(NamedTuple):
    """Each state between two corners, in the log's coordinates, reaches the terminal set within so many steps."""

    lower: Array
    upper: Array
    settling_steps: int = 0

    def to_json(self) -> dict[str, Any]:
        return {"lower": self.lower.tolist(), "upper": self.upper.tolist(), "settling_steps": self.settling_steps}


class AffinePlan(NamedTuple):
    """The corrections at a box's centre, and then their change toward each of its faces: (1 + n, horizon, m)."""

    corrections: Array

    def to_json(self) -> list[Any]:
        return list(self.corrections.tolist())


class BoxSplit(NamedTuple):
    """A box cut in half along one state."""

    state: int
    below: AffinePlan | BoxSplit
    above: AffinePlan | BoxSplit

    def to_json(self) -> dict[str, Any]:
        return {"split": self.state, "cases": [self.below.to_json(), self.above.to_json()]}


class InitialOutcome(NamedTuple):
    """The verdict and, if it is proved, the claim and the plans that cover it."""

    verdict: Verdict
    claim: InitialClaim | None = None
    plans: AffinePlan | BoxSplit | None = None


class _Uncovered(Exception):
    """A sub-box got no plan. Its argument is the box's centre."""


def initial_box(model: Model, box: tuple[Array, Array]) -> tuple[Array, Array]:
    """On the whole state: a measured signal starts anywhere in its range, and the memory at the operating point."""
    (lower, upper), signals, memory = box, model.signals, model.operating_state[model.layout.signals :]
    return np.concatenate([lower, signals.measured_min, memory]), np.concatenate([upper, signals.measured_max, memory])


def some_corners(lower: Array, upper: Array, rows: Array) -> Array:
    """Where each of ``rows`` is largest, and all corners of a small box or some of a large one."""
    n = len(lower)
    signs = list(itertools.product((-1, 1), repeat=n)) if n <= 5 else np.random.default_rng(0).normal(size=(32, n))
    return np.unique(np.where(np.vstack([rows, signs]) > 0, upper, lower), axis=0)


class InitialSearch:
    """Decides the problem's box of true initial states, for one design."""

    def __init__(self, specification: Specification, model: Model, design: Design) -> None:
        self._specification, self._model, self._design = specification, model, design
        assert specification.task.options.initial is not None
        self._search, self._admissible = HorizonSearch(design), admissible_states(design)
        self._claim = InitialClaim(*initial_box(model, specification.task.options.initial))
        self._lowest = kernel.add_up(self._claim.lower, -design.measurement_noise)
        self._highest = kernel.add_down(self._claim.upper, design.measurement_noise)
        n = len(design.center)
        self._budget, self._cost = _BOXES_TIMES_STATES // n ** (1 + (n > 4)) + 1, 0.0

    def decide(self) -> InitialOutcome:
        """The corners are tried first, since one without a plan saves the search for a cover."""
        corners = some_corners(self._lowest, self._highest, self._design.state_limits_H)
        outside_first = sorted(corners, key=lambda corner: corner.tolist() in self._admissible)
        suspects = (corner for corner in outside_first if not self._looks_feasible(corner))
        first, modelled = next(suspects, None), self._design.modelled
        if first is None:
            try:
                return self._proved()
            except Unproved as error:
                return InitialOutcome(Verdict("undecided", str(error)))
            except _Uncovered as error:
                first = np.clip(error.args[0] + self._design.operating_state, self._lowest, self._highest)
                cause = f"no plan was found that covers all states around {listed(first[:modelled])}: try a smaller box"
        else:
            cause = (
                f"with this design no plan of at most {self._design.max_horizon} steps was found from "
                f"{listed(first[:modelled], 6)}, though another design may have one"
            )
        members = Members(self._specification, self._model)
        for state in itertools.chain([first], itertools.islice(suspects, 3)):
            for verdict in self._refutations(members, state[:modelled]):
                if refutes_initial_states(members.admitted, verdict):
                    return InitialOutcome(verdict)
        return InitialOutcome(Verdict("undecided", cause))

    def _proved(self) -> InitialOutcome:
        plans = self._cover(*_measured_box(self._design, self._claim.to_json()))
        steps = math.floor(self._cost * (1 + 1e-9) / self._design.gamma) + 1
        claim = self._claim._replace(settling_steps=steps)
        Checker(self._design.to_json()).initial(claim.to_json(), plans.to_json())
        reason = f"each initial state has a plan, and reaches the terminal set within {steps} steps"
        return InitialOutcome(Verdict("proved", reason), claim, plans)

    def _looks_feasible(self, measured: Array) -> bool:
        if measured.tolist() not in self._admissible:
            return False
        return self._best_horizon(measured - self._design.operating_state) is not None

    def _best_horizon(self, state: Array) -> int | None:
        plan = self._search.search(state, math.inf, self._design.max_horizon).plan
        return None if plan is None else len(plan.corrections)

    def _cover(self, middle: Array, half: Array) -> AffinePlan | BoxSplit:
        """Feasibility is not monotone in the horizon, so each sub-box takes one horizon and one affine plan."""
        self._budget -= 1
        best = self._best_horizon(middle)
        if best is None or self._budget < 0:
            raise _Uncovered(middle)
        for horizon in self._search.horizons[best - 1 :]:
            with suppress(SolverError):
                if (plans := self._affine_plan(horizon, middle, half)) is not None:
                    effort = np.abs(np.einsum("ajk,kl,bjl->abj", plans, self._design.weight, plans)).sum()
                    self._cost = max(self._cost, self._design.gamma * horizon.length + effort)
                    return AffinePlan(plans)
        k = int(np.argmax(half * np.abs(self._design.terminal_H).max(axis=0)))
        return BoxSplit(k, *(self._cover(*part) for part in _halves(middle, half, k)))

    def _affine_plan(self, horizon: Horizon, middle: Array, half: Array) -> Array | None:
        """Corrections at the centre, and their slopes toward each face of the box. None if none are found.

        For given slopes, the centre needs a plan under the rows ``L z + S |G z| <= b - spread``, where ``spread`` is
        the most that each row changes over the box. If it has none, the slopes are fitted again by least squares on
        ``weights * L (half, slopes)``, with more weight on the rows whose spread exceeds their slack.
        """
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

    def _refutations(self, members: Members, measured: Array) -> Iterator[Verdict]:
        """Candidates for the replay, the cheapest first."""
        design, task, modelled = self._design, self._specification.task, len(measured)
        subject, less = f"the initial state {listed(measured, 6)}", ""
        if design.measurement_noise.any():
            subject, less = f"the possible first measurement {listed(measured, 6)}", " less the measurement noise"
        yield Verdict("refuted", f"{subject} is outside the limits{less}", measured)
        if not members.admitted.exist:
            return
        origin = design.operating_state[:modelled]
        if gives_whole_design(members.admitted):
            weights = tuple(no_plan(task, design, part, measured - origin) for part in self._search.horizons)
            reason = f"with the given design, {subject} has no plan of at most {design.max_horizon} steps"
            yield InitialRefutation("refuted", reason, measured, weights)
        state = np.clip(measured, self._claim.lower[:modelled], self._claim.upper[:modelled])
        sizes = half_ranges(design)
        scale = np.concatenate([sizes[:modelled], sizes[len(design.center) :]])
        if (found := unavoidable_exit(members, state - origin, scale)) is not None:
            steps = len(found.disturbances)
            reason = (
                f"from the initial state {listed(state, 6)}, a plant and a disturbance break a limit within "
                f"{steps} step{'s' * (steps > 1)}, whatever the inputs"
            )
            yield InitialRefutation("refuted", reason, state, found)


def _deepest(horizon: Horizon, state: Array) -> Array | None:
    """Each row's slack under a plan that stays well inside them all."""
    rows = horizon.rows
    for share in (0.5, 0.3, 0.15, 0.07, 0.03, 0.01, 1e-3, 0.0):
        if (y := horizon.relaxation(rows.b - share * rows.size).optimum(state)) is not None:
            z = np.concatenate([state, horizon.corrections(y).ravel()])
            return np.asarray(rows.b - rows.L @ z - rows.S @ np.abs(rows.G @ z))
    return None


def _measured_box(design: Design, claim: dict[str, Any]) -> tuple[Array, Array]:
    """Centre and half-widths of the deviations that the controller may see."""
    lower, upper = (np.array(claim[end]) - design.operating_state for end in ("lower", "upper"))
    return (lower + upper) / 2, (upper - lower) / 2 + design.measurement_noise + design.state_allowance


def _halves(middle: Array, half: Array, k: int) -> list[tuple[Array, Array]]:
    """The lower and the upper half of a box along axis k."""
    step = half * (np.arange(len(half)) == k) / 2
    return [(middle - step, half - step), (middle + step, half - step)]
