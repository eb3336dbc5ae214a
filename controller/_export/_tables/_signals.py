"""The tables of signals.c: the operating point, the memory, and what the actuator can do."""

import numpy as np

from setarith.controller._export._c_text import Constant, Section, Table
from setarith.controller._export._rounding import Rounding, input_box
from setarith.controller._export._target import ExportError, Target, times
from setarith.controller._guard._admissible_states import is_axis_row
from setarith.internal import Array, fractions
from setarith.verify import Design


def memory_section(design: Design, target: Target) -> Section:
    origin = np.concatenate([design.operating_state, design.operating_input])
    entries: list[Table | Constant] = [
        Constant("LARGE", target.large, "stands for infinity"),
        Constant("LARGEST_SIGNAL", target.largest_signal, "a reading beyond this is taken for no number"),
        Constant("ASSUMES_REST", int(not design.warm_up), "whether a first step needs no observed ones before it"),
        Table("origin", origin, "The operating point (x, u)."),
    ]
    if len(design.measured_min):  # rounding is monotone, so a signal in its range is read as one within these
        ends = np.column_stack([design.measured_min, design.measured_max])
        entries.append(Table("measured_box", ends, "The range of each measured signal."))
    entries.append(Constant("MEASURED_RATES", int(np.isfinite(design.measured_reach).sum()), "signals with a rate"))
    if np.isfinite(design.measured_reach).any():  # with the guard's slack, for the rounding of two readings
        slack = 8 * float(target.unit) * np.maximum(np.abs(design.measured_min), np.abs(design.measured_max))
        reach = np.minimum(design.measured_reach + slack, target.large)
        entries.append(Table("measured_reach", reach, "How far each measured signal may move in a step."))
    if design.memory:
        n, signals = len(design.center), design.signals
        roots = [*range(n), *range(signals, signals + len(design.gain))]
        for k, stage in enumerate(design.memory, signals):
            roots[k] = roots[stage.source]
        sources, poles = (np.array(part) for part in zip(*design.memory, strict=True))
        entries += [
            Table("stage_source", sources, "What each stage filters, as a place in (x, u)."),
            Table(
                "stage_pole", poles, "How much of itself it keeps. Each is a number of 256ths, so 1 - pole is exact."
            ),
            Table("stage_root", np.array(roots[signals:n]), "The signal or input that it remembers, in (y, u)."),
        ]
    return Section("The signals", entries)


def actuator_section(design: Design, target: Target, rounding: Rounding) -> Section:
    """Inner: the inputs that keep the user's limits and rates."""
    n, limits = len(design.center), target.inside(*input_box(design, target))
    rate_states, rates, H, b = _rates_and_mixed_rows(design)
    entries: list[Table | Constant] = [
        Constant("RATE_LIMITS", int((rate_states >= 0).sum()), "inputs with a largest change in a step"),
        Constant("MIXED_INPUT_LIMITS", len(b), "limits on several inputs at once"),
        Table("input_box", limits, "The limits on single inputs."),
        Table("wanted_box", _wanted_box(design, target, limits), "Those limits within the working range."),
        Table("resolution", design.input_resolution, "The step of each input's grid, or 0."),
    ]
    if (rate_states >= 0).any():
        entries.append(Table("rate_state", rate_states, "The state that holds each input's last value, or -1."))
        entries.append(Table("rate", target.below(np.minimum(rates, target.large)), "Its largest fall and rise."))
    if len(b):
        origin = np.concatenate([design.operating_state, design.operating_input])
        unseen = times(np.abs(H[:, :n]), fractions(design.measurement_noise) + fractions(design.state_allowance))
        error = target.dot_error(H, 2 * rounding.sizes + fractions(np.abs(origin))) + unseen + 2 * target.tiny
        entries.append(Table("input_limit_normal", H, "Those limits, on (x, u) in the log's coordinates."))
        entries.append(Table("input_limit_bound", target.below(fractions(b) - error), "Their bounds, less rounding."))
    return Section("The actuator", entries)


def _wanted_box(design: Design, target: Target, limits: Array) -> Array:
    """Where the working range ends before the limits do, it is moved inward to the grid."""
    origin, extent = fractions(design.operating_input), fractions(design.input_range)
    box = target.inside(origin - extent, origin + extent)
    for k, step in enumerate(target.nearest(design.input_resolution).tolist()):
        if step:
            counts = np.array([np.ceil(box[k, 0] / step - 1e-6), np.floor(box[k, 1] / step + 1e-6)])
            box[k] = np.clip(target.nearest(counts * step), *box[k])
    box = np.column_stack([np.maximum(box[:, 0], limits[:, 0]), np.minimum(box[:, 1], limits[:, 1])])
    if (box[:, 0] > box[:, 1]).any():
        raise ExportError("an input's limits hold no number of this precision: state it from its operating point")
    return box


def _rates_and_mixed_rows(design: Design) -> tuple[Array, Array, Array, Array]:
    """For each input the state that copies it and its largest (fall, rise); then all other rows ``H (x, u) <= b``."""
    (m, n), mixed = design.gain.shape, ~is_axis_row(design.input_limits_H)
    H, b = [*np.pad(design.input_limits_H[mixed], ((0, 0), (n, 0)))], [*design.input_limits_b[mixed]]
    states, rates, axes = np.full(m, -1), np.full((m, 2), np.inf), np.eye(n + m)
    for row, bound in zip(design.joint_limits_H, design.joint_limits_b, strict=True):
        i, k = int(np.abs(row[:n]).argmax()), int(np.abs(row[n:]).argmax())
        copies = i >= design.signals and design.memory[i - design.signals] == (n + k, 0.0) and states[k] in (-1, i)
        if copies and abs(row[n + k]) == 1 and (row == row[n + k] * (axes[n + k] - axes[i])).all():
            side = int(row[n + k] > 0)
            states[k], rates[k, side] = i, min(rates[k, side], bound)
        else:
            H.append(row)
            b.append(bound)
    return states, rates, np.array(H).reshape(-1, n + m), np.array(b)
