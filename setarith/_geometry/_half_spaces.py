"""Exact half-spaces written in doubles, so that they hold at least the same points."""

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from setarith._numerics import _exact
from setarith._numerics._errors import UndecidedError
from setarith._numerics._exact_lp import Program
from setarith._numerics._kernel import Array, add_up, round_up
from setarith._set import Extended, Row

from ._active_set import likely_rows

Support = Callable[[Sequence[Any]], Extended]

_TILT = 2.0**-48  # a few roundings of a normal whose largest entry is near 1
_OVERSHOOT = 2.0**-44  # of the size of a coordinate


def _unit(values: Sequence[Any]) -> Fraction:
    """The power of two that brings the largest entry near 1."""
    largest = Fraction(max(map(abs, values)))
    return Fraction(2) ** (largest.denominator.bit_length() - largest.numerator.bit_length())


def _are_doubles(values: Iterable[Any]) -> bool:
    return all(map(_is_double, values))


def _is_double(value: Any) -> bool:
    top, bottom = value.as_integer_ratio()
    return bool(abs(top) < bottom << 1023 and (top / bottom).as_integer_ratio() == (top, bottom))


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
    reach = support or _support_of(H, b)
    if reach([0] * dimension) < 0:
        return np.zeros((1, dimension)), np.array([-1.0])
    axes = np.vstack([np.eye(dimension, dtype=object), -np.eye(dimension, dtype=object)])
    ends = np.array([end if isinstance(end, float) else round_up(end) for end in map(reach, axes.tolist())])
    normals, offsets = _exact.nearest(H), b.copy()
    for i, errors in enumerate(_exact.fractions(normals) - H):
        # Rounding adds errors @ x to the row, which the box of the set bounds.
        used = np.flatnonzero(errors)
        limits = ends[used + dimension * (errors[used] < 0)]
        if np.isfinite(limits).all():
            offsets[i] += _exact.product(np.abs(errors[used]), limits).item()
        else:
            normals[i], offsets[i] = _row_of_unbounded_set(H, i, reach)
    normals, offsets = _finite_rows(normals, _exact.above(offsets))
    # Nearly parallel rows can meet far away once rounded, or never. The box of the set cuts such a spike off.
    sizes = np.where(np.isfinite(ends), np.abs(ends), 0.0).reshape(2, dimension).max(axis=0)
    widened, allowed = _support_of(normals, offsets), add_up(ends, _OVERSHOOT * np.tile(sizes, 2))
    spikes = [k for k, axis in enumerate(axes.tolist()) if widened(axis) > float(allowed[k])]
    return np.vstack([normals, _exact.nearest(axes[spikes])]), np.concatenate([offsets, ends[spikes]])


def integer_rows_outward(table: Array) -> tuple[Array, Array]:
    """`outer_rows` for rows ``[normal, offset]`` of integers, which is immediate if doubles hold them all."""
    if np.abs(table).max() < 2**53:
        return _exact.nearest(table[:, :-1]), _exact.nearest(table[:, -1])
    return outer_rows(zip(table[:, :-1].tolist(), table[:, -1], strict=True), table.shape[1] - 1)


def _support_of(H: Array, b: Array) -> Support:
    program = Program(H, b)
    return lambda direction: program.maximize(direction, likely=likely_rows(H, b, direction)).value


def _row_of_unbounded_set(H: Array, row: int, reach: Support) -> tuple[Array, Fraction]:
    """A normal of doubles near that of a row, along which the set is still bounded, and the bound."""
    inward = sum(_exact.nearest(normal * _unit(normal)) for normal in H if normal.any())
    for tilt in (0, _TILT, 2**10 * _TILT, 2**20 * _TILT):
        rounded = _exact.nearest(H[row]) + tilt * inward
        offset = reach(_exact.fractions(rounded).tolist())
        if not isinstance(offset, float):
            return rounded, offset
    raise UndecidedError(
        "the result is unbounded along a direction that no half-space of doubles follows exactly. "
        "Bound the set first: intersect it with a box, or give preimage() the argument `within`."
    )


def _finite_rows(H: Array, b: Array) -> tuple[Array, Array]:
    """An offset that overflowed limits nothing."""
    return H[b < math.inf], b[b < math.inf]
