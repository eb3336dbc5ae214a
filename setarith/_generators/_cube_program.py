"""The linear program of a constrained zonotope: maximise ``cost @ y`` subject to ``A y = b`` and ``|y| <= 1``.

No solver workspace is kept, so threads can share a set.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from setarith._numerics import _exact
from setarith._numerics._errors import UndecidedError
from setarith._numerics._exact_lp import MAX_PIVOTS
from setarith._numerics._kernel import Array

from . import _queries

SMALL = 120  # entries of A up to which the exact method is quicker than one call of HiGHS
MAX_WORK = 2_000_000  # rows squared times columns, for the exact method
_GAP = 1e-9  # how far a bound may lie above the solver's value, as a share of the range of the cost over the cube
_SINGULAR = 1e-13  # a singular value of rows of size 1 that rounding alone could give


class FloatOptimum(NamedTuple):
    """An optimum in floats, for a cost whose largest entry has size 1."""

    weights: Array
    multipliers: Array
    reduced_cost: Array


def guess(A: Array, b: Array, cost: Array) -> FloatOptimum | None:
    """HiGHS' answer, which proves nothing. None if it has none. The cost may be in Fractions."""
    from scipy.optimize import linprog

    unit_cost = _exact.nearest(cost / (np.abs(cost).max(initial=0) or 1))
    scale = _row_sizes(A, b)
    if not (len(cost) and np.isfinite(scale).all()):
        return None
    tolerances = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    found = linprog(-unit_cost, A_eq=A / scale[:, None], b_eq=b / scale, bounds=(-1, 1), options=tolerances)
    if not found.success:
        return None
    multipliers = -found.eqlin.marginals / scale
    return FloatOptimum(found.x, multipliers, unit_cost - multipliers @ A)


class ProvedBound(NamedTuple):
    """A proved upper bound, next to the cost of weights that miss the constraints by ``residual``."""

    value: Fraction
    residual: float  # the length of A y - b, with each row divided by its largest entry


def upper_bound(A: Array, b: Array, cost: Array) -> ProvedBound | None:
    """A bound from floats; or None if the exact method is needed or quicker.

    For any multipliers λ, every feasible y has ``cost @ y <= λ @ b + ‖cost - λ A‖₁``.
    """
    if A.size <= SMALL or (found := guess(A, b, cost)) is None:
        return None
    multipliers, weights = _exact.fractions(found.multipliers) * np.abs(cost).max(), found.weights.clip(-1, 1)
    bound = Fraction(_exact.product(multipliers, b).item() + np.abs(cost - _exact.product(multipliers, A)).sum())
    gap = bound - _exact.product(cost, weights).item()
    return ProvedBound(bound, _residual(A, b, weights)) if gap <= Fraction(_GAP) * np.abs(cost).sum() else None


def harmless_residual(A: Array, b: Array) -> float:
    """An estimate of the residual up to which weights are within `_GAP` of feasible ones. No soundness rests on it.

    In a nearly empty set, weights that miss by one rounding can be far from all feasible ones. But let feasible weights
    z be a distance s inside the cube, and σ be the least singular value of A. Weights that miss by r can be mended
    by a step of r/σ, for which a move of r/(σ s) of the way to z makes room (Robinson, 1975).
    """
    used = A.any(axis=1)
    inner = _queries.guess(A, _exact.fractions(b))
    if inner is None or not 0 < np.count_nonzero(used) <= A.shape[1]:
        return 0.0
    least = np.linalg.svd((A / _row_sizes(A, b)[:, None])[used], compute_uv=False)[-1]
    room = (least - _SINGULAR) * (1 - np.abs(inner[0]).max()) - _residual(A, b, inner[0])
    return max(_GAP * float(room), 0.0)


def _row_sizes(A: Array, b: Array) -> Array:
    return np.asarray(np.maximum(np.abs(A).max(axis=1, initial=0.0), np.abs(b)).clip(2.0**-900))


def _residual(A: Array, b: Array, weights: Array) -> float:
    """Formed exactly, so that it is zero only for feasible weights."""
    missed = (_exact.product(A, weights) - _exact.fractions(b)) / _exact.fractions(_row_sizes(A, b))
    return math.hypot(*_exact.above(np.abs(missed)))


def is_within_limit(A: Array) -> bool:
    """Whether `maximize` takes these constraints."""
    return len(A) * A.size <= MAX_WORK


def maximize(A: Array, b: Array, cost: Array) -> Array | None:
    """Exact: optimal weights as Fractions, or None if there are no feasible ones."""
    if not is_within_limit(A):
        raise UndecidedError(
            f"an exact answer needs a linear program with {len(A)} constraints on {A.shape[1]} generators, "
            "which is past the limit. Use reduce() first."
        )
    tableau, sizes = _Tableau(A, b, cost), np.abs(A).max(axis=0, initial=0.0)
    order = np.argsort(-sizes, kind="stable")
    if A.size > SMALL and (found := guess(A, b, cost)) is not None:
        # The solver's basis holds the weights off their bounds, and then those that cost least to move.
        with np.errstate(all="ignore"):
            order = np.lexsort((np.abs(found.reduced_cost) / sizes, np.abs(found.weights) > 1 - 1e-9))
        tableau.signs = np.where(found.weights < 0, -1, 1).astype(object)
    return tableau.solve() if tableau.choose_basis(order) else None


class _Tableau:
    """The dual simplex method for bounded variables, on integers with fraction-free pivots, under Bland's rule.

    Row i reads ``rows[i, :-1] @ y = rows[i, -1]``, and holds the determinant in the column of its basic weight.
    Each other weight sits at the bound that its reduced cost favours, so every basis is dual feasible.
    """

    def __init__(self, A: Array, b: Array, cost: Array) -> None:
        lines = [*np.column_stack([A, b]).tolist(), [*cost.tolist(), 0]]
        self.rows = np.array([_exact.primitive(line) for line in lines], dtype=object)  # the last has reduced costs
        self.determinant = 1
        self.basis: dict[int, int] = {}  # from a row to its basic weight
        self.signs = np.ones(A.shape[1], dtype=object)

    def _pivot(self, i: int, j: int) -> None:
        row = self.rows[i] * (1 if self.rows[i, j] > 0 else -1)
        self.rows = (self.rows * row[j] - np.outer(self.rows[:, j], row)) // self.determinant
        self.rows[i], self.determinant, self.basis[i] = row, row[j], j

    def choose_basis(self, order: Array) -> bool:
        """Take independent columns in that order. False if the equations contradict each other."""
        waiting = list(range(len(self.rows) - 1))
        for j in order.tolist():
            i = next((i for i in waiting if self.rows[i, j]), None)
            if i is not None:
                self._pivot(i, j)
                waiting.remove(i)
        return not any(self.rows[i, -1] for i in waiting)

    def solve(self) -> Array | None:
        costs = self.rows[-1, :-1]
        y = np.where(costs == 0, self.signs, np.sign(costs))
        y[list(self.basis.values())] = 0
        for _ in range(MAX_PIVOTS):
            levels = self.rows[:-1, -1] - self.rows[:-1, :-1].dot(y)  # the basic weights, times the determinant
            broken = [i for i in self.basis if abs(levels[i]) > self.determinant]
            if not broken:
                weights = _exact.fractions(y)
                for i, j in self.basis.items():
                    weights[j] = Fraction(levels[i], self.determinant)
                return weights
            i = min(broken, key=self.basis.__getitem__)
            side = 1 if levels[i] > 0 else -1
            helpful = np.flatnonzero(self.rows[i, :-1] * y * side < 0).tolist()
            if not helpful:
                return None
            j = min(helpful, key=lambda k: abs(Fraction(self.rows[-1, k], self.rows[i, k])))
            y[self.basis[i]], y[j] = side, 0
            self._pivot(i, j)
        raise UndecidedError(f"an exact linear program did not end within {MAX_PIVOTS} pivots")
