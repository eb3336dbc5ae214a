"""The section on the tube around one plan."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from setarith.controller import Result
from setarith.report._figures import INK, TUBE, Panel, draw_limits, legend, limit_key, svg
from setarith.report._geometry import _shapes as shapes
from setarith.report._geometry._plane import StatePlane
from setarith.report._html import X_F, figure, tag
from setarith.report._signals import PageSignals, Signal, labels
from setarith.verify import Design, Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def tube_section(result: Result, signals: PageSignals, runs: Sequence[Run]) -> Iterator[str]:
    """Of the runs' first plans, the longest."""
    design, planning = result.design, [run for run in runs if run.plans]
    if design is None or not planning:
        return
    run = max(planning, key=lambda run: (len(run.plans[0]), run.costs[0]))
    n, count, horizon = len(design.center), design.modelled, len(run.plans[0])
    start = np.concatenate([signals.mapped_signals(run.measurements[0]), run.memory[0]]) - design.operating_state
    plan = shapes.planned(design, start, shapes.continued(design, start, run.plans[0]))
    moved = np.ptp(plan.nominal[:, :count], axis=0) / design.state_range[:count]
    view, in_plane = sorted(np.argsort(-moved)[:2].tolist()), count > 1 and not design.outputs
    used = (np.abs(plan.nominal) + plan.spread)[:-1, n:].max(axis=0) / design.input_range
    band = partial(_band, design, signals, plan)
    panels = [band(k, signals.modelled[k]) for k in view]
    if in_plane:
        plane = StatePlane(result, view)
        panels = [plane.panel(labels(signals.modelled), partial(_draw_in_plane, plane, plan))]
    panels.append(band(n + int(used.argmax()), signals.inputs[int(used.argmax())]))
    if thin := bool((plan.spread.max(axis=0) < 0.02 * np.abs(plan.nominal).max(axis=0))[view].all()):
        panels += [band(k, signals.modelled[k], error=True) for k in view]
    keys = {"nominal": "nominal plan", "tube": f"{design.tube} tube"} | limit_key(s.limits for s in signals.all)
    yield tag("h2", "A tube around a plan")
    yield figure(
        svg("A tube around a plan", panels, tall=True),
        legend(keys | ({"start": "start", "terminal": X_F, "origin": "operating point"} if in_plane else {})),
        f"The first plan of one of the runs below. It has {horizon} step{'s' * (horizon > 1)}",
        ", and is continued here under the gain alone" * (len(plan.nominal) > horizon + 1),
        ". If it were followed to its end, every plant in the model and every disturbance within the bound would "
        f"keep the {signals.kind} and the input in the tube. The controller applies its first input, and plans again.",
        " The tube is thin at this scale, so it is also shown as the error from the plan." * thin,
        f" Shown are the two {signals.kind}s that move most." * (count > 2),
        " The input shown is the one that uses most of its range." * (len(design.gain) > 1),
    )


def _draw_in_plane(plane: StatePlane, plan: shapes.Planned, ax: Axes) -> None:
    plane.draw_backdrop(ax, plane.window(np.vstack([plan.nominal - plan.spread, plan.nominal + plan.spread])))
    for section in plan.sections[1:]:
        plane.draw_shape(ax, section, color=TUBE, opacity=0.45, zorder=2)
    ax.plot(*plane.positions(plan.nominal), ".-", color=INK, markersize=2.5, linewidth=0.6)
    ax.plot(*plane.positions(plan.nominal[:1]), "o", color=INK, markersize=6, fillstyle="none")


def _band(
    design: Design, signals: PageSignals, plan: shapes.Planned, k: int, signal: Signal, error: bool = False
) -> Panel:
    """The tube of entry k of (x, u), step by step, or only its distance from the nominal value."""
    steps = len(plan.nominal) - (k >= len(design.center))
    origin = np.concatenate([design.operating_state, design.operating_input])
    pairs, width = plan.nominal[:steps] + origin, plan.spread[:steps] * (np.arange(len(origin)) == k)
    low, nominal, high = (signals.real(pairs + side * width)[:, k] for side in (-1, 0, 1))
    if error:
        low, nominal, high = low - nominal, np.zeros(steps), high - nominal
    times, step = signals.times(steps), signals.step_time or 1.0

    def draw(ax: Axes) -> None:
        ax.bar(times, high - low, 0.5 * step, low, facecolor=(TUBE, 0.45), edgecolor=TUBE)
        ax.plot(times, nominal, ".-", color=INK, markersize=2.5, linewidth=0.6)
        ax.use_sticky_edges = False
        ax.set_xlim(-0.6 * step, (len(plan.nominal) - 0.4) * step)
        draw_limits(ax, () if error else signal.limits)

    return Panel(signal.label, signals.along, draw, "error from the plan" * error)
