"""The regions of a closed loop: where it has a plan, where the gain is enough, and where it settles."""

from dataclasses import dataclass

import numpy as np

from setarith import UndecidedError, limit_set
from setarith.controller import Controller, Result
from setarith.controller.internal import Model
from setarith.internal import Array, spectral_radius

from . import _shapes as shapes

MOST_VIEWS = 6
_POWERS = 2048  # of the closed loop, within which its response must have died out


@dataclass(frozen=True, eq=False)
class Regions:
    """All is about the operating point. Ranges have the least values in one row and the greatest in another."""

    views: list[list[int]]  # the pairs of states to draw
    limit_ranges: Array
    terminal_ranges: Array | None
    generators: Array  # of X∞, a zonotope; none if there is no useful bound
    unbounded: str  # why there is none
    initial: Array  # the lowest and highest corner, or no row
    frontiers: list[Array]  # for each view, feasible states at the edge of the domain

    @property
    def settled_ranges(self) -> Array:
        reach = np.abs(self.generators[: self.limit_ranges.shape[1]]).sum(axis=1)
        return np.array([-reach, reach])


def regions_of(result: Result, controller: Controller | None) -> Regions:
    """For a result with a model and a gain. The feasible domain needs the controller."""
    model, problem, design = result._model, result.problem, result.design
    assert model is not None and result._gain is not None
    n, count = len(model.center), len(problem.state_names)
    origin = model.operating_state[:count]
    try:
        generators, unbounded = _settling_generators(model, result._gain), ""
    except UndecidedError as error:
        generators, unbounded = np.zeros((n, 0)), f"it is not proved bounded: {error}"
    limits = shapes.ranges(*problem.limit_rows("state")[:2]) - origin
    terminal = None if design is None else shapes.ranges(design.terminal_H, design.terminal_b, count)
    kept = terminal is not None and result.claims["invariance"].status == "proved"
    if kept and (np.abs(generators[:count]).sum(axis=1) > np.abs(np.asarray(terminal)).max(axis=0)).all():
        generators, unbounded = (
            generators[:, :0],
            "the bound on it is wider than the terminal set, which is never left.",
        )
    widths = np.ptp(limits if terminal is None else terminal, axis=0)
    scale = np.where(np.isfinite(widths) & (widths > 0), widths, 1.0)
    views = sorted(shapes.coupled_pairs(model.center[:count, :count], scale)[:MOST_VIEWS])
    frontiers = [np.zeros((0, n)) if controller is None else _frontier(controller, view) for view in views]
    initial = np.reshape(problem.initial_box or [], (-1, count)) - origin
    return Regions(views, limits, terminal, generators, unbounded, initial, frontiers)


def _frontier(controller: Controller, view: list[int]) -> Array:
    design, n = controller.design, len(controller.design.center)
    rim = shapes.outline(shapes.polytope(design.terminal_H, design.terminal_b), n, view)
    return shapes.frontier(controller, rim, view, 72 if n <= 2 else 36 if n <= 4 else 16) if len(rim) else rim


def _settling_generators(model: Model, gain: Array) -> Array:
    """X∞ is the sum of the boxes Φʲ diag(d), where each step's error d solves ``d = Δ Σⱼ |W M Φʲ| d + w``."""
    radius, axes = model.uncertainty
    if axes is None:
        return np.asarray(limit_set(model.system, gain).generators)
    n = len(model.center)
    stack = np.vstack([np.eye(n), gain])
    powers, leap = np.eye(n)[None], model.center @ stack
    while len(powers) < _POWERS and spectral_radius(leap) > 1e-7 and np.abs(leap).max() < 1e100:
        powers, leap = np.concatenate([powers, powers @ leap]), leap @ leap
    powers, leap = np.concatenate([powers, powers @ leap]), leap @ leap
    growth = radius @ np.abs(axes @ stack @ powers).sum(axis=0)
    if not np.isfinite(leap).all() or max(1e4 * spectral_radius(leap), spectral_radius(growth)) >= 1:
        raise UndecidedError("the model's error may feed itself faster than the gain damps it")
    return np.hstack(list(powers * np.linalg.solve(np.eye(n) - growth, model.disturbance)))
