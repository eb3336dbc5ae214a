"""What to change in a log that gave no certificate, or which experiment to run in its place."""

from __future__ import annotations

import math

import numpy as np

from setarith.controller import _thresholds as thresholds
from setarith.controller._failure import Remedy
from setarith.internal import Array
from setarith.problem.internal import late_input, spike_rows, startup_rows
from setarith.problem.specification import ParsedLog, Task

from ._arx import ArxModel
from ._describe import duration

_FEWEST_MOVES = 12  # sharp ones of each input, in a log that counts as random steps
_SHARP = 0.15  # of the range that an input covered, within half of the plant's lag
_SHAPES, _LEAST_SHAPE = 8, 0.01  # windows of so many values must take each shape with this share of the largest's size
_TOGETHER = 0.8  # a correlation of two inputs
_ENOUGH_LAGS = 25  # of the plant's slowest, in a log; twice as many are asked for
_LONG = 5_000  # rows; a lag that is slow beside so many is a drift, or an integrator


def defects(log: ParsedLog) -> list[Remedy]:
    """A start-up, isolated spikes and a late input. None of them is ever removed unasked."""
    found = []
    if shift := late_input(log.stretches):
        shift += log.input_shift
        text = f"The outputs respond in the input's own row, so it seems to be logged late: set input_shift = {shift}."
        found.append(Remedy({"input_shift": shift}, text))
    if (rows := startup_rows(log.stretches)) is not None:
        text = f"The log seems to begin with a start-up, unlike the rest: set rows = {list(rows)} to leave it out."
        found.append(Remedy({"rows": list(rows)}, text))
    if spikes := spike_rows(log.stretches):
        shown = ", ".join(map(str, spikes[:10])) + ", ..." * (len(spikes) > 10)
        text = (
            f"Rows {shown} hold isolated spikes. If they are faults of the logger, which the controller will not see, "
            "list them in skip_rows."
        )
        found.append(Remedy({"skip_rows": [*log.skip_rows, *spikes]}, text))
    return found


def experiment(log: ParsedLog, task: Task, arx: ArxModel | None, failed: set[str], under_feedback: bool) -> str:
    """The experiment to run next, for what the log lacks. ``failed`` names the tests that withheld its certificate.

    Without a rival model that can be trusted, nothing is known of the plant's speed.
    """
    names, pole = " and ".join(task.signals.inputs), 1.0 if arx is None else arx.pole
    rows = log.row_count
    lag = 1 / max(abs(math.log(max(pole, 1e-3))), 2 / max(rows, 10))  # in rows
    inputs = np.vstack([part.inputs for part in log.stretches])
    strides = [2**power for power in range(max(int(math.log2(lag / 2)), 0) + 1)]
    if "feedback" not in failed and any(_are_random(inputs, stride) for stride in strides):
        allowed = task.input_limits.upper - task.input_limits.lower
        covered = np.where(np.isfinite(allowed), np.ptp(inputs, axis=0) / allowed, 1.0)
        repeat = "Run this experiment: repeat the log's random moves, but"
        if covered.min() < thresholds.WIDE_INPUTS:
            name = task.signals.inputs[int(covered.argmin())]
            return f"{repeat} larger. {name} covers only {100 * covered.min():.2g}% of the range that it may use."
        if under_feedback:
            return f"{repeat} make the part of {names} that is independent of the feedback larger, as far as is safe."
        if failed - {"rival model"} or (pole < 1 - 2 / rows and rows < _ENOUGH_LAGS * lag and rows < _LONG):
            return f"{repeat} for longer: log at least {duration(log, 3 * rows)}."
        return f"The log already moves {names} at random over a wide range, so another such experiment would not help."
    if arx is not None and pole < 1 - 2 / max(rows, 10):
        return (
            f"Run this experiment: step {names} at random over most of the allowed range, each input on its own. "
            f"Hold each level for between a tenth of and three times {duration(log, max(lag, 1))}, "
            f"the plant's slowest lag, and log at least {duration(log, max(50 * lag, 1_000))}."
        )
    hold = "3 to 30 rows" if arx is None else f"about {duration(log, min(max(lag / 3, 1), 100))}"
    return (
        f"Run this experiment: keep the plant under its present controller, and add an independent random signal to "
        f"{names}, as large as is safe, holding each level for {hold}. Step the set point across the range too, "
        "and log the input as it reaches the plant."
    )


def _are_random(inputs: Array, stride: int) -> bool:
    """Whether the inputs, seen at every so many rows, make many sharp moves, each on its own and in no pattern."""
    values = inputs[::stride]
    if len(values) < 4 * _SHAPES or not np.ptp(values, axis=0).all():
        return False
    moves = (np.abs(np.diff(values, axis=0)) > _SHARP * np.ptp(values, axis=0)).sum(axis=0)
    windows = np.lib.stride_tricks.sliding_window_view(values - values.mean(axis=0), _SHAPES, axis=0)
    powers = np.linalg.eigvalsh(np.einsum("tki,tkj->kij", windows, windows))
    together = np.abs(np.corrcoef(values.T) - np.eye(values.shape[1])).max()
    is_rich = (powers[:, 0] > _LEAST_SHAPE**2 * powers[:, -1]).all()
    return bool(moves.min() >= _FEWEST_MOVES and is_rich and together < _TOGETHER)
