"""The sections on the limits and on the controller."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from setarith.controller import Result
from setarith.report._html import bullets, matrix, number, numbers, table, tag
from setarith.report._origins import origin_of
from setarith.report._signals import PageSignals, labels

_LISTED = 12  # rows of the joint limits


def _measured_rates(result: Result) -> list[float]:
    """As given, or else as the design assumes them."""
    given, design = result.problem.measured_rate_max, result.design
    if given is not None or design is None:
        return [math.inf] * len(result.problem.measured_names) if given is None else list(given)
    return [float(f"{change / (design.sample_time or design.every):.4g}") for change in design.measured_reach]


def limits_section(result: Result, signals: PageSignals) -> Iterator[str]:
    problem, model, count = result.problem, result._model, len(signals.read)
    (lowest, highest), before_inputs = problem.signal_box, [math.nan] * count
    point = None if model is None else signals.real(model.origin)
    columns = {
        "Lowest": [*lowest, *problem.measured_min, *problem.input_min],
        "Operating point": [] if point is None else [*point[:count], *point[-len(signals.inputs) :]],
        "Highest": [*highest, *problem.measured_max, *problem.input_max],
    }
    rates = [*_measured_rates(result), *problem.input_rate_max]
    if np.isfinite(rates).any():
        columns["Largest rate"] = [*before_inputs[: len(signals.modelled)], *rates]
    if problem.input_resolution.any():
        columns["Resolution"] = [*before_inputs, *(step or math.inf for step in problem.input_resolution)]
    cells = {title: list(map(_cell, values)) for title, values in columns.items() if values}
    if problem.initial_box is not None:
        spans = [number(a, 8) + f" to {number(b, 8)}" * bool(a != b) for a, b in zip(*problem.initial_box, strict=True)]
        cells[f"Initial {signals.kind}s"] = spans + [""] * (len(signals.all) - len(spans))
    yield tag("h2", "The limits")
    yield table(["", *cells], zip(labels(signals.all), *cells.values(), strict=True))
    if signals.measured:
        yield tag("p", "The range of a measured signal is no limit that the controller keeps, but one that it assumes.")
    if np.isfinite(_measured_rates(result)).any():
        estimate = ", which is estimated from the log, not known" * (problem.measured_rate_max is None)
        yield tag("p", f"So is its largest rate{estimate}. A step at which it moves faster is not certified.")
    for kind in ("state", "input"):
        H, b, names = (getattr(problem, f"{kind}_{part}") for part in ("H", "b", "names"))
        if H is not None and len(H):
            rows = [f"{_combination(h, names)} ≤ {number(end, 8)}" for h, end in zip(H[:_LISTED], b, strict=False)]
            yield tag("p", f"The {kind}s also keep these limits:")
            yield bullets(rows + [f"and {len(H) - _LISTED:,} more rows of {kind}_H"] * (len(H) > _LISTED))


def _cell(value: float) -> str:
    return "" if math.isnan(value) else "none" if math.isinf(value) else number(value, 8)


def _combination(weights: Any, names: tuple[str, ...]) -> str:
    terms = [
        f"{'−' if w < 0 else '+'} {number(abs(w), 8)} · {name}" for w, name in zip(weights, names, strict=True) if w
    ]
    return " ".join(terms).removeprefix("+ ") or "0"


def controller_section(result: Result, signals: PageSignals) -> Iterator[str]:
    problem, design, gain = result.problem, result.design, result._gain
    shows_state = origin_of(result).shows_state
    if gain is None or (design is None and not shows_state):
        return
    source = "was given" if problem.gain is not None else "was designed" if design else "is the best that was found"
    yield tag("h2", "The controller" if result.certificate is not None else "The gain, which has no certificate")
    if not shows_state:
        yield tag(
            "p",
            "The controller remembers the signals that it has read and the inputs that it has set. Near the operating "
            f"point it is a linear feedback on all of that, whose gain {source}.",
        )
    else:
        count = len(signals.read)
        earlier = " It also acts on earlier inputs, with entries that are not shown." * bool(gain[:, count:].any())
        yield tag("p", f"The gain K of u = K x {source}. Both x and u are measured from the operating point.{earlier}")
        yield matrix("K", labels(signals.inputs), labels(signals.read), numbers(gain[:, :count], 6))
    yield bullets(result.choices)
    if design is None:
        return
    yield tag(
        "p",
        f"The controller corrects this gain by a plan of at most {signals.duration(design.max_horizon)}, with the "
        f"{design.tube} tube and a cost of {design.gamma:g} for each step. Each plan ends in the terminal set, which "
        f"was {'designed' if problem.terminal_H is None else 'given'} and has {len(design.terminal_b):,} rows.",
    )
    design = design if signals.wrap is None else signals.wrap.outside
    reach = zip(
        signals.modelled + signals.inputs, [*design.state_range[: design.modelled], *design.input_range], strict=True
    )
    if free := [f"{number(size, 4)} in {signal.label}" for signal, size in reach if np.isinf(signal.limits).any()]:
        yield tag(
            "p",
            "Where there is no limit, or only a distant one, the controller keeps to a working range, in which its "
            "rounding errors are bounded. It has no plan that leaves the operating point by more than ",
            f"{', or '.join(free)}.",
        )
