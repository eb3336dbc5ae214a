"""The studies' figures, as PNG data."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from setarith import Polytope

from . import _plant as plant
from ._areas import AreaSummary, Domains
from ._closed_loop import Runs
from ._plant import BASELINE, LIMIT, Domain, Name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_INK, _GREY, _RED, _BLUE, _GREEN, _PURPLE = "#1c2430", "#8a93a0", "#c0392b", "#1f64a8", "#1b8a5a", "#7b3fa0"
_WIDTH, _DPI = 10.5, 110  # inches, and dots per inch: `is_figure` knows every release's figures by them
_METHODS = {
    "limit": ("Limit for any controller", _INK),
    "set-membership": ("Set-membership", _GREEN),
    "data-driven": ("Data-driven", _BLUE),
    "tzpc-neighbour": ("TZPC reconstruction", "#d97a00"),
    "tzpc-covering": ("TZPC reconstruction", _PURPLE),
}
_STYLE: dict[str, Any] = {
    "font.size": 10,
    "text.color": _INK,
    "axes.edgecolor": _GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "legend.frameon": False,
    "legend.fontsize": 9,
}


@contextmanager
def _figure(height: float) -> Iterator[Figure]:
    """A figure that does not depend on the user's matplotlibrc."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]):
        yield Figure((_WIDTH, height), layout="constrained")


def _png(figure: Figure) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=_DPI, metadata={"Software": None})
    return data.getvalue()


def is_figure(content: bytes) -> bool:
    """Whether this is a PNG of exactly the studies' width and resolution, which names no program as its maker."""
    width, dots_per_metre = struct.pack(">I", round(_WIDTH * _DPI)), struct.pack(">I", round(_DPI / 0.0254))
    is_as_wide = content.startswith(b"\x89PNG") and content[16:20] == width
    return is_as_wide and content[37:45] == b"pHYs" + dots_per_metre


def _detail(name: Name) -> str:
    return f"{name.method.removeprefix('tzpc-')} radius" if name.tube == "rigid" else f"{name.tube} tube"


def _state_plane(ax: Axes, title: str) -> None:
    corners = plant.STATE_MAX * [[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]
    ax.plot(*corners.T, color=_RED, linestyle="--", linewidth=1, label="Constraints")
    ax.set(title=title, xlabel="position $x_1$", ylabel="velocity $x_2$", xlim=(-13, 13), ylim=(-4.5, 4.5))
    ax.set(xticks=range(-12, 13, 4), yticks=range(-4, 5, 2))


def domains(logs: Sequence[Domains], limit: Domain, excitation: float) -> bytes:
    """The domains from the first log that leaves TZPC one, beside the areas from all logs."""
    shown = {**next((log for log in logs if log[BASELINE].area), logs[0]), LIMIT: limit}
    layers: dict[Name, dict[str, Any]] = {
        Name("set-membership", "zonotope"): {"facecolor": "#bfe3d2"},
        Name("data-driven", "zonotope"): {"facecolor": "#dbe8f6"},
        BASELINE: {"facecolor": "#fae6cb"},
        LIMIT: {"facecolor": "none", "linestyle": (0, (1, 2)), "linewidth": 2},
    }
    with _figure(4.3) as figure:
        plane, spread = figure.subplots(1, 2, width_ratios=[3, 2])
        for name, look in layers.items():
            if shown[name].area:
                label, color = _METHODS[name.method]
                Polytope.from_vertices(shown[name].rim).plot(plane, edgecolor=color, label=label, **look)
        _state_plane(
            plane, f"Feasible states, from one log of {plant.TRANSITIONS} steps with inputs in ±{excitation:g}"
        )
        figure.legend(loc="outside lower center", ncols=5)
        names = sorted(logs[0], key=lambda name: list(_METHODS).index(name.method))
        for row, name in enumerate(names):
            areas, color = np.array([log[name].area for log in logs]), _METHODS[name.method][1]
            heights = row + 0.5 * ((np.arange(len(areas)) + 0.5) / len(areas) - 0.5)
            spread.scatter(areas, heights, 14, color, alpha=0.5, linewidths=0)
            spread.text(206, row, f"{areas.mean():.1f}", color=color, ha="right", va="center", weight="bold")
        spread.axvline(limit.area, color=_INK, linestyle=(0, (1, 2)), linewidth=1.5)
        spread.set_yticks(range(len(names)), [f"{_METHODS[name.method][0]}\n{_detail(name)}" for name in names], size=9)
        spread.set(xlim=(-6, 206), ylim=(len(names) - 0.5, -0.5), xticks=range(0, 151, 50), xlabel="area")
        spread.set_title(f"Area from each of {len(logs)} logs")
        spread.set_title("mean", loc="right", size=9)
        return _png(figure)


def noise(summary: Sequence[AreaSummary], count: int, excitation: float) -> bytes:
    """The mean, least and greatest area against the disturbance scale, with a panel for each tube."""
    with _figure(4.3) as figure:
        axes = figure.subplots(1, 2, sharey=True)
        for ax, tube in zip(axes, ("interval", "zonotope"), strict=True):
            for method, (label, color) in _METHODS.items():
                rows = [row for row in summary if row.method == method and row.tube in (tube, "rigid", "")]
                scale, mean, least, greatest = np.transpose([(r.scale, r.mean, r.least, r.greatest) for r in rows])
                if rows[0].tube == "rigid":
                    label = f"{label},\n{_detail(Name(method, 'rigid'))}"
                ax.fill_between(scale, least, greatest, color=color, alpha=0.15, linewidth=0)
                ax.plot(scale, mean, ":" if method == "limit" else ".-", color=color, label=label)
            title = f"{tube.capitalize()} tube, from logs with inputs in ±{excitation:g}"
            ax.set(title=title, xlabel="disturbance scale", ylim=(-4, 180))
        axes[0].set_ylabel(f"area: mean and range over {count} logs")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
        return _png(figure)


def closed_loop(name: Name, found: Runs) -> bytes:
    """The runs in the plane of the states, and their inputs."""
    with _figure(4.3) as figure:
        plane, inputs = figure.subplots(1, 2, width_ratios=[3, 2])
        look: dict[str, Any] = {"color": _BLUE, "alpha": 0.3, "linewidth": 0.7}
        if found.terminal is not None:
            found.terminal.plot(plane, edgecolor=_GREEN, facecolor=(_GREEN, 0.08), label="Terminal set")
        plane.plot(found.paths[:, :, 0].T, found.paths[:, :, 1].T, **look)
        plane.scatter(*found.paths[:, 0, :2].T, 12, _BLUE, label="Start", zorder=3)
        if found.settled is not None:
            found.settled.plot(plane, color=_PURPLE, label=r"$X_\infty$", zorder=3)
        _state_plane(plane, f"{_METHODS[name.method][0]}, {_detail(name)}: {len(found.paths)} runs")
        inputs.plot(found.paths[:, :, 2].T, drawstyle="steps-post", **look)
        for sign in (-1, 1):
            inputs.axhline(sign * plant.INPUT_MAX[0], color=_RED, linestyle="--", linewidth=1)
        inputs.set(title="Inputs", xlabel="step", ylabel="input $u$")
        figure.legend(loc="outside lower center", ncols=4)
        return _png(figure)
