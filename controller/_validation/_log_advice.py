"""What to change in a log that gave no certificate, or which experiment to run in its place."""

from __future__ import annotations

import math

from setarith.controller._failure import Remedy
from setarith.problem.internal import late_input, spike_rows, startup_rows
from setarith.problem.specification import ParsedLog, Signals

from ._arx import ArxModel
from ._describe import duration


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


def experiment(log: ParsedLog, signals: Signals, arx: ArxModel | None) -> str:
    """The experiment to run next. Without a rival model that can be trusted, nothing is known of the plant's speed."""
    names, pole = " and ".join(signals.inputs), 1.0 if arx is None else arx.pole
    rows = log.row_count
    lag = 1 / max(abs(math.log(max(pole, 1e-3))), 2 / max(rows, 10))  # in rows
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
