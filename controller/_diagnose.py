"""What would help when there is no certificate: facts about the failed design, and changes that were proved."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from setarith._dynamics._small_gain import spectral_radius
from setarith._dynamics._terminal_set import FEW_STATES
from setarith._numerics._kernel import Array
from setarith.problem._problem import MAX_HORIZON, MAX_PLAN, Problem

from ._attempt import Progress, attempt
from ._design._limits import Limits
from ._design._terminal import small_gain, terminal_set
from ._failure import listed
from ._identification._model import Model
from ._result import Result
from ._runtime._plant import Plant

# Changes to a problem, and what to say once they are proved. Each kind of remedy yields them best first.
Remedy = tuple[dict[str, Any], str]
# The whole job on a changed problem, with its model if the change leaves that as it is.
Run = Callable[[Problem, Model | None], Result]

_STRIDES = (2, 5, 10, 20, 30, 50, 100, 200, 500)
_MODEL_FIELDS = {"every", "method", "disturbance"}


def _quietly(problem: Problem, model: Model | None) -> Result:
    return attempt(problem, lambda _: None, model, explain=False)


def with_diagnosis(result: Result, progress: Progress, run: Run = _quietly) -> Result:
    """The failed result with advice. A change to the problem is offered only if ``run`` gave it a certificate."""
    problem, model, gain = result.problem, result._model, result._gain
    if model is None or gain is None or result.stage == "limits":
        return result
    progress("Looking for what would help")
    limits, facts = Limits(problem, model), []
    if result.stage == "initial states":
        kinds = [_longer_horizon(problem), _nearer_start(problem, model)]
        facts.append("Start nearer to the operating point, or widen the limits.")
    elif problem.terminal_H is not None:
        kinds = [_nearby_sets(problem, limits), _own_gain(problem)]
    else:
        plant, scaled_gain = limits.scaled(gain)
        factor = _largest_factor(plant, scaled_gain, with_model=False)
        facts += [*_obstacles(problem, model, limits, plant, scaled_gain), *_room(model, plant, scaled_gain, factor)]
        facts += _memory(problem, model)
        kinds = [_own_gain(problem), _other_method(problem), _strides(problem), _wider_limits(problem, model, factor)]
    suggestion: dict[str, Any] = {}
    for remedies in kinds:
        for changes, text in remedies:
            known = None if _MODEL_FIELDS & set(changes) or problem.equations is not None else model
            try:
                tried = run(replace(problem, **changes), known)
            except ValueError:  # wider limits can reach a singularity of the equations
                continue
            if tried.certificate is not None:
                facts.append(text)
                suggestion = suggestion or changes
                break
    return replace(result, advice=(*result.advice, *facts), suggestion=suggestion)


def _obstacles(problem: Problem, model: Model, limits: Limits, plant: Plant, gain: Array) -> Iterator[str]:
    view, loop = small_gain(plant, gain), plant.loop(gain)
    which = "the best gain found" if problem.gain is None else "this gain"
    if math.isinf(view.growth):
        pole = spectral_radius(loop.closed)
        yield (
            f"With {which}, even the model's centre has a pole of size {pole:.4g}, too slow or unstable. "
            + (
                "Check that the inputs reach every state that does not settle by itself."
                if problem.gain is None
                else "Check the gain's sign: u = K x."
            )
        )
        return
    if view.usage is not None:
        k = int(view.usage.argmax())
        name, share = limits.names[k], view.usage[k]
        yield f"The limit that binds is {name}: with {which}, the error may take {share:.0%} of its room."
    if view.growth > 0.3:
        # An entry's share of the spectral radius is its size times the Perron vectors on either side.
        sums = np.abs(loop.stack @ loop.powers).sum(axis=0)
        left, right = (
            np.abs(v[:, np.abs(w).argmax()])
            for w, v in map(np.linalg.eig, ((plant.radius @ sums).T, sums @ plant.radius))
        )
        shares = left[:, None] * plant.radius * right
        shares = shares if plant.axes is None else shares @ (plant.axes**2 / (plant.axes**2).sum(axis=1)[:, None])
        names, ranked = model.layout.names + problem.input_names, np.argsort(-shares, axis=None)[:3]
        parts = [
            f"{names[k]} on {names[i]} ({shares[i, k] / shares.sum():.0%})"
            for i, k in zip(*np.unravel_index(ranked, shares.shape), strict=True)
            if shares[i, k] > 0.05 * shares.sum()
        ]
        yield (
            f"The model's uncertainty feeds back on itself by a factor of {view.growth:.3g}; well below 1 is needed. "
            + (f"Most comes from the effect of {', of '.join(parts)}. " if parts else "No single entry dominates. ")
            + "Excite those columns more, or narrow those entries with prior knowledge."
        )


def _largest_factor(plant: Plant, gain: Array, with_model: bool) -> float | None:
    """By bisection in floats: the factor on the disturbance, and perhaps the radius, that leaves a terminal set."""

    def works(factor: float) -> bool:
        smaller = replace(
            plant, disturbance=factor * plant.disturbance, radius=plant.radius * (factor if with_model else 1)
        )
        if plant.n > FEW_STATES:
            return small_gain(smaller, gain).cap is not None
        return terminal_set(smaller, gain, quick=True) is not None

    usage = small_gain(plant, gain).usage
    low, high = 1e-3 if usage is None or with_model else min(1 / usage.max(), 1.0), 1.0
    if low == 1e-3 and not works(low):
        return None
    for _ in range(8 if plant.radius.any() else 0):  # for an exact model, the first estimate is the answer
        middle = math.sqrt(low * high)
        low, high = (middle, high) if works(middle) else (low, middle)
    return low


def _room(model: Model, plant: Plant, gain: Array, factor: float | None) -> Iterator[str]:
    if factor is not None:
        yield (
            f"By an estimate in floats, a terminal set exists up to {factor:.4g} times the disturbance, which is "
            f"{listed(factor * model.disturbance[: model.layout.modelled], 5)}, "
            f"or with all limits {1 / factor:.4g} times as wide."
        )
    elif (factor := _largest_factor(plant, gain, with_model=True)) is not None:
        yield (
            "Wider limits would not help. A terminal set exists once the disturbance and the model's intervals are "
            f"both about {factor:.2g} times their size."
        )


def _memory(problem: Problem, model: Model) -> Iterator[str]:
    if model.residuals is None or len(model.residuals) < 20 * model.layout.structure.every:
        return
    errors = (model.residuals - model.residuals.mean(axis=0))[:: model.layout.structure.every]
    correlation = (errors[1:] * errors[:-1]).sum(axis=0) / np.maximum((errors**2).sum(axis=0), 1e-300)
    k = int(correlation.argmax())
    if correlation[k] > max(0.4, 3 / math.sqrt(len(errors))):
        yield (
            f"The residuals of {problem.state_names[k]} are not noise: each has a correlation of "
            f"{correlation[k]:.2f} with the one before. That points to a state that is not logged, or to a "
            "nonlinearity. Add the missing states."
        )


def _own_gain(problem: Problem) -> Iterator[Remedy]:
    if problem.gain is not None:
        changes = dict.fromkeys(("gain", "terminal_H", "terminal_b") if problem.terminal_H is not None else ("gain",))
        yield changes, f"Leave out {' and '.join(changes)}: all is proved with a gain that setarith designs."


def _other_method(problem: Problem) -> Iterator[Remedy]:
    if not problem.logs or problem.equations is not None:
        return
    if problem.method == "data-driven":
        yield (
            {"method": "set-membership"},
            'All is proved with method = "set-membership", whose intervals are narrower.',
        )
    if problem.method != "correlated" and problem.model is None:
        yield (
            {"method": "correlated"},
            'All is proved with method = "correlated", which keeps what the log shows of how the entries go together.',
        )


def _strides(problem: Problem) -> Iterator[Remedy]:
    """A longer step raises the plant's response above the noise, and a shorter one gives more transitions."""
    if not problem.logs or problem.equations is not None or problem.every is None:
        return
    rows, needed = sum(len(log.states) for log in problem.logs), 3 * len(problem.state_names + problem.input_names)
    longer = [problem.every * factor for factor in _STRIDES if rows // (problem.every * factor) >= needed]
    shorter = [problem.every // factor for factor in _STRIDES[:3] if problem.every >= factor]
    estimate = {} if isinstance(problem.disturbance, str) else {"disturbance": "estimate"}
    tried = len(_STRIDES) + 3 if len(problem.state_names) <= 2 * FEW_STATES else 3  # each costs more with many states
    for every in list(dict.fromkeys(longer + shorter))[:tried]:
        text = (
            f"All is proved with every = {every}"
            + ' and bound = "estimate"' * bool(estimate)
            + ", which changes the controller's sample time."
        )
        yield {"every": every} | estimate, text


def _wider_limits(problem: Problem, model: Model, factor: float | None) -> Iterator[Remedy]:
    for spare in () if factor is None else (1.1 / factor, 1.6 / factor):
        widening, changes = float(f"{spare:.2g}"), {}
        for kind, origin in (("state", model.origin[: model.layout.modelled]), ("input", model.operating_input)):
            for name in (f"{kind}_min", f"{kind}_max"):
                if np.isfinite(end := getattr(problem, name)).any():
                    changes[name] = origin + widening * (end - origin)
            if (H := getattr(problem, f"{kind}_H")) is not None:
                changes[f"{kind}_b"] = H @ origin + widening * (getattr(problem, f"{kind}_b") - H @ origin)
        yield changes, f"All is proved with every limit {widening:g} times as far from the operating point."


def _nearby_sets(problem: Problem, limits: Limits) -> Iterator[Remedy]:
    """The same rows scaled a little, and then the largest invariant set inside the given one or a larger copy."""
    H, b = problem.terminal_H, problem.terminal_b
    if len(H) * len(H.T) <= 2_000:
        for change in (-1e-6, 1e-6, -1e-4, 1e-4, -1e-3, 1e-3, -1e-2, 1e-2):
            text = f"A nearby set is proved: the same terminal_H, with terminal_b times {1 + change:.7g}."
            yield {"terminal_b": b * (1 + change)}, text
    if (b > 0).all():
        size = limits.scale[: H.shape[1]]
        for growth in (1.0, 1.02, 1.2, 2.0):
            found = terminal_set(*limits.scaled(problem.gain), inside=H * size / (growth * b[:, None]))
            if found is not None:
                around = "the given one" if growth == 1 else f"{growth:g} times the given one"
                text = f"A nearby set is proved: an invariant set of {len(found)} rows inside {around}."
                yield {"terminal_H": found / size, "terminal_b": np.ones(len(found))}, text
    yield (
        dict.fromkeys(("terminal_H", "terminal_b")),
        "Leave out terminal_H and terminal_b: a set is proved for this gain.",
    )


def _longer_horizon(problem: Problem) -> Iterator[Remedy]:
    horizon = min(3 * problem.max_horizon, MAX_HORIZON, MAX_PLAN // len(problem.state_names + problem.input_names))
    if horizon > problem.max_horizon and len(problem.state_names) <= FEW_STATES:
        yield {"max_horizon": horizon}, f"All is proved with max_horizon = {horizon}."


def _nearer_start(problem: Problem, model: Model) -> Iterator[Remedy]:
    given = [name for name in ("initial_state", "initial_min", "initial_max") if getattr(problem, name) is not None]
    for share in (0.9, 0.7, 0.5, 0.25) if len(problem.state_names) <= FEW_STATES else (0.5,):
        origin = model.origin[: model.layout.modelled]
        changes = {name: origin + share * (getattr(problem, name) - origin) for name in given}
        yield changes, f"All is proved with the initial states {share:g} times as far from the operating point."
