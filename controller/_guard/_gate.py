"""The guard, and what it shows a policy. An input is certified only if it starts a plan that is proved for its state.

A plan has a row c(j) for each step, and its input is u₀ + K x + c(0). It is proved by the tube's test, by being the
certificate's own, or by being the shift of the last plan at a state that this predicted.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from setarith.internal import EPSILON, Array
from setarith.verify import Design

from ._admissible_states import admissible_states, certified_plan
from ._allowed_inputs import AllowedInputs
from ._plan_tests import PlanTests
from ._state_memory import PredictedSet, StateMemory


class Release(NamedTuple):
    """An input, which the memory has recorded. The arrays are the caller's."""

    input: Array
    state: Array  # the whole state that it is for, in the log's coordinates
    plan: Array  # without rows if there is none
    certified: bool = False
    refused: bool = False  # whether the shift stood in for a plan that was proposed


class Sample:
    """What a policy may know and ask. Its public attributes are copies, which the guard never reads again."""

    outside: tuple[int, ...] = ()  # the measured signals that left their declared range, or moved too fast
    miss: tuple[Array, Array] | None = None  # `PredictedSet.miss`, if there was a stored plan
    shift: Array | None = None  # what is left of the stored plan, if that predicted this state
    _shift: Array | None = None
    _certifiable, _is_guess = False, True  # unless it comes from `Guard.read`

    def __init__(self, guard: Guard, measured: Array) -> None:
        self._guard, self._turn = guard, guard.memory.turn
        self._measured, self._state = measured.copy(), measured - guard.design.operating_state
        self.measured, self.state = measured, self._state.copy()  # the whole state, and its deviation
        # Under the identity of the policy's arrays: the copies that were proved, and those arrays, to keep the key.
        self._proved: dict[tuple[int, int], tuple[Array, Array | None, Any]] = {}

    def is_admissible(self) -> bool:
        """Whether a first plan may start here. The tube's rows leave out the limits on the present state."""
        return self._measured.tolist() in self._guard.admissible

    def certified_plan(self) -> Array | None:
        """The certificate's own plan for this state, if it has one."""
        if (plan := certified_plan(self._guard.design, self._guard._document, self._state)) is not None:
            self._proved[id(plan), id(None)] = plan.copy(), None, plan
        return plan

    def admits(self, plan: Any, applied: Any = None) -> bool:
        """True proves that a plan keeps the limits. ``applied`` is an input that replaces its first, bit for bit."""
        guard, design, given = self._guard, self._guard.design, (plan, applied)
        try:
            plan, applied = np.array(plan, float), None if applied is None else np.array(applied, float)
        except (TypeError, ValueError, OverflowError):
            return False
        if plan.shape[1:] != guard._shape or not 0 < len(plan) <= design.max_horizon:
            return False
        if applied is not None:
            # Its limits are tested exactly, as the tube's rows would turn away an input that lies on one.
            if applied.shape != guard._shape or not guard.inputs.permits(self._measured, applied):
                return False
            # This rounds by at most (n + 2) 2⁻⁵³ (|u - u₀| + |K| |x|), which is within the input allowance while u
            # and x are in range. So the tube covers it as it covers the rounding of a planned input.
            for k, feedback in enumerate(design.gain.dot(self._state).tolist()):
                plan[0, k] = applied.item(k) - design.operating_input.item(k) - feedback
        if holds := guard.tests[len(plan), applied is None].hold(np.concatenate([self._state, plan.ravel()])):
            self._proved[id(given[0]), id(given[1])] = plan, applied, given
        return holds


class Guard:
    """For each sample call `read` and then a release, or else `observe` or ``memory.skip``. Callers take turns.

    ``document`` is the checked certificate of the design. All signals and inputs are in the log's coordinates.
    """

    def __init__(self, design: Design, document: dict[str, Any] | None = None) -> None:
        self.design, self._document, self._prediction = design, document, PredictedSet(design)
        self._rest, self._shape = np.zeros((1, len(design.gain))), design.operating_input.shape
        self.tests, self.inputs = PlanTests(design), AllowedInputs(design)
        self.admissible = admissible_states(design, document)
        # No proof rests on a rate, so a change that passes it only by the rounding of two readings counts as within it.
        slack = 4 * EPSILON * np.maximum(np.abs(design.measured_min), np.abs(design.measured_max))
        ends = design.measured_min.tolist(), design.measured_max.tolist(), (design.measured_reach + slack).tolist()
        self._ranges = list(zip(range(design.modelled, design.signals), *ends, strict=True))
        self.reset()

    def reset(self, whole_state: Array | None = None) -> None:
        """Forget the plan and the memory. With a whole state, as at a hand-over, take its stages as observed."""
        self.memory = StateMemory(self.design)
        self._stored: tuple[list[float], Array] | None = None  # the last deviation with its c(0), and its plan
        if whole_state is not None:
            self.memory.stages, self.memory.missing = whole_state[self.design.signals :].copy(), 0

    def read(self, signals: Array) -> Sample:
        """The sample of these signals and the present memory. It changes nothing."""
        sample = Sample(self, self.memory.state(signals))
        for k, lowest, highest, reach in self._ranges:
            value = signals.item(k)
            if not lowest <= value <= highest or (self.memory.is_fresh and abs(value - self.memory.held[k]) > reach):
                sample.outside += (k,)
        sample._certifiable, sample._is_guess = self.memory.ready and not sample.outside, False
        if self._stored is not None and not sample.outside:
            before, plan = self._stored
            sample.miss = self._prediction.miss(before, sample._state)
            if sample.miss is None:  # the shift holds for every predicted state, and in the terminal set c = 0 does
                sample._shift = plan[1:] if len(plan) > 1 else self._rest
                sample.shift = sample._shift.copy()
        return sample

    def release(self, sample: Sample, plan: Any = None, applied: Any = None) -> Release | None:
        """The input of a plan, as it was when the sample admitted it, or else of the shift. Or else nothing happens."""
        key = id(plan), id(applied)
        refused = plan is not None and key not in sample._proved and not sample.admits(plan, applied)
        taken, applied, _ = sample._proved.get(key, (sample._shift, None, None))
        if taken is None or (sample._shift is None and not sample.is_admissible()):
            return None
        if applied is None:
            applied = self.inputs.planned(sample._state, taken[0])
        self._record(sample, applied, taken)
        return Release(applied, sample._measured, taken.copy(), sample._certifiable, refused)

    def release_uncertified(self, sample: Sample, wanted: Array) -> Release:
        """An input without a plan, within the limits on single inputs."""
        self._record(sample, applied := self.inputs.clipped(wanted.tolist()), None)
        return Release(applied, sample._measured, np.zeros((0, len(applied))))

    def observe(self, signals: Array, applied: Array) -> None:
        """Record a step of something else, with a finite input. Signals that are not all finite are lost."""
        lost = not np.isfinite(signals).all()
        signals = np.array(self.memory.held[: len(signals)]) if lost else signals
        self.memory.record(self.memory.state(signals, applied), applied)
        self._stored = None
        if lost:
            self.memory.distrust()

    def _record(self, sample: Sample, applied: Array, plan: Array | None) -> None:
        if sample._turn is not self.memory.turn:
            raise ValueError("this sample is not of the guard's present memory: read the signals again")
        if self.memory.assumes_rest:
            self.memory.missing = 0
        self.memory.record(sample._measured, applied)
        self._stored = None if plan is None else (sample._state.tolist() + plan[0].tolist(), plan)
        if sample._is_guess:
            self.memory.distrust()
