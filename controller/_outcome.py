"""What one pass through the pipeline found. `Result` presents it beside its problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from setarith.internal import Array
from setarith.verify import Certificate, Design, Verdict

from ._check import Check
from ._failure import Remedy
from ._identification._model import Model

Progress = Callable[[str], None]

CROSS_CHECK = "cross-check"  # the stage at which a certificate is withheld
INITIAL_STATES = "initial states"  # the stage at which a design that is proved otherwise can still fail


@dataclass(frozen=True, eq=False)
class Outcome:
    """The fields are those of `Result`."""

    claims: dict[str, Verdict]
    stage: str | None = None
    design: Design | None = None
    certificate: Certificate | None = None
    advice: tuple[str, ...] = ()
    suggestion: dict[str, Any] = field(default_factory=dict)
    choices: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    remarks: tuple[str, ...] = ()
    cause: Verdict | None = None
    model: Model | None = None
    rejected: Model | None = None
    gain: Array | None = None

    def suggesting(self, remedy: Remedy) -> Outcome:
        """With a remedy that was proved to help as its first advice."""
        return replace(self, advice=(remedy.text, *self.advice), suggestion=remedy.changes)


class Rerun(Protocol):
    """The whole job on the problem with these changes, validation included. None if they do not fit the problem."""

    def __call__(self, changes: dict[str, Any], known: Model | None = None) -> Outcome | None:
        """``known`` is the model, if the changes leave that as it is."""


def helps(rerun: Rerun, changes: dict[str, Any], known: Model | None = None) -> bool:
    """Whether all is proved with these changes."""
    outcome = rerun(changes, known)
    return outcome is not None and outcome.certificate is not None
