"""Verdicts on a polytope under a gain, alone or as the terminal set of a design. Both are judged untouched."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from setarith import Polytope, UncertainSystem, UndecidedError
from setarith.internal import Array, Maximizer, axis_scale, exact as _exact, inputs as _inputs, round_down, sizes
from setarith.verify._design import Design
from setarith.verify._verdict import Escape, Verdict
from setarith.verify.checker import Checker, Unproved, read

from ._evidence import Evidence
from ._pushes import allowed_push
from ._records import TerminalEvidence

_EXACT_CASES = 3_000  # rows times sign patterns, up to which a set that has no evidence is decided case by case
_INVARIANT = "every plant and disturbance keep each state of the set inside it"


def invariance(system: UncertainSystem, region: Polytope, gain: Any = None) -> Verdict:
    """Whether ``x⁺ = (A + B K) x + w`` keeps a polytope, for every member and disturbance.

    Parameters
    ----------
    system : UncertainSystem
        With n states and m inputs.
    region : Polytope
        Any polytope in n dimensions, also one that is unbounded or misses the origin. If it was given in numbers that
        are not doubles, the verdict is about those numbers.
    gain : (m, n) array, optional
        K of ``u = K x``; zero by default.

    Returns
    -------
    Verdict
        A refutation's witness is an `Escape`, and its reason says by how much the set fails.

    Raises
    ------
    TypeError, ValueError
        If the set is no `Polytope`, or a shape does not fit.

    Examples
    --------
    >>> from setarith import Polytope, UncertainSystem
    >>> system = UncertainSystem([[0.5]], disturbance=1.0)
    >>> invariance(system, Polytope([[1.0], [-1.0]], [2.0, 2.0])).status
    'proved'
    >>> invariance(system, Polytope([[1.0], [-1.0]], [1.999, 2.0])).witness.state
    array([1.999])
    """
    n, m = sizes(system)
    if not isinstance(region, Polytope):
        raise TypeError(f"the set must be a Polytope(H, b), not a {type(region).__name__}")
    if region.shape != (n,):
        raise ValueError(f"the set has {region.shape[0]} dimensions, but the system has {n} states")
    K = np.zeros((m, n)) if gain is None else _inputs.doubles(gain, "gain", (m, n))
    H, b = region._given_rows or (region.H, region.b)
    evidence = Evidence(system.model.center, system.model.radius, K, H, b)
    return _invariance(system, evidence, system.disturbance)


def _invariance(system: UncertainSystem, evidence: Evidence, disturbance: Array) -> Verdict:
    """A proof must cover ``disturbance``, but a witness may use only the system's own, which is no larger."""
    trees = None if evidence.is_rounded else evidence.invariance(disturbance)
    if trees is not None and evidence.extents is not None:
        with suppress(Unproved):
            stored = TerminalEvidence(evidence.extents, trees, []).to_json()
            evidence.checker.invariance(stored, read(disturbance.tolist(), None))
            return Verdict("proved", _INVARIANT)
    for i, signs, point in _likely_exits(evidence, system.disturbance):
        for state in _members_near(evidence, point, evidence.exact_row(i, signs, system.disturbance)[0]):
            if (verdict := _escape(system, evidence, i, state)) is not None:
                return verdict
    with suppress(UndecidedError):
        if (verdict := _case_by_case(system, evidence, disturbance)) is not None:
            return verdict
    return Verdict(
        "undecided", "no state was found that leaves the set, but no proof either, within the limit on sign cases"
    )


def _likely_exits(evidence: Evidence, disturbance: Array) -> list[tuple[int, Array, Array]]:
    """The rows that come closest to failing, each with the signs and the state at which an ascent ends."""
    H, b, stack = evidence.H, evidence.b, evidence.stack
    program, size = evidence.program, axis_scale(H, b)
    if evidence.extents is None:
        box = np.diag(1e-6 / size)
        program = Maximizer(np.vstack([H, box, -box]), np.concatenate([b, np.ones(2 * len(box))]), scale=size)
    found = []
    for i, h in enumerate(H):
        moved, spread, signs = h @ evidence.center @ stack, np.abs(h) @ evidence.radius, np.zeros(len(stack))
        for _ in range(4):
            best, previous = program.maximize(moved + (spread * signs) @ stack), signs
            signs = np.where(stack @ best.point < 0, -1.0, 1.0)
            if not (spread * (signs - previous)).any():
                break
        excess = moved @ best.point + spread @ np.abs(stack @ best.point) + np.abs(h) @ disturbance - b[i]
        found.append((excess / (abs(b[i]) or np.abs(h) @ size or 1.0), i, signs, best.point))
    return [entry[1:] for entry in sorted(found, key=lambda entry: -entry[0])[:3] if entry[0] > -1e-9]


def _members_near(evidence: Evidence, point: Array, objective: Array) -> Iterator[Array]:
    """Exact members of the set: doubles near a solver's point if there are any, and then the exact optimum."""
    H, b = evidence.exact_rows
    for state in (np.array([float(f"{x:.12g}") for x in point]), point, point * (1 - 1e-13), point * (1 - 1e-9)):
        if (H @ _exact.fractions(state) <= b).all():
            yield state
    with suppress(UndecidedError):
        solution = evidence.exact_program.maximize(objective.tolist())
        if solution.value > -np.inf:
            yield solution.point


def _escape(system: UncertainSystem, evidence: Evidence, i: int, state: Array) -> Verdict | None:
    """The refutation, if the worst plant that the user gave moves this member of the set across row i."""
    h, bound = (part[i] for part in evidence.exact_rows)
    pair = evidence.exact_stack @ _exact.fractions(state)
    lower, upper = system._given_bounds()
    high = (h[:, None] > 0) == (pair > 0)
    exact, push = np.where(high, upper, lower), allowed_push(system, np.sign(h).astype(int))
    inward = np.where(high, _exact.below(upper), _exact.above(lower))
    for plant in [inward] * bool(((lower <= inward) & (inward <= upper)).all()) + [exact]:
        excess = h @ (_exact.fractions(plant) @ pair + _exact.fractions(push)) - bound
        if excess > 0:
            reason = f"from the state {_point(state)}, a plant and a disturbance cross row {i + 1} of the set"
            return Verdict("refuted", reason + _by(excess, bound), Escape(state, plant, push))
    return None


def _point(state: Array) -> str:
    return "(" + ", ".join(f"{float(x):.6g}" for x in state) + ")"


def _by(excess: Fraction, bound: Any) -> str:
    return f" by {float(excess):.3g}" + (
        f", which is {100 * float(excess / Fraction(bound)):.3g}% of its bound" if bound > 0 else ""
    )


def _case_by_case(system: UncertainSystem, evidence: Evidence, disturbance: Array) -> Verdict | None:
    """One exact program for each row and sign pattern. It also serves sets that are unbounded or miss the origin."""
    choices = [
        [(1, -1) if used else (0,) for used in (h != 0) @ (evidence.radius != 0)] for h in evidence.exact_rows[0]
    ]
    if sum(2 ** sum(len(choice) - 1 for choice in row) for row in choices) * len(evidence.center) > 4 * _EXACT_CASES:
        return None
    for i, row in enumerate(choices):
        for signs in itertools.product(*row):
            objective, room = evidence.exact_row(i, np.array(signs), disturbance)
            solution = evidence.exact_program.maximize(objective.tolist())
            if solution.value > room:
                cause = "once measurement noise or rounding joins the disturbance"
                if system.disturbance_set is not None:
                    cause = "under the box around the set of disturbances, though it may be under that set"
                reason = f"row {i + 1} of the set is not kept {cause}"
                verdict = _escape(system, evidence, i, solution.point)
                return Verdict("undecided", reason) if verdict is None else verdict
    return Verdict("proved", _INVARIANT)


class Judgement:
    """Both claims about a design's terminal set. ``evidence`` is None unless both are proved."""

    def __init__(self, design: Design) -> None:
        self._design = design
        axes = None if design.axes is None else design.uncertainty
        self._search = Evidence(design.center, design.radius, design.gain, design.terminal_H, design.terminal_b, axes)
        self.evidence, self._reason = self._prove()

    def _prove(self) -> tuple[TerminalEvidence | None, str]:
        design, search = self._design, self._search
        if search.extents is None:
            return None, "the set must be bounded and hold the operating point, so that rounding can be bounded"
        rows = _on_pairs(design.state_H, design.state_b, design.input_H, design.input_b)
        rows += zip(design.joint_H, design.joint_b, strict=True)
        limits = [leaf for row, bound in rows if (leaf := search.limit(row, bound)) is not None]
        if len(limits) < len(rows):
            return None, "the set leaves no room inside the limits for measurement noise and the controller's rounding"
        if (trees := search.invariance(design.planning_disturbance)) is None:
            return None, "with the allowances for the controller's rounding, the set was not shown to be invariant"
        evidence, checker = TerminalEvidence(search.extents, trees, limits), Checker(design.to_json())
        try:
            stored = evidence.to_json()
            checker.allowances()
            checker.invariance(stored, checker.planning)
            checker.admissibility(stored)
        except Unproved as error:
            return None, str(error)
        return evidence, "the terminal set is invariant and within the limits, also with the controller's rounding"

    def invariance(self, system: UncertainSystem | None = None) -> Verdict:
        """Without evidence, the set is tried without the allowances for rounding, and a witness sought in ``system``.

        That is the design's box of plants with the ends that the user gave, and no noise. Pass it only if the design
        has no axes and no memory.
        """
        if self.evidence is not None:
            return Verdict("proved", _INVARIANT)
        if system is None:
            return Verdict("undecided", self._reason)
        return _invariance(system, self._search, self._design.disturbance)

    def recursive_feasibility(self, is_invariant: bool) -> Verdict:
        """Never refuted: where the terminal set breaks a limit the proof fails, but the controller need not."""
        if self.evidence is not None:
            return Verdict("proved", self._reason)
        cause = self._reason if is_invariant else "it rests on invariance"
        return Verdict("undecided", _broken_limit(self._design, self._search) or cause)


def _on_pairs(state_H: Array, state_b: Array, input_H: Array, input_b: Array) -> list[tuple[Array, Any]]:
    """Limits as rows on (x, u)."""
    n, m = state_H.shape[1], input_H.shape[1]
    rows = np.vstack([state_H @ np.eye(n, n + m), input_H @ np.eye(m, n + m, n)])
    return list(zip(rows, [*state_b, *input_b], strict=True))


def _broken_limit(design: Design, evidence: Evidence) -> str | None:
    """Which of the user's own limits a state of the terminal set breaks, and by how much."""
    origin = _exact.fractions(np.concatenate([design.operating_state, design.operating_input]))
    names, n = design.state_names + design.input_names, len(design.center)
    limits = _on_pairs(design.state_limits_H, design.state_limits_b, design.input_limits_H, design.input_limits_b)
    for row, bound in limits:
        room = Fraction(bound) - _exact.fractions(row) @ origin
        best = evidence.program.maximize(row @ evidence.stack)
        if best.value < round_down(room) * (1 - 1e-9):
            continue
        objective = _exact.fractions(row) @ evidence.exact_stack
        for state in _members_near(evidence, best.point, objective):
            if (excess := objective @ _exact.fractions(state) - room) > 0:
                subject = " and ".join(names[k] for k in np.flatnonzero(row))
                culprit = f"its state {_point(state)}" if row[:n].any() else f"at its state {_point(state)} the gain"
                return (
                    f"the proof needs a terminal set within the limits, but {culprit} breaks a limit on "
                    f"{subject}{_by(excess, room)}"
                )
    return None
