"""The plans that a certificate stores for its box of initial states."""

from typing import Any

import numpy as np

from setarith._numerics import _exact
from setarith._numerics._kernel import Array
from setarith.verify._design import Design


def measured_box(design: Design, claim: dict[str, Any]) -> tuple[Array, Array]:
    """Centre and half-widths of the deviations that the controller may see."""
    lower, upper = (np.array(claim[end]) - design.operating_state for end in ("lower", "upper"))
    return (lower + upper) / 2, (upper - lower) / 2 + design.measurement_noise + design.state_allowance


def halves(middle: Array, half: Array, k: int) -> list[tuple[Array, Array]]:
    """The lower and the upper half of a box along axis k."""
    step = half * (np.arange(len(half)) == k) / 2
    return [(middle - step, half - step), (middle + step, half - step)]


class InitialPlans:
    """The checker's own tree of boxes, each with a plan that is affine in the state and proved for all of it.

    Such a plan needs no second check. It is evaluated exactly and rounded once, which moves each input by at most
    2⁻⁵³ |c|. The input allowance is twice what computing K x + c + u₀ can lose, so it covers that too.
    """

    def __init__(self, design: Design, claim: dict[str, Any], tree: Any) -> None:
        exact = _exact.fractions
        lower, upper = (exact(np.array(claim[end], dtype=np.float64)) for end in ("lower", "upper"))
        self._middle = (lower + upper) / 2 - exact(design.operating_state)
        self._half = (upper - lower) / 2 + exact(design.measurement_noise) + exact(design.state_allowance)
        self._lowest, self._highest = _exact.above(self._middle - self._half), _exact.below(self._middle + self._half)
        self._tree, self.settling_steps = tree, int(claim["settling_steps"])

    def corrections(self, state: Array) -> Array | None:
        """The stored plan for a deviation, or None if that is outside the box."""
        if not ((self._lowest <= state) & (state <= self._highest)).all():
            return None
        point, middle, half, node = _exact.fractions(state), self._middle, self._half, self._tree
        while isinstance(node, dict):
            side = int(point[node["split"]] > middle[node["split"]])
            (middle, half), node = halves(middle, half, node["split"])[side], node["cases"][side]
        position = np.array([1, *((point - middle) / np.where(half > 0, half, 1))], dtype=object)
        return _exact.nearest(np.tensordot(position, _exact.fractions(np.array(node, dtype=np.float64)), 1))
