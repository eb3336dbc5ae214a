"""A certificate that has passed the exact check."""

from __future__ import annotations

import json
import os
from functools import cached_property
from typing import Any

from setarith.internal import is_certificate, require_replaceable, write_atomically

from . import checker
from ._design import Design
from ._display import Card, CheckRow, design_facts
from ._layout import require_layout
from ._source import EquationsSource
from .maps import Wrap


class Certificate:
    """A design with the evidence for its claims. Making one runs the exact checker, so every instance is valid.

    Parameters
    ----------
    document : dict
        The JSON of a certificate, of any format. docs/certificate.md describes it.

    Attributes
    ----------
    claims : tuple of str
        The names of the claims that it proves.

    Raises
    ------
    CertificateError
        For a document that is malformed, or whose claims are not shown.

    Examples
    --------
    >>> from setarith import UncertainSystem
    >>> from setarith.controller import Problem, certify
    >>> result = certify(Problem(model=UncertainSystem([[1.0]], [[1.0]], 0.1), state_min=[-2], state_max=[2]))
    >>> Certificate(result.certificate.to_json()).claims
    ('model', 'schur', 'invariance', 'recursive_feasibility')
    """

    def __init__(self, document: Any) -> None:
        require_layout(document)
        self.claims = tuple(checker.check(document))
        with checker.exactly("its JSON", checker.Unreadable):
            self._text = json.dumps(document, separators=(",", ":")) + "\n"
            self._document = checker.upgraded(self.to_json())

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only the stored text counts, as an earlier release derived the rest for its own format."""
        self.claims, self._text = state["claims"], state["_text"]
        self._document = checker.upgraded(self.to_json())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Certificate:
        """Read a file and check it. Raises OSError, or `CertificateError` with the file's name."""
        try:
            return cls(checker.load(path))
        except checker.CertificateError as error:
            raise type(error)(f"{os.fspath(path)}: {error}") from None

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the file atomically. Without ``force``, a file there that is no certificate raises FileExistsError."""
        require_replaceable([path], is_certificate, force=force)
        write_atomically(path, self._text)

    def to_json(self) -> dict[str, Any]:
        """A fresh copy of the document, in the format in which it was stored."""
        document: dict[str, Any] = json.loads(self._text)
        return document

    @cached_property
    def design(self) -> Design:
        """The numbers that the claims are about. With static maps they are in mapped units, as their ``units`` say."""
        return Design.from_json(self._document["design"])

    @cached_property
    def _wrap(self) -> Wrap | None:
        maps = self._document.get("maps")
        return None if maps is None else Wrap(self.design, maps)

    @property
    def _outside(self) -> Design:
        """The design with its limits, actuator and operating point in the user's units."""
        return self.design if self._wrap is None else self._wrap.outside

    @property
    def _equations(self) -> EquationsSource | None:
        source = self._document["source"]
        return None if source["equations"] is None else EquationsSource.from_json(source)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the claims rest on, in plain words."""
        document = self._document
        return tuple(checker.assumptions(document["design"], document["source"], document.get("maps")))

    @property
    def settling_steps(self) -> int | None:
        """If initial states are claimed: the number of steps within which each reaches the terminal set."""
        claim = self._document["initial"]
        return None if claim is None else int(claim["settling_steps"])

    def _initial_evidence(self) -> tuple[dict[str, Any], Any] | None:
        claim = self._document["initial"]
        return None if claim is None else (claim, self._document["evidence"]["initial"])

    def _card(self) -> Card:
        facts = design_facts(self._outside)
        if self.settling_steps is not None:
            facts["settling"] = f"each initial state reaches the terminal set within {self.settling_steps:,} steps"
        rows = [CheckRow(claim, "proved") for claim in self.claims]
        return Card("Certificate", "proved", None, rows, facts, {"assumed": self.assumptions})

    def __repr__(self) -> str:
        return self._card().text()

    def _repr_html_(self) -> str:
        return self._card().html()
