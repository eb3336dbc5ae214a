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
    source = Source(bound, layout.columns, prior=intervals, equations=equations)
    return Model(problem, layout, intervals, layout.at_rest(*point), source, ModelEvidence(), notes=notes)


def given_model(problem: Problem) -> Model:
    """The model of a ``[model]`` table."""
    prior = problem.model.model
    point = completed_point(problem, np.column_stack([prior.center, np.zeros(len(prior))]), None)
    bound, notes = _bound_with_offset(problem, *point), []
    if (bound > problem.disturbance * (1 + 1e-6)).any():
        notes.append(
            f"Half of the operating point was fitted to the model. The offset that this may leave raised the bound "
            f"from {listed(problem.disturbance)} to {listed(bound)}. Give both halves if the point is an equilibrium."
        )
    return enclosed_model(problem, Ball(prior.center, prior.radius), bound, point, tuple(notes))


def _bound_with_offset(problem: Problem, state: Array, held: Array) -> Array:
    """A point that was fitted to the model is no equilibrium of most of its members."""
    if (problem.operating_state is None) == (problem.operating_input is None):
        return np.asarray(problem.disturbance)
    box, point = problem.model.model, _exact.fractions(np.concatenate([state, held]))
    drift = np.abs(_exact.fractions(box.center) @ point - point[: len(state)])
    spread = _exact.fractions(box.radius) @ np.abs(point)
    return _exact.above(_exact.fractions(problem.disturbance) + drift + spread)
