"""The paper's three experiments: what each runs, and the files and the summary that it leaves."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from setarith._numerics._atomic import write_atomically
from setarith.problem._readers._files import InputError, require_folder
from setarith.verify._simulation._parallel import Progress, parallel_map

from . import _closed_loop as loop
from . import _figures as figures
from . import _plant as plant
from ._plant import Domain, Name

SCALES = (*(k / 5 for k in range(1, 11)), 2.5, 3.0, 3.5, 4.0)
_RUNS = 100
_RECONSTRUCTION = "TZPC is a reconstruction and has no certificate."

Map = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]
Row = dict[str, Any]


class _Findings(NamedTuple):
    title: str
    results: list[Row]
    summary: list[Row]
    picture: bytes


def run_study(
    name: str,
    out: Path,
    *,
    seed: int = 0,
    datasets: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> str:
    """Write ``results.csv``, ``summary.csv`` and ``NAME.png`` to the folder ``out``, and return the summary as text.

    ``datasets`` is the number of logs, or of closed-loop runs. The results do not depend on the number of workers.
    """
    studies = {"domains": (_domains, plant.LOGS), "noise": (_noise, plant.LOGS), "closed-loop": (_closed_loop, _RUNS)}
    if name not in studies:
        raise InputError(f"there is no study {name!r}: choose from {', '.join(studies)}.")
    if datasets is not None and datasets < 1:
        raise InputError(f"--datasets must be at least 1, not {datasets}.")
    require_folder(out)
    out.mkdir(parents=True, exist_ok=True)
    study, usual = studies[name]
    found = study(seed, datasets or usual, partial(parallel_map, jobs=jobs, scheduler=scheduler, progress=progress))
    results, summary, picture = out / "results.csv", out / "summary.csv", out / f"{name}.png"
    write_atomically(results, _csv(found.results))
    write_atomically(summary, _csv(found.summary))
    write_atomically(picture, found.picture)
    lines = [found.title, "", *_table(found.summary), "", _RECONSTRUCTION, f"Wrote {results}, {summary} and {picture}"]
    return "\n".join(lines)


def _measure(task: tuple[int, float, int]) -> dict[Name, Domain]:
    found = plant.controllers(*task).items()
    return {name: Domain() if controller is None else plant.domain(controller.feasible) for name, controller in found}


def _sweep(seed: int, count: int, scales: Sequence[float], run: Map) -> dict[float, list[dict[Name, Domain]]]:
    """For each scale and log, the domain of each method."""
    found = run(_measure, [(seed, scale, dataset) for scale in scales for dataset in range(count)])
    return {scale: found[k * count : (k + 1) * count] for k, scale in enumerate(scales)}


def _area_rows(sweep: dict[float, list[dict[Name, Domain]]]) -> tuple[list[Row], list[Row]]:
    results, summary = [], []
    for scale, logs in sweep.items():
        for name in logs[0]:
            key = name._asdict() | {"scale": scale}
            results += [key | {"dataset": k, "area": log[name].area} for k, log in enumerate(logs)]
            summary.append(key | _statistics([log[name] for log in logs]))
        summary.append(plant.LIMIT._asdict() | {"scale": scale} | _statistics([plant.limit(scale)]))
    return results, summary


def _statistics(domains: list[Domain]) -> Row:
    areas = np.array([domain.area for domain in domains])
    return {
        "mean": float(areas.mean()),
        "deviation": float(areas.std(ddof=1)) if len(areas) > 1 else 0.0,
        "least": float(areas.min()),
        "greatest": float(areas.max()),
        "empty": sum(not len(domain.rim) for domain in domains),
        "undecided points": sum(domain.undecided for domain in domains),
    }


def _domains(seed: int, count: int, run: Map) -> _Findings:
    sweep = _sweep(seed, count, [1.0], run)
    picture = figures.domains(sweep[1.0], plant.limit(1.0))
    return _Findings(f"Area of the feasible domain. Logs: {count}.", *_area_rows(sweep), picture)


def _noise(seed: int, count: int, run: Map) -> _Findings:
    results, summary = _area_rows(_sweep(seed, count, SCALES, run))
    title = f"Area of the feasible domain against the disturbance scale. Logs at each scale: {count}."
    return _Findings(title, results, summary, figures.noise(summary, count))


def _closed_loop(seed: int, count: int, run: Map) -> _Findings:
    dataset, controllers = loop.representative(seed)
    found = dict(zip(controllers, run(partial(loop.runs, seed, count), controllers.values()), strict=True))
    results = [
        name._asdict() | {"run": number, "step": step, "x1": x1, "x2": x2, "u": None if np.isnan(u) else u}
        for name, runs in found.items()
        for number, path in enumerate(runs.paths.tolist())
        for step, (x1, x2, u) in enumerate(path)
        if not np.isnan(x1)
    ]
    summary = [name._asdict() | loop.statistics(runs) for name, runs in found.items()]
    title = f"Closed loops of {loop.STEPS} steps on the true plant, designed from log {dataset}. Runs: {count}."
    return _Findings(title, results, summary, figures.closed_loop(found[loop.SHOWN]))


def _csv(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _table(rows: list[Row]) -> list[str]:
    def cell(key: str, value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.{3 if key.endswith('ms') else 1}f}"
        return "" if value is None else str(value)

    columns = []
    for key, first in rows[0].items():
        cells = [key, *(cell(key, row[key]) for row in rows)]
        align, width = str.ljust if isinstance(first, str) else str.rjust, max(map(len, cells))
        columns.append([align(text, width) for text in cells])
    return ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]
