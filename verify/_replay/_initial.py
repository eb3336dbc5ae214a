"""The three ways in which an initial state is refuted, each confirmed in Fractions.

It breaks a limit already; or no inputs at all keep the limits from it; or the user gave the whole design, and that has
no plan for it. The last two are shown by weights under which the rows add up to a contradiction.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from setarith.internal import Array, exact as _exact
from setarith.verify._verdict import Verdict

from ._plants import AdmittedPlants


@dataclass(frozen=True, eq=False)
class UnavoidableExit:
    """A plant and N disturbances under which all inputs break a limit. The weights are on the user's own rows."""

    plant: Array
    disturbances: Array  # for steps 0 to N - 1
    on_states: Array  # for steps 1 to N
    on_inputs: Array  # for steps 0 to N - 1


@dataclass(frozen=True, eq=False)
class NoPlan:
    """Weights on the rows of a plan of N steps, and a number in [-1, 1] for each entry of each nominal (x, u)."""

    on_states: Array  # for steps 1 to N - 1
    on_inputs: Array  # for steps 0 to N - 1
    on_terminal: Array
    signs: Array  # for steps 0 to N - 1


@dataclass(frozen=True, eq=False, repr=False)
class InitialRefutation(Verdict):
    """The witness is a state in the log's coordinates. A tuple as ``evidence`` has an entry for each horizon."""

    evidence: UnavoidableExit | tuple[NoPlan, ...] = ()


def gives_whole_design(plants: AdmittedPlants) -> bool:
    """Whether the user gave all that the plans depend on, so that none of it is ours."""
    task = plants.task
    both_or_none = (task.point.signals is None) == (task.point.input is None)
    has_model = plants.prior is not None and plants.log is None and both_or_none and task.disturbance.off_centre is None
    keeps_input_limits = not task.actuator.resolution.any()  # on a grid, our plans overrun them
    return has_model and task.options.terminal is not None and task.options.gives_horizon and keeps_input_limits


def refutes_initial_states(plants: AdmittedPlants, verdict: Verdict) -> bool:
    """Whether the witness is an initial state, or a first measurement of one, that has no plan."""
    task, state = plants.task, _exact.fractions(verdict.witness)
    if task.options.initial is None or state.shape != (plants.n,):
        return False
    lower, upper, noise = map(_exact.fractions, (*task.options.initial, task.signals.noise))
    if not ((lower - noise <= state) & (state <= upper + noise)).all():
        return False
    start, (H, b) = state - _exact.fractions(plants.point[: plants.n]), plants.limits("state")
    if not isinstance(verdict, InitialRefutation):  # no controller could know from this reading that the limits hold
        return bool((H @ start + np.abs(H) @ noise > b).any())
    if isinstance(verdict.evidence, UnavoidableExit):
        return bool(((lower <= state) & (state <= upper)).all()) and _must_exit(plants, start, verdict.evidence)
    horizons = [len(each.signs) for each in verdict.evidence]
    if not gives_whole_design(plants) or horizons != list(range(1, (task.options.max_horizon or 0) + 1)):
        return False
    return all(_has_no_plan(plants, start, each) for each in verdict.evidence)


def _least_input_terms(plants: AdmittedPlants, price: Array, weights: Array) -> Fraction | None:
    """A lower bound on ``price @ u`` over the input's limits, or None. ``weights`` help with the general rows."""
    task, (H, b) = plants.task, plants.limits("input")
    boxed = int(np.isfinite(task.input_limits.lower).sum() + np.isfinite(task.input_limits.upper).sum())
    weights = _exact.fractions(np.maximum(weights[boxed:], 0))
    total, rest = -(weights * b[boxed:]).sum(), price + weights @ H[boxed:]
    for factor, low, high, origin in zip(
        rest, task.input_limits.lower, task.input_limits.upper, plants.point[-plants.m :], strict=True
    ):
        if factor:
            if not np.isfinite(end := low if factor > 0 else high):
                return None
            total += factor * (Fraction(end) - Fraction(origin))
    return Fraction(total)


def _must_exit(plants: AdmittedPlants, start: Array, found: UnavoidableExit) -> bool:
    """The weighted sum of ``H x(j) - b`` is positive whatever the inputs. A delay or a rate limit cannot help."""
    allowed, pushes = plants.disturbances(found.plant), _exact.fractions(found.disturbances)
    if allowed is None or not ((allowed.lower <= pushes) & (pushes <= allowed.upper)).all():
        return False
    plant, (H, b) = _exact.fractions(found.plant), plants.limits("state")
    A, B = plant[:, : plants.n], plant[:, -plants.m :]
    total, costate = Fraction(0), 0 * start  # the sum is total + costate @ x(j), from the last step back
    for weights, on_inputs, push in zip(found.on_states[::-1], found.on_inputs[::-1], pushes[::-1], strict=True):
        weights = _exact.fractions(np.maximum(weights, 0))
        costate = costate + weights @ H
        if (least := _least_input_terms(plants, costate @ B, on_inputs)) is None:
            return False
        total += least + costate @ push - weights @ b
        costate = costate @ A
    return bool(total + costate @ start > 0)


def _has_no_plan(plants: AdmittedPlants, start: Array, found: NoPlan) -> bool:
    """The weighted sum of the plan's rows is positive for all nominal inputs within the limits.

    The tube adds ``Σᵢ |R Φʲ⁻¹⁻ⁱ| d(i)`` to rows R at step j, where ``d(i) = Δ (|ξ(i)| + the tube of M) + w̄``.
    Putting ``sign * ξ`` for ``|ξ|`` only shrinks it, and makes the sum affine in the nominal inputs.
    """
    task, n, horizon = plants.task, plants.n, len(found.signs)
    assert plants.prior is not None and task.options.terminal is not None and task.options.gain is not None
    lower, upper = map(_exact.fractions, plants.prior._given_bounds())
    center, radius, bound = (lower + upper) / 2, (upper - lower) / 2, _exact.fractions(plants.bound)
    (state_H, state_b), (input_H, input_b) = plants.limits("state"), plants.limits("input")
    stack = _exact.fractions(np.vstack([np.eye(n), task.options.gain]))
    powers = [stack[:n]]
    while len(powers) < horizon:
        powers.append(_exact.product(powers[-1], center @ stack))
    on_errors = np.zeros((horizon, n), dtype=object)  # the weight of each d(i) in the sum

    def add_tube(step: int, weights: Array, rows: Array) -> None:
        weights, rows = weights[weights != 0], rows[weights != 0]
        for i, power in zip(reversed(range(step)), powers, strict=False):
            factors = (rows, power) if task.options.tube == "zonotope" else (np.abs(rows), np.abs(power))
            on_errors[i] += weights @ np.abs(_exact.product(*factors)) if len(rows) else 0

    def exact(weights: Array) -> Array:
        return _exact.fractions(np.maximum(weights, 0))

    terminal_H, weights = _exact.fractions(task.options.terminal[0]), exact(found.on_terminal)
    total, costate = -weights @ _exact.fractions(task.options.terminal[1]), weights @ terminal_H
    add_tube(horizon, weights, terminal_H)
    for j in reversed(range(horizon)):
        on_sizes, weights = on_errors[j] @ radius, exact(found.on_inputs[j])
        add_tube(j, on_sizes, stack)
        add_tube(j, weights, input_H @ stack[n:])
        on_pair = costate @ center + on_sizes * _exact.fractions(np.clip(found.signs[j], -1, 1))
        # What is left of the input's price is rounding, which the limits on each nominal input bound.
        if (least := _least_input_terms(plants, on_pair[n:] + weights @ input_H, 0 * found.on_inputs[j])) is None:
            return False
        total += least + on_errors[j] @ bound - weights @ input_b
        costate = on_pair[:n]
        if j:
            weights = exact(found.on_states[j - 1])
            total, costate = total - weights @ state_b, costate + weights @ state_H
            add_tube(j, weights, state_H)
    return bool(total + costate @ start > 0)
