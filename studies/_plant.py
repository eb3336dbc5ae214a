"""The paper's double integrator: its logs, its controllers, and the grid on which domains are measured."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from setarith import Polytope
from setarith.controller import Controller, Log, Problem, SolverError, certify
from setarith.internal import Array

from ._tzpc import VARIANTS, Tzpc, tzpc

PLANT = np.array([[1.0, 1.0, 0.0], [0.0, 1.0, 1.0]])  # [A B]
DISTURBANCE = np.array([0.1, 0.05])
STATE_MAX, INPUT_MAX = np.array([12.0, 4.0]), np.array([2.0])
HORIZON = 10
TRANSITIONS = 50
EXCITATION = 2.0  # the largest input in a log
LOGS = 50
METHODS = ("data-driven", "set-membership")
GRID = np.stack(np.meshgrid(np.linspace(-1, 1, 30), np.linspace(-1, 1, 10)), axis=-1) * STATE_MAX


class Name(NamedTuple):
    """A controller of the comparison."""

    method: str
    tube: str


LIMIT = Name("limit", "")
BASELINE = Name("tzpc-neighbour", "rigid")


class Domain(NamedTuple):
    """The feasible points of the grid."""

    rim: Array = np.zeros((0, 2))  # the outermost feasible points of each line of the grid
    area: float = 0.0  # of their hull
    undecided: int = 0  # points at which the solver failed; they do not count as feasible


def problem(seed: int, scale: float, dataset: int, method: str, excitation: float = EXCITATION) -> Problem:
    """The design problem on one log, which starts at rest and has uniform inputs and disturbances."""
    rng, bound = np.random.default_rng([seed, round(1000 * scale), dataset]), scale * DISTURBANCE
    states, inputs = np.zeros((TRANSITIONS + 1, 2)), rng.uniform(-excitation, excitation, (TRANSITIONS, 1))
    for k in range(TRANSITIONS):
        states[k + 1] = PLANT @ np.concatenate([states[k], inputs[k]]) + rng.uniform(-bound, bound)
    return Problem(
        data=Log(states, inputs),
        method=method,
        disturbance=bound,
        state_min=-STATE_MAX,
        state_max=STATE_MAX,
        input_min=-INPUT_MAX,
        input_max=INPUT_MAX,
        max_horizon=HORIZON,
        gamma=1.0,
        weight=[[1.0]],
    )


def controllers(
    seed: int, scale: float, dataset: int, excitation: float = EXCITATION
) -> dict[Name, Controller | Tzpc | None]:
    """Every method's controller for one log, or None where there is none. Both tubes get the same gain."""
    found: dict[Name, Controller | Tzpc | None] = {}
    baseline: dict[str, Tzpc | None] = dict.fromkeys(VARIANTS)
    for method in METHODS:
        task = problem(seed, scale, dataset, method, excitation)
        first = second = certify(task, diagnose=False)
        if first.certificate is not None:
            second = certify(replace(task, tube="interval", gain=first.certificate.design.gain), diagnose=False)
        for tube, result in (("zonotope", first), ("interval", second)):
            found[Name(method, tube)] = None if result.certificate is None else result.controller()
        if method == "data-driven" and first.system is not None:
            baseline = tzpc(task.logs[0], task._task, first.system.model)
    return found | {Name(f"tzpc-{variant}", "rigid"): controller for variant, controller in baseline.items()}


def domain(feasible: Callable[[Array], bool]) -> Domain:
    """The hull of the feasible points of the grid. It asks only up to the outermost ones of each line."""
    points, undecided = [], 0

    def counts(x: Array) -> bool:
        nonlocal undecided
        try:
            return feasible(x)
        except SolverError:
            undecided += 1
            return False

    for line in GRID:
        first = next((k for k, x in enumerate(line) if counts(x)), None)
        if first is not None:
            points += [line[first], next((x for x in line[:first:-1] if counts(x)), line[first])]
    if not points:
        return Domain(undecided=undecided)
    return Domain(np.unique(points, axis=0), Polytope.from_vertices(points).volume(), undecided)


def limit(scale: float) -> Domain:
    """The domain that no controller can exceed, on the same grid."""
    return domain(control_invariant_set(scale).__contains__)


def control_invariant_set(scale: float) -> Polytope:
    """Outer: the true plant's maximal robust control invariant set, outside which no controller keeps the limits."""
    ends = np.concatenate([STATE_MAX, INPUT_MAX])
    pairs = Polytope.from_bounds(-ends, ends)
    disturbances = Polytope.from_bounds(-scale * DISTURBANCE, scale * DISTURBANCE)
    region, before = Polytope.from_bounds(-STATE_MAX, STATE_MAX), math.inf
    while 0 < (size := region.volume()) < before * (1 - 1e-12):
        # The robust pre-set: the states from which some input reaches the region under every disturbance.
        target, before = region.pontryagin_difference(disturbances), size
        region = target.preimage(PLANT, within=pairs).project([0, 1])
    return region
