"""Fewer constraints and generators for a constrained zonotope, after Scott et al. (2016).

Adding any multiples of the constraints to the other rows changes no member, and dropping a constraint loses none.
So floats may choose the multiples freely, and only their one product with the lifted zonotope is enclosed.
"""

import numpy as np

from setarith._numerics._kernel import Array

from . import _terms
from ._lifted import Lifted
from ._terms import Terms


def reduced(Z: Lifted, generators: int, constraints: int) -> Lifted:
    """Outer, with at most so many of each. There must be a generator for each coordinate and each constraint."""
    terms = Z.terms
    if len(Z.constraints.center) > constraints:
        with np.errstate(all="ignore"):
            combination = _combination(Z, constraints)
        terms = _terms.assembled(_terms.product(Terms(combination, np.empty((0, *combination.shape))), terms))
    if len(terms.stack) > generators:
        terms = _terms.assembled(_terms.reduced(terms, generators, _units(terms.columns)))
    return Lifted(terms, Z.dimension)


def _units(rows: Array) -> Array:
    return np.asarray(np.abs(rows).max(axis=1, initial=0.0).clip(2.0**-900))


def _combination(Z: Lifted, constraints: int) -> Array:
    """A matrix [[I, *], [0, *]] that leaves so many constraints. Each other one is solved for a weight."""
    n, table = Z.dimension, Z.terms.together.T  # column 0 is the centre
    combination = np.eye(len(table))
    while len(combination) > n + constraints:
        current = combination @ table
        row, column = _cheapest_pivot(current[:n, 1:], current[n:, 1:], current[n:, 0])
        if column is not None:
            multiples = current[:, 1 + column] / current[n + row, 1 + column]
            following = combination - np.outer(multiples, combination[n + row])
            if np.isfinite(following @ table).all():
                combination = following
        combination = np.delete(combination, n + row, axis=0)
    combination[:, :n] = np.eye(len(combination), n)  # so it is already; soundness rests on this alone
    return combination


def _cheapest_pivot(G: Array, A: Array, offsets: Array) -> tuple[int, int | None]:
    """The constraint and the weight whose elimination seems to add least. No weight if the constraint is just dropped.

    Solving for a weight forgets that it lies in [-1, 1]. The cost is how far past that the others let it go, times
    the length of the shortest move that changes it by 1 and keeps the constraints.
    """
    if not (useful := A.any(axis=1) & np.isfinite(A).all(axis=1)).all():
        return int(useful.argmin()), None
    sizes = np.abs(A)
    ranges = np.nan_to_num((sizes.sum(axis=1) + np.abs(offsets))[:, None] / sizes - 1, nan=np.inf, posinf=np.inf)
    unit_rows = A / _units(A)[:, None]
    moves = np.eye(A.shape[1]) - np.linalg.pinv(unit_rows) @ unit_rows
    lengths = np.linalg.norm(np.vstack([G / _units(G)[:, None] @ moves, moves]), axis=0)
    costs = np.maximum(ranges.min(axis=0) - 1, 0.0) * (lengths / moves.diagonal().clip(1e-12))
    column = int(np.nan_to_num(costs, nan=np.inf, posinf=np.inf).argmin())
    return int(ranges[:, column].argmin()), column
