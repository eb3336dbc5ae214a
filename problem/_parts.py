"""From a problem's flat fields to its typed parts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ._disturbance import is_balanced, off_centre
from .specification import (
    Actuator,
    Disturbance,
    GivenEquations,
    GivenMatrices,
    Knowledge,
    Limits,
    OperatingPoint,
    Options,
    OutputLog,
    ParsedLog,
    Signals,
    StateLog,
    Task,
)

if TYPE_CHECKING:
    from ._problem import Problem

_TRACKING = ("tracked", "output_weight", "input_weight", "load_steps")


def task_of(problem: Problem) -> Task:
    kind, names = "output" if problem.has_outputs else "state", (problem.state_names, problem.measured_names)
    ranges = problem.measured_min, problem.measured_max
    signals = Signals(
        problem.has_outputs, *names, problem.input_names, *ranges, problem.measurement_noise, problem.units
    )
    disturbance, terminal = _disturbance(problem), (problem.terminal_H, problem.terminal_b)
    moves = disturbance.off_centre is not None and problem.operating_signals is not None and problem.terminal_H is None
    tracking = {name: getattr(problem, name) for name in _TRACKING}
    return Task(
        signals._replace(measured_rate=problem.measured_rate_max),
        Limits(kind, problem.state_names, *problem.signal_box, problem.state_H, problem.state_b),
        Limits("input", problem.input_names, problem.input_min, problem.input_max, problem.input_H, problem.input_b),
        Actuator(problem.input_rate_max, problem.input_resolution, problem.input_delay),
        OperatingPoint(problem.operating_signals, problem.operating_input, None if moves else problem.operating_input),
        disturbance,
        Options(
            gain=problem.gain,
            terminal=None if problem.terminal_H is None else terminal,
            initial=problem.initial_box,
            tube=problem.tube,
            max_horizon=problem.max_horizon,
            gives_horizon=problem.gives_horizon,
            gamma=problem.gamma,
            weight=problem.weight,
            precision=problem.precision,
            tracking={name: np.asarray(value).tolist() for name, value in tracking.items() if value is not None},
        ),
    )


def _disturbance(problem: Problem) -> Disturbance:
    if isinstance(problem.disturbance, str):
        return Disturbance(None, None, None, problem.margin, False)
    ends = off_centre({name: getattr(problem, name) for name in ("model", "disturbance", "bound_min", "bound_max")})
    centred = problem.disturbance if ends is None else ends.radius
    return Disturbance(problem.disturbance, centred, ends, None, problem.bound_min is not None)


def knowledge_of(problem: Problem, task: Task) -> Knowledge:
    log = None
    if problem.logs:
        method = problem.method, "method" not in vars(problem)["_derived"]
        settings = problem.row_time, problem.every, *method, problem.starts_at_rest, problem.cross_check
        applied = problem.input_shift, problem.skip_rows
        log = ParsedLog(problem.logs[0].name, problem.stretches, problem.log_notes, *settings, *applied)
    if problem.equations is not None:
        return GivenEquations(log, None, problem.equations)
    if log is None:
        # The model is measured from 0, or from a point that is given in full and so is an equilibrium.
        (state, held, _), ends = task.point, task.disturbance.off_centre
        zero = np.zeros(len(problem.state_names + problem.input_names))
        point = zero if state is None or held is None else np.concatenate([state, held])
        as_written = ends is not None and is_balanced(problem.model, ends, point)
        return GivenMatrices(None, problem.model, zero if as_written else point, problem.row_time)
    if not problem.has_outputs:
        return StateLog(log, problem.model)
    order, delays = (
        None if value is None else tuple(np.broadcast_to(value, count).tolist())
        for value, count in ((problem.order, 2), (problem.delay, len(problem.input_names)))
    )
    return OutputLog(log, None, problem.max_every, order, delays, maps=problem.maps)
