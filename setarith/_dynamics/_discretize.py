"""Sampling a linear plant whose matrices are intervals."""

from typing import Any

import numpy as np

from setarith._interval import IntervalMatrix, as_interval
from setarith._linalg import expm, reaches, square_matrix
from setarith._numerics import _inputs
from setarith._numerics._affine import Affine
from setarith._numerics._subdivision import Bounds, Encloser, Subdivision, in_batches

from ._transition import transition

_WORK = 1e6  # see `Encloser`
_MOST_SYMBOLS = 24
_TOLERANCE = 0.02


def discretize(A: Any, B: Any, sample_time: Any) -> tuple[IntervalMatrix, IntervalMatrix]:
    """Outer: the matrices of ``dx/dt = A x + B u`` sampled with a zero-order hold.

    Uncertain entries are subdivided, for up to about a second, which keeps stiff and wide matrices tight.
    The entries are independent constants. Where several stem from one parameter,
    `UncertainSystem.from_equations` is tighter.

    Parameters
    ----------
    A, B
        Matrices or interval matrices, of shapes (states, states) and (states, inputs).
    sample_time
        A positive number or interval.

    Returns
    -------
    Two interval matrices with the shapes of A and B.

    Raises
    ------
    ValueError
        If the shapes do not fit, or the time is not positive.

    Examples
    --------
    >>> A, B = discretize([[0.0, 1.0], [0.0, 0.0]], [[0.0], [1.0]], 0.5)
    >>> [[0.125], [0.5]] in B
    True
    """
    if not isinstance(sample_time, IntervalMatrix):
        _inputs.rationals(sample_time, "sample_time", ())
    A, B, step = square_matrix(A, "A"), as_interval(B), as_interval(sample_time)
    if B.ndim != 2 or len(B) != len(A):
        raise ValueError(f"B must be a matrix with {len(A)} rows, not of shape {B.shape}")
    if step.ndim or not step.lower > 0:
        raise ValueError(f"sample_time must be one positive number, not {sample_time!r}")
    n, m = B.shape
    # The result is linear in B. Making B small first keeps its units from forcing more squarings, which lose digits.
    units = np.maximum((B * step).magnitude.max(axis=0, initial=0.0), 1.0).clip(max=2.0**1000)
    units = np.ldexp(1.0, np.frexp(units)[1] - 1)
    generator = IntervalMatrix.vstack([IntervalMatrix.hstack([A, B / units]), np.zeros((m, n + m))])
    whole = expm(generator * step)
    plain = IntervalMatrix.hstack([whole[:n, :n], whole[:n, n:] * units])
    with np.errstate(all="ignore"):
        found = _subdivided(IntervalMatrix.hstack([A, B]), step)
    lower, upper = plain.lower, plain.upper
    if found is not None:
        lower, upper = np.maximum(lower, found.lower), np.minimum(upper, found.upper)
    # Where no chain of entries leads from a column to a row, the result is exactly that of the identity.
    linked, identity = reaches(generator.magnitude)[:n], np.eye(n, n + m)
    result = IntervalMatrix.from_bounds(np.where(linked, lower, identity), np.where(linked, upper, identity))
    return result[:, :n], result[:, n:]


def _subdivided(generator: IntervalMatrix, step: IntervalMatrix) -> Bounds | None:
    """Bounds on the sampled ``[A B]``. None if no entry is wide, or the matrix is too large for this to pay."""
    (n, p), numbers = generator.shape, IntervalMatrix.hstack([generator.reshape(-1), step.reshape(1)])
    if not (n and np.isfinite(numbers.radius).all()):
        return None
    shares = np.nan_to_num(numbers.radius / numbers.magnitude)
    work_per_symbol = 0.03 * n * (n + 4) * p
    # The first look at the function takes 18 cells for each symbol.
    affordable = int(np.sqrt(_WORK / (4 * 18 * work_per_symbol)))
    wide = np.argsort(-shares, kind="stable")[: min(np.count_nonzero(shares > 1e-9), affordable, _MOST_SYMBOLS)]
    if not len(wide) or affordable < 3:
        return None

    def enclose(cells: Bounds) -> Affine:
        lower, upper = (np.tile(end[:, None], cells.size) for end in (numbers.lower, numbers.upper))
        lower[wide], upper[wide] = cells
        forms = Affine.between(lower, upper, len(wide))
        forms.slopes[np.arange(len(wide)), wide], forms.radius[wide] = forms.radius[wide], 0.0
        matrix = forms.rearranged(lambda part: part[..., :-1, :].reshape(*part.shape[:-2], n, p, -1))
        return transition(matrix * forms.rearranged(lambda part: part[..., -1:, None, :]), 1e-12)

    def enclose_all(cells: Bounds) -> Affine:
        return in_batches(lambda batch: enclose(cells.take(batch)), cells.size, (len(wide) + 2) * n * p)

    encloser = Encloser(enclose_all, 3000, (len(wide) + 6) * work_per_symbol)
    cells = Subdivision(encloser, Bounds(numbers.lower[wide], numbers.upper[wide]))
    sampled = np.nan_to_num(np.abs(cells.inner).max(axis=0), posinf=0.0)
    cells.tighten(1e-6 * sampled + 1e-9 * sampled.max(axis=0) + 1e-90, _TOLERANCE, 0.0, _WORK)
    return cells.outer
