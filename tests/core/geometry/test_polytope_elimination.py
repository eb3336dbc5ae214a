"""Polytopes of every kind, with awkward numbers, against Fourier-Motzkin elimination in Fractions."""

import math
from fractions import Fraction as F

import numpy as np

from setarith import Polytope, UndecidedError

exact = np.vectorize(F, otypes=[object])


def numbers(random, shape):
    small = random.integers(-2, 3, shape)
    kinds = [
        small * 1.0,
        small / 3,
        small + random.integers(-1, 2, shape) * 2.0**-52,
        random.normal(size=shape) * 2.0 ** random.integers(-12, 12, shape),
        random.choice([0, 1, -1, 0.1, 5e-324, 1e-300, -1e-160, 1e150, -1e300], shape),
    ]
    return kinds[random.integers(len(kinds))]


def polytope(random, size):
    count = random.integers(6)
    H, b = numbers(random, (count, size)), numbers(random, count)
    if count > 1 and random.random() < 0.3:
        H[1], b[1] = -H[0], -b[0]
    return Polytope(H, b)


def support(P, direction):
    """The largest t with ``t <= direction @ x``, once x has been eliminated."""
    rows = {(*h, 0, b) for h, b in zip(exact(P.H), exact(P.b), strict=True)} | {(*-exact(direction), F(1), 0)}
    for _ in range(P.dimension):
        above, below = ([row for row in rows if sign * row[0] > 0] for sign in (1, -1))
        sums = {tuple(x / p[0] - y / q[0] for x, y in zip(p, q, strict=True)) for p in above for q in below}
        rows = {row[1:] for row in rows | sums if row[0] == 0}
    if any(t == 0 and b < 0 for t, b in rows):
        return -math.inf
    return min((b / t for t, b in rows if t > 0), default=math.inf)


def test_support_emptiness_and_inclusion():
    random, seen = np.random.default_rng(0), set()
    for size in random.integers(1, 4, 200):
        P, Q, direction = polytope(random, size), polytope(random, size), numbers(random, size)
        true, bound = support(P, direction), P.support(direction)
        assert bound == true or math.nextafter(bound, -math.inf) < true < bound
        assert P.is_empty() == (true == -math.inf)
        assert (P <= Q) == all(support(P, h) <= b for h, b in zip(Q.H, Q.b.tolist(), strict=True))
        seen |= {true if isinstance(true, float) else "finite", P <= Q}
    assert seen == {-math.inf, math.inf, "finite", True, False}


def test_every_row_of_an_image_holds():
    random, checked = np.random.default_rng(1), 0
    for size, image_size in random.integers(1, 4, (150, 2)):
        P, M = polytope(random, size), numbers(random, (image_size, size))
        try:
            image = M @ P
        except UndecidedError:
            assert not np.isfinite(P.box().radius).all()
            continue
        for h, b in zip(exact(image.H), image.b.tolist(), strict=True):
            assert support(P, h @ exact(M)) <= b
            checked += 1
    assert checked > 200
