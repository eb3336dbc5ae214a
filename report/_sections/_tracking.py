"""The section on set points and loads: the range that can be held, and the tracker's step responses."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from setarith.controller import Result, Tracker
from setarith.internal import Array
from setarith.report._figures import DATA, INK, LIMIT, PREDICTED, TERMINAL, Curve, Panel, legend, limit_key, series, svg
from setarith.report._html import badge, figure, guarded, number, span, table, tag
from setarith.report._origins import origin_of
from setarith.report._signals import PageSignals, Signal
from setarith.verify import Run
from setarith.verify.internal import Scenario, loop_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEP, _LOAD = 0.7, 0.5  # the shares of the holdable range and of the disturbance bound
_BAND = 0.05  # of a step's size, within which it counts as settled
_SHORTEST, _LONGEST = 20, 200  # steps after each change
_MOST_STEPPED = 3  # signals


def tracking_section(result: Result, signals: PageSignals) -> Iterator[str]:
    if result.certificate is None:
        return
    yield tag("h2", "Set points and loads")
    if not result.set_point_range:
        yield tag("p", f"The inputs cannot hold the {signals.kind}s at any other point than the operating point.")
        return
    yield from _holdable(result, signals)
    yield from guarded("the tracker", _responses(result, signals))


def _holdable(result: Result, signals: PageSignals) -> Iterator[str]:
    assert result.certificate is not None
    panels, rows, stretches = [], [], result.problem.stretches
    for name, held in result.set_point_range.items():
        k = result.problem.state_names.index(name)
        signal, origin = signals.modelled[k], float(result.certificate._outside.operating_state[k])
        values = np.concatenate([np.zeros(0), *(stretch.signals[:, k] for stretch in stretches)])
        logged = [(float(values.min()), float(values.max()))] if len(values) else []
        panels.append(Panel("", signal.label, partial(_draw_range, signal, origin, held, logged)))
        rows.append(
            [
                signal.label,
                span(*held),
                span(*signal.ends) if np.isfinite(signal.ends).any() else "none",
                *(span(*ends) for ends in logged),
            ]
        )
    keys = {"terminal": "can be held"} | ({"logged": "covered by the log"} if stretches else {})
    keys |= limit_key(signal.limits for signal in signals.modelled) | {"origin": "operating point"}
    yield figure(
        svg("The range that can be held", panels, columns=1 if len(panels) <= 2 else 2, height=0.95),
        legend(keys),
        "A set point can be held if its steady state has a plan. The range ends a little before some input or signal "
        "meets its limit, to leave room for disturbances and for the model's error. It is an estimate, and no claim.",
        " Each range is for one signal, while the others stay at the operating point." * (len(panels) > 1),
    )
    yield table(["Set point", "Can be held", "Limits", *["Covered by the log"] * bool(stretches)], rows)


def _draw_range(signal: Signal, origin: float, held: tuple[float, float], logged: Any, ax: Axes) -> None:
    ax.barh(0, held[1] - held[0], 0.9, held[0], facecolor=(TERMINAL, 0.2), edgecolor=TERMINAL)
    ax.plot(origin, 0, "+", color=INK, markersize=7)
    for ends in logged:
        ax.plot(ends, (-0.85, -0.85), color=DATA, linewidth=4, solid_capstyle="butt")
    for limit in filter(np.isfinite, signal.limits):
        ax.axvline(limit, color=LIMIT, linestyle="--")
    ax.use_sticky_edges = False
    ax.margins(x=0.03)
    ax.set(yticks=[], ylim=(-1.3 if logged else -0.8, 0.8))


class _Experiments:
    """Runs of the default tracker from rest at the operating point, with measured signals that stay there."""

    def __init__(self, result: Result) -> None:
        assert result.certificate is not None
        self.tracker, self.design = Tracker(result.controller()), result.certificate._outside
        self.tracked = [self.design.state_names.index(name) for name in self.tracker.tracked]
        self.origin = self.design.operating_state[self.tracked]
        self._loop = loop_of(result.certificate)
        self.bound = self._loop.plant.bound * (np.arange(self.design.signals) < self.design.modelled)
        ends = np.array([result.set_point_range[name] for name in self.tracker.tracked]) - self.origin[:, None]
        self.sizes = _STEP * np.where(ends[:, 1] >= -0.5 * ends[:, 0], ends[:, 1], ends[:, 0])  # up, if there is room

    def run(self, set_points: Array | None, loads: Array, sampled: bool = False) -> Run:
        """On the centre of the model, or if ``sampled`` on a vertex with noise. Without set points, by plain steps."""
        design, plant, rng = self.design, self._loop.plant, np.random.default_rng(0)
        shares = sampled * rng.choice([-1.0, 1.0], (1, *design.uncertainty[0].shape))
        noise = sampled * rng.uniform(-1, 1, (2, len(loads) + 1, design.signals))
        parameters = None if plant.flow is None else plant.flow.nominal
        if plant.flow is not None and sampled:
            parameters = np.where(rng.random(len(plant.flow.nominal)) < 0.5, *plant.flow.parameters)
        scenario = Scenario(
            plant_kind="vertex" if sampled else "central",
            disturbance_kind="random" if sampled else "constant",
            start=design.operating_state[: design.signals],
            plants=plant.members(shares),
            disturbances=loads + (1 - _LOAD) * self.bound * noise[0, 1:],
            noise=noise[1] * design.measurement_noise[: design.signals],
            held=design.operating_input,
            parameters=parameters,
            request_kind=None if set_points is None else "steps",
            set_points=set_points,
        )
        return self._loop.run(self.tracker.controller if set_points is None else self.tracker, scenario)

    def set_point_steps(self, lead: int, length: int, count: int) -> Array:
        """After ``lead`` steps at rest, each of the first tracked signals goes to its new value and then back."""
        points = np.tile(self.origin, (lead + 2 * length * count, 1))
        for i in range(count):
            points[lead + 2 * length * i :][:length, i] += self.sizes[i]
        return points

    def settling(self, run: Run, i: int, first: int, length: int) -> int | None:
        """The steps after which signal i stays near its new set point. None if it is not there at the end."""
        errors = run.states[first : first + length + 1, self.tracked[i]] - self.origin[i] - self.sizes[i]
        steps = int(np.flatnonzero(np.abs(errors) > _BAND * abs(self.sizes[i])).max(initial=-1)) + 1
        return steps if steps < len(errors) else None

    def step_length(self) -> int:
        """About twice the time that all tracked signals take to settle together."""
        for length in (_LONGEST // 4, _LONGEST):
            together = self.origin + self.sizes / len(self.sizes)
            run = self.run(np.tile(together, (length, 1)), np.zeros((length, len(self.bound))))
            errors = np.abs(run.states[:, self.tracked] - together) * len(self.sizes)
            steps = np.flatnonzero((errors > _BAND * np.abs(self.sizes)).any(axis=1)).max(initial=0) + 1
            if steps < 0.8 * length:
                break
        return int(np.clip(2.5 * steps, _SHORTEST, _LONGEST))


def _panels(signals: PageSignals, tried: _Experiments, runs: list[tuple[Run, Curve]], limits: bool) -> list[Panel]:
    """Each run comes with the look of its curve. The last is the tracker's on the centre of the model."""
    main, panels = runs[-1][0], []
    others = [k for k in range(len(signals.modelled)) if k not in tried.tracked and len(signals.modelled) <= 4]
    for k in tried.tracked + others:
        curves = [look._replace(x=signals.times(len(run.states)), y=run.states[:, k]) for run, look in runs]
        if k in tried.tracked and (points := main.scenario.set_points) is not None:
            goal = points[[*range(len(points)), -1], tried.tracked.index(k)]
            curves.insert(0, Curve(signals.times(len(goal)), goal, TERMINAL, width=1.2, held=True))
        panels.append(series(signals.modelled[k].label, signals.along, curves, signals.modelled[k].limits * limits))
    for k, signal in enumerate(signals.inputs):
        curves = [look._replace(x=signals.times(len(run.inputs)), y=run.inputs[:, k], held=True) for run, look in runs]
        panels.append(series(signal.label, signals.along, curves, signal.limits * limits))
    return panels


def _responses(result: Result, signals: PageSignals) -> Iterator[str]:
    tried = _Experiments(result)
    length, count = tried.step_length(), min(len(tried.tracked), _MOST_STEPPED)
    lead, line = max(length // 8, 2), Curve(np.zeros(0), np.zeros(0), width=1.5)
    plant = origin_of(result).nominal

    points = tried.set_point_steps(lead, length, count)
    central, sampled = (tried.run(points, 0 * np.tile(tried.bound, (len(points), 1)), kind) for kind in (False, True))
    panels = _panels(signals, tried, [(sampled, line._replace(width=0.7, opacity=0.45)), (central, line)], limits=True)
    keys = {"target": "set point", "data": "nominal plant", "sample": "another plant, disturbed"}
    yield tag("h3", "A step of the set point")
    yield from _alarms(central, sampled)
    yield figure(
        svg("A step of the set point", panels, columns=2 if len(panels) in (2, 4) else None),
        legend(keys | limit_key(signal.limits for signal in signals.all)),
        f"The Tracker with its default tuning, asked for {_STEP:.0%} of the range that can be held, and then back. The "
        f"nominal plant is {plant}. The other is an extreme one, with random disturbances of up to half the bound.",
        f" The first {count} of the {len(tried.tracked)} set points are moved." * (count < len(tried.tracked)),
    )
    columns = ["Set point", "Step", f"Within {_BAND:.0%} after", "Overshoot"]
    yield table(columns, (_figures_of(signals, tried, central, i, lead + 2 * length * i, length) for i in range(count)))

    if tried.bound.any():
        steps = int(np.clip(6 * tried.tracker.load_steps, 1.5 * length, 2 * _LONGEST))
        loads = np.outer(np.arange(lead + steps) >= lead, _LOAD * tried.bound)
        alone, tracking = tried.run(None, loads), tried.run(np.tile(tried.origin, (len(loads), 1)), loads)
        panels = _panels(signals, tried, [(alone, line._replace(color=PREDICTED)), (tracking, line)], limits=False)
        added = ", ".join(
            f"{number(w, 3)} to {s}" for s, w in zip(signals.of_model(signals.modelled), loads[-1], strict=False) if w
        )
        yield tag("h3", "A step of the load")
        yield from _alarms(alone, tracking)
        yield figure(
            svg("A step of the load", panels, columns=2 if len(panels) in (2, 4) else None),
            legend({"target": "set point", "data": "Tracker", "predicted": "Controller.step alone"}),
            f"After {signals.duration(lead)}, a constant load of half the disturbance bound acts on the nominal plant: "
            f"each step adds {added}. The Tracker estimates the load, which Controller.step does not.",
        )
    stable = tried.tracker.stability
    yield tag(
        "p",
        "The stability of the Tracker's own loop is ",
        badge(stable.status),
        f" ({stable.reason.removesuffix('.')}). If it is stable, a constant load leaves no offset",
        " but the ripple of the input's resolution" * bool(tried.design.input_resolution.any()),
        ". The limits are kept whatever that verdict. That a set point is reached from anywhere is not proved.",
    )


def _alarms(*runs: Run) -> Iterator[str]:
    for run in runs:
        for violation in run.violations[:1]:
            yield tag("p", f"A run failed a check at step {violation.step}: {violation.message}.", kind="alarm")


def _figures_of(signals: PageSignals, tried: _Experiments, run: Run, i: int, first: int, length: int) -> list[str]:
    """A row of the table: one step's size, settling time and overshoot."""
    k, origin, size = tried.tracked[i], tried.origin[i], tried.sizes[i]
    steps, reached = tried.settling(run, i, first, length), (run.states[first : first + length + 1, k] - origin) / size
    settled = f"more than {signals.duration(length)}" if steps is None else signals.duration(steps)
    overshoot = f"{np.nan_to_num(reached).max(initial=1.0) - 1:.0%}"
    return [signals.modelled[k].label, f"{number(origin, 4)} to {number(origin + size, 4)}", settled, overshoot]
