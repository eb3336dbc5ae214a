"""Scalar intervals against mpmath.iv, and steps of zonotope reachability against ZonoOpt."""

import operator
import time
import timeit

import mpmath
import numpy as np
from measure import factor, shown

from setarith import IntervalMatrix, Zonotope

_RUNS = 7


def _side_by_side(ours, peer, calls):
    """The median processor time of a call of each. Their runs alternate, so that both meet the same load."""
    runs = [
        [timeit.timeit(call, number=calls, timer=time.process_time) / calls for call in (ours, peer)]
        for _ in range(_RUNS)
    ]
    return np.median(runs, axis=0).tolist()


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
            ours, peer = _side_by_side(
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
    from scipy import sparse

    n, matrix = len(A), sparse.csc_matrix(A)
    unit = sparse.identity(n, format="csc")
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
        rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
        rotation[:, 0] *= np.sign(np.linalg.det(rotation))
        A = 0.98 * rotation
        widths = [np.abs(steps(A, 5, 100)).sum() for steps in (_our_steps, _zonoopt_steps)]
        ours, peer = _side_by_side(lambda A=A: _our_steps(A, 5, 100), lambda A=A: _zonoopt_steps(A, 5, 100), calls=1)
        yield n, shown(ours), shown(peer), factor(ours / peer), f"{widths[0] / widths[1]:.2g}"
