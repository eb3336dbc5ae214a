"""Which rows of a polytope the others imply: one program in floats a row, and then one proof for them all."""

import numpy as np

from setarith._numerics import _row_bounds
from setarith._numerics._kernel import Array

from ._frame import Frame, stacked


def sort_rows(frame: Frame) -> tuple[Array, Array]:
    """Two masks: the rows that are proved to be needed, and those that are proved to touch no member.

    All of the second kind can go at once. A row in neither touches the set, or nearly does.
    """
    polar, size = frame.polar, frame.polar.shape[1]
    with np.errstate(all="ignore"):
        idle = np.asarray(~frame.H.any(axis=1))
        # Most facets are the first that a ray from the centre along their own normal meets.
        needed = _has_witness(frame, np.arange(len(polar)), polar)
        rows, program, optima = np.flatnonzero(~needed & ~idle), frame.program(), []
        for row in rows.tolist():
            # maximise polar[row] @ z subject to polar @ z <= 1, with that row itself loosened to 2
            program.set_bound(row, 2.0)
            optima.append(program.maximize(polar[row]))
            program.set_bound(row, 1.0)
        if optima:
            needed[rows] = _has_witness(frame, rows, np.array([found.point for found in optima]))
            active, weights = stacked(optima, size)
            idle[rows] = frame.support_up(frame.H[rows], active, weights * frame.slack[rows, None]) < frame.b[rows]
    return needed, idle


def _has_witness(frame: Frame, rows: Array, rays: Array) -> Array:
    """For each row, True proves that some point on its ray from the centre breaks that row and no other."""
    proved = np.zeros(len(rows), dtype=bool)
    for block in _row_bounds.blocks(len(rows), len(frame.b)):
        rates = rays[block] @ frame.polar.T
        own = np.arange(len(rates)), rows[block]
        first, rates[own] = rates[own], 0.0
        between = 2 / (first + np.maximum(rates.max(axis=1), first / 2))
        points = np.nan_to_num(frame.center + (rays[block] * between[:, None]) @ frame.axes.T)
        signs = _row_bounds.excess_signs(frame.H, frame.b, points)
        signs[:, ~frame.H.any(axis=1)] = -1  # the centre is a member, so such a row holds everywhere
        signs[own] *= -1
        proved[block] = (signs < 0).all(axis=1) & frame.H[rows[block]].any(axis=1)
    return proved
