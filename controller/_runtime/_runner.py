"""One sample's way from the caller, past a policy and through the guard, with its warnings and errors.

Nothing here decides whether an input is certified.
"""

from __future__ import annotations

import math
import pickle
import threading
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from setarith.controller._guard._gate import Guard, Sample
from setarith.internal import Array, round_up
from setarith.verify import Certificate, Design

from ._horizon_search import Horizon
from ._input_snapping import InputSnapping
from ._policies._filter import Filter
from ._policies._offer import Offer, Policy
from ._policies._recovery import Recovery
from ._policies._regulator import Regulator
from ._relaxation import SolverError
from ._steady import half_ranges
from ._step import AssumptionWarning, InfeasibleError, Step, quick_step
from ._step_arguments import deadline_of, not_finite, read_numbers, read_vector

_BUSY = "guard", "_inputs", "_regulator", "filter", "_recovery"


class Runner:
    """Runs any policy behind one guard. `Controller` describes the methods. Hold ``lock`` to use the attributes."""

    def __init__(self, certificate: Certificate | Design) -> None:
        if isinstance(certificate, Design):
            self.guard, settling_steps = Guard(certificate), None
        else:
            self.guard, settling_steps = self._guard_for(certificate), certificate.settling_steps
        self._design = design = self.guard.design
        self.typical = design  # the one to tune a policy on
        self._regulator = Regulator(design, self.guard.tests, settling_steps)
        self._inputs = InputSnapping(design)
        self._names = design.state_names[: design.signals]
        self._subject = "the outputs" if design.outputs else "the state"
        self.lock, self.run = threading.RLock(), 0  # a reset starts the next run
        self.reset()

    def _guard_for(self, certificate: Certificate) -> Guard:
        return Guard(certificate.design, certificate._document)

    def __getstate__(self) -> dict[str, Any]:
        with self.lock:
            # What a step changes is written out under the lock, as another thread may be taking steps.
            state = self.__dict__ | {"lock": None}
            state["_busy"] = pickle.dumps({name: state.pop(name) for name in _BUSY if name in state})
            return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, lock=threading.RLock())
        self.__dict__.update(pickle.loads(self.__dict__.pop("_busy")))

    @property
    def horizons(self) -> list[Horizon]:
        """The programs of each horizon."""
        return self._regulator.search.horizons

    @cached_property
    def filter(self) -> Filter:
        """The filter that measures each input in half its range."""
        return self.filter_for(np.diag(half_ranges(self._design)[len(self._design.center) :] ** -2.0))

    def filter_for(self, metric: Array) -> Filter:
        """A filter with another distance."""
        return Filter(self._design, self._regulator, self._inputs, metric)

    def filtered(self, sample: Sample, wanted: Array, deadline: float) -> Offer:
        """The filter's offer for an input in the user's units."""
        return self.filter.propose(sample, wanted, deadline)

    def mapped_signals(self, places: Sequence[int], values: Array) -> Array:
        """The user's values of these signals, in the design's units."""
        return values

    def real_signals(self, places: Sequence[int], values: Array) -> Array:
        """The design's values of these signals, in the user's units."""
        return values

    @cached_property
    def _recovery(self) -> Recovery:
        return Recovery(self._design)

    def reset(self, whole_state: Array | None = None) -> None:
        with self.lock:
            self.guard.reset(whole_state)
            self._promised: int | None = None  # the steps within which the stored plan was to reach the terminal set
            self._warned_of_start = self._relies_on_plan = False
            self.run += 1

    def observe(self, y: Any, u: Any) -> None:
        signals, names = read_numbers(y, self._subject, self._names), self._design.input_names
        applied = read_numbers(u, "the input", names)
        with self.lock:
            if unknown := not_finite(applied, names):
                raise self._refusal(f"the input must be finite, but {unknown}", driven=True)
            self.guard.observe(signals, applied)

    def feasible(self, y: Any) -> bool:
        with self.lock:
            offer = self._regulator.fresh(self._supposed(y))
        if offer.failure is not None:
            raise SolverError(str(offer.failure))
        return offer.plan is not None

    def settling_bound(self, y: Any) -> int:
        with self.lock:
            is_filtered = self._promised is None  # the filter's plan promises no return, but may be the only one
            sample = self.guard.read(read_vector(y, self._subject, self._names)) if is_filtered else self._supposed(y)
            offer = self._regulator.propose(sample, None, math.inf)
            if offer.steps is None:
                raise self._no_plan(sample, offer, "")
            return self._regulator.settling_bound(sample, offer)

    def step(self, y: Any, policy: Policy | None, time_budget: float | None = None, recover: bool = False) -> Step:
        """One step of a policy, or without one of the regulator. Nothing is recorded if anything is raised."""
        deadline, signals, guard = deadline_of(time_budget), read_numbers(y, self._subject, self._names), self.guard
        with self.lock:
            if lost := not_finite(signals, self._names):
                return self._hold(lost, recover, asked=policy is not None)
            sample = guard.read(signals)
            offer = policy(sample, deadline) if policy else self._regulator.propose(sample, self._promised, deadline)
            plan, applied, optimal, wanted, _, steps, cost = offer
            asked, broken = None if wanted is None else wanted.tolist(), ""
            if guard.memory.missing or sample.outside or sample.miss:
                broken = self._warn(sample)
            if (release := guard.release(sample, plan, applied)) is None:
                # A memory that is still a guess is no ground for refusing signals that are within their limits.
                if not recover and (guard.memory.ready or not sample.is_admissible()):
                    raise self._no_plan(sample, offer, broken)
                way_back, optimal = self._recovery.way_back(sample.state, self.filter, guard)
                release = guard.release_uncertified(sample, self._inputs.nearby(sample.measured, way_back))
                steps, cost = None, math.inf
            applied, state, plan, certified, refused = release
            if refused:
                optimal, steps, cost = False, None, None
            if cost is None:
                cost = self._regulator.search.cost_of(plan)
            self._promised, self._relies_on_plan = steps, certified
        changed = asked is not None and applied.tolist() != asked
        return quick_step(applied, cost, plan, optimal, not broken, certified, changed, state)

    def _supposed(self, y: Any) -> Sample:
        """A sample that takes no account of the stored plan."""
        return Sample(self.guard, self.guard.memory.state(read_vector(y, self._subject, self._names)))

    def _hold(self, lost: str, recover: bool, asked: bool) -> Step:
        if not recover:
            raise self._refusal(f"{self._subject} must be finite, but {lost}")
        self.guard.memory.skip()  # first, in case the warning is raised
        message = f"The sample is lost, as {lost}. The last input is held, and is not certified."
        warnings.warn(message, AssumptionWarning, stacklevel=4)
        held = np.array(self.guard.memory.held)
        signals, last_input = held[: len(self._names)], held[len(self._design.center) :]
        sample = Sample(self.guard, self.guard.memory.state(signals))
        release = self.guard.release_uncertified(sample, self._inputs.nearby(sample.measured, last_input))
        self._warned_of_start = True
        return Step(release.input, 0, math.inf, release.plan, False, False, release.certified, asked, release.state)

    def _refusal(self, message: str, driven: bool = False) -> ValueError:
        """The error for a sample that is not recorded. The caller may go on to the next, and leave the memory stale."""
        if self.guard.memory.skip(driven):
            self._warned_of_start = True  # this error is the notice
            message += f". No input is certified until the memory has seen {self.guard.memory.missing} more steps"
        return ValueError(message)

    def _warn(self, sample: Sample) -> str:
        """Give the warnings that are due, and return the one about a broken assumption, if any."""
        broken = ""
        if not self.guard.memory.ready and not self._warned_of_start:
            self._warned_of_start = True
            message = (
                f"The controller is not ready: its memory needs {self.guard.memory.missing} more steps, and until "
                "then no input is certified. Call observe() for those steps to start without a bump."
            )
            warnings.warn(message, AssumptionWarning, stacklevel=4)
        for k in sample.outside[:1]:
            broken = f"{self._excess(k, sample.measured[k])} The certificate's assumptions do not hold for this step."
        if sample.miss and self._relies_on_plan:
            broken, self._relies_on_plan = self._surprise(sample.state, *sample.miss), False
        if broken:
            warnings.warn(broken, AssumptionWarning, stacklevel=4)
        return broken

    def _excess(self, k: int, value: float) -> str:
        design, subject = self._design, f"The measured signal {self._names[k]}"
        lowest, highest = design.measured_min[k - design.modelled], design.measured_max[k - design.modelled]
        if not lowest <= value <= highest:
            return f"{subject} is {value:.6g}, outside its declared range of {lowest:g} to {highest:g}."
        origin = "measured_rate_max" if design.measured_change_margin is None else "the rate estimated from the log"
        return (
            f"{subject} went from {self.guard.memory.held[k]:.6g} to {value:.6g} in one step, but {origin} allows a "
            f"change of only {design.measured_reach[k - design.modelled]:.6g}."
        )

    def _surprise(self, state: Array, distance: Array, allowed: Array) -> str:
        if not np.isfinite(state).all():
            return "The state is too large for any prediction, so the stored plan does not apply."
        k = int(np.argmax(distance / np.where(allowed > 0, allowed, 1) * (distance > allowed)))
        return (
            f"{self._design.state_names[k]} is {round_up(distance[k]):.4g} from its prediction, but the model and the "
            f"disturbance bound allow only {round_up(allowed[k]):.4g}. The certificate's assumptions do not hold for "
            "this step, so the stored plan does not apply. If this is a new run, call reset() first."
        )

    def _no_plan(self, sample: Sample, offer: Offer, broken: str) -> SolverError | InfeasibleError:
        if offer.failure is not None:
            return SolverError(str(offer.failure))
        design, count = self._design, len(self._names)
        shown = self.real_signals(range(count), sample.measured[:count]).tolist()
        cause = f"no plan of at most {design.max_horizon} steps keeps the limits and ends in the terminal set"
        if not sample.is_admissible():
            subject = "it, or an input on its way," if design.input_delay else "it"
            cause = f"{subject} is outside the limits or the working range"
        memory = ", with the present memory," * bool(design.memory)
        return InfeasibleError(f"the state {shown}{memory} is infeasible: {cause}. {broken}".strip())
