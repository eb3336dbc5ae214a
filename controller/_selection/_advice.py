"""What to change in a log that gave no certificate, or which experiment to run in its place."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from setarith.problem._log_defects import late_input, spike_rows, startup_rows
from setarith.problem._problem import Problem

from ._describe import duration
from ._rival import Rival


@dataclass(frozen=True)
class Defect:
    """Something in the log that is not the plant, and the change to the problem that leaves it out."""

    changes: dict[str, Any]
    text: str


def defects(problem: Problem) -> list[Defect]:
    """A start-up, isolated spikes and a late input. None of them is ever removed unasked."""
    found = []
    if shift := late_input(problem.stretches):
        shift += problem.input_shift
        text = f"The outputs respond in the input's own row, so it seems to be logged late: set input_shift = {shift}."
        found.append(Defect({"input_shift": shift}, text))
    if (rows := startup_rows(problem.stretches)) is not None:
        text = f"The log seems to begin with a start-up, unlike the rest: set rows = {list(rows)} to leave it out."
        found.append(Defect({"rows": list(rows)}, text))
    if spikes := spike_rows(problem.stretches):
        shown = ", ".join(map(str, spikes[:10])) + ", ..." * (len(spikes) > 10)
        text = (
            f"Rows {shown} hold isolated spikes. If they are faults of the logger, which the controller will not see, "
            "list them in skip_rows."
        )
        found.append(Defect({"skip_rows": [*(problem.skip_rows or ()), *spikes]}, text))
    return found


def experiment(problem: Problem, rival: Rival | None) -> str:
    """The experiment to run next. Without a ``rival`` that can be trusted, nothing is known of the plant's speed."""
    names, pole = " and ".join(problem.input_names), 1.0 if rival is None else rival.pole
    rows = sum(len(part.inputs) for part in problem.stretches)
    lag = 1 / max(abs(math.log(max(pole, 1e-3))), 2 / max(rows, 10))  # in rows
    if rival is not None and pole < 1 - 2 / max(rows, 10):
        return (
            f"Run this experiment: step {names} at random over most of the allowed range, each input on its own. "
            f"Hold each level for between a tenth of and three times {duration(problem, max(lag, 1))}, "
            f"the plant's slowest lag, and log at least {duration(problem, max(50 * lag, 1_000))}."
        )
    hold = "3 to 30 rows" if rival is None else f"about {duration(problem, min(max(lag / 3, 1), 100))}"
    return (
        f"Run this experiment: keep the plant under its present controller, and add an independent random signal to "
        f"{names}, as large as is safe, holding each level for {hold}. Step the set point across the range too, "
        "and log the input as it reaches the plant."
    )
