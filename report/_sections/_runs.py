"""The section on sampled closed loops."""

from collections.abc import Iterator

import numpy as np

from setarith.controller import Controller, Result
from setarith.controller.internal import half_ranges, steady_map
from setarith.internal import Array
from setarith.report._figures import Curve, Panel, legend, limit_key, series, svg
from setarith.report._geometry._regions import Regions
from setarith.report._geometry._shapes import has_plan
from setarith.report._html import figure, tag
from setarith.report._signals import PageSignals
from setarith.verify import Design, Simulation, simulate

_RUNS = 9  # every kind of plant with every kind of disturbance


def sampled_runs(result: Result, signals: PageSignals, controller: Controller, regions: Regions | None) -> Simulation:
    """Returns to the operating point from far away."""
    design = controller.design
    starts = _held_starts(result, signals, controller) if regions is None else _frontier_starts(design, regions)
    return simulate(result.certificate or design, controller, runs=_RUNS, steps=_steps(design), starts=starts)


def _frontier_starts(design: Design, regions: Regions) -> Array | None:
    """Feasible states spread over the frontier. None leaves the choice to `simulate`."""
    points = np.vstack(regions.frontiers)
    points = points[points.any(axis=1)]
    # The edge of a projection moves too few states at once.
    if len(design.center) > min(design.modelled, 2) or not len(points):
        return None
    picks = np.linspace(0, len(points), min(len(points), _RUNS), endpoint=False).astype(int)
    return np.asarray(points[picks] + design.operating_state)


def _held_starts(result: Result, signals: PageSignals, controller: Controller) -> Array | None:
    """Steady states near the ends of the holdable range, each as its signals and then its inputs."""
    design, n = controller.design, len(controller.design.center)
    origin, starts = np.concatenate([design.operating_state, design.operating_input]), []
    tracked = [design.state_names.index(name) for name in result.set_point_range]
    if not tracked or (steady := steady_map(design.center, half_ranges(design), tracked)) is None:
        return None
    for i, ends in enumerate(result.set_point_range.values()):
        for end in signals.mapped_signals(np.outer(ends, np.ones(design.signals)))[:, tracked[i]]:
            pair = origin + 0.95 * (end - origin[tracked[i]]) * steady[:, i]
            real = signals.real(pair)
            if has_plan(controller, np.append(real[: design.signals], pair[design.signals : n])):
                starts.append([*real[: design.signals], *(real[n:] if design.memory else ())])
    return np.array(starts) if starts else None


def _steps(design: Design) -> int:
    """Enough for a plan and then three time constants of the nominal loop, within what a small panel can show."""
    loop = design.center @ np.vstack([np.eye(len(design.center)), design.gain])
    decay = 1 - min(np.abs(np.linalg.eigvals(loop)).max(), 0.999)
    return int(np.clip(2 * design.max_horizon + 3 / decay, 30, 120))


def runs_section(signals: PageSignals, simulation: Simulation) -> Iterator[str]:
    design = simulation.design
    panels = _panels(signals, simulation)
    start = "Most runs start at the edge of the feasible domain."
    if design.outputs:
        start = "Each run starts far from the operating point, to which the controller returns."
    plants = "Their plants are drawn from the model, fixed or changing at each step"
    if simulation.runs[0].scenario.parameters is not None:
        plants = "They follow the true, nonlinear equations, with parameters at or between the ends of their ranges"
    yield tag("h2", "Closed-loop runs: evidence, not proof")
    yield tag("p", str(simulation), kind="alarm" if simulation.failure else "")
    yield figure(
        svg("Closed-loop runs against the limits", panels),
        legend({"data": "a run"} | limit_key(signal.limits for signal in signals.all)),
        f"{start} {plants}, and their disturbances are random, extreme, or aimed at the nearest limit. ",
        "A measured signal moves anywhere within its range, as fast as is assumed of it. " * bool(signals.measured),
        "A panel of joint limits shows the largest share of a row's room that is used. "
        * any(panel.vertical.startswith("joint ") for panel in panels),
        "No verdict rests on these runs, and they say nothing on whether the real plant meets the assumptions.",
    )


def _panels(signals: PageSignals, simulation: Simulation) -> list[Panel]:
    design = simulation.design if signals.wrap is None else signals.wrap.outside
    runs, count = simulation.runs, design.modelled

    def panel(label: str, lines: list[Array], limits: tuple[float, ...], held: bool) -> Panel:
        curves = [Curve(signals.times(len(line)), line, opacity=0.7, held=held) for line in lines]
        return series(label, signals.along, curves, limits)

    panels = []
    for kind, group, values, origin in (
        ("state", signals.modelled, [run.states[:, :count] for run in runs], design.operating_state[:count]),
        ("input", signals.inputs, [run.inputs for run in runs], design.operating_input),
    ):
        panels += [
            panel(s.label, [run[:, k] for run in values], s.limits, kind == "input") for k, s in enumerate(group)
        ]
        H, b = getattr(design, f"{kind}_limits_H")[:, : len(group)], getattr(design, f"{kind}_limits_b")
        if (rows := np.count_nonzero(H, axis=1) > 1).any():
            rates = H[rows].T / (b - H @ origin)[rows]
            shares = [((run - origin) @ rates).max(axis=1) for run in values]
            panels.append(panel(f"joint {kind} limits", shares, (1.0,), kind == "input"))
    for k, rows in enumerate(design.joint_limits_H[:, len(design.center) :].T):
        if rows.any():
            changes = [np.diff(run.inputs[:, k]) for run in runs]
            most = float(design.joint_limits_b[rows != 0].min())
            panels.append(panel(f"change of {signals.inputs[k].name}", changes, (-most, most), True))
    return panels
