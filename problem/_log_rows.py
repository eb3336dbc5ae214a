"""Which rows of a parsed log count. The search and the tie share these choices, which involve no arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from setarith.internal import Array

from .specification import Limits, Specification, Stretch


def rested(stretches: Sequence[Stretch], count: int) -> list[Stretch]:
    """The first stretch of each log behind so many more copies of its first row."""

    def longer(part: Stretch) -> Stretch:
        signals, inputs, rows = (
            np.concatenate([each[[0] * count], each]) for each in (part.signals, part.inputs, part.rows)
        )
        return Stretch(part.name, signals, inputs, rows, None)

    return [longer(part) if count and part.begins_log else part for part in stretches]


def within(specification: Specification, lower: Array, upper: Array) -> Specification:
    """With the limits cut to a box on (outputs, inputs), and without the rows whose outputs lie outside it."""
    (knowledge, task), q = specification, len(specification.task.signals.modelled)
    assert knowledge.log is not None
    pieces = []
    for part in knowledge.log.stretches:
        inside = ((lower[:q] <= part.signals[:, :q]) & (part.signals[:, :q] <= upper[:q])).all(axis=1)
        for first, end in np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2).tolist():
            if end - first > 1:
                columns = part.signals[first:end], part.inputs[first : end - 1], part.rows[first:end]
                pieces.append(Stretch(part.name, *columns, None, part.begins_log and not first))

    def cut(limits: Limits, part: slice) -> Limits:
        return replace(limits, lower=np.maximum(limits.lower, lower[part]), upper=np.minimum(limits.upper, upper[part]))

    narrower = task._replace(limits=cut(task.limits, slice(q)), input_limits=cut(task.input_limits, slice(q, None)))
    return Specification(replace(knowledge, log=knowledge.log._replace(stretches=tuple(pieces))), narrower)
