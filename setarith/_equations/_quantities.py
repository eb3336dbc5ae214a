"""The slope and the offset of a plant, as matrix functions that can be enclosed on cells."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from setarith._numerics._affine import Affine
from setarith._numerics._kernel import Array
from setarith._numerics._subdivision import Bounds, Encloser, in_batches

from ._equations import Equations
from ._flow import EnclosedStep, Mesh, step, work_of_step
from ._formulas._expression import Term, names_in, rational_value
from ._simulation import Simulator
from ._structure import PreparedEquations

Ranges = dict[str, tuple[float, float]]
_SMALL = 1e-3  # a width does not matter once its effect is this share of all the uncertainty in its row
_FAR = 1e9  # times the point's own size, or 1: a limit so distant stands for none
_WEIGHED = 1e3  # times the nearest limit: one beyond this has no say in which widths matter


class Resolution(NamedTuple):
    """How a step's time is cut, and into how many slices the ray to the operating point is: a power of two."""

    mesh: Mesh
    slices: int


def parameter_ranges(equations: Equations) -> dict[str, tuple[float, float]]:
    """Each range, one double wider, so that it also holds the decimals that were rounded to its ends."""
    return {
        name: (lower and math.nextafter(lower, -math.inf), upper and math.nextafter(upper, math.inf))
        for name, (lower, upper) in equations.parameters.items()
    }


def as_constants(ranges: Ranges, symbols: int) -> dict[str, Affine]:
    """Each range as a form that depends on no symbol."""
    return {name: Affine.between(np.array([low]), np.array([high]), symbols) for name, (low, high) in ranges.items()}


def without_far_limits(box: Bounds, point: Array) -> Bounds:
    """Outer: the box, left open on each side where a limit such as 1e20 stands for none."""
    far = [np.abs(end - point) / _FAR > np.abs(point) + 1 for end in box]
    return Bounds(np.where(far[0], -np.inf, box.lower), np.where(far[1], np.inf, box.upper))


def ranges_of(equations: Equations, box: Bounds) -> dict[str, tuple[float, float]]:
    """The range of every name, given those of the states and inputs."""
    ends = zip(box.lower.tolist(), box.upper.tolist(), strict=True)
    return dict(zip(equations.state_names + equations.input_names, ends, strict=True)) | parameter_ranges(equations)


def uncertain_parameters(equations: Equations, among: Collection[str]) -> list[str]:
    """Those of these names that are parameters with a range."""
    return [name for name, (lower, upper) in equations.parameters.items() if lower < upper and name in among]


class Quantity(ABC):
    """A matrix function of the names in ``coordinates``, which range over ``box``. The other signals rest at the point.

    ``exact`` holds the entries that the formulas' form settles, and NaN elsewhere.
    ``faults`` gathers the terms that stood in the way on some cell.
    """

    exact: Array
    has_ray = False
    unbounded: Collection[str] = ()

    def __init__(self, structure: PreparedEquations, ranges: Ranges, point: Array, coordinates: list[str]) -> None:
        self.structure, self.coordinates, self._ranges = structure, coordinates, ranges
        self._point = dict(zip(structure.signals, point.tolist(), strict=True))
        self.box = Bounds(*np.array([ranges[name] for name in coordinates]).reshape(-1, 2).T)
        self.faults: list[Term] = []
        # How far each signal may be from the point. One without limits, or with far ones, counts as zero.
        reach = np.array([max(at - ranges[name][0], ranges[name][1] - at) for name, at in self._point.items()])
        self._reach = np.where(reach / _WEIGHED < reach.min(where=reach > 0, initial=np.inf), reach, 0.0)

    @property
    def has_substeps(self) -> bool:
        """Whether the Jacobian moves between samples."""
        moving = self.structure.nonlinear.intersection(self.structure.states).difference(self.unbounded)
        return self.structure.equations.is_continuous and bool(moving)

    def encloser(self, resolution: Resolution) -> Encloser:
        """The function at this resolution."""
        symbols = len(self.coordinates) + self.has_ray
        per_call, per_cell = work_of_step(self.structure, symbols, resolution.mesh)
        numbers = (symbols + 2) * len(self.structure.states) * len(self.structure.signals) * resolution.slices

        def enclose(cells: Bounds) -> Affine:
            found = in_batches(lambda batch: self._enclose(cells.take(batch), resolution), cells.size, numbers)
            settled = Affine.around(self.exact[..., None], 0.0, len(found.slopes))
            return found.where(np.isnan(settled.center) | ~np.isfinite(found.radius), settled)

        return Encloser(enclose, per_call, per_cell * resolution.slices, self._suspects)

    def _suspects(self) -> Array:
        """How much each coordinate spreads the signals that made a cell fail: those of the faults, if any is known."""
        blamed = {name for term in self.faults for name in names_in(term)}
        blamed = blamed.intersection(self.structure.signals) or blamed or self.structure.nonlinear
        return np.asarray(self._spreads[[name in blamed for name in self.coordinates]].max(axis=0, initial=0.02))

    @cached_property
    def _spreads(self) -> Array:
        """Entry (i, k) estimates the share of its range by which coordinate i varies within a step, as k varies."""
        equations, count, n = self.structure.equations, len(self.coordinates), len(self.structure.states)
        plant, spreads = Simulator(equations), np.eye(count)
        usual = dict(zip(equations.names, [*self._point.values(), *plant.nominal], strict=True))
        for k, name in enumerate(self.coordinates if equations.is_continuous else ()):
            starts = (list((usual | {name: end}).values()) for end in self._ranges[name])
            low, high = (plant.step(at[:n], at[n : len(self._point)], at[len(self._point) :]) for at in starts)
            for state, change in zip(self.structure.states, np.nan_to_num(np.abs(high - low)), strict=True):
                if state in self.coordinates and state != name:
                    spreads[self.coordinates.index(state), k] = change / (np.ptp(self._ranges[state]) + 1e-300)
        return spreads

    def signals_at(self, points: Array) -> Array:
        """A row of all states and inputs for each column of coordinates."""
        named = dict(zip(self.coordinates, points, strict=True))
        return np.column_stack([named.get(name, np.full(points.shape[1], at)) for name, at in self._point.items()])

    def _step(self, values: Mapping[str, Affine], symbols: int, mesh: Mesh) -> EnclosedStep:
        resting = self._ranges | {name: (at, at) for name, at in self._point.items()}
        constants = as_constants(resting, symbols)
        result = step(self.structure, constants | dict(values), mesh, self.unbounded)
        self.faults = result.faults or self.faults
        return result

    @abstractmethod
    def _enclose(self, cells: Bounds, resolution: Resolution) -> Affine: ...

    @abstractmethod
    def floor(self, hull: Bounds) -> Array:
        """For each entry, a width too small to matter, given an estimate of the hull."""


class Slope(Quantity):
    """The mean of the step's Jacobian along the ray from the operating point."""

    def __init__(self, structure: PreparedEquations, ranges: Ranges, point: Array) -> None:
        relevant = structure.upstream(structure.nonlinear)
        self.free = [name for name in structure.signals if name in relevant and math.inf in map(abs, ranges[name])]
        self.unbounded = structure.downstream(self.free)
        self._moved = [name for name in structure.signals if name in relevant and name not in self.unbounded]
        self.has_ray = bool(self._moved)
        relevant |= {name for row in structure.jacobian for term in row for name in names_in(term)}
        super().__init__(structure, ranges, point, self._moved + uncertain_parameters(structure.equations, relevant))
        n, p = len(structure.states), len(structure.signals)
        if structure.equations.is_continuous:
            self.exact = np.where(structure.acts_on[:, :p], np.nan, np.eye(n, p))
        else:
            self.exact = np.array([[_double(term) for term in row] for row in structure.jacobian])

    def _enclose(self, cells: Bounds, resolution: Resolution) -> Affine:
        count, slices, symbols = cells.size, resolution.slices, len(self.coordinates) + self.has_ray
        repeated = Bounds(np.tile(cells.lower, slices), np.tile(cells.upper, slices))
        values = dict(zip(self.coordinates, repeated.symbols(extra=self.has_ray), strict=True))
        if self.has_ray:
            starts = np.repeat(np.arange(slices) / slices, count)
            along = Affine.symbol(starts, starts + 1 / slices, symbols - 1, symbols)
            for name in self._moved:
                origin = Affine.around(np.array([self._point[name]]), 0.0, symbols)
                values[name] = origin + along * (values[name] - origin)
        jacobian = self._step(values, symbols, resolution.mesh).jacobian
        # The place within a slice is the last symbol. Its mean is zero, so it drops out of the integral.
        total = Affine(jacobian.center, jacobian.slopes[: len(self.coordinates)], jacobian.radius)
        while total.center.shape[-1] > count:
            half = total.center.shape[-1] // 2
            total = total.cells(slice(half)) + total.cells(slice(half, None))
        return total.scaled(1 / slices)

    def floor(self, hull: Bounds) -> Array:
        size = np.abs(hull).max(axis=0)
        rows = (_SMALL * (hull.upper - hull.lower) + 1e-6 * size) @ self._reach
        return np.asarray(rows[:, None] / np.where(self._reach > 0, self._reach, np.inf) + 1e-4 * size + 1e-90)


class Offset(Quantity):
    """How far one step moves the state from the operating point, with any constant ``load`` added after it."""

    def __init__(self, structure: PreparedEquations, ranges: Ranges, point: Array, load: Array | None = None) -> None:
        used = {name for formula in structure.formulas for name in names_in(formula)}
        super().__init__(structure, ranges, point, uncertain_parameters(structure.equations, used))
        self._state, self._load = point[: len(structure.states)], load
        self.exact = np.full((len(self._state), 1), np.nan)
        self._beside = self.rounding = np.zeros(len(self._state))

    def compare_with(self, slopes: Bounds) -> None:
        """Take the scale of what matters, and of rounding, from the slopes."""
        sizes = np.minimum(self._reach, np.abs(list(self._point.values())) + 1)
        self.rounding = 1e-12 * (np.abs(self._state) + np.abs(slopes).max(axis=0) @ sizes) + 1e-90
        self._beside = _SMALL * (slopes.upper - slopes.lower) @ self._reach + 1e3 * self.rounding

    def _enclose(self, cells: Bounds, resolution: Resolution) -> Affine:
        symbols = len(self.coordinates)
        after = self._step(dict(zip(self.coordinates, cells.symbols(), strict=True)), symbols, resolution.mesh)
        moved = after.state - Affine.around(self._state[:, None, None], 0.0, symbols)
        return moved if self._load is None else moved + Affine.around(self._load[:, None, None], 0.0, symbols)

    def floor(self, hull: Bounds) -> Array:
        return np.asarray(self._beside[:, None] + np.abs(hull).min(axis=0))


def _double(term: Term) -> float:
    """The term's value if that is a double, and otherwise NaN."""
    value = rational_value(term)
    return float(value) if value is not None and abs(value) < 2**53 and float(value) == value else math.nan
