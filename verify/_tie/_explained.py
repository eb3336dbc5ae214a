"""That the stored plant explains every sample of the log."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from setarith.internal import Array, kernel
from setarith.verify._design import Design
from setarith.verify.checker import ModelChecker, Unproved

from ._mismatch import Table

_AT_ONCE = 50_000  # samples; this bounds the memory that the intervals take

exact = np.vectorize(Fraction, otypes=[object])


def require_explained(document: Table, design: Design, samples: Array) -> None:
    """Outward rounding settles nearly all samples, and the checker's exact arithmetic the others."""
    last = 0

    def doubtful_rows() -> Iterator[list[float]]:
        nonlocal last
        for last in _doubtful(design, document["source"], samples):
            yield samples[last].tolist()

    try:
        ModelChecker(document["design"]).explains(document["source"], doubtful_rows())
    except Unproved:
        raise Unproved(f"not shown: the stored plant explains transition {last + 1}") from None


def stored_plant(source: Table) -> Array:
    """Exact: a row for each modelled signal, on the regressors and then on the offset if there is one."""
    rows = source["log"]["plant"][: len(source["bound"])]
    width = len(source["columns"]) + (source["offset"] is not None)
    if any(len(row) != width + 1 for row in rows):
        raise Unproved("the plant that explains the log does not have an entry for each regressor")
    return np.array([[Fraction(entry) / Fraction(row[-1]) for entry in row[:-1]] for row in rows], dtype=object)


def sample_origin(design: Design, source: Table) -> Array:
    """The operating point, laid out like a sample."""
    point = np.concatenate([design.operating_state, design.operating_input])
    return np.concatenate([point[source["columns"]], point[: design.modelled]])


def _doubtful(design: Design, source: Table, samples: Array) -> Iterator[int]:
    """The samples for which intervals do not show ``|next - θ regressors - offset| <= bound + noise + |θ| noise``."""
    theta, offset = np.hsplit(stored_plant(source), [len(source["columns"])])
    noise = exact(np.concatenate([design.measurement_noise, np.zeros(len(design.input_names))]))
    allowed, _ = _enclosed(exact(source["bound"]) + noise[: design.modelled] + np.abs(theta) @ noise[source["columns"]])
    weights = _enclosed(np.hstack([theta, exact(-np.eye(design.modelled)), offset]).T)
    origin = np.append(sample_origin(design, source), np.zeros(offset.shape[1]))
    for start in range(0, len(samples), _AT_ONCE):
        block = np.pad(samples[start : start + _AT_ONCE], [(0, 0), (0, offset.shape[1])], constant_values=1.0)
        lower, upper = kernel.add_down(block, -origin), kernel.add_up(block, -origin)
        center, radius = kernel.product(lower, kernel.add_up(upper, -lower), *weights)
        yield from (start + np.flatnonzero(~(kernel.add_up(np.abs(center), radius) <= allowed).all(axis=1))).tolist()


def _enclosed(values: Array) -> tuple[Array, Array]:
    """The doubles just below exact values, and radii about them that reach the values."""
    lower = np.reshape([kernel.round_down(value) for value in values.flat], values.shape)
    upper = np.reshape([kernel.round_up(value) for value in values.flat], values.shape)
    return lower, kernel.add_up(upper, -lower)
