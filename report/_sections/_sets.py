"""The section on the sets of states."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from setarith.controller import Result
from setarith.internal import Array
from setarith.report._figures import FEASIBLE, SETTLED, TUBE, Panel, draw_region, legend, svg
from setarith.report._geometry import _shapes as shapes
from setarith.report._geometry._plane import StatePlane
from setarith.report._geometry._regions import MOST_VIEWS, Regions
from setarith.report._html import X_F, X_INF, bullets, figure, join, span, table, tag
from setarith.report._signals import PageSignals, labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def sets_section(result: Result, signals: PageSignals, regions: Regions) -> Iterator[str]:
    assert result._model is not None
    yield tag("h2", "The sets")
    if regions.terminal_ranges is None and regions.unbounded:
        yield tag(
            "p",
            "There is none to draw. No terminal set was found, and the region in which the state settles "
            "under this gain, ",
            X_INF,
            ", is not proved bounded.",
        )
        return
    keys = {"limit": "X, the limits"} if len(result.problem.limit_rows("state")[1]) else {}
    columns = {"X": regions.limit_ranges}
    if any(map(len, regions.frontiers)):
        keys["feasible"] = "feasible domain (sampled)"
    if regions.terminal_ranges is not None:
        proved = result.claims["invariance"].status == "proved"
        keys["terminal"] = join([X_F, ", the terminal set", "" if proved else " (not proved invariant)"])
        columns[X_F] = regions.terminal_ranges
    if not regions.unbounded:
        keys["settled"], columns[X_INF] = join([X_INF, ", where the state settles"]), regions.settled_ranges
    if len(regions.initial):
        keys["initial"] = "initial states"
    picture = svg("The sets of states", _panels(result, signals, regions), tall=True)
    yield figure(picture, legend(keys | {"origin": "operating point"}))
    yield bullets(_notes(result, regions))
    origin = result._model.operating_state
    yield table(
        ["State", *(join(["Range in ", name]) for name in columns)],
        (
            [signal.label, *(_range(*ends[:, i] + origin[i]) for ends in columns.values())]
            for i, signal in enumerate(signals.modelled)
        ),
    )


def _range(low: float, high: float) -> str:
    return "empty" if np.isnan(low) else "no limit" if low == -np.inf and high == np.inf else span(low, high)


def _notes(result: Result, regions: Regions) -> Iterator[str]:
    assert result._model is not None
    count = regions.limit_ranges.shape[1]
    if any(map(len, regions.frontiers)):
        yield (
            "The feasible domain is sampled. Each dot is a state with a checked plan, the farthest found on a ray "
            "from the operating point. The shading between the dots is not checked: the domain is a union over "
            "horizons, need not be convex, and may reach farther."
        )
    if regions.unbounded:
        yield join([X_INF, f" is not drawn, as {regions.unbounded}"])
    else:
        kind = "an outer bound on" if result._model.axes is None else "an estimate, in floats, of"
        yield join([X_INF, f" is {kind} where the gain alone takes the state in the long run."])
    if result.problem.measurement_noise.any():
        yield "X limits the true state. The other sets hold the measured one, which is off by the noise."
    if count > 2:
        some = f" They show {2 * MOST_VIEWS} of the {count} states." if count > 2 * MOST_VIEWS else ""
        yield (
            "Each panel is a projection: a point in it needs suitable values of the other states. The panels pair "
            f"the states that act most on each other.{some}"
        )
    if len(result._model.center) > count:
        others = ["measured signals"] * bool(result.problem.measured_names)
        others += ["earlier inputs"] * bool(result._model.layout.memory)
        yield f"A point that is shown in a set is in it for suitable {' and '.join(others)}."


def _panels(result: Result, signals: PageSignals, regions: Regions) -> list[Panel]:
    """Each view whole, and then close up where X∞ is lost in the whole picture."""
    whole, close, settled = [], [], regions.settled_ranges
    assert result._model is not None
    names, limits = labels(signals.modelled), np.array([signal.limits for signal in signals.modelled]).T
    ranges = [settled, limits - result._model.operating_state[: len(names)], regions.initial]
    ranges += [] if regions.terminal_ranges is None else [regions.terminal_ranges]
    for k, (view, frontier) in enumerate(zip(regions.views, regions.frontiers, strict=True)):
        plane, reach = StatePlane(result, view), settled[1, view]
        window = plane.window(np.vstack([*ranges, frontier[:, : len(names)]]))
        whole.append(plane.panel(names, partial(_draw, plane, regions, window, frontier)))
        if k < 3 and reach.any() and (reach < 0.1 * np.ptp(window, axis=0)).any():
            draw = partial(_draw, plane, regions, plane.window(settled), frontier[:0])
            close.append(plane.panel(names, draw, "close up"))
    return whole + close


def _draw(plane: StatePlane, regions: Regions, window: Array, frontier: Array, ax: Axes) -> None:
    plane.draw_backdrop(ax, window)
    if len(frontier):
        draw_region(ax, plane.shown(frontier), FEASIBLE, 0.1, linewidth=0)
        ax.plot(*plane.positions(frontier), ".", color=FEASIBLE, markersize=3.5)
    if not regions.unbounded:
        settled = shapes.zonotope(np.zeros(len(regions.generators)), regions.generators)
        plane.draw_shape(ax, settled, color=SETTLED, opacity=0.35, zorder=1.4)
    if len(regions.initial):
        x, y = plane.positions(regions.initial)
        ax.plot(x[[0, 0, 1, 1, 0]], y[[0, 1, 1, 0, 0]], color=TUBE, marker="s", markersize=2.5, linewidth=1.2)
