"""The tables of maps.c. The certificate's errors and slacks cover their storage, and that code's rounding."""

import numpy as np

from setarith.controller._export._c_text import Section, Table
from setarith.controller._export._target import ExportError, Target
from setarith.internal import Array
from setarith.verify.maps import Wrap


def curve_tables(wrap: Wrap, prefix: str = "") -> list[Table]:
    """Each signal and input has a curve and then its inverse. Without a map, both have no piece."""
    maps, pieces, first = wrap.maps, list[Array](), [0]
    for curve in (*maps.outputs, *[None] * len(wrap.design.measured_min), *maps.inputs):
        for way in (1, -1):
            if curve is not None:
                knots, values = (curve.knots, curve.values)[::way]
                pieces += [*np.column_stack([knots[:-1], values[:-1], np.diff(values) / np.diff(knots)])]
            first.append(len(pieces))
    gains = [gain or (0, 1.0, 0.0) for gain in maps.gains]
    return [
        Table(
            f"{prefix}pieces", np.reshape(pieces or [np.zeros(3)], (-1, 3)), "The start, value and slope of each piece."
        ),
        Table(f"{prefix}first_piece", np.array(first), "Where each curve of (y, u), and then its inverse, starts."),
        Table(f"{prefix}followed", np.array([gain[0] for gain in gains]), "The output that each input's gain follows."),
        Table(f"{prefix}input_gain", np.array([gain[1:] for gain in gains], float), "That gain's offset and slope."),
    ]


def maps_section(wrap: Wrap, target: Target) -> Section:
    """Inner: the real inputs that keep the user's limits and rates. An input without a curve has a slack of 0."""
    design, maps, count = wrap.design, wrap.maps, len(wrap.maps.inputs)
    ranges, grids, slacks, floors = np.zeros((count, 2)), np.zeros(count), np.zeros(count), np.zeros(count)
    changes, planned = np.full(count, target.large), np.full(count, target.large)
    for k, (each, gain) in enumerate(zip(wrap.stored["inputs"], maps.gains, strict=True)):
        if each is None:
            continue
        ranges[k], grids[k], slacks[k] = each["range"], each["resolution"], each["slack"]
        if each["change_max"] is not None:
            changes[k] = min(each["change_max"], target.large)
            planned[k] = design.joint_b[design.joint_H[:, len(design.center) + k] != 0].min(initial=target.large)
        if gain is not None and (curve := maps.outputs[gain.output]) is not None:
            floors[k] = (
                gain.offset + gain.slope * curve.forward(wrap.stored["outputs"][gain.output]["range"])
            ).min() / 2
    box = target.inside(*ranges.T)
    if (box[:, 0] > box[:, 1]).any():
        raise ExportError("an input's limits hold no number of this precision: state it from its operating point")
    entries = [
        Table(
            "least_gain", floors, "Half the least gain within the limits. Outside them, it stands in for a smaller one."
        ),
        Table("real_box", box, "The range of each real input."),
        Table("real_resolution", grids, "The step of its grid, or 0."),
        Table("real_rate", target.below(changes), "Its largest change in a step."),
        Table("planned_rate", planned, "The largest change of its mapped value within a plan."),
        Table("slack", target.below(slacks), "What it may be off by through rounding."),
    ]
    return Section("The static maps", [*curve_tables(wrap), *entries])
