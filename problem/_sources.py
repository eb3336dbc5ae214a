"""What describes a problem's plant: logs, a model or equations, checked against one another."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from setarith import Equations, UncertainSystem

from ._log import Log
from ._stretches import row_time

SAME_RATE = 0.05  # logs whose usual steps differ by more do not describe one discrete-time plant
_EQUATION_FIELDS = ("sample_time", "inputs", "derivatives", "next", "parameters")


class _SampledSystem(UncertainSystem):
    """A python-control system, which keeps its sample time when the problem is copied."""

    dt: float | None = None


@dataclass(frozen=True, eq=False)
class PlantSources:
    """The logs with their columns in the problem's roles, the model and the equations. At least one is there."""

    logs: tuple[Log, ...]
    model: UncertainSystem | None
    equations: Equations | None
    has_outputs: bool
    state_names: tuple[str, ...]  # the states or outputs, without the measured signals
    measured_names: tuple[str, ...]
    input_names: tuple[str, ...]

    def row_time(self, every: int | None) -> float | None:
        """The time between rows, of which ``every`` make a step. Without a log, the time of a step."""
        logged = next((step for log in self.logs if (step := row_time(log)) is not None), None)
        rows = (every or 1) if self.logs else 1
        if self.equations is not None and self.equations.sample_time is not None:
            step = float(self.equations.sample_time)
            if logged is not None and abs(rows * logged - step) > SAME_RATE * step:
                raise ValueError(
                    f"sample_time is {step:g}, but a step of the log takes {rows * logged:g}. "
                    "Make them agree with every, or leave out the log's time if it is in another unit"
                )
            return step / rows
        dt = self.model.dt if isinstance(self.model, _SampledSystem) else None
        return dt / rows if logged is None and dt is not None else logged


def read_sources(fields: Mapping[str, Any]) -> PlantSources:
    """The plant that the fields of a `Problem` describe. Raises ValueError or TypeError if they disagree."""
    logs = _holding(given_logs(fields["data"]), fields["hold"])
    model, equations = _model(fields["model"]), _equations(fields)
    outputs, measured = (listed_names(fields[role], role) for role in ("outputs", "measured"))
    if not logs and (outputs is not None or measured):
        raise ValueError(f"{'measured' if outputs is None else 'outputs'} names columns of a log, but there is no data")
    if model is not None and equations is not None:
        raise ValueError("the plant is given both by a model and by equations: keep one")

    if logs:
        if len({log.has_outputs for log in logs}) > 1 and outputs is None:
            raise ValueError("some of the logs hold states and others outputs: give all in one way")
        logs = _with_roles(logs, outputs, measured)
        _require_same_sizes(logs, model)
        check_alike(logs)
        first = logs[0]
        _require_states(first, "a model" if model is not None else "equations" if equations is not None else None)
        if equations is not None:
            logs = tuple(_in_order_of(equations, log) for log in logs)
        else:
            names = (first._own_names, first.measured_names, first.input_names)
            return PlantSources(logs, model, None, first.has_outputs, *names)
    if equations is not None:
        return PlantSources(
            logs, None, equations, False, tuple(equations.state_names), (), tuple(equations.input_names)
        )
    if model is None:
        raise ValueError("nothing describes the plant: give data, a model or equations")
    n, m = model.B.shape
    states, inputs = tuple(f"x{i + 1}" for i in range(n)), tuple(f"u{i + 1}" for i in range(m))
    return PlantSources((), model, None, False, states, (), inputs)


def given_logs(data: Any) -> tuple[Log, ...]:
    """The field ``data`` as a tuple."""
    logs = tuple(data) if isinstance(data, Iterable) else () if data is None else (data,)
    if not all(isinstance(log, Log) for log in logs):
        raise TypeError("data must be a Log or a list of them: use Log(states, inputs), Log.read or Log.from_frame")
    return logs


def _holding(logs: tuple[Log, ...], hold: tuple[str, ...]) -> tuple[Log, ...]:
    if hold and not logs:
        raise ValueError("hold names columns of a log, but there is no data")
    signals = list(dict.fromkeys(name for log in logs for name in log.state_names + log.input_names))
    if absent := [name for name in hold if name not in signals]:
        raise ValueError(f"hold names {absent[0]!r}, but {logs[0].name} has only the columns {signals}")
    return tuple(log._holding(hold) for log in logs)


def check_alike(logs: Sequence[Log]) -> None:
    """Refuse logs that cannot be samples of one discrete-time plant."""
    first = logs[0]
    for log in logs[1:]:
        for mine, theirs in (
            (log._own_names, first._own_names),
            (log.measured_names, first.measured_names),
            (log.input_names, first.input_names),
        ):
            if len(mine) != len(theirs) or (mine != theirs and set(mine) == set(theirs)):
                raise ValueError(f"{log.name} has the columns {mine}, but {first.name} has {theirs}: make them agree")
    timed = sorted((log._step, log.name) for log in logs if log._step is not None)
    if timed and timed[-1][0] > (1 + SAME_RATE) * timed[0][0]:
        (short, fast), (long, slow) = timed[0], timed[-1]
        raise ValueError(
            f"{fast} has a time step of {short:.6g}, but {slow} has {long:.6g}. "
            "All logs need the same step, in the same unit: resample one, or leave it out."
        )


def listed_names(value: Any, field: str) -> tuple[str, ...] | None:
    """One name or several as a tuple, or None."""
    if value is None:
        return None
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"{field} must be a list of names, not {value!r}")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{field} names {twice[0]} twice")
    return tuple(map(str, names))


def _model(model: Any) -> UncertainSystem | None:
    if model is None or isinstance(model, UncertainSystem):
        return model
    system = _SampledSystem.from_control(model)
    if isinstance(system, _SampledSystem) and model.dt is not True:  # True means a step of unstated length
        system.dt = float(model.dt)
    return system


def _equations(fields: Mapping[str, Any]) -> Equations | None:
    given = {name: fields[name] for name in _EQUATION_FIELDS}
    if given["derivatives"] is None and given["next"] is None:
        if stray := [name for name, value in given.items() if value is not None]:
            raise ValueError(f"{stray[0]} is part of the equations, which also need derivatives or next")
        return None
    if given["inputs"] is None:
        raise ValueError("inputs is missing: name the inputs of the equations")
    return Equations(**given)


def _require_same_sizes(logs: tuple[Log, ...], model: UncertainSystem | None) -> None:
    sizes = [(log.name, (len(log._own_names), len(log.input_names))) for log in logs]
    if model is not None and not logs[0].has_outputs:
        sizes.append(("the model", (model.B.shape[0], model.B.shape[1])))
    first, expected = sizes[0]
    for name, size in sizes[1:]:
        if size != expected:
            raise ValueError(f"{name} has (states, inputs) = {size}, but {first} has {expected}")


def _require_states(log: Log, prior: str | None) -> None:
    if prior and log.has_outputs:
        raise ValueError(f"outputs cannot be combined with {prior}: give the log's columns as states, or the log alone")
    if prior and log.measured_names:
        raise ValueError(f"measured cannot be combined with {prior}: cover that signal by the disturbance bound")


def _with_roles(
    logs: tuple[Log, ...], outputs: tuple[str, ...] | None, measured: tuple[str, ...] | None
) -> tuple[Log, ...]:
    """The logs with the named columns as outputs and measured signals. What is not named keeps its role."""
    first = logs[0]
    has_outputs = outputs is not None or first.has_outputs
    if measured is None:
        measured = tuple(name for name in first.measured_names if name not in (outputs or ()))
    own = tuple(name for name in first._own_names if name not in measured) if outputs is None else outputs
    if both := [name for name in own if name in measured]:
        raise ValueError(f"{both[0]} is named both in outputs and in measured")
    inputs = tuple(name for name in first.input_names if name not in own + measured)
    unchanged = (own, measured) == (first._own_names, first.measured_names)
    if unchanged and all(log.has_outputs == has_outputs for log in logs):
        return logs
    return tuple(_picked(log, own, measured, inputs, has_outputs=has_outputs) for log in logs)


def _in_order_of(equations: Equations, log: Log) -> Log:
    states, inputs = tuple(equations.state_names), tuple(equations.input_names)
    if (states, inputs) == (log.state_names, log.input_names):
        return log
    if (set(states), set(inputs)) != (set(log.state_names), set(log.input_names)):
        raise ValueError(
            f"the equations have the states {states} and the inputs {inputs}, but {log.name} has {log.state_names} "
            f"and {log.input_names}: give them the same names"
        )
    return _picked(log, states, (), inputs, has_outputs=False)


def _picked(
    log: Log, own: tuple[str, ...], measured: tuple[str, ...], inputs: tuple[str, ...], *, has_outputs: bool
) -> Log:
    kind = "outputs" if has_outputs else "states"
    padded = np.vstack([log.inputs, np.full((len(log.states) - len(log.inputs), len(log.input_names)), np.nan)])
    columns = dict(zip(log.state_names + log.input_names, [*log.states.T, *padded.T], strict=True))
    tables: dict[str, Any] = {}
    for role, names in ((kind, own), ("measured", measured), ("inputs", inputs)):
        if absent := [name for name in names if name not in columns]:
            raise ValueError(f"{role} names {absent[0]!r}, but {log.name} has only the columns {list(columns)}")
        if names:
            tables[role] = np.column_stack([columns[name] for name in names])
        elif role != "measured":
            raise ValueError(f"no column of {log.name} is left for the {role}")
    return Log(
        **tables,
        time=log.time,
        state_names=own,
        measured_names=measured,
        input_names=inputs,
        units=log.units,
        name=log.name,
        rows=log.rows,
        notes=log._notes,
    )
