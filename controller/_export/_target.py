"""The target's arithmetic: how numbers are stored in its tables, and how far its sums can be off.

One operation gives ``exact (1 + δ) + η`` with ``|δ| <= unit`` and ``|η| <= tiny``, and may read an operand below
``tiny`` as zero. That covers rounding to nearest, with gradual underflow or with a flush to zero.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from setarith.internal import Array, exact as _exact


class ExportError(ValueError):
    """The certificate does not prove the C code that would be written."""


@dataclass(frozen=True)
class Target:
    """IEEE 754 binary32 or binary64. Stored numbers are returned as the doubles that equal them, and none is subnormal.

    The methods that store take doubles or Fractions. Those that bound errors take and return Fractions.
    """

    single: bool

    @property
    def dtype(self) -> type[np.floating[Any]]:
        return np.float32 if self.single else np.float64

    @property
    def unit(self) -> Fraction:
        """The relative error of one operation."""
        return Fraction(1, 2 ** (24 if self.single else 53))

    @property
    def tiny(self) -> Fraction:
        """The least normal number."""
        return Fraction(1, 2 ** (126 if self.single else 1022))

    @property
    def large(self) -> float:
        """Stands for infinity. A sum of a few such numbers does not overflow."""
        return 2.0 ** (120 if self.single else 1000)

    @property
    def largest_signal(self) -> float:
        """A reading beyond this is taken for no number at all."""
        return 2.0 ** (60 if self.single else 500)

    def nearest(self, values: Any) -> Array:
        """A stored number near each value."""
        stored = self._stored(_exact.nearest(values))
        return np.where(np.abs(stored) < float(self.tiny), 0.0, stored)

    def above(self, values: Any) -> Array:
        """The least stored numbers that are not below."""
        values = np.asarray(values)
        doubles = _exact.above(values) if values.dtype == object else values.astype(np.float64)
        stored = self._stored(doubles)
        stored = np.where(stored < doubles, np.nextafter(stored.astype(self.dtype), self.dtype(np.inf)), stored)
        return np.where(np.abs(stored) < float(self.tiny), np.where(stored > 0, float(self.tiny), 0.0), stored)

    def below(self, values: Any) -> Array:
        """The greatest stored numbers that are not above."""
        return np.asarray(0.0 - self.above(-np.asarray(values)))

    def inside(self, lower: Any, upper: Any) -> Array:
        """Inner: a box as rows (lower, upper). A stored number is in it exactly if it is in the given box."""
        return np.column_stack([self.above(lower), self.below(upper)])

    def _stored(self, doubles: Array) -> Array:
        if not (np.abs(doubles) <= self.large).all():
            kind = "single" if self.single else "double"
            raise ExportError(f"the design has numbers too large for {kind} precision: state it in other units")
        return np.asarray(doubles.astype(self.dtype), dtype=np.float64)

    def gamma(self, operations: int) -> Fraction:
        """A bound on the relative error of that many operations in a row, which is at most k u / (1 - k u)."""
        if operations * self.unit > Fraction(1, 1024):
            raise ExportError(f"a sum of {operations} terms is too long for this precision: lower max_horizon")
        return operations * self.unit * Fraction(1026, 1024)

    def storage_error(self, values: Array) -> Array:
        """How far `nearest` is from each value."""
        return np.asarray(np.abs(_exact.fractions(self.nearest(values)) - _exact.fractions(values)))

    def underflow(self, terms: int, factors: Any) -> Any:
        """What a sum of products loses at most to flushing, if the table's entries add up to ``factors`` in size."""
        return 2 * self.tiny * (2 * terms + 2 + factors)

    def dot_error(self, table: Array, sizes: Array, start: Any = 0) -> Array:
        """A bound on the error of ``s + table @ v`` for ``|v| <= sizes`` and ``|s| <= start``, as the target gets it.

        It covers the storage of the table, any order of the sum, and any fusing: no term passes through more roundings
        than its product and ``terms`` additions, and a fused operation only leaves one out.
        """
        terms, stored = table.shape[1], np.abs(_exact.fractions(self.nearest(table)))
        rounding = self.gamma(terms + 1) * (times(stored, sizes) + start)
        flushing = self.underflow(terms, stored.sum(axis=1))
        return np.asarray(times(self.storage_error(table), sizes) + rounding + flushing)


def times(table: Array, vector: Array) -> Array:
    """The exact ``table @ vector``, for doubles or Fractions."""
    if not table.size:
        return _exact.fractions(np.zeros(len(table)))
    return _exact.product(_exact.fractions(table), _exact.fractions(vector))
