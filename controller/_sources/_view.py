"""How the search sees a log of outputs: as it is, or through something that a certificate then wraps around it."""

from __future__ import annotations

from typing import Any

from setarith.controller._synthesis._candidate import Proposal
from setarith.problem.specification import Specification
from setarith.verify import Design


class View:
    """The log as it is. Another view hands the search a specification of its own, in which the plant is linear."""

    handicap = 0.0  # of holdable share, which a simpler certificate is worth
    kept = 1.0  # the least share of the way to an output's limit that this view leaves

    def __init__(self, specification: Specification) -> None:
        self.specification = specification

    def share(self, proposal: Proposal) -> float:
        """The holdable share in the user's units, and of the limits that were asked for."""
        return proposal.share * self.narrowing(proposal.design)

    def narrowing(self, design: Design) -> float:
        """The share of the way to the limits that were asked for which this view's own limits leave a design."""
        return self.kept

    def wrapped(self, document: dict[str, Any]) -> dict[str, Any]:
        """The certificate for the user's problem, from one for this view's specification."""
        return document

    def choices(self) -> tuple[str, ...]:
        """What this view does, in plain words."""
        return ()


class Nested(View):
    """One view inside another, whose specification it was made from."""

    def __init__(self, outer: View, inner: View) -> None:
        super().__init__(inner.specification)
        self._outer, self._inner, self.handicap = outer, inner, outer.handicap + inner.handicap
        self.kept = outer.kept * inner.kept

    def share(self, proposal: Proposal) -> float:
        return self._inner.share(proposal) * self._outer.narrowing(proposal.design)

    def wrapped(self, document: dict[str, Any]) -> dict[str, Any]:
        return self._outer.wrapped(self._inner.wrapped(document))

    def choices(self) -> tuple[str, ...]:
        return (*self._outer.choices(), *self._inner.choices())
