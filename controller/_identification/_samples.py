"""From the stretches of a log to samples of the plant's map, in every way that the log can be thinned."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from setarith.internal import Array
from setarith.problem.internal import rested
from setarith.problem.specification import Signals, Stretch

from ._layout import Structure

_REMEMBERED = 16_000_000  # numbers of filtered signals that are kept for the next structure


@dataclass(frozen=True, eq=False)
class Samples:
    """Each row of ``values`` holds the regressors at some row of the log, then the modelled signals one step later."""

    values: Array
    sources: tuple[tuple[str, Array], ...]  # for each stretch, its log's name and the rows at which samples start

    def __len__(self) -> int:
        return len(self.values)

    def place(self, t: int) -> str:
        """Where sample t starts, such as ``log.csv row 17``."""
        for name, rows in self.sources:
            if t < len(rows):
                return f"{name} row {rows[t]}"
            t -= len(rows)
        raise IndexError(t)

    @property
    def sha256(self) -> str:
        """A hash of the numbers, so that saving the log in another form does not change it."""
        return hashlib.sha256(np.ascontiguousarray(self.values, dtype="<f8").data).hexdigest()


class ThinnedLog:
    """A log seen at a step of ``every`` rows. A step starts at each row, so all ``every`` ways to thin it are used."""

    def __init__(self, stretches: Sequence[Stretch], named: Signals, every: int, rest: int = 0) -> None:
        """``rest`` rows of rest go in front of each log. They warm the memory up, and give no samples themselves."""
        pairs = [
            (part, rest * whole.begins_log) for whole, part in zip(stretches, rested(stretches, rest), strict=True)
        ]
        self._stretches = [part for part, _ in pairs if len(part.signals) > every]
        self._rest = [count for part, count in pairs if len(part.signals) > every]
        self._modelled, self._every = len(named.modelled), every
        self._held = [np.hstack([part.signals[:-every], step_inputs(part, named, every)]) for part in self._stretches]
        self._filtered: dict[tuple[int, int, int, float, int], Array] = {}
        self._numbers = 0

    def _stage(self, stretch: int, signal: int, delay: int, pole: float, order: int) -> Array:
        """One signal or input after a delay and so many filter stages, at the start of each step."""
        if not order:
            return delayed(self._held[stretch][:, signal], delay, self._every)
        if (stage := self._filtered.pop(key := (stretch, signal, delay, pole, order), None)) is None:
            stage = filtered(self._stage(stretch, signal, delay, pole, order - 1), pole, self._every)
            self._numbers += len(stage)
        while self._filtered and self._numbers > _REMEMBERED:
            self._numbers -= len(self._filtered.pop(next(iter(self._filtered))))
        self._filtered[key] = stage  # the one that was used last goes last
        return stage

    def samples(self, structure: Structure, stride: int | None = None) -> Samples:
        """The regressors are in the order of `Layout.columns`, and bit for bit as the controller computes them.

        With a ``stride`` it is a quick look: only some samples are kept, and each filter runs before its delay.
        """
        every, blocks, sources = self._every, [], []
        for s, stretch in enumerate(self._stretches):
            (count, width), signals = self._held[s].shape, stretch.signals.shape[1]
            if count <= (first := max(structure.transient * every, self._rest[s])):
                continue
            read, staged = structure.remembered(self._modelled, signals)
            wanted = [(k, 0, 0) for k in read]
            wanted += [(k, 0, order + 1) for k in staged for order in range(structure.output_order)]
            for k, delay in enumerate(structure.delays or [0] * (width - signals), signals):
                wanted += [(k, lag, 0) for lag in range(delay * structure.step_response)]
                wanted += [(k, delay, order) for order in range(structure.input_order + 1)]
            columns = []
            for k, delay, order in wanted:
                lag = 0 if stride is None else delay * every
                stage = self._stage(s, k, 0 if lag else delay, structure.pole, order)
                columns.append(stage[first - lag : count - lag : stride])
            block = np.column_stack([*columns, stretch.signals[first + every :: stride, : self._modelled]])
            kept = _held_steps(stretch.inputs, every)[first::stride] if structure.held_only else slice(None)
            blocks.append(block[kept])
            sources.append((stretch.name, stretch.rows[first:count:stride][kept]))
        values = blocks[0] if len(blocks) == 1 else np.concatenate(blocks or [np.zeros((0, 0))])
        values += 0.0  # no -0.0
        return Samples(values, tuple(sources))


def _held_steps(inputs: Array, every: int) -> Array:
    """For each row that starts a step, whether no input changes during that step."""
    changes = np.concatenate([[0], np.cumsum((inputs[1:] != inputs[:-1]).any(axis=1))])
    return np.asarray(changes[every - 1 :] == changes[: len(changes) - every + 1])


def delayed(source: Array, steps: int, every: int) -> Array:
    """The value so many steps earlier, or the first one along the same way to thin."""
    rows = np.arange(len(source))
    return np.asarray(source[np.maximum(rows - steps * every, rows % every)]) if steps else source


def step_inputs(stretch: Stretch, named: Signals, every: int) -> Array:
    """The input of the step from each row. A gain counts as it is at the start, which is all a controller knows."""
    h = np.ones(stretch.inputs.shape)
    for k, gain in enumerate(named.gains):
        h[:, k] = 1.0 if gain is None else gain[1] + gain[2] * stretch.signals[:-1, gain[0]]
    means = mean_inputs(stretch.inputs / h, every)
    return np.asarray(means * h[: len(means)])


def mean_inputs(inputs: Array, every: int) -> Array:
    """The mean of each ``every`` rows in succession."""
    count = len(inputs) - every + 1
    total, lowest, highest = (inputs[:count].copy() for _ in range(3))
    for k in range(1, every):  # a running sum has the same order on every machine
        window = inputs[k : k + count]
        total += window
        np.minimum(lowest, window, out=lowest)
        np.maximum(highest, window, out=highest)
    return np.asarray(np.clip(total / every, lowest, highest))  # the clip keeps a constant input exact


def filtered(source: Array, pole: float, every: int) -> Array:
    """``next = pole * this + (1 - pole) * source`` from rest, along each way to thin, as the controller computes it."""
    result = np.empty(len(source))
    for phase in range(min(every, len(source))):
        values = source[phase::every]
        shares = ((1 - pole) * values[:-1]).tolist()
        result[phase::every] = list(accumulate(shares, lambda old, new: pole * old + new, initial=float(values[0])))
    return result
