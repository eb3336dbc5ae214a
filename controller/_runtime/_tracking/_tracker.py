"""A controller for set points and constant loads, whose every input passes through the safety filter."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from setarith.controller._guard._gate import Sample
from setarith.controller._runtime._controller import Controller
from setarith.controller._runtime._policies._filter import FAR, Filter
from setarith.controller._runtime._policies._offer import Offer
from setarith.controller._runtime._step import Step
from setarith.controller._runtime._step_arguments import read_vector
from setarith.internal import Array
from setarith.verify import Verdict

from ._lead import paced
from ._nearest import HoldableSetPoints
from ._stability import stability
from ._tuning import tracking_tables


class Tracker:
    """Follows set points, and leaves no offset under a constant load. No choice here needs a new certificate.

    It estimates the load from the model's one-step error, and asks the controller's filter for the input of an LQR
    about the steady state that has this load and the set point. The limits are kept as by `Controller.filter`. Where
    saturation would make that LQR swing for ever, a far set point pulls less than in proportion. That the set point
    is reached from anywhere is not proved. Measured signals act as feed-forward.

    Each argument defaults to the value in the problem's ``[tracking]`` table. What is given in neither is chosen:
    the briskest tuning that is stable on the whole model, and that does not chase noise.

    Parameters
    ----------
    controller : Controller
        It keeps the plan and the memory: call its `observe`, `ready` and `reset` as usual.
    tracked : list of str, optional
        The signals that have set points. By default, as many as the inputs can hold.
    output_weight, input_weight : float or list, optional
        The LQR's weights on each tracked signal and each input, in units of its half range. At best 1 and 0.1.
    load_steps : float, optional
        The steps over which the load is averaged, 1 or more. At best 3.3.

    Raises
    ------
    ValueError
        If the inputs cannot hold the tracked signals, which it names, or an argument is out of range.

    Examples
    --------
    >>> from setarith import UncertainSystem
    >>> from setarith.controller import Problem, certify
    >>> limits = {"state_min": [-2], "state_max": [2], "input_min": [-1], "input_max": [1]}
    >>> tracker = Tracker(certify(Problem(model=UncertainSystem([[0.9]], [[0.5]], 0.1), **limits)).controller())
    >>> x = 0.0
    >>> for _ in range(60):
    ...     x = 0.9 * x + 0.5 * tracker.step(x, set_point=1.5).input[0] - 0.08
    >>> print(round(x, 6), tracker.stability.status)
    1.5 proved
    """

    def __init__(
        self,
        controller: Controller,
        tracked: Sequence[str] | str | None = None,
        output_weight: Any = None,
        input_weight: Any = None,
        load_steps: float | None = None,
    ) -> None:
        if not isinstance(controller, Controller):
            raise TypeError(f"a Tracker needs a Controller, such as result.controller(), not {controller!r:.60}")
        self.controller, self._runner, design = controller, controller._runner, controller.design
        with self._runner.lock:
            tuning = output_weight, input_weight, load_steps
            self._tables = tables = tracking_tables(self._runner.typical, tracked, *tuning, self._runner.horizons)
        self.tracked = tuple(design.state_names[k] for k in tables.tracked)
        self._places = np.array(tables.tracked)
        self._origin, self._reach = design.operating_state[self._places], FAR * design.state_range
        self._estimate = self._runner.run, np.zeros(design.modelled)  # the controller's run, and the load in it

    def __getstate__(self) -> dict[str, Any]:
        with self._runner.lock:  # the programs, which another thread may be using, are built anew
            return {name: value for name, value in self.__dict__.items() if name not in ("_holdable", "_filter")}

    def __repr__(self) -> str:
        return f"<Tracker of {', '.join(self.tracked)} by {', '.join(self.controller.design.input_names)}>"

    @property
    def output_weight(self) -> Array:
        """The weight in use for each tracked signal."""
        return self._tables.tuning.output_weight.copy()

    @property
    def input_weight(self) -> Array:
        """The weight in use for each input."""
        return self._tables.tuning.input_weight.copy()

    @property
    def load_steps(self) -> float:
        """The steps over which the load is averaged."""
        return float(self._tables.tuning.load_steps)

    @property
    def load(self) -> Array:
        """The estimate of what is added to each state or output at every step, in the design's units."""
        run, load = self._estimate
        return load.copy() if run == self._runner.run else np.zeros(len(load))

    @cached_property
    def stability(self) -> Verdict:
        """Whether the loop, with its load estimate, is stable on every plant of the model while the filter is idle.

        If it is, a constant load leaves no offset. A witness is a plant ``[A B]`` in Fractions. The claim holds near
        the set point, and leaves out rounding to the actuator's grid. The limits are kept whatever the verdict.
        """
        return stability(self.controller.design, self._tables)

    def reset(self) -> None:
        """Forget the load, and reset the controller."""
        self.controller.reset()

    def nearest(self, set_point: Any) -> Array:
        """The closest set point that can be held, under the present load and the last measured signals.

        It takes a set point as `step` does, and gives a value for each tracked signal. One that can be held is
        returned as it is. The others stop half a percent short of the edge. It changes nothing.
        """
        wanted, design = self._read(set_point), self.controller.design
        with self._runner.lock:
            last = np.array(self._runner.guard.memory.last or design.operating_state)[: len(design.center)]
            state = np.clip(last - design.operating_state, -self._reach, self._reach)
            target = self._target(deviation := self._deviation(wanted), self.load, state, math.inf)
        is_held = np.array_equal(target, deviation)
        return wanted if is_held else self._runner.real_signals(self._tables.tracked, self._origin + target)

    def step(self, y: Any, set_point: Any, time_budget: float | None = None, *, recover: bool = False) -> Step:
        """The input that steers toward a set point, or toward the nearest that can be held.

        The other parameters, the errors and the warnings are those of `Controller.step`.

        Parameters
        ----------
        set_point : float, sequence or dict
            In the log's coordinates: a value for each tracked signal, in order or by name. It may change at any step.

        Returns
        -------
        Step
            Its ``changed`` says whether the filter altered the LQR's input.
        """
        tables, load = self._tables, None

        def policy(sample: Sample, deadline: float) -> Offer:
            nonlocal load
            goal = self._deviation(self._read(set_point))
            state = np.minimum(np.maximum(sample.state, -self._reach), self._reach)
            load = self._updated_load(state)
            target = paced(self._target(goal, load, state, deadline), state[self._places], tables.lead)
            wanted = tables.state_gain.dot(state) + tables.load_gain.dot(load) + tables.set_point_gain.dot(target)
            return self._filter.propose(sample, wanted + self.controller.design.operating_input, deadline)

        with self._runner.lock:
            step = self._runner.step(y, policy, time_budget, recover)
            if load is not None:  # only now, as a step that raises records nothing
                self._estimate = self._runner.run, load
        return step

    @cached_property
    def _holdable(self) -> HoldableSetPoints:
        tables, horizon = self._tables, self._runner.horizons[self._tables.horizon - 1]
        steady = tables.steady_set_point, tables.steady_load
        return HoldableSetPoints(self.controller.design, horizon, steady, tables.set_point_unit)

    @cached_property
    def _filter(self) -> Filter:
        return self._runner.filter_for(self._tables.metric)

    def _read(self, set_point: Any) -> Array:
        if isinstance(set_point, Mapping):
            if set(set_point) != set(self.tracked):
                raise ValueError(f"the set point names {list(set_point)}, but {list(self.tracked)} are tracked")
            set_point = [set_point[name] for name in self.tracked]
        return read_vector(set_point, "the set point", self.tracked)

    def _deviation(self, set_point: Array) -> Array:
        return np.asarray(self._runner.mapped_signals(self._tables.tracked, set_point) - self._origin)

    def _updated_load(self, state: Array) -> Array:
        """The estimate sees the input that was applied, not the one that was wanted, so nothing winds up."""
        design, load = self.controller.design, self.load
        if (last := self._runner.guard.memory.last) is None:
            return load
        with np.errstate(all="ignore"):
            prediction = design.center.dot(last - np.concatenate([design.operating_state, design.operating_input]))
            error = (state - prediction)[: len(load)]
        most = 2 * design.state_range[: len(load)]  # so that one wild reading is soon forgotten
        return np.asarray(load + self._tables.load_rate * (np.fmin(np.fmax(error, -most), most) - load))

    def _target(self, goal: Array, load: Array, state: Array, deadline: float) -> Array:
        loads = np.concatenate([load, state[len(load) : self.controller.design.signals]])
        target = self._holdable.nearest(goal, loads, deadline)
        return np.clip(goal, self._tables.lowest, self._tables.highest) if target is None else target
