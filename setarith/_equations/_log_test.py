"""Logged transitions against equations: which of them no value of the parameters explains.

Only "impossible" is a proof. It means that cells cover the parameters, the sensors' noise at the start and the
step's length, and that on each cell the enclosed next state misses the logged one by more than the bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from setarith._numerics import _kernel as kernel
from setarith._numerics._affine import Affine, product_above
from setarith._numerics._kernel import Array
from setarith._numerics._subdivision import Bounds, in_batches

from ._equations import Equations
from ._flow import Mesh, step, work_of_step
from ._quantities import as_constants, parameter_ranges, uncertain_parameters
from ._simulation import Simulator
from ._structure import PreparedEquations

_WORK = 1e7  # for the transitions that a first look leaves open; see `Encloser`
_ZOOMS = ((0.25, 8), (0.06, 16), (0.01, 64))  # a cell's share of the box, and the substeps
_GROUP, _MOST_CELLS, _MOST_ROUNDS = 8, 4096, 48
_SWEEPS = 30
_FITTED = 1000  # transitions, at most, to which parameters are fitted


class Transitions(NamedTuple):
    """Row t of ``states`` led to row t of ``successors``, under the inputs of row t, each in its turn."""

    states: Array  # (transitions, states)
    inputs: Array  # (transitions, parts, inputs); a map has one part
    successors: Array
    lengths: Array | None = None  # (transitions, parts): by the time stamps, each over its nominal one; None if steady

    def take(self, chosen: Array) -> Transitions:
        """Some of the transitions."""
        lengths = None if self.lengths is None else self.lengths[chosen]
        return Transitions(self.states[chosen], self.inputs[chosen], self.successors[chosen], lengths)


class Findings(NamedTuple):
    """Numbers of transitions. One that is in neither list is explained, to within a hundredth of the bound."""

    impossible: list[int]  # proved; the worst comes first, and the search stops once it has some
    undecided: list[int]


class _Look(NamedTuple):
    """What one enclosure shows of each cell."""

    excluded: Array
    explained: Array
    best: Array  # the point of the cell that comes nearest to explaining its transition
    miss: Array  # by how much that misses, in units of what is allowed
    influence: Array  # of each coordinate


def findings(equations: Equations, log: Transitions, bound: Array, noise: Array) -> Findings:
    """Test each transition by itself, with a disturbance within ``bound`` and sensors that err by up to ``noise``.

    The sampling may jitter, or its stamps alone. So a step may have its nominal length, its stamped one or any between.
    """
    with np.errstate(all="ignore"):
        return _LogTest(equations, log, bound, noise, trusts_stamps=False).run()


def fitted_residual(equations: Equations, log: Transitions) -> Array:
    """Upper bound on each state's largest error in the log, under constant parameters fitted by least squares.

    Each step has its stamped length.
    """
    none = np.zeros(log.states.shape[1])
    test, everyone = _LogTest(equations, log, none, none, trusts_stamps=True), np.arange(len(log.states))
    with np.errstate(all="ignore"):
        shares = _fitted_shares(test, everyone[:: -(-len(everyone) // _FITTED)])
        errors = test.errors(test.box.points(np.tile(shares[:, None], len(everyone))), everyone, 16)
        return np.asarray(np.abs(errors.bounds()).max(axis=(0, 2, 3)))


def _fitted_shares(test: _LogTest, chosen: Array) -> Array:
    """Where in its range each parameter fits these transitions best, by Gauss-Newton steps."""
    from scipy.optimize import lsq_linear

    shares, half = np.full(len(test.box.lower), 0.5), 1e-3
    for _ in range(5 if len(shares) else 0):
        # On a small cell the affine form is the errors' tangent. Each state is weighed by its largest error so far.
        lower, upper = (test.box.points(np.tile(shares[:, None] + end, len(chosen))).lower for end in (-half, half))
        errors = test.errors(Bounds(lower, upper), chosen, 16)
        size = np.abs(errors.center).max(axis=-1, keepdims=True) + 1e-100
        values, slopes = (errors.center / size).ravel(), (errors.slopes / size / half).reshape(len(shares), -1).T
        if not np.isfinite(errors.radius).all():
            break
        shares = shares + lsq_linear(slopes, -values, bounds=(half - shares, 1 - half - shares), method="bvls").x
    return shares


class _LogTest:
    """A cell's coordinates are the uncertain parameters, then the error of each noisy sensor at the start.

    If stamps are not trusted, a last one runs from 0 for the nominal lengths to 1 for the stamped ones.
    """

    def __init__(
        self, equations: Equations, log: Transitions, bound: Array, noise: Array, *, trusts_stamps: bool
    ) -> None:
        self._structure, self._log, self._ranges = PreparedEquations(equations), log, parameter_ranges(equations)
        self._parameters, self._noisy = uncertain_parameters(equations, self._ranges), np.flatnonzero(noise)
        ends = [self._ranges[name] for name in self._parameters] + [(-noise[i], noise[i]) for i in self._noisy]
        self._doubts_lengths = log.lengths is not None and not trusts_stamps
        ends += [(0.0, 1.0)] * self._doubts_lengths
        self.box = Bounds(*np.array(ends).reshape(-1, 2).T)
        self._allowed = kernel.add_up(bound, noise)[:, None]
        moves = np.abs(log.successors - log.states).max(axis=0) + 1e-6 * np.abs(log.states).max(axis=0)
        self._fine = 0.005 * self._allowed + 1e-5 * moves[:, None] + 1e-90
        self._has_substeps = not self._structure.nonlinear.isdisjoint(self._structure.states)
        starts = np.hstack([log.states, log.inputs[:, 0]])[:: -(-len(log.states) // 20)]
        self._octaves = Simulator(equations).fast_octaves(starts, self._structure.nonlinear)
        self._work = 0.0

    def run(self) -> Findings:
        owners = np.arange(len(self._log.states))
        look = self._look(self._whole(len(owners)), owners, 4)
        if look.excluded.any():
            return Findings([t for t in np.argsort(-look.miss).tolist() if look.excluded[t]], [])
        self._work, half = 0.0, (self.box.upper - self.box.lower)[:, None] / 2
        # Most transitions are settled by closing in on a point that explains them. The worst go first.
        for share, substeps in _ZOOMS:
            order = np.flatnonzero(~look.explained)
            order = order[np.argsort(-look.miss[order], kind="stable")]
            owners, best = owners[order], look.best[:, order]
            if not len(owners):
                return Findings([], [])
            if self._work + self._cost(len(owners), substeps) > _WORK:
                break
            lower, upper = self.box.lower[:, None], self.box.upper[:, None]
            near = Bounds(np.maximum(best - share * half, lower), np.minimum(best + share * half, upper))
            look = self._look(near, owners, substeps)
        else:
            order = np.argsort(-look.miss, kind="stable")
            owners = owners[order[~look.explained[order]]]
        self._work, undecided = 0.0, []
        while len(owners) and self._work < _WORK:
            found, owners = self._paved(owners[:_GROUP]), owners[_GROUP:]
            undecided += found.undecided
            if found.impossible:
                return Findings(found.impossible, undecided + owners.tolist())
        return Findings([], undecided + owners.tolist())

    def _paved(self, group: Array) -> Findings:
        """Split each transition's cells until all are excluded, or one explains it."""
        cells, owners, explained = self._whole(len(group)), group, set[int]()
        for depth in range(_MOST_ROUNDS):
            look = self._look(cells, owners, 4 << min(depth // max(len(self.box.lower), 1), 4))
            explained |= set(owners[look.explained & ~look.excluded].tolist())
            alive = ~look.excluded & ~np.isin(owners, list(explained))
            cells, owners = cells.take(alive), owners[alive]
            is_stuck = len(owners) > _MOST_CELLS or self._work > _WORK or (depth >= 4 and not len(self.box.lower))
            if is_stuck or len(explained) + len(set(owners.tolist())) < len(group) or not len(owners):
                break
            if len(self.box.lower):
                cells, owners = cells.halved(look.influence[:, alive].argmax(axis=0)), np.tile(owners, 2)
        undecided = set(owners.tolist())
        return Findings([t for t in group.tolist() if t not in explained | undecided], sorted(undecided))

    def _whole(self, count: int) -> Bounds:
        return Bounds(*(np.tile(end[:, None], count) for end in self.box))

    def _mesh(self, substeps: int) -> Mesh:
        """For each part of a step, which has about so many substeps in all."""
        if not self._has_substeps:
            return Mesh()
        return Mesh(1 << (substeps // self._log.inputs.shape[1] // 2).bit_length(), self._octaves)

    def _cost(self, cells: int, substeps: int) -> float:
        per_call, per_cell = work_of_step(self._structure, len(self.box.lower), self._mesh(substeps))
        return float(self._log.inputs.shape[1] * (per_call + cells * per_cell))

    def errors(self, cells: Bounds, owners: Array, substeps: int) -> Affine:
        """Outer: the next state less the logged one, for each cell and its transition. Shape (states, 1, cells)."""
        structure, log, symbols = self._structure, self._log, len(self.box.lower)
        self._work += self._cost(len(owners), substeps)

        def enclose(batch: slice) -> Affine:
            coordinates, rows = cells.take(batch).symbols(), owners[batch]
            values = as_constants(self._ranges, symbols) | dict(zip(self._parameters, coordinates, strict=False))
            state = [Affine.around(column, 0.0, symbols) for column in log.states[rows].T]
            for i, error in zip(self._noisy, coordinates[len(self._parameters) :], strict=False):
                state[i] = state[i] + error
            for part, held in enumerate(log.inputs[rows].transpose(1, 2, 0)):
                signals = [*state, *(Affine.around(column, 0.0, symbols) for column in held)]
                values |= dict(zip(structure.signals, signals, strict=True))
                length = self._length(rows, part, coordinates)
                after = step(structure, values, self._mesh(substeps), parts=log.inputs.shape[1], length=length).state
                state = [after[i, 0] for i in range(len(state))]
            return after - Affine.around(log.successors[rows].T[:, None], 0.0, symbols)

        return in_batches(enclose, len(owners), (symbols + 2) * len(structure.states) * len(structure.signals))

    def _length(self, rows: Array, part: int, coordinates: list[Affine]) -> Affine | None:
        """How long this part of each of these transitions lasts, over its nominal time."""
        if self._log.lengths is None:
            return None
        stamped = Affine.around(self._log.lengths[rows, part], 0.0, len(coordinates))
        nominal = Affine.around(np.ones(1), 0.0, len(coordinates))
        return nominal + coordinates[-1] * (stamped - nominal) if self._doubts_lengths else stamped

    def _look(self, cells: Bounds, owners: Array, substeps: int) -> _Look:
        error, allowed = self.errors(cells, owners, substeps), self._allowed
        known = np.isfinite(error.magnitude()).all(axis=(0, 1))
        center, slopes, radius = (np.where(known, part[..., 0, :], 0.0) for part in error.parts)
        scale = allowed + radius + 0.05 * np.abs(slopes).sum(axis=0) + self._fine
        # No disturbance explains the error e if y e > |y| allowed for some y: try each axis, and the residual of a fit.
        direction = _nearest(center / scale, slopes / scale, (allowed + radius) / scale)[1] / scale
        along = Affine.around(direction[None], 0.0, len(slopes)) @ error
        limit = product_above(np.abs(direction)[None], np.broadcast_to(allowed[:, None], error.center.shape))
        lower, upper = (end[:, 0] for end in error.bounds())
        excluded = (along.bounds()[0] > limit)[0, 0] | ((lower > allowed) | (upper < -allowed)).any(axis=0)

        at = _nearest(center / scale, slopes / scale, 0.95 * np.maximum(allowed - radius, 0.0) / scale)[0]
        size = np.abs(center + np.einsum("kic,kc->ic", slopes, at))
        explained = known & (size + radius <= allowed + 2 * self._fine).all(axis=0)
        best = np.clip((cells.lower + cells.upper + at * (cells.upper - cells.lower)) / 2, *cells)
        shares = (cells.upper - cells.lower) / (self.box.upper - self.box.lower)[:, None]
        influence = (np.abs(slopes) / scale).sum(axis=1)
        influence += shares * (0.1 * influence.max(axis=0, initial=0.0) + 1e-9)
        return _Look(excluded, explained, best, (size / (allowed + self._fine)).max(axis=0), influence)


def _nearest(center: Array, slopes: Array, room: Array) -> tuple[Array, Array]:
    """The ε in [-1, 1] that brings ``center + slopes ε`` nearest to ``±room``, by coordinate descent, and the miss."""
    at, value = np.zeros((len(slopes), center.shape[-1])), center.copy()
    curvature = np.square(slopes).sum(axis=1) + 1e-200
    for _ in range(_SWEEPS):
        for k, slope in enumerate(slopes):
            moved = np.clip(at[k] - (slope * (value - np.clip(value, -room, room))).sum(axis=0) / curvature[k], -1, 1)
            value += slope * (moved - at[k])
            at[k] = moved
    return at, value - np.clip(value, -room, room)
