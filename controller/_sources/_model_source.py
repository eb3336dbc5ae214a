"""What the pipeline asks of a source of models. Only `candidates` has no default."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

from setarith.controller._check import Check
from setarith.controller._diagnose import with_remedies
from setarith.controller._failure import Remedy
from setarith.controller._identification._model import Model
from setarith.controller._outcome import Outcome, Progress, Rerun
from setarith.controller._synthesis._aims import Aim, LargestDomain
from setarith.controller._synthesis._candidate import Candidate, Proposal
from setarith.internal import Array
from setarith.problem.specification import Specification
from setarith.verify import Verdict

_MODEL_FIELDS = {"every", "method", "disturbance", "outputs", "input_delay", "operating_state"}


class Offer(NamedTuple):
    """A candidate, and the source that answers for it. One source may pass on the offers of others."""

    source: ModelSource
    candidate: Candidate


class ModelSource(ABC):
    """A source that is not ``thorough`` only has to show whether a remedy helps, and seeks no cause."""

    aim: ClassVar[type[Aim]] = LargestDomain

    def __init__(self, specification: Specification, thorough: bool) -> None:
        self.specification, self.task, self.thorough = specification, specification.task, thorough

    @abstractmethod
    def candidates(self, progress: Progress) -> Iterator[Offer]:
        """At least one, the best first. Raises `StageFailure` if there is none."""

    def candidate(self, model: Model, progress: Progress) -> Offer:
        return Offer(self, Candidate(model, self.task, self.aim, progress, self.thorough))

    def wrapped(self, document: dict[str, Any]) -> dict[str, Any]:
        """The certificate, with whatever this source puts around a plain one."""
        return document

    # Validation, and what is said of a model.

    def checks(self, model: Model, proposal: Proposal | None = None) -> tuple[Check, ...]:
        """The tests of a model, and of its design if there is one. Raises `Withheld` if one fails."""
        return ()

    def choices(self, model: Model) -> tuple[str, ...]:
        """What was chosen for the user, in plain words."""
        return ()

    def remarks(self) -> tuple[str, ...]:
        """What is worth saying beside a certificate."""
        return ()

    def described(self, outcome: Outcome) -> Outcome:
        """With the figures that only the final outcome settles."""
        return outcome

    # Advice, when there is no certificate or a weak one.

    def cause(self, candidate: Candidate) -> Verdict | None:
        """Why the candidate has no design, if that is plainer than the verdicts on its gain."""
        return None

    def diagnosed(self, outcome: Outcome, rerun: Rerun, progress: Progress) -> Outcome:
        """The outcome with advice."""
        return with_remedies(outcome, self, rerun, progress)

    def diagnosed_if_weak(self, outcome: Outcome, rerun: Rerun, progress: Progress) -> Outcome:
        """The certified outcome, with advice if it is of little use."""
        return outcome

    def refusal(self, error: ValueError, rerun: Rerun, progress: Progress) -> ValueError:
        """The error to raise for a problem that `candidates` refused."""
        return error

    def suspicions(self, model: Model) -> list[str]:
        """Signs that the model has the wrong form."""
        return []

    def remedies(self, model: Model) -> list[Iterator[Remedy]]:
        """Each kind of change that may give a better model, with its best first."""
        return []

    def narrowing(self, model: Model, column: int, scale: Array) -> str | None:
        """What would narrow the model's entries in this column of (x, u). None if entries mean nothing to the user."""
        return None

    def width(self, model: Model) -> list[str]:
        """What the model owes its width to."""
        return []

    def keeps(self, model: Model, changes: dict[str, Any]) -> bool:
        """Whether the model stays as it is under these changes to the problem."""
        follows_limits = model.origin.any() and self.task.point.signals is None  # our own point moves with them
        return not follows_limits and not _MODEL_FIELDS & set(changes)
