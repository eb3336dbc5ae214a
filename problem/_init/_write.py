"""The text of a first problem file, and its writing."""

import math
import os
import re
import textwrap
from collections.abc import Iterator, Sequence
from importlib import resources
from pathlib import Path

import numpy as np

from setarith.internal import Array, write_together
from setarith.problem._log_defects import late_input, spike_rows, startup_rows
from setarith.problem._problem_file import toml_value
from setarith.problem._readers._files import InputError
from setarith.problem._readers._log_file import Column
from setarith.problem._readers._table import Table, plain_name
from setarith.problem._stretches import row_time, split
from setarith.problem.specification import Stretch

from ._columns import Survey
from ._reading import chosen_log, surveyed
from ._roles import Roles, find_roles

_UNSURE = "# Unsure: "  # starts each line that states a doubt
_NOTE = "# Note: "  # and each on how the log was read

_OPENING = """\
# Every choice in this file is a guess from the log's values and column names. Check each one, above all the
# limits: a certificate holds for what is written here. Then run `setarith certify` on this file.
#
# The log's columns:"""

_MEASURED = "measured = {}  # what acts on the plant and is read, but cannot be set\n"

_STATES = """\
states = {signals}  # together they determine the next row, given the inputs; if not, write outputs
inputs = {inputs}  # what the controller sets
{measured}{time}
# every = 10  # keep each 10th state and average the inputs between, if the log is fast for the plant
{defects}
[disturbance]
bound = "estimate"  # or a bound for each state, per step; an estimate is an assumption, not a guarantee
margin = 1.2  # times the smallest bound that explains the log
# measurement_noise = {zeros}  # a bound on each sensor's error

{operating_point}

[constraints]
# Placeholders from the range of the log. Put the plant's real limits here, with inf or -inf for none.
state_min = {low}
state_max = {high}
input_min = {input_min}
input_max = {input_max}
{measured_limits}
[controller]
# max_horizon = 10  # the longest plan, in steps; by default it grows with input_delay

# [initial]  # also prove that there is a plan from this state
# state = {middle}
"""

_OUTPUTS = """\
outputs = {signals}  # what the sensors read; the controller keeps a memory of them
inputs = {inputs}  # what the controller sets
{measured}{time}
# every = 10  # rows of the log in one step of the controller; searched if absent
{defects}
[disturbance]
bound = "estimate"  # from the log; an estimate is an assumption, not a guarantee
margin = 1.2  # times the smallest bound that explains the log

# [operating_point]  # where to hold the plant; near the middle of the limits if absent
# output = {middle}

[constraints]
# Placeholders from the range of the log. Put the plant's real limits here, with inf or -inf for none.
output_min = {low}
output_max = {high}
input_min = {input_min}
input_max = {input_max}
{measured_limits}"""


def init(log: Path | Sequence[Path] | None, out: Path, *, force: bool = False) -> list[Path]:
    """Write a problem file, and without a log the example's log beside it. Returns the files, the problem first.

    Several logs hold one experiment side by side. ``out`` is the problem file if it ends in .toml, and otherwise its
    folder. A problem file is there to be edited, so only ``force`` replaces one. No other log is ever replaced.
    """
    problem = out if out.suffix.lower() == ".toml" else out / "problem.toml"
    if not log:
        example = resources.files("setarith.problem") / "example"
        sources = {problem: "problem.toml", problem.with_name("log.csv"): "log.csv"}
        texts = {path: (example / source).read_text(encoding="utf-8") for path, source in sources.items()}
    else:
        texts = {problem: _problem_text([log] if isinstance(log, Path) else list(log), problem.parent)}
    for path, text in texts.items():
        if os.path.lexists(path) and not (force and (path == problem or _holds(path, text))):
            way_out = "replace it with --force" if path == problem else "move it"
            raise InputError(f"{path} exists already, and is left as it is. Write to another place, or {way_out}.")
    try:
        write_together(problem.parent, texts)
    except OSError as error:
        raise InputError(f"{error.filename}: it cannot be written: {str(error.strerror).rstrip('.')}.") from None
    return list(texts)


def _holds(path: Path, text: str) -> bool:
    return path.is_file() and path.stat().st_size == len(text.encode()) and path.read_bytes() == text.encode()


def remarks(problem: Path) -> list[str]:
    """From a file that `init` wrote, for the terminal: what is not used, what is unsure, and what is suggested."""
    found: list[str] = []
    in_doubt = False
    for line in problem.read_text(encoding="utf-8").splitlines():
        if in_doubt and line.startswith("#   "):
            found[-1] += line[3:]
        elif (in_doubt := line.startswith(_UNSURE)) or line.startswith(_NOTE):
            found.append(line[2:])
        elif unused := re.fullmatch(r"#   (\d+|-)  (.*: not used, as .*)", line):
            found.append(f"{'' if unused[1] == '-' else f'Column {unused[1]}, '}{unused[2]}.")
        elif suggested := re.fullmatch(r"# (\w+) = .*  # suggested: (.*)", line):
            found.append(f"The file suggests {suggested[1]}: {suggested[2]}.")
    return found


def _problem_text(paths: list[Path], folder: Path) -> str:
    files = [_relative(path, folder) for path in paths]
    name = " + ".join(path.name for path in paths)
    tables, survey = surveyed(paths)
    roles = find_roles(survey, name)
    signals = [_key(survey, index) for index in roles.outputs + roles.measured]
    inputs, modelled = [_key(survey, index) for index in roles.inputs], len(roles.outputs)
    time = None if survey.time is None else _key(survey, survey.time, shared=True)
    log = chosen_log(paths, tables, signals, inputs, time)
    held = [
        key
        for key, label in zip(signals + inputs, log.state_names + log.input_names, strict=True)
        if label in log._held
    ]
    if held:
        survey.doubts.append(
            f"{', '.join(log._held)}: not logged in step with the rows, so each value is taken to last until the next. "
            "That is right for a signal logged on change, and wrong for one that is merely sampled slowly."
        )
    stretches = split([log]).stretches
    if not stretches:
        raise InputError(f"{name}: no two rows in succession are complete and a usual time step apart.")
    # These leave out the last input of each stretch, which acts on nothing. Loggers often write 0 there.
    x, u = np.vstack([each.signals for each in stretches]), np.vstack([each.inputs for each in stretches])
    for label, values in zip(log.state_names + log.input_names, [*x.T, *u.T], strict=True):
        if values.min() == values.max():
            raise InputError(f"{name}: {label} never changes in the rows that are complete.")

    settings = (_STATES if roles.is_state else _OUTPUTS).format(
        signals=toml_value(signals[:modelled]),
        measured=_MEASURED.format(toml_value(signals[modelled:])) if roles.measured else "",
        measured_limits=_measured_limits(x[:, modelled:]) if roles.measured else "",
        inputs=toml_value(inputs),
        time='# time = "time"  # shows gaps, and the length of a step'
        if time is None
        else f"time = {toml_value(time)}  # shows gaps; its usual step is {row_time(log):.6g}",
        defects="".join(f"{line}\n" for line in _defects(stretches)),
        zeros=[0.0] * modelled,
        **_ranges(x[:, :modelled], u, is_state=roles.is_state),
    )
    listed = toml_value(files if len(files) == 1 else [files])
    data = f"[data]\nfiles = {listed}  # each item is one experiment; paths are relative to this file"
    data += f"\nhold = {toml_value(held)}  # logged on change: each keeps its last value" * bool(held)
    notes = [f"{_NOTE}{_printable(note)}" for note in log._notes]
    return "\n".join([_OPENING, *_inventory(survey, roles, tables), *notes, "", data, settings])


def _relative(path: Path, folder: Path) -> str:
    try:
        file = Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve()))
    except ValueError:  # on another drive
        file = path.resolve()
    if re.search(r"[\0-\x1f\\\ud800-\udfff]", file.as_posix()):
        raise InputError(f"{str(path)!a} cannot be written in a problem file. Rename it.")
    return file.as_posix()


def _key(survey: Survey, index: int, *, shared: bool = False) -> Column:
    """A column's name if that finds it alone, and else its number. Files side by side may share the time's name."""
    table, name = survey.sources[index].table, survey.sources[index].name
    rivals = [other for other in survey.sources if other.table is not table and not shared]
    alone = table.header.count(name) == 1 and plain_name(name) not in (plain_name(other.name) for other in rivals)
    is_tag = bool(table.cell_places)  # whose number depends on which tags are asked for
    return name if name and alone and (is_tag or not name.isdecimal()) else index + 1


def _inventory(survey: Survey, roles: Roles, tables: Sequence[Table]) -> Iterator[str]:
    """A comment on each column and on whatever gave none, and then the doubts."""
    used = dict.fromkeys(roles.outputs, "state" if roles.is_state else "output") | dict.fromkeys(roles.inputs, "input")
    used |= dict.fromkeys(roles.measured, "measured")
    for index, (table, column) in enumerate(survey.sources):
        name, unit = table.header[column], table.units[column]
        role = "time" if index == survey.time else used.get(index) or f"not used, as {survey.unused[index]}"
        title = (toml_value(name) if name else "(no name)") + (f" in {toml_value(unit)}" if unit else "")
        yield f"#   {index + 1}  {title}: {_printable(role)}"
    for table in tables:
        yield from (
            f"#   -  {toml_value(name)}: not used, as it is {_printable(what)}" for name, what in table.unread.items()
        )
    faults = [table.header_fault for table in tables if table.header_fault]
    for doubt in faults + survey.doubts:
        yield "#"
        yield from textwrap.wrap(_printable(doubt), 116, initial_indent=_UNSURE, subsequent_indent="#   ")


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _defects(stretches: Sequence[Stretch]) -> Iterator[str]:
    """Settings that the log seems to need, as comments: no row is dropped or moved unasked."""
    if rows := startup_rows(stretches):
        yield f"# rows = {toml_value(rows)}  # suggested: the rows before these look like a start-up"
    if spikes := spike_rows(stretches):
        yield f"# skip_rows = {toml_value(spikes)}  # suggested: a signal has a lone spike in each"
    if late_input(stretches):
        yield "# input_shift = 1  # suggested: the signals answer an input in its own row, as if it were logged late"


def _ranges(x: Array, u: Array, *, is_state: bool) -> dict[str, object]:
    """Limits that cover the log. For states, an operating point too, unless the log moves around the origin."""
    x_low, x_high = x.min(axis=0), x.max(axis=0)
    u_low, u_high = u.min(axis=0), u.max(axis=0)
    x_span, u_span = x_high - x_low, u_high - u_low
    if is_state and ((u_low < 0) & (u_high > 0)).all() and ((x_low <= x_span / 4) & (x_high >= -x_span / 4)).all():
        x_high = np.maximum(x_high, -x_low)
        x_low = -x_high
        point = f"# [operating_point]  # where to hold the plant; the origin if absent\n# state = {[0.0] * len(x_low)}"
    else:
        point = (
            "[operating_point]  # where to hold the plant: give state, input or both; the other is fitted\n"
            f"input = {_rounded(u.mean(axis=0), u_span)}  # the log's mean\n"
            f"# state = {_rounded(x.mean(axis=0), x_span)}"
        )
    return {
        "operating_point": point,
        "low": _rounded(x_low, x_span),
        "high": _rounded(x_high, x_span),
        "input_min": _rounded(u_low, u_span),
        "input_max": _rounded(u_high, u_span),
        "middle": _rounded((x_low + x_high) / 2, x_span),
    }


def _measured_limits(values: Array) -> str:
    """A little wider than the log's range, so that rounding leaves every row inside."""
    spans = np.ptp(values, axis=0)
    low, high = _rounded(values.min(axis=0) - spans / 100, spans), _rounded(values.max(axis=0) + spans / 100, spans)
    return f"measured_min = {low}  # the guarantee holds only while they stay in this range\nmeasured_max = {high}\n"


def _rounded(values: Array, spans: Array) -> list[float]:
    """Each value to about a hundredth of its column's range."""
    digits = (2 - math.floor(math.log10(span)) for span in spans)
    return [round(float(value), places) + 0.0 for value, places in zip(values, digits, strict=True)]
