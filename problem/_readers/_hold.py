"""Signals that were logged on change: the rows that they need, and which sample is in force in each."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from setarith.internal import Array

from ._files import require_cells

SAME_TIME = 0.25  # of the usual step: samples this close together belong to one row
_MID_STEP = 0.5
_SHORT_STEPS = 0.1  # the quantile of the times between changes at which a polled signal shows its period
_MOSTLY = 0.9  # a share of steps that leaves room for a few dropouts and restarts
_FEWEST_SAMPLES = 3  # fewer make a setting, and not a signal


def reach(*, is_input: bool) -> float:
    """How long after a row's time a change still counts for that row, as a share of the step.

    A reading must not come from the future. An input acts until the next row, so the value at mid-step stands for it.
    """
    return _MID_STEP if is_input else SAME_TIME


def may_be_held(samples: Array) -> bool:
    """Whether a few samples are worth trying as a signal that was logged on change."""
    return len(samples) >= _FEWEST_SAMPLES and bool(samples.min() < samples.max())


def usual_interval(times: Sequence[Array]) -> float:
    """The median time between the samples of a signal, or 0 if none has two."""
    steps = np.concatenate([np.diff(np.unique(time)) for time in times])
    return float(np.median(steps)) if len(steps) else 0.0


def even_times(times: Sequence[Array], name: str) -> Array:
    """Evenly spaced rows for signals that are all held, at the rate of the one that changes most often."""
    changes = np.unique(max(times, key=len))
    steps = np.diff(changes)
    if not len(steps):
        return changes
    short = np.quantile(steps, _SHORT_STEPS, method="lower")
    step = np.median(steps[steps < (1 + 2 * SAME_TIME) * short])
    is_polled = np.mean(np.abs(steps / step - np.rint(steps / step)) < SAME_TIME) >= _MOSTLY
    if not is_polled:
        changes, step = changes[:1], np.median(steps)
    end = max(time.max() for time in times)
    require_cells(name, int(min((end - changes[0]) / step, 1e18)) * (len(times) + 1))
    # The rows keep to the changes of a polled signal, so that a slow drift of its clock never adds up.
    counts = np.concatenate([[0], np.cumsum(np.rint(np.diff(changes) / step))])
    counts, firsts = np.unique(counts, return_index=True)
    rows = np.interp(np.arange(counts[-1] + 1), counts, changes[firsts])
    further = np.arange(1, (end - rows[-1]) / step + SAME_TIME)
    return np.concatenate([rows, rows[-1] + step * further])


def in_force(first_rows: NDArray[np.intp], lost: NDArray[np.bool_], count: int) -> NDArray[np.intp]:
    """For each of ``count`` rows, the last sample that counts for it or for an earlier row. -1 before the first.

    ``first_rows`` says, in rising order, from which row each sample counts. A ``lost`` sample takes its row even if a
    good one follows within the step.

    >>> in_force(np.array([1, 3, 3]), np.array([False, True, False]), 5).tolist()
    [-1, 0, 0, 1, 2]
    """
    sources = np.searchsorted(first_rows, np.arange(count), side="right") - 1
    bad = np.flatnonzero(lost & (first_rows < count))
    sources[first_rows[bad]] = bad
    return sources


def first_rows(time: Array, row_times: Array, share: float) -> NDArray[np.intp]:
    """The row from which each sample counts, if it may come up to that ``share`` of a step after the row's time."""
    return np.searchsorted(row_times + share * usual_interval([row_times]), time, side="right")


def hold_note(name: str, samples: int, sources: NDArray[np.intp]) -> str:
    used = len(np.unique(sources[sources >= 0]))
    unused = (
        f" {samples - used} more fall between the rows or outside them, and are not used." if samples > used else ""
    )
    return f"{name} keeps its last value, as hold asks: {used} samples fill {len(sources)} rows.{unused}"
