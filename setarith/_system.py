"""The uncertain plant, as plain data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ._equations import Equations
from ._equations._enclosure import enclose
from ._interval import IntervalMatrix, as_interval
from ._linalg import square_matrix
from ._numerics import _inputs, _kernel as kernel
from ._numerics._kernel import Array
from ._numerics._subdivision import Bounds
from ._set import ConvexSet
from ._state_space import OutputMap, output_map, require_sampled_state_space


class UncertainSystem:
    """The plants ``x⁺ = A x + B u + w`` with A and B in two interval matrices and ``|w| <= disturbance``.

    A and B may change at every step.

    Parameters
    ----------
    A
        A matrix or interval matrix of shape (states, states).
    B
        One of shape (states, inputs). Without it the system has no input.
    disturbance
        A bound on ``|w|`` for each state, or one for all. Or a bounded set that holds w and the origin:
        set computations then use that set, and a controller's design uses the box around it.

    Raises
    ------
    ValueError
        If a shape does not fit, or a radius or bound is not finite.

    Examples
    --------
    >>> system = UncertainSystem(IntervalMatrix([[1.0]], 0.25), [[1.0]], disturbance=0.125)
    >>> [[0.75]] in system.closed_loop([[-0.5]])
    True
    """

    _disturbance_set: ConvexSet | None = None
    _output_map: OutputMap | None = None  # of the state-space system that it was made from

    def __init__(self, A: Any, B: Any = None, disturbance: Any = 0.0) -> None:
        self._A = square_matrix(A, "A")
        n = len(self._A)
        if n == 0:
            raise ValueError("A has no entries, but a system needs at least one state")
        self._B = as_interval(np.zeros((n, 0)) if B is None else B)
        _inputs.require_shape(self._B.center, "B", (n, None))
        self._model = IntervalMatrix.hstack([self._A, self._B])
        _inputs.require_finite(self._model.radius, "the radius of [A B]")
        # Every w within `_given_disturbance` is one that the user allowed, so a witness may use it.
        if isinstance(disturbance, ConvexSet):
            self._disturbance_set = disturbance
            self._disturbance, self._given_disturbance = _bound_of_set(disturbance, n), np.zeros(n)
        else:
            self._disturbance = half_widths(disturbance, "disturbance", n)
            self._given_disturbance = np.full(n, _inputs.enclose(disturbance, "disturbance")[0])

    @classmethod
    def from_control(
        cls, system: Any, A_radius: Any = 0.0, B_radius: Any = 0.0, disturbance: Any = 0.0
    ) -> UncertainSystem:
        """The plants around a discrete-time state-space system of python-control or SciPy.

        Each radius is one number, or a matrix with the shape of A or B. Raises TypeError for a transfer function,
        and ValueError for a system in continuous time. All sets and limits are of the states, whatever C and D are.

        >>> from scipy.signal import StateSpace
        >>> UncertainSystem.from_control(StateSpace(0.5, 1.0, 1.0, 0.0, dt=0.1), A_radius=0.125).A.upper.tolist()
        [[0.625]]
        """
        require_sampled_state_space(system)
        result = cls(IntervalMatrix(system.A, A_radius), IntervalMatrix(system.B, B_radius), disturbance)
        result._output_map = output_map(system)
        return result

    @classmethod
    def from_equations(
        cls,
        equations: Equations | Mapping[str, Any],
        *,
        state_min: Any = None,
        state_max: Any = None,
        input_min: Any = None,
        input_max: Any = None,
        operating_state: Any = None,
        operating_input: Any = None,
        disturbance: Any = 0.0,
    ) -> UncertainSystem:
        """Outer: a nonlinear plant, at its samples, in deviations from an operating point.

        From every state and input within the limits, and for all parameters, the next state is one that the
        result allows. The flow may leave the limits between samples. It takes from a fraction of a second to
        about twenty seconds.

        Parameters
        ----------
        equations
            An `Equations`, or a dict of its keywords.
        state_min, state_max, input_min, input_max
            The limits, in the plant's own units. They may be infinite or absent where the slopes stay bounded.
        operating_state, operating_input
            A point within the limits; zero by default. It need not be an equilibrium.
        disturbance
            A bound on what is added to each state in one step.

        Returns
        -------
        A system whose disturbance is the given bound, plus how far the plant can move from the operating point.

        Raises
        ------
        ValueError
            For bad equations or limits, and for a singularity within the limits. The message points at the term.
            Also for a SymPy symbol whose declared assumptions, such as ``positive=True``, fail within the limits.
        UndecidedError
            If the flow from the limits cannot be enclosed over one step.

        Examples
        --------
        >>> plant = {"inputs": ["u"], "next": {"x": "a * x**2 + u"}, "parameters": {"a": [0.9, 1.0]}}
        >>> system = UncertainSystem.from_equations(plant, state_min=[-0.5], state_max=[0.5])
        >>> system.A.upper.round(1).tolist()  # the slope a x, where the Jacobian 2 a x would reach 1
        [[0.5]]
        """
        if not isinstance(equations, Equations):
            equations = Equations(**equations)
        n, m = len(equations.state_names), len(equations.input_names)
        bound = half_widths(disturbance, "disturbance", n)
        lower = [_limit(state_min, "state_min", n, -np.inf), _limit(input_min, "input_min", m, -np.inf)]
        upper = [_limit(state_max, "state_max", n, np.inf), _limit(input_max, "input_max", m, np.inf)]
        point = [
            np.zeros(size) if given is None else _inputs.doubles(given, name, (size,))
            for given, name, size in ((operating_state, "operating_state", n), (operating_input, "operating_input", m))
        ]
        box = Bounds(np.concatenate(lower), np.concatenate(upper))
        equations._require_assumptions(*box)
        found = enclose(equations, box, np.concatenate(point))
        return cls(found.slopes[:, :n], found.slopes[:, n:], kernel.add_up(bound, found.offset))

    @property
    def A(self) -> IntervalMatrix:
        """The states' matrix, of shape (states, states)."""
        return self._A

    @property
    def B(self) -> IntervalMatrix:
        """The inputs' matrix, of shape (states, inputs)."""
        return self._B

    @property
    def model(self) -> IntervalMatrix:
        """Outer, by at most one rounding: ``[A B]``."""
        return self._model

    @property
    def disturbance(self) -> Array:
        """The bound on ``|w|``, rounded up."""
        return _inputs.frozen(self._disturbance)  # a copy made by pickle is writeable

    @property
    def disturbance_set(self) -> ConvexSet | None:
        """The set that holds w, if one was given in place of a bound."""
        return self._disturbance_set

    def _given_bounds(self) -> tuple[Array, Array]:
        """The exact endpoints of ``[A B]`` as the user wrote them."""
        (A_lower, A_upper), (B_lower, B_upper) = self._A._given_bounds(), self._B._given_bounds()
        return np.hstack([A_lower, B_lower]), np.hstack([A_upper, B_upper])

    def closed_loop(self, gain: Any = None) -> IntervalMatrix:
        """Outer: every ``A + B K``, for a gain K of shape (inputs, states). Without a gain, A."""
        if gain is None:
            return self._A
        K = as_interval(gain)
        _inputs.require_shape(K.center, "gain", self._B.shape[::-1])
        return self._A + self._B @ K

    def __repr__(self) -> str:
        disturbance = self._disturbance.tolist() if self._disturbance_set is None else self._disturbance_set
        return f"UncertainSystem(A={self._A!r}, B={self._B!r}, disturbance={disturbance!r})"


def _limit(values: Any, name: str, size: int, absent: float) -> Array:
    """Limits on one side, rounded outward."""
    if values is None:
        return np.full(size, absent)
    below, above, _ = _inputs.enclose(values, name)
    limit = above if absent > 0 else below
    _inputs.require_shape(limit, name, (size,))
    return limit


def _bound_of_set(region: Any, size: int) -> Array:
    """The least bound on ``|w|`` over a set of disturbances, rounded up."""
    if region.shape != (size,):
        raise ValueError(f"the disturbance set has shape {region.shape}, but {(size,)} is needed")
    if np.zeros(size) not in region:
        raise ValueError(
            "the disturbance set must hold the origin. For one that does not, "
            "pass it as disturbance= to reachable_sets and the like, which take any set."
        )
    box = region if isinstance(region, IntervalMatrix) else region.box()
    return half_widths(box.magnitude, "the bound of the disturbance set", size)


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
