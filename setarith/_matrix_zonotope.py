"""Zonotopes of matrices."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._generators import _terms
from ._generators._base import ZonotopeBase
from ._generators._terms import Terms
from ._interval import as_interval
from ._numerics import _inputs
from ._numerics._kernel import Array
from ._set import ConvexSet, describe
from ._zonotope import vector_or_scalar


class MatrixZonotope(ZonotopeBase):
    """All ``center + Σ y[i] * generators[i]`` with ``|y| <= 1``. The generators are stacked on the first axis.

    Doubles are kept as given. Other numbers (Fractions, Decimals, strings) are enclosed with further generators.

    Parameters
    ----------
    center : array_like or IntervalMatrix, shape (n, m)
        An interval adds a generator for each entry, so ``MatrixZonotope(box)`` is that box.
    generators : array_like, shape (p, n, m), optional
        Finite numbers.

    Examples
    --------
    >>> M = MatrixZonotope([[1, 0], [0, 1]], [[[0, 0.5], [-0.5, 0]]])
    >>> [[1, 0.25], [-0.25, 1]] in M, [[1, 0.25], [0.25, 1]] in M, [[1, 0.25], [0.25, 1]] in M.box()
    (True, False, True)
    """

    def __init__(self, center: Any, generators: Any = None) -> None:
        middle = as_interval(center)
        _inputs.require_shape(middle.center, "center", (None, None))
        lower, upper, _ = _inputs.enclose([] if generators is None else generators, "generators")
        if lower.shape == (0,):
            lower = upper = np.zeros((0, *middle.shape))
        _inputs.require_shape(lower, "generators", (None, *middle.shape))
        self._center, self._stack, _ = _terms.enclosed(middle, lower, upper)

    def _product_of(self, terms: Terms) -> ConvexSet:
        return MatrixZonotope._of(terms) if terms.center.ndim == 2 else vector_or_scalar(terms)

    @staticmethod
    def entrywise(matrix: Any) -> Array:
        """Exact: E(M), the matrices that each keep one entry of M, row by row. They sum to M.

        >>> MatrixZonotope.entrywise([[1, 2]]).tolist()
        [[[1.0, 0.0]], [[0.0, 2.0]]]
        """
        M = _inputs.doubles(matrix, "matrix", (None, None))
        return np.diag(M.ravel()).reshape(M.size, *M.shape)

    @property
    def generators(self) -> Array:
        """The generators, along the first axis."""
        return self._stack

    @property
    def T(self) -> MatrixZonotope:
        """Exact: the transpose."""
        return self._assemble(self._center.T, self._stack.swapaxes(1, 2))

    def __repr__(self) -> str:
        return describe("MatrixZonotope", self._center, self._stack if len(self._stack) else np.zeros(0))
