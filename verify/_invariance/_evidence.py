"""The search for the multipliers and case splits with which the checker proves facts about a terminal set."""

from collections.abc import Callable
from fractions import Fraction
from functools import cached_property

import numpy as np

from setarith import UndecidedError
from setarith.internal import Array, Maximizer, Optimum, Program, exact as _exact
from setarith.verify.checker import LoopChecker

from ._records import Extents, Multipliers, SignSplit

_TIE = 1e-10  # closer calls than this, beside the sizes involved, go to exact arithmetic


class Evidence:
    """For the set ``H x <= b`` under ``u = gain @ x``. A method returns None where it finds no evidence."""

    def __init__(
        self, center: Array, radius: Array, gain: Array, H: Array, b: Array, axes: tuple[Array, Array] | None = None
    ) -> None:
        """``axes`` are Δ and W of a correlated model, which ``radius`` encloses.

        If H or b holds Fractions the set `is_rounded`: floats then only guide, and the checker's evidence is no proof.
        """
        self._given, self.is_rounded = (H, b), object in (H.dtype, b.dtype)
        H, b = _exact.nearest(H), _exact.nearest(b)
        self.center, self.gain, self.H, self.b = center, gain, H, b
        self.radius = radius if axes is None else axes[0]
        self._axes = None if axes is None else axes[1]
        self.stack = np.vstack([np.eye(len(center)), gain])
        self.uncertain = self.stack if self._axes is None else self._axes @ self.stack  # W M
        self.program = Maximizer(H, b)
        parts = {"center": center, "radius": radius, "gain": gain, "terminal_H": H, "terminal_b": b}
        parts |= {} if axes is None else {"axis_radius": axes[0], "axes": axes[1]}
        self.checker = LoopChecker({name: part.tolist() for name, part in parts.items()})

    @cached_property
    def exact_rows(self) -> tuple[Array, Array]:
        return _exact.fractions(self._given[0]), _exact.fractions(self._given[1])

    @cached_property
    def exact_program(self) -> Program:
        return Program(*self.exact_rows)

    @cached_property
    def exact_stack(self) -> Array:
        return _exact.fractions(self.stack)

    @cached_property
    def exact_uncertain(self) -> Array:
        return self.exact_stack if self._axes is None else _exact.fractions(self._axes) @ self.exact_stack

    @cached_property
    def exact_loop(self) -> Array:
        return np.asarray(_exact.fractions(self.center) @ self.exact_stack)

    @cached_property
    def extents(self) -> Extents | None:
        """None unless the set is bounded and holds the origin."""
        rows, terms = self.stack, np.abs(self.stack)
        if self._axes is not None:
            rows, terms = np.vstack([rows, self.uncertain]), np.vstack([terms, np.abs(self._axes) @ terms])
        found = [[self.program.maximize(sign * row) for sign in (1, -1)] for row in rows]
        values = np.array([[side.value for side in pair] for pair in found])
        if not (np.isfinite(values).all() and (self.b >= 0).all()):
            return None
        rough = values.max(axis=1)[: len(self.center)]
        lost = [
            max(self._lost(sign * row, side, rough) for sign, side in zip((1, -1), pair, strict=True))
            for row, pair in zip(rows, found, strict=True)
        ]
        extent = values.max(axis=1) + 2 * np.array(lost) + 1e-10 * terms @ rough + 1e-300
        return Extents(extent.tolist(), [[_leaf(side) for side in pair] for pair in found])

    @cached_property
    def extent(self) -> Array:
        assert self.extents is not None
        return np.array(self.extents.sizes)

    def _lost(self, direction: Array, found: Optimum, extent: Array) -> float:
        return float(np.abs(direction - found.weights @ self.H[found.rows]) @ extent[: len(direction)])

    def _compare(self, direction: Array, bound: float) -> tuple[Optimum, float, bool]:
        """The optimum, the width of a tie, and whether its multipliers clearly show ``direction @ x <= bound``."""
        found = self.program.maximize(direction)
        tie = _TIE * (np.abs(direction) @ self.extent[: len(direction)] + abs(bound))
        return found, tie, found.value + self._lost(direction, found, self.extent) < bound - tie

    def leaf(self, direction: Array, bound: float, exact: Callable[[], tuple[Array, Fraction]]) -> Multipliers | None:
        """Evidence that ``direction @ x <= bound`` on the set. ``exact`` gives both without rounding."""
        found, tie, clear = self._compare(direction, bound)
        if clear:
            return _leaf(found)
        if found.value > bound + tie:
            return None
        objective, limit = exact()
        try:
            solution = self.exact_program.maximize(objective.tolist())
        except UndecidedError:
            return None
        if not solution.value <= limit:
            return None
        return Multipliers(list(solution.multipliers), *_exact.scaled(solution.multipliers.values()))

    def exact_row(self, i: int, signs: Array, disturbance: Array) -> tuple[Array, Fraction]:
        """Row i of the invariance condition, with ``signs * (W M x)`` in place of ``|W M x|``."""
        h, bound = (part[i] for part in self.exact_rows)
        spread = np.abs(h) @ _exact.fractions(self.radius) * signs.astype(int)
        room = bound - np.abs(h) @ _exact.fractions(disturbance)
        return h @ self.exact_loop + spread @ self.exact_uncertain, room

    def invariance(self, disturbance: Array) -> list[Multipliers | SignSplit] | None:
        """A tree of sign cases for each row. It gives up at the first row that fails, or past a budget of nodes."""
        if self.extents is None:
            return None
        moved, spreads = self.H @ self.center @ self.stack, np.abs(self.H) @ self.radius
        rooms, budget = self.b - np.abs(self.H) @ disturbance, 20_000 + 100 * len(self.H)
        extent = self.extent[-len(self.uncertain) :]

        def tree(i: int, signs: Array) -> Multipliers | SignSplit | None:
            nonlocal budget
            budget -= 1
            direction, open_terms = moved[i] + (spreads[i] * signs) @ self.uncertain, spreads[i] * (signs == 0)
            if not open_terms.any():
                return self.leaf(direction, rooms[i], lambda: self.exact_row(i, signs, disturbance))
            found, tie, clear = self._compare(direction, rooms[i] - open_terms @ extent)
            if clear:
                return _leaf(found)
            sizes = np.abs(self.uncertain @ found.point)
            if budget < 0 or moved[i] @ found.point + spreads[i] @ sizes > rooms[i] + 10 * tie:
                return None
            k = int(np.argmax(np.where(open_terms > 0, open_terms * (1.5 * extent - sizes), -np.inf)))
            step = np.eye(len(signs))[k]
            if (positive := tree(i, signs + step)) is None or (negative := tree(i, signs - step)) is None:
                return None
            return SignSplit(k, positive, negative)

        trees = []
        for i in range(len(self.H)):
            if (found := tree(i, np.zeros(len(self.uncertain)))) is None:
                return None
            trees.append(found)
        return trees

    def limit(self, row: Array, bound: float) -> Multipliers | None:
        """Evidence that ``row @ (x, K x) <= bound`` on the set."""
        if self.extents is None:
            return None
        return self.leaf(row @ self.stack, bound, lambda: (_exact.fractions(row) @ self.exact_stack, Fraction(bound)))


def _leaf(found: Optimum) -> Multipliers:
    used = found.weights > 0
    return Multipliers(found.rows[used].tolist(), found.weights[used].tolist())
