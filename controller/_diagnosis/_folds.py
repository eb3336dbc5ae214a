"""Curves that are not monotone, such as a sensor that loses its sign. No static map can undo one.

A model that looks at the last output hides such a curve, so these are fitted to the inputs alone.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from setarith.internal import Array
from setarith.problem.specification import Stretch

_LONGEST, _SAMPLES = 20_000, 2_000  # rows that are filtered, and of those that are fitted
_STAGES = 16  # of each input's filter, as far as the log's length allows
_LAGS = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0)  # in rows: the stages' time constants that are tried
_ROWS_PER_REGRESSOR = 10
_STARTS, _STEPS = 3, 12  # of Gauss-Newton; the signs have settled by then
_BETTER = 0.4  # of the variance that a linear fit leaves: a fold must leave less
_EXPLAINED = 0.7  # and it must explain so much of the output's
_LEAST_SIDE = 0.1  # of the rows, on either side of the fold
_LEAST_SLOPE = 0.25  # of the steeper side's, or the other side is merely flat
_NEAR_ZERO = 0.15  # of the output's range


class Fold(NamedTuple):
    signal: int  # the output that shows it
    input: int | None  # the input whose effect reverses; None if the output itself turns back
    at: float  # the value of that input, or else of the output
    explained: float  # of the output's variance,
    linear: float  # and what a linear model explains
    is_lost_sign: bool = False


def fold(stretches: Sequence[Stretch], modelled: int) -> Fold | None:
    """The one that explains most, if any is far better than a linear model."""
    longest = max(stretches, key=lambda part: len(part.inputs))
    outputs, inputs = longest.signals[:-1][:_LONGEST, :modelled], longest.inputs[:_LONGEST]
    stages = min(_STAGES, len(inputs) // (2 * _ROWS_PER_REGRESSOR * inputs.shape[1]))
    lags = [lag for lag in _LAGS if stages >= 3 and 4 * stages * lag < len(inputs)]
    found = []
    for k, output in enumerate(outputs.T):
        if lags and np.ptp(output) > 0:
            linear = max(_fit(_filtered(inputs, lag, stages), _thinned(output, lag, stages))[1] for lag in lags)
            for lag in lags if 1 - linear > 0.05 else ():
                trials = *_of_the_output(output, inputs, lag, stages), *_of_the_inputs(output, inputs, lag, stages)
                found += [each._replace(signal=k, linear=linear) for each in trials]
    clear = (each for each in found if 1 - each.explained < min(_BETTER * (1 - each.linear), 1 - _EXPLAINED))
    return max(clear, key=lambda each: each.explained, default=None)


def _thinned(rows: Array, lag: float, stages: int) -> Array:
    """Without those in which the filters still start up."""
    return rows[round(stages * lag) :: len(rows) // _SAMPLES + 1]


def _filtered(inputs: Array, lag: float, stages: int) -> Array:
    """Each stage of all inputs in turn. Each has a steady gain of 1."""
    pole, chain = np.exp(-1 / lag), [inputs - inputs.mean(axis=0)]
    for _ in range(stages):
        chain.append(lfilter([0.0, 1 - pole], [1.0, -pole], chain[-1], axis=0))
    return _thinned(np.hstack(chain), lag, stages)


def _fit(regressors: Array, output: Array) -> tuple[Array, float]:
    """The slopes, and the share of the variance that they explain."""
    known, wanted = regressors - regressors.mean(axis=0), output - output.mean()
    slopes = np.linalg.lstsq(known, wanted, rcond=1e-6)[0]
    return slopes, float(1 - (wanted - known @ slopes).var() / max(wanted.var(), 1e-300))


def _of_the_output(output: Array, inputs: Array, lag: float, stages: int) -> Iterator[Fold]:
    """``y = c + b z ± |z|`` for a linear response z, started along the directions in which y bends most."""
    filtered, y = _filtered(inputs, lag, stages), _thinned(output, lag, stages)
    axes, sizes, _ = np.linalg.svd(filtered - filtered.mean(axis=0), full_matrices=False)
    if not (axes := axes[:, sizes > 1e-4 * sizes[0]] * np.sqrt(len(y))).size:
        return
    bends, directions = np.linalg.eigh((axes.T * (y - y.mean())) @ axes)
    known = np.column_stack([np.ones(len(y)), axes])
    for start in np.argsort(-np.abs(bends))[:_STARTS]:
        sign, z, tilt, level = np.sign(bends[start]), y.std() * axes @ directions[:, start], 0.0, 0.0
        for _ in range(_STEPS):
            jacobian = np.column_stack([np.ones(len(y)), z, (tilt + sign * np.sign(z))[:, None] * known])
            level, change, *slopes = np.linalg.lstsq(jacobian.T @ jacobian, jacobian.T @ y, rcond=1e-6)[0]
            z, tilt = known @ slopes, tilt + change
        (tilt, bend), explained = _fit(np.column_stack([z, np.abs(z)]), y)
        if _is_reversed(tilt - bend, tilt + bend, z > 0):
            is_size = bend > 0 and abs(level) < _NEAR_ZERO * np.ptp(y) and output.min() > -_NEAR_ZERO * np.ptp(y)
            yield Fold(0, None, float(level), explained, 0.0, bool(is_size))


def _of_the_inputs(output: Array, inputs: Array, lag: float, stages: int) -> Iterator[Fold]:
    """A response to each side of an input's knot, whose steady gains have opposite signs."""
    m, y = inputs.shape[1], _thinned(output, lag, stages)
    for k, column in enumerate(inputs.T):
        for knot in column.min() + np.ptp(column) * np.array([0.3, 0.5, 0.7]) if len(np.unique(column)) > 2 else ():
            slopes, explained = _fit(_filtered(np.column_stack([inputs, np.abs(column - knot)]), lag, stages), y)
            tilt, bend = slopes.reshape(-1, m + 1).sum(axis=0)[[k, m]]
            if not _is_reversed(tilt - bend, tilt + bend, column > knot):
                continue
            # Sides with dynamics of their own also mimic an end stop. With the same, a turn must beat a flat side.
            curves = [np.abs(column - knot) + each * column for each in (tilt / bend, -1.0, 1.0)]
            tables = (np.column_stack([np.delete(inputs, k, axis=1), curve]) for curve in curves)
            turned, *flat = (_fit(_filtered(table, lag, stages), y)[1] for table in tables)
            if 1 - turned < _BETTER * (1 - max(flat)):
                yield Fold(0, k, float(knot), min(explained, turned), 0.0)


def _is_reversed(below: float, above: float, is_above: Array) -> bool:
    is_steep = min(abs(below), abs(above)) > _LEAST_SLOPE * max(abs(below), abs(above))
    return bool(below * above < 0 and is_steep and _LEAST_SIDE < is_above.mean() < 1 - _LEAST_SIDE)
