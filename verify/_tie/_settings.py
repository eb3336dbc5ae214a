"""The settings that a problem states directly: names, limits, actuators and the controller's options."""

import math
import sys
from fractions import Fraction

import numpy as np

from setarith.internal import Array
from setarith.problem.specification import Knowledge, Task
from setarith.verify._design import Design

from ._mismatch import Table, require_agreement, require_same

_SAME_TIME = 1e-8  # relative; a stored sample time drops the last digits that differences of time stamps leave
_EARLIER_HORIZON = 10  # the default of earlier releases, whatever the delay


def require_settings(document: Table, design: Design, knowledge: Knowledge, task: Task) -> None:
    """Raise `Unproved` unless the design has each setting of the problem. What the problem leaves open is free."""
    _require_signals(design, task)
    _require_options(design, task)
    if document["format"] > 1:  # format 1 stores none, and has nothing that depends on it
        _require_sample_time(design, knowledge.step_length(design.every))
    _require_limits(design, task)
    _require_rates(design, task)
    _require_measured_rates(design, task)
    _require_initial_states(document["initial"], design, task)


def _require_signals(design: Design, task: Task) -> None:
    modelled = design.modelled
    require_same(design.outputs, task.signals.are_outputs, "having outputs in place of states")
    require_same(design.state_names[:modelled], task.signals.modelled, "state_names")
    require_same(design.state_names[modelled : design.signals], task.signals.measured, "the measured signals")
    require_same(design.input_names, task.signals.inputs, "input_names")
    require_same(design.measurement_noise[:modelled], task.signals.noise, "measurement_noise")
    for name in ("measured_min", "measured_max"):
        require_same(getattr(design, name), getattr(task.signals, name), name)


def _require_options(design: Design, task: Task) -> None:
    for name in ("tube", "gamma", "precision"):
        require_same(getattr(design, name), getattr(task.options, name), name)
    require_same(design.input_delay, task.actuator.delay, "input_delay")
    require_same(design.input_resolution, task.actuator.resolution, "input_resolution")
    horizons = [task.options.max_horizon] + ([] if task.options.gives_horizon else [_EARLIER_HORIZON])
    require_agreement(task.options.max_horizon is None or design.max_horizon in horizons, "max_horizon")
    if task.point.kept_input is not None:
        require_same(design.operating_input, task.point.kept_input, "operating_input")
    H, b = task.options.terminal or (None, None)
    for name, given in (("weight", task.options.weight), ("terminal_H", H), ("terminal_b", b)):
        if given is not None:
            require_same(getattr(design, name), given, name)
    if task.point.signals is not None:
        require_same(design.operating_state[: design.modelled], task.point.signals, "the operating point")
    if task.options.gain is not None:
        require_same(design.gain, _on_whole_state(task.options.gain, design), "gain")


def _on_whole_state(rows: Array, design: Design) -> Array:
    """Rows on the modelled signals, with zeros for the other states."""
    return np.hstack([rows, np.zeros((len(rows), len(design.center) - design.modelled))])


def _require_sample_time(design: Design, step: float | None) -> None:
    if step is None or design.sample_time is None:
        require_same(design.sample_time, step, "the sample time")
    else:
        require_agreement(math.isclose(design.sample_time, step, rel_tol=_SAME_TIME), "the sample time")


def _require_limits(design: Design, task: Task) -> None:
    states, inputs = task.limits.rows, task.input_limits.rows
    require_same(design.state_limits_H, _on_whole_state(states.H, design), "the state limits")
    require_same(design.state_limits_b, states.b, "the state limits")
    require_same(design.input_limits_H, inputs.H, "the input limits")
    for row, stored, given in zip(inputs.H, design.input_limits_b.tolist(), inputs.b.tolist(), strict=True):
        on_one_input = np.count_nonzero(row) == 1 and np.abs(row).max() == 1
        step = float(np.abs(row) @ design.input_resolution) if on_one_input else 0.0
        require_agreement(is_last_grid_point(stored, given, step) if step else stored == given, "the input limits")


def is_last_grid_point(stored: float, limit: float, step: float) -> bool:
    """Whether ``stored`` is a multiple of ``step`` but for rounding, and the last one that keeps the limit."""
    count = Fraction(stored) / Fraction(step)
    on_grid = abs(count - round(count)) <= abs(count) / 2**48
    return on_grid and 0 <= Fraction(limit) - Fraction(stored) < Fraction(step)


def _require_rates(design: Design, task: Task) -> None:
    """Each rate limit is a pair of rows ``±(u - last) <= rate * step``, where a stage copies u into ``last``."""
    n, H, b = len(design.center), design.joint_limits_H, design.joint_limits_b
    limited = np.flatnonzero(np.isfinite(task.actuator.rate_max)).tolist()
    require_agreement(len(H) == 2 * len(limited), "input_rate_max")
    duration = Fraction(design.every if design.sample_time is None else design.sample_time)
    axes = np.eye(H.shape[1])
    for k in limited:
        copies = [i for i, stage in enumerate(design.memory, design.signals) if stage == (n + k, 0)]
        largest = min(Fraction(task.actuator.rate_max[k]) * duration, Fraction(sys.float_info.max))
        for sign in (1, -1):
            rows = [(sign * (axes[n + k] - axes[last]) == H).all(axis=1) for last in copies]
            bounds = [Fraction(bound) for found in rows for bound in b[found]]
            kept = any(largest * (1 - Fraction(1, 2**48)) <= bound <= largest for bound in bounds)
            require_agreement(kept, "input_rate_max")


def _require_measured_rates(design: Design, task: Task) -> None:
    """A given rate is the stored one. Otherwise there is none, or an estimate with the margin of the bound."""
    given, margin, stored = task.signals.measured_rate, design.measured_change_margin, design.measured_change_max
    if not isinstance(given, np.ndarray):
        require_agreement(not len(stored) or (margin or 0) == task.disturbance.margin, "measured_rate_max")
        return
    duration, most = Fraction(design.sample_time or design.every), Fraction(sys.float_info.max)
    require_agreement(margin is None and (len(stored) > 0 or bool(np.isinf(given).all())), "measured_rate_max")
    for rate, change in zip(given.tolist(), stored.tolist(), strict=False):
        least = min(Fraction(rate) * duration, most) if rate < math.inf else most
        require_agreement(least <= change <= least * (1 + Fraction(1, 2**48)), "measured_rate_max")


def _require_initial_states(claim: Table | None, design: Design, task: Task) -> None:
    """The claimed box is the problem's, with each measured signal's range and the memory at the operating point."""
    box = task.options.initial
    require_agreement((claim is None) == (box is None), "the initial states")
    if claim is not None and box is not None:
        memory = design.operating_state[design.signals :]
        require_same(claim["lower"], np.concatenate([box[0], design.measured_min, memory]), "the initial states")
        require_same(claim["upper"], np.concatenate([box[1], design.measured_max, memory]), "the initial states")
