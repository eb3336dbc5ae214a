"""`setarith init`: a first problem file, guessed from a log's columns or copied from the example."""

import math
import os
import re
from importlib import resources
from pathlib import Path

import numpy as np

from setarith._numerics._atomic import write_atomically
from setarith._numerics._kernel import Array

from ._log import JITTER, Log, transitions
from ._problem import MAX_INPUTS, MAX_STATES
from ._readers._files import InputError
from ._readers._log_file import Column, choose_columns, read_table
from ._readers._table import Table

_TIME = {"time", "timestamp", "datetime", "date", "clock", "elapsed", "seconds", "zeit", "temps", "tiempo", "tout"}
_INPUT = {
    *("u", "q", "mv", "in", "input", "cmd", "command", "control", "actuator", "pwm", "duty", "valve", "heater"),
    *("pump", "fan", "force", "torque", "thrust", "throttle", "steering", "voltage", "power"),
}
_STATE = {"x", "y", "pv", "state", "temp", "temperature", "level", "position", "velocity", "speed", "angle", "meas"}
_SET_POINT = {"ref", "reference", "sp", "set", "setpoint", "target", "desired"}

_TEMPLATE = """\
# Every choice in this file is a guess from the log's column names and values. Check each one, above all the
# limits: a certificate holds for what is written here. Then run `setarith certify` on this file.
#
# The log's columns:
{columns}

[data]
files = [{file}]  # each file is one experiment; paths are relative to this file
states = {states}  # together they must determine the next row, given the inputs
inputs = {inputs}  # what the controller sets
{time}  # used to find gaps
# every = 10  # keep each 10th state and average the inputs between, if the log is fast for the plant

[disturbance]
bound = "estimate"  # or a bound for each state, per step; an estimate is an assumption, not a guarantee
margin = 1.2  # times the smallest bound that explains the log
# measurement_noise = {zeros}  # a bound on each sensor's error

{operating_point}

[constraints]
# Placeholders from the range of the log. Put the plant's real limits here, with inf or -inf for none.
state_min = {state_min}
state_max = {state_max}
input_min = {input_min}
input_max = {input_max}

[controller]
max_horizon = 10  # the longest plan, in steps

# [initial]  # also prove that there is a plan from this state
# state = {start}
"""


def init(log: Path | None, out: Path) -> list[Path]:
    """Write a problem file, and without a log the example's log beside it. Returns the files, the problem first.

    ``out`` is the problem file if it ends in .toml, and otherwise its folder. Nothing is ever overwritten.
    """
    problem = out if out.suffix.lower() == ".toml" else out / "problem.toml"
    if log is None:
        example = resources.files(__package__) / "example"
        sources = {problem: "problem.toml", problem.with_name("log.csv"): "log.csv"}
        texts = {path: (example / source).read_text(encoding="utf-8") for path, source in sources.items()}
    else:
        texts = {problem: _problem_text(log, problem.parent)}
    for path in texts:
        if os.path.lexists(path):
            raise InputError(f"{path} exists already, and is left as it is. Remove it, or write to another place.")
    try:
        problem.parent.mkdir(parents=True, exist_ok=True)
        for path, text in reversed(texts.items()):  # the problem file last, so that it never lacks its log
            write_atomically(path, text)
    except OSError as error:
        raise InputError(f"{error.filename}: it cannot be written: {error.strerror}.") from None
    return list(texts)


def _problem_text(path: Path, folder: Path) -> str:
    table = read_table(path, path.name)
    time, states, inputs, unused = _guess(table)
    state_keys, input_keys = ([_key(table, index) for index in indices] for indices in (states, inputs))
    clock = None if time is None else _key(table, time)
    log = Log._from_columns(choose_columns([table], {"states": state_keys, "inputs": input_keys}, clock))
    roles = unused | dict.fromkeys(states, "state") | dict.fromkeys(inputs, "input")
    columns = (
        f"#   {i + 1}  {_string(name) if name else '(no name)'}{f' in {_string(unit)}' if unit else ''}: "
        + ("time" if i == time else roles[i])
        for i, (name, unit) in enumerate(zip(table.header, table.units, strict=True))
    )
    try:
        file = Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve()))
    except ValueError:  # on another drive
        file = path.resolve()
    if re.search(r"[\0-\x1f\\\ud800-\udfff]", file.as_posix()):
        raise InputError(f"{str(path)!a} cannot be written in a problem file. Rename it.")
    if not len(transitions(log)):
        raise InputError(f"{table.name}: no two rows in succession are complete and a usual time step apart.")
    for name, values in zip(log.state_names + log.input_names, np.hstack([log.states, log.inputs]).T, strict=True):
        if np.nanmin(values) == np.nanmax(values):
            raise InputError(f"{table.name}: {name} never changes in the rows that are complete.")
    return _TEMPLATE.format(
        columns="\n".join(columns),
        file=_string(file.as_posix()),
        states=_keys(state_keys),
        inputs=_keys(input_keys),
        time='# time = "time"' if time is None else f"time = {_keys([_key(table, time)])[1:-1]}",
        zeros=[0.0] * len(states),
        **_ranges(log),
    )


def _words(name: str) -> set[str]:
    bare = re.split(r"(?<=.)[(\[]", name)[0]
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold()))


def _guess(table: Table) -> tuple[int | None, list[int], list[int], dict[int, str]]:
    """The time, the states, the inputs, and why each other column is not used."""
    words = [_words(name) for name in table.header]
    signals: dict[int, Array] = {}
    clocks: dict[int, int] = {}  # with how surely each is the time
    unused = {}
    faults = []
    for index, name in enumerate(table.header):
        try:
            values = table.times(index)
        except InputError as error:
            if table.is_numeric(index):  # a damaged signal must not pass for a column of text
                faults.append(error)
            unused[index] = "not used, as it does not hold numbers throughout"
            continue
        values = (values - values[0]) / np.timedelta64(1, "s") if values.dtype.kind in "Mm" else values
        named = bool(words[index] & _TIME) or re.fullmatch(r"t(\W.*|_m?s)?", name) is not None
        stamped, steady = not table.is_numeric(index), _is_steady(values)
        counter = not name or words[index] <= {"k", "n", "i", "t", "index", "sample", "step", "row", "no", "unnamed"}
        if stamped or named or (steady and (index == 0 or (counter and bool(name)))):
            unused[index] = "not used, as it looks like a clock or a counter"
            if steady or ((stamped or named) and _is_steady(-values)):  # the latter is then refused, with the remedy
                clocks[index] = 2 * stamped + named
        elif np.nanmin(values) == np.nanmax(values):
            unused[index] = "not used, as it never changes"
        elif words[index] & _SET_POINT:
            unused[index] = "not used, as it looks like a set point"
        elif twins := [i for i, other in signals.items() if np.array_equal(other, values, equal_nan=True)]:
            unused[index] = f"not used, as it repeats column {twins[0] + 1}"
        else:
            signals[index] = values
    if faults:
        raise faults[0]
    # A file of arrays may also hold vectors that are not part of the log.
    length = max(map(len, signals.values()), default=0)
    for index in [i for i, values in signals.items() if len(values) < length - 1]:
        unused[index] = f"not used, as it has only {len(signals.pop(index))} samples"
    if len(signals) < 2:
        raise InputError(
            f"{table.name}: a state and an input take two columns of numbers that change, besides the time, "
            f"but there {'is one' if signals else 'are none'}."
        )
    inputs = [i for i in signals if len(signals[i]) < length or (words[i] & _INPUT and not words[i] & _STATE)]
    if not 0 < len(inputs) < len(signals):
        # Inputs are often held between changes, and are often last.
        inputs = [max(signals, key=lambda i: (len(signals[i]) < length, np.mean(np.diff(signals[i]) == 0) > 0.5, i))]
    states = [index for index in signals if index not in inputs]
    unused |= dict.fromkeys(states[MAX_STATES:] + inputs[MAX_INPUTS:], "not used, as there are too many")
    time = max((i for i in clocks if len(table.times(i)) == length), key=clocks.__getitem__, default=None)
    return time, states[:MAX_STATES], inputs[:MAX_INPUTS], unused


def _is_steady(values: Array) -> bool:
    steps = np.diff(values[~np.isnan(values)] / 2)  # halved, so that nothing overflows
    usual = np.median(steps) if len(steps) else 0.0
    return bool(usual > 0 and np.mean(np.abs(steps - usual) <= JITTER * usual) > 0.75)


def _key(table: Table, index: int) -> Column:
    name = table.header[index]
    return name if name and table.header.count(name) == 1 and not name.isdecimal() else index + 1


def _string(text: str) -> str:
    """A TOML string that is also safe inside a comment."""
    escaped = (f"\\{c}" if c in '"\\' else c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)
    return f'"{"".join(escaped)}"'


def _keys(keys: list[Column]) -> str:
    return f"[{', '.join(_string(key) if isinstance(key, str) else str(key) for key in keys)}]"


def _ranges(log: Log) -> dict[str, object]:
    """Limits that cover the log, and an operating point unless the log moves around the origin."""
    x_low, x_high = np.nanmin(log.states, axis=0), np.nanmax(log.states, axis=0)
    u_low, u_high = np.nanmin(log.inputs, axis=0), np.nanmax(log.inputs, axis=0)
    x_span, u_span = x_high - x_low, u_high - u_low
    if ((u_low < 0) & (u_high > 0)).all() and ((x_low <= x_span / 4) & (x_high >= -x_span / 4)).all():
        x_high = np.maximum(x_high, -x_low)
        x_low = -x_high
        point = f"# [operating_point]  # where to hold the plant; the origin if absent\n# state = {[0.0] * len(x_low)}"
    else:
        point = (
            "[operating_point]  # where to hold the plant: give state, input or both; the other is fitted\n"
            f"input = {_rounded(np.nanmean(log.inputs, axis=0), u_span)}  # the log's mean\n"
            f"# state = {_rounded(np.nanmean(log.states, axis=0), x_span)}"
        )
    return {
        "operating_point": point,
        "state_min": _rounded(x_low, x_span),
        "state_max": _rounded(x_high, x_span),
        "input_min": _rounded(u_low, u_span),
        "input_max": _rounded(u_high, u_span),
        "start": _rounded((x_low + x_high) / 2, x_span),
    }


def _rounded(values: Array, spans: Array) -> list[float]:
    """Each value to about a hundredth of its column's range."""
    digits = (2 - math.floor(math.log10(span)) for span in spans)
    return [round(float(value), places) + 0.0 for value, places in zip(values, digits, strict=True)]
