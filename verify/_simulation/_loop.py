"""One closed loop: a policy against a scenario, and then the checks of what happened."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from setarith.internal import Array, without_warnings
from setarith.verify._design import Design
from setarith.verify._source import EquationsSource

from ._checks import Finding, Violation, limit_checks, plan_cost, safety_checks, settling_checks, stacked
from ._memory import Memory
from ._plant import SampledPlant
from ._requests import Aimer
from ._scenario import Pusher, Scenario
from ._starts import Starts, prepare
from ._tube import Tube


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """One closed loop of T steps, in the user's coordinates. It ends early if the policy fails.

    Attributes
    ----------
    index : int
        The run's place in its simulation, which with the seed decides its scenario.
    scenario : Scenario
        What the run met.
    states, measurements : (T + 1, signals) arrays
        The true and the measured states, or outputs, and then the measured signals.
    inputs : (T, m) array
    plans : tuple of (horizon, m) arrays
        Empty, as ``costs`` is, unless every step showed a plan.
    costs : (T,) array
    checks : dict
        At how many steps each check was made.
    violations : tuple of Violation
        In order of time.
    memory : (T + 1, stages) array
        What the controller should remember at each step. With static maps it is in mapped units, as the plans are.
    """

    index: int
    scenario: Scenario
    states: Array
    measurements: Array
    inputs: Array
    plans: tuple[Array, ...]
    costs: Array
    checks: dict[str, int]
    violations: tuple[Violation, ...]
    memory: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def __repr__(self) -> str:
        found = f"step {self.violations[0].step}: {self.violations[0].message}" if self.violations else "no violation"
        scenario = self.scenario
        kinds = f"{scenario.plant_kind} plant, {scenario.disturbance_kind} disturbance"
        if scenario.request_kind is not None:
            kinds += f", {'set points' if scenario.wanted is None else 'caller'}: {scenario.request_kind}"
        return f"run {self.index} ({kinds}), {found}"


class _Answer(NamedTuple):
    input: Array
    plan: Array | None
    explained: bool  # whether the policy expected this state
    changed: bool | None  # whether its filter says that it changed the input
    state: Any  # the whole state for which it chose the input, if it shows that


@dataclass
class Trace:
    states: list[Array]  # true, with the memory
    measurements: list[Array]
    answers: list[_Answer] = field(default_factory=list)
    stop: Violation | None = None


def ask(policy: Any, measurement: Array, scenario: Scenario, k: int, m: int) -> _Answer | Violation:
    """The policy's answer at step k, or how it failed."""
    try:
        return _answer(policy, measurement, scenario, k, m)
    except Exception as error:
        return Violation("policy", k, f"the policy failed with {type(error).__name__}: {error}")


def _answer(policy: Any, measurement: Array, scenario: Scenario, k: int, m: int) -> _Answer:
    if scenario.wanted is not None:
        answer = policy.filter(measurement.copy(), scenario.wanted[k].copy())
    else:
        set_point = () if scenario.set_points is None else (scenario.set_points[k].copy(),)
        answer = getattr(policy, "step", policy)(measurement.copy(), *set_point)
    value, plan = getattr(answer, "input", answer), getattr(answer, "plan", None)
    u = np.array(value, dtype=float).ravel()
    if u.shape != (m,) or not np.isfinite(u).all():
        raise ValueError(f"the input must be {m} finite number{'s' * (m > 1)}, not {value!r}")
    if plan is not None:
        plan = np.array(plan, dtype=float)
        if plan.shape[1:] != (m,) or not len(plan) or not np.isfinite(plan).all():
            raise ValueError(f"the plan must be finite and of shape (horizon, {m}), not {plan!r}")
    changed, state = getattr(answer, "changed", None), copy.copy(getattr(answer, "state", None))
    return _Answer(u, plan, bool(getattr(answer, "explained", True)), changed, state)


class ClosedLoop:
    """Runs policies on one design. With the ``equations`` of a certificate, their flow can be the plant."""

    def __init__(self, design: Design, equations: EquationsSource | None = None) -> None:
        self.design, self.plant = design, SampledPlant(design, equations)
        self._tube, self._memory, self._pusher = Tube(design), Memory(design), Pusher(design)

    def starts(self, policy: Any) -> Starts:
        return Starts(self.design, policy)

    def run(self, policy: Any, scenario: Scenario, index: int = 0, reacting: bool = False) -> Run:
        """If ``reacting``, a pushing disturbance and an aimed caller write what they choose into the scenario."""
        design, count = self.design, self.design.signals
        with without_warnings():  # what a policy warns of at every step is reported once, as a violation
            trace = self._close(policy, scenario, reacting)
        states, measurements = np.array(trace.states), np.array(trace.measurements)
        inputs = np.array([answer.input for answer in trace.answers]).reshape(-1, len(design.gain))
        plans = tuple(answer.plan for answer in trace.answers if answer.plan is not None)
        plans = plans if len(plans) == len(inputs) else ()
        with np.errstate(all="ignore"):
            costs = plan_cost(design, *stacked(plans)) if plans else np.zeros(0)
            findings = list(self._findings(scenario, states, measurements, inputs, plans))
        findings += self._own_word(scenario, trace.answers, states)
        expected = np.array([answer.explained for answer in trace.answers])
        surprise = Finding("tube", 0, expected, "the state is outside the policy's own prediction").violation
        found = [*(each.violation for each in findings[:2]), trace.stop, surprise]
        earliest: dict[str, Violation] = {}
        for violation in sorted(filter(None, found + [each.violation for each in findings[2:]]), key=lambda v: v.step):
            earliest.setdefault(violation.check, violation)
        checks = {"policy": len(inputs) + (trace.stop is not None)} | {each.check: len(each.holds) for each in findings}
        violations = tuple(earliest.values())
        return Run(
            index,
            scenario,
            states[:, :count],
            measurements,
            inputs,
            plans,
            costs,
            checks,
            violations,
            states[:, count:],
        )

    def _findings(
        self, scenario: Scenario, states: Array, measurements: Array, inputs: Array, plans: tuple[Array, ...]
    ) -> Iterator[Finding]:
        design = self.design
        yield from limit_checks(design, states, inputs)
        if scenario.parameters is None:
            plants = np.broadcast_to(scenario.plants[: len(inputs)], (len(inputs), *design.center.shape))
        else:
            plants, enclosed = self.plant.explaining_members(states, inputs)
            yield Finding("enclosure", 1, enclosed)
        if plans:
            seen = np.hstack([measurements, states[:, design.signals :]]) - design.operating_state
            padded, horizons = stacked(plans)
            yield from safety_checks(self._tube, seen, inputs - design.operating_input, plants, padded, horizons)
            if scenario.request_kind is None:
                yield from settling_checks(self._tube, seen, padded, horizons)

    def _own_word(self, scenario: Scenario, answers: list[_Answer], states: Array) -> Iterator[Finding]:
        """The checks of what a policy says of itself, where it says that at every step."""
        count = self.design.signals
        if self.design.memory and answers and all(np.shape(each.state) == states[0].shape for each in answers):
            shown = np.array([each.state for each in answers])[:, count:]
            yield Finding("memory", 0, (shown == states[:-1, count:]).all(axis=1))
        if scenario.wanted is not None and answers and all(each.changed is not None for each in answers):
            differs = (np.array([each.input for each in answers]) != scenario.wanted[: len(answers)]).any(axis=1)
            yield Finding("filter", 0, differs == [each.changed for each in answers])

    def _close(self, policy: Any, scenario: Scenario, reacting: bool) -> Trace:
        design, plant = self.design, self.plant
        state = self._memory.started(scenario.start, design.operating_input if scenario.held is None else scenario.held)
        trace = Trace([state], [plant.measure(state, scenario.noise[0])])
        prepare(policy, self._memory, trace.measurements[0], scenario.held)
        aimer = Aimer(design) if reacting and scenario.request_kind == "aimed" else None
        for k in range(len(scenario.disturbances)):
            if aimer is not None and scenario.wanted is not None:
                scenario.wanted[k] = aimer.wanted(state)
            if isinstance(answer := ask(policy, trace.measurements[-1], scenario, k, len(design.gain)), Violation):
                trace.stop = answer
                break
            pair = np.concatenate([state, answer.input])
            if reacting and scenario.disturbance_kind == "pushing":
                self._push(scenario, k, pair)
            if scenario.parameters is None:
                signals = plant.step(pair, scenario.plants[k % len(scenario.plants)], scenario.disturbances[k])
            else:
                signals = plant.flow_step(pair, scenario.parameters, scenario.disturbances[k])
            if not np.isfinite(signals).all():
                edge = "the range of doubles" if scenario.parameters is None else "where the equations are defined"
                trace.stop = Violation("state_limits", k + 1, f"the state is past {edge}")
                break
            state = np.concatenate([signals, self._memory.following(state, answer.input)])
            trace.states.append(state)
            trace.measurements.append(plant.measure(state, scenario.noise[k + 1]))
            trace.answers.append(answer)
        return trace

    def _push(self, scenario: Scenario, k: int, pair: Array) -> None:
        """Turn step k's disturbance, noise and switching plant toward the nearest limit."""
        design, count = self.design, self.design.signals
        signs = self._pusher.signs(design.center @ (pair - self.plant.origin))
        scenario.disturbances[k] = signs[:count] * self.plant.bound
        scenario.noise[k + 1] = -(signs * design.measurement_noise)[:count]  # hides how near the limit is
        if scenario.plant_kind == "switching":
            scenario.plants[k] = self.plant.pushing_member(signs, pair)
