"""Sets drawn on a matplotlib axis."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._numerics import _exact
from ._numerics._kernel import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._set import Row

_MAX_CORNERS = 1000


class Outline(NamedTuple):
    """A set of one or two dimensions, by its corners in counter-clockwise order. An empty set has none.

    An unbounded set has its half-spaces too, and its corners are only the points that belong in view.
    """

    corners: Array
    rows: list[Row] | None = None

    @classmethod
    def traced(cls, farthest: Callable[[Array], Array]) -> Outline:
        """In floats, and right to 1e-4 of its size: a bounded set of the plane, from its farthest points."""
        corners = [farthest(np.array(axis)) for axis in ((-1.0, 0.0), (0.0, -1.0), (1.0, 0.0), (0.0, 1.0))]
        widths, k = np.ptp(corners, axis=0), 0
        while k < len(corners) < _MAX_CORNERS:  # push each edge outward, until none moves
            start, end = corners[k], corners[(k + 1) % len(corners)]
            normal = np.array([end[1] - start[1], start[0] - end[0]])
            if normal.any() and normal @ ((point := farthest(normal)) - start) > 1e-4 * np.abs(normal) @ widths:
                corners.insert(k + 1, point)
            else:
                k += 1
        return cls(np.array(corners if widths.any() else corners[:1]))


def draw(outline: Outline, ax: Axes | None, style: dict[str, Any]) -> Axes:
    """See `ConvexSet.plot`."""
    from matplotlib import pyplot
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.colors import to_rgba
    from matplotlib.patches import Polygon

    corners, rows = _in_the_plane(outline)
    ax = pyplot.gca() if ax is None else ax
    if not len(corners):
        return ax
    style = normalize_kwargs(style, Polygon)
    color = style.pop("color", None)
    if color is None:
        color = next(
            (style[key] for key in ("edgecolor", "facecolor") if _shows(style.get(key))), f"C{len(ax.patches)}"
        )
    style = {"edgecolor": color, "facecolor": to_rgba(color, 0.25), "linewidth": 1.5, **style}
    if rows is not None:
        # The finite features belong in view, but the cut must not move the view.
        ax.update_datalim(corners if ax.has_data() else [corners.min(axis=0) - 1, corners.max(axis=0) + 1])
        ax.autoscale_view()
        patch = Polygon(_cut(rows, ax), **style)
        ax.add_artist(patch)
        # Cut again whenever the view moves, or the set would come to look bounded.
        ax.callbacks.connect("xlim_changed", lambda moved: patch.set_xy(_cut(rows, moved)))
        ax.callbacks.connect("ylim_changed", lambda moved: patch.set_xy(_cut(rows, moved)))
        return ax
    ax.add_patch(Polygon(corners, **style))
    if len(corners) == 1:
        ax.plot(*corners.T, marker="o", color=style["edgecolor"])
    ax.autoscale_view()
    return ax


def _shows(color: Any) -> bool:
    return color is not None and not (isinstance(color, str) and color.lower() == "none")


def _in_the_plane(outline: Outline) -> Outline:
    """A set of a single dimension lies on the horizontal axis."""
    if outline.corners.shape[1] == 2:
        return outline
    corners = np.column_stack([outline.corners, np.zeros(len(outline.corners))])
    if outline.rows is None:
        return Outline(corners)
    rows: list[Row] = [((*normal, 0), offset) for normal, offset in outline.rows]
    return Outline(corners, [*rows, ((0, 1), 0), ((0, -1), 0)])


def _cut(rows: list[Row], ax: Axes) -> Array:
    """The corners of what the half-planes leave of a box around the view (Sutherland and Hodgman, 1974)."""
    view = _exact.fractions(np.sort([ax.get_xlim(), ax.get_ylim()]))
    (left, bottom), (right, top) = 2 * view[:, 0] - view[:, 1], 2 * view[:, 1] - view[:, 0]
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]], dtype=object)
    for normal, offset in rows:
        slack, kept = _exact.fraction(offset) - corners @ _exact.fractions(normal), []
        for i in range(len(corners)):
            if slack[i - 1] * slack[i] < 0:
                kept.append((corners[i] * slack[i - 1] - corners[i - 1] * slack[i]) / (slack[i - 1] - slack[i]))
            if slack[i] >= 0:
                kept.append(corners[i])
        corners = np.array(kept, dtype=object).reshape(-1, 2)
    return _exact.nearest(corners)
