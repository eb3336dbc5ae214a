"""Where an uncertain system can go: in some steps, and in the long run."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from setarith._interval import IntervalMatrix, as_interval
from setarith._linalg import fixed_point_above, reaches
from setarith._numerics import _inputs
from setarith._numerics import _kernel as kernel
from setarith._numerics._errors import UndecidedError
from setarith._numerics._kernel import Array
from setarith._polytope import Polytope
from setarith._set import ConvexSet
from setarith._system import UncertainSystem, half_widths, sizes
from setarith._zonotope import Zonotope

_RELATIVE_TOLERANCE = 1e-4


def _as_zonotope(value: Any, name: str, size: int) -> Zonotope:
    if isinstance(value, Polytope):
        value = value.box()
    region = value if isinstance(value, ConvexSet) else as_interval(value)
    if region.shape != (size,):
        raise ValueError(f"{name} has members of shape {region.shape}, but ({size},) is needed")
    if isinstance(region, IntervalMatrix) and not np.isfinite(region.radius).all():
        raise ValueError(f"{name} is unbounded, but must be bounded")
    return region if isinstance(region, Zonotope) else Zonotope(region)


def _state_and_input(system: UncertainSystem, gain: Any) -> IntervalMatrix:
    """``[I; K]``, with K = 0 if there is no gain."""
    n, m = sizes(system)
    K = as_interval(np.zeros((m, n)) if gain is None else gain)
    _inputs.require_shape(K.center, "gain", (m, n))
    return IntervalMatrix.vstack([np.eye(n), K])


def reachable_sets(
    system: UncertainSystem, initial: Any, steps: int, gain: Any = None, inputs: Any = None, order: float | None = None
) -> list[Zonotope]:
    """Outer: the states at the steps 0 to ``steps`` under ``u = gain @ x + v``, for any v in the set ``inputs``.

    ``initial`` and ``inputs`` are points, interval vectors or zonotopes; a polytope counts as its box.
    Each step adds generators, unless ``order`` caps them as in `Zonotope.reduce`.

    >>> system = UncertainSystem([[0.5]], disturbance=1.0)
    >>> [Z.support([1]) for Z in reachable_sets(system, [0], 3)]
    [0.0, 1.0, 1.5, 1.75]
    """
    n, m = sizes(system)
    if operator.index(steps) < 0:
        raise ValueError(f"steps must not be negative, but is {steps}")
    stack, noise = _state_and_input(system, gain), IntervalMatrix(0.0, system.disturbance)
    pushes = np.zeros(n + m) if inputs is None else np.eye(n + m)[:, n:] @ _as_zonotope(inputs, "inputs", m)
    sets = [_as_zonotope(initial, "initial", n)]
    for _ in range(steps):
        # The radius meets |(x, u)| itself, which is tighter than the radius of A + B K meeting |x|.
        moved: Any = system.model @ (stack @ sets[-1] + pushes)
        following = (moved + noise)._with_axes_merged()
        sets.append(following if order is None else following.reduce(order))
    return sets


def minimal_invariant_set(
    system: UncertainSystem, gain: Any = None, tolerance: Any = None, max_terms: int = 5_000
) -> Zonotope:
    """Outer: a proved invariant set that holds all states that the disturbance can reach from the origin.

    It is ``Σ Φ^i ⟦d⟧`` over the first s powers of the nominal loop Φ, with a box d that also covers the later terms
    and the model's radius: the method of Raković et al. (2005), with one factor for each coordinate.
    Cutting the sum adds at most ``tolerance`` to each coordinate, by default 1e-4 of the set's half-width there.
    For an exact model, that bounds the distance to the minimal invariant set.
    Raises `UndecidedError` if no such set is proved bounded.

    >>> Z = minimal_invariant_set(UncertainSystem([[0.5]], disturbance=1.0))
    >>> 2 <= Z.support([1]) < 2.000001
    True
    """
    stack = _state_and_input(system, gain)
    allowed = None if tolerance is None else half_widths(tolerance, "tolerance", len(system.A))
    with np.errstate(all="ignore"):
        return _proved_invariant(system, stack, *_terms(system, stack, allowed, max_terms))


def _terms(
    system: UncertainSystem, stack: IntervalMatrix, allowed: Array | None, max_terms: int
) -> tuple[list[Array], Array]:
    """In floats: enough powers of the nominal loop, and the matrix by which the box d feeds back on itself."""
    n, model = len(system.A), system.model
    # The number of terms does not depend on the disturbance's size, so take one that cannot overflow or underflow.
    unit = system.disturbance.max() or 1.0
    w, allowed = system.disturbance / unit, None if allowed is None else allowed / unit
    closed = model.center @ stack.center
    if not _contracts(closed):
        raise UndecidedError("the nominal loop does not appear to be stable, so no bounded invariant set was found")
    # Room in the search for the rounding errors that the proof will meet.
    errors = 8 * (len(stack) + 4) * kernel.EPSILON * model.magnitude @ stack.magnitude + model.magnitude @ stack.radius
    powers, spread, total = [np.eye(n)], np.zeros((n, n)), np.zeros((n, n))
    for _ in range(max_terms):
        spread += model.radius @ np.abs(stack.center @ powers[-1]) + errors @ np.abs(powers[-1])
        total += np.abs(powers[-1])
        if not _contracts(spread):
            raise UndecidedError(
                "the model's radius feeds back more than the loop damps, so the set could not be bounded. "
                "Narrow the model, or choose a gain that settles faster."
            )
        following = closed @ powers[-1]
        growth = spread + np.abs(following)
        if _contracts(growth):
            box, least = (np.linalg.solve(np.eye(n) - matrix, w) * _driven(growth, w) for matrix in (growth, spread))
            if (total @ (box - least) <= (_RELATIVE_TOLERANCE * total @ box if allowed is None else allowed)).all():
                return powers, growth
        powers.append(following)
    raise UndecidedError(f"the tolerance was not reached with {max_terms} terms: raise tolerance or max_terms")


def _contracts(matrix: Array) -> bool:
    """A guess that steers the search. It proves nothing."""
    return bool(np.isfinite(matrix).all() and np.abs(np.linalg.eigvals(matrix)).max() < 1)


def _driven(growth: Array, w: Array) -> Array:
    """The coordinates of the box that the disturbance makes nonzero."""
    return np.asarray((w > 0) | (reaches(growth) @ (w > 0)))


def _proved_invariant(system: UncertainSystem, stack: IntervalMatrix, powers: list[Array], growth: Array) -> Zonotope:
    n, w = len(growth), system.disturbance
    for slack in (1e-11, 1e-7):
        box = fixed_point_above(growth * (1 + slack), w * (1 + slack))
        if box is None:
            break
        box = box * _driven(growth, w)
        G = np.hstack([power * box for power in powers])
        if not np.isfinite(G).all():
            break
        # A step turns each block of generators into the next. The first block is then free to take all that is left.
        left_over = system.model @ (stack @ G) - np.hstack([G[:, n:], np.zeros((n, n))])
        if (kernel.add_up(kernel.sum_up(left_over.magnitude), w) <= box).all():
            return Zonotope(np.zeros(n), G[:, G.any(axis=0)])
    raise UndecidedError("invariance could not be proved in doubles: the loop is nearly unstable, or the set too large")


def limit_set(system: UncertainSystem, gain: Any = None, tolerance: Any = None, max_terms: int = 5_000) -> Zonotope:
    """Outer: the set ``X_∞ = Σ T^i(W)`` that the closed loop approaches, where T belongs to ``A + B K``.

    It is `minimal_invariant_set` for the interval matrix ``A + B K``. It is bounded only if the spectral radius of
    ``Δ |[I; K]| Σ |Φ^j|`` is below 1, which stability does not imply. Raises `UndecidedError` unless that is proved.
    """
    sizes(system)  # refuses anything else
    loop = UncertainSystem(system.closed_loop(gain), disturbance=system.disturbance)
    return minimal_invariant_set(loop, None, tolerance, max_terms)
