"""report.html: one page, with no script and nothing to fetch, that says what was proved and what that rests on."""

from __future__ import annotations

import os
from collections.abc import Iterator
from importlib import metadata, resources
from pathlib import Path

import numpy as np

from setarith.controller import Controller, Result
from setarith.internal import is_report, require_replaceable, write_atomically

from ._geometry._regions import regions_of
from ._html import Markup, guarded, join, tag
from ._origins import origin_of
from ._sections._design import controller_section, limits_section
from ._sections._failure import failure_section
from ._sections._log import log_section
from ._sections._maps import maps_section
from ._sections._model import equations_section, intervals_section, notes_section, responses_section
from ._sections._recheck import recheck_section
from ._sections._runs import runs_section, sampled_runs
from ._sections._sets import sets_section
from ._sections._tracking import tracking_section
from ._sections._tube import tube_section
from ._sections._verdicts import assumptions_section, banners, checks_section, summary_section, verdicts_section
from ._signals import PageSignals

_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
)


def write_report(
    result: Result,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    problem_file: str | os.PathLike[str] | None = None,
    force: bool = False,
) -> None:
    """Write the page that ``setarith certify`` writes: the verdicts, their assumptions, and figures.

    It is one HTML file with no script and nothing to fetch. A result without a certificate gets a page too, with the
    cause and what would help. A figure that cannot be made leaves a note in its place.

    Parameters
    ----------
    result : Result
        What `certify` returned.
    path : path
        The file to write, in a folder that exists. An earlier report is replaced whole, or not at all.
    title : str, optional
        The page's heading. By default the name of the problem file or of the logs.
    problem_file : path, optional
        The file that the problem came from, for the page's command that ties the certificate to it.
    force : bool
        Replace the file even if it is no report of setarith.

    Raises
    ------
    TypeError
        If ``result`` is no `Result`.
    OSError
        If the file cannot be written. It is a FileExistsError if another file is in the way.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from setarith import UncertainSystem
    >>> from setarith.controller import Problem, certify
    >>> result = certify(Problem(model=UncertainSystem([[1.0]], [[1.0]], 0.1), state_min=[-2], state_max=[2]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_report(result, path := pathlib.Path(folder, "report.html"), title="Tank")
    ...     "<h1>Tank</h1>" in path.read_text("utf-8")
    True
    """
    if not isinstance(result, Result):
        raise TypeError(f"write_report takes the Result of certify, not a {type(result).__name__}")
    require_replaceable([path], is_report, force=force)
    source = None if problem_file is None else Path(problem_file)
    logs = ", ".join(dict.fromkeys(log.name for log in result.problem.logs))
    default = source.name if source is not None else logs or f"Control of {', '.join(result.problem.state_names)}"
    write_atomically(path, render(result, default if title is None else title, source))


def render(result: Result, title: str, problem_file: Path | None = None) -> str:
    """The page for any result, as text."""
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    head = tag("head", _HEAD, tag("title", f"{title}: {result.verdict}"), tag("style", Markup(style)))
    body = [tag("header", tag("p", f"Report of setarith {_version()}"), tag("h1", title)), *banners(result)]
    with np.errstate(all="ignore"):
        body += guarded("the summary", summary_section(result))
        body += guarded("the cause", failure_section(result))
        proof, tests = [*verdicts_section(result), *assumptions_section(result)], list(checks_section(result))
        body += tests + proof if any(check.passed is False for check in result.checks) else proof + tests
        body += guarded("the plant and its controller", _details(result))
        body += guarded("rechecking", recheck_section(result, problem_file))
    lines = Markup("\n".join(join([part]) for part in body))
    return f'<!DOCTYPE html>\n<html lang="en">{head}\n{tag("body", tag("main", lines))}</html>\n'


def _details(result: Result) -> Iterator[str]:
    signals = PageSignals(result)
    sections = {
        "set points": tracking_section,
        "the equations": equations_section,
        "the notes": notes_section,
        "the log": log_section,
        "the curves": maps_section,
        "the intervals": intervals_section,
        "the step responses": responses_section,
        "the limits": limits_section,
        "the controller": controller_section,
        "the closed loop": _closed_loop,
    }
    for what in ("set points", *origin_of(result).sections, "the limits", "the controller", "the closed loop"):
        yield from guarded(what, sections[what](result, signals))


def _closed_loop(result: Result, signals: PageSignals) -> Iterator[str]:
    """The sections that share a controller and its runs. Sets are drawn only of states, which a user knows."""
    if result._model is None or result._gain is None:
        return
    controller, regions = None, None
    if result.design is not None and result.claims["recursive_feasibility"].status == "proved":
        controller = Controller(result.certificate or result.design)
    if origin_of(result).shows_state:
        regions = regions_of(result, controller)
        yield from guarded("the sets", sets_section(result, signals, regions))
    if controller is not None:
        simulation = sampled_runs(result, signals, controller, regions)
        yield from guarded("the tube", tube_section(result, signals, simulation.runs))
        yield from runs_section(signals, simulation)


def _version() -> str:
    try:
        return metadata.version("setarith")
    except metadata.PackageNotFoundError:  # run from a checkout
        return ""
