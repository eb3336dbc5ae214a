"""Invariant cones, for limits that pass through the origin. No set can contract there, so margins are angles."""

import numpy as np

from setarith._numerics import _exact
from setarith._numerics._kernel import Array
from setarith._polytope import Polytope

from ._invariance_proof import ExactLoop

_STEPS = 150
_TILT, _STEADY_STEPS, _GROWTH, _MOST_TILT = 1e-8, 30, 1.3, 0.02  # the tilt grows once the search is slow to end
_MOST_ROWS = 200


def invariant_cone(H: Array, loop: ExactLoop, scale: Array) -> Polytope | None:
    """A large cone within the exact rows ``H x <= 0`` that all plants keep if w = 0. None if none is found.

    This is the pre-set iteration on exact rays, which therefore ends only with a proof. Each new row is tilted
    inward, so that neither its rounding nor a slow approach to an eigenvector keeps the iteration going.
    ``scale`` is the size that counts as 1 along each axis.
    """
    cone, tilt = _inside(H, scale), _TILT
    closed, stack, radius = map(_exact.nearest, (loop.closed, loop.stack, loop.radius))
    for step in range(_STEPS):
        rays = np.array(cone._generators.rays, dtype=object).reshape(-1, len(scale)).T
        if not rays.size:
            return cone
        middle, spread = loop.step(rays)
        excess = _exact.product(cone.H, middle) + _exact.product(np.abs(cone.H), spread)
        broken = np.flatnonzero((excess > 0).any(axis=1))
        if not len(broken):
            return cone
        worst = (excess[broken] / np.abs(rays / _exact.fractions(scale)[:, None]).max(axis=0)).argmax(axis=1)
        signs = np.sign(_exact.product(loop.stack, rays[:, worst])).T.astype(float)
        cuts = cone.H[broken] @ closed + (np.abs(cone.H[broken]) @ radius * signs) @ stack
        cuts = _unit(cuts, scale) - tilt * _unit(cone.H, scale).mean(axis=0)
        cone = Polytope(np.vstack([cone.H, cuts]), np.zeros(len(cone.b) + len(cuts))).without_redundancy()
        if len(cone.b) > _MOST_ROWS:
            break
        tilt = tilt if step < _STEADY_STEPS else min(tilt * _GROWTH, _MOST_TILT)
    return None


def _unit(H: Array, scale: Array) -> Array:
    return np.asarray(H / np.abs(H * scale).max(axis=1, keepdims=True).clip(1e-300))


def _inside(H: Array, scale: Array) -> Polytope:
    """The rows in doubles. One that has to be rounded is tilted inward, which the caller checks."""
    rows = _exact.primitive_rows(H)
    rounded = _exact.nearest(rows / np.array([[1 << max(map(abs, row)).bit_length()] for row in rows.tolist()], object))
    inexact = np.array([_exact.primitive(a) != b for a, b in zip(rounded.tolist(), rows.tolist(), strict=True)])
    rounded[inexact] = _unit(rounded[inexact], scale) - _TILT * _unit(rounded, scale).mean(axis=0)
    return Polytope(rounded, np.zeros(len(H)))
