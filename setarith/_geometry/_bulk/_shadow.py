"""The image in a few dimensions of a polytope that has too many vertices to list, by linear programs."""

import numpy as np

from setarith._numerics import _exact, _row_bounds
from setarith._numerics._exact_lp import Program
from setarith._numerics._kernel import Array

from ._facets import SAME_PLANE, outline
from ._frame import Frame
from ._summands import Summand

_MOST_PROGRAMS = 50_000


class Probed(Summand):
    """A polytope, with those of its vertices that a matrix maps to the vertices of its image.

    A hull grows inside the image until no facet can be pushed outward (Lassez and Lassez, 1992).
    """

    is_short = False  # programs in floats cannot name exact vertices

    def __init__(self, frame: Frame, matrix: Array) -> None:
        self._frame, self._program = frame, frame.program()
        self.magnitude, self.normals, self.noise = frame.magnitude, frame.H, frame.noise
        self.points = self._farthest(np.vstack([matrix, -matrix]))
        magnitude, settled = np.abs(matrix) @ frame.magnitude, set[tuple[int, ...]]()
        while len(settled) < _MOST_PROGRAMS and (found := outline(self.points @ matrix.T, magnitude)) is not None:
            fresh = []
            for facets in found.facets + found.equations:
                for normal, simplex in zip(facets.normals, np.sort(facets.simplices).tolist(), strict=True):
                    if (key := (*simplex, *np.sign(normal).astype(int).tolist())) not in settled:
                        settled.add(key)
                        fresh.append(normal)
            normals = np.reshape(fresh, (-1, len(matrix)))
            directions = normals @ matrix
            points = self._farthest(directions)
            gains = np.einsum("ij,ij->i", directions, points) - (directions @ self.points.T).max(axis=1)
            beyond = gains > SAME_PLANE * np.abs(normals) @ magnitude
            if not beyond.any():
                break
            self.points = np.vstack([self.points, points[beyond]])

    def _farthest(self, directions: Array) -> Array:
        frame, points = self._frame, np.zeros(directions.shape)
        for i, direction in enumerate(directions):
            found = self._program.maximize(direction @ frame.axes)
            active = frame.polar[found.rows]  # the solver's point is less accurate than the rows that it names
            points[i] = found.point + np.linalg.lstsq(active, 1 - active @ found.point)[0]
        return np.asarray(frame.center + points @ frame.axes.T)

    def support_up(self, directions: Array) -> Array:
        return self._frame.solved_support_up(directions)

    def rational_support_up(self, directions: Array) -> Array:
        program, values = Program(self._frame.H, self._frame.b), []
        for direction, rounded in zip(directions.tolist(), _row_bounds.ball(directions)[0], strict=True):
            likely = self._program.maximize(rounded @ self._frame.axes).rows.tolist()
            values.append(program.maximize(direction, likely=likely).value)
        return np.array(values, dtype=object)

    def exact_points(self, chosen: Array) -> Array:
        return _exact.fractions(self.points[chosen])
