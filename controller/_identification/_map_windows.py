"""A log as predictions some rows ahead, from window means that are linear in the slopes of each signal's curve."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from setarith.controller import _thresholds as thresholds
from setarith.internal import Array
from setarith.problem.specification import ParsedLog

# The edges of the windows, in horizons from the present. An input's are fine enough to place a dead time.
_OUTPUT_EDGES = (-4, -2, -1.25, -0.75, -0.4, -0.15, 0)
_INPUT_EDGES = (-9, -7, -5.5, -4.5, -3.75, -3, -2.5, -2, -1.5, -1, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 1)


@dataclass(frozen=True, eq=False)
class Windows:
    """Every signal is scaled to [0, 1] over its logged range, which a curve cuts into equal segments.

    The window means of a mapped signal are its table of (samples, windows, segments) times the curve's slopes.
    """

    output_ranges: Array  # (outputs, 2)
    input_ranges: Array
    outputs: list[Array]  # a table for each, of the past
    inputs: list[Array]  # and of the past and the horizon, measured from the input's pivot
    levels: Array  # (outputs, samples, input windows): what a gain follows
    unmapped: Array  # (samples, any): a constant, and the measured signals' window means
    targets: Array  # (outputs, samples): at the horizon
    independent: float  # how many of the samples do not overlap
    is_binary: list[bool]  # for each input, whether it has two levels at most


def pivot(logged: Array) -> float:
    """The input on which a gain has no effect: 0, or the end of the logged range that is nearest to it."""
    return float(np.clip(0.0, *logged))


def ramps(values: Array, segments: int) -> Array:
    """How much of each segment lies below each value. The first and last go on beyond [0, 1]."""
    lower, upper = np.zeros(segments), np.full(segments, 1 / segments)
    lower[0], upper[-1] = -np.inf, np.inf
    return np.asarray(np.clip(values[..., None] - np.arange(segments) / segments, lower, upper))


def windows_of(log: ParsedLog, modelled: int) -> Windows | None:
    """None if the log is too short, or an output never moves."""
    signals = np.concatenate([part.signals for part in log.stretches])
    inputs = np.concatenate([np.vstack([part.inputs, part.inputs[-1:]]) for part in log.stretches])
    lengths = np.array([len(part.signals) for part in log.stretches])
    before = np.concatenate([np.arange(length) for length in lengths])
    after = np.repeat(lengths, lengths) - 1 - before
    (signals, signal_ranges), (inputs, input_ranges) = _scaled(signals), _scaled(inputs)
    outputs, measured = signals[:modelled], signals[modelled:]
    if not outputs.any(axis=1).all() or np.median(after) < 2:
        return None
    horizon = _horizon(outputs, after)
    if (edges := _edges(horizon, before[after >= horizon], modelled, len(inputs) + len(measured))) is None:
        return None
    output_edges, input_edges = edges
    usable = np.flatnonzero((before >= -input_edges[0]) & (after >= horizon))
    now = _excerpt(usable, inputs, horizon)
    output_rows, input_rows = now[:, None] + output_edges, now[:, None] + input_edges
    pivots = [(pivot(logged) - logged[0]) / (np.ptp(logged) or 1.0) for logged in input_ranges]
    output_tables = [_table(output, output_rows, thresholds.OUTPUT_SEGMENTS) for output in outputs]
    input_tables = [
        _table(each, input_rows, thresholds.INPUT_SEGMENTS) - ramps(np.array(at), thresholds.INPUT_SEGMENTS)
        for each, at in zip(inputs, pivots, strict=True)
    ]
    unmapped = np.hstack([np.ones((len(now), 1)), *(_table(each, input_rows, 1)[:, :, 0] for each in measured)])
    regressors = np.hstack([unmapped, *(table.sum(axis=2) for table in output_tables + input_tables)])
    return Windows(
        signal_ranges[:modelled],
        input_ranges,
        output_tables,
        input_tables,
        _levels(outputs, now, input_edges, regressors),
        unmapped,
        outputs[:, now + horizon],
        min(len(now), len(usable) / horizon),
        [bool(((each == 0) | (each == 1)).all()) for each in inputs],
    )


def _levels(outputs: Array, now: Array, edges: Array, regressors: Array) -> Array:
    """The outputs in the middle of each window. Future ones are predicted, or they would give the target away."""
    middles = (edges[:-1] + edges[1:] - 1) // 2
    levels, ahead = outputs[:, now[:, None] + middles], middles > 0
    levels[:, :, ahead] = regressors @ (
        np.linalg.pinv(regressors, rcond=1 / thresholds.MOST_CONDITION) @ levels[:, :, ahead]
    )
    return np.asarray(levels)


def _scaled(columns: Array) -> tuple[Array, Array]:
    """A row in [0, 1] for each column, and its range."""
    rows = np.ascontiguousarray(columns.T)
    lowest, highest = rows.min(axis=1, keepdims=True), rows.max(axis=1, keepdims=True)
    return (rows - lowest) / np.where(highest > lowest, highest - lowest, 1.0), np.hstack([lowest, highest])


def _horizon(outputs: Array, after: Array) -> int:
    """The fewest rows in which a typical output moves by a set share of its spread, not counting white noise."""
    longest = max(1, min(len(after) // thresholds.FEWEST_HORIZONS, int(np.median(after)) // 2))
    starts = np.flatnonzero(after >= max(longest, 2))
    starts = starts[:: len(starts) // thresholds.EXCERPT[1] + 1]

    def movement(rows: int) -> Array:
        return np.asarray(((outputs[:, starts + rows] - outputs[:, starts]) ** 2).mean(axis=1))

    noise = (2 * movement(1) - movement(2)).clip(0.0)
    enough = noise + thresholds.HORIZON_MOVEMENT**2 * (outputs.var(axis=1) - noise / 2)
    ladder = np.unique(np.geomspace(1, longest, 40).round().astype(int)).tolist()
    return int(next((rows for rows in ladder if 2 * (movement(rows) >= enough).sum() >= len(outputs)), longest))


def _edges(horizon: int, before: Array, outputs: int, drivers: int) -> tuple[Array, Array] | None:
    """In rows from the present. They reach as far back as leaves half the log, and enough rows for each regressor."""
    unit = max(horizon, 2)
    on_outputs = np.unique(np.append(np.round(unit * np.array(_OUTPUT_EDGES)), [-1, 1]).astype(int))
    on_inputs = np.unique(np.round(unit * np.array(_INPUT_EDGES)).astype(int).clip(max=horizon))
    for first in on_inputs[on_inputs < 0]:
        kept = on_outputs[on_outputs >= first], on_inputs[on_inputs >= first]
        regressors = outputs * (len(kept[0]) - 1) + drivers * (len(kept[1]) - 1)
        if (before >= -first).sum() >= max(len(before) / 2, thresholds.ARX_ROWS_PER_REGRESSOR * regressors):
            return kept
    return None


def _excerpt(usable: Array, inputs: Array, horizon: int) -> Array:
    """Some of the rows: half spread evenly, and half where the inputs have just moved, as a log may mostly rest."""
    if len(usable) <= thresholds.MAP_SAMPLES:
        return usable
    moved = np.abs(inputs[:, usable + horizon] - inputs[:, (usable - 2 * horizon).clip(0)]).sum(axis=0)
    weight = np.cumsum(1 + moved / (moved.mean() or 1.0))
    return np.asarray(usable[np.unique(np.searchsorted(weight, np.linspace(0, weight[-1], thresholds.MAP_SAMPLES)))])


def _table(signal: Array, edges: Array, segments: int) -> Array:
    """The mean of `ramps` over the rows from each edge until the next, in one pass over the log."""
    cuts, place = np.unique(edges, return_inverse=True)
    piece = np.cumsum(np.bincount(cuts, minlength=len(signal) + 1))[: len(signal)]
    segment = np.minimum((signal * segments).astype(int), segments - 1)
    cell, shape = piece * segments + segment, (len(cuts) + 1, segments)
    counts = np.bincount(cell, minlength=shape[0] * segments).reshape(shape)
    within = np.bincount(cell, signal - segment / segments, minlength=counts.size).reshape(shape)
    above = counts.sum(axis=1, keepdims=True) - counts.cumsum(axis=1)
    totals = (within + above / segments).cumsum(axis=0)[place.reshape(edges.shape)]
    return np.asarray(np.diff(totals, axis=1) / np.diff(edges[0])[:, None])
