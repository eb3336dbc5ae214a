"""A disturbance whose range is not centred on zero, such as an outflow that lies between -1 and 0."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from setarith import IntervalMatrix, UncertainSystem
from setarith.internal import Array, OffCentre, inputs as _inputs

_CENTRED = 1e-9  # of its half width: a range whose middle is so near zero loses nothing as a plain bound
_BALANCED = 0.1  # of the range's middle: a point that drifts less than this under it was chosen for it


def range_fields(given: Mapping[str, Any], count: int) -> dict[str, Array]:
    """``bound_min`` and ``bound_max``, rounded outward, and the ``disturbance`` that covers them. Empty without."""
    if given["bound_min"] is None and given["bound_max"] is None:
        return {}
    if given["disturbance"] is not None:
        raise ValueError("disturbance cannot be given with bound_min and bound_max, which stand in its place")
    ends = {}
    for side, name in enumerate(("bound_min", "bound_max")):
        if given[name] is None:
            raise ValueError(f"{name} is missing: a range needs both ends. Give 0 where the disturbance is one-sided")
        end = _inputs.enclose(given[name], name)[:2][side]
        end = np.full(count, end) if end.ndim == 0 else end
        _inputs.require_shape(end, name, (count,))
        _inputs.require_finite(end, name)
        ends[name] = _inputs.frozen(end)
    lower, upper = ends.values()
    if (lower > upper).any():
        k = int(np.argmax(lower > upper))
        raise ValueError(f"bound_min is {lower[k]:g} in entry {k + 1}, which is above bound_max, {upper[k]:g}")
    return ends | {"disturbance": np.maximum(np.abs(lower), np.abs(upper))}


def off_centre(fields: Mapping[str, Any]) -> OffCentre | None:
    """The range in a problem's checked fields, or the box around its model's set. None if it is centred on zero."""
    region = None if fields["model"] is None else fields["model"].disturbance_set
    if fields["bound_min"] is not None:
        found = OffCentre(fields["bound_min"], fields["bound_max"])
    elif region is not None and np.array_equal(fields["disturbance"], fields["model"].disturbance):
        box = region if isinstance(region, IntervalMatrix) else region.box()
        found = OffCentre(box.lower, box.upper)
    else:
        return None
    return found if (np.abs(found.middle) > _CENTRED * found.radius).any() else None


def is_balanced(model: UncertainSystem, ends: OffCentre, point: Array) -> bool:
    """Whether the point (x, u) is an equilibrium of the model as it is written, under the middle of the range."""
    drift = model.model.center @ point + ends.middle - point[: len(ends.middle)]
    rounding = _CENTRED * (np.abs(model.model.center) @ np.abs(point))
    return bool((np.abs(drift) <= _BALANCED * np.abs(ends.middle) + rounding).all())
