"""Whether a log's inputs were persistently exciting: rich enough to show how the plant answers the controller's moves.

One sine fixes two numbers about a plant, so every model that has those two explains its log, and so does the rival.
The test fits a model with more lags than either, and takes the standard error of its prediction along a validation run.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from setarith.controller import _thresholds as thresholds
from setarith.controller._identification._samples import ThinnedLog, mean_inputs
from setarith.controller._synthesis._asymptotic_tube import ScaledModel
from setarith.internal import Array
from setarith.problem.specification import Stretch

from ._closed_loop import ValidationRun

_FEWEST_LAGS, _MOST_LAGS = thresholds.EXCITATION_LAGS
_SIGNAL_LAGS = 2
_PRIOR = 100.0  # half ranges: the standard error of a coefficient that the log does not excite at all
_FINEST = 1e-6  # half ranges: sums of squares resolve no smaller residual
_TOGETHER = 0.8  # a correlation at which most of what two inputs do is the same
_BLOCK = 20_000  # rows that are summed at a time


def standard_error(stretches: Sequence[Stretch], scaled: ScaledModel, arx_order: int, run: ValidationRun) -> float:
    """The largest standard error along the run, as a multiple of the error that the model allows there."""
    structure, q = scaled.model.layout.structure, scaled.model.layout.modelled
    every, lags = structure.every, _lags(stretches, scaled, arx_order)
    padded = [_with_rest(part, scaled, max(lags, structure.transient) * every) for part in stretches]
    regressors = _regressors(run, q, lags)
    size = regressors.shape[-1]
    sums, count = np.zeros((size + q, size + q)), 0
    for block in (block for part in padded for block in _samples(part, scaled, lags)):
        sums, count = sums + block.T @ block, count + len(block)
    power, directions = np.linalg.eigh(sums[:size, :size])
    power = np.where(power > 1e-14 * power[-1], power, 0.0)
    explained = ((directions.T @ sums[:size, size:]) ** 2)[power > 0].T @ (1 / power[power > 0])
    noise = ((np.diag(sums)[size:] - explained) / max(count - (power > 0).sum(), 1)).clip(_FINEST**2)
    variances = (regressors @ directions) ** 2 @ (1 / (power[:, None] / (every * noise) + _PRIOR**-2))
    return float((np.sqrt(variances) / np.maximum(run.allowed.transpose(0, 2, 1), _FINEST)).max())


def _lags(stretches: Sequence[Stretch], scaled: ScaledModel, arx_order: int) -> int:
    """Two more than the model or the rival has, as far as the log's length allows."""
    layout, structure = scaled.model.layout, scaled.model.layout.structure
    own, rivals = max(structure.delays, default=0) + structure.input_order + 1, -(-arx_order // structure.every)
    for lags in range(max(_FEWEST_LAGS, own + 2, min(rivals + 2, _MOST_LAGS)), 3, -1):
        rows = sum(max(len(part.inputs) - lags * structure.every, 0) for part in stretches)
        if rows >= thresholds.ROWS_PER_COEFFICIENT * (_SIGNAL_LAGS * layout.signals + lags * scaled.plant.m):
            return lags
    return 3


def _regressors(run: ValidationRun, modelled: int, lags: int) -> Array:
    """For each step of each run. Measured signals rest: no experiment can be asked to excite them."""

    def earlier(values: Array, count: int) -> list[Array]:
        return [np.concatenate([0 * values[:lag], values[: max(len(values) - lag, 0)]]) for lag in range(count)]

    signals = run.signals.copy()
    signals[:, modelled:] = 0.0
    columns = [np.ones_like(signals[:, :1]), *earlier(signals, _SIGNAL_LAGS), *earlier(run.inputs, lags)]
    return np.concatenate(columns, axis=1).transpose(0, 2, 1)


def _samples(stretch: Stretch, scaled: ScaledModel, lags: int) -> Iterator[Array]:
    """Blocks of rows: the regressors in the units of the search, then the modelled signals one step later."""
    layout, origin, size = scaled.model.layout, scaled.model.origin, scaled.limits.scale
    every = layout.structure.every
    if len(stretch.inputs) < lags * every:
        return
    signals = (stretch.signals - origin[: layout.signals]) / size[: layout.signals]
    inputs = (mean_inputs(stretch.inputs, every) - origin[layout.n :]) / size[layout.n :]
    for first in range((lags - 1) * every, len(inputs), _BLOCK):
        rows = np.arange(first, min(first + _BLOCK, len(inputs)))
        past = [signals[rows - lag * every] for lag in range(_SIGNAL_LAGS)]
        past += [inputs[rows - lag * every] for lag in range(lags)]
        yield np.column_stack([np.ones(len(rows)), *past, signals[rows + every, : layout.modelled]])


def _with_rest(stretch: Stretch, scaled: ScaledModel, rows: int) -> Stretch:
    """The stretch behind so many rows of rest, if it starts from rest and the model predicts that start.

    A step that is made at the very start then counts as excitation.
    """
    model, every = scaled.model, scaled.model.layout.structure.every
    if len(stretch.inputs) < max(rows, 4):
        return stretch
    if (stretch.inputs[:3] == stretch.inputs[0]).all():
        before = stretch.inputs[0]
    elif _starts_with_a_transient(stretch, model.layout.modelled, every):
        before = _resting_input(stretch.signals[0], scaled)
        if (np.abs(before - stretch.inputs[0]) < thresholds.START_STEP * scaled.limits.scale[model.layout.n :]).all():
            return stretch
    else:
        return stretch
    padded = stretch._replace(
        signals=np.vstack([np.tile(stretch.signals[0], (rows, 1)), stretch.signals]),
        inputs=np.vstack([np.tile(before, (rows, 1)), stretch.inputs]),
        rows=np.concatenate([np.full(rows, stretch.rows[0]), stretch.rows]),
    )
    start = padded._replace(signals=padded.signals[: 2 * rows + 1], inputs=padded.inputs[: 2 * rows])
    return padded if _predicts(scaled, start) else stretch


def _starts_with_a_transient(stretch: Stretch, modelled: int, every: int) -> bool:
    """Whether the first row is far from the steady response to a smooth input, which its next values describe."""
    count = len(stretch.inputs) - (_FEWEST_LAGS - 1) * every
    if count < 4 * _FEWEST_LAGS * stretch.inputs.shape[1]:
        return False
    rows = np.append(0, np.unique(np.linspace(count // 2, count - 1, _BLOCK).astype(int)))
    ahead = np.hstack([stretch.inputs[rows + lead * every] for lead in range(_FEWEST_LAGS)])
    ahead, signals = (part - part[1:].mean(axis=0) for part in (ahead, stretch.signals[rows, :modelled]))
    left = signals - ahead @ np.linalg.lstsq(ahead[1:], signals[1:], rcond=1e-2)[0]
    return bool((np.abs(left[0]) > thresholds.START_TRANSIENT * left[1:].std(axis=0)).any())


def _resting_input(signals: Array, scaled: ScaledModel) -> Array:
    """The input under which the model comes nearest to resting at these signals."""
    layout, origin, size = scaled.model.layout, scaled.model.origin, scaled.limits.scale
    q, count = layout.modelled, layout.signals
    drift = (scaled.plant.center[:q] - np.eye(q, len(origin))) @ np.eye(count + scaled.plant.m)[layout.roots]
    held = np.linalg.lstsq(drift[:, count:], -drift[:, :count] @ ((signals - origin[:count]) / size[:count]))[0]
    return np.asarray(origin[layout.n :] + size[layout.n :] * held.clip(-1.5, 1.5))


def _predicts(scaled: ScaledModel, stretch: Stretch) -> bool:
    model, layout = scaled.model, scaled.model.layout
    q, columns = layout.modelled, list(layout.columns)
    samples = ThinnedLog([stretch], scaled.model.signals, layout.structure.every).samples(
        replace(layout.structure, held_only=False)
    )
    if not len(samples):
        return False
    pairs = np.zeros((len(samples), len(model.origin)))
    pairs[:, columns] = samples.values[:, :-q] - model.origin[columns]
    radius, axes = model.uncertainty
    allowed = np.abs(pairs if axes is None else pairs @ axes.T) @ radius[:q].T + model.disturbance[:q]
    return bool((np.abs(samples.values[:, -q:] - model.origin[:q] - pairs @ model.center[:q].T) <= allowed).all())


def lack(stretches: Sequence[Stretch], names: Sequence[str], half_ranges: Array) -> str:
    """What the inputs lack, in words."""
    inputs = np.vstack([part.inputs for part in stretches])
    longest = max((part.inputs for part in stretches), key=len)
    for name, column in zip(names, longest.T, strict=True):
        if (changes := np.count_nonzero(np.diff(column))) <= 2 and len(stretches) == 1:
            return f"{name} changes {('never', 'only once', 'only twice')[changes]}"
        if (order := _order_of_excitation(column)) < _FEWEST_LAGS - 1:
            shape = "a slow ramp" if order < 2 else "one sine" if order == 2 else f"about {(order + 1) // 2} sines"
            return f"{name} is no richer than {shape}"
    if (together := _correlations(inputs)).max() > _TOGETHER:
        first, second = divmod(int(together.argmax()), len(names))
        return f"{names[first]} and {names[second]} move together, with a correlation of {together.max():.2f}"
    shares = np.where(np.isfinite(half_ranges), np.ptp(inputs, axis=0) / 2 / half_ranges, 1.0)
    if shares.min() < 0.25:
        return f"{names[int(shares.argmin())]} covers only {100 * shares.min():.2g}% of its range"
    return f"there are too few sharp, independent changes of {' and '.join(names)}"


def is_plain(stretches: Sequence[Stretch]) -> bool:
    """Whether two inputs move together, or one is smooth and no richer than a ramp or three sines."""
    columns = max((part.inputs for part in stretches), key=len).T
    return _correlations(columns.T).max() > _TOGETHER or any(
        np.diff(each).astype(bool).mean() > 0.5 and _order_of_excitation(each) < _FEWEST_LAGS - 1 for each in columns
    )


def _correlations(inputs: Array) -> Array:
    """In size, between each two different inputs, at the shift where it is largest: one may copy the other late."""
    if inputs.shape[1] == 1 or not inputs.std(axis=0).all():
        return np.zeros((1, 1))
    unit = (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)
    shifted = [unit[lag:].T @ unit[: len(unit) - lag] / len(unit) for lag in range(min(_MOST_LAGS, len(unit)))]
    largest = np.abs(shifted).max(axis=0) * (1 - np.eye(inputs.shape[1]))
    return np.asarray(np.maximum(largest, largest.T))


def _order_of_excitation(values: Array) -> int:
    """How many independent shapes the windows of a signal take, a constant aside."""
    stride = max(len(values) // (8 * _FEWEST_LAGS), 1)
    count = len(values) - (_FEWEST_LAGS - 1) * stride
    if count < 2 * _FEWEST_LAGS:
        return _FEWEST_LAGS
    rows = np.arange(0, count, count // _BLOCK + 1)
    windows = values[rows[:, None] + stride * np.arange(_FEWEST_LAGS)]
    sizes = np.linalg.svd(windows - windows.mean(axis=0), compute_uv=False)
    return int((sizes > 1e-2 * sizes[0]).sum())
