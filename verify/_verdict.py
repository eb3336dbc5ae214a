"""The answer to a claim."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from setarith._numerics._kernel import Array

Status = Literal["proved", "refuted", "undecided"]


@dataclass(frozen=True, eq=False)
class Verdict:
    """A claim is proved, refuted with a witness that was confirmed exactly, or undecided. ``reason`` says why."""

    status: Status
    reason: str
    witness: Any = None

    def __bool__(self) -> bool:
        raise TypeError('a verdict has three values: compare its status with "proved", "refuted" or "undecided"')


@dataclass(frozen=True, eq=False)
class Escape:
    """A state in a set, a member ``[A B]`` of the model and a disturbance, whose next state is outside the set.

    The arrays hold doubles, or Fractions where no double would do.
    """

    state: Array
    plant: Array
    disturbance: Array


def worst(statuses: Iterable[Status]) -> Status:
    """The status of all the claims together."""
    found = set(statuses)
    return "refuted" if "refuted" in found else "undecided" if "undecided" in found else "proved"
