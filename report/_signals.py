"""The user's own signals, units and time, in which the whole page speaks."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from setarith.controller import Result
from setarith.internal import Array
from setarith.problem.specification import Stretch
from setarith.verify.maps import MAPPED_UNIT

from ._geometry._shapes import ranges
from ._html import number

_FARTHEST = 1e100  # that a figure can scale to


class Signal(NamedTuple):
    name: str
    label: str  # with its unit
    ends: tuple[float, float]  # of its limits, infinite where there is none
    limits: tuple[float, float]  # the same, without those that are too far away to draw


def labels(signals: Iterable[Signal]) -> list[str]:
    return [signal.label for signal in signals]


def within_reach(result: Result, kind: str, ends: Array) -> Array:
    """The lowest and highest states or inputs, made infinite where they lie far beyond the controller's range."""
    origin, reach, count = 0.0, _FARTHEST, ends.shape[1]
    if (design := result.design if result.certificate is None else result.certificate._outside) is not None:
        origin, reach = getattr(design, f"operating_{kind}")[:count], 2 * getattr(design, f"{kind}_range")[:count]
    return np.where(np.abs(ends - origin) > reach, [[-np.inf], [np.inf]], ends)


class PageSignals:
    """The states or outputs (``modelled``), the ``measured`` signals and the ``inputs`` of a result."""

    def __init__(self, result: Result) -> None:
        problem, units = result.problem, result.problem.units

        def group(names: tuple[str, ...], ends: Any, kind: str = "") -> list[Signal]:
            drawn = within_reach(result, kind, ends) if kind else ends
            return [
                Signal(name, f"{name} [{units[name]}]" if units.get(name) else name, (low, high), (first, last))
                for name, low, high, first, last in zip(names, *np.vstack([ends, drawn]).tolist(), strict=True)
            ]

        self.kind = problem._task.limits.kind
        self.modelled = group(problem.state_names, ranges(*problem.limit_rows("state")[:2]), "state")
        self.measured = group(problem.measured_names, (problem.measured_min, problem.measured_max))
        self.inputs = group(problem.input_names, ranges(*problem.limit_rows("input")[:2]), "input")
        self.read = self.modelled + self.measured
        self.all = self.read + self.inputs
        model = result._model or result._rejected
        self.step_time = None if model is None else model.sample_time
        self.along = "step" if self.step_time is None else "time"
        self.wrap = None if result.certificate is None else result.certificate._wrap

    def of_model(self, signals: Iterable[Signal]) -> list[str]:
        """Labels for numbers that are in the model's own units."""
        design = None if self.wrap is None else self.wrap.design
        mapped = [] if design is None else [name for name, unit in design.units.items() if unit == MAPPED_UNIT]
        return [f"{signal.name} [mapped]" if signal.name in mapped else signal.label for signal in signals]

    def real(self, pairs: Array) -> Array:
        """The model's (x, u) along the last axis, with the signals and inputs in the user's units."""
        return pairs if self.wrap is None else self.wrap.real(pairs)

    def real_signals(self, values: Array) -> Array:
        return values if self.wrap is None else self.wrap.maps.real_signals(values)

    def mapped_signals(self, values: Array) -> Array:
        return values if self.wrap is None else self.wrap.maps.mapped_signals(values)

    def seen(self, stretch: Stretch) -> Stretch:
        """A stretch of the log in the model's units."""
        if self.wrap is None:
            return stretch
        z = self.wrap.maps.mapped_signals(stretch.signals)
        return stretch._replace(signals=z, inputs=self.wrap.maps.mapped_inputs(stretch.inputs, z[:-1]))

    def times(self, count: int) -> Array:
        """The times of the first steps, or their numbers if no time is known."""
        return np.arange(count) * (self.step_time or 1.0)

    def duration(self, steps: int) -> str:
        """So many steps, with their time if it is known."""
        time = "" if self.step_time is None else f" (a time of {number(steps * self.step_time, 4)})"
        return f"{steps:,} step{'s' * (steps != 1)}{time}"
