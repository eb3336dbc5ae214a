"""What a real actuator adds to the limits: a grid of values, and a largest change in one step."""

import math
from fractions import Fraction

import numpy as np

from setarith.controller._identification._model import Model
from setarith.internal import Array, round_down
from setarith.problem.specification import Actuator


def on_the_grid(H: Array, b: Array, resolution: Array) -> Array:
    """Input limits ``H u <= b``, with each bound on one input moved inward to its grid, so that clipping stays on it.

    A grid point is the double ``k * resolution``. A limit that is one but for rounding, as 0.3 is for 0.1, stays.
    """
    b = b.copy()
    for i in np.flatnonzero((np.count_nonzero(H, axis=1) == 1) & (np.abs(H).sum(axis=1) == 1)):
        step = float(np.abs(H[i]) @ resolution)
        if step and abs(count := float(b[i]) / step) < 2**52 and abs(count - round(count)) > 2.0**-50 * abs(count):
            b[i] = min(b[i], math.floor(count) * step)
    return b


def rate_rows(actuator: Actuator, model: Model) -> tuple[Array, Array, list[str]]:
    """The rate limits as rows ``H (x, u) <= b`` on each input less its last value, then any other joint limits.

    Each row has a name.
    """
    layout, axes, rows, bounds, names = model.layout, np.eye(len(model.origin)), [], [], []
    duration = layout.structure.every if model.sample_time is None else model.sample_time
    for k, last in layout.last_inputs.items():
        rate, change = actuator.rate_max[k], axes[layout.n + k] - axes[last]
        rows += [change, 0.0 - change]
        lost = 0.0 if actuator.change_lost is None else actuator.change_lost[k]
        bounds += 2 * [round_down(Fraction(rate) * Fraction(duration) - Fraction(lost))]
        names += 2 * [f"the rate of {model.signals.inputs[k]} <= {rate:g}"]
    if (joint := actuator.joint_limits) is not None:
        rows += list(joint.H @ np.vstack([axes[: layout.modelled], axes[layout.n :]]))
        bounds, names = bounds + joint.b.tolist(), names + joint.names
    return np.array(rows).reshape(-1, len(axes)), np.array(bounds), names
