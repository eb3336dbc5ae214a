"""One step of the plant and its Jacobian, enclosed from a cell of states, inputs and parameters.

Over a short time, let x̂ be the affine part of the state at its start. Then ``e = x(t) - x̂`` obeys
``de/dt = Ā(t) e + f(x̂)``, where Ā is a mean of Jacobians between x̂ and x(t), and the flow's own Jacobian obeys
``dΦ/dt = A(t) Φ``. One enclosure of the Jacobian over a tube around x̂ serves both. The tube is a guess, proved by
showing that e stays strictly inside it: the flow then cannot be the first to reach its edge. No limit is assumed.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from setarith._dynamics._transition import compose, excursion, transition
from setarith._numerics._affine import Affine
from setarith._numerics._kernel import Array

from ._evaluation import Evaluation
from ._formula import Term
from ._structure import Structure

_TUBE_ATTEMPTS = 4


class Step(NamedTuple):
    """Where nothing could be proved, the radii are infinite, and ``faults`` may name the terms to blame."""

    state: Affine  # (states, 1, cells)
    jacobian: Affine  # (states, signals, cells)
    faults: dict[Term, Array]


def step(
    structure: Structure, values: Mapping[str, Affine], substeps: int, unbounded: Collection[str] = (), parts: int = 1
) -> Step:
    """Outer: the next state, and its derivative by the state and input, for the values of all names.

    ``substeps`` must be a power of two. The signals in ``unbounded`` may be anywhere; that set must hold every state
    that they move, and those states' next values mean nothing. With ``parts``, a flow lasts one such part of a step.
    """
    return _Stepper(structure, values, unbounded).run(substeps, parts)


def work_of_step(structure: Structure, symbols: int, substeps: int) -> tuple[float, float]:
    """What `step` costs for a call and for each cell, in the units of `Encloser`."""
    n, p = len(structure.states), len(structure.signals)
    per_call, per_cell = 40.0 * structure.size, 0.008 * (symbols + 12) * structure.size
    if structure.equations.is_continuous:
        per_call, per_cell = 2 * per_call + 3000, 1.5 * per_cell + 0.01 * (symbols + 6) * n * (n + 4) * (p + 1)
    return substeps * per_call, substeps * per_cell


class _Stepper:
    def __init__(self, structure: Structure, values: Mapping[str, Affine], unbounded: Collection[str]) -> None:
        self._structure, self._unbounded = structure, unbounded
        self._cells = max(len(value.center) for value in values.values())
        symbols = len(values[structure.states[0]].slopes)
        self._zero = Affine.around(np.zeros(1), 0.0, symbols)
        self._anything = self._zero.with_radius(np.inf)
        self._start = Affine.matrix([[values[name]] for name in structure.states], self._cells)
        held = {name: value for name, value in values.items() if name not in structure.states}
        self._held = Evaluation(held | {name: self._anything for name in held if name in unbounded}, symbols)
        self._faults: dict[Term, Array] = {}
        self._failed = np.zeros(self._cells, dtype=bool)

    def run(self, substeps: int, parts: int) -> Step:
        equations = self._structure.equations
        if equations.is_continuous:
            assert equations.sample_time is not None
            state, jacobian = self._flow(equations.sample_time / parts / substeps, substeps)
        else:
            state, jacobian = self._formulas(self._start), self._jacobian(self._start)
        for term, cells in self._held.faults.items():
            self._faults[term] = self._faults.get(term, self._failed & False) | cells
        for cells in self._faults.values():
            self._failed |= cells
        lost = np.where(self._failed, np.inf, 0.0)
        return Step(state.widened(lost), jacobian.widened(lost), self._faults)

    def _flow(self, time: float, substeps: int) -> tuple[Affine, Affine]:
        n, state, total = len(self._structure.states), self._start, None
        is_linear = self._structure.nonlinear.isdisjoint(self._structure.states)
        jacobian = self._jacobian(state)
        for _ in range(substeps):
            anchor = state.with_radius(0.0)
            drift = self._formulas(anchor)
            if not is_linear:
                jacobian = self._jacobian_over_tube(state, drift, jacobian, time)
            moved = transition(jacobian.beside(drift).scaled(time), 1e-7 if len(state.slopes) else 1e-15)
            error = Affine.around(np.zeros(state.center.shape), state.radius, len(state.slopes))
            state = anchor + moved[:, -1:] + moved[:, :n] @ error
            total = moved[:, :-1] if total is None else compose(moved[:, :-1], total)
        assert total is not None
        return state, total

    def _jacobian_over_tube(self, state: Affine, drift: Affine, guess: Affine, time: float) -> Affine:
        """The Jacobian wherever the flow gets within this time. ``guess`` is one from nearby."""
        n, anchor = len(state.center), state.with_radius(0.0)
        watched = [name in self._structure.nonlinear and name not in self._unbounded for name in self._structure.states]

        def reach(jacobian: Affine) -> tuple[Array, Array]:
            return excursion(jacobian[:, :n].box().beside(drift.box()).scaled(time), state.radius)

        needed = reach(guess)
        lower, upper, inside = *needed, np.zeros(self._cells, dtype=bool)
        for attempt in range(_TUBE_ATTEMPTS):
            room = 0.04 * 3**attempt * (needed[1] - needed[0]) + 1e-12 * np.abs(anchor.center) + 1e-100
            lower, upper = np.where(inside, lower, needed[0] - room), np.where(inside, upper, needed[1] + room)
            jacobian = self._jacobian(anchor + Affine.between(lower, upper, len(state.slopes)))
            needed = reach(jacobian)
            inside = np.asarray(((lower < needed[0]) & (needed[1] < upper))[watched].all(axis=(0, 1)))
            if (inside | ~np.isfinite(needed[1] - needed[0]).all(axis=(0, 1))).all():
                break
        self._failed |= ~inside
        return jacobian

    def _at(self, state: Affine) -> Evaluation:
        names = enumerate(self._structure.states)
        return self._held.given({name: self._anything if name in self._unbounded else state[i, 0] for i, name in names})

    def _formulas(self, state: Affine) -> Affine:
        evaluate, rows = self._at(state), zip(self._structure.states, self._structure.formulas, strict=True)
        column = [[self._zero if name in self._unbounded else evaluate(formula)] for name, formula in rows]
        return Affine.matrix(column, self._cells)

    def _jacobian(self, state: Affine) -> Affine:
        evaluate = self._at(state)
        for term in self._structure.guarded:  # the derivatives may have lost a singularity that the formulas have
            evaluate(term)
        result = Affine.matrix([[evaluate(term) for term in row] for row in self._structure.jacobian], self._cells)
        for term, cells in evaluate.faults.items():
            self._faults[term] = self._faults.get(term, self._failed & False) | cells
        return result
