"""Proves again that a certificate's model encloses a problem's equations, and tests the log against them."""

import numpy as np

from setarith import Equations, UndecidedError
from setarith.internal import Array, Enclosure, kernel, unproved_part
from setarith.problem.internal import LoggedSteps, estimated_bounds, limit_box, logged_steps, step_findings
from setarith.problem.specification import GivenEquations, Task
from setarith.verify._source import EquationsSource
from setarith.verify.checker import Unproved

from ._mismatch import Table, require_agreement, require_same

_OTHER_MACHINE = 1e-4  # the share by which another machine's rounding could change a nonlinear fit's largest error


def require_enclosure(source: Table, point: Array, given: GivenEquations, task: Task) -> None:
    """Raise `Unproved` unless the certificate's intervals and bound enclose the problem's equations over its limits.

    ``point`` holds the operating state and input. The certificate must have passed the checker, and is also refused
    if the problem's log contradicts the equations.
    """
    require_agreement(source["equations"] is not None and source["prior"] is not None, "having equations")
    equations, stored, ends = given.equations, EquationsSource.from_json(source), source.get("range")
    bound = np.array(source["bound"], dtype=np.float64)
    center, radius = np.array([source["prior"]["center"], source["prior"]["radius"]], dtype=np.float64)
    try:
        is_same = Equations.from_json(stored.formulas) == equations
    except (ValueError, TypeError) as error:
        raise Unproved(f"the certificate's equations cannot be read: {error}") from None
    require_agreement(is_same, "the equations")
    n, m = len(equations.state_names), len(equations.input_names)
    if (stored.bound.shape, bound.shape, center.shape) != ((n,), (n,), (n, n + m)):
        raise Unproved("the certificate's model does not have the size of the equations")
    require_same(stored.margin, task.disturbance.margin, "the disturbance bound")
    require_same(ends and (ends["min"], ends["max"]), task.disturbance.off_centre, "the range of the disturbance")
    if task.disturbance.bound is not None:
        require_same(stored.bound, task.disturbance.centred, "the disturbance bound")
    if not (stored.bound >= 0).all():
        raise Unproved("the certificate's disturbance bound is negative")
    _require_log(stored, given, task)
    # What the whole bound holds beyond the user's own must cover the operating point's offset.
    claimed = Enclosure(center, radius, kernel.add_down(bound, -stored.bound))
    try:
        equations._require_assumptions(*limit_box(task, point))
        part = unproved_part(claimed, equations, limit_box(task, point), point, stored.middle)
    except (ValueError, UndecidedError) as error:
        raise Unproved(f"the equations could not be enclosed: {error}") from None
    if part is not None:
        raise Unproved(f"the certificate's model was not shown to enclose the equations: it fails for {part}")


def _require_log(stored: EquationsSource, given: GivenEquations, task: Task) -> None:
    require_agreement((stored.log_sha256 is not None) == (given.log is not None), "having a log")
    if given.log is None:
        return
    log = logged_steps(given.equations, given.log)
    # An estimate is the margin times a bound that explains the log.
    least = stored.bound if stored.margin is None else stored.bound / stored.margin * (1 + 1e-9)
    if log.places and (impossible := step_findings(given.equations, task, log.transitions, least).impossible):
        raise Unproved(f"no value of the parameters explains the step from {log.place(impossible[0])}")
    if stored.log_sha256 != log.sha256:
        raise Unproved("the certificate is not about this log: their hashes differ")
    if stored.margin is not None:
        _require_estimate(stored.bound, estimated_bounds(given.equations, log, stored.margin), log)


def _require_estimate(bound: Array, estimates: list[Array], log: LoggedSteps) -> None:
    """Each step may be explained by parameters of its own. The estimate asks more: one set for the whole log."""
    if not estimates:
        raise Unproved("no disturbance bound can be estimated from this problem's log")
    rounding = 2.0**-48 * np.abs(log.transitions.successors).max(axis=0)
    if not any(((bound + rounding) * (1 + _OTHER_MACHINE) >= estimate).all() for estimate in estimates):
        found = estimates[0].tolist()
        raise Unproved(f"the certificate's disturbance bound is {bound.tolist()}, but this problem's is {found}")
