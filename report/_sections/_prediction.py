"""The model against the log, many steps ahead."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from setarith.controller import Result
from setarith.controller.internal import Model, filtered, mean_inputs
from setarith.internal import Array, Simulator
from setarith.problem.specification import Stretch
from setarith.report._figures import PREDICTED, Curve, legend, series, svg
from setarith.report._html import figure, number, table, tag
from setarith.report._signals import PageSignals

_FARTHEST = 100  # steps
_SHOWN = 10  # predictions in the figure
_STARTS = 500  # of which the table takes its means
_FLOW_STEPS = 20  # ahead, for equations, each step of which costs an integration


@dataclass(frozen=True, eq=False)
class OpenLoop:
    """The model's centre, driven by the input as it reaches the plant, and so without the stages that delay it."""

    A: Array
    B: Array
    places: list[int]  # of its states and then its inputs, in the model's (x, u)

    @classmethod
    def of(cls, model: Model, member: Array | None = None) -> OpenLoop:
        """For the centre, or for another member of the model."""
        signals, n, m = model.layout.signals, model.layout.n, len(model.operating_input)
        first = signals + model.layout.input_delay * m
        states = [*range(signals), *range(first, n)]
        inputs = [*(range(first - m, first) if first > signals else range(n, n + m))]
        rows = (model.center if member is None else member)[states]
        return cls(rows[:, states], rows[:, inputs], states + inputs)


@dataclass(frozen=True, eq=False)
class Predictions:
    """Runs of the model on one stretch of the log, seen at the model's step. Each begins at a logged step."""

    rows: Array  # the stretch's row of each step
    logged: Array  # (steps, modelled signals)
    starts: Array
    runs: Array  # (starts, horizon + 1, modelled signals)
    shown: Array  # some of the runs, which follow each other

    @property
    def horizon(self) -> int:
        return int(self.runs.shape[1] - 1)

    def error(self, steps: int, still: bool = False) -> Array:
        """The root mean square error so many steps ahead, of the model or of the guess that nothing moves."""
        errors = self.runs[:, 0 if still else steps] - self.logged[self.starts + steps]
        return np.asarray(np.sqrt(np.nanmean(errors**2, axis=0)))


def _starts(first: int, count: int, horizon: int, most: int) -> tuple[Array, Array]:
    """Steps at which to begin, spread over the stretch, and the places among them of the last few in a row."""
    last = count - 1 - horizon
    in_a_row = np.arange(last, first - 1, -horizon)[:_SHOWN]
    starts = np.union1d(in_a_row, np.linspace(first, last, most).astype(int))
    return starts, np.searchsorted(starts, in_a_row[::-1])


def _horizon(loop: OpenLoop, bound: Array, logged: Array, steps: int) -> int:
    """As far ahead as disturbances within the bound could not yet move a signal across twice its logged range."""
    reach, response, most = np.zeros(len(bound)), np.eye(len(loop.A), len(bound)), min(steps // 5, _FARTHEST)
    for horizon in range(most):
        reach, response = reach + np.abs(response[: len(bound)]) @ bound, loop.A @ response
        if horizon >= 5 and (reach > 2 * np.ptp(logged, axis=0)).any():
            return horizon
    return most


def linear_predictions(result: Result, stretch: Stretch) -> Predictions | None:
    """By the centre of the model, with the logged inputs and measured signals. None if the stretch is too short."""
    if (model := result._model or result._rejected) is None:
        return None
    layout, every, loop = model.layout, model.layout.structure.every, OpenLoop.of(model)
    count, first, size = layout.modelled, layout.structure.transient, len(loop.A)
    signals = stretch.signals[::every]
    horizon = _horizon(loop, model.source.bound, signals[:, :count], len(signals) - first)
    if horizon < 2:
        return None
    inputs = mean_inputs(stretch.inputs, every)[::every][: len(signals) - 1]
    columns = dict(enumerate(signals.T)) | dict(zip(loop.places[size:], np.vstack([inputs, inputs[-1]]).T, strict=True))
    for k in loop.places[layout.signals : size]:
        source, pole = layout.memory[k - layout.signals]
        columns[k] = filtered(columns[source], pole, 1)
    origin = model.origin[loop.places]
    pairs = np.column_stack([columns[k] for k in loop.places]) - origin
    starts, shown = _starts(first, len(signals), horizon, _STARTS)
    states = [pairs[starts, :size]]
    for j in range(horizon):
        following = states[-1] @ loop.A.T + pairs[starts + j, size:] @ loop.B.T
        following[:, :count] += 0.0 if model.source.offset is None else model.source.offset.center
        following[:, count : layout.signals] = pairs[starts + j + 1, count : layout.signals]
        states.append(following)
    runs = np.stack([state[:, :count] for state in states], axis=1) + origin[:count]
    return Predictions(np.arange(len(signals)) * every, signals[:, :count], starts, runs, shown)


def flow_predictions(result: Result, stretch: Stretch) -> Predictions | None:
    """By the equations, with each parameter at its middle. A flow follows the input through each row of a step."""
    assert result.problem.equations is not None
    plant, every = Simulator(result.problem.equations), result.problem.every or 1
    signals, parts = stretch.signals[::every], every if plant.equations.is_continuous and every <= 4 else 1
    if (horizon := min(len(signals) // 5, _FLOW_STEPS)) < 2:
        return None
    inputs = mean_inputs(stretch.inputs, every // parts)
    starts, shown = _starts(0, len(signals), horizon, _SHOWN)
    runs = np.zeros((len(starts), horizon + 1, signals.shape[1]))
    for run, start in zip(runs, starts, strict=True):
        run[0] = state = signals[start]
        for j in range(horizon):
            for held in inputs[(start + j) * every :][:parts]:
                state = plant.step(state, held, share=1 / parts) if np.isfinite(state).all() else state
            run[j + 1] = state
    return Predictions(np.arange(len(signals)) * every, signals, starts, runs, shown)


def prediction_part(signals: PageSignals, found: Predictions, places: Array, along: str, by: str) -> Iterator[str]:
    """``places`` has the position of each row of the stretch on the horizontal axis."""
    horizon, starts, places = found.horizon, found.starts[found.shown], places[found.rows]
    window, panels = slice(starts[0], starts[-1] + horizon + 1), []
    for i, signal in enumerate(signals.modelled):
        curves = [Curve(places[window], found.logged[window, i], width=3.4, opacity=0.35)]
        for start, run in zip(starts, found.runs[found.shown, :, i], strict=True):
            curves.append(Curve(places[start : start + horizon + 1], run, PREDICTED, width=1.1, dots=[0]))
        panels.append(series(signal.label, along, curves))
    yield tag("h3", "The model against the log, many steps ahead")
    yield figure(
        svg("The model against the log", panels, columns=1 if len(panels) <= 3 else None),
        legend({"wide": "logged", "predicted": "predicted"}),
        f"From each dot, {by} runs on by itself for {signals.duration(horizon)}, given only the logged inputs",
        " and measured signals" * bool(signals.measured),
        ". It knows nothing of the disturbances on the way, so it drifts, and fastest where the plant is not stable."
        " Under feedback, a false model can fit well too.",
    )
    errors = found.error(1), found.error(horizon), found.error(horizon, still=True)
    yield table(
        ["Root mean square error", "1 step ahead", f"{horizon} steps ahead", "If no change were predicted"],
        ([signal.label, *(number(error[i], 3) for error in errors)] for i, signal in enumerate(signals.modelled)),
    )
