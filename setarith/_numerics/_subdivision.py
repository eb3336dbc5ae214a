"""The hull of a matrix function over a box, by splitting the cells that stick out most."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ._affine import Affine
from ._kernel import Array

_BATCH = 2**17  # numbers

Stop = Callable[["Subdivision"], bool]


class Bounds(NamedTuple):
    """Lower and upper ends. For cells, both have the shape (coordinates, cells)."""

    lower: Array
    upper: Array

    @property
    def size(self) -> int:
        """The number of cells."""
        return int(self.lower.shape[-1])

    def take(self, chosen: Array | slice) -> Bounds:
        """Some of the cells."""
        return Bounds(self.lower[..., chosen], self.upper[..., chosen])

    def joined(self, other: Bounds) -> Bounds:
        """These cells, then the others."""
        return Bounds(*(np.concatenate(pair, axis=-1) for pair in zip(self, other, strict=True)))

    def hull(self) -> Bounds:
        """Over all cells."""
        return Bounds(self.lower.min(axis=-1), self.upper.max(axis=-1))

    def halved(self, coordinates: Array) -> Bounds:
        """Each cell's lower half along its own coordinate, then each one's upper half."""
        middle = np.clip(0.5 * self.lower + 0.5 * self.upper, *self)
        cut = np.arange(len(middle))[:, None] == coordinates
        return Bounds(self.lower, np.where(cut, middle, self.upper)).joined(
            Bounds(np.where(cut, middle, self.lower), self.upper)
        )

    def points(self, shares: Array) -> Bounds:
        """Cells of no width at these shares, from 0 to 1, of a single box."""
        lower, upper = self.lower[:, None], self.upper[:, None]
        points = np.clip((1 - shares) * lower + shares * upper, lower, upper)
        return Bounds(points, points)

    def symbols(self, extra: int = 0) -> list[Affine]:
        """The coordinates as affine forms, each with a symbol of its own."""
        count = len(self.lower)
        return [Affine.symbol(self.lower[k], self.upper[k], k, count + extra) for k in range(count)]


class Encloser(NamedTuple):
    """A matrix function, enclosed on each of several cells, and what that costs.

    A unit of work is about a microsecond. It is counted and not timed, so that every machine gets the same result.
    """

    enclose: Callable[[Bounds], Affine]
    work_per_call: float
    work_per_cell: float
    suspects: Callable[[], Array] | None = None  # a weight for each coordinate, to split cells that gave no bounds


def in_batches(enclose: Callable[[slice], Affine], cells: int, numbers_per_cell: int) -> Affine:
    """The forms of all cells, from batches whose arrays fit the processor's cache."""
    size = max(1, _BATCH // numbers_per_cell)
    return Affine.joined([enclose(slice(start, start + size)) for start in range(0, cells, size)])


def sample_shares(coordinates: int, count: int) -> Array:
    """Points of the unit box: its centre, corners, and some on the way to them. Shape (coordinates, count)."""
    random = np.random.default_rng(0)
    shares = random.integers(0, 2, (coordinates, count)).astype(float)
    inner = random.random((coordinates, count // 4))
    shares[:, : count // 4] = np.where(random.random(inner.shape) < 0.5, shares[:, : count // 4], inner)
    shares[:, 0] = 0.5
    return shares


class Subdivision:
    """Cells that cover a box, each with bounds on the function. `outer` is valid at every moment.

    ``inner`` estimates the true hull from within, and ``influence`` (rows, columns, coordinates) how far each
    coordinate alone moves each entry. They only steer the splitting.
    """

    def __init__(self, encloser: Encloser, box: Bounds) -> None:
        self._encloser, self._box, self.work = encloser, box, 0.0
        self._cells = Bounds(box.lower[:, None], box.upper[:, None])
        count, bases = len(box.lower), 6
        # Along each coordinate through each base point: its two ends and its middle.
        shares = np.tile(sample_shares(count, bases)[:, None, None, :], (1, count, 3, 1))
        shares[np.arange(count), np.arange(count)] = np.array([[0.0], [0.5], [1.0]])
        values = self._enclose(self._cells.joined(box.points(shares.reshape(count, count * 3 * bases))))
        self._values = Bounds(*values.bounds()).take(slice(1))
        sampled = np.where(np.isfinite(values.radius), values.center, np.nan)[..., 1:]
        lines = sampled.reshape(*sampled.shape[:2], count, 3, bases)
        self.influence: Array = np.nan_to_num(np.ptp(lines, axis=3)).max(axis=3)
        self.inner = Bounds(np.full(sampled.shape[:2], np.inf), np.full(sampled.shape[:2], -np.inf))
        self._reached(sampled, sampled)

    @property
    def outer(self) -> Bounds:
        """Proved bounds on the function over the whole box. They are infinite where nothing is proved yet."""
        return self._values.hull()

    def tighten(
        self, floor: Array, tolerance: float, slack: Array | float, work: float, is_enough: Stop | None = None
    ) -> None:
        """`refine` until each end is within ``tolerance (width + floor) + slack`` of `inner`."""

        def goal() -> Bounds:
            room = tolerance * (np.maximum(self.inner.upper - self.inner.lower, 0.0) + floor) + slack
            return Bounds(self.inner.lower - room, self.inner.upper + room)

        self.refine(goal, floor, work, is_enough)

    def refine(self, goal: Callable[[], Bounds], floor: Array, work: float, is_enough: Stop | None = None) -> None:
        """Split until `outer` lies within the goal, or this much more work is done.

        ``is_enough`` may end that sooner, but changes no split before then.
        """
        end, cost = self.work + work, self._encloser
        fewest = int(np.clip(2 * cost.work_per_call / cost.work_per_cell, 2, 256))
        while self.work < end and len(self._box.lower) and not (is_enough and is_enough(self)):
            lower, upper = (side[..., None] for side in goal())
            scale = np.maximum(self.inner.upper - self.inner.lower, 0.0) + floor + 1e-300
            excess = np.maximum(lower - self._values.lower, self._values.upper - upper) / scale[..., None]
            excess = np.nan_to_num(excess, nan=1e6).clip(0.0, 1e6)
            worst = excess.max(axis=(0, 1))
            if not worst.any():
                return
            most = max(fewest, int(min(end - self.work, work / 12) / cost.work_per_cell)) // 2
            chosen = np.argsort(-worst, kind="stable")[: min(most, np.count_nonzero(worst))]
            # An entry's error may stem from a coordinate that hardly moves its value, so each one gets some weight.
            weights = np.einsum("ijc,ijk->kc", excess[..., chosen], self.influence / scale[..., None])
            weights += 0.05 * weights.max(axis=0) + 1e-100
            is_lost = np.isinf(self._values.upper[..., chosen]).any(axis=(0, 1))
            if cost.suspects is not None and is_lost.any():
                weights[:, is_lost] = cost.suspects()[:, None]
            self._split(chosen, weights, fewest)

    def _split(self, chosen: Array, weights: Array, fewest: int) -> None:
        cells, full = self._cells.take(chosen), (self._box.upper - self._box.lower)[:, None] + 1e-300
        inherited = self._values.take(chosen)
        while True:
            cells = cells.halved(np.argmax(weights * (cells.upper - cells.lower) / full, axis=0))
            weights, inherited = np.tile(weights, 2), inherited.joined(inherited)
            if 2 * cells.size > fewest:
                break
        values = self._enclose(cells)
        # At the best corner of a cell the function is within the radius of its affine part.
        sure = np.abs(values.slopes).sum(axis=0) - values.radius
        self._reached(values.center - sure, values.center + sure)
        lower, upper = values.bounds()
        kept = np.setdiff1d(np.arange(self._cells.size), chosen)
        self._cells = self._cells.take(kept).joined(cells)
        found = Bounds(np.maximum(lower, inherited.lower), np.minimum(upper, inherited.upper))
        self._values = self._values.take(kept).joined(found)

    def _reached(self, low: Array, high: Array) -> None:
        lower = low.min(axis=-1, where=np.isfinite(low), initial=np.inf)
        upper = high.max(axis=-1, where=np.isfinite(high), initial=-np.inf)
        self.inner = Bounds(np.minimum(self.inner.lower, lower), np.maximum(self.inner.upper, upper))

    def _enclose(self, cells: Bounds) -> Affine:
        self.work += self._encloser.work_per_call + self._encloser.work_per_cell * cells.size
        return self._encloser.enclose(cells)
