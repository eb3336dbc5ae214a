"""The closed-loop study: each controller on the true plant, from the rim of its own domain."""

from __future__ import annotations

import time
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from setarith._dynamics._reach import limit_set
from setarith._numerics._errors import UndecidedError
from setarith._numerics._kernel import Array
from setarith._polytope import Polytope
from setarith._zonotope import Zonotope
from setarith.controller import Controller, InfeasibleError, SolverError

from . import _plant as plant
from ._plant import Name
from ._tzpc import Tzpc

STEPS = 30
SHOWN = Name("data-driven", "interval")  # the paper's DD-IMPC


class Runs(NamedTuple):
    paths: Array  # (x₁, x₂, u) by run and step. It is NaN where there was no plan, and for the last input.
    seconds: Array  # of each call of the controller, likewise
    terminal: Polytope | None = None
    settled: Zonotope | None = None  # X_∞, if it is proved to be bounded


def representative(seed: int) -> tuple[int, dict[Name, Controller | Tzpc]]:
    """The first log from which TZPC gets a controller, as in the paper's figure, or else the last one tried."""
    for dataset in range(plant.LOGS):
        found = {name: one for name, one in plant.controllers(seed, 1.0, dataset).items() if one is not None}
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


def statistics(found: Runs) -> dict[str, Any]:
    """Counts of runs, and the controller's time: over all steps, and over first steps, which plan from the rim."""
    ends, broken = found.paths[:, -1, :2], np.abs(found.paths) > np.concatenate([plant.STATE_MAX, plant.INPUT_MAX])
    lost = np.isnan(ends).any(axis=1)

    def milliseconds(seconds: Array) -> float | None:
        return None if np.isnan(seconds).all() else 1000 * float(np.nanmean(seconds))

    return {
        "runs": len(ends),
        "lost the plan": int(lost.sum()),
        "broke a limit": int(broken.any(axis=(1, 2)).sum()),
        "end in X_inf": None if found.settled is None else sum(end in found.settled for end in ends[~lost]),
        "step ms": milliseconds(found.seconds),
        "first step ms": milliseconds(found.seconds[:, 0]),
    }
