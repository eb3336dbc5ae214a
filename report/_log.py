"""The report's section on the log and its residuals."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from setarith._numerics._kernel import Array
from setarith.controller._identification._identify import regression_of, samples_of
from setarith.controller._identification._layout import Layout, Structure
from setarith.controller._identification._operating_point import fitted_point
from setarith.controller._result import Result
from setarith.problem._problem import Problem

from ._figures import legend, series, svg
from ._html import bullets, figure, guarded, labels, number, table, tag


def log_section(result: Result) -> Iterator[str]:
    problem, logs = result.problem, result.problem.logs
    if not logs:
        return
    structure = Structure(problem.every or 1) if result._model is None else result._model.layout.structure
    found, names = samples_of(problem, structure), labels(problem)
    yield tag("h2", "The log")
    sizes = ", ".join(f"{log.name} ({len(log.states):,} rows)" for log in logs)
    stride = f" of {structure.every} rows each" if structure.every > 1 else ""
    step = (
        ""
        if problem.row_time is None
        else f" One step lasts {number(problem.row_time * structure.every)} in the log's time."
    )
    yield tag("p", f"{len(found):,} transitions{stride} were read from {sizes}.{step}")
    yield bullets(result.notes or problem.log_notes)
    offsets = np.cumsum([0, *(log.rows.max() for log in logs[:-1])])
    along = "row" if len(logs) == 1 else "row, one log after another"
    columns = [[*log.states.T, *log.inputs.T] for log in logs]
    panels = [
        series(
            name,
            along,
            [(at + log.rows[: len(c[k])], c[k]) for at, log, c in zip(offsets, logs, columns, strict=True)],
            (),
        )
        for k, name in enumerate(names)
    ]
    yield figure(
        svg("The logged states and inputs", panels),
        "The states and inputs as logged.",
        " A long log is drawn by the extremes of each short stretch." * any(len(log.rows) > 1000 for log in logs),
    )
    if len(found):
        at = {log.name: offset for log, offset in zip(logs, offsets, strict=True)}
        rows = np.concatenate([at.get(name, 0) + starts for name, starts in found.sources])
        yield from guarded("the residuals", _residuals(result, found.values, rows, along))


def _residuals(result: Result, samples: Array, rows: Array, along: str) -> Iterator[str]:
    problem, model, noise = result.problem, result._model, result.problem.measurement_noise
    n, bound, estimated = len(noise), None, isinstance(problem.disturbance, str)
    if model is not None and model.residuals is not None:
        residuals, plant = model.residuals, "a plant that explains the log"
        bound, slopes = model.source.bound, np.abs(model.intervals.center) + model.intervals.radius
    else:
        residuals, slopes, plant = _best_fit(problem, samples)
        bound = None if estimated else problem.disturbance
    limit = "estimated bound" if estimated else "stated bound"
    if bound is not None and noise.any():
        bound, limit = bound + noise + np.abs(slopes[:, :n]) @ noise, f"{limit}, with what measurement noise can add"
    names, largest = labels(problem)[:n], np.abs(residuals).max(axis=0)
    panels = [
        series(
            name, along, [(rows, residuals[:, i])], () if bound is None else (-bound[i], bound[i]), **_dots(len(rows))
        )
        for i, name in enumerate(names)
    ]
    yield tag("h3", "Residuals")
    yield figure(
        svg("The residuals of each state", panels),
        legend({"data": "residual"} | ({} if bound is None else {"limit": limit})),
        f"Each next state, less its prediction by {plant}. ",
        "A bound estimated from this log holds on it by construction, so this is no test of it."
        if estimated and bound is not None
        else "",
    )
    if bound is None:
        yield table(["State", "Largest residual"], zip(names, map(number, largest), strict=True))
    else:
        beyond = (np.abs(residuals) > bound * (1 + 1e-9) + _rounding(samples, slopes)).sum(axis=0)
        cells = zip(names, map(number, largest), map(number, bound), (f"{count:,}" for count in beyond), strict=True)
        yield table(["State", "Largest residual", "Bound", "Transitions beyond it"], cells)


def _dots(count: int) -> dict[str, object]:
    return {"linewidth": 0.5} | ({"marker": ".", "markersize": 3} if count <= 100 else {})


def _rounding(samples: Array, slopes: Array) -> Array:
    """What computing a residual in floats may add to it."""
    sizes, n = np.abs(samples).max(axis=0), len(slopes)
    return np.asarray(1e-14 * (np.abs(slopes) @ sizes[:-n] + sizes[-n:]))


def _best_fit(problem: Problem, samples: Array) -> tuple[Array, Array, str]:
    """Residuals, [A B] and a description of the fit, for a log that gave no model."""
    n, layout = len(problem.state_names), Layout(problem, Structure(problem.every or 1))
    regression = regression_of(problem, layout, samples, fitted_point(problem, layout, samples))
    rows = [regression.row(i) for i in range(n)]
    if len(samples) > regression.regressors.shape[1] and all(row.unexcited() is None for row in rows):
        plant = np.array([row.smallest_bound(with_noise=True).theta for row in rows])
        kind = "the plant whose largest residual is least (a Chebyshev fit)"
    else:
        plant, kind = np.array([row.least_squares for row in rows]), "a least-squares fit, which is not certified"
    residuals = np.column_stack([row.targets for row in rows]) - regression.regressors @ plant.T
    return residuals, plant[:, : samples.shape[1] - n], kind
