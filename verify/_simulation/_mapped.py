"""Closed loops behind static maps. The sampled plant is linear in mapped units, and the policy sees the user's."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from setarith.internal import Array
from setarith.verify._certificate import Certificate
from setarith.verify.maps import Wrap

from ._checks import Finding, Violation, limit_checks
from ._loop import ClosedLoop, Run, Trace, ask
from ._requests import Aimer
from ._scenario import Scenario
from ._starts import Starts, axis_limits, prepare


def loop_of(certificate: Certificate) -> ClosedLoop:
    """The loop on the plants that a certificate assumes."""
    if certificate._wrap is None:
        return ClosedLoop(certificate.design, certificate._equations)
    return MappedLoop(certificate._wrap, certificate._document["source"])


class MappedLoop(ClosedLoop):
    """The plant gets what the real input gives, which no plan shows. So the limits are checked, and the plans are not.

    ``design`` has the user's limits. A scenario's plants and disturbances are in mapped units, and all else is not.
    """

    def __init__(self, wrap: Wrap, source: dict[str, Any]) -> None:
        # The design's disturbance also covers the rounding and the grid of the maps, which this loop makes itself.
        offset, bound = source["offset"] or {"center": 0.0, "radius": 0.0}, wrap.design.process_disturbance.copy()
        bound[: wrap.design.modelled] = source["bound"] + np.abs(offset["center"]) + offset["radius"]
        super().__init__(replace(wrap.design, process_disturbance=bound))
        self.design, self._wrap = wrap.outside, wrap

    def starts(self, policy: Any) -> Starts:
        return _MappedStarts(self._wrap, policy)

    def _findings(
        self, scenario: Scenario, states: Array, measurements: Array, inputs: Array, plans: tuple[Array, ...]
    ) -> Iterator[Finding]:
        return limit_checks(self.design, states, inputs)

    def run(self, policy: Any, scenario: Scenario, index: int = 0, reacting: bool = False) -> Run:
        run = super().run(policy, scenario, index, reacting)
        z, stages = self._wrap.maps.mapped_signals(run.states), [self._started(scenario)[self.design.signals :]]
        for signals, applied in zip(z, self._wrap.maps.mapped_inputs(run.inputs, z[:-1]), strict=False):
            stages.append(self._memory.following(np.concatenate([signals, stages[-1]]), applied))
        return replace(run, memory=np.array(stages))

    def _held(self, scenario: Scenario) -> Array:
        return self.design.operating_input if scenario.held is None else scenario.held

    def _started(self, scenario: Scenario) -> Array:
        z = self._wrap.maps.mapped_signals(scenario.start)
        return self._memory.started(z, self._wrap.maps.mapped_inputs(self._held(scenario), z))

    def _close(self, policy: Any, scenario: Scenario, reacting: bool) -> Trace:
        """The trace's memory holds real values, so that it shows the last real input."""
        maps, memory, state = self._wrap.maps, self._memory, self._started(scenario)
        trace = Trace([memory.started(scenario.start, self._held(scenario))], [scenario.start.copy()])
        prepare(policy, memory, trace.measurements[0], scenario.held)
        aimer = Aimer(self._wrap.design, self.design) if reacting and scenario.request_kind == "aimed" else None
        for k in range(len(scenario.disturbances)):
            if aimer is not None and scenario.wanted is not None:
                scenario.wanted[k] = aimer.wanted(state)
            if isinstance(answer := ask(policy, trace.measurements[-1], scenario, k, len(maps.inputs)), Violation):
                trace.stop = answer
                break
            pair = np.concatenate([state, applied := maps.mapped_inputs(answer.input, state)])
            if reacting and scenario.disturbance_kind == "pushing":
                self._push(scenario, k, pair)
            z = self.plant.step(pair, scenario.plants[k % len(scenario.plants)], scenario.disturbances[k])
            if not np.isfinite(y := maps.real_signals(z)).all():
                trace.stop = Violation("state_limits", k + 1, "the state is past the range of doubles")
                break
            state = np.concatenate([z, memory.following(state, applied)])
            trace.states.append(np.concatenate([y, memory.following(trace.states[-1], answer.input)]))
            trace.measurements.append(y)
            trace.answers.append(answer._replace(state=None))
        return trace


class _MappedStarts(Starts):
    """Starts are sought in mapped units. They are given, judged by the policy and returned in the user's."""

    def __init__(self, wrap: Wrap, policy: Any) -> None:
        super().__init__(wrap.design, policy)
        self._maps, self._count = wrap.maps, wrap.design.signals
        self._input_box = axis_limits(wrap.outside.input_limits_H, wrap.outside.input_limits_b)

    def _real(self, start: Array) -> Array:
        z, held = np.split(start, [self._count])
        held = self._maps.real_inputs(held, z).clip(*self._input_box) if len(held) else held
        return np.concatenate([self._maps.real_signals(z), held])

    def _is_feasible(self, start: Array) -> bool:
        return super()._is_feasible(self._real(start))

    def completed(self, given: Array) -> Array:
        if len(given) > self._count:
            return given.copy()
        return np.concatenate([given, self._real(super().completed(self._maps.mapped_signals(given)))[self._count :]])

    def drawn(self, rng: np.random.Generator, inside: bool) -> Array:
        return self._real(super().drawn(rng, inside))
