"""The answer to a claim."""

from collections.abc import Iterable
from dataclasses import dataclass
from textwrap import shorten
from typing import Any, Literal

from setarith.internal import Array

from ._display import Card

Status = Literal["proved", "refuted", "undecided"]


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """The answer to a claim. It has three values, so it cannot be used as a truth value.

    Attributes
    ----------
    status : "proved", "refuted" or "undecided"
    reason : str
        Why, in plain words.
    witness : optional
        Of a refutation: the state, plant or run that shows it, confirmed exactly.

    Examples
    --------
    >>> Verdict("undecided", "the search ran out of time")
    <Verdict: undecided, as the search ran out of time>
    """

    status: Status
    reason: str
    witness: Any = None

    def __bool__(self) -> bool:
        raise TypeError('a verdict has three values: compare its status with "proved", "refuted" or "undecided"')

    def _card(self) -> Card:
        facts = {} if self.witness is None else {"witness": shorten(repr(self.witness), 300, placeholder=" ...")}
        return Card(type(self).__name__, self.status, self.reason, facts=facts)

    def __repr__(self) -> str:
        return self._card().text()

    def _repr_html_(self) -> str:
        return self._card().html()


@dataclass(frozen=True, eq=False)
class Escape:
    """A state in a set, a member ``[A B]`` of the model and a disturbance, whose next state is outside the set.

    The arrays hold doubles, or Fractions where no double would do.

    Attributes
    ----------
    state, disturbance : (n,) arrays
    plant : (n, n + m) array
    """

    state: Array
    plant: Array
    disturbance: Array


def worst(statuses: Iterable[Status]) -> Status:
    """The status of all the claims together."""
    found = set(statuses)
    return "refuted" if "refuted" in found else "undecided" if "undecided" in found else "proved"
