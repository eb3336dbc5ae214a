"""Drawing sets of states, projected on one or two of the user's own."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from setarith.controller import Result
from setarith.internal import Array
from setarith.report._figures import INK, LIMIT, TERMINAL, Panel, draw_region

from . import _shapes as shapes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class StatePlane:
    """A view on the states numbered in ``view``. Points are whole states about the operating point.

    A single state runs along the vertical axis.
    """

    def __init__(self, result: Result, view: list[int]) -> None:
        assert result._model is not None
        self.view, self._design, self._origin = view, result.design, result._model.operating_state
        H, b, _ = result.problem.limit_rows("state")
        H = H @ np.eye(H.shape[1], len(self._origin))
        self._limits = H, b - H @ self._origin

    def panel(self, names: list[str], draw: Callable[[Axes], None], remark: str = "") -> Panel:
        return Panel(names[self.view[-1]], names[self.view[0]] if len(self.view) == 2 else "", draw, remark)

    def window(self, points: Array) -> Array:
        """The lowest and highest values to show, with a margin. Whatever is infinite is left out."""
        values = np.where(np.isfinite(points), points, 0.0)[:, self.view]
        low, high = values.min(axis=0, initial=0.0), values.max(axis=0, initial=0.0)
        width = np.maximum(high - low, 1e-9 * np.abs(self._origin[self.view]))
        margin = 0.07 * np.where(width > 0, width, 1.0)
        return np.array([low - margin, high + margin])

    def shown(self, points: Array) -> Array:
        """The coordinates in view, in the user's units."""
        return np.asarray(points[:, self.view] + self._origin[self.view])

    def positions(self, points: Array) -> list[Array]:
        """Horizontal and vertical positions."""
        return [np.zeros(len(points)), *self.shown(points).T][-2:]

    def draw_shape(self, ax: Axes, farthest: shapes.Farthest, **style: Any) -> None:
        draw_region(ax, self.shown(shapes.outline(farthest, len(self._origin), self.view)), **style)

    def _draw_polytope(self, ax: Axes, H: Array, b: Array, window: Array, **style: Any) -> None:
        """Cut off outside the window, so that an open side shows no edge."""
        low, high = np.full(len(self._origin), -np.inf), np.full(len(self._origin), np.inf)
        low[self.view], high[self.view] = 2 * window[0] - window[1], 2 * window[1] - window[0]
        self.draw_shape(ax, shapes.cut(H, b, low, high), **style)

    def draw_backdrop(self, ax: Axes, window: Array) -> None:
        """The limits, the terminal set and the operating point."""
        self._draw_polytope(ax, *self._limits, window, color=LIMIT, opacity=0.0, linestyle="--", zorder=1.5)
        if (design := self._design) is not None:
            self._draw_polytope(ax, design.terminal_H, design.terminal_b, window, color=TERMINAL, zorder=1.2)
        ends = window + self._origin[self.view]
        ax.set_ylim(*ends[:, -1])
        if len(self.view) == 2:
            ax.set_xlim(*ends[:, 0])
        else:
            ax.set_xticks([])
        ax.plot(*self.positions(np.zeros((1, len(self._origin)))), "+", color=INK, markersize=5, zorder=3)
