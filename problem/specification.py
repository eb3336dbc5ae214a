"""A problem as small typed parts, each checked already. Nothing here reads a file.

A `Problem` makes them. Outside this folder, a function takes the part that it reads.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from setarith import Equations, UncertainSystem
    from setarith.internal import Array, OffCentre


class EstimatedRate(NamedTuple):
    """No measured signal changes in a step by more than ``margin`` times the most that it did in a log."""

    margin: float
    logged: tuple[Array, ...]  # for each stretch, (T, measured signals)


class Signals(NamedTuple):
    """What the controller reads and sets, by name."""

    are_outputs: bool  # whether the modelled signals are outputs, and not a whole state
    modelled: tuple[str, ...]
    measured: tuple[str, ...]  # these act on the plant and cannot be set
    inputs: tuple[str, ...]
    measured_min: Array
    measured_max: Array
    noise: Array  # a bound on the sensor of each modelled signal
    units: dict[str, str]
    measured_rate: Array | EstimatedRate | None = None  # as given, it is in a unit of time, with inf for no limit
    # Behind static maps: how far each signal, then each input, may be from the value that the controller has for it,
    errors: Array | None = None
    gains: tuple[tuple[int, float, float] | None, ...] = ()  # and (output, offset, slope) of each input's gain


class LimitRows(NamedTuple):
    """Limits as ``H x <= b`` in the log's coordinates, with a name for each row."""

    H: Array
    b: Array
    names: list[str]


@dataclass(frozen=True, eq=False)
class Limits:
    """A box on some signals, with inf for no limit, and any further rows ``H x <= b``."""

    kind: str  # "state", "output" or "input", as in the keys state_min and state_H
    names: tuple[str, ...]
    lower: Array
    upper: Array
    H: Array | None
    b: Array | None

    @property
    def box(self) -> tuple[Array, Array]:
        return self.lower, self.upper

    @cached_property
    def rows(self) -> LimitRows:
        """The finite upper limits, then the lower ones, then the further rows that are not zero."""
        found = [
            (sign * axis + 0.0, sign * end + 0.0, f"{name} {relation} {end:g}")  # adding 0 turns -0.0 into 0.0
            for sign, relation, ends in ((1, "<=", self.upper), (-1, ">=", self.lower))
            for name, axis, end in zip(self.names, np.eye(len(ends)), ends, strict=True)
            if np.isfinite(end)
        ]
        if self.H is not None and self.b is not None:
            used = np.flatnonzero(self.H.any(axis=1))
            found += [(self.H[k], self.b[k], f"row {k + 1} of {self.kind}_H") for k in used]
        H, b, names = zip(*found, strict=True) if found else ((), (), ())
        return LimitRows(np.array(H).reshape(-1, len(self.names)), np.array(b), list(names))


class Actuator(NamedTuple):
    """How the inputs reach the plant."""

    rate_max: Array  # in a unit of time; inf for no limit
    resolution: Array  # 0 where an input takes any value
    delay: int  # steps
    # Behind static maps: what the real grid takes from each change in a step, and limits on (outputs, inputs) together.
    change_lost: Array | None = None
    joint_limits: LimitRows | None = None


class OperatingPoint(NamedTuple):
    """Each half is None where it is ours to choose."""

    signals: Array | None
    input: Array | None
    kept_input: Array | None  # ``input``, unless it must change to hold the state against an off-centre disturbance

    @property
    def is_given(self) -> bool:
        return self.signals is not None or self.input is not None


class Disturbance(NamedTuple):
    """What may be added to each modelled signal in a step."""

    bound: Array | None  # None if it is to be estimated from the log
    centred: Array | None  # the same, measured from the middle of its range
    off_centre: OffCentre | None  # that range, unless ``±bound`` says as much
    margin: float | None  # on an estimate; None with a given bound
    is_range: bool  # whether the problem states the two ends, and not a bound or a set


class Options(NamedTuple):
    """The controller's settings. What is None is designed."""

    gain: Array | None
    terminal: tuple[Array, Array] | None  # H and b
    initial: tuple[Array, Array] | None  # the corners of the box of states that must have a plan
    tube: str
    max_horizon: int | None
    gives_horizon: bool  # whether ``max_horizon`` is the user's own, and not a default
    gamma: float
    weight: Array | None
    precision: str
    tracking: dict[str, Any]  # the tracker's defaults, as far as they are given


class Task(NamedTuple):
    """All of a problem but the source of its model."""

    signals: Signals
    limits: Limits  # on the modelled signals
    input_limits: Limits
    actuator: Actuator
    point: OperatingPoint
    disturbance: Disturbance
    options: Options


class Stretch(NamedTuple):
    """T >= 2 rows of a log in which each row leads to the next. The arrays are read-only, and hold no NaN."""

    name: str  # the log's
    signals: Array  # (T, states or outputs + measured signals)
    inputs: Array  # (T - 1, inputs): row t is applied from row t of the signals until the next
    rows: Array  # (T,): the numbers that messages show
    time: Array | None  # (T,)
    begins_log: bool = False  # whether it is the first that its log has


class ParsedLog(NamedTuple):
    """The logs as arrays, and how they are to become a model."""

    name: str  # of the first
    stretches: tuple[Stretch, ...]
    notes: tuple[str, ...]  # on how they were read and split
    row_time: float | None
    every: int | None  # rows in a step; None if it is searched
    method: str
    gives_method: bool  # whether that is the user's own, and not a default
    starts_at_rest: bool | None  # whether the plant rested before each log; None if that is to be detected
    cross_check: bool
    input_shift: int  # these two are applied already
    skip_rows: tuple[Any, ...]

    @property
    def row_count(self) -> int:
        return sum(len(part.inputs) for part in self.stretches)


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What is known of the plant. Each kind below is a source of models."""

    log: ParsedLog | None
    prior: UncertainSystem | None  # intervals that hold the plant

    def step_length(self, every: int) -> float | None:
        """The time that so many rows of the log take, or None if nothing states it."""
        return None if self.log is None or self.log.row_time is None else self.log.row_time * every


@dataclass(frozen=True, eq=False)
class GivenMatrices(Knowledge):
    """A ``[model]`` with no log."""

    prior: UncertainSystem
    origin: Array  # the (x, u) from which it is measured
    sample_time: float | None

    def step_length(self, every: int) -> float | None:
        return self.sample_time


@dataclass(frozen=True, eq=False)
class GivenEquations(Knowledge):
    """Equations, and any log to test them on."""

    equations: Equations

    def step_length(self, every: int) -> float | None:
        return self.equations.sample_time


@dataclass(frozen=True, eq=False)
class StateLog(Knowledge):
    """A log of the whole state, and any prior model."""

    log: ParsedLog


@dataclass(frozen=True, eq=False)
class OutputLog(Knowledge):
    """A log of some sensors. What is None of the controller's memory is searched."""

    log: ParsedLog
    max_every: int | None
    order: tuple[int, ...] | None  # stages for each output, and for each input
    delays: tuple[int, ...] | None  # each input's dead time, in steps
    maps: bool = True  # whether static maps of the inputs and outputs are searched


class Specification(NamedTuple):
    """What is known of the plant, and what is asked of its controller."""

    knowledge: Knowledge
    task: Task
