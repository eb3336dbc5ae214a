"""A ``[model]`` with no log: its own intervals, about an equilibrium."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from setarith.controller._failure import listed
from setarith.controller._identification._layout import Layout, Structure
from setarith.controller._identification._model import Model
from setarith.controller._identification._operating_point import completed_point
from setarith.controller._outcome import Progress
from setarith.internal import Array, exact as _exact
from setarith.problem.specification import Disturbance, GivenMatrices, OperatingPoint, Specification, Task
from setarith.verify.internal import Ball, ModelEvidence, Source

from ._model_source import ModelSource, Offer

_ROUNDING = 1e-12  # of the state: an offset so small is not worth a note


class MatrixSource(ModelSource):
    def candidates(self, progress: Progress) -> Iterator[Offer]:
        given = self.specification.knowledge
        assert isinstance(given, GivenMatrices)
        (state, held, _), bound = self.task.point, self.task.disturbance.bound
        if state is not None and held is not None and not np.array_equal(given.origin, np.append(state, held)):
            # The point balances the middle of the disturbance's range, so the model may be measured from 0 or from it.
            # A bound on both sides of zero covers either reading.
            plain = self.task._replace(
                point=OperatingPoint(state, held, held), disturbance=Disturbance(bound, bound, None, None, False)
            )
            about_the_point = replace(given, origin=np.append(state, held))
            yield from MatrixSource(Specification(about_the_point, plain), thorough=False).candidates(progress)
        yield self.candidate(matrix_model(given, self.task), progress)

    def narrowing(self, model: Model, column: int, scale: Array) -> str:
        return "Narrow those intervals, for instance with a log of the plant."


def matrix_model(given: GivenMatrices, task: Task) -> Model:
    box, origin, ends, n = given.prior.model, given.origin, task.disturbance.off_centre, len(task.signals.modelled)
    constant = (0.0 if ends is None else ends.middle) + origin[:n] - box.center @ origin
    state, held = completed_point(task, np.column_stack([box.center, constant]), None)
    bound, intervals = _bound_with_offset(given, task, np.concatenate([state, held])), Ball(box.center, box.radius)
    layout = Layout(task.signals, task.actuator, Structure())
    source = Source(bound, layout.columns, intervals, off_centre=ends, model_origin=None if ends is None else origin)
    parts = given.sample_time, intervals, layout.at_rest(state, held), source, ModelEvidence()
    return Model(
        task.signals, layout, *parts, reason="the model is the one given", notes=_notes(task, state, held, bound)
    )


def _bound_with_offset(given: GivenMatrices, task: Task, point: Array) -> Array:
    """A point that was fitted to the model is no equilibrium of most of its members."""
    assert task.disturbance.bound is not None
    lower, upper = map(
        _exact.fractions, task.disturbance.off_centre or (-task.disturbance.bound, task.disturbance.bound)
    )
    box, deviation = given.prior.model, _exact.fractions(point) - _exact.fractions(given.origin)
    drift = _exact.fractions(box.center) @ deviation - deviation[: len(lower)]
    return _exact.above(np.maximum(drift + upper, -drift - lower) + _exact.fractions(box.radius) @ np.abs(deviation))


def _notes(task: Task, state: Array, held: Array, bound: Array) -> tuple[str, ...]:
    notes, own = [], task.disturbance.centred
    assert own is not None
    point = f"the state {listed(state, 6)}, with the input {listed(held, 6)}"
    if task.disturbance.off_centre is not None:
        middle = listed(task.disturbance.off_centre.middle)
        notes.append(f"The disturbance is centred on {middle}. The plant is held against that at {point}.")
    elif task.point.signals is None and task.point.input is None and (state.any() or held.any()):
        notes.append(
            "No operating point is given, and the origin is not strictly inside the limits. "
            f"So the plant is held at the equilibrium that is deepest within them: {point}."
        )
    if (bound > own * (1 + 1e-6) + _ROUNDING * np.abs(state)).any():
        is_half = (task.point.signals is None) != (task.point.input is None)
        notes.append(
            f"{'Half of the' if is_half else 'The'} operating point was fitted to the model. The offset that this may "
            f"leave raised the bound from {listed(own)} to {listed(bound)}. "
            "Give both halves if the point is an equilibrium."
        )
    return tuple(notes)
