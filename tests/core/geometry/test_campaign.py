"""Seeded operations on awkward polytopes, against the double description and simplex methods on integers.

Those share nothing with Qhull or the bounds in floats. The thorough profile runs 100,000 operations.
"""

import itertools
import os
from collections import Counter
from fractions import Fraction as F

import numpy as np
import pytest

from setarith import Polytope
from setarith._geometry import _hull
from setarith._numerics._exact import fractions, integers, product
from setarith._numerics._exact_lp import Program

OPERATIONS = 100_000 if os.environ.get("HYPOTHESIS_PROFILE") == "thorough" else 400
KINDS = ("plain", "integer", "decimal", "flat", "thin", "nearly parallel", "far off", "mixed units")
TIGHT = 1e-10  # of the size of the numbers


def draw(random, size, kind):
    """A simplex with up to three more rows, bent into one of the kinds."""
    H = np.vstack([np.eye(size), -np.ones(size), random.normal(size=(random.integers(4), size))])
    b = random.uniform(0.5, 2, len(H))
    turn = np.linalg.qr(random.normal(size=(size, size)))[0]
    if kind in ("integer", "decimal"):
        return Polytope(np.round(H), np.round(2 * b) / (1 if kind == "integer" else 10))
    H = H @ turn
    if kind in ("flat", "thin"):
        width = 0 if kind == "flat" else 10 ** random.uniform(-16, -2)
        normal = random.normal(size=size)
        H, b = np.vstack([H, normal, -normal]), np.append(b, [0.1 + width, -0.1])
    elif kind == "nearly parallel":
        tilt = 10 ** random.uniform(-16, -4)
        H, b = np.vstack([H, H[:2] + tilt * random.normal(size=(2, size))]), np.append(b, b[:2])
    elif kind == "far off":
        b = b + H @ random.normal(size=size) * 10 ** random.uniform(2, 13)
    elif kind == "mixed units":
        H = H * 10 ** random.uniform(-8, 8, size)
    return Polytope(H, b)


def corners(P):
    return np.array(_hull.generators(P._exact_rows(), P.dimension).points, dtype=object).reshape(-1, P.dimension)


def inside(P, points):
    (table, _), (lifted, _) = integers(np.column_stack([P.H, P.b])), integers(np.insert(points, P.dimension, -1, 1))
    return (lifted @ table.T <= 0).all(axis=1)


def check_hull(result, points, sizes, random):
    """The result holds the points, and reaches no farther than they do by more than rounding."""
    assert inside(result, points).all()
    direction = random.normal(size=result.dimension) / np.where(sizes > 0, sizes, 1.0)
    reach = Program(result.H, result.b).maximize(direction.tolist()).value
    assert reach - product(points, direction).max() <= TIGHT * np.abs(direction) @ sizes


def operations(seed):
    """Yields the name of each operation once it has agreed."""
    random = np.random.default_rng(seed)
    size, kind = random.choice([2, 3, 4, 5], p=[0.6, 0.35, 0.045, 0.005]), KINDS[seed % len(KINDS)]
    P, Q = draw(random, size, kind), draw(random, size, kind if random.random() < 0.6 else "plain")
    p, q = corners(P), corners(Q)
    assert P.is_empty() == (not len(p))
    yield "is_empty"
    if not (len(p) and len(q)):
        return
    near, sizes = p.astype(float), np.abs(p).max(axis=0).astype(float)

    total = P + Q
    check_hull(total, (p[:, None] + q).reshape(-1, size), sizes + np.abs(q).max(axis=0).astype(float), random)
    yield "sum"
    check_hull(Polytope.from_vertices(near), fractions(near), sizes, random)
    yield "from_vertices"
    for rows in (size, random.integers(1, size + 2)):
        M = random.integers(-2, 3, (rows, size)) * 1.0 if kind == "integer" else random.normal(size=(rows, size))
        check_hull(M @ P, product(p, M.T), np.abs(M) @ sizes, random)
        yield "image"
    kept = random.permutation(size)[: random.integers(1, size)]
    check_hull(P.project(kept), p[:, kept], sizes[kept], random)
    yield "project"

    listed, direction = P.vertices(), random.normal(size=size) / np.where(sizes > 0, sizes, 1.0)
    assert set(map(tuple, listed)) <= set(map(tuple, near))
    assert (near @ direction).max() - (listed @ direction).max() <= TIGHT * np.abs(direction) @ sizes
    yield "vertices"

    lean = P.without_redundancy()
    program, rows = Program(lean.H, lean.b), range(len(lean.b))
    assert set(map(tuple, corners(lean))) == set(map(tuple, p))
    assert all(program.maximize(lean.H[i].tolist(), [k for k in rows if k != i]).value > F(lean.b[i]) for i in rows)
    yield "without_redundancy"

    points = np.vstack([near, np.nextafter(near, near.mean(axis=0)), (near + near[::-1]) / 2])
    assert (P.contains_points(points) == inside(P, fractions(points))).all()
    yield "contains_points"
    assert (total >= P) == inside(total, p).all()
    yield "inclusion"


def test_operations_agree_with_the_exact_routines(record_property):
    done = Counter()
    for seed in itertools.takewhile(lambda _: done.total() < OPERATIONS, itertools.count()):
        try:
            done.update(operations(seed))
        except Exception as error:
            error.add_note(f"seed {seed}, kind {KINDS[seed % len(KINDS)]}")
            raise
    record_property("operations", dict(done))
    assert len(done) == 9


@pytest.mark.parametrize("seed", [1063, 4495, 4999, pytest.param(588, marks=pytest.mark.slow)])
def test_a_needle_keeps_its_tip_and_a_thin_sum_in_five_dimensions_is_answered(seed):
    assert len(list(operations(seed))) == 10


def test_the_check_of_a_hull_can_fail():
    points, sizes = fractions([[0, 0], [1, 0], [0, 1]]), np.ones(2)
    for offsets in ([0, 0, 1 - 2.0**-53], [1e-8, 1e-8, 1 + 1e-8]):
        with pytest.raises(AssertionError):
            check_hull(Polytope([[-1, 0], [0, -1], [1, 1]], offsets), points, sizes, np.random.default_rng(0))
