"""To which parameters and terms an enclosure owes its width. These are estimates from sampled steps, for advice."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from setarith._numerics._kernel import Array
from setarith._numerics._subdivision import Bounds, sample_shares

from ._equations import Equations
from ._formulas._expression import Term, names_in
from ._quantities import without_far_limits
from ._simulation import Simulator, as_function
from ._structure import nonlinear_terms

_SAMPLES = 16


class Cause(NamedTuple):
    """Each effect is how far the cause can move a next state, as a share of the distance to that state's limits."""

    name: str
    remedy: str
    at_limits: float
    at_point: float


def causes(equations: Equations, box: Bounds, point: Array) -> list[Cause]:
    """Each uncertain parameter, by its range, and each nonlinear term, by how far it is from its tangent."""
    plant, n = Simulator(equations), len(equations.state_names)
    signals, spare = equations.state_names + equations.input_names, np.maximum(np.abs(point), 1.0)
    box = without_far_limits(box, point)
    is_limited = np.isfinite(box.upper - box.lower)
    box = Bounds(
        *(np.where(np.isfinite(end), end, point + side * spare) for side, end in zip((-1, 1), box, strict=True))
    )
    weights = (2 / (box.upper - box.lower) * (is_limited | ~is_limited[:n].any()))[:n]
    starts = [point, *box.points(sample_shares(len(point), _SAMPLES)).lower.T]

    def steps(variant: Simulator, parameters: Array) -> Array:
        return np.array([variant.step(start[:n], start[n:], parameters) for start in starts])

    def effects(difference: Array) -> tuple[float, float]:
        sizes = (np.nan_to_num(np.abs(difference)) * weights).max(axis=1)
        return float(sizes.max()), float(sizes[0])

    found = []
    for k, (name, (lower, upper)) in enumerate(equations.parameters.items()):
        if lower < upper:
            low, high = (
                steps(plant, np.where(np.arange(len(end)) == k, end, plant.nominal)) for end in plant.parameters
            )
            remedy = f"Narrow the range of {name}, now [{lower:g}, {upper:g}]."
            found.append(Cause(f"the parameter {name}", remedy, *effects((high - low) / 2)))
    nominal, values = steps(plant, plant.nominal), np.concatenate([point, plant.nominal])
    for term in dict.fromkeys(part for formula in equations.formulas for part in nonlinear_terms(formula, signals)):
        remedy = f"Narrow the limits on {' and '.join(name for name in signals if name in names_in(term))}."
        with suppress(ArithmeticError, ValueError):  # a term is left out if its tangent makes no valid formula
            straight = _replaced(equations, term, _tangent(term, equations.names, values, box.upper - box.lower))
            found.append(Cause(f"the term {term}", remedy, *effects(steps(straight, plant.nominal) - nominal)))
    return found


def _tangent(term: Term, names: tuple[str, ...], values: Array, widths: Array) -> str:
    """The term's tangent in the signals, which are the first names, by central differences."""
    function = as_function(term, names)
    text = repr(float(function(values.tolist())))
    for k, shift in enumerate(1e-6 * widths):
        above, below = (function((values + side * shift * np.eye(len(values))[k]).tolist()) for side in (1, -1))
        if above != below:
            text += f" + {float((above - below) / (2 * shift))!r} * ({names[k]} - {float(values[k])!r})"
    return text


def _replaced(equations: Equations, term: Term, text: str) -> Simulator:
    """The plant with this text in place of the term."""

    def rewritten(part: Term) -> Term:
        if part == term:
            return Term("name", text=f"({text})")
        return part._replace(operands=tuple(map(rewritten, part.operands)))

    formulas = dict(zip(equations.state_names, (str(rewritten(part)) for part in equations.formulas), strict=True))
    key = "derivatives" if equations.is_continuous else "next"
    return Simulator(Equations.from_json(equations.to_json() | {key: formulas}))
