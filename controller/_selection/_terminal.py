"""A terminal set and a horizon that let a model's set points go far."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from setarith._dynamics._terminal_set import FEW_STATES, capped_set
from setarith._numerics._kernel import Array
from setarith.controller._design._terminal import terminal_set
from setarith.controller._runtime._holdable import holdable_range
from setarith.controller._runtime._steady import half_ranges, steady_map, steerable, tracked_signals
from setarith.problem._size import horizon_with_delay, longest_horizon
from setarith.verify._design import Design

from ._long_run import LongRun

_HORIZONS = (10, 20, 30)
_WORTH_A_LONGER_HORIZON = 0.02  # of holdable share


@dataclass(frozen=True, eq=False)
class Designed:
    """A design that is yet to be proved, with its holdable share."""

    run: LongRun
    design: Design
    share: float


def designed(run: LongRun) -> Designed | None:
    """None if the gain leaves no terminal set."""
    limits, problem = run.scaled.limits, run.scaled.model.problem
    gain = run.gain * limits.gain_unit
    if (H := _terminal_rows(run, gain)) is None:
        return None
    design = limits.design(gain, H / limits.scale[: H.shape[1]], np.ones(len(H)))
    longest = longest_horizon(*gain.shape[::-1])
    searched = [horizon_with_delay(each, problem.input_delay) for each in _HORIZONS]
    best = None
    for horizon in dict.fromkeys(
        min(each, longest) for each in ((problem.max_horizon,) if problem.max_horizon else searched)
    ):
        trial = replace(design, max_horizon=horizon)
        share = _share(trial)
        if best is not None and share < best.share + _WORTH_A_LONGER_HORIZON:
            break
        best = Designed(run, trial, share)
        if share > 1 - _WORTH_A_LONGER_HORIZON:
            break
    return best


def _share(design: Design) -> float:
    sizes, tracked = half_ranges(design), tracked_signals(design)
    if steady_map(design.center, sizes, tracked) is None:
        tracked = steerable(design.center, sizes, design.modelled)
    found = holdable_range(design, tracked)
    return 0.0 if found is None else 1.0 if found.share is None else found.share


def _terminal_rows(run: LongRun, gain: Array) -> Array | None:
    """A wide cap lets the set reach far, but makes the error large. The best one spends a good part of the room."""
    plant, scaled_gain = run.scaled.limits.scaled(gain)
    if plant.n <= FEW_STATES and (found := terminal_set(plant, scaled_gain, quick=True)) is not None:
        return found
    least = run.usage.max()
    for reach in 0.8 ** np.arange(14):
        cap = run.cap(reach)
        if run.cap_usage(cap) <= least + (1 - least) * max(0.3, 1 - reach):
            found = capped_set(plant.loop(scaled_gain), plant.limits(scaled_gain), cap)
            if found is not None:
                return found
    return None
