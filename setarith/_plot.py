"""Sets drawn on a matplotlib axis."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._constrained_zonotope import ConstrainedZonotope
from ._interval import IntervalMatrix
from ._numerics import _inputs
from ._numerics._kernel import Array
from ._polytope import Polytope
from ._set import ConvexSet
from ._zonotope import Zonotope
from ._zonotopes import _cube_program

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_CORNERS = 1000


def draw(region: ConvexSet, ax: Axes | None, coordinates: tuple[int, int], style: dict[str, Any]) -> Axes:
    """See `ConvexSet.plot`."""
    from matplotlib import pyplot
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.colors import to_rgba
    from matplotlib.patches import Polygon

    shadow = _shadow(region, coordinates)
    ax = pyplot.gca() if ax is None else ax
    if shadow.is_empty():
        return ax
    style = normalize_kwargs(style, Polygon)
    color = style.pop("color", None)
    if color is None:
        color = next(
            (style[key] for key in ("edgecolor", "facecolor") if _shows(style.get(key))), f"C{len(ax.patches)}"
        )
    style = {"edgecolor": color, "facecolor": to_rgba(color, 0.25), "linewidth": 1.5, **style}
    if isinstance(shadow, Polytope) and shadow._generators.rays:
        # The finite features belong in view, but the cut must not move the view.
        features = np.array(shadow._generators.points, dtype=float)
        ax.update_datalim(features if ax.has_data() else [features.min(axis=0) - 1, features.max(axis=0) + 1])
        ax.autoscale_view()
        patch = Polygon(_cut(shadow, ax), **style)
        ax.add_artist(patch)
        # Cut again whenever the view moves, or the set would come to look bounded.
        ax.callbacks.connect("xlim_changed", lambda moved: patch.set_xy(_cut(shadow, moved)))
        ax.callbacks.connect("ylim_changed", lambda moved: patch.set_xy(_cut(shadow, moved)))
        return ax
    corners = _outline(shadow) if isinstance(shadow, ConstrainedZonotope) else shadow.vertices()
    ax.add_patch(Polygon(corners, **style))
    if len(corners) == 1:
        ax.plot(*corners.T, marker="o", color=style["edgecolor"])
    ax.autoscale_view()
    return ax


def _shows(color: Any) -> bool:
    return color is not None and not (isinstance(color, str) and color.lower() == "none")


def _shadow(region: ConvexSet, coordinates: tuple[int, int]) -> Polytope | Zonotope | ConstrainedZonotope:
    """The set in the plane. One of a single dimension lies on the horizontal axis."""
    if len(region.shape) != 1:
        raise ValueError(f"only sets of vectors can be drawn, but these members have shape {region.shape}")
    size = region.shape[0]
    if size > 1 and len(_inputs.coordinates(coordinates, size)) != 2:
        raise ValueError(f"coordinates must be two numbers from 0 to {size - 1}, not {coordinates}")
    if isinstance(region, IntervalMatrix) and size > 1:
        return Polytope.from_set(region[list(coordinates)])
    whole = region if isinstance(region, Zonotope | ConstrainedZonotope) else Polytope.from_set(region)
    return whole.project(coordinates) if size > 1 else np.eye(2, 1) @ whole


def _outline(shadow: ConstrainedZonotope) -> Array:
    """The corners, counter-clockwise. For a large set they come from floats, and are right to 1e-4 of its size."""
    if shadow.A.size <= _cube_program.SMALL:
        return shadow.vertices()

    def farthest(direction: Array) -> Array:
        found = _cube_program.guess(shadow.A, shadow.b, direction @ shadow.generators)
        if found is None:
            return np.array(shadow._extreme_point(direction.tolist()).points[0], dtype=float)
        return np.asarray(shadow.center + shadow.generators @ found.weights)

    corners = [farthest(np.array(axis)) for axis in ((-1.0, 0.0), (0.0, -1.0), (1.0, 0.0), (0.0, 1.0))]
    widths, k = np.ptp(corners, axis=0), 0
    while k < len(corners) < _MAX_CORNERS:  # push each edge outward, until none moves
        start, end = corners[k], corners[(k + 1) % len(corners)]
        normal = np.array([end[1] - start[1], start[0] - end[0]])
        if normal.any() and normal @ ((point := farthest(normal)) - start) > 1e-4 * np.abs(normal) @ widths:
            corners.insert(k + 1, point)
        else:
            k += 1
    return np.array(corners if widths.any() else corners[:1])


def _cut(shadow: ConvexSet, ax: Axes) -> Array:
    view = np.sort([ax.get_xlim(), ax.get_ylim()])
    margin = view[:, 1] - view[:, 0]
    return Polytope.from_bounds(view[:, 0] - margin, view[:, 1] + margin).intersection(shadow).vertices()
