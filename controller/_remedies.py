"""Changes to a problem that a person could make, each with what to say once it has been proved to help."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from setarith._dynamics._terminal_set import FEW_STATES
from setarith._equations._structure import Structure
from setarith._numerics._kernel import Array
from setarith.controller._failure import listed
from setarith.controller._identification._depth import Equilibria
from setarith.controller._identification._model import Model
from setarith.problem._problem import Problem
from setarith.problem._size import longest_horizon

from ._design._limits import Limits
from ._design._terminal import terminal_set

_STRIDES = (2, 5, 10, 20, 30, 50, 100, 200, 500)
_MOST_WIDENING = 3.0  # limits that must be wider than this belong to another plant
_SHALLOW = 0.5  # of the greatest depth within the limits: an operating point with less could well be moved


class Remedy(NamedTuple):
    """Each kind of remedy yields these best first."""

    changes: dict[str, Any]
    text: str


def own_gain(problem: Problem) -> Iterator[Remedy]:
    """Let the search design what the user gave."""
    if problem.gain is not None:
        changes = dict.fromkeys(("gain", "terminal_H", "terminal_b") if problem.terminal_H is not None else ("gain",))
        yield Remedy(changes, f"Leave out {' and '.join(changes)}: all is proved with a gain that setarith designs.")


def other_method(problem: Problem) -> Iterator[Remedy]:
    """The same log, with less lost in the step from its plants to a model."""
    if not problem.logs or problem.equations is not None:
        return
    if problem.method == "data-driven":
        yield Remedy(
            {"method": "set-membership"},
            'All is proved with method = "set-membership", whose intervals are narrower.',
        )
    if problem.method != "correlated" and problem.model is None:
        yield Remedy(
            {"method": "correlated"},
            'All is proved with method = "correlated", which keeps what the log shows of how the entries go together.',
        )


def other_steps(problem: Problem) -> Iterator[Remedy]:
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
        yield Remedy({"every": every} | estimate, text)


def searched_structure(problem: Problem) -> Iterator[Remedy]:
    """Let the search choose the step and the memory for a log of outputs."""
    if given := [name for name in ("every", "max_every", "order", "delay") if getattr(problem, name) is not None]:
        yield Remedy(
            dict.fromkeys(given), f"Leave out {' and '.join(given)}: all is proved with what setarith chooses."
        )


def estimated_bound() -> Remedy:
    """For a log that contradicts the given bound."""
    return Remedy({"disturbance": "estimate"}, 'All is proved with bound = "estimate".')


def as_outputs(problem: Problem) -> Iterator[Remedy]:
    """A model with memory stands in for the states that the log lacks."""
    changes: dict[str, Any] = dict.fromkeys(
        ("state_min", "state_max", "operating_state", "every", "method", "max_horizon")
    )
    changes |= {"outputs": problem.state_names, "output_min": problem.state_min, "output_max": problem.state_max}
    changes |= {} if problem.operating_state is None else {"operating_output": problem.operating_state}
    changes |= {} if isinstance(problem.disturbance, str) else {"disturbance": "estimate"}
    text = "All is proved with the same columns as outputs, in place of states. The controller then keeps a memory."
    yield Remedy(changes, text)


def better_actuators(problem: Problem) -> Iterator[Remedy]:
    """One setting at a time, so that the one that is proved to help also names the cause."""
    if problem.precision == "single":
        yield Remedy({"precision": "double"}, 'Rounding is the obstacle: all is proved with precision = "double".')
    # An on/off input is a relay, which has no finer steps.
    has_levels = (problem.input_resolution > 0) & (
        2 * problem.input_resolution <= problem.input_max - problem.input_min
    )
    if has_levels.any():
        finer = np.where(has_levels, _short(0.0, problem.input_resolution / 4), problem.input_resolution)
        text = f"The input's steps are too coarse: all is proved with input_resolution = {listed(finer)}."
        yield Remedy({"input_resolution": finer}, text)
    for factor in (2, 5) if np.isfinite(problem.input_rate_max).any() else ():
        faster = np.array([float(f"{factor * rate:.4g}") for rate in problem.input_rate_max.tolist()])
        text = f"The input is too slow: all is proved with input_rate_max = {listed(faster)}."
        yield Remedy({"input_rate_max": faster}, text)
    for delay in dict.fromkeys((problem.input_delay // 2, problem.input_delay // 4, 0) if problem.input_delay else ()):
        yield Remedy({"input_delay": delay}, f"The input comes too late: all is proved with input_delay = {delay}.")


def wider_limits(problem: Problem, model: Model, usage: dict[str, float]) -> Iterator[Remedy]:
    """Move only the limits that the error nearly fills. ``usage`` is the share that it takes of each, by name."""
    for spare in (1.1, 1.6):
        changes: dict[str, Any] = {}
        for kind, origin in (("state", model.origin[: model.layout.modelled]), ("input", model.operating_input)):
            factors = [max(1.0, spare * usage.get(name, 0.0)) for name in problem.limit_rows(kind).names]
            if (moved := _moved_limits(problem, kind, origin, np.array(factors))) is None:
                return
            changes |= moved
        if changes:
            yield Remedy(changes, f"All is proved with wider limits, if the plant allows them: {_settings(changes)}.")


def deeper_point(problem: Problem, model: Model) -> Iterator[Remedy]:
    """With no operating point a plant is held at the origin, which may be close to a limit."""
    n, m = len(problem.state_names), len(problem.input_names)
    if model.origin.any() or problem.operating_signals is not None or problem.operating_input is not None:
        return
    rows, origin = model.intervals.center, np.zeros(n + m)
    affine = np.column_stack([rows[:, :n], rows[:, -m:], np.zeros(n)])
    found = Equilibria(problem, affine, origin, np.ones(n + m, dtype=bool)).deeper_than(origin, _SHALLOW)
    if found is not None:
        changes = {"operating_state": found[:n]}
        yield Remedy(changes, f"The origin is close to a limit. All is proved with {_settings(changes)}.")


def narrower_limits(problem: Problem, model: Model) -> Iterator[Remedy]:
    """Equations are enclosed over all of their limits, so nearer limits on a nonlinear term narrow the model."""
    if problem.equations is None:
        return
    nonlinear, n = Structure(problem.equations).nonlinear, len(problem.state_names)
    sides = {"state": (problem.state_names, model.origin[:n]), "input": (problem.input_names, model.operating_input)}
    for share in (0.7, 0.4, 0.2, 0.05):
        changes: dict[str, Any] = {}
        for kind, (names, origin) in sides.items():
            for key in (f"{kind}_min", f"{kind}_max"):
                ends = getattr(problem, key).copy()
                moved = np.isin(names, list(nonlinear)) & np.isfinite(ends)
                ends[moved] = _short(origin[moved], share * (ends[moved] - origin[moved]))
                changes |= {key: ends} if moved.any() else {}
        if changes:
            text = "All is proved with narrower limits, over which the equations are closer to linear"
            yield Remedy(changes, f"{text}: {_settings(changes)}.")


def _settings(changes: dict[str, Any]) -> str:
    """As they would be typed. Fewer digits would not be the problem that was proved."""
    return " and ".join(f"{name} = {listed(value, 17)}" for name, value in changes.items())


def _moved_limits(problem: Problem, kind: str, origin: Array, factors: Array) -> dict[str, Array] | None:
    """Each row of `Problem.limit_rows` so many times as far from the origin. None if nobody could follow that."""
    old = np.array([getattr(problem, f"{kind}_max"), getattr(problem, f"{kind}_min")])
    new, present = old.copy(), np.isfinite(old)
    on_box, on_rows = np.split(factors, [present.sum()])
    centres = np.array([origin, origin])[present]
    new[present] = np.where(on_box > 1, _short(centres, on_box * (old[present] - centres)), old[present])
    with np.errstate(over="ignore"):
        widths = [np.abs(np.where(present, ends - origin, 0.0)).sum(axis=0) for ends in (old, new)]
        if (widths[1] > _MOST_WIDENING * widths[0]).any() or (on_rows > _MOST_WIDENING).any():
            return None
    # A limit of zero is a physical one: a level, a flow or a power has no other sign. Nor does 100% have a beyond.
    if ((new != old) & ((old == 0) | ((old == 100) & (old[1] == 0)) | (np.sign(new) != np.sign(old)))).any():
        return None
    changes = {f"{kind}_{end}": new[k] for k, end in enumerate(("max", "min")) if (new[k] != old[k]).any()}
    if (on_rows > 1).any():
        H, b = getattr(problem, f"{kind}_H"), getattr(problem, f"{kind}_b").copy()
        used = np.flatnonzero(H.any(axis=1))[on_rows > 1]
        b[used] = _short(H[used] @ origin, on_rows[on_rows > 1] * (b[used] - H[used] @ origin))
        changes[f"{kind}_b"] = b
    return changes


def _short(centres: Array | float, distances: Array) -> Array:
    """``centres + distances``, with no more digits than the first three of each distance."""
    places = 2 - np.floor(np.log10(np.abs(distances).clip(1e-300))).astype(int)
    return np.array([round(end, k) for end, k in zip((centres + distances).tolist(), places.tolist(), strict=True)])


def nearby_sets(problem: Problem, limits: Limits) -> Iterator[Remedy]:
    """The same rows scaled a little, and then the largest invariant set inside the given one or a larger copy."""
    H, b = problem.terminal_H, problem.terminal_b
    if len(H) * len(H.T) <= 2_000:
        for change in (-1e-6, 1e-6, -1e-4, 1e-4, -1e-3, 1e-3, -1e-2, 1e-2):
            text = f"A nearby set is proved: the same terminal_H, with terminal_b times {1 + change:.7g}."
            yield Remedy({"terminal_b": b * (1 + change)}, text)
    if (b > 0).all():
        size = limits.scale[: H.shape[1]]
        for growth in (1.0, 1.02, 1.2, 2.0):
            found = terminal_set(*limits.scaled(problem.gain), inside=H * size / (growth * b[:, None]))
            if found is not None:
                around = "the given one" if growth == 1 else f"{growth:g} times the given one"
                text = f"A nearby set is proved: an invariant set of {len(found)} rows inside {around}."
                yield Remedy({"terminal_H": found / size, "terminal_b": np.ones(len(found))}, text)
    yield Remedy(
        dict.fromkeys(("terminal_H", "terminal_b")),
        "Leave out terminal_H and terminal_b: a set is proved for this gain.",
    )


def longer_horizon(problem: Problem, model: Model) -> Iterator[Remedy]:
    """Longer plans reach the terminal set from further away."""
    horizon = min(3 * problem.max_horizon, longest_horizon(model.layout.n, len(problem.input_names)))
    if horizon > problem.max_horizon and len(problem.state_names) <= FEW_STATES:
        yield Remedy({"max_horizon": horizon}, f"All is proved with max_horizon = {horizon}.")


def nearer_start(problem: Problem, model: Model) -> Iterator[Remedy]:
    """The initial states, drawn toward the operating point."""
    given = [name for name in ("initial_state", "initial_min", "initial_max") if getattr(problem, name) is not None]
    for share in (0.9, 0.7, 0.5, 0.25) if len(problem.state_names) <= FEW_STATES else (0.5,):
        origin = model.origin[: model.layout.modelled]
        changes = {name: _short(origin, share * (getattr(problem, name) - origin)) for name in given}
        text = f"All is proved with the initial states {share:g} times as far from the operating point"
        yield Remedy(changes, f"{text}: {_settings(changes)}.")
