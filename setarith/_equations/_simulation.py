"""The equations in plain floats, for sampled runs and searches. Nothing here is proved."""

import math
import operator
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from setarith._numerics._kernel import Array
from setarith._numerics._subdivision import Bounds
from setarith._numerics._warnings import without_warnings

from ._equations import Equations
from ._formulas._expression import Term

_OPERATIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": math.pow,
    "negative": operator.neg,
    "arctan": math.atan,
    "abs": abs,
    "min": min,
    "max": max,
}


def as_function(term: Term, names: Sequence[str]) -> Callable[[list[float]], float]:
    """The term as a function of the list of the names' values."""
    if term.operation == "name":
        return operator.itemgetter(names.index(term.text))
    if not term.operands:
        constant = math.pi if term.operation == "pi" else float(term.text)
        return lambda _: constant
    operation, (first, *others) = _OPERATIONS[term.operation], (as_function(part, names) for part in term.operands)
    if not others:
        return lambda values: operation(first(values))
    if len(others) > 1:
        return lambda values: operation(first(values), *(other(values) for other in others))
    second = others[0]
    return lambda values: operation(first(values), second(values))


class Simulator:
    """The plant that equations describe, one step at a time. It pickles.

    ``parameters`` holds the bounds of the parameters, in their order in the equations.

    >>> decay = Simulator(Equations(sample_time=1.0, derivatives={"x": "-a * x"}, parameters={"a": [1, 2]}))
    >>> decay.step([1.0], [], [2.0]).round(6).tolist()
    [0.135335]
    """

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.parameters = Bounds(*np.array(list(equations.parameters.values())).reshape(-1, 2).T)
        self.nominal = 0.5 * self.parameters.lower + 0.5 * self.parameters.upper
        self._formulas = [as_function(formula, equations.names) for formula in equations.formulas]

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulator, (self.equations,)

    def formulas(self, values: list[float]) -> list[float]:
        """Each formula at these states, inputs and parameters. All are NaN where one is not defined."""
        try:
            return [formula(values) for formula in self._formulas]
        except (ArithmeticError, ValueError):
            return [math.nan] * len(self._formulas)

    def step(self, state: Any, input: Any, parameters: Any = None, share: float = 1.0) -> Array:
        """The next state, with no disturbance, to about ten digits. NaN if the flow leaves the formulas' domain.

        The state and input are in the plant's own units. The parameters default to the middles of their ranges.
        With derivatives, ``share`` stops the flow after that part of the sample time.
        """
        from scipy.integrate import odeint

        start = np.array(state, dtype=float)
        held = np.concatenate([np.ravel(input), self.nominal if parameters is None else parameters]).tolist()
        if len(start) != len(self._formulas) or len(start) + len(held) != len(self.equations.names):
            raise ValueError(f"a state, an input and parameters are needed for {', '.join(self.equations.names)}")
        first = np.array(self.formulas(start.tolist() + held))
        if not self.equations.is_continuous:
            return first
        times = [0.0, share * (self.equations.sample_time or 0.0)]
        # The unknown is the displacement, so that a large level costs no digits.
        with without_warnings():
            moved, report = odeint(
                lambda move, _: self.formulas((start + move).tolist() + held),
                np.zeros(len(start)),
                times,
                tcrit=times[1:],  # the solver would step past the end, where a tank may have run dry
                rtol=1e-11,
                atol=1e-15 * np.abs(start) + 1e-14 * np.abs(first).max() * times[1] + 1e-100,
                mxstep=100_000,
                full_output=True,
            )
        return np.asarray(start + moved[1] if report["message"] == "Integration successful." else start * math.nan)

    def fast_octaves(self, points: Array, states: Collection[str]) -> int:
        """How often to halve a step until these states, left to themselves, take about that long to settle.

        Each row of ``points`` holds a state and an input at which to look.
        """
        if not self.equations.is_continuous:
            return 0
        rates = [0.0]
        for point in points.tolist():
            values = point + self.nominal.tolist()
            for k in (k for k, name in enumerate(self.equations.state_names) if name in states):
                shift = 1e-7 * (abs(values[k]) or 1.0)
                moved = [*values[:k], values[k] + shift, *values[k + 1 :]]
                rates.append((self.formulas(values)[k] - self.formulas(moved)[k]) / shift)
        return min(max(math.frexp(np.nanmax(rates) * (self.equations.sample_time or 0.0) / 5)[1], 0), 24)

    def equilibrium(self, guess: Array, free: Array, box: Bounds) -> Array:
        """A state and input, side by side, at which the nominal plant rests as nearly as any found.

        Only the coordinates in the boolean mask ``free`` move from the guess, and they stay within the box.
        """
        from scipy.optimize import least_squares

        n, width = len(self._formulas), box.upper - box.lower
        scale = np.where(np.isfinite(width), width, np.maximum(np.abs(guess), 1.0))
        time = self.equations.sample_time if self.equations.is_continuous else None

        def point(shift: Array) -> Array:
            result = guess.copy()
            result[free] = np.clip(guess[free] + scale[free] * shift, box.lower[free], box.upper[free])
            return result

        def residual(shift: Array, pull: float, anchor: Array) -> Array:
            at = point(shift)
            values = np.array(self.formulas(at.tolist() + self.nominal.tolist()))
            drift = (values - at[:n] if time is None else values * time) / scale[:n]
            return np.concatenate([np.nan_to_num(drift, nan=1e6).clip(-1e12, 1e12), pull * (shift - anchor)])

        # A weak pull picks the equilibrium nearest to the guess. It is then relaxed, so that it leaves no error.
        shift, bounds = np.zeros(np.count_nonzero(free)), [((end - guess) / scale)[free] for end in box]
        for pull in (1e-3, 1e-6, 1e-9):
            tolerances = {"xtol": 1e-15, "ftol": 1e-15, "gtol": None}
            shift = least_squares(residual, shift, bounds=bounds, args=(pull, shift), method="dogbox", **tolerances).x
        return point(shift)
