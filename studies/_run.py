"""The paper's three experiments: what each runs, and the files and the summary that it leaves."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from setarith.internal import require_replaceable, write_together
from setarith.problem.internal import InputError, require_folder
from setarith.verify.internal import Progress, parallel_map

from . import _areas as areas, _closed_loop as loop, _figures as figures, _plant as plant
from ._tables import Rows, as_csv, as_lines

_RUNS = 100
_EXCITATIONS = (1e-3, 1e3)
_RECONSTRUCTION = "TZPC is a reconstruction and has no certificate."


class _Settings(NamedTuple):
    seed: int
    datasets: int  # the number of logs, or of closed-loop runs
    excitation: float
    map: Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]


class _Findings(NamedTuple):
    title: str
    results: Rows
    summary: Rows
    picture: bytes


def run_study(
    name: str,
    out: str | os.PathLike[str],
    *,
    seed: int = 0,
    datasets: int | None = None,
    excitation: float = plant.EXCITATION,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    force: bool = False,
) -> str:
    """Repeat one of the paper's experiments on its double integrator. docs/results.md describes them.

    Parameters
    ----------
    name
        "domains", "noise" or "closed-loop".
    out
        The folder for ``results.csv``, ``summary.csv`` and ``NAME.png``. It is made if need be.
    seed, datasets
        Which logs are drawn, and how many logs or closed-loop runs: by default 50 or 100.
    excitation
        The inputs of each log are uniform between plus and minus this. 0.5 comes near the paper's table.
    jobs, scheduler
        The number of processes, or the address of a Dask scheduler. The results depend on neither.
    progress
        Called with the number of tasks that are done, and of all.
    force
        Replace files of those names even if no study wrote them.

    Returns
    -------
    The summary, as text.

    Raises
    ------
    ValueError
        For an unknown study or a bad setting, before any work is done.
    FileExistsError
        If such a file is in the way, also before any work.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as out:
    ...     run_study("domains", out, datasets=1, excitation=0.5).splitlines()[0]
    'Area of the feasible domain. Logs: 1. Excitation: ±0.5.'
    """
    studies = {"domains": (_domains, plant.LOGS), "noise": (_noise, plant.LOGS), "closed-loop": (_closed_loop, _RUNS)}
    if name not in studies:
        raise InputError(f"there is no study {name!r}: choose from {', '.join(studies)}.")
    if datasets is not None and datasets < 1:
        raise InputError(f"--datasets must be at least 1, not {datasets}.")
    if not _EXCITATIONS[0] <= excitation <= _EXCITATIONS[1]:
        raise InputError(f"--excitation must be from {_EXCITATIONS[0]:g} to {_EXCITATIONS[1]:g}, not {excitation}.")
    folder = Path(out)
    require_folder(folder)
    results, summary, picture = files = folder / "results.csv", folder / "summary.csv", folder / f"{name}.png"
    require_replaceable(files, _is_ours, force=force)
    folder.mkdir(parents=True, exist_ok=True)
    study, usual = studies[name]
    workers = partial(parallel_map, jobs=jobs, scheduler=scheduler, progress=progress)
    found = study(_Settings(seed, datasets or usual, excitation, workers))
    require_replaceable(files, _is_ours, force=force)  # again, as a study may take many minutes
    write_together(folder, {results: as_csv(found.results), summary: as_csv(found.summary), picture: found.picture})
    title, wrote = f"{found.title} Excitation: ±{excitation:g}.", f"Wrote {results}, {summary} and {picture}"
    return "\n".join([title, "", *as_lines(found.summary), "", _RECONSTRUCTION, wrote])


def _is_ours(content: bytes) -> bool:
    """A study's figure, or a table with the first headings of one of theirs."""
    return figures.is_figure(content) or re.match(rb"method,tube,(scale|runs?),", content) is not None


def _sweep(settings: _Settings, scales: Sequence[float]) -> dict[float, list[areas.Domains]]:
    """For each scale, the domains from each log."""
    seed, count, excitation, _ = settings
    logs = [areas.Experiment(seed, scale, dataset, excitation) for scale in scales for dataset in range(count)]
    found = settings.map(areas.measure, logs)
    return {scale: found[k * count : (k + 1) * count] for k, scale in enumerate(scales)}


def _domains(settings: _Settings) -> _Findings:
    sweep = _sweep(settings, [1.0])
    picture = figures.domains(sweep[1.0], plant.limit(1.0), settings.excitation)
    return _Findings(f"Area of the feasible domain. Logs: {settings.datasets}.", *areas.tables(sweep), picture)


def _noise(settings: _Settings) -> _Findings:
    results, summary = areas.tables(_sweep(settings, areas.SCALES))
    title = f"Area of the feasible domain against the disturbance scale. Logs at each scale: {settings.datasets}."
    return _Findings(title, results, summary, figures.noise(summary, settings.datasets, settings.excitation))


def _closed_loop(settings: _Settings) -> _Findings:
    dataset, controllers = loop.representative(settings.seed, settings.excitation)
    each = settings.map(partial(loop.runs, settings.seed, settings.datasets), controllers.values())
    found: dict[plant.Name, loop.Runs] = dict(zip(controllers, each, strict=True))
    results = [row for name, runs in found.items() for row in loop.steps(name, runs)]
    if not results:
        raise InputError(f"no controller with a domain was found at the excitation ±{settings.excitation:g}: raise it.")
    summary = [loop.summary(name, runs) for name, runs in found.items()]
    shown = loop.SHOWN if loop.SHOWN in found else next(iter(found))
    title = f"Closed loops of {loop.STEPS} steps on the true plant, designed from log {dataset}."
    return _Findings(f"{title} Runs: {settings.datasets}.", results, summary, figures.closed_loop(shown, found[shown]))
