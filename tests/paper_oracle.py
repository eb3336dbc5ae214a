"""The paper's definitions, written out in Fractions. This file imports nothing from setarith."""

import math
from fractions import Fraction

import numpy as np

ROUNDING = Fraction(1, 2**44)  # relative width that outward rounding may add: a few hundred ulps
UNDERFLOW = Fraction(1, 2**1010)
OVERFLOW = 2**1015  # from here on, a computed bound may be infinite


def exact(values):
    """Fractions, with infinities left as they are."""
    values = np.asarray(values, dtype=object)
    flat = [v if isinstance(v, float) and math.isinf(v) else Fraction(v) for v in values.flat]
    return np.array(flat, dtype=object).reshape(values.shape)


def power(matrix, exponent):
    return np.linalg.matrix_power(matrix, exponent)


def ends(interval):
    """The exact endpoints: the set lies within its bounds and within its ball, and equals one of the two."""
    lower, upper = exact(interval.lower), exact(interval.upper)
    center, radius = exact(interval.center), exact(interval.radius)
    for index in np.ndindex(lower.shape):
        if radius[index] != math.inf:
            lower[index] = max(lower[index], center[index] - radius[index])
            upper[index] = min(upper[index], center[index] + radius[index])
    return lower, upper


def ball(interval):
    """The exact centre and radius."""
    lower, upper = ends(interval)
    return (lower + upper) / 2, (upper - lower) / 2


def in_box(point, interval):
    lower, upper = ends(interval)
    return bool(np.all((lower <= point) & (point <= upper)))


def terms(zonotope):
    """The centre and the list of generators."""
    generators = exact(zonotope.generators)
    return exact(zonotope.center), list(generators.T if zonotope.center.ndim == 1 else generators)


def in_zonotope(point, zonotope):
    """Whether weights in [-1, 1] give the point: a simplex method on bounded variables, with Bland's rule."""
    center, generators = terms(zonotope)
    target, count = list((point - center).flat), len(generators)
    low, high = [-1] * count + target, [1] * count + target
    value = [Fraction(0)] * len(low)
    rows = {count + i: {k: g.flat[i] for k, g in enumerate(generators) if g.flat[i]} for i in range(len(target))}
    while broken := [k for k in rows if not low[k] <= value[k] <= high[k]]:
        leaving = min(broken)
        row = rows.pop(leaving)
        gap = min(max(value[leaving], low[leaving]), high[leaving]) - value[leaving]
        movable = [k for k, a in row.items() if a and value[k] != (high if (a > 0) == (gap > 0) else low)[k]]
        if not movable:
            return False
        entering = min(movable)
        pivot = row.pop(entering)
        solved = {k: -a / pivot for k, a in row.items()} | {leaving: 1 / pivot}
        value[leaving] += gap
        value[entering] += gap / pivot
        for basic, other in rows.items():
            if factor := other.pop(entering, 0):
                value[basic] += factor * gap / pivot
                other.update({k: other.get(k, 0) + factor * a for k, a in solved.items()})
        rows[entering] = solved
    return True


def in_polytope(point, polytope):
    return bool(np.all(exact(polytope.H).dot(point) <= exact(polytope.b)))


def reach(center, generators):
    """The radius of a zonotope's box."""
    return sum((abs(g) for g in generators), 0 * center)


def support(center, generators, direction):
    return np.sum(direction * center) + sum(abs(np.sum(direction * g)) for g in generators)


def entrywise(matrix):
    """E(M)."""
    return [matrix * unit.reshape(matrix.shape) for unit in np.eye(matrix.size, dtype=object)]


def t_operator(C, Delta, center, generators):
    F = Delta @ (abs(center) + reach(center, generators))
    return C @ center, [C @ g for g in generators] + entrywise(F)


def product_hull(left, right):
    """The smallest box around all products of two interval matrices, given by their endpoints."""
    corners = np.array([a[:, :, None] * b[None] for a in left for b in right])
    return corners.min(axis=0).sum(axis=1), corners.max(axis=0).sum(axis=1)


def lemma_1_radii(Phi, Delta_K, first, steps):
    """The radii of the boxes of T^0 to T^steps."""
    F, radii = [first], []
    for j in range(steps + 1):
        radii.append(sum(abs(power(Phi, j - i)) @ F[i] for i in range(j + 1)))
        F.append(Delta_K @ radii[-1])
    return radii


def lemma_2_factor(Phi, Delta_K, index):
    """P_index."""
    P = {1: power(Phi, 0)}
    for j in range(1, index):
        P[j + 1] = abs(power(Phi, j)) + sum(P[h] @ Delta_K @ abs(power(Phi, j - h)) for h in range(1, j + 1))
    return P[index]


def slack(*factors):
    """What rounding may add to a product of non-negative matrices, however it is bracketed."""
    scale = np.asarray(factors[0] if len(factors) == 1 else np.linalg.multi_dot(factors))
    if any(np.max(factor) >= OVERFLOW for factor in factors):
        return scale + OVERFLOW  # an operand's own endpoint may already be infinite
    growth = math.prod(max(1, np.sum(factor)) for factor in factors) if len(factors) > 1 else 1
    return ROUNDING * scale + UNDERFLOW * growth


def assert_box_between(result, inner, outer, room):
    """The computed box holds the endpoints ``inner``, and leaves the endpoints ``outer`` by at most ``room``."""
    lower, upper = ends(result)
    assert np.all(lower <= inner[0]) and np.all(inner[1] <= upper), "the result is too small"
    huge = np.maximum(np.maximum(abs(outer[0]), abs(outer[1])), room / ROUNDING) >= OVERFLOW
    assert np.all(huge | ((outer[0] - room <= lower) & (upper <= outer[1] + room))), "the result is too large"


def assert_box_is(result, center, radius, room):
    bounds = center - radius, center + radius
    assert_box_between(result, bounds, bounds, room)


def assert_zonotope_is(result, wanted, room, direction):
    """Along the axes and the direction, both ways, the computed zonotope passes the wanted one by 0 to ``room``."""
    found = terms(result)
    for axis in (direction, *entrywise(np.ones(direction.shape, dtype=object))):
        for d in (axis, -axis):
            excess = support(*found, d) - support(*wanted, d)
            assert excess >= 0, "the result is too small"
            assert excess <= np.sum(abs(d) * room), "the result is too large"


def pseudo_inverse(D):
    """The right pseudo-inverse of a matrix with independent rows."""
    table = np.hstack([D @ D.T, D])
    for k in range(len(D)):  # the pivots of a positive definite matrix are never zero
        row = table[k] / table[k, k]
        table = table - np.outer(table[:, k], row)
        table[k] = row
    return table[:, len(D) :].T


class Plan:
    """The nominal states and inputs of some corrections, and the tube around them."""

    def __init__(self, center, Delta, w_bar, K, tube, x, corrections):
        self.M, self.tube, self.d = np.vstack([np.eye(len(x), dtype=object), K]), tube, []
        self.Phi, self.pairs = center @ self.M, []
        for j, c in enumerate([*corrections, 0]):
            self.pairs.append(np.concatenate([x, K @ x + c]))
            self.d.append(Delta @ (abs(self.pairs[j]) + self.spread(self.M, j)) + w_bar)
            x = center @ self.pairs[j]

    def spread(self, R, j):
        """The bound on ``|R e(j)|``."""
        powers = [power(self.Phi, j - 1 - i) for i in range(j)]
        weights = [abs(R @ P) if self.tube == "zonotope" else abs(R) @ abs(P) for P in powers]
        return sum((W @ d for W, d in zip(weights, self.d, strict=False)), 0 * R[:, 0])

    def worst(self, kind, H, j):
        """The largest value in the tube at step j of rows on the input, or else on the state."""
        part = slice(len(self.Phi), None) if kind == "input" else slice(len(self.Phi))
        return H @ self.pairs[j][part] + self.spread(H @ self.M[part], j)
