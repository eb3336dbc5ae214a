"""A design's own safety filter, run on the rival model under a caller that aims at the limits."""

from __future__ import annotations

import numpy as np

from setarith.controller._runtime._controller import Controller
from setarith.controller._runtime._relaxation import SolverError
from setarith.controller._runtime._step import InfeasibleError
from setarith.controller._synthesis._asymptotic_tube import ScaledModel
from setarith.internal import without_warnings
from setarith.verify import Design

from ._arx import ArxModel, LiftedArx

_SWITCHING = np.tile(np.repeat([0.03, 0.1, 0.25, 0.5], 50), 5)  # at each step, the chance that a wish is reversed


def keeps_limits(scaled: ScaledModel, design: Design, arx: ArxModel) -> bool:
    """Whether the controller keeps a plan while it is asked for extremes, and the rival stays clear of the limits.

    The measured signals go from end to end as fast as they may. The rival runs with no other disturbance, so it must
    leave room for one step's bound.
    """
    controller, lifted, rng = Controller(design), LiftedArx(arx, scaled), np.random.default_rng(0)
    origin, size, (m, n) = scaled.model.origin, scaled.limits.scale, design.gain.shape
    history, signals, q = lifted.at_rest(1), origin[: design.signals].copy(), design.modelled
    rows, reach = design.state_limits_H[:, : design.signals], design.measured_reach
    room = design.state_limits_b - np.abs(rows[:, :q]) @ scaled.model.source.bound
    reversals = np.cumsum(rng.random((len(_SWITCHING), m + len(reach))) < _SWITCHING[:, None], axis=0)
    with without_warnings():
        for signs in (-1) ** reversals:
            ends = np.where(signs[m:] > 0, design.measured_max, design.measured_min)
            signals[q:] = ends.clip(signals[q:] - reach, signals[q:] + reach)
            try:
                step = controller.filter(signals, origin[n:] + 2 * signs[:m] * size[n:])
            except (InfeasibleError, SolverError):
                return False
            pair = (np.concatenate([step.state, step.input]) - origin) / size
            history = lifted.step(history, pair[lifted.held, None])
            signals[:q] = origin[:q] + history[:q, 0] * size[:q]
            if not (rows @ signals <= room).all():
                return False
    return True
