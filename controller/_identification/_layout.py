"""The controller's state: the signals that it reads, and the stages in which it remembers them and its inputs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from setarith.internal import Array
from setarith.problem.specification import Actuator, Signals
from setarith.verify.internal import Stage

_FORGOTTEN = 2e-3  # the share of its first error that a filter may still hold when its transient counts as over


@dataclass(frozen=True)
class Structure:
    """What a model remembers. The default remembers nothing, which serves a log of the whole state."""

    every: int = 1  # rows of the log in a step
    output_order: int = 0  # filter stages for each output and each measured signal
    input_order: int = 0  # and for each input
    pole: float = 0.0  # of every filter stage, in 256ths; 0 gives plain lags
    delays: tuple[int, ...] = ()  # each input's dead time, in steps
    direct: bool = True  # whether the newest output is a regressor, or acts only through its filter
    held_only: bool = False  # whether to keep only the steps during which the log's input is constant
    # Whether the outputs are no regressors at all. Each step of an input's dead time is one then, so that every path
    # can have a dead time of its own, and ``output_order`` is for the measured signals alone.
    step_response: bool = False

    def remembered(self, modelled: int, signals: int) -> tuple[range, range]:
        """The signals that are regressors as they are read, and those that have stages."""
        first = modelled if self.step_response else 0
        return range(first if self.direct else modelled, signals), range(first, signals)

    @property
    def transient(self) -> int:
        """The steps after which the memory no longer depends on how it started."""
        return max(
            settling_steps(self.output_order, self.pole),
            max(self.delays, default=0) + settling_steps(self.input_order, self.pole),
        )


@cache
def settling_steps(order: int, pole: float) -> int:
    """How long a chain of filter stages takes to forget its start."""
    errors, steps = np.ones(order), 0
    while order and errors[-1] > _FORGOTTEN:
        errors, steps = pole * errors + (1 - pole) * np.append(0.0, errors[:-1]), steps + 1
    return steps


class Layout:
    """Where each signal and stage lies in (x, u).

    ``columns`` are the regressors, in the order of a sample: the signals, their stages, and then for each input its
    delayed value and its stages. ``roots`` gives, for each entry of (x, u), the signal or input that it remembers,
    numbered as in (signals, inputs). ``last_inputs`` holds each input's previous value, where a rate limit needs it.
    """

    def __init__(self, named: Signals, actuator: Actuator, structure: Structure) -> None:
        self.structure, self.input_delay, self.modelled = structure, actuator.delay, len(named.modelled)
        signals, m = named.modelled + named.measured, len(named.inputs)
        self.signals, labels = len(signals), list(signals)
        # Until the size of the state is known, input k is numbered k - m.
        sources: list[tuple[int, float]] = []

        def chain(source: int, count: int, pole: float, name: str, first: int = 1) -> list[int]:
            """Add stages in a row. The result is the source, then their places."""
            places = [source]
            for k in range(first, first + count):
                sources.append((places[-1], pole))
                labels.append(f"{name}, filter {k}" if pole else f"{name}, {k} step{'s' * (k > 1)} ago")
                places.append(len(labels) - 1)
            return places

        applied = list(range(-m, 0))
        for age in range(1, actuator.delay + 1):
            applied = [chain(k, 1, 0.0, name, age)[-1] for k, name in zip(applied, named.inputs, strict=True)]
        read, staged = structure.remembered(self.modelled, self.signals)
        columns = list(read)
        for k in staged:
            columns += chain(k, structure.output_order, structure.pole, signals[k])[1:]
        for k, name, delay in zip(applied, named.inputs, structure.delays or [0] * m, strict=True):
            age = actuator.delay + 1
            *earlier, delayed = chain(k, delay, 0.0, name, age)
            columns += earlier * structure.step_response
            columns += chain(delayed, structure.input_order, structure.pole, name, 1 if structure.pole else age + delay)
        self.last_inputs: dict[int, int] = {}
        for k in np.flatnonzero(np.isfinite(actuator.rate_max)).tolist():
            if (k - m, 0.0) not in sources:
                chain(k - m, 1, 0.0, named.inputs[k])
            self.last_inputs[k] = self.signals + sources.index((k - m, 0.0))
        self.n = n = len(labels)
        self.names, self.columns = tuple(labels), tuple(k % (n + m) for k in columns)
        self.memory = tuple(Stage(source % (n + m), pole) for source, pole in sources)
        self.roots = np.array([*range(n), *range(self.signals, self.signals + m)])
        for k, stage in enumerate(self.memory, self.signals):
            self.roots[k] = self.roots[stage.source]
        self.warm_up = structure.transient and structure.transient + actuator.delay

    def at_rest(self, signals: Array, inputs: Array) -> Array:
        """(x, u) after these signals and inputs have been constant for long."""
        return np.asarray(np.concatenate([signals, inputs])[self.roots])
