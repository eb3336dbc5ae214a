"""The list of lemmas and the record of each attempt. Nothing here loads SymPy until a proof is run."""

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


def all_lemmas() -> list[Lemma]:
    """Every lemma, each after those that it uses."""
    from . import _sets, _theorems, _tubes

    members = (value for module in (_sets, _tubes, _theorems) for value in vars(module).values())
    return list(dict.fromkeys(value for value in members if isinstance(value, Lemma)))


def prove_all() -> list[Proof]:
    """Run every symbolic proof. They concern the formulas in real arithmetic; the tests tie the code to them.

    >>> all(proof.proved for proof in prove_all())
    True
    """
    return [each.attempt() for each in all_lemmas()]
