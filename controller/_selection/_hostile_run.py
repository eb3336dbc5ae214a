"""A design's own safety filter, run on the rival model under a caller that aims at the limits."""

from __future__ import annotations

import numpy as np

from setarith._numerics._errors import without_warnings
from setarith.controller._runtime._controller import Controller
from setarith.controller._runtime._relaxation import SolverError
from setarith.controller._runtime._step import InfeasibleError
from setarith.verify._design import Design

from ._long_run import ScaledModel
from ._rival import LiftedRival, Rival

_DWELLS = (40, 40, 40, 40, 20, 20, 10, 10, 10, 10, *[5] * 8, *[2] * 10, *[1] * 12)  # steps for which a wish is held
_DEVIATIONS = 2.0  # the rival runs without its noise, so it must leave room for so many standard deviations


def keeps_limits(scaled: ScaledModel, design: Design, rival: Rival) -> bool:
    """Whether the rival stays within the limits, and the controller keeps a plan, while it is asked for extremes."""
    controller, lifted, rng = Controller(design), LiftedRival(rival, scaled), np.random.default_rng(0)
    origin, size, (m, n) = scaled.model.origin, scaled.limits.scale, design.gain.shape
    history, signals, q = lifted.at_rest(1), origin[: design.signals].copy(), design.modelled
    room = design.state_limits_b - np.abs(design.state_limits_H[:, :q]) @ (_DEVIATIONS * rival.noise)
    with without_warnings():
        for k, dwell in enumerate(_DWELLS):
            signs = (-1) ** k * (np.ones(m) if k < 2 else np.append(1.0, rng.choice([-1.0, 1.0], m - 1)))
            for _ in range(dwell):
                try:
                    step = controller.filter(signals, origin[n:] + 2 * signs * size[n:])
                except (InfeasibleError, SolverError):
                    return False
                pair = (np.concatenate([step.state, step.input]) - origin) / size
                history = lifted.step(history, pair[lifted.held, None])
                signals[:q] = origin[:q] + history[:q, 0] * size[:q]
                if not (design.state_limits_H[:, : design.signals] @ signals <= room).all():
                    return False
    return True
