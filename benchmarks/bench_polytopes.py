"""Polytope operations, against libraries that compute in plain floats."""

import itertools
import logging

import numpy as np
from measure import factor, rotation, shown, side_by_side
from scipy.spatial import ConvexHull

from setarith import Polytope


def _fresh(P):
    """The same set, with nothing worked out about it yet."""
    return Polytope(P.H, P.b)


def _corners(n):
    return np.array(list(itertools.product((-1.0, 1.0), repeat=n)))


def _sphere(rng, count, n):
    points = rng.normal(size=(count, n))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _qhull_sum(first, second):
    hull = ConvexHull((first[:, None] + second).reshape(-1, first.shape[1]))
    return hull.points[hull.vertices]


def _excess(region, points, rng):
    """How much farther the set reaches than the points, as a share of their size."""
    directions = _sphere(rng, 5, points.shape[1])
    gaps = [region.support(d) - (points @ d).max() for d in directions]
    assert min(gaps) > -1e-12 and max(gaps) < 1e-9
    return f"{max(gaps) / np.abs(points).max():.0e}"


def _against_qhull(name, n, ours, theirs, rng):
    result, points = ours(), theirs()
    own, plain = side_by_side(ours, theirs)
    return name, n, len(result.b), shown(own), shown(plain), factor(own / plain), _excess(result, points, rng)


def polytope_sums():
    """Minkowski sums and steps of A @ S + W from half-spaces, against Qhull on the sums of known vertices"""
    yield "Operation", "n", "Rows", "setarith", "Qhull", "Ratio", "Larger by"
    rng = np.random.default_rng(0)
    for n in range(2, 6):
        cube, turn = _corners(n), rotation(rng, n)
        pairs = {
            "Two hulls of 14 points": (_sphere(rng, 14, n), _sphere(rng, 14, n)),
            "A box and a turned box": (cube, cube @ turn),
            "A box and a cross-polytope": (cube, np.vstack([np.eye(n), -np.eye(n)])),
        }
        for name, points in pairs.items():
            P, Q = map(Polytope.from_vertices, points)
            yield _against_qhull(name, n, lambda P=P, Q=Q: _fresh(P) + _fresh(Q), lambda p=points: _qhull_sum(*p), rng)
        steps, A = 5 if n < 5 else 2, 0.9 * turn

        def ours(n=n, steps=steps, A=A):
            S, W = Polytope.from_bounds(-np.ones(n), 1), Polytope.from_bounds(np.full(n, -0.1), 0.1)
            for _ in range(steps):
                S = A @ S + W
            return S

        def theirs(cube=cube, steps=steps, A=A):
            points = cube
            for _ in range(steps):
                points = _qhull_sum(points @ A.T, 0.1 * cube)
            return points

        yield _against_qhull(f"{steps} steps of A @ S + W", n, ours, theirs, rng)


def polytope_rows():
    """projection and redundancy removal, against the polytope package"""
    logging.getLogger("polytope").setLevel(logging.ERROR)
    import polytope

    yield "Operation", "n", "Rows in", "Rows out", "setarith", "polytope", "Ratio"
    rng = np.random.default_rng(0)

    def draw(n, count):
        H = np.vstack([np.eye(n), -np.eye(n), _sphere(rng, count - 2 * n, n)])
        return H, rng.uniform(1, 2, count)

    def compared(name, H, b, ours, theirs):
        result, other = ours(Polytope(H, b)), theirs(polytope.Polytope(H, b))
        peer = Polytope(other.A, other.b)
        assert all(abs(result.support(d) - peer.support(d)) < 1e-4 for d in _sphere(rng, 5, result.dimension))
        own, plain = side_by_side(lambda: ours(Polytope(H, b)), lambda: theirs(polytope.Polytope(H, b)))
        return name, H.shape[1], len(b), len(result.b), shown(own), shown(plain), factor(own / plain)

    for n, k in ((3, 2), (4, 2), (4, 3), (5, 4), (6, 2), (6, 4), (6, 5)):
        calls = lambda P, k=k: P.project(range(k)), lambda P, k=k: polytope.projection(P, list(range(1, k + 1)))
        yield compared(f"Projection on {k} coordinates", *draw(n, 4 * n), *calls)
    for n, count in itertools.product((2, 4, 6), (20, 200)):
        yield compared("Redundancy removal", *draw(n, count), Polytope.without_redundancy, polytope.reduce)
