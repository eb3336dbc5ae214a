"""What must hold along a closed loop: the limits, judged exactly, and what the theory says of the plans."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from setarith.internal import Array, exact as _exact
from setarith.verify._design import Design

from ._tube import ROUNDING, UNDERFLOW, Tube

# Each check, with what its failure means.
CHECKS = {
    "policy": "the policy gave no finite input",
    "state_limits": "the true state is past a limit",
    "input_limits": "the input is past a limit",
    "rate_limits": "the input changes by more than its rate limit allows",
    "resolution": "the input is not on its grid",
    "enclosure": "the flow of the equations leaves the model's intervals",
    "memory": "the policy remembers something else than its design prescribes",
    "filter": "the filter says wrongly whether it changed the input",
    "plan": "the plan is not feasible with its tube, or the input does not follow it",
    "tube": "the error leaves the tube of the last plan",
    "shifted_plan": "the shifted plan is not feasible",
    "descent": "the cost is above that of the shifted plan",
    "settling": "the state is outside the terminal set after the bound on the settling time",
    "convergence": "the state does not approach X∞ as the gain alone would make it",
}


@dataclass(frozen=True)
class Violation:
    """The first step of a run at which a check failed."""

    check: str
    step: int
    message: str


class Finding(NamedTuple):
    """One check of one run: whether it holds at each step from ``first`` on, and the words for its first failure."""

    check: str
    first: int
    holds: Any  # a vector of booleans
    message: str = ""

    @property
    def violation(self) -> Violation | None:
        if self.holds.all():
            return None
        return Violation(self.check, self.first + int(self.holds.argmin()), self.message or CHECKS[self.check])


def within(H: Array, b: Array, points: Array) -> Array:
    """Exact: whether each finite point obeys each row. Floats decide where their error cannot matter."""
    with np.errstate(all="ignore"):
        excess = points @ H.T - b
        clear = np.abs(excess) > ROUNDING * (np.abs(points) @ np.abs(H).T + np.abs(b)) + UNDERFLOW
    holds = excess <= 0
    for k, row in np.argwhere(~clear & np.isfinite(b)):
        holds[k, row] = _exact.fractions(H[row]) @ _exact.fractions(points[k]) <= _exact.fraction(b[row])
    return np.asarray(holds)


def limit_checks(design: Design, states: Array, inputs: Array) -> Iterator[Finding]:
    """Exact: the user's limits, on the true states with their memory and on the inputs as returned."""
    yield _limits("state", design.state_limits_H, design.state_limits_b, states, design.state_names)
    yield _limits("input", design.input_limits_H, design.input_limits_b, inputs, design.input_names)
    if len(design.joint_limits_b):
        yield _rates(design, np.hstack([states[:-1], inputs]))
    if (stepped := design.input_resolution > 0).any():
        values, steps = inputs[:, stepped], design.input_resolution[stepped]
        # A limit may be a point of the grid but for its last digit, as 0.3 is for 0.1.
        on_grid = np.abs(values - np.round(values / steps) * steps) <= 2.0**-49 * np.abs(values)
        yield Finding("resolution", 0, on_grid.all(axis=1))


def _limits(kind: str, H: Array, b: Array, points: Array, names: tuple[str, ...]) -> Finding:
    holds, message = within(H, b, points), ""
    for k, row in np.argwhere(~holds)[:1]:
        involved = np.flatnonzero(H[row])
        values = ", ".join(f"{names[i]} = {float(points[k, i])!r}" for i in involved)
        single = f"the limit {float(b[row] / H[row, involved[0]])!r}"
        message = f"{values} is past {single if len(involved) == 1 else f'a joint {kind} limit'}"
    return Finding(f"{kind}_limits", 0, holds.all(axis=1), message)


def _rates(design: Design, pairs: Array) -> Finding:
    H, b = design.joint_limits_H, design.joint_limits_b
    holds, message = within(H, b, pairs), ""
    for k, row in np.argwhere(~holds)[:1]:
        name = design.input_names[np.abs(H[row, len(design.center) :]).argmax()]
        message = f"{name} changes by {float(H[row] @ pairs[k])!r} in a step, past the limit {float(b[row])!r}"
    return Finding("rate_limits", 0, holds.all(axis=1), message)


def plan_cost(design: Design, plans: Array, horizons: Array) -> Array:
    return np.asarray(design.gamma * horizons + ((plans @ design.weight) * plans).sum(axis=(1, 2)))


def stacked(plans: tuple[Array, ...]) -> tuple[Array, Array]:
    """The plans padded with zeros to one length, and their horizons."""
    horizons = np.array([len(plan) for plan in plans])
    padded = np.zeros((len(plans), horizons.max(), plans[0].shape[1]))
    for row, plan in zip(padded, plans, strict=True):
        row[: len(plan)] = plan
    return padded, horizons


def _shifted(plans: Array, horizons: Array) -> tuple[Array, Array]:
    """Each plan less its first step. After the last step of a plan comes the gain alone, for one step."""
    return np.concatenate([plans[:, 1:], 0 * plans[:, :1]], axis=1), np.maximum(horizons - 1, 1)


def safety_checks(
    tube: Tube, states: Array, inputs: Array, plants: Array, plans: Array, horizons: Array
) -> Iterator[Finding]:
    """What keeps the limits, whoever chooses among the plans. States are measured, and about the operating point."""
    yield Finding("plan", 0, tube.follows(states[:-1], inputs, plans) & tube.feasible(states[:-1], plans, horizons))
    yield Finding("tube", 1, tube.encloses(states, inputs, plants, plans, horizons))
    yield Finding("shifted_plan", 1, tube.feasible(states[1:], *_shifted(plans, horizons)))


def settling_checks(tube: Tube, states: Array, plans: Array, horizons: Array) -> Iterator[Finding]:
    """What follows from taking the cheapest plan at each step."""
    design = tube.design
    costs, shifted_costs = plan_cost(design, plans, horizons), plan_cost(design, *_shifted(plans, horizons))
    forgiven = ROUNDING * (costs + ((np.abs(plans) @ np.abs(design.weight)) * np.abs(plans)).sum(axis=(1, 2)))
    yield Finding("descent", 1, (costs - forgiven)[1:] <= (shifted_costs + forgiven)[:-1])
    settled = int(min((costs[0] + forgiven[0]) / design.gamma + 1, len(states)))
    yield Finding("settling", settled, tube.in_terminal_set(states[settled:]))
    if tube.bounded:
        # A correction too small to change the cost is part of the gain's rounding.
        free = np.where((costs - forgiven <= design.gamma)[:, None], plans[:, 0], 0.0)
        yield Finding("convergence", settled + 1, tube.approaches(states[settled:], free[settled:]))
