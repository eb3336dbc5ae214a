"""What was chosen for a log, and how much the log supports it, in plain words."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from setarith.controller._check import Check
from setarith.controller._guard._admissible_states import axis_bounds
from setarith.controller._identification._layout import Structure
from setarith.controller._identification._model import Model
from setarith.problem.specification import ParsedLog, Task
from setarith.verify import Certificate

_BEYOND, _FAR_BEYOND = 0.05, 0.25  # of the logged range's width: a reach that is noted, and one that gets a caution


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
    found += (_step_response if structure.step_response else _memory)(model, log)
    if steps := model.layout.warm_up:
        found.append(f"It must observe the plant for {steps} step{'s' * (steps > 1)} before it is ready.")
    settings = (
        "every under [data] to fix the step"
        if structure.step_response
        else "every, order or delay under [data] to fix them"
    )
    return (*found, f"This was chosen among {compared:,} models. Set {settings}.")


def _lag(structure: Structure, log: ParsedLog) -> str:
    return duration(log, structure.every / -math.log(structure.pole))


def _memory(model: Model, log: ParsedLog) -> Iterator[str]:
    structure = model.layout.structure
    counts = f"{structure.output_order} for each output and {structure.input_order} for each input"
    if not structure.output_order and not structure.input_order:
        yield "It predicts each output from the newest outputs and inputs alone."
    elif structure.pole:
        yield f"It remembers the past in filter stages, {counts}, each with a time constant of {_lag(structure, log)}."
    else:
        yield f"It remembers past values: {counts}."
    if not structure.direct:
        yield "A new output acts only through that memory, which smooths the sensor's noise."
    for name, delay in zip(model.signals.inputs, structure.delays, strict=False):
        if delay:
            yield f"{name} acts after a dead time of {duration(log, delay * structure.every)}."


def _step_response(model: Model, log: ParsedLog) -> Iterator[str]:
    structure, measured = model.layout.structure, " and the measured signals" * bool(model.signals.measured)
    yield f"The model is a step response: it predicts from the inputs{measured} alone, and never from past outputs."
    plain = max(structure.delays, default=0) + 1 + (0 if structure.pole else structure.input_order)
    recent = f"Each input's last {plain} values have weights of their own" if plain > 1 else "Each input acts at once"
    stages = f"{structure.input_order} filter stage{'s' * (structure.input_order > 1)}"
    tail = (
        f", and its past acts through {stages} with a time constant of {_lag(structure, log)}" if structure.pole else ""
    )
    yield f"{recent}{tail}."


def support(model: Model, parsed: ParsedLog, task: Task) -> tuple[Check, ...]:
    """How many steps an estimated bound rests on, and how large the bound is."""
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
    return tuple(found)


def reach(parsed: ParsedLog, task: Task, certificate: Certificate | None) -> Check:
    """How far the limits leave the log, in the user's units. A certificate may keep narrower ones than were asked."""
    signals, inputs = (np.vstack(each) for each in zip(*((p.signals, p.inputs) for p in parsed.stretches), strict=True))
    lowest, highest = (np.concatenate([end(signals, axis=0), end(inputs, axis=0)]) for end in (np.min, np.max))
    own, on_inputs, named = np.array(task.limits.box), np.array(task.input_limits.box), task.signals
    if certificate is not None:
        design = certificate._outside
        own = np.array(axis_bounds(design.state_limits_H, design.state_limits_b))[:, : design.modelled]
        on_inputs = np.array(axis_bounds(design.input_limits_H, design.input_limits_b))
    lower, upper = np.hstack([own, [named.measured_min, named.measured_max], on_inputs])
    with np.errstate(all="ignore"):
        beyond = np.maximum(upper - highest, lowest - lower) / (highest - lowest)
    names, parts, far = named.modelled + named.measured + named.inputs, [], []
    for k in np.argsort(-beyond)[:6]:
        if beyond[k] > _BEYOND:
            distance = f"by {beyond[k]:.2g} times the width of" if np.isfinite(beyond[k]) else "without end past"
            parts.append(f"{names[k]} {distance} the logged {lowest[k]:.4g} to {highest[k]:.4g}")
    for k in np.flatnonzero(beyond > _FAR_BEYOND):
        if names[k] not in named.measured:
            far.append(f"{names[k]} (logged from {lowest[k]:.4g} to {highest[k]:.4g})")
    if not parts:
        return Check("reach beyond the log", None, "The log covers the whole range that the limits allow.")
    detail = f"The limits reach beyond the log, where the plant is assumed to stay linear: {'; '.join(parts)}."
    if far and certificate is not None:
        detail += (
            f" CAUTION: the controller may take {' and '.join(far)} far beyond the log, which cannot show that the "
            "plant stays linear there. Narrow the limits, or log a wider range."
        )
    return Check("reach beyond the log", None, detail)
