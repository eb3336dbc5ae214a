"""A model's limits are on its states. These sentences keep a user from taking them for limits on its outputs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from setarith.internal import HOW_TO_LIMIT_OUTPUTS

if TYPE_CHECKING:
    from ._problem import Problem
    from ._sources import PlantSources

_NO_DIRECT_TERM = "an output that the input enters directly, through D, cannot be limited"


def output_advice(plant: PlantSources) -> dict[str, str]:
    """What to do in place of each field on outputs, in a problem that has states alone."""
    if plant.model is None and plant.equations is None:
        limits = point = "list the log's columns as outputs"
    else:
        outputs = None if plant.model is None else plant.model._output_map
        how = _NO_DIRECT_TERM if outputs is not None and outputs.D.any() else HOW_TO_LIMIT_OUTPUTS
        limits = f"only the states x and the inputs are limited, and {how}"
        point = "give as operating_state the states at which the outputs have those values"
    return {"output_min": limits, "output_max": limits, "operating_output": point}


def limits_caveat(problem: Problem) -> str | None:
    """A sentence for the verdict, if the model has outputs other than its states and the limits are not on those."""
    outputs = None if problem.model is None else problem.model._output_map
    if outputs is None or outputs.is_identity:
        return None
    states = f"The limits are on the model's states ({', '.join(problem.state_names)}), not on its outputs"
    if outputs.D.any():
        return f"{states} y = C x + D u, as D is not zero. Nothing is claimed of y: {_NO_DIRECT_TERM}."
    on_outputs = np.vstack([outputs.C, -outputs.C]).tolist()
    rows = problem.limit_rows("state").H.tolist()
    has_box = np.isfinite(problem.signal_box).any()
    if rows and not has_box and all(row in on_outputs for row in rows):
        return None
    if problem.state_H is not None and any(row in on_outputs for row in problem.state_H.tolist()):
        return f"{states} y = C x, but for the rows of state_H that are rows of C or -C. C is not the identity."
    return f"{states} y = C x, as C is not the identity. Instead, {HOW_TO_LIMIT_OUTPUTS}."
