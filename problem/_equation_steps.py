"""What a problem asks of its equations: the box over which they must hold, and the logged steps to test them on."""

from __future__ import annotations

import hashlib
from typing import NamedTuple

import numpy as np

from setarith._equations._log_test import Findings, Transitions, findings, fitted_residual
from setarith._numerics._kernel import EPSILON, Array
from setarith._numerics._subdivision import Bounds
from setarith._polytope import Polytope

from ._problem import Problem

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


def limit_box(problem: Problem, point: Array | None = None) -> Bounds:
    """Outer: the states and inputs within the limits, side by side, and the point."""
    lower = np.concatenate([problem.state_min, problem.input_min])
    upper = np.concatenate([problem.state_max, problem.input_max])
    n = len(problem.state_names)
    for kind, rows, part in (("state", problem.state_H, slice(n)), ("input", problem.input_H, slice(n, None))):
        if rows is not None and not (region := Polytope(*problem.limit_rows(kind)[:2])).is_empty():
            box = region.box()
            lower[part], upper[part] = box.lower, box.upper
    return Bounds(lower, upper) if point is None else Bounds(np.minimum(lower, point), np.maximum(upper, point))


def step_findings(problem: Problem, steps: Transitions, bound: Array) -> Findings:
    """Test steps against the equations, with a disturbance within ``bound`` of the middle of its range."""
    assert problem.equations is not None
    if problem._off_centre is not None:
        steps = steps._replace(successors=steps.successors - problem._off_centre.middle)
        bound = bound + 2 * EPSILON * (bound + np.abs(steps.successors).max(axis=0))  # outer: that difference rounds
    return findings(problem.equations, steps, bound, problem.measurement_noise)


def logged_steps(problem: Problem) -> LoggedSteps:
    """Each ``every`` rows in succession, with the input and the length of each row."""
    assert problem.equations is not None
    every, n, m = problem.every or 1, len(problem.state_names), len(problem.input_names)
    states, inputs, successors = [np.zeros((0, n))], [np.zeros((0, every, m))], [np.zeros((0, n))]
    lengths = [np.zeros((0, every))]
    places: list[tuple[str, int]] = []
    for stretch in problem.stretches:
        starts = np.arange(0, len(stretch.signals) - every, every)
        states.append(stretch.signals[starts])
        rows = starts[:, None] + np.arange(every)
        inputs.append(stretch.inputs[rows])
        time, nominal = stretch.time, problem.row_time
        lengths.append(np.ones(rows.shape) if time is None or nominal is None else np.diff(time)[rows] / nominal)
        successors.append(stretch.signals[starts + every])
        places += [(stretch.name, row) for row in stretch.rows[starts].tolist()]
    stamped = np.concatenate(lengths)
    jitter = float(np.abs(stamped - 1).max(initial=0.0))
    is_followed = problem.equations.is_continuous and jitter > _STEADY  # a map has no length to adjust
    log = Transitions(np.concatenate(states), np.concatenate(inputs), np.concatenate(successors))
    held = (log.inputs == log.inputs[:, :1]).all(axis=(1, 2))
    if problem.equations.is_continuous and not held.all():
        return LoggedSteps(log._replace(lengths=stamped if is_followed else None), places, 0, jitter)
    whole = stamped.mean(axis=1, keepdims=True) if is_followed else None
    kept = log._replace(inputs=log.inputs[:, :1], lengths=whole).take(held)
    return LoggedSteps(kept, [places[t] for t in np.flatnonzero(held)], int(np.count_nonzero(~held)), jitter)


def estimated_bounds(problem: Problem, log: LoggedSteps) -> list[Array]:
    """``margin`` times what the fitted equations leave unexplained, with steady steps and with the stamped ones.

    The better fit comes first. The list is empty if the equations cannot be followed through the log.
    """
    assert problem.equations is not None
    if not log.places:
        return []
    readings = [log.transitions._replace(lengths=None)] + [log.transitions] * (log.transitions.lengths is not None)
    bounds = [problem.margin * fitted_residual(problem.equations, reading) for reading in readings]
    return sorted((bound for bound in bounds if np.isfinite(bound).all()), key=lambda bound: np.log(bound).sum())
