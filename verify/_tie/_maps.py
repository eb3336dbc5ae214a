"""The tie of a certificate's static maps to a problem. What remains is a plain certificate about the mapped log."""

import math
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np

from setarith.internal import Array
from setarith.problem.specification import Knowledge, Limits, OperatingPoint, OutputLog, Stretch, Task
from setarith.verify._design import Design

from ._mismatch import Table, require_agreement, require_same
from ._settings import is_last_grid_point


def unwrapped(maps: Table, design: Design, knowledge: Knowledge, task: Task) -> tuple[Design, Knowledge, Task]:
    """Raise `Unproved` unless the maps hold the problem's limits and actuator. Returns the rest, in mapped units.

    The checker has shown that the design's limits on a mapped signal imply those in the maps, so both are left out.
    """
    require_agreement(isinstance(knowledge, OutputLog) and knowledge.maps, "maps")
    assert knowledge.log is not None
    options, (signals, held, kept) = task.options, task.point
    for name in ("gain", "terminal", "weight"):  # these would be in the user's units
        require_agreement(getattr(options, name) is None, f"{name}, which cannot be given with maps")
    require_agreement(task.disturbance.bound is None or not any(maps["outputs"]), "the units of the disturbance bound")
    gains = tuple(g and (g["output"], g["offset"], g["slope"]) for g in (e and e["gain"] for e in maps["inputs"]))
    require_agreement(held is None or signals is not None or not any(gains), "the operating point")
    require_same(design.state_names[: design.modelled], task.signals.modelled, "state_names")
    require_same(design.input_names, task.signals.inputs, "input_names")

    log, is_mapped = knowledge.log, np.array([each is not None for each in maps["inputs"]])
    _require_rates(maps["inputs"], design, task)
    limits = _other_limits(maps["outputs"], task.limits, np.zeros(design.modelled), [s.signals for s in log.stretches])
    grids = task.actuator.resolution
    input_limits = _other_limits(maps["inputs"], task.input_limits, grids, [s.inputs for s in log.stretches])
    rates = np.where(is_mapped, np.inf, task.actuator.rate_max)
    z = np.zeros(design.modelled) if signals is None else _mapped(maps["outputs"], signals)
    held, kept = (None if u is None else _mapped_inputs(maps["inputs"], u, z) for u in (held, kept))
    task = task._replace(
        signals=task.signals._replace(gains=gains),
        limits=limits,
        input_limits=input_limits,
        actuator=task.actuator._replace(rate_max=rates, resolution=np.where(is_mapped, 0.0, grids)),
        point=OperatingPoint(None if signals is None else z, held, kept),
    )
    log = log._replace(stretches=tuple(_mapped_stretch(maps, stretch) for stretch in log.stretches))
    return _without_mapped_limits(design, maps), replace(knowledge, log=log), task


def _other_limits(entries: list[Table | None], limits: Limits, grids: Array, logged: list[Array]) -> Limits:
    """Each mapped signal has the problem's limits, and keeps to all of them that its curve and the log cover."""
    lower, upper, setting = limits.lower.copy(), limits.upper.copy(), f"the {limits.kind} limits"
    for k, each in enumerate(entries):
        if each is None:
            continue
        require_same(each["limits"], [None if math.isinf(end) else end for end in (lower[k], upper[k])], setting)
        require_agreement(limits.H is None or not limits.H[:, k].any(), setting)
        require_same(each.get("resolution", 0) if limits.kind == "input" else 0, grids[k], "input_resolution")
        seen = np.concatenate([part[:, k] for part in logged] or [np.zeros(1)])
        ends = -max(lower[k], each["knots"][0], seen.min()), min(upper[k], each["knots"][-1], seen.max())
        for stored, end in zip((-each["range"][0], each["range"][1]), ends, strict=True):
            require_agreement(is_last_grid_point(stored, end, grids[k]) if grids[k] else stored == end, setting)
        lower[k], upper[k] = -np.inf, np.inf
    return replace(limits, lower=lower, upper=upper)


def _require_rates(entries: list[Table | None], design: Design, task: Task) -> None:
    duration = Fraction(design.every if design.sample_time is None else design.sample_time)
    for each, rate in zip(entries, task.actuator.rate_max.tolist(), strict=True):
        if each is not None:
            require_agreement((each["change_max"] is None) == math.isinf(rate), "input_rate_max")
        if each is not None and each["change_max"] is not None:
            most = min(Fraction(rate) * duration, Fraction(sys.float_info.max))
            require_agreement(most * (1 - Fraction(1, 2**48)) <= each["change_max"] <= most, "input_rate_max")


def _without_mapped_limits(design: Design, maps: Table) -> Design:
    n, places = len(design.center), np.zeros(design.center.shape[1], dtype=bool)
    places[: design.modelled], places[n:] = (
        [each is not None for each in maps[side]] for side in ("outputs", "inputs")
    )
    fields: Table = {}
    for kind, is_mapped in (("state", places[:n]), ("input", places[n:]), ("joint", places)):
        kept = ~getattr(design, f"{kind}_limits_H")[:, is_mapped].any(axis=1)
        fields |= {f"{kind}_limits_{part}": getattr(design, f"{kind}_limits_{part}")[kept] for part in "Hb"}
    return replace(design, **fields)


def _mapped_stretch(maps: Table, stretch: Stretch) -> Stretch:
    z = _mapped(maps["outputs"], stretch.signals)
    return stretch._replace(signals=z, inputs=_mapped_inputs(maps["inputs"], stretch.inputs, z[:-1]))


def _mapped(entries: list[Table | None], values: Array) -> Array:
    """Each column through its curve. The order of operations is the controller's."""
    mapped = np.array(values, dtype=np.float64)
    for k, each in enumerate(entries):
        if each is not None:
            knots, heights, x = np.array(each["knots"], float), np.array(each["values"], float), values[..., k]
            piece = (x[..., None] >= knots[1:-1]).sum(axis=-1)
            slope = (heights[piece + 1] - heights[piece]) / (knots[piece + 1] - knots[piece])
            mapped[..., k] = heights[piece] + (x - knots[piece]) * slope
    return mapped


def _mapped_inputs(entries: list[Table | None], inputs: Array, z: Array) -> Array:
    mapped = _mapped(entries, inputs)
    for k, each in enumerate(entries):
        if each is not None and (gain := each["gain"]) is not None:
            mapped[..., k] *= gain["offset"] + gain["slope"] * z[..., gain["output"]]
    return mapped
