"""A finished design as plain data: what a certificate is about, and all that a controller needs."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._numerics._inputs import frozen
from setarith._numerics._kernel import Array
from setarith._system import UncertainSystem


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """The numbers of a design, in the user's units. docs/certificate.md describes each.

    The limits are in the log's coordinates. All else is measured from the operating point.
    """

    center: Array  # of [A B]
    radius: Array
    process_disturbance: Array  # on the true state, with the operating point's offset
    measurement_noise: Array
    disturbance: Array  # on the measured state: the two above together
    gain: Array
    terminal_H: Array
    terminal_b: Array
    operating_state: Array
    operating_input: Array
    state_limits_H: Array  # on the true state
    state_limits_b: Array
    input_limits_H: Array
    input_limits_b: Array
    # What the controller plans with: the limits less noise and rounding, and the disturbance plus rounding.
    state_H: Array
    state_b: Array
    input_H: Array
    input_b: Array
    planning_disturbance: Array
    state_range: Array  # the allowances hold while |x| and |u| stay below these, which the rows above enforce
    input_range: Array
    state_allowance: Array
    input_allowance: Array
    weight: Array
    gamma: float
    tube: str
    max_horizon: int
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]

    @classmethod
    def from_json(cls, entries: dict[str, Any]) -> Design:
        """The design in a certificate that the checker has read."""
        values = {field.name: entries[field.name] for field in fields(cls)}
        for field in fields(cls):
            if field.type == "Array":
                values[field.name] = frozen(np.array(values[field.name], dtype=np.float64))
            elif field.name.endswith("_names"):
                values[field.name] = tuple(values[field.name])
        for kind in ("state", "input"):  # JSON has no shape for a matrix without rows
            values[f"{kind}_limits_H"] = values[f"{kind}_limits_H"].reshape(-1, len(values[f"{kind}_names"]))
        return cls(**values)

    def to_json(self) -> dict[str, Any]:
        return {field.name: np.asarray(getattr(self, field.name), dtype=object).tolist() for field in fields(self)}

    @cached_property
    def system(self) -> UncertainSystem:
        """The plants that the design covers, as the measured state sees them."""
        n = len(self.center)
        model = IntervalMatrix(self.center, self.radius)
        return UncertainSystem(model[:, :n], model[:, n:], self.disturbance)
