"""The interval matrix product."""

import importlib.util

import flint
import mpmath
import numpy as np
from measure import factor, median_time, shown

from setarith import IntervalMatrix


def _arb(A, B):
    a, b = (flint.arb_mat(np.vectorize(flint.arb, otypes=[object])(M.center, M.radius).tolist()) for M in (A, B))
    return lambda: a * b, lambda entry: (float(entry.lower()), float(entry.upper()))


def _mpmath(A, B):
    a, b = (mpmath.iv.matrix(_entries(M, lambda *ends: mpmath.iv.mpf(ends)).tolist()) for M in (A, B))
    return lambda: a * b, lambda entry: (float(entry.a), float(entry.b))


def _pyinterval(A, B):
    from interval import interval

    a, b = (_entries(M, lambda *ends: interval(list(ends))) for M in (A, B))
    return lambda: a @ b, lambda entry: tuple(entry[0])


def _entries(M, make):
    table = np.empty(M.shape, dtype=object)
    for index in np.ndindex(M.shape):
        table[index] = make(float(M.lower[index]), float(M.upper[index]))
    return table


def products():
    """the product of two n × n interval matrices, with radii of 0.001"""
    peers = {"python-flint": (_arb, 256), "mpmath.iv": (_mpmath, 64)}
    if importlib.util.find_spec("interval"):
        peers["pyinterval"] = _pyinterval, 64
    yield "n", "setarith", "Slower than float64 by", *(f"Faster than {name} by" for name in peers), "Wider by at most"
    rng = np.random.default_rng(0)
    for n in (4, 64, 128, 256, 512, 1000):
        A, B = (IntervalMatrix(rng.normal(size=(n, n)), np.full((n, n), 1e-3)) for _ in range(2))
        a, b, product = A.center.copy(), B.center.copy(), A @ B
        assert a @ b in product
        ours, plain = median_time(lambda A=A, B=B: A @ B), median_time(lambda a=a, b=b: a @ b)
        cells, widths = [], []
        for make, largest in peers.values():
            if n > largest:
                cells.append("")
                continue
            multiply, ends = make(A, B)
            answers = []
            cells.append(factor(median_time(lambda f=multiply, kept=answers: kept.append(f())) / ours))
            for k in range(n):
                low, high = ends(answers[0][k, k])
                assert low <= product.center[k, k] <= high
                widths.append(2 * product.radius[k, k] / (high - low) - 1)
        yield n, shown(ours), factor(ours / plain), *cells, f"{max(widths):.2%}" if widths else ""
