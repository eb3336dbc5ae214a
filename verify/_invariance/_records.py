"""The evidence about a terminal set, as typed records. docs/certificate.md describes their stored form."""

from __future__ import annotations

from typing import Any, NamedTuple


class Multipliers(NamedTuple):
    """``weights / denominator`` on some rows of the set, which bound a linear function on it."""

    rows: list[int]
    weights: list[float] | list[int]
    denominator: int = 1

    def to_json(self) -> list[Any]:
        return list(self)


class SignSplit(NamedTuple):
    """Two cases: entry ``term`` of ``W M x`` is positive, or negative."""

    term: int
    positive: Multipliers | SignSplit
    negative: Multipliers | SignSplit

    def to_json(self) -> dict[str, Any]:
        return {"split": self.term, "cases": [self.positive.to_json(), self.negative.to_json()]}


class Extents(NamedTuple):
    """Bounds on ``|M x|``, and with axes on ``|W M x|``, over the set, each with multipliers for both signs."""

    sizes: list[float]
    multipliers: list[list[Multipliers]]


class TerminalEvidence(NamedTuple):
    """That the set is bounded, that each of its rows is kept, and that it keeps each limit."""

    extents: Extents
    invariance: list[Multipliers | SignSplit]
    limits: list[Multipliers]

    def to_json(self) -> dict[str, Any]:
        return {
            "extent": self.extents.sizes,
            "extent_leaves": [[side.to_json() for side in pair] for pair in self.extents.multipliers],
            "invariance": [tree.to_json() for tree in self.invariance],
            "limits": [leaf.to_json() for leaf in self.limits],
        }
