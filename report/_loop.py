"""The report's sections on the closed loop: its sets, a tube, and sampled runs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from setarith._dynamics._reach import limit_set
from setarith._numerics._errors import UndecidedError
from setarith._numerics._kernel import Array
from setarith.controller._result import Result
from setarith.controller._runtime._controller import Controller
from setarith.verify._design import Design
from setarith.verify._simulation._simulate import Run, Simulation, simulate

from . import _sets as sets
from ._figures import (
    FEASIBLE,
    INK,
    LIMIT,
    SETTLED,
    TERMINAL,
    TUBE,
    Panel,
    draw_limits,
    draw_region,
    legend,
    series,
    svg,
)
from ._html import bullets, figure, guarded, join, labels, span, table, tag
from ._sets import Planned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VIEWS = 6
_RUNS = 9  # every kind of plant with every kind of disturbance
_X_F, _X_INF = (join(["X", tag("sub", index)]) for index in "f∞")


def loop_sections(result: Result) -> Iterator[str]:
    if result._model is None or result._gain is None:
        return
    scene = _Scene(result)
    yield from guarded("the sets", scene.sets())
    if scene.controller is not None:
        design, starts = scene.controller.design, scene.starts()
        simulation = simulate(design, scene.controller, runs=_RUNS, steps=_steps(design), starts=starts)
        if planning := [run for run in simulation.runs if run.plans]:
            longest = max(planning, key=lambda run: (len(run.plans[0]), run.costs[0]))
            yield from guarded("the tube", scene.tube(longest))
        yield from scene.runs(simulation)


def _steps(design: Design) -> int:
    """Enough for a plan and then three time constants of the nominal loop, within what a small panel can show."""
    loop = design.center @ np.vstack([np.eye(len(design.center)), design.gain])
    decay = 1 - min(np.abs(np.linalg.eigvals(loop)).max(), 0.999)
    return int(np.clip(2 * design.max_horizon + 3 / decay, 30, 120))


class _Scene:
    """All that is drawn in the space of states. It is kept about the operating point, and moved when it is drawn."""

    def __init__(self, result: Result) -> None:
        model, problem, design = result._model, result.problem, result.design
        assert model is not None
        self._result, self._names, self._origin = result, labels(problem), model.operating_state
        n = self._n = len(self._origin)
        H, b, _ = problem.limit_rows("state")
        self._limits = H, b - H @ self._origin
        self._state_ranges, self._input_ranges = sets.ranges(H, b), sets.ranges(*problem.limit_rows("input")[:2])
        try:
            self._generators, self._unbounded = limit_set(model.system, result._gain).generators, ""
        except UndecidedError as error:
            self._generators, self._unbounded = np.zeros((n, 0)), str(error)
        self._reach = np.abs(self._generators).sum(axis=1)
        self._initial = np.reshape(problem.initial_box or [], (-1, n)) - self._origin
        limited = any(len(problem.limit_rows(kind)[1]) for kind in ("state", "input"))
        self._limit_key = {"limit": "limits"} if limited else {}
        self._terminal_ranges = None if design is None else sets.ranges(design.terminal_H, design.terminal_b)
        widths = np.ptp(self._state_ranges if self._terminal_ranges is None else self._terminal_ranges, axis=0)
        scale = np.where(np.isfinite(widths) & (widths > 0), widths, 1.0)
        self._views = sorted(sets.coupled_pairs(model.center[:, :n], scale)[:_VIEWS])
        self.controller, self._frontiers = None, [np.zeros((0, n)) for _ in self._views]
        if design is not None and result.claims["recursive_feasibility"].status == "proved":
            self.controller = Controller(result.certificate or design)
            farthest = sets.polytope(design.terminal_H, design.terminal_b)
            rims = [sets.outline(farthest, n, view) for view in self._views]
            rays = 72 if n <= 2 else 36 if n <= 4 else 16
            self._frontiers = [
                sets.frontier(self.controller, rim, view, rays) if len(rim) else rim
                for rim, view in zip(rims, self._views, strict=True)
            ]

    def starts(self) -> Array | None:
        """Feasible states in the user's coordinates, spread over the frontier. None leaves the choice to `simulate`."""
        points = np.vstack(self._frontiers)
        points = points[points.any(axis=1)]
        if self._n > 2 or not len(points):  # the edge of a projection moves too few states at once
            return None
        picks = np.linspace(0, len(points), min(len(points), _RUNS), endpoint=False).astype(int)
        return np.asarray(points[picks] + self._origin)

    def _window(self, points: Array, view: list[int]) -> Array:
        """The lowest and highest values to show, with a margin. Whatever is infinite is left out."""
        values = np.vstack([np.zeros(self._n), np.where(np.isfinite(points), points, 0.0)])[:, view]
        low, high = values.min(axis=0), values.max(axis=0)
        width = np.maximum(high - low, 1e-9 * np.abs(self._origin[view]))
        margin = 0.07 * np.where(width > 0, width, 1.0)
        return np.array([low - margin, high + margin])

    def _polytope(self, ax: Axes, rows: tuple[Array, Array], view: list[int], window: Array, **style: Any) -> None:
        """Draw a projection, cut off outside the window, so that an open side shows no edge."""
        low, high = np.full(self._n, -np.inf), np.full(self._n, np.inf)
        low[view], high[view] = 2 * window[0] - window[1], 2 * window[1] - window[0]
        self._shape(ax, sets.cut(*rows, low, high), view, **style)

    def _shape(self, ax: Axes, farthest: sets.Farthest, view: list[int], **style: Any) -> None:
        draw_region(ax, (sets.outline(farthest, self._n, view) + self._origin)[:, view], **style)

    def _backdrop(self, ax: Axes, view: list[int], window: Array) -> None:
        """X, the terminal set and the operating point."""
        self._polytope(ax, self._limits, view, window, color=LIMIT, opacity=0.0, linestyle="--", zorder=1.5)
        if (design := self._result.design) is not None:
            self._polytope(ax, (design.terminal_H, design.terminal_b), view, window, color=TERMINAL, zorder=1.2)
        shown = window + self._origin[view]
        ax.set_ylim(*shown[:, -1])
        if len(view) == 2:
            ax.set_xlim(*shown[:, 0])
        ax.plot(*self._plane(np.zeros((1, self._n)), view), "+", color=INK, markersize=5, zorder=3)

    def _plane(self, points: Array, view: list[int]) -> list[Array]:
        """Horizontal and vertical positions. A single state runs along the vertical axis."""
        return [np.zeros(len(points)), *(points + self._origin)[:, view].T][-2:]

    def _panel(self, view: list[int], draw: Any, remark: str = "") -> Panel:
        return Panel(self._names[view[-1]], self._names[view[0]] if len(view) == 2 else "", draw, remark)

    def _whole(self, view: list[int], frontier: Array) -> Array:
        """A window on all the sets."""
        parts = [self._reach, -self._reach, self._state_ranges - self._origin, frontier, self._initial]
        return self._window(np.vstack(parts + ([] if self._terminal_ranges is None else [self._terminal_ranges])), view)

    def _draw_sets(self, ax: Axes, view: list[int], frontier: Array, close: bool) -> None:
        initial = self._initial
        window = self._window(np.array([self._reach, -self._reach]), view) if close else self._whole(view, frontier)
        self._backdrop(ax, view, window)
        if len(frontier) and not close:
            draw_region(ax, (frontier + self._origin)[:, view], FEASIBLE, 0.1, linewidth=0)
            ax.plot(*self._plane(frontier, view), ".", color=FEASIBLE, markersize=3.5)
        if not self._unbounded:
            settled = sets.zonotope(np.zeros(self._n), self._generators)
            self._shape(ax, settled, view, color=SETTLED, opacity=0.35, zorder=1.4)
        if len(initial):
            x, y = self._plane(initial, view)
            ax.plot(x[[0, 0, 1, 1, 0]], y[[0, 1, 1, 0, 0]], color=TUBE, marker="s", markersize=2.5, linewidth=1.2)
        if len(view) == 1:
            ax.set_xticks([])

    def sets(self) -> Iterator[str]:
        result, n, reach = self._result, self._n, self._reach
        yield tag("h2", "The sets")
        if self._terminal_ranges is None and self._unbounded:
            yield tag(
                "p",
                "There is none to draw. No terminal set was found, and the region in which the state settles "
                "under this gain, ",
                _X_INF,
                ", is not proved bounded.",
            )
            return
        panels = [
            self._panel(view, partial(self._draw_sets, view=view, frontier=frontier, close=False))
            for view, frontier in zip(self._views, self._frontiers, strict=True)
        ]
        for view, frontier in list(zip(self._views, self._frontiers, strict=True))[:3]:
            # Only a set that is lost in the whole picture needs a second look.
            if reach[view].any() and (reach[view] < 0.1 * np.ptp(self._whole(view, frontier), axis=0)).any():
                draw = partial(self._draw_sets, view=view, frontier=frontier, close=True)
                panels.append(self._panel(view, draw, "close up"))
        keys, columns = {"limit": "X, the limits"} if len(self._limits[1]) else {}, {"X": self._state_ranges}
        notes: list[str] = []
        if self.controller is not None:
            keys["feasible"] = "feasible domain (sampled)"
            notes.append(
                "The feasible domain is sampled. Each dot is a state with a checked plan, the farthest found on a ray "
                "from the operating point. The shading between the dots is not checked: the domain is a union over "
                "horizons, need not be convex, and may reach farther."
            )
        if self._terminal_ranges is not None:
            proved = result.claims["invariance"].status == "proved"
            keys["terminal"] = join([_X_F, ", the terminal set", "" if proved else " (not proved invariant)"])
            columns[_X_F] = self._terminal_ranges + self._origin
        if self._unbounded:
            notes.append(join([_X_INF, f" is not drawn, as it is not proved bounded: {self._unbounded}"]))
        else:
            keys["settled"] = join([_X_INF, ", where the state settles"])
            columns[_X_INF] = np.array([-reach, reach]) + self._origin
            notes.append(join([_X_INF, " is an outer bound on where the gain alone takes the state in the long run."]))
        if result.problem.initial_box is not None:
            keys["initial"] = "initial states"
        if result.problem.measurement_noise.any():
            notes.append("X limits the true state. The other sets hold the measured one, which is off by the noise.")
        if n > 2:
            some = f" They show {2 * _VIEWS} of the {n} states." if n > 2 * _VIEWS else ""
            notes.append(
                "Each panel is a projection: a point in it needs suitable values of the other states. The panels pair "
                f"the states that act most on each other.{some}"
            )
        yield figure(svg("The sets of states", panels, tall=True), legend(keys | {"origin": "operating point"}))
        yield bullets(notes)
        yield table(
            ["State", *(join(["Range in ", name]) for name in columns)],
            ([self._names[i], *(_range(*ends[:, i]) for ends in columns.values())] for i in range(n)),
        )

    def _draw_tube(self, ax: Axes, view: list[int], plan: Planned) -> None:
        nominal, spread = plan.nominal[:, : self._n], plan.spread[:, : self._n]
        self._backdrop(ax, view, self._window(np.vstack([nominal - spread, nominal + spread]), view))
        for section in plan.sections[1:]:
            self._shape(ax, section, view, color=TUBE, opacity=0.45, zorder=2)
        ax.plot(*self._plane(nominal, view), ".-", color=INK, markersize=2.5, linewidth=0.6)
        ax.plot(*self._plane(nominal[:1], view), "o", color=INK, markersize=6, fillstyle="none")

    def _band(self, k: int, plan: Planned, error: bool = False) -> Panel:
        """The tube of one state or input, step by step, or only its distance from the nominal value."""
        design, steps = self._result.design, len(plan.nominal) - (k >= self._n)
        assert design is not None
        nominal = plan.nominal[:steps, k] + np.concatenate([self._origin, design.operating_input])[k]
        spread, limits = plan.spread[:steps, k], np.hstack([self._state_ranges, self._input_ranges])[:, k]
        if error:
            nominal, limits = 0 * nominal, limits[:0]

        def draw(ax: Axes) -> None:
            ax.bar(range(steps), 2 * spread, 0.5, nominal - spread, facecolor=(TUBE, 0.45), edgecolor=TUBE)
            ax.plot(nominal, ".-", color=INK, markersize=2.5, linewidth=0.6)
            ax.use_sticky_edges = False
            ax.set_xlim(-0.6, len(plan.nominal) - 0.4)
            draw_limits(ax, limits)

        return Panel(self._names[k], "step", draw, "error from the plan" * error)

    def tube(self, run: Run) -> Iterator[str]:
        design, n, horizon = self._result.design, self._n, len(run.plans[0])
        assert design is not None
        start = run.measurements[0] - self._origin
        plan = sets.planned(design, start, sets.continued(design, start, run.plans[0]))
        sizes = np.concatenate([design.state_range, design.input_range])
        used = (np.abs(plan.nominal) + plan.spread)[:-1].max(axis=0) / sizes
        moved = np.ptp(plan.nominal[:, :n], axis=0) / design.state_range
        view = sorted(np.argsort(-moved)[:2].tolist())
        first = self._band(0, plan) if n == 1 else self._panel(view, partial(self._draw_tube, view=view, plan=plan))
        panels = [first, self._band(n + int(used[n:].argmax()), plan)]
        if thin := bool((plan.spread.max(axis=0) < 0.02 * np.abs(plan.nominal).max(axis=0))[view].all()):
            panels += [self._band(k, plan, error=True) for k in view]
        keys = {"nominal": "nominal plan", "tube": f"{design.tube} tube"} | self._limit_key
        yield tag("h2", "A tube around a plan")
        yield figure(
            svg("A tube around a plan", panels, tall=True),
            legend(keys | ({"start": "start", "terminal": _X_F, "origin": "operating point"} if n > 1 else {})),
            f"The first plan of one of the runs below. It has {horizon} step{'s' * (horizon > 1)}",
            ", and is continued here under the gain alone" * (len(plan.nominal) > horizon + 1),
            ". If it were followed to its end, every plant in the model and every disturbance within the bound would "
            "keep the state and the input in the tube. The controller applies its first input, and plans again.",
            " The tube is thin at this scale, so it is also shown as the error from the plan." * thin,
            " Shown are the two states that move most." * (n > 2),
            " The input shown is the one that uses most of its range." * (len(design.gain) > 1),
        )

    def runs(self, simulation: Simulation) -> Iterator[str]:
        design, n, panels, joint = simulation.design, self._n, [], False
        for kind, names, ends, origin, style in (
            ("state", self._names[:n], self._state_ranges, self._origin, "default"),
            ("input", self._names[n:], self._input_ranges, design.operating_input, "steps-post"),
        ):
            values = [getattr(run, f"{kind}s") for run in simulation.runs]
            curves = [(name, [run[:, k] for run in values], ends[:, k]) for k, name in enumerate(names)]
            H, b = (getattr(design, f"{kind}_limits_{part}") for part in "Hb")
            if (rows := np.count_nonzero(H, axis=1) > 1).any():
                rates, joint = H[rows].T / (b - H @ origin)[rows], True
                shares = [((run - origin) @ rates).max(axis=1) for run in values]
                curves.append((f"joint {kind} limits", shares, np.ones(1)))
            panels += [
                series(name, "step", [(np.arange(len(y)), y) for y in lines], limits, alpha=0.7, drawstyle=style)
                for name, lines, limits in curves
            ]
        yield tag("h2", "Closed-loop runs: evidence, not proof")
        yield tag("p", str(simulation), kind="alarm" if simulation.failure else "")
        yield figure(
            svg("Closed-loop runs against the limits", panels),
            legend({"data": "a run"} | self._limit_key),
            "Most runs start at the edge of the feasible domain. Their plants are drawn from the model, fixed or "
            "changing at each step, and their disturbances are random, extreme, or aimed at the nearest limit. ",
            "A panel of joint limits shows the largest share of a row's room that is used. " * joint,
            "No verdict rests on these runs, and they say nothing on whether the real plant meets the assumptions.",
        )


def _range(low: float, high: float) -> str:
    return "empty" if np.isnan(low) else "no limit" if low == -np.inf and high == np.inf else span(low, high)
