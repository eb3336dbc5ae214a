"""Panels of matplotlib plots as inline SVG, with a fixed layout, since measuring text is what takes the time."""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from setarith.internal import Array
from setarith.verify.internal import printable

from ._html import Markup, tag

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# report.css gives the keys below each figure the same colours.
INK, LIMIT, TERMINAL, SETTLED = "#1c2430", "#c0392b", "#1b8a5a", "#7b3fa0"
DATA = FEASIBLE = "#1f64a8"
TUBE = PREDICTED = "#d97a00"
_WIDTH = 9.0  # inches
_BUCKETS = 500
_STYLE: dict[str, Any] = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.edgecolor": "#8a93a0",
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.offset_threshold": 6,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "lines.linewidth": 0.9,
}


class Curve(NamedTuple):
    x: Array
    y: Array
    color: str = DATA
    width: float = 0.9
    opacity: float = 1.0
    held: bool = False  # whether each value lasts until the next, as an input does
    dots: Sequence[int] = ()  # the points to mark


class Panel(NamedTuple):
    """The labels of two axes, and what to draw between them."""

    vertical: str
    horizontal: str
    draw: Callable[[Axes], None]
    remark: str = ""


def svg(
    name: str, panels: Sequence[Panel], *, tall: bool = False, columns: int | None = None, height: float = 1.9
) -> str:
    """The panels in a grid. ``name`` describes the figure, and must be unique on the page.

    ``tall`` panels are about square, for sets. The others are ``height`` inches high, and have their label on top.
    """
    import matplotlib
    from matplotlib.backends.backend_svg import FigureCanvasSVG
    from matplotlib.figure import Figure

    columns = columns or (2 if len(panels) == 4 else min(len(panels), 3))
    rows, width = math.ceil(len(panels) / columns), _WIDTH / columns
    height = (
        min(0.85 * width, 4.0 if rows == 1 else 3.0)
        if tall
        else height
        if columns > 1 or rows == 1
        else min(height, 1.7)
    )
    left, right, below, above = 0.78 if tall else 0.62, 0.14, 0.46, 0.26 if height > 1 else 0.06
    # The user's own matplotlibrc must not send names through LaTeX.
    defaults: dict[Any, Any] = {key: value for key, value in dict.items(matplotlib.rcParamsDefault) if key != "backend"}
    defaults |= _STYLE | {"svg.hashsalt": name}
    text = io.StringIO()
    with matplotlib.rc_context(defaults), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # the browser draws the text
        figure = Figure((_WIDTH, rows * height))
        for k, panel in enumerate(panels):
            x, y = k % columns * width + left, (rows - 1 - k // columns) * height + below
            w, h = width - left - right, height - below - above
            ax = figure.add_axes((x / _WIDTH, y / (rows * height), w / _WIDTH, h / (rows * height)))
            ax.locator_params(nbins=4 if tall else 3, steps=[1, 2, 5, 10], min_n_ticks=3)
            ax.locator_params(axis="x", nbins=max(int(w), 3 + tall), integer=panel.horizontal in ("step", "row"))
            panel.draw(ax)
            ax.set_title("", y=1)  # a given y spares the search for a free place
            ax.xaxis.set_label_coords(0.5, -0.27 / h)
            ax.yaxis.set_label_coords(-0.56 / w, 0.5)
            ax.set_xlabel(_short(panel.horizontal, w))
            ax.set_ylabel(_short(panel.vertical, h) if tall else "")
            heading = _short(panel.remark if tall else panel.vertical, w - 0.6)  # clear of a scale such as 1e-4
            ax.text(0.5, 1 + 0.06 / h, heading, ha="center", transform=ax.transAxes)
        canvas: Any = FigureCanvasSVG(figure)
        canvas.print_svg(text, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    body = text.getvalue().partition("<svg ")[2].partition(">")[2]
    body = re.sub(r'<g id="[^"]*"', "<g", body)  # these repeat in every figure, and nothing refers to them
    return f'<svg role="img" aria-label="{name}" viewBox="0 0 {72 * _WIDTH:g} {72 * rows * height:g}">{body}'


def _short(label: str, inches: float) -> str:
    label, most = " ".join(printable(label).split()), int(13 * inches)
    return label if len(label) <= most else f"{label[: most // 2]}…{label[1 - most // 2 :]}"


def legend(entries: dict[str, str]) -> Markup:
    """Keys by their class in report.css."""
    return tag("p", *(tag("span", text, kind=f"key {kind}") for kind, text in entries.items()), kind="legend")


def limit_key(limits: Iterable[Iterable[float]]) -> dict[str, str]:
    """The key of the limits, if any of these is drawn."""
    return {"limit": "limits"} if any(math.isfinite(end) for ends in limits for end in ends) else {}


def thinned(values: Array) -> Array:
    """The positions of the ends, and of each stretch's least, greatest and first missing value."""
    if len(values) <= 2 * _BUCKETS:
        return np.arange(len(values))
    width = math.ceil(len(values) / _BUCKETS)
    blocks = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    missing = np.isnan(blocks)
    picks = np.where(missing, np.inf, blocks).argmin(axis=1), np.where(missing, -np.inf, blocks).argmax(axis=1)
    starts = width * np.arange(len(blocks))
    gaps = (starts + missing.argmax(axis=1))[missing.any(axis=1)]
    kept = np.concatenate([[0, len(values) - 1], starts + picks[0], starts + picks[1], gaps])
    return np.unique(np.minimum(kept, len(values) - 1))


def series(label: str, along: str, curves: Sequence[Curve], limits: Iterable[float] = ()) -> Panel:
    """Curves against horizontal limits."""
    return Panel(label, along, partial(draw_series, curves=curves, limits=list(limits)))


def draw_series(ax: Axes, curves: Sequence[Curve], limits: Iterable[float] = ()) -> None:
    for curve in curves:
        kept, style = thinned(curve.y), "steps-post" if curve.held else "default"
        x, y = curve.x[kept], curve.y[kept]
        ax.plot(x, y, color=curve.color, linewidth=curve.width, alpha=curve.opacity, drawstyle=style)
        absent = np.pad(np.isnan(y), 1, constant_values=True)
        if (alone := absent[:-2] & absent[2:] & ~absent[1:-1]).any():  # a line would not show these
            ax.plot(x[alone], y[alone], ".", color=curve.color, markersize=2)
        if dots := list(curve.dots):
            ax.plot(curve.x[dots], curve.y[dots], ".", color=curve.color, markersize=2 + 3 * curve.width)
    draw_limits(ax, limits)


def draw_limits(ax: Axes, limits: Iterable[float]) -> None:
    for limit in filter(math.isfinite, limits):
        ax.axhline(limit, color=LIMIT, linestyle="--")
        ax.update_datalim([(0, limit)], updatex=False)
    ax.margins(x=0.015, y=0.08)


def draw_region(ax: Axes, points: Array, color: str, opacity: float = 0.2, **style: Any) -> None:
    """A polygon, or a horizontal band if the points have one coordinate."""
    look: dict[str, Any] = {"facecolor": (color, opacity), "edgecolor": color, "linewidth": 1.0} | style
    if len(points) and points.shape[1] == 1:
        ax.axhspan(points.min(), points.max(), **look)
    elif len(points):
        ax.fill(*points.T, **look)
