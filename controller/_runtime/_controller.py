"""The predictive controller. Every certified input comes from a plan checked with outward rounding, or its shift."""

from __future__ import annotations

import math
import os
import pickle
import threading
import warnings
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from setarith._numerics._kernel import Array
from setarith.verify._certificate import Certificate
from setarith.verify._design import Design

from ._admissible import AdmissibleStates
from ._initial_plans import InitialPlans
from ._policies._filter import Filter
from ._policies._recovery import Recovery
from ._policies._regulator import Choice, Regulator, Stored
from ._relaxation import SolverError
from ._signals._actuator import Actuator
from ._signals._memory import Memory
from ._signals._prediction import Prediction
from ._signals._reading import deadline_of, not_finite, read_numbers, read_vector
from ._steady import half_ranges
from ._step import AssumptionWarning, InfeasibleError, Step

__all__ = ["AssumptionWarning", "Controller", "InfeasibleError", "Request", "Step"]

_BUSY = "_regulator", "_memory", "_filter", "_recovery"


class Request(NamedTuple):
    """An input that a caller wants, and the filter that finds the nearest safe one."""

    wanted: Array
    filter: Filter


class Controller:
    """A variable-horizon tube controller, and a safety filter for any other. See `load` and `Result.controller`.

    It keeps its last plan and its memory, so make one call of `step`, `filter` or `observe` for each sample, in order,
    and call `reset` before another run. A call that raises records nothing, so follow it with `observe`, or a step with
    ``recover``, for the same sample. Threads that share a controller take turns. Every signal and input is in the log's
    coordinates.

    Parameters
    ----------
    certificate : Certificate or Design
        Built from a bare `Design` it runs just the same, but nothing has been proved about it.

    Examples
    --------
    >>> from setarith import UncertainSystem
    >>> from setarith.controller import Problem, certify
    >>> limits = {"state_min": [-2], "state_max": [2], "input_min": [-1], "input_max": [1]}
    >>> controller = certify(Problem(model=UncertainSystem([[1.0]], [[1.0]], 0.1), **limits)).controller()
    >>> controller.filter([0.5], wanted=[1.0]).input
    array([1.])
    >>> step = controller.filter([1.5], wanted=[1.0])
    >>> step.changed, step.input.round(3)
    (True, array([0.4]))
    """

    def __init__(self, certificate: Certificate | Design) -> None:
        self.design = design = certificate if isinstance(certificate, Design) else certificate.design
        evidence = None if isinstance(certificate, Design) else certificate._initial_evidence()
        initial = None if evidence is None else InitialPlans(design, *evidence)
        self._regulator = Regulator(design, AdmissibleStates(certificate), initial)
        self._memory, self._prediction, self._actuator = Memory(design), Prediction(design), Actuator(design)
        self._names = design.state_names[: design.signals]
        self._subject = "the outputs" if design.outputs else "the state"
        self._lock, self._run = threading.RLock(), 0
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            # What a step changes is written out under the lock, as another thread may be taking steps.
            state = self.__dict__ | {"_lock": None}
            state["_busy"] = pickle.dumps({name: state.pop(name) for name in _BUSY if name in state})
            return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.RLock())
        self.__dict__.update(pickle.loads(self.__dict__.pop("_busy")))
        unpickled, self._memory = self._memory, Memory(self.design)
        self._memory.resume(unpickled)

    def __repr__(self) -> str:
        return f"<Controller from {', '.join(self._names)} to {', '.join(self.design.input_names)}>"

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
        """Whether the memory holds only what it has seen, since the start or a lost sample. Always True without one.

        If a delay or a rate limit is the only memory, a first step with no `observe` before it is certified all the
        same: it assumes that the input has rested at the operating point.
        """
        return not self._memory.missing

    def reset(self) -> None:
        """Forget the stored plan and the memory, and with them the load that a `Tracker` has estimated."""
        with self._lock:
            self._memory.reset()
            self._stored: Stored | None = None
            self._warned_of_start = self._warned_of_plan = False
            self._run += 1

    def observe(self, y: Any, u: Any) -> None:
        """Record a step during which something else drove the plant. It drops the stored plan.

        The first one after `reset` starts the memory at rest. With an ``input_delay``, u is the command given at this
        step, which reaches the plant later.

        Parameters
        ----------
        y : array, shape (signals,)
            The states, or the outputs and then the measured signals. If one is NaN or infinite, the sample counts as
            lost, and the memory must fill again before the controller is `ready`.
        u : array, shape (m,)
            The input of this step. It must be finite.
        """
        signals, names = self._sample(y), self.design.input_names
        applied = read_numbers(u, "the input", names)
        with self._lock:
            if unknown := not_finite(applied, names):
                self._memory.assumes_rest = False
                raise self._refusal(f"the input must be finite, but {unknown}")
            if not_finite(signals, self._names):
                self._record_lost(self._memory.state(self._memory.held[0], applied), applied)
            else:
                self._memory.record(self._memory.state(signals, applied), applied)
            self._stored, self._warned_of_plan = None, False

    def feasible(self, y: Any = None, *, x: Any = None) -> bool:
        """Whether these signals, with the present memory, have a checked plan. It changes nothing.

        Raises `SolverError` if it cannot tell.
        """
        with self._lock:
            return self._regulator.fresh(self._memory.state(self._read(y, x))) is not None

    def settling_bound(self, y: Any = None, *, x: Any = None) -> int:
        """The calls of `step` within which the terminal set is reached from here, never to be left. It changes nothing.

        It holds under any time budget, for a run of `step` that starts here: after `reset`, `observe` or `filter`.
        Raises `InfeasibleError` or `SolverError`, as `step` would.
        """
        with self._lock:
            measured, stored = self._memory.state(self._read(y, x)), self._stored
            state = measured - self.design.operating_state
            if stored is None or stored.steps is not None or self._surprise(stored, state):
                stored = None
            if (bound := self._regulator.settling_bound(measured, stored)) is None:
                raise self._infeasible(measured, "")
            return bound

    def step(self, y: Any = None, time_budget: float | None = None, *, recover: bool = False, x: Any = None) -> Step:
        """The input that returns the plant to the operating point, from the cheapest plan over all horizons.

        Parameters
        ----------
        y : array, shape (signals,)
            The states, or the outputs and then the measured signals. ``x`` is another name for it.
        time_budget : float, optional
            After so many seconds it stops at the next solver call, and takes the best checked plan that it has. With
            no stored plan it searches on.
        recover : bool
            Where there is no plan, return the input that breaks the limits least, with ``certified`` False. Where a
            signal is NaN or infinite, record a lost sample as `observe` does, and hold the last input.

        Returns
        -------
        Step

        Raises
        ------
        InfeasibleError, SolverError
            If there is no plan, or none was found as the solver failed. Neither happens with ``recover``, nor once a
            step has succeeded while the assumptions hold.
        ValueError
            If the shape is wrong, or without ``recover`` if a signal is not finite. A sample may then have passed
            unseen, so a memory must fill again before a step is certified.

        Warns
        -----
        AssumptionWarning
            If the signals break the certificate's assumptions, and once if the controller is not `ready`.
        """
        deadline, signals = deadline_of(time_budget), self._sample(y, x)
        with self._lock:
            if lost := not_finite(signals, self._names):
                return self._hold(lost, recover, asked=False)
            return self._advance(self._memory.state(signals), None, deadline, recover)

    def filter(
        self,
        y: Any = None,
        wanted: Any = None,
        time_budget: float | None = None,
        *,
        recover: bool = False,
        x: Any = None,
    ) -> Step:
        """The input nearest to ``wanted`` that has a checked plan. One that has a plan itself is returned bit for bit.

        Whatever is wanted, at every step, no limit is broken, also if the solver fails or time runs out. Distance is
        Euclidean, with each input in units of half its range. Calls may alternate with `step`, whose other
        parameters, errors and warnings it shares.

        Parameters
        ----------
        wanted : array, shape (m,)
            Any finite input.

        Returns
        -------
        Step
            Its ``changed`` says whether the input differs from the one wanted.
        """
        if wanted is None:
            raise TypeError("filter() needs the wanted input")
        deadline, signals = deadline_of(time_budget), self._sample(y, x)
        with self._lock:
            if lost := not_finite(signals, self._names):  # what is wanted may well have been computed from it
                return self._hold(lost, recover, asked=True)
            wanted = read_vector(wanted, "the wanted input", self.design.input_names)
            return self._advance(self._memory.state(signals), Request(wanted, self._filter), deadline, recover)

    def _start_from(self, state: Any) -> None:
        """Reset, and take the memory from a whole state, so that the controller is ready."""
        whole = read_vector(state, "the whole state", self.design.state_names)
        with self._lock:
            self.reset()
            self._memory.load(whole)

    def _whole_state(self, y: Any) -> Array:
        """The signals and the present memory."""
        with self._lock:
            return self._memory.state(self._read(y))

    def _read(self, y: Any, x: Any = None) -> Array:
        return read_vector(self._sample(y, x), self._subject, self._names)

    def _sample(self, y: Any, x: Any = None) -> Array:
        """The signals, which need not be finite."""
        if y is not None and x is not None:
            raise TypeError("x is another name for y: give only one of them")
        return read_numbers(x if y is None else y, self._subject, self._names)

    @cached_property
    def _filter(self) -> Filter:
        return self._filter_for(np.diag(half_ranges(self.design)[len(self.design.center) :] ** -2.0))

    def _filter_for(self, metric: Array) -> Filter:
        return Filter(self.design, self._regulator.planner.horizons, self._actuator, metric)

    @cached_property
    def _recovery(self) -> Recovery:
        return Recovery(self.design)

    def _refusal(self, message: str) -> ValueError:
        """The error for a sample that is not recorded. The caller may go on to the next, and leave the memory stale."""
        if self._memory.is_started:
            self._memory.distrust()
            self._warned_of_start = True  # this error is the notice
            message += f". No input is certified until the memory has seen {self._memory.missing} more steps"
        return ValueError(message)

    def _record_lost(self, guessed: Array, applied: Array) -> None:
        self._memory.record(guessed, applied)
        self._memory.distrust()

    def _hold(self, lost: str, recover: bool, asked: bool) -> Step:
        """A step without signals, under the lock. There is nothing to act on, so the last input is held."""
        if not recover:
            raise self._refusal(f"{self._subject} must be finite, but {lost}")
        if self._memory.is_started:  # first, in case the warning is raised
            self._memory.distrust()
        message = f"The sample is lost, as {lost}. The last input is held, and is not certified."
        warnings.warn(message, AssumptionWarning, stacklevel=3)
        signals, last_input = self._memory.held
        guessed = self._memory.state(signals.copy())
        applied = self._actuator.nearby(guessed, last_input.copy())
        self._record_lost(guessed, applied)
        self._stored, self._warned_of_plan, self._warned_of_start = None, False, True
        return Step(applied, 0, math.inf, np.zeros((0, len(applied))), False, False, False, asked, guessed)

    def _advance(self, measured: Array, request: Request | None, deadline: float, recover: bool) -> Step:
        """One step, under the lock. The plan and the memory change only once nothing can be raised any more."""
        state, stored = measured - self.design.operating_state, self._stored
        ready = not self._memory.missing or self._memory.assumes_rest
        if not ready and not self._warned_of_start:
            self._warned_of_start = True
            message = (
                f"The controller is not ready: its memory needs {self._memory.missing} more steps, and until then no "
                "input is certified. Call observe() for those steps to start without a bump."
            )
            warnings.warn(message, AssumptionWarning, stacklevel=3)
        broken = outside = self._prediction.out_of_range(measured)
        if stored is not None and (outside or (surprise := self._surprise(stored, state))):
            if not outside and stored.certified and not self._warned_of_plan:
                broken, self._warned_of_plan = surprise, True
            stored = None
        if broken:
            warnings.warn(broken, AssumptionWarning, stacklevel=3)

        # A memory that is still a guess is no ground for refusing signals that are within their limits.
        recover = recover or (not ready and measured in self._regulator.admissible)
        try:
            choice = self._choose(measured, state, stored, request, deadline)
        except SolverError:
            if not recover:
                raise
            choice = None
        if choice is None and not recover:
            raise self._infeasible(measured, broken)

        certified = choice is not None and ready and not outside
        if choice is None:
            wanted, optimal = self._recovery.way_back(state, self._filter, deadline)
            applied, plan, cost = self._actuator.nearby(measured, wanted), np.zeros((0, len(wanted))), math.inf
            self._stored = None
        else:
            plan, optimal, cost = choice.plan.corrections, choice.optimal, self._regulator.planner.cost(choice.plan)
            applied = self._actuator.planned(state, plan[0]) if choice.applied is None else choice.applied
            self._stored = Stored(state, choice.plan, choice.steps, certified)
        if self._memory.assumes_rest:
            self._memory.missing = 0
        self._memory.record(measured, applied)
        self._warned_of_plan = False
        wanted = applied if request is None else request.wanted
        changed = applied is not wanted and applied.tolist() != wanted.tolist()
        return Step(applied, len(plan), cost, plan.copy(), optimal, not broken, certified, changed, measured)

    def _choose(
        self, measured: Array, state: Array, stored: Stored | None, request: Request | None, deadline: float
    ) -> Choice | None:
        """The plan for this step, or None if there is none. ``stored`` is a plan that predicted this state."""
        regulator = self._regulator
        if request is None:
            return regulator.fresh(measured) if stored is None else regulator.continued(state, stored, deadline)
        if stored is None and measured not in regulator.admissible:
            return None
        shift = None if stored is None else regulator.shift(stored)
        found = request.filter.search(measured, state, request.wanted, shift, deadline)
        if found.corrections is not None:
            return Choice(regulator.planner.plan(found.corrections), found.complete, None, found.applied)
        # The certificate's own plan, or one that `feasible` finds at the very edge, may still be there.
        choice = regulator.fresh(measured)
        return choice and Choice(choice.plan, found.complete, None)

    def _surprise(self, stored: Stored, state: Array) -> str:
        return self._prediction.surprise(stored.state, stored.plan.corrections[0], state)

    def _infeasible(self, measured: Array, broken: str) -> InfeasibleError:
        cause = f"no plan of at most {self.design.max_horizon} steps keeps the limits and ends in the terminal set"
        if measured not in self._regulator.admissible:
            subject = "it, or an input on its way," if self.design.input_delay else "it"
            cause = f"{subject} is outside the limits or the working range"
        shown = f"{measured[: len(self._names)].tolist()}{', with the present memory,' * bool(self.design.memory)}"
        return InfeasibleError(f"the state {shown} is infeasible: {cause}. {broken}".strip())
