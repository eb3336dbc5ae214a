"""The hull of a slope or an offset: how finely to cut time and the ray, and when to stop splitting."""

from collections.abc import Callable
from typing import NamedTuple, NoReturn

import numpy as np

from setarith._numerics._errors import UndecidedError
from setarith._numerics._kernel import Array
from setarith._numerics._subdivision import Bounds, Stop, Subdivision, sample_shares

from ._flow import Mesh
from ._quantities import Quantity, Resolution, Slope
from ._regularity import describe
from ._simulation import Simulator

_TOLERANCE = 0.02  # on each side of an entry, as a share of its width
_RESOLUTION_LOSS = 0.025  # the same, for what no splitting of cells can remove
_SAMPLES = 40
_FEWEST_CELLS, _FEWEST_CALLS = 800, 16  # that the work must pay for, at the chosen resolution
_PATIENCE, _LEAST_GAIN = 0.2, 0.03  # splitting ends once this share of the work narrows the widths by less than this


class _Trial(NamedTuple):
    """What a resolution loses on sampled points, where the cells' size plays no part."""

    resolution: Resolution
    floor: Array
    overshoot: Array  # of each entry's bounds past its values
    loss: Array  # the same, as a share of its width; infinite if some point failed

    @property
    def worst(self) -> float:
        return float(self.loss.max())


class RangeSearch:
    """Bounds on a quantity over its whole box, within a budget of work."""

    def __init__(self, quantity: Quantity, work: float) -> None:
        self._quantity, self._work = quantity, work
        count = len(quantity.coordinates)
        self._points = quantity.box.points(sample_shares(count, _SAMPLES if count else 1))
        self._trial = self._chosen_resolution()

    def tightest(self) -> Bounds:
        """Outer. Raises `UndecidedError` if some entry stays unbounded."""
        return self._outer(self._subdivided(self._stall_test))

    def entry_outside(self, target: Bounds) -> tuple[int, int] | None:
        """None proves that the quantity lies within the target. Otherwise, an entry for which that was not shown."""
        is_open = np.isnan(self._quantity.exact)
        goal = Bounds(np.where(is_open, target.lower, -np.inf), np.where(is_open, target.upper, np.inf))
        # First the very search that made the target. It does not stop at a stall, as a stored target may stem from a
        # search that went on. Where rounding sent that another way, more cells close the gap.
        cells = self._subdivided(lambda: lambda found: not _outside(self._outer(found), target).any())
        for finer in (False, True):
            if finer:
                cells = Subdivision(self._quantity.encloser(self._finer(self._trial.resolution)), self._quantity.box)
            if not _outside(cells.inner, goal).any():  # or else no splitting can help
                cells.refine(lambda: goal, self._trial.floor, (1 + 2 * finer) * self._work)
            outside = _outside(self._outer(cells), target)
            if not outside.any():
                return None
            if (sampled := _outside(cells.inner, goal)).any():
                outside = sampled
                break
        row, column = np.argwhere(outside)[0].tolist()
        return row, column

    def _subdivided(self, new_stop: Callable[[], Stop]) -> Subdivision:
        # The sampled points may have missed a corner that needs a finer resolution.
        for resolution in (self._trial.resolution, self._finer(self._finer(self._trial.resolution), ray=False)):
            cells = Subdivision(self._quantity.encloser(resolution), self._quantity.box)
            cells.tighten(self._trial.floor, _TOLERANCE, 1.2 * self._trial.overshoot, self._work, new_stop())
            if not np.isfinite(cells.outer).all():
                cells.tighten(self._trial.floor, _TOLERANCE, 1.2 * self._trial.overshoot, self._work / 2, new_stop())
            if np.isfinite(cells.outer).all():
                return cells
        self._give_up()

    def _stall_test(self) -> Stop:
        """Says when splitting has ceased to pay. With many coordinates it would spend the budget on a few percent."""
        history: list[tuple[float, Array]] = []

        def has_stalled(cells: Subdivision) -> bool:
            widths = cells.outer.upper - cells.outer.lower
            history.append((cells.work, widths))
            earlier = [then for work, then in history if work <= cells.work - _PATIENCE * self._work]
            if not earlier or not np.isfinite(earlier[-1]).all():
                return False
            scale = widths + self._trial.floor
            return bool((earlier[-1] / scale).sum() <= (1 + _LEAST_GAIN) * (widths / scale).sum())

        return has_stalled

    def _outer(self, cells: Subdivision) -> Bounds:
        exact = self._quantity.exact
        return Bounds(*(np.where(np.isnan(exact) | np.isinf(end), end, exact) for end in cells.outer))

    def _finer(self, resolution: Resolution, time: bool = True, ray: bool = True) -> Resolution:
        (substeps, octaves), slices = resolution
        mesh = Mesh(substeps << (time and self._quantity.has_substeps), octaves)
        return Resolution(mesh, slices << (ray and self._quantity.has_ray))

    def _is_affordable(self, resolution: Resolution, work: float) -> bool:
        cost = self._quantity.encloser(resolution)
        if not self._quantity.coordinates:
            return 2 * cost.work_per_call <= work
        return _FEWEST_CELLS * cost.work_per_cell + _FEWEST_CALLS * cost.work_per_call <= work

    def _chosen_resolution(self) -> _Trial:
        """On an even mesh; and if a nonlinear state is stiff, the better of that and a graded one."""
        quantity = self._quantity
        best = self._climbed(Mesh())
        if best.worst > _RESOLUTION_LOSS and quantity.has_substeps:
            plant, starts = Simulator(quantity.structure.equations), quantity.signals_at(self._points.lower)
            if octaves := plant.fast_octaves(starts, quantity.structure.nonlinear):
                best = min(best, self._climbed(Mesh(2, octaves)), key=lambda trial: trial.worst)
        if np.isinf(best.worst):
            self._give_up()
        return best

    def _climbed(self, mesh: Mesh) -> _Trial:
        """Double the substeps or the slices, whichever gains more, while that is needed and affordable."""
        best = self._try(Resolution(mesh, 1))
        while best.worst > _RESOLUTION_LOSS:
            options = {self._finer(best.resolution, time=False), self._finer(best.resolution, ray=False)}
            if np.isinf(best.worst):  # there is no gain to go by, so the slices grow with the root of the substeps
                slices_lag = best.resolution.slices**2 <= 4 * best.resolution.mesh.substeps
                options = {self._finer(best.resolution, ray=slices_lag or not self._quantity.has_substeps)}
            work = self._work * (4 if best.worst > 0.5 else 1)
            options = {option for option in options - {best.resolution} if self._is_affordable(option, work)}
            trials = [self._try(option) for option in sorted(options, reverse=True)]
            better = min(trials, key=lambda trial: float(trial.loss.sum()), default=None)
            if better is None or better.worst > 0.95 * best.worst:
                break
            best = better
        return best

    def _try(self, resolution: Resolution) -> _Trial:
        values = self._quantity.encloser(resolution).enclose(self._points)
        outer, inner = Bounds(*values.bounds()).hull(), Bounds(values.center, values.center).hull()
        floor = self._quantity.floor(inner)
        overshoot = np.maximum(outer.upper - inner.upper, inner.lower - outer.lower)
        loss = overshoot / (inner.upper - inner.lower + floor)
        return _Trial(resolution, floor, overshoot, np.where(np.isfinite(loss), loss, np.inf))

    def _give_up(self) -> NoReturn:
        quantity, structure = self._quantity, self._quantity.structure
        if isinstance(quantity, Slope) and quantity.free:
            names = " and ".join(quantity.free)
            raise UndecidedError(
                f"the slopes of the equations depend on {names}, and cannot be bounded without limits there. "
                f"Give {names} a lower and an upper limit."
            )
        term = next((term for term in quantity.faults if term in structure.guarded), None)
        plant, n = Simulator(structure.equations), len(structure.states)
        steps = (plant.step(start[:n], start[n:]) for start in quantity.signals_at(self._points.lower))
        # A tube that grows without bound also meets every singularity, so a term is blamed only if a flow meets one.
        if term is not None and structure.equations.is_continuous and any(np.isnan(end).any() for end in steps):
            problem = "is regular within the limits, but the flow may reach its singularity between samples"
            advice = "Move the limits further from the singularity, or shorten sample_time."
            raise UndecidedError(describe(structure, term, problem, advice))
        if structure.equations.is_continuous:
            raise UndecidedError(
                "the flow from the limits could not be enclosed over one step: it may grow too fast, or pass too near "
                "a singularity. Shorten sample_time, or narrow the limits."
            )
        raise UndecidedError("the slopes of the equations could not be bounded over the limits. Narrow the limits.")


def _outside(found: Bounds, target: Bounds) -> Array:
    return ~((target.lower <= found.lower) & (found.upper <= target.upper))
