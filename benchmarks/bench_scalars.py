"""Scalar intervals against mpmath.iv, and steps of zonotope reachability against ZonoOpt."""

import itertools
import operator

import mpmath
import numpy as np
from measure import factor, rotation, shown, side_by_side
from scipy.sparse import csc_matrix

from setarith import IntervalMatrix, UncertainSystem, Zonotope, reachable_sets


def scalars():
    """one operation on two scalar intervals"""
    yield "Operation", "Operands", "setarith", "mpmath.iv", "Faster by"
    operands = {
        "positive": ([0.1, 0.7], [1.3, 2.9]),
        "the first holds 0": ([-0.1, 0.7], [1.3, 2.9]),
        "an interval and a float": ([0.1, 0.7], 0.3),
    }
    for symbol, operation in {"+": operator.add, "×": operator.mul, "÷": operator.truediv}.items():
        for name, pair in operands.items():
            x, y = (IntervalMatrix.from_bounds(*ends) if isinstance(ends, list) else ends for ends in pair)
            a, b = (mpmath.iv.mpf(ends) if isinstance(ends, list) else ends for ends in pair)
            result, expected = operation(x, y), operation(a, b)
            assert (result.lower, result.upper) == (float(expected.a), float(expected.b))
            ours, peer = side_by_side(
                lambda f=operation, x=x, y=y: f(x, y), lambda f=operation, a=a, b=b: f(a, b), calls=1000
            )
            yield symbol, name, shown(ours), shown(peer), factor(peer / ours)


def _our_steps(A, order, steps):
    n = len(A)
    Z, W = Zonotope(np.ones(n), np.eye(n)), Zonotope(np.zeros(n), 0.01 * np.eye(n))
    for _ in range(steps):
        Z = (A @ Z + W).reduce(order)
    return Z.generators


def _zonoopt_steps(A, order, steps):
    import zonoopt

    n, matrix = len(A), csc_matrix(A)
    unit = csc_matrix(np.eye(n))
    Z, W = zonoopt.Zono(unit, np.ones(n)), zonoopt.Zono(0.01 * unit, np.zeros(n))
    for _ in range(steps):
        Z = zonoopt.minkowski_sum(zonoopt.affine_map(Z, matrix), W)
        if Z.get_nG() > order * n:
            Z = Z.reduce_order(order * n)
    return Z.get_G().toarray()


def zonotope_steps():
    """100 steps of Z = (A @ Z + W).reduce(5), where A is 0.98 times a rotation"""
    yield "n", "setarith", "ZonoOpt", "Time, ours over its", "Width of the last box, ours over its"
    for n in (2, 4, 50):
        A = 0.98 * rotation(np.random.default_rng(0), n)
        widths = [np.abs(steps(A, 5, 100)).sum() for steps in (_our_steps, _zonoopt_steps)]
        ours, peer = side_by_side(lambda A=A: _our_steps(A, 5, 100), lambda A=A: _zonoopt_steps(A, 5, 100))
        yield n, shown(ours), shown(peer), factor(ours / peer), f"{widths[0] / widths[1]:.2g}"


def reachability():
    """reachable_sets for 100 steps of x⁺ = A x + w from a box, with A 0.98 times a rotation, against ZonoOpt"""
    import zonoopt

    yield "n", "Order", "setarith", "ZonoOpt", "Ratio", "Radius", "ZonoOpt's radius"
    rng = np.random.default_rng(0)
    for n, order in itertools.product((2, 50), (None, 5)):
        A, start = 0.98 * rotation(rng, n), Zonotope(IntervalMatrix(np.ones(n), 0.1))
        system, sparse = UncertainSystem(A, disturbance=0.01), csc_matrix(A)
        first = zonoopt.Zono(csc_matrix(start.generators), start.center.copy())
        noise = zonoopt.Zono(csc_matrix(0.01 * np.eye(n)), np.zeros(n))

        def ours(system=system, start=start, order=order):
            return reachable_sets(system, start, 100, order=order)

        def theirs(sets=(first,), sparse=sparse, noise=noise, most=order and order * n):
            sets = list(sets)
            for _ in range(100):
                following = zonoopt.minkowski_sum(zonoopt.affine_map(sets[-1], sparse), noise)
                sets.append(following.reduce_order(most) if most and following.get_nG() > most else following)
            return sets

        radii = ours()[-1].box().radius.max(), abs(theirs()[-1].get_G()).sum(axis=1).max()
        assert order or abs(radii[0] / radii[1] - 1) < 1e-9
        own, plain = side_by_side(ours, theirs)
        yield n, order or "all", shown(own), shown(plain), factor(own / plain), *(f"{r:.3g}" for r in radii)
