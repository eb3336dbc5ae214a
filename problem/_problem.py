"""What the user asks for, checked once and put in one form."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from setarith._numerics import _inputs
from setarith._numerics._kernel import Array
from setarith._system import UncertainSystem, half_widths

from ._log import Log

MAX_STATES = 40
MAX_INPUTS = 20
MAX_HORIZON = 100
MAX_PLAN = 1_000  # horizon times (states + inputs); memory grows with its cube
MAX_ROWS = 5_000  # of the terminal set, and of each kind of limit


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """A design task. The fields mirror the problem file, which docs/problem-file.md describes.

    ``data`` is a `Log` or several. ``model`` is an `UncertainSystem` or an exact discrete-time python-control system.
    ``disturbance`` is a bound per state or ``"estimate"``; if absent, it is the model's own.
    Raises ValueError or TypeError, with the field's name, for anything that does not fit.
    """

    data: Log | Sequence[Log] = ()
    every: int = 1
    method: str = "set-membership"
    model: Any = None
    disturbance: Any = None
    margin: float = 1.2
    measurement_noise: Any = 0.0
    operating_state: Any = None
    operating_input: Any = None
    state_min: Any = None
    state_max: Any = None
    input_min: Any = None
    input_max: Any = None
    state_H: Any = None
    state_b: Any = None
    input_H: Any = None
    input_b: Any = None
    gain: Any = None
    terminal_H: Any = None
    terminal_b: Any = None
    tube: str = "zonotope"
    max_horizon: int = 10
    gamma: float = 1.0
    weight: Any = None
    initial_state: Any = None
    initial_min: Any = None
    initial_max: Any = None

    def __post_init__(self) -> None:
        self._read_plant()
        n, m = len(self.state_names), len(self.input_names)
        if not (1 <= n <= MAX_STATES and 1 <= m <= MAX_INPUTS):
            raise ValueError(f"the plant has {n} states and {m} inputs; 1 to {MAX_STATES} and 1 to {MAX_INPUTS} work")
        self._read_options()
        self._read_disturbance(n)
        shapes = {"operating_state": (n,), "operating_input": (m,), "gain": (m, n), "weight": (m, m)}
        for name, shape in (shapes | dict.fromkeys(("initial_state", "initial_min", "initial_max"), (n,))).items():
            self._read_array(name, shape)
        for kind, size in (("state", n), ("input", m), ("terminal", n)):
            self._read_rows(kind, size)
        self._read_box("state", self.state_names)
        self._read_box("input", self.input_names)
        self._check_combinations()

    @property
    def logs(self) -> tuple[Log, ...]:
        return (self.data,) if isinstance(self.data, Log) else tuple(self.data)

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.logs[0].state_names if self.logs else tuple(f"x{i + 1}" for i in range(len(self.model.A)))

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.logs[0].input_names if self.logs else tuple(f"u{i + 1}" for i in range(self.model.B.shape[1]))

    @property
    def initial_box(self) -> tuple[Array, Array] | None:
        """The lowest and highest initial state, if any is claimed."""
        if self.initial_state is not None:
            return self.initial_state, self.initial_state
        return None if self.initial_min is None else (self.initial_min, self.initial_max)

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _doubles(self, name: str) -> Array:
        """Rounding either way would let a verdict be about another problem than the user's."""
        values, _, exact = _inputs.enclose(getattr(self, name), name)
        if exact is not None:
            raise ValueError(f"{name} holds a number that is not a double: round it yourself, to the safe side")
        return values

    def _read_plant(self) -> None:
        self._set("data", self.logs)
        if not all(isinstance(log, Log) for log in self.logs):
            raise TypeError("data must be a Log or a list of them: use Log(states, inputs) or Log.from_frame")
        if self.model is not None and not isinstance(self.model, UncertainSystem):
            self._set("model", UncertainSystem.from_control(self.model))
        if self.model is None and not self.logs:
            raise ValueError("nothing describes the plant: give data, a model, or both")
        sizes = {log.name: (log.states.shape[1], log.inputs.shape[1]) for log in self.logs[:1]}
        others = [(log.name, (log.states.shape[1], log.inputs.shape[1])) for log in self.logs[1:]]
        for name, size in others + ([] if self.model is None else [("the model", self.model.B.shape)]):
            for first, expected in sizes.items():
                if size != expected:
                    raise ValueError(f"{name} has (states, inputs) = {size}, but {first} has {expected}")

    def _read_options(self) -> None:
        for name, choices in (("method", ("set-membership", "data-driven")), ("tube", ("zonotope", "interval"))):
            if getattr(self, name) not in choices:
                raise ValueError(f'{name} must be "{choices[0]}" or "{choices[1]}", not {getattr(self, name)!r}')
        for name, most in (("every", 10**9), ("max_horizon", MAX_HORIZON)):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not 1 <= int(value) <= most:
                raise ValueError(f"{name} must be a whole number from 1 to {most}, not {value!r}")
            self._set(name, int(value))
        for name, least in (("gamma", 0), ("margin", 1)):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, numbers.Real) or not least < float(value) < math.inf:
                raise ValueError(f"{name} must be a finite number above {least}, not {value!r}")
            self._set(name, float(value))

    def _read_disturbance(self, n: int) -> None:
        self._set("measurement_noise", half_widths(self._doubles("measurement_noise"), "measurement_noise", n))
        bound = self.disturbance
        if bound is None and self.model is None:
            raise ValueError('disturbance is missing: give a bound for each state, or "estimate"')
        if bound is None:
            self._set("disturbance", self.model.disturbance)
        elif not isinstance(bound, str):
            self._set("disturbance", half_widths(self._doubles("disturbance"), "disturbance", n))
        elif bound != "estimate":
            raise ValueError(f'disturbance must be a bound for each state or "estimate", not {bound!r}')
        elif not self.logs:
            raise ValueError('disturbance is "estimate", but there is no log to estimate it from: give a bound')

    def _read_array(self, name: str, shape: tuple[int | None, ...]) -> None:
        if getattr(self, name) is not None:
            self._set(name, _inputs.doubles(getattr(self, name), name, shape))

    def _read_rows(self, kind: str, size: int) -> None:
        if (getattr(self, f"{kind}_H") is None) != (getattr(self, f"{kind}_b") is None):
            raise ValueError(f"{kind}_H and {kind}_b go together, but only one is given")
        self._read_array(f"{kind}_H", (None, size))
        if (H := getattr(self, f"{kind}_H")) is not None:
            self._read_array(f"{kind}_b", (len(H),))
            if len(H) > MAX_ROWS:
                raise ValueError(f"{kind}_H has {len(H)} rows, past the limit of {MAX_ROWS}: remove redundant ones")
            if (void := ~H.any(axis=1) & (getattr(self, f"{kind}_b") <= 0)).any():
                raise ValueError(f"row {void.argmax() + 1} of {kind}_H is all zero, and its bound is not positive")

    def _read_box(self, kind: str, names: tuple[str, ...]) -> None:
        ends = []
        for name, absent in ((f"{kind}_min", -np.inf), (f"{kind}_max", np.inf)):
            end = np.full(len(names), absent) if getattr(self, name) is None else self._doubles(name)
            _inputs.require_shape(end, name, (len(names),))
            self._set(name, _inputs.frozen(end))
            ends.append(end)
        for name, low, high in zip(names, *ends, strict=True):
            if not low < high:
                raise ValueError(f"{kind}_min is {low} and {kind}_max is {high} for {name}, which leaves no room")

    def _check_combinations(self) -> None:
        if self.max_horizon > (most := MAX_PLAN // len(self.state_names + self.input_names)):
            raise ValueError(f"max_horizon is {self.max_horizon}, past the limit of {most} for a plant of this size")
        if self.terminal_H is not None and self.gain is None:
            raise ValueError("terminal_H is given without gain: a terminal set is invariant only under its own gain")
        if self.weight is not None and not (np.array_equal(self.weight, self.weight.T) and _is_definite(self.weight)):
            raise ValueError("weight must be symmetric and positive definite")
        box = [end is not None for end in (self.initial_min, self.initial_max)]
        if any(box) and (not all(box) or self.initial_state is not None):
            raise ValueError("give either initial_state, or both initial_min and initial_max")
        if all(box) and (self.initial_min > self.initial_max).any():
            name = self.state_names[int(np.argmax(self.initial_min > self.initial_max))]
            raise ValueError(f"initial_min is above initial_max for {name}")


def _is_definite(weight: Array) -> bool:
    """With room to spare, in any units."""
    sizes = np.diag(weight)
    return bool(sizes.min() > 0 and np.linalg.eigvalsh(weight / np.outer(sizes**0.5, sizes**0.5)).min() > 1e-12)
