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

from ._formulas._evaluation import Evaluation
from ._formulas._expression import Term, number
from ._structure import PreparedEquations

_TUBE_ATTEMPTS = 4


class EnclosedStep(NamedTuple):
    """Where nothing could be proved, the radii are infinite, and ``faults`` may name the terms to blame."""

    state: Affine  # (states, 1, cells)
    jacobian: Affine  # (states, signals, cells)
    faults: list[Term]


class Mesh(NamedTuple):
    """The times into which a step is cut.

    Without octaves there are ``substeps`` equal ones, a power of two. With them the times get shorter toward the
    start, where a stiff plant moves fastest: each octave halves the first part again, and cuts it as finely.
    """

    substeps: int = 1
    octaves: int = 0

    @property
    def shares(self) -> list[float]:
        """Powers of two that add up to 1."""
        shares = [1 / self.substeps] * self.substeps
        for _ in range(self.octaves):
            half = max(self.substeps // 2, 1)
            shares = [shares[0] / 2] * (2 * half) + shares[half:]
        return shares


def step(
    structure: PreparedEquations,
    values: Mapping[str, Affine],
    mesh: Mesh,
    unbounded: Collection[str] = (),
    parts: int = 1,
    length: Affine | None = None,
) -> EnclosedStep:
    """Outer: the next state, and its derivative by the state and input, for the values of all names.

    The signals in ``unbounded`` may be anywhere; that set must hold every state that they move, and those states'
    next values mean nothing. With ``parts``, a flow lasts one such part of a step, times ``length`` if given.
    """
    return _Stepper(structure, values, unbounded, length).run(mesh, parts)


def work_of_step(structure: PreparedEquations, symbols: int, mesh: Mesh) -> tuple[float, float]:
    """What `step` costs for a call and for each cell, in the units of `Encloser`."""
    n, p = len(structure.states), len(structure.signals)
    per_call, per_cell = 40.0 * structure.size, 0.008 * (symbols + 12) * structure.size
    if structure.equations.is_continuous:
        per_call, per_cell = 2 * per_call + 3000, 1.5 * per_cell + 0.01 * (symbols + 6) * n * (n + 4) * (p + 1)
    return len(mesh.shares) * per_call, len(mesh.shares) * per_cell


class _Stepper:
    def __init__(
        self,
        structure: PreparedEquations,
        values: Mapping[str, Affine],
        unbounded: Collection[str],
        length: Affine | None,
    ) -> None:
        self._structure, self._unbounded = structure, unbounded
        self._cells = max(len(value.center) for value in values.values())
        symbols = len(values[structure.states[0]].slopes)
        self._anything = Affine.around(np.zeros(1), np.inf, symbols)
        self._start = Affine.matrix([[values[name]] for name in structure.states], self._cells)
        held = {name: value for name, value in values.items() if name not in structure.states}
        self._held = Evaluation(held | {name: self._anything for name in held if name in unbounded}, symbols)
        self._length = length
        self._faults: list[Term] = []
        self._failed = np.zeros(self._cells, dtype=bool)

    def run(self, mesh: Mesh, parts: int) -> EnclosedStep:
        equations = self._structure.equations
        if equations.is_continuous:
            assert equations.sample_time is not None
            state, jacobian = self._flow([equations.sample_time / parts * share for share in mesh.shares])
        else:
            state, jacobian = self._formulas(self._start), self._jacobian(self._start)
        lost = np.where(self._failed, np.inf, 0.0)
        return EnclosedStep(state.widened(lost), jacobian.widened(lost), self._faults)

    def _flow(self, times: list[float]) -> tuple[Affine, Affine]:
        n, state, total = len(self._structure.states), self._start, None
        is_linear = self._structure.nonlinear.isdisjoint(self._structure.states)
        jacobian = self._jacobian(state)
        for time in times:
            anchor = state.with_radius(0.0)
            drift = self._formulas(anchor)
            if not is_linear:
                jacobian = self._jacobian_over_tube(state, drift, jacobian, time)
            moved = transition(jacobian.beside(drift).scaled(time), 1e-7 if len(state.slopes) else 1e-15)
            error = Affine.around(np.zeros(state.center.shape), state.radius, len(state.slopes))
            state = anchor + moved[:, -1:] + moved[:, :n] @ error
            total = moved[:, :-1] if total is None else compose(moved[:, :-1], total)
            if self._failed.all():
                break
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
            self._failed |= ~np.isfinite(upper - lower)[watched].all(axis=(0, 1))
            jacobian = self._jacobian(anchor + Affine.between(lower, upper, len(state.slopes)))
            needed = reach(jacobian)
            inside = np.asarray(((lower < needed[0]) & (needed[1] < upper))[watched].all(axis=(0, 1)))
            if (inside | self._failed).all():
                break
        self._failed |= ~inside
        return jacobian

    def _at(self, state: Affine) -> Evaluation:
        names = enumerate(self._structure.states)
        return self._held.given({name: self._anything if name in self._unbounded else state[i, 0] for i, name in names})

    def _formulas(self, state: Affine) -> Affine:
        evaluate, rows = self._at(state), zip(self._structure.states, self._structure.formulas, strict=True)
        terms = [number(0) if name in self._unbounded else formula for name, formula in rows]
        column = [[value] for value in evaluate.each(terms)]
        self._note_faults(evaluate)
        return self._paced(Affine.matrix(column, self._cells))

    def _jacobian(self, state: Affine) -> Affine:
        evaluate = self._at(state)
        # The derivatives may have lost a singularity that the formulas have.
        evaluate.each([*self._structure.guarded, *(term for row in self._structure.jacobian for term in row)])
        result = Affine.matrix([[evaluate(term) for term in row] for row in self._structure.jacobian], self._cells)
        self._note_faults(evaluate)
        return self._paced(result)

    def _paced(self, rates: Affine) -> Affine:
        """A flow that lasts k times as long ends where one does that is k times as fast."""
        return rates if self._length is None else rates * Affine.matrix([[self._length]], self._cells)

    def _note_faults(self, evaluate: Evaluation) -> None:
        for term, cells in (self._held.faults | evaluate.faults).items():
            if (cells & ~self._failed).any():  # once a cell has failed, every term fails on it
                self._faults.append(term)
            self._failed |= cells
