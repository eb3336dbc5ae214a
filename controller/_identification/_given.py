"""The model of a problem that has no log to identify it from."""

from __future__ import annotations

import numpy as np

from setarith._numerics import _exact
from setarith._numerics._kernel import Array
from setarith.controller._failure import listed
from setarith.problem._problem import Problem
from setarith.verify._source import Ball, EquationsSource, ModelEvidence, Source

from ._layout import Layout, Structure
from ._model import Model
from ._operating_point import completed_point

_ROUNDING = 1e-12  # of the state: an offset so small is not worth a note


def enclosed_model(
    problem: Problem,
    intervals: Ball,
    bound: Array,
    point: tuple[Array, Array],
    notes: tuple[str, ...] = (),
    equations: EquationsSource | None = None,
) -> Model:
    """The model whose [A B] is ``intervals``, about the operating state and input in ``point``."""
    layout = Layout(problem, Structure())
    origin = problem._model_origin if problem._off_centre is not None and equations is None else None
    source = Source(
        bound, layout.columns, prior=intervals, equations=equations, off_centre=problem._off_centre, model_origin=origin
    )
    return Model(problem, layout, intervals, layout.at_rest(*point), source, ModelEvidence(), notes=notes)


def given_model(problem: Problem) -> Model:
    """The model of a ``[model]`` table."""
    prior, origin, n = problem.model.model, problem._model_origin, len(problem.state_names)
    middle = np.zeros(n) if problem._off_centre is None else problem._off_centre.middle
    constant = middle + origin[:n] - prior.center @ origin
    point = completed_point(problem, np.column_stack([prior.center, constant]), None)
    bound = _bound_with_offset(problem, np.concatenate(point))
    return enclosed_model(problem, Ball(prior.center, prior.radius), bound, point, _notes(problem, *point, bound))


def _bound_with_offset(problem: Problem, point: Array) -> Array:
    """A point that was fitted to the model is no equilibrium of most of its members."""
    lower, upper = map(_exact.fractions, problem._off_centre or (-problem.disturbance, problem.disturbance))
    box, deviation = problem.model.model, _exact.fractions(point) - _exact.fractions(problem._model_origin)
    drift = _exact.fractions(box.center) @ deviation - deviation[: len(lower)]
    return _exact.above(np.maximum(drift + upper, -drift - lower) + _exact.fractions(box.radius) @ np.abs(deviation))


def _notes(problem: Problem, state: Array, held: Array, bound: Array) -> tuple[str, ...]:
    notes, own = [], problem._centred_bound
    point = f"the state {listed(state, 6)}, with the input {listed(held, 6)}"
    if problem._off_centre is not None:
        middle = listed(problem._off_centre.middle)
        notes.append(f"The disturbance is centred on {middle}. The plant is held against that at {point}.")
    elif problem.operating_state is None and problem.operating_input is None and (state.any() or held.any()):
        notes.append(
            "No operating point is given, and the origin is not strictly inside the limits. "
            f"So the plant is held at the equilibrium that is deepest within them: {point}."
        )
    if (bound > own * (1 + 1e-6) + _ROUNDING * np.abs(state)).any():
        is_half = (problem.operating_state is None) != (problem.operating_input is None)
        notes.append(
            f"{'Half of the' if is_half else 'The'} operating point was fitted to the model. The offset that this may "
            f"leave raised the bound from {listed(own)} to {listed(bound)}. "
            "Give both halves if the point is an equilibrium."
        )
    return tuple(notes)
