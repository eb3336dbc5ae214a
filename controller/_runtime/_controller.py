"""The predictive controller. Every certified input comes from a plan checked with outward rounding, or its shift."""

from __future__ import annotations

import math
import os
import threading
import time
import warnings
from typing import Any, NamedTuple

import numpy as np

from setarith._numerics import _inputs
from setarith._numerics._kernel import Array
from setarith.verify._certificate import Certificate
from setarith.verify._design import Design

from ._admissible import AdmissibleStates
from ._initial_plans import stored_plan
from ._planner import Plan, Planner
from ._relaxation import SolverError
from ._signals._actuator import Actuator
from ._signals._memory import Memory
from ._signals._prediction import Prediction
from ._signals._reading import read_vector
from ._step import AssumptionWarning, InfeasibleError, Step

__all__ = ["AssumptionWarning", "Controller", "InfeasibleError", "Step"]


class _Stored(NamedTuple):
    """The last step's plan."""

    state: Array  # as a deviation
    plan: Plan
    steps: int  # within which the terminal set is reached


class Controller:
    """A variable-horizon tube controller. Get one from `load` or from `Result.controller`."""

    def __init__(self, certificate: Certificate | Design) -> None:
        self.design = design = certificate if isinstance(certificate, Design) else certificate.design
        self._initial = None if isinstance(certificate, Design) else certificate._initial_evidence()
        self._planner = Planner(design)
        self._planner.warm_start(design.state_range)
        self._admissible, self._prediction = AdmissibleStates(design), Prediction(design)
        self._memory, self._actuator = Memory(design), Actuator(design)
        self._names = design.state_names[: design.signals]
        self._subject = "the outputs" if design.outputs else "the state"
        self._rest = Plan(_inputs.frozen(np.zeros((1, len(design.gain)))), 0.0)
        self._lock = threading.RLock()
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.RLock())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Controller:
        """The controller of a certificate file. Raises `CertificateError` unless it passes the exact check."""
        return cls(Certificate.load(path))

    @property
    def every(self) -> int:
        """The rows of the log in one step."""
        return self.design.every

    @property
    def sample_time(self) -> float | None:
        """The length of one step in the log's time, or None if that is not known."""
        return self.design.sample_time

    @property
    def ready(self) -> bool:
        """Whether the memory has seen enough steps to forget how it started. Always True without filters or lags."""
        return not self._memory.missing

    def reset(self) -> None:
        """Forget the stored plan and the memory."""
        with self._lock:
            self._memory.reset()
            self._stored: _Stored | None = None
            self._warned_of_start = self._warned_of_plan = False

    def _start_from(self, state: Any) -> None:
        """Reset, and take the memory from a whole state, so that the controller is ready."""
        with self._lock:
            whole = read_vector(state, "the whole state", self.design.state_names)
            self.reset()
            self._memory.load(whole)

    def _whole_state(self, y: Any) -> Array:
        """The signals and the present memory, in the log's coordinates."""
        with self._lock:
            return self._memory.state(self._read(y, None))

    def observe(self, y: Any, u: Any) -> None:
        """Record a step during which something else drove the plant. It drops the stored plan."""
        signals, applied = self._read(y, None), read_vector(u, "the input", self.design.input_names)
        with self._lock:
            self._memory.record(self._memory.state(signals, applied), applied)
            self._stored = None

    def feasible(self, y: Any = None, *, x: Any = None) -> bool:
        """Whether a checked plan from this state exists. It leaves the stored plan alone. Raises `SolverError`."""
        with self._lock:
            return self._fresh(self._memory.state(self._read(y, x)))[0] is not None

    def settling_bound(self, y: Any = None, *, x: Any = None) -> int:
        """From this state, with no stored plan, the terminal set is reached within so many steps, and never left."""
        with self._lock:
            return self._steps(self._required(self._memory.state(self._read(y, x)), "")[0]) + 1

    def step(self, y: Any = None, time_budget: float | None = None, *, x: Any = None) -> Step:
        """The input for the measured signals, from the cheapest plan over all horizons."""
        if time_budget is not None and not time_budget >= 0:
            raise ValueError(f"time_budget must be a number of seconds that is not negative, not {time_budget!r}")
        deadline = math.inf if time_budget is None else time.perf_counter() + time_budget
        signals = self._read(y, x)
        with self._lock:
            measured, ready = self._memory.state(signals), not self._memory.missing
            state, stored = measured - self.design.operating_state, self._stored
            broken = outside = self._prediction.out_of_range(signals)
            if stored is not None and not broken:
                broken = self._prediction.surprise(stored.state, stored.plan.corrections[0], state)
            if not ready and not self._warned_of_start:
                self._warned_of_start = True
                message = (
                    f"The controller is not ready: its memory needs {self._memory.missing} more steps, and until then "
                    "no input is certified. Call observe() for those steps to start without a bump."
                )
                warnings.warn(message, AssumptionWarning, stacklevel=2)
            if stored is not None and not broken:
                plan, optimal, steps = self._continued(state, stored.plan, stored.steps, deadline)
            else:
                if self._warned_of_plan:
                    broken = outside
                if broken and (ready or outside):
                    self._warned_of_plan = True
                    warnings.warn(broken, AssumptionWarning, stacklevel=2)
                plan, optimal = self._required(measured, broken)
                steps = self._steps(plan)
            corrections = plan.corrections
            applied = self._actuator.planned(state, corrections[0])
            self._stored, self._warned_of_plan = _Stored(state, plan, steps), False
            self._memory.record(measured, applied)
            cost, certified = self._planner.cost(plan), ready and not outside
            return Step(
                applied, len(corrections), cost, corrections.copy(), optimal, not broken, certified, False, measured
            )

    def _read(self, y: Any, x: Any) -> Array:
        if y is not None and x is not None:
            raise TypeError("x is another name for y: give only one of them")
        return read_vector(x if y is None else y, self._subject, self._names)

    def _steps(self, plan: Plan) -> int:
        """floor(cost / gamma), which is never less than the horizon."""
        return len(plan.corrections) + int(min(plan.effort / self.design.gamma, 1e300))

    def _continued(self, state: Array, last: Plan, steps: int, deadline: float) -> tuple[Plan, bool, int]:
        """The last plan's shift, unless a cheaper one is found that also ends within the steps that are left."""
        if len(last.corrections) == 1:
            return self._rest, True, 1
        shifted = self._planner.plan(last.corrections[1:])
        found = self._planner.search(state, self._planner.cost(shifted), steps - 1, deadline)
        plan = found.plan or shifted
        return plan, found.complete, min(steps - 1, self._steps(plan))

    def _fresh(self, measured: Array) -> tuple[Plan | None, bool]:
        """The cheapest plan. No deadline cuts this search short, as the settling bound is that of its result."""
        if measured not in self._admissible:
            return None, True
        state, planner, longest = measured - self.design.operating_state, self._planner, self.design.max_horizon
        stored = None
        if self._initial is not None:
            corrections = stored_plan(self.design, *self._initial, state)
            if corrections is not None and planner.horizons[len(corrections) - 1].admits(state, corrections):
                stored = planner.plan(corrections)
        found = planner.search(state, math.inf if stored is None else planner.cost(stored), longest)
        plan = found.plan or stored
        if plan is None and found.failure is not None:
            raise SolverError(str(found.failure))
        return plan, found.complete

    def _required(self, measured: Array, broken: str) -> tuple[Plan, bool]:
        plan, optimal = self._fresh(measured)
        if plan is None:
            cause = f"no plan of at most {self.design.max_horizon} steps keeps the limits and ends in the terminal set"
            cause = cause if measured in self._admissible else "it is outside the limits or the working range"
            shown = measured[: len(self._names)].tolist()
            raise InfeasibleError(f"the state {shown} is infeasible: {cause}. {broken}".strip())
        return plan, optimal
