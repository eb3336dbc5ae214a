"""A certificate that has passed the exact check."""

from __future__ import annotations

import json
import os
from functools import cached_property
from typing import Any

from setarith._numerics._atomic import write_atomically

from . import checker
from ._design import Design
from ._source import Source


class Certificate:
    """A design with the evidence for its claims. Making one runs the exact checker, so every instance is valid.

    Raises `CertificateError` for a document that is malformed, or whose claims are not shown.
    """

    def __init__(self, document: Any) -> None:
        self.claims = tuple(checker.check(document))
        with checker.exactly("its JSON", checker.Unreadable):
            self._text = json.dumps(document, separators=(",", ":")) + "\n"
            self._document = checker.upgraded(self.to_json())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Certificate:
        """Read a file and check it."""
        try:
            return cls(checker.load(path))
        except checker.CertificateError as error:
            raise type(error)(f"{os.fspath(path)}: {error}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file atomically."""
        write_atomically(path, self._text)

    def to_json(self) -> dict[str, Any]:
        """A fresh copy of the document, in the format in which it was stored."""
        document: dict[str, Any] = json.loads(self._text)
        return document

    @cached_property
    def design(self) -> Design:
        return Design.from_json(self._document["design"])

    @cached_property
    def _source(self) -> Source:
        return Source.from_json(self._document["source"])

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the claims rest on, in plain words."""
        return tuple(checker.assumptions(self._document["design"], self._document["source"]))

    @property
    def settling_steps(self) -> int | None:
        """If initial states are claimed: the number of steps within which each reaches the terminal set."""
        claim = self._document["initial"]
        return None if claim is None else int(claim["settling_steps"])

    def _initial_evidence(self) -> tuple[dict[str, Any], Any] | None:
        claim = self._document["initial"]
        return None if claim is None else (claim, self._document["evidence"]["initial"])
