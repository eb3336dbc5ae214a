"""Where an uncertain system can go: in some steps, and in the long run."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from setarith._constrained_zonotope import ConstrainedZonotope
from setarith._interval import IntervalMatrix, as_interval
from setarith._numerics import _inputs
from setarith._numerics._errors import UndecidedError
from setarith._polytope import Polytope
from setarith._set import ConvexSet
from setarith._system import UncertainSystem, half_widths, sizes
from setarith._zonotope import Zonotope

from . import _disturbance, _minimal_invariant, _set_recursion

MAX_ENTRIES = 2**28  # in all returned generators together: two gigabytes


def reachable_sets(
    system: UncertainSystem,
    initial: Any,
    steps: int,
    gain: Any = None,
    inputs: Any = None,
    order: float | None = None,
    disturbance: Any = None,
) -> list[Any]:
    """Outer: the states at the steps 0 to ``steps`` under ``u = gain @ x + v``, for any v in the set ``inputs``.

    Parameters
    ----------
    system
        The plants, with n states and m inputs.
    initial, inputs
        Points, interval vectors or zonotopes, of length n and m. Any other set counts as its box.
    steps
        How many steps to take. Each adds generators.
    gain
        An (m, n) matrix or interval matrix; zero by default.
    order
        The most generators a state in the sets after the first, as in `Zonotope.reduce`. Only what is returned is
        reduced, so the loss does not build up from step to step.
    disturbance
        A bound on ``|w|`` or any bounded set, in place of the system's own.

    Returns
    -------
    A `Zonotope` for each step, or a `ConstrainedZonotope` if the disturbance is one or is a polytope but no box.
    For an exact model and no ``order`` they are outer only by rounding.

    Raises
    ------
    ValueError
        If a shape does not fit, or a set is unbounded.
    OverflowError
        If the sets outgrow the doubles.
    UndecidedError
        If they would fill more than two gigabytes.

    Examples
    --------
    >>> system = UncertainSystem([[0.5]], disturbance=1.0)
    >>> [Z.support([1]) for Z in reachable_sets(system, [0], 3)]
    [0.0, 1.0, 1.5, 1.75]
    """
    system, shape = _disturbance.split(system, disturbance)
    n, m = sizes(system)
    if operator.index(steps) < 0:
        raise ValueError(f"steps must not be negative, but is {steps}")
    if order is not None and not order >= 1:
        raise ValueError(f"order must be at least 1, not {order}")
    K, start = _gain(system, gain), _as_zonotope(initial, "initial", n)
    V = None if inputs is None else _as_zonotope(inputs, "inputs", m)
    W = Zonotope(np.zeros(n)) if shape is None else shape.generated
    sets: list[Any] = [start if isinstance(W, Zonotope) else ConstrainedZonotope.from_set(start)]
    entries = 0
    with np.errstate(all="ignore"):
        for following in _set_recursion.steps(system, K, start, V, W, steps, order):
            sets.append(following)
            entries += following.generators.size + (0 if isinstance(following, Zonotope) else following.A.size)
            if entries > MAX_ENTRIES:
                raise UndecidedError(f"{len(sets)} of these sets fill two gigabytes: pass order, or take fewer steps")
    return sets


def _as_zonotope(value: Any, name: str, size: int) -> Zonotope:
    if isinstance(value, Polytope | ConstrainedZonotope):
        value = value.box()
    region = value if isinstance(value, ConvexSet) else as_interval(value)
    if region.shape != (size,):
        raise ValueError(f"{name} has members of shape {region.shape}, but ({size},) is needed")
    if isinstance(region, IntervalMatrix) and not np.isfinite(region.radius).all():
        raise ValueError(f"{name} is unbounded, but must be bounded")
    return region if isinstance(region, Zonotope) else Zonotope(region)


def _gain(system: UncertainSystem, gain: Any) -> IntervalMatrix:
    n, m = sizes(system)
    K = as_interval(np.zeros((m, n)) if gain is None else gain)
    _inputs.require_shape(K.center, "gain", (m, n))
    return K


def minimal_invariant_set(
    system: UncertainSystem, gain: Any = None, tolerance: Any = None, max_terms: int = 5_000, disturbance: Any = None
) -> Any:
    """Outer: a proved invariant set that holds all states at which the disturbance can keep the loop for ever.

    For a bound on ``|w|`` those are the states that it can reach from the origin. The result is then ``Σ Φ^i ⟦d⟧``
    over the first s powers of the nominal loop Φ, with a box d that also covers the later terms and the model's
    radius: the method of Raković et al. (2005), with one factor for each coordinate. For a set W of disturbances it
    is ``Σ Φ^i W`` over the first powers, plus such a set for what they leave out.

    Parameters
    ----------
    system
        The plants, with n states and m inputs.
    gain
        The (m, n) matrix of ``u = gain @ x``; zero by default.
    tolerance
        The most that cutting the sum and rounding add to each coordinate, as one number or n. By default it is
        1e-4 of the set's half-width there. For an exact model it bounds the distance to the minimal invariant set.
    max_terms
        The most powers in a sum.
    disturbance
        A bound on ``|w|`` or any bounded set, in place of the system's own.

    Returns
    -------
    A `Zonotope`, or a `ConstrainedZonotope` if the disturbance is one or is a polytope but no box.

    Raises
    ------
    UndecidedError
        If no such set is proved bounded, or the tolerance is out of reach.

    Examples
    --------
    >>> Z = minimal_invariant_set(UncertainSystem([[0.5]], disturbance=1.0))
    >>> 2 <= Z.support([1]) < 2.000001
    True
    """
    system, shape = _disturbance.split(system, disturbance)
    stack = IntervalMatrix.vstack([np.eye(len(system.A)), _gain(system, gain)])
    allowed = None if tolerance is None else half_widths(tolerance, "tolerance", len(system.A))
    with np.errstate(all="ignore"):
        if shape is None:
            return _minimal_invariant.for_bound(system.model, stack, system.disturbance, allowed, max_terms)
        return _minimal_invariant.for_set(system.model, stack, shape, allowed, max_terms)


def limit_set(
    system: UncertainSystem, gain: Any = None, tolerance: Any = None, max_terms: int = 5_000, disturbance: Any = None
) -> Any:
    """Outer: the set ``X_∞ = Σ T^i(W)`` that the closed loop approaches, where T belongs to ``A + B K``.

    It is `minimal_invariant_set` for the interval matrix ``A + B K``, with the same arguments and result. It is
    bounded only if the spectral radius of ``Δ |[I; K]| Σ |Φ^j|`` is below 1, which stability does not imply.
    Raises `UndecidedError` unless that is proved.

    >>> system = UncertainSystem(IntervalMatrix([[0.5]], 0.25), disturbance=1.0)
    >>> 4 <= limit_set(system).support([1]) < 4.001
    True
    """
    system, shape = _disturbance.split(system, disturbance)
    loop = UncertainSystem(system.closed_loop(gain), disturbance=system.disturbance)
    return minimal_invariant_set(loop, None, tolerance, max_terms, None if shape is None else shape.region)
