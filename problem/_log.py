"""A recorded experiment."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from setarith.internal import Array, frozen

from ._log_arrays import (
    as_columns,
    as_seconds,
    check_lengths,
    check_size,
    column_names,
    frame_columns,
    frame_time,
    usual_step,
)
from ._log_hold import holding
from ._readers._files import InputError
from ._readers._log_file import Column, Columns, read_columns

JITTER = 0.25  # a time step further than this from the usual one, relatively, splits the experiment

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
_File = str | os.PathLike[str]


class Log:
    """One experiment. Row t holds what was read at time t, and the input applied from then until the next row.

    Each table has a row for each of the T samples, and a vector is one column. NaN is a missing value.
    `Log.read` and `Log.from_frame` take the columns from a file or a DataFrame.

    Parameters
    ----------
    states : (T, n) array, optional
        Signals that, with the input, determine the next row. Give these or ``outputs``.
    inputs : (T, m) or (T - 1, m) array
        What the controller will set. The last row acts after the log ends, and may be left out.
    time : (T,) array of numbers, dates or durations, optional
        Shows gaps, and gives the length of a step.
    outputs : (T, n) array, optional
        What the sensors read, when that is not the whole state.
    measured : (T, k) array, optional
        Signals that act on the plant and are read at each step, but cannot be set.
    state_names, output_names, measured_names, input_names : sequences of str, optional
        By default x1, ..., y1, ..., d1, ... and u1, ....
    units : mapping from a name to its unit, optional
    name, rows : str and (T,) whole numbers, optional
        Where a sample came from, for messages. The rows count from 1 by default.
    notes : sequence of str
        Sentences on how the log was read, which are shown with the results.

    Raises
    ------
    ValueError, TypeError
        If the tables do not hold real numbers or do not fit together, or if the time does not advance.

    Examples
    --------
    >>> Log([1.0, 0.5, 1.25], [0.0, 1.0], state_names=["level"])
    <Log 'log': 3 rows of level; u1>
    >>> Log(outputs=[20, 21, 23], inputs=[0, 50], measured=[18, 18, 19], time=[0, 2, 4])
    <Log 'log': 3 rows of outputs y1; measured d1; inputs u1; time step 2>
    """

    _held: tuple[str, ...] = ()  # the signals that keep their last value
    _lost: tuple[tuple[str, Mask], ...] = ()  # the rows in which a signal was logged as bad, which no hold may fill

    def __init__(
        self,
        states: Any = None,
        inputs: Any = None,
        time: Any = None,
        *,
        outputs: Any = None,
        measured: Any = None,
        state_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        measured_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        units: Mapping[str, str] | None = None,
        name: str = "log",
        rows: Any = None,
        notes: Sequence[str] = (),
    ) -> None:
        self._name, self._notes = str(name), tuple(notes)
        kind = _kind(states, outputs, inputs, self._name)
        self._has_outputs = outputs is not None
        if state_names is not None and output_names is not None:
            raise TypeError(f"{name}: give state_names or output_names, not both")
        given_names = state_names if output_names is None else output_names

        x = as_columns(outputs if self._has_outputs else states, f"{name}: {kind}")
        u = as_columns(inputs, f"{name}: inputs")
        d = x[:, :0] if measured is None else as_columns(measured, f"{name}: measured")
        check_lengths(x, u, self._name, kind, named=given_names is not None)
        if len(d) != len(x):
            raise ValueError(f"{name}: measured has shape {d.shape}, but the {kind} have {len(x)} rows")
        self._states, self._inputs = frozen(x if measured is None else np.hstack([x, d])), frozen(u)

        own_names = column_names(
            given_names, "y" if self._has_outputs else "x", x.shape[1], f"{name}: {kind[:-1]}_names"
        )
        self._measured_names = column_names(measured_names, "d", d.shape[1], f"{name}: measured_names")
        self._state_names = own_names + self._measured_names
        self._input_names = column_names(input_names, "u", u.shape[1], f"{name}: input_names")
        if twice := [label for label, count in Counter(self._state_names + self._input_names).items() if count > 1]:
            raise ValueError(f"{name}: {twice[0]} is used twice among the {kind} and inputs")
        self._units = {str(key): str(unit) for key, unit in (units or {}).items()}

        self._rows: Indices = np.arange(1, len(x) + 1) if rows is None else np.array(rows, dtype=np.intp)
        self._rows.flags.writeable = False
        self._time = None if time is None else frozen(as_seconds(time, f"{name}: time"))
        for label, column in (("rows", self._rows), ("time", self._time)):
            if column is not None and column.shape != (len(x),):
                raise ValueError(f"{name}: {label} has shape {column.shape}, but the {kind} have {len(x)} rows")
        check_size(self._states, self._state_names, self._name, self._rows)
        check_size(u, self._input_names, self._name, self._rows)
        if self._time is not None:
            check_size(self._time[:, None], ("the time",), self._name, self._rows)
        self._step = None if self._time is None else usual_step(self._time, self._name)

    @classmethod
    def read(
        cls,
        path: _File | Sequence[_File],
        states: Column | Sequence[Column] | None = None,
        inputs: Column | Sequence[Column] | None = None,
        time: Column | None = None,
        *,
        outputs: Column | Sequence[Column] | None = None,
        measured: Column | Sequence[Column] | None = None,
        hold: Column | Sequence[Column] | None = None,
        name: str | None = None,
    ) -> Log:
        """The chosen columns of a file: delimited text, .xlsx, .mat, .npy, .npz or Parquet, also packed.

        Parameters
        ----------
        path : path, or list of paths
            Several files hold one experiment side by side.
        states, outputs, inputs, measured : column or list of columns
            A column is a name, or a number from 1. Give ``inputs``, and either ``states`` or ``outputs``.
        time : column, optional
        hold : column or list of columns, optional
            Those of the signals that were logged on change. Each keeps its last value, but not past a bad sample.
        name : str, optional
            What messages call the log. By default, the file's name.

        Raises
        ------
        ValueError
            With the row and the column, for anything that is unclear. docs/logs.md lists what is understood.

        Examples
        --------
        >>> from importlib.resources import files
        >>> log = Log.read(files("setarith.problem") / "example/log.csv", outputs="position", inputs="force")
        >>> log.has_outputs, log.states.shape
        (True, (201, 1))
        """
        paths = [Path(path)] if isinstance(path, str | os.PathLike) else [Path(part) for part in path]
        kind = _kind(states, outputs, inputs, name or "Log.read")
        roles = {kind: states if outputs is None else outputs, "measured": measured, "inputs": inputs}
        listed = {role: _listed(keys) for role, keys in roles.items()}
        return cls._from_columns(holding(*read_columns(paths, listed, time, _listed(hold), name)))

    @classmethod
    def _from_columns(cls, columns: Columns) -> Log:
        arguments: dict[str, Any] = dict(columns.values)
        arguments |= {f"{role.removesuffix('s')}_names": names for role, names in columns.names.items()}
        try:
            log = cls(
                **arguments,
                time=columns.time,
                units=columns.units,
                name=columns.name,
                rows=columns.rows,
                notes=columns.notes,
            )
        except ValueError as error:
            raise InputError(str(error)) from None
        log._held, log._lost = columns.held, tuple(columns.lost.items())
        return log

    def _holding(self, names: Sequence[str]) -> Log:
        """The log in which those of its signals that are named keep their last value."""
        names = [name for name in self._state_names + self._input_names if name in names and name not in self._held]
        if not names:
            return self
        kind, own = "outputs" if self._has_outputs else "states", len(self._own_names)
        inputs = np.pad(self._inputs, ((0, len(self._states) - len(self._inputs)), (0, 0)), constant_values=np.nan)
        values = {kind: self._states[:, :own], "measured": self._states[:, own:], "inputs": inputs}
        roles = {kind: self._own_names, "measured": self._measured_names, "inputs": self._input_names}
        columns = Columns(
            name=self._name,
            values={role: values[role] for role, listed in roles.items() if listed},
            names={role: list(listed) for role, listed in roles.items() if listed},
            time=self._time,
            units=self._units,
            rows=self._rows,
            notes=list(self._notes),
            lost=dict(self._lost),
            held=self._held,
        )
        return self._from_columns(holding(columns, names))

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        states: Any = None,
        inputs: Any = None,
        time: Any = None,
        *,
        outputs: Any = None,
        measured: Any = None,
        name: str = "log",
    ) -> Log:
        """The named columns of a DataFrame, or of a mapping from names to columns.

        Parameters
        ----------
        frame : DataFrame or mapping
        states, outputs, inputs, measured : label or list of labels
            Give ``inputs``, and either ``states`` or ``outputs``.
        time : label, optional
            A column or the index. Without it, an index of dates or durations is the time.
        name : str
            What messages call the log.

        Raises
        ------
        ValueError
            If a label names no column or several, and as `Log` does.

        Examples
        --------
        >>> Log.from_frame({"level": [1, 2, 4], "valve": [0, 1, 1]}, outputs="level", inputs="valve")
        <Log 'log': 3 rows of outputs level; inputs valve>
        """
        kind = _kind(states, outputs, inputs, name)
        roles = {kind: _listed(states if outputs is None else outputs), "inputs": _listed(inputs)}
        if measured := _listed(measured):
            roles["measured"] = measured
        arguments: dict[str, Any] = {"time": frame_time(frame, time, name)}
        for role, labels in roles.items():
            arguments[role] = frame_columns(frame, labels, name, role)
            arguments[f"{role.removesuffix('s')}_names"] = [str(label) for label in labels]
        return cls(**arguments, name=name)

    @property
    def has_outputs(self) -> bool:
        """Whether the log was given with ``outputs`` in place of ``states``."""
        return self._has_outputs

    @property
    def states(self) -> Array:
        """All that a step reads, a row for each sample: the states or outputs, then the measured signals."""
        return self._states

    @property
    def inputs(self) -> Array:
        """As given: with as many rows as the states, or one fewer."""
        return self._inputs

    @property
    def time(self) -> Array | None:
        """Numbers as given; dates and durations as seconds since the first."""
        return self._time

    @property
    def state_names(self) -> tuple[str, ...]:
        """A name for each column of `states`."""
        return self._state_names

    @property
    def measured_names(self) -> tuple[str, ...]:
        """The last of `state_names`, as many as there are measured signals."""
        return self._measured_names

    @property
    def input_names(self) -> tuple[str, ...]:
        """A name for each column of `inputs`."""
        return self._input_names

    @property
    def units(self) -> dict[str, str]:
        """The unit of each signal that has one, by name."""
        return dict(self._units)

    @property
    def name(self) -> str:
        """What messages call the log."""
        return self._name

    @property
    def rows(self) -> Indices:
        """The number by which messages call each row. In a text file it is the line."""
        return self._rows

    @property
    def _own_names(self) -> tuple[str, ...]:
        """The states or outputs alone."""
        return self._state_names[: len(self._state_names) - len(self._measured_names)]

    def __repr__(self) -> str:
        kind = "outputs" if self._has_outputs else "states"
        roles = {kind: self._own_names, "measured": self._measured_names, "inputs": self._input_names}
        plain = not self._has_outputs and not self._measured_names
        parts = [("" if plain else f"{role} ") + ", ".join(names) for role, names in roles.items() if names]
        if self._step is not None:
            parts.append(f"time step {self._step:.6g}")
        return f"<Log {self._name!r}: {len(self._states)} rows of {'; '.join(parts)}>"


def _kind(states: Any, outputs: Any, inputs: Any, name: str) -> str:
    if (states is None) == (outputs is None):
        raise TypeError(f"{name}: give either states or outputs{'' if states is None else ', not both'}")
    if inputs is None:
        raise TypeError(f"{name}: the inputs are missing")
    return "states" if outputs is None else "outputs"


def _listed(keys: Any) -> list[Any]:
    if keys is None:
        return []
    return list(keys) if isinstance(keys, Iterable) and not isinstance(keys, str) else [keys]
