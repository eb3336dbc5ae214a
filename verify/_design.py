"""A finished design as plain data: what a certificate is about, and all that a controller needs."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from setarith import UncertainSystem
    from setarith.internal import Array


class Stage(NamedTuple):
    """One state of the controller's memory: ``next = pole * this + (1 - pole) * (x, u)[source]``."""

    source: int
    pole: float


def _frozen(values: Any = ()) -> Array:
    array = np.array(values, dtype=np.float64)
    array.setflags(write=False)
    return array


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """The numbers of a design, in the user's units. docs/certificate.md describes each.

    The limits are in the log's coordinates. All else is measured from the operating point.
    The state holds the ``modelled`` signals, then the measured signals that cannot be set, then the ``memory``.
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
    # Correlated uncertainty: the model's error is within axis_radius |axes (x, u)|, which ``radius`` encloses.
    axes: Array | None = None
    axis_radius: Array | None = None
    # Rows on (x, u) together, such as limits on the input's rate: the user's, then those that are planned with.
    joint_limits_H: Array = field(default_factory=_frozen)
    joint_limits_b: Array = field(default_factory=_frozen)
    joint_H: Array = field(default_factory=_frozen)
    joint_b: Array = field(default_factory=_frozen)
    outputs: bool = False  # whether the modelled signals are outputs, and not a whole state
    measured_min: Array = field(default_factory=_frozen)
    measured_max: Array = field(default_factory=_frozen)
    measured_change_max: Array = field(default_factory=_frozen)  # in a step; empty if no rate is assumed
    measured_change_margin: float | None = None  # over the log's fastest change, if that is an estimate
    memory: tuple[Stage, ...] = ()
    warm_up: int = 0  # steps to observe before the memory has forgotten how it started
    every: int = 1  # rows of the log in a step
    sample_time: float | None = None
    input_delay: int = 0
    input_resolution: Array = field(default_factory=_frozen)  # 0 where an input takes any value
    input_overrun: Array = field(default_factory=_frozen)  # how far a plan may pass a limit at which it is clipped
    precision: str = "double"
    units: dict[str, str] = field(default_factory=dict)
    tracking: dict[str, Any] = field(default_factory=dict)  # the tracker's defaults, on which no claim depends

    def __post_init__(self) -> None:
        n, p = np.shape(self.center)
        for name in ("joint_limits_H", "joint_H"):  # JSON has no shape for a matrix without rows
            object.__setattr__(self, name, getattr(self, name).reshape(-1, p))
        for name in ("input_resolution", "input_overrun"):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, _frozen(np.zeros(p - n)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A design that an earlier release pickled has no overrun, and assumes no rate of a measured signal."""
        vars(self).update(input_overrun=_frozen(np.zeros(len(state["gain"]))), measured_change_max=_frozen())
        vars(self).update(state)

    @classmethod
    def from_json(cls, entries: dict[str, Any]) -> Design:
        """The design in a certificate that the checker has read."""
        values = {each.name: entries[each.name] for each in fields(cls) if each.name in entries}
        for each in fields(cls):
            if str(each.type).startswith("Array") and values.get(each.name) is not None:
                values[each.name] = _frozen(values[each.name])
        for kind in ("state", "input"):
            values[f"{kind}_names"] = tuple(values[f"{kind}_names"])
            values[f"{kind}_limits_H"] = values[f"{kind}_limits_H"].reshape(-1, len(values[f"{kind}_names"]))
        values["memory"] = tuple(Stage(source, float(pole)) for source, pole in values.get("memory", ()))
        for name in ("units", "tracking"):
            values[name] = dict(values[name]) if isinstance(values.get(name), dict) else {}
        return cls(**values)

    def to_json(self) -> dict[str, Any]:
        """The fields as lists, numbers and text."""
        return {each.name: np.asarray(getattr(self, each.name), dtype=object).tolist() for each in fields(self)}

    @property
    def signals(self) -> int:
        """How many states a step reads: the modelled signals, then the measured ones."""
        return len(self.center) - len(self.memory)

    @property
    def modelled(self) -> int:
        """How many states the model predicts: the plant's states, or its outputs."""
        return self.signals - len(self.measured_min)

    @property
    def measured_reach(self) -> Array:
        """How far each measured signal may move in a step, with inf where it may jump across its range."""
        if not len(change := self.measured_change_max):
            return np.full(len(self.measured_min), np.inf)
        return np.where(change < self.measured_max - self.measured_min, change, np.inf)

    @property
    def uncertainty(self) -> tuple[Array, Array]:
        """Δ and W: the model's error is within ``Δ |W (x, u)|``. Without axes, W is the identity."""
        if self.axes is None or self.axis_radius is None:
            return self.radius, np.eye(self.center.shape[1])
        return self.axis_radius, self.axes

    @property
    def pair_rows(self) -> tuple[Array, Array]:
        """The planned rows that involve the input, as ``H (x, u) <= b``: the input's, then the joint ones."""
        on_input = np.hstack([np.zeros((len(self.input_H), len(self.center))), self.input_H])
        return np.vstack([on_input, self.joint_H]), np.concatenate([self.input_b, self.joint_b])

    @cached_property
    def system(self) -> UncertainSystem:
        """Outer: the plants that the design covers, entry by entry, as the measured state sees them."""
        from setarith import IntervalMatrix, UncertainSystem  # a convenience, which no check or step uses

        n = len(self.center)
        model = IntervalMatrix(self.center, self.radius)
        return UncertainSystem(model[:, :n], model[:, n:], self.disturbance)
