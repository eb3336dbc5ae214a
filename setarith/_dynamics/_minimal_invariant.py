"""Small invariant sets: sums of powers of the nominal loop, cut off in floats and then proved invariant."""

from dataclasses import dataclass

import numpy as np

from setarith._constrained_zonotope import ConstrainedZonotope
from setarith._dynamics._disturbance import Shape, repeated
from setarith._interval import IntervalMatrix
from setarith._linalg import fixed_point_above, reaches
from setarith._numerics import _kernel as kernel
from setarith._numerics._errors import UndecidedError
from setarith._numerics._kernel import Array
from setarith._zonotope import Zonotope

_RELATIVE_TOLERANCE = 1e-4
_SLACKS = (2.0**-48, 2.0**-44, 1e-11, 1e-7)  # by which the box is widened until its proof goes through
_UNSTABLE = "the nominal loop does not appear to be stable, so no bounded invariant set was found"


@dataclass(frozen=True)
class _Series:
    """In floats: the powers of the nominal loop that are summed, and the box d that they act on."""

    powers: list[Array]
    total: Array  # of their absolute values
    growth: Array  # by which d feeds back on itself
    least: Array  # d, if the sum were not cut and nothing rounded


def for_bound(
    model: IntervalMatrix, stack: IntervalMatrix, w: Array, allowed: Array | None, max_terms: int
) -> Zonotope:
    """For the plants ``x⁺ = model @ stack @ x + w`` with a bound on ``|w|``."""
    series = _series(model, stack, w, allowed, max_terms)
    n, growth = len(w), series.growth
    for slack in _SLACKS:
        box = fixed_point_above(growth * (1 + slack), w * (1 + slack))
        if box is None:
            break
        for _ in range(50):  # that solver leaves more room than a small tolerance allows
            box = (growth @ box + w) * (1 + slack) + 2.0**-900
        box = box * _driven(growth, w)
        G = np.hstack([power * box for power in series.powers])
        if not np.isfinite(G).all():
            break
        # A step turns each block of generators into the next. The first block is then free to take all that is left.
        left_over = model @ (stack @ G) - np.hstack([G[:, n:], np.zeros((n, n))])
        if (kernel.add_up(kernel.sum_up(left_over.magnitude), w) <= box).all():
            if allowed is not None:
                _require_within(series.total @ (box - series.least), allowed)
            return Zonotope(np.zeros(n), G[:, G.any(axis=0)])
    raise UndecidedError("invariance could not be proved in doubles: the loop is nearly unstable, or the set too large")


def _series(model: IntervalMatrix, stack: IntervalMatrix, w: Array, allowed: Array | None, max_terms: int) -> _Series:
    # The number of terms does not depend on the disturbance's size, so take one that cannot overflow or underflow.
    n, unit = len(w), w.max() or 1.0
    w, closed = w / unit, model.center @ stack.center
    if not _contracts(closed):
        raise UndecidedError(_UNSTABLE)
    # Room in the search for the rounding errors that the proof will meet.
    errors = 8 * (len(stack) + 4) * kernel.EPSILON * model.magnitude @ stack.magnitude
    powers, spread, total = [np.eye(n)], np.zeros((n, n)), np.zeros((n, n))
    for _ in range(max_terms):
        total += np.abs(powers[-1])
        spread += model.radius @ np.abs(stack.center @ powers[-1]) + model.magnitude @ stack.radius @ np.abs(powers[-1])
        rounded = spread + errors @ total
        if not _contracts(rounded):
            raise UndecidedError(
                "the model's radius feeds back more than the loop damps, so the set could not be bounded. "
                "Narrow the model, or choose a gain that settles faster."
            )
        following = closed @ powers[-1]
        growth = rounded + np.abs(following)
        if _contracts(growth):
            box, uncut, least = (
                np.linalg.solve(np.eye(n) - M, w) * _driven(growth, w) for M in (growth, rounded, spread)
            )
            if allowed is None:
                is_enough = total @ (box - uncut) <= _RELATIVE_TOLERANCE * total @ box
            else:
                _require_within(total @ (uncut * (1 + 2 * _SLACKS[0]) - least) * unit, allowed)
                is_enough = total @ (box * (1 + 2 * _SLACKS[0]) - least) <= allowed / unit
            if is_enough.all():
                return _Series(powers, total, growth, least * unit)
        powers.append(following)
    raise UndecidedError(_out_of_terms(max_terms))


def _out_of_terms(max_terms: int) -> str:
    return f"the tolerance was not reached with {max_terms} terms: raise tolerance or max_terms"


def _require_within(added: Array, allowed: Array) -> None:
    if (added > allowed).any():
        k = int(np.argmax(added > allowed))
        raise UndecidedError(
            f"the tolerance {allowed[k]:.3g} for state {k} is finer than doubles can prove for a set of this size: "
            f"rounding alone adds {added[k]:.3g} or more. Raise tolerance."
        )


def _contracts(matrix: Array) -> bool:
    """A guess that steers the search. It proves nothing."""
    return bool(np.isfinite(matrix).all() and np.abs(np.linalg.eigvals(matrix)).max() < 1)


def _driven(growth: Array, w: Array) -> Array:
    """The coordinates of the box that the disturbance makes nonzero."""
    return np.asarray((w > 0) | (reaches(growth) @ (w > 0)))


def for_set(
    model: IntervalMatrix, stack: IntervalMatrix, shape: Shape, allowed: Array | None, max_terms: int
) -> Zonotope | ConstrainedZonotope:
    """For a set W of disturbances: ``c + Σ Φ^i (W - its centre)`` over the first powers, plus a set Z for the rest.

    A step moves each term of the sum on by one, and W fills the first. All that is then left over, with the centre's
    drift and the model's radius, lies in a box. Z is invariant for that box as its disturbance, so the whole is.
    """
    W, closed = shape.generated, model.center @ stack.center
    if not _contracts(closed):
        raise UndecidedError(_UNSTABLE)
    n, count = W.generators.shape
    center = np.linalg.solve(np.eye(n) - closed, W.center)
    blocks, total = _first_blocks(closed, W.generators, allowed, max_terms)
    G = np.hstack(blocks)
    if not (np.isfinite(G).all() and np.isfinite(center).all()):
        raise UndecidedError("invariance could not be proved in doubles: the set is too large")
    terms, following = np.column_stack([center, G]), np.column_stack([center, G[:, count:], np.zeros((n, count))])
    pushed = np.column_stack([W.center, np.zeros(G.shape)])
    left_over = kernel.sum_up((model @ (stack @ terms) + pushed - following).magnitude)
    if allowed is not None:
        # Z stands in for the later terms, and they may lie at its far side. The model's radius does not count.
        nominal = (IntervalMatrix(model.center) @ (IntervalMatrix(stack.center) @ terms) + pushed - following).magnitude
        _require_within(2.5 * total @ nominal.sum(axis=1), allowed)
    rest = for_bound(model, stack, left_over, None if allowed is None else allowed / 5, max_terms)
    return repeated(W, np.vstack([terms.T, rest.generators.T]), len(blocks))


def _first_blocks(closed: Array, generators: Array, allowed: Array | None, max_terms: int) -> tuple[list[Array], Array]:
    """In floats: images of W's generators until the later ones add a quarter of the tolerance, and ``Σ |Φ^i|``."""
    n = len(closed)
    pattern = reaches(np.abs(closed) + np.eye(n))
    blocks, power, partial, width = [generators], np.eye(n), np.zeros((n, n)), np.zeros(n)
    for _ in range(max_terms):
        partial, width = partial + np.abs(power), width + np.abs(blocks[-1]).sum(axis=1)
        power, following = closed @ power, closed @ blocks[-1]
        if _contracts(2 * np.abs(power)):
            total = partial @ np.linalg.inv(np.eye(n) - np.abs(power)) * pattern
            later = total @ np.abs(following).sum(axis=1)
            if (4 * later <= (_RELATIVE_TOLERANCE * width if allowed is None else allowed)).all():
                return blocks, total
        blocks.append(following)
    raise UndecidedError(_out_of_terms(max_terms))
