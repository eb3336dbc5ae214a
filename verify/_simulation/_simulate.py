"""Closed loops of any policy on plants sampled from a design's model. The result is evidence, not proof."""

from __future__ import annotations

import copy
import functools
import numbers
import warnings
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from setarith._numerics import _inputs
from setarith._numerics._kernel import EPSILON, Array
from setarith.verify._design import Design

from ._checks import CHECKS, Tube, plan_checks, plan_cost, stacked, within
from ._parallel import Progress, parallel_map
from ._scenario import Pusher, Scenario, draw, ends, find_start, start_test


@dataclass(frozen=True)
class Violation:
    """The first step of a run at which a check failed."""

    check: str
    step: int
    message: str


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """One closed loop, in the user's coordinates. It ends early if the policy fails.

    ``states`` (true) and ``measurements`` have a row more than ``inputs``. ``plans`` and ``costs`` are empty unless
    every step showed a plan. ``checks`` counts the steps at which each check was made.
    ``violations`` is in order of time.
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

    def __repr__(self) -> str:
        found = f"step {self.violations[0].step}: {self.violations[0].message}" if self.violations else "no violation"
        kinds = f"{self.scenario.plant_kind} plant, {self.scenario.disturbance_kind} disturbance"
        return f"run {self.index} ({kinds}), {found}"


@dataclass(frozen=True, eq=False)
class Simulation:
    """The runs of `simulate`. Finding no violation is evidence, not proof."""

    design: Design = field(repr=False)
    seed: int
    runs: tuple[Run, ...] = field(repr=False)

    @property
    def steps(self) -> int:
        """The number of inputs applied in all runs."""
        return sum(len(run.inputs) for run in self.runs)

    @property
    def checks(self) -> dict[str, int]:
        """For each check that was made, at how many steps."""
        counts = {name: sum(run.checks.get(name, 0) for run in self.runs) for name in CHECKS}
        return {name: count for name, count in counts.items() if count}

    @property
    def violations(self) -> dict[str, int]:
        """For each check that failed, in how many runs."""
        return dict(Counter(violation.check for run in self.runs for violation in run.violations))

    @property
    def failure(self) -> Run | None:
        """The first run with a violation."""
        return next((run for run in self.runs if run.violations), None)

    def replay(self, policy: Any, run: Run | None = None) -> Run:
        """A run again, by default the first failing one, with the same start, plants, disturbances and noise."""
        run = run or self.failure
        if run is None:
            raise ValueError("no run failed: pass the one to replay, such as simulation.runs[0]")
        _require_policy(policy)
        return _run(Tube(self.design), _fresh(policy), run.index, copy.deepcopy(run.scenario), pushing=False)

    def __str__(self) -> str:
        size = f"{len(self.runs):,} sampled runs ({self.steps:,} steps, seed {self.seed})"
        if self.failure is None:
            return f"No violation in {size}. This is evidence, not proof."
        failed = sum(bool(run.violations) for run in self.runs)
        return f"{failed:,} of {size} failed a check. The first is {self.failure}."


def simulate(
    design: Any,
    policy: Any,
    *,
    runs: int = 100,
    steps: int = 50,
    seed: int = 0,
    plant: Any = None,
    starts: Any = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Runs a policy on plants, disturbances and noise drawn from a `Design` or a certificate, and checks each step.

    ``policy`` is a function from the measured state to the input, or an object with ``step(x)`` and optionally
    ``reset()`` and ``feasible(x)``. A step may return an object with ``input`` and ``plan``, which enables the checks
    of the tube. ``plant`` is one ``[A B]`` to use in place of samples. ``starts`` are true states, used in turn; by
    default most lie at the edge of the feasible domain. All are in the user's coordinates.

    Each run has its own seed and its own copy of the policy, so ``jobs`` (processes) and ``scheduler`` (the address
    of a Dask cluster) do not change the result. ``progress(done, total)`` is told of each run. See docs/simulation.md.
    """
    design = getattr(design, "design", design)
    if not isinstance(design, Design):
        raise TypeError(f"a Design or a certificate is needed to draw plants from, not a {type(design).__name__}")
    _require_policy(policy)
    for name, value, least in (("runs", runs, 1), ("steps", steps, 1), ("seed", seed, 0)):
        if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
            raise ValueError(f"{name} must be a whole number from {least}, not {value!r}")
    if plant is not None:
        plant = _inputs.doubles(plant, "plant, which is [A B],", design.center.shape)
    if starts is not None:
        starts = np.atleast_2d(_inputs.doubles(starts, "starts"))
        _inputs.require_shape(starts, "starts", (None, len(design.center)))
        if not len(starts):
            raise ValueError("starts is empty: give at least one state, or leave it out")
    task = functools.partial(_sampled_run, Tube(design), policy, steps, seed, plant, starts)
    return Simulation(
        design, seed, tuple(parallel_map(task, range(runs), jobs=jobs, scheduler=scheduler, progress=progress))
    )


def _require_policy(policy: Any) -> None:
    if not callable(getattr(policy, "step", policy)):
        raise TypeError(f"policy must be a function of the state or have a method step(x), but is {policy!r}")


def _fresh(policy: Any) -> Any:
    try:
        return copy.deepcopy(policy)
    except (TypeError, ValueError):  # it holds a solver's handle, say; reset() must then do
        return policy


def _sampled_run(
    tube: Tube, policy: Any, steps: int, seed: int, plant: Array | None, starts: Array | None, index: int
) -> Run:
    design, policy, rng = tube.design, _fresh(policy), np.random.default_rng([seed, index])
    admits = start_test(design, getattr(policy, "feasible", None))
    start = find_start(design, admits, rng, inside=index % 4 == 3) if starts is None else starts[index % len(starts)]
    scenario = draw(design, rng, index, steps, start, plant)
    # Every guarantee begins with a first measurement that is feasible.
    if scenario.noise[0].any() and not admits(_measure(design, start, scenario.noise[0])):
        scenario.noise[0] = 0.0
    return _run(tube, policy, index, scenario, pushing=scenario.disturbance_kind == "pushing")


def _measure(design: Design, state: Array, noise: Array) -> Array:
    """The state with noise, which is cut so that the rounding of the sum cannot take it past its bound."""
    room = np.maximum(design.measurement_noise - 2 * EPSILON * (np.abs(state) + design.measurement_noise), 0.0)
    return np.asarray(state + np.minimum(np.maximum(noise, -room), room))


@dataclass
class _Trace:
    states: list[Array]
    measurements: list[Array]
    inputs: list[Array] = field(default_factory=list)
    plans: list[Array | None] = field(default_factory=list)
    explained: list[bool] = field(default_factory=list)
    stop: Violation | None = None


def _ask(step: Any, measurement: Array, m: int) -> tuple[Array, Array | None, bool]:
    """The input, the plan if one is shown, and whether the policy expected this state."""
    answer = step(measurement.copy())
    value, plan = getattr(answer, "input", answer), getattr(answer, "plan", None)
    u = np.array(value, dtype=float).ravel()
    if u.shape != (m,) or not np.isfinite(u).all():
        raise ValueError(f"the input must be {m} finite number{'s' * (m > 1)}, not {value!r}")
    if plan is not None:
        plan = np.array(plan, dtype=float)
        if plan.shape[1:] != (m,) or not len(plan) or not np.isfinite(plan).all():
            raise ValueError(f"the plan must be finite and of shape (horizon, {m}), not {plan!r}")
    return u, plan, bool(getattr(answer, "explained", True))


def _close_loop(design: Design, policy: Any, scenario: Scenario, pushing: bool) -> _Trace:
    """When pushing, it writes the disturbances, noise and switching plants that it chooses into the scenario."""
    step, (n, p) = getattr(policy, "step", policy), design.center.shape
    x_op, u_op, bound = design.operating_state, design.operating_input, design.process_disturbance
    pusher, (lowest, highest) = Pusher(design), ends(design)
    trace = _Trace([scenario.start], [_measure(design, scenario.start, scenario.noise[0])])
    if hasattr(policy, "reset"):
        policy.reset()
    for k in range(len(scenario.disturbances)):
        try:
            u, plan, explained = _ask(step, trace.measurements[-1], p - n)
        except Exception as error:
            trace.stop = Violation("policy", k, f"the policy failed with {type(error).__name__}: {error}")
            break
        xi = np.concatenate([trace.states[-1] - x_op, u - u_op])
        if pushing:
            signs = pusher.signs(design.center @ xi)
            scenario.disturbances[k] = signs * bound
            scenario.noise[k + 1] = -signs * design.measurement_noise  # hides how near the limit is
            if scenario.plant_kind == "switching":
                scenario.plants[k] = np.where(signs[:, None] * xi > 0, highest, lowest)
        plant = scenario.plants[k % len(scenario.plants)]
        # The rounding of this step is itself a disturbance, so it is given its share of the bound.
        room = np.maximum(bound - EPSILON * ((p + 3) * (np.abs(plant) @ np.abs(xi) + bound) + np.abs(x_op)), 0.0)
        state = plant @ xi + np.minimum(np.maximum(scenario.disturbances[k], -room), room) + x_op
        if not np.isfinite(state).all():
            trace.stop = Violation("state_limits", k + 1, "the state is past the range of doubles")
            break
        trace.states.append(state)
        trace.measurements.append(_measure(design, state, scenario.noise[k + 1]))
        trace.inputs.append(u)
        trace.plans.append(plan)
        trace.explained.append(explained)
    return trace


def _run(tube: Tube, policy: Any, index: int, scenario: Scenario, pushing: bool) -> Run:
    design = tube.design
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # what a policy warns of at every step is reported once, as a violation
        trace = _close_loop(design, policy, scenario, pushing)
    states, measurements = np.array(trace.states), np.array(trace.measurements)
    inputs = np.array(trace.inputs).reshape(-1, len(design.gain))
    plans = tuple(plan for plan in trace.plans if plan is not None)
    plans = plans if len(plans) == len(inputs) else ()
    stopped = [] if trace.stop is None else [trace.stop]
    checks = {"policy": len(inputs) + len(stopped), "state_limits": len(states), "input_limits": len(inputs)}
    found = [
        *_broken_limit("state", design.state_limits_H, design.state_limits_b, states, design.state_names),
        *_broken_limit("input", design.input_limits_H, design.input_limits_b, inputs, design.input_names),
        *stopped,
    ]
    if not all(trace.explained):
        found.append(
            Violation("tube", trace.explained.index(False), "the state is outside the policy's own prediction")
        )
    costs = np.zeros(0)
    if plans:
        plants = np.broadcast_to(scenario.plants[: len(inputs)], (len(inputs), *design.center.shape))
        with np.errstate(all="ignore"):
            costs = plan_cost(design, *stacked(plans))
            for name, first, holds in plan_checks(tube, measurements, inputs, plants, plans):
                checks[name] = len(holds)
                if not holds.all():
                    found.append(Violation(name, first + int(holds.argmin()), CHECKS[name]))
    earliest: dict[str, Violation] = {}
    for violation in sorted(found, key=lambda violation: violation.step):
        earliest.setdefault(violation.check, violation)
    return Run(index, scenario, states, measurements, inputs, plans, costs, checks, tuple(earliest.values()))


def _broken_limit(kind: str, H: Array, b: Array, points: Array, names: tuple[str, ...]) -> list[Violation]:
    broken = np.argwhere(~within(H, b, points))
    if not len(broken):
        return []
    k, row = broken[0]
    involved = np.flatnonzero(H[row])
    values = ", ".join(f"{names[i]} = {float(points[k, i])!r}" for i in involved)
    limit = f"the limit {float(b[row] / H[row, involved[0]])!r}" if len(involved) == 1 else f"a joint {kind} limit"
    return [Violation(f"{kind}_limits", int(k), f"{values} is past {limit}")]
