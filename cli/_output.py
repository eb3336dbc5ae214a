"""What a command shows: text or one JSON object on standard output, and progress on a terminal."""

from __future__ import annotations

import dataclasses
import io
import json
import math
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Outcome:
    status: int
    lines: list[str]
    data: dict[str, Any]

    @classmethod
    def error(cls, message: str, status: int = 2) -> Outcome:
        return cls(status, [f"setarith: {message}"], {"error": message, "reason": message})


def section(title: str, items: Iterable[str]) -> list[str]:
    """A titled list, or nothing if it has no items."""
    lines = [f"  - {item}" for item in items]
    return ["", title, *lines] if lines else []


def plain(value: Any) -> Any:
    """A value as JSON can hold it, without loss: a fraction or an infinity becomes text."""
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, Fraction):
        return float(value) if abs(value) < 1e308 and float(value) == value else str(value)
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _harmless(line: str) -> str:
    """Users' text must not steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: f"\\x{ord(found[0]):02x}", line)


def show(outcome: Outcome, as_json: bool) -> None:
    failed = "error" in outcome.data
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if failed or not as_json:
            print(_harmless("\n".join(outcome.lines)), file=sys.stderr if failed else sys.stdout, flush=True)
        if as_json:
            print(json.dumps(plain(outcome.data), allow_nan=False), flush=True)
    except BrokenPipeError:  # the reader has seen enough; keep the flush at exit quiet too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def progress(title: str) -> Iterator[Callable[..., None]]:
    """A callback for a stage's name, or for (done, total). It shows nothing unless standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = bars.SpinnerColumn(), bars.TextColumn("{task.description}"), bars.BarColumn(), bars.TimeElapsedColumn()
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as display:
        task = display.add_task(title, total=None)

        def update(stage: str | int, total: int | None = None) -> None:
            if isinstance(stage, str):
                display.update(task, description=stage)
            else:
                display.update(task, completed=stage, total=total, description=f"{title} {stage}/{total}")

        yield update
