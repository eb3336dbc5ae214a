"""What a command shows: text or one JSON object on standard output, and progress on a terminal."""

from __future__ import annotations

import dataclasses
import errno
import io
import json
import math
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TextIO


@dataclass(frozen=True)
class Answer:
    """What a command found: its exit status, its text, and the same for ``--json``."""

    status: int
    lines: list[str]
    data: dict[str, Any]

    @classmethod
    def error(cls, message: str, status: int = 2) -> Answer:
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
    if hasattr(value, "tolist"):  # an array, or one of NumPy's numbers
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, Fraction):
        return float(value) if abs(value) < 1e308 and float(value) == value else str(value)
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _harmless(line: str) -> str:
    """Users' text must not steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: f"\\x{ord(found[0]):02x}", line)


def require_streams() -> None:
    """Fail before the work if its result could not be told. A closed stream's number would also go to the next file."""
    for name, stream in (("standard output", sys.stdout), ("standard error", sys.stderr)):
        if stream is None or stream.closed:
            raise OSError(errno.EBADF, f"it is closed. To discard it, send it to {os.devnull}.", name)
        try:
            with suppress(io.UnsupportedOperation, AttributeError, BrokenPipeError):  # no file, or no reader
                os.write(stream.fileno(), b"")
        except OSError as error:
            raise OSError(error.errno, error.strerror, name) from None


def write(text: str, stream: TextIO | None) -> OSError | None:
    """Print a text, and return the error if that fails. A reader that has seen enough is no failure."""
    if stream is None or stream.closed:
        return None
    try:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
        print(text, file=stream, flush=True)
    except OSError as error:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:  # or the flush at exit would fail again
            os.dup2(nowhere.fileno(), stream.fileno())
        return None if isinstance(error, BrokenPipeError) else error
    return None


def show(outcome: Answer, as_json: bool) -> int:
    """Print an outcome, and return the exit status: 2 if it could not be printed."""
    text, failed = _harmless("\n".join(outcome.lines)), "error" in outcome.data
    if failed:
        write(text, sys.stderr)
    if as_json:
        text = json.dumps(plain(outcome.data), allow_nan=False)
    if (as_json or not failed) and (error := write(text, sys.stdout)) and not failed:
        return show(Answer.error(f"standard output: {error.strerror}"), as_json=False)
    return outcome.status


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
                display.update(task, description=stage, refresh=True)
            else:
                display.update(task, completed=stage, total=total, description=f"{title} {stage}/{total}")

        yield update
