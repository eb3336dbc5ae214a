"""Correlated uncertainty: the plants that fit are bounded along the principal axes of the regressors.

Lagged regressors are nearly collinear, so that set is a thin slab, and a box in their own coordinates is far too wide.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from setarith.internal import EPSILON, Array

from ._model_box import RowBox, row_box
from ._regression import Regression

_PASSES = 12


def principal_axes(regressors: Array) -> tuple[Array, Array]:
    """W and about its inverse. The columns of ``regressors @ W.T`` are orthogonal, with a mean square of 1."""
    lengths = np.linalg.norm(regressors, axis=0)
    _, values, directions = np.linalg.svd(np.linalg.qr(regressors / lengths, mode="r"))
    sizes = values / np.sqrt(len(regressors))
    return directions / sizes[:, None] / lengths, (directions * sizes[:, None] * lengths).T


class AxisRegression:
    """A regression on ``W regressors``. Its boxes have the plant's own row as their centre, and Δ as their radius."""

    def __init__(self, regression: Regression) -> None:
        self._plain, q = regression, regression.n
        self._size = r = regression.regressors.shape[1] - regression.offset
        self.axes, self.inverse = principal_axes(regression.regressors[:, :r])
        values = np.hstack(
            [regression.regressors[:, :r] @ self.axes.T, regression.samples[:, -q:] - regression.origin[-q:]]
        )
        self._turned = Regression(values, np.zeros(r + q), q, regression.offset, None, np.zeros(q))
        self._largest = np.abs(regression.regressors[:, :r]).max(axis=0)

    def box(self, i: int, inside: Array, bound: float) -> RowBox | None:
        """For row i, given a plant that explains the log. None if noise leaves it unbounded."""
        r, row, noise = self._size, self._turned.row(i), self._plain.row(i).noise[: self._size]
        start, fixed = np.concatenate([inside[:r] @ self.inverse, inside[r:]]), bound + self._plain.noise[i]

        def needed(reach: Array, slopes: Array) -> float:
            """The bound with the noise that such plants pass on, and the rounding of the turn to the axes."""
            terms = np.abs(row.targets).max() + self._largest @ (reach[:r] @ np.abs(self.axes))
            return float(fixed + slopes @ noise + 8 * (r + 4) * EPSILON * terms)

        assumed = needed(4 * np.abs(start), np.abs(inside[:r]))
        for _ in range(_PASSES):
            box = row_box(row, start, assumed, data_driven=False)
            if box is None:
                return None
            center = box.center[:r] @ self.axes
            total = needed(np.abs(box.center) + box.radius, np.abs(center) + box.radius[:r] @ np.abs(self.axes))
            if total <= assumed:
                return replace(box, center=np.concatenate([center, box.center[r:]]))
            assumed = total + 0.3 * (total - assumed)
        return None
