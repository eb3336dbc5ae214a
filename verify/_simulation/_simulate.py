"""Closed loops of any policy on plants sampled from a design's model. The result is evidence, not proof."""

from __future__ import annotations

import copy
import numbers
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from setarith.internal import Array, inputs as _inputs
from setarith.verify._certificate import Certificate
from setarith.verify._design import Design

from ._checks import CHECKS
from ._loop import ClosedLoop, Run
from ._mapped import loop_of
from ._parallel import Progress, parallel_map
from ._requests import CALLER_KINDS, SET_POINT_KINDS, kind_of, moving_set_points, wanted_inputs
from ._scenario import Scenario, draw


@dataclass(frozen=True, eq=False)
class Simulation:
    """The runs of `simulate`. Finding no violation is evidence, not proof.

    Attributes
    ----------
    design : Design
    seed : int
    runs : tuple of Run
    """

    design: Design = field(repr=False)
    seed: int
    runs: tuple[Run, ...] = field(repr=False)
    _loop: ClosedLoop | None = field(default=None, repr=False)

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
        """A run again, by default the first failing one, with the same start, plants, disturbances and requests."""
        run = run or self.failure
        if run is None:
            raise ValueError("no run failed: pass the one to replay, such as simulation.runs[0]")
        _require_policy(policy, filters=run.scenario.wanted is not None)
        return (self._loop or ClosedLoop(self.design)).run(_fresh(policy), copy.deepcopy(run.scenario), run.index)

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
    wanted: Any = None,
    set_points: Any = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Run a policy on plants, disturbances and noise drawn from a design's model, and check each step.

    All arrays are in the user's coordinates. docs/simulation.md says what is drawn and what is checked.

    Parameters
    ----------
    design : Certificate or Design
        With a certificate from equations, the plant is their nonlinear flow. With static maps, give the certificate:
        its bare design is in mapped units.
    policy : function, or object with ``step``
        From the measured signals to the input. It may have ``reset()``, ``observe(y, u)`` and ``feasible(y)``.
        A step may return an object with ``input`` and ``plan``, which enables the checks of the tube.
    runs, steps, seed : int
        Each run has its own seed, and its own copy of the policy.
    plant : (n, n + m) array, optional
        One ``[A B]`` to use in place of samples.
    starts : (k, signals) array, optional
        True signals, used in turn. With a memory, m more columns may give the input that was held before.
        By default most starts lie at the edge of the feasible domain.
    wanted : "hostile", "aimed", "bang-bang", "random" or (steps, m) array, optional
        Call ``policy.filter(y, wanted)`` with such inputs. "hostile" takes the other three in turn.
    set_points : "moving", "steps", "sweeping", "unreachable" or (steps, tracked) array, optional
        Call ``policy.step(y, set_point)``, for the signals that ``policy.tracked`` names. "moving" takes the other
        three in turn. In both arrays, one row stands for all steps.
    jobs, scheduler : int and str, optional
        The number of processes, or the address of a Dask cluster. Neither changes the result.
    progress : function, optional
        Is called with the runs done and their total.

    Returns
    -------
    Simulation
        A policy that raises, or breaks a limit, is a finding in it and no error.

    Raises
    ------
    TypeError, ValueError
        For an argument that does not fit.

    Examples
    --------
    >>> from setarith import UncertainSystem
    >>> from setarith.controller import Problem, certify
    >>> result = certify(Problem(model=UncertainSystem([[1.0]], [[1.0]], 0.1), state_min=[-2], state_max=[2]))
    >>> print(simulate(result.certificate, result.controller(), runs=3, steps=10))
    No violation in 3 sampled runs (30 steps, seed 0). This is evidence, not proof.
    """
    certificate = design if isinstance(design, Certificate) else getattr(design, "certificate", None)
    is_assumed = isinstance(certificate, Certificate) and (
        certificate._wrap or (certificate is design and plant is None)
    )
    design = getattr(design, "design", design)
    if not isinstance(design, Design):
        raise TypeError(f"a Design or a certificate is needed to draw plants from, not a {type(design).__name__}")
    _require_policy(policy, filters=wanted is not None)
    for name, value, least in (("runs", runs, 1), ("steps", steps, 1), ("seed", seed, 0)):
        if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
            raise ValueError(f"{name} must be a whole number from {least}, not {value!r}")
    if wanted is not None and set_points is not None:
        raise ValueError("give wanted for a filter or set_points for a tracker, not both")
    loop = loop_of(certificate) if certificate is not None and is_assumed else ClosedLoop(design)
    tracked = () if set_points is None else _tracked(design, policy)
    campaign = _Campaign(
        loop,
        policy,
        steps,
        seed,
        plant=None if plant is None else _given_plant(loop, plant),
        starts=None if starts is None else _given_starts(design, starts),
        wanted=_requests(wanted, "wanted", ("hostile", *CALLER_KINDS), (steps, len(design.gain))),
        set_points=_requests(set_points, "set_points", ("moving", *SET_POINT_KINDS), (steps, len(tracked))),
        tracked=tracked,
    )
    found = parallel_map(campaign.run, range(runs), jobs=jobs, scheduler=scheduler, progress=progress)
    return Simulation(design, seed, tuple(found), loop)


def _require_policy(policy: Any, filters: bool) -> None:
    if filters and not callable(getattr(policy, "filter", None)):
        raise TypeError(f"to be given wanted inputs, policy must have a method filter(y, wanted), but is {policy!r}")
    if not filters and not callable(getattr(policy, "step", policy)):
        raise TypeError(f"policy must be a function of the state or have a method step(x), but is {policy!r}")


def _tracked(design: Design, policy: Any) -> tuple[int, ...]:
    known, names = design.state_names[: design.modelled], getattr(policy, "tracked", None)
    if names is None or not set(names) <= set(known):
        raise TypeError(f"to be given set points, policy must name some of {known} in `tracked`, as a Tracker does")
    return tuple(map(known.index, names))


def _given_plant(loop: ClosedLoop, plant: Any) -> Array:
    """On the whole state. A plant of states may be given without the stages that delay or remember its inputs."""
    design, plant = loop.design, _inputs.doubles(plant, "plant, which is [A B],")
    columns = [*range(design.signals), *loop.plant.applied]
    if design.outputs or plant.shape == design.center.shape:
        return _inputs.doubles(plant, "plant, which is [A B],", design.center.shape)
    _inputs.require_shape(plant, "plant, which is [A B],", (design.modelled, len(columns)))
    whole = design.center.copy()
    whole[: design.modelled, columns] = plant
    return whole


def _given_starts(design: Design, starts: Any) -> Array:
    starts = np.atleast_2d(_inputs.doubles(starts, "starts"))
    with_inputs = bool(design.memory) and starts.shape[-1] == design.signals + len(design.gain)
    _inputs.require_shape(starts, "starts", (None, starts.shape[-1] if with_inputs else design.signals))
    if not len(starts):
        raise ValueError("starts is empty: give at least one state, or leave it out")
    return np.asarray(starts)


def _requests(given: Any, name: str, kinds: tuple[str, ...], shape: tuple[int, int]) -> tuple[str, ...] | Array | None:
    """The kinds to take in turn, or a row for each step. The first of ``kinds`` stands for all the others."""
    if isinstance(given, str):
        if given not in kinds:
            raise ValueError(f"{name} must be an array or one of {', '.join(map(repr, kinds))}, not {given!r}")
        return kinds[1:] if given == kinds[0] else (given,)
    if given is None:
        return None
    values = _inputs.doubles(given, name)
    try:
        return np.broadcast_to(values.reshape(-1, 1) if shape[1] == 1 else values, shape)
    except ValueError:
        raise ValueError(f"{name} must have the shape {shape}, or be one such row, not {values.shape}") from None


def _fresh(policy: Any) -> Any:
    try:
        return copy.deepcopy(policy)
    except (TypeError, ValueError):  # it holds a solver's handle, say; reset() must then do
        return policy


@dataclass(frozen=True, eq=False)
class _Campaign:
    """The arguments of `simulate`, from which any process can make the run of any index."""

    loop: ClosedLoop
    policy: Any
    steps: int
    seed: int
    plant: Array | None
    starts: Array | None
    wanted: tuple[str, ...] | Array | None
    set_points: tuple[str, ...] | Array | None
    tracked: tuple[int, ...]

    def run(self, index: int) -> Run:
        design, policy, rng = self.loop.design, _fresh(self.policy), np.random.default_rng([self.seed, index])
        allowed = self.loop.starts(policy)
        if self.starts is None:
            start = allowed.drawn(rng, inside=index % 4 == 3)
        else:
            start = allowed.completed(self.starts[index % len(self.starts)])
        scenario = draw(self.loop.plant, rng, index, self.steps, start, self.plant)
        # Every guarantee begins with a first measurement that is feasible.
        first = np.concatenate([self.loop.plant.measure(start, scenario.noise[0]), start[design.signals :]])
        if scenario.noise[0].any() and not allowed.admits(first):
            scenario.noise[0] = 0.0
        return self.loop.run(policy, self._with_requests(scenario, rng, index), index, reacting=True)

    def _with_requests(self, scenario: Scenario, rng: np.random.Generator, index: int) -> Scenario:
        design = self.loop.design
        if isinstance(self.wanted, tuple):
            kind = kind_of(self.wanted, index)
            return replace(scenario, request_kind=kind, wanted=wanted_inputs(design, rng, kind, self.steps))
        if isinstance(self.set_points, tuple):
            kind = kind_of(self.set_points, index)
            points = moving_set_points(design, self.tracked, rng, kind, self.steps)
            return replace(scenario, request_kind=kind, set_points=points)
        if self.wanted is None and self.set_points is None:
            return scenario
        return replace(scenario, request_kind="given", wanted=self.wanted, set_points=self.set_points)
