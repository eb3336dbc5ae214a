"""Changes to a problem that a person could make, whatever its source. Each kind yields its best first."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from setarith.controller._failure import Remedy, listed
from setarith.controller._identification._depth import Equilibria
from setarith.controller._identification._model import Model
from setarith.internal import FEW_STATES, Array
from setarith.problem.internal import longest_horizon
from setarith.problem.specification import Limits, Task

from ._synthesis._limits import PlanningLimits
from ._synthesis._terminal import terminal_set

_MOST_WIDENING = 3.0  # limits that must be wider than this belong to another plant
_SHALLOW = 0.5  # of the greatest depth within the limits: an operating point with less could well be moved


def own_gain(task: Task) -> Iterator[Remedy]:
    """Let the search design what the user gave."""
    if task.options.gain is not None:
        changes = dict.fromkeys(
            ("gain", "terminal_H", "terminal_b") if task.options.terminal is not None else ("gain",)
        )
        yield Remedy(changes, f"Leave out {' and '.join(changes)}: all is proved with a gain that setarith designs.")


def better_actuators(task: Task) -> Iterator[Remedy]:
    """One setting at a time, so that the one that is proved to help also names the cause."""
    if task.options.precision == "single":
        yield Remedy({"precision": "double"}, 'Rounding is the obstacle: all is proved with precision = "double".')
    # An on/off input is a relay, which has no finer steps.
    has_levels = (task.actuator.resolution > 0) & (
        2 * task.actuator.resolution <= task.input_limits.upper - task.input_limits.lower
    )
    if has_levels.any():
        finer = np.where(has_levels, _short(0.0, task.actuator.resolution / 4), task.actuator.resolution)
        text = f"The input's steps are too coarse: all is proved with input_resolution = {listed(finer)}."
        yield Remedy({"input_resolution": finer}, text)
    for factor in (2, 5) if np.isfinite(task.actuator.rate_max).any() else ():
        faster = np.array([float(f"{factor * rate:.4g}") for rate in task.actuator.rate_max.tolist()])
        text = f"The input is too slow: all is proved with input_rate_max = {listed(faster)}."
        yield Remedy({"input_rate_max": faster}, text)
    for delay in dict.fromkeys((task.actuator.delay // 2, task.actuator.delay // 4, 0) if task.actuator.delay else ()):
        yield Remedy({"input_delay": delay}, f"The input comes too late: all is proved with input_delay = {delay}.")


def wider_limits(task: Task, model: Model, usage: dict[str, float]) -> Iterator[Remedy]:
    """Move only the limits that the error nearly fills. ``usage`` is the share that it takes of each, by name."""
    for spare in (1.1, 1.6):
        changes: dict[str, Any] = {}
        for limits, origin in _sides(task, model):
            factors = [max(1.0, spare * usage.get(name, 0.0)) for name in limits.rows.names]
            if (moved := _moved_limits(limits, origin, np.array(factors))) is None:
                return
            changes |= moved
        if changes:
            yield Remedy(changes, f"All is proved with wider limits, if the plant allows them: {_settings(changes)}.")


def deeper_point(task: Task, model: Model) -> Iterator[Remedy]:
    """With no operating point a plant is held at the origin, which may be close to a limit."""
    n, m = len(task.signals.modelled), len(task.signals.inputs)
    if model.origin.any() or task.point.is_given:
        return
    rows, origin = model.intervals.center, np.zeros(n + m)
    affine = np.column_stack([rows[:, :n], rows[:, -m:], np.zeros(n)])
    found = Equilibria(task, affine, origin, np.ones(n + m, dtype=bool)).deeper_than(origin, _SHALLOW)
    if found is not None:
        changes = {"operating_state": found[:n]}
        yield Remedy(changes, f"The origin is close to a limit. All is proved with {_settings(changes)}.")


def _sides(task: Task, model: Model) -> list[tuple[Limits, Array]]:
    """The limits on the signals and on the inputs, each with its part of the operating point."""
    return [(task.limits, model.origin[: model.layout.modelled]), (task.input_limits, model.operating_input)]


def narrower_limits(task: Task, model: Model, nonlinear: list[str]) -> Iterator[Remedy]:
    """Equations are enclosed over all of their limits, so nearer limits on a nonlinear term narrow the model."""
    for share in (0.7, 0.4, 0.2, 0.05):
        changes: dict[str, Any] = {}
        for limits, origin in _sides(task, model):
            for end, ends in (("min", limits.lower.copy()), ("max", limits.upper.copy())):
                moved = np.isin(limits.names, nonlinear) & np.isfinite(ends)
                ends[moved] = _short(origin[moved], share * (ends[moved] - origin[moved]))
                changes |= {f"{limits.kind}_{end}": ends} if moved.any() else {}
        if changes:
            text = "All is proved with narrower limits, over which the equations are closer to linear"
            yield Remedy(changes, f"{text}: {_settings(changes)}.")


def _settings(changes: dict[str, Any]) -> str:
    """As they would be typed. Fewer digits would not be the problem that was proved."""
    return " and ".join(f"{name} = {listed(value, 17)}" for name, value in changes.items())


def _moved_limits(limits: Limits, origin: Array, factors: Array) -> dict[str, Array] | None:
    """Each row so many times as far from the origin. None if nobody could follow that."""
    old, kind = np.array([limits.upper, limits.lower]), limits.kind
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
    if limits.H is not None and limits.b is not None and (on_rows > 1).any():
        H, b = limits.H, limits.b.copy()
        used = np.flatnonzero(H.any(axis=1))[on_rows > 1]
        b[used] = _short(H[used] @ origin, on_rows[on_rows > 1] * (b[used] - H[used] @ origin))
        changes[f"{kind}_b"] = b
    return changes


def _short(centres: Array | float, distances: Array) -> Array:
    """``centres + distances``, with no more digits than the first three of each distance."""
    places = 2 - np.floor(np.log10(np.abs(distances).clip(1e-300))).astype(int)
    return np.array([round(end, k) for end, k in zip((centres + distances).tolist(), places.tolist(), strict=True)])


def nearby_sets(task: Task, limits: PlanningLimits) -> Iterator[Remedy]:
    """The same rows scaled a little, and then the largest invariant set inside the given one or a larger copy."""
    assert task.options.terminal is not None and task.options.gain is not None
    H, b = task.options.terminal
    if len(H) * len(H.T) <= 2_000:
        for change in (-1e-6, 1e-6, -1e-4, 1e-4, -1e-3, 1e-3, -1e-2, 1e-2):
            text = f"A nearby set is proved: the same terminal_H, with terminal_b times {1 + change:.7g}."
            yield Remedy({"terminal_b": b * (1 + change)}, text)
    if (b > 0).all():
        size = limits.scale[: H.shape[1]]
        for growth in (1.0, 1.02, 1.2, 2.0):
            found = terminal_set(*limits.scaled(task.options.gain), inside=H * size / (growth * b[:, None]))
            if found is not None:
                around = "the given one" if growth == 1 else f"{growth:g} times the given one"
                text = f"A nearby set is proved: an invariant set of {len(found)} rows inside {around}."
                yield Remedy({"terminal_H": found / size, "terminal_b": np.ones(len(found))}, text)
    yield Remedy(
        dict.fromkeys(("terminal_H", "terminal_b")),
        "Leave out terminal_H and terminal_b: a set is proved for this gain.",
    )


def longer_horizon(task: Task, model: Model) -> Iterator[Remedy]:
    """Longer plans reach the terminal set from further away."""
    now = task.options.max_horizon or 1
    horizon = min(3 * now, longest_horizon(model.layout.n, len(task.signals.inputs)))
    if horizon > now and len(task.signals.modelled) <= FEW_STATES:
        yield Remedy({"max_horizon": horizon}, f"All is proved with max_horizon = {horizon}.")


def nearer_start(task: Task, model: Model) -> Iterator[Remedy]:
    """The initial states, drawn toward the operating point."""
    assert task.options.initial is not None
    lower, upper = task.options.initial
    given = {"initial_state": lower} if lower is upper else {"initial_min": lower, "initial_max": upper}
    for share in (0.9, 0.7, 0.5, 0.25) if len(task.signals.modelled) <= FEW_STATES else (0.5,):
        origin = model.origin[: model.layout.modelled]
        changes = {name: _short(origin, share * (end - origin)) for name, end in given.items()}
        text = f"All is proved with the initial states {share:g} times as far from the operating point"
        yield Remedy(changes, f"{text}: {_settings(changes)}.")
