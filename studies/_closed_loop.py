"""The closed-loop study: each controller on the true plant, from the rim of its own domain."""

import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from setarith import Polytope, UndecidedError, Zonotope, limit_set
from setarith.controller import Controller, InfeasibleError, SolverError
from setarith.internal import Array

from . import _plant as plant
from ._plant import Name
from ._tzpc import Tzpc

STEPS = 30
SHOWN = Name("data-driven", "interval")  # the paper's DD-IMPC


class Runs(NamedTuple):
    """All runs of one controller."""

    paths: Array  # (x₁, x₂, u) by run and step. It is NaN where there was no plan, and for the last input.
    seconds: Array  # of each call of the controller, likewise
    terminal: Polytope | None = None
    settled: Zonotope | None = None  # X_∞, if it is proved to be bounded


class LoopStep(NamedTuple):
    """A row of results.csv. A run's last state has no input."""

    method: str
    tube: str
    run: int
    step: int
    x1: float
    x2: float
    u: float | None


class LoopSummary(NamedTuple):
    """A row of summary.csv: counts of runs, and the controller's mean time. First steps plan from the rim."""

    method: str
    tube: str
    runs: int
    lost_the_plan: int
    broke_a_limit: int
    end_in_X_inf: int | None
    step_ms: float | None
    first_step_ms: float | None


def representative(seed: int, excitation: float) -> tuple[int, dict[Name, Controller | Tzpc]]:
    """The first log from which TZPC gets a controller, as in the paper's figure, or else the last one tried."""
    for dataset in range(plant.LOGS):
        designed = plant.controllers(seed, 1.0, dataset, excitation)
        found = {name: controller for name, controller in designed.items() if controller is not None}
        if plant.BASELINE in found and SHOWN in found:
            break
    return dataset, found


def runs(seed: int, count: int, controller: Controller | Tzpc) -> Runs:
    """Run k starts at the k-th point of the rim, in turn. Its disturbances are the same for every controller."""
    starts = plant.domain(controller.feasible).rim
    count = count if len(starts) else 0
    paths, seconds = np.full((count, STEPS + 1, 3), np.nan), np.full((count, STEPS), np.nan)
    for number, path in enumerate(paths):
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[number]))
        path[0, :2] = starts[number % len(starts)]
        if isinstance(controller, Controller):
            controller.reset()
        with suppress(InfeasibleError, SolverError):  # the run ends there, and is counted as lost
            for k in range(STEPS):
                began = time.perf_counter()
                step = controller.step(path[k, :2])
                seconds[number, k] = time.perf_counter() - began
                path[k, 2:] = step if isinstance(step, np.ndarray) else step.input
                path[k + 1, :2] = plant.PLANT @ path[k] + rng.uniform(-plant.DISTURBANCE, plant.DISTURBANCE)
    if isinstance(controller, Tzpc):
        return Runs(paths, seconds)
    design, settled = controller.design, None
    with suppress(UndecidedError):
        settled = limit_set(design.system, design.gain)
    return Runs(paths, seconds, Polytope(design.terminal_H, design.terminal_b), settled)


def steps(name: Name, found: Runs) -> list[LoopStep]:
    """Each state that was reached."""
    return [
        LoopStep(*name, number, step, x1, x2, None if np.isnan(u) else u)
        for number, path in enumerate(found.paths.tolist())
        for step, (x1, x2, u) in enumerate(path)
        if not np.isnan(x1)
    ]


def summary(name: Name, found: Runs) -> LoopSummary:
    """How the runs ended, and how long their steps took."""
    ends, broken = found.paths[:, -1, :2], np.abs(found.paths) > np.concatenate([plant.STATE_MAX, plant.INPUT_MAX])
    lost = np.isnan(ends).any(axis=1)

    def milliseconds(seconds: Array) -> float | None:
        return None if np.isnan(seconds).all() else 1000 * float(np.nanmean(seconds))

    return LoopSummary(
        *name,
        runs=len(ends),
        lost_the_plan=int(lost.sum()),
        broke_a_limit=int(broken.any(axis=(1, 2)).sum()),
        end_in_X_inf=None if found.settled is None else sum(end in found.settled for end in ends[~lost]),
        step_ms=milliseconds(found.seconds),
        first_step_ms=milliseconds(found.seconds[:, 0]),
    )
