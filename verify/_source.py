"""Where a certificate's model came from, and the evidence for it, as typed records. See docs/certificate.md."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from setarith.internal import Array, OffCentre


class Ball(NamedTuple):
    """Intervals as centres and radii."""

    center: Array
    radius: Array


@dataclass(frozen=True, eq=False)
class LogSource:
    """The log behind a model."""

    sha256: str | None  # of all transitions
    transitions: int | None
    every: int
    margin: float | None  # None if the bound was given, not estimated
    plant: list[list[float]]  # explains every transition: each row is its numerators, then their denominator
    held_only: bool | None = False  # whether the steps during which the log's input changes were left out
    cross_check: bool | None = None  # True if passed, False if turned off, None where it does not apply
    validated: bool | None = False  # whether the model is one fitted plant, and not all that explain the log
    from_rest: bool | None = False  # whether the memory starts at rest, so that the first rows of each log count too


@dataclass(frozen=True, eq=False)
class EquationsSource:
    """The equations behind a model."""

    formulas: dict[str, Any]  # as `Equations.to_json` writes them
    bound: Array  # on the disturbance, without the operating point's offset
    margin: float | None = None  # None if the bound was given, not estimated
    log_sha256: str | None = None  # of the logged steps on which they were tested
    middle: Array | None = None  # of the source's range, if it has one: ``bound`` is measured from there

    @classmethod
    def from_json(cls, source: dict[str, Any]) -> EquationsSource:
        """Those in the source of a certificate that the checker has read and upgraded."""
        formulas, ends = dict(source["equations"]), source.get("range")
        bound = np.array(formulas.pop("bound"), dtype=np.float64)
        margin, log_sha256 = formulas.pop("margin", None), formulas.pop("log_sha256", None)
        middle = OffCentre(*np.array([ends["min"], ends["max"]], dtype=np.float64)).middle if ends else None
        return cls(formulas, bound, margin, log_sha256, middle)

    def to_json(self) -> dict[str, Any]:
        optional = {"margin": self.margin, "log_sha256": self.log_sha256}
        present = {key: value for key, value in optional.items() if value is not None}
        return self.formulas | {"bound": self.bound.tolist()} | present


class SampleWeights(NamedTuple):
    """Multipliers that bound one entry of the model on one side. ``rows`` counts the samples, then the prior."""

    rows: list[int]
    weights: list[float]


class ModelEvidence(NamedTuple):
    """``sides[i][k]`` bounds entry k of the model's row i from above, then from below. It is empty without a log."""

    sides: Sequence[Sequence[Sequence[SampleWeights]]] = ()

    def to_json(self) -> list[Any]:
        return [[[list(side) for side in entry] for entry in row] for row in self.sides]


@dataclass(frozen=True, eq=False)
class Source:
    """The assumptions and the data from which the checker proves the model."""

    bound: Array  # on the disturbance of each modelled signal
    columns: tuple[int, ...]  # the entries of (x, u) that act on the modelled signals: the regressors
    prior: Ball | None = None
    log: LogSource | None = None
    samples: Array = field(default_factory=lambda: np.zeros((0, 0)))  # rows of regressors, then next signals
    offset: Ball | None = None
    inverse_axes: Array | None = None  # about the inverse of W, which shows that W has one
    equations: EquationsSource | None = None
    off_centre: OffCentre | None = None  # the user's range of w, for a given model or equations
    model_origin: Array | None = None  # with that range: the (x, u) from which a given model is measured
    miss_rate: float | None = None  # with an estimated bound: about what share of later steps will pass it

    def to_json(self) -> dict[str, Any]:
        def ball(ends: Ball | None) -> dict[str, Any] | None:
            return None if ends is None else {"center": ends.center.tolist(), "radius": ends.radius.tolist()}

        parts = [None if part is None else part.tolist() for part in (*(self.off_centre or ()), self.model_origin)]
        return {
            "bound": self.bound.tolist(),
            "range": None if self.off_centre is None else dict(zip(("min", "max", "origin"), parts, strict=True)),
            "miss_rate": self.miss_rate,
            "columns": list(self.columns),
            "prior": ball(self.prior),
            "log": None if self.log is None else asdict(self.log),
            "samples": self.samples.tolist(),
            "offset": ball(self.offset),
            "inverse_axes": None if self.inverse_axes is None else self.inverse_axes.tolist(),
            "equations": None if self.equations is None else self.equations.to_json(),
        }
