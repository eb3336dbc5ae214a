"""A recorded experiment, and the transitions that can be read from it."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from setarith._numerics._inputs import frozen
from setarith._numerics._kernel import Array

JITTER = 0.25  # a time step further than this from the usual one, relatively, splits the experiment
_SAME_RATE = 0.05  # logs whose usual steps differ by more do not describe one discrete-time plant
_LARGEST = 1e150  # so that sums and squares of samples cannot overflow
_PLACES_SHOWN = 3

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


class Log:
    """One experiment. Row t holds the state at time t and the input applied from then until the next row.

    A 1-D array is one column. The last input is never used, and may be left out. NaN is a missing value.
    ``time`` holds numbers, dates or durations, and serves only to find gaps. ``units`` maps a name to its unit.
    ``name`` and ``rows`` (a number for each row, from 1 by default) say where a sample came from, in messages.
    ``notes`` are sentences on how the log was read, to be shown with the results.

    >>> Log([1.0, 0.5, 1.25], [0.0, 1.0], state_names=["level"])
    <Log 'log': 3 rows of level; u1>
    """

    def __init__(
        self,
        states: Any,
        inputs: Any,
        time: Any = None,
        *,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        units: Mapping[str, str] | None = None,
        name: str = "log",
        rows: Any = None,
        notes: Sequence[str] = (),
    ) -> None:
        self._name, self._notes = str(name), tuple(notes)
        x, u = _columns(states, f"{name}: states"), _columns(inputs, f"{name}: inputs")
        _check_lengths(x, u, self._name, named=state_names is not None)
        self._states, self._inputs = frozen(x), frozen(u)
        self._state_names = _names(state_names, "x", x.shape[1], f"{name}: state_names")
        self._input_names = _names(input_names, "u", u.shape[1], f"{name}: input_names")
        names = self._state_names + self._input_names
        if twice := [label for i, label in enumerate(names) if label in names[:i]]:
            raise ValueError(f"{name}: {twice[0]} is used twice among the states and inputs")
        self._units = {str(key): str(unit) for key, unit in (units or {}).items()}
        self._rows: Indices = np.arange(1, len(x) + 1) if rows is None else np.array(rows, dtype=np.intp)
        self._rows.flags.writeable = False
        self._time = None if time is None else frozen(_seconds(time, f"{name}: time"))
        for label, column in (("rows", self._rows), ("time", self._time)):
            if column is not None and column.shape != (len(x),):
                raise ValueError(f"{name}: {label} has shape {column.shape}, but the states have {len(x)} rows")
        self._check_size(x, self._state_names)
        self._check_size(u, self._input_names)
        if self._time is not None:
            self._check_size(self._time[:, None], ("the time",))
        self._step = None if self._time is None else _usual_step(self._time, self._name)

    @classmethod
    def from_frame(cls, frame: Any, states: Any, inputs: Any, time: Any = None, *, name: str = "log") -> Log:
        """The named columns of a DataFrame, or of a mapping from names to columns.

        ``time`` names a column or the index. Without it, an index of dates or durations is the time.
        """
        labels = list(frame.columns if hasattr(frame, "columns") else frame)
        index = getattr(frame, "index", None)

        def column(label: Any) -> Any:
            if (count := labels.count(label)) > 1:
                raise ValueError(f"{name}: {count} columns are called {label!r}; rename all but one")
            if count == 0:
                raise ValueError(f"{name}: there is no column {label!r}; the columns are {labels}")
            return frame[label]

        def block(wanted: Any, role: str) -> tuple[Array, list[str]]:
            wanted = list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
            if not wanted:
                raise ValueError(f"{name}: {role} names no column")
            values = [_columns(column(label), f"{name}: column {label!r}") for label in wanted]
            if len({len(value) for value in values}) > 1:
                raise ValueError(f"{name}: the columns {wanted} differ in length")
            return np.hstack(values), [str(label) for label in wanted]

        if time is None:
            stamps = index if getattr(getattr(index, "dtype", None), "kind", "") in ("M", "m") else None
        else:
            stamps = index if time not in labels and time == getattr(index, "name", None) else column(time)
        (x, state_names), (u, input_names) = block(states, "states"), block(inputs, "inputs")
        return cls(x, u, stamps, state_names=state_names, input_names=input_names, name=name)

    @property
    def states(self) -> Array:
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
        return self._state_names

    @property
    def input_names(self) -> tuple[str, ...]:
        return self._input_names

    @property
    def units(self) -> dict[str, str]:
        return dict(self._units)

    @property
    def name(self) -> str:
        return self._name

    @property
    def rows(self) -> Indices:
        return self._rows

    def __repr__(self) -> str:
        columns = f"{', '.join(self._state_names)}; {', '.join(self._input_names)}"
        return f"<Log {self._name!r}: {len(self._states)} rows of {columns}>"

    def _check_size(self, values: Array, names: tuple[str, ...]) -> None:
        if (huge := np.abs(values) > _LARGEST).any():
            row, column = np.argwhere(huge)[0]
            raise ValueError(
                f"{self._name} row {self._rows[row]}: {names[column]} is {values[row, column]}, which is too large "
                "to be a measurement. Mark a missing value with NaN."
            )


def _floats(values: Any, what: str) -> Array:
    """A fresh array of doubles, with NaN for None, a masked entry or pandas' NA."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{what} has rows of different lengths") from None
    if array.dtype.kind in "cMm":
        raise TypeError(f"{what} holds {array.dtype} values, but real numbers are needed")
    if array.dtype.kind == "O" and hasattr(values, "isna"):
        array = np.where(np.asarray(values.isna()), np.nan, array)
    try:
        result = np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{what} must hold numbers, with NaN for a missing one: {error}") from None
    result += 0.0  # -0.0 becomes 0.0, so that equal logs have equal bytes
    if isinstance(values, np.ma.MaskedArray):
        result[np.ma.getmaskarray(values)] = np.nan
    return result


def _columns(values: Any, what: str) -> Array:
    array = _floats(values, what)
    if array.ndim not in (1, 2) or array.shape[1:] == (0,):
        raise ValueError(f"{what} has shape {array.shape}, but needs a row for each sample and at least one column")
    return array[:, None] if array.ndim == 1 else array


def _check_lengths(x: Array, u: Array, name: str, *, named: bool) -> None:
    rows, columns = x.shape
    fits = rows - len(u) in (0, 1)
    # Two transposed arrays can fit by accident: 2 states and 1 input look like 2 samples.
    wide = not named and columns > max(rows, 6) and columns - u.shape[1] in (0, 1)
    if wide or not fits:
        turned = wide or any(a - b in (0, 1) for a in x.shape for b in u.shape if a > 2)
        raise ValueError(
            f"{name}: the states have shape {x.shape} and the inputs {u.shape}. Each needs a row for each sample, "
            f"and the inputs may lack the last{': transpose what has a column for each sample' if turned else ''}."
        )
    if rows < 2:
        raise ValueError(f"{name}: a transition takes two rows, but there {'is one' if rows else 'are none'}")


def _names(given: Sequence[str] | None, letter: str, count: int, what: str) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{letter}{i + 1}" for i in range(count))
    names = (given,) if isinstance(given, str) else tuple(map(str, given))
    if len(names) != count:
        raise ValueError(f"{what} has {len(names)} names for {count} columns")
    return names


def _seconds(time: Any, what: str) -> Array:
    array = np.asarray(time)
    if array.ndim == 2 and 1 in array.shape:
        time = array = array.ravel()
    if array.dtype.kind not in "MmO" or array.ndim != 1:
        return _floats(time, what)
    present = array == array  # NaT and NaN are not equal to themselves
    if array.dtype.kind == "O":
        present &= np.not_equal(array, np.array(None))
    stamps, result = array[present], np.full(len(array), np.nan)
    if not len(stamps) or (array.dtype.kind == "O" and isinstance(stamps[0], numbers.Number | str)):
        return _floats(time, what) if len(stamps) else result
    if array.dtype.kind != "O":
        result[present] = (stamps - stamps[0]) / np.timedelta64(1, "s")
        return result
    try:
        result[present] = [(stamp - stamps[0]).total_seconds() for stamp in stamps]
    except (TypeError, AttributeError):
        raise TypeError(f"{what} must hold numbers, dates or durations, all of one kind") from None
    return result


def _usual_step(time: Array, name: str) -> float:
    steps = np.diff(time)
    steps = steps[~np.isnan(steps)]
    if not len(steps):
        raise ValueError(f"{name}: no two rows in succession have a time. Leave the time out if the rate is steady.")
    if 2 * np.count_nonzero(steps < 0) > len(steps):
        raise ValueError(f"{name}: the time runs backwards. Sort the rows from the oldest to the newest.")
    if 2 * (still := np.count_nonzero(steps <= 0)) >= len(steps):
        raise ValueError(
            f"{name}: the time does not advance in {still} of {len(steps)} steps, so it cannot show gaps. "
            "Record it with more digits, or leave the time out if the rate is steady."
        )
    return float(np.quantile(steps[steps > 0], 0.5, method="lower"))


@dataclass(frozen=True, eq=False)
class Transitions:
    """Samples of the plant's map: row t of ``states`` and ``inputs`` led to row t of ``successors``.

    ``notes`` tell the user of splits and jitter. ``sample_time`` is the mean length of a transition, if known.
    """

    states: Array
    inputs: Array
    successors: Array
    notes: tuple[str, ...]
    sample_time: float | None
    _sources: tuple[tuple[str, Indices], ...] = field(repr=False)  # each log's name, and where its transitions start

    def __len__(self) -> int:
        return len(self.states)

    def place(self, t: int) -> str:
        """Where transition t starts, such as ``log.csv row 17``."""
        offset = range(len(self))[t]
        for name, rows in self._sources:
            if offset < len(rows):
                return f"{name} row {rows[offset]}"
            offset -= len(rows)
        raise IndexError(t)


def check_alike(logs: Sequence[Log]) -> None:
    """Refuse logs that cannot be samples of one discrete-time plant."""
    first = logs[0]
    for log in logs[1:]:
        for mine, theirs in ((log.state_names, first.state_names), (log.input_names, first.input_names)):
            if len(mine) != len(theirs) or (mine != theirs and set(mine) == set(theirs)):
                raise ValueError(f"{log.name} has the columns {mine}, but {first.name} has {theirs}: make them agree")
    timed = sorted((log._step, log.name) for log in logs if log._step is not None)
    if timed and timed[-1][0] > (1 + _SAME_RATE) * timed[0][0]:
        (short, fast), (long, slow) = timed[0], timed[-1]
        raise ValueError(
            f"{fast} has a time step of {short:.6g}, but {slow} has {long:.6g}. "
            "All logs need the same step, in the same unit: resample one, or leave it out."
        )


def transitions(logs: Log | Sequence[Log], every: int = 1) -> Transitions:
    """Keep each ``every``-th state of each unbroken stretch, from its first row, and average the inputs between.

    No transition spans two logs, a missing value or an irregular time step. There may be none at all.

    >>> found = transitions(Log([0, 1, 2, 3, 4], [10, 20, 30, 40], time=[0, 1, 2, 7, 8]), every=2)
    >>> found.states.tolist(), found.inputs.tolist(), found.successors.tolist()
    ([[0.0]], [[15.0]], [[2.0]])
    """
    logs = [logs] if isinstance(logs, Log) else list(logs)
    if not logs or every < 1:
        raise ValueError("transitions need at least one log, and every of 1 or more")
    check_alike(logs)
    states, inputs, successors, durations, sources, notes = [], [], [], [], [], []
    for number, log in enumerate(logs, 1):
        name = log.name if sum(other.name == log.name for other in logs) == 1 else f"{log.name} #{number}"
        linked, remarks = _links(log)
        starts = _starts(linked, every)
        if not len(starts):
            remarks.append(f"no unbroken stretch has the {every + 1} rows that a transition takes.")
        states.append(log.states[starts])
        inputs.append(_mean_inputs(log.inputs, starts, every))
        successors.append(log.states[starts + every])
        if log.time is not None and len(starts):
            durations.append(log.time[starts + every] - log.time[starts])
        sources.append((name, log.rows[starts]))
        notes += [f"{name}: {remark}" for remark in (*log._notes, *remarks)]
    x, u, successor = (frozen(np.concatenate(parts)) for parts in (states, inputs, successors))
    sample_time = float(np.concatenate(durations).mean()) if durations else None
    return Transitions(x, u, successor, tuple(notes), sample_time, tuple(sources))


def _links(log: Log) -> tuple[Mask, list[str]]:
    """Whether each row leads to the next, and sentences on where it does not."""
    missing = np.zeros((len(log.states), len(log.state_names) + len(log.input_names) + 1), dtype=bool)
    n = len(log.state_names)
    missing[:, :n] = np.isnan(log.states)
    missing[:-1, n:-1] = np.isnan(log.inputs[: len(missing) - 1])
    if log.time is not None:
        missing[:, -1] = np.isnan(log.time)
    # A row that lacks only its input can still end a transition.
    linked = ~(missing[:-1].any(axis=1) | missing[1:, :n].any(axis=1) | missing[1:, -1])
    names = (*log.state_names, *log.input_names, "time")
    holes = np.flatnonzero(missing.any(axis=1))
    shown = [f"row {log.rows[t]} ({names[missing[t].argmax()]})" for t in holes[:_PLACES_SHOWN]]
    remarks = _splits("a value is missing in", shown, len(holes))
    if log.time is None or log._step is None:
        return linked, remarks
    steps, usual = np.diff(log.time), log._step
    long, short = steps > (1 + JITTER) * usual, steps < (1 - JITTER) * usual
    for cause, mask in (
        (f"the time, whose usual step is {usual:.6g}, has a gap before", long),
        (f"the time, whose usual step is {usual:.6g}, has a short step before", short & (steps > 0)),
        ("the time stands still or goes back at", steps <= 0),
    ):
        at = np.flatnonzero(mask)
        shown = [f"row {log.rows[t + 1]} (a step of {steps[t]:.6g})" for t in at[:_PLACES_SHOWN]]
        remarks += _splits(cause, shown, len(at))
    linked &= ~(long | short)
    if (jitter := np.abs(steps[linked] - usual).max(initial=0.0) / usual) >= 1e-3:
        remarks.append(f"the time step of {usual:.6g} has jitter of up to {jitter:.1%}, and is taken as steady.")
    return linked, remarks


def _splits(cause: str, shown: list[str], count: int) -> list[str]:
    more = f" and {count - len(shown)} more rows" if count > len(shown) else ""
    return [f"{cause} {', '.join(shown)}{more}, so the experiment is split there."] if count else []


def _starts(linked: Mask, every: int) -> Indices:
    """The rows that begin a transition of ``every`` links."""
    position = np.arange(len(linked))
    first = np.maximum.accumulate(np.where(linked, 0, position + 1))  # where each link's stretch begins
    ends: Indices = position[linked & ((position + 1 - first) % every == 0)]
    return ends + 1 - every


def _mean_inputs(inputs: Array, starts: Indices, every: int) -> Array:
    if every == 1 or not len(starts):
        return inputs[starts]
    held = inputs[starts[:, None] + np.arange(every)]
    # A running sum has the same order on every machine, and the clip keeps a constant input exact.
    mean: Array = np.clip(np.cumsum(held, axis=1)[:, -1] / every, held.min(axis=1), held.max(axis=1))
    return mean
