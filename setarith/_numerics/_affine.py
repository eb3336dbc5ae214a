"""Affine arithmetic on many cells at once, with its rounding argument.

A form ``center + Σ slopes[i] ε[i] ± radius`` encloses a quantity for each choice of the symbols ε in [-1, 1].
Forms share their symbols, so ``x - x`` is zero, and what a formula loses shrinks with the square of a cell's size.

Rounding. The centre, the slopes and the radius of a result are float sums of products. Taken together, the absolute
values of those products add up to at most twice ``size``, the same operation on the operands' magnitudes. With k
roundings in a row they are off by at most ``2 gamma(k) size`` in all, in any order of summation. Each result adds
twice that to its radius, which also covers the rounding of ``size`` and of this addition, and `FLOOR` for underflow.
An overflow makes the radius infinite or NaN, and `Affine.bounds` then gives the whole line.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from . import _kernel as kernel
from ._kernel import Array

FLOOR = 2.0**-400  # far above any underflow; its square is still a normal number, so no product slows down
_LARGE = 10  # rows, from which a product for each cell is faster than a loop along the cells


def _rounding(size: Array, roundings: int) -> Array:
    return np.asarray(4 * (roundings + 8) * kernel.EPSILON * size + FLOOR)


class Affine:
    """Scalars or matrices of affine forms. All arithmetic is outer.

    ``center`` and ``radius`` have the shape (cells,) or (rows, columns, cells); ``slopes`` has the symbols in front.
    Call it under ``np.errstate(all="ignore")``: one cell that overflows leaves the others valid.

    >>> x = Affine.symbol(np.array([1.0]), np.array([3.0]), 0, symbols=1)
    >>> [end.round(9).tolist() for end in (x * x - x - x).bounds()]  # x² - 2x ranges over [-1, 3]
    [[-2.0], [3.0]]
    """

    def __init__(self, center: Array, slopes: Array, radius: Array) -> None:
        self.center, self.slopes, self.radius = center, slopes, radius

    @classmethod
    def around(cls, center: Array, radius: Array | float, symbols: int) -> Affine:
        """Exact: ``center ± radius``, with no dependence on the symbols."""
        return cls(center, np.zeros((symbols, *center.shape)), np.zeros(center.shape) + radius)

    @classmethod
    def between(cls, lower: Array, upper: Array, symbols: int) -> Affine:
        """Anything between two bounds, with no dependence on the symbols."""
        center = 0.5 * lower + 0.5 * upper
        center = np.where(np.isfinite(center), center, 0.0)
        return cls.around(center, np.maximum(kernel.add_up(upper, -center), kernel.add_up(center, -lower)), symbols)

    @classmethod
    def symbol(cls, lower: Array, upper: Array, index: int, symbols: int) -> Affine:
        """A variable that runs from ``lower`` to ``upper``, or a rounding further, as its symbol runs from -1 to 1."""
        box = cls.between(lower, upper, symbols)
        box.slopes[index] = box.radius
        return cls(box.center, box.slopes, np.zeros_like(box.radius))

    @classmethod
    def matrix(cls, rows: Sequence[Sequence[Affine]], cells: int) -> Affine:
        """Exact: a matrix of scalar forms. One that holds a single cell is repeated."""
        shape = (len(rows), len(rows[0]), cells)
        center, slopes, radius = np.empty(shape), np.empty((len(rows[0][0].slopes), *shape)), np.empty(shape)
        for i, row in enumerate(rows):
            for j, entry in enumerate(row):
                center[i, j], slopes[:, i, j], radius[i, j] = entry.center, entry.slopes, entry.radius
        return cls(center, slopes, radius)

    @classmethod
    def joined(cls, forms: Sequence[Affine]) -> Affine:
        """Exact: the cells of each form in turn."""
        return cls(*(np.concatenate(parts, axis=-1) for parts in zip(*(form.parts for form in forms), strict=True)))

    @property
    def parts(self) -> tuple[Array, Array, Array]:
        return self.center, self.slopes, self.radius

    def rearranged(self, move: Callable[[Array], Array]) -> Affine:
        """Exact: the same entries in other places. ``move`` must count axes from the end."""
        return Affine(move(self.center), move(self.slopes), move(self.radius))

    def __getitem__(self, index: tuple[Any, Any]) -> Affine:
        """Exact: these rows and columns."""
        return self.rearranged(lambda part: part[..., index[0], index[1], :])

    def cells(self, chosen: Array | slice) -> Affine:
        """Exact: some of the cells."""
        return self.rearranged(lambda part: part[..., chosen])

    def beside(self, other: Affine) -> Affine:
        """Exact: the columns of two matrices."""
        pairs = zip(self.parts, other.parts, strict=True)
        return Affine(*(np.concatenate(pair, axis=-2) for pair in pairs))

    def where(self, keep: Array, other: Affine) -> Affine:
        """Exact: this form where ``keep`` holds, and the other elsewhere."""
        pairs = zip(self.parts, other.parts, strict=True)
        return Affine(*(np.where(keep, *pair) for pair in pairs))

    @cached_property
    def _spread(self) -> Array:
        return np.asarray(np.abs(self.slopes).sum(axis=0) + self.radius)

    @cached_property
    def _size(self) -> Array:
        return np.asarray(np.abs(self.center) + self._spread)

    def deviation(self) -> Array:
        """Upper bound on the distance from the centre."""
        return np.asarray(self._spread + _rounding(self._spread, len(self.slopes)))

    def magnitude(self) -> Array:
        """Upper bound on the absolute value."""
        return np.asarray(self._size + _rounding(self._size, len(self.slopes)))

    def bounds(self) -> tuple[Array, Array]:
        """Doubles below and above the value, for every choice of the symbols."""
        kernel.require_default_rounding()
        reach = self._spread + _rounding(self._size, len(self.slopes))
        known = np.isfinite(reach)
        return np.where(known, self.center - reach, -np.inf), np.where(known, self.center + reach, np.inf)

    def box(self) -> Affine:
        """The same values, in a form with no symbols."""
        return Affine.around(self.center, self.deviation(), 0)

    def with_radius(self, radius: Array | float) -> Affine:
        """The same centre and slopes, with another radius."""
        return Affine(self.center, self.slopes, np.zeros(self.center.shape) + radius)

    def widened(self, margin: Array) -> Affine:
        """The form plus anything within a non-negative margin."""
        radius = self.radius + margin
        return Affine(self.center, self.slopes, radius + _rounding(radius, 0))

    def __neg__(self) -> Affine:
        return Affine(-self.center, -self.slopes, self.radius)

    def __add__(self, other: Affine) -> Affine:
        radius = self.radius + other.radius + _rounding(self._size + other._size, len(self.slopes))
        return Affine(self.center + other.center, self.slopes + other.slopes, radius)

    def __sub__(self, other: Affine) -> Affine:
        return self + -other

    def scaled(self, factor: float | Array) -> Affine:
        """The product with every number that is within two roundings of this normal double."""
        size = np.abs(factor)
        radius = size * self.radius + _rounding(size * self._size, len(self.slopes))
        return Affine(factor * self.center, factor * self.slopes, radius)

    def __mul__(self, other: Affine) -> Affine:
        # The square of a symbol lies in 1/2 ± 1/2, so half of each such term moves from the radius to the centre.
        squares = 0.5 * (self.slopes * other.slopes)
        radius = np.abs(self.center) * other.radius + self.radius * np.abs(other.center)
        radius = radius + (self._spread * other._spread - np.abs(squares).sum(axis=0))
        return Affine(
            self.center * other.center + squares.sum(axis=0),
            self.center * other.slopes + self.slopes * other.center,
            radius + _rounding(self._size * other._size, 3 * len(self.slopes)),
        )

    def __matmul__(self, other: Affine) -> Affine:
        roundings = self.center.shape[1] + 2 * len(self.slopes)
        radius = _product(np.abs(self.center), other.radius) + _product(self.radius, np.abs(other.center))
        radius += _product(self._spread, other._spread)
        radius += _rounding(_product(self._size, other._size), roundings)
        slopes = _product(self.center, other.slopes)
        slopes += _product(self.slopes, other.center)
        return Affine(_product(self.center, other.center), slopes, radius)


def _product(left: Array, right: Array) -> Array:
    if right.shape[-3] < _LARGE:
        return np.asarray(np.einsum("...ikc,...kjc->...ijc", left, right))
    left, right = (np.ascontiguousarray(np.moveaxis(factor, -1, -3)) for factor in (left, right))
    return np.asarray(np.moveaxis(left @ right, -3, -1))


def product_above(left: Array, right: Array) -> Array:
    """Upper bound on the product of non-negative matrices, cell by cell."""
    product = _product(left, right)
    return np.asarray(product + _rounding(product, left.shape[1]))
