"""How far the measured signals may move in one step, from a rate that is given or estimated."""

import sys
from fractions import Fraction

import numpy as np

from setarith.internal import Array, round_up
from setarith.problem.specification import EstimatedRate, ParsedLog, Signals

_NO_LIMIT = Fraction(sys.float_info.max)  # JSON has no infinity


def estimated_rate(log: ParsedLog, signals: Signals, margin: float) -> EstimatedRate:
    return EstimatedRate(margin, tuple(part.signals[:, len(signals.modelled) :] for part in log.stretches))


def largest_change(rate: Array | EstimatedRate | None, every: int, sample_time: float | None) -> Array:
    """Outer: the change in a step of so many rows. It is empty where no rate is assumed."""
    if rate is None:
        return np.zeros(0)
    if isinstance(rate, EstimatedRate):
        # Taken over the whole step, so that a sensor's noise counts once and not once for each row.
        changes = [np.abs(values[every:] - values[:-every]) for values in rate.logged]
        speeds, factor = np.nextafter(np.vstack(changes).max(axis=0, initial=0.0), np.inf), rate.margin
    else:
        speeds, factor = rate, every if sample_time is None else sample_time
    exact = (Fraction(speed) * Fraction(factor) if speed < np.inf else _NO_LIMIT for speed in speeds.tolist())
    return np.array([round_up(min(change, _NO_LIMIT)) for change in exact])
