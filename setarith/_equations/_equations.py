"""A plant's equations, as plain data."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np

from setarith._numerics import _inputs
from setarith._numerics._kernel import Array

from ._formulas._assumptions import declared, require_true
from ._formulas._expression import Term, names_in, subterms
from ._formulas._parser import NAME, parse
from ._formulas._symbolic import from_sympy, is_sympy, name_of, variables_in

_KEYS = ("sample_time", "inputs", "derivatives", "next", "parameters")


class Equations:
    """A plant ``dx/dt = f(x, u, p)`` whose input is held between samples, or a map ``x⁺ = f(x, u, p)``.

    Parameters
    ----------
    sample_time
        The time between samples, in the unit of the derivatives. A map does not need one.
    inputs
        The names of the inputs, in order.
    derivatives, next
        One of the two: each state's name, in order, with its formula as text or as a SymPy expression.
        Text is parsed and never run. A decimal in it means exactly that decimal.
        A name may be a SymPy symbol, or a function of time such as ``q(t)``. What it is declared to be, such as
        positive, must hold over its whole range.
    parameters
        Each parameter's name, with its value or ``[lower, upper]``. A parameter is an unknown constant.

    Raises
    ------
    ValueError
        For an unknown name, bad syntax or a bad value. The message starts with the key, and points at the fault.

    Examples
    --------
    >>> tank = Equations(
    ...     sample_time=2.0, inputs=["pump"], derivatives={"level": "pump-a*sqrt(level)"}, parameters={"a": [0.4, 0.5]}
    ... )
    >>> tank.state_names, tank.to_json()["derivatives"]
    (('level',), {'level': 'pump - a * sqrt(level)'})
    """

    def __init__(
        self,
        *,
        sample_time: Any = None,
        inputs: Sequence[Any] = (),
        derivatives: Mapping[Any, Any] | None = None,
        next: Mapping[Any, Any] | None = None,
        parameters: Mapping[Any, Any] | None = None,
    ) -> None:
        if (derivatives is None) == (next is None):
            raise ValueError("give either derivatives or next: a table from each state to its formula")
        self._key, formulas = ("next", next) if derivatives is None else ("derivatives", derivatives)
        parameters = {} if parameters is None else parameters
        if not isinstance(formulas, Mapping) or not formulas:
            raise ValueError(f"{self._key} must be a table from each state to its formula, not {formulas!r}")
        if not isinstance(parameters, Mapping):
            raise ValueError(f"parameters must be a table from each name to its value or range, not {parameters!r}")
        if isinstance(inputs, str) or not isinstance(inputs, Sequence):
            raise ValueError(f"inputs must be a list of names, not {inputs!r}")
        self._sample_time = _sample_time(sample_time, needed=self.is_continuous)
        self._state_names, self._input_names = tuple(map(name_of, formulas)), tuple(map(name_of, inputs))
        parameter_names = tuple(map(name_of, parameters))
        names = _distinct({self._key: self._state_names, "inputs": self._input_names, "parameters": parameter_names})
        self._parameters = {
            name: _range(value, f"parameters.{name}")
            for name, value in zip(parameter_names, parameters.values(), strict=True)
        }
        self._formulas = tuple(
            _formula(formula, names, f"{self._key}.{state}")
            for state, formula in zip(self._state_names, formulas.values(), strict=True)
        )
        variables = variables_in([*formulas, *inputs, *parameters, *formulas.values()], names)
        self._declared = [(name_of(variable), facts) for variable in variables if (facts := declared(variable))]
        self._require_assumptions_on(self._parameters)

    def _require_assumptions(self, lower: Array, upper: Array) -> None:
        """Raise ValueError if what was declared of a SymPy symbol fails within these limits on states and inputs."""
        ends = zip(lower.tolist(), upper.tolist(), strict=True)
        self._require_assumptions_on(dict(zip(self._state_names + self._input_names, ends, strict=True)))

    def _require_assumptions_on(self, ranges: Mapping[str, tuple[float, float]]) -> None:
        for name, facts in self._declared:
            if name in ranges:
                require_true(name, facts, *ranges[name])

    @property
    def state_names(self) -> tuple[str, ...]:
        """The states, in the order of their formulas."""
        return self._state_names

    @property
    def input_names(self) -> tuple[str, ...]:
        """The inputs, in the order given."""
        return self._input_names

    @property
    def parameters(self) -> Mapping[str, tuple[float, float]]:
        """Each parameter's lower and upper bound, which are equal where it is known."""
        return MappingProxyType(self._parameters)

    @property
    def names(self) -> tuple[str, ...]:
        """The states, then the inputs, then the parameters."""
        return (*self._state_names, *self._input_names, *self._parameters)

    @property
    def sample_time(self) -> float | None:
        """The time between samples. None for a map that was given without one."""
        return self._sample_time

    @property
    def is_continuous(self) -> bool:
        """Whether the formulas are derivatives, and not next states."""
        return self._key == "derivatives"

    @property
    def formulas(self) -> tuple[Term, ...]:
        """One for each state. ``str`` gives the text."""
        return self._formulas

    def place(self, row: int) -> str:
        """The key of one state's formula, such as ``derivatives.level``, for a message."""
        return f"{self._key}.{self._state_names[row]}"

    def to_json(self) -> dict[str, Any]:
        """Lists, tables, text and doubles that `from_json` turns into equal equations. The order of the keys counts."""
        return {
            "sample_time": self._sample_time,
            "inputs": list(self._input_names),
            self._key: dict(zip(self._state_names, map(str, self._formulas), strict=True)),
            "parameters": {name: list(ends) for name, ends in self._parameters.items()},
        }

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Equations:
        """The equations that `to_json` wrote. Other keys are ignored."""
        return cls(**{key: document[key] for key in _KEYS if key in document})

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_json, (self.to_json(),), {"_declared": self._declared}

    def _identity(self) -> tuple[Any, ...]:
        signals = (self._key, self._sample_time, self._state_names, self._input_names)
        return (*signals, self._formulas, frozenset(self._parameters.items()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Equations) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        return f"Equations({', '.join(f'{key}={value!r}' for key, value in self.to_json().items())})"


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def _sample_time(value: Any, needed: bool) -> float | None:
    if value is None:
        if needed:
            raise ValueError("sample_time is missing: derivatives need the time between samples")
        return None
    if not (_is_number(value) and 1e-100 <= _inputs.enclose(value, "sample_time")[0] <= 1e100):
        raise ValueError(f"sample_time must be one positive number, from 1e-100 to 1e100, not {value!r}")
    return float(value)


def _distinct(groups: Mapping[str, Sequence[Any]]) -> list[str]:
    """All the names, once each has been found fit for a formula."""
    seen: dict[str, str] = {}
    for key, names in groups.items():
        for name in names:
            if getattr(name, "is_Derivative", False):
                raise ValueError(f"{key}: {name} is not a name. Give it one, as a state of its own.")
            if not (isinstance(name, str) and NAME.fullmatch(name)):
                raise ValueError(f"{key}: {name!r} is not a name. Use letters, digits and _, and start with a letter.")
            if name in seen:
                raise ValueError(f"{key}: the name {name!r} is already used in {seen[name]}")
            seen[name] = key
    return list(seen)


def _range(value: Any, place: str) -> tuple[float, float]:
    """Doubles around a parameter's values."""
    if hasattr(value, "_given_bounds"):
        value = [end.tolist() for end in value._given_bounds()]
    value = value.tolist() if isinstance(value, np.ndarray) else value
    ends = list(value) if isinstance(value, list | tuple) else [value, value]
    if len(ends) != 2 or not all(map(_is_number, ends)) or any(end != end for end in ends):
        raise ValueError(f"{place} must be a number or [lower, upper], not {value!r}")
    below, above, _ = _inputs.enclose(ends, place)
    lower, upper = float(below[0]), float(above[1])
    if not (math.isfinite(lower) and math.isfinite(upper)):
        raise ValueError(f"{place} must be finite, not {value!r}")
    if lower > upper:
        raise ValueError(f"{place}: the lower bound {lower} is above the upper bound {upper}")
    return lower, upper


def _formula(formula: Any, names: list[str], place: str) -> Term:
    if is_sympy(formula):
        term = from_sympy(formula, place)
        # The text below would confuse a symbol with the constant, or with a formula that its name spells.
        unknown = sorted(names_in(term).difference(names))
        if unknown:
            raise ValueError(f"{place}: unknown name {unknown[0]!r}: it is no state, input or parameter.")
        if "pi" in names and any(part.operation == "pi" for part in subterms(term)):
            raise ValueError(f"{place}: the constant pi is used, so nothing else may have that name")
        formula = str(term)
    elif _is_number(formula):
        formula = str(formula)
    if not isinstance(formula, str):
        raise ValueError(f"{place} must be a formula, as text or a SymPy expression, not {formula!r}")
    return parse(formula, names, place)
