"""The uncertain plant, as plain data."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._interval import IntervalMatrix, as_interval
from ._linalg import square_matrix
from ._numerics import _inputs
from ._numerics._kernel import Array


class UncertainSystem:
    """The plants ``x⁺ = A x + B u + w`` with A and B in two interval matrices and ``|w| <= disturbance``.

    A and B may change at every step. Without B the system has no input.

    >>> system = UncertainSystem(IntervalMatrix([[1.0]], 0.25), [[1.0]], disturbance=0.125)
    >>> [[0.75]] in system.closed_loop([[-0.5]])
    True
    """

    def __init__(self, A: Any, B: Any = None, disturbance: Any = 0.0) -> None:
        self._A = square_matrix(A, "A")
        n = len(self._A)
        if n == 0:
            raise ValueError("A has no entries, but a system needs at least one state")
        self._B = as_interval(np.zeros((n, 0)) if B is None else B)
        _inputs.require_shape(self._B.center, "B", (n, None))
        self._model = IntervalMatrix.hstack([self._A, self._B])
        _inputs.require_finite(self._model.radius, "the radius of [A B]")
        self._disturbance = half_widths(disturbance, "disturbance", n)
        # Rounded down, so that a witness stays within the bound as the user wrote it.
        self._given_disturbance = np.full(n, _inputs.enclose(disturbance, "disturbance")[0])

    @classmethod
    def from_control(
        cls, system: Any, A_radius: Any = 0.0, B_radius: Any = 0.0, disturbance: Any = 0.0
    ) -> UncertainSystem:
        """The plants around a discrete-time state-space system of python-control or SciPy."""
        if not (hasattr(system, "A") and hasattr(system, "B")):
            raise TypeError(
                f"a state-space system is needed, not a {type(system).__name__}: convert it with control.ss"
            )
        if not getattr(system, "dt", None):
            raise ValueError("the system is not in discrete time: sample it first, or call setarith.discretize")
        return cls(IntervalMatrix(system.A, A_radius), IntervalMatrix(system.B, B_radius), disturbance)

    @property
    def A(self) -> IntervalMatrix:
        return self._A

    @property
    def B(self) -> IntervalMatrix:
        return self._B

    @property
    def model(self) -> IntervalMatrix:
        """Outer, by at most one rounding: ``[A B]``."""
        return self._model

    @property
    def disturbance(self) -> Array:
        """The bound on ``|w|``, rounded up."""
        return _inputs.frozen(self._disturbance)  # a copy made by pickle is writeable

    def _given_bounds(self) -> tuple[Array, Array]:
        """The exact endpoints of ``[A B]`` as the user wrote them."""
        (A_lower, A_upper), (B_lower, B_upper) = self._A._given_bounds(), self._B._given_bounds()
        return np.hstack([A_lower, B_lower]), np.hstack([A_upper, B_upper])

    def closed_loop(self, gain: Any = None) -> IntervalMatrix:
        """Outer: every ``A + B K``. Without a gain, A."""
        if gain is None:
            return self._A
        K = as_interval(gain)
        _inputs.require_shape(K.center, "gain", self._B.shape[::-1])
        return self._A + self._B @ K

    def __repr__(self) -> str:
        return f"UncertainSystem(A={self._A!r}, B={self._B!r}, disturbance={self._disturbance.tolist()})"


def sizes(system: Any) -> tuple[int, int]:
    """The numbers of states and inputs of what a user passed as a system."""
    if not isinstance(system, UncertainSystem):
        raise TypeError(f"system must be an UncertainSystem(A, B, disturbance), not {type(system).__name__}")
    return len(system.A), system.B.shape[1]


def half_widths(values: Any, name: str, size: int) -> Array:
    """One finite, non-negative bound per coordinate, rounded up. A single number stands for all."""
    lower, upper, _ = _inputs.enclose(values, name)
    bound = np.full(size, upper) if upper.ndim == 0 else upper
    _inputs.require_shape(bound, name, (size,))
    _inputs.require_finite(bound, name)
    if (lower < 0).any():
        raise ValueError(f"{name} must not be negative, but holds {lower.min()}")
    return _inputs.frozen(bound)
