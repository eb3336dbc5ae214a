"""Schur stability of every member of an interval matrix."""

import itertools
import numbers
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from setarith import IntervalMatrix
from setarith.internal import Array, exact as _exact, fixed_point_above, kernel
from setarith.verify._verdict import Status, Verdict, worst

from . import _lyapunov
from ._branch import by_polynomials, by_resolvents, polynomial_cost
from ._family import Family
from ._search import NEAR_ONE, product_is_schur, spectral_radii, unstable_member, unstable_product

_MAX_POWER = 2**11
_MAX_SWITCHED_ENTRIES = 8  # up to so many uncertain entries, products of vertices are explored
_MAX_SWITCHED_STATES = 8
_SCOPES = {
    "proved": "member is Schur, even under switching",
    "refuted": "fixed member is Schur, though switching between them is unstable",
    "undecided": "fixed member is Schur, and switching between them is undecided",
}


@dataclass(frozen=True, eq=False, repr=False)
class SchurVerdict(Verdict):
    """The answer of `schur`. Each matrix in it holds doubles, or Fractions where no doubles would do.

    Attributes
    ----------
    status : "proved", "refuted" or "undecided"
        Whether every fixed member is Schur.
    witness : array, optional
        If ``status`` is refuted: a member that is not Schur.
    switching : "proved", "refuted" or "undecided"
        Whether the state goes to zero even if the member changes at every step.
    cycle : tuple of arrays
        If ``switching`` is refuted: members whose product is not Schur, in the order in which they are applied.
    """

    switching: Status = "undecided"
    cycle: tuple[Array, ...] = ()


@dataclass(frozen=True, eq=False)
class _Finding:
    """The answer for one block. ``cycle`` holds positions: one for an unstable member, more for a product."""

    status: Status
    reason: str
    switching: Status = "undecided"
    cycle: tuple[Array, ...] = ()


def schur(matrix: Any, gain: Any = None, *, budget: int = 5000) -> SchurVerdict:
    """Whether all eigenvalues of every member lie strictly inside the unit circle.

    Parameters
    ----------
    matrix : IntervalMatrix or array
        Of shape (n, n). With a gain it is ``[A B]``, of shape (n, n + m).
    gain : (m, n) array, optional
        K of ``u = K x``. The claim is then about ``A + B K``, and a witness is a member of ``[A B]``.
    budget : int
        The sub-boxes that each kind of branch and bound may test, so the verdict does not depend on the clock.

    Returns
    -------
    SchurVerdict
        It also says whether the loop is stable when the member changes at every step.

    Raises
    ------
    TypeError, ValueError
        If a shape does not fit, or the budget is no whole number.

    Examples
    --------
    >>> from setarith import IntervalMatrix
    >>> verdict = schur(IntervalMatrix([[0.0, 1.0], [-0.8, 0.0]], [[0.0, 0.0], [0.0, 1.0]]))
    >>> verdict.status, verdict.switching
    ('proved', 'refuted')
    >>> schur(IntervalMatrix([[1.0, 1.0]], 0.25), gain=[[-0.25]]).witness
    array([[1.25, 0.75]])
    """
    if isinstance(budget, bool) or not isinstance(budget, numbers.Integral) or budget < 0:
        raise ValueError(f"budget must be a whole number of sub-boxes, 0 or more, not {budget!r}")
    family = Family.of(matrix, gain)
    findings = []
    cycle: tuple[Array, ...] = ()
    with np.errstate(all="ignore"):
        for index, block in family.blocks():
            block, finding = (block, _decide(block.balanced(), budget)) if block.bounded else _decide_unbounded(block)
            if finding.status == "refuted":
                cycle = _members(family, index, block, finding.cycle)
                return SchurVerdict("refuted", finding.reason, cycle[0], "refuted", cycle)
            if finding.cycle and not cycle:
                cycle = _members(family, index, block, finding.cycle)
            findings.append(finding)
    status = worst(finding.status for finding in findings)
    # An unbounded entry between two blocks moves no eigenvalue, but it may grow faster than they decay.
    switching = worst([*(finding.switching for finding in findings), "proved" if family.bounded else "undecided"])
    reason = "; ".join(dict.fromkeys(finding.reason for finding in findings if finding.status == status))
    if status == "proved":
        reason = f"every {_SCOPES[switching]}: {reason}"
    return SchurVerdict(status, reason, None, switching, cycle)


def _members(family: Family, index: tuple[Array, ...], block: Family, cycle: tuple[Array, ...]) -> tuple[Array, ...]:
    """Members of the whole family around a block's unstable cycle, in doubles if it stays unstable in those."""
    bounded = family.clipped(1)
    members = [bounded.member(np.full(family.lower.shape, 0.5)) for _ in cycle]
    for member, position in zip(members, cycle, strict=True):
        member[index] = block.member(position)
    doubles = [rounded for member in members if (rounded := family.in_doubles(member)) is not None]
    if doubles and (
        all((a[index] == b[index]).all() for a, b in zip(doubles, members, strict=True))
        or not product_is_schur(block, [member[index] for member in doubles])
    ):
        return tuple(doubles)
    return tuple(members)


def _refuted(position: Array) -> _Finding:
    reason = "a member has an eigenvalue on or outside the unit circle, as exact arithmetic confirms"
    return _Finding("refuted", reason, "refuted", (position,))


def _decide_unbounded(block: Family) -> tuple[Family, _Finding]:
    """The characteristic polynomial is affine in each entry, so one that matters at all destabilises when large."""
    rng = np.random.default_rng(0)
    for exponent in (2, 8, 32, 128, 512, 1020, 4096):
        part = block.clipped(2**exponent)
        for position in rng.integers(1, 1024, (3, *block.lower.shape)) / 1024:
            if not part.is_schur_at(position):
                return part, _refuted(position)
    return block, _Finding("undecided", "an entry is unbounded, yet no large value of it was found unstable: bound it")


def _decide(family: Family, budget: int) -> _Finding:
    if len(family.lower) == 1:
        return _by_vertices(family)
    if reason := _by_magnitudes(family):
        return _Finding("proved", reason, "proved")
    if not family.uncertain.any():
        return _by_vertices(family)
    if (position := unstable_member(family, starts=4)) is not None:
        return _refuted(position)
    if _magnitudes_are_schur(family):
        return _Finding("proved", "the matrix of magnitudes is Schur", "proved")
    if _lyapunov.has_common_function(family.box, family.outputs):
        return _Finding("proved", "one quadratic Lyapunov function serves all", "proved")
    finding = _by_vertices(family) if len(family.lower) == 2 else _by_branching(family, budget)
    return finding if finding.status == "refuted" else _with_switching(family, finding, budget)


def _by_magnitudes(family: Family) -> str | None:
    """Proves stability under switching if ``|Φˢ| + Δ Σ_{j<s} |M Φʲ|`` has spectral radius below 1 for some s.

    That bounds the spectral radius of the loop gain ``Δ Σⱼ |M Φʲ|`` by 1. At s = 1 it is the magnitude test.
    """
    box, responses = family.box, family.outputs
    power, ones = IntervalMatrix(box.center) @ responses, np.ones(len(box))
    for doublings in range(_MAX_POWER.bit_length()):
        total = kernel.sum_up(responses.magnitude.reshape(2**doublings, -1).T).reshape(family.M.shape)
        loop_gain = kernel.product_up(box.radius, total)
        if fixed_point_above(kernel.add_up(power.magnitude, loop_gain), ones) is not None:
            return "the powers of the centre outweigh the radius" if doublings else "the matrix of magnitudes is Schur"
        if not np.isfinite(loop_gain).all() or spectral_radii(loop_gain) >= 1:
            break
        responses, power = IntervalMatrix.vstack([responses, responses @ power]), power @ power
    return None


def _magnitudes_are_schur(family: Family) -> bool:
    """The magnitude test in exact arithmetic, for a margin that rounding would hide."""
    if not spectral_radii((family.box @ family.outputs).magnitude) < 1 / NEAR_ONE:
        return False
    center, radius = (family.upper + family.lower) / 2, (family.upper - family.lower) / 2
    return _exact.is_schur(np.abs(family.loop(center)) + radius @ np.abs(family.M))


def _by_vertices(family: Family) -> _Finding:
    """Exact for one matrix, and for up to two states: Jury's conditions are then affine in each row."""
    n = len(family.lower)
    directions = [np.ones(n, dtype=object)]
    if n == 2:
        # A row of Θ M fills a polygon. Its vertices are the extremes in directions just beside its edges' normals.
        slopes = sorted({-x / y for x, y in family.M if y})
        between = [(a + b) / 2 for a, b in itertools.pairwise(slopes)]
        directions = [np.array([Fraction(1), slope]) for slope in (slopes[0] - 1, *between, slopes[-1] + 1)]
    ends = [sign * (family.M @ direction) > 0 for direction in directions for sign in (1, -1)]
    rows = [np.unique([end & uncertain for end in ends], axis=0) for uncertain in family.uncertain]
    for position in map(np.array, itertools.product(*rows)):
        if not family.is_schur_at(position):
            return _refuted(position)
    if not family.uncertain.any():
        return _Finding("proved", "the exact Schur-Cohn test passes", "proved")
    return _Finding("proved", "Jury's conditions hold at the vertices", "proved" if n == 1 else "undecided")


def _by_branching(family: Family, budget: int) -> _Finding:
    center = np.full(family.lower.shape, 0.5)
    middle = family.member(center)
    if not (_by_magnitudes(Family(middle, middle, family.M)) or family.is_schur_at(center)):
        return _refuted(center)
    if (position := unstable_member(family, starts=32)) is not None:
        return _refuted(position)
    cost = polynomial_cost(family)
    methods = [by_polynomials, by_resolvents] if 20 * cost <= budget else [by_resolvents]
    for method in methods:
        outcome = method(family, budget)
        if outcome is True:
            return _Finding("proved", "branch and bound finds no eigenvalue on the unit circle")
        if outcome is not None:
            return _refuted(outcome)
    return _Finding("undecided", f"no proof and no unstable member within a budget of {budget} sub-boxes: raise it")


def _with_switching(family: Family, finding: _Finding, budget: int) -> _Finding:
    if (cycle := unstable_product(family, starts=8)) is not None:
        return _Finding(finding.status, finding.reason, "refuted", tuple(cycle))
    count = int(family.uncertain.sum())
    if count <= _MAX_SWITCHED_ENTRIES and len(family.lower) <= _MAX_SWITCHED_STATES and 2**count <= budget:
        loops = [IntervalMatrix(family.loop(family.member(corner))) for corner in family.corners()]
        if all(np.isfinite(loop.radius).all() for loop in loops) and _lyapunov.products_contract(loops, budget):
            return _Finding("proved", "products of the vertices shrink one quadratic function", "proved")
    return finding
