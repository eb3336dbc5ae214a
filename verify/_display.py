"""How verdicts, certificates and results look at the prompt and in a notebook, in the user's own signals."""

import html
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from ._design import Design
from ._warm_up import steps_to_observe

# What a terminal would obey, what UTF-8 or XML cannot hold, and marks that would reorder the text around them.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_COLORS = {"proved": "#146c46", "passed": "#146c46", "refuted": "#a82a1d", "failed": "#a82a1d"}


class Claim(Protocol):
    @property
    def status(self) -> str: ...
    @property
    def reason(self) -> str: ...


class Check(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def passed(self) -> bool | None: ...
    @property
    def detail(self) -> str: ...


class CheckRow(NamedTuple):
    name: str
    status: str
    detail: str = ""


def printable(text: str) -> str:
    """The text, with a replacement mark for each character that is not safe to show."""
    return _UNPRINTABLE.sub("\ufffd", text)


def span(low: float, high: float) -> str:
    """A range, with enough digits to tell its ends apart."""
    width, size = high - low, max(abs(low), abs(high))
    digits = min(4 + max(int(math.log10(size / width)), 0), 17) if 0 < width < math.inf else 6
    return f"{low + 0.0:.{digits}g} to {high + 0.0:.{digits}g}"


def check_rows(checks: Iterable[Check]) -> list[CheckRow]:
    """A test that gives a figure, or could not be made, is only noted."""
    return [
        CheckRow(c.name, "noted" if c.passed is None else "passed" if c.passed else "failed", c.detail) for c in checks
    ]


def design_facts(
    design: Design, share: float | None = None, ranges: Mapping[str, tuple[float, float]] | None = None
) -> dict[str, str]:
    """What a user must know to run a design, by subject. ``share`` and ``ranges`` say what it can hold."""

    def unit(name: str) -> str:
        return f" {design.units[name]}" if design.units.get(name) else ""

    def values(names: Sequence[str], numbers: Iterable[float]) -> list[str]:
        return [f"{name} = {value + 0.0:.6g}{unit(name)}" for name, value in zip(names, numbers, strict=False)]

    signals, inputs = design.state_names[: design.signals], design.input_names
    facts = {"outputs" if design.outputs else "states": ", ".join(signals[: design.modelled])}
    facts |= {"measured": ", ".join(signals[design.modelled :]), "inputs": ", ".join(inputs)}
    length = [] if (time := design.sample_time) is None else [f"{time:.6g} unit{'s' * (time != 1)} of time"]
    facts["step"] = ", or ".join(length + [f"{design.every} rows of the log"] * (design.every > 1))
    if design.operating_state.any() or design.operating_input.any():
        point = values(signals, design.operating_state) + values(inputs, design.operating_input)
        facts["operating point"] = ", ".join(point)
    if ranges:
        facts["holdable range"] = "; ".join(f"{name} from {span(*ends)}{unit(name)}" for name, ends in ranges.items())
    if share is not None:
        facts["holdable share"] = f"{share:.0%} of the way from the operating point to a limit"
    if steps := steps_to_observe(design):
        unless = "" if design.warm_up else ", unless the input has rested at the operating point"
        facts["start"] = f"observe {_count(steps, 'step')} before taking over{unless}"
    facts["actuators"] = "; ".join(_actuators(design))
    precision = ", in single precision" if design.precision == "single" else ""
    facts["plans"] = f"up to {_count(design.max_horizon, 'step')}, with the {design.tube} tube{precision}"
    return {subject: text for subject, text in facts.items() if text}


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def _actuators(design: Design) -> Iterable[str]:
    if design.input_delay:
        yield f"each input acts {_count(design.input_delay, 'step')} late"
    on_inputs = design.joint_limits_H[:, len(design.center) :]
    for name, rows, grid in zip(design.input_names, on_inputs.T, design.input_resolution, strict=True):
        if rows.any():
            yield f"{name} changes by at most {np.min(design.joint_limits_b[rows != 0]):.6g} in a step"
        if grid:
            yield f"{name} is a multiple of {grid:g}"


@dataclass(frozen=True)
class Card:
    """A summary with a form for the prompt and one for a notebook. Every string in it is plain text."""

    kind: str
    status: str
    reason: str | None = None
    rows: Sequence[CheckRow] = ()
    facts: Mapping[str, str] = field(default_factory=dict)
    lists: Mapping[str, Sequence[str]] = field(default_factory=dict)  # a notebook shows all, and the prompt the first

    def text(self) -> str:
        width = max(map(len, [*(row.name for row in self.rows), *self.facts]), default=0)
        lines = [f"{self.kind}: {self.status}" + (f", as {self.reason}" if self.reason else "")]
        lines += [f"  {row.name:{width}}  {row.status}" for row in self.rows]
        lines += [f"  {subject:{width}}  {text}" for subject, text in self.facts.items()]
        for title, items in list(self.lists.items())[:1]:
            lines += [f"  {title}:", *(f"  - {item}" for item in items)] if items else []
        return "<" + printable("\n".join(lines)) + ">"

    def html(self) -> str:
        def cells(*parts: str) -> str:
            return "<tr>" + "".join(f'<td style="text-align:left">{part}</td>' for part in parts) + "</tr>"

        claims = "".join(cells(_escaped(row.name), _badge(row.status), _escaped(row.detail)) for row in self.rows)
        facts = "".join(cells(_escaped(subject), _escaped(text)) for subject, text in self.facts.items())
        parts = [f"<p><b>{_escaped(self.kind)}</b> {_badge(self.status)} {_escaped(self.reason or '')}</p>"]
        parts += [f"<table>{rows}</table>" for rows in (claims, facts) if rows]
        for title, items in self.lists.items():
            if entries := "".join(f"<li>{_escaped(item)}</li>" for item in items):
                parts.append(f"<details open><summary>{_escaped(title)}</summary><ul>{entries}</ul></details>")
        # These classes keep a notebook from reading a user's dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _escaped(text: str) -> str:
    return html.escape(printable(text))


def _badge(status: str) -> str:
    style = f"background:{_COLORS.get(status, '#46536a')};color:#fff;padding:0 .4em;border-radius:3px"
    return f'<span style="{style}">{_escaped(status)}</span>'


def result_card(
    verdict: str,
    reason: str | None,
    claims: Mapping[str, Claim],
    *,
    facts: Mapping[str, str],
    checks: Iterable[Check],
    choices: Sequence[str],
    advice: Sequence[str],
    assumptions: Sequence[str],
) -> Card:
    """The summary of what `certify` found."""
    rows = [CheckRow(name, claim.status, claim.reason) for name, claim in claims.items()] + check_rows(checks)
    lists = {"what would help": advice, "chosen": choices, "assumed": assumptions}
    return Card("Result", verdict, reason, rows, facts, lists)
