"""The closed loops ``Θ M`` for Θ in a box, held exactly. M is ``[I; K]``, or the identity."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from setarith import IntervalMatrix
from setarith.internal import Array, as_interval, exact as _exact, inputs as _inputs

_BALANCING_SWEEPS = 30
_QUICK_SIZE = 12  # up to here, the Schur-Cohn recursion is quicker than any short cut


@dataclass(frozen=True, eq=False)
class Family:
    """A member is named by its position: an array like Θ, with 0 at ``lower`` and 1 at ``upper``."""

    lower: Array  # Fractions, or infinite floats
    upper: Array
    M: Array

    @classmethod
    def of(cls, matrix: Any, gain: Any) -> Family:
        box = as_interval(matrix)
        if box.ndim != 2 or not 0 < box.shape[0] <= box.shape[1]:
            raise ValueError(f"the matrix must be square, or [A B] with a gain, but has shape {box.shape}")
        n, columns = box.shape
        if gain is None and columns > n:
            raise ValueError(f"the matrix has shape {box.shape}: make it square, or give the gain if it is [A B]")
        K = np.zeros((0, n), dtype=object) if gain is None else _inputs.rationals(gain, "gain", (columns - n, n))
        return cls(*box._given_bounds(), _exact.fractions(np.vstack([np.eye(n, dtype=object), K])))

    @cached_property
    def box(self) -> IntervalMatrix:
        """Outer: every Θ."""
        return IntervalMatrix.from_bounds(self.lower, self.upper)

    @cached_property
    def outputs(self) -> IntervalMatrix:
        """Outer: M."""
        return IntervalMatrix(self.M)

    @cached_property
    def uncertain(self) -> Array:
        return np.asarray(self.lower != self.upper)

    @property
    def bounded(self) -> bool:
        return not any(isinstance(end, float) for ends in (self.lower, self.upper) for end in ends.flat)

    def member(self, position: Array) -> Array:
        """The exact Θ at a position."""
        return np.asarray(self.lower + _exact.fractions(position) * (self.upper - self.lower))

    def loop(self, member: Array) -> Array:
        """The exact ``Θ M``, formed on integers for speed."""
        (left, p), (right, q) = _exact.scaled(member.flat), _exact.scaled(self.M.flat)
        product = np.array(left, dtype=object).reshape(member.shape) @ np.array(right, dtype=object).reshape(
            self.M.shape
        )
        return np.asarray(product * Fraction(1, p * q))

    def is_schur_at(self, position: Array) -> bool:
        return is_schur(self.loop(self.member(position)))

    def loops(self, positions: Array) -> Array:
        """Approximate ``Θ M`` for a stack of positions."""
        return np.asarray((self.box.center + (2 * positions - 1) * self.box.radius) @ self.outputs.center)

    def corners(self) -> Array:
        """The positions of all vertices. There are 2 to the number of uncertain entries."""
        count = int(self.uncertain.sum())
        positions = np.zeros((2**count, *self.lower.shape))
        positions[:, self.uncertain] = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
        return positions

    def in_doubles(self, member: Array) -> Array | None:
        """A member made of doubles next to the given one, or None if some entry's interval holds no double."""
        least, greatest = _inputs.enclose(self.lower, "lower")[1], _inputs.enclose(self.upper, "upper")[0]
        if (least > greatest).any() or (least == np.inf).any() or (greatest == -np.inf).any():
            return None
        largest = np.array(Fraction(np.finfo(float).max))
        return np.asarray(np.clip(_exact.nearest(np.clip(member, -largest, largest)), least, greatest))

    def clipped(self, reach: int) -> Family:
        """Inner: infinite ends are brought to within ``reach`` of the other end, or of zero."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for index, low in np.ndenumerate(self.lower):
            high = self.upper[index]
            if isinstance(low, float):
                lower[index] = (Fraction(0) if isinstance(high, float) else high) - reach
            if isinstance(high, float):
                upper[index] = (Fraction(0) if isinstance(low, float) else low) + reach
        return Family(lower, upper, self.M)

    def blocks(self) -> list[tuple[tuple[Array, ...], Family]]:
        """Exact: the diagonal blocks of the finest triangular form, each with its index into Θ.

        The eigenvalues of a member are those of its blocks, and no entry of Θ is in two of them.
        """
        n = len(self.lower)
        reaches = (((self.lower != 0) | (self.upper != 0)) @ (self.M != 0)) | np.eye(n, dtype=bool)
        for _ in range(n.bit_length()):
            reaches = reaches @ reaches
        blocks = []
        for states in np.unique(reaches & reaches.T, axis=0):
            used = (self.M[:, states] != 0).any(axis=1)
            index = np.ix_(states, used)
            blocks.append((index, Family(self.lower[index], self.upper[index], self.M[np.ix_(used, states)])))
        return blocks

    def balanced(self) -> Family:
        """Exact: similar loops at the same positions, in units that do not depend on the user's."""
        sizes = np.maximum(_log_size(self.lower), _log_size(self.upper))
        logs = np.logaddexp2.reduce(sizes[:, :, None] + _log_size(self.M), axis=1)
        states = _powers_of_two(_balancing(logs))
        M = self.M * states
        columns = _powers_of_two(_log_size(M).max(axis=1))
        factor = np.outer(1 / states, columns)
        return Family(self.lower * factor, self.upper * factor, M / columns[:, None])


def is_schur(matrix: Array) -> bool:
    """Exact. Tries first to place a root outside the circle, as the full test takes a minute at 40 states."""
    return (len(matrix) <= _QUICK_SIZE or not _has_root_outside(matrix)) and _exact.is_schur(matrix)


def _has_root_outside(matrix: Array) -> bool:
    """A polynomial p of degree n has a root within ``n |p(z) / p'(z)|`` of any z, here a computed eigenvalue."""
    if np.abs(matrix).max() > 1e300:
        return False
    z = complex(max(np.linalg.eigvals(_exact.nearest(matrix)), key=abs))
    room = Fraction(abs(z) - 1) / 2
    times_z = _exact.fractions([[z.real, -z.imag], [z.imag, z.real]])
    if room <= 0 or times_z[0] @ times_z[0] < (1 + room) ** 2:
        return False
    value = slope = np.zeros(2, dtype=object)
    for coefficient in _exact.characteristic_polynomial(matrix):
        value, slope = times_z @ value + np.array([coefficient, 0]), times_z @ slope + value
    return bool(len(matrix) ** 2 * (value @ value) <= room**2 * (slope @ slope))


def _log_size(values: Array) -> Array:
    """Approximate log2 of the absolute values, also past the range of doubles."""
    logs = [math.log2(abs(v.numerator)) - math.log2(v.denominator) if v else -math.inf for v in values.flat]
    return np.array(logs).reshape(values.shape)


def _powers_of_two(exponents: Array) -> Array:
    return np.array([Fraction(2) ** round(e) for e in exponents.tolist()], dtype=object)


def _balancing(logs: Array) -> Array:
    """The d that gives ``2 ** (logs[i, j] - d[i] + d[j])`` equal row and column norms, for an irreducible matrix.

    Osborne's iteration, started from a least-squares fit: a change of units only shifts both.
    """
    links = np.isfinite(logs) & ~np.eye(len(logs), dtype=bool)
    if not links.any():
        return np.zeros(len(logs))
    known, degrees = np.where(links, logs, 0.0), links.astype(float) + links.T
    laplacian = np.diag(degrees.sum(axis=1)) - degrees
    d = np.linalg.lstsq(laplacian, known.sum(axis=1) - known.sum(axis=0))[0]
    squares = np.where(links, 2 * logs, -np.inf)
    for _ in range(_BALANCING_SWEEPS):
        for i in range(len(d)):
            d[i] = (np.logaddexp2.reduce(squares[i] + 2 * d) - np.logaddexp2.reduce(squares[:, i] - 2 * d)) / 4
    return np.asarray(d - d[0])
