"""What `certify` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from setarith import UncertainSystem
from setarith.controller._runtime._holdable import HoldableRange, binding_ranges, holdable_range
from setarith.controller._runtime._steady import tracked_signals
from setarith.internal import Array
from setarith.problem import Problem
from setarith.problem.internal import horizon_notes, limits_caveat
from setarith.verify import Certificate, Design, Verdict
from setarith.verify.internal import Card, Status, design_facts, result_card, worst

from ._check import Check
from ._identification._model import Model
from ._runtime._controller import Controller
from ._sources._log_views import kept_share
from ._standing import basis, cautions


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A verdict for each claim, and the certificate if all are proved.

    If not, ``stage`` names the part of the job that failed and ``advice`` says what would help. ``suggestion`` holds
    changes to the problem's fields with which all was proved: use ``dataclasses.replace(problem, **suggestion)``.
    A certificate from a log of outputs that holds few set points may have advice and a suggestion too.
    ``choices`` says in plain words which step and memory were chosen for a log of outputs. ``checks`` holds the tests
    of the model against its log, each a `Check`. With static maps, ``design`` and ``system`` are in mapped units.
    """

    problem: Problem
    claims: dict[str, Verdict]
    stage: str | None = None
    design: Design | None = None
    certificate: Certificate | None = None
    advice: tuple[str, ...] = ()
    suggestion: dict[str, Any] = field(default_factory=dict)
    choices: tuple[str, ...] = field(default=(), kw_only=True)
    checks: tuple[Check, ...] = field(default=(), kw_only=True)
    _remarks: tuple[str, ...] = field(default=(), kw_only=True)  # on the log, beside the model's own notes
    _cause: Verdict | None = None
    _model: Model | None = None
    _rejected: Model | None = None  # the model that the cross-check refused
    _gain: Array | None = None  # the most promising one, even if it left no terminal set

    @property
    def verdict(self) -> Status:
        """The status of all claims together."""
        return worst(claim.status for claim in self.claims.values())

    @property
    def reason(self) -> str | None:
        """Why there is no certificate."""
        return None if self._cause is None else self._cause.reason

    @property
    def system(self) -> UncertainSystem | None:
        """The identified or given plants, about the operating point. None unless the claim "model" is proved."""
        return None if self._model is None else self._model.system

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the verdicts rest on, in plain words."""
        if self.certificate is not None:
            return self.certificate.assumptions
        return () if self._model is None else self._model.assumptions(self.problem.precision)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was found in the log: gaps, jitter, and how an estimated bound holds on a part that was held out.

        For a model whose outputs are not its states, the first note says that the limits are on the states.
        The last ones say where the controller's working range, and no limit, ends a signal's travel.
        """
        found = (self.problem.log_notes if self._model is None else self._model.notes) + self._remarks
        if self._model is not None and not self.problem.gives_horizon:
            found += horizon_notes(self._model.layout.n, len(self.problem.input_names), self.problem.input_delay)
        found += self._range_notes
        return found if (caveat := limits_caveat(self.problem)) is None else (caveat, *found)

    @property
    def holdable_share(self) -> float | None:
        """The least share of the way to a limit at which a set point can be held: an estimate, not a claim.

        None without a certificate, if the inputs can hold no signal, or if no set point would meet a limit.
        """
        if self.certificate is None or self._holdable is None or self._holdable.share is None:
            return None
        if (box := self.certificate._document["source"].get("within")) is None:
            return self._holdable.share
        return self._holdable.share * kept_share(self.certificate.design, self.problem._task, box["min"], box["max"])

    @property
    def set_point_range(self) -> dict[str, tuple[float, float]]:
        """For each tracked signal, the lowest and highest set point that can be held while the others stay put."""
        return {} if self._holdable is None else dict(self._holdable.ranges)

    @cached_property
    def _holdable(self) -> HoldableRange | None:
        if (certificate := self.certificate) is None:
            return None
        return holdable_range(certificate.design, tracked_signals(certificate.design), certificate._wrap)

    @property
    def _range_notes(self) -> tuple[str, ...]:
        return () if self.certificate is None else tuple(binding_ranges(self.certificate.design, self._holdable))

    def controller(self) -> Controller:
        """A new controller for the certified design."""
        if self.certificate is None:
            raise ValueError(f"there is no certified controller: {self.reason}")
        return Controller(self.certificate)

    def _card(self) -> Card:
        design = None if self.certificate is None else self.certificate._outside
        facts = {} if design is None else design_facts(design, self.holdable_share, self.set_point_range)
        if warnings := [*filter(None, [limits_caveat(self.problem)]), *cautions(self.checks)]:
            facts = {"caution": " ".join(warnings)} | facts
        facts |= basis(self.certificate, self._model)
        if notes := self._range_notes:
            facts["working range"] = " ".join(notes)
        lists = {"choices": self.choices, "advice": self.advice, "assumptions": self.assumptions}
        return result_card(self.verdict, self.reason, self.claims, facts=facts, checks=self.checks, **lists)

    def __repr__(self) -> str:
        return self._card().text()

    def _repr_html_(self) -> str:
        return self._card().html()
