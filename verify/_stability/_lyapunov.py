"""Quadratic Lyapunov functions for the loops ``Θ M``: found in floats, proved with outward rounding.

A common one proves stability even if Θ changes at every step.
"""

import numpy as np

from setarith import IntervalMatrix
from setarith.internal import Array, is_positive_definite, without_warnings

_FREQUENCIES = 48
_SHARPNESS = (16, 256)  # of the smooth stand-ins for the largest singular value


def has_common_function(box: IntervalMatrix, M: IntervalMatrix) -> bool:
    """True proves that one quadratic function decreases along every ``Θ M``. No vertex is enumerated.

    Write ``Θ M x = Φ x + diag(a) e``. If ``diag(1/a) Δ diag(b)`` has norm below 1, then ``|e| <= |M x / b|`` in the
    2-norm, and the S-procedure asks that ``x'Px - (Θ M x)'P(Θ M x) > |M x / b|² - |e|²`` for all x and e.
    """
    from scipy.linalg import solve_discrete_are

    n = len(box)
    loop = IntervalMatrix(box.center) @ M
    try:
        a, b, size = _scalings(loop.center, box.radius, M.center)
        if not size < 1:
            return False
        a = a * size**-0.25  # spend a quarter of the room on each of the two inequalities
        outputs = M / b[:, None]
        Q = outputs.center.T @ outputs.center
        for share in (1.0, 0.1):  # the Riccati equation is solved for a harder problem, which leaves slack
            extra = size ** (-0.25 * share)
            with without_warnings():
                P = solve_discrete_are(loop.center, np.diag(a * extra), Q * extra**2, -np.eye(n))
            if np.isfinite(P).all() and _decreases((P + P.T) / 2, loop, box.radius, outputs, a, b):
                return True
    except (np.linalg.LinAlgError, ValueError):
        pass
    return False


def _decreases(P: Array, loop: IntervalMatrix, radius: Array, outputs: IntervalMatrix, a: Array, b: Array) -> bool:
    """True proves ``P > 0``, the bound on the norm and the inequality of `has_common_function`."""
    n = len(P)
    spread = IntervalMatrix(radius) * b / a[:, None]
    step = IntervalMatrix.hstack([loop, np.diag(a)])
    top = IntervalMatrix.hstack([P - outputs.T @ outputs, np.zeros((n, n))])
    supply = IntervalMatrix.vstack([top, np.eye(n, 2 * n, n)])
    claims = (IntervalMatrix(P), np.eye(n) - spread @ spread.T, supply - step.T @ P @ step)
    return all(is_positive_definite(claim) for claim in claims)


def _scalings(loop: Array, radius: Array, M: Array) -> tuple[Array, Array, float]:
    """Positive a and b with ``diag(1/a) Δ diag(b)`` of norm 1, and the least peak gain found from e to ``M x / b``.

    The logarithm of the product of the two norms is convex in log a and log b.
    """
    from scipy.optimize import minimize

    n = len(loop)
    poles = np.linalg.eigvals(loop)
    near = np.abs(np.angle(poles)) + np.outer([-0.5, 0, 0.5], 1 - np.abs(poles))
    angles = np.unique(np.concatenate([np.linspace(0, np.pi, _FREQUENCIES), near.ravel()]))
    response = M @ np.linalg.inv(np.exp(1j * angles)[:, None, None] * np.eye(n) - loop)
    radius = radius + 1e-9 * radius.max() + 1e-100

    def scaled(logs: Array) -> tuple[Array, Array]:
        ratio = np.exp(logs[:n] - logs[n:, None])
        return response * ratio, (radius / ratio.T)[None]

    def objective(logs: Array, sharpness: int) -> tuple[float, Array]:
        (gain, by_output, by_error), (spread, by_row, by_column) = (_log_norm(part, sharpness) for part in scaled(logs))
        return gain + spread, np.concatenate([by_error - by_row, by_column - by_output])

    logs = np.zeros(n + len(M))
    for sharpness in _SHARPNESS:
        bounds = [(-14, 14)] * len(logs)
        logs = minimize(
            objective, logs, (sharpness,), "L-BFGS-B", jac=True, bounds=bounds, options={"maxfun": 40, "ftol": 1e-5}
        ).x
        gain, spread = (float(np.linalg.norm(part, 2, axis=(1, 2)).max()) for part in scaled(logs))
        if gain * spread < 0.8:
            break
    return np.exp(logs[:n]) * spread, np.exp(logs[n:]), max(gain * spread, 0.25)


def _log_norm(stack: Array, sharpness: int) -> tuple[float, Array, Array]:
    """The log of a Schatten norm, with its slopes in the log of a factor on each row, and on each column."""
    left, values, right = np.linalg.svd(stack, full_matrices=False)
    weights = (values / values.max()) ** sharpness
    total = weights.sum()
    rows = np.einsum("fik,fk->i", np.abs(left) ** 2, weights / total)
    columns = np.einsum("fkj,fk->j", np.abs(right) ** 2, weights / total)
    return float(np.log(values.max()) + np.log(total) / sharpness), rows, columns


def products_contract(loops: list[IntervalMatrix], budget: int) -> bool:
    """True proves that all long products from the convex hull of the loops tend to zero.

    It suffices that every sequence of the loops begins with a product that shrinks one quadratic function.
    The tree of sequences is explored up to ``budget`` products.
    """
    P = _best_function([loop.center for loop in loops])
    if P is None or not is_positive_definite(IntervalMatrix(P)):
        return False
    open_products = [IntervalMatrix(np.eye(len(P)))]
    while open_products:
        budget -= len(open_products) * len(loops)
        if budget < 0:
            return False
        products = [loop @ product for product in open_products for loop in loops]
        open_products = [step for step in products if not is_positive_definite(P - step.T @ P @ step)]
    return True


def _best_function(loops: list[Array]) -> Array | None:
    """The P that decreases most, or grows least, along the worst of the loops.

    Maximise t subject to ``P - Φᵀ P Φ >= t I`` for each loop Φ, ``P > 0`` and ``trace P = n``.
    """
    import cvxpy as cp

    n = len(loops[0])
    P, margin = cp.Variable((n, n), symmetric=True), cp.Variable()
    rules = [cp.trace(P) == n, *(P - loop.T @ P @ loop >> margin * np.eye(n) for loop in loops), P >> 1e-6 * np.eye(n)]
    try:
        with without_warnings():
            cp.Problem(cp.Maximize(margin), rules).solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return None
    return None if P.value is None else np.asarray((P.value + P.value.T) / 2)
