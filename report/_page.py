"""report.html: one page, with no script and nothing to fetch, that says what was proved and what that rests on."""

from __future__ import annotations

from collections.abc import Iterator
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import numpy as np

from setarith._numerics import _exact
from setarith.controller._result import Result
from setarith.problem._problem_file import as_toml
from setarith.verify._verdict import Escape

from ._hints import command
from ._html import Markup, bullets, guarded, interval, join, labels, matrix, number, numbers, table, tag
from ._log import log_section
from ._loop import loop_sections
from ._sets import ranges

_CLAIMS = {
    "model": "Some plant explains the log, and the model's intervals hold every plant that does.",
    "schur": "The gain makes every plant in the model stable.",
    "invariance": "Under the gain, the state never leaves the terminal set, and keeps the limits there.",
    "recursive_feasibility": "Once the controller has a plan it always has one, so the limits hold at every step.",
    "initial_feasibility": "The controller has a plan from every initial state given.",
}
_GIVEN_MODEL = "The intervals used here hold every plant of the given model."
_TERMS = (
    "The model is a range of linear plants. The gain is a linear feedback, and the terminal set is a region around the "
    "operating point in which that feedback is enough. From outside it, the controller follows a plan: a few inputs "
    "that lead into the set within the limits, for every plant in the model and every disturbance within the bound."
)
_HEADLINES = {
    "proved": "Every claim below is proved, under the assumptions that follow. From any state at which it has a "
    "plan, the controller keeps the limits and brings the state into the terminal set.",
    "refuted": "A claim is false. There is no certificate, and no controller is guaranteed.",
    "undecided": "Not every claim could be proved, and none was shown to be false. There is no certificate, and no "
    "controller is guaranteed.",
}
_LISTED = 12  # rows of a long witness, or of the joint limits
_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
)


def render(result: Result, title: str, recheck: str | Path) -> str:
    """The page for any result. ``title`` names the problem, and ``recheck`` is the path of its file."""
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    head = tag("head", _HEAD, tag("title", f"{title}: {result.verdict}"), tag("style", Markup(style)))
    body: list[str] = [
        tag("header", tag("p", f"Report of setarith {_version()}"), tag("h1", title)),
        *_verdicts(result),
    ]
    body += _assumptions(result)
    sections = {
        "the cause": _failure(result),
        "the log": log_section(result),
        "the model": _model(result),
        "the limits": _limits(result),
        "the controller": _controller(result),
        "the closed loop": loop_sections(result),
        "rechecking": _recheck(result, Path(recheck)),
    }
    with np.errstate(all="ignore"):
        body += [part for what, parts in sections.items() for part in guarded(what, parts)]
    lines = Markup("\n".join(join([part]) for part in body))
    return f'<!DOCTYPE html>\n<html lang="en">{head}\n{tag("body", tag("main", lines))}</html>\n'


def _version() -> str:
    try:
        return metadata.version("setarith")
    except metadata.PackageNotFoundError:  # run from a checkout
        return ""


def _sentence(text: str) -> str:
    """It keeps the case of the first word, which may be the user's name for a file or a column."""
    return text if text.endswith(".") else f"{text}."


def _verdicts(result: Result) -> Iterator[str]:
    verdict, problem = result.verdict, result.problem
    cause = "" if result.reason is None else f" The cause: {_sentence(result.reason)}"
    yield tag("p", tag("strong", f"{verdict.capitalize()}. "), _HEADLINES[verdict], cause, kind=f"banner {verdict}")
    if isinstance(problem.disturbance, str):
        yield tag(
            "p",
            tag("strong", "The disturbance bound is estimated, not known. "),
            f"It is taken as {problem.margin:g} times the smallest bound that explains the log. Every verdict here "
            "rests on it, and no guarantee holds if the plant meets a larger disturbance in operation.",
            kind="banner estimated",
        )
    yield tag("h2", "Verdicts")
    claims = _CLAIMS if problem.logs else _CLAIMS | {"model": _GIVEN_MODEL}
    rows = (
        [
            join([claims[name], tag("code", name)]),
            tag("span", claim.status, kind=f"badge {claim.status}"),
            claim.reason,
        ]
        for name, claim in result.claims.items()
    )
    yield table(["Claim", "Verdict", "Why"], rows, kind="claims")
    if result.certificate is not None and (steps := result.certificate.settling_steps) is not None:
        yield tag(
            "p", f"From each initial state, the terminal set is reached within {steps:,} step{'s' * (steps != 1)}."
        )
    yield tag("p", _TERMS, kind="terms")


def _assumptions(result: Result) -> Iterator[str]:
    yield tag("h2", "Assumptions")
    if result.assumptions:
        yield tag("p", "No computation can show these. Whoever relies on the verdicts must judge them.")
        yield bullets(tag("strong", text) if "ESTIMATED" in text else text for text in result.assumptions)
        return
    bound = result.problem.disturbance
    stated = "an estimated bound on w" if isinstance(bound, str) else f"|w| <= ({', '.join(map(number, bound))})"
    yield tag("p", f"The log was read as coming from one plant x+ = A x + B u + w, with {stated}. No model was proved.")


def _failure(result: Result) -> Iterator[str]:
    if result.reason is None:
        return
    yield tag("h2", "Why there is no certificate")
    yield tag("p", "The stage that failed is ", tag("strong", str(result.stage)), f": {_sentence(result.reason)}")
    shown: list[Any] = []
    for name, claim in result.claims.items():
        if claim.status == "refuted" and claim.witness is not None and not any(claim.witness is w for w in shown):
            shown.append(claim.witness)
            yield tag("h3", "The witness against ", tag("code", name))
            yield from _witness(result, name, claim.witness)
    if result.advice:
        yield tag("h3", "What would help")
        yield bullets(result.advice)
    if result.suggestion:
        yield tag("p", "Every claim was proved with these changes to the problem file:")
        yield tag("pre", as_toml(result.suggestion))


def _witness(result: Result, claim: str, witness: Any) -> Iterator[str]:
    names, n = labels(result.problem), len(result.problem.state_names)
    states = names[:n]

    def digits(values: Any) -> list[list[str]]:
        return [[repr(value).replace("-", "−") for value in row] for row in _exact.nearest(np.array(values)).tolist()]

    if claim == "model":
        count = len(witness)
        yield tag("p", f"No plant explains these {count} transitions together within the bound.")
        columns = names + [f"next {name}" for name in states]
        yield matrix("Transition", [str(k + 1) for k in range(count)], columns, numbers(witness, 8))
    elif claim == "schur":
        yield tag("p", "This plant [A B] is in the model, and the gain does not make it stable.")
        yield matrix("Next", states, names, digits(witness))
    elif isinstance(witness, Escape):
        yield tag("p", "From this state in the terminal set, this disturbance and this plant [A B] lead out of it.")
        columns = ["State, from the operating point", "Disturbance"]
        yield matrix("", states, columns, digits(np.column_stack([witness.state, witness.disturbance])))
        yield matrix("Next", states, names, digits(witness.plant))
    elif isinstance(witness, list):
        yield from _forced_run(result, witness)
    else:
        column = "Initial state" if claim == "initial_feasibility" else "State, from the operating point"
        yield matrix("", states, [column], digits(np.reshape(witness, (n, 1))))


def _forced_run(result: Result, run: list[tuple[Any, Any]]) -> Iterator[str]:
    assert result._model is not None and result._gain is not None
    model, gain, names = result._model, result._gain, labels(result.problem)
    state, rows = np.zeros(len(gain.T)), []
    for plant, push in run:
        state = _exact.nearest(plant) @ np.concatenate([state, gain @ state]) + push
        rows.append([*push, *(state + model.operating_state), *(gain @ state + model.operating_input)])
    steps = range(1, len(run) + 1)[-_LISTED:]
    part = f" These are the last {len(steps)} of its {len(run)} steps." if len(run) > _LISTED else ""
    yield tag(
        "p",
        "This run starts at the operating point, under the gain and with plants from the model, and crosses a limit. "
        f"Each row has the disturbance w of a step, and the state and input that follow.{part}",
    )
    columns = [f"w on {name}" for name in names[: len(state)]] + names
    yield matrix("Step", [str(step) for step in steps], columns, numbers(rows[-_LISTED:], 8))


def _model(result: Result) -> Iterator[str]:
    if (model := result._model) is None:
        return
    problem, names, n = result.problem, labels(result.problem), len(model.center)
    origin = f"identified from the log by the {problem.method} method" if problem.logs else "as given"
    prior = ", within the given prior" if problem.logs and problem.model is not None else ""
    yield tag("h2", "The model")
    yield tag(
        "p",
        f"The intervals of [A B], {origin}{prior}, as centre ± radius and rounded for display. Each entry is the "
        "effect of its column on the next value of its row, measured from the operating point.",
        " An entry in italics may be zero." * bool(((np.abs(model.center) <= model.radius) & (model.radius > 0)).any()),
    )
    cells = [list(map(interval, *row)) for row in zip(model.center.tolist(), model.radius.tolist(), strict=True)]
    yield matrix("Next", names[:n], names, cells)
    estimated = isinstance(problem.disturbance, str)
    columns = {"Disturbance bound" + " (estimated)" * estimated: model.source.bound}
    if model.measurement_noise.any():
        columns["Measurement noise"] = model.measurement_noise
    if model.measurement_noise.any() or model.source.offset is not None:
        columns["In all, with noise and offset"] = model.disturbance
    yield matrix("State", names[:n], list(columns), numbers(np.column_stack(list(columns.values()))))


def _limits(result: Result) -> Iterator[str]:
    problem, model = result.problem, result._model
    columns = {
        "Lowest": [*problem.state_min, *problem.input_min],
        "Operating point": [] if model is None else [*model.operating_state, *model.operating_input],
        "Highest": [*problem.state_max, *problem.input_max],
    }
    cells = {
        title: [number(value, 8) if np.isfinite(value) else "none" for value in values]
        for title, values in columns.items()
        if values
    }
    if problem.initial_box is not None:
        spans = [number(a, 8) + f" to {number(b, 8)}" * bool(a != b) for a, b in zip(*problem.initial_box, strict=True)]
        cells["Initial states"] = spans + [""] * len(problem.input_names)
    yield tag("h2", "The limits")
    yield table(["", *cells], zip(labels(problem), *cells.values(), strict=True))
    for kind in ("state", "input"):
        H, b, names = (getattr(problem, f"{kind}_{part}") for part in ("H", "b", "names"))
        if H is not None and len(H):
            rows = [f"{_combination(h, names)} ≤ {number(end, 8)}" for h, end in zip(H[:_LISTED], b, strict=False)]
            yield tag("p", f"The {kind}s also keep these limits:")
            yield bullets(rows + [f"and {len(H) - _LISTED:,} more rows of {kind}_H"] * (len(H) > _LISTED))


def _combination(weights: Any, names: tuple[str, ...]) -> str:
    terms = [
        f"{'−' if w < 0 else '+'} {number(abs(w), 8)} · {name}" for w, name in zip(weights, names, strict=True) if w
    ]
    return " ".join(terms).removeprefix("+ ") or "0"


def _controller(result: Result) -> Iterator[str]:
    if result._gain is None:
        return
    problem, design, names = result.problem, result.design, labels(result.problem)
    n, certified = len(problem.state_names), result.certificate is not None
    source = "was given" if problem.gain is not None else "was designed" if design else "is the best that was found"
    made = "designed" if problem.terminal_H is None else "given"
    yield tag("h2", "The controller" if certified else "The gain, which has no certificate")
    yield tag("p", f"The gain K of u = K x {source}. Both x and u are measured from the operating point.")
    yield matrix("K", names[n:], names[:n], numbers(result._gain, 6))
    if design is not None:
        yield tag(
            "p",
            f"The controller corrects this gain by a plan of at most {design.max_horizon} steps, with the "
            f"{design.tube} tube and a cost of {design.gamma:g} for each step. Each plan ends in the terminal "
            f"set, which was {made} and has {len(design.terminal_b):,} rows.",
        )
        ends = np.hstack([ranges(*problem.limit_rows(kind)[:2]) for kind in ("state", "input")])
        reach = np.concatenate([design.state_range, design.input_range])
        if free := [f"{number(reach[k], 4)} in {names[k]}" for k in np.flatnonzero(np.isinf(ends).any(axis=0))]:
            yield tag(
                "p",
                "Where there is no limit, the controller keeps to a working range, in which its rounding errors are "
                f"bounded. It has no plan that leaves the operating point by more than {', or '.join(free)}.",
            )


def _recheck(result: Result, path: Path) -> Iterator[str]:
    quoted = command(path)
    yield tag("h2", "How to recheck")
    if result.certificate is None:
        yield tag("p", "There is no certificate to recheck. This repeats the attempt:")
        yield tag("pre", f"setarith certify {quoted} --out out")
        return
    logs = " and the whole log" if result.problem.logs else ""
    yield tag(
        "p",
        "This page is for reading; the proof is certificate.json, written beside it. This rechecks it in exact "
        f"arithmetic with no solver, and ties it to the problem file{logs}:",
    )
    yield tag("pre", f"setarith check certificate.json --problem {quoted}")
    yield tag("p", "Change the two paths to where you keep those files. The exit status is 0 only if all is proved.")
    yield tag(
        "p",
        "The checker is the one file ",
        tag("code", "setarith/verify/checker.py"),
        ", which uses only Python's standard library. A reviewer can read it, copy it and run it with nothing "
        "installed. Alone, it checks the certificate's own numbers, and not their tie to those files:",
    )
    yield tag("pre", "python checker.py certificate.json")
    if result._model is not None and (log := result._model.source.log) is not None:
        yield tag(
            "p", "The certificate names the log's transitions by the SHA-256 hash ", tag("code", str(log.sha256)), "."
        )
