"""What identification hands to the design: the plants that fit, written on the controller's whole state."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from setarith import IntervalMatrix, UncertainSystem
from setarith.controller._failure import StageFailure
from setarith.internal import Array, kernel
from setarith.problem.specification import EstimatedRate, Signals
from setarith.verify import Verdict
from setarith.verify.checker import CertificateError, ModelChecker, assumptions
from setarith.verify.internal import Ball, ModelEvidence, Source

from ._layout import Layout
from ._measured_rate import largest_change


@dataclass(frozen=True, eq=False)
class Model:
    """The modelled signals obey ``next = θ regressors + w`` about the operating point, with θ in ``intervals``.

    With ``axes`` W, θ is even ``center + d W`` for some ``|d| <= axis_radius``. The properties add the rows that
    need no identification, those of the measured signals and of the memory.
    """

    signals: Signals
    layout: Layout
    sample_time: float | None
    intervals: Ball
    origin: Array  # the operating point, as (x, u)
    source: Source
    evidence: ModelEvidence
    axes: Array | None = None
    axis_radius: Array | None = None
    reason: str = ""  # why the claim "model" holds
    notes: tuple[str, ...] = ()
    residuals: Array | None = None  # of a plant that explains the log

    def _widened(self, block: Array) -> Array:
        """Rows on the regressors as rows on (x, u)."""
        rows = np.zeros((len(block), len(self.origin)))
        rows[:, self.layout.columns] = block
        return rows

    def _on_all_states(self, values: Array) -> Array:
        """Rows for the modelled signals, followed by zeros for the other states."""
        return np.concatenate([values, np.zeros((self.layout.n - len(values), *values.shape[1:]))])

    @cached_property
    def center(self) -> Array:
        center = self._on_all_states(self._widened(self.intervals.center))
        for k, (source, pole) in enumerate(self.layout.memory, self.layout.signals):
            center[k, [k, source]] = pole, 1 - pole
        return center

    @cached_property
    def radius(self) -> Array:
        return self._on_all_states(self._widened(self.intervals.radius))

    @property
    def uncertainty(self) -> tuple[Array, Array | None]:
        """Δ and W on (x, u); without axes, the radius and None."""
        if self.axes is None or self.axis_radius is None:
            return self.radius, None
        return self._on_all_states(self.axis_radius), self._widened(self.axes)

    @property
    def operating_state(self) -> Array:
        return self.origin[: self.layout.n]

    @property
    def operating_input(self) -> Array:
        return self.origin[self.layout.n :]

    @property
    def measurement_noise(self) -> Array:
        return self._on_all_states(self.signals.noise)

    @cached_property
    def process_disturbance(self) -> Array:
        """Upper bound on what drives the true state: the bound, any offset or maps, and measured signals' jumps."""
        bound, offset = self.source.bound, self.source.offset
        if offset is not None:
            bound = kernel.add_up(bound, IntervalMatrix(*offset).magnitude)
        if (errors := self.signals.errors) is not None:
            slopes, behind = IntervalMatrix(*self.intervals).magnitude, self.layout.roots[list(self.layout.columns)]
            bound = kernel.add_up(bound, kernel.add_up(errors[: len(bound)], kernel.product_up(slopes, errors[behind])))
        lowest, highest = self.signals.measured_min, self.signals.measured_max
        middle = self.origin[self.layout.modelled : self.layout.signals]
        jumps = np.maximum(kernel.add_up(highest, -middle), kernel.add_up(middle, -lowest))
        return self._on_all_states(np.concatenate([bound, jumps]))

    @cached_property
    def measured_change(self) -> Array:
        """The most that each measured signal is assumed to move in a step. Empty if they may all jump."""
        return largest_change(self.signals.measured_rate, self.layout.structure.every, self.sample_time)

    @cached_property
    def disturbance(self) -> Array:
        """Upper bound on what drives the measured state."""
        noise, slopes = self.measurement_noise, IntervalMatrix(self.center, self.radius).magnitude[:, : self.layout.n]
        return kernel.add_up(kernel.add_up(self.process_disturbance, noise), kernel.product_up(slopes, noise))

    @property
    def system(self) -> UncertainSystem:
        box, n = IntervalMatrix(self.center, self.radius), self.layout.n
        return UncertainSystem(box[:, :n], box[:, n:], self.disturbance)

    def design_fields(self) -> dict[str, Any]:
        """The fields of a `Design` that the model settles."""
        shared = "center", "radius", "process_disturbance", "measurement_noise", "disturbance", "sample_time"
        values = {name: getattr(self, name) for name in (*shared, "operating_state", "operating_input")}
        (axis_radius, axes), rate = self.uncertainty, self.signals.measured_rate
        lowest, highest = self.signals.measured_min, self.signals.measured_max
        return values | {
            "axes": axes,
            "axis_radius": None if axes is None else axis_radius,
            "outputs": self.signals.are_outputs,
            "measured_min": lowest,
            "measured_max": highest,
            "measured_change_max": self.measured_change,
            "measured_change_margin": rate.margin if isinstance(rate, EstimatedRate) else None,
            "memory": self.layout.memory,
            "warm_up": self.layout.warm_up,
            "every": self.layout.structure.every,
            "input_delay": self.layout.input_delay,
            "state_names": self.layout.names,
            "input_names": self.signals.inputs,
        }

    def to_json(self) -> dict[str, Any]:
        return {name: np.asarray(value, dtype=object).tolist() for name, value in self.design_fields().items()}

    def assumptions(self, precision: str) -> tuple[str, ...]:
        return tuple(assumptions(self.to_json() | {"precision": precision}, self.source.to_json()))

    @cached_property
    def proof(self) -> Verdict:
        """The claim "model", as the checker proves it. Raises `StageFailure` if it does not."""
        try:
            ModelChecker(self.to_json()).model(self.source.to_json(), self.evidence.to_json())
        except CertificateError as error:
            verdict = Verdict("undecided", f"the model found in floats failed its proof ({error})")
            advice = "Check the log for columns that nearly repeat each other, or numbers of extreme size."
            raise StageFailure(verdict, advice) from None
        return Verdict("proved", self.reason)
