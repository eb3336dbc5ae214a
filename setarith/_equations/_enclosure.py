"""Intervals that enclose a plant's equations over a box of states and inputs.

Let F be one step of the plant, ξ its state and input, and ξ₀ = (x₀, u₀) the operating point. Then

    F(ξ, p) - x₀ = S(ξ, p) (ξ - ξ₀) + (F(ξ₀, p) - x₀),    S(ξ, p) = ∫₀¹ F'(ξ₀ + t (ξ - ξ₀), p) dt.

The slope S is a mean of Jacobians, so its hull is narrower than theirs. The last term is the offset.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._numerics import _kernel as kernel
from setarith._numerics._errors import UndecidedError
from setarith._numerics._kernel import Array
from setarith._numerics._subdivision import Bounds

from ._equations import Equations
from ._quantities import Offset, Slope, ranges_of, without_far_limits
from ._range_search import RangeSearch
from ._regularity import require_regular
from ._structure import PreparedEquations

_SLOPE_WORK, _OFFSET_WORK = 1.5e7, 3e6  # see `Encloser`
_MARGIN = 0.002  # of each width, so that a machine whose floats differ can prove the same intervals


@dataclass(frozen=True, eq=False)
class Enclosure:
    """``F(ξ, p) - x₀ ∈ (center ± radius) (ξ - ξ₀) ± offset``, for every ξ in the box and all parameters."""

    center: Array  # (states, states + inputs)
    radius: Array
    offset: Array  # (states,)

    @property
    def slopes(self) -> IntervalMatrix:
        return IntervalMatrix(self.center, self.radius)


def enclose(equations: Equations, box: Bounds, point: Array, load: Array | None = None) -> Enclosure:
    """Outer: the equations over a box of states and inputs, about a point in it. The box may be unbounded.

    A constant ``load`` is added to the state after each step, and so is part of F.
    Raises ValueError for a singularity within the box, and `UndecidedError` if the flow from it cannot be enclosed.
    """
    with np.errstate(all="ignore"):
        slope, offset = _slope_and_offset(equations, box, point, load)
        lower, upper = slope.tightest()
        offset.compare_with(Bounds(lower, upper))
        size = np.abs(RangeSearch(offset, _OFFSET_WORK).tightest()).max(axis=0)[:, 0]
    spare = np.where(lower == upper, 0.0, _MARGIN * (upper - lower) + 1e-12 * np.abs(lower))
    slopes = IntervalMatrix.from_bounds(lower - spare, upper + spare)
    return Enclosure(slopes.center, slopes.radius, size * (1 + _MARGIN) + offset.rounding)


def unproved_part(
    enclosure: Enclosure, equations: Equations, box: Bounds, point: Array, load: Array | None = None
) -> str | None:
    """None proves that the enclosure holds. Otherwise, the part that could not be proved. Raises as `enclose` does."""
    center, radius, size = enclosure.center, enclosure.radius, enclosure.offset[:, None]
    within = Bounds(kernel.add_up(center, -radius), kernel.add_down(center, radius))
    with np.errstate(all="ignore"):
        slope, offset = _slope_and_offset(equations, box, point, load)
        if (entry := slope.entry_outside(within)) is not None:
            return f"the slope of {equations.state_names[entry[0]]} in {equations.names[entry[1]]}"
        offset.compare_with(within)
        if (entry := RangeSearch(offset, _OFFSET_WORK).entry_outside(Bounds(-size, size))) is not None:
            return f"the offset of {equations.state_names[entry[0]]}"
    return None


def _slope_and_offset(
    equations: Equations, box: Bounds, point: Array, load: Array | None
) -> tuple[RangeSearch, Offset]:
    for name, lower, value, upper in zip(equations.names, box.lower, point, box.upper, strict=False):
        if not lower <= value <= upper:
            raise ValueError(f"the operating point has {name} = {value:g}, outside its limits [{lower:g}, {upper:g}]")
    structure = PreparedEquations(equations)
    ranges = ranges_of(equations, box)
    require_regular(structure, ranges)
    opened = ranges_of(equations, without_far_limits(box, point))
    offset = Offset(structure, opened, point, load)
    if opened != ranges:  # no splitting makes cells of such a box small, so it serves only if the slopes need it
        with suppress(UndecidedError):
            return RangeSearch(Slope(structure, opened, point), _SLOPE_WORK), offset
    return RangeSearch(Slope(structure, ranges, point), _SLOPE_WORK), offset
