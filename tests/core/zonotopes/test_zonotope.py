import itertools
from fractions import Fraction as F

import numpy as np
import pytest

from setarith import IntervalMatrix, MatrixZonotope, Polytope, UndecidedError, Zonotope

exact = np.vectorize(F, otypes=[object])


def stack(Z):
    return exact(Z.generators.T if isinstance(Z, Zonotope) else Z.generators)


def corner(S, random):
    if isinstance(S, np.ndarray):
        return exact(S)
    if isinstance(S, IntervalMatrix):
        return exact(S.center) + exact(S.radius) * random.choice([-1, 1], S.shape)
    return exact(S.center) + sum(int(random.choice([-1, 1])) * G for G in stack(S))


def draw(random, shape, count=2):
    center, generators = random.normal(size=shape), random.normal(size=(count, *shape))
    return Zonotope(center, generators.T) if len(shape) == 1 else MatrixZonotope(center, generators)


def in_plane(Z, point):
    """Membership in two dimensions, from the edge normals and the axes."""
    G, gap = stack(Z), exact(point) - exact(Z.center)
    normals = np.array([*([-y, x] for x, y in G), [1, 0], [0, 1]])
    return all(abs(normal @ gap) <= np.abs(G @ normal).sum() for normal in normals)


def test_membership_and_inclusion_on_a_grid():
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(60):
        Z, Y = (
            Zonotope(random.integers(-1, 2, 2) / 2, random.integers(-r, r + 1, (2, p))) for r, p in ((2, 3), (1, 2))
        )
        for point in random.integers(-6, 7, (5, 2)) / 2:
            assert (point in Z) == in_plane(Z, point)
        inside = all(in_plane(Z, Y.center + Y.generators @ s) for s in itertools.product((-1, 1), repeat=2))
        outcomes.add(inside)
        assert (Y <= Z) == (Polytope.from_set(Y) <= Z) == (Polytope.from_set(Z) >= Y) == inside
        assert Z.vertices().tolist() == Polytope.from_set(Z).vertices().tolist()
    assert outcomes == {True, False}


@pytest.mark.parametrize(("size", "count"), [(1, 3), (3, 2), (3, 7), (8, 30)])
def test_membership_at_a_vertex_is_exact(size, count):
    random = np.random.default_rng(size)
    Z, d = draw(random, (size,), count), exact(random.normal(size=size))
    offset = np.sign(stack(Z) @ d) @ stack(Z)
    for factor, inside in ((F(1, 2), True), (1, True), (1 - F(1, 10**30), True), (1 + F(1, 10**30), False), (2, False)):
        assert (exact(Z.center) + factor * offset in Z) == inside
    assert Z.support(d) == pytest.approx(float(d @ (exact(Z.center) + offset)), rel=1e-15)


def test_many_dimensions_are_decided_or_refused():
    random = np.random.default_rng(1)
    Z = Zonotope(np.zeros(70), random.normal(size=(70, 90)))
    vertex = np.sign(stack(Z)[:, 0]) @ stack(Z)
    assert vertex / 2 in Z
    assert vertex * np.append(1, np.full(69, F(11, 10))) not in Z
    with pytest.raises(UndecidedError, match="reduce"):
        assert vertex in Z
    Z = Zonotope(np.zeros(12), random.normal(size=(12, 40)))
    assert 0.9 * Z <= Z <= Z.reduce(2)
    assert not Z.reduce(2) <= Z
    assert not IntervalMatrix(0, 0.9 * Z.box().radius) <= Z
    assert IntervalMatrix(np.zeros(12), 0.1) <= Z
    with pytest.raises(UndecidedError, match="facets"):
        Polytope.from_set(Z)


def operand(random, kind, shape):
    center = random.normal(size=shape)
    return {"array": center, "interval": IntervalMatrix(center, 0.1), "zonotope": draw(random, shape)}[kind]


@pytest.mark.parametrize("shapes", [((2, 3), (3,)), ((3,), (3, 2)), ((2, 3), (3, 2)), ((3,), (3,)), ((2, 50), (50,))])
@pytest.mark.parametrize("other", ["array", "interval", "zonotope"])
def test_products_hold_members_and_are_no_wider_than_boxes(shapes, other):
    random = np.random.default_rng(2)
    for kinds in {("zonotope", other), (other, "zonotope")}:
        A, B = (operand(random, kind, shape) for kind, shape in zip(kinds, shapes, strict=True))
        result = A @ B
        for _ in range(4):
            assert corner(A, random) @ corner(B, random) in result
        a, b = (S.box() if hasattr(S, "box") else IntervalMatrix(0, 0) + S for S in (A, B))
        box = result if isinstance(result, IntervalMatrix) else result.box()
        assert (box.radius <= (a @ b).radius + 1e-11).all()


@pytest.mark.parametrize("shape", [(2,), (2, 2)])
def test_sums_and_multiples(shape):
    random = np.random.default_rng(3)
    Z = draw(random, shape)
    for kind in ("array", "interval", "zonotope"):
        other = operand(random, kind, shape)
        assert corner(Z, random) + corner(other, random) in Z + other
        assert Z + other == other + Z
    assert corner(Z, random) * F(1, 3) in F(1, 3) * Z
    assert -corner(Z, random) in -Z
    assert (Z + Z).box().radius == pytest.approx((2 * Z).box().radius, rel=1e-15)


def test_operator_T_is_the_formula():
    A, Z = IntervalMatrix([[1, 2], [0, 1]], [[0.5, 0], [0.25, 0.25]]), Zonotope([1, -1], [[1], [2]])
    result = A @ Z
    assert result.center.tolist() == [-1, -1]
    assert result.generators == pytest.approx(np.array([[5, 1, 0], [2, 0, 1.25]]), rel=1e-14)


@pytest.mark.parametrize("shape", [(3,), (3, 2)])
def test_closed_form_agrees_with_repeating_T(shape):
    random = np.random.default_rng(4)
    A, Z = IntervalMatrix(0.5 * random.normal(size=(3, 3)), 0.05), draw(random, shape)
    repeated, member = Z, corner(Z, random)
    for steps in range(5):
        closed, d = Z.propagate(A, steps), random.normal(size=shape)
        assert member in closed
        assert closed.support(d) == pytest.approx(repeated.support(d), rel=1e-11)
        repeated, member = A @ repeated, corner(A, random) @ member


def test_long_rotation_does_not_blow_up():
    Z = Zonotope([1, 0], [[0.5], [0]]).propagate([[0.6, 0.8], [-0.8, 0.6]], 300)
    assert Z.box().magnitude.max() < 1.5 + 1e-9


@pytest.mark.parametrize("shape", [(3,), (2, 2)])
def test_reduction_is_outer_and_keeps_the_box(shape):
    Z = draw(np.random.default_rng(5), shape, 15)
    for order in (1, 1.5, 3):
        reduced = Z.reduce(order)
        assert len(stack(reduced)) <= order * Z.center.size
        assert reduced >= Z
        assert reduced.box().radius == pytest.approx(Z.box().radius, rel=1e-14)


@pytest.mark.parametrize(
    ("center", "generators", "kind"),
    [
        ([0.1, 0.2], [[1, 0.3, 0], [0.7, -1, 0.1]], float),
        ([1e16, 0], [[3, 1], [0.5, 1]], None),
        ([1, 2], [[1], [3]], float),
        ([0.1, 0.2], [[0.3], [0.7]], object),
    ],
)
def test_samples_are_members(center, generators, kind):
    Z = Zonotope(center, generators)
    points = Z.sample(30, seed=1)
    assert all(in_plane(Z, point) for point in points)
    assert len(set(points[:, 1])) == 30
    assert kind is None or points.dtype == kind
    assert (points == Z.sample(30, seed=1)).all()


def test_matrix_zonotopes():
    M = np.array([[1.0, 0.0, 2.0], [3.0, 4.0, 5.0]])
    E = MatrixZonotope.entrywise(M)
    assert len(E) == 6 and (E.sum(axis=0) == M).all()
    Z = MatrixZonotope(-M, E)
    assert Z == IntervalMatrix(-M, M) == Z.box() == MatrixZonotope(Z.box())
    assert IntervalMatrix(-M.T, M.T) == Z.T
    assert all(member in Z for member in Z.sample(3, seed=0))


def test_single_points():
    Z = Zonotope([1, 2])
    assert Z == IntervalMatrix([1, 2]) == Polytope.from_set(Z) == np.eye(2) @ Z == Z.propagate(np.eye(2), 0)
    assert Z.vertices().tolist() == Z.sample(1).tolist() == [[1, 2]]


def test_bad_input():
    with pytest.raises(ValueError, match="column"):
        Zonotope([0, 0], [[1, 0]])
    with pytest.raises(ValueError, match="finite"):
        Zonotope([0], [[np.inf]])
    with pytest.raises(ValueError, match="shapes"):
        Zonotope([0]) + Zonotope([0, 0])
    with pytest.raises(OverflowError):
        [[1e300]] @ Zonotope([0], [[1e300]])
