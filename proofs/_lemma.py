"""A lemma, and the record of an attempt to prove it. Nothing here loads SymPy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Proof:
    """The outcome of one symbolic proof.

    ``scope`` says which dimensions and steps the argument covers, and by what means.
    ``proved`` is False if a step of it failed, which alone does not refute the statement.
    """

    name: str
    statement: str
    scope: str
    proved: bool


class StepError(Exception):
    """A step of an argument does not follow."""


@dataclass(frozen=True)
class Lemma:
    """A statement with its argument, a function whose default arguments are the formulas claimed."""

    name: str
    statement: str
    scope: str
    argument: Callable[..., None]

    def attempt(self, **formulas: Any) -> Proof:
        """Run the argument, with other formulas in place of the claimed ones if any are given."""
        try:
            self.argument(**formulas)
        except StepError:
            return Proof(self.name, self.statement, self.scope, proved=False)
        return Proof(self.name, self.statement, self.scope, proved=True)


def lemma(name: str, statement: str, scope: str) -> Callable[[Callable[..., None]], Lemma]:
    """Make a function the argument for a statement."""
    return lambda argument: Lemma(name, statement, scope, argument)
