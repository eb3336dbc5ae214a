"""The section on the log: its signals, the model's predictions of it, and its residuals."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from setarith import UncertainSystem
from setarith.controller import Result
from setarith.controller.internal import Layout, Samples, Structure, fitted_point, regression_of, samples_of
from setarith.internal import Array
from setarith.problem import Log
from setarith.problem.specification import Task
from setarith.report._figures import Curve, legend, limit_key, series, svg
from setarith.report._html import bullets, figure, guarded, number, table, tag
from setarith.report._origins import origin_of
from setarith.report._signals import PageSignals

from ._prediction import prediction_part


class _Axis:
    """Where each row of the logs lies along a figure: at its time, or at its number, by which advice names it."""

    def __init__(self, result: Result) -> None:
        logs, self._time = result.problem.logs, None
        names = [log.name for log in logs]
        names = [name if names.count(name) == 1 else f"{name} #{k}" for k, name in enumerate(names, 1)]
        self.names, self._rows = names, logs[0].rows
        self._offsets = dict(zip(names, np.cumsum([0, *(log.rows.max() for log in logs[:-1])]), strict=True))
        self.label = "row" if len(logs) == 1 else "row, one log after another"
        time = logs[0].time
        in_order = len(logs) == 1 and time is not None and (np.diff(time) > 0).all() and (np.diff(self._rows) > 0).all()
        if time is not None and in_order and result.certificate is not None:
            late = abs(time[0]) > 10 * (time[-1] - time[0])
            self._time, self.label = time - late * time[0], "time" + " since the first row" * bool(late)

    def places(self, name: str, rows: Array) -> Array:
        return np.asarray(self._offsets[name] + rows if self._time is None else np.interp(rows, self._rows, self._time))


def log_section(result: Result, signals: PageSignals) -> Iterator[str]:
    problem, logs, model = result.problem, result.problem.logs, result._model or result._rejected
    if (parsed := problem._specification.knowledge.log) is None:
        return
    yield tag("h2", "The log")
    axis, sizes = _Axis(result), ", ".join(f"{log.name} ({len(log.states):,} rows)" for log in logs)
    origin, found = origin_of(result), None
    if origin.is_fitted and (model is not None or origin.shows_state):
        structure = Structure(problem.every or 1) if model is None else model.layout.structure
        seen = parsed._replace(stretches=tuple(map(signals.seen, parsed.stretches)))
        found, every = samples_of(seen, (model or problem._task).signals, structure), structure.every
        stride = f" of {every} rows each" if every > 1 else ""
        step = f" One step lasts {number(problem.row_time * every)} in the log's time." if problem.row_time else ""
        yield tag("p", f"{len(found):,} transitions{stride} were read from {sizes}.{step}")
    else:
        yield tag("p", f"Read from {sizes}.")
    yield bullets(result.notes or problem.log_notes)
    yield _logged(logs, signals, axis)
    yield from guarded("the predictions", _predictions(result, signals, axis))
    if found and (origin.shows_state or (model is not None and model.residuals is not None)):
        yield from guarded("the residuals", _residuals(result, signals, found, axis))


def _logged(logs: Sequence[Log], signals: PageSignals, axis: _Axis) -> str:
    panels, drawn = [], []
    for k, signal in enumerate(signals.all):
        curves = []
        for name, log in zip(axis.names, logs, strict=True):
            values = [*log.states.T, *log.inputs.T][k]
            curves.append(Curve(axis.places(name, log.rows[: len(values)]), values, held=k >= len(signals.read)))
        known = np.concatenate([curve.y[np.isfinite(curve.y)] for curve in curves])
        # A limit that is far away would flatten the log.
        near = [end for end in signal.limits if len(known) and abs(end - known.mean()) <= 3 * np.ptp(known)]
        panels.append(series(signal.label, axis.label, curves, near))
        drawn.append(near)
    return figure(
        svg("The logged signals", panels, columns=1 if len(panels) <= 4 else None),
        legend({"data": "logged"} | limit_key(drawn)),
        f"The {signals.kind}s{', measured signals' * bool(signals.measured)} and inputs as logged",
        ", with those limits that lie near them." if any(drawn) else ".",
        " A long log is drawn by the extremes of each short stretch." * any(len(log.rows) > 1000 for log in logs),
    )


def _predictions(result: Result, signals: PageSignals, axis: _Axis) -> Iterator[str]:
    if not result.problem.stretches:
        return
    origin, stretch = origin_of(result), max(result.problem.stretches, key=lambda part: len(part.signals))
    if (found := origin.predict(result, signals.seen(stretch))) is not None:
        found = replace(found, logged=signals.real_signals(found.logged), runs=signals.real_signals(found.runs))
        by = origin.predictor.format(refused=" that the tests refused" * (result._model is None))
        yield from prediction_part(signals, found, axis.places(stretch.name, stretch.rows), axis.label, by)


def _residuals(result: Result, signals: PageSignals, found: Samples, axis: _Axis) -> Iterator[str]:
    problem, model, noise = result.problem, result._model or result._rejected, result.problem.measurement_noise
    n, bound, estimated = len(noise), None, isinstance(problem.disturbance, str)
    if model is not None and model.residuals is not None:
        residuals, plant = model.residuals, "a plant that explains the log"
        bound, slopes = model.source.bound, np.abs(model.intervals.center) + model.intervals.radius
    else:
        residuals, slopes, plant = _best_fit(problem.model, problem._task, found.values)
        bound = None if estimated else problem.disturbance
    limit = "estimated bound" if estimated else "stated bound"
    if bound is not None and noise.any():
        bound, limit = bound + noise + np.abs(slopes[:, :n]) @ noise, f"{limit}, with what measurement noise can add"
    names, largest = signals.of_model(signals.modelled), np.abs(residuals).max(axis=0)
    places = np.concatenate([axis.places(name, rows) for name, rows in found.sources])
    dots = range(len(places) if len(places) <= 100 else 0)
    panels = [
        series(
            name,
            axis.label,
            [Curve(places, residuals[:, i], width=0.5, dots=dots)],
            () if bound is None else (-bound[i], bound[i]),
        )
        for i, name in enumerate(names)
    ]
    yield tag("h3", "Residuals")
    yield figure(
        svg(f"The residuals of each {signals.kind}", panels),
        legend({"data": "residual"} | ({} if bound is None else {"limit": limit})),
        f"Each next {signals.kind}, less its prediction one step before by {plant}. ",
        "A bound estimated from this log holds on it by construction, so this is no test of it."
        if estimated and bound is not None
        else "",
    )
    columns = {"Largest residual": list(map(number, largest))}
    if bound is not None:
        beyond = (np.abs(residuals) > bound * (1 + 1e-9) + _rounding(found.values, slopes)).sum(axis=0)
        columns |= {"Bound": list(map(number, bound)), "Transitions beyond it": [f"{count:,}" for count in beyond]}
    yield table([signals.kind.capitalize(), *columns], zip(names, *columns.values(), strict=True))


def _rounding(samples: Array, slopes: Array) -> Array:
    """What computing a residual in floats may add to it."""
    sizes, n = np.abs(samples).max(axis=0), len(slopes)
    return np.asarray(1e-14 * (np.abs(slopes) @ sizes[:-n] + sizes[-n:]))


def _best_fit(prior: UncertainSystem | None, task: Task, samples: Array) -> tuple[Array, Array, str]:
    """Residuals, [A B] and a description of the fit, for a log that gave no model."""
    n, layout = len(task.signals.modelled), Layout(task.signals, task.actuator, Structure())
    regression = regression_of(prior, task, layout, samples, fitted_point(task, layout, samples))
    rows = [regression.row(i) for i in range(n)]
    if len(samples) > regression.regressors.shape[1] and all(row.unexcited() is None for row in rows):
        plant = np.array([row.smallest_bound(with_noise=True).theta for row in rows])
        kind = "the plant whose largest residual is least (a Chebyshev fit)"
    else:
        plant, kind = np.array([row.least_squares for row in rows]), "a least-squares fit, which is not certified"
    residuals = np.column_stack([row.targets for row in rows]) - regression.regressors @ plant.T
    return residuals, plant[:, : samples.shape[1] - n], kind
