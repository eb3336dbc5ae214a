"""What the user asks for, as one immutable record."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import InitVar, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from setarith import Equations
from setarith.internal import Array

from ._log import Log
from ._parts import knowledge_of, task_of
from ._readers._files import InputError
from ._sources import PlantSources, given_logs, listed_names, read_sources
from ._stretches import RowChoice, Split, split
from ._validation import validated
from .specification import LimitRows, Specification, Stretch, Task


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Problem:
    """A design task: what is known of a plant, and the limits to keep.

    The keywords are the keys of the problem file, and docs/problem-file.md gives each one's meaning and default.
    Below, n counts the states or outputs, k the measured signals and m the inputs. Each keyword becomes a read-only
    attribute; ``dataclasses.replace(problem, every=5)`` makes a changed copy.

    Parameters
    ----------
    data : Log or sequence of Log
        Experiments on the plant. Give these, ``model`` or the equations; logs may stand with either of those.
    outputs, measured : sequences of str
        Pick these roles among the logs' columns. By default the columns keep the roles that the logs give them.
    hold : sequence of str
        Signals that were logged on change. Each keeps its last value where the log has NaN, but not past a bad sample.
    rows, skip_rows, input_shift
        The range ``(first, last)`` to use, rows and ranges to leave out, and how many rows late the input is logged.
    every, max_every, order, delay, method, cross_check, maps, starts_at_rest
        How the logs become a model. With outputs, ``every``, ``order`` and ``delay`` are searched unless given.
    model : UncertainSystem, or an exact discrete-time system of python-control or SciPy
    sample_time, inputs, derivatives, next, parameters
        The plant's equations: a formula for each state, and a number or ``(lower, upper)`` for each parameter.
    disturbance : number, (n,) array or "estimate"
        The bound per step. If absent it is the model's own, or 0 for equations.
    bound_min, bound_max : numbers or (n,) arrays
        In its place, the ends of a range that need not be centred on 0. ``disturbance`` is then their largest size.
    margin, measurement_noise
        The factor on an estimated bound, and a bound on the error of each state's sensor.
    operating_state, operating_output : (n,) arrays
        Where to hold the plant, with ``operating_input``, (m,). ``output`` is another name for ``operating_output``.
    state_min, state_max, output_min, output_max : (n,) arrays
        With inf for no limit. ``input_min`` and ``input_max`` are (m,), and ``measured_min`` and ``measured_max`` (k,).
    measured_rate_max : float or (k,) array
        How fast each measured signal may change, in a unit of time. Without it a rate may be estimated from the log.
    state_H, state_b, input_H, input_b
        Further limits ``H x <= b``.
    input_rate_max, input_resolution, input_delay
        The actuators: a number or an (m,) array each, and a whole number of steps.
    gain, terminal_H, terminal_b, tube, max_horizon, gamma, weight, precision
        The controller. What is not given is designed.
    tracked, output_weight, input_weight, load_steps
        Defaults for the tracker. No claim depends on them.
    initial_state, initial_min, initial_max : (n,) arrays
        A state, or a box of states, from which a plan must exist.

    Raises
    ------
    ValueError, TypeError
        With the keyword's name, for anything that does not fit.

    Examples
    --------
    >>> log = Log(outputs=[20.0, 21.5, 22.0], inputs=[40, 60], output_names=["oven"], input_names=["heater"])
    >>> problem = Problem(data=log, disturbance="estimate", output_max=[80], input_min=[0], input_max=[100])
    >>> problem
    <Problem from a log of 3 rows: outputs oven <= 80; inputs 0 <= heater <= 100; disturbance estimated>
    >>> problem.limit_rows("input").names
    ['heater <= 100', 'heater >= 0']
    """

    data: Log | Sequence[Log] = ()
    outputs: Any = None
    measured: Any = None
    hold: Any = ()
    rows: Any = None
    skip_rows: Any = ()
    input_shift: int = 0
    every: Any = None
    max_every: int | None = None
    order: Any = None
    delay: Any = None
    method: Any = None
    cross_check: bool = True
    maps: bool = True
    starts_at_rest: bool | None = None

    model: Any = None
    sample_time: Any = None
    inputs: Any = None
    derivatives: Any = None
    next: Any = None
    parameters: Any = None

    disturbance: Any = None
    bound_min: Any = None
    bound_max: Any = None
    margin: float = 1.2
    measurement_noise: Any = 0.0

    operating_state: Any = None
    operating_output: Any = None
    output: InitVar[Any] = None
    operating_input: Any = None

    state_min: Any = None
    state_max: Any = None
    output_min: Any = None
    output_max: Any = None
    measured_min: Any = None
    measured_max: Any = None
    measured_rate_max: Any = None
    input_min: Any = None
    input_max: Any = None
    input_rate_max: Any = None
    state_H: Any = None
    state_b: Any = None
    input_H: Any = None
    input_b: Any = None

    gain: Any = None
    terminal_H: Any = None
    terminal_b: Any = None
    tube: str = "zonotope"
    max_horizon: Any = None
    gamma: float = 1.0
    weight: Any = None
    input_delay: int = 0
    input_resolution: Any = None
    precision: str = "double"

    tracked: Any = None
    output_weight: Any = None
    input_weight: Any = None
    load_steps: float | None = None

    initial_state: Any = None
    initial_min: Any = None
    initial_max: Any = None

    _derived: InitVar[Any] = None  # through which a copy learns which values were not given, and derives them anew

    if TYPE_CHECKING:
        _plant: PlantSources = dataclasses.field(init=False)
        _row_time: float | None = dataclasses.field(init=False)

    def __post_init__(self, output: Any, _derived: dict[str, Any] | None) -> None:
        given = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        given["data"] = given_logs(self.data)
        given["hold"] = listed_names(self.hold, "hold") or ()
        if output is not None:
            given["operating_output"] = output
        for name, value in (_derived or {}).items():
            if np.array_equal(given[name], value):
                given[name] = None
            elif name == "disturbance" and given[name] is not None:  # a new bound takes the place of the range
                given |= {"bound_min": None, "bound_max": None}
        plant = read_sources(given)
        fields = validated(given, plant)
        vars(self).update(fields, _plant=plant, _row_time=plant.row_time(fields["every"]))
        derived = ["max_horizon", "method"] + ["disturbance"] * (fields["bound_min"] is not None)
        vars(self)["_derived"] = {name: fields[name] for name in derived if given[name] is None}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_task", "_specification", "_split")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases pickled only whether the horizon was a default."""
        derived = {"max_horizon": state["max_horizon"]} if state.get("_has_default_horizon") else {}
        vars(self).update({"_derived": derived} | state)
        vars(self).pop("_split", None)  # it is made anew, with all that a stretch has today

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Problem:
        """The problem in a TOML file, with the logs that it names.

        Raises
        ------
        ValueError
            With the file and the key, or the row and the column, for anything that cannot be read.

        Examples
        --------
        >>> from importlib.resources import files
        >>> Problem.load(files("setarith.problem") / "example/problem.toml").state_names
        ('position', 'velocity')
        """
        from ._file_fields import in_file_terms, read_fields  # loads pydantic, which only a file needs

        fields = read_fields(Path(path))
        try:
            return cls(**fields)
        except (ValueError, TypeError) as error:
            raise InputError(f"{path}: {in_file_terms(str(error))}") from None

    @property
    def logs(self) -> tuple[Log, ...]:
        """The whole logs, with their columns in this problem's roles. `stretches` holds the rows that are used."""
        return self._plant.logs

    @property
    def equations(self) -> Equations | None:
        """The parsed equations, if the plant is given by them."""
        return self._plant.equations

    @property
    def has_outputs(self) -> bool:
        """Whether the plant is known through outputs, so that the controller needs a memory."""
        return self._plant.has_outputs

    @property
    def state_names(self) -> tuple[str, ...]:
        """The states or outputs, without the measured signals."""
        return self._plant.state_names

    @property
    def measured_names(self) -> tuple[str, ...]:
        """The signals that are read at each step, act on the plant and cannot be set."""
        return self._plant.measured_names

    @property
    def input_names(self) -> tuple[str, ...]:
        """What the controller sets."""
        return self._plant.input_names

    @property
    def units(self) -> dict[str, str]:
        """The unit of each signal for which a log states one, by name."""
        return {name: unit for log in reversed(self.logs) for name, unit in log.units.items()}

    @property
    def gives_horizon(self) -> bool:
        """Whether ``max_horizon`` is the user's own, and not a default."""
        return "max_horizon" not in vars(self)["_derived"]

    @property
    def operating_signals(self) -> Array | None:
        """``operating_state`` or ``operating_output``, whichever is given."""
        point: Array | None = self.operating_output if self.has_outputs else self.operating_state
        return point

    @property
    def signal_box(self) -> tuple[Array, Array]:
        """The lowest and highest value of each state or output, with inf for no limit."""
        return (self.output_min, self.output_max) if self.has_outputs else (self.state_min, self.state_max)

    @property
    def initial_box(self) -> tuple[Array, Array] | None:
        """The lowest and highest initial state, if any is claimed."""
        if self.initial_state is not None:
            return self.initial_state, self.initial_state
        return None if self.initial_min is None else (self.initial_min, self.initial_max)

    @property
    def row_time(self) -> float | None:
        """The usual time between rows of the log. Without a log, the sample time. None if nothing states it."""
        return self._row_time

    @property
    def stretches(self) -> tuple[Stretch, ...]:
        """The unbroken stretches of all logs, after ``rows``, ``skip_rows`` and ``input_shift``."""
        return self._split.stretches

    @property
    def log_notes(self) -> tuple[str, ...]:
        """Sentences on how the logs were read, and on where they are split."""
        return self._split.notes

    @cached_property
    def _split(self) -> Split:
        return split(self.logs, RowChoice(self.rows, self.skip_rows, self.input_shift))

    def limit_rows(self, kind: str) -> LimitRows:
        """The limits on the states or outputs (``"state"``), or on the inputs (``"input"``).

        The finite upper limits come first, then the lower ones, then the rows of ``state_H`` or ``input_H``.
        """
        if kind not in ("state", "input"):
            raise ValueError(f'kind must be "state" or "input", not {kind!r}')
        return replace(self._task.limits if kind == "state" else self._task.input_limits).rows  # a fresh copy

    @cached_property
    def _task(self) -> Task:
        return task_of(self)

    @cached_property
    def _specification(self) -> Specification:
        """The typed parts, which are all that the other folders read."""
        return Specification(knowledge_of(self, self._task), self._task)

    def __repr__(self) -> str:
        sources = ["equations"] if self.equations is not None else ["a model"] if self.model is not None else []
        if self.logs:
            count = "a log" if len(self.logs) == 1 else f"{len(self.logs)} logs"
            sources.append(f"{count} of {sum(len(log.rows) for log in self.logs)} rows")
        roles = {
            "outputs" if self.has_outputs else "states": _box_text(self.state_names, *self.signal_box),
            "measured": _box_text(self.measured_names, self.measured_min, self.measured_max),
            "inputs": _box_text(self.input_names, self.input_min, self.input_max),
            "disturbance": "estimated"
            if isinstance(self.disturbance, str)
            else "within " + ", ".join(f"{bound:g}" for bound in self.disturbance),
        }
        if (ends := self._task.disturbance.off_centre) is not None:
            roles["disturbance"] = ", ".join(f"{low:g} to {high:g}" for low, high in zip(*ends, strict=True))
        parts = "; ".join(f"{role} {text}" for role, text in roles.items() if text)
        return f"<Problem from {' and '.join(sources)}: {parts}>"


def _box_text(signals: Sequence[str], lower: Array, upper: Array) -> str:
    """Such as ``0 <= valve <= 100, level <= 2``."""
    return ", ".join(
        (f"{low:g} <= " if np.isfinite(low) else "") + name + (f" <= {high:g}" if np.isfinite(high) else "")
        for name, low, high in zip(signals, lower, upper, strict=True)
    )
