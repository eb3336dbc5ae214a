"""What a problem asks of its equations: the box over which they must hold, and the logged steps to test them on."""

import hashlib
from typing import NamedTuple

import numpy as np

from setarith import Equations, Polytope
from setarith.internal import EPSILON, Array, Bounds, Findings, Transitions, findings, fitted_residual

from .specification import ParsedLog, Task

_STEADY = 1e-9  # relative; lengths that differ by less show only the rounding of the stamps


class LoggedSteps(NamedTuple):
    """The steps of a problem's logs that its equations can be tested on."""

    transitions: Transitions
    places: list[tuple[str, int]]  # each one's log, and the row at which it starts
    left_out: int  # steps of a map during which the input was not held
    jitter: float  # the most by which the stamps make a row longer or shorter than nominal, as a share

    def place(self, t: int) -> str:
        """Where transition t starts, such as ``log.csv row 17``."""
        return "{} row {}".format(*self.places[t])

    @property
    def sha256(self) -> str:
        """Of all states, then all inputs, then all successors, as little-endian doubles."""
        digest = hashlib.sha256()
        for part in (self.transitions.states, self.transitions.inputs, self.transitions.successors):
            digest.update(np.ascontiguousarray(part + 0.0, dtype="<f8").tobytes())  # the sum turns -0.0 into 0.0
        return digest.hexdigest()


def limit_box(task: Task, point: Array | None = None) -> Bounds:
    """Outer: the states and inputs within the limits, side by side, and the point."""
    lower = np.concatenate([task.limits.lower, task.input_limits.lower])
    upper = np.concatenate([task.limits.upper, task.input_limits.upper])
    n = len(task.signals.modelled)
    for limits, part in ((task.limits, slice(n)), (task.input_limits, slice(n, None))):
        if limits.H is not None and not (region := Polytope(*limits.rows[:2])).is_empty():
            box = region.box()
            lower[part], upper[part] = box.lower, box.upper
    return Bounds(lower, upper) if point is None else Bounds(np.minimum(lower, point), np.maximum(upper, point))


def step_findings(equations: Equations, task: Task, steps: Transitions, bound: Array) -> Findings:
    """Test steps against the equations, with a disturbance within ``bound`` of the middle of its range."""
    if task.disturbance.off_centre is not None:
        steps = steps._replace(successors=steps.successors - task.disturbance.off_centre.middle)
        bound = bound + 2 * EPSILON * (bound + np.abs(steps.successors).max(axis=0))  # outer: that difference rounds
    return findings(equations, steps, bound, task.signals.noise)


def logged_steps(equations: Equations, parsed: ParsedLog) -> LoggedSteps:
    """Each ``every`` rows in succession, with the input and the length of each row."""
    every, n, m = parsed.every or 1, len(equations.state_names), len(equations.input_names)
    states, inputs, successors = [np.zeros((0, n))], [np.zeros((0, every, m))], [np.zeros((0, n))]
    lengths: list[Array] = [np.zeros((0, every))]
    places: list[tuple[str, int]] = []
    for stretch in parsed.stretches:
        starts = np.arange(0, len(stretch.signals) - every, every)
        states.append(stretch.signals[starts])
        rows = starts[:, None] + np.arange(every)
        inputs.append(stretch.inputs[rows])
        time, nominal = stretch.time, parsed.row_time
        lengths.append(np.ones(rows.shape) if time is None or nominal is None else np.diff(time)[rows] / nominal)
        successors.append(stretch.signals[starts + every])
        places += [(stretch.name, row) for row in stretch.rows[starts].tolist()]
    stamped = np.concatenate(lengths)
    jitter = float(np.abs(stamped - 1).max(initial=0.0))
    is_followed = equations.is_continuous and jitter > _STEADY  # a map has no length to adjust
    log = Transitions(np.concatenate(states), np.concatenate(inputs), np.concatenate(successors))
    held = (log.inputs == log.inputs[:, :1]).all(axis=(1, 2))
    if equations.is_continuous and not held.all():
        return LoggedSteps(log._replace(lengths=stamped if is_followed else None), places, 0, jitter)
    whole = stamped.mean(axis=1, keepdims=True) if is_followed else None
    kept = log._replace(inputs=log.inputs[:, :1], lengths=whole).take(held)
    return LoggedSteps(kept, [places[t] for t in np.flatnonzero(held)], int(np.count_nonzero(~held)), jitter)


def estimated_bounds(equations: Equations, log: LoggedSteps, margin: float) -> list[Array]:
    """``margin`` times what the fitted equations leave unexplained, with steady steps and with the stamped ones.

    The better fit comes first. The list is empty if the equations cannot be followed through the log.
    """
    if not log.places:
        return []
    readings = [log.transitions._replace(lengths=None)] + [log.transitions] * (log.transitions.lengths is not None)
    bounds = [margin * fitted_residual(equations, reading) for reading in readings]
    return sorted((bound for bound in bounds if np.isfinite(bound).all()), key=lambda bound: np.log(bound).sum())
