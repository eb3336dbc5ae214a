"""Hypothesis strategies for sets, their members and uncertain systems. docs/strategies.md has a worked example.

Sets are built from doubles, so each is exactly what it prints. Members are arrays of Fractions, as the double
nearest to a vertex often lies outside the set.
"""

from __future__ import annotations

import math
import operator
import sys
from fractions import Fraction
from typing import Any

import numpy as np

from ._constrained_zonotope import ConstrainedZonotope
from ._interval import IntervalMatrix
from ._matrix_zonotope import MatrixZonotope
from ._numerics import _exact, _kernel
from ._numerics._kernel import Array
from ._polytope import Polytope
from ._system import UncertainSystem
from ._zonotope import Zonotope

try:
    from hypothesis import strategies as st
except ImportError as error:
    raise ImportError(
        'setarith.strategies needs Hypothesis, which comes with the `testing` extra: pip install "setarith[testing]"'
    ) from error

__all__ = [
    "arrays",
    "constrained_zonotopes",
    "interval_matrices",
    "matrix_zonotopes",
    "members",
    "numbers",
    "polytopes",
    "realizations",
    "uncertain_systems",
    "zonotopes",
]

_LARGEST = 1e100  # by default, so that a product of three numbers is still a double
_SIDES = st.integers(1, 3)
_SIGNS = st.sampled_from([Fraction(1), Fraction(-1)])
_WEIGHTS = st.one_of(
    st.integers(-1000, 1000).map(lambda k: Fraction(k, 1000)), _SIGNS, _SIGNS.map(lambda s: s - s / 2**70)
)


def numbers(largest: float = _LARGEST) -> st.SearchStrategy[float]:
    """Doubles up to ``largest`` in size: small integers, short decimals, subnormals, huge values and all between."""
    if not 0 < largest <= sys.float_info.max:
        raise ValueError(f"largest must be a finite number above 0, not {largest!r}")
    largest = _kernel.round_down(_exact.fraction(largest))
    ordinary = st.integers(-999, 999)
    edges = [_kernel.SMALLEST, 3 * _kernel.SMALLEST, sys.float_info.min / 3, 1e-160, 1 + _kernel.EPSILON, 2.0**53]
    return st.one_of(
        st.integers(-3, 3).map(float),
        ordinary.map(lambda k: k / 100),
        ordinary.map(lambda k: k / 7),
        st.sampled_from([sign * value for value in (*edges, largest / 3, largest) for sign in (1, -1)]),
        st.floats(-largest, largest),
    ).map(lambda value: value if abs(value) <= largest else math.fmod(value, largest))


_NUMBERS = numbers()


def arrays(
    shape: int | tuple[int, ...], *, elements: st.SearchStrategy[float] | None = None
) -> st.SearchStrategy[Array]:
    """Arrays of doubles. In some, all entries are one or two numbers and their negatives, so that sums cancel.

    ``elements`` gives the numbers, here and in every strategy for sets. It is `numbers` by default.
    """
    sides = _sides(shape, "shape", least=0)
    size, values = math.prod(sides), _NUMBERS if elements is None else elements

    def entries(choices: st.SearchStrategy[float]) -> st.SearchStrategy[list[float]]:
        return st.lists(choices, min_size=size, max_size=size)

    pools = st.lists(values, min_size=1, max_size=2)
    cancelling = pools.flatmap(lambda pool: entries(st.sampled_from([*pool, *(0.0 - value for value in pool)])))
    return (entries(values) | cancelling).map(lambda flat: np.array(flat, dtype=np.float64).reshape(sides))


@st.composite
def interval_matrices(
    draw: st.DrawFn, shape: int | tuple[int, ...] | None = None, *, elements: st.SearchStrategy[float] | None = None
) -> IntervalMatrix:
    """Bounded interval scalars, vectors or matrices: points, and sets given by radius or by endpoints.

    Without a shape, matrices of up to 3 × 3.
    """
    values = arrays(draw(st.tuples(_SIDES, _SIDES)) if shape is None else shape, elements=elements)
    first, form = draw(values), draw(st.sampled_from(["radius", "endpoints", "narrow", "point"]))
    if form == "endpoints":
        second = draw(values)
        return IntervalMatrix.from_bounds(np.minimum(first, second), np.maximum(first, second))
    if form == "radius":
        return IntervalMatrix(first, np.abs(draw(values)))
    return IntervalMatrix(first, np.abs(first) * _kernel.EPSILON if form == "narrow" else 0.0)


@st.composite
def zonotopes(
    draw: st.DrawFn,
    dimension: int | None = None,
    *,
    max_generators: int = 4,
    elements: st.SearchStrategy[float] | None = None,
) -> Zonotope:
    """Zonotopes, among them points and flat ones. Without a dimension, 1 to 3."""
    n, count = _dimension(draw, dimension, "dimension"), _count(draw, max_generators, "max_generators")
    terms = draw(arrays((n, 1 + count), elements=elements))
    return Zonotope(terms[:, 0], terms[:, 1:])


@st.composite
def constrained_zonotopes(
    draw: st.DrawFn,
    dimension: int | None = None,
    *,
    max_generators: int = 4,
    max_constraints: int = 2,
    elements: st.SearchStrategy[float] | None = None,
) -> ConstrainedZonotope:
    """Non-empty constrained zonotopes, among them points and flat ones. Without a dimension, 1 to 3.

    Where the right side of a constraint is not a double, one more generator covers its rounding.
    """
    Z = draw(zonotopes(dimension, max_generators=max_generators, elements=elements))
    shape = _count(draw, max_constraints, "max_constraints"), Z.generators.shape[1]
    A = draw(arrays(shape, elements=elements))
    # The constraints hold at weights of our choice. A row whose sum could overflow is scaled down first.
    A = np.where(np.abs(A).max(axis=1, initial=0.0, keepdims=True) > 2.0**1000, A / 2**24, A)
    quarters = draw(st.lists(st.integers(-4, 4), min_size=shape[1], max_size=shape[1]))
    return ConstrainedZonotope(Z.center, Z.generators, A, _exact.product(A, np.array(quarters) / 4))


@st.composite
def matrix_zonotopes(
    draw: st.DrawFn,
    shape: tuple[int, int] | None = None,
    *,
    max_generators: int = 4,
    elements: st.SearchStrategy[float] | None = None,
) -> MatrixZonotope:
    """Matrix zonotopes, among them points and flat ones. Without a shape, up to 3 × 3."""
    sides = draw(st.tuples(_SIDES, _SIDES)) if shape is None else _sides(shape, "shape", least=1)
    terms = draw(arrays((1 + _count(draw, max_generators, "max_generators"), *sides), elements=elements))
    return MatrixZonotope(terms[0], terms[1:])


@st.composite
def polytopes(
    draw: st.DrawFn,
    dimension: int | None = None,
    *,
    max_cuts: int = 4,
    bounded: bool = True,
    elements: st.SearchStrategy[float] | None = None,
) -> Polytope:
    """Non-empty polytopes: a box, which may be flat, with up to ``max_cuts`` more rows. Without a dimension, 1 to 3.

    With ``bounded=False`` any side of the box may be missing.
    """
    n, count = _dimension(draw, dimension, "dimension"), _count(draw, max_cuts, "max_cuts")
    lower, inside, upper = np.sort(draw(arrays((3, n), elements=elements)), axis=0)
    if not bounded:
        missing = np.reshape(draw(st.lists(st.booleans(), min_size=2 * n, max_size=2 * n)), (2, n))
        lower, upper = np.where(missing[0], -np.inf, lower), np.where(missing[1], np.inf, upper)
    H, gaps = draw(arrays((count, n), elements=elements)), np.abs(draw(arrays(count, elements=elements)))
    b = _exact.fractions(H).dot(_exact.fractions(inside)) + _exact.fractions(gaps)
    return Polytope.from_bounds(lower, upper).intersection(Polytope(H, _exact.above(b)))


@st.composite
def uncertain_systems(
    draw: st.DrawFn,
    states: int | None = None,
    inputs: int | None = None,
    *,
    elements: st.SearchStrategy[float] | None = None,
) -> UncertainSystem:
    """Uncertain plants, which need be neither stable nor controllable. Without sizes, 1 to 3 states and inputs."""
    n, m = _dimension(draw, states, "states"), _dimension(draw, inputs, "inputs", least=0)
    model = draw(interval_matrices((n, n + m), elements=elements))
    return UncertainSystem(model[:, :n], model[:, n:], np.abs(draw(arrays(n, elements=elements))))


def members(
    of: IntervalMatrix | Zonotope | MatrixZonotope | ConstrainedZonotope | Polytope, *, extreme: bool = False
) -> st.SearchStrategy[Array]:
    """Exact members of a set, as arrays of Fractions: vertices, points on or next to a face, and points inside.

    With ``extreme=True``, only a box's corners, a polytope's vertices, or a zonotope's points with all weights ±1,
    which include its vertices. For a constrained zonotope, only points that are farthest in some direction.
    An empty set gives Hypothesis' ``nothing()``.
    """
    if isinstance(of, IntervalMatrix):
        return _box_members(of, extreme)
    if isinstance(of, Zonotope | MatrixZonotope):
        center, columns = _exact.fractions(of.center).ravel(), _exact.fractions(of._columns)
        return _weights(columns.shape[1], extreme).map(lambda y: (center + columns.dot(y)).reshape(of.shape))
    if isinstance(of, ConstrainedZonotope):
        return st.nothing() if of.is_empty() else _constrained_members(of, extreme)
    if isinstance(of, Polytope):
        return st.nothing() if of.is_empty() else _polytope_members(of, extreme)
    raise TypeError(f"members() takes a set, not a {type(of).__name__}: for an UncertainSystem use realizations()")


def realizations(system: UncertainSystem, *, extreme: bool = False) -> st.SearchStrategy[tuple[Array, Array, Array]]:
    """``(A, B, w)`` for one step of an uncertain system, as arrays of Fractions. See `members`."""
    if not isinstance(system, UncertainSystem):
        raise TypeError(f"realizations() takes an UncertainSystem, not a {type(system).__name__}")
    A, B, w = (members(part, extreme=extreme) for part in (system.A, system.B, IntervalMatrix(0.0, system.disturbance)))
    return st.tuples(A, B, w)


def _weights(count: int, extreme: bool) -> st.SearchStrategy[Array]:
    """Vectors in [-1, 1]."""
    corners, others = (st.lists(each, min_size=count, max_size=count) for each in (_SIGNS, _WEIGHTS))
    return (corners if extreme else corners | others).map(lambda weights: np.array(weights, dtype=object))


@st.composite
def _box_members(draw: st.DrawFn, box: IntervalMatrix, extreme: bool) -> Array:
    lower, upper = box._given_bounds()
    entries = []
    for low, high, weight in zip(lower.flat, upper.flat, draw(_weights(lower.size, extreme)), strict=True):
        ends = [end for end in (low, high) if not isinstance(end, float)] or [Fraction(0)]
        if isinstance(low, float):
            low = ends[0] - _distance(draw, extreme)
        if isinstance(high, float):
            high = ends[0] + _distance(draw, extreme)
        entries.append((low + high + weight * (high - low)) / 2)
    return np.array(entries, dtype=object).reshape(box.shape)


@st.composite
def _polytope_members(draw: st.DrawFn, polytope: Polytope, extreme: bool) -> Array:
    hull = polytope._generators
    vertices = st.sampled_from([np.array(point, dtype=object) for point in hull.points])
    point: Array = draw(vertices).copy()
    if extreme or not draw(st.booleans()):
        return point
    for _ in range(polytope.dimension):  # every member mixes at most dimension + 1 vertices
        point = point + (draw(vertices) - point) * (1 + draw(_WEIGHTS)) / 2
    for ray in hull.rays:
        point = point + np.array(ray, dtype=object) * _distance(draw, extreme) / max(map(abs, ray))
    return point


@st.composite
def _constrained_members(draw: st.DrawFn, region: ConstrainedZonotope, extreme: bool) -> Array:
    directions = arrays(region.dimension).map(lambda direction: _exact.fractions(direction).tolist())
    farthest = directions.map(lambda direction: np.array(region._extreme_point(direction).points[0], dtype=object))
    point: Array = draw(farthest)
    for _ in range(0 if extreme else draw(st.integers(0, region.dimension))):
        point = point + (draw(farthest) - point) * (1 + draw(_WEIGHTS)) / 2
    return point


def _distance(draw: st.DrawFn, extreme: bool) -> Fraction:
    """How far to go in a direction that has no end."""
    return Fraction(0 if extreme else abs(draw(_NUMBERS)))


def _sides(shape: Any, name: str, least: int) -> tuple[int, ...]:
    try:
        sides = tuple(map(operator.index, shape if isinstance(shape, tuple | list) else (shape,)))
    except TypeError:
        raise TypeError(f"{name} takes whole numbers, not {shape!r}") from None
    if any(side < least for side in sides):
        raise ValueError(f"{name} takes whole numbers from {least} up, not {shape!r}")
    return sides


def _dimension(draw: st.DrawFn, given: int | None, name: str, least: int = 1) -> int:
    return draw(_SIDES) if given is None else _sides((given,), name, least)[0]


def _count(draw: st.DrawFn, most: int, name: str) -> int:
    return draw(st.integers(0, _sides((most,), name, least=0)[0]))
