"""Less than was asked for, which a log may support: narrower limits, or fewer outputs. None of it is proved here."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from setarith.controller import _thresholds as thresholds
from setarith.controller._failure import Remedy, listed
from setarith.internal import Array
from setarith.problem.specification import ParsedLog, Task

from ._error_parts import ErrorParts

_TAILS = (0.0, 0.002, 0.005, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4)  # of the rows, beyond a new limit
_MOST_NARROWED = 2  # outputs, those with the largest errors first; each takes rows from the others
_LEAST_KEPT = 0.55  # of the rows; the search leaves out no more than half
_WORTH_A_SEARCH = 1.3  # times the room for each unit of error
_ABOUT_AS_ROOMY = 0.85  # of the most room for each unit of error, which wider limits are worth


def narrower_limits(task: Task, parts: ErrorParts) -> Iterator[Remedy]:
    """The limits that leave the most room beside the errors within them, if the large errors lie beyond."""
    lower, upper = (ends.copy() for ends in task.limits.box)
    kept = np.ones(len(parts.regressors), dtype=bool)
    for k in np.argsort(-parts.largest / (upper - lower))[:_MOST_NARROWED]:
        if np.isfinite(upper[k] - lower[k]) and (found := _best_ends(parts, k, kept, lower[k], upper[k])):
            lower[k], upper[k] = found
            kept &= _counted(parts.visited[:, :, k], *found)
    if not kept.all():
        kind = task.limits.kind
        settings = f"{kind}_min = {listed(lower, 17)} and {kind}_max = {listed(upper, 17)}"
        text = f"The largest errors lie at the ends of the range. The log supports narrower limits: {settings}."
        yield Remedy({f"{kind}_min": lower, f"{kind}_max": upper}, text)


def _counted(values: Array, low: float, high: float) -> Array:
    """The samples that a search within these limits still counts."""
    spare = thresholds.BEYOND_THE_LIMITS * (high - low)
    return np.asarray(((low - spare <= values) & (values <= high + spare)).all(axis=0))


def _best_ends(parts: ErrorParts, k: int, kept: Array, lowest: float, highest: float) -> tuple[float, float] | None:
    values = parts.visited[:, :, k]

    def room(ends: tuple[float, float]) -> float:
        rows = kept & _counted(values, *ends)
        return (ends[1] - ends[0]) / max(parts.largest_among(rows, k), 1e-300) if rows.mean() >= _LEAST_KEPT else 0.0

    digits = 2 - math.floor(math.log10(highest - lowest))
    lows, highs = (np.quantile(values, at).round(digits).tolist() for at in (_TAILS, 1 - np.array(_TAILS)))
    pairs = itertools.product([lowest, *lows], [highest, *highs])
    rooms = {(low, high): room((low, high)) for low, high in pairs if lowest <= low < high <= highest}
    needed = max(_ABOUT_AS_ROOMY * max(rooms.values()), _WORTH_A_SEARCH * rooms[lowest, highest], 1e-300)
    return max((ends for ends in rooms if rooms[ends] >= needed), key=lambda ends: ends[1] - ends[0], default=None)


def logged_inputs(task: Task, log: ParsedLog) -> Iterator[Remedy]:
    """The inputs' limits cut to what the log covered, if that is much less. No model then has to extrapolate."""
    inputs, (lower, upper) = np.vstack([part.inputs for part in log.stretches]), task.input_limits.box
    lowest, highest = np.maximum(lower, inputs.min(axis=0)), np.minimum(upper, inputs.max(axis=0))
    if (lowest < highest).all() and (highest - lowest < thresholds.WIDE_INPUTS * (upper - lower)).any():
        scale = 10.0 ** (2 - np.floor(np.log10(highest - lowest)))  # inward, to three digits of the width
        lowest, highest = np.ceil(lowest * scale) / scale, np.floor(highest * scale) / scale
        settings = f"input_min = {listed(lowest, 17)} and input_max = {listed(highest, 17)}"
        text = f"The log supports only the inputs that it covered: {settings}."
        yield Remedy({"input_min": lowest, "input_max": highest}, text)


def fewer_outputs(task: Task, errors: Array) -> Iterator[Remedy]:
    """As many as the inputs can hold. ``errors`` are shares of each one's range, and the least stay."""
    names, count = task.signals.modelled, len(task.signals.inputs)
    if len(names) > count:
        stay = np.sort(np.argsort(errors)[:count])
        changes: dict[str, Any] = {"outputs": [names[k] for k in stay]}
        changes |= {"output_min": task.limits.lower[stay], "output_max": task.limits.upper[stay]}
        changes |= {} if task.point.signals is None else {"operating_output": task.point.signals[stay]}
        dropped = ", ".join(name for name in names if name not in changes["outputs"])
        text = (
            f"The log supports a controller for {', '.join(changes['outputs'])} alone. NOTHING then limits {dropped}."
        )
        yield Remedy(changes, text)
