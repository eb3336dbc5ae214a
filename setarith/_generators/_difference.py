"""An inner Pontryagin difference of zonotopes, which keeps the minuend's generators and shortens them.

If the subtrahend's generators are G Γ, then shortening generator i to 1 - ‖Γ[i]‖₁ of its length leaves room for
them (Sadraddini and Tedrake, 2019). Floats propose Γ, and the inclusion is then proved for the doubles returned.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from setarith._numerics import _exact
from setarith._numerics._errors import UndecidedError
from setarith._numerics._kernel import Array

from . import _queries
from ._cube_image import ExactZonotope
from ._terms import Terms

_MAX_PROGRAM = 500_000  # coefficients past which least squares replace the linear program
_MARGINS = [2.0**-46, 2.0**-38, 2.0**-30, 2.0**-20, 2.0**-10]  # shares of a generator that are given up for rounding
_SHORT = 20  # bits in a share whose product with a short double is exact


def inner_difference(whole: Terms, part: ExactZonotope) -> Terms | None:
    """A zonotope whose sum with ``part`` is proved to lie in ``whole``, or None if no point has that property."""
    G, exact_center = whole.columns, _exact.fractions(whole.center) - part.center
    if (np.abs(_exact.fractions(part.columns)).sum(axis=1) > np.abs(_exact.fractions(G)).sum(axis=1)).any():
        return None
    if np.isinf([_exact.below(exact_center), _exact.above(exact_center)]).any():
        raise OverflowError("the result is too large for doubles, which a zonotope cannot express")
    center = _exact.nearest(exact_center)
    shift = _exact.fractions(center) - exact_center

    def fits(generators: Array) -> bool:
        with suppress(UndecidedError):
            return _queries.includes(G, np.hstack([generators, part.columns]), shift)
        return False

    left, unmatched = _queries.cancel(G, part.columns)
    if not unmatched.size and fits(generators := _exact.below(np.abs(left)) * np.sign(left).astype(float)):
        return Terms(center, generators.T)
    if (weights := _weights(G, _exact.nearest(part.columns))) is not None:
        shares = 1 - np.abs(weights).sum(axis=1)
        spanned = G.any(axis=1)
        for margin in _MARGINS if not shift[~spanned].any() else ():
            kept = np.maximum(shares - margin, 0.0)
            targets = np.column_stack([G * kept, part.columns, shift])[spanned]
            if _queries.fits(G[spanned], targets, np.column_stack([np.diag(kept), weights, np.zeros(len(kept))])):
                return Terms(center, (G * kept).T)
        for generators in _exact_candidates(G, shares):
            if fits(generators):
                return Terms(center, generators.T)
    # The true difference is symmetric about its centre, so it is empty exactly if the centre is no member.
    if not _queries.includes(G, part.columns, 0 * shift):
        return None
    for share in (2.0**-k for k in (1, 2, 3, 5, 8, 12, 20, 30, np.inf)):
        if fits(G * share):
            return Terms(center, (G * share).T)
    raise UndecidedError(
        "the difference is not empty, but too thin for a zonotope of doubles to be proved inside it. "
        "Use Polytope.from_set(Z).pontryagin_difference(S)."
    )


def _weights(G: Array, targets: Array) -> Array | None:
    """In floats: a Γ with ``G Γ = targets`` and rows of absolute sum below 1. None if there seems to be none."""
    scale = np.abs(G).max(axis=1, initial=0.0, keepdims=True).clip(2.0**-1000)
    G, targets = G / scale, targets / scale
    if not (G.size and targets.size):
        return np.zeros((G.shape[1], targets.shape[1]))
    weights = (
        _cheapest_weights(G, targets) if G.size * targets.shape[1] <= _MAX_PROGRAM else np.linalg.pinv(G) @ targets
    )
    if weights is None:
        return None
    sums = np.abs(weights).sum(axis=1, keepdims=True)
    return None if sums.max() > 1 + 1e-6 else np.asarray(weights / np.maximum(sums * (1 + 2.0**-47), 1.0))


def _cheapest_weights(G: Array, targets: Array) -> Array | None:
    from scipy import sparse
    from scipy.optimize import linprog

    # Minimise the length lost, Σ ‖G[:, i]‖ ‖Γ[i]‖₁, subject to G Γ = targets and ‖Γ[i]‖₁ <= 1.
    # The variables are the positive and the negative part of each column of Γ in turn.
    count, columns = G.shape[1], targets.shape[1]
    found = linprog(
        np.tile(np.linalg.norm(G, axis=0), 2 * columns),
        A_ub=sparse.hstack([sparse.identity(count)] * (2 * columns)),
        b_ub=np.ones(count),
        A_eq=sparse.kron(sparse.identity(columns), np.hstack([G, -G])),
        b_eq=targets.T.ravel(),
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if not found.success:
        return None
    parts = found.x.reshape(columns, 2, count)
    return np.asarray(parts[:, 0] - parts[:, 1]).T


def _exact_candidates(G: Array, shares: Array) -> Iterator[Array]:
    """Generators for a flat difference or minuend, where no margin can take up an error across the set."""
    yield G * np.maximum(shares - _MARGINS[1], 0.0)
    digits = np.floor(np.maximum(shares - _MARGINS[2], 0.0) * 2**_SHORT).astype(int)
    yield G * (digits / 2**_SHORT)
    # A power of two times a generator is exactly parallel to it.
    yield np.hstack([G[:, digits >> bit & 1 == 1] * 2.0 ** (bit - _SHORT) for bit in range(_SHORT)])
