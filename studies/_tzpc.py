"""A reconstruction of tube-based zonotopic predictive control (Farjadnia et al., 2024), the studies' baseline.

It is for plants with two states and box limits, works in floats, and has no certificate.
docs/results.md says which of its steps are inferred.
"""

import itertools
import math
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import daqp
import numpy as np

from setarith import IntervalMatrix, Polytope, Zonotope
from setarith.controller import InfeasibleError, SolverError
from setarith.internal import Array
from setarith.problem import Log
from setarith.problem.specification import Task

VARIANTS = ("neighbour", "covering")
_CONTRACTION = 0.01  # θ, which makes the tube at most 1% wider than the least invariant one
_MAX_TERMS = 500
_LP_INFEASIBLE = 2
_SIDES = 128  # of the polygon that stands for the terminal ellipse; it falls short by 0.03% of the radius
_MARGIN = 1e-5  # of each limit, left unused so that the solver's tolerance cannot cross it


@dataclass(frozen=True, eq=False)
class Tzpc:
    """A rigid tube around a nominal plan of fixed length, whose variables are y = (z₀, c₀, c₁, ...), with v = K z + c.

    It minimises ``y @ hessian @ y / 2`` over ``rows @ y <= bounds - shift @ x``. The terminal set is invariant,
    so a state that is feasible for a shorter horizon is feasible for this one.
    """

    gain: Array
    tube: Zonotope
    hessian: Array
    rows: Array
    bounds: Array
    shift: Array

    def feasible(self, x: Array) -> bool:
        """Whether the program has a solution at this state."""
        return self._plan(x) is not None

    def step(self, x: Array) -> Array:
        """The input ``v₀ + K (x - z₀)``, which is ``c₀ + K x``."""
        if (y := self._plan(x)) is None:
            raise InfeasibleError(f"TZPC has no plan from the state {x.tolist()}")
        m, n = self.gain.shape
        return np.asarray(y[n : n + m] + self.gain @ x)

    def _plan(self, x: Array) -> Array | None:
        room = self.bounds - self.shift @ x
        y, _, flag, _ = daqp.solve(self.hessian, np.zeros(len(self.hessian)), self.rows, room, primal_tol=_MARGIN / 10)
        if flag in (1, -1):
            return np.asarray(y) if flag == 1 else None
        from scipy.optimize import linprog

        # DAQP can cycle among the polygon's nearly parallel sides when there is no plan.
        if linprog(np.zeros(len(self.hessian)), self.rows, room, bounds=(None, None)).status == _LP_INFEASIBLE:
            return None
        raise SolverError(f"the QP solver failed on TZPC's problem (DAQP gave {flag})")


def tzpc(log: Log, task: Task, model: IntervalMatrix) -> dict[str, Tzpc | None]:
    """Each variant's controller for a problem with one log and the data-driven box of [A B]. None if it has none."""
    found = common_gain(model)
    if found is None:
        return dict.fromkeys(VARIANTS)
    gain, cost = found
    closed = model.center @ np.vstack([np.eye(len(cost)), gain])
    tubes = {variant: rigid_tube(closed, lumped_disturbance(log, task, model, variant)) for variant in VARIANTS}
    return {
        variant: None if tube is None else _controller(task, model.center, gain, cost, tube)
        for variant, tube in tubes.items()
    }


def lumped_disturbance(log: Log, task: Task, model: IntervalMatrix, variant: str) -> IntervalMatrix:
    """``W + Z_M + Z_ε``: the disturbance, the mismatch on the log, and the Lipschitz term between the samples."""
    assert task.disturbance.bound is not None
    pairs = np.hstack([log.states[:-1], log.inputs[: len(log.states) - 1]])
    residuals = log.states[1:] - pairs @ model.center.T
    if variant == "neighbour":  # what the authors' code computes: the distance from the first sample to the nearest
        between = np.linalg.norm(model.upper, axis=1) * np.linalg.norm(pairs[1:] - pairs[0], axis=1).min() / 2
    else:
        between = np.linalg.norm(model.radius, axis=1) * covering_radius(pairs, _limits(task))
    mismatch = IntervalMatrix.from_bounds(residuals.min(axis=0), residuals.max(axis=0))
    return mismatch + IntervalMatrix(np.zeros(len(between)), 2 * task.disturbance.bound + between)


def covering_radius(samples: Array, box: IntervalMatrix) -> float:
    """The farthest that a point of the box is from its nearest sample, from above and within 0.1%, by bisection."""
    from scipy.spatial import KDTree

    tree, centers, half = KDTree(samples), box.center[None], box.radius
    while True:
        distances, slack = tree.query(centers)[0], float(np.linalg.norm(half))
        if slack <= 1e-3 * distances.max():
            return float(distances.max()) + slack
        half = half / 2
        candidates = centers[distances + slack >= distances.max()]  # the cells that may hold the farthest point
        centers = (candidates[:, None] + _corners(len(half)) * half).reshape(-1, len(half))


def common_gain(model: IntervalMatrix) -> tuple[Array, Array] | None:
    """K, and the P of least trace with ``P - ΦᵀPΦ >= I + KᵀK`` at every vertex of the box. None if there are none."""
    import cvxpy as cp

    n, p = model.shape
    vertices = model.center + _corners(n * p).reshape(-1, n, p) * model.radius
    inverse, product = cp.Variable((n, n), symmetric=True), cp.Variable((p - n, n))
    stacked, cost = cp.vstack([inverse, product]), cp.Variable((n, n), symmetric=True)
    # The unknowns are P⁻¹, K P⁻¹ and a bound on P, whose trace is minimised.
    # By Schur complements, the inequality is [[P⁻¹, ., .], [Φ P⁻¹, P⁻¹, 0], [[I; K] P⁻¹, 0, I]] >= 0.
    first, second, third = np.split(np.eye(2 * n + p), [n, 2 * n], axis=1)
    shared = first @ inverse @ first.T + second @ inverse @ second.T + third @ third.T
    blocks = [(third + second @ vertex) @ stacked @ first.T for vertex in vertices]
    constraints = [shared + block + block.T >> 0 for block in blocks]
    constraints.append(cp.bmat([[cost, np.eye(n)], [np.eye(n), inverse]]) >> 0)
    program = cp.Problem(cp.Minimize(cp.trace(cost)), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            program.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return None
    if program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return None
    P = np.linalg.inv(inverse.value)
    return product.value @ P, P


def rigid_tube(closed: Array, disturbance: IntervalMatrix) -> Zonotope | None:
    """``Σ Φⁱ Z / (1 - θ)`` over the first κ powers, where ``Φ^κ Z ⊆ θ Z``, about the rest point of Z's centre."""
    terms = [np.diag(disturbance.radius)]
    while (share := (np.abs(closed @ terms[-1]).sum(axis=1) / disturbance.radius).max()) > _CONTRACTION:
        if len(terms) == _MAX_TERMS:
            return None
        terms.append(closed @ terms[-1])
    rest = np.linalg.solve(np.eye(len(closed)) - closed, disturbance.center)
    return Zonotope(rest, np.hstack(terms) / (1 - share))


def _corners(size: int) -> Array:
    return np.array(list(itertools.product((-1.0, 1.0), repeat=size)))


def _limits(task: Task) -> IntervalMatrix:
    """X × U."""
    lower, upper = (task.limits.lower, task.input_limits.lower), (task.limits.upper, task.input_limits.upper)
    return IntervalMatrix.from_bounds(np.concatenate(lower), np.concatenate(upper))


class _Rows(NamedTuple):
    """Constraints ``rows @ y <= bounds - shift @ x``."""

    rows: Array
    bounds: Array
    shift: Array


def _controller(task: Task, center: Array, gain: Array, cost: Array, tube: Zonotope) -> Tzpc | None:
    """The program at the state x, with the tube S, the terminal cost P and the horizon N. None if S leaves no room.

    minimise    Σ (|zⱼ|² + |vⱼ|²) + z_N' P z_N    over y = (z₀, c₀, ..., c_N₋₁)
    where       vⱼ = K zⱼ + cⱼ  and  zⱼ₊₁ = center (zⱼ, vⱼ)
    subject to  x - z₀ ∈ S,  z_N' P z_N <= α,  (zⱼ, vⱼ) ∈ (X × U) ⊖ (I; K) S
    """
    (m, n), limits, horizon = gain.shape, _limits(task), task.options.max_horizon or 1
    stack = np.vstack([np.eye(n), gain])
    taken = (stack @ tube).box()
    # The tightened limits, as [I; -I] (z, v) <= room.
    room = np.concatenate([limits.upper - taken.upper, taken.lower - limits.lower]) - _MARGIN
    if room.min() <= 0:
        return None
    size = n + m * horizon
    state, stages = np.eye(n, size), []  # zⱼ and each (zⱼ, vⱼ), as matrices on y
    for j in range(horizon):
        stages.append(np.vstack([state, gain @ state + np.eye(m, size, n + m * j)]))
        state = center @ stages[-1]
    root = np.linalg.cholesky(cost).T
    radius = (room / np.tile(np.linalg.norm(stack @ np.linalg.inv(root), axis=1), 2)).min()  # √α, the largest that fits
    blocks = [
        _start_in_tube(tube, size),
        _inside_circle(root @ state, radius),
        *(_Rows(np.vstack([pair, -pair]), room, np.zeros((len(room), n))) for pair in stages),
    ]
    weighted = np.vstack([*stages, root @ state])
    return Tzpc(gain, tube, weighted.T @ weighted, *map(np.concatenate, zip(*blocks, strict=True)))


def _start_in_tube(tube: Zonotope, size: int) -> _Rows:
    """``x - z₀ ∈ tube``, by its facets."""
    facets = Polytope.from_set(tube)
    lengths = np.linalg.norm(facets.H, axis=1)
    normals = facets.H / lengths[:, None]
    return _Rows(-normals @ np.eye(normals.shape[1], size), facets.b / lengths, normals)


def _inside_circle(point: Array, radius: float) -> _Rows:
    """``|point @ y| <= radius``, by an inscribed polygon."""
    angles = np.linspace(0, 2 * np.pi, _SIDES, endpoint=False)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    return _Rows(normals @ point, np.full(_SIDES, radius * math.cos(np.pi / _SIDES)), np.zeros(normals.shape))
