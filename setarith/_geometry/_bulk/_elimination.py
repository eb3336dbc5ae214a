"""Fourier-Motzkin elimination that combines only rows which meet, so that it makes no redundant row.

When k coordinates are dropped, a facet of the shadow is a positive combination of k + 1 rows in which they cancel.
If no more rows meet at a vertex than there are dimensions, the sets that share a vertex give exactly the facets.
"""

import itertools

import numpy as np

from setarith._geometry._half_spaces import integer_rows_outward
from setarith._numerics import _exact
from setarith._numerics._kernel import Array

from ._fan import Fan

_ZERO, _CLEAR = 1e-15, 1e-10  # between these, floats cannot tell whether a weight vanishes


def shadow_rows(fan: Fan, kept: Array) -> tuple[Array, Array] | None:
    """Outer, by rounding: H and b of the shadow on those coordinates. None if the polytope is nearly degenerate."""
    frame, simplices = fan.frame, np.sort(fan.hull.simplices, axis=1)
    count, size = frame.H.shape
    dropped = np.delete(np.arange(size), kept)
    if len(simplices) > len(fan.points) or count ** (len(dropped) + 1) >= 2**63:
        return None
    faces = simplices[:, list(itertools.combinations(range(size), len(dropped) + 1))].reshape(-1, len(dropped) + 1)
    faces = faces[np.unique(faces @ count ** np.arange(faces.shape[1]), return_index=True)[1]]

    lengths = np.linalg.norm(frame.polar, axis=1)
    parts = (
        frame.H[:, dropped] / (frame.slack * lengths)[:, None] / np.abs(np.linalg.inv(frame.axes)[:, dropped]).max(0)
    )
    faces = faces[((parts[faces] >= 0).any(axis=1) & (parts[faces] <= 0).any(axis=1)).all(axis=1)]
    minors = [(-1) ** i * np.linalg.det(np.delete(parts[faces], i, axis=1)) for i in range(faces.shape[1])]
    weights = np.column_stack(minors)
    if ((np.abs(weights) > _ZERO) & (np.abs(weights) < _CLEAR)).any():
        return None
    weights = np.where(np.abs(weights) > _ZERO, weights, 0.0)
    crossing = (weights > 0).any(axis=1) != (weights < 0).any(axis=1)
    faces, weights = faces[crossing], np.abs(weights[crossing])
    distinct = np.unique(np.sort(np.where(weights > 0, faces, -1), axis=1), axis=0, return_index=True)[1]
    faces, weights = faces[distinct], weights[distinct] / lengths[faces[distinct]]
    if len(faces) <= len(kept):
        return None
    if fan.is_short:
        return _combined_exactly(fan, faces, kept, dropped)

    # Scaled so that a row which needs no partner stays the very same row.
    shares = weights / frame.slack[faces]
    shares /= shares.max(axis=1, keepdims=True)
    normals = np.einsum("ij,ijk->ik", shares, frame.H[faces])
    normals[:, dropped] = 0.0
    offsets = frame.support_up(normals, faces, shares * frame.slack[faces])
    return normals[:, kept], np.minimum(offsets, fan.own_offsets(normals))


def _combined_exactly(fan: Fan, faces: Array, kept: Array, dropped: Array) -> tuple[Array, Array] | None:
    rows = fan.integer_rows(faces)
    weights = _exact.cross(rows[:, :, dropped].swapaxes(1, 2))
    if ((weights > 0).any(axis=1) == (weights < 0).any(axis=1)).any():
        return None
    return integer_rows_outward(_exact.primitive_rows((np.abs(weights)[:, :, None] * rows).sum(axis=1)[:, [*kept, -1]]))
