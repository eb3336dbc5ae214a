"""The predictive controller as its user sees it. Every input comes from the guard."""

from __future__ import annotations

import copy
import os
from typing import Any

from setarith.controller._guard._gate import Sample
from setarith.verify import Certificate, Design

from ._mapped import runner_for
from ._policies._offer import Offer
from ._step import Step
from ._step_arguments import read_vector


class Controller:
    """A variable-horizon tube controller, and a safety filter for any other. See `load` and `Result.controller`.

    It keeps its last plan and its memory, so make one call of `step`, `filter` or `observe` for each sample, in order,
    and call `reset` before another run. A call that raises records nothing, so follow it with `observe`, or a step with
    ``recover``, for the same sample. Threads that share a controller take turns. Every signal and input is in the log's
    coordinates. With static maps that holds too, but ``design``, `Step.state` and `Step.plan` are in mapped units.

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
        self.design = certificate if isinstance(certificate, Design) else certificate.design
        self._runner = runner_for(certificate)

    def __copy__(self) -> Controller:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _runner=copy.copy(self._runner))
        return twin

    def __repr__(self) -> str:
        signals = self.design.state_names[: self.design.signals]
        return f"<Controller from {', '.join(signals)} to {', '.join(self.design.input_names)}>"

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
        return not self._runner.guard.memory.missing

    def reset(self) -> None:
        """Forget the stored plan and the memory, and with them the load that a `Tracker` has estimated."""
        self._runner.reset()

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
        self._runner.observe(y, u)

    def feasible(self, y: Any = None, *, x: Any = None) -> bool:
        """Whether these signals, with the present memory, have a checked plan. It changes nothing.

        Raises `SolverError` if it cannot tell.
        """
        return self._runner.feasible(_either(y, x))

    def settling_bound(self, y: Any = None, *, x: Any = None) -> int:
        """The calls of `step` within which the terminal set is reached from here, never to be left. It changes nothing.

        It holds under any time budget, for a run of `step` that starts here: after `reset`, `observe` or `filter`.
        Raises `InfeasibleError` or `SolverError`, as `step` would.
        """
        return self._runner.settling_bound(_either(y, x))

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
        return self._runner.step(_either(y, x), None, time_budget, recover)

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

        def policy(sample: Sample, deadline: float) -> Offer:
            # Read only now: if the sample is lost, what is wanted may well have been computed from it.
            values = read_vector(wanted, "the wanted input", self.design.input_names)
            return self._runner.filtered(sample, values, deadline)

        return self._runner.step(_either(y, x), policy, time_budget, recover)

    def _start_from(self, state: Any) -> None:
        """Reset, and take the memory from a whole state, so that the controller is ready."""
        self._runner.reset(read_vector(state, "the whole state", self.design.state_names))


def _either(y: Any, x: Any) -> Any:
    if y is not None and x is not None:
        raise TypeError("x is another name for y: give only one of them")
    return x if y is None else y
