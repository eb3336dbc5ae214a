"""Proves again that a certificate's model encloses a problem's equations, and tests the log against them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from setarith._equations import Equations
from setarith._equations._enclosure import Enclosure, unproved_part
from setarith._equations._log_test import Transitions, findings
from setarith._numerics import _kernel as kernel
from setarith._numerics._errors import UndecidedError
from setarith._numerics._kernel import Array
from setarith._numerics._subdivision import Bounds
from setarith._polytope import Polytope
from setarith.problem._problem import Problem
from setarith.verify.checker import Unproved


class LoggedSteps(NamedTuple):
    """The steps of a problem's logs that its equations can be tested on."""

    transitions: Transitions
    places: list[tuple[str, int]]  # each one's log, and the row at which it starts
    left_out: int  # steps of a map during which the input was not held

    def place(self, t: int) -> str:
        """Where transition t starts, such as ``log.csv row 17``."""
        return "{} row {}".format(*self.places[t])


def require_enclosure(document: dict[str, Any], problem: Problem) -> None:
    """Raise `Unproved` unless the certificate's intervals and bound enclose the problem's equations over its limits.

    The document must have passed the checker. It is also refused if the problem's log contradicts the equations.
    """
    equations, source, design = problem.equations, document["source"], document["design"]
    if equations is None or source.get("equations") is None or source["prior"] is None:
        raise Unproved("the certificate is not about this problem: they differ in having equations")
    try:
        is_same = Equations.from_json(source["equations"]) == equations
    except ValueError as error:
        raise Unproved(f"the certificate's equations cannot be read: {error}") from None
    if not is_same:
        raise Unproved("the certificate is not about this problem: they differ in the equations")
    n, m = len(equations.state_names), len(equations.input_names)
    bound, whole = np.array(source["equations"]["bound"], dtype=float), np.array(source["bound"], dtype=float)
    center, radius = (np.array(source["prior"][part], dtype=float) for part in ("center", "radius"))
    if (bound.shape, whole.shape, center.shape, radius.shape) != ((n,), (n,), (n, n + m), (n, n + m)):
        raise Unproved("the certificate's model does not have the size of the equations")
    margin = problem.margin if isinstance(problem.disturbance, str) else None
    if source["equations"].get("margin") != margin or (margin is None and (bound != problem.disturbance).any()):
        raise Unproved("the certificate is not about this problem: they differ in the disturbance bound")
    if not (bound >= 0).all():
        raise Unproved("the certificate's disturbance bound is negative")
    point = np.array(design["operating_state"][:n] + design["operating_input"], dtype=float)
    claimed = Enclosure(center, radius, kernel.add_down(whole, -bound))
    try:
        part = unproved_part(claimed, equations, limit_box(problem, point), point)
    except (ValueError, UndecidedError) as error:
        raise Unproved(f"the equations could not be enclosed: {error}") from None
    if part is not None:
        raise Unproved(f"the certificate's model was not shown to enclose the equations: it fails for {part}")
    log = logged_steps(problem)
    if log.places:
        # An estimate is the margin times a bound that explains the log.
        least = bound if margin is None else bound / margin * (1 + 1e-9)
        if impossible := findings(equations, log.transitions, least, problem.measurement_noise).impossible:
            raise Unproved(f"no value of the parameters explains the step from {log.place(impossible[0])}")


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


def logged_steps(problem: Problem) -> LoggedSteps:
    """Each ``every`` rows in succession, with the input of each row."""
    assert problem.equations is not None
    every, n, m = problem.every or 1, len(problem.state_names), len(problem.input_names)
    states, inputs, successors = [np.zeros((0, n))], [np.zeros((0, every, m))], [np.zeros((0, n))]
    places: list[tuple[str, int]] = []
    for stretch in problem.stretches:
        starts = np.arange(0, len(stretch.signals) - every, every)
        states.append(stretch.signals[starts])
        inputs.append(stretch.inputs[starts[:, None] + np.arange(every)])
        successors.append(stretch.signals[starts + every])
        places += [(stretch.name, row) for row in stretch.rows[starts].tolist()]
    log = Transitions(*map(np.concatenate, (states, inputs, successors)))
    held = (log.inputs == log.inputs[:, :1]).all(axis=(1, 2))
    if problem.equations.is_continuous and not held.all():
        return LoggedSteps(log, places, 0)
    kept = Transitions(log.states[held], log.inputs[held, :1], log.successors[held])
    return LoggedSteps(kept, [places[t] for t in np.flatnonzero(held)], int(np.count_nonzero(~held)))
