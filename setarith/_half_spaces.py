"""Exact half-spaces written in doubles, so that they hold at least the same points."""

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from . import _exact
from ._errors import UndecidedError
from ._exact_lp import Program
from ._kernel import Array, round_up
from ._set import Extended, Row

Support = Callable[[Sequence[Any]], Extended]

_TILT = Fraction(1, 2**48)  # a few roundings of a normal whose largest entry is near 1
_OVERSHOOT = Fraction(1, 2**44)  # of the size of a coordinate


def _unit(values: Sequence[Any]) -> Fraction:
    """The power of two that brings the largest entry near 1."""
    largest = Fraction(max(map(abs, values)))
    return Fraction(2) ** (largest.denominator.bit_length() - largest.numerator.bit_length())


def _are_doubles(values: Iterable[Any]) -> bool:
    return all(abs(value) < 2**1023 and float(value) == value for value in values)


def _rescaled(normal: Sequence[Any], offset: Any) -> Row:
    """The same half-space, in doubles if it can be; else with a normal of doubles; else with a normal near 1."""
    if not any(normal):
        return normal, (offset > 0) - (offset < 0)
    if _are_doubles([*normal, offset]):
        return normal, offset
    k = next(k for k, value in enumerate(normal) if value)
    choices = []
    for multiple in (_exact.primitive([*normal, offset])[:-1], _exact.primitive(normal)):
        factor = multiple[k] / Fraction(normal[k]) * _unit(multiple)
        choices.append(([value * factor for value in normal], offset * factor))
    if _are_doubles([*choices[0][0], choices[0][1]]):
        return choices[0]
    return (normal, offset) if _are_doubles(normal) else choices[1]


def outer_rows(rows: Iterable[Row], dimension: int, support: Support | None = None) -> tuple[Array, Array]:
    """Doubles H and b around a polyhedron. ``support`` is its exact support, if that is cheaper than from the rows."""
    exact = [_rescaled([Fraction(v) for v in normal], Fraction(offset)) for normal, offset in rows]
    H = np.array([normal for normal, _ in exact], dtype=object).reshape(len(exact), dimension)
    b = np.array([offset for _, offset in exact], dtype=object)
    if _are_doubles(H.flat):
        return _finite_rows(_exact.nearest(H), _exact.above(b))
    program = Program(H, b)
    reach: Support = support or (lambda direction: program.maximize(direction).value)
    if reach([0] * dimension) < 0:
        return np.zeros((1, dimension)), np.array([-1.0])
    axes = np.vstack([np.eye(dimension, dtype=object), -np.eye(dimension, dtype=object)])
    extent = cache(lambda k: reach(axes[k].tolist()))
    inward = sum(normal * _unit(normal) for normal in H if normal.any())
    normals, offsets = [], []
    for normal, offset in zip(H, b, strict=True):
        rounded = _exact.fractions(_exact.nearest(normal))
        # Rounding adds (rounded - normal) @ x to the row, which the box of the set bounds.
        terms = [(abs(e), extent(k if e > 0 else k + dimension)) for k, e in enumerate(rounded - normal) if e]
        if any(isinstance(end, float) for _, end in terms):
            rounded, offset = _row_of_unbounded_set(normal, inward, reach)
        else:
            offset += sum(size * end for size, end in terms)
        normals.append(rounded)
        offsets.append(offset)
    result = _finite_rows(_exact.nearest(np.array(normals)), _exact.above(np.array(offsets)))
    # Nearly parallel rows can meet far away once rounded, or never. The box of the set cuts such a spike off.
    widened, spikes = Program(*result), []
    for k, axis in enumerate(axes):
        if not isinstance(end := extent(k), float):
            opposite = extent((k + dimension) % len(axes))
            size = max(abs(end), 0 if isinstance(opposite, float) else abs(opposite))
            if widened.maximize(axis.tolist()).value > end + _OVERSHOOT * size:
                spikes.append(k)
    ends = [round_up(Fraction(extent(k))) for k in spikes]
    return _finite_rows(np.vstack([result[0], _exact.nearest(axes[spikes])]), np.concatenate([result[1], ends]))


def _row_of_unbounded_set(normal: Array, inward: Any, reach: Support) -> tuple[Array, Fraction]:
    """A normal of doubles near the given one along which the set is still bounded, and the bound."""
    for tilt in (0, _TILT, 2**10 * _TILT, 2**20 * _TILT):
        rounded = _exact.fractions(_exact.nearest(normal + tilt * inward))
        offset = reach(rounded.tolist())
        if not isinstance(offset, float):
            return rounded, offset
    raise UndecidedError(
        "the result is unbounded along a direction that no half-space of doubles follows exactly. "
        "Bound the set first: intersect it with a box, or give preimage() the argument `within`."
    )


def _finite_rows(H: Array, b: Array) -> tuple[Array, Array]:
    """An offset that overflowed limits nothing."""
    return H[b < math.inf], b[b < math.inf]
