"""What was chosen for a log, and how much the log supports it, in plain words."""

from __future__ import annotations

import math

import numpy as np

from setarith.controller._check import Check
from setarith.controller._identification._model import Model
from setarith.internal import Array
from setarith.problem.specification import ParsedLog, Task


def duration(log: ParsedLog, rows: float) -> str:
    """So many rows of the log, with their length in its time if that is known."""
    rows = round(rows) if rows >= 3 else round(rows, 1)
    text = f"{rows:,} row{'s' * (rows != 1)}"
    if log.row_time is None or log.row_time == 1:
        return text
    return f"{text} ({float(f'{rows * log.row_time:.4g}'):,.10g} in the log's time)"


def choices(model: Model, log: ParsedLog, compared: int) -> tuple[str, ...]:
    """The step, memory and dead times of a model of outputs."""
    structure, every = model.layout.structure, model.layout.structure.every
    found = [f"A step of the controller lasts {duration(log, every)}."]
    counts = f"{structure.output_order} for each output and {structure.input_order} for each input"
    if not structure.output_order and not structure.input_order:
        found.append("It predicts each output from the newest outputs and inputs alone.")
    elif structure.pole:
        lag = duration(log, every / -math.log(structure.pole))
        found.append(f"It remembers the past in filter stages, {counts}, each with a time constant of {lag}.")
    else:
        found.append(f"It remembers past values: {counts}.")
    if not structure.direct:
        found.append("A new output acts only through that memory, which smooths the sensor's noise.")
    for name, delay in zip(model.signals.inputs, structure.delays, strict=False):
        if delay:
            found.append(f"{name} acts after a dead time of {duration(log, delay * every)}.")
    if steps := model.layout.warm_up:
        found.append(f"It must observe the plant for {steps} step{'s' * (steps > 1)} before it is ready.")
    return (*found, f"This was chosen among {compared:,} models. Set every, order or delay under [data] to fix them.")


def support(model: Model, parsed: ParsedLog, task: Task) -> tuple[Check, ...]:
    """How many steps an estimated bound rests on, how large the bound is, and how far the limits leave the log."""
    log = model.source.log
    if log is None or log.transitions is None:
        return ()
    found = []
    if log.margin is not None:
        steps = log.transitions if log.held_only else log.transitions // log.every
        detail = (
            f"The estimated bound rests on {steps:,} independent steps of the log, "
            f"which is {steps / len(model.layout.columns):,.0f} for each of the {len(model.layout.columns)} regressors."
        )
        found.append(Check("independent steps", None, detail))
    signals = np.vstack([part.signals for part in parsed.stretches])
    lower, upper = task.limits.box
    widths = np.where(
        np.isfinite(upper / 2 - lower / 2), upper / 2 - lower / 2, np.ptp(signals, axis=0)[: len(lower)] / 2
    )
    shares = [
        f"{100 * bound / width:.2g}% of the half range of {name}"
        for name, bound, width in zip(task.signals.modelled, model.source.bound, widths, strict=True)
        if width > 0
    ]
    found.append(Check("size of the bound", None, f"The bound for one step is {', '.join(shares)}."))
    return (*found, _reach(parsed, task, signals))


def _reach(parsed: ParsedLog, task: Task, signals: Array) -> Check:
    inputs = np.vstack([part.inputs for part in parsed.stretches])
    lowest, highest = (np.concatenate([end(signals, axis=0), end(inputs, axis=0)]) for end in (np.min, np.max))
    lower, upper = np.hstack(
        [
            task.limits.box,
            [task.signals.measured_min, task.signals.measured_max],
            [task.input_limits.lower, task.input_limits.upper],
        ]
    )
    with np.errstate(all="ignore"):
        beyond = np.maximum(upper - highest, lowest - lower) / (highest - lowest)
    names, parts = task.signals.modelled + task.signals.measured + task.signals.inputs, []
    for k in np.argsort(-beyond)[:6]:
        if beyond[k] > 0.05:
            distance = f"by {beyond[k]:.2g} times the width of" if np.isfinite(beyond[k]) else "without end past"
            parts.append(f"{names[k]} {distance} the logged {lowest[k]:.4g} to {highest[k]:.4g}")
    if not parts:
        return Check("reach beyond the log", None, "The log covers the whole range that the limits allow.")
    detail = f"The limits reach beyond the log, where the plant is assumed to stay linear: {'; '.join(parts)}."
    return Check("reach beyond the log", None, detail)
