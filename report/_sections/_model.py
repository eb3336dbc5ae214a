"""The sections on the plant: its equations, and the model as intervals or as step responses."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from setarith.controller import Result
from setarith.controller.internal import Model
from setarith.internal import Array
from setarith.report._figures import Curve, Panel, draw_series, legend, svg
from setarith.report._html import bullets, figure, interval, matrix, number, numbers, table, tag
from setarith.report._origins import origin_of
from setarith.report._signals import PageSignals, labels

from ._prediction import OpenLoop

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEMBERS = 8  # of the model, whose step responses are drawn
_MOST_RESPONSES = 12
_LONGEST_RESPONSE = 400  # steps


def equations_section(result: Result, signals: PageSignals) -> Iterator[str]:
    equations = result.problem.equations
    assert equations is not None
    held = f", with each input held for the sample time of {number(equations.sample_time or 0)}"
    left = "d {} / dt" if equations.is_continuous else "next {}"
    lines = (
        f"{left.format(name)} = {term}" for name, term in zip(equations.state_names, equations.formulas, strict=True)
    )
    yield tag("h2", "The equations")
    yield tag("p", f"The plant as it was read{held * equations.is_continuous}:")
    yield tag("pre", "\n".join(lines))
    if equations.parameters:
        rows = ([name, *numbers([ends], 10)[0], _tolerance(*ends)] for name, ends in equations.parameters.items())
        yield table(["Parameter", "Lowest", "Highest", "Tolerance"], rows)


def notes_section(result: Result, signals: PageSignals) -> Iterator[str]:
    """The section on a log lists them itself."""
    if not result.problem.logs:
        yield bullets(result.notes)


def _tolerance(low: float, high: float) -> str:
    if low == high:
        return "exact"
    return f"± {number(100 * (high - low) / abs(high + low), 2)}%" if low > 0 or high < 0 else ""


def _disturbances(result: Result, model: Model, signals: PageSignals) -> str:
    estimated, count = isinstance(result.problem.disturbance, str), len(signals.modelled)
    enclosed = model.source.equations
    columns = {"Disturbance bound" + " (estimated)" * estimated: (enclosed or model.source).bound}
    if model.measurement_noise.any():
        columns["Measurement noise"] = model.measurement_noise[:count]
    if model.measurement_noise.any() or model.source.offset is not None or enclosed is not None:
        columns["In all, with noise and offset"] = model.disturbance[:count]
    cells = numbers(np.column_stack(list(columns.values())))
    return matrix(signals.kind.capitalize(), signals.of_model(signals.modelled), list(columns), cells)


def intervals_section(result: Result, signals: PageSignals) -> Iterator[str]:
    if (model := result._model) is None:
        return
    problem, (center, radius) = result.problem, model.intervals
    within_prior = ", within the given prior" * (problem.model is not None)
    origin = origin_of(result).intervals.format(method=problem.method, within_prior=within_prior)
    yield tag("h2", "The model")
    yield tag(
        "p",
        f"The intervals of [A B], {origin}, as centre ± radius and rounded for display. Each entry is the "
        "effect of its column on the next value of its row, measured from the operating point.",
        " An entry in italics may be zero." * bool(((np.abs(center) <= radius) & (radius > 0)).any()),
        " The entries are correlated: the model is a much smaller set inside these intervals."
        * (model.axes is not None),
        f" Each input acts {signals.duration(problem.input_delay)} after it is set." * bool(problem.input_delay),
    )
    cells = [list(map(interval, *row)) for row in zip(center.tolist(), radius.tolist(), strict=True)]
    yield matrix("Next", labels(signals.modelled), labels(signals.all), cells)
    yield _disturbances(result, model, signals)


def _step_responses(loop: OpenLoop, signals: PageSignals, steps: int) -> Array:
    """(steps + 1, outputs, causes): the outputs after each input, and then each measured signal, has risen by 1."""
    count, read, m = len(signals.modelled), len(signals.read), len(signals.inputs)
    pushes, states = loop.B @ np.eye(m, m + read - count), [np.zeros((len(loop.A), m + read - count))]
    pushes[count:read, m:] = states[0][count:read, m:] = np.eye(read - count)
    for _ in range(steps):
        states.append(loop.A @ states[-1] + pushes)
    return np.array(states)[:, :count]


def responses_section(result: Result, signals: PageSignals) -> Iterator[str]:
    """A model of outputs has no entry that a user would know, so it is shown by what it does."""
    if (model := result._model) is None:
        return
    yield tag("h2", "The model")
    loop, (radius, axes), rng = OpenLoop.of(model), model.uncertainty, np.random.default_rng(0)
    pole = np.abs(np.linalg.eigvals(loop.A)).max()
    settles = pole**_LONGEST_RESPONSE < 0.05
    # Four time constants, or as long as an unstable plant takes to grow twentyfold.
    length = (4 if settles else 3) / max(abs(math.log(max(pole, 1e-3))), 1e-9) + len(loop.A)
    steps = int(np.clip(length, 10, _LONGEST_RESPONSE if settles else 40))
    errors = rng.choice([-1.0, 1.0], (_MEMBERS, *radius.shape)) * radius
    members = [OpenLoop.of(model, model.center + (error if axes is None else error @ axes)) for error in errors]
    center, *others = (_step_responses(each, signals, steps) for each in (loop, *members))
    causes, times, panels = signals.of_model(signals.inputs + signals.measured), signals.times(steps + 1), []
    for i, output in enumerate(signals.of_model(signals.modelled)):
        for k, cause in enumerate(causes):
            curves = [Curve(times, other[:, i, k], width=0.6, opacity=0.4) for other in others]
            curves.append(Curve(times, center[:, i, k], width=1.6))
            panels.append(Panel(f"{cause} → {output}", signals.along, partial(_draw_response, curves)))
    yield figure(
        svg("Step responses of the model", panels[:_MOST_RESPONSES], columns=len(causes) if len(causes) <= 3 else None),
        legend({"data": "the centre of the model", "sample": "other plants in the model"}),
        "How each output moves, with no controller, after a step of 1 in an input",
        " or a measured signal. " if signals.measured else ". ",
        "The centre does not come to rest: it integrates, or is unstable or very slow. " * (not settles),
        f"These are the first {_MOST_RESPONSES} of {len(panels)} pairs. " * (len(panels) > _MOST_RESPONSES),
        "The other plants are a sample from the edge of the model.",
    )
    if settles:
        gains = numbers(_step_responses(loop, signals, 4 * _LONGEST_RESPONSE)[-1], 4)
        yield matrix("Steady gain", signals.of_model(signals.modelled), causes, gains)
    yield _disturbances(result, model, signals)


def _draw_response(curves: list[Curve], ax: Axes) -> None:
    """The last curve sets the scale, which a plant that runs away must not take from it."""
    draw_series(ax, curves)
    values, center = np.nan_to_num([curve.y for curve in curves]), curves[-1].y
    low, high = max(values.min(), center.min() - np.ptp(center)), min(values.max(), center.max() + np.ptp(center))
    if low < high:
        ax.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
