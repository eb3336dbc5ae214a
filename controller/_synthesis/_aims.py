"""What the searches for a gain and a terminal set aim at. A source of models picks one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np

from setarith.controller import _thresholds as thresholds
from setarith.controller._identification._model import Model
from setarith.controller._runtime._plant import Plant
from setarith.internal import Array, spectral_radius
from setarith.problem.specification import Options, Task

from ._asymptotic_tube import AsymptoticTube, ScaledModel
from ._limits import PlanningLimits
from ._scaling import RANGE_RULES, RangeRule, range_rules
from ._terminal import small_gain

# Beside the feasible domain's log volume, the weight of the terminal set's log volume and of the loop's log speed.
# It is small, so that they decide between gains whose domains are about the same.
TIE_SHARE = 0.03
_SLOW = 25.0  # steps; the terminal set of a slower loop needs many facets


def time_constant(plant: Plant, gain: Array) -> float:
    """The sum of the powers of the slowest pole's size, in steps. The nominal loop must be stable."""
    return 1 / (1 - spectral_radius(plant.loop(gain).closed))


class Aim(ABC):
    """A merit for gains on the scaled plant, and how far to search for it. LQR weights are given by their logs."""

    is_thorough: ClassVar[bool]  # whether the search goes on beyond LQR gains, and the terminal set gets more tries
    gains_tried: ClassVar[int]

    def __init__(self, model: Model, task: Task, limits: PlanningLimits) -> None:
        self.model, self.task, self.limits = model, task, limits

    @staticmethod
    @abstractmethod
    def range_rules(options: Options, thorough: bool) -> list[RangeRule]:
        """The working ranges to try."""

    @cached_property
    def plant(self) -> Plant:
        return self.limits.plant().scaled(self.limits.scale).coarse()

    @abstractmethod
    def family(self) -> tuple[Array, list[Array]]:
        """For each entry of (x, u) the number of its weight, and the weights to start from."""

    @abstractmethod
    def tuning(self, best: Array) -> tuple[Array, int]:
        """The first stride for each weight, and how many gains to try, given the best of the family."""

    def variants(self, gain: Array) -> list[Array]:
        """Gains of another kind than LQR that are worth a try beside this one."""
        return []

    @abstractmethod
    def merit(self, gain: Array) -> float: ...

    @abstractmethod
    def caps(self, plant: Plant, gain: Array) -> Iterator[Array]:
        """Bounds on the uncertain directions, within which a terminal set is sought, the most promising first."""


class LargestDomain(Aim):
    """The paper's aim: as many states as possible have a plan."""

    is_thorough, gains_tried = True, 4

    @staticmethod
    def range_rules(options: Options, thorough: bool) -> list[RangeRule]:
        return range_rules(options.precision, own_gain=options.gain is None, thorough=thorough)

    def family(self) -> tuple[Array, list[Array]]:
        n, m = self.plant.n, self.plant.m
        return np.arange(n + m), [np.repeat([0.0, weight], [n, m]) for weight in np.arange(-6.0, 10.0, 1.5)]

    def tuning(self, best: Array) -> tuple[Array, int]:
        """With two states the domain itself is cheap enough to be improved, so a usable gain needs no tuning."""
        count = self.plant.n + self.plant.m
        return np.full(count, 1.5), 15 * count * (self.plant.n > 2 or small_gain(self.plant, best).cap is None)

    def merit(self, gain: Array) -> float:
        view = small_gain(self.plant, gain)
        if view.cap is None or self.plant.n <= 2:
            return view.score
        steps = time_constant(self.plant, gain)
        return view.score - TIE_SHARE * math.log(steps) - 0.3 * math.log(max(1.0, steps / _SLOW))

    def caps(self, plant: Plant, gain: Array) -> Iterator[Array]:
        if (cap := small_gain(plant, gain).cap) is not None:
            yield cap


class WidestSetPoints(Aim):
    """Set points can be held as near the limits as possible. It is quick, since it ranks many models."""

    is_thorough, gains_tried = False, 1
    input_weights: ClassVar[tuple[float, ...]] = (-6.0, -4.0, -2.0, 0.0, 2.0, 4.0, 7.0)
    budget: ClassVar[int] = thresholds.GAINS_TUNED

    def __init__(self, model: Model, task: Task, limits: PlanningLimits) -> None:
        super().__init__(model, task, limits)
        self._scaled = ScaledModel.of(model, task, limits)
        self.plant = self._scaled.plant
        self._tubes: dict[bytes, AsymptoticTube] = {}

    @staticmethod
    def range_rules(options: Options, thorough: bool) -> list[RangeRule]:
        return [RANGE_RULES[options.precision][0]]

    def family(self) -> tuple[Array, list[Array]]:
        """All the memory shares one weight."""
        q, n, m = self.model.layout.modelled, self.plant.n, self.plant.m
        groups = np.concatenate([np.arange(n).clip(max=q), q + 1 + np.arange(m)])
        return groups, [np.repeat([0.0, thresholds.MEMORY_WEIGHT, each], [q, 1, m]) for each in self.input_weights]

    def tuning(self, best: Array) -> tuple[Array, int]:
        """The first signal's weight is the unit. That of the memory starts near zero, so it takes longer strides."""
        return np.repeat([0.0, 1.0, 5.0, 1.0], [1, self.model.layout.modelled - 1, 1, self.plant.m]), self.budget

    def variants(self, gain: Array) -> list[Array]:
        return [self._scaled.creeping(gain)] if self._scaled.slow else []

    def tube(self, gain: Array) -> AsymptoticTube:
        if (key := gain.tobytes()) not in self._tubes:
            self._tubes[key] = AsymptoticTube(self._scaled, gain)
        return self._tubes[key]

    def merit(self, gain: Array) -> float:
        return self.tube(gain).score

    def caps(self, plant: Plant, gain: Array) -> Iterator[Array]:
        """A wide cap lets the set reach far, but makes the error large. The best one spends a good part of the room."""
        if (tube := self.tube(gain)).score > 0:
            least = tube.usage.max()
            for reach in 0.8 ** np.arange(14):
                cap = tube.cap(reach)
                if tube.cap_usage(cap) <= least + (1 - least) * max(thresholds.LEAST_CAP_SHARE, 1 - reach):
                    yield cap


class RoughSetPoints(WidestSetPoints):
    """The same from three gains, for a first ranking of hundreds of structures."""

    input_weights, budget = (-3.0, -0.5, 2.0), 0
