"""A certificate's samples, rebuilt bit for bit from the log and from the certificate's own memory."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from setarith.internal import Array
from setarith.problem.specification import Stretch
from setarith.verify._design import Design
from setarith.verify.checker import Unproved

from ._memory import first_logged_stage
from ._mismatch import Table


def log_samples(
    stretches: Sequence[Stretch], design: Design, source: Table, one_way: bool, gains: Sequence[Any] = ()
) -> Array:
    """One row for each step of the log: the regressors, then the modelled signals ``design.every`` rows later.

    A step starts at each row once the memory has warmed up. With ``one_way``, it starts only where the last one ended.
    """
    every, blocks = design.every, [np.zeros((0, len(source["columns"]) + design.modelled))]
    first = every * (design.warm_up and design.warm_up - design.input_delay)
    for stretch in stretches:
        if len(stretch.signals) <= every + first:
            continue
        h = np.ones(stretch.inputs.shape)  # a gain counts as it is at the step's start, as the controller takes it
        for k, gain in enumerate(gains):
            h[:, k] = 1.0 if gain is None else gain[1] + gain[2] * stretch.signals[:-1, gain[0]]
        inputs, is_held = step_inputs(stretch.inputs / h, every)
        inputs *= h[: len(inputs)]
        pairs = _states_and_inputs(design, stretch.signals[:-every], inputs)
        block = np.column_stack([*(pairs[k] for k in source["columns"]), stretch.signals[every:, : design.modelled]])
        starts = np.arange(first, len(block), every if one_way else 1)
        blocks.append(block[starts[is_held[starts]] if source["log"]["held_only"] else starts])
    return np.concatenate(blocks) + 0.0  # the sum turns -0.0 into 0.0


def step_inputs(inputs: Array, every: int) -> tuple[Array, Array]:
    """For the step from each row: its mean input, summed in order of rows, and whether that input is constant."""
    count = len(inputs) + 1 - every
    total = lowest = highest = inputs[:count]
    for start in range(1, every):
        later = inputs[start : start + count]
        total, lowest, highest = total + later, np.minimum(lowest, later), np.maximum(highest, later)
    return np.clip(total / every, lowest, highest), (lowest == highest).all(axis=1)


def _states_and_inputs(design: Design, signals: Array, inputs: Array) -> dict[int, Array]:
    """Each entry of (x, u), at the start of the step from each row."""
    series = dict(enumerate(signals.T)) | dict(enumerate(inputs.T, len(design.center)))
    for k, (source, pole) in enumerate(design.memory, design.signals):
        is_skipped = k < first_logged_stage(design)
        series[k] = series[source] if is_skipped else _stage(series[source], pole, design.every)
    return series


def _stage(source: Array, pole: float, every: int) -> Array:
    """The first ``every`` rows each start a memory of their own, at rest."""
    if not pole:
        return np.concatenate([source[:every], source[:-every]])
    values = source[:every].tolist()
    for row, share in enumerate(((1 - pole) * source[:-every]).tolist()):
        values.append(pole * values[row] + share)
    return np.array(values)


def require_from_log(source: Table, samples: Array) -> None:
    """Raise `Unproved` unless the stored hash is that of these samples, and each stored sample is one of them."""
    digest = hashlib.sha256(np.ascontiguousarray(samples, dtype="<f8").data).hexdigest()
    if not len(samples) or (source["log"].get("sha256"), source["log"].get("transitions")) != (digest, len(samples)):
        raise Unproved("the certificate is not about this log: their hashes differ")
    stored = np.array(source["samples"], dtype=np.float64).reshape(-1, samples.shape[1]) + 0.0
    alike = samples[np.isin(samples[:, -1], stored[:, -1])]
    if not {row.tobytes() for row in stored} <= {row.tobytes() for row in alike}:
        raise Unproved("the certificate holds a sample that is not in the log")
