"""Limits to offer when a problem's equations are singular within its own, or just outside them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from setarith._equations._clearance import clear_boxes
from setarith._numerics._subdivision import Bounds
from setarith.problem._equation_steps import limit_box
from setarith.problem._problem import Problem
from setarith.problem._readers._files import InputError

from ._attempt import Progress
from ._states import attempt_states


class Offer(NamedTuple):
    """A sentence, and the changes to the problem with which all is proved. They are empty if only the model is."""

    text: str
    changes: dict[str, Any]


def clear_limits(problem: Problem, progress: Progress) -> Offer | None:
    """The widest limits tried that give a certificate; or else a model. Each is tried by running the whole job."""
    if problem.equations is None:
        return None
    box, enclosed = limit_box(problem), None
    for clear in clear_boxes(problem.equations, box):
        if _excludes_operating_point(problem, clear):
            break
        changes = _changes(problem, box, clear)
        written = " and ".join(f"{key} = {value}" for key, value in changes.items())
        progress(f"Trying {written}")
        try:
            result = attempt_states(replace(problem, **changes), lambda _: None, explain=False)
        except ValueError:  # the new limits do not fit the rest of the problem
            continue
        if result.certificate is not None:
            return Offer(f"With {written}, all is proved.", changes)
        if enclosed is None and result.claims["model"].status == "proved":
            enclosed = Offer(f"With {written}, the equations are enclosed, though no controller was found.", {})
    return enclosed


@contextmanager
def offering_limits(problem: Problem, progress: Progress) -> Iterator[None]:
    """Add the offer to the error that refuses the problem, above the formula that it marks."""
    try:
        yield
    except InputError as error:
        if (offer := clear_limits(problem, progress)) is None:
            raise
        sentences, newline, marked = str(error).partition("\n")
        raise InputError(f"{sentences} {offer.text}{newline}{marked}") from None


def _excludes_operating_point(problem: Problem, box: Bounds) -> bool:
    n = len(problem.state_names)
    halves = (slice(n), problem.operating_state), (slice(n, None), problem.operating_input)
    return any(at is not None and ((at < box.lower[part]) | (at > box.upper[part])).any() for part, at in halves)


def _changes(problem: Problem, box: Bounds, clear: Bounds) -> dict[str, Any]:
    """The keys that move the limits from one box of states and inputs to the other."""
    n, changes = len(problem.state_names), {}
    for kind, part in (("state", slice(n)), ("input", slice(n, None))):
        for key, old, new in zip((f"{kind}_min", f"{kind}_max"), box, clear, strict=True):
            if (moved := new[part] != old[part]).any():
                changes[key] = np.where(moved, new[part], getattr(problem, key)).tolist()
    return changes
