"""Robust invariance of an ellipsoid ``x' P x <= 1``. The level of a state x is ``x' P x``."""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from setarith import IntervalMatrix, UncertainSystem
from setarith.internal import Array, exact as _exact, inputs as _inputs, is_positive_definite, sizes, without_warnings
from setarith.verify._stability._family import Family
from setarith.verify._verdict import Escape, Verdict

from ._pushes import allowed_push

_MAX_SIGNS = 12  # up to so many uncertain rows and columns, the worst vertices are enumerated
_STARTS = 256
_MARGIN = 1e-6  # of the S-procedure's inequalities, above the solver's accuracy


def ellipsoid_invariance(system: UncertainSystem, shape: Any, gain: Any = None) -> Verdict:
    """Whether no plant and disturbance take a state of ``x @ shape @ x <= 1`` out of it under ``u = gain @ x``.

    For few states the test is tight; for many it is the S-procedure, which enumerates nothing.

    Parameters
    ----------
    system : UncertainSystem
        With n states and m inputs. For a set of disturbances, a proof covers the box around it.
    shape : (n, n) array
        P of ``x' P x <= 1``. It must be positive definite.
    gain : (m, n) array, optional
        K of ``u = K x``; zero by default.

    Returns
    -------
    Verdict
        A refutation's witness is an `Escape`. Unless the set is proved, the reason says how far the next state gets,
        and names a larger level that is invariant if one is found.

    Raises
    ------
    TypeError, ValueError
        If a shape does not fit, or P is not shown to be positive definite.

    Examples
    --------
    >>> system = UncertainSystem([[0.5]], disturbance=0.5)
    >>> ellipsoid_invariance(system, [[1.0]]).status, ellipsoid_invariance(system, [[4.0]]).status
    ('proved', 'refuted')
    """
    n, m = sizes(system)
    K = np.zeros((m, n), dtype=object) if gain is None else _inputs.rationals(gain, "gain", (m, n))
    family = Family(*system._given_bounds(), _exact.fractions(np.vstack([np.eye(n, dtype=object), K])))
    P = _inputs.rationals(shape, "shape", (n, n))
    claim = _Claim(family, system.disturbance, (P + P.T) / 2)
    if not is_positive_definite(claim.shape):
        raise ValueError(
            "shape is not positive definite, or too nearly singular to show it: x' P x <= 1 must be bounded"
        )
    with np.errstate(all="ignore"):
        return _judge(claim, system)


@dataclass(frozen=True, eq=False)
class _Claim:
    """The searches work on ``y = Lᵀ x`` with ``P = L Lᵀ``, where the ellipsoid is the unit ball in any units."""

    family: Family
    disturbance: Array
    P: Array  # Fractions

    @cached_property
    def shape(self) -> IntervalMatrix:
        return IntervalMatrix(self.P)

    @cached_property
    def ends(self) -> tuple[IntervalMatrix, IntervalMatrix]:
        return IntervalMatrix(self.family.lower), IntervalMatrix(self.family.upper)

    @cached_property
    def to_ball(self) -> Array:
        return np.asarray(np.linalg.cholesky(self.shape.center).T)

    @cached_property
    def from_ball(self) -> Array:
        from scipy.linalg import solve_triangular

        return np.asarray(solve_triangular(self.to_ball, np.eye(len(self.P))))

    @cached_property
    def vertices(self) -> tuple[Array, Array] | None:
        """The positions, and the signs of the disturbance, that can be worst up to ``x -> -x``; None if too many.

        The next states from x fill a box, and each corner of it comes from one sign per row and one per column.
        """
        uncertain = self.family.uncertain & (self.family.M != 0).any(axis=1)
        matters = np.concatenate([uncertain.any(axis=1) | (self.disturbance > 0), uncertain.any(axis=0)])
        if matters.sum() > _MAX_SIGNS:
            return None
        matters[np.argmax(matters)] = False
        signs = np.array(list(itertools.product(*((1.0, -1.0) if free else (1.0,) for free in matters))))
        rows, columns = signs[:, : len(self.P)], signs[:, len(self.P) :]
        return (rows[:, :, None] * columns[:, None, :] > 0).astype(float), rows


def _judge(claim: _Claim, system: UncertainSystem) -> Verdict:
    level, state, signs = _worst_state(claim, 1.0)
    if not math.isfinite(level):
        return Verdict("undecided", "the level of the next state is past the range of doubles: rescale the states")
    push = allowed_push(system, signs)
    if level > 1 - 1e-9 and (escape := _escape(claim, state, signs, push)) is not None:
        excess = _next_level(claim, escape) - 1
        reason = f"a next state has x' P x = 1 + {float(excess):.3g}, as exact arithmetic confirms"
        return Verdict("refuted", reason + _offer(claim), escape)
    proved, bound = _prove(claim)
    if proved:
        return Verdict("proved", f"no next state leaves the ellipsoid; the largest x' P x found is {level:.6g}")
    reason = f"the largest x' P x found at a next state is {level:.6g}, but the best bound on it is about {bound:.6g}"
    return Verdict("undecided", reason + _offer(claim))


def _offer(claim: _Claim) -> str:
    """Words on a larger level that is proved invariant. Growing the set is the same as shrinking the disturbance."""
    if _worst_state(claim, 0.0)[0] >= 1:
        return "; it does not shrink even with no disturbance, so scaling it cannot help"
    low, high = 0.0, 1.0
    for _ in range(20 if claim.disturbance.any() else 0):
        share = (low + high) / 2
        low, high = (share, high) if _worst_state(claim, share)[0] < 1 else (low, share)
    for room in (1.002, 1.1, 2.0) if low else ():
        level = f"{room / low**2:.4g}"
        if _prove(_Claim(claim.family, claim.disturbance, claim.P / Fraction(level)))[0]:
            return f"; x' P x <= {level} is proved invariant"
    return ""


def _worst_state(claim: _Claim, share: float) -> tuple[float, Array, Array]:
    """The largest next level found with that share of the disturbance, its state, and the signs of its disturbance."""
    box, M = claim.family.box, claim.family.outputs.center @ claim.from_ball
    loop, w = box.center @ M, share * claim.disturbance
    rng = np.random.default_rng(0)
    y, rows = rng.normal(size=(2, _STARTS, len(loop)))
    if claim.vertices is not None:
        levels, _, points = _vertex_optima(claim, *claim.vertices, share)
        best = np.argsort(-levels)[:8]
        y[: len(best)], rows[: len(best)] = points[best], claim.vertices[1][best]
    levels = np.zeros(_STARTS)
    for _ in range(200):
        y /= np.linalg.norm(y, axis=1, keepdims=True)
        outputs, signs = y @ M.T, np.copysign(1.0, rows)
        after = (y @ loop.T + signs * (np.abs(outputs) @ box.radius.T + w)) @ claim.to_ball.T
        previous, levels, states = levels, (after**2).sum(axis=1), y
        if not levels.max() > previous.max() * (1 + 1e-14) and (levels <= previous * (1 + 1e-4)).all():
            break
        rows = after @ claim.to_ball
        slope = rows @ loop + (np.abs(rows) @ box.radius * np.copysign(1.0, outputs)) @ M
        y = np.where(slope.any(axis=1, keepdims=True), slope, y)
    k = int(np.argmax(levels))
    return float(levels[k]), claim.from_ball @ states[k], signs[k]


def _escape(claim: _Claim, state: Array, signs: Array, push: Array) -> Escape | None:
    """The candidate in doubles, if exact arithmetic confirms it."""
    family = claim.family
    member = family.member(np.outer(signs, family.outputs.center @ state) >= 0)
    plants = [plant for plant in (family.in_doubles(member), member) if plant is not None]
    for plant, shrink in itertools.product(plants, (0.0, *2.0 ** np.arange(-53, -10, 3))):
        escape = Escape(state * (1 - shrink), plant, push)
        x = _exact.fractions(escape.state)
        if x @ claim.P @ x <= 1 < _next_level(claim, escape):
            return escape
    return None


def _next_level(claim: _Claim, escape: Escape) -> Fraction:
    """Exact: ``x' P x`` at the state that follows."""
    pair = claim.family.M @ _exact.fractions(escape.state)
    after = _exact.fractions(escape.plant) @ pair + _exact.fractions(escape.disturbance)
    return Fraction(after @ claim.P @ after)


def _prove(claim: _Claim) -> tuple[bool, float]:
    """Whether invariance is proved, and about what bound on the next level the method gives."""
    if claim.vertices is None:
        return _by_s_procedure(claim)
    levels, multipliers, _ = _vertex_optima(claim, *claim.vertices, 1.0)
    positions, signs = claim.vertices
    proofs = (
        _vertex_holds(claim, positions[k], signs[k] * claim.disturbance, multipliers[k], levels[k])
        for k in np.argsort(-levels)
    )
    return bool(levels.max() < 1 + 1e-9) and all(proofs), float(levels.max())


def _vertex_optima(claim: _Claim, positions: Array, signs: Array, share: float) -> tuple[Array, Array, Array]:
    """For each vertex the largest ``|A y + c|²`` on the unit ball, its multiplier and its y: a trust-region problem."""
    A = claim.to_ball @ claim.family.loops(positions) @ claim.from_ball
    c = (share * signs * claim.disturbance) @ claim.to_ball.T
    left, values, right = np.linalg.svd(np.nan_to_num(A))
    g = values * np.einsum("vik,vi->vk", left, c)
    gaps = values[:, :1] ** 2 - values**2
    high = np.linalg.norm(g, axis=1, keepdims=True) + 1e-100
    low = high * 1e-17
    for _ in range(60):
        middle = np.sqrt(low * high)
        outside = ((g / (gaps + middle)) ** 2).sum(axis=1, keepdims=True) > 1
        low, high = np.where(outside, middle, low), np.where(outside, high, middle)
    y, multipliers = g / (gaps + high), values[:, 0] ** 2 + high[:, 0]
    levels = multipliers + (c**2).sum(axis=1) + (g * y).sum(axis=1)
    y[:, 0] = np.copysign(np.sqrt(np.maximum(1 - (y[:, 1:] ** 2).sum(axis=1), 0.0)), y[:, 0])
    return levels, multipliers, np.einsum("vk,vkj->vj", y, right)


def _vertex_holds(claim: _Claim, position: Array, w: Array, multiplier: float, level: float) -> bool:
    """The S-lemma: ``1 - (next level) >= λ (1 - level)`` for all x, with some λ >= 0."""
    family, n = claim.family, len(w)
    inside, one = np.eye(n, n + 1), np.diag(np.eye(n + 1)[n])
    if level < 1:
        weight, P = IntervalMatrix(multiplier + (1 - level) / 2), claim.shape
        low, high = claim.ends
        member = IntervalMatrix.from_bounds(
            np.where(position, high.lower, low.lower), np.where(position, high.upper, low.upper)
        )
        step = IntervalMatrix.hstack([member @ family.outputs, w[:, None]])
        if is_positive_definite(weight * (inside.T @ P @ inside - one) + one - step.T @ P @ step):
            return True
    # With no slack, the multiplier must be exact. It is tried as a simple fraction.
    exact = np.column_stack([family.loop(family.member(position)), _exact.fractions(w)])
    inside, one, exact_weight = _exact.fractions(inside), _exact.fractions(one), Fraction(multiplier)
    return any(
        _is_semidefinite(value * (inside.T @ claim.P @ inside - one) + one - exact.T @ claim.P @ exact)
        for value in (exact_weight.limit_denominator(10**6), exact_weight)
    )


def _is_semidefinite(matrix: Array) -> bool:
    """Exact, for a symmetric matrix of Fractions."""
    while len(matrix):
        pivot, row = matrix[0, 0], matrix[0, 1:]
        if pivot < 0 or (pivot == 0 and any(row)):
            return False
        matrix = matrix[1:, 1:] - np.outer(row, row) / (pivot or 1)
    return True


def _by_s_procedure(claim: _Claim) -> tuple[bool, float]:
    """The next state is ``Φ x + diag(r) e`` with ``|e| <= D |ξ|``, where ξ is ``M x`` scaled and followed by a 1.

    If ``diag(v) > Dᵀ diag(τ) D`` with τ >= 0, then ``Σ τ e² <= Σ v ξ²``. The second inequality below then bounds the
    next level by ``λ x' P x + v[-1]``.
    """
    box, M, n = claim.family.box, claim.family.outputs, len(claim.P)
    reach = np.linalg.norm(M.center @ claim.from_ball, axis=1)
    scale = np.where(reach > 0, reach, 1.0)
    used = (claim.family.M != 0).any(axis=1)
    spread = IntervalMatrix.hstack([IntervalMatrix(box.radius) * (scale * used), claim.disturbance[:, None]])
    r = spread.center.sum(axis=1) + 1e-12 * reach[:n]
    D, outputs = spread / r[:, None], M / scale[:, None]
    step = IntervalMatrix.hstack([IntervalMatrix(box.center) @ M, np.diag(r)])
    whitened = claim.to_ball @ np.hstack([step.center[:, :n] @ claim.from_ball, np.diag(r)])
    found = _multipliers(whitened, outputs.center @ claim.from_ball, D.center)
    if found is None:
        return False, math.inf
    weight, tau, v = found
    on_state = IntervalMatrix(weight) * claim.shape - outputs.T @ np.diag(v[:-1]) @ outputs
    supply = np.eye(2 * n, n) @ on_state @ np.eye(n, 2 * n) + np.diag(np.concatenate([np.zeros(n), tau]))
    proved = (
        Fraction(weight) + Fraction(v[-1]) <= 1
        and is_positive_definite(np.diag(v) - D.T @ np.diag(tau) @ D)
        and is_positive_definite(supply - step.T @ claim.shape @ step)
    )
    return proved, weight + float(v[-1])


def _multipliers(step: Array, outputs: Array, D: Array) -> tuple[float, Array, Array] | None:
    """Non-negative λ, τ and v that make the S-procedure's bound least, on the unit ball.

    Minimise ``λ + v[-1]`` subject to ``diag(v) > Dᵀ diag(τ) D`` and
    ``blockdiag(λ I - outputsᵀ diag(v[:-1]) outputs, diag(τ)) > stepᵀ step``.
    """
    import cvxpy as cp

    n = len(step)
    weight, tau, v = cp.Variable(), cp.Variable(n), cp.Variable(D.shape[1])
    on_state = weight * np.eye(n) - outputs.T @ cp.diag(v[:-1]) @ outputs
    supply = cp.bmat([[on_state, np.zeros((n, n))], [np.zeros((n, n)), cp.diag(tau)]])
    rules = [
        cp.diag(v) - D.T @ cp.diag(tau) @ D >> _MARGIN * np.eye(D.shape[1]),
        supply - step.T @ step >> _MARGIN * np.eye(2 * n),
    ]
    try:
        with without_warnings():
            cp.Problem(cp.Minimize(weight + v[-1]), rules).solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return None
    if weight.value is None:
        return None
    return max(float(weight.value), 0.0), np.maximum(tau.value, 0.0), np.maximum(v.value, 0.0)
