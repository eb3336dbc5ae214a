"""That the stored plant explains every sample of the log, and that an estimated bound has its margin."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._numerics import _exact
from setarith._numerics._kernel import Array
from setarith.verify._certificate import Certificate
from setarith.verify._design import Design
from setarith.verify._source import Source
from setarith.verify.checker import ModelChecker, Unproved

_AT_ONCE = 50_000  # samples; this bounds the memory that the intervals take
_OTHER_MACHINE = 1e-6  # the share by which another machine's rounding could change the smallest bound


def require_explained(certificate: Certificate, samples: Array) -> None:
    """Outward rounding settles nearly all samples, and the checker's exact arithmetic the others."""
    document, last = certificate._document, 0

    def doubtful_rows() -> Iterator[list[float]]:
        nonlocal last
        for last in _doubtful(certificate.design, certificate._source, samples):
            yield samples[last].tolist()

    try:
        ModelChecker(document["design"]).explains(document["source"], doubtful_rows())
    except Unproved:
        raise Unproved(f"not shown: the stored plant explains transition {last + 1}") from None


def _stored_plant(source: Source) -> Array:
    """Exact: a row for each modelled signal, on the regressors and then on the offset if there is one."""
    assert source.log is not None
    rows, width = source.log.plant[: len(source.bound)], len(source.columns) + (source.offset is not None)
    if any(len(row) != width + 1 for row in rows):
        raise Unproved("the plant that explains the log does not have an entry for each regressor")
    return np.array([[Fraction(entry) / Fraction(row[-1]) for entry in row[:-1]] for row in rows], dtype=object)


def _origin(design: Design, source: Source) -> Array:
    """The operating point, laid out like a sample."""
    point = np.concatenate([design.operating_state, design.operating_input])
    return np.concatenate([point[list(source.columns)], point[: design.modelled]])


def _doubtful(design: Design, source: Source, samples: Array) -> Iterator[int]:
    """The samples for which intervals do not show ``|next - θ regressors - offset| <= bound + noise + |θ| noise``."""
    plant, count = _stored_plant(source), len(source.columns)
    if np.abs(plant).max() > 1e150:
        yield from range(len(samples))
        return
    noise = _exact.fractions(np.concatenate([design.measurement_noise, np.zeros(len(design.input_names))]))
    absorbed = noise[: design.modelled] + np.abs(plant[:, :count]) @ noise[list(source.columns)]
    allowed = _exact.below(_exact.fractions(source.bound) + absorbed)
    weights = IntervalMatrix.hstack([IntervalMatrix(plant[:, :count]), -np.eye(design.modelled)]).T
    for start in range(0, len(samples), _AT_ONCE):
        errors = (IntervalMatrix(samples[start : start + _AT_ONCE]) - _origin(design, source)) @ weights
        if source.offset is not None:
            errors = errors + IntervalMatrix(plant[:, count])
        yield from (start + np.flatnonzero(~(errors.magnitude <= allowed).all(axis=1))).tolist()


def require_margin(design: Design, source: Source, samples: Array) -> None:
    """Raise `Unproved` unless, for each signal, some plant in the prior explains the log with ``bound / margin``.

    The bound is an assumption either way. So this test is in floats, and forgives what rounding could change.
    """
    assert source.log is not None and source.log.margin is not None
    regressors, successors = np.hsplit(samples - _origin(design, source), [len(source.columns)])
    sizes = np.abs(regressors).max(axis=0)
    for i, theta in enumerate(_exact.nearest(_stored_plant(source))):
        residuals = successors[:, i] - regressors @ theta
        rounding = 2.0**-40 * (np.abs(samples[:, i - design.modelled]).max() + sizes @ np.abs(theta))
        enough = (source.bound[i] / source.log.margin + rounding) * (1 + _OTHER_MACHINE)
        if np.abs(residuals).max() <= enough:  # the stored plant is usually the best fit
            continue
        center, radius = (theta, np.inf) if source.prior is None else (source.prior.center[i], source.prior.radius[i])
        smallest = _smallest_bound(regressors, residuals, center - theta - radius, center - theta + radius)
        if not smallest <= enough:
            raise Unproved(
                f"the certificate's disturbance bound on {design.state_names[i]} is {source.bound[i]:.6g}, "
                f"but this problem's is {source.log.margin * smallest:.6g}"
            )


def _smallest_bound(regressors: Array, residuals: Array, lowest: Array, highest: Array) -> float:
    """The largest error of a Chebyshev fit to ``residuals``, with coefficients between ``lowest`` and ``highest``."""
    from scipy.optimize import linprog

    size = np.abs(residuals).max()
    units = size / np.maximum(np.abs(regressors).max(axis=0), 1e-300)
    columns, targets = regressors * (units / size), residuals / size
    ranges = [*zip(lowest / units, highest / units, strict=True), (0.0, np.inf)]
    errors, rows, reached = np.abs(targets), np.zeros(0, dtype=np.intp), 0.0
    # Over z and t, minimise t subject to ±(targets - columns z) <= t. Rows join as the last answer violates them.
    while len(violated := np.setdiff1d(np.flatnonzero(errors > reached + 1e-8), rows)):
        rows = np.concatenate([rows, violated[np.argsort(errors[violated])[-200:]]])
        H = np.column_stack([np.vstack([columns[rows], -columns[rows]]), -np.ones(2 * len(rows))])
        best = linprog(np.eye(len(ranges))[-1], H, np.concatenate([targets[rows], -targets[rows]]), bounds=ranges)
        if best.status != 0:
            break
        errors, reached = np.abs(targets - columns @ best.x[:-1]), best.x[-1]
    return float(size * errors.max())
