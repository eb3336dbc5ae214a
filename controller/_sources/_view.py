"""How the search sees a log of outputs: as it is, or through something that a certificate then wraps around it."""

from __future__ import annotations

from typing import Any

from setarith.controller._synthesis._candidate import Proposal
from setarith.problem.specification import Specification


class View:
    """The log as it is. Another view hands the search a specification of its own, in which the plant is linear."""

    handicap = 0.0  # of holdable share, which a simpler certificate is worth

    def __init__(self, specification: Specification) -> None:
        self.specification = specification

    def share(self, proposal: Proposal) -> float:
        """The holdable share in the user's units, and of the limits that were asked for."""
        return proposal.share

    def wrapped(self, document: dict[str, Any]) -> dict[str, Any]:
        """The certificate for the user's problem, from one for this view's specification."""
        return document

    def choices(self) -> tuple[str, ...]:
        """What this view does, in plain words."""
        return ()
